"""Student's t, which the standard library lacks and for which SciPy would be needed."""

from math import atan, cos, exp, inf, lgamma, log, log1p, pi, sin
from statistics import NormalDist

# From so many degrees of freedom, Fisher's expansion is right to twelve figures.
_MANY = 10_000


def two_sided(level: float, freedom: float) -> float:
    """The t within which this share of the distribution lies. It is the normal's at infinity."""
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    t = -NormalDist().inv_cdf((1 - level) / 2)
    if freedom >= _MANY:
        return t + (t**3 + t) / (4 * freedom) + (5 * t**5 + 16 * t**3 + 3 * t) / (96 * freedom**2)
    if freedom < 1:
        return inf
    # The share within t is concave, so from below Newton's method cannot overshoot.
    for _ in range(100):
        step = (level - _within(t, int(freedom))) / (2 * _density(t, freedom))
        t += step
        if step <= 1e-12 * t:
            break
    return t


def _density(t: float, freedom: float) -> float:
    constant = lgamma((freedom + 1) / 2) - lgamma(freedom / 2) - log(freedom * pi) / 2
    return exp(constant - (freedom + 1) / 2 * log1p(t * t / freedom))


def _within(t: float, freedom: int) -> float:
    """Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    angle, is_odd = atan(t / freedom**0.5), freedom % 2
    total, term = 0.0, cos(angle) if is_odd else 1.0
    for k in range(2 + is_odd, freedom + 1, 2):
        total, term = total + term, term * (k - 1) / k * cos(angle) ** 2
    return 2 / pi * (angle + sin(angle) * total) if is_odd else sin(angle) * total
