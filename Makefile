PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python install.py
PIN = $(BIN)/uv pip compile pyproject.toml --universal --python-version 3.11 \
	--no-header --no-annotate --quiet

# A module is compiled when it is first imported. Unless that is kept, every process repeats it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run serve test test-quick lint docs bench kernels install pins

run: $(VENV)/runnable
	$(BIN)/cycler run vortex

serve: $(VENV)/runnable
	$(BIN)/cycler serve

# The tests with a server mostly wait for it, so three at a time keep two cores busy.
test: kernels
	$(BIN)/pytest -n 3 --dist loadgroup

test-quick: kernels
	$(BIN)/pytest -n 2 --dist loadgroup -m "not server"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. Its search needs a server: .venv/bin/mkdocs serve
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: install
	$(INSTALL) -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/analysis.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/large.py
	$(BIN)/python benchmarks/experiment.py
	$(BIN)/python benchmarks/fresh_clone.py

# Once, rather than in each test process.
kernels: install
	$(BIN)/python -c 'from da_flows.workers.compilation import *; load_kernels(*PACKAGES)'

install: $(VENV)/installed

# Only what running needs.
$(VENV)/runnable: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -r requirements.txt --editable .
	touch $@

# Also Dask, and the tools for tests and linting.
$(VENV)/installed: $(VENV)/runnable requirements-dev.txt
	$(INSTALL) -r requirements-dev.txt
	@# Some packages ship files that are not meant to compile.
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib model letkf cycler flows || true
	touch $@

# Rewrites the pinned versions: those of all extras, and the part of them that running needs.
pins: $(VENV)/runnable
	$(PIN) --all-extras --output-file requirements-dev.txt
	$(PIN) --constraint requirements-dev.txt --output-file requirements.txt
