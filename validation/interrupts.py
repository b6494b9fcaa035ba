"""Ctrl-C inside the integral of a proof must end the call, and must leave the next proof true."""

import inspect
import signal
import time
from types import FrameType

import mpmath
import numpy as np

from qfsym import QuadForm

_DPS = 40


def run(count: int) -> tuple[int, int]:
    """Interrupts at random times until so many have landed in the integral. Returns them, and the faults."""
    rng, inside = np.random.default_rng(0), list[bool]()
    matrix = QuadForm.from_matrix(rng.normal(size=(4, 4)), rng.normal(size=4))
    forms, faults = [QuadForm([0.6, 0.3, -0.1], nc=[1, 0, 2]), matrix], 0

    def interrupt(number: int, frame: FrameType | None) -> None:
        inside.append(any(caller.function == "enclosed_integral" for caller in inspect.stack(0)))
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        while sum(inside) < count:
            form, x, landed = forms[sum(inside) % 2], rng.uniform(1, 30), len(inside)
            start = time.perf_counter()
            low, high = form.sf_bounds(x, _DPS)
            seconds = time.perf_counter() - start
            with mpmath.workdps(2 * _DPS):
                faults += not low <= form.sf(x, dps=_DPS + 15) <= high
            try:
                signal.setitimer(signal.ITIMER_REAL, seconds * rng.uniform(0.05, 0.95))
                form.sf_bounds(x, _DPS)
                signal.setitimer(signal.ITIMER_REAL, 0)
            except KeyboardInterrupt:
                continue
            faults += len(inside) > landed  # it was interrupted, and gave bounds all the same
    finally:
        signal.signal(signal.SIGALRM, before)
    return sum(inside), faults
