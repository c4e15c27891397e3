"""Small problems with published minima: Hock and Schittkowski (1981), Moré and others (1981).

The quartics and the far pair are sums of powers, whose least value is zero.
"""

import numpy as np
from models import INF, complex_step, rosenbrock

from benches.model import Model


def problem(f, x0, least, eq=(), ge=(), lower=-INF):
    """The model and its least value. `eq` and `ge` hold functions that are to be 0, or above."""
    n = len(x0)

    def c(x):
        return np.array([row(*x) for row in (*eq, *ge)])

    model = Model(
        x0=np.array(x0, float),
        f=lambda x: f(*x),
        grad=complex_step(lambda x: f(*x)),
        a=np.zeros((0, n)),
        c=c,
        jac=lambda x: complex_step(c)(x).reshape(-1, n),
        lower=np.r_[np.full(n, lower), np.zeros(len(eq) + len(ge))],
        upper=np.r_[np.full(n, INF), np.zeros(len(eq)), np.full(len(ge), INF)],
    )
    return model, least


PROBLEMS = {
    "brown": problem(lambda a, b: (a - 1e6) ** 2 + (b - 2e-6) ** 2 + (a * b - 2) ** 2, [1, 1], 0),
    "quartics": problem(lambda *x: sum((v - k) ** 4 for k, v in enumerate(x)), [40] * 4, 0),
    "far-pair": problem(
        lambda a, b, c, d: rosenbrock(np.array([a, b])) + c * c + d * d, [-1.2, 1, 1e10, 1e10], 0
    ),
    "hs26": problem(
        lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
        [-2.6, 2, 2],
        0,
        eq=[lambda a, b, c: (1 + b * b) * a + c**4 - 3],
    ),
    "hs39": problem(
        lambda a, b, c, d: -a,
        [2] * 4,
        -1,
        eq=[lambda a, b, c, d: b - a**3 - c * c, lambda a, b, c, d: a * a - b - d * d],
    ),
    "hs93": problem(
        lambda a, b, c, d, e, f: (
            a * d * (a + b + c) * (0.0204 + 0.0607 * e * e)
            + b * c * (a + 1.57 * b + d) * (0.0187 + 0.0437 * f * f)
        ),
        [5.54, 4.4, 12.02, 11.82, 0.702, 0.852],
        135.075961,
        ge=[
            lambda *x: 1e-3 * np.prod(x) - 2.07,
            lambda a, b, c, d, e, f: (
                1
                - 6.2e-4 * a * d * e * e * (a + b + c)
                - 5.8e-4 * b * c * f * f * (a + 1.57 * b + d)
            ),
        ],
        lower=0,
    ),
}
