"""Geary's density of a ratio, in doubles: that of x'(A - r B)x at 0, weighted by the mean of x'Bx under each tilt."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import column
from qfsym.cgf.saddle import Saddle
from qfsym.fast.means import Contour, Factors
from qfsym.forms.base import Places, Surrogate
from qfsym.forms.matrix.form import REFINED_DIGITS, MatrixForm
from qfsym.forms.matrix.reduction import SMOOTHING_TERMS
from qfsym.forms.matrix.whitening import norm
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.fallback import LOOSE, Estimate
from qfsym.foundation.inputs import EPS
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Array, ComplexArray, FloatArray
from qfsym.generated import numpy_kernels as kernels

_SAFETY = 2.5  # the effect of the eigenvectors' error is estimated only roughly, so the error is multiplied by this


@dataclass(frozen=True)
class _Rotated:
    """Both forms in the coordinates z in which the difference is sum(weights z^2 + 2 slopes z) + a constant."""

    difference: Surrogate
    weights: FloatArray
    slopes: FloatArray
    matrix: FloatArray  # the denominator is z' matrix z + 2 gradient' z + constant
    gradient: FloatArray
    constant: float
    noise: float  # the denominator's error is up to this times z'z + 1
    weight_error: float
    scale: Fraction  # the difference is this multiple of x'(A - r B)x


def log_density_in_doubles(difference: MatrixForm, denominator: MatrixForm) -> Estimate:
    spectrum, bottom = difference.spectrum(with_vectors=True), denominator.whitened
    reduction, vectors = difference.reduce(spectrum), spectrum.vectors
    assert vectors is not None
    surrogate = Surrogate(reduction.weighted, reduction.error)
    matrix, gradient = vectors.T @ bottom.matrix @ vectors, vectors.T @ bottom.gradient
    noise = bottom.error + EPS * norm(bottom.matrix)
    error = float(spectrum.errors.max(initial=0))
    scale = difference.parts[0][0]
    return _integrate(
        _Rotated(surrogate, reduction.weights, reduction.slopes, matrix, gradient, bottom.constant, noise, error, scale)
    )


def refined_log_density(difference: MatrixForm, denominator: MatrixForm) -> Estimate:
    """The log density from the precise reduction, in which every number is right to its last digit."""
    if has_pole(difference, denominator):
        return Estimate(math.inf, 0.0)
    return _integrate(_refined(difference, denominator))


def has_pole(difference: MatrixForm, denominator: MatrixForm) -> bool:
    """Whether the density is infinite here.

    It is if the difference is w1 z1^2 - w2 z2^2, and the denominator does not vanish where both squares do.
    """
    if difference.structure.rank != 2 or difference.structure.has_normal_term:
        return False
    form = _refined(difference, denominator)
    if form.difference.weighted.shift:
        return False
    is_null = form.weights == 0
    centre = -np.divide(form.slopes, form.weights, out=np.zeros(len(is_null)), where=~is_null)
    at_the_centre = (centre @ form.matrix + 2 * form.gradient) @ centre + form.constant
    cancelled = (abs(centre) @ abs(form.matrix) + 2 * abs(form.gradient)) @ abs(centre) + form.constant
    diagonal = form.matrix.diagonal()
    return bool(at_the_centre > ARITHMETIC * cancelled or diagonal[is_null].sum() > ARITHMETIC**2 * diagonal.sum())


def _refined(difference: MatrixForm, denominator: MatrixForm) -> _Rotated:
    reduction, bottom = difference.precise_reduction(REFINED_DIGITS), denominator.exact
    directions = reduction.directions()
    weights, slopes = (np.array([to_float(v) for v in values]) for values in (reduction.weights, reduction.slopes))
    matrix, gradient = (directions.T @ (bottom.matrix @ directions)).floats(), (directions.T @ bottom.gradient).floats()
    surrogate = Surrogate(WeightedForm.of(reduction.parameters))
    return _Rotated(
        surrogate, weights, slopes, matrix, gradient, to_float(bottom.constant), 0, 0, difference.parts[0][0]
    )


@np.errstate(all="ignore")
def _integrate(form: _Rotated) -> Estimate:
    diagonal, is_central = form.matrix.diagonal(), not form.slopes.any()

    def tilted(s: Array) -> tuple[Array, Array]:
        return kernels.tilted_normal(s, form.slopes, kernels.term_gap(s, form.weights))

    def mean_denominator(saddle: Saddle, offsets: FloatArray | ComplexArray) -> Factors:
        means, variances = tilted((column(column(saddle.sign * saddle.point)) * (1 + offsets))[..., None])
        fixed = variances @ diagonal + form.constant
        return Factors(fixed if is_central else fixed + np.sum((means @ form.matrix + 2 * form.gradient) * means, -1))

    weighted, best = form.difference.weighted, Estimate(math.nan, math.inf)
    for shifted in filter(None, [weighted.centred, weighted.uncentred]):
        terms, offset = shifted.terms, np.float64(to_float(-shifted.origin))
        if not shifted.low < offset < shifted.high:
            continue
        contour = Contour(terms, offset)
        saddle, (value, error, *_) = contour.saddle, contour.log_density(mean_denominator)
        means, variances = map(abs, tilted(saddle.sign * saddle.point))
        summed = variances @ diagonal + means @ (abs(form.matrix) @ means + 2 * abs(form.gradient)) + form.constant
        blur = 4 * EPS * summed + form.noise * (np.sum(variances + means**2) + (form.constant != 0))
        error += blur / abs(mean_denominator(saddle, np.zeros(1)).rows[0])
        error += 2 * saddle.point * form.weight_error * variances.max()  # from the error of the eigenvectors
        error += form.weight_error / np.sort(abs(form.weights[form.weights != 0]))[-SMOOTHING_TERMS:][0]  # (M7)
        value -= math.log(form.scale.denominator)
        depth = max(1, abs(value))
        if form.difference.error is not None:
            error += form.difference.error(Places(terms, offset, offset, "sf", LOOSE.allowed(depth)))
        if error < best.error:
            best = Estimate(float(value), _SAFETY * float(error), depth)
    return best
