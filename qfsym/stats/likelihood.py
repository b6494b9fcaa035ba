"""Likelihood ratio tests in an exponential family, conditional on the nuisance statistics."""

import numpy as np
from scipy import special

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.types import Array, BoolArray, FloatArray, Seed, Values
from qfsym.sas.charts import Draws
from qfsym.sas.conditional import Conditional
from qfsym.sas.estimate import Estimate
from qfsym.sas.family import Family, LinearImage
from qfsym.sas.importance import Function
from qfsym.sas.integrate import integrate
from qfsym.stats.results import LikelihoodRatioResult

SIMULATED = """
    samples : list of array_like
        Or a dict, the columns of a table, or a pandas groupby.
    rtol : float
        The relative half-width to reach in the p-value's 95% interval.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.
    **options
        Those of `qfsym.sas.probability`.
"""


def checked_statistic(value: float | Array) -> float:
    """The statistic, raised to 0 if rounding left it below.

    A NaN is an error, since taking it for 0 would give p = 1.
    """
    if not np.isfinite(value):
        raise ConvergenceError("the likelihood ratio cannot be computed in double precision for these data")
    return max(0.0, float(value))


class Homogeneity:
    """The test that the first `groups` canonical parameters are equal.

    To remove the nuisance parameters, it conditions on the sum of those groups' statistics, and on the statistics that
    follow them, whose parameters all groups share.
    """

    def __init__(self, family: Family, groups: int, observed: FloatArray) -> None:
        self._matrix = np.eye(family.dimension)
        self._matrix[groups - 1, :groups] = 1
        statistics = self._matrix @ observed
        given = {index: statistics[index] for index in range(groups - 1, family.dimension)}
        self.conditional = Conditional(LinearImage(family, self._matrix), given)
        fit = self.conditional.at_point(statistics[: groups - 1], "the sufficient statistic")
        self.null_theta, self.theta = (state.theta[0] @ self._matrix for state in (self.conditional.mode, fit))
        self.statistic = checked_statistic(2 * (self.conditional.height - fit.exponent()[0]))


def simulate(
    conditional: Conditional,
    statistic: float,
    rtol: float | None,
    rng: Seed,
    options: dict[str, Values],
    of_draws: Function | None = None,
) -> Estimate:
    """The probability that a draw's statistic reaches the observed one.

    By default the statistic is the draw's deviance.
    """
    options = dict(options)
    rule = rtol, options.pop("atol", None), options.pop("confidence", 0.95), rng

    def event(draws: Draws) -> BoolArray:
        return (draws.deviance if of_draws is None else of_draws(draws)) >= statistic

    return integrate(conditional, event, True, *rule, min(statistic, 1500.0), **options)


def result(statistic: float, df: int, estimate: Estimate, **estimates: float | Array) -> LikelihoodRatioResult:
    return LikelihoodRatioResult(
        statistic,
        estimate.value,
        estimate.stderr,
        estimate.interval,
        float(special.chdtrc(df, statistic)),
        df,
        estimates,
        estimate.draws,
        estimate.converged,
        estimate.trace,
    )
