import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, QuadFormBatch
from qfsym.comparison.families import WEIGHT_FAMILIES
from validation import sweep
from validation.benchmark.scans import scan

FORMS, X = scan(1500)


@pytest.mark.parametrize("name", ["sf", "logcdf"])
@pytest.mark.parametrize("method", ["exact", "liu", "pearson", "satterthwaite", "saddlepoint", "lugannani-rice"])
def test_a_scan_equals_single_calls(name, method):
    x = X * np.resize([1, 30, 0.05], len(X))
    expected = [getattr(QuadForm(w), name)(point, method=method) for w, point in zip(FORMS[::25], x[::25], strict=True)]
    np.testing.assert_allclose(
        getattr(QuadFormBatch(FORMS), name)(x, method=method)[::25], expected, rtol=1e-11, atol=1e-300
    )


@pytest.mark.parametrize("method", ["exact", "liu", "saddlepoint"])
def test_hard_forms_equal_single_calls(method):
    rng = np.random.default_rng(3)
    forms = [QuadForm(**family(rng) | {"shift": 0}) for family in WEIGHT_FAMILIES for _ in range(4)]
    x = [form.isf(10 ** -rng.uniform(0.01, 50)) for form in forms]
    batch = QuadFormBatch(*([getattr(form, name) for form in forms] for name in ("weights", "df", "nc", "sigma")))
    expected = [form.logsf(point, method=method) for form, point in zip(forms, x, strict=True)]
    np.testing.assert_allclose(batch.using(method).logsf(x), expected, rtol=1e-11, atol=1e-12)


def test_edges_and_mixed_input():
    batch = QuadFormBatch([[1], [], [0], ["1e-400"], [1], [1]], df=[2, 1, 1, [2], 1, 1e-6])
    expected = [np.exp(-1), 0, 1, np.exp(-1), np.nan, QuadForm([1], 1e-6).sf(1)]
    np.testing.assert_allclose(batch.sf([2, 1, -1, "2e-400", np.nan, 1]), expected, rtol=1e-12)
    assert QuadFormBatch(np.ones((3, 2))).sf(2) == pytest.approx([np.exp(-1)] * 3)
    assert QuadFormBatch([]).sf([]).shape == (0,)
    assert QuadFormBatch([[1, 2]]).sf(3, method="wood") == QuadForm([1, 2]).sf(3, method="wood")


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([[1], [2, np.nan]],), r"form 1: .*weights\[1\]"),
        (([[1], [2]], [1, 0]), "form 1: df must be positive"),
        (([[1], [2, 3]], 1, [[0], [1, 2, 3]]), "form 1: nc has 3"),
        (([1, 2],), "form 0: weights must be an array"),
        (([[1], [2]], [1, 2, 3]), "df has 3 entries"),
    ],
)
def test_a_bad_form_is_reported_with_its_index(arguments, message):
    with pytest.raises(ValueError, match=message):
        QuadFormBatch(*arguments)


def test_errors_of_a_call():
    with pytest.raises(NotApplicableError, match="form 1"):
        QuadFormBatch([[1], [1, -2]]).sf(1, method="satterthwaite")
    with pytest.raises(ValueError, match="one for each of the 2 forms"):
        QuadFormBatch([[1], [2]]).sf([1, 2, 3])


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))]
)
def test_executors_give_the_same_results_and_warnings(pool):
    form = QuadForm.from_matrix([[2, 1], [1, 3]]).using("liu")
    with pool(2) as executor:
        assert np.array_equal(QuadFormBatch(FORMS).logsf(X, executor=executor), QuadFormBatch(FORMS).logsf(X))
        assert list(map(str, form.sf([1, 9], dps=25, executor=executor))) == list(map(str, form.sf([1, 9], dps=25)))
        with pytest.warns(AccuracyWarning, match="form 1: imhof"):
            QuadFormBatch([[1], [1]]).sf([1, 500], method="imhof", executor=executor)


def test_the_sweep_is_the_same_in_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert sweep.run(1, executor, ["few terms"]).records == sweep.run(1, None, ["few terms"]).records


def test_a_dask_cluster_survives_a_lost_worker():
    distributed = pytest.importorskip("distributed")
    forms, x = scan(30_000)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        executor, submitted = client.get_executor(pure=False), []
        victim = next(iter(client.run(os.getpid).values()))

        class KillsAWorker:
            def submit(self, *arguments):
                submitted.append(executor.submit(*arguments))
                if len(submitted) == 30:
                    while not any(future.done() for future in submitted):
                        time.sleep(0.001)
                    os.kill(victim, 9)
                return submitted[-1]

        result = QuadFormBatch(forms).logsf(x, executor=KillsAWorker())
        assert len(submitted) > 30
        assert victim not in client.run(os.getpid).values()
        assert QuadForm([1, 2]).sf([3], dps=20, executor=executor)[0] == QuadForm([1, 2]).sf(3, dps=20)
    assert np.array_equal(result, QuadFormBatch(forms).logsf(x))


def test_a_row_beside_square_weights_has_two_readings():
    weights = np.array([[1, 1], [2, 2]])
    with pytest.warns(AccuracyWarning, match="one for each form"):
        found = QuadFormBatch(weights, df=[1, 2]).logsf(8)
    assert found == pytest.approx([-4, np.log(3) - 2]) == QuadFormBatch(weights, df=np.array([[1], [2]])).logsf(8)
