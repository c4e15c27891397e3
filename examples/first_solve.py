"""Problem 71 of Hock and Schittkowski, which is also the example of the E04UFF manual."""

import numpy as np
import revsqp

result = revsqp.minimize(
    lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    x0=[1, 5, 5, 1],
    bounds=revsqp.Bounds(1, 5),
    constraints=[
        revsqp.LinearConstraint([[1, 1, 1, 1]], ub=20),
        revsqp.NonlinearConstraint(lambda x: [x @ x, x.prod()], lb=[-np.inf, 25], ub=[40, np.inf]),
    ],
)
print(result, result.table(), sep="\n\n")
