# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint paper bench

demo: .venv/demo
	$(BIN)/incspec demo --out out/demo

# Many tests start processes, which must not compile the package anew where bytecode is turned off.
test: .venv/dev
	$(BIN)/python -m compileall -q incspec_dask
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/dev
	$(BIN)/python -m pipelines.paper --out out/paper

bench: .venv/dev
	$(BIN)/python -m benchmarks.updates

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/demo .venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[$(@F)]"
	touch $@
