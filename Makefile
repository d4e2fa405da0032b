# DOLFINX: wheel or system; auto keeps what VENV has, and else prefers the wheel.
DOLFINX ?= auto
VENV ?= .venv
RANKS ?= 2
WORKERS ?= 2
ARGS ?=

BIN = $(VENV)/bin
SETUP = DOLFINX="$(DOLFINX)" VENV="$(VENV)" bash scripts/setup.sh

.PHONY: help setup demo test lint docs bench lock

help:
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1\t\2/p' Makefile

setup: ## build the virtual environment
	@$(SETUP) dev

demo: setup ## solve the demo on RANKS ranks
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/python" scripts/run.py $(ARGS)

test: setup ## run the tests on WORKERS processes; ARGS go to pytest
	"$(BIN)/python" -m pytest -n $(WORKERS) --dist loadfile $(ARGS)

lint: setup ## check style, types and the order of imports
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo --cache-dir .import_linter_cache

docs: setup ## build the manual into site/; ARGS go to mkdocs build
	@$(SETUP) docs
	NO_MKDOCS_2_WARNING=1 PATH="$$PATH:$(BIN)" "$(BIN)/mkdocs" build --strict $(ARGS)

bench: setup ## run the benchmarks; ARGS go to benchmarks/run.py
	@$(SETUP) bench
	"$(BIN)/python" benchmarks/run.py $(ARGS)

lock: setup ## bring requirements.lock in step with pyproject.toml; ARGS=--upgrade for new versions
	"$(BIN)/uv" pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" --quiet -o requirements.lock $(ARGS)
