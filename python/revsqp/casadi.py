"""revsqp for CasADi's models. `docs/other-tools.md` shows it."""

from collections.abc import Mapping
from typing import Any

from ._casadi.opti import solve
from ._casadi.solver import NlpSolver
from ._options.options import OptionsLike

__all__ = ["nlpsol", "solve"]


def nlpsol(nlp: Mapping[str, Any] | Any, options: OptionsLike = None) -> NlpSolver:
    """A solver that is called as those of `casadi.nlpsol` are, and returns what they do.

    Args:
        nlp: A dict of `x`, `p`, `f` and `g` in SX or MX, or a Function from `(x, p)` to `(f, g)`.
        options: revsqp's, and CasADi's `max_iter`, `error_on_fail` and `calc_lam_p`.
    """
    return NlpSolver(nlp, options)
