"""A problem's functions from revsqp's own graphs, and the same graphs in CasADi's terms."""

import operator
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from revsqp import _core

from ..model import Array, Model

_NAMES = [name.lower() for name in _core.Graph.operations()]


def replay(graph: _core.Model, x: Any) -> list[Any]:
    """The outputs, for CasADi's symbols."""
    import casadi

    known = {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
        "power": operator.pow,
        "negative": lambda a, _: -a,
        "square": lambda a, _: a * a,
        "absolute": lambda a, _: casadi.fabs(a),
    }
    (nodes, outputs), work = graph.listing(), []
    for node in nodes:
        match node:
            case float():
                work.append(casadi.SX(node))
            case int():
                work.append(x[node])
            case list():
                work.append(sum(work[a] * work[b] for a, b in node))
            case (code, a, b) if _NAMES[code] in known:
                work.append(known[_NAMES[code]](work[a], work[b]))
            case (code, a, _):
                work.append(getattr(casadi, _NAMES[code].replace("arc", "a"))(work[a]))
    return [work[output] for output in outputs]


def pattern(graph: _core.Model) -> Array:
    """Whether each output depends on each variable."""
    (nodes, outputs), used = graph.listing(), []
    for node in nodes:
        if isinstance(node, float | int):
            used.append(1 << node if isinstance(node, int) else 0)
        else:
            operands = [term for _, term in node] if isinstance(node, list) else node[1:]
            used.append(reduce(operator.or_, (used[operand] for operand in operands)))
    bits = [[used[output] >> j & 1 for j in range(graph.variables)] for output in outputs]
    return np.array(bits, bool).reshape(-1, graph.variables)


def model(data: Mapping[str, Array]) -> Model:
    """`whole` has the objective and then the nonlinear rows."""
    objective, rows, whole = (
        _core.Model.from_bytes(data[name].tobytes()) for name in ("objective", "rows", "whole")
    )
    n = whole.variables
    return Model(
        x0=data["x0"],
        f=lambda x: objective.values(x)[0],
        grad=objective.jacobian,
        a=data["a"],
        c=rows.values,
        jac=lambda x: rows.jacobian(x).reshape(-1, n),
        lower=data["lower"],
        upper=data["upper"],
        pattern=data["pattern"],
        hess=lambda x, weights: whole.hessian(x, weights, n).reshape(n, n),
        symbolic=partial(replay, whole),
        graph=whole,
    )
