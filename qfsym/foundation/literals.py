"""Exact numbers as Python source."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from qfsym.foundation.precision import mp, to_float, working
from qfsym.foundation.types import Values

SHOWN_TERMS = 8  # about as many terms as fit on a line
_DEFAULTS = {"df": 1, "nc": 0, "sigma": 0, "shift": 0, "start": 1}


def call_text(name: str, arguments: Mapping[str, Values], as_formulas: bool = False) -> str:
    """The source of a call, without the arguments that have their default values."""
    shown = [
        (f"{key}=" if key in _DEFAULTS else "") + (str(value) if as_formulas else literal(value))
        for key, value in arguments.items()
        if key not in _DEFAULTS or np.any(value != _DEFAULTS[key])
    ]
    return f"{name}({', '.join(shown)})"


def literal(value: Values) -> str:
    """Python source for the same exact number or list. Of a long list, only the start is shown."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list):
        rest = [f"... {len(value)} in all"] if len(value) > 200 else []
        return f"[{', '.join([*map(literal, value[: SHOWN_TERMS if rest else None]), *rest])}]"
    rounded = to_float(value)
    if rounded == value:
        return repr(int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded)
    if np.isfinite(rounded) and Fraction(repr(rounded)) == value:
        return f"'{rounded!r}'"
    if max(abs(value.numerator), value.denominator) < 10**40:
        return f"'{value}'"
    with working(40):
        return f"'{mp.nstr(mp.mpf(value.numerator) / value.denominator, 30)}'"
