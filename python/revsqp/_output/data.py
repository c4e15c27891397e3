"""The fields of a result, which the functions that show it read."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar, overload
from unicodedata import category

import numpy as np
from numpy.typing import NDArray

from .._conflict.irreducible import Limit, find_conflict
from .._core import Solution
from .._types import Array
from .iteration import Iteration
from .status import Status

T = TypeVar("T")


class Field(Generic[T]):
    """A field that is fetched from the engine's solution when it is first read."""

    def __init__(self, finish: Callable[[Any, Any], T] | None = None) -> None:
        self.finish = finish

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: "ResultData", owner: type) -> T: ...
    def __get__(self, result: "ResultData | None", owner: type) -> Any:
        if result is None:
            return self
        value = result._solution.field(self.name)
        if self.finish is not None:
            value = self.finish(result, value)
        result.__dict__[self.name] = value
        return value


class Sensitivity(NamedTuple):
    """Derivatives at a solution. The first three have a column for each float in `args`.

    Attributes:
        x, fun, multipliers: Of those fields of the result.
        x_by_bounds: Of `x` by the active bound of each variable and then of each row.
        message: Why they are NaN at a success. Otherwise empty.
    """

    x: Array
    fun: Array
    multipliers: Array
    x_by_bounds: Array
    message: str

    @classmethod
    def unknown(cls, result: "ResultData", count: int, reason: str) -> Self:
        n, rows = len(result.x), len(result.multipliers)
        x, fun, multipliers, by_bounds = (
            np.full(shape, np.nan) for shape in [(n, count), count, (rows, count), (n, n + rows)]
        )
        return cls(
            x,
            fun,
            multipliers,
            by_bounds,
            reason and f"There are no sensitivities, because {reason}.",
        )


STATUSES = {int(status): status for status in Status}


class ResultData:
    """`Result` documents the fields."""

    x = Field[Array]()
    fun = Field[float]()
    jac = Field[Array]()
    success = Field[bool]()
    status = Field[Status](lambda _, code: STATUSES[code])
    message = Field[str]()
    nit = Field[int]()
    nfev = Field[int]()
    njev = Field[int]()
    minor_iterations = Field[int]()
    multipliers = Field[Array]()
    bound_multipliers = Field[Array]()
    constraint_values = Field[Array]()
    constraint_jacobian = Field[Array]()
    states = Field[NDArray[np.int64]]()
    hessian_factor = Field[Array]()
    violation = Field[float]()
    kkt_residual = Field[float]()
    last_x = Field[Array]()
    residuals = Field[Array | None]()
    covariance = Field[Array | None]()
    residual_jacobian = Field[Array | None]()
    sensitivity: Sensitivity | None = None
    history: list[Iteration] | None = None
    error: BaseException | None = None

    _solution: Solution
    _lower = Field[Array]()
    _upper = Field[Array]()
    _is_linear = Field[NDArray[np.bool_]]()
    _tolerances = Field[tuple[float, float]]()
    _unfinished = Field[tuple[NDArray[np.int64], Array] | None]()
    _widths = Field[Array]()
    _labels: list[str | None] | None = None

    def __init__(self, solution: Solution) -> None:
        self.__dict__ = solution.headline(STATUSES)

    @classmethod
    def _unread(cls, solution: Solution) -> Self:
        """With no field fetched. A batch is often read in part, and its threads would sit idle."""
        result = cls.__new__(cls)
        result._solution = solution
        return result

    @property
    def standard_errors(self) -> Array | None:
        return None if self.covariance is None else np.sqrt(self.covariance.diagonal())

    @property
    def names(self) -> list[str]:
        labels = self._labels or [None] * len(self.states)
        own = default_names(len(self.x), self._is_linear)
        return [label or default for label, default in zip(labels, own, strict=True)]

    @property
    def conflict(self) -> list[int] | None:
        return None if self._conflict is None else sorted(limit.place for limit in self._conflict)

    @cached_property
    def _conflict(self) -> list[Limit] | None:
        if self.status not in (Status.LINEAR_INFEASIBLE, Status.NONLINEAR_INFEASIBLE):
            return None
        is_exact, n = self.status == Status.LINEAR_INFEASIBLE, len(self.x)
        values = np.concatenate((self.x, self.constraint_values))
        lower, upper = self._lower - values, self._upper - values
        if is_exact:
            lower[n:][~self._is_linear], upper[n:][~self._is_linear] = -np.inf, np.inf
        return find_conflict(self.constraint_jacobian, lower, upper, self._widths, is_exact)

    def _name(self, i: int) -> str:
        """For a message. A row without a name is numbered as in the table."""
        label, row = self._label(i), i - len(self.x)
        if label or row < 0:
            return label or f"x[{i}]"
        kinds = self._is_linear[: row + 1]
        return f"row {'L' if kinds[-1] else 'N'} {np.count_nonzero(kinds == kinds[-1])}"

    def _label(self, i: int) -> str | None:
        """The name of a variable or a row, with anything that a terminal would act on escaped."""
        label = self._labels[i] if self._labels else None
        if not label or label.isprintable():
            return label
        return "".join(
            c if c.isprintable() or category(c) == "Zs" else ascii(c)[1:-1] for c in label
        )


def default_names(n: int, is_linear: NDArray[np.bool_]) -> list[str]:
    """Rows are numbered as in the table: from 1, among those of their kind."""
    numbers = np.where(is_linear, is_linear.cumsum(), (~is_linear).cumsum())
    rows = (f"{'NL'[kind]} {k}" for kind, k in zip(is_linear.tolist(), numbers, strict=True))
    return [*(f"x[{j}]" for j in range(n)), *rows]
