"""Ipopt, as CasADi ships it."""

import numpy as np

IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}}
IPOPT["ipopt"]["bound_relax_factor"] = 0


def flat(matrix):
    """A DM by rows."""
    return np.ravel(matrix.full())
