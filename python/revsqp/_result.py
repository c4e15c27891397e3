"""What a solve returns, and what a later one can start from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _summary, _table
from ._arrays import Array
from ._core import Solution
from ._iteration import Iteration
from ._status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
_PICKLE_FORMAT = 1


class _Field(Generic[T]):
    """A field that is fetched from the engine's solution when it is first read."""

    def __init__(self, finish: Callable[["Result", Any], T] | None = None) -> None:
        self.finish = finish

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: "Result", owner: type) -> T: ...
    def __get__(self, result: "Result | None", owner: type) -> Any:
        if result is None:
            return self
        value = result._solution.field(self.name)
        if self.finish is not None:
            value = self.finish(result, value)
        result.__dict__[self.name] = value
        return value


_STATUSES = {int(status): status for status in Status}


class Result(Mapping[str, Any]):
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
        history: An `Iteration` for each major iteration, with the History option; else None.
        error: In `solve_many`, the exception that ended this solve; else None.
    """

    x = _Field[Array]()
    fun = _Field[float]()
    jac = _Field[Array]()
    success = _Field[bool]()
    status = _Field[Status](lambda _, code: _STATUSES[code])
    message = _Field[str](lambda result, text: text + _summary.particulars(result))
    nit = _Field[int]()
    nfev = _Field[int]()
    njev = _Field[int]()
    minor_iterations = _Field[int]()
    multipliers = _Field[Array]()
    bound_multipliers = _Field[Array]()
    constraint_values = _Field[Array]()
    constraint_jacobian = _Field[Array]()
    states = _Field[NDArray[np.int64]]()
    hessian_factor = _Field[Array]()
    violation = _Field[float]()
    kkt_residual = _Field[float]()
    history: list[Iteration] | None = None
    error: BaseException | None = None

    _lower = _Field[Array]()
    _upper = _Field[Array]()
    _is_linear = _Field[NDArray[np.bool_]]()
    _tolerances = _Field[tuple[float, float]]()
    _labels: list[str | None] | None = None

    # A mapping would compare its arrays, which have no single truth value.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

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
        return _summary.summary(self)

    def _repr_html_(self) -> str:
        return _table.html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def table(self) -> str:
        """The state, value, bounds, multiplier and slack of every variable and constraint."""
        return _table.text(self)

    def plot(self) -> "Figure":
        """Plots objective, violation and optimality by iteration.

        It needs matplotlib, and a solve with the History option.
        """
        from ._plot import plot

        return plot(self)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in (*_KEYS, *_PRIVATE)}
        history = None if self.history is None else [each._plain() for each in self.history]
        return state | {"format": _PICKLE_FORMAT, "status": int(self.status), "history": history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(f"this Result has format {state['format']}: upgrade revsqp to read it")
        self.__dict__.update({name: state[name] for name in (*_KEYS, *_PRIVATE)})
        self.status = Status(state["status"])
        if state["history"] is not None:
            self.history = [Iteration._from_plain(each) for each in state["history"]]

    @classmethod
    def _of_error(cls, error: BaseException, x0: Array, rows: int) -> Self:
        """Stands for a solve of a batch that raised."""
        n, nan = len(x0), np.nan
        result = cls.__new__(cls)
        result.__dict__.update(
            dict.fromkeys(("fun", "violation", "kkt_residual"), nan),
            **dict.fromkeys(("nit", "nfev", "njev", "minor_iterations"), 0),
            x=x0.copy(),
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
            error=error,
            _lower=np.full(n + rows, -np.inf),
            _upper=np.full(n + rows, np.inf),
            _is_linear=np.zeros(rows, bool),
            _tolerances=(0.0, 0.0),
        )
        return result


_FIELDS = [name for name, field in vars(Result).items() if isinstance(field, _Field)]
_KEYS = (*(name for name in _FIELDS if name[0] != "_"), "history", "error")
_PRIVATE = (*(name for name in _FIELDS if name[0] == "_"), "_labels")


@dataclass(slots=True, eq=False)
class WarmStart:
    """A warm start from raw data, laid out as in `Result`. Any part may be None.

    A state that the bounds rule out is dropped, and so is a multiplier of the wrong sign. Only the
    upper triangle of `hessian_factor` is read, and a singular one is ignored.
    """

    states: ArrayLike | None = None
    multipliers: ArrayLike | None = None
    hessian_factor: ArrayLike | None = None


def read_warm_start(given: Result | WarmStart | None) -> tuple[Any, Any, Any] | None:
    if given is None:
        return None
    if not isinstance(given, Result | WarmStart):
        raise TypeError(f"warm_start must be a Result or a WarmStart, not {type(given).__name__}")
    factor = given.hessian_factor
    if isinstance(given, Result) and not np.isfinite(given.hessian_factor).all():
        factor = None
    return given.states, given.multipliers, factor
