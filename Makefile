# Each target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# A command to run Ray under, such as one that takes the network away.
WRAP ?=
BIN = $(VENV)/bin

.PHONY: run test lint scipy-test oldest-test package-test cluster-test bench clean

run: $(VENV)/installed
	$(WRAP) $(BIN)/python examples/probe_calibration.py $(ARGS)

test: $(VENV)/installed-dev
	$(WRAP) $(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# SciPy's own tests of differential_evolution, on ours.
scipy-test: $(VENV)/installed-dev
	$(WRAP) $(BIN)/python -m pytest tests/scipys_own.py $(ARGS)

# The tests again, with each dependency at the oldest version that pyproject.toml allows.
oldest-test:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --editable ".[dev]" $$(sed -n 's/^    "\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)
	$(WRAP) $(VENV)-oldest/bin/python -m pytest $(ARGS)
	$(WRAP) $(VENV)-oldest/bin/python -m pytest tests/scipys_own.py

package-test: $(VENV)/installed-dev
	WRAP="$(WRAP)" sh tests/package.sh $(BIN)/python

cluster-test: $(VENV)/installed
	bash tests/cluster/run.sh $(BIN)/python

# Takes about two hours on two cores. ONLY="papers donors" runs one command, or one section of it.
bench: $(VENV)/installed-bench $(VENV)-peers/installed-peers
	for command in $(if $(ONLY),"$(ONLY)",probe speed chaos search papers); do \
		PEER_PYTHON=$(abspath $(VENV)-peers)/bin/python $(WRAP) $(BIN)/python -m benchmarks.$$command || exit; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/installed

$(VENV)-peers/installed-peers: benchmarks/peers.txt
	$(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/python -m pip install --quiet --requirement $<
	touch $@

clean:
	rm -rf $(VENV) $(VENV)-peers $(VENV)-oldest build dist *.egg-info
