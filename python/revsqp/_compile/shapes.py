"""The functions and methods that only move elements. NumPy runs them on the ids.

Node 0 is the constant zero, so those that fill with zeros need nothing more.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .symbols import (
    FUNCTIONS,
    ON_IDS,
    Rule,
    Symbol,
    Tensor,
    check_size,
    current,
    fixed,
    ids_of,
    refuse,
    symbol,
)

_OF_ONE = """
    reshape ravel transpose squeeze expand_dims moveaxis swapaxes rollaxis broadcast_to copy flip
    fliplr flipud roll rot90 repeat take take_along_axis delete diag diagflat diagonal tril triu
    split array_split hsplit vsplit dsplit resize matrix_transpose permute_dims unstack real
"""
_OF_A_LIST = "concatenate concat stack vstack hstack dstack column_stack row_stack"
_OF_EACH = "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"
_METHODS = "reshape ravel flatten transpose squeeze swapaxes repeat take diagonal copy"


def _symbols(found: Any) -> Any:
    if isinstance(found, list | tuple):
        return type(found)(map(_symbols, found))
    return symbol(found)


def _plain(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: fixed(value) for name, value in keywords.items() if name != "dtype"}


def _of_one(function: Callable[..., Any], array: Any, *args: Any, **keywords: Any) -> Any:
    return _symbols(function(ids_of(array), *fixed(args), **_plain(keywords)))


def _of_a_list(function: Callable[..., Any], arrays: Any, *args: Any, **keywords: Any) -> Any:
    return symbol(function([ids_of(each) for each in arrays], *args, **_plain(keywords)))


def _of_each(function: Callable[..., Any], *arrays: Any, **keywords: Any) -> Any:
    return _symbols(function(*map(ids_of, arrays), **keywords))


def _block(arrays: Any) -> Any:
    def nested(each: Any) -> Any:
        return [nested(item) for item in each] if isinstance(each, list) else ids_of(each)

    return symbol(np.block(nested(arrays)))


def _pad(array: Any, pad_width: Any, mode: Any = "constant", constant_values: Any = 0.0) -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        refuse(f"np.pad cannot be traced in the mode {mode!r}")
    fill = {"constant_values": ids_of(constant_values)} if mode == "constant" else {}
    return symbol(np.pad(ids_of(array), pad_width, mode, **fill))


def _tile(A: Any, reps: Any) -> Any:
    check_size((ids_of(A).size, *np.ravel(reps).tolist()))
    return symbol(np.tile(ids_of(A), reps))


def full(shape: Any, fill_value: Any, *_: Any, **__: Any) -> Any:
    check_size(tuple(np.ravel(fixed(shape)).tolist()))
    return Tensor(current(), np.full(shape, ids_of(fill_value), np.uint32))


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None, **_: Any) -> Any:
    shape = ids_of(a).shape if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind in "iub":
        return np.full(shape, fill_value, dtype)
    return full(shape, fill_value)


def _like(fill_value: float) -> Rule:
    return lambda a, dtype=None, **keywords: _full_like(a, fill_value, dtype, **keywords)


def _copyto(dst: Any, src: Any, where: Any = True) -> None:
    dst[...] = FUNCTIONS["numpy.where"](where, src, dst)


_RULES: dict[str, Rule] = {
    name: partial(rule, getattr(np, name))
    for names, rule in ((_OF_ONE, _of_one), (_OF_A_LIST, _of_a_list), (_OF_EACH, _of_each))
    for name in names.split()
    if hasattr(np, name)
}
_RULES |= {
    "block": _block,
    "pad": _pad,
    "tile": _tile,
    "append": lambda arr, values, axis=None: symbol(np.append(ids_of(arr), ids_of(values), axis)),
    "insert": lambda arr, obj, values, axis=None: symbol(
        np.insert(ids_of(arr), fixed(obj), ids_of(values), axis)
    ),
    "fill_diagonal": lambda a, val: np.fill_diagonal(_own_ids(a), ids_of(val)),
    "put": lambda a, ind, v: np.put(_own_ids(a), fixed(ind), ids_of(v)),
    "lib.sliding_window_view": partial(_of_one, np.lib.stride_tricks.sliding_window_view),
    "copyto": _copyto,
    "full_like": _full_like,
    "zeros_like": _like(0.0),
    "empty_like": _like(0.0),
    "ones_like": _like(1.0),
    "shape": lambda a: ids_of(a).shape,
    "ndim": lambda a: ids_of(a).ndim,
    "size": lambda a, axis=None: np.size(ids_of(a), axis),
    "iscomplexobj": lambda x: False,
    "isrealobj": lambda x: True,
    "result_type": lambda *_: np.dtype(float),
}


def _own_ids(array: Any) -> Any:
    if not isinstance(array, Tensor):
        refuse("an array that is to hold values must be made in the function, as by np.zeros")
    return array.ids


def _method(name: str) -> Rule:
    return lambda self, *args, **keywords: _of_one(
        getattr(np.ndarray, name), self, *args, **keywords
    )


FUNCTIONS |= {f"numpy.{name}": rule for name, rule in _RULES.items()}
ON_IDS |= {f"numpy.{name}" for name in _RULES}
for _name in _METHODS.split():
    setattr(Symbol, _name, _method(_name))
