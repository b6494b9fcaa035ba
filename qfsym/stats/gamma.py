"""Likelihood ratio tests for samples from gamma distributions, with density ~ x^(shape-1) exp(-rate x)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qfsym.foundation.containers import Alignment, labels_of
from qfsym.foundation.docstrings import filled
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import Numbers, finite_scalar, one_of, whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Array, FloatArray, RealsLike, Seed, Values
from qfsym.generated import numpy_kernels as kernels
from qfsym.sas.conditional import Conditional
from qfsym.sas.estimate import StoppingRule
from qfsym.sas.family import Family
from qfsym.sas.importance import WeightedMean
from qfsym.sas.integrate import MAX_DRAWS
from qfsym.stats.data import sample_list, varying_sample
from qfsym.stats.likelihood import SIMULATED, Homogeneity, checked_statistic, result, simulate
from qfsym.stats.results import LikelihoodRatioResult

_SHAPE_FUNCTIONS = {
    "conditional": (kernels.conditional_shape_function, kernels.conditional_shape_function_large),
    "full": (kernels.profile_shape_function, kernels.profile_shape_function_large),
}
_LARGE_SHAPE = 30  # from here the kernels' Stirling series is accurate to 1e-16


@dataclass(frozen=True)
class GammaSummary:
    """A sample for the gamma tests that is known only by its sufficient statistics.

    Parameters
    ----------
    size : int
        The number of observations.
    total, log_total : float
        Their sum, and the sum of their logarithms.

    Examples
    --------
    >>> sample = qfsym.stats.GammaSummary(6, 2265, 34.5)
    >>> print(f"{qfsym.stats.gamma_exponentiality([sample], rtol=0.2, rng=1).statistic:.3f}")
    1.837
    """

    size: int
    total: float
    log_total: float


def _summaries(samples: Iterable[object], fewest: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each sample its size, its mean and z = size log(geometric mean / mean)."""
    rows = []
    for index, sample in enumerate(sample_list(samples, fewest)):
        name = f"samples[{index}]"
        if isinstance(sample, GammaSummary):
            size = whole_number(sample.size, f"{name}.size", 2, 2**53)
            mean = float(Numbers.of(sample.total, f"{name}.total").positive(f"{name}.total").floats) / size
            z = float(finite_scalar(sample.log_total, f"{name}.log_total")) - size * math.log(mean)
        else:
            values = Numbers(varying_sample(sample, name)).positive(name).floats
            size, mean = len(values), np.mean(values / values.max()) * values.max()  # their sum may overflow
            z = np.log(values / mean).sum()
        if not z < -1e-9 * size:
            raise ValueError(f"{name} is constant or nearly so: its geometric mean must be below its mean")
        rows.append((size, mean, z))
    sizes, means, zs = np.array(rows).T
    return sizes, means, zs


