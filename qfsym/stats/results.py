"""What the tests return. Like SciPy's results, they unpack into (statistic, pvalue)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from qfsym.foundation.types import Array, FloatArray, Values


@dataclass(frozen=True)
class _Result:
    statistic: float
    pvalue: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __getitem__(self, index: int) -> float:
        return (self.statistic, self.pvalue)[index]


@dataclass(frozen=True)
class TestResult(_Result):
    """The result of an exact test. It unpacks into ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float
        As the test defines them.
    logpvalue : float
        The natural logarithm of `pvalue`, which does not underflow.

    Examples
    --------
    >>> statistic, pvalue = qfsym.stats.TestResult(2.0, 1.0, 0.0)
    >>> pvalue
    1.0
    """

    __test__ = False  # not a case for pytest to collect

    logpvalue: float


@dataclass(frozen=True)
class SkatResult(TestResult):
    """The result of `skat`.

    Attributes
    ----------
    statistic : float
        For one rho its :math:`Q_\\rho`, and for several the smallest of their p-values.
    pvalue, logpvalue : float
        The p-value, and its natural logarithm, which does not underflow.
    rho, statistics, pvalues, logpvalues : ndarray
        Each rho, with its :math:`Q_\\rho` and its own p-value.

    Examples
    --------
    >>> qfsym.stats.skat([1, 1], np.eye(2), rho=[0, 1]).pvalues.round(4)
    array([0.3679, 0.1573])
    """

    rho: FloatArray = field(compare=False)
    statistics: FloatArray = field(compare=False)
    pvalues: FloatArray = field(compare=False)
    logpvalues: FloatArray = field(compare=False)


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The result of `skat_scan`. It unpacks into ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue, logpvalue : ndarray
        As in `SkatResult`, with an entry for each gene.

    Examples
    --------
    >>> qfsym.stats.skat_scan([[1, 1], [3, 4]], [np.eye(2), np.eye(2)]).statistic
    array([ 2., 25.])
    """

    statistic: FloatArray
    pvalue: FloatArray
    logpvalue: FloatArray

    def __iter__(self) -> Iterator[FloatArray]:
        return iter((self.statistic, self.pvalue))


@dataclass(frozen=True)
class LikelihoodRatioResult(_Result):
    """The result of a likelihood ratio test. It unpacks into ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float
        -2 log(likelihood ratio), and its small-sample p-value.
    chi2_pvalue, df : number
        Its large-sample p-value, and the degrees of freedom of that.
    estimates : dict
        The fitted parameters, which each test names.
    stderr, interval, draws, converged, trace
        Of the simulation, as in `qfsym.sas.Estimate`. Without one, `stderr` and `draws` are 0.

    Examples
    --------
    >>> result = qfsym.stats.equal_variances([[1, 2, 4], [1, 5, 12]], method="lugannani-rice")
    >>> result.df, result.draws
    (1, 0)
    """

    stderr: float
    interval: tuple[float, float]
    chi2_pvalue: float
    df: int
    estimates: dict[str, Values] = field(compare=False)
    draws: int
    converged: bool
    trace: Array = field(repr=False, compare=False)
