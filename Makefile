PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: quickstart test lint wheel types

quickstart: $(VENV)/.installed
	$(BIN)/pmulab run quickstart

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest

lint: $(VENV)/.installed-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .

wheel: $(VENV)/.installed
	rm -rf build dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

# Static tools do not follow the folder-to-package mapping, so they read the unpacked wheel.
types: $(VENV)/.installed-dev wheel
	$(BIN)/python -m zipfile --extract dist/*.whl build/unpacked
	cd build/unpacked && $(BIN)/python -m mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache --package pmulab
	cd build/unpacked && PYTHONPATH=. $(BIN)/lint-imports ../../pyproject.toml --no-cache

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable ".[dev]"
	touch $@ $(VENV)/.installed
