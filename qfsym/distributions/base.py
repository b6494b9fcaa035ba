"""The interface that every distribution shares, whatever the form and the method."""

from __future__ import annotations

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from fractions import Fraction
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, Self, cast

import numpy as np

from qfsym.cgf.parameters import MAX_ORDER
from qfsym.distributions.signatures import (
    AtLevels,
    AtLogLevels,
    AtPoints,
    Draws,
    Ends,
    Interval,
    Moment,
    Number,
    OfOrder,
    Result,
    Summary,
    TailMean,
    typed,
)
from qfsym.foundation.docstrings import filled
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import Numbers, as_one_double, exact_number, generator_from, one_of, whole_number
from qfsym.foundation.isolation import isolated_but, own_error_state
from qfsym.foundation.precision import DOUBLE_DPS, outward, rational_sqrt, to_float
from qfsym.foundation.types import Doubles, Exact, FloatArray, Kind, Options, Params, RealLike, RealsLike, Seed, Values
from qfsym.laws import expectation
from qfsym.laws.base import Law
from qfsym.laws.evaluation import optional_dps, quantiles_at, summary_of, values_at
from qfsym.laws.methods import Method, name_of

if TYPE_CHECKING:
    from scipy.stats._distribution_infrastructure import ContinuousDistribution

_IN_RANGE = 700  # the exponential of a logarithm within this size is an ordinary double
_DPS = """
    dps : int, optional
        Return mpmath numbers with this many correct digits, up to 1000, instead of doubles.
"""
METHOD = """
    method : str, Approximation or callable, optional
        Another method for this call, as in `using`. Its options follow as keywords.
"""
SHARED = {
    "x": """
    x : number or array_like
        The points. A float means its binary value; a string such as "0.1" or "1/3" means what it says.
    """,
    "p": """
    p : number or array_like
        The probabilities. One outside [0, 1] gives NaN.
    q : number or array_like
        SciPy's name for `p`.
    """,
    "logp": """
    logp : number or array_like
        Natural logarithms of probabilities, however small those are. One above 0 gives NaN.
    """,
    "dps": _DPS,
    "keywords": _DPS.rstrip()
    + METHOD
    + """\
    executor : concurrent.futures.Executor, optional
        With `dps`, it shares out the points.
    """,
    "values": """
    Returns
    -------
    float, PreciseNumber or ndarray
        With the shape of the first argument.

    Warns
    -----
    AccuracyWarning
        If a double may miss its tolerance. With `dps`, `ConvergenceError` is raised instead.
    """,
    "summary": """
    Returns
    -------
    float or PreciseNumber
    """,
}


