"""Every option, with its type, its range and its default.

The engine applies the same ranges for its Rust callers. They are checked here too so that the
warning comes where the value is set.
"""

import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from typing import IO, Any, Generic, NamedTuple, Self, TypeAlias, TypeVar, overload

import numpy as np

from ._option_text import parse_destination, parse_value

EPSILON = 2.0**-53
Destination: TypeAlias = int | str | os.PathLike[str] | IO[str]
T = TypeVar("T")


class Range(NamedTuple):
    text: str
    holds: Callable[[Any], bool]


_ANY = Range("", lambda _: True)
_POSITIVE = Range("positive", lambda value: value > 0)
_INTERVAL = Range("positive and finite", lambda value: 0 < value < math.inf)
_NOT_NEGATIVE = Range("at least 0", lambda value: value >= 0)
_TOLERANCE = Range("at least 2**-53 and below 1", lambda value: EPSILON <= value < 1)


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
        valid: Range = _ANY,
        *,
        is_engine: bool = True,
    ) -> None:
        self.convert, self.default, self.valid, self.is_engine = convert, default, valid, is_engine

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

    def parse(self, text: str) -> Any:
        return parse_destination(text) if self.convert is _destination else parse_value(text)


OPTIONS: dict[str, Option[Any]] = {}


class OptionTable:
    """The typed attributes of `Options`. One that reads None is worked out for each problem."""

    __slots__ = ("_values",)
    _values: dict[str, Any]

    def _set(self, name: str, value: Any) -> None:
        raise NotImplementedError

    central_difference_interval = Option[float | None](_real, None, _INTERVAL)
    crash_tolerance = Option[float](_real, 0.01, Range("from 0 to 1", lambda r: 0 <= r <= 1))
    derivative_level = Option[int](_integer, 3, Range("from 0 to 3", lambda i: 0 <= i <= 3))
    difference_interval = Option[float | None](_real, None, _INTERVAL)
    evaluation_limit = Option[int | None](_integer, None, _POSITIVE)
    function_precision = Option[float](_real, EPSILON**0.9, _TOLERANCE)
    infinite_bound_size = Option[float](_real, 1e20, _POSITIVE)
    infinite_step_size = Option[float](_real, lambda o: max(o.infinite_bound_size, 1e20), _POSITIVE)
    line_search_tolerance = Option[float](
        _real, 0.9, Range("at least 0 and below 1", lambda r: 0 <= r < 1)
    )
    linear_feasibility_tolerance = Option[float](_real, EPSILON**0.5, _TOLERANCE)
    major_iteration_limit = Option[int | None](_integer, None, _NOT_NEGATIVE)
    minor_iteration_limit = Option[int | None](_integer, None, _POSITIVE)
    nonlinear_feasibility_tolerance = Option[float](
        _real, lambda o: EPSILON ** (0.33 if o.derivative_level < 2 else 0.5), _TOLERANCE
    )
    optimality_tolerance = Option[float](_real, lambda o: o.function_precision**0.8, _TOLERANCE)
    scale_hessian = Option[bool](_switch, True)
    start_constraint_check_at_variable = Option[int](_integer, 1, _POSITIVE)
    start_objective_check_at_variable = Option[int](_integer, 1, _POSITIVE)
    step_limit = Option[float](_real, 2.0, _POSITIVE)
    stop_constraint_check_at_variable = Option[int | None](_integer, None, _POSITIVE)
    stop_objective_check_at_variable = Option[int | None](_integer, None, _POSITIVE)
    time_limit = Option[float | None](_real, None, _POSITIVE)
    verify_level = Option[int](
        _verify_level, 0, Range("-1 to 3 or 10 to 13", lambda i: -1 <= i <= 3 or 10 <= i <= 13)
    )

    hessian = Option[bool](_switch, False, is_engine=False)
    history = Option[bool](_switch, False, is_engine=False)
    major_print_level = Option[int](_integer, 0, _NOT_NEGATIVE, is_engine=False)
    minor_print_level = Option[int](_integer, 0, _NOT_NEGATIVE, is_engine=False)
    monitoring_file = Option[Destination](_destination, -1, is_engine=False)
    output = Option[IO[str] | None](_stream, None, is_engine=False)
    summary_file = Option[int](_integer, 6, _NOT_NEGATIVE, is_engine=False)
    warm_start = Option[bool](_switch, False, is_engine=False)
    list = Option[bool](_switch, False, is_engine=False)
