"""The law of a user's formula. See docs/theory/formulas.md.

The formula is evaluated several times, and each time its rounded values are moved at random by a few roundings. The
spread of the results is its error, whether that comes from cancellation, underflow or a steep function.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import Literal, TypeAlias, cast

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.tails import TAILS, other_side
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, warn
from qfsym.foundation.fallback import LOOSE, Estimate, Evaluator, Rows, evaluate, one_by_one
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, log_complement, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Array, Doubles, FloatArray, Kind, Mp, Params, Values
from qfsym.laws.approx.newton import NoRoot
from qfsym.laws.approx.trials import ROUNDINGS, TRIALS, UNDEFINED, Fits, Formula, InDoubles, InMpmath
from qfsym.laws.base import FormLaw, Law, PointwiseLaw, WholeLineLaw, to_double
from qfsym.oracle.sides import edge_value

_SAFETY = 2.5  # the spread of so few trials can understate the error, so it is multiplied by this
_FOR_DOUBLES = DOUBLE_DPS - 5  # the digits that mpmath must reach for a result in doubles: two more than the tolerance
_MOST_DIGITS = 6000  # a limit on the work, with which a formula may cancel 5000 digits at the largest `dps`
# An undefined formula is tried with up to so many digits, since rounding alone can be the cause, as in
# 1 / (1 - p) for p = 1 - 1e-300.
_MOST_IF_UNDEFINED = 700
# x counts as at the end of a piece if it agrees with it to so many digits, which no double does by chance.
_AT_THE_END = 400
_SINGULAR_AFTER = 2  # after so many precisions that gave no digit, the point is tried as a removable singularity
# The draws allowed for getting two defined trials, even if half are undefined, as at the square root of 0.
_MOST_DRAWS = 12
_TIED = 1e-12  # computed eigenvalues count as equal within this share of the largest, which is their accuracy
_SURE_TERMS = 8  # every truncation of a series keeps so many terms of either sign as they are
_BLOCK_ELEMENTS = 1 << 13  # points times terms, so that the arrays of all trials stay in the cache
# A search for a root has stalled at the same place at two precisions if the places agree to this share.
_SAME_PLACE = 1e-3

Asked: TypeAlias = Kind | Literal["isf"]
# A function that gives the formula's constants at the working precision, and the form's terms and shift
# if the formula needs the CGF.
Inputs: TypeAlias = Callable[[], tuple[Sequence[Mp], tuple[Terms, Mp] | None]]


@np.errstate(all="ignore")
def double_values(
    formula: Formula,
    kind: Asked,
    x: FloatArray,
    constants: Sequence[Doubles],
    roundoff: float = 0.0,
    form: tuple[Terms, float] | None = None,
    fits: Fits | None = None,
    rootless: set[float] | None = None,
) -> Estimate:
    """Evaluate the formula in doubles. Each constant is one number, or has one for each point.

    The points at which its equations surely have no root are added to `rootless`, so that they are not tried again.
    """
    trial = InDoubles(formula, [x, *constants], form, max(ROUNDINGS * EPS, roundoff), fits)

    def tried(side: Asked) -> tuple[Array, Array]:
        try:
            trials = np.broadcast_to(trial.rounded(trial.run(side)[0]), (TRIALS + 1, len(x)))
        except NotImplementedError:
            return np.nan * x, np.nan * x
        return np.where(trials[0].imag == 0, trials[0].real, np.nan), abs(trials - trials[0]).max(axis=0)

    values, errors = tried(kind)
    logs = np.emath.log(values)
    if rootless is not None:
        rootless.update(*(x[np.broadcast_to(mask, x.shape)].tolist() for mask in trial.rootless))
    if kind in TAILS and (larger := values > 0.5).any():
        others, other_errors = tried(other_side(cast(Kind, kind)))
        values, errors = np.where(larger, others, values), np.where(larger, other_errors, errors)
        logs = np.where(larger, np.log1p(-others), logs)
    found = Estimate(logs, _SAFETY * errors / abs(values), np.maximum(abs(np.log(abs(values))), 1))
    # A value that has cancelled is not even worth keeping as a last resort.
    return found.only(LOOSE.accepts(found) & (values != 0))


def _value_and_spread(trial: InMpmath, kind: Asked) -> tuple[Mp, Mp]:
    """The formula's value, and its error by (F1)."""
    value, others = mp.convert(trial.with_size(0).run(kind)[0]), list[Mp]()
    for draw in range(1, _MOST_DRAWS + 1):
        try:
            others += filter(mp.isfinite, [mp.convert(trial.run(kind)[0])])
        except UNDEFINED:
            if draw == _MOST_DRAWS:
                raise
        if len(others) == 2 and mp.isfinite(value):
            # Cancellation never leaves a perturbed trial at exactly 0.
            # So x must be at the end of a piece on which the tail is 0.
            is_at_the_end = mp.dps > _AT_THE_END and not all(others)
            return (mp.zero, mp.zero) if is_at_the_end else (value, max(abs(other - value) for other in others))
    raise ConvergenceError("it is not a real number")


