"""The options of SciPy's SLSQP in our terms, and a cache for those that come with every call."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .options import Options, OptionsLike, warn

# SLSQP's defaults.
EPS, _MAXITER = 2.0**-26, 100
# From a start past this, as `shgo` makes them, a step of 1e20 does not show an unbounded problem.
_FAR = 1e10
_SLSQP = {"maxiter", "ftol", "eps", "finite_diff_rel_step", "disp", "iprint"}
_PLAIN_TYPES = {int, float, bool, str}
_CACHE_SIZE = 64
_cache: dict[Any, Options] = {}
_DEFAULTS = Options()


def read_options(given: OptionsLike) -> Options:
    """Options that the caller must not change, because they may be shared."""
    if given is None:
        return _DEFAULTS
    if type(given) is dict:
        key: Any = (*given.items(), *map(type, given.values()))
    elif type(given) is str:
        key = given
    else:
        return given if isinstance(given, Options) else with_options(None, given)
    try:
        return _cache[key]
    except KeyError:
        options = with_options(None, given)
    except TypeError:
        return with_options(None, given)
    # What warns or prints must do so every time, and a stream must not be kept alive.
    if options._is_plain and {type(value) for value in options._values.values()} <= _PLAIN_TYPES:
        if len(_cache) >= _CACHE_SIZE:
            _cache.clear()
        _cache[key] = options
    return options


def with_tolerance(options: Options, tol: float | None) -> Options:
    """SciPy's `tol`, which gives way to an explicit option."""
    if tol is None or "optimality_tolerance" in options._values:
        return options
    tolerance = Options(optimality_tolerance=max(tol, options.function_precision))
    tolerance.update(options)
    return tolerance


def with_keywords(options: Options, keywords: dict[str, Any], arguments: Iterable[str]) -> Options:
    """Adds the options that `scipy.optimize.minimize` spreads as keywords.

    One that is no option may be a slip for one of the caller's `arguments`.
    """
    is_from_scipy = "hessp" in keywords
    if keywords.pop("hessp", None) is not None:
        warn("revsqp does not use hessp")
    options = Options(options)
    _apply_slsqp(options, keywords)
    for name in keywords.keys() - _SLSQP:
        is_known = Options._knows(name)
        if is_from_scipy and not is_known:
            warn(f"unknown solver option: {name}")
        elif not is_known and (nearest := get_close_matches(name, arguments, n=1, cutoff=0.7)):
            raise ValueError(f"{name} is neither an argument nor an option: is {nearest[0]} meant?")
        else:
            options.update({name: keywords[name]})
    return options


def for_slsqp(
    x0: Array, maxiter: float | None, ftol: float, eps: ArrayLike, relative_step: ArrayLike | None
) -> Options:
    """The options of `revsqp.slsqp`. Steps that the caller chose are taken as they stand."""
    steps, largest = None, float(np.abs(x0).max(initial=0))
    if eps is not None and np.any(np.not_equal(eps, EPS)):
        steps = np.abs(eps)
    elif relative_step is not None:
        steps = np.abs(relative_step) * np.maximum(1, np.abs(x0))
    return _standing_in(
        None if maxiter is None else max(int(maxiter), 0),
        float(ftol),
        None if steps is None else tuple(np.broadcast_to(np.where(steps, steps, EPS), x0.shape)),
        _FAR * largest if _FAR < largest < np.inf else None,
    )


@lru_cache(_CACHE_SIZE)
def _standing_in(
    maxiter: int | None, ftol: float, steps: tuple[float, ...] | None, longest: float | None
) -> Options:
    options = Options(
        major_iteration_limit=10 * _MAXITER if maxiter is None else maxiter,
        optimality_tolerance=min(max(ftol, _DEFAULTS.function_precision), 0.1),
        difference_interval=steps and 1.0,
        central_difference_interval=steps and 1.0,
        infinite_step_size=longest,
        # SLSQP never checks derivatives, and programs that work with it may have wrong ones.
        verify_level=-1,
    )
    stand_in = {"ftol": ftol, "soft_limit": _MAXITER if maxiter is None else None, "steps": steps}
    options._set_private(stand_in=stand_in, reports_last_iterate=True)
    return options


def with_options(options: OptionsLike, given: OptionsLike) -> Options:
    """A copy of `options` with `given` set too. A mapping may hold SLSQP's names."""
    merged = Options(options)
    if isinstance(given, Mapping):
        merged.update({name: value for name, value in given.items() if name not in _SLSQP})
        _apply_slsqp(merged, given)
    else:
        merged.update(given)
    return merged


def _apply_slsqp(options: Options, given: Mapping[str, Any]) -> None:
    if given.get("maxiter") is not None:
        options.update(major_iteration_limit=given["maxiter"])
    if given.get("ftol") is not None:
        options.update(optimality_tolerance=max(given["ftol"], options.function_precision))
    for name in ("eps", "finite_diff_rel_step"):
        if given.get(name) is not None:
            options.update(difference_interval=float(np.max(np.abs(given[name]))))
    if given.get("disp"):
        level = given.get("iprint", 1)
        options.update(major_print_level=0 if level <= 0 else 1 if level == 1 else 10)
