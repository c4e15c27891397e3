"""The user's functions and data, converted once into the form that the extension drives."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._analysis.of_functions import analyse, analyse_compiled
from ._input import native
from ._input.arrays import convert, residual_count, typical_sizes
from ._input.bounds import is_left_out
from ._input.compiled import Compiled
from ._input.complex_steps import ComplexSteps, is_confirmed
from ._input.constraints import Bounds, expand_names, restated
from ._input.definition import Definition, as_tuple
from ._input.named import NamedLimits
from ._input.vectorized import at_points
from ._input.warm_start import WarmStart, read_warm_start, untouched_solution
from ._input.workers import Call, Task, Workers, evaluator
from ._options.options import warn
from ._output.data import STATUSES, default_names
from ._output.iteration import Iteration
from ._output.monitor import Monitor
from ._output.result import Result
from ._output.summary import undefined_data


class Prepared:
    """`given` has neither the bounds nor the constraints, which `core` has copied."""

    __slots__ = ("_labels", "_named", "compiled", "core", "given", "is_native", "names")

    def __init__(self, given: Definition, core: _core.Prepared | None = None) -> None:
        """It keeps `given` as its own. `core` is what the extension has made of it, if anything."""
        self.given, given.args = given, as_tuple(given.args)
        fun, options = given.fun, given.options
        self.compiled = fun if type(fun) is Compiled else None
        address = None if type(fun) in (FunctionType, Compiled) else native.address_of(fun, "fun")
        self.is_native = address is not None or self.compiled is not None
        given.vectorized = bool(given.vectorized)
        if self.is_native and given.vectorized:
            raise TypeError("a native function cannot be vectorized")
        count = None if given.residuals is None else residual_count(given.residuals)
        if self.is_native and count == 0:
            raise TypeError("a native fun cannot show how many residuals it has: give `residuals`")
        hess_address = None if given.hess is None else self._check_hessian(is_fit=count is not None)
        detached = None if address is None else (address, hess_address)
        given.x_scale = typical_sizes(given.x_scale, given.x0)
        self.core = core or _core.Prepared(
            given,
            options._for_engine(given.x_scale),
            residuals=count,
            detached=detached if self.compiled is None else (fun.model, fun.has_hessians),
        )
        given.bounds = given.constraints = given.nonlinear_bounds = None
        self._labels: list[str | None] | None = None
        self._named: tuple[NamedLimits, NamedLimits] | None = None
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
        if callable(self.given.hess) and (is_fit or (address is None) == self.is_native):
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
        labels = self._labels or expand_names(
            self.names, [self.core.variables, *self.core.block_sizes()]
        )
        self._labels = labels if self.core.knows_sizes else None
        return labels

    def by_name(
        self, changes: Mapping[Any, Any], argument: str, args: tuple[object, ...]
    ) -> Bounds:
        """The problem's `bounds` or `constraint_bounds`, with these changes."""
        is_of_rows, named = argument != "bounds", self._named
        if named is None:
            if is_of_rows:
                self.core.find_sizes(args)
            n, blocks, sizes = self.core.variables, self.core.blocks(), self.core.block_sizes()
            sides, groups = (
                [(each["lb"], each["ub"]) for each in blocks],
                self.names or [None] * len(blocks),
            )
            is_linear = np.repeat(
                np.array([each["matrix"] is not None for each in blocks[1:]], bool), sizes
            )
            defaults = default_names(n, is_linear)
            named = (
                NamedLimits(sides[:1], groups[:1], [n], defaults[:n]),
                NamedLimits(sides[1:], groups[1:], sizes, defaults[n:]),
            )
            self._named = named if self.core.knows_sizes else None
        return named[is_of_rows].changed(changes, argument, elsewhere=named[not is_of_rows])

    def solve(
        self,
        args: tuple[object, ...] | None,
        *,
        x0: ArrayLike | None = None,
        bounds: object = None,
        constraint_bounds: object = None,
        warm_start: Result | WarmStart | None = None,
        callback: Callable[..., object] | None = None,
        workers: Workers = None,
    ) -> Result:
        """With no `args`, it has the problem's own."""
        own = self.given.args if args is None else args
        if bounds is not None and isinstance(bounds, Mapping):
            bounds = self.by_name(bounds, "bounds", own)
        if constraint_bounds is not None:
            constraint_bounds = self.read_row_bounds(constraint_bounds, own)
        monitor, pool = self._monitor(callback), None
        evaluate: Callable[[list[Task]], list[Any]] | None = None
        if self.given.vectorized:
            if workers is not None:
                raise TypeError("workers and vectorized are two ways to do one thing: give one")
            evaluate = partial(at_points, self.calls(own))
        elif workers is not None:
            if self.is_native:
                raise TypeError("workers is for Python functions: use solve_many for native ones")
            pool = ExitStack()
            evaluate = pool.enter_context(evaluator(workers, self.calls(own)))
        run = partial(
            self.core.solve,
            self.parameters(args) if self.is_native else own,
            x0=x0,
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            warm_start=None if warm_start is None else read_warm_start(warm_start),
            workers=evaluate,
        )
        try:
            if not self.core.takes_complex_steps:
                result = Result(run(observer=monitor))
            else:
                result, is_sound = self._by_complex_steps(run, monitor)
                if not is_sound:
                    spent, monitor = result.nfev, self._monitor(callback)
                    result = Result(run(observer=monitor))
                    result.nfev += spent
        except TypeError as error:
            self.explain(error, own)
            raise
        finally:
            if pool is not None:
                pool.close()
        if self.names is not None:
            result._labels = self.labels()
        if self.given.options._is_analysed:
            self.analyse(result, args)
        if monitor is not None:
            result.history = monitor.history
            monitor.finish(result)
        if self.given.residuals and (fault := undefined_data(result)):
            raise ValueError(fault)
        return result

    def solve_directly(
        self, x0: ArrayLike | None, args: Any, earlier: Any, limits: tuple[Any, Any] = (None, None)
    ) -> Result | None:
        """The usual request of a service, by a way that saves a tenth of a small compiled solve.

        `limits` are `Bounds` for the variables and the rows. It gives None if it needs more than
        the extension does.
        """
        compiled, options, solution = self.compiled, self.given.options, None
        if (
            compiled is None
            or self.given.residuals
            or options._is_monitored
            or options._is_analysed
        ):
            return None
        if earlier is not None:
            solution = untouched_solution(earlier)
            if solution is None or not earlier.success:
                return None
            x0 = earlier.x if x0 is None else x0
        parameters = compiled.parameters(None if args is None else as_tuple(args))
        result = Result.__new__(Result)
        result.__dict__ = self.core.solve_next(parameters, x0, limits, solution, STATUSES)
        if self.names is not None:
            result._labels = self.labels()
        return result

    def analyse(self, result: Result, args: tuple[object, ...] | None) -> None:
        """Adds what the options Sensitivity and Covariance ask for."""
        options = self.given.options
        if self.compiled is not None:
            parameters = convert(self.compiled.parameters(args), "args")[0]
            return analyse_compiled(result, options, self.compiled, parameters)
        own = self.given.args if args is None else args
        return analyse(
            result, options, self.core, own, native.parameters if self.is_native else tuple
        )

    def parameters(self, args: tuple[object, ...] | None) -> Any:
        """What a native or compiled model gets in place of `args`."""
        if self.compiled is not None:
            return self.compiled.parameters(args)
        return native.parameters(self.given.args if args is None else args)

    def _monitor(self, callback: Callable[..., object] | None) -> Monitor | None:
        if callback is None and not self.given.options._is_monitored:
            return None
        return Monitor(self.given.options, None if callback is None else _on_iteration(callback))

    def _by_complex_steps(
        self, run: Callable[..., _core.Solution], monitor: Monitor | None
    ) -> tuple[Result, bool]:
        """The result, and whether it can stand.

        A function that is not analytic takes complex steps too, and gives derivatives that may be
        right at the start and wrong later. Only real values can show that.
        """
        steps = ComplexSteps(bool(self.given.vectorized))
        result = Result(run(observer=monitor, complex_steps=steps))
        result.nfev += steps.objective_values
        if result._solution.field("_wrong_derivative"):
            return result, False
        if not (result.success and steps.were_taken):
            return result, True
        again = Result(run(x0=result.x, warm_start=read_warm_start(result)))
        result.nfev += again.nfev
        return result, is_confirmed(result, again)

    def explain(self, error: Exception, args: tuple[object, ...]) -> None:
        """Adds to the error of a constraint that was called without the `args` that it needs."""
        if not (args and type(error) is TypeError and "required positional" in str(error)):
            return
        for k, block in enumerate(self.core.blocks()[1:]):
            functions = (block["fun"], block["jac"]) if block["args"] == () else ()
            if any(_needs_arguments(each) for each in functions):
                advice = "set pass_args=True on it or, in a dict, give 'args'"
                error.args = (f"{error}. constraints[{k}] does not get the solve's args: {advice}",)
                return

    def read_row_bounds(self, constraint_bounds: Any, args: tuple[object, ...]) -> Any:
        """A side that a `Bounds` leaves out is infinite, and not the problem's."""
        if isinstance(constraint_bounds, Mapping):
            return self.by_name(constraint_bounds, "constraint_bounds", args)
        for side in ("lb", "ub"):
            if is_left_out(constraint_bounds, side) and any(
                np.isfinite(block[side]).any() for block in self.core.blocks()[1:]
            ):
                warn(
                    f"constraint_bounds has no {side}, so every {side} of the problem's rows is "
                    f"dropped, those of equalities too. To make it plain, give {side} as an array",
                    UserWarning,
                )
        return constraint_bounds

    def calls(self, args: tuple[object, ...]) -> list[Call]:
        """The objective and each nonlinear constraint."""
        return [Call(self.given.fun, args)] + [
            Call(block["fun"], args if block["args"] is None else block["args"])
            for block in self.core.blocks()
            if block["fun"] is not None
        ]


def _needs_arguments(fun: Any) -> bool:
    """Whether it cannot be called with `x` alone."""
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind(None)
    except TypeError:
        return True
    return False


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
