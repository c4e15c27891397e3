"""The contract of SciPy's SLSQP, for programs and libraries that were written for it.

`docs/scipy.md` lists what is kept, and the differences. No other module imports SciPy.
"""

from __future__ import annotations

import inspect
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import optimize

from . import _minimize
from ._input.constraints import Bounds
from ._input.in_order import InOrder
from ._input.workers import Workers, mapper
from ._options.options import warn
from ._options.slsqp import EPS, for_slsqp
from ._output.iteration import Iteration
from ._output.status import Status
from ._prepared import wants_result
from ._types import Array

__all__ = ["minimize", "patched"]

# SLSQP's nearest exit mode to each status, where that is not 8.
_MODES = {
    Status.OPTIMAL: 0,
    Status.OPTIMAL_NOT_CONVERGED: 0,
    Status.LINEAR_INFEASIBLE: 4,
    Status.NONLINEAR_INFEASIBLE: 4,
    Status.ITERATION_LIMIT: 9,
    Status.STOPPED: 99,
}
# Programs compare these, so they are SciPy's to the letter.
_MESSAGES = {
    0: "Optimization terminated successfully",
    4: "Inequality constraints incompatible",
    8: "Positive directional derivative for linesearch",
    9: "Iteration limit reached",
    99: "`callback` raised `StopIteration`.",
}
# The modules of `scipy.optimize` whose functions look SLSQP up, and the name that they look for.
_HOMES, _ENTRY = ("_minimize", "_slsqp_py"), "_minimize_slsqp"
_SCIPY = os.path.join(os.path.dirname(optimize.__file__), "_")
_OLDEST = (1, 11)
_lock = threading.Lock()
_originals: list[tuple[object, object]] = []
_open_blocks = 0


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """The `method` of `scipy.optimize.minimize` that stands for `"SLSQP"`.

    It takes SLSQP's options, and returns an `OptimizeResult` with SLSQP's fields, status numbers
    and messages. One more field, `revsqp`, holds the `revsqp.Result`.
    """
    _check_version()
    for unused, text in (
        (hess is not None, "use Hessian information (hess)"),
        (hessp is not None, "use Hessian-vector product information (hessp)"),
        (options.get("return_all"), "support the return_all option"),
    ):
        if unused:
            warn(f"Method SLSQP does not {text}.", RuntimeWarning, _SCIPY)
    if tol is not None:
        options.setdefault("ftol", tol)
    x0, args = np.atleast_1d(x0), args if isinstance(args, tuple) else (args,)
    if jac is True:
        fun = both = optimize._optimize.MemoizeJac(fun)
        jac = both.derivative
    # What SciPy does for its own methods, and leaves undone for any other.
    front = optimize._minimize
    constraints = front.standardize_constraints(constraints, x0, "slsqp")
    if bounds is not None:
        bounds = front._validate_bounds(front.standardize_bounds(bounds, x0, "new"), x0, "slsqp")
        if np.all(bounds.lb == bounds.ub):
            # With nothing to solve, SciPy answers without SLSQP.
            return optimize.minimize(fun, x0, args, "SLSQP", bounds=bounds, constraints=constraints)
        bounds = front.standardize_bounds(bounds, x0, "slsqp")
    if callback is not None:
        callback = partial(_call_back, callback, wants_result(callback))
    return _solve(fun, x0, args, jac, bounds, constraints, callback=callback, **options)


@contextmanager
def patched() -> Iterator[None]:
    """Inside this block every SLSQP call in the process, on any thread, runs on revsqp.

    Blocks may nest or overlap, and SciPy is restored when the last one ends. Raises RuntimeError,
    and changes nothing, if this version of SciPy cannot be patched.
    """
    global _open_blocks
    with _lock:
        if not _open_blocks:
            _check_version()
            _originals[:] = [_entry_in(name) for name in _HOMES]
            entry = _solve if _wraps_callbacks() else _solve_with_plain_callback
            for module, _ in _originals:
                setattr(module, _ENTRY, entry)
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            for module, original in () if _open_blocks else _originals:
                setattr(module, _ENTRY, original)


def _check_version() -> None:
    if tuple(map(int, scipy.__version__.split(".")[:2])) < _OLDEST:
        oldest = ".".join(map(str, _OLDEST))
        raise RuntimeError(f"revsqp.slsqp needs SciPy {oldest} or later, not {scipy.__version__}")


def _wraps_callbacks() -> bool:
    """Whether SciPy hands SLSQP a callback of one result, as it does from 1.17, and not of `x`."""

    def callback(x: Array) -> None:
        pass

    wrap = getattr(optimize._optimize, "_wrap_callback", None)
    return wrap is None or wrap(callback, "slsqp") is not callback


def _solve_with_plain_callback(*given: Any, callback: Any = None, **options: Any) -> Any:
    """Before SciPy 1.17 the callback gets `x`, and its StopIteration comes out like any error."""
    stops: list[StopIteration] = []

    def call_back(result: Any) -> None:
        try:
            callback(result.x)
        except StopIteration as stop:
            stops.append(stop)
            raise

    options["callback"] = None if callback is None else call_back
    result = _solve(*given, **options)
    if stops:
        raise stops[0]
    return result


