"""Times whole solves and batches, and measures how time and memory grow."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import revsqp

from .compiled import graph_growth, service, through_nlpsol
from .control import control
from .curves import curves
from .fits import large_fits, many_fits
from .model import Array, Model, judge
from .solvers import SOLVERS
from .timing import Table, fastest, ms, peak_bytes, resident_bytes
from .workloads import INF, WORKLOADS, compiled, dense, hs71


def _replay_of_callbacks(model: Model) -> Callable[[], object]:
    calls: list[tuple[Callable, Array]] = []

    def note(fun: Callable, x: Array) -> None:
        calls.append((fun, x.copy()))

    SOLVERS["revsqp"](model.watched(note, note))
    return lambda: [fun(x) for fun, x in calls]


def single() -> Table:
    yield "Workload", "revsqp", "Its callbacks alone", "SLSQP", "NLopt", "Against the faster"
    for name, make in WORKLOADS.items():
        model = make()
        # From 100 variables NLopt is far slower than SLSQP, and takes minutes on the largest.
        solvers = ["revsqp", "slsqp", *["nlopt"] * (len(model.x0) < 100)]
        points = {solver: judge(model, SOLVERS[solver](model)[0]) for solver in solvers}
        best = min(point.f for point in points.values() if point.violation <= 1e-6)
        times = fastest({solver: partial(SOLVERS[solver], model) for solver in solvers})
        cells = {s: ms(times[s]) + " (wrong)" * (not points[s].is_best(best)) for s in solvers}
        alone = fastest({"": _replay_of_callbacks(model)}, 0.3)[""]
        ratio = min(times[solver] for solver in solvers[1:]) / times["revsqp"]
        yield (
            name,
            cells["revsqp"],
            ms(alone),
            cells["slsqp"],
            cells.get("nlopt", "-"),
            f"{ratio:.1f}x",
        )


_HS71 = {
    "jac": True,
    "bounds": revsqp.Bounds(1, 5),
    "constraints": revsqp.LinearConstraint([1, 1, 1, 1], ub=20),
    "nonlinear_bounds": revsqp.Bounds([-INF, 25], [40, INF]),
}


def _hs71(fun: object) -> revsqp.Problem:
    return revsqp.Problem(fun, [1, 5, 5, 1], **_HS71)


def _compiled_hs71() -> object:
    def model(n, m, x, params, derivatives, f, grad, c, jac):
        total, product = x[0] + x[1] + x[2], x[0] * x[1] * x[2] * x[3]
        f[0] = x[0] * x[3] * total + x[2]
        c[0], c[1] = x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2, product
        grad[0], grad[1] = x[3] * (x[0] + total), x[0] * x[3]
        grad[2], grad[3] = x[0] * x[3] + 1, x[0] * total
        for j in range(n):
            jac[j], jac[n + j] = 2 * x[j], product / x[j]
        return 0

    return compiled(model)


def _vectorised_hs71(x: Array) -> tuple[Array, Array, Array, Array]:
    a, b, c, d = x.T
    total, product = a + b + c, a * b * c * d
    grad = np.stack([d * (a + total), a * d, a * d + 1, a * total], axis=1)
    rows = np.stack([(x * x).sum(axis=1), product], axis=1)
    return a * d * total + c, rows, grad, np.stack([2 * x, product[:, None] / x], axis=1)


def _one_row_of_hs71(x: Array) -> list[Array]:
    return [part[0] for part in _vectorised_hs71(x[None])]


def many() -> Table:
    yield "Route", "Time", "Compared with", "Its time", "Ratio"
    native, vectorised, model = _hs71(_compiled_hs71()), _hs71(_vectorised_hs71), hs71()
    starts = np.random.default_rng(0).uniform(1, 5, (10_000, 4))
    models = [replace(model, x0=x0) for x0 in starts]
    for pair in (
        {
            "100 solves of hs71, native callback": lambda: [native.solve() for _ in range(100)],
            "NLopt, Python callbacks": lambda: [SOLVERS["nlopt"](model) for _ in range(100)],
        },
        {
            "10,000 starts, native, 2 threads": lambda: revsqp.solve_many(
                native, starts, workers=2
            ),
            "1 thread": lambda: revsqp.solve_many(native, starts, workers=1),
        },
        {
            "10,000 starts, lock step": lambda: revsqp.solve_many(
                vectorised, starts, vectorized=True
            ),
            "a loop over `minimize`, scalar functions": lambda: list(
                map(SOLVERS["revsqp"], models)
            ),
        },
        {
            "The same": lambda: revsqp.solve_many(vectorised, starts, vectorized=True),
            "a loop over `minimize`, the same NumPy function": lambda: [
                revsqp.minimize(_one_row_of_hs71, x0, **_HS71) for x0 in starts
            ],
        },
    ):
        (ours, our_time), (theirs, their_time) = fastest(pair, 5).items()
        yield ours, ms(our_time), theirs, ms(their_time), f"{their_time / our_time:.1f}x"


def _cost_of_size(n: int) -> tuple[float, int]:
    """Seconds for a minor iteration, and the peak memory of a whole solve."""
    model = dense(n)
    # Linearised rows make the first QP nearly all the work, and a factor that is not a multiple of
    # the identity denies it any short cut.
    a = np.vstack((model.a, model.jac(model.x0)))
    arguments = {
        "bounds": revsqp.Bounds(-1, 1),
        "constraints": revsqp.LinearConstraint(a, model.lower[n:], model.upper[n:]),
        "warm_start": revsqp.WarmStart(hessian_factor=np.diag(np.linspace(0.5, 1, n))),
        "options": {"major_iteration_limit": 0},
    }
    peak = peak_bytes(partial(SOLVERS["revsqp"], model))
    solve = partial(revsqp.minimize, model.f, model.x0, jac=model.grad, **arguments)
    return fastest({"": solve}, 1)[""] / solve().minor_iterations, peak


def scaling() -> Table:
    yield "n", "m", "Minor iteration", "Per n² + mn", "Peak memory", "Per n² + mn"
    for n in (100, 200, 400, 700, 1000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            seconds, peak = fresh_process.submit(_cost_of_size, n).result()
        m = n // 10 + n // 2
        size = n * (n + m)
        yield (
            n,
            m,
            ms(seconds),
            f"{1e9 * seconds / size:.2f} ns",
            f"{peak / 1e6:.1f} MB",
            f"{peak / size:.0f} B",
        )


def leaks() -> Table:
    yield "Solves", "Resident memory"
    model = hs71()
    for done in range(1_000_001):
        SOLVERS["revsqp"](model)
        if done in (1000, 100_000, 1_000_000):
            yield f"{done:,}", f"{resident_bytes() / 1e6:.1f} MB"


def main() -> None:
    of_one = single, service, through_nlpsol, graph_growth, control, curves, large_fits
    tables = {table.__name__: table for table in (*of_one, many_fits, many, scaling, leaks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    for name in parser.parse_args().tables:
        for k, cells in enumerate(tables[name]()):
            print(
                f"| {' | '.join(map(str, cells))} |" + f"\n{'|---' * len(cells)}|" * (k == 0),
                flush=True,
            )
        print()


if __name__ == "__main__":
    main()
