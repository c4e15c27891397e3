"""The problems that are timed, with plain NumPy callbacks."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .model import Array, Model

INF = np.inf


def compiled(model: Callable) -> object:
    """A native callback."""
    from numba import cfunc, types

    integer, doubles = types.intc, types.CPointer(types.float64)
    return cfunc(integer(integer, integer, doubles, doubles, integer, *[doubles] * 4))(model)


def hs71() -> Model:
    def f(x: Array) -> float:
        a, b, c, d = x.tolist()
        return a * d * (a + b + c) + c

    def grad(x: Array) -> Array:
        a, b, c, d = x.tolist()
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def rows(x: Array) -> Array:
        a, b, c, d = x.tolist()
        return np.array([a * a + b * b + c * c + d * d, a * b * c * d])

    def jac(x: Array) -> Array:
        a, b, c, d = x.tolist()
        return np.array(
            [[2 * a, 2 * b, 2 * c, 2 * d], [b * c * d, a * c * d, a * b * d, a * b * c]]
        )

    lower, upper = np.array([1, 1, 1, 1, -INF, -INF, 25]), np.array([5, 5, 5, 5, 20, 40, INF])
    return Model(np.array([1.0, 5, 5, 1]), f, grad, np.ones((1, 4)), rows, jac, lower, upper)


def portfolio(n: int) -> Model:
    """The highest Sharpe ratio, long only and with sector caps. Most bounds end active."""
    rng = np.random.default_rng(n)
    loadings = rng.normal(0, 0.1, (n, 5))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.09, n))
    mean = rng.normal(0.03, 0.04, n)

    def grad(weights: Array) -> Array:
        risk = covariance @ weights
        variance = weights @ risk
        return ((mean @ weights) * risk / variance - mean) / np.sqrt(variance)

    return Model(
        x0=np.full(n, 1 / n),
        f=lambda weights: -(mean @ weights) / np.sqrt(weights @ covariance @ weights),
        grad=grad,
        a=np.vstack((np.ones(n), np.arange(n) % 5 == np.arange(5)[:, None])),
        c=lambda _: np.zeros(0),
        jac=lambda _: np.zeros((0, n)),
        lower=np.repeat([0.0, 1, 0], [n, 1, 5]),
        upper=np.repeat([0.2, 1, 0.3], [n, 1, 5]),
    )


def dense(n: int) -> Model:
    """A convex objective under n/2 dense nonlinear inequalities and n/10 linear equalities."""
    rng, m, k = np.random.default_rng(n), n // 2, n // 10
    slopes, target = rng.normal(size=(m, n)) / np.sqrt(n), rng.normal(size=n)
    weights, bends = rng.uniform(1, 10, n), rng.uniform(size=(m, n)) / n
    return Model(
        x0=np.zeros(n),
        f=lambda x: weights @ np.cosh(x - target) / 10,
        grad=lambda x: weights * np.sinh(x - target) / 10,
        a=rng.normal(size=(k, n)),
        c=lambda x: slopes @ x + bends @ (x * x),
        jac=lambda x: slopes + bends * (2 * x),
        lower=np.repeat([-1, 0, -INF], [n, k, m]),
        upper=np.repeat([1, 0, 0.3], [n, k, m]),
    )


WORKLOADS: dict[str, Callable[[], Model]] = {
    "hs71": hs71,
    **{f"portfolio-{n}": partial(portfolio, n) for n in (20, 100, 200)},
    **{f"dense-{n}": partial(dense, n) for n in (20, 100, 400)},
}
