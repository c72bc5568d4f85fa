PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench protocol

demo: $(VENV)/.runtime
	$(BIN)/overlayd demo

test: $(VENV)/.dev
	$(BIN)/pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.relaying
	$(BIN)/python -m benchmarks.footprint
	$(BIN)/python -m benchmarks.trees
	$(BIN)/python -m benchmarks.healing
	$(BIN)/python -m benchmarks.settling

protocol: $(VENV)/.dev
	$(BIN)/python protocol/generate.py

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[all,dev]'
	touch $@
