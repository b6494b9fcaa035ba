"""The identities behind the results that do not follow from the CGF by derivation."""

import pytest

from qfsym.symbolic import form
from validation import theorems


@pytest.mark.parametrize("name", theorems.IDENTITIES)
def test_each_holds_for_this_cgf_and_for_no_other(name, monkeypatch):
    assert theorems.IDENTITIES[name]()
    monkeypatch.setattr(theorems, "TERM", form.TERM.subs(form.nc, 2 * form.nc))
    assert not theorems.IDENTITIES[name]()