# These isolate themselves, once their quick attempt has failed.
@isolated_but("sf", "cdf", "pdf", "logsf", "logcdf", "logpdf", "isf", "ppf")
@filled(**SHARED)
class Distribution(ABC):
    """Methods shaped like those of a frozen SciPy distribution."""

    _law: Law
    _method: Method = "exact"
    _options: Options = MappingProxyType({})

    @abstractmethod
    def using(self, method: Method, **options: object) -> Self:
        """The same variable by another method, with the same interface."""

    @property
    def method(self) -> str:
        """The name of the method that answers.

        Examples
        --------
        >>> qfsym.QuadForm([2, 1]).using("liu").method
        'liu'
        """
        return name_of(self._method)

    @property
    def params(self) -> Params:
        """What the method fitted, or else its options.

        Examples
        --------
        >>> qfsym.QuadForm([2, 2]).using("satterthwaite").params
        {'scale': 2.0, 'df': 2.0, 'nc': 0.0, 'shift': 0.0}
        """
        return self._law.params()

    @typed[AtPoints].method
    def sf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The upper tail, :math:`P(Q > x)`.

        Its relative error stays small however small it is. Below 1e-308 a double is 0, so use `logsf` or `dps`.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> print(qfsym.QuadForm([1], df=2).sf(2000, dps=20))
        5.0759588975494567653e-435
        """
        return self._evaluate("sf", False, x, dps, keywords)

    @typed[AtPoints].method
    def cdf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The lower tail, :math:`P(Q \le x)`, as accurate as the upper one.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> qfsym.QuadForm([1], df=2).cdf([2e-100, 2])
        array([1.00000000e-100, 6.32120559e-001])
        """
        return self._evaluate("cdf", False, x, dps, keywords)

    @typed[AtPoints].method
    def pdf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The density, the derivative of `cdf`.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).pdf(2):.10f}")
        0.1839397206
        """
        return self._evaluate("pdf", False, x, dps, keywords)

    @typed[AtPoints].method
    def logsf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The logarithm of the upper tail, :math:`\log P(Q > x)`, which does not underflow.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).logsf(1e6):.4f}")
        -500000.0000
        """
        return self._evaluate("sf", True, x, dps, keywords)

    @typed[AtPoints].method
    def logcdf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The logarithm of the lower tail, :math:`\log P(Q \le x)`. It keeps its digits even where it is next to 0.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).logcdf(1000):.6e}")
        -7.124576e-218
        """
        return self._evaluate("cdf", True, x, dps, keywords)

    @typed[AtPoints].method
    def logpdf(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The natural logarithm of the density.

        Parameters
        ----------
        {x}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).logpdf(2000):.6f}")
        -1000.693147
        """
        return self._evaluate("pdf", True, x, dps, keywords)

    @typed[AtLevels].method
    def isf(
        self, p: RealsLike | None = None, *, q: RealsLike | None = None, dps: int | None = None, **keywords: object
    ) -> Result:
        r"""The critical value: the :math:`x` with :math:`P(Q > x) = p`.

        Parameters
        ----------
        {p}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).isf(5e-8):.8f}")
        33.62248566
        """
        return self._invert("sf", False, one_of_two("p", p, "q", q), dps, keywords)

    @typed[AtLevels].method
    def ppf(
        self, p: RealsLike | None = None, *, q: RealsLike | None = None, dps: int | None = None, **keywords: object
    ) -> Result:
        r"""The quantile: the :math:`x` with :math:`P(Q \le x) = p`.

        Parameters
        ----------
        {p}
        {keywords}

        {values}

        Examples
        --------
        >>> print(qfsym.QuadForm([1], df=2).ppf("1/2", dps=20))
        1.3862943611198906188
        """
        return self._invert("cdf", False, one_of_two("p", p, "q", q), dps, keywords)

    @typed[AtLogLevels].method
    def ilogsf(self, logp: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The inverse of `logsf`.

        Parameters
        ----------
        {logp}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).ilogsf(-1e5):.4f}")
        200000.0000
        """
        return self._invert("sf", True, logp, dps, keywords)

    @typed[AtLogLevels].method
    def ilogcdf(self, logp: RealsLike, *, dps: int | None = None, **keywords: object) -> Result:
        r"""The inverse of `logcdf`. A quantile closer to the end of the support than any double is that end.

        Parameters
        ----------
        {logp}
        {keywords}

        {values}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).ilogcdf(-100):.6e}")
        7.440152e-44
        """
        return self._invert("cdf", True, logp, dps, keywords)

    @typed[Summary].method
    def median(self, *, dps: int | None = None) -> Number:
        r"""The point with probability 1/2 on each side.

        Parameters
        ----------
        {dps}

        {summary}

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).median():.8f}")
        1.38629436
        """
        return self._invert("cdf", False, 0.5, dps, {})

    @typed[Interval].method
    def interval(self, confidence: RealsLike, *, dps: int | None = None) -> tuple[Result, Result]:
        r"""The range that has this probability, and equal tails outside it.

        Parameters
        ----------
        confidence : number or array_like
            Between 0 and 1.
        {dps}

        Returns
        -------
        low, high : float, PreciseNumber or ndarray

        Examples
        --------
        >>> np.round(qfsym.QuadForm([1], df=2).interval(0.95), 6)
        array([0.050636, 7.377759])
        """
        levels = Numbers.of(confidence, "confidence")
        exact = levels.exact()
        levels.require(np.isnan(levels.floats) | ((exact >= 0) & (exact <= 1)), "confidence", "between 0 and 1")
        tail = (1 - exact) / 2
        return self._invert("cdf", False, tail, dps, {}), self._invert("sf", False, tail, dps, {})

    @typed[Summary].method
    def mean(self, *, dps: int | None = None) -> Number:
        r"""The mean, :math:`E Q`.

        Parameters
        ----------
        {dps}

        {summary}

        Examples
        --------
        >>> print(qfsym.QuadForm([2, -1], nc=[3, 0]).mean())
        7.0
        """
        return self._cumulant(1, dps)

    @typed[Summary].method
    def var(self, *, dps: int | None = None) -> Number:
        r"""The variance.

        Parameters
        ----------
        {dps}

        {summary}

        Examples
        --------
        >>> print(qfsym.QuadForm([2, -1]).var())
        10.0
        """
        return self._cumulant(2, dps)

    @typed[Summary].method
    def std(self, *, dps: int | None = None) -> Number:
        r"""The standard deviation.

        Parameters
        ----------
        {dps}

        {summary}

        Examples
        --------
        >>> print(qfsym.QuadForm([1]).std(dps=20))
        1.4142135623730950488
        """
        variance = self._law.cumulants(2, optional_dps(dps))[1]
        return summary_of(rational_sqrt(variance, dps or DOUBLE_DPS), dps)

    @typed[OfOrder].method
    def cumulant(self, k: int, *, dps: int | None = None) -> Number:
        r"""The cumulant :math:`\kappa_k`, the derivative of order :math:`k` of :math:`\log E e^{tQ}` at 0.

        Parameters
        ----------
        k : int
            The order, up to 200.
        {dps}

        {summary}

        Examples
        --------
        >>> print(qfsym.QuadForm([1]).cumulant(4))
        48.0
        """
        return self._cumulant(whole_number(k, "k", 0, MAX_ORDER), dps)

    def _cumulant(self, order: int, dps: int | None) -> Number:
        return summary_of(self._law.cumulants(order, optional_dps(dps))[-1] if order else Fraction(0), dps)

    @typed[Moment].method
    def moment(self, k: int | None = None, *, order: int | None = None, dps: int | None = None) -> Number:
        r"""The moment about 0, :math:`E Q^k`. One that does not exist raises ValueError.

        Parameters
        ----------
        k, order : int
            The order, up to 200. The second name is SciPy's.
        {dps}

        {summary}

        Examples
        --------
        >>> print(qfsym.QuadForm([1]).moment(3))
        15.0
        """
        order = whole_number(one_of_two("k", k, "order", order), "k", 0, MAX_ORDER)
        return summary_of(self._law.moment(order, optional_dps(dps)) if order else Fraction(1), dps)

    def stats(self, moments: str = "mv", *, dps: int | None = None) -> Number | tuple[Number, ...]:
        r"""The mean, variance, skewness and excess kurtosis, or some of them.

        Parameters
        ----------
        moments : str
            Letters from "mvsk". The results come in that order, whatever the order of the letters.
        {dps}

        Returns
        -------
        tuple
            Or the number itself, for one letter.

        Examples
        --------
        >>> print(*qfsym.QuadForm([1], df=2).stats("mvsk"))
        2.0 4.0 2.0 6.0
        """
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be letters from 'mvsk', not {moments!r}")
        orders = [order for order, letter in enumerate("mvsk", start=1) if letter in moments]
        cumulants = self._law.cumulants(orders[-1], optional_dps(dps))

        def standardised(order: int) -> Exact:
            if order <= 2:
                return cumulants[order - 1]
            return (
                cumulants[order - 1] / rational_sqrt(cumulants[1] ** order, dps or DOUBLE_DPS)
                if cumulants[1]
                else math.nan
            )

        results = tuple(summary_of(standardised(order), dps) for order in orders)
        return results if len(results) > 1 else results[0]

    @typed[Ends].method
    def support(self, *, dps: int | None = None) -> tuple[Number, Number]:
        r"""The lowest and the highest possible value.

        An end that is not a double is rounded outward, so that the tail beyond it is 0.

        Parameters
        ----------
        {dps}

        Returns
        -------
        low, high : float or PreciseNumber

        Examples
        --------
        >>> print(*qfsym.QuadForm([2, 1], shift=3).support())
        3.0 inf
        """
        low, high = self._law.support(optional_dps(dps))
        low, high = outward(low, high) if dps is None else (low, high)
        return summary_of(low, dps), summary_of(high, dps)

    def entropy(self) -> np.float64:
        r"""The differential entropy :math:`-E \log f(Q)`, in nats, by quadrature to about 1e-9.

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).entropy():.8f}")    # 1 + log 2
        1.69314718
        """
        return np.float64(expectation.entropy(self._law_from_its_end()))

    def _law_from_its_end(self) -> Law:
        """The law of the variable minus its shift.

        The density may be infinite at the shift, and doubles resolve 0 best.
        """
        return self._law

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: RealLike | None = None,
        ub: RealLike | None = None,
        conditional: bool = False,
    ) -> np.float64:
        r"""The expectation :math:`E f(Q)`, by quadrature, with an error of about 1e-9 times :math:`E|f(Q)|`.

        The function may have steps and kinks, and may live in a tail as far out as 1e-300. A feature is found if it
        holds at least 2% of the smaller tail at its place. Mark a narrower one with `lb` and `ub`.

        Parameters
        ----------
        func : callable, optional
            A function of one float. The default is the identity.
        lb, ub : number, optional
            Count only the values between these.
        conditional : bool
            Divide by the probability of that range, however small it is.

        Returns
        -------
        float

        Examples
        --------
        >>> print(f"{qfsym.QuadForm([1], df=2).expect(lambda x: x**2, lb=10, conditional=True):.6f}")
        148.000000
        """
        low = -math.inf if lb is None else to_float(exact_number(lb, "lb"))
        high = math.inf if ub is None else to_float(exact_number(ub, "ub"))
        if not low <= high:
            raise ValueError(f"lb must be at most ub, but they are {low} and {high}")

        def function(x: FloatArray) -> FloatArray:
            return x if func is None else np.array([func(point) for point in x], dtype=float)

        return np.float64(expectation.expectation(self._law, function, low, high, conditional, search=func is not None))

    @typed[TailMean].method
    def tail_mean(self, x: RealsLike, side: Literal["upper", "lower"] = "upper", *, dps: int | None = None) -> Result:
        r"""The mean given a tail: :math:`E[Q \mid Q > x]`, or :math:`E[Q \mid Q \le x]`.

        At ``x = isf(p)`` it is the expected shortfall. For a `QuadForm` by the exact method it is as accurate as the
        tail itself, however far out. For any other variable it is found as `expect` finds it, and has no `dps`.

        Parameters
        ----------
        {x}
        side : {"upper", "lower"}
            The tail. One that cannot happen gives NaN.
        {dps}

        {values}

        Examples
        --------
        >>> print(qfsym.QuadForm([1], df=2).tail_mean(5000, dps=10))    # an exponential variable has no memory
        5002.000000
        """
        kind: Kind = "sf" if one_of(side, "side", ("upper", "lower")) == "upper" else "cdf"
        points, digits = Numbers.of(x, "x"), optional_dps(dps)
        if (found := self._law.tail_means(kind, points, digits)) is not None:
            return found
        if dps is not None:
            raise NotApplicableError("tail_mean has dps only for a QuadForm by the exact method")
        results, is_possible = np.full(points.shape, np.nan), self._law.log_values(kind, points).real > -math.inf
        for index, point in np.ndenumerate(points.floats):
            if np.asarray(is_possible)[index]:
                low, high = (point, math.inf) if kind == "sf" else (-math.inf, point)
                results[index] = self.expect(None, low, high, conditional=True)
        return results[()]

    def to_scipy(self) -> ContinuousDistribution:
        """The same variable for SciPy's `truncate`, `order_statistic`, `Mixture` and transformations.

        It is made by `scipy.stats.make_distribution`, and takes its tails, densities, quantiles, moments and draws
        from this object.

        Examples
        --------
        >>> from scipy import stats
        >>> smallest = stats.order_statistic(qfsym.QuadForm([1], df=2).to_scipy(), r=1, n=4)
        >>> print(f"{smallest.ccdf(3):.6f}")
        0.002479
        """
        from qfsym.distributions.for_scipy import continuous_distribution  # scipy.stats is slow to import

        return continuous_distribution(self._law, partial(getattr, self))

    @typed[Draws].method
    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Seed = None, *, random_state: Seed = None) -> Doubles:
        r"""Random draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            Their shape. Without it, one number.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.
        random_state : int, Generator or RandomState, optional
            SciPy's name for `rng`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> qfsym.QuadForm([2, -1]).rvs((2, 3), rng=1).shape
        (2, 3)
        """
        if rng is not None and random_state is not None:
            raise TypeError("rng and random_state are two names for one argument; give only one")
        shape = () if size is None else tuple(np.atleast_1d(size).tolist())
        count = math.prod(whole_number(length, "size", 0, 2**62) for length in shape)
        generator = generator_from(random_state if rng is None else rng)
        draws = self._law.sample(count, generator)
        if draws is None:
            draws = self.ppf(generator.random(count))
        return draws.reshape(tuple(map(int, shape)))[()]

    @abstractmethod
    def _oracle_is_quick(self) -> bool:
        """Whether a few dozen oracle values take seconds rather than minutes."""

    def _is_the_variable_of(self, other: Distribution) -> bool:
        """Whether both were made from the same arguments, whatever their methods."""
        return pickle.dumps(self.using("exact")) == pickle.dumps(other.using("exact"))

    def _chosen(self, keywords: dict[str, object]) -> tuple[Law, Executor | None]:
        if not keywords:
            return self._law, None
        method, executor = split_keywords(keywords)
        return (self if method is None else self.using(method, **keywords))._law, executor

    def _evaluate(self, kind: Kind, log: bool, x: object, dps: int | None, keywords: dict[str, object]) -> Values:
        if dps is None and not keywords and (point := as_one_double(x)) is not None:
            value = self._law.quick_log_value(kind, point)
            if value is not None and (log or abs(value) < _IN_RANGE):
                return np.float64(value if log else math.exp(value))
        with own_error_state():
            law, executor = self._chosen(keywords)
            return values_at(law, kind, log, Numbers.of(x, "x"), dps, executor)

    def _invert(self, side: Kind, log: bool, p: object, dps: int | None, keywords: dict[str, object]) -> Values:
        if dps is None and not keywords and not log and (level := as_one_double(p)) is not None and 0 < level <= 0.5:
            quantile = self._law.quick_quantiles(side, math.log(level))
            if quantile == quantile:
                return np.float64(quantile)
        with own_error_state():
            law, executor = self._chosen(keywords)
            return quantiles_at(law, side, log, Numbers.of(p, "logp" if log else "p"), dps, executor)


def one_of_two(name: str, value: object, other_name: str, other: object) -> object:
    """The value of an argument that has two names, of which exactly one must be given."""
    if (value is None) == (other is None):
        raise TypeError(f"give exactly one of {name} and {other_name}, which are two names for one argument")
    return other if value is None else value


def split_keywords(keywords: dict[str, object]) -> tuple[Method | None, Executor | None]:
    """Take `method` and `executor` out of the keywords, which leaves the method's options."""
    method, executor = keywords.pop("method", None), keywords.pop("executor", None)
    if method is None and keywords:
        raise TypeError(f"unexpected keyword {next(iter(keywords))!r}; options go with method=")
    return cast("Method | None", method), cast("Executor | None", executor)
