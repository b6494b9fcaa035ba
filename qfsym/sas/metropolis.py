"""Metropolis-Hastings on the saddlepoint density, a block of coordinates at a time.

The candidate for a block is its normal approximation given the other coordinates, with t tails.
Many independent chains run side by side, so the spread of their means is an error estimate that
holds whatever the dependence within a chain.
"""

import numpy as np

from qfsym.sas.charts import Chart
from qfsym.sas.importance import Function, WeightedMean, weighted_draws
from qfsym.sas.proposal import Elliptical

_CHAINS = 250  # the spread of so many means gives the standard error to within about 5%
_BLOCK = 3  # coordinates that move together. A larger block is accepted less often
_BURN_IN_SWEEPS = 60  # a chosen length. `trouble` checks it against the measured correlation time


class MetropolisSampler:
    largest_batch = WeightedMean.largest_batch

    def __init__(
        self, chart: Chart, function: Function, mode: Elliptical, rng: np.random.Generator, budget: int
    ) -> None:
        self.chart, self.function, self.mode, self.rng = chart, function, mode, rng
        self.draws = self.failures = self.hits = self.misses = 0
        size = len(mode.centre)
        self.precision = np.linalg.inv(mode.scale)
        self.blocks = np.array_split(np.arange(size), -(-size // _BLOCK))
        self.candidates = [
            Elliptical(np.zeros(len(block)), np.linalg.inv(self.precision[np.ix_(block, block)]), mode.df)
            for block in self.blocks
        ]
        self.eta = np.tile(mode.centre, (_CHAINS, 1))
        start = weighted_draws(chart, self.eta)[0]
        self.log_density, self.values = start.log_density, function(start).astype(float)
        self.steps = 0
        self.burn_in = min(_BURN_IN_SWEEPS * len(self.blocks), budget // (2 * _CHAINS))
        for _ in range(self.burn_in):
            self._step()
        self.offset = self.values.mean()
        self.sums, self.squares = np.zeros(_CHAINS), 0.0

    def _step(self) -> None:
        block, candidate = (self.blocks[self.steps % len(self.blocks)], self.candidates[self.steps % len(self.blocks)])
        # How far the block is from its mean given the rest, in the normal approximation.
        current = (self.eta - self.mode.centre) @ self.precision[:, block] @ candidate.scale
        proposed = candidate.sample(_CHAINS, self.rng)
        eta = self.eta.copy()
        eta[:, block] += proposed - current
        draws, kept, failures = weighted_draws(self.chart, eta)
        self.steps, self.draws, self.failures = (self.steps + 1, self.draws + _CHAINS, self.failures + failures)
        odds = (
            draws.log_density
            - self.log_density[kept]
            + (candidate.log_density(current) - candidate.log_density(proposed))[kept]
        )
        accepted = odds > -self.rng.exponential(size=len(odds))
        if accepted.any():
            rows = np.flatnonzero(kept)[accepted]
            self.eta[rows], self.log_density[rows] = eta[rows], draws.log_density[accepted]
            self.values[rows] = self.function(draws)[accepted]

    def extend(self, count: int) -> None:
        for _ in range(max(1, count // _CHAINS)):
            self._step()
            self.sums += self.values - self.offset
            self.squares += np.sum((self.values - self.offset) ** 2)
            self.hits += int(np.count_nonzero(self.values))
            self.misses += int(np.count_nonzero(self.values == 0))

    def summary(self) -> tuple[float, float, float]:
        length = self.steps - self.burn_in
        means = self.sums / length
        error = means.std(ddof=1) / np.sqrt(_CHAINS)
        variance = self.squares / (length * _CHAINS) - means.mean() ** 2
        ess = variance / error**2 if error else _CHAINS
        return float(self.offset + means.mean()), float(error), float(ess)

    def trouble(self) -> str | None:
        correlation_time = _CHAINS * (self.steps - self.burn_in) / self.summary()[2]
        if self.burn_in >= 2 * correlation_time or not (self.hits and self.sums.std()):
            return None
        return (
            f"the chains forget their past only after {correlation_time:.0f} steps, too slowly for their "
            "burn-in; try parameterization='root' or method='importance'"
        )
