PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint stubs

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev,text,hdf5,bench,dask]"
	touch $@

install: .venv/installed

demo: install
	$(BIN)/slsi demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.ci/stubs --check

stubs: install
	.ci/stubs
