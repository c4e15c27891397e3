"""A dense SQP solver for smooth nonlinear programs.

`minimize` takes functions, as SciPy does. `Solver` asks its caller for each evaluation instead.
`Problem` and `solve_many` are for repeated solves, and `revsqp.e04uff` is for ported programs.
"""

from . import e04uff
from ._constraints import Bounds, LinearConstraint, NonlinearConstraint
from ._core import VERSION as _VERSION
from ._iteration import Iteration
from ._many import Results, solve_many
from ._minimize import minimize
from ._options import Options, OptionWarning
from ._problem import Problem
from ._result import Result, WarmStart
from ._solver import Request, Response, Solver
from ._status import Status

__version__: str = _VERSION
__all__ = [
    "Bounds",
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
    "e04uff",
    "minimize",
    "solve_many",
]

# Pickles name a class by its module, and the private modules must stay free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
