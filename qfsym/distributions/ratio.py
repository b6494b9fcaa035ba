"""The public face of a ratio."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Self, TypeAlias, cast

from qfsym.cgf.parameters import MAX_ORDER
from qfsym.distributions.base import Distribution, one_of_two
from qfsym.distributions.description import form_from
from qfsym.distributions.signatures import Number, RealMoment, typed
from qfsym.forms.matrix.hermitian import in_real_terms
from qfsym.forms.pencil import Pencil
from qfsym.forms.quotient import Quotient
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import finite_scalar
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Options, RealLike, RealsLike, Values
from qfsym.laws.base import Law
from qfsym.laws.evaluation import optional_dps, summary_of
from qfsym.laws.methods import Method, check_options, describe
from qfsym.laws.ratio.fitted import moments_law
from qfsym.laws.ratio.law import RatioLaw
from qfsym.laws.ratio.moments import real_moment
from qfsym.laws.ratio.quotient import QuotientLaw
from qfsym.laws.ratio.sparse import SparsePencil, SparseRatioLaw

Forms: TypeAlias = Pencil | SparsePencil | Quotient


@isolated
class Ratio(Distribution):
    """The variable :math:`R = x^T A x / x^T B x` for a normal vector :math:`x`.

    It has the distribution interface of `QuadForm`. A moment that does not exist raises ValueError.
    ``Q1 / Q2`` is a `Ratio` too, of two independent forms.

    Parameters
    ----------
    A : array_like
        A square matrix.
    B : array_like
        Positive semidefinite, and not zero.
    mean, cov, factor, precision : array_like, optional
        As in `QuadForm.from_matrix`.

    See Also
    --------
    QuadForm, mixed_moment, qfsym.stats.durbin_watson

    Notes
    -----
    A tail at r is that of the form of A - r B at 0. See :doc:`/docs/ratios`.

    References
    ----------
    R. C. Geary (1944). Journal of the Royal Statistical Society 107, 56-57.

    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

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
        forms = None
        if hasattr(A, "nnz") and cov is factor is None:
            forms = SparsePencil.where_cheaper(A, B, mean, precision)
        self._forms: Forms = forms or Pencil.of(A, B, mean, cov, factor, precision)
        self._law = _law_of(self._forms, "exact", {})

    @classmethod
    def _of(cls, forms: Forms, method: Method = "exact", options: Options | None = None) -> Self:
        self = object.__new__(cls)
        self._forms, self._method, self._options = forms, method, copy.deepcopy(options or {})
        self._law = _law_of(forms, method, options or {})
        return self

    @classmethod
    def from_hermitian(
        cls,
        A: Iterable[object],
        B: Iterable[object],
        mean: Iterable[object] | complex | None = None,
        cov: RealsLike | None = None,
    ) -> Self:
        r"""The variable :math:`z^* A z / z^* B z` for a circular complex normal vector :math:`z`.

        It is the real ratio of twice the size (Goodman 1963).

        Parameters
        ----------
        A, B : array_like
            Hermitian matrices. `B` is positive semidefinite.
        mean, cov : array_like, optional
            As in `QuadForm.from_hermitian`.

        Examples
        --------
        >>> print(f"{qfsym.Ratio.from_hermitian([[1, 1j], [-1j, 1]], np.eye(2)).sf(1.5):.10f}")    # uniform on (0, 2)
        0.2500000000
        """
        return cls._of(in_real_terms(Pencil.of, {"A": A, "B": B}, mean, cov))

    def using(self, method: Method, **options: object) -> Self:
        """The same ratio by any method of `QuadForm.using` that allows weights of both signs, or by "moments".

        Examples
        --------
        >>> print(f"{qfsym.Ratio(np.diag([1, 0]), np.eye(2)).using('saddlepoint').sf(0.5):.6f}")
        0.500000
        """
        return self._of(self._forms, method, options)

    @typed[RealMoment].method
    def moment(self, k: RealLike | None = None, *, order: RealLike | None = None, dps: int | None = None) -> Number:
        r"""The moment about 0, :math:`E R^k`. One that does not exist raises ValueError.

        Parameters
        ----------
        k, order : number
            The order, up to 200. A fractional or negative one needs a numerator that cannot be negative, and for a
            ratio of matrices it has no `dps`. The second name is SciPy's.
        dps : int, optional
            The number of correct digits.

        See Also
        --------
        mixed_moment : Any powers of several forms.

        Examples
        --------
        >>> print(f"{qfsym.Ratio(np.diag([1, 0]), np.eye(2)).moment(0.5):.10f}")    # E |cos| = 2 / pi
        0.6366197724
        """
        power = finite_scalar(one_of_two("k", k, "order", order), "k")
        if abs(power) > MAX_ORDER:
            raise ValueError(f"k must be between {-MAX_ORDER} and {MAX_ORDER}, not {float(power):g}")
        if power >= 0 and power.denominator == 1:
            return super().moment(int(power), dps=dps)
        forms, digits = self._forms, optional_dps(dps)
        if self._method == "moments":
            raise NotApplicableError("the method 'moments' has only moments of whole order; call .using('exact') first")
        if isinstance(forms, Quotient):
            return summary_of(QuotientLaw(forms, "exact", {}).moment(power, digits), dps)
        return summary_of(real_moment(forms.dense if isinstance(forms, SparsePencil) else forms, power, digits), dps)

    def _oracle_is_quick(self) -> bool:
        return isinstance(self._forms, Pencil) and self._forms.normal.size <= 20

    def __reduce__(self) -> tuple[object, ...]:
        forms = self._forms
        arguments: dict[str, Values]
        if isinstance(forms, Quotient):
            arguments = {"numerator": forms.numerator.stored(), "denominator": forms.given_denominator.stored()}
        elif isinstance(forms, SparsePencil):
            arguments = forms.given
        else:
            arguments = {"A": forms.top.stored(), "B": forms.bottom.given.stored()} | forms.normal.stored()
        return _restore, (type(self), arguments, self._method, dict(self._options))

    def __repr__(self) -> str:
        forms, method = self._forms, describe(self._method, self._options)
        if isinstance(forms, Quotient):
            return f"({forms.numerator.source()} / {forms.given_denominator.source()}){method}"
        if isinstance(forms, SparsePencil):
            return f"Ratio(<sparse, {forms.model.size} by {forms.model.size}>){method}"
        return f"Ratio(<{forms.normal.size} by {forms.normal.size}>){method}"


def _law_of(forms: Forms, method: Method, options: Options) -> Law:
    if isinstance(forms, SparsePencil):
        return SparseRatioLaw(forms, options) if method == "exact" else _law_of(forms.dense, method, options)
    if isinstance(forms, Quotient):
        if method == "moments":
            raise NotApplicableError("the method 'moments' needs a Ratio of matrices")
        return QuotientLaw(forms, method, options)
    if method == "moments":
        check_options("moments", moments_law, options)
        return moments_law(forms, **cast("dict[str, Values]", options))
    return RatioLaw(forms, method, options)


@isolated
def _restore(cls: type[Ratio], arguments: dict[str, Values], method: Method, options: Options) -> Ratio:
    if "numerator" in arguments:
        return cls._of(
            Quotient(form_from(arguments["numerator"]), form_from(arguments["denominator"])), method, options
        )
    return cls(**arguments).using(method, **options)
