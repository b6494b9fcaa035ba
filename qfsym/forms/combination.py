"""Constants plus multiples of independent forms."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial, reduce
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form, Places, Surrogate
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.fallback import Tolerance
from qfsym.foundation.inputs import TINY, Numbers
from qfsym.foundation.literals import literal
from qfsym.foundation.precision import MAX_DPS, converge, rational_sqrt, to_float
from qfsym.foundation.types import Exact, FloatArray, Mp, Values

Parts: TypeAlias = Sequence[tuple[Fraction, Form]]


def combine(parts: Parts, const: Fraction) -> Form:
    """The form const + sum(coefficient * form). Its lists of weights are joined into one, without rounding."""
    flat = [(coefficient * inner, part) for coefficient, form in parts for inner, part in form.summands]
    listed = _joined([(c, form) for c, form in flat if c and isinstance(form, WeightedForm)], const)
    others = [(c, form) for c, form in flat if c and form.matrix_size]
    return Combination([*others, (Fraction(1), listed)]) if others else listed


def _scaled(numbers: Numbers, factor: Fraction) -> Numbers:
    rounded = to_float(factor)
    if numbers.fractions is None and rounded == factor and abs(math.frexp(rounded)[0]) == 0.5:
        with np.errstate(all="ignore"):
            floats = numbers.floats * rounded
        if (((abs(floats) >= TINY) & (abs(floats) < np.inf)) | (numbers.floats == 0)).all():
            return Numbers(floats)
    return Numbers.of(numbers.exact() * factor, "weights")


def _end_to_end(columns: list[tuple[Numbers, int]]) -> Numbers:
    if all(numbers.fractions is None for numbers, _ in columns):
        return Numbers(np.concatenate([[], *(np.broadcast_to(numbers.floats, count) for numbers, count in columns)]))
    return Numbers.of(np.concatenate([np.broadcast_to(numbers.exact(), count) for numbers, count in columns]), "terms")


def _in_quadrature(sigmas: Iterable[Fraction]) -> Fraction:
    """The root of the sum of squares.

    It is exact if it is rational, and otherwise has more digits than `dps` can ask.
    """
    present = [abs(sigma) for sigma in sigmas if sigma]
    return (
        rational_sqrt(Fraction(sum(s**2 for s in present)), MAX_DPS + 200)
        if len(present) > 1
        else sum(present, Fraction(0))
    )


def _joined(parts: Sequence[tuple[Fraction, WeightedForm]], const: Fraction) -> WeightedForm:
    counts = [len(form.weights.floats) for _, form in parts]
    columns = [_scaled(form.weights, c) for c, form in parts], [f.df for _, f in parts], [f.nc for _, f in parts]
    weights, df, nc = (_end_to_end(list(zip(column, counts, strict=True))) for column in columns)
    sigma = _in_quadrature(c * form.sigma for c, form in parts)
    return WeightedForm.unchecked(weights, df, nc, sigma, const + sum(c * form.shift for c, form in parts))


def merged(parts: Iterable[tuple[Fraction, Parameters]]) -> Parameters:
    listed = list(parts)
    terms = ((c * weight, df, nc) for c, part in listed for weight, df, nc in part.triples())
    return Parameters.of(terms, _in_quadrature(c * p.sigma for c, p in listed), sum(c * p.shift for c, p in listed))


def in_units_of(terms: Terms, coefficient: Fraction) -> Terms:
    """The terms of Q / coefficient."""
    unit = to_float(coefficient)
    slopes = None if terms.slopes is None else terms.slopes / abs(unit)
    return Terms.of(terms.weights / unit, terms.df, terms.nc, terms.sigma / abs(unit), terms.common_df, slopes=slopes)


def _error(surrogates: list[tuple[Fraction, Surrogate]], at: Places) -> Values:
    """The sum of the parts' errors, each taken at the saddlepoint of the whole form."""

    def in_its_units(c: Fraction) -> Places:
        unit = to_float(c)
        return Places(in_units_of(at.terms, c), at.offsets / unit, at.from_shift / unit, at.kind, at.allowed)

    return sum(surrogate.error(in_its_units(c)) for c, surrogate in surrogates if surrogate.error is not None)


def _cgf_error(surrogates: list[tuple[Fraction, Surrogate]], t: FloatArray) -> FloatArray:
    return sum(
        (surrogate.cgf_error(to_float(c) * t) for c, surrogate in surrogates if surrogate.cgf_error), np.zeros(len(t))
    )


