"""The true value and the verdict of each row."""

import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction

import numpy as np

from qfsym.auditing.result import Audit, Finding
from qfsym.auditing.rows import REQUIRED, Given, from_python
from qfsym.auditing.rule import MATCHES, Printed
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import exact_number, finite_scalar, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.precise_number import publish
from qfsym.foundation.precision import mp, to_mp, working
from qfsym.foundation.types import Mp
from qfsym.laws.methods import METHODS, option_value, options_of

_FUNCTIONS = ("sf", "cdf", "pdf", "isf", "ppf", "logsf", "logcdf", "logpdf", "ilogsf", "ilogcdf")
_SPARE_DIGITS, _SHOWN_SPARE_DIGITS = 12, 3  # beyond the printed ones: more than the rule's margin for a tie


@isolated
def audit(table: str | os.PathLike[str] | Iterable[object] | Mapping[str, object]) -> Audit:
    """Check each number of a printed table against its true value, computed to more digits than were printed.

    The verdict is "matches" if the true value rounds to the printed digits, "within" if the row's tolerance covers
    the gap, and otherwise "differs".

    Parameters
    ----------
    table : DataFrame, dict of columns, list of dicts, or path
        With the columns ``x``, ``weights`` and ``printed``, and optionally ``id``, ``df``, ``nc`` and ``sigma``, as
        for ``qfsym batch``. Also optional are ``function`` ("sf", or "cdf", "pdf", "isf", "ppf" or a logarithmic
        one, each of ``x``), ``method`` ("exact") and ``tolerance`` (absolute, or relative as in "5%").
        A method's option is a column of its name, or stands in a column ``options`` as in "match=kurtosis".
        Give ``printed`` as text, because a float has lost its trailing zeros.

    Returns
    -------
    Audit

    Examples
    --------
    >>> row = {"x": 8, "weights": "0.995 0.005", "df": "1 2", "nc": 1, "method": "pearson"}
    >>> print(qfsym.audit([row | {"id": "Q3", "printed": ".032348"}]))
    id  function   method  x  printed        true  verdict
    Q3        sf  pearson  8  .032348  0.03234...  differs
    <BLANKLINE>
    matches: 0, within: 0, differs: 1
    """
    return Audit(judge(row) for row in from_python(table))


def judge(row: Given) -> Finding:
    """Its errors name the row."""
    try:
        return _judge(row)
    except (ValueError, TypeError, ConvergenceError) as error:
        name = f" ({row.cells['id']})" if "id" in row.cells else ""
        raise type(error)(f"{row.place}{name}: {error}") from None


def _judge(row: Given) -> Finding:
    if row.problem or (empty := [role for role in REQUIRED if role not in row.cells]):
        raise ValueError(row.problem or f"{empty[0]} is empty")
    function = one_of(str(row.cells.get("function", "sf")).strip().lower(), "function", _FUNCTIONS)
    method, x = row.cells.get("method", "exact"), row.numbers("x")
    arguments = {role: row.numbers(role) for role in ("weights", "df", "nc", "sigma") if role in row.cells}
    method = method.strip().lower() if isinstance(method, str) else method
    form = QuadForm(**arguments).using(method, **_options(row, method))
    is_float = isinstance(row.cells["printed"], float | np.floating)
    text = row.text("printed")
    printed = Printed.of(text.removesuffix(".0") if is_float else text)

    digits = printed.digits + _SPARE_DIGITS
    true = getattr(form, function)(exact_number(x, "x"), dps=digits)
    if mp.isnan(mp.convert(true)):
        raise ValueError(f"{function} has no value at x = {x}")
    verdict = printed.verdict(true, _allowed(row, true, digits))
    note = "printed is a float, so trailing zeros were not checked" if is_float and verdict == MATCHES else ""
    shown = publish(true, max(printed.digits + _SHOWN_SPARE_DIGITS, 6))
    return Finding(
        str(row.cells.get("id", row.place.rpartition(", ")[2])),
        function,
        form.method,
        str(x),
        text,
        shown,
        verdict,
        note,
    )


def _options(row: Given, method: object) -> dict[str, object]:
    """From the columns that are named for an option of this row's method, and from a column of NAME=VALUE."""
    own = options_of(method) if isinstance(method, str) and method in METHODS else []
    given = {name: row.cells[name] for name in own if name in row.cells}
    listed = row.cells.get("options", {})
    if isinstance(listed, str):
        pairs = re.findall(r"""([\w-]+)\s*=\s*["']?([^\s,;"']+)""", listed)
        if not pairs:
            raise ValueError(f"options must be as in match=kurtosis, not {listed!r}")
        listed = dict(pairs)
    return {name: option_value(value) for name, value in (given | dict(listed)).items()}


def _allowed(row: Given, true: Mp, digits: int) -> tuple[Mp, Mp] | None:
    if "tolerance" not in row.cells:
        return None
    text = row.text("tolerance")
    size = finite_scalar(text.removesuffix("%"), "tolerance")
    if size < 0:
        raise ValueError(f"tolerance must be zero or positive, not {text}")
    with working(digits + 10):
        value = mp.convert(true)
        margin = to_mp(size * Fraction(1, 100)) * abs(value) if text.endswith("%") else to_mp(size)
        return value - margin, value + margin
