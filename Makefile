PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test sweeps test-all lint install-check

demo: $(VENV)/installed
	@printf '%s\n' \
		'Two dogs are playing in the snow.' \
		'A woman in a red jacket is reading a book on a bench.' \
		'Three children are running across a bridge.' \
		| $(BIN)/jaxnmt decode

# Tests start many processes, which should not each compile our source again.
PYTEST = PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2

test: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile -m 'not sweep'

sweeps: $(VENV)/installed-dev
	$(PYTEST) --dist worksteal -m sweep

test-all: test sweeps

CXX_FILES = $(shell find cpu_kernels tests benchmarks -name '*.cc' -o -name '*.h')

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check: $(VENV)/installed-dev
	bash tests/check_install.sh $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

BUILD_INPUTS = pyproject.toml setup.py cpu_kernels/instruction_sets.py $(wildcard cpu_kernels/src/*/*)

$(VENV)/installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/installed

include benchmarks/gpu-check.mk cpu_kernels/checks.mk
