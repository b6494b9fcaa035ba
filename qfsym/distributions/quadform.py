"""The distribution of a quadratic form in normal variables."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Self, overload

import numpy as np

from qfsym.cgf.tails import log_outside
from qfsym.distributions.base import SHARED, Distribution
from qfsym.distributions.description import form_from, latex_of, matrix_form
from qfsym.distributions.gradients import Names, matrix_gradients, term_gradients, term_hessians
from qfsym.distributions.ratio import Ratio
from qfsym.distributions.signatures import Bounds, Gradients, Result, StandardErrors, typed
from qfsym.forms.base import Form
from qfsym.forms.combination import combine
from qfsym.forms.matrix.form import QUICK_SIZE
from qfsym.forms.matrix.hermitian import real_form
from qfsym.forms.matrix.squares import SquaresForm
from qfsym.forms.quotient import Quotient
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.docstrings import filled
from qfsym.foundation.errors import NotApplicableError, warn
from qfsym.foundation.inputs import Numbers, finite_scalar, generator_from, one_of
from qfsym.foundation.isolation import isolated, isolated_but
from qfsym.foundation.precise_number import publish, publish_bound
from qfsym.foundation.precision import check_dps, digits_in, mp, to_float, working
from qfsym.foundation.types import Doubles, FloatArray, Kind, Mp, Options, RealLike, RealsLike, Seed, Values
from qfsym.laws.approx.function import FunctionLaw
from qfsym.laws.base import Law
from qfsym.laws.bounds import enclosure_of
from qfsym.laws.derivatives import MATRIX_ARGUMENTS
from qfsym.laws.evaluation import optional_dps, pointwise
from qfsym.laws.exact import ExactLaw
from qfsym.laws.generating import cgf_values, precise_cgf
from qfsym.laws.methods import Method, describe, make_law
from qfsym.laws.mode import mode
from qfsym.laws.standard_error import standard_errors
from qfsym.oracle.enclosure import tail_bounds

if TYPE_CHECKING:
    import sympy
    from scipy.sparse.linalg import LinearOperator

_QUICK_TERMS = 300  # the oracle takes a fraction of a second for so many distinct weights
_ESTIMATING = """
    traces : (number, number), optional
        The traces of the operator and of its square, either of which may be None. They are computed where the
        entries are at hand. For a LinearOperator they gain several digits.
    rtol : float
        The standard error to reach in the logarithm of a tail, which is the relative error of that tail.
    rng : int or numpy.random.Generator, optional
        The seed of the random probes.

    Warns
    -----
    AccuracyWarning
        If `rtol` is out of reach, and later at any point where it is not met, such as in the far lower tail.
"""
_BOUNDS = """
    Parameters
    ----------
    x : number or array_like
        The points.
    dps : int
        The bounds are at most ``low / 10**dps`` apart.

    Returns
    -------
    low, high : PreciseNumber or ndarray
        The bounds, which still hold as printed. A matrix may be of size 100 at most, and its entries are taken exactly
        as they stand, without a repair.
"""

_GRADIENT = """
    Parameters
    ----------
    x : number or array_like
        The points.
    wrt : str or list of str, optional
        For a form from `from_matrix`: any of "A", "mean", "cov", "linear", "const" and "x".
    dps : int, optional
        Return mpmath numbers with this many correct digits.

    Returns
    -------
    dict
        With the keys of `wrt`, each in the shape of its argument, after the axes of `x`. Each entry of a matrix counts
        by itself. Without `wrt` the keys are "x", "weights", "df", "nc" and "sigma". The middle three have an entry for
        each term, in the order given. For a df or nc that all terms share, sum the entries.

    References
    ----------
    Magnus, J. R. and Neudecker, H. (2019). Matrix Differential Calculus, third edition, chapters 8 and 15.
