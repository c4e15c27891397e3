"""Records a problem of S2MPJ as a tape, by running its Python code on symbols."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import partial, partialmethod
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from ..model import Array
from . import tape
from .tape import ADD, CONST, DIV, MUL, NEG, POW, POWC, SUB, VAR


class Recorder:
    """The tape of one function. It notes which rows are affine, to find the linear constraints."""

    def __init__(self) -> None:
        self.rows: dict[tuple[int, int, int, float], Symbol] = {}

    def add(
        self, op: int, a: int = 0, b: int = 0, number: float = 0.0, is_affine: bool = False
    ) -> "Symbol":
        return self.rows.setdefault((op, a, b, number), Symbol(self, len(self.rows), is_affine))

    def variable(self, j: int) -> "Symbol":
        return self.add(VAR, int(j), is_affine=True)

    def symbol(self, value: Any) -> "Symbol":
        value = _scalar(value)
        return (
            value
            if isinstance(value, Symbol)
            else self.add(CONST, number=float(value), is_affine=True)
        )

    def combine(self, op: int, left: Any, right: Any) -> Any:
        left, right = _scalar(left), _scalar(right)
        a, b = (None if isinstance(side, Symbol) else side for side in (left, right))
        if op == MUL and 0 in (a, b):
            return 0.0
        if (op, a) in ((MUL, 1), (ADD, 0)):
            return right
        if (op, b) in ((MUL, 1), (DIV, 1), (POW, 1), (ADD, 0), (SUB, 0)):
            return left
        if op == POW and b is not None:
            return (
                1.0
                if b == 0
                else left * left
                if b == 2
                else self.add(POWC, left.row, number=float(b))
            )
        is_linear = (
            op in (ADD, SUB) or (op == MUL and a is not None) or (op != POW and b is not None)
        )
        left, right = self.symbol(left), self.symbol(right)
        return self.add(
            op, left.row, right.row, is_affine=is_linear and left.is_affine and right.is_affine
        )


class Symbol:
    def __init__(self, recorder: Recorder, row: int, is_affine: bool) -> None:
        self.recorder, self.row, self.is_affine = recorder, row, is_affine

    def _binary(self, op: int, is_reflected: bool, other: Any) -> Any:
        return self.recorder.combine(op, *((other, self) if is_reflected else (self, other)))

    def _unary(self, op: int) -> "Symbol":
        return self.recorder.add(op, self.row, is_affine=op == NEG and self.is_affine)

    def item(self) -> "Symbol":
        return self

    def log10(self) -> Any:
        return self._unary(tape.LOG) / np.log(10)

    def __bool__(self) -> bool:
        raise TypeError("a tape cannot hold a branch")

    __pos__ = item
    __neg__ = partialmethod(_unary, NEG)
    __abs__ = partialmethod(_unary, tape.ABS)


for _name, _op in {"add": ADD, "sub": SUB, "mul": MUL, "truediv": DIV, "pow": POW}.items():
    setattr(Symbol, f"__{_name}__", partialmethod(Symbol._binary, _op, False))
    setattr(Symbol, f"__r{_name}__", partialmethod(Symbol._binary, _op, True))
# NumPy's functions call the method of the same name.
for _op, _name in enumerate(tape.UNARY, tape.SIN):
    setattr(Symbol, _name, partialmethod(Symbol._unary, _op))


def _scalar(value: Any) -> Any:
    return value.flat[0] if isinstance(value, np.ndarray) else value


def _group(problem: Any, k: int, x: Callable[[int], Symbol]) -> Any:
    """Group k of the SIF format: a scaled function of a linear part and weighted elements."""

    def part(name: str) -> Any:
        parts = getattr(problem, name, ())
        return parts[k] if k < len(parts) else None

    total = 0.0 if part("gconst") is None else -float(_scalar(part("gconst")))
    if hasattr(problem, "A") and k < problem.A.shape[0]:
        row = problem.A[k].tocoo()
        total = sum((float(a) * x(j) for j, a in zip(row.col, row.data, strict=True)), total)
    for place, element in enumerate(() if part("grelt") is None else part("grelt")):
        arguments = np.array([[x(j)] for j in problem.elvar[element]], object)
        value = _scalar(getattr(problem, problem.elftype[element])(problem, 1, arguments, element))
        total = total + (1.0 if part("grelw") is None else float(part("grelw")[place])) * value
    if part("grftype") not in (None, "TRIVIAL"):
        total = _scalar(getattr(problem, part("grftype"))(problem, 1, total, k))
    scale = part("gscale")
    return total / float(scale) if scale is not None and abs(scale) > 1e-15 else total


def _objective(problem: Any, x: Callable[[int], Symbol]) -> Any:
    total = 0.0
    if hasattr(problem, "H"):
        h = problem.H.tocoo()
        total = sum(
            0.5 * float(v) * (x(i) * x(j)) for i, j, v in zip(h.row, h.col, h.data, strict=True)
        )
    return sum((_group(problem, int(k), x) for k in getattr(problem, "objgrps", ())), total)


def _record(function: Callable) -> tuple[Array, bool]:
    recorder = Recorder()
    top = recorder.symbol(function(recorder.variable))
    return np.array(list(recorder.rows)[: top.row + 1]), top.is_affine


def _join(functions: list[Array]) -> dict[str, Array]:
    cuts = np.cumsum([0, *map(len, functions)])
    rows = np.vstack(functions)
    joined = rows[:, :3].astype(np.int32)
    joined[:, 1:] += (np.repeat(cuts[:-1], np.diff(cuts)) * (joined[:, 0] > VAR))[:, None].astype(
        np.int32
    )
    return {"tape": joined, "numbers": rows[:, 3].copy(), "cuts": cuts}


def trace(name: str) -> dict[str, Array]:
    """The arrays that `tape.model` takes, checked against S2MPJ's own values and derivatives."""
    source = Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs/s2mpj/src"
    sys.path += [
        path for path in (str(source), str(source / "python_problems")) if path not in sys.path
    ]
    module = importlib.import_module(name)
    problem = getattr(module, name)()
    problem.getglobs()
    groups = problem.congrps if getattr(problem, "m", 0) else ()
    zeros = np.zeros

    def zeros_for_symbols(shape: Any, *more: Any, **named: Any) -> Array:
        return zeros(shape, *more, **named) if more or named else zeros(shape).astype(object)

    with (
        mock.patch("numpy.zeros", zeros_for_symbols),
        mock.patch.object(module, "to_scalar", _scalar),
    ):
        objective = _record(partial(_objective, problem))[0]
        rows = [_record(partial(_group, problem, int(k))) for k in groups]

    def vector(field: str) -> Array:
        return np.array(getattr(problem, field) if rows or field[0] == "x" else [], float).ravel()

    x0, bounds = vector("x0"), {"lower": vector("xlower"), "upper": vector("xupper")}
    whole = tape.model(
        _join([objective, *(row for row, _ in rows)])
        | bounds
        | {"x0": x0, "a": zeros((0, len(x0)))}
    )
    _check(problem, whole)
    is_linear = np.array([is_affine for _, is_affine in rows], bool)
    for side, sign in (("lower", -1), ("upper", 1)):
        limits = vector(f"c{side}")
        shifted = limits[is_linear] - whole.c(zeros(len(x0)))[is_linear]
        joined = np.concatenate((bounds[side], shifted, limits[~is_linear]))
        bounds[side] = np.where(sign * joined >= 1e20, sign * np.inf, joined)
    functions = [objective, *(row for row, is_affine in rows if not is_affine)]
    return _join(functions) | bounds | {"x0": x0, "a": whole.jac(x0)[is_linear]}


def _check(problem: Any, model: tape.Model) -> None:
    x, pairs = model.x0.clip(model.lower, model.upper), []
    if len(getattr(problem, "objgrps", ())) or hasattr(problem, "H"):
        pairs += zip((model.f(x), model.grad(x)), problem.fgx(x), strict=True)
    if getattr(problem, "m", 0):
        c, jacobian = problem.cJx(x)
        pairs += [(model.c(x), c), (model.jac(x), jacobian.toarray())]
    for ours, theirs in pairs:
        slack = 1e-8 * (1 + np.abs(theirs).max())
        np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=1e-7, atol=slack)
