PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LOWEST ?= .venv-lowest
TESTS ?= tests

.PHONY: demo test test-lowest format benchmark

demo: $(READY)
	$(BIN)/sojourn run colon --draws 1000 --out results

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-lowest: $(LOWEST)/.ready
	$(LOWEST)/bin/pytest $(TESTS)

format: $(READY)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

benchmark: $(READY)
	$(BIN)/python analyses/benchmark.py

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Sojourn needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# Each of pyproject.toml's lower bounds becomes a pin. What those packages need is left at its newest.
$(LOWEST)/.ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "The lowest versions need Python 3.11. Name it, as in: make test-lowest PYTHON=python3.11")'
	$(PYTHON) -m venv $(LOWEST)
	sed '/^requires = /d' pyproject.toml | grep -oE '[A-Za-z0-9._-]+>=[0-9.]+' | sed 's/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	touch $@
