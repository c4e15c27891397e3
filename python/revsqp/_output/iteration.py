"""The record of a major iteration, as users see it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from .._types import Array

_FLAGS = {"modified": "M", "infeasible": "I", "central": "C", "limited": "L", "refactorized": "R"}


@dataclass(frozen=True, slots=True, eq=False)
class Iteration:
    """One major iteration: the columns of its long line of output, with `x` and `fun`.

    It reads by attribute or by key. `docs/output.md` defines the fields.
    """

    nit: int
    x: Array
    fun: float
    merit: float
    step: float
    norm_gz: float
    violation: float
    minor_iterations: int
    evaluations: int
    nullity: int
    bounds: int
    linear: int
    nonlinear: int
    penalty: float
    cond_h: float
    cond_hz: float
    cond_t: float
    converged: tuple[bool, bool, bool]
    flags: str

    def __getitem__(self, key: str) -> Any:
        if key not in _FIELDS:
            raise KeyError(key)
        return getattr(self, key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Iteration, tuple(self[name] for name in _FIELDS)

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Self:
        flags = "".join(letter for name, letter in _FLAGS.items() if record["flags"][name])
        renamed = {"nit": record["iteration"], "fun": record["objective"], "flags": flags}
        return cls._from_plain({**record, **renamed})

    @classmethod
    def _from_plain(cls, plain: Mapping[str, Any]) -> Self:
        values = {name: plain[name] for name in _FIELDS}
        values["x"], values["converged"] = np.array(plain["x"], float), tuple(plain["converged"])
        return cls(**values)

    def _plain(self) -> dict[str, Any]:
        """Built-in types only, for storage."""
        return {name: self[name] for name in _FIELDS} | {"x": self.x.tolist()}


_FIELDS = tuple(field.name for field in fields(Iteration))