def _entry_in(name: str) -> tuple[object, object]:
    """A module of SciPy and its SLSQP, which must take nothing that `_solve` would misread."""
    module = getattr(optimize, name, None)
    entry = getattr(module, _ENTRY, None)
    theirs = inspect.signature(entry).parameters if callable(entry) else None
    ours = list(inspect.signature(_solve).parameters)
    # A wrapper that passes on whatever it gets shows no names.
    named = [n for n, p in (theirs or {}).items() if p.kind == p.POSITIONAL_OR_KEYWORD]
    if theirs is None or named != ours[: len(named)]:
        raise RuntimeError(
            f"revsqp cannot patch SciPy {scipy.__version__}: scipy.optimize.{name}.{_ENTRY} is not "
            "as in SciPy 1.11 to 1.17. Pass method=revsqp.slsqp.minimize instead."
        )
    return module, entry


def _call_back(callback: Callable[..., object], wants_result: bool, result: Any) -> None:
    callback(intermediate_result=result) if wants_result else callback(result.x)


class _Report:
    """Calls back and prints after each iteration, with the model brought to the iterate."""

    def __init__(self, model: InOrder, callback: Any, is_printed: bool) -> None:
        self.model, self.callback, self.is_printed = model, callback, is_printed
        self.count, self.is_stopped = 0, False
        if is_printed:
            print(f"{'NIT':>5} {'FC':>5} {'OBJFUN':>16} {'GNORM':>16}")

    def iteration(self, intermediate_result: Iteration) -> None:
        self.point(intermediate_result.x, intermediate_result.norm_gz)

    def point(self, x: Array, gradient_norm: float) -> None:
        self.count += 1
        value = self.model.objective(x)
        if self.is_printed:
            print(f"{self.count:5d} {self.model.calls:5d} {value:16.6E} {gradient_norm:16.6E}")
        try:
            if self.callback is not None:
                self.callback(optimize.OptimizeResult(x=x.copy(), fun=value))
        except StopIteration:
            self.is_stopped = True
            raise


def _solve(
    func: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    maxiter: float | None = None,
    ftol: float = 1e-6,
    iprint: int = 1,
    disp: bool = False,
    eps: ArrayLike = EPS,
    callback: Any = None,
    finite_diff_rel_step: ArrayLike | None = None,
    workers: Workers = None,
    **unknown: Any,
) -> Any:
    """Stands for SciPy's private SLSQP: pairs for bounds, dicts, and a callback of one result."""
    if unknown:
        warn(f"Unknown solver options: {', '.join(unknown)}", optimize.OptimizeWarning, _SCIPY)
    x = np.asarray(x0, float).ravel()
    lower, upper = _read_bounds(bounds, len(x))
    x = np.clip(x, lower, upper)
    model = InOrder(func, jac if callable(jac) else None, args, _read_constraints(constraints))
    level = iprint if disp else 0
    report = _Report(model, callback, is_printed=level >= 2)
    with mapper(workers) as spread:
        ours = _minimize.minimize(
            model.objective,
            x,
            jac=model.jac,
            bounds=Bounds(lower, upper),
            constraints=model.constraints,
            callback=report.iteration if callback is not None or level >= 2 else None,
            options=for_slsqp(x, maxiter, ftol, eps, finite_diff_rel_step),
            workers=spread and partial(model.spread, spread),
        )
    if ours.success and ours.nit == 0:
        # SLSQP takes one iteration to find that the start is optimal.
        with suppress(StopIteration):
            report.point(ours.x, ours.kkt_residual)
    mode = 99 if report.is_stopped else _MODES.get(ours.status, 8)
    value, gradient = model.finish(ours.x), ours.jac.copy()
    if model.jac is None:
        gradient[lower == upper] = np.nan
    result = optimize.OptimizeResult(
        x=ours.x.copy(),
        fun=value,
        jac=gradient,
        nit=max(ours.nit, report.count),
        nfev=model.calls,
        njev=ours.njev if model.jac is None else model.gradient_calls,
        status=mode,
        message=_MESSAGES[mode],
        success=mode == 0,
        multipliers=ours.multipliers.copy(),
        revsqp=ours,
    )
    if level >= 1:
        print(f"{result.message}    (Exit mode {mode})")
        print("            Current function value:", value)
        print("            Iterations:", result.nit)
        print("            Function evaluations:", result.nfev)
        print("            Gradient evaluations:", result.njev)
    return result


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """None, NaN and either infinity all mean no bound."""
    if bounds is None or len(bounds) == 0:
        return np.full(n, -np.inf), np.full(n, np.inf)
    pairs = [[end.item() if isinstance(end, np.ndarray) else end for end in b] for b in bounds]
    lower, upper = np.array(pairs, float).T
    if len(lower) != n:
        raise IndexError("SLSQP Error: the length of bounds is not compatible with that of x0.")
    if (crossed := lower > upper).any():
        raise ValueError(f"SLSQP Error: lb > ub in bounds {', '.join(map(str, crossed))}.")
    return np.where(np.isfinite(lower), lower, -np.inf), np.where(np.isfinite(upper), upper, np.inf)


def _read_constraints(constraints: Any) -> list[Mapping[str, Any]]:
    """The equalities and then the rest, which is the order of the multipliers."""
    given = [constraints] if isinstance(constraints, dict) else list(constraints)
    for k, constraint in enumerate(given):
        if not isinstance(constraint, Mapping):
            raise TypeError("Constraints must be defined using a dictionary.")
        if "type" not in constraint:
            raise KeyError(f"Constraint {k} has no type defined.")
        if not isinstance(constraint["type"], str):
            raise TypeError("Constraint's type must be a string.")
        if constraint["type"].lower() not in ("eq", "ineq"):
            raise ValueError(f"Unknown constraint type '{constraint['type']}'.")
        if "fun" not in constraint:
            raise ValueError(f"Constraint {k} has no function defined.")
    return sorted(given, key=lambda constraint: constraint["type"].lower() != "eq")
