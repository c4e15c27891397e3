"""What stands in for the functions of a compiled problem."""

import zlib
from typing import Any, Self

import numpy as np

from .. import _core
from .._types import Array
from . import arguments

# With fewer variables, an update of BFGS is so much cheaper than a new factor that it wins.
_LEAST_FOR_NEWTON = 50
# The engine spends about as long on an iteration as on so many operations for each element of an n
# by n matrix. Newton's method saves enough iterations to pay for a Hessian of this share of one.
_ENGINE, _WORTH = 4, 0.6


class Compiled:
    """The model's outputs are the objective, the nonlinear rows and then any residuals.

    Among the constraints of such a problem, a `Bounds` stands for the next of those rows.
    """

    __slots__ = ("_free", "_shape", "defaults", "form", "has_hessians", "model")

    def __init__(
        self, model: _core.Model, form: arguments.Form, defaults: Array, has_hessians: bool
    ) -> None:
        """`defaults` are the numbers for a solve that is given no `args`."""
        self.model, self.form, self.defaults = model, form, defaults
        self.has_hessians = has_hessians
        self._free: _core.Model | None = None
        is_one_array = len(form[1]) == 1 and form[1][0][0] == "numbers"
        self._shape = form[1][0][1] if is_one_array else None

    def parameters(self, args: tuple[Any, ...] | None) -> Array:
        if args is None:
            return self.defaults
        if len(args) == 1 and type(args[0]) is np.ndarray and args[0].shape == self._shape:
            return args[0] if args[0].ndim == 1 else args[0].ravel()
        return np.concatenate([np.zeros(0), *arguments.read(self.form, args)])

    def with_free_parameters(self, rows: int) -> _core.Model:
        """The objective and its nonlinear `rows`, as functions of x and the parameters alike."""
        if self._free is None:
            self._free = self.model.with_free_parameters(1 + rows)
        return self._free

    def stored(self) -> dict[str, Any]:
        data = np.asarray(self.defaults, "<f8").tobytes()
        return {
            "graph": self.model.to_bytes(),
            "form": self.form,
            "defaults": data,
            "checksum": zlib.crc32(data),
            "has_hessians": self.has_hessians,
        }

    @classmethod
    def from_stored(cls, state: dict[str, Any]) -> Self:
        try:
            model, data = _core.Model.from_bytes(state["graph"]), state["defaults"]
            counts = {model.parameters, arguments.count(state["form"]), len(data) / 8}
            if len(counts) == 1 and zlib.crc32(data) == state["checksum"]:
                defaults = np.frombuffer(data, "<f8").astype(float)
                return cls(model, state["form"], defaults, bool(state["has_hessians"]))
        except (LookupError, OverflowError, TypeError):
            pass
        raise ValueError("the compiled model is damaged")


def hessians_pay(model: _core.Model) -> bool:
    """Whether a solve is likely to be quicker with them than with BFGS."""
    if model.variables < _LEAST_FOR_NEWTON:
        return False
    first, second = model.costs()
    return second <= _WORTH * (first + _ENGINE * model.variables**2)
