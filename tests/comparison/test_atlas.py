import csv
import io
import math
import pickle

import numpy as np
import pytest

import qfsym
from qfsym import QuadForm, atlas, compare

FORMS = [QuadForm([1], 2), QuadForm([3], 2), QuadForm([9], 2)]
SCALED = {"large": lambda q, x: q.sf(x) * 1e6, "small": lambda q, x: q.sf(x) / 1e6, "zero": lambda q, x: 0.0}


def test_known_errors():
    found = atlas(SCALED | {"off": lambda q, x: q.sf(x) * math.exp(-q.mean() / 100)}, FORMS)
    assert found.summary("large")[0][0] == pytest.approx(6 * math.log(10))
    assert found.summary("small")[1][0, :-1] == pytest.approx(6 * math.log(10))
    assert found.worst("zero").error == math.inf
    assert np.array(found.summary("off"))[:, 0, 3] == pytest.approx([0.06, 0.18])
    assert found.worst("off", depth=8)[1:4] == ("your forms", 2, "qfsym.QuadForm([9], df=2)")


def test_the_worst_form_can_be_pasted():
    found = pickle.loads(pickle.dumps(atlas(["liu", "wood"], families=["indefinite", "matrix"], count=4)))
    worst = found.worst("liu", "matrix", "lower", 2)
    form = eval(worst.form, {"qfsym": qfsym})
    assert form.cdf(worst.x) == pytest.approx(0.01)
    assert abs(form.logcdf(worst.x, method="liu") - math.log(0.01)) == pytest.approx(worst.error)
    assert np.isnan(found.summary("wood", "indefinite")).all()
    assert (
        eval(found.details().splitlines()[-2 - 2 * ("wood answers on 0" not in found.details())], {"qfsym": qfsym}) < 0
    )
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert len(rows) == 2 * 2 * 2 * len(found.depths)


def test_too_small_is_drawn_as_high_as_too_large_and_equal_curves_differ():
    for figure in (atlas(SCALED, FORMS).plot(), compare(FORMS[0], [9, 90], SCALED).plot()):
        large, small, zero = figure.axes[0].lines[:3]
        assert small.get_ydata()[:2] == pytest.approx(large.get_ydata()[:2])
        assert zero.get_ydata()[0] > large.get_ydata()[0] > 10
        assert large.get_linewidth() == small.get_linewidth() and large.get_linestyle() != small.get_linestyle()
        assert large.get_xdata()[0] != small.get_xdata()[0]


def test_refusals():
    for arguments, error in [
        ({"families": ["easy"]}, ValueError),
        ({"methods": ["nothing"], "count": 1}, ValueError),
        ({"forms": [[1, 2]]}, TypeError),
        ({"methods": [FORMS[0]]}, TypeError),
    ]:
        with pytest.raises(error):
            atlas(**arguments)


def test_no_answer_is_an_infinite_error_but_a_coarse_float_is_none():
    forms = [QuadForm([2, 1]), QuadForm([2, -1])]
    found = qfsym.atlas({"partly": "satterthwaite", "float": lambda Q, x: Q.sf(x)}, forms)
    assert found.worst("partly", depth=1)[:3] == (np.inf, "your forms", 1)
    assert np.nanmax(found.summary("float")[1]) < 1e-6 and np.isnan(found.summary("float")[1][1, -1])
    assert "partly answers on 1 forms" in found.details() and "mpmath" in found.details()
