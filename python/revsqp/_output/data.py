"""The fields of a result, which the functions that show it read."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload
from unicodedata import category

import numpy as np
from numpy.typing import NDArray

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
    history: list[Iteration] | None = None
    error: BaseException | None = None

    _solution: Solution
    _lower = Field[Array]()
    _upper = Field[Array]()
    _is_linear = Field[NDArray[np.bool_]]()
    _tolerances = Field[tuple[float, float]]()
    _unfinished = Field[tuple[NDArray[np.int64], Array] | None]()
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

    def _label(self, i: int) -> str | None:
        """The name of a variable or a row, with anything that a terminal would act on escaped."""
        label = self._labels[i] if self._labels else None
        if not label or label.isprintable():
            return label
        return "".join(
            c if c.isprintable() or category(c) == "Zs" else ascii(c)[1:-1] for c in label
        )
