"""A twin of the user's function, in which NumPy's names lead to symbols.

NumPy has no hook for `np.zeros(n)`, for `np.array([x[0], 2.0])` or for SciPy's plain functions. So
the twin runs the same code, and looks its names up here. Nothing that is shared is changed, and
other threads notice nothing.
"""

import builtins
import copy
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .errors import is_users
from .shapes import full
from .symbols import (
    FUNCTIONS,
    Symbol,
    call_function,
    call_ufunc,
    check_size,
    fixed,
    full_name,
    has_symbols,
    ids_of,
    symbol,
    writable,
)

# A constant array of more elements is data, and not something to be filled.
_MOST_FILLED = 10_000
_DISPATCHER = type(np.sum)


def _new_array(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    made = function(*fixed(args), **{name: fixed(value) for name, value in keywords.items()})
    check_size(made.shape)
    return writable(made)


def _full(
    function: Callable[..., Any], shape: Any, fill_value: Any, *args: Any, **keywords: Any
) -> Any:
    if has_symbols(fill_value):
        return full(shape, fill_value)
    return _new_array(function, shape, fill_value, *args, **keywords)


def _array(function: Callable[..., Any], object: Any, dtype: Any = None, **keywords: Any) -> Any:
    is_copy = function is np.array and keywords.get("copy", True)
    if not has_symbols(object):
        made = function(object, dtype, **keywords)
        return writable(made) if is_copy and made.size <= _MOST_FILLED else made
    ids = np.array(ids_of(object), ndmin=keywords.get("ndmin", 0)) if is_copy else ids_of(object)
    made = symbol(ids)
    return made if dtype is None or np.dtype(dtype) == float else made.astype(dtype)


def _like(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    if has_symbols(args):
        return call_function(function, args, keywords)
    return _new_array(function, *args, **keywords)


def _fromiter(function: Callable[..., Any], items: Any, dtype: Any, count: int = -1) -> Any:
    return _array(np.array, list(items)[: None if count < 0 else count], dtype)


_MAKERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("zeros", "ones", "eye", "identity"), _new_array),
    **dict.fromkeys(("array", "asarray", "asanyarray", "ascontiguousarray", "asfarray"), _array),
    **dict.fromkeys(("zeros_like", "ones_like", "full_like", "copy", "diag"), _like),
    "empty": lambda _, *args, **keywords: _new_array(np.zeros, *args, **keywords),
    "empty_like": lambda _, *args, **keywords: _like(np.zeros_like, *args, **keywords),
    "full": _full,
    "fromiter": _fromiter,
}


class _Function:
    """One of NumPy's or SciPy's, which also finds symbols in lists and in arrays of objects."""

    def __init__(self, function: Any, method: str = "__call__") -> None:
        self.function, self.method = function, method

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if not (has_symbols(args) or has_symbols([*keywords.values()])):
            return getattr(self.function, self.method)(*args, **keywords)
        if isinstance(self.function, np.ufunc):
            return call_ufunc(self.function, self.method, args, keywords)
        return call_function(self.function, args, keywords)

    def __getattr__(self, name: str) -> Any:
        is_method = name in ("reduce", "accumulate", "outer", "at")
        return _Function(self.function, name) if is_method else getattr(self.function, name)


class _Joiner:
    """`np.r_` or `np.c_`."""

    def __init__(self, joiner: Any) -> None:
        self.joiner = joiner

    def __getitem__(self, key: Any) -> Any:
        if not has_symbols(key):
            return self.joiner[key]
        items = [
            np.r_[each] if isinstance(each, slice) else each
            for each in (key if isinstance(key, tuple) else [key])
        ]
        return symbol(
            self.joiner[tuple(each if isinstance(each, str) else ids_of(each) for each in items)]
        )


def _sparse(matrix: Any) -> Any:
    """A twin of one of SciPy's, which would not leave a product to a symbol."""
    base = type(matrix)

    def product(name: str) -> Callable[[Any, Any], Any]:
        def method(self: Any, other: Any) -> Any:
            if not has_symbols(other):
                return getattr(base, name)(self, other)
            rows, dense = self.tocsr(), symbol(ids_of(other))
            # Only the older classes mean a matrix product by `*`.
            if name == "__mul__" and not (dense.ndim and hasattr(self, "getH")):
                return dense * self
            parts = map(slice, rows.indptr[:-1], rows.indptr[1:])
            return symbol(ids_of([rows.data[part] @ dense[rows.indices[part]] for part in parts]))

        return method

    body = {name: product(name) for name in ("__matmul__", "__mul__", "dot")}
    twin, transpose = copy.copy(matrix), property(lambda self: _sparse(self.transpose()))
    twin.__class__ = type(base.__name__, (base,), body | {"T": transpose})
    return twin


class _Namespace:
    """A module, or the like."""

    def __init__(self, module: object, twins: "Twins") -> None:
        self.__dict__["_parts"] = module, twins

    def __getattr__(self, name: str) -> Any:
        module, twins = self._parts
        return twins.of(getattr(module, name))

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._parts[0](*args, **keywords)


