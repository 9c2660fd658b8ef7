PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test lint test-lowest test-newest

demo: .venv/demo
	$(BIN)/socsweep run experiment=paper rivals=[socbank] output=results/demo.nc overwrite=true
	$(BIN)/socsweep report results/demo.nc --overwrite

test: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal

docs: .venv/installed
	rm -rf build/pages && mkdir -p build/pages/results build/pages/tests
	cp -R README.md LICENSE CITATION.cff docs conf engine experiments build/pages
	cp -R results/reference build/pages/results && cp tests/plain*.py build/pages/tests
	$(BIN)/mkdocs build --strict

# Each of these two makes its environment afresh.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[dev]"
	.venv-lowest/bin/pytest -n 2 --dist worksteal

test-newest:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable ".[dev]"
	.venv-newest/bin/pytest -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The demo does not wait for the tools of development.
.venv/installed: EXTRAS := [dev,physics]
.venv/demo .venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".$(EXTRAS)"
	@# pip would compile on one core, and every library's own tests too.
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/|/jedi/|/debugpy/' .venv/lib engine
	touch .venv/demo $@
