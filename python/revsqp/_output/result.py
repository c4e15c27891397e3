"""What a solve returns."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._types import Array
from . import plot, summary, table
from .data import Field, ResultData, Sensitivity
from .iteration import Iteration
from .status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICKLE_FORMAT = 4


class Result(ResultData, Mapping[str, Any]):
    """The end of a solve. It reads by attribute and as a mapping.

    After a failure it holds the best point reached, and NaN for what was never evaluated there.
    Constraint rows are in the order given, and `jac` = the sum of multiplier times normal.

    Attributes:
        x, fun, jac: The point, the objective and its gradient.
        success: Whether the point has passed the optimality test.
        status, message: How the solve ended; the cause, and what to try.
        nit, minor_iterations: Major iterations, and iterations of all the QPs.
        nfev, njev: Values of the objective, differences included, and gradients.
        multipliers, bound_multipliers: One for each constraint row, and for each variable.
        constraint_values, constraint_jacobian: Of every row, linear ones too.
        states: For the variables and then the rows: 0 free, 1 at the lower bound, 2 at the upper,
            3 equality, -2 below the lower bound, -1 above the upper.
        hessian_factor: Upper triangular R, with R.T @ R near the Hessian of the Lagrangian.
        violation: The largest violation of any bound or constraint.
        kkt_residual: The norm of the gradient less the sum of multiplier times normal.
        last_x: The last iterate. After a limit, it and not `x` is the point to go on from.
        residuals, covariance, standard_errors: Of a fit, and otherwise None. A parameter that the
            data cannot determine has an infinite error. After a failure the errors are NaN.
            With the option Covariance, the last two are those of a likelihood.
        residual_jacobian: Of a fit, with a row for each residual; else None.
        sensitivity: With that option, the derivatives of the solution: `x`, `fun`, `multipliers`
            and `x_by_bounds`; else None.
        names: Of the variables and then the rows, in the order of `states`.
        conflict: At status 2 or 3, the indices into `names` of limits that cannot all hold, and
            of which none can be dropped; else None.
        history: An `Iteration` for each major iteration, with the History option; else None.
        error: In `solve_many`, the exception that ended this solve; else None.
    """

    message = Field[str](lambda result, text: text + summary.particulars(result))

    # A mapping would compare its arrays, which have no single truth value.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, key: str) -> Any:
        if key not in _KEYS:
            raise KeyError(key)
        return getattr(self, key)

    def __contains__(self, key: object) -> bool:
        return key in _KEYS

    def __iter__(self) -> Iterator[str]:
        return iter(_KEYS)

    def __len__(self) -> int:
        return len(_KEYS)

    def __repr__(self) -> str:
        return summary.summary(self)

    def _repr_html_(self) -> str:
        return table.html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def table(self) -> str:
        """The state, value, bounds, multiplier and slack of every variable and constraint."""
        return table.text(self)

    def plot(self) -> "Figure":
        """Plots objective, violation and optimality by iteration, and the residuals of a fit.

        It needs matplotlib and, for the iterations, a solve with the History option.
        """
        return plot.plot(self)

    def to_dict(self, fields: Iterable[str] | None = None) -> dict[str, Any]:
        """The fields, or the ones named, in the types that JSON has. NaN and infinity are None."""
        return {name: _for_json(self[name]) for name in (_KEYS if fields is None else fields)}

    def to_json(self, fields: Iterable[str] | None = None) -> str:
        """`to_dict` as text."""
        return json.dumps(self.to_dict(fields), allow_nan=False)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _STORED}
        history = None if self.history is None else [each._plain() for each in self.history]
        state["sensitivity"] = self.sensitivity and self.sensitivity._asdict()
        return state | {"format": _PICKLE_FORMAT, "status": int(self.status), "history": history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(f"this Result has format {state['format']}: upgrade revsqp to read it")
        if state["format"] == 1:
            state = state | {"last_x": state["x"].copy(), "_unfinished": None}
        if state["format"] <= 2:
            state = state | {"residuals": None, "covariance": None}
        if state["format"] <= 3:
            residuals, x = state["residuals"], state["x"]
            jacobian = None if residuals is None else np.full((len(residuals), len(x)), np.nan)
            state = state | {
                "residual_jacobian": jacobian,
                "sensitivity": None,
                "_widths": 1 + abs(x),
            }
        self.__dict__.update({name: state[name] for name in _STORED})
        self.sensitivity = state["sensitivity"] and Sensitivity(**state["sensitivity"])
        self.status = Status(state["status"])
        if state["history"] is not None:
            self.history = [Iteration._from_plain(each) for each in state["history"]]

    @classmethod
    def _of_error(cls, error: BaseException, x0: Array, rows: int, is_fit: bool) -> Self:
        """Stands for a solve of a batch that raised."""
        n, nan = len(x0), np.nan
        result = cls.__new__(cls)
        result.__dict__.update(
            dict.fromkeys(("fun", "violation", "kkt_residual"), nan),
            **dict.fromkeys(("nit", "nfev", "njev", "minor_iterations"), 0),
            x=x0.copy(),
            last_x=x0.copy(),
            jac=np.full(n, nan),
            success=False,
            status=Status.UNDEFINED,
            message=f"The solve raised {error!r}.",
            multipliers=np.zeros(rows),
            bound_multipliers=np.zeros(n),
            constraint_values=np.full(rows, nan),
            constraint_jacobian=np.full((rows, n), nan),
            states=np.zeros(n + rows, np.int64),
            hessian_factor=np.zeros((n, n)),
            residuals=np.full(1, nan) if is_fit else None,
            covariance=np.full((n, n), nan) if is_fit else None,
            residual_jacobian=np.full((1, n), nan) if is_fit else None,
            error=error,
            _widths=np.ones(n),
            _lower=np.full(n + rows, -np.inf),
            _upper=np.full(n + rows, np.inf),
            _is_linear=np.zeros(rows, bool),
            _tolerances=(0.0, 0.0),
            _unfinished=None,
        )
        return result


def _for_json(value: Any) -> Any:
    match value:
        case np.ndarray():
            return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
        case float() if not math.isfinite(value):
            return None
        case Status():
            return int(value)
        case BaseException():
            return repr(value)
        case Iteration():
            return {name: _for_json(item) for name, item in value._plain().items()}
        case Sensitivity():
            return {name: _for_json(item) for name, item in value._asdict().items()}
        case list() | tuple():
            return [_for_json(item) for item in value]
    return value


_FIELDS = [name for name, field in vars(ResultData).items() if isinstance(field, Field)]
_KEYS = (
    *(name for name in _FIELDS if name[0] != "_"),
    "standard_errors",
    "sensitivity",
    "names",
    "conflict",
    "history",
    "error",
)
_STORED = (*_FIELDS, "history", "error", "_labels")
