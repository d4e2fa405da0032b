#!/usr/bin/env bash
# The image's entry point: `subdiffx ARGS` on RANKS ranks, or any other program that ARGS name.
set -euo pipefail

# Started as root, become the owner of the working folder, so that the results are theirs.
if ((EUID == 0 && $(stat -c %u .) != 0)); then
    exec setpriv --reuid "$(stat -c %u .)" --regid "$(stat -c %g .)" --clear-groups "$0" "$@"
fi
# The form cache needs a home, and a user that the image does not know has none.
[[ -w ${HOME:-} ]] || HOME=$(mktemp -d)
export HOME

if [[ ${1:-} == *.toml ]]; then
    set -- run "$@"
elif type -P -- "${1:-}" >/dev/null; then
    exec "$@"
fi

# On SIGTERM or Ctrl-C, Open MPI kills its ranks within two seconds, checkpoint or not. Both MPIs
# pass SIGUSR1 on and wait. setsid keeps the terminal's Ctrl-C from reaching mpirun directly.
setsid mpirun -n "${RANKS:-2}" subdiffx "$@" &
job=$!
trap 'kill -USR1 "$job" 2>/dev/null || true' TERM INT USR1
# A signal ends `wait` early.
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done
wait "$job"
