PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(PINS)
# The pins are those tested on Python 3.11. A newer Python may need newer wheels.
PINS = $(shell $(PYTHON) -c 'import sys; print("-c constraints.txt" * (sys.version_info < (3, 12)))')
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Installing compiles nothing, and without cached bytecode each process takes seconds to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo manual test compiled test-windows quick lint format tools system-tools

setup: .venv/.dev

demo: .venv/.runtime
	@exec $(BIN)/kalpha demo

# Installing builds it too.
manual: .venv/.dev
	$(BIN)/python hatch_build.py

test:
	$(MAKE) --no-print-directory --jobs 2 .venv/.dev system-tools
	$(MAKE) --no-print-directory --jobs 2 compiled lint manual tools
	$(BIN)/pytest -n 3 --dist loadgroup

# Or each test process would compile the same loops at once, while its test waits for a frame.
# The filter is compiled twice: for a rig with `sensor_lag`, as the recording's, and for one without.
compiled: .venv/.dev
	rm -rf .venv/warm && mkdir .venv/warm
	$(BIN)/kalpha replay tests/stored/recording-2.parquet --out .venv/warm/lag.json > /dev/null
	$(BIN)/kalpha simulate --out .venv/warm/log.csv > /dev/null
	$(BIN)/kalpha init --log .venv/warm/log.csv --refrigerant R134a --out .venv/warm/rig.toml > /dev/null
	$(BIN)/kalpha replay .venv/warm/log.csv --config .venv/warm/rig.toml --out .venv/warm/plain.json > /dev/null

# The wheel on Windows' Python, under Wine.
test-windows: tools node_modules/.installed .venv/windows/.installed
	$(INSTALL) --no-deps --upgrade --target .venv/windows/kalpha .
	@# The first test compiles the filter twice, there and here.
	$(BIN)/pytest tests/windows --timeout 1200

quick: lint
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npx biome ci .
	$(BIN)/npx tsc

format: .venv/.dev node_modules/.installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/npx biome check --write .

tools: .venv/.dev
	@sh .ci/install-tools

# Those that apt has, which need not wait for .venv.
system-tools:
	@sh .ci/install-tools apt-only

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "kalpha needs Python 3.11 or newer. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt $(wildcard docs/*) | $(BIN)/python
	@echo "Installing kalpha into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing kalpha and its test tools into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.runtime

node_modules/.installed: package.json | .venv/.dev
	$(BIN)/npm install --no-package-lock --no-audit --no-fund --loglevel=error
	@touch $@

.venv/windows/.installed: pyproject.toml constraints.txt $(wildcard tests/windows/tools/*) | .venv/.dev
	sh tests/windows/tools/install $(@D)
	@touch $@
