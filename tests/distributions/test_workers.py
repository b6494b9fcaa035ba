"""Every kind of form goes to a process pool and to Dask, and leaves the caller's process as it was."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp
from distributed import Client

import qfsym
from qfsym import QuadForm, Ratio, symbolic

j, x, k1 = sp.symbols("j x k1")
A = np.array([[2, 1, 0], [1, 3, 1], [0, 1, 1.5]])
KINDS = {
    "matrix": lambda: QuadForm.from_matrix(A, 1, A),
    "hermitian": lambda: QuadForm.from_hermitian([[2, 1j], [-1j, 2]]),
    "series": lambda: QuadForm.from_series(2**-j, j),
    "sum": lambda: QuadForm.from_series(2**-j, j) + QuadForm.from_matrix(A),
    "ratio": lambda: Ratio(A, np.eye(3)),
    "ratio by moments": lambda: Ratio(A, np.eye(3)).using("moments"),
    "series by a fit": lambda: QuadForm.from_series(2**-j, j).using("satterthwaite"),
    "own": lambda: QuadForm([2, 1]).using(symbolic.Approximation("own", sp.exp(-x / k1), x, [k1])),
    **{name: lambda name=name: QuadForm([2, 1]).using(name) for name in qfsym.laws.methods.METHODS},
}


@pytest.fixture(scope="module", params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(1) as pool:
            yield pool
    else:
        with Client(processes=False, n_workers=1, dashboard_address=None, protocol="inproc://") as client:
            yield client.get_executor(pure=False)


@pytest.mark.parametrize("kind", KINDS)
def test_precise_values(executor, kind):
    form = KINDS[kind]()
    expected = form.sf([1.5, 2.0])  # which also fills its caches
    assert form.sf([1.5, 2.0], dps=10, executor=executor).astype(float) == pytest.approx(expected, rel=1e-9)
    assert float(QuadForm([1], df=2).logsf(2, dps=20)) == -1


def test_an_atlas(executor):
    forms = [KINDS["matrix"](), QuadForm.from_operator(A), QuadForm.from_factor(A) + 1]
    assert np.array_equal(*(qfsym.atlas("liu", forms, executor=e).errors for e in (executor, None)), equal_nan=True)
