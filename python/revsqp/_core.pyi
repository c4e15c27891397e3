from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "MAX_VARIABLES",
    "VERSION",
    "EngineOptions",
    "Graph",
    "LockStep",
    "Model",
    "Prepared",
    "Solution",
    "Solver",
    "read_nl",
]

_Array: TypeAlias = NDArray[np.float64]
_Ids: TypeAlias = NDArray[np.uint32]
_Names: TypeAlias = list[str | Sequence[str] | None]
_Records: TypeAlias = list[dict[str, Any]]

@type_check_only
class _Block(TypedDict):
    lb: _Array
    ub: _Array
    matrix: _Array | None
    fun: Callable[..., Any] | None
    jac: Callable[..., Any] | None
    hess: Callable[..., Any] | None
    args: tuple[object, ...] | None
    is_complex: bool
    sparsity: NDArray[np.bool_] | None

@type_check_only
class _Task(TypedDict):
    x: _Array
    slots: list[bool]

@type_check_only
class _Request(TypedDict):
    x: _Array
    need_f: bool
    need_grad: bool
    need_c: bool
    need_jac: bool
    rows: NDArray[np.bool_]
    need_hess: bool
    multipliers: _Array

@type_check_only
class _Response(Protocol):
    f: Any
    grad: Any
    c: Any
    jac: Any
    hess: Any

@type_check_only
class _WarmStart(Protocol):
    states: Any
    multipliers: Any
    hessian_factor: Any

@type_check_only
class _Batch(Protocol):
    @property
    def starts(self) -> _Array: ...
    @property
    def instances(self) -> Sequence[object] | None: ...

VERSION: str
MAX_VARIABLES: int

@final
class EngineOptions:
    def __new__(cls, values: Mapping[str, object]) -> Self: ...
    @staticmethod
    def range_missed(name: str, value: float) -> str | None: ...
    def conflicts(self, variables: int) -> list[tuple[str, str]]: ...

@final
class Solution:
    def headline(self, statuses: Mapping[int, object]) -> dict[str, Any]: ...
    def normal_inverse(self, jacobian: object) -> tuple[list[float], int] | None: ...
    def field(self, name: str) -> Any: ...

@final
class Solver:
    @staticmethod
    def set_up(
        x0: object,
        *,
        bounds: object,
        linear: object,
        nonlinear_bounds: object,
        residuals: int,
        options: EngineOptions,
        warm_start: _WarmStart | None,
    ) -> tuple[Solver, _Names | None]: ...
    def start(self) -> None: ...
    def answer(self, given: Sequence[_Response]) -> None: ...
    def request(self) -> _Request | None: ...
    def requests(self) -> list[_Request]: ...
    def records(self, with_settings: bool) -> _Records: ...
    def sample(self, given: _Response) -> tuple[list[float], list[float]]: ...
    def copy(self) -> Solver: ...
    def stop(self) -> None: ...
    def sizes(self) -> tuple[int, int, int]: ...
    def iterations(self) -> int: ...
    def solution(self) -> Solution | None: ...
    def best(self) -> Solution | None: ...
    def change_options(self, changes: dict[str, Any]) -> None: ...
    def checkpoint(self, note: str) -> bytes: ...
    @staticmethod
    def from_checkpoint(bytes: bytes) -> tuple[Solver, str]: ...

