"""Bounds and constraints, and the reading of SciPy's forms of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Names: TypeAlias = str | Sequence[str] | None
Pair: TypeAlias = tuple[Any, Any]


@dataclass(slots=True, eq=False)
class Bounds:
    """`lb <= x <= ub`. A scalar serves for every element, and infinity means no bound.

    `names` has a name for each element, or is one name to be numbered. Tables and messages use it.
    """

    lb: ArrayLike | None = -inf
    ub: ArrayLike | None = inf
    _: KW_ONLY
    names: Names = None


@dataclass(slots=True, eq=False)
class LinearConstraint:
    """`lb <= A @ x <= ub`. The solver keeps to these rows from its first evaluation on."""

    A: Any
    lb: ArrayLike | None = -inf
    ub: ArrayLike | None = inf
    _: KW_ONLY
    names: Names = None


@dataclass(slots=True, eq=False)
class NonlinearConstraint:
    """`lb <= fun(x) <= ub`, with `jac(x)` the Jacobian by rows or None for differences.

    With `pass_args`, both functions get the `args` of the objective after `x`.
    """

    fun: Callable[..., ArrayLike]
    lb: ArrayLike | None = -inf
    ub: ArrayLike | None = inf
    jac: Callable[..., Any] | str | None = None
    _: KW_ONLY
    pass_args: bool = False
    names: Names = None


class Block(NamedTuple):
    """One constraint as the extension takes it. `args` of None means those of the objective."""

    matrix_or_fun: Any
    limits: Pair
    is_linear: bool
    jac: Any
    args: tuple[Any, ...] | None


def limits(given: Any) -> Pair:
    """`(lb, ub)` of anything that has them."""
    lb, ub = given.lb, given.ub
    return -inf if lb is None else lb, inf if ub is None else ub


def read_bounds(bounds: Any, name: str = "bounds") -> Pair | None:
    """From a `Bounds`, ours or SciPy's, or from a pair for each element with None for no bound."""
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):
        return limits(bounds)
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise TypeError(f"{name} must be a Bounds or a sequence of (lower, upper) pairs")
    lower, upper = [], []
    for index, pair in enumerate(bounds.to_numpy() if hasattr(bounds, "to_numpy") else bounds):
        try:
            lb, ub = pair
        except (TypeError, ValueError):
            raise ValueError(f"{name}[{index}] must be a (lower, upper) pair") from None
        lower.append(-inf if lb is None else lb)
        upper.append(inf if ub is None else ub)
    return (lower, upper) if lower else None


def listed(constraints: Any) -> Sequence[Any]:
    if isinstance(constraints, (list, tuple)):
        return constraints
    if constraints is None:
        return ()
    is_single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    return (constraints,) if is_single else list(constraints)


def read_constraint(given: Any, index: int) -> Block:
    if type(given) is _Frozen:
        return given.block
    args: Any
    if hasattr(given, "fun") and hasattr(given, "lb"):
        fun, jac, bounds = given.fun, getattr(given, "jac", None), limits(given)
        args = None if getattr(given, "pass_args", False) else ()
        names = getattr(given, "names", None)
        if not (names is None or isinstance(names, str)) and np.size(bounds[0]) == 1:
            # The names then show how many rows there are, and a mismatch is found at once.
            bounds = (np.repeat(bounds[0], len(names)), bounds[1])
    elif hasattr(given, "A") and hasattr(given, "lb"):
        return Block(given.A, limits(given), True, None, None)
    elif isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise ValueError(f"constraints[{index}]['type'] must be 'eq' or 'ineq'")
        fun, jac, bounds = given.get("fun"), given.get("jac"), (0.0, 0.0 if kind == "eq" else inf)
        args = given.get("args", ())
        # SciPy spreads whatever is given here.
        args = tuple(args) if isinstance(args, Iterable) else (args,)
    else:
        raise TypeError(
            f"constraints[{index}] must be a LinearConstraint, a NonlinearConstraint or a dict, "
            f"not {type(given).__name__}"
        )
    if not callable(fun):
        raise TypeError(f"the fun of constraints[{index}] must be callable")
    if not callable(jac):
        check_no_derivative(jac, f"the jac of constraints[{index}]")
        jac = None
    return Block(fun, bounds, False, jac, args)


class _Frozen(NamedTuple):
    block: Block
    names: Names


def frozen_constraint(given: Any, index: int) -> Any:
    """A copy that shares no data with `given`, and that can be pickled if its functions can."""
    block = read_constraint(given, index)
    block = block._replace(limits=deepcopy(block.limits))
    if block.is_linear:
        block = block._replace(matrix_or_fun=deepcopy(block.matrix_or_fun))
    return _Frozen(block, deepcopy(getattr(given, "names", None)))


def frozen_bounds(given: Any, name: str) -> Bounds | None:
    pair = read_bounds(given, name)
    return None if pair is None else deepcopy(Bounds(*pair, names=getattr(given, "names", None)))


def check_no_derivative(jac: Any, name: str) -> None:
    """Checks that a `jac` which is not callable is one of SciPy's ways to ask for differences."""
    if not (jac is None or jac is False or (isinstance(jac, str) and jac in _DIFFERENCES)):
        raise TypeError(f"{name} must be callable, or None for differences")


_DIFFERENCES = ("2-point", "3-point", "cs")


def expand_names(groups: Sequence[Names], sizes: Sequence[int]) -> list[str | None]:
    """A name or None for each variable and row, from the names and sizes of their groups."""
    labels: list[str | None] = []
    for names, size in zip(groups, sizes, strict=True):
        if names is None:
            labels += [None] * size
        elif isinstance(names, str):
            labels += [names] if size == 1 else [f"{names}[{i}]" for i in range(size)]
        elif len(names) == size:
            labels += map(str, names)
        else:
            raise ValueError(f"names has {len(names)} elements, but {size} are expected")
    return labels
