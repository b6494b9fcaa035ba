import contextlib
import itertools
import subprocess
import sys
import threading
import time

import flint
import mpmath
import numpy as np
import pytest

from qfsym import ConvergenceError, NotApplicableError, QuadForm
from qfsym.foundation.precision import working
from qfsym.oracle import enclosure
from qfsym.oracle.fields import flint_precision
from qfsym.oracle.quadrature import enclosed_integral


@pytest.mark.parametrize(
    "form, x, expected",
    [
        (QuadForm([2, 1], 2), 4000, lambda: 2 * mpmath.exp(-1000) - mpmath.exp(-2000)),
        (QuadForm([-1], 2), "-1e-200", lambda: -mpmath.expm1(mpmath.mpf("-0.5e-200"))),
        (QuadForm([1, -3], 1), 0, lambda: mpmath.mpf(1) / 3),
        (QuadForm([], sigma=2, shift=1), 21, lambda: mpmath.ncdf(-10)),
        (QuadForm([1], 1, 10**4), 110**2, lambda: mpmath.ncdf(-10) + mpmath.ncdf(-210)),
        (QuadForm([1], 10**4), 9000, lambda: mpmath.gammainc(5000, 4500, regularized=True)),
    ],
)
def test_bounds_contain_closed_forms_also_as_printed(form, x, expected):
    with mpmath.workdps(120):
        for bounds, true in ((form.sf_bounds(x, 25), expected()), (form.cdf_bounds(x, 25), 1 - expected())):
            for low, high in (bounds, [mpmath.mpf(str(end)) for end in bounds]):
                assert low <= true <= high <= low * (1 + mpmath.mpf(10) ** -25)


def test_the_remainder_bound_covers_a_path_that_is_cut_far_too_short(monkeypatch):
    suggest = enclosure._suggest_path

    def cut_short(*arguments):
        point, corners, digits = suggest(*arguments)
        return point, corners[:7], digits

    monkeypatch.setattr(enclosure, "_suggest_path", cut_short)
    with pytest.raises(ConvergenceError, match="proven"):
        QuadForm([2, 1], 2).sf_bounds(5, 20)


def test_outside_the_support_the_bounds_are_exact():
    low, high = QuadForm([1]).sf_bounds([-1, np.inf])
    assert list(low) == list(high) == [1, 0]


@pytest.mark.parametrize(
    ("matrix_form", "by_hand"),
    [
        # Eigenvalues 3 and 1, and the mean lies along the first eigenvector.
        ({"A": [[2, 1], [1, 2]], "mean": [1, 1]}, {"weights": [3, 1], "nc": [2, 0]}),
        # (x + y)^2 + (x - y) + 1, with a repeated eigenvalue beside it.
        (
            {
                "A": [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, -1]],
                "linear": [2, -2, 0, 0],
                "const": 1,
                "cov": 2,
            },
            {"weights": [4, -2], "df": [1, 2], "sigma": 4, "shift": 1},
        ),
        # x = y, so this is 2 x^2 + 2 x = 2 (x + 1/2)^2 - 1/2.
        ({"A": np.eye(2), "cov": np.ones((2, 2)), "linear": [1, 1]}, {"weights": [2], "nc": 0.25, "shift": -0.5}),
    ],
)
def test_a_matrix_is_enclosed(matrix_form, by_hand):
    for kind, x in (("sf", 500), ("cdf", "-0.499"), ("cdf", 2)):
        low, high = getattr(QuadForm.from_matrix(**matrix_form), f"{kind}_bounds")(x, dps=25)
        true = getattr(QuadForm(**by_hand), kind)(x, dps=40)
        assert low <= true <= high
        assert high - low <= low / 10**25


def test_a_noncentral_matrix_of_sixty_is_enclosed():
    rng = np.random.default_rng(0)
    form = QuadForm.from_matrix(rng.normal(size=(60, 60)), rng.normal(size=60), np.cov(rng.normal(size=(60, 90))))
    low, high = form.sf_bounds(900, dps=20)
    assert low <= form.sf(900, dps=30) <= high


def test_what_cannot_be_proven_raises():
    with pytest.raises(NotApplicableError, match="at most 100"):
        QuadForm.from_matrix(np.eye(101)).sf_bounds(1)
    with pytest.raises(NotApplicableError, match="exact"):
        QuadForm([1]).using("liu").sf_bounds(1)
    with pytest.raises(ConvergenceError, match="too slowly"):
        QuadForm([1, -1], 1e-3).sf_bounds(0)


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(ImportError, match=r"pip install .*\[certify\]"):
        QuadForm([1]).sf_bounds(1)


def test_a_users_flint_threads_do_no_harm():
    """In another process, because the fault was a segmentation fault."""
    script = (
        "import flint, qfsym; flint.ctx.threads = 4\n"
        "for x in range(1, 4): low, high = qfsym.QuadForm([1, 2, -3], 2).sf_bounds(x, 60)\n"
        "print(flint.ctx.threads, f'{low:.6f}')"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert printed[0] == "4" and float(printed[1]) == pytest.approx(0.8 * np.exp(-0.75) - 0.25 * np.exp(-1.5), abs=1e-6)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, ZeroDivisionError])
@pytest.mark.parametrize("call", [1, 7, 100])
def test_an_exception_in_the_integrand_ends_the_call(monkeypatch, error, call):
    integrand, calls = enclosure._Proof.integrand, itertools.count(1)

    def failing(self, s):
        if next(calls) == call:
            raise error
        return integrand(self, s)

    monkeypatch.setattr(enclosure._Proof, "integrand", failing)
    before = flint.ctx.prec
    with pytest.raises(error):
        QuadForm([2, 1], 2).sf_bounds(5, 20)
    assert flint.ctx.prec == before


def test_the_rule_encloses_an_integral_next_to_a_pole():
    """Even at a loose tolerance, where the rule's own error is all of the radius."""
    with working(30), flint_precision(flint):
        for tolerance in (1e-3, 1e-8, 1e-20):
            ends = flint.acb(-1), flint.acb(1)
            found = enclosed_integral(flint, lambda s: 1 / (1 + 10_000 * s * s), *ends, flint.arb(tolerance)).real
            assert found.contains(flint.arb(100).atan() / 50) and found.rad() < 100 * tolerance


@pytest.mark.parametrize("bits", [(20,), (20, None), (2000,)])
def test_another_thread_may_set_flints_precision(bits):
    """None stands for putting it back, which leaves no trace in the precision itself."""
    done, before, interval = threading.Event(), flint.ctx.prec, sys.getswitchinterval()

    def meddle():
        while not done.wait(0.003):
            found = flint.ctx.prec
            for value in bits:
                flint.ctx.prec = value or found
                time.sleep(1e-4)

    thread, proofs = threading.Thread(target=meddle), 0
    sys.setswitchinterval(1e-4)
    thread.start()
    try:
        for x in range(1, 13):
            with mpmath.workdps(80):
                x = x + mpmath.mpf(bits[0] + len(bits)) / 4096  # one that no cache holds
                true, form = 2 * mpmath.exp(-x / 4) - mpmath.exp(-x / 2), QuadForm([2, 1], 2)
                assert abs(form.sf(x, dps=40) / true - 1) < 1e-40
                with contextlib.suppress(ConvergenceError):
                    low, high = form.sf_bounds(x, 25)
                    assert low <= true <= high <= low * (1 + mpmath.mpf(10) ** -25)
                    proofs += 1
    finally:
        done.set()
        thread.join()
        sys.setswitchinterval(interval)
        flint.ctx.prec = before
    assert proofs
