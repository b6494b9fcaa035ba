import math

import numpy as np
import pytest

import qfsym


@pytest.mark.parametrize(
    ("method", "depth", "tail"), [("liu", 8, "upper"), ("satterthwaite", 3, "upper"), ("saddlepoint", 20, "lower")]
)
def test_it_does_as_well_as_a_grid_and_its_form_has_that_error(method, depth, tail):
    sizes, dfs = np.append(np.logspace(-4, -1, 20), np.linspace(0.1, 1, 46)), np.geomspace(1, 100, 9)
    weight, first, second = (axis.ravel() for axis in np.meshgrid(sizes, dfs, dfs))
    grid = qfsym.QuadFormBatch(np.column_stack([weight**0, weight]), np.column_stack([first, second]))
    function, level = "logsf" if tail == "upper" else "logcdf", -depth * math.log(10)
    x = (grid.isf if tail == "upper" else grid.ppf)(10.0**-depth)
    found = qfsym.worst_case(method, depth, tail, terms=2)
    assert found.error >= abs(getattr(grid, function)(x, method=method) - level).max() * (1 - 1e-9)
    at = getattr(eval(found.form), function)
    assert (at(found.x), abs(at(found.x, method=method) - level)) == pytest.approx((level, found.error), rel=1e-9)
    assert "lower bound" in str(found)


def test_signs_noncentrality_and_an_infinite_error():
    found = qfsym.worst_case("pearson", 30, "lower", terms=2, df=2, nc=(1, 4), negative=1)
    form = eval(found.form)
    assert (found.error, list(np.sign(form.weights)), list(form.df)) == (math.inf, [1, -1], [2, 2])
    assert 1 <= min(form.nc) <= max(form.nc) <= 4 and form.cdf(found.x, method="pearson") == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"negative": 1}, "definite"),
        ({"depth": -8}, "positive"),
        ({"df": (5, 1)}, "the least and the greatest"),
        ({"negative": 3}, "negative"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        qfsym.worst_case(**{"method": "satterthwaite", "depth": 8, "terms": 2} | arguments)
