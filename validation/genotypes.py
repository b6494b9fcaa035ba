"""Simulated genotypes, and how often an operator's error bar covers the truth on them."""

from concurrent.futures import Executor

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

from qfsym import QuadForm
from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.parallel import starmap
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import FloatArray

_BLOCK, _SHARED = 50, 0.8  # variants in linkage disequilibrium, and their loading on the block's latent variable
_SEEDS, _LEAST_COVERED = 100, 0.9
_LEVELS = [0.5, 1e-2, 1e-8, 1e-30, 1e-100]
_RTOL = {True: 1e-4, False: 0.5}  # with traces, and without


def simulated_genotypes(people: int, variants: int, rng: np.random.Generator) -> sparse.csr_array:
    """Counts of mostly rare alleles, with the weights that SKAT gives them."""
    blocks = []
    for _ in range(variants // _BLOCK):
        frequencies = 0.002 / rng.uniform(0.01, 1, _BLOCK)
        latent = _SHARED * rng.normal(size=(2, people, 1)) + np.sqrt(1 - _SHARED**2) * rng.normal(
            size=(2, people, _BLOCK)
        )
        counts = (latent > stats.norm.isf(frequencies)).sum(axis=0)
        blocks.append(sparse.csc_array(counts * stats.beta.pdf(frequencies, 1, 25)))
    return sparse.hstack(blocks).tocsr()


def leading_eigenvalues_and_one_more(exact: QuadForm, count: int = 100) -> QuadForm:
    """The method of Lumley et al. (2018): the other eigenvalues are one chi-square with their mean and variance."""
    rest, leading = np.split(np.sort(exact.weights), [-count])
    return QuadForm([*leading, rest @ rest / rest.sum()], [*[1] * count, rest.sum() ** 2 / (rest @ rest)])


def _misses(matrix: sparse.csr_array, x: FloatArray, with_traces: bool, seed: int) -> FloatArray:
    """The errors of the log tails, and their standard errors."""
    with collecting_warnings():
        form = QuadForm.from_factor(matrix if with_traces else aslinearoperator(matrix), None, _RTOL[with_traces], seed)
        return np.array([form.logsf(x) - np.log(_LEVELS), form.logsf_stderr(x)])


def run(executor: Executor | None) -> tuple[str, list[str]]:
    matrix = simulated_genotypes(5000, 4000, np.random.default_rng(7))
    x = QuadForm(np.linalg.eigvalsh((matrix.T @ matrix).toarray()).clip(0)).isf(_LEVELS)
    rows, failures = [], []
    for with_traces, rtol in _RTOL.items():
        errors, bars = np.swapaxes(
            list(starmap(_misses, ((matrix, x, with_traces, s) for s in range(_SEEDS)), executor)), 0, 1
        )
        covered, name = np.mean(abs(errors) <= 2 * bars, axis=0), f"{'with' if with_traces else 'without'} traces"
        sizes = (f"{np.sqrt(np.mean(values**2, axis=0)).max():.1e}" for values in (errors, bars))
        rows.append([f"{name}, `rtol={rtol:g}`", *(f"{share:.0%}" for share in covered), *sizes])
        failures += [f"two standard errors {name} cover only {covered.min():.0%}"] * bool(
            covered.min() < _LEAST_COVERED
        )
    header = ["`from_factor`", *(f"p = {level:g}" for level in _LEVELS), "r.m.s. error", "r.m.s. standard error"]
    text = f"""# Coverage of an operator's standard error

`from_factor` estimates a tail from random vectors, and reports a standard error. This page shows whether that error
can be trusted. If it can, two standard errors cover the true log tail about 95% of the time.

Each row is {_SEEDS} seeds on one matrix of 5000 by 4000 simulated genotypes. The true tails come from all its
eigenvalues. The last two columns give the root mean squares at the worst of the five depths.
`python -m validation operators` writes this page, and fails if a coverage is below {_LEAST_COVERED:.0%}.

{markdown_table(header, rows)}
"""
    return text, failures
