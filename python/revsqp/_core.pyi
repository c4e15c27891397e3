from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = ["VERSION", "EngineOptions", "LockStep", "Prepared", "Solution", "Solver", "solve_plain"]

_Array: TypeAlias = NDArray[np.float64]
_Pair: TypeAlias = tuple[object, object]
_Warm: TypeAlias = tuple[object, object, object]
_Request: TypeAlias = tuple[_Array, bool, bool, bool, bool, NDArray[np.bool_]]
_Records: TypeAlias = list[dict[str, Any]]

VERSION: str

@final
class EngineOptions:
    def __new__(cls, values: Mapping[str, object]) -> Self: ...

@final
class Solution:
    def field(self, name: str) -> Any: ...

@final
class Solver:
    def __new__(
        cls,
        x0: object,
        bounds: _Pair | None,
        linear: tuple[object, _Pair] | None,
        nonlinear_bounds: _Pair | None,
        options: EngineOptions,
        warm: _Warm | None,
    ) -> Self: ...
    def start(self) -> None: ...
    def answer(self, raw: Sequence[tuple[object, object, object, object]]) -> None: ...
    def request(self) -> _Request | None: ...
    def requests(self) -> list[_Request]: ...
    def records(self, with_settings: bool) -> _Records: ...
    def copy(self) -> Solver: ...
    def stop(self) -> None: ...
    def sizes(self) -> tuple[int, int, int]: ...
    def iterations(self) -> int: ...
    def solution(self) -> Solution | None: ...
    def checkpoint(self, note: str) -> bytes: ...
    @staticmethod
    def from_checkpoint(bytes: bytes) -> tuple[Solver, str]: ...

@final
class Prepared:
    def __new__(
        cls,
        objective: tuple[object, object, bool, int | None],
        x0: object,
        bounds: _Pair | None,
        raw_constraints: Sequence[tuple[object, _Pair, bool, object, tuple[Any, ...] | None]],
        nonlinear_bounds: _Pair | None,
        options: EngineOptions,
    ) -> Self: ...
    @property
    def variables(self) -> int: ...
    def check(self) -> None: ...
    def block_sizes(self) -> list[int]: ...
    def solve(
        self,
        args: object,
        changes: tuple[object, _Pair | None, _Pair | None, _Warm | None],
        observer: Callable[[_Records], bool] | None,
        workers: Callable[[list[tuple[_Array, list[bool]]]], list[Any]] | None,
    ) -> Solution: ...
    def solve_on_threads(
        self,
        count: int,
        starts: object,
        params: Sequence[object],
        threads: int,
        progress: Callable[[int], object] | None,
    ) -> list[Solution | Exception]: ...

@final
class LockStep:
    def __new__(
        cls,
        prepared: Prepared,
        count: int,
        starts: object,
        sizes: Sequence[int] | None,
        threads: int,
    ) -> Self: ...
    @property
    def sizes(self) -> list[int]: ...
    def pending(self) -> tuple[NDArray[np.intp], _Array]: ...
    def answer(self, rows: _Array, failed: Sequence[int], single_precision: bool) -> None: ...
    def take_outcomes(self) -> list[Solution | Exception]: ...

def solve_plain(
    functions: tuple[object, object],
    x0: object,
    args: tuple[Any, ...],
    bounds: object,
    constraints: object,
    options: EngineOptions,
    classes: tuple[type, type, type],
) -> Solution | None: ...
