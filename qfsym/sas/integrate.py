"""Probabilities and expectations under the normalised saddlepoint density."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qfsym.foundation.docstrings import filled
from qfsym.foundation.inputs import Numbers, finite_scalar, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Array, FloatArray, RealsLike, Seed, Values
from qfsym.sas.charts import Draws, make_chart
from qfsym.sas.conditional import Conditional, Given
from qfsym.sas.estimate import Estimate, StoppingRule
from qfsym.sas.family import Family, Parameterization
from qfsym.sas.importance import Function, ImportanceSampler
from qfsym.sas.metropolis import MetropolisSampler
from qfsym.sas.newton import State
from qfsym.sas.parts import other_parts
from qfsym.sas.proposal import Elliptical, Mixture

MAX_DRAWS = 10_000_000  # a chosen cap, so that a call always ends
_ARGUMENTS = """
    given : dict, optional
        The values of the coordinates that are conditioned on, by their indices.
    rtol, atol, confidence : float
        Draws go on until the interval of this confidence is within `rtol` or within `atol`, whichever comes first.
        To go by `atol` alone, give ``rtol=None``.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.
    toward : array_like, optional
        A point of a rare event, in the free coordinates: best its most likely one. For an event in several parts, a
        row for each. Parts that are not named are searched for.
    proposal, df : optional
        "t" with 5 degrees of freedom, or "normal".
    parameterization : str or pair, optional
        Where the draws are made: "root" (each coordinate's signed root deviance), "mean" (T itself),
        "canonical" (theta), or a pair (eta, expressions) that gives the free theta in the symbols eta.
    method : {"importance", "metropolis"}, optional
        The sampler.
    max_draws, progress : optional
        The cap, ten million; and whether to show a progress bar.
"""


@isolated
@filled(arguments=_ARGUMENTS)
def probability(
    family: Family,
    event: Callable[[Array], object],
    given: Given | None = None,
    rtol: float | None = 0.01,
    atol: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    **options: Values,
) -> Estimate:
    """The conditional probability of an event, by simulation from the normalised saddlepoint density.

    Parameters
    ----------
    family : Family
        The joint distribution of T.
    event : callable
        From an array (draws, free coordinates) on the scale of T to a boolean for each draw.
    {arguments}

    Returns
    -------
    Estimate

    See Also
    --------
    expectation, skovgaard

    Notes
    -----
    The error bar leaves out the density's own bias. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
    >>> print(f"{qfsym.sas.probability(family, lambda u: u[:, 0] > 13.16, {1: 13}, rng=1).value:.2f}")
    0.24
    """
    function = _checked(event, "event", boolean=True)
    return integrate(Conditional(family, given), function, True, rtol, atol, confidence, rng, **options)


@isolated
@filled(arguments=_ARGUMENTS)
def expectation(
    family: Family,
    function: Callable[[Array], object],
    given: Given | None = None,
    rtol: float | None = 0.01,
    atol: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    **options: Values,
) -> Estimate:
    """The conditional mean of a function, by simulation from the normalised saddlepoint density.

    Parameters
    ----------
    family : Family
        The joint distribution of T.
    function : callable
        From an array (draws, free coordinates) on the scale of T to a number for each draw.
    {arguments}

    Returns
    -------
    Estimate

    See Also
    --------
    probability

    Notes
    -----
    See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
    >>> print(f"{qfsym.sas.expectation(family, lambda u: u[:, 0], {1: 13}, rng=1).value:.0f}")
    11
    """
    checked = _checked(function, "function", boolean=False)
    return integrate(Conditional(family, given), checked, False, rtol, atol, confidence, rng, **options)


def _checked(function: object, name: str, boolean: bool) -> Function:
    if not callable(function):
        raise TypeError(f"{name} must be a function of an array (draws, free coordinates)")

    def checked(draws: Draws) -> Array:
        values, count = np.asarray(function(draws.u)), len(draws.u)
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(f"{name} must return one value for each of {count} draws, not shape {values.shape}")
        if boolean and values.dtype != bool:
            raise TypeError(f"event must return booleans, not {values.dtype}; for a mean use expectation")
        if not np.isfinite(values).all():
            raise ValueError(f"function is not finite at {draws.u[~np.isfinite(values.ravel())][0].tolist()}")
        return values.ravel()

    return checked


def _points(toward: RealsLike, size: int) -> FloatArray:
    points = Numbers.of(toward, "toward").finite("toward").floats
    if points.size != size and not (points.size and (size == 1 or points.shape[1:] == (size,))):
        raise ValueError(
            f"toward must have one value for each of the {size} free coordinates, or several such rows, "
            f"not shape {points.shape}"
        )
    return points.reshape(-1, size)


def _deviances(conditional: Conditional, states: list[State]) -> FloatArray:
    return np.maximum([2 * (conditional.height - state.exponent()[0]) for state in states], 0)


def integrate(
    conditional: Conditional,
    function: Function,
    is_probability: bool,
    rtol: float | None = 0.01,
    atol: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    deviance: float = 0.0,
    /,
    *,
    toward: RealsLike | None = None,
    proposal: str = "t",
    df: float = 5,
    parameterization: Parameterization = "root",
    method: str = "importance",
    max_draws: int = MAX_DRAWS,
    progress: bool = False,
) -> Estimate:
    """Estimate the mean of a function of the draws. A positive `deviance` aims them at the shell with that deviance."""
    rule, generator = (StoppingRule(rtol, atol, confidence, max_draws, progress), np.random.default_rng(rng))
    tails = float(finite_scalar(df, "df")) if one_of(proposal, "proposal", ("t", "normal")) == "t" else np.inf
    if tails <= 0:
        raise ValueError(f"df must be positive, not {df}")
    by_chains = one_of(method, "method", ("importance", "metropolis")) == "metropolis"
    targets, is_complete = list[State](), True
    if toward is not None:
        if by_chains:
            raise ValueError("toward needs method='importance': chains do not visit a rare event")
        targets = [conditional.at_point(point, "toward") for point in _points(toward, len(conditional.free))]
        found = other_parts(conditional, function, targets, _deviances(conditional, targets).min())
        targets, is_complete = targets + found.points, found.is_complete
        deviance = _deviances(conditional, targets).max()

    with np.errstate(all="ignore"):
        chart = make_chart(conditional, parameterization, deviance)
        mode = Elliptical(*chart.normal_approximation(conditional.mode), tails)
        aimed = [Elliptical(*chart.normal_approximation(target), tails) for target in targets]
    if by_chains:
        return rule.run(MetropolisSampler(chart, function, mode, generator, rule.max_draws), is_probability)
    sampler = ImportanceSampler(chart, function, Mixture([(1.0, mode)]), generator)
    if aimed:
        sampler.aim_at_points(mode, aimed, _deviances(conditional, targets), rule.max_draws)
        sampler.may_miss_parts = not is_complete
    elif deviance:
        sampler.aim_at_shell(mode, deviance, rule.max_draws)
    return rule.run(sampler, is_probability)
