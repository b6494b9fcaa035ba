"""A sample of the symmetries. `python -m validation symmetry` takes them all."""

import pytest

from qfsym import QuadForm
from validation import symmetry


@pytest.mark.parametrize("kind", symmetry.KINDS)
def test_a_sample(kind, monkeypatch):
    # Next to the end of its support, the oracle of a series takes minutes to refuse a point, which counts as hanging.
    # The sample leaves that known limit out by giving a series only short lists of weights. The whole sweep reports it.
    monkeypatch.setattr("qfsym.forms.series.form.MOST_KEPT", 512)
    monkeypatch.setattr("qfsym.forms.series.form._FURTHEST_DOUBLINGS", 0)
    found = symmetry.check(kind, seed=0, share=0.1)
    assert found.failures == []
    assert found.compared.total() > 20


def test_a_wrong_sign_is_found(monkeypatch):
    monkeypatch.setattr(QuadForm, "logcdf_grad", QuadForm.logsf_grad)
    assert any("mirror" in failure for failure in symmetry.check("a shift", seed=0, share=0.1).failures)
