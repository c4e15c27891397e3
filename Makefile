# Everything is installed into .venv, which `make clean` removes.
PYTHON ?= python3
BIN := .venv/bin
DEVELOP := $(BIN)/maturin develop --release --locked
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python

.PHONY: demo test lint build wheel wheel-check test-libraries bench-reliability bench-speed bench-engine clean

# It needs none of the tools that the tests do.
demo: .venv/build-installed
	$(DEVELOP)
	$(BIN)/python examples/first_solve.py

test: build
	cargo test --locked
	$(BIN)/pytest -q

lint: build
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/python .ci/licences.py --check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest revsqp._core

build: .venv/dev-installed
	$(DEVELOP)

# Profile-guided. It needs the llvm-profdata of rustc's LLVM: `rustup component add llvm-tools`.
wheel: .venv/build-installed
	$(BIN)/maturin build --release --locked --pgo --out dist

wheel-check: .venv/dev-installed
	bash .ci/check-wheel

test-libraries: build .venv/libraries-installed
	$(BIN)/python -m benches.libraries $(ARGS)

bench-reliability: build .venv/bench-installed
	$(BIN)/python -m benches.cutest $(ARGS)

bench-speed: build .venv/bench-installed
	$(BIN)/python -m benches.speed $(ARGS)

bench-engine:
	cargo bench --package revsqp-benches

clean:
	rm -rf .venv target dist python/revsqp/*.so

.venv/%-installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
