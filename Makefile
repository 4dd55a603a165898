# Every target sets up what it needs in $(VENV). Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests in one file share compiled programs, so each file stays on one worker.
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
BRIEF := tests/runtime/test_kernel.py tests/runtime/test_fallbacks.py tests/runtime/test_store.py \
	tests/pure/test_own_parts.py tests/pure/test_responses.py tests/results/test_gain.py

.PHONY: demo test test-slow test-optimised sweep lint notebooks docs bench bench-scripts kernels
.PHONY: wheel-check lowest-check newest-check

demo: $(VENV)/.installed
	$(BIN)/python -m fusedlogit demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(ARGS)

# The other tests compile without optimising. These few are compiled as users' programs are.
test-optimised: $(VENV)/.installed-dev
	XLA_FLAGS= $(PYTEST) -m "not slow" $(BRIEF)

newest-check:
	.ci/newest $(BRIEF)

# Over 2,000 awkward problems against a convex solver. The tests run a few of them.
sweep: $(VENV)/.installed-dev
	$(BIN)/python tests/awkward.py $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

notebooks: $(VENV)/.installed-dev
	$(BIN)/python notebooks/run.py $(ARGS)

docs: $(VENV)/.installed-dev
	$(BIN)/python -m mkdocs build
	$(BIN)/python docs/run_examples.py $(ARGS)

wheel-check: $(VENV)/.installed
	.ci/wheel-check $(BIN)/python

lowest-check:
	.ci/lowest $(PYTHON)

bench-scripts: $(VENV)/.installed
	$(BIN)/python -m bench.scripts $(ARGS)

# Compiles for an H100 without one. The plugin needs Python 3.12 or later: pass PYTHON=.
kernels: .venv-cuda/.installed
	.venv-cuda/bin/python -m bench.kernels $(ARGS)

.venv-cuda/.installed:
	$(PYTHON) -m venv .venv-cuda
	.venv-cuda/bin/pip install --quiet jax==0.11.2 jax-cuda13-plugin==0.11.2 equinox platformdirs threadpoolctl
	touch $@

# For example: make bench ARGS="--cases wdbc small --tools fusedlogit glmnet"
bench: $(VENV)/.installed
	$(BIN)/python -m bench $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip byte-compiles the dependencies, but not an editable package. Both matter to start-up time.
$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --compile --editable .
	$(BIN)/python -m compileall -q fusedlogit
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --compile --editable ".[dev]"
	touch $@
