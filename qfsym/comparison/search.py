"""Search the parameters of a form for a method's worst error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qfsym.comparison.atlas import Worst
from qfsym.comparison.entries import UNRESOLVED, Entry, evaluator, labelled
from qfsym.comparison.survey import signed_errors, true_tails
from qfsym.distributions.base import Distribution
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.errors import NotApplicableError, collecting_warnings
from qfsym.foundation.inputs import Numbers, finite_scalar, generator_from, one_of, whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.terminal import new_bar
from qfsym.foundation.types import FloatArray, Kind, RealLike, Seed

_MOST_TERMS = 12  # a chosen cap, because each term adds dimensions to the search
# A weight may be so many decades smaller than the first. One of the other sign may also be so much larger.
_DECADES = 6
# The worst case usually lies on a face of the cube, which a random search would never hit. So the search reaches this
# far beyond each face, and a point out there counts as on it.
_BEYOND = 0.15
_DIGITS = 6  # the digits of each parameter in the form that is reported
_POPULATION, _GENERATIONS = 12, 40  # chosen sizes. The population is for each parameter
# The loss of an infinite error is -_LIMIT, and that of no answer +_LIMIT. It exceeds the asinh of any double.
_LIMIT = 1e3
_POLISHING_STEPS = 100  # for each parameter


class WorstFound(Worst):
    def __repr__(self) -> str:
        function = "logsf" if self.tail == "upper" else "logcdf"
        return (
            f"The worst error found at p = 10^-{self.depth:g} in the {self.tail} tail is |log(answer / truth)| = "
            f"{self.error:.4g}.\nThat is a lower bound on the worst. It is the error of\n"
            f"{self.form}.{function}({self.x!r})"
        )


def _range(given: RealLike | Sequence[RealLike], name: str) -> tuple[float, float]:
    numbers = Numbers.of(given, name).finite(name)
    ends = (numbers.positive(name) if name == "df" else numbers.nonnegative(name)).floats.ravel()
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ValueError(f"{name} must be one number, or the least and the greatest, not {given!r}")
    return ends[0], ends[-1]


class _Space:
    """Maps the unit cube to forms, uniformly in log(df), log(1 + nc) and asinh(log |weight|), which favours ties."""

    def __init__(self, terms: int, negative: int, df: tuple[float, float], nc: tuple[float, float]) -> None:
        self._signs, reach = np.repeat([1, -1], [terms - negative, negative]), math.asinh(_DECADES * math.log(10))
        sizes = [(-reach, 0 if sign == self._signs[0] else reach) for sign in self._signs[1:]]
        self._low, self._high = np.array([(0, 0), *sizes, *[np.log(df)] * terms, *[np.log1p(nc)] * terms]).T
        self._free = self._low < self._high
        self.dimension = int(self._free.sum())

    def form(self, point: FloatArray, digits: int = 15) -> QuadForm:
        logs = self._low.copy()
        logs[self._free] += (self._high - self._low)[self._free] * np.clip(point, 0, 1)
        sizes, df, nc = logs.reshape(3, -1)
        columns = {"weights": self._signs * np.exp(np.sinh(sizes)), "df": np.exp(df), "nc": np.expm1(nc)}
        weights, df, nc = ([float(f"{value:.{digits}g}") for value in column] for column in columns.values())
        return QuadForm(weights, df, nc)


@isolated
def worst_case(
    method: Entry,
    depth: RealLike,
    tail: str = "upper",
    *,
    terms: int = 3,
    df: RealLike | Sequence[RealLike] = (1, 100),
    nc: RealLike | Sequence[RealLike] = (0, 0),
    negative: int = 0,
    rng: Seed = 0,
    progress: bool | None = None,
) -> Worst:
    """Search for the form on which a method does worst at one depth. What it finds is a lower bound on the worst.

    The first weight is 1, or -1 if all are negative, and the others are within a factor of a million of it. The df
    need not be whole. Forms on which the method has no answer are passed over.

    Parameters
    ----------
    method : str, Approximation, (name, options) or callable
        As in `atlas`.
    depth : number
        ``-log10`` of the true probability.
    tail : {"upper", "lower"}
        The tail.
    terms, negative : int
        The number of terms, up to 12, and how many of them have a weight below 0.
    df, nc : (number, number) or number
        The range of each term's degrees of freedom and noncentrality.
    rng : int or numpy.random.Generator
        The seed of the search.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal and in a notebook.

    Returns
    -------
    tuple
        As `Atlas.worst` gives it. ``error`` is ``|log(answer / truth)|``, and ``form`` is Python that makes the form.

    See Also
    --------
    atlas, compare

    References
    ----------
    Storn, R. and Price, K. (1997). Differential evolution. Journal of Global Optimization 11, 341-359.

    Examples
    --------
    >>> found = qfsym.worst_case("liu", 8, terms=2, df=1)
    >>> print(f"{found.error:.2f}", found.form)
    1.02 qfsym.QuadForm([1, 0.53...])
    """
    from scipy import optimize  # slow to import

    if isinstance(method, Distribution | list | dict):
        raise TypeError("method must be one name, Approximation, (name, options) pair or function f(Q, x)")
    kind: Kind = "sf" if one_of(tail, "tail", ("upper", "lower")) == "upper" else "cdf"
    if not (exponent := float(finite_scalar(depth, "depth"))) > 0:
        raise ValueError(f"depth is -log10 of a probability, so it must be positive, not {depth}")
    count = whole_number(terms, "terms", 1, _MOST_TERMS)
    space = _Space(count, whole_number(negative, "negative", 0, count), _range(df, "df"), _range(nc, "nc"))
    reasons, levels = ["no double lies so deep, or the method has no value there"], np.array([-math.log(10) * exponent])

    def measured(form: QuadForm) -> tuple[float, float]:
        """The signed error, or NaN if there is none, and the point."""
        x, truth = true_tails(form, kind, levels)
        try:
            errors, unresolved = signed_errors(evaluator(form, method), kind, x, truth)
        except NotApplicableError as error:
            reasons[0] = str(error)
            return math.nan, x[0]
        reasons[0] = UNRESOLVED if unresolved[0] else reasons[0]
        return errors[0], x[0]

    def loss(point: FloatArray, sign: int) -> float:
        size = -sign * math.asinh(measured(space.form(point))[0])
        return max(size, -_LIMIT) if size < _LIMIT else _LIMIT

    def after_a_generation(intermediate_result: optimize.OptimizeResult) -> bool:
        bar.update()
        return bool(intermediate_result.fun <= -_LIMIT)

    def searched(sign: int) -> QuadForm:
        """The worst form for errors of one sign.

        Each sign has its own peak, and a joint search could settle on the lower.
        """
        if not space.dimension:
            return space.form(np.empty(0), _DIGITS)
        start = optimize.differential_evolution(
            loss,
            [(-_BEYOND, 1 + _BEYOND)] * space.dimension,
            args=(sign,),
            strategy="randtobest1bin",
            maxiter=_GENERATIONS,
            popsize=_POPULATION,
            tol=1e-3,
            atol=1e-9,
            rng=generator,
            callback=after_a_generation,
            polish=False,
        ).x
        options = {"maxfev": _POLISHING_STEPS * space.dimension, "xatol": 1e-6, "fatol": 1e-9}
        return space.form(optimize.minimize(loss, start, (sign,), "Nelder-Mead", options=options).x, _DIGITS)

    generator = generator_from(rng)
    with collecting_warnings(), new_bar(progress, True, desc="worst case", total=2 * _GENERATIONS, leave=False) as bar:
        # Call the method once first, because SciPy would hide the error that a faulty one raises.
        measured(space.form(np.full(space.dimension, 0.5)))
        found = [(*measured(form), form) for form in map(searched, (-1, 1))]
    error, x, form = max(found, key=lambda each: np.nan_to_num(abs(each[0]), nan=-1))
    if math.isnan(error):
        raise NotApplicableError(f"{next(iter(labelled([method])))} has no answer on these forms: {reasons[0]}")
    return WorstFound(abs(float(error)), "search", 0, f"qfsym.{form!r}", float(x), tail, exponent)
