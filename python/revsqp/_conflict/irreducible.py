"""A set of linear limits that cannot all hold, and from which none can be dropped (Chinneck, 1997).

By Farkas's lemma, limits `a'd >= b` conflict if some weights y >= 0 give `sum(y a) = 0` and
`sum(y b) = 1`. The nearest that weights can come to that is `1 / sqrt(1 + |d|²)`, where d is the
shortest step that satisfies them all. So a distance stands for the truth, with a tolerance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .nonnegative import nearest

# Limits conflict if the step that satisfies them is so many times the distance to the farthest: for
# linear ones, and for those linearised at a least violation that is only so accurate.
_FAR_EXACT, _FAR = 1e9, 1e4
# A linearisation means nothing so many widths away.
_HORIZON = 1e3
# A limit within this share of that distance may have a part in the least violation.
_NEAR = 1e-3


class Limit(NamedTuple):
    """One side of a variable or a row, and how far it would have to give way."""

    place: int
    is_upper: bool
    miss: float


def find_conflict(
    rows: Array, lower: Array, upper: Array, widths: Array, is_exact: bool
) -> list[Limit]:
    """For steps from a point of least violation, with `lower <= (d, rows @ d) <= upper`."""
    n = len(widths)
    rows = np.nan_to_num(rows, posinf=0, neginf=0)
    widths = _equilibrated(rows, widths) if is_exact else widths
    lengths = np.concatenate((widths, np.linalg.norm(rows * widths, axis=1)))
    gaps = np.nan_to_num(
        np.concatenate((lower, -upper)), nan=-np.inf, posinf=np.inf, neginf=-np.inf
    )
    places, signs = np.tile(np.arange(len(lower)), 2), np.repeat([1.0, -1.0], len(lower))
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(
            gaps / lengths[places], nan=-np.inf, posinf=np.inf, neginf=-np.inf
        )
    worst = int(np.argmax(distances))
    if not (farthest := distances[worst]) > 0:
        return []
    if farthest == np.inf or (farthest > _HORIZON and not is_exact):
        return [Limit(int(places[worst]), bool(signs[worst] < 0), float(gaps[worst]))]
    reach = _FAR_EXACT if is_exact else min(_FAR, _HORIZON / farthest)

    def columns(chosen: NDArray[np.intp]) -> Array:
        own, found = places[chosen], np.zeros((len(chosen), n + 1))
        is_row = own >= n
        found[is_row, :n] = rows[own[is_row] - n] * widths / lengths[own[is_row], None]
        found[~is_row, own[~is_row]] = 1
        found[:, :n] *= signs[chosen, None]
        found[:, n] = distances[chosen] / farthest
        return found

    target, enough = np.eye(1, n + 1, n)[0], 1 / np.hypot(1, reach)
    for chosen in (
        np.flatnonzero(distances >= -_NEAR * farthest),
        np.flatnonzero(np.isfinite(distances)),
    ):
        weights, distance = nearest(columns(chosen), target, enough)
        if distance <= enough:
            break
    kept, weights = _thinned(columns(chosen), weights, target, max(enough, 1.01 * distance))
    chosen = chosen[kept]
    total = weights @ distances[chosen]
    misses = total / weights * lengths[places[chosen]]
    return [
        Limit(int(places[k]), bool(signs[k] < 0), float(miss))
        for k, miss in zip(chosen, misses, strict=True)
    ]


def _thinned(
    columns: Array, weights: Array, target: Array, enough: float
) -> tuple[NDArray[np.intp], Array]:
    """The deletion filter: each limit goes if the others still conflict without it."""
    kept, is_needed = np.flatnonzero(weights), np.zeros(len(weights), bool)
    weights = weights[kept]
    while True:
        # Dropping a column costs at least this much, even if the weights could then be negative.
        inverse = np.linalg.inv(np.linalg.qr(columns[kept].T, mode="r"))
        costs = weights / np.linalg.norm(inverse, axis=1)
        is_needed[kept[costs > enough]] = True
        if is_needed[kept].all() or len(kept) == 1:
            return kept, weights
        weakest = kept[np.argmin(np.where(is_needed[kept], np.inf, costs))]
        others = kept[kept != weakest]
        found, distance = nearest(columns[others], target, enough)
        if distance <= enough:
            kept, weights = others[found > 0], found[found > 0]
        else:
            is_needed[weakest] = True


def _equilibrated(rows: Array, widths: Array) -> Array:
    """Widths that make the columns alike, since no function has been called to show any (Ruiz)."""
    for _ in range(8):
        sizes = abs(rows) * widths
        sizes /= np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
        largest = sizes.max(axis=0, initial=0)
        widths = widths / np.sqrt(np.where(largest > 0, largest, 1))
    return widths
