"""The kind of number in the oracle's inner loops: python-flint's if it is installed, and otherwise mpmath's.

Both are held in NumPy arrays of objects, so that one algorithm serves both. Only the midpoint of a ball is used.
"""

import functools
import importlib.util
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import TypeVar

import numpy as np
from mpmath import libmp

from qfsym.foundation.errors import import_extra
from qfsym.foundation.inputs import one_of
from qfsym.foundation.precision import mp
from qfsym.foundation.types import Array, Ball, Mp, Values
from qfsym.generated import mpmath_kernels

# The oracle uses only the kernels that are plain arithmetic, so they work on arrays of either kind of number.
kernels: ModuleType = mpmath_kernels

_VARIABLE = "QFSYM_ORACLE"
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Field:
    """One kind of number, with its functions. Use its numbers only inside `active`, and that only inside `working`."""

    active: Callable[[], AbstractContextManager[None]]
    real: Callable[[Values], Values]  # converts from doubles or mpmath numbers
    complex: Callable[[Values, Values], Values]
    exp: Callable[[Values], Values]
    log: Callable[[Values], Values]
    polynomial: Callable[[Sequence[Values]], Callable[[Array], Array]]  # takes real coefficients, lowest power first
    to_mp: Callable[[Values], Values]  # converts real numbers to mpmath's


def _each(function: Callable[..., Values], arguments: int = 1) -> Callable[..., Values]:
    return np.frompyfunc(function, arguments, 1)


real_part, imaginary_part = _each(operator.attrgetter("real")), _each(operator.attrgetter("imag"))

MPMATH = Field(
    active=nullcontext,
    real=_each(mp.mpf),
    complex=_each(mp.mpc, 2),
    exp=_each(mp.exp),
    log=_each(mp.log),
    polynomial=lambda coefficients: lambda z: functools.reduce(lambda total, c: z * total + c, coefficients[::-1]),
    to_mp=lambda values: values,
)


class PrecisionChanged(Exception):
    """Another thread set python-flint's global precision while midpoints were being computed with it."""


@contextmanager
def flint_precision(flint: ModuleType) -> Iterator[None]:
    """Give python-flint the precision of the enclosing `working` block.

    Another thread may change that precision. The balls then become wider, but they still hold the true values.
    """
    saved, own = flint.ctx.prec, mp.prec
    try:
        flint.ctx.prec = own
        yield
    finally:
        if flint.ctx.prec == own:  # otherwise another thread has set it, and its choice stays
            flint.ctx.prec = saved


@contextmanager
def _undisturbed_precision(flint: ModuleType) -> Iterator[None]:
    """As `flint_precision`, but raise `PrecisionChanged` if anyone sets the precision during the block.

    A midpoint does not show that it was rounded to fewer bits, so any such change voids the work. To notice one, the
    block makes python-flint's digits disagree with its bits. Setting either makes them agree again, even if the old
    value is put back.
    """
    with flint_precision(flint):
        flint.ctx._dps += 1
        seal = flint.ctx.prec, flint.ctx.dps
        try:
            yield
        except (ArithmeticError, ValueError):
            if (flint.ctx.prec, flint.ctx.dps) == seal:
                raise
        if (flint.ctx.prec, flint.ctx.dps) != seal or seal[0] != mp.prec:
            raise PrecisionChanged


def midpoint(ball: Ball, exact: bool = False) -> Mp:
    if not ball.mid().is_finite():
        return mp.nan
    return mp.make_mpf(libmp.from_man_exp(*map(int, ball.mid().man_exp()), 0 if exact else mp.prec, "n"))


@functools.cache
def _flint_field() -> Field:
    flint = import_extra("flint", "certify")

    def real(value: Mp) -> Ball:
        if isinstance(value, float | int):
            return flint.arb(value)
        sign, mantissa, exponent, _ = value._mpf_
        return flint.arb((-int(mantissa) if sign else int(mantissa), exponent))

    def polynomial(coefficients: Sequence[Ball]) -> Callable[[Array], Array]:
        whole = flint.acb_poly([coefficient.mid() for coefficient in coefficients])
        return lambda z: np.fromiter(whole.evaluate(z.tolist(), algorithm="iter"), object, len(z))

    return Field(
        active=functools.partial(_undisturbed_precision, flint),
        real=_each(real),
        complex=_each(lambda a, b: flint.acb(a, b).mid(), 2),
        exp=_each(lambda z: z.mid().exp()),
        log=_each(lambda z: z.mid().log()),
        polynomial=polynomial,
        to_mp=_each(midpoint),
    )


@functools.cache
def _has_flint() -> bool:
    return importlib.util.find_spec("flint") is not None


def chosen_field() -> Field:
    name = os.environ.get(_VARIABLE) or ("flint" if _has_flint() else "mpmath")
    return _flint_field() if one_of(name, _VARIABLE, ("flint", "mpmath")) == "flint" else MPMATH


def in_chosen_field(compute: Callable[[Field], _Result]) -> _Result:
    """Run `compute` in the chosen field. If another thread disturbs python-flint, run it again in mpmath."""
    try:
        return compute(chosen_field())
    except PrecisionChanged:
        return compute(MPMATH)
