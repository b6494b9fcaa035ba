"""The cumulant generating function of a form, as a number."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import LOOSE, Estimate, Evaluator, Rows, evaluate, one_by_one, warn_of_misses
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, converge, mp, to_float, to_mp
from qfsym.foundation.types import Array, FloatArray, Mp
from qfsym.generated import mpmath_kernels, numpy_kernels, rational_kernels

_BLOCK_ELEMENTS = 1 << 17  # points times terms, so that a block's arrays stay in the cache


def precise_cgf(form: Form, t: Fraction, dps: int) -> Mp:
    def of(parameters: Parameters) -> Mp:
        gaps = [rational_kernels.term_gap(t, weight) for weight in parameters.weights]
        if any(gap <= 0 for gap in gaps):
            return mp.inf

        def summed(_: int) -> Mp:
            total = mpmath_kernels.normal_exponent(to_mp(t), to_mp(parameters.sigma), -to_mp(parameters.shift))
            for (weight, df, nc), gap in zip(parameters.triples(), map(to_mp, gaps), strict=True):
                total += mpmath_kernels.central_cgf(to_mp(t * weight), gap, to_mp(df))
                total += mpmath_kernels.noncentral_cgf(to_mp(t * weight), gap, to_mp(nc))
            return total

        return converge(summed, dps + 2, logarithm=False)

    return form.precisely(of, dps) if t else mp.zero


@np.errstate(all="ignore")
def _of_weights(
    form: WeightedForm, t: FloatArray, known_error: FloatArray | float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """K(t) of a list of weights, and its absolute error."""
    terms, shift = form.terms, to_float(form.shift)
    products, nc = t[:, None] * terms.weights, terms.noncentralities()
    gaps = numpy_kernels.term_gap(t[:, None], terms.weights)
    parts = numpy_kernels.central_cgf(products, gaps, terms.df) + numpy_kernels.noncentral_cgf(products, gaps, nc)
    rest = numpy_kernels.normal_exponent(t, terms.sigma, -shift)
    by_rounding = EPS * (abs(products) * (terms.df + nc / gaps) / gaps + abs(parts)).sum(axis=1) + EPS * abs(t * shift)
    # Only a gap that is clearly negative shows that t is outside the domain.
    is_outside = (gaps < -LOOSE.relative * abs(products).max(axis=1, initial=0, keepdims=True)).any(axis=1)
    errors = np.where((gaps > 0).all(axis=1), by_rounding + known_error, np.inf)
    return np.where((gaps > 0).all(axis=1), parts.sum(axis=1) + rest, np.inf), np.where(is_outside, 0, errors)


def _estimate(values: FloatArray, errors: FloatArray) -> Estimate:
    return Estimate(values, errors, np.where(np.isfinite(values), np.maximum(abs(values), 1), 1))


@np.errstate(all="ignore")
def _of_surrogate(surrogate: Surrogate, t: FloatArray) -> Estimate:
    weighted = surrogate.weighted
    values, errors = _of_weights(weighted, t, surrogate.cgf_error(t) if surrogate.cgf_error else 0.0)
    if surrogate.cruder is not None:
        cruder = _of_weights(surrogate.cruder, t)[0]
        errors += np.where(values == cruder, 0, abs(values - cruder))
    return _estimate(values, errors if weighted.in_range else np.full(len(t), np.inf))


def cgf_values(form: Form, t: Numbers) -> Array:
    """K at a row of finite t."""

    def by_its_own(rows: Rows) -> Estimate | None:
        found = form.cgf_values(t.floats[rows])
        return found and _estimate(*found)

    def by_weights(surrogate: Surrogate, rows: Rows) -> Estimate:
        most = _BLOCK_ELEMENTS / (1 + surrogate.weighted.terms.weights.size)
        return in_blocks(partial(_of_surrogate, surrogate), most, t.floats[rows])

    def by_oracle(index: int) -> float:
        form.check_affordable()
        return float(precise_cgf(form, Fraction(t.exact_at(index)), DOUBLE_DPS))

    def evaluators() -> Iterator[Evaluator]:
        yield by_its_own
        if not form.falls_back_on_weights:
            return
        # A matrix's first surrogate may be coarse, where its principal one is not.
        for surrogate in form.surrogates() if form.is_series else [form.principal]:
            yield partial(by_weights, surrogate)
        yield one_by_one(by_oracle, len(t.floats))

    found = evaluate(evaluators(), len(t.floats), LOOSE)
    warn_of_misses(
        "cgf", t.floats, found._replace(cause="it is too near the end of the domain, or too far from 0"), LOOSE
    )
    return found.value
