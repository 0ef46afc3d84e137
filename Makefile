PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Packages are installed without bytecode, so let the first run write it for the later ones.
PYTEST = OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --dist worksteal

.PHONY: demo test test-all test-lowest docs bench bench-compare bench-plot

demo: $(VENV)/installed
	$(BIN)/dermarket compare

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(PYTEST) tests -m "not slow"

test-all: test
	$(BIN)/mypy
	$(BIN)/mkdocs build --strict
	$(PYTEST) tests -m slow
	$(PYTEST) benchmarks --benchmark-disable

# Older libraries warn of each other's deprecations, so warnings are not errors here.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) tests/lowest_versions.py > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --no-compile -c $(VENV)-lowest/constraints.txt -e ".[test]"
	OMP_NUM_THREADS=1 $(VENV)-lowest/bin/pytest tests -q -n auto --dist worksteal -o filterwarnings=ignore

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks run

bench-compare: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks compare

bench-plot: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks plot

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[dev]"
	touch $@ $(VENV)/installed
