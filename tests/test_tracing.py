"""NumPy as people write it. Each function is its own oracle, for values and by differences."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy import array, zeros
from pytest import approx
from revsqp import Bounds, CompileError, Problem
from scipy import integrate, optimize, sparse, special, stats
from scipy.special import logsumexp

RNG = np.random.default_rng(0)
M, T, GRID = RNG.normal(size=(6, 6)), RNG.normal(size=(2, 3, 6)), np.linspace(0, 2, 6)
X0, X = np.linspace(0.4, 0.9, 6), np.array([0.83, 0.31, 0.57, 0.94, 0.22, 0.68])
BAND, OLD_BAND = sparse.csr_array(np.triu(M)), sparse.csr_matrix(np.triu(M))
SERIES = pd.Series(GRID)


def compiled(fun):
    return Problem(
        lambda x: np.ravel(fun(x)), X0, bounds=Bounds(0.05, 0.99), residuals=True
    ).compile()


def check(fun):
    model = compiled(fun)._prepared.compiled.model
    assert model.values(X)[1:] == approx(np.ravel(fun(X.copy())), rel=1e-11, abs=1e-13)
    steps = 1e-6 * np.eye(6)
    slopes = np.array([np.ravel(fun(X + h)) - np.ravel(fun(X - h)) for h in steps]).T / 2e-6
    assert model.jacobian(X).reshape(-1, 6)[1:] == approx(slopes, rel=1e-6, abs=1e-7)


def assignments(x):
    out = np.zeros((2, 6))
    row = out[1]
    row[::2] = x[:3]
    row *= x
    out[0, [1, 4]] += x[0] * x[1:3]
    out[0, -1] = 2
    out[out > 0.6] = 0.6
    x[0] = x[1]
    return out + x


def constants_stay_numbers(x):
    counts = np.ones(3) * 2
    counts[1] = 3
    matrix = np.eye(2)
    matrix[0, 1] = 0.5
    first = x[: int(counts[1])] if counts.sum() > 5 else x
    return np.r_[first * math.exp(counts[0]), scipy.linalg.expm(matrix) @ x[:2], x[:3][counts > 2]]


def pendulum(state, u):
    angle, rate = state
    return array([rate, u - np.sin(angle)])


def runge_kutta(x):
    path = np.empty((7, 2))
    path[0] = 1.0, 0.0
    for k, u in enumerate(x):
        first = pendulum(path[k], u)
        path[k + 1] = path[k] + 0.1 * pendulum(path[k] + 0.05 * first, u)
    return path


def accumulating(x):
    total = np.linspace(0, 1, 6)
    total += x
    flows = np.zeros(3)
    np.add.at(flows, [0, 1, 0, 2, 2, 1], total)
    return flows


def importing(x):
    import numpy

    out = numpy.full(2, 3.0)
    out[0] = x[0]
    return out


@dataclass(frozen=True)
class Plant:
    gain: float

    def rates(self, x):
        out = zeros(2)
        out[0], out[1] = x[1], self.gain * self.half(x[0])
        return out

    @staticmethod
    def half(v):
        return np.exp(np.array([v / 2, 1.0])).sum()

    def __call__(self, x):
        return self.rates(self.rates(x))


def spd(x):
    return np.outer(x[:3], x[:3]) + np.diag(x[3:])


IDIOMS = [
    assignments,
    constants_stay_numbers,
    runge_kutta,
    accumulating,
    importing,
    Plant(2.0),
    Plant(3.0).rates,
    lambda x: partial(pendulum, u=x[0])(x[1:3]),
    lambda x: x[[0, 0, -1]] * x[GRID > 1][::-1] + x[..., None].T[0, :3],
    lambda x: [sum(x), sum(v**2 for v in x), math.prod(x), len(x) * x.size * x[0], x[0].item()],
    lambda x: np.exp([x[0], 1, x[1] * 2]) + np.maximum(np.array([x[0], 0.5, 0.1]), 0.4),
    lambda x: np.asarray(x, dtype=float) @ np.array(x.tolist()) + np.atleast_2d(x).astype(float),
    lambda x: np.concatenate(
        [x, [1, x[0]], np.hstack((x[1], 2)), np.append(x, 1), np.insert(x, 1, x[0])]
    ),
    lambda x: np.vstack([x, GRID]).T @ np.column_stack((x, x**2)).T + np.stack([x] * 6, axis=1),
    lambda x: np.c_[x, GRID] * np.r_[x[0], 1] + np.block([[x[:, None], np.ones((6, 1))]]),
    lambda x: (
        np.roll(x, 2) * np.flip(x) + np.tile(x[:2], 3) - np.repeat(x[:3], 2) + np.pad(x[:4], 1)
    ),
    lambda x: np.split(x, [2])[1] + np.delete(x, [0, 1]) + np.take(x, [5, 4, 3, 2]),
    lambda x: np.triu(x.reshape(2, 3, order="F")).flatten() + np.diag(np.diag(x, 1), 1),
    lambda x: np.add(*np.meshgrid(x, GRID)) + np.subtract.outer(x, x) + np.outer(x, GRID),
    lambda x: (T * x).sum(axis=(0, 2)) + (T * x).mean(-1).prod(0) + (T * x).max(axis=2).min(axis=0),
    lambda x: [
        x.var(ddof=1),
        np.std(x),
        np.ptp(x),
        np.average(x, weights=x),
        np.mean([x[0], x[1]]),
    ],
    lambda x: (
        np.cumsum(T * x, axis=1) + np.cumprod(x) + np.maximum.accumulate(x) - x.sum(keepdims=True)
    ),
    lambda x: np.sum(x, where=x > 0.5) + np.divide(1, x - 0.5, out=np.zeros(6), where=x > 0.5),
    lambda x: (
        np.diff(x, 2).sum()
        + np.diff(x, prepend=0)
        + np.gradient(x, GRID)
        + np.gradient(x**2, 0.1, edge_order=2)
    ),
    lambda x: [np.trapezoid(x, GRID), np.trapezoid(x, x), integrate.trapezoid(x, dx=0.1)],
    lambda x: np.r_[
        np.convolve(x, x[:3]), np.convolve(x, [1, 2], "same"), np.convolve(x[:2], x, "valid")
    ],
    lambda x: (
        np.polyval(x, GRID) + np.polynomial.polynomial.polyval(GRID, x) + np.kron(x[:2], x[3:])
    ),
    lambda x: np.interp(3 * x - 0.7, GRID, GRID**2) + np.interp(1.1 * GRID - 0.1, GRID, x),
    lambda x: (
        np.where((x > 0.3) & ~(x > 0.9) | (x < 0), np.sqrt(x - 0.3), x)
        + np.clip(x, 0.3, 0.8)
        + x.clip(min=0.5)
    ),
    lambda x: (
        np.select([x < 0.3, x < 0.6], [x, x**2], 1)
        + np.piecewise(x, [x < 0.5], [np.exp, 2.0])
        + (x > 0.5) * x
    ),
    lambda x: (
        abs(x - 0.5)
        + np.sign(x - 0.5)
        + x % 0.25
        + x // 0.25
        + np.round(x, 1)
        + np.heaviside(x - 0.5, 0)
    ),
    lambda x: (
        x**x + 2**x + x**-1 + x**0.5 + x**3 + x**-2.5 + np.cbrt(x) + np.square(x) + np.hypot(x, 1)
    ),
    lambda x: (
        np.log10(x) + np.log2(x) + np.log1p(x) + np.expm1(x) + np.exp2(x) + np.logaddexp(x, 1)
    ),
    lambda x: (
        np.arcsin(x)
        + np.arccos(x / 2)
        + np.arctanh(x)
        + np.arctan2(x, -x[0])
        + np.sinc(x)
        + np.radians(x)
    ),
    lambda x: (
        np.nan_to_num(np.log(x - 0.5))
        + np.nansum(np.sqrt(x - 0.5))
        + np.fmax(np.sqrt(x - 0.5), 0.1)
    ),
    lambda x: (
        np.linspace(x[0], x[1], 6)
        + np.full(6, x[2])
        + np.ones_like(x)
        + np.bincount([0, 5, 5], x[:3])
    ),
    lambda x: M.dot(x) + x.dot(M) + np.dot(2, x) + (T @ x).ravel() + np.inner(M, x) + np.vdot(x, x),
    lambda x: (
        np.tensordot(T * x, T, ([0, 2], [0, 2])) + np.dot(T * x, M)[0, :, :3] + (T * x @ T.mT)[1]
    ),
    lambda x: (
        np.einsum("...j,j", T, x) + np.einsum("ii", spd(x)) + np.einsum("abi,ij,j->ab", T, M, x)
    ),
    lambda x: (
        np.einsum("i,j->ji", x, GRID) + np.einsum("ii->i", x * M) + np.einsum("ij,kj", M * x, M)
    ),
    lambda x: (
        [np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf)] + [scipy.linalg.norm(x)]
    ),
    lambda x: (
        np.linalg.norm(x.reshape(2, 3), axis=0) + np.cross(x[:3], x[3:]) + np.linalg.norm(spd(x), 1)
    ),
    lambda x: np.linalg.solve(M + np.diag(x), x) + np.linalg.solve(M, x) + np.linalg.inv(M * x)[0],
    lambda x: (
        np.linalg.solve([[0, x[0]], [x[1], 1]], [1, x[2]])
        + np.linalg.solve(T[:, :2, :2] * x[0], x[:2, None])[..., 0]
    ),
    lambda x: [
        np.linalg.det(spd(x)),
        np.linalg.det(M + x),
        np.linalg.slogdet(spd(x))[1],
        np.trace(spd(x)),
    ],
    lambda x: np.linalg.cholesky(spd(x)) + np.linalg.matrix_power(spd(x), 3) + spd(x).trace(),
    lambda x: BAND @ x + x @ BAND + OLD_BAND * x + BAND.T.dot(x),
    lambda x: np.sum(SERIES * x[0]) + x * SERIES + np.apply_along_axis(np.prod, 1, x * M),
    lambda x: (
        special.erf(x)
        + special.erfc(x)
        + special.erfcx(30 * x)
        + special.erfinv(x)
        + special.expit(x)
    ),
    lambda x: (
        special.gamma(x - 3) + special.gammaln(9 * x) + special.digamma(x - 2) + special.beta(x, 2)
    ),
    lambda x: (
        special.ndtr(x) + special.log_ndtr(-60 * x) / 1e3 + special.ndtri(x**9) + special.logit(x)
    ),
    lambda x: (
        special.xlogy(GRID, x) + special.entr(x) + special.rel_entr(x, 2) + special.xlog1py(x, x)
    ),
    lambda x: (
        special.huber(0.5, x)
        + special.pseudo_huber(0.5, x)
        + special.boxcox(x, x[0])
        + special.j0(x)
        + special.j1(x)
    ),
    lambda x: (
        logsumexp(900 * x) / 900
        + special.softmax(M * x, axis=1)
        + special.log_softmax(x)
        + special.log_expit(x)
    ),
    lambda x: (
        stats.norm.logpdf(GRID, x[0], x[1])
        + stats.norm.cdf(x, scale=2)
        + stats.norm.pdf(x)
        + stats.norm.ppf(x)
    ),
]


@pytest.mark.parametrize("fun", IDIOMS, ids=range(len(IDIOMS)))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_idiom(fun):
    check(fun)


def swallowing(x):
    try:
        return math.sqrt(x[0])
    except TypeError:
        return x[0]


SHARED = np.zeros(6)


def filling_a_global(x):
    SHARED[0] = x[0]
    return SHARED


@pytest.mark.parametrize(
    ("fun", "offset", "advice"),
    [
        (lambda x: x[0] if x[0] > 0.5 else 0.5, 0, "np.where"),
        (lambda x: max(x[0], x[1]), 0, "np.maximum"),
        (lambda x: float(x[0]), 0, r"float\(\)"),
        (lambda x: math.exp(x[0]), 0, "np.exp"),
        (lambda x: x[x > 0.01], 0, "mask"),
        (lambda x: GRID[int(x[0])], 0, "np.interp"),
        (lambda x: np.sort(x), 0, "np.max"),
        (lambda x: np.fft.fft(x).real, 0, "fft"),
        (lambda x: np.linalg.eigvalsh(spd(x)), 0, "eigvalsh"),
        (lambda x: special.iv(2, x), 0, "iv"),
        (lambda x: abs(x + 1j), 0, "complex"),
        (lambda x: optimize.brentq(lambda y: y - x[0], 0, 1), 0, "branch"),
        (lambda x: x + RNG.normal(0, 1e-6), 0, "noise"),
        (lambda x: x * (1 + isinstance(x, np.ndarray)), 0, "its trace gives"),
        (swallowing, 2, "np.exp"),
        (filling_a_global, 1, "made in the function"),
    ],
)
def test_a_refusal_gives_the_line_and_what_to_write(fun, offset, advice):
    line = fun.__code__.co_firstlineno + offset
    with pytest.raises(CompileError, match=rf"test_tracing\.py, line {line}: .*{advice}"):
        Problem(fun, X0, bounds=Bounds(0.05, 0.99), residuals=True).compile()


def test_an_error_of_the_function_itself_comes_out_as_it_is():
    with pytest.raises(IndexError):
        Problem(lambda x: x[9], X0).compile()


def test_a_model_that_is_too_large_is_refused_at_once():
    def fun(x):
        return x.sum() if isinstance(x, np.ndarray) else (x[:, None, None] * x[:, None] * x).sum()

    with pytest.raises(CompileError, match="more than 50,000,000 operations"):
        Problem(fun, np.ones(1000)).compile()


def test_no_symbol_is_left_behind():
    class Model:
        def cost(self, x):
            nonlocal seen
            self.last = seen = x
            return x @ x

    model, seen = Model(), None
    Problem(model.cost, X0).compile()
    assert type(model.last) is type(seen) is np.ndarray


class Prices(NamedTuple):
    gas: float
    hours: int


def test_floats_inside_containers_stay_inputs():
    def fun(x, prices, table, name):
        return prices.hours * (x[0] - prices.gas) ** 2 + (x[1] - sum(table[name])) ** 2

    fast = Problem(fun, [0, 0], (Prices(1.0, 3), {"a": [1.0, 2.0]}, "a")).compile()
    assert fast.solve(args=(Prices(5, 3), {"a": np.array([3, 4])}, "a")).x == approx([5, 7])
    with pytest.raises(ValueError, match=r"args\[0\]\[1\] was fixed"):
        fast.solve(args=(Prices(5, 4), {"a": [3, 4]}, "a"))
