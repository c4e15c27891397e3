"""Limits that are changed by name, with the rest left as they are."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._types import Array
from .arrays import convert
from .bounds import opened
from .constraints import Bounds, Names, expand_names


class NamedLimits:
    """Those of the variables, or of the rows. A name that is numbered also stands for its group."""

    def __init__(
        self,
        sides: Sequence[tuple[Array, Array]],
        groups: Sequence[Names],
        sizes: Sequence[int],
        defaults: Sequence[str],
    ) -> None:
        self.lower, self.upper = (
            np.concatenate(
                [
                    np.zeros(0),
                    *(
                        np.broadcast_to(each[side], size)
                        for each, size in zip(sides, sizes, strict=True)
                    ),
                ]
            )
            for side in (0, 1)
        )
        self.places: dict[str, list[int]] = {}
        for place, (label, default) in enumerate(
            zip(expand_names(groups, sizes), defaults, strict=True)
        ):
            self.places.setdefault(label or default, []).append(place)
        for group, size, end in zip(groups, sizes, np.cumsum(sizes).tolist(), strict=True):
            if isinstance(group, str) and size > 1:
                self.places.setdefault(group, []).extend(range(end - size, end))

    def changed(
        self, changes: Mapping[Any, Any], argument: str, elsewhere: "NamedLimits"
    ) -> Bounds:
        lower, upper = self.lower.copy(), self.upper.copy()
        for name, pair in changes.items():
            if name not in self.places:
                raise ValueError(self._unknown(name, argument, elsewhere))
            places, where = self.places[name], f"{argument}[{name!r}]"
            pair = (pair.lb, pair.ub) if hasattr(pair, "lb") else pair
            if not np.iterable(pair) or len(pair := list(pair)) != 2:
                raise ValueError(f"{where} must be a (lower, upper) pair")
            for out, side, infinity in zip((lower, upper), pair, (-np.inf, np.inf), strict=True):
                values = convert(opened(side, infinity), where)[0].ravel()
                if len(values) not in (1, len(places)):
                    raise ValueError(f"{where} has {len(values)} limits for {len(places)} places")
                out[places] = values
            if not (lower[places] <= upper[places]).all():
                raise ValueError(f"{where} has limits that are crossed or NaN")
        return Bounds(lower, upper)

    def _unknown(self, name: object, argument: str, elsewhere: "NamedLimits") -> str:
        text = f"{argument} has no limit called {name!r}"
        if name in elsewhere.places:
            return (
                f"{text}: it belongs in {'constraint_bounds' if argument == 'bounds' else 'bounds'}"
            )
        nearest = get_close_matches(str(name), self.places, n=1, cutoff=0)
        return f"{text}: the nearest is {nearest[0]!r}" if nearest else text
