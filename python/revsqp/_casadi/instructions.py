"""An SX function, read instruction by instruction into our graph."""

from collections.abc import Callable
from math import sqrt
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .._compile.symbols import OPERATIONS
from .._core import Graph

_SAME = {
    "ADD": "Add",
    "SUB": "Subtract",
    "MUL": "Multiply",
    "DIV": "Divide",
    "NEG": "Negative",
    "POW": "Power",
    "CONSTPOW": "Power",
    "SQ": "Square",
    "LT": "Less",
    "LE": "LessEqual",
    "EQ": "Equal",
    "NE": "NotEqual",
    "FABS": "Absolute",
    "FMIN": "Minimum",
    "FMAX": "Maximum",
    "IF_ELSE_ZERO": "Gate",
} | {name.upper().replace("ARC", "A"): name for name in OPERATIONS}
_PLAIN = {
    getattr(ca, f"OP_{theirs}"): OPERATIONS[ours.lower()]
    for theirs, ours in _SAME.items()
    if hasattr(ca, f"OP_{theirs}")
}

# Takes the name of an operation and its operands. An int is a node, and a float is a constant.
_Apply: TypeAlias = Callable[..., int]


def _remainder(rounding: str) -> Callable[[_Apply, int, int], int]:
    return lambda f, a, b: f("Subtract", a, f("Multiply", b, f(rounding, f("Divide", a, b))))


_COMPOUND: dict[int, Callable[[_Apply, int, int], int]] = {
    ca.OP_ASSIGN: lambda f, a, b: a,
    ca.OP_LIFT: lambda f, a, b: a,
    ca.OP_TWICE: lambda f, a, b: f("Multiply", 2.0, a),
    ca.OP_INV: lambda f, a, b: f("Divide", 1.0, a),
    ca.OP_NOT: lambda f, a, b: f("Equal", a, 0.0),
    ca.OP_AND: lambda f, a, b: f("Minimum", f("NotEqual", a, 0.0), f("NotEqual", b, 0.0)),
    ca.OP_OR: lambda f, a, b: f("Maximum", f("NotEqual", a, 0.0), f("NotEqual", b, 0.0)),
    ca.OP_FMOD: _remainder("Trunc"),
    ca.OP_REMAINDER: _remainder("Rint"),
    ca.OP_COPYSIGN: lambda f, a, b: f(
        "Multiply", f("Absolute", a), f("Subtract", 1.0, f("Multiply", 2.0, f("Less", b, 0.0)))
    ),
    ca.OP_ERFINV: lambda f, a, b: f(
        "Divide", f("Ndtri", f("Divide", f("Add", 1.0, a), 2.0)), sqrt(2)
    ),
}


def translated(
    function: ca.Function, is_lenient: bool = False
) -> tuple[Graph, NDArray[np.uint32]] | None:
    """The graph of `(x, p) -> (f, g)`, all dense, with its outputs end to end.

    None if it has an instruction that is not arithmetic, such as a call. Or, if lenient, what
    that gives is one more parameter.
    """
    n = function.nnz_in(0)
    graph, work = Graph(n, function.nnz_in(1) + is_lenient), [0] * function.sz_w()
    outputs = np.zeros(function.nnz_out(), np.uint32)

    def apply(name: str, *operands: int | float) -> int:
        ids = [graph.constant(each) if isinstance(each, float) else each for each in operands]
        return graph.apply(OPERATIONS[name.lower()], ids[0], ids[-1])

    for k in range(function.n_instructions()):
        code, places = function.instruction_id(k), function.instruction_output(k)
        if code == ca.OP_CONST:
            work[places[0]] = graph.constant(function.instruction_constant(k))
            continue
        given = function.instruction_input(k)
        if code in _PLAIN:
            work[places[0]] = graph.apply(_PLAIN[code], work[given[0]], work[given[-1]])
        elif code in _COMPOUND:
            work[places[0]] = _COMPOUND[code](apply, work[given[0]], work[given[-1]])
        elif code == ca.OP_INPUT:
            work[places[0]] = Graph.FIRST_INPUT + n * given[0] + given[1]
        elif code == ca.OP_OUTPUT:
            outputs[places[0] + places[1]] = work[given[0]]
        elif is_lenient:
            for place in (each for each in places if each >= 0):
                work[place] = Graph.FIRST_INPUT + function.nnz_in()
        else:
            return None
    return graph, outputs
