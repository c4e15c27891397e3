"""NIST's certified regressions, with default options and no derivatives."""

import nist
import numpy as np
import pytest
from pytest import approx
from revsqp import least_squares

# From its far start, Eckerle4's peak is nowhere near the data.
CASES = [(name, k) for name in sorted(nist.MODELS) for k in (0, 1) if (name, k) != ("Eckerle4", 0)]


@pytest.mark.parametrize(("name", "start"), CASES)
def test_the_certified_values_and_errors(name, start):
    case = nist.load(name)
    with np.errstate(all="ignore"):
        result = least_squares(case.residuals, case.starts[start])
    assert result.success
    assert result.x == approx(case.values, rel=1e-4, abs=0)
    # The residuals of Lanczos1 are rounding error.
    assert result.standard_errors == approx(
        case.errors, rel=0.5 if name == "Lanczos1" else 1e-3, abs=0
    )


def test_a_fit_that_misses_claims_nothing_false():
    case = nist.load("Eckerle4")
    result = least_squares(case.residuals, case.starts[0])
    assert not result.success or result.x == approx(case.values, rel=1e-4)
