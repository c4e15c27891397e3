"""Runs whose answers NAG, Dakota, or Hock and Schittkowski have published."""

import models
import numpy as np
import pytest
from models import INF, complex_step
from numpy import cos, exp, log, pi, sin, sqrt
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Status, minimize


def test_the_manuals_example_is_the_same_through_step_and_minimize():
    solver = models.solver()
    models.finish(solver)
    result = models.solve()
    models.assert_identical(result, solver.result)
    assert result.status is Status.OPTIMAL
    assert result.x == approx(models.X_STAR, abs=5e-6)
    assert result.bound_multipliers == approx([1.088, 0, 0, 0], abs=5e-4)
    assert result.multipliers == approx([0, -0.1615, 0.5523], abs=5e-5)
    assert result.states.tolist() == [1, 0, 0, 0, 0, 2, 1]
    assert result.constraint_values == approx([10.9436, 40, 25], abs=5e-5)
    explained = result.multipliers @ result.constraint_jacobian + result.bound_multipliers
    assert result.jac == approx(explained, abs=1e-5)


def test_an_unscaled_hessian_gives_the_published_columns():
    history = models.solve({"scale_hessian": False, "history": True}).history
    assert [f"{it.step:.1E} {it.norm_gz:.1E} {it.violation:.1E}" for it in history] == [
        "0.0E+00 7.1E-01 1.2E+01",
        "1.0E+00 4.6E-02 1.9E+00",
        "1.0E+00 2.1E-02 8.8E-02",
        "1.0E+00 3.1E-04 5.4E-04",
        "1.0E+00 7.0E-06 9.9E-08",
        "1.0E+00 1.1E-08 4.6E-11",
    ]


@pytest.mark.parametrize("derive", [complex_step, lambda _: None])
def test_hexagon(derive):
    def area(x):
        _, x1, x2, x3, x4, x5, x6, x7, x8, x9 = 0, *x
        return -x2 * x6 + x1 * x7 - x3 * x7 - x5 * x8 + x4 * x9 + x3 * x8

    def distances(x):
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        a = [x1, x2 - x1, x3 - x1, x1 - x4, x1 - x5, x2, x3 - x2, x4 - x2, x2 - x5, x4 - x3]
        b = [x6, x7 - x6, x6, x6 - x8, x6 - x9, x7, x7, x8 - x7, x7 - x9, x8]
        return np.square([*a, x5 - x3, x4, x4 - x5, x5]) + np.square([*b, x9, x8, x9 - x8, x9])

    e = np.eye(9)
    result = minimize(
        area,
        [0.1, 0.125, 0.666666, 0.142857, 0.111111, 0.2, 0.25, -0.2, -0.25],
        jac=derive(area),
        bounds=Bounds([0, -INF, -1, -INF, 0, 0, 0, -INF, -INF], [INF, INF, 1, *[INF] * 4, 0, 0]),
        constraints=[
            LinearConstraint([e[1] - e[0], e[2] - e[1], e[2] - e[3], e[3] - e[4]], 0),
            NonlinearConstraint(distances, -INF, 1, derive(distances)),
        ],
    )
    assert result.success
    assert result.fun == approx(-1.34996, abs=5e-6)


def test_container():
    result = minimize(
        lambda x: 0.644 * pi * x[1] ** 2 + 1.04 * pi * x[1] * x[0],
        [4.5, 4.5],
        bounds=Bounds(0),
        constraints=NonlinearConstraint(lambda x: pi * x[1] ** 2 * x[0] / 4, 63.525, 63.525),
    )
    assert result.success
    assert result.fun == approx(98.432498, abs=1e-6)
    assert result.x == approx([4.98739, 4.02708], abs=1e-4)


def hs(start, optimum, f, eq=None, ge=None, lb=-INF, ub=INF):
    """`eq` = 0 and `ge` >= 0. The functions take the variables one by one."""
    return start, optimum, f, eq, ge, Bounds(lb, ub)


