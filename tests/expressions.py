"""Seeded random expressions, which NumPy and CasADi can both evaluate."""

import numpy as np

N = 5
X = np.linspace(0.2, 0.9, N)
# Each is analytic, and keeps an operand of order one so.
UNARY = [
    lambda m, a: m.sin(a),
    lambda m, a: m.cos(2 * a),
    lambda m, a: m.tanh(a),
    lambda m, a: m.arctan(a),
    lambda m, a: m.exp(-a * a),
    lambda m, a: m.log(1.5 + m.sin(a)),
    lambda m, a: m.sqrt(1 + a**2),
    lambda m, a: m.arcsin(m.cos(a) / 2),
    lambda m, a: m.tan(m.sin(a)),
    lambda m, a: m.sinh(m.cos(a)) ** 3,
]
BINARY = [
    lambda m, a, b: a + b / 3,
    lambda m, a, b: a - b,
    lambda m, a, b: a * m.sin(b),
    lambda m, a, b: a / (1 + b * b),
    lambda m, a, b: (2 + m.cos(a)) ** m.sin(b),
]


def expression(seed, module):
    """A function of N variables that gives a list of four values, with much shared among them."""

    def fun(x):
        rng, pool = np.random.default_rng(seed), [x[j] for j in range(N)]
        for _ in range(30):
            a, b = (pool[k] for k in rng.integers(len(pool), size=2))
            k = rng.integers(len(UNARY) + 3 * len(BINARY))
            is_unary = k < len(UNARY)
            pool.append(UNARY[k](module, a) if is_unary else BINARY[k % len(BINARY)](module, a, b))
        return pool[-4:]

    return fun
