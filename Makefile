PYTHON ?= python3
BIN := .venv/bin
export UV_COMPILE_BYTECODE := 1

.PHONY: demo test test-long test-slow test-lowest lint benchmark install

demo: .venv/.installed
	@$(BIN)/erse demo

install: .venv/.installed

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

test-long: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal -m long

test-slow: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m slow

# Exactly the lower bounds of pyproject.toml, with every extra, in an environment of its own.
LOWEST_TESTS ?= tests/optimizer tests/sources
LOWEST_TOOLS := aiosmtpd cvxpy hypothesis polars pymysql pytest pytest-xdist time-machine xlwt

test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/python tests/support/lower_bounds.py > build/lowest/bounds.txt
	@$(index); $(BIN)/uv pip install --quiet --python build/lowest --requirement build/lowest/bounds.txt --editable . $(LOWEST_TOOLS)
	build/lowest/bin/pytest -m 'not slow' $(LOWEST_TESTS)
	cd build/lowest && bin/erse demo

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmark: .venv/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

# The index that pip is set to use, which uv would not ask by itself.
index = index="$${PIP_INDEX_URL:-$$($(PYTHON) -m pip config get global.index-url 2>/dev/null)}"; \
	[ -z "$$index" ] || export UV_DEFAULT_INDEX="$${UV_DEFAULT_INDEX:-$$index}"

# The locked versions.
define install
	@echo "Installing into .venv. The first time takes a minute or two."
	@$(BIN)/uv export --quiet --frozen --no-hashes $(1) --output-file .venv/requirements.txt
	@$(index); $(BIN)/uv pip install --quiet --python $(BIN)/python --requirement .venv/requirements.txt
	@touch $@
endef

.venv/.installed: pyproject.toml uv.lock | $(BIN)/uv
	$(call install,--no-dev --extra demo)

.venv/.installed-dev: pyproject.toml uv.lock | $(BIN)/uv
	$(call install,--all-extras)
