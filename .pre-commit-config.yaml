# The checks of CI, with the same locked versions of the tools.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the order of imports
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
