"""Compiles a problem of S2MPJ, by running its Python code on revsqp's symbols."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from revsqp import _core
from revsqp._compile.symbols import ids_of
from revsqp._compile.tracing import tracing

from ..model import Array
from . import graphs


def _scalar(value: Any) -> Any:
    return value.flat[0] if getattr(value, "ndim", 0) else value


def _group(problem: Any, k: int, x: Any) -> Any:
    """Group k of the SIF format: a scaled function of a linear part and weighted elements."""

    def part(name: str) -> Any:
        parts = getattr(problem, name, ())
        return parts[k] if k < len(parts) else None

    total = 0.0 if part("gconst") is None else -float(_scalar(part("gconst")))
    if hasattr(problem, "A") and k < problem.A.shape[0]:
        row = problem.A[k].tocoo()
        total = sum((float(a) * x[j] for j, a in zip(row.col, row.data, strict=True)), total)
    for place, element in enumerate(() if part("grelt") is None else part("grelt")):
        arguments = x[np.array(problem.elvar[element], int), None]
        value = _scalar(getattr(problem, problem.elftype[element])(problem, 1, arguments, element))
        total = total + (1.0 if part("grelw") is None else float(part("grelw")[place])) * value
    if part("grftype") not in (None, "TRIVIAL"):
        total = _scalar(getattr(problem, part("grftype"))(problem, 1, total, k))
    scale = part("gscale")
    return total / float(scale) if scale is not None and abs(scale) > 1e-15 else total


def _objective(problem: Any, x: Any) -> Any:
    total = 0.0
    if hasattr(problem, "H"):
        h = problem.H.tocoo()
        total = sum(
            0.5 * float(v) * (x[i] * x[j]) for i, j, v in zip(h.row, h.col, h.data, strict=True)
        )
    return sum((_group(problem, int(k), x) for k in getattr(problem, "objgrps", ())), total)


def trace(name: str) -> dict[str, Array]:
    """The arrays that `graphs.model` takes, checked against S2MPJ's own values and derivatives."""
    source = Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs/s2mpj/src"
    sys.path += [
        path for path in (str(source), str(source / "python_problems")) if path not in sys.path
    ]
    module = importlib.import_module(name)
    problem = getattr(module, name)()
    problem.getglobs()
    groups = problem.congrps if getattr(problem, "m", 0) else ()

    def vector(field: str) -> Array:
        is_there = len(groups) or field[0] == "x"
        return np.array(getattr(problem, field) if is_there else [], float).ravel()

    x0 = vector("x0")
    with mock.patch.object(module, "to_scalar", _scalar), tracing(len(x0), 0) as (traced, twin):
        objective = ids_of([_objective(twin(problem), traced.x)])
        rows = ids_of([_group(twin(problem), int(k), traced.x) for k in groups])
    graph, data = traced.graph, {"x0": x0}
    _check(
        problem, graph.model(np.r_[objective, rows]), x0.clip(vector("xlower"), vector("xupper"))
    )
    is_linear = np.array(graph.are_affine(rows.tolist()), bool)
    linear, curved = graph.model(rows[is_linear]), rows[~is_linear]
    for side, sign in (("lower", -1), ("upper", 1)):
        limits = vector(f"c{side}")
        shifted = limits[is_linear] - linear.values(0 * x0)
        joined = np.concatenate((vector(f"x{side}"), shifted, limits[~is_linear]))
        data[side] = np.where(sign * joined >= 1e20, sign * np.inf, joined)
    for key, ids in {
        "objective": objective,
        "rows": curved,
        "whole": np.r_[objective, curved],
    }.items():
        data[key] = np.frombuffer(graph.model(ids).to_bytes(), np.uint8)
    a = linear.jacobian(x0).reshape(-1, len(x0))
    return data | {"a": a, "pattern": graphs.pattern(graph.model(curved))}


def _check(problem: Any, model: _core.Model, x: Array) -> None:
    values, slopes, pairs = model.values(x), model.jacobian(x).reshape(-1, len(x)), []
    if len(getattr(problem, "objgrps", ())) or hasattr(problem, "H"):
        pairs += zip((values[0], slopes[0]), problem.fgx(x), strict=True)
    if getattr(problem, "m", 0):
        c, jacobian = problem.cJx(x)
        pairs += [(values[1:], c), (slopes[1:], jacobian.toarray())]
    for ours, theirs in pairs:
        slack = 1e-8 * (1 + np.abs(theirs).max())
        np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=1e-7, atol=slack)