def _precise_logarithm(
    formula: Formula,
    inputs: Inputs,
    kind: Asked,
    x: Fraction,
    dps: int,
    scale: Fraction | None,
    fits: Fits | None = None,
) -> Mp:
    """The formula's logarithm, with more and more digits until it has `dps`.

    `scale` is the standard deviation, for the limit (F2). With None, that limit is not tried.
    """
    digits, failures = -(-(dps + 12) // 10) * 10, 0
    stalled: Array | None = None
    while digits <= _MOST_DIGITS:
        with working(digits):
            constants, form = inputs()
            trial, side = InMpmath(formula, [to_mp(x), *constants], form, 1000 * mp.eps, fits), kind
            try:
                value, spread = _value_and_spread(trial, kind)
                if kind in TAILS and mp.re(value) > 0.5:  # a tail next to 1 hides any error in its argument
                    value, spread = _value_and_spread(trial, side := other_side(cast(Kind, kind)))
            except NoRoot as error:  # rounding was the cause only if the search gets further with more digits
                is_stuck = stalled is not None and not np.any(abs(error.place - stalled) > _SAME_PLACE * abs(stalled))
                if error.is_final or is_stuck or digits > _MOST_IF_UNDEFINED:
                    raise
                value, spread, stalled, scale = mp.zero, mp.inf, error.place, None
            except UNDEFINED as error:
                if digits > _MOST_IF_UNDEFINED:
                    raise ConvergenceError(f"the formula cannot be evaluated there: {str(error) or 'a pole'}") from None
                value, spread = mp.zero, mp.inf
            if abs(mp.im(value)) > 1e6 * spread:
                raise ConvergenceError("the formula is not a real number there")
            value, spread = mp.re(value), max(spread, abs(mp.im(value)))
            # A logarithm near 0 needs more digits.
            # So does a value of 0, since rounding may have chosen the wrong piece.
            size = abs(value) * max(min(abs(mp.log(abs(value))), 1), mp.mpf(10) ** -(dps + 20))
            if spread <= size * mp.mpf(10) ** -(dps + 2) and (value or failures):
                with working(digits + digits_in(mp.mpf(mp.mag(value) if value else 0))):
                    return mp.log(value) if side == kind else mp.log1p(-value)
            has_digits = size > 100 * spread > 0
            lost, failures = digits - (digits_in(size / spread) if has_digits else -digits), failures + (not has_digits)
        if scale and failures == _SINGULAR_AFTER:
            with suppress(ConvergenceError), working(dps + 10):
                step, scale = scale / 10 ** (dps + 5), None
                below, above = (
                    _precise_logarithm(formula, inputs, kind, x + h, dps, None, fits) for h in (-step, step)
                )
                if abs(above - below) < (min(1, abs(below)) if kind in TAILS else 1) * mp.mpf(10) ** -dps:
                    return above
        digits = -(-min(dps + lost + 10, 2 * digits + dps) // 10) * 10 + 10
    raise ConvergenceError(f"the formula cancels beyond {_MOST_DIGITS} digits")


def _term_parameters(formula: Formula, form: Form, terms: Callable[[], Terms]) -> list[Values]:
    """The weights, df and nc that the formula refers to, in the arithmetic of the terms."""
    if not formula._term_parameters:
        return []
    found = terms()
    order = np.argsort(-found.weights)
    order = order[found.weights[order] != 0]
    weights, tied = found.weights[order], _TIED if form.matrix_size else 0
    starts = np.flatnonzero(np.append(len(order) > 0, -np.diff(weights) > tied * max(found.highest, found.depth)))
    for _, k in formula._term_parameters:
        if abs(k) > len(starts):
            raise NotApplicableError(f"{formula.name} needs {abs(k)} distinct weights, and this form has {len(starts)}")
        if form.is_series and (abs(k) > _SURE_TERMS or k * weights[starts[k - (k > 0)]] < 0):
            raise NotApplicableError(f"{formula.name} needs weight({k}), but those of a series crowd towards 0")
    sums = {"df": found.df[order], "nc": found.noncentralities()[order]}
    columns = {"weight": weights[starts]} | {name: np.add.reduceat(sizes, starts) for name, sizes in sums.items()}
    return [columns[name][k - (k > 0)] for name, k in formula._term_parameters]


def _double_constants(formula: Formula, form: Form) -> list[np.float64] | None:
    """The cumulants and term parameters that the formula needs, or None if doubles cannot hold them."""
    exact = form.cumulants(formula.order, None) if formula.order else []
    given = [np.float64(to_float(value)) for value in exact]
    if formula._term_parameters and not form.weighted.in_range:
        return None
    given += _term_parameters(formula, form, lambda: form.weighted.terms)
    return None if any(value and abs(double) < TINY for double, value in zip(given, exact, strict=False)) else given


class _OfAFormula(Law):
    """What the two laws of a formula share: its constants, the unknowns that do not depend on x, and its quantiles."""

    form: Form

    def _prepare(self, formula: Formula) -> None:
        self.formula, self.name, self._constants = formula, f"{formula.name}'s ", _double_constants(formula, self.form)
        self._fits: Fits = {}
        self._precise_constants: dict[tuple[int, bool], list[Mp]] = {}

    @cached_property
    def _scale(self) -> Fraction:
        return self.centre_and_spread()[1]

    @cached_property
    def _is_affordable(self) -> bool:
        """Whether the constants can be had to more digits at a small cost. If not, mpmath takes their doubles."""
        try:
            self.form.check_affordable()
        except ConvergenceError:
            return False
        return True

    def _inputs(self, exact: bool) -> tuple[list[Mp], tuple[Terms, Mp] | None]:
        form, formula, digits = self.form, self.formula, mp.dps
        parameters = cache(lambda: form.parameters(digits) if exact else form.weighted.exact)
        if (digits, exact) not in self._precise_constants:
            cumulants = form.cumulants(formula.order, digits if exact else None) if formula.order else []
            terms = _term_parameters(formula, form, lambda: parameters().terms())
            self._precise_constants[digits, exact] = [*map(to_mp, cumulants), *terms]
        whole = (parameters().terms(), to_mp(parameters().shift)) if formula._uses_cgf else None
        return self._precise_constants[digits, exact], whole

    def params(self) -> Params:
        with working(_FOR_DOUBLES + 18):
            constants, whole = self._inputs(self._is_affordable)
            trial = InMpmath(self.formula, [mp.zero, *constants], whole, 1000 * mp.eps, self._fits).with_size(0)
            try:
                return {name: float(trial.unknown(*place)) for place, name in self.formula._constant_unknowns.items()}
            except UNDEFINED as error:
                warn(f"{self.name}constants have no value: {error}")
                return dict.fromkeys(self.formula._constant_unknowns.values(), np.nan)

    def own_quantile(self, side: Kind, log_p: Mp, dps: int, exact: bool = True) -> Mp | None:
        if not self.formula._is_a_quantile:
            return None
        with working(2 * dps + 20):
            log_odds = to_fraction((log_complement(log_p, mp.dps) - log_p) * (1 if side == "sf" else -1))
            return mp.re(
                mp.exp(_precise_logarithm(self.formula, partial(self._inputs, exact), "isf", log_odds, dps, None))
            )

    def quick_quantiles(self, side: Kind, log_p: FloatArray | float) -> Values:
        if not self.formula._is_a_quantile:
            return np.nan * log_p
        levels = np.ravel(log_p)

        @np.errstate(all="ignore")
        def in_doubles(_: Rows) -> Estimate | None:
            if self._constants is None or self.formula._uses_cgf:
                return None
            log_odds = (np.log(-np.expm1(levels)) - levels) * (1 if side == "sf" else -1)
            found = double_values(self.formula, "isf", log_odds, self._constants, self.form.cumulant_roundoff)
            return Estimate(np.exp(found.value).real, found.error)

        def in_mpmath(index: int) -> float:
            return float(self.own_quantile(side, mp.mpf(levels[index]), DOUBLE_DPS, self._is_affordable) or 0)

        found = evaluate([in_doubles, one_by_one(in_mpmath, len(levels))], len(levels), LOOSE)
        return found.value.reshape(np.shape(log_p))[()]


class FormulaLaw(_OfAFormula, WholeLineLaw, PointwiseLaw):
    """The law of a formula that needs only a few numbers of the form, such as its cumulants."""

    def __init__(self, form: Form, formula: Formula) -> None:
        self.form = form
        self._prepare(formula)

    def evaluators(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        rootless: set[float] = set()

        def in_doubles(rows: Rows) -> Estimate | None:
            if (constants := self._constants) is None:
                return None
            chosen, roundoff = points.take(rows), self.form.cumulant_roundoff
            found = in_blocks(
                lambda x: double_values(self.formula, kind, x, constants, roundoff, None, self._fits, rootless),
                _BLOCK_ELEMENTS,
                chosen.floats,
            )
            return found.only(~chosen.beyond_doubles())

        def in_mpmath(index: int) -> complex:
            if (x := Fraction(points.exact_at(index))) in rootless:
                raise NoRoot(on_a_branch=self.formula._is_a_quantile)
            return to_double(self.log_precise(kind, x, _FOR_DOUBLES, self._is_affordable))

        yield in_doubles
        yield one_by_one(in_mpmath, len(points.floats))

    def log_precise(self, kind: Kind, x: Fraction, dps: int, exact: bool = True) -> Mp:
        # Unknowns that were solved from other constants cannot be used again.
        fits = self._fits if exact == self._is_affordable else {}
        return _precise_logarithm(self.formula, partial(self._inputs, exact), kind, x, dps, self._scale, fits)


class CgfFormulaLaw(_OfAFormula, FormLaw):
    """The law of a formula that needs the whole CGF. Like a saddlepoint method, it has the form's support."""

    def __init__(self, form: Form, formula: Formula) -> None:
        super().__init__(form)
        self._prepare(formula)
        self._fits_of: dict[Parameters, Fits] = {}

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Values) -> Estimate:
        if self._constants is None:
            return Estimate(np.nan * offsets, np.inf + abs(offsets))
        terms, shift = shifted.terms, to_float(shifted.origin)
        roundoff, most = self.form.cumulant_roundoff, _BLOCK_ELEMENTS / (1 + terms.weights.size)
        at = partial(
            double_values,
            self.formula,
            kind,
            constants=self._constants,
            roundoff=roundoff,
            form=(terms, shift),
            fits={},
        )
        found = in_blocks(at, most, np.ravel(offsets) + shift)
        found = found if found.value.imag.any() else found._replace(value=found.value.real)
        return found if np.ndim(offsets) else found.take(0)

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        low, high = form.support()
        if not low < x < high and (edge := edge_value(form, kind, x, dps)) is not None:
            return edge
        cumulants = form.cumulants(self.formula.order)

        def inputs() -> tuple[list[Mp], tuple[Terms, Mp]]:
            terms = form.terms()
            constants = [*map(to_mp, cumulants), *_term_parameters(self.formula, self.form, lambda: terms)]
            return constants, (terms, to_mp(form.shift))

        return _precise_logarithm(self.formula, inputs, kind, x, dps, self._scale, self._fits_of.setdefault(form, {}))


def formula_law(form: Form, formula: Formula) -> Law:
    return CgfFormulaLaw(form, formula) if formula._uses_cgf else FormulaLaw(form, formula)
