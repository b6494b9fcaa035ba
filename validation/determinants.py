"""Small sparse models, by determinants with no fallback, against the eigenvalues of their dense matrices."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from qfsym import QuadForm
from qfsym.forms.sparse import SparseForm, SparseModel
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.errors import collecting_warnings


def errors(seed: int) -> list[float]:
    """Of logarithms, relative to the larger of 1 and their size. NaN for a value that warned."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(20, 120))
    A, links = (sparse.random_array((size, size), density=3 / size, rng=rng, data_sampler=rng.normal) for _ in range(2))
    A, links = (A @ A.T if seed % 4 == 0 else A + A.T), links + links.T
    precision = links + sparse.diags_array(abs(links).sum(axis=0) + 10 ** rng.uniform(-3, 1))
    mean = rng.normal(size=size) * 10 ** rng.uniform(-2, 1)
    true = QuadForm.from_matrix(A.toarray(), mean, precision=precision.toarray())
    model = SparseModel([sparse.csc_array(A)], sparse.csc_array(precision), mean)
    form = SparseForm(model.matrices[0], model, lambda: true._form, Fraction(0))
    form.size = MAX_DENSE_SIZE + 1  # so that nothing falls back on eigenvalues
    law, found, p = QuadForm._of(form), [], 10 ** -rng.uniform(1, 40)
    for name, x in (("logsf", true.isf(p)), ("logpdf", true.isf(p)), ("logcdf", true.ppf(rng.uniform(0, 0.6) ** 3))):
        with collecting_warnings() as messages:
            value, right = getattr(law, name)(x), getattr(true, name)(x)
        error = abs(value - right) / max(1, abs(right))
        found.append(math.nan if messages else math.inf if math.isnan(error) else error)
    return found