def banana(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


# Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).
# fmt: off
HOCK_SCHITTKOWSKI = {
    1: hs([-2, 1], 0, banana, lb=[-INF, -1.5]),
    3: hs([10, 1], 0, lambda a, b: b + 1e-5 * (b - a) ** 2, lb=[-INF, 0]),
    4: hs([1.125, 0.125], 8 / 3, lambda a, b: (a + 1) ** 3 / 3 + b, lb=[1, 0]),
    5: hs([0, 0], -sqrt(3) / 2 - pi / 3,
          lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, lb=[-1.5, -3], ub=[4, 3]),
    6: hs([-1.2, 1], 0, lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2)]),
    7: hs([2, 2], -sqrt(3), lambda a, b: log(1 + a**2) - b,
          lambda a, b: [(1 + a**2) ** 2 + b**2 - 4]),
    8: hs([2, 1], -1, lambda a, b: -1, lambda a, b: [a**2 + b**2 - 25, a * b - 9]),
    9: hs([0, 0], -0.5, lambda a, b: sin(pi * a / 12) * cos(pi * b / 16),
          lambda a, b: [4 * a - 3 * b]),
    10: hs([-10, 10], -1, lambda a, b: a - b, ge=lambda a, b: [-3 * a**2 + 2 * a * b - b**2 + 1]),
    11: hs([4.9, 0.1], -8.498464223, lambda a, b: (a - 5) ** 2 + b**2 - 25,
           ge=lambda a, b: [b - a**2]),
    12: hs([0, 0], -30, lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b,
           ge=lambda a, b: [25 - 4 * a**2 - b**2]),
    14: hs([2, 2], 9 - 2.875 * sqrt(7), lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
           lambda a, b: [a - 2 * b + 1], lambda a, b: [1 - a**2 / 4 - b**2]),
    15: hs([-2, 1], 306.5, banana, ge=lambda a, b: [a * b - 1, a + b**2], ub=[0.5, INF]),
    17: hs([-2, 1], 1, banana, ge=lambda a, b: [b**2 - a, a**2 - b], lb=[-0.5, -INF], ub=[0.5, 1]),
    18: hs([2, 2], 5, lambda a, b: 0.01 * a**2 + b**2,
           ge=lambda a, b: [a * b - 25, a**2 + b**2 - 25], lb=[2, 0], ub=50),
    19: hs([20.1, 5.84], -6961.81381, lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
           ge=lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2],
           lb=[13, 0], ub=100),
    21: hs([-1, -1], -99.96, lambda a, b: 0.01 * a**2 + b**2 - 100,
           ge=lambda a, b: [10 * a - b - 10], lb=[2, -50], ub=50),
    22: hs([2, 2], 1, lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
           ge=lambda a, b: [2 - a - b, b - a**2]),
    23: hs([3, 1], 2, lambda a, b: a**2 + b**2, lb=-50, ub=50,
           ge=lambda a, b: [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]),
    24: hs([1, 0.5], -1, lambda a, b: ((a - 3) ** 2 - 9) * b**3 / (27 * sqrt(3)), lb=0,
           ge=lambda a, b: [a / sqrt(3) - b, a + sqrt(3) * b, 6 - a - sqrt(3) * b]),
    26: hs([-2.6, 2, 2], 0, lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
           lambda a, b, c: [(1 + b**2) * a + c**4 - 3]),
    27: hs([2, 2, 2], 0.04, lambda a, b, c: 0.01 * (a - 1) ** 2 + (b - a**2) ** 2,
           lambda a, b, c: [a + c**2 + 1]),
    28: hs([-4, 1, 1], 0, lambda a, b, c: (a + b) ** 2 + (b + c) ** 2,
           lambda a, b, c: [a + 2 * b + 3 * c - 1]),
    29: hs([1, 1, 1], -16 * sqrt(2), lambda a, b, c: -a * b * c,
           ge=lambda a, b, c: [48 - a**2 - 2 * b**2 - 4 * c**2]),
    30: hs([1, 1, 1], 1, lambda a, b, c: a**2 + b**2 + c**2,
           ge=lambda a, b, c: [a**2 + b**2 - 1], lb=[1, -10, -10], ub=10),
    31: hs([1, 1, 1], 6, lambda a, b, c: 9 * a**2 + b**2 + 9 * c**2,
           ge=lambda a, b, c: [a * b - 1], lb=[-10, 1, -10], ub=[10, 10, 1]),
    32: hs([0.1, 0.7, 0.2], 1, lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2,
           lambda a, b, c: [1 - a - b - c], lambda a, b, c: [6 * b + 4 * c - a**3 - 3], lb=0),
    34: hs([0, 1.05, 2.9], -log(log(10)), lambda a, b, c: -a,
           ge=lambda a, b, c: [b - exp(a), c - exp(b)], lb=0, ub=[100, 100, 10]),
    36: hs([10, 10, 10], -3300, lambda a, b, c: -a * b * c,
           ge=lambda a, b, c: [72 - a - 2 * b - 2 * c], lb=0, ub=[20, 11, 42]),
    39: hs([2, 2, 2, 2], -1, lambda a, b, c, d: -a,
           lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2]),
    40: hs([0.8] * 4, -0.25, lambda a, b, c, d: -a * b * c * d,
           lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]),
    42: hs([1] * 4, 28 - 10 * sqrt(2),
           lambda a, b, c, d: (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2,
           lambda a, b, c, d: [a - 2, c**2 + d**2 - 2]),
    45: hs([2] * 5, 1, lambda a, b, c, d, e: 2 - a * b * c * d * e / 120, lb=0, ub=[1, 2, 3, 4, 5]),
    63: hs([2, 2, 2], 961.7151721, lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c,
           lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25], lb=0),
    64: hs([1, 1, 1], 6299.842428,
           lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
           ge=lambda a, b, c: [1 - 4 / a - 32 / b - 120 / c], lb=1e-5),
}
# fmt: on


@pytest.mark.parametrize("derive", [complex_step, lambda _: None], ids=["exact", "differences"])
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number, derive):
    start, optimum, f, eq, ge, bounds = HOCK_SCHITTKOWSKI[number]

    def on_vector(fun):
        return lambda x: np.array(fun(*x))

    constraints = [
        NonlinearConstraint(on_vector(fun), 0, ub, derive(on_vector(fun)))
        for fun, ub in ((eq, 0), (ge, INF))
        if fun
    ]
    f = on_vector(f)
    result = minimize(f, start, (), derive(f), bounds, constraints, options="Iters 200")
    assert result.success
    assert result.fun == approx(optimum, rel=1e-7, abs=1e-7)
