"""A problem's formulas as a tape of operations, evaluated and differentiated at compiled speed.

Row k of a tape is an operation and two earlier rows; `numbers[k]` is its constant, if it has one.
Each function is a stretch of the tape, between two `cuts`, whose last row is its value.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import njit

from ..model import Array, Model

CONST, VAR, ADD, SUB, MUL, DIV, POW, POWC, NEG = range(9)
UNARY = (
    "sin",
    "cos",
    "exp",
    "log",
    "sqrt",
    "arctan",
    "tan",
    "tanh",
    "fabs",
    "arccos",
    "arcsin",
    "cosh",
    "sinh",
)
SIN, COS, EXP, LOG, SQRT, ATAN, TAN, TANH, ABS, ACOS, ASIN, COSH, SINH = range(9, 9 + len(UNARY))


# fmt: off
@njit(cache=True, error_model="numpy", inline="always")
def _value(op: int, a: float, b: float, number: float) -> float:
    if op == ADD: return a + b
    if op == MUL: return a * b
    if op == CONST: return number
    if op == SUB: return a - b
    if op == DIV: return a / b
    if op == POW: return a**b
    if op == POWC: return a**number
    if op == NEG: return -a
    if op == SIN: return np.sin(a)
    if op == COS: return np.cos(a)
    if op == EXP: return np.exp(a)
    if op == LOG: return np.log(a)
    if op == SQRT: return np.sqrt(a)
    if op == ATAN: return np.arctan(a)
    if op == TAN: return np.tan(a)
    if op == TANH: return np.tanh(a)
    if op == ABS: return abs(a)
    if op == ACOS: return np.arccos(a)
    if op == ASIN: return np.arcsin(a)
    if op == COSH: return np.cosh(a)
    return np.sinh(a)


@njit(cache=True, error_model="numpy", inline="always")
def _partials(op: int, a: float, b: float, number: float, value: float) -> tuple[float, float]:
    if op == ADD: return 1.0, 1.0
    if op == MUL: return b, a
    if op == SUB: return 1.0, -1.0
    if op == DIV: return 1 / b, -value / b
    if op == POW: return b * a ** (b - 1), value * np.log(a) if value else 0.0
    if op == POWC: return number * a ** (number - 1), 0.0
    if op == NEG: return -1.0, 0.0
    if op == SIN: return np.cos(a), 0.0
    if op == COS: return -np.sin(a), 0.0
    if op == EXP: return value, 0.0
    if op == LOG: return 1 / a, 0.0
    if op == SQRT: return 0.5 / value, 0.0
    if op == ATAN: return 1 / (1 + a * a), 0.0
    if op == TAN: return 1 + value * value, 0.0
    if op == TANH: return 1 - value * value, 0.0
    if op == ABS: return np.sign(a), 0.0
    if op == ACOS: return -1 / np.sqrt(1 - a * a), 0.0
    if op == ASIN: return 1 / np.sqrt(1 - a * a), 0.0
    if op == COSH: return np.sinh(a), 0.0
    return np.cosh(a), 0.0


@njit(cache=True, error_model="numpy", inline="always")
def _bends(op: int, a: float, b: float, number: float, value: float) -> tuple[float, float, float]:
    """The second partial derivatives: by a twice, by a and b, and by b twice."""
    if op == MUL: return 0.0, 1.0, 0.0
    if op == DIV: return 0.0, -1 / (b * b), 2 * value / (b * b)
    if op == POW and value != 0:
        log = np.log(a)
        return b * (b - 1) * a ** (b - 2), a ** (b - 1) * (1 + b * log), value * log * log
    if op == POWC and number != 1: return number * (number - 1) * a ** (number - 2), 0.0, 0.0
    if op in (SIN, COS): return -value, 0.0, 0.0
    if op in (EXP, COSH, SINH): return value, 0.0, 0.0
    if op == LOG: return -1 / (a * a), 0.0, 0.0
    if op == SQRT: return -0.25 / (a * value), 0.0, 0.0
    if op == ATAN: return -2 * a / (1 + a * a) ** 2, 0.0, 0.0
    if op == TAN: return 2 * value * (1 + value * value), 0.0, 0.0
    if op == TANH: return -2 * value * (1 - value * value), 0.0, 0.0
    if op == ACOS: return -a / (1 - a * a) ** 1.5, 0.0, 0.0
    if op == ASIN: return a / (1 - a * a) ** 1.5, 0.0, 0.0
    return 0.0, 0.0, 0.0
# fmt: on


@njit(cache=True, error_model="numpy")
def _values(tape: Array, numbers: Array, cuts: Array, x: Array, work: Array) -> Array:
    for k in range(cuts[0], cuts[-1]):
        op, a, b = tape[k, 0], tape[k, 1], tape[k, 2]
        work[k] = x[a] if op == VAR else _value(op, work[a], work[b], numbers[k])
    return work[cuts[1:] - 1]


@njit(cache=True, error_model="numpy")
def _jacobian(tape: Array, numbers: Array, cuts: Array, x: Array, work: Array) -> Array:
    _values(tape, numbers, cuts, x, work)
    out, adjoints = np.zeros((len(cuts) - 1, len(x))), np.zeros(cuts[-1])
    for i in range(len(out)):
        adjoints[cuts[i + 1] - 1] = 1
        for k in range(cuts[i + 1] - 1, cuts[i] - 1, -1):
            op, a, b, adjoint = tape[k, 0], tape[k, 1], tape[k, 2], adjoints[k]
            if op == VAR:
                out[i, a] += adjoint
            elif op != CONST and adjoint != 0:
                by_a, by_b = _partials(op, work[a], work[b], numbers[k], work[k])
                adjoints[a] += adjoint * by_a
                if op <= POW:
                    adjoints[b] += adjoint * by_b
    return out


@njit(cache=True, inline="always")
def _times(a: float, b: float) -> float:
    """Zero times infinity is zero here: the variable plays no part."""
    return a * b if a != 0 and b != 0 else 0.0


@njit(cache=True, error_model="numpy")
def _hessian(
    tape: Array, numbers: Array, cuts: Array, x: Array, work: Array, weights: Array
) -> Array:
    """Forward over reverse, along each variable that a function uses."""
    _values(tape, numbers, cuts, x, work)
    out, local = np.zeros((len(x), len(x))), np.zeros((cuts[-1], 5))
    adjoints, rates, changes = np.zeros(cuts[-1]), np.zeros(cuts[-1]), np.zeros(cuts[-1])
    for i in np.flatnonzero(weights):
        first, last, used = cuts[i], cuts[i + 1] - 1, np.zeros(len(x), np.bool_)
        adjoints[last] = weights[i]
        for k in range(last, first - 1, -1):
            op, a, b = tape[k, 0], tape[k, 1], tape[k, 2]
            if op == VAR:
                used[a] = True
            elif op != CONST:
                local[k, :2] = _partials(op, work[a], work[b], numbers[k], work[k])
                if adjoints[k] != 0:
                    local[k, 2:] = _bends(op, work[a], work[b], numbers[k], work[k])
                    adjoints[a] += adjoints[k] * local[k, 0]
                    adjoints[b] += adjoints[k] * local[k, 1] if op <= POW else 0.0
        for j in np.flatnonzero(used):
            for k in range(first, last + 1):
                op, a, b = tape[k, 0], tape[k, 1], tape[k, 2]
                rates[k], changes[k] = 1.0 if op == VAR and a == j else 0.0, 0.0
                if op > VAR:
                    rates[k] = _times(local[k, 0], rates[a]) + _times(local[k, 1], rates[b])
            for k in range(last, first - 1, -1):
                op, a, b = tape[k, 0], tape[k, 1], tape[k, 2]
                if op == VAR:
                    out[j, a] += changes[k]
                elif op != CONST:
                    by_a = _times(local[k, 2], rates[a]) + _times(local[k, 3], rates[b])
                    by_b = _times(local[k, 3], rates[a]) + _times(local[k, 4], rates[b])
                    changes[a] += _times(local[k, 0], changes[k]) + _times(adjoints[k], by_a)
                    changes[b] += _times(local[k, 1], changes[k]) + _times(adjoints[k], by_b)
    return out


def _replay(tape: Array, numbers: Array, cuts: Array, x: Any) -> list[Any]:
    """The functions of CasADi's symbols."""
    import casadi

    binary = {
        ADD: operator.add,
        SUB: operator.sub,
        MUL: operator.mul,
        DIV: operator.truediv,
        POW: operator.pow,
    }
    work: list[Any] = []
    for (op, a, b), number in zip(tape.tolist(), numbers.tolist(), strict=True):
        if op <= VAR:
            work.append(x[a] if op == VAR else casadi.SX(number))
        elif op in binary:
            work.append(binary[op](work[a], work[b]))
        elif op <= NEG:
            work.append(-work[a] if op == NEG else work[a] ** number)
        else:
            work.append(getattr(casadi, UNARY[op - SIN].replace("arc", "a"))(work[a]))
    return [work[cut - 1] for cut in cuts[1:]]


def model(data: Mapping[str, Array]) -> Model:
    """The first function of the tape is the objective, and the rest are the nonlinear rows."""
    tape, numbers, cuts, x0 = data["tape"], data["numbers"], data["cuts"], data["x0"]
    objective, rows, work = cuts[:2].copy(), cuts[1:].copy(), np.zeros(len(numbers))
    pattern = np.zeros((len(rows) - 1, len(x0)), bool)
    for i, used in enumerate(pattern):
        stretch = tape[rows[i] : rows[i + 1]]
        used[stretch[stretch[:, 0] == VAR, 1]] = True
    return Model(
        x0=x0,
        f=lambda x: _values(tape, numbers, objective, x, work)[0],
        grad=lambda x: _jacobian(tape, numbers, objective, x, work)[0],
        a=data["a"],
        c=lambda x: _values(tape, numbers, rows, x, work),
        jac=lambda x: _jacobian(tape, numbers, rows, x, work),
        lower=data["lower"],
        upper=data["upper"],
        pattern=pattern,
        hess=lambda x, weights: _hessian(tape, numbers, cuts, x, work, weights),
        symbolic=lambda x: _replay(tape, numbers, cuts, x),
    )
