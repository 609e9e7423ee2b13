PYTHON ?= $(shell for python in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$python -c '' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
INSTALL = $(or $(PYTHON),$(error voltsweep needs Python 3.11 or later. Name it with PYTHON=...)) install.py .venv

.PHONY: demo paper install test-fast test test-slow lint docs wheel peers

demo: .venv/installed
	$(BIN)/voltsweep sweep sweeps/demo.yaml

paper: .venv/installed
	$(BIN)/python sweeps/paper/run.py

install: .venv/installed

# While you edit: no Ray, no server and no browser.
test-fast: .venv/installed-dev
	$(BIN)/pytest -m "not integration and not slow" --numprocesses 2 --dist loadfile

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

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

wheel: .venv/installed
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist .

# What the benchmarks compare against. mealpy asks for an old numpy that its GWO does not need.
peers: .venv/installed-dev
	$(INSTALL) --editable ".[peers]"
	$(INSTALL) --no-deps mealpy

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing the pinned versions into .venv. This is done once."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable ".[dev]"
	@touch $@
