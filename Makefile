PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
BIN := $(VENV)/bin

# Compiling every installed module would double the install. Those in use are compiled as they are first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install run kernels test tilings lint bench openapi lock wheels docs notebook

help:  ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile

install: $(VENV)/installed  ## Install Veilcast and its development tools into .venv

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	@echo "Installing Veilcast into $(VENV). This takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	@$(BIN)/python -c "import veilcast.cli.serve, veilcast.service.app, veilcast.workers.worker"
	@touch $@

run: install  ## Start a controller, compare three ways to cache, and keep slots flowing
	@exec $(BIN)/veilcast serve --port $(PORT) --demo

kernels: install  ## Compile the solver's kernels now, and not at their first use
	@$(BIN)/python -c "from veilcast import delivery, logs; delivery.compile_kernels(logs.announce_compile)"

test: kernels  ## Run the tests; pass pytest's arguments as ARGS="..."
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

tilings: install  ## Test the kernels and the stored slots as tiled for another processor, after a second compile
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m pytest -p support.other_tiling $(ARGS) \
		tests/numerics/test_lanes.py tests/delivery/certificate tests/delivery/wideband \
		tests/delivery/solvers/newton tests/delivery/test_known_optima.py tests/delivery/test_rounding.py

lint: install  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict veilcast service workers
	.ci/lint-imports $(BIN)/lint-imports

bench: install  ## Run the benchmarks; pass their arguments as ARGS="..."
	$(BIN)/python -m benchmarks $(ARGS)

openapi: install  ## Write openapi/openapi.json again
	$(BIN)/python -m veilcast.service.openapi > openapi/openapi.json

RESOLVE := $(BIN)/uv pip compile --quiet --python-version 3.11 --only-binary :all: --no-annotate pyproject.toml

lock: install  ## Pin the image's dependencies again; ARGS="--upgrade" moves them all forward
	$(RESOLVE) --python-platform x86_64-manylinux_2_36 --custom-compile-command "make lock" \
		--output-file deploy/requirements.txt $(ARGS)

# Not pip's --platform, which evaluates markers for the machine that it runs on.
wheels: install  ## Check that every dependency has a wheel for Windows, Apple silicon and Linux on ARM
	for platform in x86_64-pc-windows-msvc aarch64-apple-darwin aarch64-manylinux_2_36; do \
		MACOSX_DEPLOYMENT_TARGET=14.0 $(RESOLVE) --python-platform $$platform >/dev/null || exit 1; \
	done

docs: install  ## Build the manual into site/
	$(BIN)/mkdocs build

notebook: install  ## Write docs/tutorial.ipynb again from docs/tutorial.md
	$(BIN)/jupytext --quiet --update --to ipynb docs/tutorial.md
