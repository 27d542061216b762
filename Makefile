PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
# Prints each dependency, pinned to the lowest version that pyproject.toml allows.
PIN := import sys, tomllib; project = tomllib.load(sys.stdin.buffer)['project']; \
	print('\n'.join(project['dependencies']).replace('>=', '=='))
# Bytecode is made as it is needed, and kept for each process that the tests start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test kernels test-quick test-lowest test-hosts lint docs bench

demo: $(VENV)/.has-base
	$(BIN)/dkmed demo

# A third worker uses the time in which the others wait for clusters and disks.
test: $(VENV)/.has-test
	$(BIN)/pytest -n 3 --dist loadfile

# Once, and not in each of the tests' workers.
kernels: $(VENV)/.has-test
	$(BIN)/python -m dkmed.precompile

# Without the files that start clusters, processes or large fits.
SLOW := same_bits deploy releases fetching cluster cluster_faults sites idle_rows docs search ragged \
	memory resume bits_sparse_and_ranks guarantees reads proof object_storage nested cache examples \
	dependencies waiting every_pair own_libraries estimator series_and_strings metrics store paper \
	layouts counts_and_normalize interface interrupt sparse_files sharing progress remote report records \
	sending cutting in_place label_folder screen location caps openings sizes \
	sized_location sharing_out cli_location format_3 notebook fitting_the_data
test-quick: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadfile $(SLOW:%=--ignore-glob='*/test_%.py')

# It needs Python 3.11, for which the oldest versions all have wheels.
test-lowest: $(LOWEST)/.has-pins
	$(LOWEST)/bin/pytest --noconftest tests/test_dependencies.py

# A real Slurm, and hosts with no folder in common. They skip without root, and Slurm without apt-get.
test-hosts: $(VENV)/.has-test
	-$(MAKE) .slurm
	$(BIN)/pytest tests/hosts

SLURM := munge libmunge2 slurmctld slurmd slurm-client slurm-wlm-basic-plugins libhwloc15 liblua5.1-0
.slurm:
	mkdir -p build/slurm
	cd build/slurm && apt-get download $(SLURM) && for deb in *.deb; do dpkg -x $$deb all; done
	mv build/slurm/all $@

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails it. The tests' environment has what it needs too.
docs: $(if $(wildcard $(VENV)/.has-test),$(VENV)/.has-test,$(VENV)/.has-docs)
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".$(if $(filter base,$*),,[$*])"
	touch $@

$(LOWEST)/.has-pins: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -c "$(PIN)" <pyproject.toml >$(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/pins.txt --editable . pytest
	touch $@
