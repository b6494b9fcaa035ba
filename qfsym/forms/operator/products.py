"""Turning what users hold into a symmetric operator, which offers products with vectors and its traces."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from qfsym.forms.matrix.arguments import square_matrix
from qfsym.foundation.containers import entries, labels_of
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.types import FloatArray, Values

Traces = tuple[float | None, float | None]

# An asymmetry of over this share of a product's size is refused, since rounding to float32 cannot explain it.
_ASYMMETRY = 1e-5
_RANGE = 1e70  # the errors take fourth powers of the products, which must be doubles
# A block of G G' has at most so many entries, which is 16 MB. With at least so many blocks, taking only the upper
# triangle saves nearly half of the work.
_BLOCK_ENTRIES, _FEWEST_BLOCKS = 1 << 21, 8


@dataclass(frozen=True)
class Operator:
    size: int
    times: Callable[[FloatArray], FloatArray]  # multiplies a vector, or the columns of a matrix
    traces: Callable[[], Traces]  # gives tr A and tr A^2, with None for one that is not known
    is_semidefinite: bool  # whether it is known to be
    noise: float  # the rounding error of a product, relative to the largest eigenvalue
    source: str  # how a repr names it


def _held(values: Values, name: str) -> Values:
    """The input as a LinearOperator, a CSR matrix or a dense array, of real numbers."""
    if isinstance(values, LinearOperator):
        held = values
    elif sparse.issparse(values):
        held = sparse.csr_array(values)
        held = held.astype(np.result_type(held.dtype, float))
        held.sum_duplicates()
        Numbers.of(held.data, f"the stored entries of {name}").finite(f"the stored entries of {name}")
        held = held.real
    elif (
        isinstance(values, np.ndarray)
        and not np.ma.isMA(values)
        and values.dtype.char == "d"
        and np.isfinite(values.sum())
    ):
        held = np.asarray(values)  # without the copy that `Numbers` would make
    else:
        values = np.asarray(values, float) if str(getattr(values, "dtype", "")) == "bool" else values
        held = Numbers.of(values, name).finite(name).floats
    if len(held.shape) != 2 or 0 in held.shape:
        raise ValueError(f"{name} must be a matrix or a LinearOperator, not of shape {held.shape}")
    return held


def _real_products(product: Callable[[FloatArray], Values], name: str) -> Callable[[FloatArray], FloatArray]:
    def times(vectors: FloatArray) -> FloatArray:
        result = np.asarray(product(vectors))
        if result.dtype.kind == "c":
            result = Numbers.of(result, f"a product with {name}").floats
        if not math.isfinite(result.sum()):
            raise ValueError(f"a product with {name} is not finite")
        return result.astype(float, copy=False).reshape(vectors.shape)

    return times


def _noise(times: Callable[[FloatArray], FloatArray], size: int, name: str, rng: np.random.Generator) -> float:
    """The relative rounding error of a product. An operator that is not symmetric is refused.

    For a symmetric A, u'Av - v'Au is 0 but for rounding.
    For random u and v, it measures the asymmetry in Frobenius's norm.
    """
    vectors = rng.standard_normal((size, 4))
    products = times(vectors)
    if 0 < (largest := abs(products).max()) < 1 / _RANGE or largest > _RANGE:
        raise ValueError(f"the operator's products are about {largest:.0e}, too far from 1 for doubles; scale {name}")
    crossed, scale = vectors.T @ products, np.linalg.norm(products)
    asymmetry = float(np.linalg.norm(crossed - crossed.T) / (2 * scale)) if scale else 0.0
    if asymmetry > _ASYMMETRY:
        advice = (
            f"z'Az depends only on ({name} + {name}.T) / 2, so pass that"
            if name == "A"
            else "its rmatvec is not the transpose of its matvec"
        )
        raise ValueError(
            f"{name if name == 'A' else 'G.T @ G'} is not symmetric, by about {asymmetry:.0e} of its size; {advice}"
        )
    return max(asymmetry, 16 * EPS)


def _given(traces: Values) -> Traces:
    listed = entries(traces) if np.iterable(traces) and not isinstance(traces, str) else []
    if len(listed) != 2:
        raise ValueError(f"traces must be the pair (tr A, tr A^2), with None for one that is not known, not {traces!r}")
    first, second = (None if t is None else float(Numbers.of(t, "traces").finite("traces").floats) for t in listed)
    return first, second


def _squared_norm(matrix: Values) -> float:
    values = matrix.data if sparse.issparse(matrix) else matrix.ravel(order="K")
    return float(values @ values)


def _gram_squared_norm(rows: Values) -> float:
    """tr (G G')^2, from a few rows of its upper triangle at a time."""
    if sparse.issparse(rows):  # G'G has the same trace, and may take far fewer products
        work = [np.sum(counts.astype(float) ** 2) for counts in (np.bincount(rows.indices), np.diff(rows.indptr))]
        rows = rows if work[0] <= work[1] else sparse.csr_array(rows.T)
    elif rows.shape[0] > rows.shape[1]:
        rows = rows.T
    count, total = rows.shape[0], 0.0
    filled = np.clip(min(work) / count, 1, count) if sparse.issparse(rows) else count  # entries in a row of the product
    step = max(1, min(int(_BLOCK_ENTRIES / filled), count // _FEWEST_BLOCKS))
    for start in range(0, count, step):
        block = rows[start : start + step].T
        total += _squared_norm(rows[start : start + step] @ block) + 2 * _squared_norm(rows[start + step :] @ block)
    return total


def _operator(
    product: Callable[[FloatArray], Values],
    size: int,
    held: Values,
    name: str,
    traces: object,
    own_traces: Callable[[], Traces],
    rng: np.random.Generator,
) -> Operator:
    times, given = _real_products(product, name), None if traces is None else _given(traces)
    unknown = (None, None) if isinstance(held, LinearOperator) else None
    source = f"from_{'operator' if name == 'A' else 'factor'}(<{held.shape[0]} by {held.shape[1]}>)"
    return Operator(
        size, times, lambda: given or unknown or own_traces(), name == "G", _noise(times, size, name, rng), source
    )


def of_matrix(values: object, traces: object, rng: np.random.Generator) -> Operator:
    matrix = _held(values if labels_of(values) is None else square_matrix(values, "A").floats, "A")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A must be square, not of shape {matrix.shape}; for |Gz|^2 use QuadForm.from_factor")

    def own_traces() -> Traces:
        return float(matrix.diagonal().sum()), _squared_norm(matrix)

    return _operator(lambda vectors: matrix @ vectors, matrix.shape[0], matrix, "A", traces, own_traces, rng)


def of_factor(values: object, traces: object, rng: np.random.Generator) -> Operator:
    """The operator G'G or G G', whichever is smaller. They have the same eigenvalues, apart from zeros."""
    factor = _held(values, "G")
    outer, inner = (factor, factor.T) if factor.shape[0] <= factor.shape[1] else (factor.T, factor)
    # Both products then read the same copy in order, and jump about only in the shorter vector.
    if sparse.issparse(factor):
        inner = inner.tocsr()
        outer = inner.T
    if isinstance(factor, LinearOperator):
        try:
            factor.rmatvec(np.zeros(factor.shape[0]))
        except NotImplementedError:
            raise ValueError("G must have rmatvec, the product with its transpose") from None

    def own_traces() -> Traces:
        return _squared_norm(factor), _gram_squared_norm(factor)

    return _operator(lambda vectors: outer @ (inner @ vectors), min(factor.shape), factor, "G", traces, own_traces, rng)
