PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test bench bench-compare bench-plot

demo: $(VENV)/installed
	$(BIN)/dermarket compare

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest tests benchmarks -q -n auto --dist worksteal --benchmark-disable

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
