PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check docs notebooks speed accuracy

demo: .venv/.geo
	MPLBACKEND=Agg $(BIN)/python examples/demo.py demo-output

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html in a browser."

notebooks: .venv/.dev
	$(BIN)/python notebooks/run.py --write
	MPLBACKEND=Agg $(BIN)/python docs/picture.py

speed accuracy: .venv/.dev
	$(BIN)/python -m benchmarks.$@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.geo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[geo]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
