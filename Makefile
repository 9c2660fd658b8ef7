PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/socsweep run output=results/demo.nc overwrite=true
	$(BIN)/socsweep report results/demo.nc --overwrite

test: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	@# pip would compile on one core, and every library's own tests too.
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/|/jedi/|/debugpy/' .venv/lib
	touch $@
