"""Curves on the axes that instruments give, such as dates, gigahertz and joules.

Each is fitted with no options from a start a fifth out, and judged by the same fit on a plain axis.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import revsqp
from scipy import optimize

from .model import Array
from .timing import Table

POINTS, NOISE = 50, 0.02
# A parameter's powers of the axis's unit and of the data's, and whether it is a place.
HEIGHT, PLACE, LENGTH, RATE, NUMBER = (0, 1, 0), (1, 0, 1), (1, 0, 0), (-1, 0, 0), (0, 0, 0)
PULSE = (HEIGHT, PLACE, LENGTH, HEIGHT)


def _bell(t: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


SHAPES = (
    (lambda t, p: p[0] * _bell(t, p[1], p[2]) + p[3], (2, 0.2, 0.9, 0.5), PULSE),
    (lambda t, p: p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3], (-1, 0, 0.7, 1.5), PULSE),
    (lambda t, p: p[0] / (1 + np.exp((p[1] - t) / p[2])) + p[3], (2, -0.3, 0.5, 1), PULSE),
    (lambda t, p: p[0] * np.cos((t - p[1]) / p[2]) + p[3], (1, 0.4, 1.3, -0.6), PULSE),
    (
        lambda t, p: p[0] * _bell(t, p[1], p[2]) + p[3] * _bell(t, p[4], p[2]),
        (1, -1.4, 0.7, 0.8, 1.2),
        (*PULSE, PLACE),
    ),
    (lambda t, p: p[0] * np.exp(-p[1] * t) + p[2], (2, 0.5, 0.4), (HEIGHT, RATE, HEIGHT)),
    (lambda t, p: p[0] / (1 + (p[1] / t) ** p[2]), (1.5, 2.5, 2), (HEIGHT, LENGTH, NUMBER)),
    (lambda t, p: p[0] * np.log(1 + t / p[1]), (1, 0.8), (HEIGHT, LENGTH)),
)


class Curve(NamedTuple):
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    start: Array
    cost: float
    errors: Array


def draw(shape: int, rng: np.random.Generator) -> Curve:
    """The axis has a unit of 1e-22 to 1e10 and an origin up to 1e8 away; the data, 1e-18 to 1e9."""
    model, truth, kinds = SHAPES[shape]
    of_axis, of_data, is_place = np.array(kinds).T
    unit, height = 10 ** rng.uniform([-22, -18], [10, 9])
    origin = unit * 10 ** rng.uniform(0, 8) * (is_place.any() and rng.random() < 0.7)
    t = origin + unit * np.linspace(*(-4, 4) if is_place.any() else (0.2, 9), POINTS)
    plain_t, units = (t - origin) / unit, unit**of_axis * height**of_data
    y = model(plain_t, truth) + rng.normal(0, NOISE, POINTS)
    plain = optimize.least_squares(lambda q: model(plain_t, q) - y, truth, "cs", ftol=1e-14)
    variances = np.linalg.inv(plain.jac.T @ plain.jac).diagonal() * 2 * plain.cost
    start = truth + rng.uniform(-0.2, 0.2, len(truth)) * np.where(is_place, 1, truth)
    steps = 1e-20 * units
    return Curve(
        lambda p: model(t, p) - height * y,
        lambda p: np.array([model(t, p + 1j * step).imag for step in np.diag(steps)]).T / steps,
        origin * is_place + units * start,
        plain.cost * height**2,
        units * np.sqrt(variances / (POINTS - len(truth))),
    )


def _as_fit(curve: Curve, is_exact: bool) -> tuple[Array | None, Array | None]:
    jac = curve.jacobian if is_exact else None
    result = revsqp.least_squares(curve.residuals, curve.start, jac=jac)
    return (result.x if result.success else None), result.standard_errors


def _as_sum(curve: Curve, is_exact: bool) -> tuple[Array | None, Array | None]:
    jac = (lambda p: curve.residuals(p) @ curve.jacobian(p)) if is_exact else None
    result = revsqp.minimize(lambda p: np.sum(curve.residuals(p) ** 2) / 2, curve.start, jac=jac)
    return (result.x if result.success else None), None


def _by_scipy(curve: Curve, is_exact: bool) -> tuple[Array | None, Array | None]:
    jac = (lambda _, *p: curve.jacobian(np.array(p))) if is_exact else None
    try:
        x, covariance = optimize.curve_fit(
            lambda _, *p: curve.residuals(np.array(p)), 0, np.zeros(POINTS), curve.start, jac=jac
        )
    except RuntimeError:
        return None, None
    return x, np.sqrt(covariance.diagonal())


ROUTES = {"`least_squares`": _as_fit, "`minimize`": _as_sum, "SciPy's `curve_fit`": _by_scipy}


def judge(route: str, curve: Curve, is_exact: bool) -> tuple[str, int]:
    """The verdict, and the points at which the residuals were asked for."""
    points = set()

    def counted(p: Array) -> Array:
        points.add(p.tobytes())
        return curve.residuals(p)

    with warnings.catch_warnings(action="ignore"):
        x, errors = ROUTES[route](curve._replace(residuals=counted), is_exact)
    if x is None:
        return "Failed", len(points)
    if np.sum(curve.residuals(x) ** 2) / 2 > (1 + 1e-4) * curve.cost:
        return "False", len(points)
    has_errors = errors is None or np.allclose(errors, curve.errors, rtol=0.02, atol=0)
    return "Right" if has_errors else "Wrong errors", len(points)


def sample(each: int, seed: int) -> Iterator[Curve]:
    rng = np.random.default_rng(seed)
    return (draw(shape, rng) for shape in range(len(SHAPES)) for _ in range(each))


def curves() -> Table:
    verdicts, drawn = ("Right", "Wrong errors", "False", "Failed"), list(sample(50, seed=0))
    yield "Route", "Derivatives", *verdicts, "Values"
    for is_exact in (False, True):
        for route in ROUTES:
            words, values = zip(*(judge(route, curve, is_exact) for curve in drawn), strict=True)
            counts = (Counter(words)[verdict] for verdict in verdicts)
            yield route, "Yes" if is_exact else "No", *counts, int(np.median(values))
