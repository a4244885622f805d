# Every target sets up its own environment in $(VENV); only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint bench gpu-check wheel clean

demo: $(VENV)/.core
	$(BIN)/pvjax fit --example rtc_france --example pwp201

test: $(VENV)/.test lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# A few minutes' worth: enough to show that another Python and its JAX work.
quick: $(VENV)/.test lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/kernels tests/released tests/test_layering.py \
		tests/diagnosis/test_error_bars.py::test_short_sweeps \
		tests/runtime/test_program.py::test_this_jax_knows_every_option

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m bench $(PARTS)

# This installs JAX's CUDA plug-in, about 6 GB, but needs no card and no driver.
gpu-check: $(VENV)/.cuda
	JAX_PLATFORMS=cpu $(BIN)/python -m bench.gpu_check $(PARTS)

wheel: $(VENV)/.core
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.cuda: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
