"""Models as a service has them: plain NumPy, no derivatives, and new data with each request."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .model import Array

INF = np.inf


class Service(NamedTuple):
    """The limits are those of the variables, the linear rows and then the nonlinear rows."""

    cost: Callable[[Any, Any], Any]
    x0: Array
    # A request has these numbers, each within a few percent.
    data: Array
    lower: Array
    upper: Array
    a: Array
    rows: Callable[[Any, Any], Any] | None = None


def tank() -> Service:
    """The cheapest cylinder, for the prices of its ends and its side, and a volume."""
    return Service(
        cost=lambda x, p: 2 * np.pi * (p[0] * x[0] ** 2 + p[1] * x[0] * x[1]),
        x0=np.ones(2),
        data=np.array([30.0, 20, 12]),
        lower=np.array([0.1, 0.1, 0]),
        upper=np.array([10, 10, INF]),
        a=np.zeros((0, 2)),
        rows=lambda x, p: np.array([np.pi * x[0] ** 2 * x[1] - p[2]]),
    )


def logistic(n: int = 10, cases: int = 200) -> Service:
    """A logistic regression with coefficients that cannot be negative."""
    rng = np.random.default_rng(n)
    features = rng.normal(size=(cases, n))

    def cost(weights: Any, shares: Any) -> Any:
        scores = features @ weights
        return np.sum(np.log(1 + np.exp(scores)) - shares * scores)

    shares = 1 / (1 + np.exp(-features @ rng.normal(0.2, 0.3, n)))
    return Service(cost, np.zeros(n), shares, np.zeros(n), np.full(n, INF), np.zeros((0, n)))


def pendulum(n: int = 25) -> Service:
    """The torques that bring a pendulum to rest, by single shooting in a Python loop."""

    def cost(torques: Any, state: Any) -> Any:
        (angle, spin), total = state, 0.0
        for torque in torques:
            spin = spin + 0.1 * (torque - 9.8 * np.sin(angle))
            angle = angle + 0.1 * spin
            total = total + angle**2 + 0.1 * spin**2 + 0.1 * torque**2
        return total

    limit = np.full(n, 1.5)
    return Service(cost, np.zeros(n), np.array([1, 0.5]), -limit, limit, np.zeros((0, n)))


def cable(n: int = 15) -> Service:
    """A chain of n links of length one, hung between the origin and a point."""

    def ends(angles: Any, point: Any) -> Any:
        return np.array([np.sum(np.cos(angles)) - point[0], np.sum(np.sin(angles)) - point[1]])

    limit = np.append(np.full(n, 1.5), [0, 0])
    return Service(
        cost=lambda angles, _: np.sum(np.cumsum(np.sin(angles)) - np.sin(angles) / 2),
        x0=np.linspace(-0.8, 1, n),
        data=np.array([0.8, 0.1]) * n,
        lower=-limit,
        upper=limit,
        a=np.zeros((0, n)),
        rows=ends,
    )


def frontier(n: int = 40) -> Service:
    """The highest return, less a cost of trading, under a limit on the variance."""
    rng = np.random.default_rng(n)
    loadings = rng.normal(0, 0.1, (n, 4))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.1, n))
    return Service(
        cost=lambda w, mean: 0.1 * np.sum((w - 1 / n) ** 2) - mean @ w,
        x0=np.full(n, 1 / n),
        data=rng.uniform(0.02, 0.12, n),
        lower=np.append(np.zeros(n), [1, -INF]),
        upper=np.append(np.full(n, 0.25), [1, 0.004]),
        a=np.ones((1, n)),
        rows=lambda w, _: np.array([w @ covariance @ w]),
    )


SERVICES = {
    "tank-2": tank,
    "logistic-10": logistic,
    "cable-15": cable,
    "pendulum-25": pendulum,
    "frontier-40": frontier,
}
