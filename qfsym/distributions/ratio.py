"""The distribution of a ratio of two quadratic forms."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Self

from qfsym.cgf.parameters import MAX_ORDER
from qfsym.distributions.base import Distribution, one_of_two
from qfsym.distributions.description import form_from
from qfsym.distributions.signatures import Number, RealMoment, typed
from qfsym.forms.matrix.hermitian import in_real_terms
from qfsym.forms.matrix.squares import SquaresPencil
from qfsym.forms.pencil import Pencil
from qfsym.forms.quotient import Quotient
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import finite_scalar, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.literals import literal
from qfsym.foundation.types import Options, RealLike, RealsLike, Values
from qfsym.laws.evaluation import optional_dps, summary_of
from qfsym.laws.methods import Method, check_method, describe, name_of
from qfsym.laws.ratio.affine import AffineLaw
from qfsym.laws.ratio.own_moments import of_the_ratio
from qfsym.laws.ratio.pairs import Pair, law_of
from qfsym.laws.ratio.sparse import SparsePencil

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# The oracle is quick for a ratio up to this size.
# That is less than for a form, since every point needs its own reduction.
_QUICK_SIZE = 20


@isolated
class Ratio(Distribution):
    """The variable :math:`R = x^T A x / x^T B x` for a normal vector :math:`x`.

    It has the distribution interface of `QuadForm`. A moment that does not exist raises ValueError.
    ``Q1 / Q2`` is a `Ratio` too, of two independent forms, and so is ``a * R + b``.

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

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to us
    _scale, _shift = Fraction(1), Fraction(0)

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
        self._forms: Pair = forms or Pencil.of(A, B, mean, cov, factor, precision)
        self._law = law_of(self._forms, "exact", {})

    @classmethod
    def _of(cls, forms: Pair, method: Method = "exact", options: Options | None = None) -> Self:
        self = object.__new__(cls)
        self._forms, self._method, self._options = forms, method, copy.deepcopy(options or {})
        self._law = law_of(forms, method, options or {})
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

    @classmethod
    def from_squares(
        cls,
        G: Iterable[object],
        H: Iterable[object],
        mean: Iterable[object] | complex | None = None,
        cov: RealsLike | LinearOperator | None = None,
        *,
        factor: Iterable[object] | None = None,
        precision: Iterable[object] | None = None,
        circular: bool = False,
    ) -> Self:
        r"""The ratio of two sums of squares, :math:`|G x|^2 / |H x|^2`, such as von Neumann's (1941).

        Parameters
        ----------
        G, H : array_like
            Matrices with a column for each variable. They may be sparse or complex.
        mean, cov, factor, precision, circular
            As in `QuadForm.from_squares`.

        Examples
        --------
        >>> rows = np.eye(5)
        >>> print(f"{qfsym.Ratio.from_squares(rows[:2], rows[2:4]).sf(9):.10f}")    # F with 2 and 2 df
        0.1000000000
        """
        covariance = {"cov": cov, "factor": factor, "precision": precision}
        return cls._of(SquaresPencil.of_squares(G=G, H=H, mean=mean, circular=circular, **covariance))

    def using(self, method: Method, **options: object) -> Self:
        """The same ratio by any method of `QuadForm.using` that allows weights of both signs, or by "moments".

        Your own formula or function can be read in two ways, and the option ``of`` chooses. With "difference", the
        default, it gets the form of A - r B at 0. With "ratio" a formula gets the ratio's own cumulants, and a function
        the ratio itself.

        Examples
        --------
        >>> print(f"{qfsym.Ratio(np.diag([1, 0]), np.eye(2)).using('saddlepoint').sf(0.5):.6f}")
        0.500000
        """
        if callable(method) and "of" not in options:
            check_method(method, options)
            warn(
                f"{name_of(method)} gets the form of A - r B and x = 0, where compare gives it the ratio and r. "
                "To choose, give of='difference' or of='ratio'",
                UserWarning,
            )
        return self._by(method, options)

    def _by(self, method: Method, options: Options) -> Self:
        own = {name: value for name, value in options.items() if name != "of"}
        if one_of(options.get("of", "difference"), "of", ("difference", "ratio")) == "difference":
            other = self._of(self._forms, method, own)._moved(self._scale, self._shift)
        else:
            check_method(method, own)
            other, exact = self._by("exact", {}), self._by("exact", {})
            other._law = of_the_ratio(exact, exact._law, method)
        other._method, other._options = method, copy.deepcopy(options)
        return other

    def _moved(self, scale: Fraction, shift: Fraction) -> Self:
        if not scale:
            raise ValueError("a ratio cannot be multiplied by 0; for a constant use QuadForm([], shift=c)")
        if (scale, shift) == (1, 0):
            return self
        other = object.__new__(type(self))
        vars(other).update(vars(self), _law=AffineLaw(self._law, scale, shift))
        other._scale, other._shift = scale * self._scale, scale * self._shift + shift
        return other

    def __add__(self, shift: RealLike) -> Self:
        return self._moved(Fraction(1), _number(shift, "a shift"))

    def __sub__(self, shift: RealLike) -> Self:
        return self + -_number(shift, "a shift")

    def __rsub__(self, shift: RealLike) -> Self:
        return self._moved(Fraction(-1), _number(shift, "a shift"))

    def __mul__(self, factor: RealLike) -> Self:
        return self._moved(_number(factor, "a factor"), Fraction(0))

    def __truediv__(self, divisor: RealLike) -> Self:
        if not (exact := _number(divisor, "a divisor")):
            raise ZeroDivisionError("a ratio cannot be divided by zero")
        return self * (1 / exact)

    def __neg__(self) -> Self:
        return self * -1

    __radd__, __rmul__ = __add__, __mul__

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
        return summary_of(self._law.real_moment(power, optional_dps(dps)), dps)

    def _oracle_is_quick(self) -> bool:
        return self._forms.matrix_size <= _QUICK_SIZE

    def __reduce__(self) -> tuple[object, ...]:
        arguments = type(self), self._forms.stored(), self._method, dict(self._options)
        return _restore, arguments if (self._scale, self._shift) == (1, 0) else (*arguments, self._scale, self._shift)

    def __repr__(self) -> str:
        text = f"{literal(self._scale)} * " * (self._scale != 1) + self._forms.source()
        return text + describe(self._method, self._options) + f" + {literal(self._shift)}" * bool(self._shift)


def _number(value: object, name: str) -> Fraction:
    if isinstance(value, Distribution):
        raise TypeError("a ratio can be combined only with numbers, not with another distribution")
    return finite_scalar(value, name)


@isolated
def _restore(
    cls: type[Ratio],
    arguments: dict[str, Values],
    method: Method,
    options: Options,
    scale: Fraction = Fraction(1),
    shift: Fraction = Fraction(0),
) -> Ratio:
    if "numerator" in arguments:
        ratio = cls._of(Quotient(form_from(arguments["numerator"]), form_from(arguments["denominator"])))
    elif "G" in arguments:
        ratio = cls._of(SquaresPencil.of_squares(**arguments))
    else:
        ratio = cls(**arguments)
    return ratio._moved(scale, shift)._by(method, options)
