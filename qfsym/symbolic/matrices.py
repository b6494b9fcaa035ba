"""Forms in matrices of symbols, from the CGF of one term: (C1) to (C3) of docs/theory/calculus.md."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import sympy as sp
from sympy.utilities.iterables import multiset_permutations

from qfsym.foundation import power_series
from qfsym.symbolic import form
from qfsym.symbolic.form import GAP, TERM, exact
from qfsym.symbolic.moments import CUMULANT_FROM_SUMS, Matrix, as_matrix, central_sum, noncentral_sum

_MOST_WORDS = 50_000  # The most orderings of the factors that we sum over. So many take some seconds.
_MOST_FACTORS = 40  # a power of one matrix has a single ordering, so its length needs a cap of its own


def _symmetric(A: sp.MatrixExpr) -> sp.MatrixExpr:
    """The symmetric part of A, on which alone x'Ax depends. A symbol assumed `sympy.Q.symmetric` is left as it is."""
    return A if not isinstance(A, sp.MatrixBase) and sp.ask(sp.Q.symmetric(A)) else (A + A.T) / 2


def _checked(
    matrices: Sequence[Matrix], mean: Matrix | None, cov: Matrix | None
) -> tuple[list[sp.MatrixExpr], sp.MatrixExpr | None, sp.MatrixExpr | None]:
    forms = list(map(as_matrix, matrices))
    centre, spread = (None if given is None else as_matrix(given) for given in (mean, cov))
    size = forms[0].shape[0]
    if centre is not None and centre.shape == (1, size):
        centre = centre.T
    if isinstance(spread, sp.MatrixBase) and spread.shape == (size, 1):
        spread = sp.diag(*spread)
    for name, given, columns in (*(("a matrix", A, size) for A in forms), ("mean", centre, 1), ("cov", spread, size)):
        if given is not None and given.shape != (size, columns):
            raise ValueError(f"{name} must have the shape {(size, columns)}, not {given.shape}")
    return list(map(_symmetric, forms)), centre, spread


def matrix_cgf(t: object, A: Matrix, mean: Matrix | None = None, cov: Matrix | None = None) -> sp.Expr:
    r"""The cumulant generating function of :math:`x^T A x` for a normal :math:`x`, without eigenvalues.

    The joint one of several forms is that of :math:`\sum_i t_i A_i` at 1.

    Parameters
    ----------
    t : number or sympy.Expr
        Its argument.
    A, mean, cov : matrix
        Lists, arrays or SymPy's matrices, with any entries, or its matrix symbols. `cov` may be singular.

    See Also
    --------
    cgf, mixed_moment

    References
    ----------
    Mathai, A. M. and Provost, S. B. (1992). Quadratic Forms in Random Variables, section 3.2.

    Examples
    --------
    >>> import sympy as sp
    >>> t, a = sp.symbols("t a")
    >>> qfsym.symbolic.matrix_cgf(t, [[0, a], [a, 0]])
    -log(-4*a**2*t**2 + 1)/2
    """
    (symmetric,), centre, spread = _checked([A], mean, cov)
    product, at = symmetric if spread is None else symmetric * spread, {form.t: exact(t)}
    is_explicit = isinstance(product, sp.MatrixBase)
    identity = sp.eye(product.rows) if is_explicit else sp.Identity(product.rows)
    gaps = GAP.subs(form.weight, 0) * identity + GAP.diff(form.weight).xreplace(at) * product
    determinant = sp.expand(gaps.det(method="berkowitz")) if is_explicit else sp.Determinant(gaps)
    value = TERM.subs({form.nc: 0, form.df: 1}).xreplace({GAP: determinant})
    if centre is None:
        return value
    solved = gaps.adjugate() / determinant if is_explicit else gaps.inverse()
    size = sp.cancel(TERM.diff(form.nc) * GAP / form.weight).xreplace(at)
    return value + size * sp.trace(centre.T * solved * symmetric * centre)


