PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint lowest bench papers clean

demo: $(VENV)/installed-base
	$(BIN)/pyomo-grid demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests, on the lowest version that pyproject.toml allows of each dependency.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install -q -e ".[dev]" \
		$$(grep -oE '[a-z-]+>=[0-9][0-9a-z.]*' pyproject.toml | grep -v setuptools | sed 's/>=/==/')
	$(VENV)-lowest/bin/pytest -q -n 2

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks.speed

papers: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks.papers --write docs/papers.md

clean:
	rm -rf $(VENV) $(VENV)-lowest build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
