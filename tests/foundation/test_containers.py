"""The same numbers give the same result, whatever holds them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import sparse, stats

import qfsym
from qfsym import AccuracyWarning, QuadForm, QuadFormBatch, Ratio, compat, sas, symbolic
from qfsym.foundation.integer_matrices import rank

WEIGHTS = [3.0, 1.0]
TAIL = 1.5 * np.exp(-20 / 6) - 0.5 * np.exp(-20 / 2)  # of 3 chi2(2) + chi2(2), at 20
HOLDERS = {
    "series": lambda v: pd.Series(v, list("xy")),
    "nullable": lambda v: pd.Series(v, dtype="Float64"),
    "frame": lambda v: pd.DataFrame({"w": v}),
    "dict": lambda v: dict(zip("xy", v, strict=True)),
    "generator": lambda v: (value for value in v),
    "column": lambda v: np.array(v)[:, None],
    "complex": lambda v: np.array(v) + 0j,
    "float32": lambda v: np.array(v, "f4"),
}
NAMES = list("abc")
A = pd.DataFrame([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]], NAMES, NAMES)
COV = pd.DataFrame([[1, 0.3, 0], [0.3, 4, 0], [0, 0, 9]], NAMES, NAMES)
MEAN = pd.Series([1.0, -2, 0.5], NAMES)


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_every_entry_takes_every_holder(hold):
    assert QuadForm(hold(WEIGHTS), hold([2, 2])).sf(20) == pytest.approx(TAIL)
    assert QuadForm(WEIGHTS, 2).sf(hold([20, 20])).ravel() == pytest.approx([TAIL] * 2)
    assert QuadFormBatch([hold(WEIGHTS)] * 1, 2).sf(20) == pytest.approx([TAIL])
    assert QuadFormBatch([WEIGHTS] * 2, hold([2, 2])).sf(hold([20, 20])) == pytest.approx([TAIL] * 2)
    assert compat.davies(20, hold(WEIGHTS), 2).Qq == pytest.approx(TAIL)
    assert compat.pchisqsum(20, 2, hold(WEIGHTS), False, "int") == pytest.approx(TAIL)
    assert QuadForm.from_matrix(np.eye(2), hold([1, 2]), hold([2, 2])).sf(9) == pytest.approx(
        stats.ncx2.sf(4.5, 2, 2.5)
    )
    assert symbolic.cumulant(2, hold(WEIGHTS)) == 20


def test_labels_in_another_order_are_aligned():
    order = list("cab")
    cov, mean = COV.loc[order, order[::-1]], MEAN[order]
    plain = A.to_numpy(), MEAN.to_numpy(), COV.to_numpy()
    expected = QuadForm.from_matrix(*plain, plain[1]).sf(40)
    assert QuadForm.from_matrix(A, mean, cov, mean.to_dict()).sf(40) == expected
    assert Ratio(A, cov, mean).sf(0.3) == Ratio(plain[0], plain[2], plain[1]).sf(0.3)
    joint = pickle.loads(pickle.dumps(sas.JointQuadForms({"first": A, "second": cov}, mean)))
    assert joint.gradient([0, 0])[1] == pytest.approx(14 + MEAN @ COV @ MEAN)
    assert QuadForm({"a": 2, "b": 5}, nc={"b": 1, "a": 0}).mean() == 12


def test_different_labels_keep_their_places_and_warn_unless_they_are_the_default():
    expected = QuadForm.from_matrix(A, MEAN).mean()
    assert QuadForm.from_matrix(A, MEAN.reset_index(drop=True)).mean() == expected
    with pytest.warns(AccuracyWarning, match="only A has 'a', 'b', 'c'; only mean has 'x'"):
        assert QuadForm.from_matrix(A, MEAN.set_axis(list("xyz"))).mean() == expected


def test_a_batch_of_tables_keeps_its_labels():
    weights = pd.DataFrame([[3.0, 1], [2, 0.5]], ["g", "h"], ["u", "v"])
    nc, x = pd.DataFrame([[5.0, 1], [2, 4]], ["h", "g"], ["v", "u"]), pd.Series({"h": 9, "g": 20})
    expected = [QuadForm([3, 1], nc=[4, 2]).sf(20), QuadForm([2, 0.5], nc=[1, 5]).sf(9)]
    batch = QuadFormBatch(weights, nc=nc)
    assert batch.sf(x) == pytest.approx(expected) and pickle.loads(pickle.dumps(batch)).sf(x) == pytest.approx(expected)
    rows = [{name: table.loc[name] for name in table.index} for table in (weights, nc)]
    assert QuadFormBatch(rows[0], nc=rows[1]).sf(x.to_dict()) == pytest.approx(expected)


@pytest.mark.parametrize("bad", [[1, np.nan], [np.inf], ["1", "x"], None, pd.array([1, None], "Float64")])
def test_a_scan_can_go_on_past_a_bad_form(bad):
    forms = [[1, 1], bad, [2, 2], [1, 1]]
    batch = pickle.loads(pickle.dumps(QuadFormBatch(forms, [1, 1, 1, -1], nan_policy="propagate")))
    assert batch.sf(4) == pytest.approx([np.exp(-2), np.nan, np.exp(-1), np.nan], nan_ok=True)
    with pytest.raises((TypeError, ValueError), match="form 1"):
        QuadFormBatch(forms)


def test_designs_and_samples():
    y = pd.Series(np.sin(np.arange(20.0)))
    X = pd.DataFrame({"one": 1.0, "late": y.index > 9, "t": np.arange(20.0) ** 2})
    expected = qfsym.stats.durbin_watson(y.to_numpy(), X.to_numpy(float)).pvalue
    for design in (X, X.sample(frac=1, random_state=0), dict(X) | {"one": 1}, sparse.csr_array(X.to_numpy(float))):
        assert qfsym.stats.durbin_watson(y, design).pvalue == pytest.approx(expected)
    wide = pd.DataFrame({"a": y[:10].to_numpy(), "b": 3 * y[10:].to_numpy()})
    for samples in (wide, wide.melt().groupby("variable")["value"]):
        result = qfsym.stats.equal_variances(samples, method="lugannani-rice")
        assert result.estimates["variances"] == pytest.approx(wide.var(ddof=0).to_numpy())


def test_symbols_and_forms_find_each_other():
    t, form = sp.Symbol("t"), QuadForm(["1/3"], 2, shift=1)
    assert symbolic.cgf(t, form) == t - sp.log(1 - 2 * t / 3)
    assert symbolic.moment(1, form) == symbolic.trace_cumulant(1, form) == sp.Rational(5, 3)
    with pytest.raises(TypeError, match=r"qfsym\.symbolic"):
        QuadForm([t, 1])
    with pytest.raises(TypeError, match="its own df"):
        symbolic.cgf(t, form, 3)


@pytest.mark.parametrize("weights, message", [([1 + 1e-9j], r"\.real"), ({1, 2}, "order"), ([True], "boolean")])
def test_what_is_no_list_of_real_numbers_is_refused(weights, message):
    with pytest.raises(TypeError, match=message):
        QuadForm(weights)


def test_the_warning_names_the_labels_that_only_one_side_has():
    with pytest.warns(AccuracyWarning, match="only weights has 'x'; only df has 'c'; shared labels are out of line"):
        QuadForm({"a": 1, "b": 2, "x": 3}, df={"c": 1, "b": 2, "a": 3})
    with pytest.warns(AccuracyWarning, match="only df has 'c'. Give"):
        QuadForm({"a": 1, "b": 2, "x": 3}, df={"a": 1, "b": 2, "c": 3})


def test_a_sparse_matrix_of_keys_is_not_a_dict():
    group = np.arange(40) // 10
    X, y = np.eye(4)[group], 3.0 * group + np.random.default_rng(0).standard_normal(40)
    assert qfsym.stats.durbin_watson(y, sparse.dok_array(X)).pvalue == qfsym.stats.durbin_watson(y, X).pvalue
    keys = sparse.dok_array(np.diag([1.0, 1.0, 0.0]))
    assert QuadForm.from_matrix(keys).logsf(8) == pytest.approx(-4)
    assert QuadFormBatch(sparse.dok_array(np.array([[1.0, 1, 0], [0, 2, 2]]))).logsf(8) == pytest.approx([-4, -2])
    means = sparse.dok_array(np.array([[0.0, 0.0], [0.0, 3.0]]))
    assert QuadFormBatch.from_matrices([np.eye(2)] * 2, means).sf(8) == pytest.approx(stats.ncx2.sf(8, 2, [0, 9]))


def test_a_central_term_of_no_df_is_dropped():
    assert QuadForm([1, 0.3], df=[1, 0]).sf(4) == pytest.approx(stats.chi2.sf(4, 1), rel=1e-12)
    assert QuadForm([1], df=0, sigma=1).sf(4) == pytest.approx(stats.norm.sf(4), rel=1e-12)
    for policy in ("raise", "propagate"):
        found = QuadFormBatch([[0.5, 3]], df=[[0, 4]], nan_policy=policy).sf(10)
        assert found == pytest.approx([stats.chi2.sf(10 / 3, 4)], rel=1e-12)
    assert np.isnan(QuadFormBatch([[1], [2]], df=[1, 0], nan_policy="propagate").sf(3)[1])
    assert qfsym.symbolic.cumulant(1, [2, 3], [1, 0]) == 2
    for arguments in (([1], 0), ([1], 0, 2), ([1, 2], [1, 0], [0, 1]), ([1, 2], [-1, 0])):
        with pytest.raises(ValueError, match="df must be positive"):
            QuadForm(*arguments)


def test_a_denominator_with_a_weight_that_is_round_off():
    F = QuadForm([0.5], df=2) / QuadForm([-1.1e-17, 1 / 11], df=11)
    for each in (F, pickle.loads(pickle.dumps(F))):
        assert [each.sf(3), each.mean()] == pytest.approx([stats.f.sf(3, 2, 11), 11 / 9], rel=1e-10)


def test_the_advice_for_a_complex_matrix_is_its_real_part():
    wave = np.exp(2j * np.pi * np.arange(8) / 8)
    for make in (QuadForm.from_matrix, lambda B: qfsym.Ratio(np.eye(8), B)):
        with pytest.raises(TypeError, match=r"only its real part counts, so pass its \.real"):
            make(np.outer(wave.conj(), wave))


def test_a_rank_that_primes_hide():
    hidden = 2147483647 * 2147483629 * 2147483587
    assert rank(np.array([[1, 1, 2], [1, 1 + hidden, 2 + hidden], [2, 2 + hidden, 4 + hidden]], dtype=object)) == 2
    assert rank(np.array([[1, 2]] * 9 + [[1, 2 + hidden]], dtype=object)) == 2
    assert rank(np.zeros((2, 2), dtype=object)) == 0
    found = QuadForm.from_matrix([[1, 0], [0, hidden]]).cdf(1, dps=15)
    assert float(found) == pytest.approx(QuadForm([1, hidden]).cdf(1), rel=1e-12)
