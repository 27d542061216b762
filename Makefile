PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
# Prints each dependency, pinned to the lowest version that pyproject.toml allows.
PIN := import sys, tomllib; project = tomllib.load(sys.stdin.buffer)['project']; \
	print('\n'.join(project['dependencies']).replace('>=', '=='))

.PHONY: demo test test-lowest lint bench

demo: $(VENV)/.has-base
	$(BIN)/dkmed demo

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

# It needs Python 3.11, for which the oldest versions all have wheels.
test-lowest: $(LOWEST)/.has-pins
	$(LOWEST)/bin/pytest --noconftest tests/test_dependencies.py

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@

$(LOWEST)/.has-pins: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -c "$(PIN)" <pyproject.toml >$(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/pins.txt --editable . pytest
	touch $@
