"""Reverse communication: the solver asks, and its caller evaluates."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._analysis.answers import is_wanted
from ._analysis.of_solver import Inquiry
from ._input.arrays import residual_count, typical_sizes
from ._input.constraints import Bounds, LinearConstraint, expand_names
from ._input.warm_start import WarmStart, read_warm_start, resumed
from ._options.options import Options, OptionsLike
from ._options.slsqp import with_options
from ._output import files
from ._output.iteration import Iteration
from ._output.monitor import Monitor
from ._output.result import Result
from ._types import Array


@dataclass(slots=True, eq=False)
class Request:
    """Everything that the solver needs at `x`. The arrays are the caller's to keep.

    `rows` says which nonlinear constraints are read; the others may be given any value.
    `need_hess` asks for the Hessian of `f - multipliers @ c`. The first request does so to find
    out whether there are any: if its response has none, no other will ask.
    """

    x: Array
    need_f: bool
    need_grad: bool
    need_c: bool
    need_jac: bool
    rows: NDArray[np.bool_]
    need_hess: bool = False
    multipliers: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(slots=True, eq=False)
class Response:
    """The answer to a `Request`. It may hold more than was asked, which can save a request.

    `c` and `jac` have a row for every nonlinear constraint. NaN in a derivative, or no derivative
    at all, asks for an estimate where Derivative Level says that some are missing. Any other NaN
    or infinity says that the function is undefined at the point.

    In a fit, `f` is the vector of residuals and `grad` their Jacobian.
    """

    f: ArrayLike | None = None
    grad: ArrayLike | None = None
    c: ArrayLike | None = None
    jac: ArrayLike | None = None
    hess: ArrayLike | None = None


class Solver:
    """One solve that never calls anything: `step` returns a request and takes its answer.

    It can be pickled, copied or saved between any two steps.

    Args:
        x0: The start, which need not be feasible.
        bounds: On the variables.
        linear: The linear constraints.
        nonlinear_bounds: On the nonlinear constraints. Its length says how many there are.
        options: An `Options`, or anything that makes one.
        warm_start, x_scale: As in `minimize`.
        residuals: Their number, which makes it a fit as in `least_squares`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        bounds: Bounds | Any = None,
        linear: LinearConstraint | Any = None,
        nonlinear_bounds: Bounds | Any = None,
        options: OptionsLike = None,
        warm_start: Result | WarmStart | None = None,
        *,
        x_scale: ArrayLike | None = None,
        residuals: int | None = None,
    ) -> None:
        if (count := residual_count(residuals)) == 0:
            raise ValueError("a Solver needs the number of residuals")
        options = with_options(None, options)
        core, names = _core.Solver.set_up(
            resumed(x0, warm_start),
            bounds=bounds,
            linear=linear,
            nonlinear_bounds=nonlinear_bounds,
            residuals=count or 0,
            options=options._for_engine(typical_sizes(x_scale, x0)),
            warm_start=read_warm_start(warm_start),
        )
        options._warn_of_conflicts(core.sizes()[0])
        self._attach(core, options, None if names is None else expand_names(names, core.sizes()))

    def _attach(
        self,
        core: _core.Solver,
        options: Options,
        labels: list[str | None] | None,
        is_resumed: bool = False,
        answers: Sequence[list[float]] = (),
    ) -> None:
        """`answers` are those that an `Inquiry` has had."""
        self._answers = answers
        self._core, self._options, self._labels = core, options, labels
        self._result: Result | None = None
        self._inquiry: Inquiry | None = None
        self._monitor = Monitor(options, is_resumed=is_resumed) if options._is_monitored else None
        if self._monitor is not None:
            self._monitor.sizes = core.sizes()

    def step(self, response: Response | Sequence[Response] | None = None) -> Request | None:
        """Takes the answer to the pending request. Returns the next, or None at the end.

        The first call takes nothing. A list answers the leading items of `requests`, in order.
        A faulty response raises, and leaves the request pending.
        """
        if self.result is not None:
            if response is None:
                return None
            raise RuntimeError("the solve has ended, so there is no request to answer")
        if self._inquiry is not None:
            if response is None or len(responses := self._read(response)) != 1:
                raise ValueError("the request needs one response")
            self._inquiry.take(*self._core.sample(responses[0]))
            self._report(is_first=False)
            return self.request
        is_first = self._core.request() is None
        if is_first != (response is None):
            raise ValueError(
                "the first step takes no response" if is_first else "the request needs a response"
            )
        if response is None:
            self._core.start()
        else:
            self._core.answer(self._read(response))
        self._report(is_first)
        return self.request

    def stop(self) -> None:
        """Ends the solve at the last iterate, with status 99. Does nothing if it has ended."""
        if self.result is None:
            (self._inquiry or self._core).stop()
            self._report(is_first=False)

    @property
    def request(self) -> Request | None:
        """The pending request. None before the first step and after the last."""
        fields = self._core.request()
        if fields is not None:
            return Request(**fields)
        if self.result is not None or self._inquiry is None or self._inquiry.asked is None:
            return None
        (x, with_slopes), m = self._inquiry.asked, self._core.sizes()[2]
        return Request(
            x.copy(),
            True,
            with_slopes,
            m > 0,
            with_slopes and m > 0,
            np.ones(m, bool),
            multipliers=np.zeros(m),
        )

    @property
    def requests(self) -> list[Request]:
        """The pending request and those sure to follow it: all the points of a difference gradient.

        They can be evaluated side by side, and their responses passed to `step` as one list.
        """
        found = [Request(**fields) for fields in self._core.requests()]
        return found or [each for each in [self.request] if each is not None]

    @property
    def result(self) -> Result | None:
        """The result, once the solve has ended and any Covariance or Sensitivity is measured."""
        if self._result is None and (solution := self._core.solution()) is not None:
            self._result = Result(solution)
            self._result._labels, self._result.history = self._labels, self.history
            if is_wanted(self._result, self._options):
                self._inquiry = Inquiry(self._result, self._options, self._answers)
        return self._result if self._inquiry is None or self._inquiry.asked is None else None

    @property
    def best(self) -> Result | None:
        """The best point so far, as a result with status 99. The solve is not disturbed.

        None before the first iterate, and `result` once the solve has ended.
        """
        if self.result is not None or (solution := self._core.best()) is None:
            return self.result
        best = Result(solution)
        best._labels, best.history = self._labels, self.history and self.history.copy()
        return best

    @property
    def history(self) -> list[Iteration] | None:
        """The major iterations so far, with the History option."""
        return None if self._monitor is None else self._monitor.history

    def save(self, path: str | os.PathLike[str] | IO[bytes]) -> None:
        """Writes a checkpoint to a path or a binary stream.

        If the process dies meanwhile, an old file at the path is left whole.
        """
        if hasattr(path, "write"):
            path.write(self.to_bytes())
        else:
            files.replace(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str] | IO[bytes], *, options: OptionsLike = None) -> Self:
        """Resumes from a checkpoint at a path or in a binary stream, as `from_bytes` does."""
        if not hasattr(path, "read"):
            with open(path, "rb") as stream:
                return cls.load(stream, options=options)
        # Something else, which could be huge, is refused on its first bytes.
        head = path.read(6)
        return cls.from_bytes(head + path.read() if head == b"REVSQP" else head, options=options)

    def to_bytes(self) -> bytes:
        """The checkpoint that `save` writes."""
        history = [each._plain() for each in self.history or ()]
        note: dict[str, object] = {
            "options": str(self._options),
            "labels": self._labels,
            "history": history,
        }
        if answers := self._answers_so_far():
            note["answers"] = answers
        return self._core.checkpoint(json.dumps(note))

    @classmethod
    def from_bytes(
        cls, data: bytes | bytearray | memoryview, *, options: OptionsLike = None
    ) -> Self:
        """Resumes from a checkpoint. It runs no code; a bad one raises ValueError.

        `options` are set on top of the saved ones. Those may name a Monitoring File, to which the
        solve will append: `{"monitoring_file": None}` drops it.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a checkpoint is bytes, not {type(data).__name__}")
        solver = cls.__new__(cls)
        solver._resume(bytes(data), options)
        return solver

    def _answers_so_far(self) -> list[list[float]]:
        return list(self._answers if self._inquiry is None else self._inquiry.answers)

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        self._resume(state, None)

    def _resume(self, data: bytes, overrides: OptionsLike) -> None:
        core, text = _core.Solver.from_checkpoint(data)
        try:
            note = json.loads(text or "{}")
            options, labels = Options(note.get("options")), note.get("labels")
            history = [Iteration._from_plain(each) for each in note.get("history", ())]
            answers = [list(map(float, each)) for each in note.get("answers", ())]
            if labels is not None:
                labels = [label and str(label) for label in labels]
                expand_names([labels], [sum(core.sizes())])
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise ValueError(f"the checkpoint is damaged: {error}") from None
        if overrides is not None:
            saved, options = options, with_options(options, overrides)
            core.change_options(options._engine_changes(saved))
            options._warn_of_conflicts(core.sizes()[0])
        self._attach(core, options, labels, is_resumed=True, answers=answers)
        if self.history is not None:
            self.history.extend(history)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin._attach(self._core.copy(), self._options, self._labels, answers=self._answers_so_far())
        if twin.history is not None:
            twin.history.extend(self.history or ())
        return twin

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def _read(self, given: Response | Sequence[Response]) -> Sequence[Response]:
        responses: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        for response in responses:
            if not isinstance(response, Response):
                raise TypeError(f"step takes a Response, not {type(response).__name__}")
        return responses

    def _report(self, is_first: bool) -> None:
        if self._monitor is not None:
            self._monitor(self._core.records(is_first))
            if self.result is not None:
                self._monitor.finish(self.result)
