"""A problem that is checked and converted once, then solved again and again."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from . import _core, _native, _workers
from ._arrays import real_array
from ._constraints import (
    Bounds,
    check_no_derivative,
    expand_names,
    frozen_bounds,
    frozen_constraint,
    listed,
    read_bounds,
    read_constraint,
)
from ._iteration import Iteration
from ._monitor import Monitor
from ._options import Options, OptionsLike
from ._result import Result, WarmStart, read_warm_start
from ._scipy_options import with_tolerance

Jacobian: TypeAlias = Callable[..., Any] | bool | str | None


class Prepared:
    """The user's functions and data in the form that the extension drives."""

    __slots__ = (
        "address",
        "args",
        "blocks",
        "core",
        "fun",
        "is_combined",
        "jac",
        "names",
        "options",
    )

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
    ) -> None:
        self.address = None if type(fun) is FunctionType else _native.address_of(fun)
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        if not (jac is True or callable(jac)):
            check_no_derivative(jac, "jac")
            jac = None
        constraints = listed(constraints)
        self.blocks = [read_constraint(given, index) for index, given in enumerate(constraints)]
        if self.address and (callable(jac) or not all(block.is_linear for block in self.blocks)):
            raise TypeError(
                "a native fun computes the nonlinear constraints and the derivatives itself: "
                "give nonlinear_bounds, and jac=True or None"
            )
        self.fun, self.jac, self.options = fun, jac, options
        self.args = args if isinstance(args, tuple) else (args,)
        rows = read_bounds(nonlinear_bounds, "nonlinear_bounds")
        self.is_combined = rows is not None
        objective = (fun, None if jac is True else jac, jac is True, self.address)
        self.core = _core.Prepared(
            objective, x0, read_bounds(bounds), self.blocks, rows, options._for_engine()
        )
        groups = (
            [bounds, *constraints] if rows is None else [bounds, *constraints, nonlinear_bounds]
        )
        names = [getattr(group, "names", None) for group in groups]
        self.names = None
        for each in names:
            if each is not None:
                self.names = names
                # Raises now, and not after the solve, if they do not fit.
                self.labels()
                break
        if options._has_ranges:
            options._check_ranges(self.core.variables)

    def labels(self) -> list[str | None] | None:
        if self.names is None:
            return None
        return expand_names(self.names, [self.core.variables, *self.core.block_sizes()])

    def solve(
        self,
        args: tuple[Any, ...],
        changes: tuple[Any, Any, Any, Any],
        callback: Callable[..., object] | None = None,
        workers: _workers.Workers = None,
    ) -> Result:
        monitor = None
        if callback is not None or self.options._is_monitored:
            monitor = Monitor(self.options, None if callback is None else _on_iteration(callback))
        if self.address:
            if workers is not None:
                raise TypeError("workers is for Python functions: use solve_many for native ones")
            solution = self.core.solve(_native.parameters(args), changes, monitor, None)
        elif workers is None:
            solution = self.core.solve(args, changes, monitor, None)
        else:
            with _workers.evaluator(workers, self.calls(args)) as evaluate:
                solution = self.core.solve(args, changes, monitor, evaluate)
        result = Result(solution)
        if self.names is not None:
            result._labels = self.labels()
        if monitor is not None:
            result.history = monitor.history
            monitor.finish(result)
        return result

    def calls(self, args: tuple[Any, ...]) -> list[_workers.Call]:
        """The objective and each nonlinear constraint, with the arguments that follow x."""
        blocks = (block for block in self.blocks if not block.is_linear)
        return [(self.fun, args)] + [
            (b.matrix_or_fun, args if b.args is None else b.args) for b in blocks
        ]


def _on_iteration(callback: Callable[..., object]) -> Callable[[Iteration], object]:
    """SciPy tells its two forms of callback apart by the name of the parameter."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = set(inspect.signature(callback).parameters)
    except ValueError:
        parameters = set()
    if parameters == {"intermediate_result"}:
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
    ) -> None:
        options, x0 = with_tolerance(Options(options), tol), real_array(x0, "x0")
        constraints = [frozen_constraint(given, k) for k, given in enumerate(listed(constraints))]
        bounds = frozen_bounds(bounds, "bounds")
        nonlinear_bounds = frozen_bounds(nonlinear_bounds, "nonlinear_bounds")
        self.__setstate__((fun, x0, args, jac, bounds, constraints, nonlinear_bounds, options))
        self._prepared.core.check()

    def solve(
        self,
        x0: ArrayLike | None = None,
        args: Any = None,
        *,
        bounds: Bounds | Any = None,
        constraint_bounds: Bounds | Any = None,
        warm_start: Result | WarmStart | None = None,
        callback: Callable[..., object] | None = None,
        workers: _workers.Workers = None,
    ) -> Result:
        """Solves the problem. What is given here holds for this solve alone.

        Args:
            x0: The start. By default, the `x` of a warm start that has one, or else the problem's.
            args: In place of the problem's.
            bounds: On the variables, in place of the problem's.
            constraint_bounds: On all the constraint rows, in the order of `Result.multipliers`.
            warm_start, callback, workers: As in `minimize`.
        """
        prepared = self._prepared
        args = prepared.args if args is None else args if isinstance(args, tuple) else (args,)
        if bounds is None and constraint_bounds is None and warm_start is None:
            return prepared.solve(args, (x0, None, None, None), callback, workers)
        if x0 is None and isinstance(warm_start, Result):
            x0 = warm_start.x
        rows = read_bounds(constraint_bounds, "constraint_bounds")
        changes = (x0, read_bounds(bounds), rows, read_warm_start(warm_start))
        return prepared.solve(args, changes, callback, workers)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._recipe

    def __setstate__(self, recipe: tuple[Any, ...]) -> None:
        self._recipe, self._x0 = recipe, recipe[1].ravel()
        self._prepared = Prepared(*recipe)
