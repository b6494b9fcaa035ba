"""The cumulants of a matrix form from traces of powers, without eigenvalues."""

import math
from fractions import Fraction

import numpy as np

from qfsym.cgf.parameters import cumulants_from_sums
from qfsym.forms.matrix.precise_reduction import ExactForm
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.foundation.types import FloatArray


def exact_cumulants(form: ExactForm, const: Fraction, order: int, digits: int) -> list[Fraction]:
    cov = None if form.cov is None else form.cov.rationals(digits)
    product = form.matrix if cov is None else form.matrix @ cov
    left, right = form.gradient if cov is None else cov @ form.gradient, form.gradient
    sums = [(int(np.trace(product.integers)) * product.unit, form.constant - const)]
    lower = upper = product  # the matrix to the powers k // 2 and k - k // 2
    for k in range(2, order + 1):
        lower, upper = (lower, upper @ product) if k % 2 else (upper, upper)
        sums.append((lower.dot(upper.T), left.dot(right)))
        right = product @ right
    return cumulants_from_sums(sums[:order], Fraction(0), const)


def double_cumulants(form: Whitened, const: Fraction, order: int) -> list[Fraction]:
    (matrix, unit), (gradient, gradient_unit) = _of_order_one(form.matrix), _of_order_one(form.gradient)
    sums = [(Fraction(np.trace(matrix)) * unit, Fraction(form.constant))]
    lower, upper, pushed = matrix, matrix, gradient
    for k in range(2, order + 1):
        lower, upper = (lower, upper @ matrix) if k % 2 else (upper, upper)
        noncentral = Fraction(float(gradient @ pushed)) * gradient_unit**2 * unit ** (k - 2)
        sums.append((Fraction(np.sum(lower * upper)) * unit**k, noncentral))
        pushed = matrix @ pushed
    return cumulants_from_sums(sums[:order], Fraction(0), const)


def _of_order_one(values: FloatArray) -> tuple[FloatArray, Fraction]:
    """Split values into scaled * unit, such that no power of the scaled values overflows."""
    exponent = math.frexp(norm(values))[1]
    return np.ldexp(values, -exponent), Fraction(2) ** exponent