def _shape_function(
    shapes: FloatArray, sizes: FloatArray, likelihood: str
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The cumulant function b of z, and two derivatives."""
    direct, asymptotic = _SHAPE_FUNCTIONS[likelihood]
    results, large = direct(shapes, sizes), shapes > _LARGE_SHAPE
    if large.any():
        for values, better in zip(
            results, asymptotic(shapes[large], np.broadcast_to(sizes, shapes.shape)[large]), strict=True
        ):
            values[large] = better
    return results


def _fit_shapes(z: FloatArray, sizes: FloatArray, likelihood: str) -> tuple[FloatArray, Array]:
    """The estimated shapes, which solve b'(shape) = z, and the likelihood ratio statistic for all shapes being 1."""
    at_one = _shape_function(np.ones(len(sizes)), sizes, likelihood)[0]
    deficit = -z / (sizes - (likelihood == "conditional"))
    shapes = (3 - deficit + np.sqrt((deficit - 3) ** 2 + 24 * deficit)) / (12 * deficit)  # within 2%
    for _ in range(50):
        value, slope, curvature = _shape_function(shapes, sizes, likelihood)
        step = (z - slope) / (curvature * shapes)
        if not (abs(step) > 1e-5).any():  # the likelihood is flat at its top, so this gives it to 1e-10
            statistic = 2 * np.sum(z * (shapes - 1) - value + at_one, axis=-1)
            return shapes / (1 - step), statistic
        shapes = shapes / (1 - np.clip(step, -1, 0.5))  # Newton's step in 1 / shape
    raise ConvergenceError("the gamma shapes' estimates did not settle")


class _ShapeFamily(Family):
    """The joint family of the statistics z of independent samples. Their law does not depend on the rates."""

    def __init__(self, sizes: FloatArray, shape: float) -> None:
        self._sizes, self._shape, self._dimension = sizes, shape, len(sizes)

    def _derivatives(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        shapes = self._shape + theta
        value, slope, curvature = _shape_function(np.where(shapes > 0, shapes, np.nan), self._sizes, "conditional")
        return value.sum(1), slope, curvature[:, None] * np.eye(self._dimension)


def _cube_root_chart(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """theta = shape - 1, and its Jacobian, for shape = (1 - eta)^-3.

    One over an estimated shape is nearly a chi-square, whose cube root is nearly normal.
    """
    inverse = 1 / (1 - eta)
    return inverse**3 - 1, (3 * inverse**4)[:, None] * np.eye(eta.shape[1])


class _BruteForce(WeightedMean):
    def __init__(self, sizes: FloatArray, likelihood: str, statistic: float, rng: Seed) -> None:
        super().__init__()
        self.sizes, self.likelihood, self.statistic, self.rng = (
            sizes,
            likelihood,
            statistic,
            np.random.default_rng(rng),
        )
        self.largest_batch = max(1, min(self.largest_batch, int(2e6 // sizes.sum())))

    def extend(self, count: int) -> None:
        data = self.rng.standard_exponential((count, int(self.sizes.sum())))
        starts = (np.cumsum(self.sizes) - self.sizes).astype(int)
        means = np.add.reduceat(data, starts, axis=1) / self.sizes
        z = np.add.reduceat(np.log(data), starts, axis=1) - self.sizes * np.log(means)
        self.draws += count
        self.add(np.zeros(count), _statistic_of(z, self.sizes, self.likelihood) >= self.statistic)


def _statistic_of(z: Array, sizes: Array, likelihood: str) -> Array:
    # A simulated sample that is all but constant can round to z >= 0.
    return _fit_shapes(np.minimum(z, -1e-30), sizes, likelihood)[1]


@isolated
@filled(simulated=SIMULATED)
def gamma_exponentiality(
    samples: Iterable[object],
    rtol: float | None = 0.01,
    rng: Seed = None,
    *,
    likelihood: str = "conditional",
    method: str = "importance",
    **options: Values,
) -> LikelihoodRatioResult:
    """Test that every sample is exponential, each with its own rate, against gamma alternatives.

    Parameters
    ----------
    {simulated}
    likelihood : {"conditional", "full"}
        The first is free of the rates.
    method : {"importance", "metropolis", "brute-force"}
        The last simulates whole data sets.

    Returns
    -------
    LikelihoodRatioResult
        Its estimates are "shapes" and "rates".

    See Also
    --------
    gamma_equal_shapes, GammaSummary

    Notes
    -----
    The p-value is simulated from the saddlepoint density. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> samples = [[4.1, 9.0, 2.3, 15.2, 6.6, 1.1], [7.7, 8.9, 12.4, 6.0, 10.3, 9.1]]
    >>> result = qfsym.stats.gamma_exponentiality(samples, rtol=0.05, rng=1)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    10.602 0.007
    """
    one_of(likelihood, "likelihood", _SHAPE_FUNCTIONS)
    sizes, means, z = _summaries(samples, 1)
    shapes, statistics = _fit_shapes(z, sizes, likelihood)
    statistic = checked_statistic(statistics)
    if one_of(method, "method", ("importance", "metropolis", "brute-force")) == "brute-force":
        settings: dict[str, Values] = {
            "atol": None,
            "confidence": 0.95,
            "max_draws": MAX_DRAWS,
            "progress": False,
        } | options
        estimate = StoppingRule(rtol, **settings).run(_BruteForce(sizes, likelihood, statistic, rng), True)
    else:
        estimate = simulate(
            Conditional(_ShapeFamily(sizes, 1.0), None),
            statistic,
            rtol,
            rng,
            {"parameterization": _cube_root_chart, "method": method} | options,
            None if likelihood == "conditional" else lambda draws: _statistic_of(draws.u, sizes, "full"),
        )
    return result(statistic, len(sizes), estimate, shapes=shapes, rates=shapes / means)


@isolated
@filled(simulated=SIMULATED)
def gamma_equal_shapes(
    samples: Iterable[object], rtol: float | None = 0.01, rng: Seed = None, **options: Values
) -> LikelihoodRatioResult:
    """Test that gamma samples share one shape, whatever their rates, by the conditional likelihood.

    Parameters
    ----------
    {simulated}

    Returns
    -------
    LikelihoodRatioResult
        Its estimates are "shapes", "rates" and, under the null hypothesis, "null_shape".

    See Also
    --------
    gamma_equal_scales, gamma_exponentiality

    Notes
    -----
    The p-value is simulated from the saddlepoint density. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> samples = [[4.1, 9.0, 2.3, 15.2, 6.6, 1.1], [3.7, 8.9, 16.4, 6.0, 10.3, 9.1]]
    >>> result = qfsym.stats.gamma_equal_shapes(samples, rtol=0.05, rng=1)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    1.679 0.2
    """
    sizes, means, z = _summaries(samples, 2)
    start = float(np.median(_fit_shapes(z, sizes, "conditional")[0]))
    test = Homogeneity(_ShapeFamily(sizes, start), len(sizes), z)
    estimate = simulate(test.conditional, test.statistic, rtol, rng, options)
    shapes = start + test.theta
    return result(
        test.statistic,
        len(sizes) - 1,
        estimate,
        shapes=shapes,
        rates=shapes / means,
        null_shape=start + test.null_theta[0],
    )


@isolated
@filled(simulated=SIMULATED)
def gamma_equal_scales(
    samples: Iterable[object],
    rtol: float | None = 0.01,
    rng: Seed = None,
    *,
    averages_of: RealsLike = 1,
    **options: Values,
) -> LikelihoodRatioResult:
    """Test that gamma samples which share one shape also share one scale.

    Parameters
    ----------
    {simulated}
    averages_of : number or array_like
        For all samples or for each: how many gamma variables an observation is the mean of.

    Returns
    -------
    LikelihoodRatioResult
        Its estimates are "shape", "rates", "scales" and "means", and under the null hypothesis "null_shape" and
        "null_rate".

    See Also
    --------
    gamma_equal_shapes, GammaSummary

    Notes
    -----
    The p-value is simulated from the saddlepoint density. See :doc:`/docs/theory/simulation`.

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> samples = [[4.1, 9.0, 2.3, 15.2, 6.6, 1.1], [7.7, 8.9, 12.4, 6.0, 10.3, 9.1]]
    >>> result = qfsym.stats.gamma_equal_scales(samples, rtol=0.05, rng=1)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    1.051 0.4
    """
    import sympy as sp  # slow to import

    sizes, means, z = _summaries(samples, 2)
    alignment = Alignment()
    alignment.order(labels_of(samples, int(hasattr(samples, "columns"))), "samples")
    averaged = Numbers.vector(averages_of, "averages_of", alignment).positive("averages_of").floats
    if averaged.shape not in ((), sizes.shape):
        raise ValueError(f"averages_of must be one number or one for each of the {len(sizes)} samples")
    averaged = np.broadcast_to(averaged, sizes.shape)
    counts = sizes * averaged
    unit = counts / counts.sum() @ means
    start = float(sizes.sum() / (-2 * averaged @ z))  # roughly the shape, and in this unit the rate

    *tilts, shape_tilt = theta = sp.symbols(f"theta:{len(sizes) + 1}", real=True)
    shape = start + shape_tilt
    cgf = sum(
        n * (sp.loggamma(k * shape) - k * shape * sp.log(k * (start - tilt)))
        for n, k, tilt in zip(sizes.tolist(), averaged.tolist(), tilts, strict=True)
    )
    family = Family(cgf, theta, [shape > 0, *(tilt < start for tilt in tilts)])
    observed = np.append(counts * (means / unit), averaged @ z + counts @ np.log(means / unit))
    test = Homogeneity(family, len(sizes), observed)
    rates = (start - test.theta[:-1]) / unit
    return result(
        test.statistic,
        len(sizes) - 1,
        simulate(test.conditional, test.statistic, rtol, rng, options),
        shape=start + test.theta[-1],
        rates=rates,
        scales=1 / rates,
        means=means,
        null_shape=start + test.null_theta[-1],
        null_rate=(start - test.null_theta[0]) / unit,
    )
