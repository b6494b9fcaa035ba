"""Likelihood ratio tests for samples from normal distributions."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qfsym.foundation.docstrings import filled
from qfsym.foundation.inputs import one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Array, FloatArray, Seed, Values
from qfsym.sas.conditional import Conditional
from qfsym.sas.estimate import Estimate
from qfsym.sas.family import Family
from qfsym.sas.tail import skovgaard
from qfsym.stats.data import sample_list, varying_sample
from qfsym.stats.likelihood import SIMULATED, Homogeneity, checked_statistic, result, simulate
from qfsym.stats.results import LikelihoodRatioResult


def _summaries(samples: Iterable[object]) -> tuple[FloatArray, FloatArray, FloatArray, np.float64]:
    """Each sample's size, mean and sum of squared deviations, and their common unit, which keeps squares in range."""
    checked = [varying_sample(sample, f"samples[{i}]") for i, sample in enumerate(sample_list(samples, 2))]
    unit = np.ldexp(0.5, max(np.frexp(abs(x).max())[1] for x in checked))
    sizes, means, squares = np.array([(len(x), np.mean(x / unit), len(x) * np.var(x / unit)) for x in checked]).T
    if not squares.all():
        raise ValueError(
            f"samples[{squares.argmin()}] varies by under 1e-160 of the largest value, too little for doubles"
        )
    return sizes, means, squares, unit


@isolated
@filled(simulated=SIMULATED)
def equal_means(
    samples: Iterable[object], rtol: float | None = 0.01, rng: Seed = None, **options: Values
) -> LikelihoodRatioResult:
    """Test that normal samples with one variance share one mean.

    This is the F test. The saddlepoint density is exact here, so only the simulation has an error.

    Parameters
    ----------
    {simulated}

    Returns
    -------
    LikelihoodRatioResult
        Its estimates are "means", "variance" and "F".

    See Also
    --------
    equal_variances

    Notes
    -----
    The p-value is simulated from the saddlepoint density. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> samples = [[4.1, 9.0, 2.3, 15.2, 6.6, 1.1], [7.7, 8.9, 12.4, 6.0, 10.3, 9.1]]
    >>> result = qfsym.stats.equal_means(samples, rtol=0.05, rng=1)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    1.534 0.3
    """
    import sympy as sp  # slow to import

    sizes, means, squares, unit = _summaries(samples)
    total, groups = sizes.sum(), len(sizes)
    deviations = means - sizes @ means / total
    between, within = sizes @ deviations**2, squares.sum()

    # The sums of the samples and the sum of all squares, for standard normal observations.
    *tilts, square_tilt = theta = sp.symbols(f"theta:{groups + 1}", real=True)
    precision = 1 - 2 * square_tilt
    cgf = sum(int(n) * (tilt**2 / precision - sp.log(precision)) / 2 for n, tilt in zip(sizes, tilts, strict=True))
    observed = np.append(sizes * deviations / np.sqrt((between + within) / total), total)
    test = Homogeneity(Family(cgf, theta, [precision > 0]), groups, observed)
    estimate = simulate(test.conditional, test.statistic, rtol, rng, options)
    f_ratio = between / (groups - 1) / (within / (total - groups))
    return result(
        test.statistic, groups - 1, estimate, means=means * unit, variance=within / total * unit * unit, F=f_ratio
    )


@isolated
@filled(simulated=SIMULATED)
def equal_variances(
    samples: Iterable[object],
    rtol: float | None = 0.01,
    rng: Seed = None,
    *,
    method: str = "importance",
    **options: Values,
) -> LikelihoodRatioResult:
    """Test that normal samples share one variance, whatever their means.

    Parameters
    ----------
    {simulated}
    method : {"importance", "metropolis", "lugannani-rice"}
        The last needs no simulation.

    Returns
    -------
    LikelihoodRatioResult
        Its estimates are "means", "variances" and "null_variance", all by maximum likelihood.

    See Also
    --------
    equal_means

    Notes
    -----
    The p-value is simulated from the saddlepoint density. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> samples = [[4.1, 9.0, 2.3, 15.2, 6.6, 1.1], [7.7, 8.9, 12.4, 6.0, 10.3, 9.1]]
    >>> result = qfsym.stats.equal_variances(samples, rtol=0.05, rng=1)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    4.003 0.08
    """
    import sympy as sp  # slow to import

    from qfsym.symbolic.families import equal_variances_cgf

    one_of(method, "method", ("importance", "metropolis", "lugannani-rice"))
    sizes, means, squares, unit = _summaries(samples)
    total, shapes = sizes.sum(), (sizes - 1) / 2

    def statistic_of(shares: FloatArray) -> Array:
        ratios = shares * total / sizes  # their weighted mean is 1, so each term can be made positive
        return (ratios - 1 - np.log(ratios)) @ sizes

    # Under the null hypothesis the shares of the sum of squares are Dirichlet with these shapes.
    statistic = checked_statistic(statistic_of(squares / squares.sum()))
    if method == "lugannani-rice":
        if options:
            raise TypeError(f"method='lugannani-rice' does not simulate, so it has no option {next(iter(options))!r}")
        s = sp.Symbol("s", real=True)
        family = Family(equal_variances_cgf(s, sizes.astype(int).tolist()), s, [s < (shapes / sizes).min()])
        tail = float(skovgaard(family, statistic)) if statistic else 1.0
        estimate = Estimate(tail, 0.0, (tail, tail), 0, 0.0, True, 0, np.empty((0, 3)))
    else:
        theta = sp.symbols(f"theta:{len(sizes)}", real=True)
        cgf = -sum(a * sp.log(1 - tilt) for a, tilt in zip(shapes.tolist(), theta, strict=True))
        # The shares are independent of the sum, so there is no need to condition on it.
        estimate = simulate(
            Conditional(Family(cgf, theta), None),
            statistic,
            rtol,
            rng,
            {"method": method} | options,
            lambda draws: statistic_of(draws.u / draws.u.sum(1, keepdims=True)),
        )
    variances, pooled = squares / sizes * unit * unit, squares.sum() / total * unit * unit
    return result(statistic, len(sizes) - 1, estimate, means=means * unit, variances=variances, null_variance=pooled)
