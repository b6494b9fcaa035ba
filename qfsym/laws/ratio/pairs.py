"""What a ratio needs of its two forms, and the law of each kind of pair."""

from collections.abc import Callable
from typing import Protocol, cast

from qfsym.forms.matrix.squares import SquaresPencil
from qfsym.forms.pencil import Pencil
from qfsym.forms.quotient import Quotient
from qfsym.foundation.types import Options, Values
from qfsym.laws.base import Law
from qfsym.laws.methods import Method, check_options
from qfsym.laws.ratio.fitted import moments_law
from qfsym.laws.ratio.law import RatioLaw
from qfsym.laws.ratio.quotient import QuotientLaw
from qfsym.laws.ratio.sparse import SparsePencil, SparseRatioLaw


class Pair(Protocol):
    """A numerator and a denominator. A new kind also needs a line in `_LAWS`."""

    @property
    def matrix_size(self) -> float:
        """The size of the pair's matrices, as `Form.matrix_size` defines it."""

    def stored(self) -> dict[str, Values]:
        """Its constructor's arguments, for a pickle."""

    def source(self) -> str:
        """The call that makes the ratio, for its repr."""


def _of_matrices(pencil: Pencil, method: Method, options: Options) -> Law:
    if method != "moments":
        return RatioLaw(pencil, method, options)
    check_options("moments", moments_law, options)
    return moments_law(pencil, **cast("dict[str, Values]", options))


def _of_sparse_matrices(pencil: SparsePencil, method: Method, options: Options) -> Law:
    return SparseRatioLaw(pencil, options) if method == "exact" else _of_matrices(pencil.dense, method, options)


_LAWS: dict[type, Callable[..., Law]] = {
    Pencil: _of_matrices,
    SquaresPencil: _of_matrices,
    SparsePencil: _of_sparse_matrices,
    Quotient: QuotientLaw,
}


def law_of(pair: Pair, method: Method, options: Options) -> Law:
    return _LAWS[type(pair)](pair, method, options)
