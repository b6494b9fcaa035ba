"""Normal and t densities to draw from, alone or mixed."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from qfsym.foundation.types import FloatArray


class Elliptical:
    """A multivariate t with this centre and scale matrix; normal for infinite `df`."""

    def __init__(self, centre: FloatArray, scale: FloatArray, df: float) -> None:
        self.centre, self.scale, self.df = centre, scale, df
        self.factor = np.linalg.cholesky(scale)
        self.whitener = np.linalg.inv(self.factor).T

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        z = rng.standard_normal((count, len(self.centre)))
        if self.df < np.inf:
            z /= np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        return self.centre + z @ self.factor.T

    def log_density(self, points: FloatArray) -> FloatArray:
        z = (points - self.centre) @ self.whitener
        squares, half, df = np.vecdot(z, z), len(self.centre) / 2, self.df
        log_volume = np.log(np.diag(self.factor)).sum()
        if df == np.inf:
            return -squares / 2 - half * np.log(2 * np.pi) - log_volume
        constant = special.gammaln(df / 2 + half) - special.gammaln(df / 2) - half * np.log(df * np.pi)
        return constant - (df / 2 + half) * np.log1p(squares / df) - log_volume


class Mixture:
    """A mixture of elliptical densities, each with its share."""

    def __init__(self, components: Sequence[tuple[float, Elliptical]]) -> None:
        self.components = components

    def sample(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Points, and the log density at each."""
        counts = rng.multinomial(count, [share for share, _ in self.components])
        points = np.concatenate([part.sample(n, rng) for n, (_, part) in zip(counts, self.components, strict=True)])
        logs = [np.log(share) + part.log_density(points) for share, part in self.components]
        return points, special.logsumexp(logs, axis=0)
