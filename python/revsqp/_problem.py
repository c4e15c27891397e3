"""A problem that is checked and converted once, then solved again and again."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from types import FunctionType
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from . import _core
from ._input import native
from ._input.arrays import real_array, typical_sizes
from ._input.constraints import Bounds, LinearConstraint, expand_names, restated, with_linear
from ._input.warm_start import WarmStart, read_warm_start, resumed
from ._input.workers import Call, Workers, evaluator
from ._options.options import Options, OptionsLike
from ._options.slsqp import with_options, with_tolerance
from ._output.iteration import Iteration
from ._output.monitor import Monitor
from ._output.result import Result

_PICKLE_FORMAT = 2
_STORED = ("fun", "x0", "args", "jac", "bounds", "constraints", "nonlinear_bounds", "options")
Jacobian: TypeAlias = Callable[..., Any] | bool | str | None


class Prepared:
    """The user's functions and data in the form that the extension drives."""

    __slots__ = ("address", "args", "core", "fun", "jac", "names", "options", "x_scale")

    def __init__(
        self,
        fun: Any,
        x0: ArrayLike,
        args: Any,
        jac: Jacobian,
        bounds: Any,
        constraints: Any,
        nonlinear_bounds: Any,
        options: Options,
        x_scale: ArrayLike | None,
    ) -> None:
        self.fun, self.jac, self.options = fun, jac, options
        self.args: tuple[object, ...] = args if isinstance(args, tuple) else (args,)
        self.address = None if type(fun) is FunctionType else native.address_of(fun)
        self.x_scale = typical_sizes(x_scale, x0)
        engine, address = options._for_engine(self.x_scale), self.address
        self.core = _core.Prepared(
            fun,
            x0,
            jac,
            bounds,
            constraints,
            engine,
            nonlinear_bounds=nonlinear_bounds,
            address=address,
        )
        self.names = self.core.names()
        if self.names is not None:
            self.names = deepcopy(self.names)
            # Raises now, and not after the solve, if they do not fit.
            self.labels()
        if options._may_conflict:
            options._warn_of_conflicts(self.core.variables)

    def arguments(self) -> dict[str, Any]:
        """Those that make it again, but for `x0`, in public types alone."""
        blocks = self.core.blocks()
        bounds, *constraints = map(restated, blocks, self.names or [None] * len(blocks))
        return {
            "fun": self.fun,
            "args": self.args,
            "jac": self.jac,
            "bounds": bounds,
            "nonlinear_bounds": constraints.pop() if self.core.is_combined else None,
            "constraints": constraints,
            "options": self.options,
            "x_scale": self.x_scale,
        }

    def labels(self) -> list[str | None] | None:
        if self.names is None:
            return None
        return expand_names(self.names, [self.core.variables, *self.core.block_sizes()])

    def solve(
        self,
        args: tuple[object, ...],
        *,
        x0: ArrayLike | None = None,
        bounds: object = None,
        constraint_bounds: object = None,
        warm_start: Result | WarmStart | None = None,
        callback: Callable[..., object] | None = None,
        workers: Workers = None,
    ) -> Result:
        monitor, evaluate, pool = None, None, None
        if callback is not None or self.options._is_monitored:
            monitor = Monitor(self.options, None if callback is None else _on_iteration(callback))
        if workers is not None:
            if self.address:
                raise TypeError("workers is for Python functions: use solve_many for native ones")
            pool = ExitStack()
            evaluate = pool.enter_context(evaluator(workers, self.calls(args)))
        try:
            solution = self.core.solve(
                native.parameters(args) if self.address else args,
                x0=x0,
                bounds=bounds,
                constraint_bounds=constraint_bounds,
                warm_start=None if warm_start is None else read_warm_start(warm_start),
                observer=monitor,
                workers=evaluate,
            )
        finally:
            if pool is not None:
                pool.close()
        result = Result(solution)
        if self.names is not None:
            result._labels = self.labels()
        if monitor is not None:
            result.history = monitor.history
            monitor.finish(result)
        return result

    def calls(self, args: tuple[object, ...]) -> list[Call]:
        """The objective and each nonlinear constraint."""
        return [Call(self.fun, args)] + [
            Call(block["fun"], args if block["args"] is None else block["args"])
            for block in self.core.blocks()
            if block["fun"] is not None
        ]


