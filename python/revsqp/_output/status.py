"""How a solve can end."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of a solve. The numbers below 10 are E04UFF's values of IFAIL."""

    OPTIMAL = 0
    OPTIMAL_NOT_CONVERGED = 1
    LINEAR_INFEASIBLE = 2
    NONLINEAR_INFEASIBLE = 3
    ITERATION_LIMIT = 4
    NO_PROGRESS = 6
    WRONG_DERIVATIVES = 7
    UNBOUNDED = 10
    UNDEFINED = 11
    LIMIT_REACHED = 12
    STOPPED = 99
