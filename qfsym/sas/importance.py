"""Importance sampling of the saddlepoint density, with running sums in place of stored draws."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from qfsym.foundation.types import Array, BoolArray, FloatArray
from qfsym.sas.charts import Chart, Draws
from qfsym.sas.proposal import Elliptical, Mixture

Function = Callable[[Draws], Array]

_TOP = 100  # how many of the largest terms the tail diagnostic keeps
_PILOT_DRAWS = 1500  # a chosen size, of the order of the first batch. It affects only efficiency


class WeightedMean:
    """The weighted mean sum(w g) / sum(w) of (A3), with its standard error by the delta method.

    The variance needs squares, and that of a probability of 1e-200 would underflow. So the sums of w and of w (g -
    offset) are each kept in units of their largest term so far.
    """

    largest_batch = 1 << 13

    def __init__(self) -> None:
        self.draws = self.failures = self.hits = self.misses = 0
        self._offset: float | None = None
        self._log_units = np.full(2, -np.inf)
        self._sums, self._products = np.zeros(2), np.zeros((2, 2))
        self._largest = [np.empty(0), np.empty(0)]

    def add(self, log_weights: FloatArray, values: Array) -> None:
        if not len(values):
            return
        self.hits += int(np.count_nonzero(values))
        self.misses += int(np.count_nonzero(values == 0))
        if self._offset is None:
            self._offset = float(values[np.argmax(log_weights)]) if values.dtype != bool else 0.0
        deviations = values - self._offset
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.array([log_weights, log_weights + np.log(abs(deviations))])
            units = np.maximum(self._log_units, logs.max(1))
            rescale, terms = (
                np.nan_to_num(np.exp(self._log_units - units)),
                np.nan_to_num(np.exp(logs - units[:, None])),
            )
        self._log_units = units
        self._largest = [
            np.sort(np.append(old * r, new))[-_TOP:] for old, r, new in zip(self._largest, rescale, terms, strict=True)
        ]
        terms[1] *= np.sign(deviations)
        self._sums = self._sums * rescale + terms.sum(1)
        self._products = self._products * np.outer(rescale, rescale) + terms @ terms.T

    def summary(self) -> tuple[float, float, float]:
        if self._offset is None:
            return np.nan, np.inf, 0.0
        total, ratio = self._sums[0], self._sums[1] / self._sums[0]
        direction, unit = np.array([-ratio, 1]), np.exp(self._log_units[1] - self._log_units[0])
        spread = np.sqrt(max(direction @ self._products @ direction, 0))
        return (
            float(self._offset + ratio * unit),
            float(spread / total * unit),
            float(total**2 / self._products[0, 0]),
        )

    def trouble(self) -> str | None:
        heavy = self.summary()[2] < 0.005 * self.draws
        for index, top in enumerate(self._largest):
            if len(top) == _TOP and top[0] > 0 and self.draws >= 20 * _TOP:
                # Hill's estimate of the tail index: above 1/2 the variance is infinite.
                dominant = top[-1] ** 2 / self._products[index, index]
                heavy |= dominant > 0.3 or (dominant > 0.05 and np.log(top[1:] / top[0]).mean() > 0.5)
        if not heavy:
            return None
        return (
            "a few heavy weights dominate, so the standard error is unreliable; try proposal='t' with a "
            "smaller df, parameterization='root', toward= for a rare event, or method='metropolis'"
        )


def batch_size(chart: Chart) -> int:
    return int(np.clip((1 << 20) // chart.conditional.mode.hessian.size, 256, WeightedMean.largest_batch))


def weighted_draws(chart: Chart, eta: FloatArray) -> tuple[Draws, BoolArray, int]:
    """The draws that have weight, which ones they are, and how many others the solver failed on."""
    with np.errstate(all="ignore"):
        draws = chart.draws(eta)
    kept = draws.log_density > -np.inf
    return (
        Draws(draws.u[kept], draws.log_density[kept], draws.deviance[kept]),
        kept,
        int(np.isnan(draws.log_density).sum()),
    )


class ImportanceSampler(WeightedMean):
    def __init__(self, chart: Chart, function: Function, proposal: Mixture, rng: np.random.Generator) -> None:
        super().__init__()
        self.chart, self.function, self.proposal, self.rng = chart, function, proposal, rng
        self.largest_batch = batch_size(chart)
        self.may_miss_parts = False

    def trouble(self) -> str | None:
        if self.may_miss_parts:
            return (
                "the event has so many separate parts that some may have been missed, which makes the value too "
                "small; give toward= a point of each, or estimate the parts one by one"
            )
        return super().trouble()

    def _draw(self, proposal: Mixture, count: int) -> tuple[FloatArray, FloatArray, Array]:
        """Draw `count` points, and return eta, the log weights and the function's values for those that have weight."""
        if not count:
            return np.empty((0, 0)), np.empty(0), np.empty(0)
        eta, log_proposal = proposal.sample(count, self.rng)
        draws, kept, failures = weighted_draws(self.chart, eta)
        self.draws, self.failures = self.draws + count, self.failures + failures
        values = self.function(draws) if kept.any() else np.empty(0)
        return eta[kept], draws.log_density - log_proposal[kept], values

    def extend(self, count: int) -> None:
        self.add(*self._draw(self.proposal, count)[1:])

    def _refit(
        self, proposal: Mixture, count: int, previous: Elliptical, others: Sequence[Elliptical] | None
    ) -> Elliptical:
        """A component of the proposal with the mean and spread of a pilot sample.

        The estimate does not use that sample. If `others` is given, the fit uses only the draws in the event that are
        nearer to `previous` than to any of them.
        """
        eta, log_weights, values = self._draw(proposal, count)
        if others is not None:
            for other in others if len(eta) else ():
                values = np.where(other.log_density(eta) > previous.log_density(eta), 0, values)
            eta, log_weights = (
                eta[values != 0],
                log_weights[values != 0] + np.log(abs(values[values != 0].astype(float))),
            )
        if len(eta) < 2:
            return previous
        weights = special.softmax(log_weights)
        # A fit to few effective draws is noisy, so it is shrunk towards the previous scale.
        trust = 1 / (1 + 2 * (eta.shape[1] + 1) * (weights @ weights))
        centre = weights @ eta
        scatter = (eta - centre).T * weights @ (eta - centre)
        return Elliptical(centre, trust * scatter + (1 - trust) * previous.scale, previous.df)

    def aim_at_points(
        self, mode: Elliptical, targets: Sequence[Elliptical], deviances: FloatArray, budget: int
    ) -> None:
        """Add two components for each target: the target itself, and a fit to the thin layer near it
        that holds the event's mass.
        """
        shares = (special.softmax(-deviances / 2) + 1 / len(targets)) / 2
        components, count = [(0.3, mode)], min(_PILOT_DRAWS, budget // (8 * len(targets)))
        for share, target in zip(shares, targets, strict=True):
            fitted, others = target, [other for other in targets if other is not target]
            for _ in range(2):
                fitted = self._refit(Mixture([(0.2, target), (0.8, fitted)]), count, fitted, others)
            components += [(0.15 * share, target), (0.55 * share, fitted)]
        if len(targets) > 1:  # the parts may be joined, as in a ring, by stretches far from every target
            widening = max(1.0, deviances.min() / len(mode.centre))
            components[:1] = [(0.2, mode), (0.1, Elliptical(mode.centre, mode.scale * widening, mode.df))]
        self.proposal = Mixture(components)

    def aim_at_shell(self, mode: Elliptical, deviance: float, budget: int) -> None:
        """Put about half of the draws beyond the shell on which the deviance has this value."""
        fitted = self._refit(self.proposal, min(_PILOT_DRAWS, budget // 8), mode, None)
        widening = max(1.0, (deviance + 1) / len(mode.centre))
        inner, outer = (Elliptical(fitted.centre, fitted.scale * s, 4 * mode.df) for s in (1, widening))
        guard = Elliptical(fitted.centre, fitted.scale * widening, mode.df)
        self.proposal = Mixture([(0.35, inner), (0.45, outer), (0.2, guard)])