def wants_result(callback: Callable[..., object]) -> bool:
    """SciPy tells its two forms of callback apart by the name of the parameter."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        return False


def _on_iteration(callback: Callable[..., object]) -> Callable[[Iteration], object]:
    if wants_result(callback):
        return lambda iteration: callback(intermediate_result=iteration)
    return lambda iteration: callback(iteration.x)


class Problem:
    """A problem to solve many times, from any number of threads at once.

    The arguments are those of `minimize`. Bounds, matrices and options are copied, so later
    changes to them have no effect. It can be pickled if its functions can.
    """

    def __init__(
        self,
        fun: Any,
        x0: ArrayLike,
        args: Any = (),
        jac: Jacobian = None,
        bounds: Bounds | Any = None,
        constraints: Any = (),
        tol: float | None = None,
        options: OptionsLike = None,
        *,
        nonlinear_bounds: Bounds | Any = None,
        x_scale: ArrayLike | None = None,
    ) -> None:
        options, self._x0 = (
            with_tolerance(with_options(None, options), tol),
            real_array(x0, "x0").ravel(),
        )
        self._prepared = Prepared(
            fun, x0, args, jac, bounds, constraints, nonlinear_bounds, options, x_scale
        )
        self._prepared.core.check()

    def solve(
        self,
        x0: ArrayLike | None = None,
        args: Any = None,
        *,
        bounds: Bounds | Any = None,
        constraint_bounds: Bounds | Any = None,
        linear: LinearConstraint | Any = None,
        options: OptionsLike = None,
        warm_start: Result | WarmStart | None = None,
        callback: Callable[..., object] | None = None,
        workers: Workers = None,
    ) -> Result:
        """Solves the problem. What is given here holds for this solve alone.

        Args:
            x0: The start. By default, the `x` of a warm start that has one, or else the problem's.
            args: In place of the problem's.
            bounds: On the variables, in place of the problem's.
            constraint_bounds: On all the constraint rows, in the order of `Result.multipliers`.
            linear: One or more `LinearConstraint`, which take the places of the problem's in turn.
                They may have other numbers of rows, and any left over follow `constraints`.
            options: To set on top of the problem's, such as a Time Limit for this request.
            warm_start, callback, workers: As in `minimize`.
        """
        prepared = self._prepared
        if linear is not None or options is not None:
            arguments = prepared.arguments()
            if linear is not None:
                arguments["constraints"] = with_linear(arguments["constraints"], linear)
            if options is not None:
                arguments["options"] = with_options(prepared.options, options)
            prepared = Prepared(x0=self._x0, **arguments)
        args = prepared.args if args is None else args if isinstance(args, tuple) else (args,)
        if isinstance(warm_start, Result):
            x0 = resumed(warm_start.x if x0 is None else x0, warm_start)
        return prepared.solve(
            args,
            x0=x0,
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            warm_start=warm_start,
            callback=callback,
            workers=workers,
        )

    def __getstate__(self) -> dict[str, object]:
        """The arguments that make it again, in public types alone."""
        return {"format": _PICKLE_FORMAT, "x0": self._x0, **self._prepared.arguments()}

    def __setstate__(self, state: dict[str, Any] | tuple[Any, ...]) -> None:
        if isinstance(state, tuple):
            state = dict(zip(_STORED, state, strict=True), format=1)
            state["constraints"] = [frozen.constraint() for frozen in state["constraints"]]
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(
                f"this Problem has format {state['format']}: upgrade revsqp to read it"
            )
        self._x0, stored = state["x0"].ravel(), {name: state[name] for name in _STORED}
        self._prepared = Prepared(**stored, x_scale=state.get("x_scale"))
