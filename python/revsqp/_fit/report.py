"""A curve fit in a few lines."""

from math import floor, isfinite, log10

import numpy as np

from .._output.result import Result
from .losses import Loss

_STRONG, _MOST_PAIRS = 0.9, 10


def with_error(value: float, error: float) -> str:
    """The error to two figures, and the value to the same place."""
    if not (isfinite(error) and error > 0):
        return f"{value:.8g}"
    # No double has more than sixteen figures to show.
    place = max(_exponent(float(f"{error:.1e}")) - 1, _exponent(value or error) - 15)
    lead = _exponent(max(abs(value), error))
    shift = 0 if -4 < lead < 6 and place <= 3 else lead
    digits = shift - place
    pair = " +/- ".join(
        f"{round(each / 10.0**shift, digits) + 0.0:.{max(digits, 0)}f}" for each in (value, error)
    )
    return f"({pair})e{shift:+03d}" if shift else pair


def _exponent(value: float) -> int:
    return floor(log10(abs(value)))


def text(result: Result, freedom: int, is_weighted: bool, loss: Loss | None) -> str:
    errors, covariance, residuals = result.standard_errors, result.covariance, result.residuals
    assert errors is not None
    assert covariance is not None
    assert residuals is not None
    names = [result._name(j) for j in range(len(errors))]
    width, lines = max(map(len, names)), []
    for name, value, error, state in zip(names, result.x, errors, result.states, strict=False):
        remark = " (undetermined)" if error == np.inf else ""
        remark += {3: " (fixed)"}.get(state, " (at a bound)") if error == 0 and state > 0 else ""
        lines.append(f"{name:>{width}} = {with_error(value, error)}{remark}")
    squares = float(residuals @ residuals)
    line = f"chi-square = {squares:.5g} with {freedom} degree{'s' * (freedom != 1)} of freedom"
    line += f", or {squares / freedom:.3g} each" if freedom > 0 else ""
    lines.append(line + " (with sigma = 1)" * (not is_weighted))
    if loss is not None:
        beyond = np.count_nonzero(abs(residuals) > loss.scale)
        name = loss.rho if isinstance(loss.rho, str) else "robust"
        lines.append(f"{name} cost = {result.fun:.5g}, with {beyond} residuals beyond f_scale")
    with np.errstate(all="ignore"):
        correlations = np.triu(np.nan_to_num(covariance / errors / errors[:, None]), 1)
    pairs = sorted(
        zip(*np.nonzero(abs(correlations) >= _STRONG), strict=True),
        key=lambda pair: -abs(correlations[pair]),
    )
    lines += [
        f"correlation of {names[i]} and {names[j]} = {correlations[i, j]:.4f}"
        for i, j in pairs[:_MOST_PAIRS]
    ]
    return "\n".join(lines)
