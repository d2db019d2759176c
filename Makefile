PYTHON ?= $(shell command -v python3.11 || echo python3)
STUDY ?= paper
BIN := .venv/bin
READY := .venv/.installed
# .ci/run sets this to `nice`, so that the test cluster's daemons never wait for a core.
NICE ?=

.PHONY: study test test-slow test-cluster test-routes test-soak test-wheel lint bench docs pins

study: $(READY)
	$(BIN)/secpipe run $(STUDY)

# The tests start many interpreters. Under PYTHONDONTWRITEBYTECODE, each would compile the source again.
test: $(READY)
	$(BIN)/python -m compileall -q secpipe
	$(NICE) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(READY)
	$(NICE) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# Needs root, and the packages named at the top of tests/slurm/slurm-up.sh.
test-cluster: $(READY)
	tests/slurm/with-slurm.sh $(BIN)/pytest -m cluster
	ACCT=0 tests/slurm/with-slurm.sh $(BIN)/pytest -m cluster

# Each of these two takes about 20 minutes, so they are not part of .ci/run.
test-routes: $(READY)
	SECPIPE_ROUTE_SEEDS=0:1000 $(BIN)/pytest -n auto --maxprocesses 4 tests/test_routes.py

test-soak: $(READY)
	$(BIN)/python tests/soak.py

test-wheel: $(READY)
	$(NICE) tests/installed.sh

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(READY)
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/links.py
	$(BIN)/python benchmarks/fading.py
	$(BIN)/python benchmarks/samples.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/searches.py
	$(BIN)/python benchmarks/rare.py
	$(BIN)/python benchmarks/verdicts.py
	$(BIN)/python benchmarks/shapes.py
	$(BIN)/python benchmarks/pipeline.py
	$(BIN)/python benchmarks/turnaround.py

docs: $(READY)
	$(BIN)/python docs/rebuild.py

# Needs uv. Its lock file holds download addresses, so only the pins are kept.
pins:
	uv export --python 3.11 --all-extras --no-hashes --no-emit-project --no-annotate --no-header -o constraints.txt
	rm uv.lock

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
