"""Results do not depend on the caller's global state, and leave none behind."""

import itertools
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from scipy import special

import qfsym
from qfsym import QuadForm, QuadFormBatch, Ratio
from qfsym.foundation.engines import current_engine
from qfsym.foundation.precision import mp, working

CALLS = {
    "one point": lambda: QuadForm(np.array([1e200, 1e-200])).logsf(3e203),
    "one quantile": lambda: QuadForm([1e-200, 1e-300], nc=1).isf(1e-300),
    "underflow": lambda: QuadForm([2, 1]).sf([5000, 1]),
    "matrix": lambda: QuadForm.from_matrix(np.diag([1e-170, 1]), 1e-170, [1e-170, 1]).var(),
    "wood": lambda: QuadForm([2, 1]).sf(1e300, method="wood"),
    "saddlepoint": lambda: QuadForm([2, 1]).logcdf(1e4, method="lugannani-rice"),
    "batch": lambda: QuadFormBatch([[1, 1e-200], [2]]).sf(5000),
    "ratio": lambda: Ratio(np.diag([1.0, 2, 4]), np.diag([3.0, 1, 2])).moment(3),
    "expect": lambda: QuadForm([1]).expect(lambda q: np.exp(-q * q)),
    "skat": lambda: qfsym.stats.skat([9, 7, 8], np.eye(3), rho=[0, 1]).pvalue,
    "compare": lambda: qfsym.compare(QuadForm([2, 1]), 5000, ["liu"]).points[0].log_value,
}


@pytest.mark.parametrize("name", CALLS)
def test_error_settings_change_nothing(name):
    with np.errstate(all="raise"), special.errstate(all="raise"):
        strict = CALLS[name]()
    assert np.array_equal(strict, CALLS[name]())


@pytest.mark.parametrize("leaving", list(itertools.permutations(range(3))))
def test_overlapping_engines_in_any_order(leaving):
    before, names = (current_engine(), os.environ.get("QFSYM_ENGINE")), ["numba", "numpy", "numba"]
    pools = [ThreadPoolExecutor(1) for _ in names]
    blocks = [pool.submit(qfsym.use_engine, name).result() for pool, name in zip(pools, names, strict=True)]
    open_blocks = [0, 1, 2]
    for index in leaving:
        assert current_engine() == os.environ["QFSYM_ENGINE"] == names[open_blocks[-1]]
        pools[index].submit(blocks[index].__exit__).result()
        open_blocks.remove(index)
    assert (current_engine(), os.environ.get("QFSYM_ENGINE")) == before


def test_a_choice_inside_a_block_ends_with_it():
    before, seen = current_engine(), []
    with qfsym.use_engine("numpy"):
        qfsym.use_engine("numba")
        thread = threading.Thread(target=lambda: seen.append(current_engine()))
        thread.start()
        thread.join()
    assert (seen, current_engine()) == (["numba"], before)


@pytest.mark.parametrize("pickler", [pickle, cloudpickle])
def test_the_private_context_travels_by_name(pickler):
    with working(30):
        third, context = pickle.loads(pickler.dumps((mp.mpf(1) / 3, mp)))
        assert (type(third), context, third * 3) == (mp.mpf, mp, 1)


@pytest.mark.parametrize("start", ["", "sys.stderr = None"])
def test_a_hidden_progress_bar_leaves_nothing_behind(start):
    program = f"""
import multiprocessing, sys, threading, time, numpy as np, qfsym
{start}
qfsym.foundation.terminal._PATIENCE = 0
with qfsym.foundation.terminal.progress("a long step"):
    time.sleep(0.6)
qfsym.stats.durbin_watson(np.sin(np.arange(500.0) ** 2), np.ones(500))
qfsym.atlas(["liu"], [qfsym.QuadForm([1])])
multiprocessing.set_start_method("spawn")
print(threading.active_count())
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60).stdout == "1\n"