class _Globals(dict[str, Any]):
    """What the twin assigns stays here, so no symbol is left in the user's module."""

    def __init__(self, real: dict[str, Any], twins: "Twins") -> None:
        special: dict[str, Any] = {
            name: real[name] for name in ("__name__", "__package__", "__spec__") if name in real
        }
        super().__init__(special, __builtins__=twins.builtins)
        self.real, self.twins = real, twins

    def __missing__(self, name: str) -> Any:
        self[name] = found = self.twins.of(self.real[name])
        return found


class Twins:
    """Those of one trace."""

    def __init__(self) -> None:
        self.builtins = vars(builtins) | {"__import__": lambda *args: self.of(__import__(*args))}
        # By the id of the original, which is kept alive beside its twin.
        self._made: dict[int, tuple[Any, Any]] = {}

    def of(self, thing: Any) -> Any:
        """The twin, or the thing itself if it needs none."""
        if isinstance(thing, float | int | np.ndarray | Symbol):
            return thing
        if id(thing) not in self._made:
            self._made[id(thing)] = thing, thing
            self._made[id(thing)] = thing, self._make(thing)
        return self._made[id(thing)][1]

    def _make(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            is_traced = is_users(thing.__name__) or thing.__name__.startswith(("numpy", "scipy"))
            return _Namespace(thing, self) if is_traced else thing
        if type(thing).__name__ == "norm_gen":
            return _Namespace(thing, self)
        if isinstance(thing, MethodType) and full_name(thing) not in FUNCTIONS:
            return MethodType(self.of(thing.__func__), self.of(thing.__self__))
        if type(thing) is partial:
            return partial(
                self.of(thing.func),
                *map(self.of, thing.args),
                **{name: self.of(each) for name, each in thing.keywords.items()},
            )
        if isinstance(thing, FunctionType) and is_users(thing.__globals__.get("__name__")):
            return self._function(thing)
        if isinstance(
            thing, np.ufunc | _DISPATCHER | FunctionType | MethodType | BuiltinFunctionType
        ):
            return self._library_function(thing)
        if thing is np.r_ or thing is np.c_:
            return _Joiner(thing)
        if type(thing).__module__.startswith("scipy.sparse") and hasattr(thing, "tocsr"):
            return _sparse(thing)
        if type(thing).__module__.startswith("numba") and hasattr(thing, "py_func"):
            return self.of(thing.py_func)
        return self._instance(thing)

    def _library_function(self, function: Any) -> Any:
        name = getattr(function, "__name__", "")
        if name in _MAKERS and function is getattr(np, name, None):
            return partial(_MAKERS[name], function)
        is_traced = isinstance(function, np.ufunc | _DISPATCHER) or full_name(function) in FUNCTIONS
        return _Function(function) if is_traced else function

    def _function(self, function: FunctionType) -> FunctionType:
        real, originals = function.__globals__, function.__closure__ or ()
        # Functions that share a variable share it as twins too.
        cells = [self._made.setdefault(id(each), (each, CellType()))[1] for each in originals]
        if id(real) not in self._made:
            self._made[id(real)] = (
                real,
                real if isinstance(real, _Globals) else _Globals(real, self),
            )
        twin = FunctionType(function.__code__, self._made[id(real)][1], None, None, tuple(cells))
        # It may be among its own free variables.
        self._made[id(function)] = function, twin
        twin.__dict__, twin.__kwdefaults__ = dict(function.__dict__), function.__kwdefaults__
        twin.__defaults__ = function.__defaults__ and tuple(map(self.of, function.__defaults__))
        for cell, original in zip(cells, originals, strict=True):
            with suppress(ValueError):
                cell.cell_contents = self.of(original.cell_contents)
        return twin

    def _instance(self, thing: Any) -> Any:
        """A shallow copy of an object of the user's, whose methods and attributes are twins."""
        kind = type(thing)
        methods = {
            name: each
            for base in reversed(kind.__mro__)
            if is_users(base.__module__)
            for name, each in vars(base).items()
            if isinstance(each, FunctionType | staticmethod)
            and (name == "__call__" or name[:2] != "__")
        }
        # A copy of something that holds a resource would release it.
        if isinstance(thing, type | Enum) or hasattr(kind, "__del__"):
            return thing
        if not any(map(_uses_numpy, methods.values())):
            return thing
        # Whatever cannot be copied in this way is traced as it is.
        with suppress(Exception):
            twin = copy.copy(thing)
            if twin is not thing:
                body = {name: self._method(each) for name, each in methods.items()}
                object.__setattr__(
                    twin, "__class__", type(kind.__name__, (kind,), body | {"__slots__": ()})
                )
                self._made[id(thing)] = thing, twin
                vars(twin).update({name: self.of(each) for name, each in vars(thing).items()})
                return twin
        return thing

    def _method(self, method: Any) -> Any:
        return (
            staticmethod(self.of(method.__func__))
            if isinstance(method, staticmethod)
            else self.of(method)
        )


def _uses_numpy(method: Any) -> bool:
    """Whether its module has NumPy or SciPy, or a function of theirs."""
    return any(
        str(each.__name__ if type(each) is ModuleType else each.__module__).startswith(
            ("numpy", "scipy")
        )
        for each in getattr(method, "__func__", method).__globals__.values()
        if type(each) in (ModuleType, BuiltinFunctionType, _DISPATCHER)
    )
