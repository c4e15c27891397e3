"""A problem that is checked and converted once, then solved again and again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from ._compile.compiler import compiled_definition
from ._core import Model
from ._input.arguments import flattened, form_of
from ._input.arrays import real_array
from ._input.bounds import sides_or_pairs
from ._input.compiled import Compiled, hessians_pay
from ._input.constraints import Bounds, LinearConstraint, with_linear
from ._input.definition import Definition, Jacobian, as_tuple
from ._input.warm_start import WarmStart, resumed, shifted
from ._input.workers import Workers
from ._options.options import OptionsLike
from ._options.slsqp import with_options, with_tolerance
from ._output.result import Result
from ._prepared import Prepared

_PICKLE_FORMAT = 4
_STORED = [field.name for field in fields(Definition)]
_FORMAT_1 = ("fun", "x0", "args", "jac", "bounds", "constraints", "nonlinear_bounds", "options")


class Problem:
    """A problem to solve many times, from any number of threads at once.

    The arguments are those of `minimize`. With `residuals`, which is True or their number, it is a
    fit as in `least_squares`. Bounds, matrices and options are copied, so later changes to them
    have no effect. It can be pickled if its functions can.
    """

    # For a solve that has no start of its own: the guesses for the multipliers in an .nl file.
    _warm_start: WarmStart | None = None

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
        hess: Any = None,
        residuals: int | None = None,
        vectorized: bool = False,
    ) -> None:
        self._x0 = real_array(x0, "x0").ravel()
        given = Definition(
            fun=fun,
            x0=x0,
            args=args,
            jac=jac,
            hess=hess,
            bounds=sides_or_pairs(bounds, self._x0, may_be_sides=False) if residuals else bounds,
            constraints=constraints,
            nonlinear_bounds=nonlinear_bounds,
            options=with_tolerance(with_options(None, options), tol),
            x_scale=x_scale,
            residuals=residuals,
            vectorized=vectorized,
        )
        self._prepared = Prepared(given)
        given.x0 = self._x0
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
        shift: tuple[ArrayLike, ArrayLike] | None = None,
        callback: Callable[..., object] | None = None,
        workers: Workers = None,
    ) -> Result:
        """Solves the problem. What is given here holds for this solve alone.

        Args:
            x0: The start. By default, the `x` of a warm start that has one, or else the problem's.
            args: In place of the problem's.
            bounds: On the variables, in place of the problem's. A dict from names to pairs changes
                those alone.
            constraint_bounds: On all the constraint rows, in the order of `Result.multipliers`.
                Or a dict, as for `bounds`.
            linear: One or more `LinearConstraint`, which take the places of the problem's in turn.
                None drops one. They may have other numbers of rows, and any left over come last.
            options: To set on top of the problem's, such as a Time Limit for this request.
            shift: Moves the result in `warm_start` along a horizon. For the variables and then the
                rows, it has the number in one stage, or else the index that each is to come from.
            warm_start, callback, workers: As in `minimize`.
        """
        prepared = self._prepared
        if warm_start is None and x0 is None and linear is None and shift is None:
            warm_start = self._warm_start
        is_changed = not (bounds is constraint_bounds is linear is options is None)
        if not is_changed and shift is None and callback is None and workers is None:
            result = prepared.solve_directly(x0, args, warm_start)
            if result is not None:
                return result
        if linear is not None or options is not None:
            given = prepared.definition()
            if linear is not None:
                given.constraints = with_linear(given.constraints, linear)
            if options is not None:
                given.options = with_options(given.options, options)
            prepared = Prepared(given)
        if isinstance(warm_start, Result) and shift is not None:
            start, warm_start = shifted(warm_start, shift)
            x0 = start if x0 is None else x0
        elif shift is not None and warm_start is not None:
            raise TypeError("shift needs a Result for warm_start")
        elif isinstance(warm_start, Result):
            x0 = resumed(warm_start.x if x0 is None else x0, warm_start)
        return prepared.solve(
            None if args is None else as_tuple(args),
            x0=x0,
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            warm_start=warm_start,
            callback=callback,
            workers=workers,
        )

    def compile(self) -> Problem:
        """The same problem, with exact derivatives and no calls to Python.

        The functions are called once with symbols, and must be NumPy with no branch on a value
        (`docs/compiling.md`). Floats and arrays of floats in `args` stay inputs. All other data is
        fixed as it is now. The result pickles without the functions.

        Raises:
            CompileError: With the line that cannot be traced, and what to write instead.
        """
        if self._prepared.compiled is not None:
            return self
        return self._of(compiled_definition(self._prepared))

    @staticmethod
    def _of(given: Definition) -> Problem:
        problem = Problem.__new__(Problem)
        problem._adopt(given)
        return problem

    @staticmethod
    def _of_model(
        model: Model,
        x0: ArrayLike,
        bounds: Bounds,
        constraints: list[Any],
        args: tuple[Any, ...] = (),
        options: OptionsLike = None,
    ) -> Problem:
        """A compiled one. Among the `constraints`, a `Bounds` stands for the model's next rows."""
        fun = Compiled(model, form_of(args), flattened(args), hessians_pay(model))
        own = with_options(None, options)
        return Problem._of(
            Definition(
                fun=fun, x0=x0, jac=True, bounds=bounds, constraints=constraints, options=own
            )
        )

    def _adopt(self, given: Definition) -> None:
        given.x0 = self._x0 = real_array(given.x0, "x0").ravel()
        self._prepared = Prepared(given)

    def __getstate__(self) -> dict[str, object]:
        """The arguments that make it again, in public types alone."""
        given = self._prepared.definition()
        state = {name: getattr(given, name) for name in _STORED}
        if self._prepared.compiled is not None:
            state |= {"fun": None, "compiled": self._prepared.compiled.stored()}
        if self._warm_start is not None:
            state["warm_start"] = self._warm_start
        return {"format": _PICKLE_FORMAT} | state

    def __setstate__(self, state: dict[str, Any] | tuple[Any, ...]) -> None:
        if isinstance(state, tuple):
            state = dict(zip(_FORMAT_1, state, strict=True), format=1)
            state["constraints"] = [frozen.constraint() for frozen in state["constraints"]]
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(
                f"this Problem has format {state['format']}: upgrade revsqp to read it"
            )
        given = Definition(**{name: state[name] for name in _STORED if name in state})
        if "compiled" in state:
            given.fun = Compiled.from_stored(state["compiled"])
        self._warm_start = state.get("warm_start")
        self._adopt(given)
