PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --compile

.PHONY: run serve test test-quick lint bench install pins

run: install
	$(BIN)/cycler run vortex

serve: install
	$(BIN)/cycler serve

test: install
	$(BIN)/pytest -n 2 --dist loadgroup

test-quick: install
	$(BIN)/pytest -n 2 --dist loadgroup -m "not server"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(PIP) --no-deps -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/analysis.py
	$(BIN)/python benchmarks/experiment.py

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) -r requirements.txt
	$(PIP) --no-deps --editable .
	$(BIN)/python -m compileall -q model letkf cycler flows
	touch $@

# Rewrites the pinned versions. It needs uv.
pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt
