"""The user's functions and data, converted once into the form that the extension drives."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from functools import partial
from types import FunctionType
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._input import native
from ._input.arrays import residual_count, typical_sizes
from ._input.constraints import expand_names, restated
from ._input.definition import Definition, as_tuple
from ._input.vectorized import at_points
from ._input.warm_start import WarmStart, read_warm_start
from ._input.workers import Call, Task, Workers, evaluator
from ._options.options import warn
from ._output.iteration import Iteration
from ._output.monitor import Monitor
from ._output.result import Result
from ._output.summary import undefined_data


class Prepared:
    """`given` has neither the bounds nor the constraints, which `core` has copied."""

    __slots__ = ("address", "core", "given", "names")

    def __init__(self, given: Definition, core: _core.Prepared | None = None) -> None:
        """It keeps `given` as its own. `core` is what the extension has made of it, if anything."""
        self.given, given.args = given, as_tuple(given.args)
        fun, options = given.fun, given.options
        self.address = None if type(fun) is FunctionType else native.address_of(fun, "fun")
        given.vectorized = bool(given.vectorized)
        if self.address and given.vectorized:
            raise TypeError("a native function cannot be vectorized")
        count = None if given.residuals is None else residual_count(given.residuals)
        if self.address and count == 0:
            raise TypeError("a native fun cannot show how many residuals it has: give `residuals`")
        hess_address = None if given.hess is None else self._check_hessian(is_fit=count is not None)
        given.x_scale = typical_sizes(given.x_scale, given.x0)
        self.core = core or _core.Prepared(
            given,
            options._for_engine(given.x_scale),
            residuals=count,
            addresses=(self.address, hess_address),
        )
        given.bounds = given.constraints = given.nonlinear_bounds = None
        self.names = self.core.names()
        if self.names is not None:
            self.names = deepcopy(self.names)
            # Raises now, and not after the solve, if they do not fit.
            self.labels()
        if options._may_conflict:
            options._warn_of_conflicts(self.core.variables)

    def _check_hessian(self, is_fit: bool) -> int | None:
        """Drops a `hess` that cannot be used, and returns the address of a native one."""
        address = native.address_of(self.given.hess, "hess")
        if callable(self.given.hess) and (is_fit or (address is None) != (self.address is None)):
            why = "a fit needs none" if is_fit else "it and fun must be native both, or neither"
            warn(f"hess is not used: {why}")
            self.given.hess = address = None
        return address

    def definition(self) -> Definition:
        """One that makes it again, in public types alone."""
        blocks = self.core.blocks()
        bounds, *constraints = map(restated, blocks, self.names or [None] * len(blocks))
        combined = constraints.pop() if self.core.is_combined else None
        return replace(
            self.given, bounds=bounds, constraints=constraints, nonlinear_bounds=combined
        )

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
        monitor, pool = None, None
        evaluate: Callable[[list[Task]], list[Any]] | None = None
        if callback is not None or self.given.options._is_monitored:
            monitor = Monitor(
                self.given.options, None if callback is None else _on_iteration(callback)
            )
        if self.given.vectorized:
            if workers is not None:
                raise TypeError("workers and vectorized are two ways to do one thing: give one")
            evaluate = partial(at_points, self.calls(args))
        elif workers is not None:
            if self.address:
                raise TypeError("workers is for Python functions: use solve_many for native ones")
            pool = ExitStack()
            evaluate = pool.enter_context(evaluator(workers, self.calls(args)))
        try:
            # A function that is not analytic can take complex steps, and give wrong derivatives.
            for complex_steps in (self.core.takes_complex_steps, False):
                solution = self.core.solve(
                    native.parameters(args) if self.address else args,
                    x0=x0,
                    bounds=bounds,
                    constraint_bounds=constraint_bounds,
                    warm_start=None if warm_start is None else read_warm_start(warm_start),
                    observer=monitor,
                    workers=evaluate,
                    complex_steps=complex_steps,
                )
                if not (complex_steps and solution.field("_wrong_derivative")):
                    break
                monitor = monitor and Monitor(
                    self.given.options, callback and _on_iteration(callback)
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
        if self.given.residuals and (fault := undefined_data(result)):
            raise ValueError(fault)
        return result

    def calls(self, args: tuple[object, ...]) -> list[Call]:
        """The objective and each nonlinear constraint."""
        return [Call(self.given.fun, args)] + [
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
