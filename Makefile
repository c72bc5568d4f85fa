PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RULE := deploy/kubernetes/prometheusrule.yaml
WORKERS ?= 3
BENCHMARKS ?= side_by_side fanout crowd relaying footprint consumers growth papers trees healing overhead \
	mesh_churn mesh_classic settling $(if $(filter 0,$(shell id -u)),shaped)

.PHONY: compiled demo test test-browser test-containers test-field test-install test-long test-mixed test-netns soak fuzz lint bench endurance protocol compose

demo: $(VENV)/.runtime
	$(BIN)/overlayd demo

test: compiled
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

test-browser: compiled
	$(BIN)/pytest -m browser

test-containers: compiled
	$(BIN)/pytest -m containers

test-field: compiled
	$(BIN)/pytest -m field --numprocesses 2 --dist worksteal

test-install: compiled
	$(BIN)/pytest -m installed

test-long: compiled
	$(BIN)/pytest -m long --numprocesses 2 --dist worksteal

test-mixed: compiled
	$(BIN)/pytest -m mixed

test-netns: compiled
	$(BIN)/pytest -m netns

soak: $(VENV)/.dev
	$(BIN)/python -m tests.soak rates
	$(BIN)/python -m tests.soak data --seeds 300

fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: compiled
	for name in $(BENCHMARKS); do echo; echo "## $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

endurance: compiled
	$(BIN)/python -m benchmarks.endurance

protocol: $(VENV)/.dev
	$(BIN)/python -m protocol.generate

compose: $(VENV)/.runtime
	$(BIN)/overlayd testbed configs/five-flows.yaml --data --compose .
	head=$$(sed '/^spec:/q' $(RULE)) && { echo "$$head"; sed 's/^./  &/' overlayd/testbed/assets/alerts.yml; } > $(RULE)

# Tests start hundreds of daemons, and with PYTHONDONTWRITEBYTECODE each would compile the package anew.
compiled: $(VENV)/.dev
	$(BIN)/python -m compileall -q overlayd

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[all,dev]'
	touch $@

$(VENV)/.fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	touch $@
