"""A sample of the symmetries. `python -m validation symmetry` takes them all."""

import pytest

from qfsym import QuadForm
from validation import symmetry


@pytest.mark.parametrize("kind", symmetry.KINDS)
def test_a_sample(kind, monkeypatch):
    # Next to the end of its support, a series or a determinant tries its longest lists of weights before it gives up.
    # On a slow machine that would count as hanging, so only the whole sweep goes so far.
    monkeypatch.setattr("qfsym.forms.series.form.MOST_KEPT", 512)
    monkeypatch.setattr("qfsym.forms.series.form._FURTHEST_DOUBLINGS", 0)
    monkeypatch.setattr("qfsym.forms.fredholm._NODES", (16, 30, 56))
    found = symmetry.check(kind, seed=0, share=0.1)
    assert found.failures == []
    assert found.compared.total() > 20


def test_a_wrong_sign_is_found(monkeypatch):
    monkeypatch.setattr(QuadForm, "logcdf_grad", QuadForm.logsf_grad)
    assert any("mirror" in failure for failure in symmetry.check("a shift", seed=0, share=0.1).failures)
