"""A result in a few lines, and the particulars that its message gives."""

import numpy as np

from .data import ResultData
from .status import Status

_MOST_NAMED = 5


def summary(result: ResultData) -> str:
    fields = {
        "status": f"{int(result.status)} ({result.status.name.lower().replace('_', ' ')})",
        "success": result.success,
        "fun": f"{result.fun:.10g}",
        "x": np.array2string(result.x, precision=6, threshold=8, max_line_width=200),
        "violation": f"{result.violation:.1e}",
        "kkt_residual": f"{result.kkt_residual:.1e}",
        "work": f"{result.nit} iterations, {result.nfev} values, {result.njev} gradients",
    }
    return "\n".join([result.message, *(f"{name:>14}: {value}" for name, value in fields.items())])


def particulars(result: ResultData) -> str:
    """What the message adds to the cause: what was found out about the model."""
    found = (
        _undefined(result) + _wrong_derivative(result) + _noise(result) + _without_effect(result)
    )
    is_complete = result.success or result.status == Status.WRONG_DERIVATIVES
    return found if is_complete else found + _violations(result)


def _name(result: ResultData, i: int) -> str:
    """A row without a name is numbered as in the table: from 1, among the rows of its kind."""
    label, row = result._label(i), i - len(result.x)
    if label or row < 0:
        return label or f"x[{i}]"
    kinds = result._is_linear[: row + 1]
    return f"row {'L' if kinds[-1] else 'N'} {np.count_nonzero(kinds == kinds[-1])}"


def _function(result: ResultData, k: int | None) -> str:
    """The name of a nonlinear row. The objective is None, or comes after the last."""
    rows = np.flatnonzero(~result._is_linear)
    return "the objective" if k in (None, len(rows)) else _name(result, len(result.x) + rows[k])


def _listed(parts: list[str], separator: str) -> str:
    more = len(parts) - _MOST_NAMED
    return separator.join(parts[:_MOST_NAMED] + [f"and {more} more"] * (more > 0))


def _undefined(result: ResultData) -> str:
    found = result._solution.field("_undefined")
    if not (found and found["functions"]):
        return ""
    names = _listed([_function(result, k) for k in found["functions"]], ", ")
    return f" Not finite: the {'derivatives' if found['is_derivative'] else 'value'} of {names}."


def _noise(result: ResultData) -> str:
    levels = result._solution.field("_noise")
    parts = [f"{levels[k]:.0e} in {_function(result, k)}" for k in np.flatnonzero(levels)[::-1]]
    if not parts:
        return ""
    limited = "the accuracy and the feasibility" if any(levels[:-1]) else "the accuracy"
    return f" Noise limits {limited}: the error is about {_listed(parts, ', ')}."


def _without_effect(result: ResultData) -> str:
    names = [_name(result, j) for j in result._solution.field("_without_effect")]
    if not names:
        return ""
    return f" Small changes in {_listed(names, ', ')} have no effect here."


def _wrong_derivative(result: ResultData) -> str:
    check = result._solution.field("_wrong_derivative")
    if check is None:
        return ""
    function = _function(result, check["row"])
    return _likely_slip(check["supplied"], check["estimate"]) + (
        f" The derivative of {function} by {_name(result, check['variable'])} is given as"
        f" {check['supplied']:.8g}, but differences give {check['estimate']:.8g}."
    )


def _likely_slip(supplied: float, estimate: float) -> str:
    if supplied == 0:
        return " Is a term missing?"
    slips = {-1: "Is a sign reversed?", 2: "Is a 2 missing?", 0.5: "Is there a 2 too many?"}
    found = (text for ratio, text in slips.items() if abs(estimate / supplied - ratio) < 1e-3)
    return "".join(f" {text}" for text in found)


def _violations(result: ResultData) -> str:
    violated = np.flatnonzero(result.states < 0)
    if not len(violated):
        return ""
    values = np.concatenate((result.x, result.constraint_values))[violated]
    amounts = np.maximum(result._lower[violated] - values, values - result._upper[violated])
    parts = [
        f"{_name(result, violated[k])} is {amounts[k]:.3g} "
        + ("below its lower bound" if result.states[violated[k]] == -2 else "above its upper bound")
        for k in np.argsort(-amounts, kind="stable")
    ]
    return f" Violated: {_listed(parts, '; ')}."
