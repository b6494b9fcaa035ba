"""The two compiled functions that Python calls. They are compiled once and kept on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from qfsym.fast.compiled.contour import work_size
from qfsym.fast.compiled.quantiles import answer
from qfsym.foundation.compiler import cached
from qfsym.foundation.types import Array, FloatArray

Found: TypeAlias = tuple[float, float, float]


def _digest() -> int:
    package = Path(__file__).parents[2]
    patterns = ("fast/**/*.py", "cgf/*.py", "generated/numba_kernels.py", "foundation/compiler.py")
    sources = b"".join(path.read_bytes() for pattern in patterns for path in sorted(package.glob(pattern)))
    return int.from_bytes(hashlib.sha256(sources).digest()[:7])


def _entries(digest: int) -> tuple[Callable[..., Found], Callable[..., FloatArray]]:
    """Make the two functions, with a hash of the engine's sources in their closure.

    Numba's cache watches only this file and each function's closure.
    The hash makes it notice a change in the other files too.
    """

    def many(
        weights: FloatArray,
        df: FloatArray,
        nc: FloatArray,
        sigma: FloatArray,
        starts: Array,
        lengths: Array,
        x: FloatArray,
        ask: int,
    ) -> FloatArray:
        """Answer for each form at its own x. Form i has the lengths[i] terms from starts[i] on.

        A df or nc with a single entry serves every term.
        """
        assert digest >= 0
        found, longest = np.empty((3, len(x))), 0
        for length in lengths:
            longest = max(longest, length)
        work, same_df, same_nc = np.empty(work_size(longest)), np.full(longest, df[0]), np.full(longest, nc[0])
        for i in range(len(x)):
            start, stop = starts[i], starts[i] + lengths[i]
            own_df = same_df[: lengths[i]] if len(df) == 1 else df[start:stop]
            own_nc = same_nc[: lengths[i]] if len(nc) == 1 else nc[start:stop]
            one = answer(weights[start:stop], own_df, own_nc, sigma[i], x[i], ask, work)
            found[0, i], found[1, i], found[2, i] = one
        return found

    def one(weights: FloatArray, df: FloatArray, nc: FloatArray, sigma: float, x: float, ask: int) -> Found:
        """Answer for one form at one point."""
        assert digest >= 0
        count = len(weights)
        df, nc = df if len(df) == count else np.full(count, df[0]), nc if len(nc) == count else np.full(count, nc[0])
        return answer(weights, df, nc, sigma, x, ask, np.empty(work_size(count)))

    return cached(one), cached(many)


one, many = _entries(_digest())
