PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run install test test-slow test-all lint docs bench wheel-check versions

run: $(VENV)/.has-core
	$(BIN)/jaxesg run --example life-2014

# All that the checks need. After it they install nothing here, and so can run side by side.
install: $(VENV)/.has-dev $(VENV)/.has-docs

test: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m "not slow"

test-slow: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m slow

# Quicker than the two in turn, because a file's tests share their fixtures and traced code.
test-all: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --durations=20

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual into site/. A broken link, anchor or docstring is an error.
docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py

# Runs the example as a user would: from a wheel, without the extras, outside the checkout.
# A second run must then find all its compiled code in the cache.
wheel-check: $(VENV)/.has-dev
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/python -m build --wheel --outdir "$$scratch" . >/dev/null && \
	$(PYTHON) -m venv "$$scratch/venv" && \
	"$$scratch/venv/bin/pip" install --quiet --disable-pip-version-check -c constraints.txt "$$scratch"/*.whl && \
	cd "$$scratch" && export XDG_CACHE_HOME="$$scratch" && venv/bin/jaxesg run --example life-2014 && \
	JAX_LOG_COMPILES=1 JAX_EXPLAIN_CACHE_MISSES=1 venv/bin/jaxesg run --example life-2014 >second.log 2>&1 && \
	grep -q "cache hit" second.log && ! grep "COMPILATION CACHE MISS" second.log

# Each makes an environment of its own.
versions:
	PYTHON="$(PYTHON)" .ci/versions lowest
	PYTHON="$(PYTHON)" VENV="$(VENV)" .ci/versions newest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e "$(if $(filter core,$*),.,.[$*])"
	touch $@
