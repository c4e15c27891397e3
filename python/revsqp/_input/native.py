"""Compiled functions from numba, ctypes and cffi: their address and their parameters."""

import ctypes
from typing import Any

import numpy as np

from .arrays import convert

_SIGNATURES = {
    "fun": "int (int n, int m, const double *x, const double *params, int derivatives, "
    "double *f, double *grad, double *c, double *jac)",
    "hess": "int (int n, int m, const double *x, const double *params, "
    "const double *multipliers, double *hess)",
}
_KINDS = {
    role: ["int", *("*" if "*" in parameter else "int" for parameter in signature.split(","))]
    for role, signature in _SIGNATURES.items()
}


def address_of(fun: Any, role: str) -> int | None:
    """The address of a compiled `fun` or `hess`, or None for a Python one."""
    module = type(fun).__module__
    if module.startswith("numba.") and hasattr(fun, "address"):
        fun = fun.ctypes
    if isinstance(fun, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        # A function straight from a library declares no types, so there is nothing to check.
        declared = [fun.restype, *fun.argtypes] if fun.argtypes is not None else None
        kinds = _KINDS[role] if declared is None else [_ctypes_kind(each) for each in declared]
        address = ctypes.cast(fun, ctypes.c_void_p).value
    elif module == "_cffi_backend":
        import cffi

        ffi = cffi.FFI()
        signature = ffi.typeof(fun)
        types = [signature.result, *signature.args] if signature.kind == "function" else []
        kinds = ["*" if each.cname in ("double *", "void *") else each.cname for each in types]
        address = int(ffi.cast("uintptr_t", fun))
    else:
        return None
    if kinds != _KINDS[role] or not address:
        raise TypeError(f"a native {role} must have the C signature {_SIGNATURES[role]}")
    return address


def _ctypes_kind(declared: Any) -> str:
    is_ndpointer = hasattr(declared, "_dtype_") and declared._dtype_ in (None, np.dtype(float))
    if is_ndpointer or declared in (ctypes.c_void_p, ctypes.POINTER(ctypes.c_double)):
        return "*"
    return "int" if declared is ctypes.c_int else "other"


def parameters(args: tuple[Any, ...]) -> Any:
    """What `params` points to: the numbers of `args` end to end, or the address in a c_void_p."""
    if len(args) == 1:
        if type(args[0]) is np.ndarray:
            return args[0].ravel()
        if isinstance(args[0], ctypes.c_void_p):
            return args[0].value or 0
    return np.concatenate([convert(arg, "args")[0].ravel() for arg in args]) if args else 0
