"""`expect` on random steps, kinks and windows, against closed forms, from the centre to p = 1e-100."""

from collections.abc import Callable

import mpmath
import numpy as np

from qfsym import QuadForm
from qfsym.foundation.types import Mp

TOLERANCE = 1e-9


def _form(rng: np.random.Generator) -> tuple[QuadForm, Callable[[float], Mp], Callable[[float], Mp]]:
    """A form, its upper tail, and E max(Q - x, 0)."""
    a, b, df = rng.uniform(0.1, 10, 3).tolist()
    match rng.integers(3):
        case 0:  # a chi2(df)

            def gamma_tail(x: float, more: int = 0) -> Mp:
                return mpmath.gammainc(mpmath.mpf(df) / 2 + more, mpmath.mpf(x) / (2 * a), regularized=True)

            return QuadForm([a], df), gamma_tail, lambda x: mpmath.mpf(a) * df * gamma_tail(x, 1) - x * gamma_tail(x)
        case 1:  # a normal variable

            def normal_tail(x: float) -> Mp:
                return mpmath.ncdf(-mpmath.mpf(x), -b, a)

            def normal_excess(x: float) -> Mp:
                return mpmath.mpf(a) ** 2 * mpmath.npdf(x, b, a) - (mpmath.mpf(x) - b) * normal_tail(x)

            return QuadForm([], sigma=a, shift=b), normal_tail, normal_excess
    up, down = 2 * mpmath.mpf(a), 2 * mpmath.mpf(b)  # an asymmetric Laplace variable

    def tail(x: float) -> Mp:
        return (up * mpmath.exp(-x / up) if x > 0 else up + down - down * mpmath.exp(x / down)) / (up + down)

    return QuadForm([a, -b], 2), tail, lambda x: up * tail(x) if x > 0 else up - down - x + down * (1 - tail(x))


def error(seed: int) -> float:
    """Relative, of one random case."""
    rng = np.random.default_rng(seed)
    with mpmath.workdps(140):
        form, tail, excess = _form(rng)
        depth, is_upper = np.exp(rng.uniform(np.log(np.log(2)), np.log(100 * np.log(10)))), rng.random() < 0.5
        # The window is from 2% of the tail to 86% of it.
        depths = -np.array([depth, depth + 0.0203 * 100 ** rng.random()])
        x, other = (form.ilogsf if is_upper else form.ilogcdf)(depths).tolist()
        low, high = sorted([x, other])
        is_kink = seed % 3 == 1 and (is_upper or form.support()[0] < 0)
        if seed % 3 == 0 and low < high:
            found, true = form.expect(lambda q: low < q < high), tail(low) - tail(high)
        elif is_kink:
            found = form.expect(lambda q: max(q - x if is_upper else x - q, 0))
            mean = mpmath.fsum(mpmath.mpf(w) * df for w, df in zip(form.weights, form.df, strict=True)) + form.shift
            true = excess(x) if is_upper else excess(x) + x - mean
        else:
            found, true = form.expect(lambda q: q > x if is_upper else q <= x), tail(x) if is_upper else 1 - tail(x)
        return float(abs(found / true - 1)) if true else float(found)
