"""The rules for `scipy.special` and `scipy.stats.norm`. They go by name, and need no SciPy."""

from math import log, pi, sqrt
from typing import Any

import numpy as np

from .symbols import FUNCTIONS, UFUNCS, Rule, apply, lift
from .ufuncs import where


def _betaln(a: Any, b: Any) -> Any:
    return apply("gammaln", a) + apply("gammaln", b) - apply("gammaln", a + b)


def _rel_entr(x: Any, y: Any) -> Any:
    return apply("xlogy", x, x) - apply("xlogy", x, y)


def _exprel(x: Any) -> Any:
    # The quotient loses its derivatives to rounding near zero.
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return where(abs(x) < 0.005, series, np.expm1(x) / x)


def _boxcox(logarithm: Any, power: Any) -> Any:
    return logarithm * _exprel(power * logarithm)


def _shifted(a: Any, axis: Any) -> tuple[Any, Any]:
    """Less a whole number near the largest, which has no slope and so adds no kink."""
    shift = np.floor(np.max(lift(a), axis, keepdims=True))
    return lift(a) - shift, shift


def _logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    a, shift = _shifted(a, axis)
    found = np.log(np.sum((1.0 if b is None else b) * np.exp(a), axis, keepdims=True)) + shift
    return found if keepdims else np.squeeze(found, axis)


def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(_shifted(x, axis)[0])
    return weights / np.sum(weights, axis, keepdims=True)


def _on_symbols(rule: Rule) -> Rule:
    return lambda *operands: rule(*map(lift, operands))


_RULES: dict[str, Rule] = {
    "ndtr": lambda x: 0.5 * apply("erfc", x / -sqrt(2)),
    "log_ndtr": lambda x: apply("logndtr", x),
    "erfinv": lambda x: apply("ndtri", (1 + x) / 2) / sqrt(2),
    "erfcinv": lambda x: apply("ndtri", x / 2) / -sqrt(2),
    "logit": lambda x: np.log(x / (1 - x)),
    "log_expit": lambda x: -np.logaddexp(0.0, -x),
    "loggamma": lambda x: apply("gammaln", x),
    "rgamma": lambda x: 1 / apply("gamma", x),
    "betaln": _betaln,
    "beta": lambda a, b: np.exp(_betaln(a, b)),
    "binom": lambda n, k: np.exp(-_betaln(n - k + 1, k + 1)) / (n + 1),
    "xlog1py": lambda x, y: where(y > -1, x * np.log1p(y), apply("xlogy", x, 1 + y)),
    "entr": lambda x: -apply("xlogy", x, x),
    "rel_entr": _rel_entr,
    "kl_div": lambda x, y: _rel_entr(x, y) - x + y,
    "huber": lambda delta, r: where(abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2)),
    "pseudo_huber": lambda delta, r: r * r / (1 + np.sqrt(1 + (r / delta) ** 2)),
    "exprel": _exprel,
    "exp10": lambda x: 10.0**x,
    "boxcox": lambda x, power: _boxcox(np.log(x), power),
    "boxcox1p": lambda x, power: _boxcox(np.log1p(x), power),
}
UFUNCS |= {name: _on_symbols(rule) for name, rule in _RULES.items()}
FUNCTIONS |= {
    "scipy.special.logsumexp": _logsumexp,
    "scipy.special.softmax": _softmax,
    "scipy.special.log_softmax": lambda x, axis=None: x - _logsumexp(x, axis, keepdims=True),
    "scipy.special.softplus": lambda x: apply("logaddexp", x, 0.0),
}


def _standardised(rule: Rule) -> Rule:
    return lambda x, loc=0.0, scale=1.0: rule((lift(x) - loc) / scale, lift(scale))


_NORMAL: dict[str, Rule] = {
    "pdf": lambda z, scale: np.exp(-z * z / 2) / (sqrt(2 * pi) * scale),
    "logpdf": lambda z, scale: -z * z / 2 - np.log(scale) - log(2 * pi) / 2,
    "cdf": lambda z, _: UFUNCS["ndtr"](z),
    "sf": lambda z, _: UFUNCS["ndtr"](-z),
    "logcdf": lambda z, _: apply("logndtr", z),
    "logsf": lambda z, _: apply("logndtr", -z),
}
FUNCTIONS |= {f"norm.{name}": _standardised(rule) for name, rule in _NORMAL.items()}
FUNCTIONS["norm.ppf"] = lambda q, loc=0.0, scale=1.0: loc + scale * apply("ndtri", q)
