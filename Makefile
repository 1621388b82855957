# Each target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# A command to run Ray under, such as one that takes the network away.
WRAP ?=
TESTS = --ignore=tests/algorithms
BIN = $(VENV)/bin
OLDEST = $(shell sed -n 's/^    "\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)

.PHONY: run test search-test quick-test coverage lint docs system-test solver-test oldest-test package-test cluster-test slurm-test bench clean

run: $(VENV)/installed
	$(WRAP) $(BIN)/python examples/probe_calibration.py $(ARGS)

# In two processes, whose tests share a Ray each. ARGS="-n 0" uses one.
test: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(WRAP) $(BIN)/python -m pytest -n 2 --dist loadfile $(TESTS) $(ARGS)

# Whether the searches find what they should, over many seeds.
search-test:
	$(MAKE) test TESTS=tests/algorithms

quick-test:
	$(MAKE) test TESTS= ARGS='-q -m "not slow" $(ARGS)'

# Of this process and its two for testing. What runs only on Ray's workers or in a Slurm job is not seen.
coverage:
	$(MAKE) test TESTS= ARGS='--cov=distevo --cov=objectives --cov-report=term:skip-covered --cov-report=html:build/coverage $(ARGS)'

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# The manual as a site that needs no network. A broken link is an error.
docs: $(VENV)/installed-docs
	$(WRAP) $(BIN)/python -m mkdocs build --strict --config-file docs/site/mkdocs.yml
	@echo "Open build/manual/index.html"

# Whole programs, the papers' findings, the adapters, SciPy's own tests and the released manuals' examples.
system-test: $(VENV)/installed-dev $(VENV)/installed-docs
	$(MAKE) test TESTS=tests/system

# The examples for XFOIL, CalculiX, OpenFOAM and ngspice. Each is skipped unless its solver is installed.
solver-test: $(VENV)/installed-dev
	$(WRAP) $(BIN)/python -m pytest tests/solvers $(ARGS)

# test, search-test and system-test, with each dependency at the oldest version that pyproject.toml allows.
oldest-test: | $(VENV)-oldest/bin/python
	$(VENV)-oldest/bin/python -m pip install --quiet --editable ".[test]" $(OLDEST)
	touch $(VENV)-oldest/installed-dev $(VENV)-oldest/installed-docs
	$(MAKE) --keep-going test search-test system-test VENV=$(VENV)-oldest

package-test: $(VENV)/installed-dev
	WRAP="$(WRAP)" sh tests/package.sh $(BIN)/python

cluster-test: $(VENV)/installed-dev
	bash tests/cluster/autoscaling.sh $(BIN)/python
	bash tests/cluster/run.sh $(BIN)/python

slurm-test: $(VENV)/installed-dev
	$(WRAP) bash tests/slurm/run.sh $(BIN)/python -m pytest -v $(or $(ARGS),tests/slurm)

# Takes about five hours on two cores. ONLY="papers donors" runs one command, or one section of it.
bench: $(VENV)/installed-bench $(VENV)-peers/installed-peers
	for command in $(if $(ONLY),"$(ONLY)",probe speed chaos search landscapes ordinary parts pruning fronts fits surrogate uncertainty adapters papers); do \
		PEER_PYTHON=$(abspath $(VENV)-peers)/bin/python $(WRAP) $(BIN)/python -m benchmarks.$$command || exit; \
	done

%/bin/python:
	@echo "Making a Python environment in $*."
	@$(PYTHON) -m venv $*

$(VENV)/installed: pyproject.toml | $(BIN)/python
	@echo "Installing distevo with Ray, SciPy and the rest into $(VENV). This takes about a minute, the first time only."
	@$(BIN)/python -m pip install --quiet --editable .
	@touch $@
	@echo "Installed."

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing distevo and its $* extra into $(VENV). This takes a minute or two, the first time only."
	@$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/installed

$(VENV)-peers/installed-peers: benchmarks/peers.txt | $(VENV)-peers/bin/python
	$(VENV)-peers/bin/python -m pip install --quiet --requirement $<
	touch $@

.PRECIOUS: %/bin/python

clean:
	rm -rf $(VENV) $(VENV)-peers $(VENV)-oldest build dist *.egg-info
