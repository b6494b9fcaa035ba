"""The public face of a ratio."""

import copy
from typing import Self, cast

from qfsym.distributions.base import Distribution
from qfsym.forms.pencil import Pencil
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Options, RealsLike, Values
from qfsym.laws.methods import Method, check_options, describe
from qfsym.laws.ratio.fitted import moments_law
from qfsym.laws.ratio.law import RatioLaw


@isolated
class Ratio(Distribution):
    """The variable :math:`R = x^T A x / x^T B x` for a normal vector :math:`x`.

    It has the distribution interface of `QuadForm`. A moment that does not exist raises ValueError.

    Parameters
    ----------
    A : array_like
        A square matrix.
    B : array_like
        Positive semidefinite, and not zero.
    mean, cov, factor, precision : array_like, optional
        As in `QuadForm.from_matrix`.

    Examples
    --------
    >>> beta = qfsym.Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6))
    >>> print(f"{beta.sf(0.9):.10f}")
    0.0100000000
    """

    def __init__(
        self,
        A: RealsLike,
        B: RealsLike,
        mean: RealsLike | None = None,
        cov: RealsLike | None = None,
        *,
        factor: RealsLike | None = None,
        precision: RealsLike | None = None,
    ) -> None:
        self._pencil = Pencil.of(A, B, mean, cov, factor, precision)
        self._law = RatioLaw(self._pencil, "exact", {})

    def using(self, method: Method, **options: object) -> Self:
        """The same ratio by any method of `QuadForm.using` that allows weights of both signs, or by "moments".

        Examples
        --------
        >>> print(f"{qfsym.Ratio(np.diag([1, 0]), np.eye(2)).using('saddlepoint').sf(0.5):.6f}")
        0.500000
        """
        other = object.__new__(type(self))
        other._pencil, other._method, other._options = self._pencil, method, copy.deepcopy(options)
        if method == "moments":
            check_options("moments", moments_law, options)
            other._law = moments_law(self._pencil, **cast("dict[str, Values]", options))
        else:
            other._law = RatioLaw(self._pencil, method, options)
        return other

    def _oracle_is_quick(self) -> bool:
        return self._pencil.normal.size <= 20

    def __reduce__(self) -> tuple[object, ...]:
        pencil = self._pencil
        arguments = {"A": pencil.top.stored(), "B": pencil.bottom.given.stored()} | pencil.normal.stored()
        return _restore, (type(self), arguments, self._method, dict(self._options))

    def __repr__(self) -> str:
        size = self._pencil.normal.size
        return f"Ratio(<{size} by {size}>){describe(self._method, self._options)}"


def _restore(cls: type[Ratio], arguments: dict[str, Values], method: Method, options: Options) -> Ratio:
    return cls(**arguments).using(method, **options)
