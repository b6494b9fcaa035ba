"""A form's parameters for a symbolic formula: exact where possible, and with weights that round-off split rejoined."""

from fractions import Fraction

import sympy as sp

from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form
from qfsym.forms.matrix.form import QUICK_SIZE
from qfsym.forms.roundoff import ARITHMETIC

_DIGITS = 60  # three times the digits of `_SIMPLE`, so that a match with a simple fraction is no accident
_SIMPLE = 10**20  # a fraction with a denominator up to this that matches all the digits does not do so by accident


def has_exact_entries(form: Form) -> bool:
    """Whether its matrices are small, and hold only integers, fractions, or floats such as 0.25."""
    return form.matrix_size <= QUICK_SIZE and form.has_exact_entries


def symbolic_arguments(form: Form) -> tuple[object, object, object, object, object]:
    """The form's weights, df, nc, sigma and shift."""
    if not form.matrix_size:
        form = form.weighted
        terms = form.triples()
        return [t[0] for t in terms], [t[1] for t in terms], [t[2] for t in terms], form.sigma, form.shift
    if not has_exact_entries(form):
        found = form.weighted.exact
        found = _with_ties(found, Fraction(max(ARITHMETIC, 4 * form.roundoff)) * _largest(found), ARITHMETIC)
        return found.weights, found.df, found.nc, found.sigma, found.shift
    found = form.parameters(_DIGITS + 20)
    found = _with_ties(found, _largest(found) / 10**_DIGITS, 10.0**-_DIGITS)
    weights, nc = ([_recognised(value) for value in column] for column in (found.weights, found.nc))
    return weights, found.df, nc, _recognised(found.sigma), _recognised(found.shift)


def _largest(form: Parameters) -> Fraction:
    return max(map(abs, form.weights), default=Fraction(0))


def _with_ties(form: Parameters, distance: Fraction, share: float) -> Parameters:
    """Replace weights of one sign within `distance` by their mean, and set centres below `share` of the whole to 0."""
    groups: list[list[tuple[Fraction, Fraction, Fraction]]] = []
    for term in sorted(form.triples()):
        if groups and term[0] - groups[-1][-1][0] <= min(distance, abs(term[0]) / 1000):
            groups[-1].append(term)
        else:
            groups.append([term])
    terms, least_nc = [], Fraction(share) ** 2 * (1 + sum(form.nc))
    for group in groups:
        weights, df, nc = map(sum, zip(*group, strict=True))
        terms.append((Fraction(weights, len(group)), df, nc if nc > least_nc else 0))
    return Parameters.of(terms, form.sigma, form.shift)


def _recognised(value: Fraction) -> sp.Expr:
    """The value as a simple fraction if it is one, and otherwise as a Float, which shows that it is rounded."""
    simple = value.limit_denominator(_SIMPLE)
    is_simple = abs(simple - value) <= min(abs(value), Fraction(1)) / 10**_DIGITS
    return sp.Rational(simple) if is_simple else sp.Float(sp.Rational(value), _DIGITS)
