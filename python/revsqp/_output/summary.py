"""A result in a few lines, and the particulars that its message gives of a failure."""

import numpy as np

from .data import ResultData
from .status import Status

_ROWS_NAMED = 5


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
    """What the message adds to the cause: the wrong element, or the violated rows."""
    if result.status == Status.WRONG_DERIVATIVES:
        return _wrong_derivative(result)
    return "" if result.success else _violations(result)


def _name(result: ResultData, i: int) -> str:
    n = len(result.x)
    label = result._labels[i] if result._labels else None
    return label or (f"x[{i}]" if i < n else f"constraint row {i - n}")


def _wrong_derivative(result: ResultData) -> str:
    check = result._solution.field("_wrong_derivative")
    function = "the objective"
    if check["row"] is not None:
        function = _name(result, len(result.x) + np.flatnonzero(~result._is_linear)[check["row"]])
    return (
        f" The derivative of {function} by {_name(result, check['variable'])} is given as"
        f" {check['supplied']:.8g}, but differences give {check['estimate']:.8g}."
    )


def _violations(result: ResultData) -> str:
    violated = np.flatnonzero(result.states < 0)
    if not len(violated):
        return ""
    values = np.concatenate((result.x, result.constraint_values))[violated]
    amounts = np.maximum(result._lower[violated] - values, values - result._upper[violated])
    parts = [
        f"{_name(result, violated[k])} is {amounts[k]:.3g} "
        + ("below its lower bound" if result.states[violated[k]] == -2 else "above its upper bound")
        for k in np.argsort(-amounts, kind="stable")[:_ROWS_NAMED]
    ]
    if len(violated) > _ROWS_NAMED:
        parts.append(f"and {len(violated) - _ROWS_NAMED} more")
    return f" Violated: {'; '.join(parts)}."
