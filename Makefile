PYTHON ?= $(shell for python in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo paper install test test-slow lint wheel peers

demo: .venv/installed
	$(BIN)/voltsweep sweep sweeps/demo.yaml

paper: .venv/installed
	$(BIN)/python sweeps/paper/run.py

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -m "not slow" --numprocesses 2 --dist loadfile

# Faults, clusters and the wheel. Several need root, and skip without it.
test-slow: .venv/installed-dev
	$(BIN)/pytest -m slow --numprocesses 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed-dev
	$(BIN)/python -m build --wheel --no-isolation

# What the benchmarks compare against. mealpy asks for an old numpy that its GWO does not need.
peers: .venv/installed-dev
	$(PIP) --editable ".[peers]"
	$(PIP) --no-deps mealpy

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "voltsweep needs Python 3.11 or later. Name it with PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the pinned versions into .venv. This takes a few minutes, once."
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable ".[dev]"
	@touch $@
