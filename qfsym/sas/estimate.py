"""A Monte Carlo estimate, and the rule that says when it is good enough."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import special

from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import finite_scalar, whole_number
from qfsym.foundation.terminal import new_bar
from qfsym.foundation.types import FloatArray

_FIRST_DRAWS = 2000  # the first batch, which is as many draws as the check for heavy weights needs
_TRACE_POINTS = 1000  # enough for a plot. A longer trace is thinned by half
_GIVE_UP_WITHOUT_HITS = 500_000  # an event that is so rare could not reach 1% within the default cap either
_FEW = 20  # with fewer hits or misses than this, the normal interval is too short by itself
_FEW_DRAWS = 500  # a chosen minimum, so that the standard error itself rests on enough draws


@dataclass(frozen=True)
class Estimate:
    """A simulated value. Its errors cover the simulation, but not the small bias of the saddlepoint density.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error.
    interval : (float, float)
        At the confidence that was asked for.
    draws, failures : int
        All draws, and those whose saddlepoint was not found.
    ess : float
        The number of independent, equally weighted draws that they are worth.
    converged : bool
        Whether the tolerance was met.
    trace : ndarray
        With the rows (draws, value, stderr).

    Examples
    --------
    >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
    >>> qfsym.sas.probability(family, lambda u: u[:, 0] > u[:, 1], rng=1).converged
    True
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    draws: int
    ess: float
    converged: bool
    failures: int
    trace: FloatArray = field(repr=False, compare=False)

    def __float__(self) -> float:
        return self.value


class Sampler(Protocol):
    draws: int
    failures: int
    hits: int  # draws with weight at which the function is not 0
    misses: int
    largest_batch: int

    def extend(self, count: int) -> None: ...

    def summary(self) -> tuple[float, float, float]:
        """The value, its standard error and the effective sample size."""

    def trouble(self) -> str | None:
        """A message that says why the standard error is unreliable, or None if it is reliable."""


class StoppingRule:
    """Draw until the confidence interval's half-width (A4) is within `rtol` or within `atol`."""

    def __init__(
        self, rtol: float | None, atol: float | None, confidence: float, max_draws: int, progress: bool
    ) -> None:
        self.rtol = 0.0 if rtol is None else float(finite_scalar(rtol, "rtol"))
        self.atol = 0.0 if atol is None else float(finite_scalar(atol, "atol"))
        if min(self.rtol, self.atol) < 0 or max(self.rtol, self.atol) == 0:
            raise ValueError(f"rtol and atol must not be negative, and one must be positive, not {rtol} and {atol}")
        self.confidence = float(finite_scalar(confidence, "confidence"))
        if not 0 < self.confidence < 1:
            raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
        self.max_draws, self.progress = whole_number(max_draws, "max_draws", 2, 2**62), progress

    def run(self, sampler: Sampler, is_probability: bool) -> Estimate:
        trace: list[tuple[int, float, float]] = []
        count, every, batches = _FIRST_DRAWS, 1, 0
        with new_bar(bool(self.progress), unit=" draws", unit_scale=True) as bar:
            while True:
                sampler.extend(max(1, min(count, sampler.largest_batch, self.max_draws - sampler.draws)))
                value, stderr, ess = sampler.summary()
                half_width = special.ndtri((1 + self.confidence) / 2) * stderr
                if is_probability and min(sampler.hits, sampler.misses) < _FEW:
                    half_width -= math.log(1 - self.confidence) / max(ess, 1)  # the rule of three
                goal = max(self.atol, self.rtol * abs(value))
                reached = half_width <= goal and sampler.hits + sampler.misses >= _FEW_DRAWS
                hopeless = is_probability and not sampler.hits and sampler.draws >= _GIVE_UP_WITHOUT_HITS
                finished = reached or hopeless or sampler.draws >= self.max_draws
                batches += 1
                if finished or batches % every == 0:
                    trace.append((sampler.draws, value, stderr))
                if finished:
                    break
                if len(trace) >= _TRACE_POINTS:
                    trace, every = trace[1::2], 2 * every
                ratio = half_width / goal if goal and half_width < 1e6 * goal else 1e6
                needed = min(sampler.draws * ratio**2, self.max_draws)
                count = int(min(max(needed - sampler.draws, 500), sampler.draws))
                bar.total = int(max(needed, sampler.draws))
                bar.update(sampler.draws - bar.n)

        complaints = self._complaints(sampler, is_probability, reached, half_width)
        for complaint in complaints:
            warn(complaint)
        # A handful of failures in a million draws cannot move the value by its own error.
        converged = (
            reached
            and len(complaints) == bool(sampler.failures)
            and sampler.failures * max(abs(value), goal) <= 0.1 * goal * ess
        )
        low, high = float(value - half_width), float(value + half_width)
        interval = (max(low, 0.0), min(high, 1.0)) if is_probability else (low, high)
        return Estimate(value, stderr, interval, sampler.draws, ess, bool(converged), sampler.failures, np.array(trace))

    def _complaints(self, sampler: Sampler, is_probability: bool, reached: bool, half_width: float) -> list[str]:
        complaints = []
        if sampler.failures:
            complaints.append(
                f"the saddlepoint solver failed on {sampler.failures} of {sampler.draws} draws, which are "
                "left out and may bias the result; check the family's domain, or try another parameterization"
            )
        if is_probability and not sampler.hits:
            return [
                *complaints,
                f"none of {sampler.draws} draws fell in the event; if it is rare, name a point of it with toward=",
            ]
        if not reached:
            complaints.append(
                f"the cap of {self.max_draws} draws was reached with a half-width of {half_width:.2g}; raise "
                "max_draws or rtol, give atol for a value near 0, or for a rare event use toward="
            )
        return [*complaints, *filter(None, [sampler.trouble()])]
