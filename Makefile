PYTHON ?= python3
BIN := .venv/bin
LAYERS := cli daemon drivers models spectra

.PHONY: demo test lint wheel-demo bench

demo: .venv/installed-all
	$(BIN)/ionnose demo $(ARGS)

test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal --durations=10 $(ARGS)

# mypy takes a package's name from its folder, so it reads the checkout through a link named ionnose.
lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	link=$$(mktemp -d) && trap 'rm -r "$$link"' EXIT && ln -s "$(CURDIR)" "$$link/ionnose" && cd "$$link" && \
	for platform in linux win32; do \
		"$(CURDIR)/$(BIN)/mypy" --config-file ionnose/pyproject.toml --platform $$platform \
			--cache-dir "$(CURDIR)/.mypy_cache/$$platform" $(addprefix ionnose/,$(LAYERS)) || exit; \
	done
	$(BIN)/lint-imports

# A subpackage missing from pyproject.toml works in the checkout and fails only here.
wheel-demo:
	PYTHON=$(PYTHON) bash .ci/wheel-demo

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

.venv/installed-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all,$*]'
	touch $@
