PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
# Between them, these use every library.
LOWEST_TESTS := tests/deploy/test_lowest.py tests/cli/test_commands.py tests/cli/test_typed.py tests/config \
	tests/solver/test_plot.py tests/session/test_bad_input.py tests/daemon/test_overlay.py \
	tests/end_to_end/test_topics.py tests/end_to_end/test_files.py
RULE := deploy/kubernetes/prometheusrule.yaml
WORKERS ?= 3
BENCHMARKS ?= side_by_side fanout crowd relaying footprint consumers growth papers trees healing overhead \
	mesh_churn mesh_classic settling repair $(if $(filter 0,$(shell id -u)),shaped paths)

.PHONY: compiled demo test test-browser test-containers test-field test-install test-long test-lowest test-mixed test-netns soak fuzz lint bench endurance protocol compose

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

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m compileall -q overlayd
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)

test-mixed: compiled
	$(BIN)/pytest -m mixed

test-netns: compiled
	$(BIN)/pytest -m netns

soak: $(VENV)/.dev
	$(BIN)/python -m tests.soak rates
	$(BIN)/python -m tests.soak data --seeds 300
	$(BIN)/python -m tests.soak topics --seeds 300
	$(BIN)/python -m tests.soak files --seeds 300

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

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/constraints.txt --editable '.[all,test]'
	touch $@
