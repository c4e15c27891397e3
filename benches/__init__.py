"""Benchmarks against other solvers. `docs/benchmarks.md` says how to run them."""

import os

# Every solver gets one thread. This must come before NumPy is imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
