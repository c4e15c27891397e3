"""Derivatives by complex steps (Squire and Trapp, 1998), which are exact to rounding."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

_STEP = 2.0**-70
# The filters of warnings belong to the whole process.
_FILTERS = threading.RLock()


class ComplexSteps:
    """Those of one solve. A function that cannot take them is not given another."""

    def __init__(self, is_vectorized: bool) -> None:
        self.is_vectorized, self.objective_values = is_vectorized, 0
        self.can_take: dict[int, bool] = {}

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
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("error", "Casting complex values")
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
