"""Least squares beside SciPy's: one large fit, and a batch of small ones."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import revsqp
from scipy import optimize

from .model import Array
from .timing import Table, fastest, ms, peak_bytes
from .workloads import compiled

TIMES = np.linspace(0, 4, 30)


def _cost_of_peaks(count: int) -> tuple[float, float, int]:
    """Three peaks on a level: our time, SciPy's, and our peak memory."""
    t, truth = np.linspace(0, 10, count), np.array([3, 2, 0.5, 2, 5, 0.8, 1, 8, 0.6, 0.2])

    def model(p: Array) -> Array:
        return p[9] + sum(a * np.exp(-(((t - c) / w) ** 2)) for a, c, w in p[:9].reshape(3, 3))

    y = model(truth) + np.random.default_rng(0).normal(0, 0.05, count)
    ours, theirs = (
        partial(library.least_squares, lambda p: model(p) - y, 1.05 * truth)
        for library in (revsqp, optimize)
    )
    peak = peak_bytes(ours)
    assert np.allclose(ours().x, theirs().x, rtol=1e-5)
    return *fastest({"ours": ours, "theirs": theirs}).values(), peak


def large_fits() -> Table:
    yield "Residuals", "revsqp", "For each", "Peak memory", "For each", "SciPy", "Ratio"
    for count in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            ours, theirs, peak = fresh_process.submit(_cost_of_peaks, count).result()
        memory = f"{peak / 1e6:.0f} MB", f"{peak / count:.0f} B"
        each = f"{1e6 * ours / count:.2f} µs"
        yield f"{count:,}", ms(ours), each, *memory, ms(theirs), f"{theirs / ours:.1f}x"


def _decay(p: Array, y: Array) -> Array:
    return p[..., :1] * np.exp(-p[..., 1:2] * TIMES) + p[..., 2:] - y


def _native_decay(n, m, p, y, derivatives, f, grad, c, jac):
    for i in range(m):
        c[i] = p[0] * np.exp(-p[1] * TIMES[i]) + p[2] - y[i]
    return 0


def many_fits() -> Table:
    yield "Route", "Time", "Against SciPy"
    rng, start = np.random.default_rng(0), np.ones(3)
    data = _decay(rng.uniform([1, 0.5, 0], [3, 2, 1], (2000, 3)), rng.normal(0, 0.02, (2000, 30)))
    python = revsqp.Problem(_decay, start, residuals=True)
    native = revsqp.Problem(compiled(_native_decay), start, residuals=len(TIMES))
    peer = "A loop over SciPy's `least_squares`, method lm"
    routes = {
        peer: lambda: [optimize.least_squares(_decay, start, args=(y,), method="lm") for y in data],
        "In turn": lambda: revsqp.solve_many(python, args=data),
        "Lock step": lambda: revsqp.solve_many(python, args=data, vectorized=True),
        "Native, 2 threads": lambda: revsqp.solve_many(native, args=data, workers=2),
    }
    first, *others = ([result.x for result in route()] for route in routes.values())
    assert all(np.allclose(first, other, atol=1e-4) for other in others)
    times = fastest(routes, 6)
    for name, seconds in times.items():
        yield name, ms(seconds), f"{times[peer] / seconds:.1f}x"
