PYTHON ?= python3
BIN := .venv/bin
# What pytest is given: files, folders or options. Empty is every test.
TESTS ?=
# Where `make test-versions` keeps its environments.
ENVS ?= .venvs

# Without --prefer-binary, pip builds a new release from source where only an older one has a wheel.
PIP := -m pip install --quiet --disable-pip-version-check --prefer-binary
UV := $(ENVS)/uv/bin/uv
# uv looks for an interpreter on PATH, where pyenv shows only the versions that are selected.
PYENV = $(shell for bin in "$$(pyenv root 2>/dev/null)"/versions/3.*/bin; do printf ':%s' "$$bin"; done)

.PHONY: install demo test test-all test-versions test-3.12 test-3.13 test-floors fuzz lint stubs

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each install holds the ones above it, and marks them as done.
.venv/installed-plain: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable ".[test]"
	touch $@ .venv/installed-plain

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable ".[dev]"
	touch $@ .venv/installed-test .venv/installed-plain

install: .venv/installed

demo: .venv/installed-plain
	$(BIN)/slsi demo

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow" $(TESTS)

test-all: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile $(TESTS)

$(UV):
	$(PYTHON) -m venv $(ENVS)/uv
	$(ENVS)/uv/bin/python $(PIP) uv

test-versions: test-3.12 test-3.13 test-floors

VERSION = $*
RESOLUTION = highest
test-floors: VERSION = 3.11
test-floors: RESOLUTION = lowest-direct

test-3.12 test-3.13 test-floors: test-%: $(UV)
	PATH="$$PATH$(PYENV)" $(UV) venv --quiet --clear --no-project --no-python-downloads \
		--python $(VERSION) $(ENVS)/$*
	$(UV) pip install --quiet --python $(ENVS)/$* --resolution $(RESOLUTION) --editable ".[test]"
	$(ENVS)/$*/bin/pytest -q -n 2 --dist loadfile $(TESTS)

fuzz: .venv/installed-test
	SLSI_FUZZ_ALL=1 $(BIN)/pytest -q -s tests/test_fuzz_parsers.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.ci/stubs --check

stubs: install
	.ci/stubs
