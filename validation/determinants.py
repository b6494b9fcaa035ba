"""Small sparse models, by determinants with no fallback, against the eigenvalues of their dense matrices."""

import math
import re
from fractions import Fraction

import numpy as np
from scipy import sparse

from qfsym import QuadForm
from qfsym.forms.sparse import SparseForm, SparseModel
from qfsym.foundation.errors import collecting_warnings


def errors(seed: int, rtol: float | None = None) -> list[tuple[float, float]]:
    """Of logarithms, relative to the larger of 1 and their size: the true error, and what a warning said, or NaN."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(20, 120))
    A, links = (sparse.random_array((size, size), density=3 / size, rng=rng, data_sampler=rng.normal) for _ in range(2))
    A, links = (A @ A.T if seed % 4 == 0 else A + A.T), links + links.T
    precision = links + sparse.diags_array(abs(links).sum(axis=0) + 10 ** rng.uniform(-3, 1))
    mean = rng.normal(size=size) * 10 ** rng.uniform(-2, 1)
    true = QuadForm.from_matrix(A.toarray(), mean, precision=precision.toarray())
    model = SparseModel([sparse.csc_array(A)], sparse.csc_array(precision), mean)
    form = SparseForm(model.matrices[0], model, lambda: true._form, Fraction(0))
    form.falls_back_on_weights = False
    law, found, p = QuadForm._of(form).using("exact", rtol=rtol), [], 10 ** -rng.uniform(1, 40)
    for name, x in (("logsf", true.isf(p)), ("logpdf", true.isf(p)), ("logcdf", true.ppf(rng.uniform(0, 0.6) ** 3))):
        with collecting_warnings() as messages:
            value, right = getattr(law, name)(x), getattr(true, name)(x)
        error = abs(value - right) / max(1, abs(right))
        said = re.search(r"about (\S+): rounding", messages[0]) if messages else None
        # A warning with no size, or with another cause, counts as one that claims no error at all.
        found.append(
            (math.inf if math.isnan(error) else error, float(said[1]) if said else 0 if messages else math.nan)
        )
    return found


def run(count: int) -> tuple[str, list[str]]:
    lines, failures = [], []
    for rtol in (None, 1e-6):
        true, said = np.array([errors(seed, rtol) for seed in range(count)]).transpose(2, 0, 1)
        is_quiet = np.isnan(said)
        for seed in np.flatnonzero(
            (true > np.where(is_quiet, rtol or 1e-10, said)).any(axis=1) | (said == 0).any(axis=1)
        ):
            failures.append(f"seed {seed}, rtol={rtol}: errors of {true[seed]}, and warnings of {said[seed]}")
        lines.append(
            f"rtol={rtol}: {true.size} values, of which {np.sum(~is_quiet)} warn; "
            f"the worst error of the others is {true[is_quiet].max():.1e}"
        )
    return "\n".join(lines), failures
