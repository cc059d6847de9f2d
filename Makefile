PYTHON ?= python3
BIN := .venv/bin

.PHONY: sweep test test-slow test-all lint docs benchmark key-tables

sweep: .venv/.has-run
	$(BIN)/python -m experiments.sweep

test: .venv/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

test-all: .venv/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" python -m sphinx -q -W -E -c docs . build/html
	@echo "The manual is in build/html/index.html."

benchmark: .venv/.has-benchmark
	$(BIN)/python benchmarks/speed.py

key-tables: .venv/.has-run
	$(BIN)/python docs/key_tables.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lpssim needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.has-run: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	@touch $@
