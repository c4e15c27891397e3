"""The rules for products, norms and small linear systems."""

from functools import reduce
from math import prod
from string import ascii_letters
from typing import Any

import numpy as np

from .symbols import FUNCTIONS, UFUNCS, Ids, Rule, check_size, ids_of, known, lift, refuse, symbol
from .ufuncs import contract, where


def _matmul(a: Any, b: Any) -> Any:
    a, b = ids_of(a), ids_of(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"matmul: the shapes {a.shape} and {b.shape} do not match")
    if b.ndim == 1:
        return contract(a, b)
    columns = b.swapaxes(-1, -2)
    return (
        contract(a, columns) if a.ndim == 1 else contract(a[..., None, :], columns[..., None, :, :])
    )


def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = ids_of(a), ids_of(b)
    summed = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes

    def last(ids: Ids, own: Any) -> Ids:
        count = np.size(own)
        moved = np.moveaxis(ids, own, range(-count, 0))
        kept = moved.shape[: ids.ndim - count]
        return moved.reshape(*kept, prod(moved.shape[len(kept) :]))

    a, b = last(a, summed[0]), last(b, summed[1])
    return contract(a[(..., *[None] * (b.ndim - 1), slice(None))], b)


def _product(axis: int) -> Rule:
    """Along the last axis of one array, and this axis of the other."""

    def rule(a: Any, b: Any) -> Any:
        a, b = lift(a), lift(b)
        return _tensordot(a, b, (-1, max(axis, -b.ndim))) if a.ndim and b.ndim else a * b

    return rule


def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        refuse("np.einsum can be traced only with its subscripts as a string")
    arrays = [ids_of(each) for each in operands]
    left, arrow, right = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in ascii_letters if letter not in subscripts)
    pairs = list(zip(left.split(","), arrays, strict=True))
    counts = [ids.ndim - len(term) + 3 if "..." in term else 0 for term, ids in pairs]
    batch = spare[: max(counts)]
    terms = [
        term.replace("...", batch[len(batch) - k :])
        for (term, _), k in zip(pairs, counts, strict=True)
    ]
    once = sorted(letter for letter in left if letter.isalpha() and left.count(letter) == 1)
    wanted = right.replace("...", batch) if arrow else batch + "".join(once)

    def aligned(term: str, ids: Ids, letters: str) -> Ids:
        own = "".join(letter for letter in letters if letter in term)
        moved = np.asarray(np.einsum(f"{term}->{own}", ids))
        return moved[tuple(slice(None) if letter in term else None for letter in letters)]

    term, found = "", ids_of(1.0)
    for k, (other, ids) in enumerate(zip(terms, arrays, strict=True)):
        if k == 0 and len(terms) > 1:
            term, found = other, ids
            continue
        needed = dict.fromkeys(wanted + "".join(terms[k + 1 :]))
        kept = "".join(letter for letter in needed if letter in term + other)
        letters = kept + "".join(dict.fromkeys(c for c in term + other if c not in kept))
        a, b = np.broadcast_arrays(aligned(term, found, letters), aligned(other, ids, letters))
        check_size(a.shape)
        shape = (*a.shape[: len(kept)], prod(a.shape[len(kept) :]))
        term, found = kept, ids_of(contract(a.reshape(shape), b.reshape(shape)))
    return symbol(found)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lift(x)
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(np.sum(x * x, axes, keepdims=keepdims))
    if len(axes) == 2 and ord in (1, np.inf):
        sums = np.sum(abs(x), axes[ord != 1], keepdims=True)
        return np.max(sums, axes, keepdims=keepdims)
    if len(axes) != 1 or ord == 0:
        refuse(f"the norm of order {ord} cannot be traced. Those of order 1, inf and 'fro' can")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axes, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axes, keepdims=keepdims) ** (1 / ord)


def _eliminate(rows: Any) -> tuple[Any, Any]:
    """Gaussian elimination with partial pivoting, by selections and not by branches.

    Returns the rows with a triangle on their left, and the sign of the permutation.
    """
    rows, sign = lift(rows).__copy__(), 1.0
    n = rows.shape[-2]
    check_size((*rows.shape, n))
    for k in range(n):
        for i in range(k + 1, n):
            pivot, other = rows[..., k, k:].copy(), rows[..., i, k:].copy()
            is_larger = abs(other[..., :1]) > abs(pivot[..., :1])
            rows[..., k, k:], rows[..., i, k:] = (
                where(is_larger, other, pivot),
                where(is_larger, pivot, other),
            )
            sign = sign * (1 - 2 * is_larger[..., 0])
        factors = rows[..., k + 1 :, k : k + 1] / rows[..., k : k + 1, k : k + 1]
        rows[..., k + 1 :, k + 1 :] -= factors * rows[..., k : k + 1, k + 1 :]
    return rows, sign