@final
class Prepared:
    def __new__(
        cls,
        given: object,
        options: EngineOptions,
        *,
        residuals: int | None,
        detached: tuple[Model, bool] | tuple[int, int | None] | None,
    ) -> Self: ...
    @property
    def variables(self) -> int: ...
    @property
    def is_combined(self) -> bool: ...
    @property
    def knows_sizes(self) -> bool: ...
    @property
    def has_hessians(self) -> bool: ...
    @property
    def takes_complex_steps(self) -> bool: ...
    @staticmethod
    def solve_once(
        fun: object,
        x0: object,
        args: tuple[object, ...],
        jac: object,
        bounds: object,
        constraints: object,
        options: EngineOptions,
        statuses: Mapping[int, object],
    ) -> dict[str, Any] | Prepared: ...
    def names(self) -> _Names | None: ...
    def blocks(self) -> list[_Block]: ...
    def check(self) -> None: ...
    def block_sizes(self) -> list[int]: ...
    def solve(
        self,
        args: object,
        *,
        x0: object = None,
        bounds: object = None,
        constraint_bounds: object = None,
        warm_start: _WarmStart | None = None,
        observer: Callable[[_Records], bool] | None = None,
        workers: Callable[[list[_Task]], list[Any]] | None = None,
        complex_steps: object = None,
    ) -> Solution: ...
    @property
    def has_derivatives(self) -> bool: ...
    def sample(
        self, args: object, x: object, residuals: int, with_derivatives: bool
    ) -> tuple[_Array, _Array]: ...
    def find_sizes(self, args: tuple[object, ...]) -> None: ...
    def solve_next(
        self,
        params: object,
        x0: object,
        limits: tuple[object, object],
        earlier: Solution | None,
        statuses: dict[int, Any],
    ) -> dict[str, Any]: ...
    def solve_on_threads(
        self,
        batch: _Batch,
        *,
        params: Sequence[object],
        threads: int,
        progress: Callable[[int], object] | None,
    ) -> list[Solution | Exception]: ...

@final
class LockStep:
    def __new__(
        cls,
        prepared: Prepared,
        batch: _Batch,
        *,
        sizes: Sequence[int] | None,
        threads: int,
    ) -> Self: ...
    @property
    def sizes(self) -> list[int]: ...
    def pending(self) -> tuple[NDArray[np.intp], _Array]: ...
    def answer(
        self,
        *,
        f: _Array | None,
        c: _Array | None,
        grad: _Array | None,
        jac: _Array | None,
        failed: Sequence[int],
        single_precision: bool,
    ) -> None: ...
    def take_outcomes(self) -> list[Solution | Exception]: ...

@final
class Graph:
    FIRST_INPUT: ClassVar[int]
    MOST_OPERATIONS: ClassVar[int]
    def __new__(cls, variables: int, parameters: int) -> Self: ...
    @staticmethod
    def operations() -> list[str]: ...
    def constant(self, value: float) -> int: ...
    def constants(self, values: _Array) -> _Ids: ...
    def number(self, id: int) -> float | None: ...
    def numbers(self, ids: _Ids) -> _Array | None: ...
    def apply(self, code: int, a: int, b: int) -> int: ...
    def apply_each(self, code: int, a: _Ids, b: _Ids) -> _Ids: ...
    def accumulate(self, code: int, ids: _Ids, length: int) -> _Ids: ...
    def dots(self, a: _Ids, b: _Ids, count: int) -> _Ids: ...
    def are_affine(self, ids: Sequence[int]) -> list[bool]: ...
    def model(self, outputs: _Ids) -> Model: ...

@final
class Model:
    @property
    def variables(self) -> int: ...
    @property
    def parameters(self) -> int: ...
    @property
    def outputs(self) -> int: ...
    def costs(self) -> tuple[int, int]: ...
    def values(self, inputs: object) -> _Array: ...
    def jacobian(self, inputs: object) -> _Array: ...
    def hessian(self, inputs: object, weights: object, rows: int) -> _Array: ...
    def with_free_parameters(self, first_residual: int) -> Model: ...
    def listing(self) -> tuple[list[Any], list[int]]: ...
    def to_bytes(self) -> bytes: ...
    @staticmethod
    def from_bytes(bytes: bytes) -> Model: ...

@type_check_only
class _Program(TypedDict):
    graph: Graph
    outputs: _Ids
    is_maximum: bool
    limits: _Array
    x0: _Array
    duals: _Array
    options: list[str]

def read_nl(data: bytes) -> _Program: ...
