"""The numbers in `args`: floats and arrays of floats, also inside lists, tuples and dicts."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from math import prod
from typing import Any, TypeAlias

import numpy as np

from .._types import Array
from .arrays import convert

# The form of some arguments, in plain types: ("numbers", shape), ("fixed", fingerprint),
# ("items", [forms]) or ("dict", {key: form}).
Form: TypeAlias = tuple[str, Any]


def _are_numbers(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype.kind == "f" and not isinstance(item, np.ma.MaskedArray | np.matrix)
    if hasattr(item, "__array_namespace__") and not isinstance(item, np.generic | type):
        return np.asarray(item).dtype.kind == "f"
    return isinstance(item, float | np.floating)


def _is_container(item: Any) -> bool:
    return type(item) in (list, tuple, dict) or (isinstance(item, tuple) and hasattr(item, "_make"))


def _has_numbers(item: Any) -> bool:
    return _are_numbers(item) or next(_numbers_in(item), None) is not None


def _numbers_in(item: Any) -> Iterator[Any]:
    if _are_numbers(item):
        yield item
    elif _is_container(item):
        for each in item.values() if isinstance(item, dict) else item:
            yield from _numbers_in(each)


def flattened(args: Any) -> Array:
    """The numbers, end to end."""
    return np.concatenate([np.zeros(0), *map(np.ravel, _numbers_in(args))])


def with_numbers(args: Any, numbers: Any) -> Any:
    """`args` with the elements of this vector, which may hold symbols, in place of their own."""
    used = 0

    def take(item: Any) -> Any:
        nonlocal used
        first, used = used, used + np.size(item)
        return numbers[first:used].reshape(item.shape) if np.ndim(item) else numbers[first]

    return _mapped(args, take)


def _mapped(item: Any, change: Callable[[Any], Any]) -> Any:
    if not _has_numbers(item):
        return item
    if isinstance(item, dict):
        return {key: _mapped(each, change) for key, each in item.items()}
    if _is_container(item):
        return getattr(item, "_make", type(item))([_mapped(each, change) for each in item])
    return change(item)


def form_of(args: tuple[Any, ...]) -> Form:
    return "items", [_form(item) for item in args]


def _form(item: Any) -> Form:
    if _are_numbers(item):
        return "numbers", np.shape(item)
    if not _has_numbers(item):
        return "fixed", _fingerprint(item)
    if isinstance(item, dict):
        return "dict", {key: _form(each) for key, each in item.items()}
    return form_of(item)


def _fingerprint(item: Any) -> object:
    """What two fixed arguments share if they are the same. It holds no code."""
    if item is None or type(item) in (bool, int, str):
        return item
    if isinstance(item, np.integer):
        return int(item)
    if type(item) is np.ndarray and item.dtype.kind in "iub":
        item = item.shape, item.astype(np.int64).tobytes()
    try:
        return hashlib.sha256(pickle.dumps(item, protocol=5)).digest()
    except Exception:
        # One that cannot be pickled, such as a lambda, is the same only as itself.
        return (id(item),)


def count(form: Form) -> int:
    """How many numbers it has."""
    kind, parts = form
    if kind in ("items", "dict"):
        return sum(map(count, parts.values() if kind == "dict" else parts))
    return int(prod(parts)) if kind == "numbers" else 0


def in_order(form: Form, given: Any) -> Any:
    """`given` with each dict in the order of this form, which it must have."""
    kind, parts = form
    if kind == "dict":
        return {key: in_order(part, given[key]) for key, part in parts.items()}
    return list(map(in_order, parts, given)) if kind == "items" else given


def read(form: Form, given: Any, name: str = "args") -> Iterator[Array]:
    """The numbers in `given`, which must have this form."""
    kind, parts = form
    if kind == "numbers":
        array = convert(given, name)[0]
        if array.shape != parts:
            raise ValueError(f"{name} has shape {array.shape}, but was compiled with shape {parts}")
        yield array.ravel()
    elif kind == "fixed":
        if not (isinstance(given, float) and given == parts) and _fingerprint(given) != parts:
            raise ValueError(
                f"{name} was fixed when the problem was compiled, and cannot change. Only floats "
                "and arrays of floats stay inputs: make it one, or compile again"
            )
    elif kind == "dict":
        if not isinstance(given, dict) or given.keys() != parts.keys():
            raise ValueError(f"{name} must be a dict with the keys {list(parts)}, as when compiled")
        for key, part in parts.items():
            yield from read(part, given[key], f"{name}[{key!r}]")
    else:
        given = list(given) if np.iterable(given) else None
        if given is None or len(given) != len(parts):
            raise ValueError(f"{name} has another shape: it was compiled with {len(parts)} items")
        for k, (part, item) in enumerate(zip(parts, given, strict=True)):
            yield from read(part, item, f"{name}[{k}]")
