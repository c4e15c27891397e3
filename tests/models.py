"""Problems with known answers, and ways to drive them, that several test files use."""

import numpy as np
import revsqp
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Response

INF = np.inf
# The example of the E04UFF manual, and its published solution.
X0 = [1.0, 5.0, 5.0, 1.0]
X_STAR = [1.0, 4.74300, 3.82115, 1.37941]
F_STAR = 17.0140173
BOUNDS = Bounds(1, 5)
LINEAR = LinearConstraint([[1, 1, 1, 1]], -INF, 20)
ROW_BOUNDS = Bounds([-INF, 25], [40, INF])


def objective(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def gradient(x):
    a, b, c, d = x
    return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])


def rows(x):
    a, b, c, d = x
    return np.array([a * a + b * b + c * c + d * d, a * b * c * d])


def jacobian(x):
    a, b, c, d = x
    return np.array([2 * x, [b * c * d, a * c * d, a * b * d, a * b * c]])


def arguments(c=rows, c_jac=jacobian, **changes):
    nonlinear = NonlinearConstraint(c, ROW_BOUNDS.lb, ROW_BOUNDS.ub, jac=c_jac)
    given = {"fun": objective, "x0": X0, "jac": gradient, "bounds": BOUNDS}
    return given | {"constraints": [LINEAR, nonlinear]} | changes


def solve(options=None, **changes):
    return revsqp.minimize(**arguments(**changes), options=options)


def solver(options=None, x0=X0, **more):
    return revsqp.Solver(x0, BOUNDS, LINEAR, ROW_BOUNDS, options, **more)


def answer(request, level=3):
    """What was asked and no more, with the derivatives that `level` promises."""
    x = request.x
    return Response(
        f=objective(x) if request.need_f else None,
        grad=gradient(x) if request.need_grad and level & 1 else None,
        c=rows(x) if request.need_c else None,
        jac=jacobian(x) if request.need_jac and level & 2 else None,
    )


def finish(solver, respond=answer):
    """Runs a solver to its end, and returns the requests that it made."""
    requests = []
    request = solver.request or solver.step()
    while request is not None:
        requests.append(request)
        request = solver.step(respond(request))
    return requests


def assert_identical(a, b):
    for name in a.keys() - {"history", "error"}:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def complex_step(fun):
    """Derivatives that are exact to rounding, for an analytic function."""

    def derivative(x):
        return np.transpose([np.imag(fun(x + 1e-30j * e)) for e in np.eye(len(x))]) / 1e-30

    return derivative


def recorded(fun, points):
    def call(x, *args):
        points.append(x.copy())
        return fun(x, *args)

    return call


def horizon(decay, weight, target):
    """States and then controls, with `s[k] = decay s[k-1] + weight u[k]` and a first push of one.

    Returns those rows, their sides, and the point on them that is nearest to `target`.
    """
    eye = np.eye(len(target) // 2)
    rows = np.c_[eye - decay * np.eye(len(eye), k=-1), -weight * eye]
    return rows, eye[0], target + np.linalg.pinv(rows) @ (eye[0] - rows @ target)


def dense(n, seed=0):
    """The arguments of a convex problem with many active nonlinear rows."""
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(n // 2, n)) / np.sqrt(n), rng.normal(size=n)
    constraint = NonlinearConstraint(
        lambda x: matrix @ x + x @ x / n, -INF, np.full(n // 2, 0.3), lambda x: matrix + 2 * x / n
    )
    return {
        "fun": lambda x: np.cosh(x - target).sum(),
        "jac": lambda x: np.sinh(x - target),
        "x0": np.zeros(n),
        "bounds": Bounds(-1, 1),
        "constraints": constraint,
    }