def _solve(a: Any, b: Any, **_: Any) -> Any:
    a, b = lift(a), lift(b)
    if b.ndim == 1:
        return _solve(a, b[:, None])[..., 0]
    try:
        return _matmul(np.linalg.inv(known(a)), b)
    except LookupError:
        batch, n = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1]
    both = [np.broadcast_to(each.ids, (*batch, *each.shape[-2:])) for each in (a, b)]
    rows = _eliminate(symbol(np.concatenate(both, -1)))[0]
    x = rows[..., n:].copy()
    for k in reversed(range(n)):
        solved = _matmul(rows[..., k : k + 1, k + 1 : n], x[..., k + 1 :, :])[..., 0, :]
        x[..., k, :] = (x[..., k, :] - solved) / rows[..., k, k : k + 1]
    return x


def _pivots(a: Any) -> tuple[Any, Any]:
    rows, sign = _eliminate(a)
    return np.diagonal(rows, 0, -2, -1), sign


def _det(a: Any) -> Any:
    a = lift(a)
    if 1 < (n := a.shape[-1]) <= 4:
        # Cofactors keep the derivatives right where the matrix is singular.
        minors = (_det(np.delete(a[..., 1:, :], j, -1)) for j in range(n))
        return sum((-1) ** j * a[..., 0, j] * minor for j, minor in enumerate(minors))
    pivots, sign = _pivots(a)
    return sign * np.prod(pivots, -1)


def _slogdet(a: Any) -> Any:
    pivots, sign = _pivots(a)
    found = sign * np.prod(np.sign(pivots), -1), np.sum(np.log(abs(pivots)), -1)
    kind = type(np.linalg.slogdet(np.eye(1)))
    return found if kind is tuple else kind(*found)


def _cholesky(a: Any) -> Any:
    a = lift(a)
    check_size((*a.shape, a.shape[-1] // 6))
    factor = np.zeros_like(a)
    for k in range(a.shape[-1]):
        rest = a[..., k:, k] - _matmul(factor[..., k:, :k], factor[..., k, :k, None])[..., 0]
        factor[..., k:, k] = rest / np.sqrt(rest[..., :1])
    return factor


def _inv(a: Any) -> Any:
    return _solve(a, np.eye(lift(a).shape[-1]))


def _matrix_power(a: Any, n: int) -> Any:
    return reduce(_matmul, [a if n > 0 else _inv(a)] * abs(n), np.eye(a.shape[-1]))


def _cross(a: Any, b: Any, axis: int = -1) -> Any:
    a, b = (symbol(np.moveaxis(ids_of(each), axis, -1)) for each in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axis)


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), -1)


UFUNCS["matmul"] = _matmul
UFUNCS["vecdot"] = lambda a, b: contract(ids_of(a), ids_of(b))
_RULES: dict[str, Rule] = {
    "dot": _product(-2),
    "inner": _product(-1),
    "vdot": lambda a, b: contract(ids_of(a).ravel(), ids_of(b).ravel()),
    "outer": lambda a, b: symbol(ids_of(a).reshape(-1, 1)) * symbol(ids_of(b).ravel()),
    "tensordot": _tensordot,
    "einsum": _einsum,
    "cross": _cross,
    "trace": _trace,
    "linalg.norm": _norm,
    "linalg.vector_norm": lambda x, axis=None, keepdims=False, ord=2: _norm(
        np.ravel(x) if axis is None else x, ord, axis, keepdims
    ),
    "linalg.solve": _solve,
    "linalg.inv": _inv,
    "linalg.det": _det,
    "linalg.slogdet": _slogdet,
    "linalg.cholesky": _cholesky,
    "linalg.matrix_power": _matrix_power,
    "linalg.multi_dot": lambda arrays: reduce(_matmul, arrays),
}
FUNCTIONS |= {f"numpy.{name}": rule for name, rule in _RULES.items()}
FUNCTIONS |= {
    f"scipy.linalg.{name}": _RULES[f"linalg.{name}"] for name in ("norm", "solve", "inv", "det")
}
