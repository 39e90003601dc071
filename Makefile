# Each target does its own set-up, in .venv. It takes Python 3.11 or later, and for `lint` Node.js.

NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
SCRIPTED_TESTS := $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile -m "not realtime"
REALTIME_TESTS := $(BIN)/pytest -q -n 4 --dist loadfile -m realtime
# The tests start hundreds of processes, which must not each compile the modules that they import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check lint compiled bench clean

demo: .venv/installed
	$(BIN)/rrvqm demo $(ARGS)

# The tests in real time mostly wait, so the others run meanwhile, in the time that those leave.
test: compiled
	nice -n 19 $(SCRIPTED_TESTS) >.venv/scripted.log 2>&1 & scripted=$$!; \
	trap 'kill $$scripted' INT TERM; \
	$(REALTIME_TESTS); realtime=$$?; \
	wait $$scripted; scripted=$$?; cat .venv/scripted.log; exit $$((realtime | scripted))

check: lint compiled
	$(SCRIPTED_TESTS)

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/eslint rr_server/dashboard/static/js

compiled: .venv/installed-dev
	$(BIN)/rrvqm compile

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.run $(ARGS)

clean:
	rm -rf .venv node_modules build dist

.venv/pyvenv.cfg:
	@test -n "$(PYTHON)" || { echo "rrvqm needs Python 3.11 or later" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	@touch $@ .venv/installed

node_modules/installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	@touch $@
