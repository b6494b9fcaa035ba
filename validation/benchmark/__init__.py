"""qfsym and its peers side by side, on one thread. Each time stands beside its measured error."""

import importlib.metadata
import os
import platform
import re
import warnings
from pathlib import Path

import qfsym
from qfsym.foundation.errors import import_extra
from qfsym.foundation.text import markdown_table
from validation.benchmark import core, determinants, large, matrices, oracle, scans, simulation


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    vector = ", with AVX-512" if model and "avx512f" in info.read_text() else ""
    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}"
        for name in ("numpy", "scipy", "numba", "mpmath", "gmpy2", "python-flint", "fastlmmclib", "gx2")
    )
    processor = model[1] if model else platform.machine()
    return f"{processor} ({os.cpu_count()} cores{vector}), Python {platform.python_version()}, {versions}"


def run() -> str:
    qf, gx2 = import_extra("fastlmmclib.quadform", "benchmark").qf, import_extra("gx2", "benchmark")
    with (
        import_extra("threadpoolctl", "benchmark").threadpool_limits(1),
        warnings.catch_warnings(),
        qfsym.use_engine("numpy"),
    ):
        warnings.simplefilter("ignore")  # the peers' own
        warnings.simplefilter("error", qfsym.AccuracyWarning)
        speed = [*scans.gene_scan(qf, gx2), *scans.signed_scan(qf), *scans.quantiles()]
        speed += [*matrices.ld_scan(qf), *matrices.ratios(), *matrices.ratio_moment(), *matrices.tail_means()]
        speed += matrices.with_means_and_covariances(qf, 15, "numba") + matrices.with_means_and_covariances(
            qf, 3, "numpy"
        )
        speed += [*matrices.noncentral_ratio(), *core.gradients(), *core.types_of_x(), *core.expectations()]
        (files, file_memory), (genotypes, more_variants) = scans.files(qf), large.genotypes()
        speed += [*files, *large.grid(), *large.long_form(qf), *large.matrix(), *large.value_at_risk(), *genotypes]
        (long_series, longer), lattice = determinants.durbin_watson(), determinants.lattice()
        speed += [*long_series, *lattice, *core.dominant_eigenvalues()]
        speed += [*oracle.three_terms(), *oracle.matrices()]
        scaling, simulated = [*large.scaling(), *file_memory, *more_variants, *longer], simulation.tests_and_orthants()
    rule = "simulation (5% at 99% confidence unless stated)"
    return f"""Measured on one thread of: {_machine()}.

{markdown_table(["workload", "by", "time", "worst relative error", "speed, first row = 1"], speed)}

{markdown_table(["workload", "as it is", "ten times the size", "ratio"], scaling)}

{markdown_table([rule, "p", "most draws of five seeds", "the paper's draws", "median time"], simulated)}
"""
