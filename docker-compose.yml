# docker compose run --rm solver                      the demo
# RANKS=4 docker compose run --rm solver case.toml    a case in FOLDER (default: this folder)
# docker compose run --rm test                        the tests

x-common: &common
  build:
    context: .
    args:
      DOLFINX: ${DOLFINX:-auto}
  init: true
  shm_size: 2gb # MPI needs more than the default 64 MB

services:
  solver:
    <<: *common
    # Only until the entry point has switched to the owner of FOLDER, who then owns the results.
    user: root
    environment:
      RANKS: ${RANKS:-2}
    volumes:
      - type: bind
        source: ${FOLDER:-.}
        target: /work
    stop_grace_period: 5m # time to finish the step and write a checkpoint

  test:
    <<: *common
    working_dir: /opt/subdiffx
    command: make test
