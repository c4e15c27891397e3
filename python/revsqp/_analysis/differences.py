"""Second derivatives by differences, with Richardson's extrapolation.

Each input gets its own step, about a hundredth of the length over which the functions change. Five
points along it show that length, by the size of the fourth difference beside the second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .derivatives import Asking, Derivatives, Sample

_FIRST_STEP = 0.01
# A step is short enough if the third and fourth differences are at most about this share of the
# first and second. It is long enough if those are so many times the error in a value.
_SMOOTH, _STRONG = 1e-4, 1e7
_SHRINK, _GROW, _MOST_TRIALS = 4.0, 8.0, 30
# A parameter whose effect is faint may take steps of so many times its size.
_FARTHEST = 1e8
_ROUNDING = 2 * np.finfo(float).eps


class _Stencil(NamedTuple):
    step: float
    is_central: bool
    # The error in the Lagrangian that it showed, if no step was short enough.
    roughness: float = 0.0

    @property
    def offsets(self) -> range:
        return range(-2, 3) if self.is_central else range(5)

    def slope(self, stretch: int) -> list[tuple[int, float]]:
        """The offsets and weights of a first derivative, with an error of the second order."""
        weights = {-1: -0.5, 1: 0.5} if self.is_central else {0: -1.5, 1: 2.0, 2: -0.5}
        return [(stretch * k, weight / (stretch * self.step)) for k, weight in weights.items()]


@dataclass
class Differences:
    """A `Source`. Only the variables that `are_moved` get derivatives, and the rest get zeros."""

    parameters: Array
    lower: Array
    upper: Array
    widths: Array
    are_moved: NDArray[np.bool_]
    # The error in each function, and which of them have to be smooth.
    noise: Array
    are_used: NDArray[np.bool_]
    has_gradients: bool

    def __call__(self, x: Array, weights: Array) -> Asking[Derivatives]:
        n, here = len(x), _Neighbourhood(np.concatenate((x, self.parameters)), self.has_gradients)
        centre = yield from here.sample(self.has_gradients)
        has_gradients = centre.slopes is not None and bool(np.isfinite(centre.slopes).all())
        here.has_gradients = has_gradients
        stencils: dict[int, _Stencil] = {}
        for j in np.flatnonzero(self.are_moved).tolist():
            room = (
                (self.lower[j], self.upper[j])
                if self.lower[j] < self.upper[j]
                else (-np.inf, np.inf)
            )
            stencils[j] = yield from self._choose(here, j, self.widths[j], room, weights)
        # A parameter may have no effect at the solution itself, and yet a large one beside it.
        beside = _Neighbourhood(here.point({j: 2 * own.step for j, own in stencils.items()}), False)
        for k, value in enumerate(self.parameters, n):
            stencils[k] = yield from self._choose(
                beside, k, abs(value) or 1.0, (-np.inf, np.inf), weights
            )

        slopes = np.zeros((len(weights), len(here.inputs)))
        estimates = np.zeros((2, n, len(here.inputs)))
        for k, own in stencils.items():
            short, long = [(yield from here.slope(k, own, 1)), (yield from here.slope(k, own, 2))]
            slopes[:, k] = _extrapolated(short.values, long.values)
            if short.slopes is not None and long.slopes is not None:
                estimates[:, :, k] = weights @ short.slopes, weights @ long.slopes
                continue
            for j in (j for j in stencils if j < n and j <= k):
                estimates[:, j, k] = yield from here.curvatures((j, stencils[j]), (k, own), weights)
                if k < n:
                    estimates[:, k, j] = estimates[:, j, k]
        if has_gradients and centre.slopes is not None:
            slopes[:, :n] = centre.slopes
            estimates[:, :, :n] = (estimates[:, :, :n] + estimates[:, :, :n].swapaxes(1, 2)) / 2
        own_stencils = [
            stencils.get(j, _Stencil(_FIRST_STEP * self.widths[j], True)) for j in range(n)
        ]
        noise = float(abs(weights) @ (self.noise + _ROUNDING * abs(centre.values)))
        error = _error(estimates[:, :, :n], own_stencils, noise, has_gradients)
        steps = np.array([abs(own.step) for own in own_stencils])
        return Derivatives(
            centre.values, slopes, _extrapolated(*estimates), error, steps / _FIRST_STEP, 1e-8
        )

    def _choose(
        self, here: "_Neighbourhood", k: int, size: float, room: tuple[float, float], weights: Array
    ) -> Asking[_Stencil]:
        """The longest step that is short enough, or else the one that comes nearest."""
        is_parameter, step = k >= len(self.widths), _FIRST_STEP * size
        best, least, is_shrinking = _placed(here.inputs[k], step, room), np.inf, False
        for _ in range(_MOST_TRIALS):
            own = _placed(here.inputs[k], step, room)
            if own.step == 0:
                break
            table = []
            for offset in own.offsets:
                table.append(
                    (yield from here.sample(here.has_gradients, {k: offset * own.step})).values
                )
            excess, strength, roughness = self._judge(np.array(table), weights)
            if excess <= 1:
                best, least = own, excess
                # Where nothing shows, there may be nothing to see.
                longest = max(size, 1.0) * (
                    _FARTHEST if strength > 1 or not here.inputs[k] else _FIRST_STEP
                )
                step *= _GROW if strength > 1 else _GROW**3
                is_done = is_shrinking or strength >= _STRONG or abs(own.step) < step / _GROW**3 / 2
                if is_done or step > longest or not (is_parameter or strength > 1):
                    break
            elif least <= 1:
                break
            else:
                if excess < least:
                    best, least = own._replace(roughness=roughness), excess
                step, is_shrinking = abs(own.step) / (_SHRINK if excess < 1e3 else _SHRINK**2), True
        return best

    def _judge(self, table: Array, weights: Array) -> tuple[float, float, float]:
        """How many times too rough five values are, their signal over noise, and the roughness."""
        noise = self.noise + _ROUNDING * abs(table).max(axis=0)
        used = self.are_used & (np.arange(len(weights)) > 0)
        table = np.column_stack((table @ weights, table[:, used]))
        noise = np.append(abs(weights) @ noise, noise[used]) + np.finfo(float).tiny
        if not np.isfinite(table).all():
            return np.inf, 0.0, np.inf
        first, second, third, fourth = (
            abs(np.diff(table, k, axis=0)).max(axis=0) for k in (1, 2, 3, 4)
        )
        floor = 16 * noise + 1e-10 * first
        excess = np.maximum(
            fourth / (_SMOOTH * second + floor),
            third / (_SMOOTH * first + _SMOOTH**0.5 * second + floor),
        )
        # The curvature of the Lagrangian matters most, if it has any.
        strength = second[0] / noise[0] if second[0] > floor[0] else (first / noise).max()
        return float(excess.max()), float(strength), float(fourth[0])


def _placed(value: float, step: float, room: tuple[float, float]) -> _Stencil:
    """Within the room, and with a step that the sum represents exactly."""
    below, above = value - room[0], room[1] - value
    is_central = min(below, above) >= 2.01 * step
    if not is_central:
        step = min(step, above / 6.01) if above >= below else -min(step, below / 6.01)
    return _Stencil((value + step) - value, is_central)


def _extrapolated(short: Array, long: Array) -> Array:
    return short + (short - long) / 3


def _error(estimates: Array, stencils: list[_Stencil], noise: float, has_gradients: bool) -> Array:
    """What extrapolation leaves, which is about the square of what it took away, and the noise."""
    steps, is_central, roughness = (np.array(each) for each in zip(*stencils, strict=True))
    change, roots = abs(estimates[0] - estimates[1]), np.sqrt(abs(estimates[0].diagonal()))
    sizes = np.outer(roots, roots) + abs(estimates[0]) + change
    shares = np.divide(change, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    left = change * (10 * shares + 0.02 * ~np.outer(is_central, is_central)) + 1e-11 * sizes
    if has_gradients:
        return np.asarray(left)
    return np.asarray(left + (noise + np.diag(roughness)) / abs(np.outer(steps, steps)))


class _Neighbourhood:
    """The samples round one point. Those along a single input are kept."""

    def __init__(self, inputs: Array, has_gradients: bool) -> None:
        self.inputs, self.has_gradients = inputs, has_gradients
        self._kept: dict[tuple[tuple[int, float], ...], Sample] = {}

    def point(self, moves: dict[int, float]) -> Array:
        point = self.inputs.copy()
        for k, move in moves.items():
            point[k] += move
        return point

    def sample(self, with_slopes: bool, moves: dict[int, float] | None = None) -> Asking[Sample]:
        key = tuple((k, move) for k, move in (moves or {}).items() if move)
        if key in self._kept:
            return self._kept[key]
        found = yield self.point(dict(key)), with_slopes
        if len(key) < 2:
            self._kept[key] = found
        return found

    def slope(self, k: int, own: _Stencil, stretch: int) -> Asking[Sample]:
        """The derivative of a whole sample."""
        weights, samples = [], []
        for offset, weight in own.slope(stretch):
            weights.append(weight)
            samples.append((yield from self.sample(self.has_gradients, {k: offset * own.step})))
        values = np.array(weights) @ [each.values - samples[0].values for each in samples]
        if not self.has_gradients:
            return Sample(values)
        return Sample(values, np.tensordot(weights, np.array([each.slopes for each in samples]), 1))

    def curvatures(
        self, first: tuple[int, _Stencil], second: tuple[int, _Stencil], weights: Array
    ) -> Asking[list[float]]:
        """A second derivative of the Lagrangian, with the steps as they are and then doubled."""
        (j, along), (k, across) = first, second
        centre, found = (yield from self.sample(False)).values, []
        for stretch in (1, 2):
            if j != k:
                terms = [
                    ({j: a * along.step, k: b * across.step}, u * v)
                    for a, u in along.slope(stretch)
                    for b, v in across.slope(stretch)
                ]
            else:
                step = stretch * along.step
                own = {-1: 1.0, 1: 1.0} if along.is_central else {1: -5.0, 2: 4.0, 3: -1.0}
                terms = [({j: a * step}, u / step**2) for a, u in own.items()]
            total = 0.0
            for moves, weight in terms:
                change = (yield from self.sample(False, moves)).values - centre
                total += weight * float(weights @ change)
            found.append(total)
        return found
