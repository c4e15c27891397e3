"""Derivatives by complex steps (Squire and Trapp, 1998), which are exact to rounding."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import numpy as np

from .._output.result import Result
from .._types import Array

_STEP = 2.0**-70
# Differences may lower the objective by this share of it, and not refute a success.
_NEGLIGIBLE = 1e-10


class _OnOneThread(type):
    """A category of warning that stands for NumPy's ComplexWarning, on one thread alone."""

    thread: int | None

    def __subclasscheck__(cls, category: type) -> bool:
        return cls.thread == threading.get_ident() and category.__name__ == "ComplexWarning"


@contextmanager
def _casts_raise() -> Iterator[None]:
    """The filters belong to the whole process, so this adds one that no other thread can match."""
    category: Any = _OnOneThread("Cast", (Warning,), {"thread": threading.get_ident()})
    warnings.simplefilter("error", category)
    try:
        yield
    finally:
        category.thread, filters = None, cast(list[object], warnings.filters)
        with suppress(ValueError):
            filters.remove(("error", None, category, None, 0))


class ComplexSteps:
    """Those of one solve. A function that cannot take them is not given another."""

    def __init__(self, is_vectorized: bool) -> None:
        self.is_vectorized, self.objective_values = is_vectorized, 0
        self.can_take: dict[int, bool] = {}

    @property
    def were_taken(self) -> bool:
        return any(self.can_take.values())

    def __call__(
        self, slot: int, fun: Callable[..., Any], x: Array, args: tuple[Any, ...], rows: list[int]
    ) -> tuple[Array, ...]:
        """A Jacobian of so many rows for each part that `fun` returns. NaN means differences."""
        steps = _STEP * np.where(abs(x) > 1e-200, abs(x), 1.0)
        if self.can_take.get(slot, True):
            try:
                if slot not in self.can_take:
                    self._try(slot, fun, x, args)
                parts = self._evaluate(slot, fun, x + np.diag(1j * steps), args, len(rows))
                shaped = (part.imag.reshape(len(x), m) for part, m in zip(parts, rows, strict=True))
                self.can_take[slot] = True
                return tuple(np.nan_to_num(p.T / steps, False, *[np.nan] * 3) for p in shaped)
            # At real points it works, so whatever it raises here is a refusal.
            except Exception:
                self.can_take[slot] = False
        return tuple(np.full((m, len(x)), np.nan) for m in rows)

    def _try(self, slot: int, fun: Callable[..., Any], x: Array, args: tuple[Any, ...]) -> None:
        """Raises if `fun` throws an imaginary part away, of which NumPy only warns."""
        point = x.astype(complex)
        self.objective_values += slot == 0
        with _casts_raise():
            fun(point[None] if self.is_vectorized else point, *args)

    def _evaluate(
        self, slot: int, fun: Callable[..., Any], points: Any, args: tuple[Any, ...], count: int
    ) -> list[Any]:
        def parts(x: Any) -> list[Any]:
            self.objective_values += (slot == 0) * (len(x) if self.is_vectorized else 1)
            output = fun(x, *args)
            found = [np.array(part) for part in (output if count > 1 else [output])]
            if any(part.dtype.kind != "c" and part.size for part in found):
                raise TypeError("the values are not complex")
            return found

        if self.is_vectorized:
            return parts(points)
        return [np.array(each) for each in zip(*map(parts, points), strict=True)]


def is_confirmed(result: Result, by_differences: Result) -> bool:
    """Whether a solve that went on from `result` with real values found nothing to add."""
    gain = result.fun - by_differences.fun
    return (
        by_differences.nit == 0
        or not gain > _NEGLIGIBLE * abs(result.fun)
        or (by_differences.nit == 1 and np.allclose(by_differences.x, result.x, rtol=1e-9, atol=0))
    )
