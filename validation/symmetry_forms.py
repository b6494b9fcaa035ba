"""A seeded form of every kind, for the checks of `symmetry.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from unittest import mock

import numpy as np
import sympy as sp
from scipy import sparse

from qfsym import QuadForm, QuadFormBatch, Ratio
from qfsym.distributions.base import Distribution
from qfsym.foundation.types import FloatArray

Rng = np.random.Generator


@dataclass(frozen=True)
class Subject:
    make: Callable[[float], Distribution]  # the variable times a factor, which goes into the constructor's arguments
    tolerance: float = 1e-10
    has_matrix_gradients: bool = False
    depth: float = 40  # -log10 of the smallest tail that is tried
    twins: Mapping[str, Callable[[], Distribution | QuadFormBatch]] = field(default_factory=dict)


def _gram(rng: Rng, size: int, rank: int | None = None) -> FloatArray:
    root = rng.normal(size=(size, rank or size + 1))
    return root @ root.T


def _by_determinants(A: FloatArray, mean: FloatArray) -> QuadForm:
    with mock.patch("qfsym.forms.sparse._PER_CUBE", 1.0):  # as if eigenvalues were costly
        return QuadForm.from_matrix(sparse.csr_array(A), mean)


def _rotated(rng: Rng, signs: list[int], has_mean: bool) -> Subject:
    """Short binary fractions and a reflection of size 4, so that the matrix has exactly these weights."""
    weights, centres = np.multiply(signs, rng.integers(1, 200, 4)) / 64, has_mean * rng.integers(-16, 17, 4) / 8
    reflection = np.eye(4) - 0.5
    A, mean = reflection * weights @ reflection, reflection @ centres
    twins: dict[str, Callable[[], Distribution | QuadFormBatch]] = {
        "a dense matrix": lambda: QuadForm.from_matrix(A, mean),
        "a sparse matrix": lambda: _by_determinants(A, mean),
        "a batch": lambda: QuadFormBatch([weights, [1.0]], nc=[centres**2, [0.0]]),
        "a batch of matrices": lambda: QuadFormBatch.from_matrices([A, np.eye(2)], [mean, None]),
    }
    return Subject(lambda c: QuadForm(c * weights, nc=centres**2), 1e-12, twins=twins)


def _terms(rng: Rng) -> Subject:
    weights, df, nc = rng.normal(size=3), rng.uniform(0.5, 4, 3), rng.exponential(2, 3)
    sigma, shift = rng.exponential(), rng.normal()
    return Subject(lambda c: QuadForm(c * weights, df, nc, abs(c) * sigma, c * shift), 1e-12)


def _shifted(rng: Rng) -> Subject:
    weights, df, shift = rng.exponential(size=2), rng.uniform(0.5, 4, 2), rng.normal()
    return Subject(lambda c: QuadForm(c * weights, df, shift=c * shift), 1e-12)


def _matrix(rng: Rng, is_definite: bool, covariance: str) -> Subject:
    size = int(rng.integers(2, 4))
    A = _gram(rng, size) if is_definite else rng.normal(size=(size, size))
    mean, linear, const = rng.normal(size=size), rng.normal(size=size) * (covariance == "cov"), rng.normal()
    given = {covariance: rng.normal(size=(size, size)) if covariance == "factor" else _gram(rng, size)}
    return Subject(
        lambda c: QuadForm.from_matrix(c * A, mean, linear=c * linear, const=c * const, **given),  # type: ignore[arg-type]
        has_matrix_gradients=True,
    )


def _whole_numbers(rng: Rng) -> Subject:
    """Its shift is exactly 0, where the density of an indefinite form is not smooth."""
    size = int(rng.integers(3, 5))
    A, mean = np.diag([1, -1, 1, -1][:size] * rng.integers(1, 4, size)), rng.integers(1, 5, size) / 2
    return Subject(lambda c: QuadForm.from_matrix(c * A, mean), has_matrix_gradients=True)


def _hermitian(rng: Rng) -> Subject:
    root, mean = rng.normal(size=(2, 2, 2)) @ [1, 1j], rng.normal(size=(2, 2)) @ [1, 1j]
    return Subject(lambda c: QuadForm.from_hermitian(c * (root + root.conj().T), mean), has_matrix_gradients=True)


def _squares(rng: Rng, rows: int) -> Subject:
    # Short binary fractions, so that multiplying out rounds nothing.
    G, target = (np.round(1024 * rng.normal(size=shape)) / 1024 for shape in ((rows, 3), rows))
    mean, cov = rng.normal(size=3), _gram(rng, 3)

    def make(c: float) -> QuadForm:
        return (c / (root := 2.0 ** (np.frexp(c)[1] // 2)) ** 2) * QuadForm.from_squares(
            root * G, root * target, mean, cov
        )

    twins = {"multiplied out": lambda: QuadForm.from_matrix(G.T @ G, mean, cov, -2 * target @ G, target @ target)}
    return Subject(make, has_matrix_gradients=rows > 3, depth=40 if rows < 4 else 3, twins=twins if rows > 3 else {})


def _ratio_of_squares(rng: Rng) -> Subject:
    G, H, mean = rng.normal(size=(2, 3)), rng.normal(size=(4, 3)), rng.normal(size=3)
    return Subject(lambda c: c * Ratio.from_squares(G, H, mean), depth=6)


def _sparse(rng: Rng) -> Subject:
    A, mean = np.diag(rng.normal(size=4), 1) + np.diag(rng.normal(size=5)), rng.normal(size=5)
    return Subject(lambda c: _by_determinants(c * A, mean), has_matrix_gradients=True)


def _series(rng: Rng) -> Subject:
    j, offset, df = sp.Symbol("j"), int(rng.integers(0, 4)), int(rng.integers(1, 4))
    return Subject(cache(lambda c: QuadForm.from_series(sp.Rational(c) / (j * (j + offset)), j, df)), 1e-12, depth=12)


def _determinant(rng: Rng, is_definite: bool) -> Subject:
    z, df = sp.Symbol("z"), int(rng.integers(1, 4))
    r = sp.sqrt(z)
    D = sp.sin(r) / r * (1 if is_definite else 1 + z / int(rng.integers(5, 30)))
    return Subject(cache(lambda c: QuadForm.from_determinant(D.subs(z, sp.Rational(c) * z), z, df)), 1e-12, depth=8)


def _operator(rng: Rng) -> Subject:
    A = _gram(rng, 4) - 2 * np.eye(4)
    return Subject(lambda c: QuadForm.from_operator(c * A), has_matrix_gradients=True)


def _sum(rng: Rng) -> Subject:
    A, mean, weight = _gram(rng, 2), rng.normal(size=2), rng.normal()
    return Subject(lambda c: QuadForm.from_matrix(c * A, mean) + QuadForm([c * weight], 3), has_matrix_gradients=True)


def _ratio(rng: Rng, has_mean: bool) -> Subject:
    size = int(rng.integers(2, 5))
    A, B, mean = rng.normal(size=(size, size)), _gram(rng, size), rng.normal(size=size) * has_mean
    return Subject(lambda c: Ratio(c * A, B, mean), depth=6)


def _quotient(rng: Rng) -> Subject:
    top, bottom, df = rng.exponential(size=2), rng.exponential(size=2), rng.uniform(4, 6)
    return Subject(lambda c: QuadForm(c * top, nc=1) / QuadForm(bottom, df), depth=12)


KINDS: dict[str, Callable[[Rng], Subject]] = {
    "positive weights": lambda rng: _rotated(rng, [1, 1, 1, 1], False),
    "noncentral weights of both signs": lambda rng: _rotated(rng, [1, -1, 1, -1], True),
    "a normal term": _terms,
    "a shift": _shifted,
    "a definite matrix": lambda rng: _matrix(rng, True, "cov"),
    "an indefinite matrix": lambda rng: _matrix(rng, False, "cov"),
    "a factor": lambda rng: _matrix(rng, True, "factor"),
    "a precision": lambda rng: _matrix(rng, False, "precision"),
    "whole numbers": _whole_numbers,
    "a Hermitian matrix": _hermitian,
    "a wide sum of squares": lambda rng: _squares(rng, 2),
    "a tall sum of squares": lambda rng: _squares(rng, 5),
    "a sparse matrix": _sparse,
    "a series": _series,
    "a definite determinant": lambda rng: _determinant(rng, True),
    "an indefinite determinant": lambda rng: _determinant(rng, False),
    "an operator": _operator,
    "a sum": _sum,
    "a central ratio": lambda rng: _ratio(rng, False),
    "a noncentral ratio": lambda rng: _ratio(rng, True),
    "a ratio of squares": _ratio_of_squares,
    "a quotient": _quotient,
}
