"""Bounds and constraints. The extension reads them, and SciPy's forms of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._options.options import warn

if TYPE_CHECKING:
    from .._core import _Block

Names: TypeAlias = str | Sequence[str] | None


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
    """`lb <= fun(x) <= ub`, with `jac(x)` the Jacobian by rows, None for differences or "cs".

    `hess(x, v)` is the Hessian of `v @ fun(x)`. With `pass_args`, each function gets the `args` of
    the objective last. `finite_diff_jac_sparsity` is zero wherever the Jacobian always is.
    """

    fun: Callable[..., ArrayLike]
    lb: ArrayLike | None = -inf
    ub: ArrayLike | None = inf
    jac: Callable[..., Any] | str | None = None
    _: KW_ONLY
    hess: Any = None
    finite_diff_jac_sparsity: Any = None
    pass_args: bool = False
    names: Names = None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """One that was pickled before there were these two has neither."""
        for name, value in ({"hess": None, "finite_diff_jac_sparsity": None} | state[1]).items():
            setattr(self, name, value)


def restated(block: _Block, names: Names) -> object:
    """The bounds or the constraint that would be read as `block`."""
    lb, ub, fun, args = block["lb"], block["ub"], block["fun"], block["args"]
    if block["matrix"] is not None:
        return LinearConstraint(block["matrix"], lb, ub, names=names)
    if fun is None:
        return Bounds(lb, ub, names=names)
    jac, hess = "cs" if block["is_complex"] else block["jac"], block["hess"]
    if args:
        kind = "ineq" if np.isinf(ub).all() else "eq"
        return {"type": kind, "fun": fun, "jac": jac, "hess": hess, "args": args}
    return NonlinearConstraint(
        fun,
        lb,
        ub,
        jac,
        hess=hess,
        finite_diff_jac_sparsity=block["sparsity"],
        pass_args=args is None,
        names=names,
    )


def with_linear(constraints: Sequence[object], linear: Any) -> list[object]:
    """`constraints` with its linear ones replaced in turn. New ones left over come last."""
    new = list(linear) if isinstance(linear, list | tuple) else [linear]
    for each in new:
        if each is not None and not hasattr(each, "A"):
            raise TypeError(f"linear takes a LinearConstraint, not {type(each).__name__}")
    if len(new) < (count := sum(isinstance(old, LinearConstraint) for old in constraints)):
        warn(
            f"linear has {len(new)} of the problem's {count} linear constraints, and the rest are "
            "dropped. To make that plain, give each one, or None to drop it",
            UserWarning,
        )
    rest = iter(new)
    kept = [next(rest, None) if isinstance(old, LinearConstraint) else old for old in constraints]
    return [each for each in (*kept, *rest) if each is not None]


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