class Combination(Form):
    def __init__(self, parts: Parts) -> None:
        self.parts, forms = parts, [form for _, form in parts]
        self.const = sum((c * form.const for c, form in parts), Fraction(0))
        self.is_series, self.is_estimate = any(f.is_series for f in forms), any(f.is_estimate for f in forms)
        self.roundoff = max(form.roundoff for form in forms)
        self._surrogates: list[Surrogate] = []

    @cached_property
    def tolerance(self) -> Tolerance:
        return reduce(Tolerance.at_least, (form.tolerance for _, form in self.parts))

    @property
    def cumulant_roundoff(self) -> float:
        return max(form.cumulant_roundoff for _, form in self.parts)

    @cached_property
    def principal(self) -> Surrogate:
        return self._surrogate([(c, form.principal) for c, form in self.parts])

    def surrogates(self) -> Iterator[Surrogate]:
        latest: list[Surrogate] = []
        for number, step in enumerate(zip_longest(*(form.surrogates() for _, form in self.parts))):
            latest = [surrogate or latest[place] for place, surrogate in enumerate(step)]
            if number == len(self._surrogates):
                self._surrogates[number:] = [
                    self._surrogate([(c, surrogate) for (c, _), surrogate in zip(self.parts, latest, strict=True)])
                ]
            yield self._surrogates[number]

    @staticmethod
    def _surrogate(surrogates: list[tuple[Fraction, Surrogate]]) -> Surrogate:
        has_cruder = any(surrogate.cruder for _, surrogate in surrogates)
        return Surrogate(
            _joined([(c, surrogate.weighted) for c, surrogate in surrogates], Fraction(0)),
            partial(_error, surrogates) if any(surrogate.error for _, surrogate in surrogates) else None,
            sum(abs(to_float(c)) * surrogate.margin for c, surrogate in surrogates),
            _joined([(c, surrogate.cruder or surrogate.weighted) for c, surrogate in surrogates], Fraction(0))
            if has_cruder
            else None,
            partial(_cgf_error, surrogates),
        )

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        """Each series chooses its own truncation, while the other parts gain digits together."""
        series = [(c, form) for c, form in self.parts if form.is_series]
        others = [(c, form) for c, form in self.parts if not form.is_series]

        def with_series(known: list[tuple[Fraction, Parameters]]) -> Mp:
            if len(known) == len(self.parts):
                return compute(merged(known))
            c, form = series[len(known) - len(others)]
            return form.precisely(lambda found: with_series([*known, (c, found)]), dps)

        return converge(lambda digits: with_series([(c, form.parameters(digits)) for c, form in others]), dps)

    def support(self) -> tuple[Exact, Exact]:
        ends = [sorted(c * end for end in form.support()) for c, form in self.parts]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def check_affordable(self) -> None:
        for _, form in self.parts:
            form.check_affordable()

    def parameters(self, digits: int) -> Parameters:
        return merged((c, form.parameters(digits)) for c, form in self.parts)

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        rows = [[c**k * v for k, v in enumerate(form.cumulants(order, digits), start=1)] for c, form in self.parts]
        return [sum(column, Fraction(0)) for column in zip(*rows, strict=True)]

    def exact_cumulant(self, order: int) -> Values:
        found = [
            form.exact_cumulant(order) if form.matrix_size else form.cumulants(order, MAX_DPS)[-1]
            for _, form in self.parts
        ]
        return None if None in found else sum(c**order * each for (c, _), each in zip(self.parts, found, strict=True))

    @property
    def summands(self) -> Parts:
        return self.parts

    @property
    def matrix_size(self) -> float:  # type: ignore[override]
        return max(part.matrix_size for _, part in self.parts)

    @property
    def has_exact_entries(self) -> bool:
        return all(part.has_exact_entries for _, part in self.parts)

    @property
    def is_repaired(self) -> bool:
        return any(part.is_repaired for _, part in self.parts)

    def stored(self) -> dict[str, Values]:
        return {"parts": [(coefficient, part.stored()) for coefficient, part in self.parts]}

    def source(self) -> str:
        return f"({' + '.join(filter(None, (_multiple(*part) for part in self.parts)))})"


def _multiple(coefficient: Fraction, form: Form) -> str:
    if isinstance(form, WeightedForm) and not (form.weights.floats.size or form.sigma):
        return literal(form.shift) if form.shift else ""
    return form.source() if coefficient == 1 else f"{literal(coefficient)} * {form.source()}"
