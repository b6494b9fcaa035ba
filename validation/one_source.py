"""Alter the CGF in a copy of the package, regenerate the kernels, and see that every result follows.

The altered term is the true one with its weight, df and nc multiplied. So each result of the copy must be that of the
package for the multiplied form.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import numpy as np
import sympy as sp

import qfsym
from qfsym import QuadForm, QuadFormBatch, symbolic
from qfsym.foundation.text import markdown_table
from qfsym.laws.methods import METHODS
from validation import theorems

WEIGHT, DF, NC, SIGMA = 3, 2, 5, 7
_ALTERATIONS = {
    "TERM = _derive_term()": f".xreplace({{weight: {WEIGHT} * weight, df: {DF} * df, nc: {NC} * nc}})",
    "NORMAL = _derive_normal()": f".xreplace({{sigma: {SIGMA} * sigma}})",
}
_TOLERANCE = 1e-8


def results(a: int, b: int, c: int, d: int) -> dict[str, Callable[[], object]]:
    """For the forms whose weights, df, nc and sigma are multiplied by these."""

    def form(weights: list[int], df: list[int] | list[Fraction], nc: list[int], sigma: int = 0) -> QuadForm:
        return QuadForm([a * w for w in weights], [b * v for v in df], [c * v for v in nc], d * sigma)

    definite, signed = form([3, 2, 1], [1, 2, 1], [1, 0, 2]), form([2, -1], [1, 3], [1, 2], 1)
    central, huge = form([5, 2, 1], [1, 1, 1], [0, 0, 0]), form([2, -1], [1, 3], [10**8, 0])
    x, j, generic = sp.Symbol("x", positive=True), sp.Symbol("j"), symbolic.GenericForm()
    s = generic.saddlepoint(x)

    def tails(Q: QuadForm, method: str | symbolic.Approximation = "exact") -> list[object]:
        return [Q.sf(400, method=method), Q.cdf(90, method=method), Q.pdf(200, method=method)]

    def compiled() -> object:
        with qfsym.use_engine("numba"):
            return [*tails(signed), *tails(central), central.isf(1e-9)]

    def of_a_matrix() -> list[object]:
        """Its terms are (1, 1, 2) and (3, 1, 8)."""
        Q = QuadForm.from_matrix([[2, 1], [1, 2]], [3, 1]) if a == 1 else form([1, 3], [1, 1], [2, 8])
        return [Q.mean(), Q.mean(dps=20), Q.var(), Q.cumulant(3), *tails(Q)]

    found: dict[str, Callable[[], object]] = {
        f"method {name}": lambda name=name: tails(central if name == "wood" else definite, name)  # type: ignore[misc]
        for name in METHODS
    }
    return found | {
        "provost's other bases": lambda: [
            definite.sf(400, method="provost", base=base) for base in ("pearson", "gamma")
        ],
        "a normal term": lambda: tails(signed),
        "a huge nc": lambda: huge.sf(3_000_000_000 + 10**6),
        "the compiled engine": compiled,
        "the oracle": lambda: [signed.sf(400, dps=20), definite.cdf(1, dps=20)],
        "kotz with dps": lambda: definite.sf(400, dps=20, method="kotz"),
        "quantiles": lambda: [signed.isf(1e-9), definite.ppf(1e-9), definite.isf(0.1, dps=20)],
        "moments": lambda: [signed.moment(k) for k in (1, 2, 5)],
        "cgf": lambda: [signed.cgf(0.01), signed.cgf(0.01, dps=20)],
        "tail_mean": lambda: signed.tail_mean(400),
        "derivatives": lambda: [signed.logsf_grad(400)["x"], signed.logsf_hess(400)["x", "x"], definite.mode()],
        "batches": lambda: [QuadFormBatch([[3 * a, a]], b, c).sf(400, method=m) for m in ("exact", "liu", "pearson")],
        "the density at the edge": lambda: [form([3, 1], [Fraction(k, 4)] * 2, [1, 2]).pdf(0) for k in (1, 2, 4)],
        "a series": lambda: tails(QuadForm.from_series(9 * a / j**2, j, b, c / j)),
        "an alternating series": lambda: tails(QuadForm.from_series(9 * a * (-1) ** j / j, j, b)),
        "a matrix form": of_a_matrix,
        "a user's formula": lambda: tails(definite, symbolic.Approximation("own", 1 / (1 + sp.exp(99 * s)), x)),
        "symbolic.sf": lambda: symbolic.sf(400, [2 * a, a], [2 * b, 4 * b]),
        "tail_expansion": lambda: [
            symbolic.tail_expansion(400, Q, side=side, terms=3)
            for Q, side in ((signed, "upper"), (central, "upper"), (definite, "lower"))
        ],
        "kotz_coefficients": lambda: symbolic.kotz_coefficients(3, a, [2 * a, a], b, c),
    }


def _values(factors: tuple[int, int, int, int]) -> dict[str, list[float] | str]:
    found: dict[str, list[float] | str] = {}
    for name, compute in results(*factors).items():
        try:
            found[name] = [float(value) for value in np.ravel(np.array(compute(), dtype=object))]
        except (ArithmeticError, ValueError, TypeError) as error:
            found[name] = repr(error)
    return found


def run() -> tuple[str, list[str]]:
    """A table, and the failures."""
    with tempfile.TemporaryDirectory() as copy:
        for package in (Path(qfsym.__file__).parent, Path(__file__).parent):
            shutil.copytree(package, Path(copy, package.name), ignore=shutil.ignore_patterns("__pycache__"))
        source = Path(copy, "qfsym", "symbolic", "form.py")
        text = source.read_text(encoding="utf-8")
        for line, alteration in _ALTERATIONS.items():
            text = text.replace(line, line + alteration)
        source.write_text(text, encoding="utf-8")
        for module in ("qfsym.symbolic.generate", __name__):
            environment = os.environ | {"PYTHONPATH": copy}
            printed = subprocess.check_output([sys.executable, "-m", module], cwd=copy, env=environment)
    altered, holds = json.loads(printed)
    verdicts = {}
    for name, true in _values((WEIGHT, DF, NC, SIGMA)).items():
        are_numbers = not isinstance(true, str) and not isinstance(altered[name], str)
        follows = are_numbers and np.allclose(altered[name], true, rtol=_TOLERANCE, atol=0)
        verdicts[name] = "follows" if follows else f"FAILS: {altered[name]}, not {true}"
    for name, identity in theorems.IDENTITIES.items():
        verdicts[name] = "an exception, whose identity fails" if identity() and not holds[name] else "FAILS to notice"
    failures = [f"{name} {verdict}" for name, verdict in verdicts.items() if verdict.startswith("FAILS")]
    return markdown_table(["result", "with the CGF altered"], list(map(list, verdicts.items()))), failures


if __name__ == "__main__":
    print(json.dumps([_values((1, 1, 1, 1)), {name: identity() for name, identity in theorems.IDENTITIES.items()}]))
