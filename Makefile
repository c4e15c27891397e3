# Everything is installed into .venv, which `make clean` removes.
PYTHON ?= python3
BIN := .venv/bin
# Without --group, maturin would install the dev group.
DEVELOP := $(BIN)/maturin develop --release --locked --group build
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python

.PHONY: demo test test-oldest test-tools lint build wheel wheel-check test-libraries bench-reliability bench-speed bench-engine clean

# It needs none of the tools that the tests do.
demo: .venv/build-installed
	$(DEVELOP)
	$(BIN)/python examples/first_solve.py

test: build
	cargo test --locked
	$(BIN)/pytest -q

# The oldest NumPy and SciPy that are supported stand in front of the environment's own.
test-oldest: build
	test -d .venv/oldest || $(BIN)/python -m pip install --quiet --target .venv/oldest --group oldest
	PYTHONPATH=.venv/oldest $(BIN)/pytest -q tests/test_slsqp.py tests/test_scipy.py

test-tools: build .venv/tools-installed
	$(BIN)/pytest -q tests/tools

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
