"""Calls in the order that a model with a state needs.

In a framework such as OpenMDAO the objective runs the model, and the other functions read what it
left. So at each point the objective comes first, and its gradient before any Jacobian.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from .workers import Map


class InOrder:
    """`objective`, `jac` and `constraints` are the user's, made to keep that order."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | None,
        args: tuple[Any, ...],
        constraints: Sequence[Mapping[str, Any]],
    ) -> None:
        self._fun, self._jac, self._args, self._given = fun, jac, args, constraints
        self.calls = self.gradient_calls = 0
        # The point of each function's last call. The objective's come with what it returned.
        self._value: tuple[bytes, Any] = (b"", None)
        self._gradient: tuple[bytes, Any] = (b"", None)
        self._points = [b""] * len(constraints)
        self._values: list[Any] = [None] * len(constraints)

    @property
    def jac(self) -> Callable[[Array], Any] | None:
        return None if self._jac is None else self._call_gradient

    @property
    def constraints(self) -> list[dict[str, Any]]:
        return [
            {
                "type": given["type"],
                "fun": partial(self._call_constraint, k),
                "jac": None if given.get("jac") is None else partial(self._call_jacobian, k),
            }
            for k, given in enumerate(self._given)
        ]

    def objective(self, x: Array) -> Any:
        """The value in the type that the function gave it, unless that is an array."""
        (point, value), key = self._value, x.tobytes()
        if key != point:
            self.calls += 1
            value = self._fun(x.copy(), *self._args)
            if not np.isscalar(value):
                try:
                    value = np.asarray(value).item()
                except (TypeError, ValueError) as error:
                    text = "The user-provided objective function must return a scalar value."
                    raise ValueError(text) from error
            self._value, self._gradient = (key, value), (b"", None)
        return value

    def spread(self, workers: Map, evaluate: Callable[[Any], Any], tasks: Any) -> list[Any]:
        """Maps by `workers`, which may count their calls and keep their points in a copy."""
        calls = self.calls + len(tasks)
        outputs = list(workers(evaluate, tasks))
        self.calls, self._value, self._points = calls, (b"", None), [b""] * len(self._given)
        return outputs

    def finish(self, x: Array) -> Any:
        """Makes `x` the point of the last calls, and returns the objective there."""
        value, key = self.objective(x), x.tobytes()
        for k, point in enumerate(self._points):
            if point != key:
                self._call_constraint(k, x.copy())
        return value

    def _call_gradient(self, x: Array) -> Any:
        self.objective(x)
        if self._jac is not None and self._gradient[0] != self._value[0]:
            self.gradient_calls += 1
            gradient = np.array(self._jac(x.copy(), *self._args))
            # SLSQP reads as many elements as there are variables.
            self._gradient = (
                self._value[0],
                gradient.ravel()[: len(x)] if gradient.ndim else gradient,
            )
        return self._gradient[1]

    def _call_constraint(self, k: int, x: Array) -> Any:
        self.objective(x)
        given, self._points[k] = self._given[k], self._value[0]
        values = given["fun"](x, *given.get("args", ()))
        self._values[k] = values
        return values.ravel() if isinstance(values, np.ndarray) else values

    def _call_jacobian(self, k: int, x: Array) -> Any:
        self._call_gradient(x)
        given = self._given[k]
        if self._points[k] != self._value[0]:
            self._call_constraint(k, x.copy())
        jacobian = given["jac"](x, *given.get("args", ()))
        if type(jacobian) is np.ndarray and jacobian.shape[-1:] == x.shape and jacobian.ndim < 3:
            return jacobian
        return _as_rows(jacobian, self._values[k], len(x))


def _as_rows(jacobian: Any, values: Any, n: int) -> Any:
    """SLSQP assigns a Jacobian to its rows, so one number for a row serves every variable."""
    try:
        array, rows = np.asarray(jacobian, float), np.size(values)
    except (TypeError, ValueError):
        return jacobian
    if array.size == rows and array.shape[-1:] in ((), (1,)):
        return np.broadcast_to(array.reshape(rows, 1), (rows, n))
    return array.reshape(rows, n) if array.ndim > 2 and array.size == rows * n else jacobian
