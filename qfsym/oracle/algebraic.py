"""The weights of a matrix form as algebraic numbers, enclosed in balls.

For y ~ N(0, cov), the form y'Ay + 2 g'y has the eigenvalues w of A cov as its weights. Its slopes b satisfy

    sum_j b_j^2 / (v - w_j) = g' cov (v - A cov)^-1 g = numerator(v) / minimal(v).

Both polynomials have rational coefficients.
So the rank, the normal term and the shift are exact, and each b^2 is a residue.
"""

from fractions import Fraction
from functools import partial
from types import ModuleType

from qfsym.cgf.parameters import Parameters
from qfsym.foundation.errors import ConvergenceError, import_extra
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.precision import mp, to_fraction, working
from qfsym.foundation.types import Ball, Values
from qfsym.oracle.enclosure import Enclosed, ball
from qfsym.oracle.fields import flint_precision, midpoint

MAX_PROVEN_SIZE = 100  # the time of an exact characteristic polynomial grows faster than the fourth power
_PATH_DIGITS = 60  # the digits of the nearby rational form for which the path is chosen; any path gives a proof


def enclose(matrix: Rationals, gradient: Rationals, constant: Fraction, cov: Rationals | None) -> Enclosed:
    """Enclose the terms of y' matrix y + 2 gradient' y + constant, for y ~ N(0, cov)."""
    flint = import_extra("flint", "certify")
    product, left = (matrix, gradient) if cov is None else (matrix @ cov, cov @ gradient)
    # From here on, weights are in the product's unit, and squared slopes in `unit`.
    whole, unit = flint.fmpz_mat(product.integers.tolist()), left.unit * gradient.unit
    factors = whole.charpoly().factor_squarefree()[1]
    minimal = flint.fmpz_poly([1])
    for factor, _ in factors:
        minimal *= factor
    moments, row = [], flint.fmpz_mat([left.integers.tolist()])
    column = flint.fmpz_mat([[value] for value in gradient.integers.tolist()])
    for _ in range(minimal.degree()):
        moments.append((row * column)[0, 0])
        column = whole * column
    numerator = flint.fmpz_poly((minimal * flint.fmpz_poly(moments[::-1])).coeffs()[minimal.degree() :])

    n, m = ([int(polynomial[k]) for k in range(3)] for polynomial in (numerator, minimal))
    # The residue at v = 0 is a quarter of the normal term's variance. What remains there is -sum(b^2 / w).
    flat = Fraction(0) if m[0] else Fraction(n[0], m[1])
    completed = Fraction(n[0], m[0]) if m[0] else (n[1] - flat * m[2]) / m[1]
    balls = partial(_balls, flint, factors, numerator, minimal.derivative(), product.unit, unit, 4 * flat * unit)
    with working(_PATH_DIGITS), flint_precision(flint):
        terms, sigma = balls()
        near = [
            [max(to_fraction(midpoint(v)), Fraction(0)) if k else to_fraction(midpoint(v)) for k, v in enumerate(term)]
            for term in terms
        ]
        return Enclosed(
            Parameters.of(near, to_fraction(midpoint(sigma)), constant + completed * unit / product.unit), balls
        )


def _balls(
    flint: ModuleType,
    factors: Values,
    numerator: Values,
    derivative: Values,
    weight_unit: Fraction,
    unit: Fraction,
    variance: Fraction,
) -> tuple[list[tuple[Ball, Ball, Ball]], Ball]:
    """The terms and sigma as balls.

    The residues cancel, so the precision is raised until they have the caller's digits.
    """
    wanted = mp.dps
    for times in (2, 4, 8, 16, 32, 64):
        with working(times * wanted), flint_precision(flint):
            terms = []
            for factor, multiplicity in factors:
                for root, _ in factor.complex_roots():
                    if not root.is_zero():  # every root is real, since cov is semidefinite
                        squared_slope = (numerator(root) / derivative(root)).real * ball(unit)
                        weight = root.real * ball(weight_unit)
                        terms.append((weight, flint.arb(multiplicity), squared_slope / weight**2))
            limit = flint.arb(10) ** -wanted
            if all(nc.rad() < limit and weight.rad() < limit * abs(weight) for weight, _, nc in terms):
                return terms, ball(variance).sqrt()
    raise ConvergenceError("no proof: the matrix's eigenvalues could not be enclosed closely enough")
