"""The distributions of many quadratic forms at once."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Literal, Self

import numpy as np

from qfsym.distributions.base import METHOD, one_of_two, split_keywords
from qfsym.distributions.quadform import QuadForm
from qfsym.forms.ragged import Ragged
from qfsym.forms.scan import Bounds, reduce_all
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Labels
from qfsym.foundation.docstrings import filled
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import Numbers, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import FloatArray, Kind, Options, RealsLike, Values
from qfsym.laws.batch import Outcome, batch_quantiles, batch_values, each_alone
from qfsym.laws.methods import Method, check_method, describe, make_law

# With `outer`, the most terms that the repeated forms of one step may have, which is 8 MB for each array.
_OUTER_TERMS = 1 << 20
_NAMED_FORMS = 20  # the most forms that the one warning of a call names
_SECTIONS = """
    Parameters
    ----------
    {} : number or array_like
        One for each form, or one for all. Labels that the weights have too are aligned.{}\
    outer : bool
        Evaluate every form at every one of the points.
    executor : concurrent.futures.Executor, optional
        It shares out the forms, and does not change the results.

    Returns
    -------
    ndarray
        A double for each form, in their order. With `outer`, a row for each form and a column for each point.
"""


@isolated
@filled(x=_SECTIONS.format("x", METHOD), p=_SECTIONS.format("p, q", METHOD))
class QuadFormBatch:
    """Many forms of different lengths, each to be evaluated at its own point, with the accuracy of `QuadForm`.

    Parameters
    ----------
    weights : iterable of array_like
        One array for each form.
    df, nc : number or iterable
        One number for all, or for each form a number or an array.
    sigma : number or array_like
        The standard deviation of an added normal term, for all or for each.
    nan_policy : {"raise", "propagate"}
        With "propagate", a form that is not valid gives NaN instead of an error.

    See Also
    --------
    QuadForm, qfsym.stats.skat_scan

    Notes
    -----
    The forms are integrated together, in blocks. See :doc:`/docs/performance` for engines and workers.

    References
    ----------
    S. O. Rice (1980). SIAM Journal on Scientific and Statistical Computing 1, 438-448.

    Examples
    --------
    >>> genes = qfsym.QuadFormBatch([[0.6, 0.3, 0.1], [1, 1], [np.nan]], nan_policy="propagate")
    >>> genes.sf([2, 40, 1])
    array([1.23959074e-01, 2.06115362e-09,            nan])
    """

    _bounds: Bounds | None = None  # None unless the weights are computed eigenvalues

    def __init__(
        self,
        weights: Iterable[object],
        df: RealsLike = 1,
        nc: RealsLike = 0,
        sigma: RealsLike = 0,
        nan_policy: Literal["raise", "propagate"] = "raise",
    ) -> None:
        keep_bad = one_of(nan_policy, "nan_policy", ("raise", "propagate")) == "propagate"
        self._forms = Ragged(weights, df, nc, sigma, keep_bad)
        self._method: Method = "exact"
        self._options: Options = {}

    @classmethod
    def from_matrices(
        cls,
        matrices: Iterable[RealsLike],
        means: Iterable[RealsLike | None] | None = None,
        covs: Iterable[RealsLike | None] | None = None,
        nan_policy: Literal["raise", "propagate"] = "raise",
    ) -> Self:
        """A batch of matrix forms, each as in `QuadForm.from_matrix`.

        To save memory, only each form's weights are kept, with Weyl's bound on their error (Golub and Van Loan 2013,
        section 8.1). So a point cannot be computed again more carefully. Where the bound is too large, a warning names
        the form, and `QuadForm.from_matrix` gives its value.

        Parameters
        ----------
        matrices : iterable of array_like
            A list, a dict, a stacked array, or a generator that reads one matrix at a time. One square matrix serves
            every mean and covariance.
        means, covs : iterable, optional
            With an entry for each matrix. Dicts are matched by their keys.
        nan_policy : {"raise", "propagate"}
            With "propagate", a form that is not valid gives NaN instead of an error.

        Examples
        --------
        >>> qfsym.QuadFormBatch.from_matrices(np.eye(size) for size in (2, 4)).sf([2, 8]).round(6)
        array([0.367879, 0.091578])
        """
        keep_bad = one_of(nan_policy, "nan_policy", ("raise", "propagate")) == "propagate"
        self = object.__new__(cls)
        self._forms, self._bounds = reduce_all(matrices, means, covs, keep_bad)
        self._method, self._options = "exact", {}
        return self

    def __len__(self) -> int:
        return self._forms.count

    def __getitem__(self, position: int) -> QuadForm:
        """The form at this position. One from `from_matrices` keeps the bound on its weights' error."""
        try:
            index = range(len(self))[operator.index(position)]
        except TypeError:
            raise TypeError(
                f"a batch is indexed by one whole number, its form's position, not {position!r:.40}"
            ) from None
        except IndexError:
            raise IndexError(f"there is no form {position} in a batch of {len(self)}") from None
        if self._forms.bad[index]:
            raise ValueError(f"form {index} is not valid, and nan_policy='propagate' has kept only its place")
        form = self._forms.form(index) if self._bounds is None else self._bounds.form(self._forms, index)
        return QuadForm._of(form).using(self._method, **self._options)

    def __repr__(self) -> str:
        return f"QuadFormBatch(<{len(self)} forms>){describe(self._method, self._options)}"

    def using(self, method: Method, **options: object) -> Self:
        """The same forms by another method, as in `QuadForm.using`.

        Examples
        --------
        >>> qfsym.QuadFormBatch([[2, 1], [3, 1, 1]]).using("liu").sf(10).round(4)
        array([0.0412, 0.1228])
        """
        check_method(method, options)
        # This only checks the options' values.
        make_law(WeightedForm([1.0]), method, {k: v for k, v in options.items() if k != "beta"})
        other = object.__new__(type(self))
        other._forms, other._method, other._options = self._forms, method, copy.deepcopy(options)
        other._bounds = self._bounds
        return other

    def sf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The upper tails, :math:`P(Q_i > x_i)`.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).sf([2, 8]).round(6)
        array([0.367879, 0.135335])
        """
        return self._evaluate("sf", False, x, keywords)

    def cdf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The lower tails, :math:`P(Q_i \le x_i)`.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).cdf(4).round(6)
        array([0.864665, 0.632121])
        """
        return self._evaluate("cdf", False, x, keywords)

    def pdf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The densities.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).pdf(4).round(6)
        array([0.067668, 0.09197 ])
        """
        return self._evaluate("pdf", False, x, keywords)

    def logsf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The natural logarithm of `sf`, which does not underflow.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).logsf(4000).round(6)
        array([-2000., -1000.])
        """
        return self._evaluate("sf", True, x, keywords)

    def logcdf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The natural logarithm of `cdf`.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).logcdf(4).round(6)
        array([-0.145413, -0.458675])
        """
        return self._evaluate("cdf", True, x, keywords)

    def logpdf(self, x: RealsLike, **keywords: object) -> FloatArray:
        r"""The natural logarithm of `pdf`.

        {x}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).logpdf(4000).round(6)
        array([-2000.693147, -1001.386294])
        """
        return self._evaluate("pdf", True, x, keywords)

    def isf(self, p: RealsLike | None = None, *, q: RealsLike | None = None, **keywords: object) -> FloatArray:
        r"""The critical values: the :math:`x_i` with :math:`P(Q_i > x_i) = p_i`.

        {p}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).isf(2.5e-6).round(6)
        array([25.79844 , 51.596879])
        """
        return self._evaluate("sf", None, one_of_two("p", p, "q", q), keywords)

    def ppf(self, p: RealsLike | None = None, *, q: RealsLike | None = None, **keywords: object) -> FloatArray:
        r"""The quantiles: the :math:`x_i` with :math:`P(Q_i \le x_i) = p_i`.

        {p}

        Examples
        --------
        >>> qfsym.QuadFormBatch([[1, 1], [2, 2]]).ppf(0.5).round(6)
        array([1.386294, 2.772589])
        """
        return self._evaluate("cdf", None, one_of_two("p", p, "q", q), keywords)

    def _evaluate(self, kind: Kind, log: bool | None, given: object, keywords: dict[str, object]) -> FloatArray:
        """Evaluate a tail or the density, or with a `log` of None the quantiles."""
        is_outer = keywords.pop("outer", False)
        method, executor = split_keywords(keywords)
        batch, name = self if method is None else self.using(method, **keywords), "p" if log is None else "x"
        points = Numbers.vector(given, name, None if is_outer else self._forms.alignment.copy())
        if not is_outer and points.shape not in ((), (len(self),)):
            raise ValueError(
                f"{name} must be one number or one for each of the {len(self)} forms, not of shape {points.shape}; "
                "for every form at every point give outer=True"
            )
        if is_outer:
            found = batch._at_every_point(kind, log, points.reshaped(-1), executor)
            found.values = found.values.reshape(len(self), *points.shape)
        else:
            points = points if points.shape else points.take(np.zeros(len(self), dtype=int))
            found = batch._outcome(self._forms, self._bounds, kind, log, points, executor)
        for index, error in sorted(found.errors.items()):
            if not self._forms.keep_bad:
                raise type(error)(f"form {index}: {error}") from None
        if found.warnings:
            first, *others = sorted(found.warnings)
            named = ", ".join(map(str, others[:_NAMED_FORMS])) + ", ..." * (len(others) > _NAMED_FORMS)
            warn(
                f"form {first}: {found.warnings[first]}"
                + f". Another {len(others):,} forms warn too: {named}" * bool(others)
            )
        return found.values

    def _outcome(
        self,
        forms: Ragged,
        bounds: Bounds | None,
        kind: Kind,
        log: bool | None,
        points: Numbers,
        executor: Executor | None,
    ) -> Outcome:
        if log is None:
            found = batch_quantiles(forms, points, kind, self._method, self._options, executor)
        else:
            found = batch_values(forms, points, kind, log, self._method, self._options, executor)
        if bounds is not None:
            doubtful = bounds.doubtful(forms, found.values if log is None else points.floats, kind)
            each_alone(found, doubtful, points, kind, log, self._method, self._options, executor)
        return found

    def _at_every_point(self, kind: Kind, log: bool | None, points: Numbers, executor: Executor | None) -> Outcome:
        """Evaluate every form at every point, as a batch that repeats each form. A few points at a time save memory."""
        count, step = len(points.floats), max(1, _OUTER_TERMS // (len(self) + self._forms.weights.size + 1))
        total = Outcome(np.empty((len(self), count)))
        for columns in (np.arange(start, min(start + step, count)) for start in range(0, count, step)):
            width = len(columns)
            forms, bounds = self._forms.repeated(width), self._bounds and self._bounds.repeated(width)
            found = self._outcome(forms, bounds, kind, log, points.take(np.tile(columns, len(self))), executor)
            total.values[:, columns] = found.values.reshape(len(self), width)
            total.warnings |= {row // width: message for row, message in found.warnings.items()}
            total.errors |= {row // width: error for row, error in found.errors.items()}
        return total

    def __reduce__(self) -> tuple[Callable[..., QuadFormBatch], tuple[object, ...]]:
        arguments = type(self), self._forms.stored(), self._method, self._options, self._forms.alignment.labels
        return _restore, arguments if self._bounds is None else (*arguments, self._bounds.stored())


def _restore(
    cls: type[QuadFormBatch],
    arguments: dict[str, Values],
    method: Method,
    options: Options,
    labels: Labels | None = None,
    bounds: dict[str, Values] | None = None,
) -> QuadFormBatch:
    batch = cls(**arguments).using(method, **options)
    batch._forms.alignment.order(labels, "weights")
    batch._bounds = None if bounds is None else Bounds.restored(**bounds)
    return batch
