"""A row's distribution and its true value, which `audit` and `table` share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal
from typing import TypeAlias

import numpy as np

from qfsym.auditing.rows import FORM_ROLES, Given
from qfsym.distributions.base import Distribution
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import TINY, one_of
from qfsym.foundation.types import Exact, Values
from qfsym.laws.methods import METHODS, option_value, options_of

FormOfRow: TypeAlias = Callable[[Mapping[str, Values]], Distribution | None]

_FUNCTIONS = ("sf", "cdf", "pdf", "isf", "ppf", "logsf", "logcdf", "logpdf", "ilogsf", "ilogcdf")
_ROOM = 2  # a margin on the tolerance of docs/accuracy.md


def function_of(row: Given) -> str:
    return one_of(str(row.cells.get("function", "sf")).strip().lower(), "function", _FUNCTIONS)


def form_of(row: Given, form: FormOfRow | None) -> Distribution | None:
    if form is None:
        return QuadForm(**{role: row.numbers(role) for role in FORM_ROLES if role in row.cells})
    try:
        found = form(row.by_name)
    except KeyError as error:
        raise ValueError(f"form asked for {error}, but the row has {', '.join(row.by_name)}") from None
    if not isinstance(found, Distribution | None):
        raise TypeError(f"form must return a QuadForm or a Ratio, not {type(found).__name__}")
    return found


def by_its_method(row: Given, found: Distribution) -> Distribution:
    """The distribution with the row's method. Options come from columns of their names, and from NAME=VALUE pairs."""
    method = row.cells.get("method", found._method)
    method = method.strip().lower() if isinstance(method, str) else method
    own = options_of(method) if isinstance(method, str) and method in METHODS else []
    given = {name: row.cells[name] for name in [*own, "of"] if name in row.cells}
    if not (given or row.cells.keys() & {"method", "options"}):
        return found
    listed = row.cells.get("options", {})
    if isinstance(listed, str):
        pairs = re.findall(r"""([\w-]+)\s*=\s*["']?([^\s,;"']+)""", listed)
        if not pairs:
            raise ValueError(f"options must be as in match=kurtosis, not {listed!r}")
        listed = dict(pairs)
    return found.using(method, **{name: option_value(value) for name, value in (given | dict(listed)).items()})


def in_doubles(form: Distribution, function: str, points: Sequence[Exact]) -> list[tuple[float, float] | None]:
    """Each value with a bound on its error, or None where a double will not do."""
    with collecting_warnings() as messages:
        values = np.ravel(getattr(form, function)(points if len(points) > 1 else points[0])).tolist()
    if messages:
        return [in_doubles(form, function, [x])[0] for x in points] if len(points) > 1 else [None]
    tolerance, is_quantile = form._law.tolerance.at_least(LOOSE), function.startswith("i") or function == "ppf"
    spread = float(form._law.centre_and_spread()[1]) if is_quantile else 0.0

    def error(x: Exact, value: float) -> float:
        if is_quantile:  # the tolerance is that of its probability
            depth = abs(float(x)) if "log" in function else -math.log(max(min(x, 1 - x), TINY))
            return tolerance.allowed(max(depth, 1)) * (abs(value) + spread)
        if function.startswith("log"):
            return tolerance.allowed(max(abs(value), 1))
        return tolerance.allowed(max(abs(math.log(abs(value))), 1)) * abs(value)

    pairs = zip(points, values, strict=True)
    return [(value, _ROOM * float(error(x, value))) if TINY < abs(value) < math.inf else None for x, value in pairs]


def decimal_context(digits: int) -> Context:
    return Context(digits, ROUND_HALF_EVEN, MIN_EMIN, MAX_EMAX)


def rounded(value: Decimal, decimals: int | None, digits: int | None, with_exponent: bool = False) -> str:
    """The value as text, rounded to so many decimals, or else to so many significant digits."""
    if not value.is_finite():
        return str(float(value))
    if decimals is not None:
        near = value.quantize(
            Decimal(1).scaleb(-decimals), context=decimal_context(max(value.adjusted(), 0) + decimals + 2)
        )
        return f"{near if near else abs(near):f}"
    assert digits is not None
    if not (near := decimal_context(digits).plus(value)):
        return "0"
    places = digits - 1 - near.adjusted()
    return f"{near:.{digits - 1}e}" if with_exponent or not 0 <= places < digits + 3 else f"{near:.{places}f}"
