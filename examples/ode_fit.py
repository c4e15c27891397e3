"""Fitting the rates of two reactions, A -> B -> C, to noisy measurements of A and B.

The model is an ODE in SI units, with no derivatives. A separate assay has shown when B peaks, which
is a nonlinear constraint on the rates, and the errors allow for it.
"""

import numpy as np
import revsqp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]
TIMES = np.linspace(0, 3600, 25)
TRUTH = np.array([2e-3, 6e-4, 50.0])


def concentrations(parameters: Array) -> Array:
    k1, k2, first = parameters

    def rates(_: float, amounts: Array) -> list[float]:
        return [-k1 * amounts[0], k1 * amounts[0] - k2 * amounts[1]]

    return solve_ivp(rates, (0, TIMES[-1]), [first, 0], t_eval=TIMES, rtol=1e-6).y.ravel()


def time_of_peak(parameters: Array) -> float:
    k1, k2, _ = parameters
    return np.log(k1 / k2) / (k1 - k2)


def main() -> revsqp.Result:
    measured = concentrations(TRUTH) + np.random.default_rng(1).normal(0, 1, 2 * len(TIMES))
    peak = time_of_peak(TRUTH)
    result = revsqp.least_squares(
        lambda parameters: concentrations(parameters) - measured,
        [5e-3, 1e-4, 30],
        bounds=revsqp.Bounds([1e-6, 1e-6, 0], names=["k1", "k2", "A0"]),
        constraints=revsqp.NonlinearConstraint(time_of_peak, peak, peak, names="peak"),
    )
    print(result)
    return result


if __name__ == "__main__":
    main()
