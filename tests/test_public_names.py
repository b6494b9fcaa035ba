"""Every public name teaches by an example that runs, and has types that say something."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import qfsym


def public_objects():
    found = {}
    for module in (qfsym, qfsym.compat, qfsym.sas, qfsym.stats, qfsym.symbolic):
        for name in module.__all__:
            if not inspect.ismodule(target := getattr(module, name)):
                found[name] = target
            for owner in getattr(target, "__mro__", ()):
                for member, value in vars(owner).items():
                    is_own = owner.__module__.startswith("qfsym") and not member.startswith("_")
                    is_method = inspect.isfunction(value) or isinstance(value, property | classmethod)
                    if is_own and is_method and not getattr(value, "__isabstractmethod__", False):
                        found[f"{owner.__name__}.{member}"] = value
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name):
    text = inspect.getdoc(PUBLIC[name])
    assert not re.search(r"^\{\w+\}$", text, re.MULTILINE), "shared text was not filled in"
    example = doctest.DocTestParser().get_doctest(text, {"qfsym": qfsym, "np": np}, name, None, 0)
    with np.errstate(all="raise"), special.errstate(all="raise"):  # the caller's settings are no concern of ours
        result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
        assert set(np.geterr().values()) == set(special.geterr().values()) == {"raise"}
    assert (result.failed, result.attempted > 0) == (0, True)


def test_importing_loads_nothing_heavy():
    code = "import sys, qfsym; print(*{'sympy', 'matplotlib', 'pandas', 'numba', 'flint'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    assert done.stdout.strip() == b""


def test_the_summary_of_the_reference_lists_them_all():
    listed = (Path(__file__).parents[1] / "docs/api/0_summary.rst").read_text().split()
    assert [name for name in PUBLIC if "." not in name and name not in listed] == []


def test_the_summary_of_a_form_lists_all_its_methods():
    listed = (Path(__file__).parents[1] / "docs/api/1_quadform.rst").read_text().split()
    methods = [name for name in dir(qfsym.QuadForm) if name[0] != "_" and callable(getattr(qfsym.QuadForm, name))]
    assert [name for name in methods if f"~QuadForm.{name}" not in listed] == []
