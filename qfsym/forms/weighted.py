"""A form given by its weights."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qfsym.cgf.parameters import Parameters, cumulants_from_sums
from qfsym.cgf.terms import MANY_DF, Terms
from qfsym.forms.base import Form, Surrogate
from qfsym.foundation.containers import Alignment
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import TIGHT, Tolerance
from qfsym.foundation.inputs import EPS, TINY, Numbers, finite_scalar
from qfsym.foundation.literals import call_text
from qfsym.foundation.precision import DOUBLE_DPS, rational_sqrt, to_float
from qfsym.foundation.types import Exact, FloatArray, Mp, Values
from qfsym.generated import rational_kernels

# With more distinct weights than this, fractions are slow, so cumulants without `dps` are summed in doubles.
_EXACT_SUM_TERMS = 300
_ORACLE_TERMS = 5000  # the oracle takes about a minute for this many distinct weights
_HUGE_NC = 1e6  # above this nc, the rounding of a term's mean moves a logarithm by over 1e-13
# Within this share of the distance from the origin to the end of the support, x is measured from the end itself.
_CLEAR_OF_THE_END = 1e-3
# The draws times terms in one block, which is 8 MB, and the nc above which `sample` avoids NumPy's Poisson variable.
_SAMPLE_BLOCK, _POISSON_NC = 1 << 20, 1e12
_ZERO, _ONE_DF, _NO_NC = Fraction(0), np.ones(1), np.zeros(1)
_DEFAULT_DF, _DEFAULT_NC = Numbers(np.array(1.0)), Numbers(np.array(0.0))

Plain: TypeAlias = tuple[FloatArray, FloatArray, FloatArray, float]  # weights, df, nc and sigma


def _is(value: object, default: int) -> bool:
    return type(value) is int and value == default


@dataclass(frozen=True)
class ShiftedTerms:
    """Terms in doubles, the origin from which they measure x, and the range of offsets in which they may be used."""

    terms: Terms
    origin: Fraction
    low: float
    high: float


class WeightedForm(Form):
    # A scan builds a form every few microseconds.
    # So default values are not validated, and whatever else can wait is computed on first use.
    df, nc, matrix_size = _DEFAULT_DF, _DEFAULT_NC, 0
    sigma = shift = const = _ZERO

    def __init__(self, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0) -> None:
        usual = type(df) is type(nc) is type(sigma) is type(shift) is int and (df, nc, sigma, shift) == (1, 0, 0, 0)
        alignment = None if usual else Alignment()
        self.weights = Numbers.vector(weights, "weights", alignment)
        if self.weights.floats.ndim != 1:
            if self.weights.floats.ndim > 1:
                raise ValueError(
                    f"weights must be one-dimensional, not of shape {self.weights.shape}; "
                    "for a matrix use QuadForm.from_matrix"
                )
            self.weights = self.weights.reshaped(1)
        floats = self.weights.floats
        if not math.isfinite(np.vdot(floats, floats)):  # the quickest test that all are finite
            self.weights.finite("weights")
        self.plain: Plain | None = (floats, _ONE_DF, _NO_NC, 0.0) if self.weights.fractions is None else None
        if not usual:
            self._read_the_rest(df, nc, sigma, shift, alignment)

    def _read_the_rest(self, df: object, nc: object, sigma: object, shift: object, alignment: Alignment | None) -> None:
        if not _is(df, 1):
            self.df = self._per_term(df, "df", alignment)
        if not _is(nc, 0):
            self.nc = self._per_term(nc, "nc", alignment).nonnegative("nc")
        if not _is(sigma, 0):
            self.sigma = finite_scalar(sigma, "sigma")
        if self.df is not _DEFAULT_DF:
            self._drop_empty_terms()
            self.df.positive("df")
        if not _is(shift, 0):
            self.shift = self.const = finite_scalar(shift, "shift")
        rounded = to_float(self.sigma)
        if rounded <= 0 and self.sigma < 0:
            raise ValueError(f"sigma must be zero or positive, but it is {rounded}")
        in_doubles = (
            self.plain and self.df.fractions is self.nc.fractions is None and (not self.sigma or self.sigma == rounded)
        )
        columns = self.weights.floats, self.df.floats.reshape(-1), self.nc.floats.reshape(-1)
        self.plain = (*columns, rounded) if in_doubles and not self.shift else None

    def _drop_empty_terms(self) -> None:
        """Drop the central terms of 0 df, which are 0. Textbook formulas have such terms, as n - 1 is for n = 1."""
        if self.df.floats.all():
            return
        no_df, no_nc = ((each.floats == 0) & ~each.beyond_doubles() for each in (self.df, self.nc))
        kept = np.flatnonzero(np.broadcast_to(~(no_df & no_nc), self.weights.shape))
        if kept.size or self.sigma:
            self.df.require((self.df.floats > 0) | (no_df & no_nc) | self.df.beyond_doubles(), "df", "positive")
            self.weights, self.df, self.nc = (
                each.take(kept if each.shape else 0 * kept) for each in (self.weights, self.df, self.nc)
            )

    @cached_property
    def in_range(self) -> bool:
        """Whether doubles hold the parameters, the mean and the standard deviation."""
        if not math.isfinite(float(self.terms.mean) + float(self.terms.std)):
            return False
        if self.plain is not None:
            return True
        given = (self.weights, self.df, self.nc, Numbers.of(self.sigma, "sigma"))
        return not any(numbers.beyond_doubles().any() for numbers in given)

    @classmethod
    def unchecked(cls, weights: object, df: object, nc: object, sigma: Fraction, shift: Fraction) -> "WeightedForm":
        """Build a form without checking df. Unlike users, the package may have noncentral terms of 0 df."""
        self = cls(weights, 1, nc, sigma or 0, shift or 0)
        self.df = Numbers.of(df, "df")
        self.plain = self.plain and (
            None if self.df.fractions is not None else (self.plain[0], self.df.floats, *self.plain[2:])
        )
        return self

    @classmethod
    def of_doubles(cls, weights: FloatArray, nc: FloatArray | None) -> "WeightedForm":
        """Build a form from computed arrays that are known to be valid, without copying them."""
        self = object.__new__(cls)
        self.weights, self.plain = Numbers(weights), (weights, _ONE_DF, _NO_NC if nc is None else nc, 0.0)
        if nc is not None:
            self.nc = Numbers(nc)
        return self

    @classmethod
    def of(cls, parameters: Parameters) -> "WeightedForm":
        p = parameters
        return cls.unchecked(p.weights, p.df, p.nc, p.sigma, p.shift)

    def _per_term(self, values: object, name: str, alignment: Alignment | None) -> Numbers:
        numbers = Numbers.vector(values, name, alignment)
        if numbers.shape not in ((), self.weights.shape):
            given = f"{len(numbers.floats)} values" if len(numbers.shape) == 1 else f"shape {numbers.shape}"
            raise ValueError(
                f"{name} has {given} but weights has length {len(self.weights.floats)}; "
                "give one for each weight, or a single number"
            )
        return numbers

    @cached_property
    @np.errstate(all="ignore")
    def terms(self) -> Terms:
        weights = self.weights.floats
        df = np.empty(weights.shape)
        df[...] = self.df.floats
        same = self.df is _DEFAULT_DF or (df == df[:1]).all()
        central = self.nc is _DEFAULT_NC or not self.nc.floats.any()
        nc = None if central else np.broadcast_to(self.nc.floats, weights.shape).copy()
        sigma = 0.0 if self.sigma is _ZERO else to_float(self.sigma)
        return Terms.of(weights, df, nc, sigma, float(df[0]) if df.size and same else None)

    @property
    def weighted(self) -> "WeightedForm":
        return self

    @property
    def at_hand(self) -> "WeightedForm":
        return self

    @property
    def roundoff(self) -> float:  # type: ignore[override]
        return self.weights.roundoff

    @property
    def tolerance(self) -> Tolerance:
        if self.df is _DEFAULT_DF and self.nc is _DEFAULT_NC and len(self.weights.floats) <= MANY_DF:
            return TIGHT  # this shortcut spares a scan from building `terms`
        return self.terms.tolerance()

    def stored(self) -> dict[str, Values]:
        given = {"weights": self.weights, "df": self.df, "nc": self.nc}
        return {name: values.stored() for name, values in given.items()} | {"sigma": self.sigma, "shift": self.shift}

    def source(self) -> str:
        return call_text("QuadForm", self.stored())

    def surrogates(self) -> Iterator[Surrogate]:
        yield Surrogate(self)

    def check_affordable(self) -> None:
        if self.distinct_weights > _ORACLE_TERMS:
            raise ConvergenceError("the form is too long to go to the oracle unasked; pass dps")

    @property
    def uncentred(self) -> ShiftedTerms:
        return ShiftedTerms(self.terms, self.shift, *self.terms.bounds())

    @cached_property
    def centred(self) -> ShiftedTerms | None:
        """The form with each term of huge nc written as weight z^2 + 2 slope z, or None if there is no such term.

        The constants weight * nc then move into the origin, where they cancel the shift exactly.
        """
        terms = self.terms
        if terms.nc is None or not (huge := (terms.nc > _HUGE_NC) & (terms.df >= 1)).any():
            return None
        slopes, origin = np.zeros(len(huge)), self.shift
        for index in np.flatnonzero(huge).tolist():
            weight, nc = self.weights.exact_at(index), self.nc.exact_at(index if self.nc.shape else 0)
            slopes[index] = to_float(rational_sqrt(Fraction(weight**2 * nc), DOUBLE_DPS))
            origin += rational_kernels.term_mean(Fraction(weight), 0, Fraction(nc))
        rest = np.where(huge, 0, terms.nc)
        with np.errstate(all="ignore"):
            found = Terms.of(
                terms.weights, terms.df, rest if rest.any() else None, terms.sigma, terms.common_df, slopes=slopes
            )
        lost = (self.weights.beyond_doubles() & ~huge).any() or self.df.beyond_doubles().any()
        if lost or not TINY < found.std < math.inf or (self.sigma and terms.sigma < TINY):
            return None
        end = to_float(self.shift - origin) * (1 - _CLEAR_OF_THE_END)
        low, high = (end if isinstance(bound, Fraction) else bound for bound in self.support())
        return ShiftedTerms(found, origin, low, high)

    def support(self) -> tuple[Exact, Exact]:
        if not self.in_range:
            return self.exact.support()
        low, high = self.terms.bounds()
        return low or self.shift, high or self.shift

    @cached_property
    def fits_in_doubles(self) -> bool:
        """Whether the parameters, each rounded to a double, still describe this form."""
        if not self.in_range:
            return False
        terms, error = self.terms, abs(to_float(self.shift - Fraction(min(max(to_float(self.shift), -1e308), 1e308))))
        if terms.nc is not None and not (self.weights.fractions is None and self.nc.fractions is None):
            error += EPS / 2 * float(abs(terms.weights) @ terms.nc)
        return not terms.std or error <= 1e-10 * terms.std

    def triples(self) -> list[tuple[Fraction, Fraction, Fraction]]:
        """The (weight, df, nc) of each term, exactly and in the user's order."""
        columns = np.broadcast_arrays(self.weights.exact(), self.df.exact(), self.nc.exact())
        return list(zip(*columns, strict=True))

    @cached_property
    def exact(self) -> Parameters:
        return Parameters.of(self.triples(), self.sigma, self.shift)

    @cached_property
    def distinct_weights(self) -> int:
        return len(np.unique(self.weights.floats))

    def parameters(self, digits: int) -> Parameters:
        return self.exact

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        return compute(self.exact)

    @property
    def cumulant_roundoff(self) -> float:
        return 8 * EPS if self.in_range and self.distinct_weights > _EXACT_SUM_TERMS and self.centred is None else 0.0

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        if digits or not self.cumulant_roundoff:
            return self.exact.cumulants(order)
        terms = self.terms
        unit = 2.0 ** math.frexp(max(terms.highest, terms.depth))[1]
        sums = [
            [
                Fraction(math.fsum(sizes * (terms.weights / unit) ** k)) * Fraction(unit) ** k
                for sizes in (terms.df, terms.noncentralities())
            ]
            for k in range(1, order + 1)
        ]
        return cumulants_from_sums(sums, self.sigma, self.shift)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        if not self.in_range and self.centred is None:
            raise ValueError("rvs gives doubles, and this form's parameters are beyond their range")
        shifted = self.centred or self.uncentred
        terms = shifted.terms
        draws = np.full(count, to_float(shifted.origin))
        # Up to 1 df, NumPy draws a Poisson variable, which overflows for a huge nc. So such a term is drawn with 2 df.
        # Beside that nc the extra df are only a shift, which is taken off again.
        df = np.maximum(terms.df, np.where(terms.noncentralities() > _POISSON_NC, 2, TINY))
        step = max(1, _SAMPLE_BLOCK // max(1, len(terms.weights)))
        for start in range(0, count, step):
            shape = (min(step, count - start), len(terms.weights))
            squares = rng.noncentral_chisquare(df, terms.noncentralities(), shape) - (df - terms.df) * (df > TINY)
            if terms.slopes is not None:  # one of the term's squares is that of the z which the slope multiplies
                sloped = terms.slopes != 0
                z = rng.standard_normal((shape[0], int(sloped.sum())))
                squares[:, sloped] = z**2 + 2 * rng.standard_gamma((terms.df[sloped] - 1) / 2, z.shape)
                draws[start : start + step] += 2 * z @ terms.slopes[sloped]
            draws[start : start + step] += squares @ terms.weights
        return draws + terms.sigma * rng.standard_normal(count) if terms.sigma else draws
