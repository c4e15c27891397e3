"""The arguments that make a problem, as one value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._options.options import Options

Jacobian: TypeAlias = Callable[..., Any] | bool | str | None


@dataclass(slots=True, eq=False, kw_only=True)
class Definition:
    """Named as in `Problem`. The extension reads its attributes, and a pickle stores them."""

    fun: Any
    x0: ArrayLike
    options: Options
    args: Any = ()
    jac: Jacobian = None
    hess: Any = None
    bounds: Any = None
    constraints: Any = ()
    nonlinear_bounds: Any = None
    x_scale: ArrayLike | None = None
    residuals: int | None = None
    vectorized: bool | None = False


def as_tuple(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)
