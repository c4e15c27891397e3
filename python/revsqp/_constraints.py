"""A `Problem` pickled in format 1 names these two classes by this module, so they stay here."""

from typing import Any, NamedTuple

from ._input.constraints import Names, restated


class Block(NamedTuple):
    matrix_or_fun: Any
    limits: tuple[Any, Any]
    is_linear: bool
    jac: Any
    args: tuple[Any, ...] | None


class _Frozen(NamedTuple):
    block: Block
    names: Names

    def constraint(self) -> object:
        """The same constraint in a public form."""
        first, (lb, ub), is_linear, jac, args = self.block
        matrix, fun = (first, None) if is_linear else (None, first)
        return restated(
            {
                "lb": lb,
                "ub": ub,
                "matrix": matrix,
                "fun": fun,
                "jac": jac,
                "hess": None,
                "args": args,
                "is_complex": False,
                "sparsity": None,
            },
            self.names,
        )
