PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# Python compiles only the modules that are used, once, which is far quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo studies ui test collect test-long lint docs faults bench bench-twin

demo: $(INSTALLED)
	$(BIN)/hsim demo

studies: $(INSTALLED)
	$(BIN)/hsim study all

ui: $(INSTALLED)
	$(BIN)/hsim ui

# The workers already fill every core.
test: $(READY)
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder

collect: $(READY)
	$(BIN)/pytest --collect-only --quiet --quiet

test-long: $(READY)
	HSIM_LONG=1 $(MAKE) test

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/python -m hsim_pipeline.cli.manual docs

bench: $(READY)
	$(BIN)/python -m benchmarks .bench $(PARTS)

bench-twin: $(READY)
	$(BIN)/python -m hsim_pipeline_tests.full_size_twin .bench

faults: $(READY)
	$(BIN)/python -m hsim_pipeline_tests.kills 50

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info[:2] <= (3, 14) else "hsim needs Python 3.11 to 3.14. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(READY): $(INSTALLED)
	$(INSTALL) '.[dev]'
	touch $@
