PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --no-deps --no-compile

.PHONY: run serve test test-quick lint bench kernels install pins

run: install
	$(BIN)/cycler run vortex

serve: install
	$(BIN)/cycler serve

test: kernels
	$(BIN)/pytest -n 2 --dist loadgroup

test-quick: kernels
	$(BIN)/pytest -n 2 --dist loadgroup -m "not server"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(PIP) -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/analysis.py
	$(BIN)/python benchmarks/experiment.py

# Once, rather than in each test process.
kernels: install
	$(BIN)/python -c 'from da_flows.workers.compilation import *; load_kernels(*PACKAGES)'

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) -r requirements.txt
	$(PIP) --editable .
	@# On all cores, unlike pip. Some packages ship files that are not meant to compile.
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib model letkf cycler flows || true
	touch $@

# Rewrites the pinned versions. It needs uv.
pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt
