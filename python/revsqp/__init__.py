"""A dense SQP solver for smooth nonlinear programs.

`minimize`, `least_squares` and `curve_fit` take functions, as SciPy's do. `Solver` asks its caller
for each evaluation instead. `Problem` and `solve_many` are for repeated solves. `revsqp.slsqp` and
`revsqp.e04uff` are for programs that were written for those solvers. `read_nl`, `revsqp.pyomo`,
`revsqp.casadi` and `revsqp.jax` take models from other tools.
"""

from importlib import import_module
from types import ModuleType

from . import e04uff
from ._ampl.model import read_nl
from ._batch.many import solve_many
from ._batch.results import Results
from ._compile.errors import CompileError
from ._core import VERSION as _VERSION
from ._curve_fit import curve_fit
from ._input.constraints import Bounds, LinearConstraint, NonlinearConstraint
from ._input.warm_start import WarmStart
from ._least_squares import least_squares
from ._minimize import minimize
from ._options.options import Options, OptionWarning
from ._output.iteration import Iteration
from ._output.result import Result
from ._output.status import Status
from ._problem import Problem
from ._solver import Request, Response, Solver

__version__: str = _VERSION
__all__ = [
    "Bounds",
    "CompileError",
    "Iteration",
    "LinearConstraint",
    "NonlinearConstraint",
    "OptionWarning",
    "Options",
    "Problem",
    "Request",
    "Response",
    "Result",
    "Results",
    "Solver",
    "Status",
    "WarmStart",
    "curve_fit",
    "e04uff",
    "least_squares",
    "minimize",
    "read_nl",
    "solve_many",
]


def __getattr__(name: str) -> ModuleType:
    """These need other packages, so each is imported when it is first used."""
    if name not in ("casadi", "jax", "pyomo", "slsqp"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")


# Pickles name a class by its module, and the private modules must stay free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
