PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel-demo bench mutants docs

demo: .venv/installed-all
	$(BIN)/ionnose demo $(ARGS)

test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal --durations=10 $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	bash .ci/check-source

# A subpackage missing from pyproject.toml works in the checkout and fails only here.
wheel-demo:
	PYTHON=$(PYTHON) bash .ci/wheel-demo

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

mutants: .venv/installed-mutation
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/mutation/run.py $(ARGS)

docs: .venv/installed-all
	$(BIN)/python docs/make_reference.py

.venv/installed-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all,$*]'
	touch $@
