"""Seeded families of hard forms. Each maps a generator to the arguments of a constructor."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.types import FloatArray, Values

Rng = np.random.Generator
Arguments = dict[str, Values]


def _decades(rng: Rng, low: float, high: float, size: int | None = None) -> FloatArray | float:
    return 10 ** rng.uniform(low, high, size)


def _signs(rng: Rng, size: int) -> FloatArray:
    signs = rng.choice([-1.0, 1.0], size)
    signs[:2] = 1, -1
    return signs


def _few(rng: Rng) -> int:
    return int(rng.integers(2, 5))


def few_terms(rng: Rng) -> Arguments:
    return {"weights": _decades(rng, -1.5, 1, int(rng.integers(1, 5)))}


def gene_spectrum(rng: Rng) -> Arguments:
    return {"weights": np.exp(rng.normal(0, 2, int(_decades(rng, 0.8, 1.9))))}


def wide_spread(rng: Rng) -> Arguments:
    return {"weights": _decades(rng, -15, 0, int(rng.integers(2, 10)))}


def near_ties(rng: Rng) -> Arguments:
    n = int(rng.integers(2, 9))
    return {"weights": 1 + _decades(rng, -14, -3, n), "df": rng.integers(1, 4, n)}


def indefinite(rng: Rng) -> Arguments:
    n = int(rng.integers(2, 9))
    return {"weights": _signs(rng, n) * _decades(rng, -2, 1, n), "df": rng.integers(1, 6, n)}


def lopsided(rng: Rng) -> Arguments:
    return {"weights": np.append(_decades(rng, -12, -4), -_decades(rng, -1, 1, _few(rng) - 1))}


def noncentral(rng: Rng) -> Arguments:
    n = _few(rng)
    return {"weights": _decades(rng, -1.5, 0.5, n), "df": rng.integers(1, 5, n), "nc": _decades(rng, -1, 2, n)}


def huge_noncentrality(rng: Rng) -> Arguments:
    n = _few(rng)
    return {"weights": rng.choice([-1, 1], n) * _decades(rng, -3.5, 0, n), "nc": _decades(rng, 0, 6, n)}


def huge_df(rng: Rng) -> Arguments:
    n = _few(rng)
    return {"weights": rng.choice([-1, 1], n) * _decades(rng, -5, 0, n), "df": np.ceil(_decades(rng, 0, 7, n))}


def spike_on_a_bulk(rng: Rng) -> Arguments:
    bulk = rng.choice([-1, 1]) * _decades(rng, -5.5, -1)
    return {"weights": [1, bulk], "df": [1, np.ceil(_decades(rng, 1, 6))]}


def fractional_df(rng: Rng) -> Arguments:
    n = _few(rng)
    return {"weights": rng.choice([-1, 1], n) * _decades(rng, -1, 0.5, n), "df": _decades(rng, -1.3, 0.5, n)}


def normal_term(rng: Rng) -> Arguments:
    n = _few(rng)
    weights = rng.choice([-1, 1], n) * _decades(rng, -1.5, 1, n)
    return {"weights": weights, "nc": _decades(rng, -2, 1, n), "sigma": _decades(rng, -6, 1), "shift": rng.normal()}


def extreme_scale(rng: Rng) -> Arguments:
    return {"weights": _decades(rng, -250, 250) * _decades(rng, -2, 0, _few(rng))}


def everything_at_once(rng: Rng) -> Arguments:
    n = int(rng.integers(2, 7))
    return {
        "weights": rng.choice([-1, 1], n) * _decades(rng, -7, 0, n),
        "df": _decades(rng, -0.7, 3.5, n),
        "nc": _decades(rng, -2, 3.5, n) * (rng.random(n) < 0.5),
        "sigma": _decades(rng, -8, 0) * (rng.random() < 0.3),
    }


def matrix(rng: Rng) -> Arguments:
    n = _few(rng)
    factor, other = rng.normal(size=(n, n - int(rng.integers(0, 2)))), rng.normal(size=(n, n))
    linear = rng.normal(size=n) if rng.random() < 0.5 else None
    return {
        "A": other @ other.T if rng.random() < 0.5 else other,
        "mean": rng.normal(size=n),
        "cov": factor @ factor.T,
        "linear": linear,
    }


WEIGHT_FAMILIES: list[Callable[[Rng], Arguments]] = [
    few_terms,
    gene_spectrum,
    wide_spread,
    near_ties,
    indefinite,
    lopsided,
    noncentral,
    huge_noncentrality,
    huge_df,
    spike_on_a_bulk,
    fractional_df,
    normal_term,
    extreme_scale,
    everything_at_once,
]
FAMILIES = {family.__name__.replace("_", " "): family for family in [*WEIGHT_FAMILIES, matrix]}


@dataclass(frozen=True)
class Case:
    family: str
    index: int

    def rng(self, purpose: int = 0) -> Rng:
        return np.random.default_rng([zlib.crc32(self.family.encode()), self.index, purpose])

    def arguments(self) -> Arguments:
        return {name: np.asarray(value).tolist() for name, value in FAMILIES[self.family](self.rng()).items()}

    def form(self) -> QuadForm:
        arguments = self.arguments()
        return QuadForm.from_matrix(**arguments) if "A" in arguments else QuadForm(**arguments)

    def source(self) -> str:
        """Python code that builds the form."""
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        return f"qfsym.QuadForm{'.from_matrix' if self.family == 'matrix' else ''}({arguments})"

    def tolerance(self) -> float:
        form = self.form()
        return 1e-10 if self.family == "matrix" or form.df.sum() + form.nc.sum() > 1e3 else 1e-12