def mixed_moment(
    matrices: Iterable[Matrix], powers: Iterable[object], mean: Matrix | None = None, cov: Matrix | None = None
) -> sp.Expr:
    r"""The moment :math:`E \prod_i (x^T A_i x)^{p_i}` of a normal :math:`x`, for whole :math:`p_i \ge 0`.

    For matrix symbols it is in traces. Each stands there by its symmetric part, unless it is assumed symmetric.

    Parameters
    ----------
    matrices : list of matrices
        As in `matrix_cgf`.
    powers : list of int
        One for each matrix. The work grows with the number of ways to order the factors, which may be up to 50,000.
        That allows 8 different factors.
    mean, cov : matrix, optional
        The defaults are 0 and the identity.

    See Also
    --------
    matrix_cgf, qfsym.mixed_moment

    References
    ----------
    Magnus, J. R. (1978). The moments of products of quadratic forms in normal variables. Statistica Neerlandica 32,
    201-210.

    Examples
    --------
    >>> import sympy as sp
    >>> A, B = (sp.MatrixSymbol(name, 5, 5) for name in "AB")
    >>> with sp.assuming(sp.Q.symmetric(A), sp.Q.symmetric(B)):
    ...     qfsym.symbolic.mixed_moment([A, B], [1, 1])
    2*Trace(A*B) + Trace(A)*Trace(B)
    """
    listed, exponents = list(matrices), list(map(exact, powers))
    if not listed or len(listed) != len(exponents):
        raise ValueError(f"give one power for each matrix, not {len(exponents)} for {len(listed)}")
    if not all(power.is_Integer and power >= 0 for power in exponents):
        raise ValueError(f"powers must be whole and not negative, not {exponents}; for others use qfsym.mixed_moment")
    counts = list(map(int, exponents))
    factorials = math.prod(map(math.factorial, counts))
    if sum(counts) > _MOST_FACTORS or math.factorial(sum(counts)) // factorials > _MOST_WORDS:
        raise ValueError(f"the powers {counts} give too long a formula; for numbers use qfsym.mixed_moment")
    forms, centre, spread = _checked(listed, mean, cov)

    @cache
    def product(word: tuple[int, ...]) -> sp.MatrixExpr:
        """The product A_i cov A_j ... cov A_k, for the indices in `word`."""
        if len(word) == 1:
            return forms[word[0]]
        whole = (product(word[:-1]) if spread is None else product(word[:-1]) * spread) * forms[word[-1]]
        return whole.expand() if isinstance(whole, sp.MatrixBase) else whole

    # A dummy stands for each trace, so that multiplying out does not expand the trace.
    hidden: dict[sp.Expr, sp.Symbol] = {}

    def trace(matrix: sp.MatrixExpr) -> sp.Expr:
        return matrix.trace() if isinstance(matrix, sp.MatrixBase) else hidden.setdefault(sp.Trace(matrix), sp.Dummy())

    def coefficient(order: tuple[int, ...]) -> sp.Expr:
        """The coefficient of the product of t_i^order_i in the joint CGF.

        A trace does not change when its factors are rotated or reversed, so such orderings are computed once.
        """
        words = [tuple(w) for w in multiset_permutations([i for i, k in enumerate(order) for _ in range(k)])]
        cycles = Counter(min(w[k:] + w[:k] for w in (word, word[::-1]) for k in range(len(w))) for word in words)
        chains = Counter(min(word, word[::-1]) for word in words)
        central = sum(n * trace(product(w) if spread is None else product(w) * spread) for w, n in cycles.items())
        by_mean = 0 if centre is None else sum(n * trace(centre.T * product(w) * centre) for w, n in chains.items())
        sums = {central_sum: central, noncentral_sum: by_mean}
        return CUMULANT_FROM_SUMS.subs(form.order, sum(order)).xreplace(sums) / math.factorial(sum(order))

    logarithm = np.full([count + 1 for count in counts], sp.S.Zero, dtype=object)
    for order in list(np.ndindex(logarithm.shape))[1:]:
        logarithm[order] = coefficient(order)
    ring, in_the_ring = sp.sring(logarithm.ravel().tolist(), field=True)  # where products are multiplied out quickly
    logarithm.flat[:] = np.fromiter(in_the_ring, object)
    moment = power_series.exponential(logarithm, len(counts)).flat[-1] * factorials
    return ring(moment).as_expr().xreplace({symbol: found for found, symbol in hidden.items()})
