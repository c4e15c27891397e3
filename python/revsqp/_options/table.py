"""Every option, with its type and its default. The engine has the ranges of those that it reads."""

import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from typing import IO, Any, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np

from .._core import EngineOptions
from .text import parse_destination, parse_value

EPSILON = 2.0**-53
Destination: TypeAlias = int | str | os.PathLike[str] | IO[str]
T = TypeVar("T")


def _real(value: Any) -> float:
    value = parse_value(value.strip()) if isinstance(value, str) else value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"a number is expected, not {value!r:.60}")
    if value != value:
        raise ValueError("a number is expected, not NaN")
    return float(value) if abs(value) < 2**1023 else math.inf if value > 0 else -math.inf  # type: ignore[operator]


def _integer(value: Any) -> int:
    value = parse_value(value.strip()) if isinstance(value, str) else value
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
    elif (real := _real(value)).is_integer():
        whole = int(real)
    else:
        raise ValueError(f"a whole number is expected, not {value!r}")
    return max(-(2**62), min(whole, 2**62))


def _switch(value: Any) -> bool:
    value = parse_value(value.strip()) if isinstance(value, str) else value
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"Yes or No is expected, not {value!r:.60}")
    return bool(value)


def _verify_level(value: Any) -> int:
    value = parse_value(value.strip()) if isinstance(value, str) else value
    return (3 if value else -1) if isinstance(value, bool) else _integer(value)


def _stream(value: Any) -> Any:
    if not callable(getattr(value, "write", None)):
        raise TypeError(f"a text stream is expected, not {value!r:.60}")
    return value


def _destination(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    return _integer(value) if isinstance(value, Real) else _stream(value)


class Option(Generic[T]):
    """An attribute that reads as its default until it is set. None sets it back."""

    def __init__(
        self,
        convert: Callable[[Any], Any],
        default: T | Callable[["OptionTable"], T],
        *,
        is_engine: bool = True,
    ) -> None:
        self.convert, self.default, self.is_engine = convert, default, is_engine

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        OPTIONS[name] = self

    @overload
    def __get__(self, table: None, owner: type) -> Self: ...
    @overload
    def __get__(self, table: "OptionTable", owner: type) -> T: ...
    def __get__(self, table: "OptionTable | None", owner: type) -> Any:
        if table is None:
            return self
        if self.name in table._values:
            return table._values[self.name]
        return self.default(table) if callable(self.default) else self.default

    def __set__(self, table: "OptionTable", value: T | None) -> None:
        table._set(self.name, value)

    def range_missed(self, value: Any) -> str | None:
        """What the option must be, if a converted value is not that."""
        if self.is_engine:
            return EngineOptions.range_missed(self.name, value)
        return "at least 0" if self.convert is _integer and value < 0 else None

    def parse(self, text: str) -> Any:
        return parse_destination(text) if self.convert is _destination else parse_value(text)


OPTIONS: dict[str, Option[Any]] = {}


class OptionTable:
    """The typed attributes of `Options`. One that reads None is worked out for each problem."""

    __slots__ = ("_values",)
    _values: dict[str, Any]

    def _set(self, name: str, value: Any) -> None:
        raise NotImplementedError

    automatic_scaling = Option[bool](_switch, True)
    central_difference_interval = Option[float | None](_real, None)
    crash_tolerance = Option[float](_real, 0.01)
    derivative_level = Option[int](_integer, 3)
    difference_interval = Option[float | None](_real, None)
    evaluation_limit = Option[int | None](_integer, None)
    function_precision = Option[float](_real, EPSILON**0.9)
    infinite_bound_size = Option[float](_real, 1e20)
    infinite_step_size = Option[float](_real, lambda o: max(o.infinite_bound_size, 1e20))
    line_search_tolerance = Option[float](_real, 0.9)
    linear_feasibility_tolerance = Option[float](_real, EPSILON**0.5)
    major_iteration_limit = Option[int | None](_integer, None)
    minor_iteration_limit = Option[int | None](_integer, None)
    nonlinear_feasibility_tolerance = Option[float](
        _real, lambda o: EPSILON ** (0.33 if o.derivative_level < 2 else 0.5)
    )
    optimality_tolerance = Option[float](_real, lambda o: o.function_precision**0.8)
    scale_hessian = Option[bool](_switch, True)
    start_constraint_check_at_variable = Option[int](_integer, 1)
    start_objective_check_at_variable = Option[int](_integer, 1)
    step_limit = Option[float](_real, 2.0)
    stop_constraint_check_at_variable = Option[int | None](_integer, None)
    stop_objective_check_at_variable = Option[int | None](_integer, None)
    time_limit = Option[float | None](_real, None)
    verify_level = Option[int](_verify_level, 0)

    covariance = Option[bool](_switch, False, is_engine=False)
    hessian = Option[bool](_switch, False, is_engine=False)
    history = Option[bool](_switch, False, is_engine=False)
    major_print_level = Option[int](_integer, 0, is_engine=False)
    minor_print_level = Option[int](_integer, 0, is_engine=False)
    monitoring_file = Option[Destination](_destination, -1, is_engine=False)
    output = Option[IO[str] | None](_stream, None, is_engine=False)
    sensitivity = Option[bool](_switch, False, is_engine=False)
    summary_file = Option[int](_integer, 6, is_engine=False)
    warm_start = Option[bool](_switch, False, is_engine=False)
    list = Option[bool](_switch, False, is_engine=False)
