"""The compiled engine against the oracle and the C library, and how an engine is chosen."""

import math
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qfsym
from qfsym import QuadForm, QuadFormBatch, use_engine
from qfsym.fast import contour
from qfsym.foundation.engines import current_engine
from qfsym.foundation.parallel import starmap
from qfsym.laws import quantiles

FORMS = [
    {"weights": [0.6, 0.3, 0.1]},
    {"weights": np.geomspace(1, 1e-6, 90)},
    {"weights": [2, -1, 0.5, -0.1], "df": [1, 2, 3, 4], "nc": [0, 3, 0, 1]},
    {"weights": [1, 0.01], "df": [1.5, 400]},
    {"weights": [-1, -0.3], "nc": 5, "sigma": 0.7},
    {"weights": [], "sigma": 2},
]
LEVELS = np.array([0.3, 1e-6, 1e-200])


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    with use_engine(request.param):
        yield request.param


def forbid(monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize("arguments", FORMS)
def test_the_compiled_engine_alone_meets_the_oracle(arguments, monkeypatch):
    form = QuadForm(**arguments)
    x = np.append(form.isf(LEVELS), form.ppf(LEVELS))
    columns = {name: [value] * len(x) for name, value in arguments.items()}
    for kind in ("logsf", "logcdf", "logpdf"):
        true = getattr(form, kind)(x, dps=17).astype(float)
        with use_engine("numba"), monkeypatch.context() as patch:
            forbid(patch, contour, "log_values")
            found = [[getattr(form, kind)(point) for point in x]]
            if len(form.weights):
                found += [getattr(form, kind)(x), getattr(QuadFormBatch(**columns), kind)(x)]
        for values in found:
            assert values == pytest.approx(true, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "x", "true"),
    [
        ({"weights": [1, -3]}, 0.0, 1 / 3),  # the integrand decays only as a power
        ({"weights": [1], "df": 0.01}, 1e-3, stats.chi2.sf(1e-3, 0.01)),  # the smaller tail is on the mean's side
        ({"weights": [1e200], "df": 2}, 2e200, math.exp(-1)),
        ({"weights": [1e-200], "df": 2}, 2e-200, math.exp(-1)),
        ({"weights": [1]}, -1.0, 1),
        ({"weights": [0]}, 0.0, 0),
    ],
)
def test_what_it_cannot_vouch_for_goes_to_numpy(arguments, x, true):
    with use_engine("numba"):
        assert QuadForm(**arguments).sf(x) == pytest.approx(true, rel=1e-12)
        batch = QuadFormBatch([arguments["weights"], [1]], [arguments.get("df", 1), 2])
        assert batch.sf([x, 2]) == pytest.approx([true, math.exp(-1)], rel=1e-12)


def test_the_elementary_functions_equal_the_c_library():
    from qfsym.fast.compiled import elementary

    rng = np.random.default_rng(0)
    for x, y in rng.normal(size=(2000, 2)) * 10 ** rng.uniform(-8, 2, (2000, 2)):
        pairs = [(elementary.exp(x), math.exp(x)), (elementary.atan2(y, x), math.atan2(y, x))]
        pairs += [(elementary.log(abs(x) ** 20), math.log(abs(x) ** 20)), (elementary.log1p(x * x), math.log1p(x * x))]
        assert [a for a, _ in pairs] == pytest.approx([b for _, b in pairs], rel=7e-16, abs=0)
        assert elementary.cos_sin(100 * x) == pytest.approx((math.cos(100 * x), math.sin(100 * x)), rel=0, abs=3e-16)


@pytest.mark.parametrize("arguments", FORMS[:5])
def test_quantiles_need_no_bracket(arguments, engine, monkeypatch):
    forbid(monkeypatch, quantiles, "_by_bracketing")
    form = QuadForm(**arguments)
    batch = QuadFormBatch(**{name: [value] * len(LEVELS) for name, value in arguments.items()})
    for inverse, tail in (("isf", form.logsf), ("ppf", form.logcdf)):
        one_by_one = [getattr(form, inverse)(level) for level in LEVELS]
        for x in (one_by_one, getattr(form, inverse)(LEVELS), getattr(batch, inverse)(LEVELS)):
            assert tail(x, dps=17).astype(float) == pytest.approx(np.log(LEVELS), rel=1e-12)


@pytest.mark.parametrize("method", ["exact", "liu", "kotz"])
def test_a_batch_has_densities_and_quantiles(method, engine):
    df, p, x = (
        np.array([1, 2, 3, 5, 2, 2, 2]),
        np.array([0.9, 1e-9, 0.5, 0, 1, 2, np.nan]),
        [0, 0, 0, 9, -1, 40, np.inf],
    )
    batch, true = QuadFormBatch([[1.0] * k for k in df]).using(method), stats.chi2(df)
    assert batch.isf(p) == pytest.approx(true.isf(p), rel=1e-9, nan_ok=True)
    assert batch.ppf(p) == pytest.approx(true.ppf(p), rel=1e-9, nan_ok=True)
    assert batch.pdf(x)[:-1] == pytest.approx(stats.chi2.pdf(x[:-1], df[:-1]), rel=1e-9)
    assert batch.logpdf(x)[-1] == -np.inf


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_workers_inherit_the_engine_and_the_block_restores_it(pool):
    before = current_engine()
    with pool(1) as executor:
        assert list(starmap(current_engine, [()], executor)) == [before]
        with use_engine("numba"):
            assert list(starmap(current_engine, [()], executor)) == ["numba"]
            assert os.environ["QFSYM_ENGINE"] == "numba"
    assert current_engine() == before


def engines_around_a_choice():
    with use_engine("numba"):
        inside = current_engine()
    return inside, current_engine()


def test_a_task_can_choose_its_own_engine():
    with use_engine("numpy"), ThreadPoolExecutor(1) as executor:
        assert list(starmap(engines_around_a_choice, [()], executor)) == [("numba", "numpy")]
        assert current_engine() == "numpy"


def test_a_wrong_or_missing_engine_is_named(monkeypatch):
    with pytest.raises(ValueError, match="'numpy', 'numba'"):
        use_engine("cuda")
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=r"qfsym\[fast\]"):
        use_engine("numba")


def test_it_works_where_nothing_can_be_written(tmp_path):
    shutil.copytree(Path(qfsym.__file__).parent, tmp_path / "qfsym", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even a superuser.
    for blocked in (tmp_path / "qfsym/fast/compiled/__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    environment = os.environ | {"QFSYM_ENGINE": "numba", "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    code = "import qfsym, sys; print(qfsym.QuadForm([1.0, 1.0]).logsf(8.0), 'numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    value, loaded = done.stdout.split()
    assert (float(value), loaded) == (pytest.approx(-4), "True")


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbc", 0), ("*.nbc", 0.5), ("*.nbi", 0.5)])
def test_a_damaged_cache_is_rebuilt(tmp_path, pattern, kept):
    (tmp_path / "small.py").write_text(
        "from qfsym.foundation.compiler import cached\n@cached\ndef f(x): return x + 1\n"
    )
    code = "import small; print(small.f(1), len(small.f.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}

    def run():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).split()

    run()
    for file in tmp_path.rglob(pattern):
        file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [run(), run()] == [["2", "0"], ["2", "1"]]
