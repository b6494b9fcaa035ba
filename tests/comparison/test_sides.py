"""Signed errors, and claimed inequalities."""

import csv
import io
import math
import pickle

import numpy as np
import pytest
import sympy as sp

import qfsym
from qfsym import QuadForm
from qfsym.symbolic import Approximation, GenericForm

x, p = sp.symbols("x p")
form = GenericForm()
s = sp.Max(form.saddlepoint(x), 0)
NORMAL_PART = form.cumulant(1) + sp.sqrt(-2 * form.cumulant(2) * sp.log(p))
BOUNDS = [
    Approximation("Chernoff", sp.exp(form.cgf(s) - s * x), x),
    Approximation.from_quantile("Laurent-Massart", NORMAL_PART - 2 * form.weight(1) * sp.log(p), p),
    Approximation.from_quantile("false", NORMAL_PART, p),
]
SCALED = {"twice": lambda Q, x: 2 * Q.sf(x), "half": lambda Q, x: Q.sf(x) / 2, "same": "exact"}


def test_true_bounds_hold_and_a_false_one_has_its_counterexample():
    found = qfsym.atlas(BOUNDS, families=["few terms", "gene spectrum", "noncentral"], count=3)
    for name in found.methods[:2]:
        assert found.counterexample(name) is None and f"{name}, upper: never below the truth" in found.details()
    at = found.counterexample("false")
    Q = eval(at.form)
    assert Q.logsf(at.x) - Q.logsf(at.x, method=BOUNDS[2]) == pytest.approx(at.error) and at.error > 1
    result = qfsym.compare(QuadForm([2, 1]), methods=BOUNDS)
    assert [result.counterexample(bound.name) is None for bound in BOUNDS] == [True, True, False]


def test_known_signs_in_tables_and_plots():
    found, result = qfsym.atlas(SCALED, [QuadForm([1]), QuadForm([3, 1])]), qfsym.compare(QuadForm([1]), [4, 9], SCALED)
    log2 = math.log(2)
    assert np.array(found.summary("half", signed=True))[:, 0] == pytest.approx(-log2)
    assert [point.signed_error for point in result.points] == pytest.approx(
        [log2] * 2 + [-log2] * 2 + [0] * 2, abs=1e-14
    )
    for each, column in ((found, "greatest"), (result, "signed_error")):
        assert float(next(csv.DictReader(io.StringIO(each.to_csv())))[column]) == pytest.approx(log2)
        assert all(
            words in (each.details() if each is found else str(each))
            for words in ("never below", "never above", "equal to")
        )
        assert each.counterexample("half", "below") is None and each.counterexample("twice", "below")
        assert [line.get_ydata()[0] for line in each.plot(signed=True).axes[0].lines[:2]] == pytest.approx(
            [log2, -log2]
        )


def test_an_atlas_stored_without_signs():
    old = qfsym.atlas(["liu"], [QuadForm([2, 1])])
    del old.__dict__["signed_errors"], old.__dict__["unresolved"]
    found = pickle.loads(pickle.dumps(old))
    assert "without the signs" in found.details() and found.to_csv().splitlines()[1].endswith(",,")
    with pytest.raises(ValueError, match="without the signs"):
        found.summary("liu", signed=True)
