# Each target does its own set-up, in .venv. It takes Python 3.11 or later, and nothing else.

NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
CPU_BOUND := tests/rr_cli $(filter-out %/media %/client %/__pycache__,$(wildcard tests/rrvqm/*))
# These play a few seconds of HD in real time, and an agent that is short of CPU then gives no score.
ALONE := tests/system/test_chains.py

.PHONY: demo test lint bench clean

demo: .venv/installed
	$(BIN)/rrvqm demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/rrvqm compile
	$(BIN)/pytest -q -n 2 --dist loadfile $(CPU_BOUND)
	$(BIN)/pytest -q -n 3 --dist loadfile $(addprefix --ignore=,$(CPU_BOUND) $(ALONE))
	$(BIN)/pytest -q $(ALONE)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.run $(ARGS)

clean:
	rm -rf .venv build dist

.venv/pyvenv.cfg:
	@test -n "$(PYTHON)" || { echo "rrvqm needs Python 3.11 or later" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/installed
