"""How far one parameter can go, with the others refitted (Bates and Watts, 1988)."""

from collections.abc import Callable
from math import inf, isfinite

from .._output.result import Result

_ACCURACY, _MOST_FITS = 1e-6, 60
# The profile is taken to have no end if it has not risen enough within so many first steps.
_ENDLESS = 1e6

# Takes the value to hold and a nearby fit. Gives the root of the rise in the cost, as a share of
# that allowed, and the fit. The share is infinite if there is no such fit.
Profile = Callable[[float, Result], tuple[float, Result]]


def crossing(profile: Profile, best: Result, start: float, step: float, bound: float) -> float:
    """Where the share reaches one, or else the `bound`. It is nearly linear in the parameter."""
    room = abs(bound - start)
    inside, outside, near, distance = (0.0, 0.0), None, best, abs(step)
    direction, is_slow = step / distance, False
    for _ in range(_MOST_FITS):
        distance = min(distance, room)
        share, fit = profile(bound if distance == room else start + direction * distance, near)
        if abs(share - 1) <= _ACCURACY:
            break
        width = inf if outside is None else outside[0] - inside[0]
        if share < 1:
            inside, near = (distance, share), fit
        else:
            outside = distance, share
        if outside is None:
            if distance == room or distance > _ENDLESS * abs(step):
                return bound
            distance *= min(max(1 / max(share, 1e-9), 1 + 1e-4) if not is_slow else 4, 4)
            is_slow = share < 0.9 and distance > 8 * abs(step)
            continue
        # False position, with a bisection whenever that has failed to halve the bracket.
        (low, below), (high, above) = inside, outside
        is_secant = isfinite(above) and high - low <= 0.5 * width
        distance = low + (high - low) * ((1 - below) / (above - below) if is_secant else 0.5)
        if high - low <= _ACCURACY * max(high, abs(step)):
            return start + direction * (distance if isfinite(above) else low)
    return start + direction * distance
