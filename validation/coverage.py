"""Does the 95% interval of the simulation-assisted saddlepoint cover its own limit 95% of the time?"""

from concurrent.futures import Executor

import numpy as np
from scipy import special, stats
from tqdm import tqdm

import qfsym
from paper_tables.data import aircraft
from qfsym import sas
from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.parallel import starmap
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import Values

SEEDS = 200
_FAMILY = sas.MultivariateGamma(20, 0.4 * np.eye(3) + 0.6)
_GIVEN = 13.0
_COMMON, _RARE = 10 + np.sqrt(10), 32.0
_FIXED_DRAWS = 500_000
_BIAS_SEEDS = {"full": {0.1: 2000, 0.05: 1000, 0.01: 100}}
_SAMPLES = [[4.1, 5.3, 3.8, 4.9, 5.6], [5.9, 6.4, 4.8, 5.5], [4.4, 6.1, 5.0, 5.2, 4.0, 5.8]]


def _mass_above(low: float) -> float:
    """The saddlepoint density over (low, oo)^2, by Gauss-Legendre and not by simulation."""
    nodes, weights = special.roots_legendre(120)
    u, weights = low + (nodes + 1) * 35, weights * 35
    points = np.stack(np.broadcast_arrays(u[:, None], u, _GIVEN), axis=-1)
    return float(weights @ _FAMILY.density(points) @ weights)


def _orthant(threshold: float, seed: int, **options: Values) -> tuple[float, float]:
    return sas.probability(
        _FAMILY, lambda u: (u > threshold).all(axis=1), {2: _GIVEN}, 0.05, rng=seed, **options
    ).interval


def _interval(name: str, seed: int) -> tuple[float, float]:
    if name == "equal means":
        return qfsym.stats.equal_means(_SAMPLES, 0.05, seed).interval
    if name == "rare event, with `toward`":
        return _orthant(_RARE, seed, toward=[_RARE, _RARE])
    return _orthant(_COMMON, seed, method="metropolis" if name == "Metropolis-Hastings" else "importance")


def _estimate(name: str, seed: int, rtol: float, **options: Values) -> tuple[float, float]:
    result = qfsym.stats.gamma_exponentiality(aircraft(), rtol, seed, likelihood=name, **options)
    return result.pvalue, result.stderr


def _without_stopping(name: str, seed: int) -> tuple[float, float]:
    with collecting_warnings():  # that the cap was reached, as it is meant to be
        return _estimate(name, seed, 1e-9, max_draws=_FIXED_DRAWS)


def _stopping_bias(executor: Executor | None) -> tuple[list[list[str]], list[str]]:
    """The mean of many estimates that stopped by the rule, against that of runs of a fixed length."""
    rows, failures = [], []
    for name, seeds in _BIAS_SEEDS.items():
        fixed = np.array(list(starmap(_without_stopping, [(name, 10**6 + seed) for seed in range(20)], executor)))
        limit, limit_error = fixed[:, 0].mean(), np.linalg.norm(fixed[:, 1]) / len(fixed)
        for rtol, count in seeds.items():
            tasks = [(name, seed, rtol) for seed in range(count)]
            values = np.array(list(tqdm(starmap(_estimate, tasks, executor), name, count, disable=None)))[:, 0]
            bias, error = values.mean() / limit - 1, np.hypot(stats.sem(values), limit_error) / limit
            rows.append(
                [
                    f"exponentiality, {name} likelihood",
                    f"{limit:.5f}",
                    f"{rtol:g}",
                    f"{count:,}",
                    f"{bias:+.3%}",
                    f"{error:.3%}",
                ]
            )
            if abs(bias) > 3.5 * error:
                failures.append(f"{name}: at rtol={rtol} the estimates are off by {bias:.2%} on average")
    return rows, failures


def run(executor: Executor | None) -> tuple[str, list[str]]:
    whole = _mass_above(0)
    limits = {
        "importance sampling": _mass_above(_COMMON) / whole,
        "Metropolis-Hastings": _mass_above(_COMMON) / whole,
        "rare event, with `toward`": _mass_above(_RARE) / whole,
        "equal means": stats.f_oneway(*_SAMPLES).pvalue,
    }
    rows, failures = [], []
    for name, limit in limits.items():
        intervals = tqdm(
            starmap(_interval, [(name, seed) for seed in range(SEEDS)], executor), name, SEEDS, disable=None
        )
        covered = np.mean([low <= limit <= high for low, high in intervals])
        rows.append([name, f"{limit:.5g}", f"{covered:.1%}"])
        if not 0.91 <= covered <= 0.99:
            failures.append(f"{name}: the 95% interval covers {covered:.1%} of the time")
    bias_rows, bias_failures = _stopping_bias(executor)
    text = f"""# Coverage of the Monte Carlo intervals

`qfsym.sas` gives a 95% interval with each simulated probability. This page shows how often that interval covers the
limit, which is the value that endless draws would give. `python -m validation coverage` writes the page, and fails if a
coverage is outside 91% to 99%.

Each row is {SEEDS} seeds at `rtol=0.05`. The first three estimate P(U1 > c, U2 > c | V = 13) in a multivariate gamma
distribution, and their limit comes from integrating the saddlepoint density by quadrature. The limit of the last row is
the p-value of the F test.

{markdown_table(["case", "limit", "covered by the 95% interval"], rows)}

## The stopping rule

A run stops when its own interval is narrow enough, and that favours runs whose estimate is high by chance. In theory
the bias is about (rtol / 1.96)^2 of the value. That is a fortieth of the interval's half-width at `rtol=0.1`, and a
smaller share at a smaller `rtol`.

To measure the bias, the table compares the mean over many seeds with 20 runs of {_FIXED_DRAWS:,} draws
that no rule stopped. The check fails if the two differ by over 3.5 standard errors.

{markdown_table(["case", "without stopping", "rtol", "seeds", "bias", "its standard error"], bias_rows)}
"""
    return text, failures + bias_failures
