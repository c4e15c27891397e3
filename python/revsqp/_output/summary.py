"""A result in a few lines, and the particulars that its message gives."""

import numpy as np

from .data import ResultData
from .status import Status

_MOST_NAMED, _MOST_IN_CONFLICT, _MOST_ESTIMATES = 5, 40, 100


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
    lines = [result.message, *(f"{name:>14}: {value}" for name, value in fields.items())]
    return "\n".join(lines + _estimates(result))


def _estimates(result: ResultData) -> list[str]:
    """Each parameter of a fit, with its standard error."""
    errors = result.standard_errors
    if errors is None or not result.success:
        return []
    lines = []
    for j, (value, error) in enumerate(zip(result.x[:_MOST_ESTIMATES], errors, strict=False)):
        remark = " (undetermined)" if error == np.inf else ""
        remark += " (at a bound)" if error == 0 and result.states[j] > 0 else ""
        lines.append(f"{result._name(j):>14}: {value:.8g} +/- {error:.3g}{remark}")
    more = len(errors) - len(lines)
    return lines + [f"{more} more in x and standard_errors"] * (more > 0)


def particulars(result: ResultData) -> str:
    """What the message adds to the cause: what was found out about the model."""
    parts = (
        _undefined,
        _wrong_hessian,
        _wrong_pattern,
        _wrong_derivative,
        _noise,
        _without_effect,
        _undetermined,
        _without_sensitivity,
        _conflict,
    )
    found = "".join(part(result) for part in parts)
    is_complete = result.success or result.status == Status.WRONG_DERIVATIVES
    return found if is_complete else found + _violations(result)


def _function(result: ResultData, k: int | None) -> str:
    """The name of a nonlinear row or, after those, of a residual. The objective is None too."""
    rows = np.flatnonzero(~result._is_linear)
    if k is not None and k < len(rows):
        return result._name(len(result.x) + rows[k])
    return (
        "the objective" if k is None or result.residuals is None else f"residuals[{k - len(rows)}]"
    )


def _listed(parts: list[str], separator: str, most: int = _MOST_NAMED) -> str:
    more = len(parts) - most
    return separator.join(parts[:most] + [f"and {more} more"] * (more > 0))


def _undefined(result: ResultData) -> str:
    found = result._solution.field("_undefined")
    if not (found and found["functions"]):
        return ""
    names = _listed([_function(result, k) for k in found["functions"]], ", ")
    return f" Not finite: the {'derivatives' if found['is_derivative'] else 'value'} of {names}."


def undefined_data(result: ResultData) -> str | None:
    """What to raise if some residual had no value at the start, nor anywhere near it."""
    found = result._solution.field("_undefined")
    if not found or found["is_derivative"] or np.isfinite(result.fun):
        return None
    first = np.count_nonzero(~result._is_linear)
    names = [_function(result, k) for k in found["functions"] if k >= first]
    advice = "Look for NaN in the data, or start where the model is defined"
    text = f"fun gives NaN or infinity at and around x0, in {_listed(names, ', ')}. {advice}"
    return text if names else None


def _undetermined(result: ResultData) -> str:
    errors, residuals = result.standard_errors, result.residuals
    if errors is None or np.inf not in errors:
        return ""
    names = _listed([result._name(j) for j in np.flatnonzero(errors == np.inf).tolist()], ", ")
    if residuals is None:
        return f" The Hessian is singular, and does not determine {names}."
    if len(residuals) <= len(result.x):
        return f" There are too few residuals to determine, with an error, {names}."
    return f" The data cannot determine {names}."


def _without_sensitivity(result: ResultData) -> str:
    return f" {result.sensitivity.message}".rstrip() if result.sensitivity else ""


def _conflict(result: ResultData) -> str:
    if not result._conflict:
        return ""
    # The rows come first, because they are few and are what a caller usually changes.
    limits = sorted(result._conflict, key=lambda limit: (limit.place < len(result.x), limit.place))
    parts = []
    for i, is_upper, _ in limits:
        lower, upper = result._lower[i], result._upper[i]
        relation = "=" if lower == upper else "<=" if is_upper else ">="
        parts.append(f"{result._name(i)} {relation} {upper if is_upper else lower:.8g}")
    worst = next(
        (
            limit
            for limit in limits
            if result.states[limit.place] < 0 and limit.place >= len(result.x)
        ),
        limits[0],
    )
    where = "" if result.status == Status.LINEAR_INFEASIBLE else " near x"
    return (
        f" These limits cannot all hold{where}: {_listed(parts, ', ', _MOST_IN_CONFLICT)}."
        f" They miss by {worst.miss:.4g} in {result._name(worst.place)}."
    )


def _wrong_hessian(result: ResultData) -> str:
    check = result._solution.field("_wrong_hessian")
    if check is None:
        return ""
    place = " and ".join(result._name(j) for j in check["variables"])
    if not np.isfinite(check["supplied"]):
        return f" The Hessian is not finite, so BFGS was used: see its element for {place}."
    return (
        f" The Hessian of {_function(result, check['row'])} is wrong, so BFGS was used: its element"
        f" for {place} is given as {check['supplied']:.6g}, but differences give"
        f" {check['estimate']:.6g}."
    )


def _wrong_pattern(result: ResultData) -> str:
    place = result._solution.field("_outside_pattern")
    if place is None:
        return ""
    function, variable = _function(result, place[0]), result._name(place[1])
    return f" The sparsity pattern is wrong, so it was dropped: {function} depends on {variable}."


def _noise(result: ResultData) -> str:
    levels = result._solution.field("_noise")
    last = "the objective" if result.residuals is None else "the residuals"
    parts = [
        f"{levels[k]:.0e} in {last if k == len(levels) - 1 else _function(result, k)}"
        for k in np.flatnonzero(levels)[::-1]
    ]
    if not parts:
        return ""
    limited = "the accuracy and the feasibility" if any(levels[:-1]) else "the accuracy"
    return f" Noise limits {limited}: the error is about {_listed(parts, ', ')}."


def _without_effect(result: ResultData) -> str:
    names = [result._name(j) for j in result._solution.field("_without_effect")]
    if not names:
        return ""
    return f" Small changes in {_listed(names, ', ')} have no effect here."


def _wrong_derivative(result: ResultData) -> str:
    check = result._solution.field("_wrong_derivative")
    if check is None:
        return ""
    function = _function(result, check["row"])
    return _likely_slip(check["supplied"], check["estimate"]) + (
        f" The derivative of {function} by {result._name(check['variable'])} is given as"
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
        f"{result._name(violated[k])} is {amounts[k]:.3g} "
        + ("below its lower bound" if result.states[violated[k]] == -2 else "above its upper bound")
        for k in np.argsort(-amounts, kind="stable")
    ]
    return f" Violated: {_listed(parts, '; ')}."