"""


@isolated_but("__init__")  # it only stores its arguments
@filled(**SHARED, estimating=_ESTIMATING, bounds=_BOUNDS, gradient=_GRADIENT)
class QuadForm(Distribution):
    r"""The variable :math:`Q = \sum_j w_j \chi^2_{\nu_j}(\delta_j) + \sigma N(0, 1) + c`, with independent terms.

    A float means its binary value. A string such as "0.6" or "1/3", a Fraction, a Decimal, an mpf or a SymPy number
    means what it says. Forms can be scaled, shifted, added and subtracted, and two operands are always independent,
    so ``Q + Q`` is not ``2 * Q``.

    Parameters
    ----------
    weights : array_like
        The :math:`w_j`, of either sign.
    df : number or array_like
        The degrees of freedom, which need not be whole: one for all terms, or one for each.
    nc : number or array_like
        The noncentralities, as in ``scipy.stats.ncx2``.
    sigma, shift : number
        The standard deviation of the normal term, and the constant.

    See Also
    --------
    Ratio, QuadFormBatch, compare

    Notes
    -----
    The exact method integrates the CGF through its saddlepoint, so a tail keeps its relative accuracy at any depth. See
    :doc:`/docs/theory/inversion`, and :doc:`/docs/accuracy` for the tolerances and limits.

    References
    ----------
    S. O. Rice (1980). SIAM Journal on Scientific and Statistical Computing 1, 438-448.

    J. P. Imhof (1961). Biometrika 48, 419-426.

    Examples
    --------
    >>> Q = qfsym.QuadForm(["0.6", "0.3", "0.1"], df=2)
    >>> print(Q.sf(1000, dps=15))
    2.93861701573456e-362
    >>> 2 * Q - qfsym.QuadForm([1]) + 1
    QuadForm(['1.2', '0.6', '0.2', -1], df=[2, 2, 2, 1], shift=1)
    """

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to us

    def __init__(
        self, weights: RealsLike, df: RealsLike = 1, nc: RealsLike = 0, sigma: RealLike = 0, shift: RealLike = 0
    ) -> None:
        self._form: Form = WeightedForm(weights, df, nc, sigma, shift)
        self._law = ExactLaw(self._form)

    @classmethod
    def _of(cls, form: Form) -> Self:
        self = cls.__new__(cls)
        self._form, self._law = form, ExactLaw(form)
        return self

    @classmethod
    def from_matrix(
        cls,
        A: RealsLike,
        mean: RealsLike | None = None,
        cov: RealsLike | None = None,
        linear: RealsLike | None = None,
        const: RealLike = 0,
        *,
        factor: RealsLike | None = None,
        precision: RealsLike | None = None,
    ) -> Self:
        r"""The variable :math:`x^T A x + b^T x + c` for a normal vector :math:`x`.

        Arguments with pandas labels are aligned.

        Parameters
        ----------
        A : array_like
            A square matrix, which need not be symmetric.
        mean : number or array_like, optional
            The default is 0.
        cov : array_like, optional
            A covariance, which may be singular, or a vector of variances. The default is the identity. One that
            rounding has left not quite semidefinite is repaired.
        linear : array_like, optional
            The vector :math:`b`.
        const : number
            The constant :math:`c`.
        factor : array_like, optional
            In place of `cov`: the :math:`L` of any width in :math:`x = \mu + L z`, for a standard normal :math:`z`.
        precision : array_like, optional
            In place of `cov`: its inverse. Giving this or `factor` avoids the rounding of forming a covariance.

        Examples
        --------
        >>> squares_about_the_mean = qfsym.QuadForm.from_matrix(np.eye(3) - 1 / 3)
        >>> print(f"{squares_about_the_mean.logsf(100):.8f}")
        -50.00000000
        """
        return cls._of(matrix_form(A, mean, cov, linear, const, factor, precision))

    @classmethod
    def from_hermitian(
        cls, A: Iterable[object], mean: Iterable[object] | complex | None = None, cov: RealsLike | None = None
    ) -> Self:
        r"""The variable :math:`z^* A z` for a circular complex normal vector :math:`z`.

        It is the real form of twice the size in the real and imaginary parts of :math:`z`.

        Parameters
        ----------
        A : array_like
            A Hermitian matrix. SymPy's numbers give complex entries exactly.
        mean : number or array_like, optional
            The default is 0.
        cov : array_like, optional
            :math:`E (z - \mu)(z - \mu)^*`, or its diagonal. The default is the identity.

        Examples
        --------
        >>> print(f"{qfsym.QuadForm.from_hermitian([[1, 1j], [-1j, 1]]).logsf(100):.8f}")
        -50.00000000
        """
        return cls._of(real_form(A, mean, cov))

    @classmethod
    def from_squares(
        cls,
        G: Iterable[object],
        target: Iterable[object] | complex | str = 0,
        mean: Iterable[object] | complex | None = None,
        cov: RealsLike | LinearOperator | None = None,
        *,
        factor: Iterable[object] | None = None,
        precision: Iterable[object] | None = None,
        circular: bool = False,
    ) -> Self:
        r"""The sum of squares :math:`|G x - c|^2` for a normal vector :math:`x`.

        Multiplying it out for `from_matrix` would lose digits. Here none is lost, and the time follows the smaller
        side of `G` (Mathai and Provost 1992, chapter 3).

        Parameters
        ----------
        G : array_like
            A matrix with a column for each variable. It may be sparse or complex.
        target : number or array_like
            The vector :math:`c`, which may be complex.
        mean, cov, factor, precision : array_like, optional
            As in `from_matrix`. `cov` may also be a LinearOperator, such as a Toeplitz product. There is then no
            `dps`, and neither is there for a `G` with over a million entries.
        circular : bool
            Whether :math:`x` is a circular complex normal vector, as in `from_hermitian`.

        Examples
        --------
        The chance that a position in Earth-centred metres, with errors of a centimetre, is over 3 cm off:

        >>> point = [-1283434.1, -4713071.9, 4090105.0]
        >>> print(f"{qfsym.QuadForm.from_squares(np.eye(3), point, point, 0.01**2).sf(0.03**2):.8f}")
        0.02929089
        """
        covariance = {"cov": cov, "factor": factor, "precision": precision}
        return cls._of(SquaresForm(G=G, target=target, mean=mean, circular=circular, **covariance))

    @classmethod
    def from_series(
        cls,
        weight: sympy.Expr,
        index: sympy.Symbol,
        df: sympy.Expr | RealLike = 1,
        nc: sympy.Expr | RealLike = 0,
        start: int = 1,
    ) -> Self:
        r"""The infinite sum :math:`\sum_{j \ge \text{start}} w_j \chi^2_{\nu_j}(\delta_j)`.

        Its mean and variance must converge. The terms must in the end be smooth in the index, but for a pattern
        that repeats, such as ``(-1)**j``.

        Parameters
        ----------
        weight : sympy.Expr
            The weight, of either sign, as an expression in `index`.
        index : sympy.Symbol
            The index of the sum.
        df, nc : number or sympy.Expr
            The degrees of freedom and the noncentrality.
        start : int
            The first index.

        Examples
        --------
        >>> from sympy import Symbol, pi
        >>> j = Symbol("j")
        >>> cramer_von_mises = qfsym.QuadForm.from_series(1 / (j * pi) ** 2, j)
        >>> print(f"{cramer_von_mises.isf(0.05):.5f}")
        0.46136
        """
        return cls._of(form_from({"weight": weight, "index": index, "df": df, "nc": nc, "start": start}))

    @classmethod
    def from_determinant(cls, D: sympy.Expr, z: sympy.Symbol, df: RealLike = 1) -> Self:
        r"""The sum of :math:`\chi^2_{df} / z_j` over the zeros :math:`z_j` of a Fredholm determinant.

        Limits of statistics in time series and in tests of fit often have no formula for their weights, but one for
        this determinant. The form's CGF is :math:`-(df / 2) \log(D(2 t) / D(0))`. It has the tolerances of a series.

        Parameters
        ----------
        D : sympy.Expr
            An entire function with real zeros, of either sign. It may be 0 / 0 at the origin.
        z : sympy.Symbol
            Its variable.
        df : number
            The degrees of freedom of each zero.

        References
        ----------
        K. Tanaka (1996). Time Series Analysis: Nonstationary and Noninvertible Distribution Theory. Wiley.

        Examples
        --------
        The 5% point of the KPSS test with a trend:

        >>> import sympy as sp
        >>> z = sp.Symbol("z")
        >>> r = sp.sqrt(z)
        >>> kpss = qfsym.QuadForm.from_determinant(12 * (2 - r * sp.sin(r) - 2 * sp.cos(r)) / z**2, z)
        >>> print(f"{kpss.isf(0.05):.10f}")
        0.1478904911
        """
        from qfsym.forms.fredholm import FredholmForm  # SymPy is slow to import

        return cls._of(FredholmForm(D, z, df))

    @classmethod
    def from_operator(
        cls,
        A: RealsLike | LinearOperator,
        traces: Sequence[RealLike | None] | None = None,
        rtol: float = 1e-3,
        rng: Seed = None,
    ) -> Self:
        r"""An estimate of :math:`z^T A z` for a standard normal :math:`z`, from products with :math:`A` alone.

        `logsf_stderr` and `logcdf_stderr` give its error. It has no `dps` and no bounds.

        Parameters
        ----------
        A : array_like, sparse matrix or LinearOperator
            Symmetric, with eigenvalues of either sign. Up to a size of 1,500 it is simply diagonalised.
        {estimating}

        Examples
        --------
        >>> from scipy import sparse
        >>> Q = qfsym.QuadForm.from_operator(sparse.diags(1 / np.arange(1, 20_001)), rng=0)
        >>> print(f"{Q.sf(100):.2e}", Q.logsf_stderr(100) < 1e-3)
        2.28e-21 True
        """
        from qfsym.forms.operator import form, products  # SciPy's sparse matrices are slow to import

        generator = generator_from(rng)
        return cls._of(form.OperatorForm.of(products.of_matrix(A, traces, generator), rtol, generator))

    @classmethod
    def from_factor(
        cls,
        G: RealsLike | LinearOperator,
        traces: Sequence[RealLike | None] | None = None,
        rtol: float = 1e-3,
        rng: Seed = None,
    ) -> Self:
        r"""An estimate of :math:`|G z|^2`, which is `from_operator` for :math:`G^T G` without forming that.

        Parameters
        ----------
        G : array_like, sparse matrix or LinearOperator
            Of any shape, such as weighted genotypes. A LinearOperator needs ``rmatvec``.
        {estimating}

        Examples
        --------
        >>> from scipy import sparse
        >>> G = sparse.random(2000, 1500, density=0.01, random_state=np.random.default_rng(0))
        >>> Q = qfsym.QuadForm.from_factor(G, rng=0)
        >>> bool(np.isclose(Q.mean(), G.multiply(G).sum()))
        True
        """
        from qfsym.forms.operator import form, products

        generator = generator_from(rng)
        return cls._of(form.OperatorForm.of(products.of_factor(G, traces, generator), rtol, generator))

    def using(self, method: Method, **options: object) -> Self:
        """The same variable by another method, with the same interface.

        Parameters
        ----------
        method : str, Approximation or callable
            "exact"; a reference: "imhof", "davies", "kotz"; an approximation: "saddlepoint", "lugannani-rice",
            "liu", "pearson", "satterthwaite", "wood", "lindsay-pilla-basak", "provost"; or one of your own. A
            function ``f(Q, x)`` returns the upper tail at one point, as a float or an mpmath number.
        **options
            The method's options, which :doc:`/docs/methods` lists. "exact" takes ``rtol``, a looser tolerance than the
            default. A point that meets it neither falls back on slower routes nor warns.

        Raises
        ------
        NotApplicableError
            If the method does not apply to this form.

        Examples
        --------
        >>> Q = qfsym.QuadForm([0.6, 0.3, 0.1])
        >>> print(f"{Q.sf(20):.2e} {Q.using('liu').sf(20):.2e}")
        1.22e-08 3.73e-09
        """
        other = object.__new__(type(self))
        other._form, other._method, other._options = self._form, method, copy.deepcopy(options)
        other._law = make_law(self._form, method, options)
        return other

    def cgf(self, t: RealsLike, *, dps: int | None = None) -> Result:
        r"""The cumulant generating function :math:`\log E e^{t Q}`, and infinity outside its domain.

        It belongs to the form, so an approximate method does not change it (Mathai and Provost 1992, section 3.2). Its
        error is at most 1e-10, relative to its size if that is over 1. An operator's is only as good as its estimate.

        Parameters
        ----------
        t : number or array_like
            The arguments, which must be finite.
        dps : int, optional
            The number of correct digits.

        Examples
        --------
        >>> qfsym.QuadForm([1], df=2).cgf([-1.5, 0.25, 0.5]).round(6)
        array([-1.386294,  0.693147,       inf])
        """
        points = Numbers.of(t, "t").finite("t")
        if dps is None:
            return cgf_values(self._form, points.reshaped(-1)).reshape(points.shape)[()]
        digits = check_dps(dps)
        return pointwise(lambda point: publish(precise_cgf(self._form, point, digits + 1), digits), (), points, None)

    def _combined(self, own: Fraction, other: object, sign: int) -> Self:
        """The form own * self + sign * other, with the method that they share."""
        if not isinstance(other, QuadForm):
            form = combine([(own, self._form)], sign * finite_scalar(other, "a shift"))
        else:
            self._check_shared_method(other, "add")
            form = combine([(own, self._form), (Fraction(sign), other._form)], Fraction(0))
        return self._of(form).using(self._method, **self._options)

    def _check_shared_method(self, other: QuadForm, verb: str) -> None:
        if (self._method, self._options) != (other._method, other._options):
            raise ValueError(
                f"the forms have different methods, {self.method} and {other.method}; "
                f"{verb} them first, and then call using"
            )

    def __add__(self, other: QuadForm | RealLike) -> Self:
        return self._combined(Fraction(1), other, 1)

    def __sub__(self, other: QuadForm | RealLike) -> Self:
        return self._combined(Fraction(1), other, -1)

    def __rsub__(self, other: RealLike) -> Self:
        return self._combined(Fraction(-1), other, 1)

    def __mul__(self, factor: RealLike) -> Self:
        if isinstance(factor, Distribution):
            raise TypeError("a product of two forms is not a quadratic form")
        return self._combined(finite_scalar(factor, "a factor"), 0, 1)

    @overload
    def __truediv__(self, divisor: QuadForm) -> Ratio: ...

    @overload
    def __truediv__(self, divisor: RealLike) -> Self: ...

    def __truediv__(self, divisor: QuadForm | RealLike) -> Self | Ratio:
        if isinstance(divisor, QuadForm):
            self._check_shared_method(divisor, "divide")
            return Ratio._of(Quotient(self._form, divisor._form), self._method, self._options)
        if isinstance(divisor, Distribution):
            raise TypeError(f"a form can be divided by a number or a QuadForm, not by a {type(divisor).__name__}")
        if not (exact := finite_scalar(divisor, "a divisor")):
            raise ZeroDivisionError("a form cannot be divided by zero")
        return self._combined(1 / exact, 0, 1)

    def __neg__(self) -> Self:
        return self * -1

    def __pos__(self) -> Self:
        return self

    __radd__, __rmul__ = __add__, __mul__

    def _listed(self, name: str) -> WeightedForm:
        if self._form.is_series:
            raise NotApplicableError(f"{name} needs a finite list of weights, and this form is an infinite series")
        return self._form.weighted

    def _in_doubles(self, name: str) -> WeightedForm:
        if not self._listed(name).fits_in_doubles:
            warn(
                "weights, nc and shift as doubles do not describe this form: huge values cancel in it, or are beyond "
                "their range. Its own methods do not use those doubles, and stay accurate"
            )
        return self._form.weighted

    @property
    def weights(self) -> FloatArray:
        """The weights as doubles. For a matrix form, its eigenvalues other than 0.

        Examples
        --------
        >>> qfsym.QuadForm.from_matrix([[2, 1], [1, 2]]).weights
        array([1., 3.])
        """
        form = self._listed("weights")
        return (self._in_doubles("weights") if form.weights.beyond_doubles().any() else form).terms.weights.copy()

    @property
    def df(self) -> FloatArray:
        """The degrees of freedom of each weight.

        Examples
        --------
        >>> qfsym.QuadForm([2, 1], df=3).df
        array([3., 3.])
        """
        return self._listed("df").terms.df.copy()

    @property
    def nc(self) -> FloatArray:
        """The noncentrality of each weight.

        Examples
        --------
        >>> qfsym.QuadForm.from_matrix([[1]], mean=3).nc
        array([9.])
        """
        return self._in_doubles("nc").terms.noncentralities().copy()

    @property
    def sigma(self) -> float:
        """The standard deviation of the normal term.

        Examples
        --------
        >>> qfsym.QuadForm.from_matrix([[1, 0], [0, 0]], linear=[0, 3]).sigma
        3.0
        """
        return to_float(self._form.weighted.sigma)

    @property
    def shift(self) -> float:
        """The constant term, once the squares are completed.

        Examples
        --------
        >>> qfsym.QuadForm.from_matrix([[1]], linear=[2]).shift
        -1.0
        """
        if self._form.is_series:
            return to_float(sum(c * part.weighted.shift for c, part in self._form.summands if not part.is_series))
        return to_float(self._in_doubles("shift").shift)

    def _symbolic_arguments(self) -> tuple[object, object, object, object, object]:
        from qfsym.distributions.algebraic import symbolic_arguments  # SymPy is slow to import

        self._listed("a formula")
        return symbolic_arguments(self._form)

    def _exact_cumulant(self, order: int) -> Values:
        return self._form.exact_cumulant(order)

    def _law_from_its_end(self) -> Law:
        form = self._form.weighted
        origin = (form.centred or form.uncentred).origin
        if not origin:
            return self._law
        moved = combine([(Fraction(1), self._form if self._form.is_series else form)], -origin)
        return make_law(moved, self._method, self._options)

    @typed[Bounds].method
    def sf_bounds(self, x: RealsLike, dps: int = 30) -> tuple[Result, Result]:
        """Proven bounds on `sf`, by ball arithmetic. It needs the extra ``certify``.

        {bounds}

        Examples
        --------
        >>> print(*qfsym.QuadForm([1, -3]).sf_bounds(0, dps=12))
        0.333333333333332 0.333333333333334
        """
        return self._bounds("sf", x, dps)

    @typed[Bounds].method
    def cdf_bounds(self, x: RealsLike, dps: int = 30) -> tuple[Result, Result]:
        """Proven bounds on `cdf`. It needs the extra ``certify``.

        {bounds}

        Examples
        --------
        >>> print(*qfsym.QuadForm.from_matrix([[-1, 2], [2, -1]]).cdf_bounds(0, dps=12))
        0.666666666666666 0.666666666666668
        """
        return self._bounds("cdf", x, dps)

    def _bounds(self, kind: Kind, x: object, dps: int) -> tuple[Values, Values]:
        self._require_exact(f"{kind}_bounds")
        enclosed = enclosure_of(self._form)
        dps, points = check_dps(dps), Numbers.of(x, "x")
        points.require(~np.isnan(points.floats), "x", "a number")
        bounds = np.empty((2, points.floats.size), dtype=object)
        for index, point in enumerate(points.exact().flat):
            if isinstance(point, Fraction):
                low, high = tail_bounds(enclosed, kind, point, dps)
            else:
                low = high = mp.one if log_outside(kind, point > 0) == 0 else mp.zero
            bounds[:, index] = (publish_bound(low, dps + 3, "down"), publish_bound(high, dps + 3, "up"))
            if isinstance(point, Fraction) and self._form.is_repaired:
                self._warn_if_the_repair_shows(kind, point, dps, low, high)
        return bounds[0].reshape(points.shape)[()], bounds[1].reshape(points.shape)[()]

    def _warn_if_the_repair_shows(self, kind: Kind, x: Fraction, dps: int, low: Mp, high: Mp) -> None:
        logarithm = self._law.log_precise(kind, x, dps + 2)
        with working(dps + 10 + digits_in(logarithm)):
            value, slack = mp.exp(logarithm), low / 10**dps
            if not low - slack <= value <= high + slack:
                warn(
                    f"these bounds are of the entries as they stand. {kind}({to_float(x):.6g}) takes the matrix for "
                    f"semidefinite but for round-off, and is {mp.nstr(value, dps + 1)}. With exact entries they agree"
                )

    @typed[StandardErrors].method
    def logsf_stderr(self, x: RealsLike) -> Doubles:
        """The standard error of `logsf` for a form from `from_operator` or `from_factor`, and 0 for any other.

        Parameters
        ----------
        {x}

        Examples
        --------
        >>> print(qfsym.QuadForm([2, 1]).logsf_stderr(5))
        0.0
        """
        return standard_errors(self._form, "sf", Numbers.of(x, "x"))[()]

    @typed[StandardErrors].method
    def logcdf_stderr(self, x: RealsLike) -> Doubles:
        """The standard error of `logcdf` for a form from `from_operator` or `from_factor`, and 0 for any other.

        Parameters
        ----------
        {x}

        Examples
        --------
        >>> qfsym.QuadForm([2, 1]).logcdf_stderr([1, 5])
        array([0., 0.])
        """
        return standard_errors(self._form, "cdf", Numbers.of(x, "x"))[()]

    @typed[Gradients].method
    def logsf_grad(self, x: RealsLike, wrt: Names | None = None, *, dps: int | None = None) -> dict[str, Result]:
        """The derivatives of `logsf` in the point and in every parameter.

        {gradient}

        Examples
        --------
        >>> gradient = qfsym.QuadForm([1], df=2).logsf_grad(10)
        >>> print(gradient["x"].round(9), gradient["weights"].round(9))
        -0.5 [5.]
        >>> qfsym.QuadForm.from_matrix(np.eye(2)).logsf_grad(10, wrt="A")["A"].round(9)
        array([[2.5, 0. ],
               [0. , 2.5]])
        """
        return self._gradient("sf", x, wrt, dps)

    @typed[Gradients].method
    def logcdf_grad(self, x: RealsLike, wrt: Names | None = None, *, dps: int | None = None) -> dict[str, Result]:
        """The derivatives of `logcdf` in the point and in every parameter.

        {gradient}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).logcdf_grad(1e-100)['x']:.6g}")
        1e+100
        """
        return self._gradient("cdf", x, wrt, dps)

    @typed[Gradients].method
    def logpdf_grad(self, x: RealsLike, wrt: Names | None = None, *, dps: int | None = None) -> dict[str, Result]:
        """The derivatives of `logpdf` in the point and in every parameter: the score of one observation.

        {gradient}

        Examples
        --------
        >>> qfsym.QuadForm([1], df=2).logpdf_grad(10)["weights"].round(9)
        array([4.])
        """
        return self._gradient("pdf", x, wrt, dps)

    def _gradient(self, kind: Kind, x: object, wrt: Names | None, dps: int | None) -> dict[str, Result]:
        self._require_exact(f"log{kind}_grad")
        points, digits = Numbers.of(x, "x"), optional_dps(dps)
        if wrt is None:
            return term_gradients(self._terms_to(f"log{kind}_grad", digits), points, kind, digits)
        names = [wrt] if isinstance(wrt, str) else list(wrt)
        if any(name in MATRIX_ARGUMENTS for name in names):
            return matrix_gradients(self._form, points, kind, names, digits)
        found = self._gradient(kind, x, None, dps)
        return {name: found[one_of(name, "wrt", [*found, *MATRIX_ARGUMENTS])] for name in names}

    def _terms_to(self, name: str, dps: int | None) -> WeightedForm:
        form = self._listed(name)
        return form if dps is None or form is self._form else WeightedForm.of(self._form.parameters(2 * dps + 20))

    def logsf_hess(self, x: RealsLike, *, dps: int | None = None) -> dict[tuple[str, str], Result]:
        """The second derivatives of `logsf`, for a list of at most 1,000 weights.

        Parameters
        ----------
        {x}
        {dps}

        Returns
        -------
        dict
            With a block for each pair of the keys of `logsf_grad`, such as ``["weights", "nc"]``. Its axes are those of
            `x`, and then one for each of the two keys that has an entry for each term.

        References
        ----------
        Louis, T. A. (1982). Journal of the Royal Statistical Society B 44, 226-233, has the same identity.

        Examples
        --------
        >>> hessian = qfsym.QuadForm([1], df=2).logsf_hess(10)    # of -x / (2 w)
        >>> print(hessian["weights", "weights"].round(9), hessian["x", "weights"].round(9))
        [[-10.]] [0.5]
        """
        self._require_exact("logsf_hess")
        return term_hessians(self._terms_to("logsf_hess", optional_dps(dps)), Numbers.of(x, "x"), optional_dps(dps))

    def mode(self) -> np.float64:
        """The point at which the density is highest, which may be a point where it is infinite.

        By the exact method it is good to 1e-10 of a standard deviation where the density is smooth, and else to 1e-7.

        References
        ----------
        Johnson, N. L., Kotz, S. and Balakrishnan, N. (1995). Continuous Univariate Distributions, volume 2, chapter 29.

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=5).mode():.10f}")
        3.0000000000
        """
        return np.float64(mode(self._law, self._form))

    def _oracle_is_quick(self) -> bool:
        form = self._form
        is_listed = not (form.is_series or form.is_estimate or any(part.has_own_evaluator for _, part in form.summands))
        sizes = [part.matrix_size for _, part in form.summands if part.matrix_size < math.inf]
        return is_listed and form.weighted.distinct_weights <= _QUICK_TERMS and max(sizes, default=0) <= QUICK_SIZE

    def _require_exact(self, name: str) -> None:
        if self._method != "exact":
            raise NotApplicableError(f"{name} belongs to the exact method; call .using('exact') first")

    def __reduce__(self) -> tuple[Callable[..., QuadForm], tuple[object, ...]]:
        return _restore, (type(self), self._form.stored(), self._method, dict(self._options))

    def __repr__(self) -> str:
        return self._form.source() + describe(self._method, self._options)

    def _repr_latex_(self) -> str:
        method = "" if self._method == "exact" else rf"\quad\text{{by {self.method}}}"
        return f"$Q = {latex_of(self._form)}{method}$"


FunctionLaw.public_form = QuadForm._of


@isolated
def _restore(cls: type[QuadForm], arguments: dict[str, Values], method: Method, options: Options) -> QuadForm:
    return cls._of(form_from(arguments)).using(method, **options)
