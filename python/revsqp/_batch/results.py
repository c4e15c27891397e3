"""What a batch returns."""

import numpy as np

from .._output.result import Result


class Results(list[Result]):
    """The results of `solve_many`, in the order of its input."""

    def minima(self, tolerance: float = 1e-4) -> list[Result]:
        """The distinct local minima among the successes, best first.

        Two points are the same if no element differs by more than `tolerance * (1 + |x|)`.
        """
        successes = sorted((result for result in self if result.success), key=lambda r: r.fun)
        points = np.array([result.x for result in successes])
        distinct, is_new = [], np.ones(len(points), bool)
        for k, result in enumerate(successes):
            if is_new[k]:
                distinct.append(result)
                is_new &= (abs(points - result.x) > tolerance * (1 + abs(result.x))).any(axis=1)
        return distinct

    def __repr__(self) -> str:
        return f"<{len(self)} results, {sum(result.success for result in self)} successful>"
