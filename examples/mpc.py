"""Model predictive control of a Van der Pol oscillator, by multiple shooting.

The variables are the control and the two states after it, for each step of the horizon. The model
is plain NumPy, and is compiled once.
"""

import numpy as np
import revsqp
from numpy.typing import NDArray

Array = NDArray[np.float64]
HORIZON, STEP, TICKS = 15, 0.1, 80
WEIGHTS = np.tile([0.5, 1.0, 1.0], HORIZON)


def advance(state: Array, control: Array) -> Array:
    position, speed = state.T
    force = (1 - position**2) * speed - position + control
    return state + STEP * np.stack([speed, force], axis=-1)


def defects(z: Array, now: Array) -> Array:
    plan = z.reshape(HORIZON, 3)
    before = np.vstack([now, plan[:-1, 1:]])
    return (plan[:, 1:] - advance(before, plan[:, 0])).ravel()


def main() -> tuple[int, int]:
    """Returns the evaluations that warm and cold starts took."""
    state, limit = np.array([1.5, 0.0]), np.tile([1, np.inf, np.inf], HORIZON)
    problem = revsqp.Problem(
        lambda z, now: WEIGHTS @ z**2,
        np.zeros(3 * HORIZON),
        args=(state,),
        bounds=revsqp.Bounds(-limit, limit),
        constraints=revsqp.NonlinearConstraint(defects, 0, 0, pass_args=True),
    ).compile()
    result, warm, cold = None, 0, 0
    for _ in range(TICKS):
        # Each plan starts from the last, moved on by one step: three variables and two rows.
        result = problem.solve(args=state, warm_start=result, shift=(3, 2))
        assert result.success, result.message
        warm += result.nfev
        cold += problem.solve(args=state).nfev
        state = advance(state, result.x[0])
    print(f"After {TICKS * STEP:g} s the state is {np.linalg.norm(state):.3f} from rest")
    print(f"Evaluations over {TICKS} ticks: {warm} warm, {cold} cold")
    return warm, cold


if __name__ == "__main__":
    main()
