# Needs only Python 3.11 or later and Rust. Everything else goes into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
SOURCES := pyproject.toml Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(BIN):$(PATH)
# Without cached bytecode, every process that a test starts compiles pandas and SciPy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-rust test-python lint lint-python lint-rust docs bench
.PRECIOUS: .venv/with-%

demo: .venv/with-demo
	$(BIN)/python examples/demo.py

test: test-rust test-python

test-rust:
	cargo test --quiet --package pymodels-engine

test-python: .venv/with-test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

lint: lint-python lint-rust

lint-python: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest pymodels._engine --mypy-config-file pyproject.toml

# PyO3 asks the Python of .venv for its version.
lint-rust: .venv/tools
	cargo fmt --check
	cargo clippy --quiet --all-targets -- -D warnings

docs: .venv/with-lint
	$(BIN)/mkdocs build --strict --quiet

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

.venv/tools:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'maturin>=1.9,<2' uv
	touch $@

# Builds the engine and installs an extra. uv is much faster, but only pip reads pip's settings.
.venv/with-%: .venv/tools $(SOURCES)
	@echo "Building the engine and installing; the first time takes a few minutes."
	$(BIN)/uv pip install --quiet --no-build-isolation --reinstall-package pymodels-garch --editable '.[$*]' \
		|| $(BIN)/python -m pip install --quiet --no-build-isolation --editable '.[$*]'
	touch $@
