"""The true value and the verdict of each row."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np

from qfsym.auditing.result import Audit, Finding, Judged
from qfsym.auditing.rows import FORM_ROLES, REQUIRED, Arrangement, Given, from_python
from qfsym.auditing.rule import MATCHES, Printed
from qfsym.auditing.truth import FormOfRow, by_its_method, decimal_context, form_of, function_of, in_doubles, rounded
from qfsym.distributions.base import Distribution
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import exact_number, finite_scalar
from qfsym.foundation.isolation import isolated
from qfsym.foundation.precise_number import publish
from qfsym.foundation.precision import DOUBLE_DPS, mp, to_mp, working
from qfsym.foundation.types import Exact, Mp

# The digits that are computed, and shown, beyond the printed ones. The first must resolve the rule's margin for a tie.
_SPARE_DIGITS, _SHOWN_SPARE_DIGITS = 12, 3


@isolated
def audit(
    table: str | os.PathLike[str] | Iterable[object] | Mapping[str, object],
    *,
    form: FormOfRow | None = None,
    across: str | Mapping[str, Iterable[str]] | None = None,
    fill_down: bool = False,
) -> Audit:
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
        Give ``printed`` as text, because a float has lost its trailing zeros. A ditto mark means the cell above.
    form : callable, optional
        Makes the distribution of a row, in place of ``weights``, ``df``, ``nc`` and ``sigma``. It gets a dict of the
        row's cells that are not empty, by their headings, with numerals as ints and floats.
    across : str or dict, optional
        For a two-way table: each heading that is a number is a value of this, and the cells beneath are printed.
        Headings that are words are listed, as in ``{"bound": ["dL", "dU"]}``.
    fill_down : bool
        Whether an empty cell, other than a printed one, means "as above" instead of the default.

    Returns
    -------
    Audit

    See Also
    --------
    Audit, table, compare

    Notes
    -----
    :doc:`/docs/audit` has the columns and the verdicts.

    Examples
    --------
    >>> row = {"x": 8, "weights": "0.995 0.005", "df": "1 2", "nc": 1, "method": "pearson"}
    >>> print(qfsym.audit([row | {"id": "Q3", "printed": ".032348"}]))
    id  function   method  x  printed        true  verdict
    Q3        sf  pearson  8  .032348  0.03234...  differs
    <BLANKLINE>
    matches: 0, within: 0, differs: 1
    """
    if not (form is None or callable(form)):
        raise TypeError("form must be a function of a row")
    return Audit._of(
        judge(row, form) for row in from_python(table, Arrangement.of(form is not None, across, fill_down))
    )


def judge(row: Given, form: FormOfRow | None = None) -> Judged:
    """Judge one row. Any error is raised again with the row's name."""
    try:
        return _judge(row, form)
    except (ValueError, TypeError, ConvergenceError) as error:
        name = f" ({row.cells['id']})" if "id" in row.cells else ""
        raise type(error)(f"{row.place}{name}: {error}") from None


def _decided_in_doubles(row: Given, form: Distribution, function: str, x: Exact, printed: Printed) -> float | None:
    """The true value, if a double's error can change neither the verdict nor the digits that are shown."""
    if (found := in_doubles(form, function, [x])[0]) is None:
        return None
    value, error = found
    ends = value - error, value + error
    outcomes = {(printed.verdict(v, _allowed(row, v, DOUBLE_DPS)), _like_printed(v, row, printed)) for v in ends}
    return value if len(outcomes) == 1 and error * 10**_SHOWN_SPARE_DIGITS <= printed.unit else None


def _like_printed(true: Mp, row: Given, printed: Printed) -> str:
    """The true value to the same place, and with the same percent sign or power of ten."""
    text = row.text("printed")
    percent, has_exponent = "%" * text.endswith("%"), bool(re.search(r"[\d.\s][eEdDx*\\\N{MULTIPLICATION SIGN}]", text))
    value = Decimal(str(true)).scaleb(2 * bool(percent), decimal_context(printed.digits + 2 * _SPARE_DIGITS))
    if has_exponent or printed.bound:
        return rounded(value, None, max(printed.digits, 2 * bool(printed.bound)), has_exponent) + percent
    found = rounded(value, len(str(printed.unit.denominator)) - 1 - 2 * bool(percent), None) + percent
    return found.replace("0.", ".", 1) if text.lstrip("-+").startswith(".") and abs(value) < 1 else found


def _judge(row: Given, form_of_row: FormOfRow | None) -> Judged:
    required = [role for role in REQUIRED if not (form_of_row and role in FORM_ROLES)]
    if row.problem or (empty := [role for role in required if role not in row.cells]):
        raise ValueError(row.problem or f"{empty[0]} is empty")
    function = function_of(row)
    if (found := form_of(row, form_of_row)) is None:
        raise TypeError("form must return a QuadForm or a Ratio, not NoneType")
    form, x = by_its_method(row, found), row.numbers("x")
    is_float = isinstance(row.cells["printed"], float | np.floating)
    text = row.text("printed")
    printed = Printed.of(text.removesuffix(".0") if is_float else text)

    digits = printed.digits + _SPARE_DIGITS
    is_quick = isinstance(form, QuadForm) and not callable(form._method) and form._oracle_is_quick()
    true = None if is_quick else _decided_in_doubles(row, form, function, exact_number(x, "x"), printed)
    true = getattr(form, function)(exact_number(x, "x"), dps=digits) if true is None else true
    if mp.isnan(mp.convert(true)):
        raise ValueError(f"{function} has no value at x = {x}")
    verdict = printed.verdict(true, _allowed(row, true, digits))
    note = "printed is a float, so trailing zeros were not checked" if is_float and verdict == MATCHES else ""
    shown = publish(true, max(printed.digits + _SHOWN_SPARE_DIGITS, 6))
    finding = Finding(str(row.cells.get("id", row.label)), function, form.method, str(x), text, shown, verdict, note)
    return Judged(finding, row.layout, text if verdict == MATCHES else _like_printed(true, row, printed))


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
