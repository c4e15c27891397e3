"""Four power stations meet a demand. What do prices change, and why can a request not be met?"""

import numpy as np
import revsqp
from numpy.typing import NDArray

Array = NDArray[np.float64]
STATIONS = ["old coal", "new coal", "gas turbine", "combined cycle"]
FUELS, FUEL_OF = ["coal", "gas"], np.array([0, 0, 1, 1])
# In MW, and in GJ for each MWh.
CAPACITY, HEAT = np.array([300.0, 400, 250, 450]), np.array([10.5, 8.5, 9.5, 6.5])
# The cost of wear and the loss in the lines grow as the square of the power.
WEAR, LOSS = np.array([0.03, 0.02, 0.04, 0.015]), np.array([8e-5, 6e-5, 3e-5, 4e-5])


def cost(power: Array, prices: Array) -> float:
    return (prices[FUEL_OF] * HEAT) @ power + WEAR @ power**2


def main() -> tuple[revsqp.Result, revsqp.Result]:
    """Returns the plan, and the result of a request that cannot be met."""
    problem = revsqp.Problem(
        cost,
        CAPACITY / 2,
        args=(np.array([3.0, 4.5]),),
        bounds=revsqp.Bounds(0, CAPACITY, names=STATIONS),
        constraints=[
            revsqp.NonlinearConstraint(lambda p: p.sum() - LOSS @ p**2, 900, 900, names="demand"),
            revsqp.LinearConstraint((FUEL_OF == 1) * HEAT, ub=4000, names="gas supply"),
        ],
    ).compile()

    plan = problem.solve(options={"sensitivity": True})
    print(f"The plan costs {plan.fun:,.0f} an hour, and one more MW {plan.multipliers[0]:.2f}")
    print(f"{'':16}{'MW':>8}" + "".join(f"{'by ' + name:>12}" for name in [*FUELS, "demand"]))
    by_demand = plan.sensitivity.x_by_bounds[:, plan.names.index("demand")]
    for name, power, *moves in zip(STATIONS, plan.x, *plan.sensitivity.x.T, by_demand, strict=True):
        print(f"{name:16}{power:8.1f}" + "".join(f"{move:12.2f}" for move in moves))

    shortage = problem.solve(constraint_bounds={"gas supply": (0, 1000)}, warm_start=plan)
    print(f"\nWith little gas: {shortage.message}")
    return plan, shortage


if __name__ == "__main__":
    main()
