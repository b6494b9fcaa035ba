"""The true value and the verdict of each row."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from qfsym.auditing.result import Audit, Finding
from qfsym.auditing.rows import FORM_ROLES, REQUIRED, Arrangement, Given, from_python
from qfsym.auditing.rule import MATCHES, Printed
from qfsym.distributions.base import Distribution
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.errors import ConvergenceError, collecting_warnings
from qfsym.foundation.inputs import TINY, exact_number, finite_scalar, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.precise_number import publish
from qfsym.foundation.precision import DOUBLE_DPS, mp, to_mp, working
from qfsym.foundation.types import Exact, Mp, Values
from qfsym.laws.methods import METHODS, option_value, options_of

FormOfRow: TypeAlias = Callable[[Mapping[str, Values]], Distribution]

_DOUBLE_ERROR = 2e-10  # of a logarithm: twice the loosest tolerance of docs/accuracy.md
_FUNCTIONS = ("sf", "cdf", "pdf", "isf", "ppf", "logsf", "logcdf", "logpdf", "ilogsf", "ilogcdf")
_SPARE_DIGITS, _SHOWN_SPARE_DIGITS = 12, 3  # beyond the printed ones: more than the rule's margin for a tie


@isolated
def audit(
    table: str | os.PathLike[str] | Iterable[object] | Mapping[str, object],
    *,
    form: FormOfRow | None = None,
    across: str | None = None,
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
    across : str, optional
        For a two-way table: each heading that is a number is a value of this, and the cells beneath are printed.
    fill_down : bool
        Whether an empty cell, other than a printed one, means "as above" instead of the default.

    Returns
    -------
    Audit

    See Also
    --------
    Audit, compare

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
    if not (form is None or callable(form)) or not (across is None or isinstance(across, str)):
        raise TypeError("form must be a function of a row, and across the name of what the headings are values of")
    return Audit(judge(row, form) for row in from_python(table, Arrangement(form is not None, across, fill_down)))


def judge(row: Given, form: FormOfRow | None = None) -> Finding:
    """Its errors name the row."""
    try:
        return _judge(row, form)
    except (ValueError, TypeError, ConvergenceError) as error:
        name = f" ({row.cells['id']})" if "id" in row.cells else ""
        raise type(error)(f"{row.place}{name}: {error}") from None


def _distribution(row: Given, form: FormOfRow | None) -> Distribution:
    if form is None:
        found: Distribution = QuadForm(**{role: row.numbers(role) for role in FORM_ROLES if role in row.cells})
    else:
        try:
            found = form(row.by_name)
        except KeyError as error:
            raise ValueError(f"form asked for {error}, but the row has {', '.join(row.by_name)}") from None
        if not isinstance(found, Distribution):
            raise TypeError(f"form must return a QuadForm or a Ratio, not {type(found).__name__}")
    if not row.cells.keys() & {"method", "of", "options"}:
        return found
    method = row.cells.get("method", found._method)
    method = method.strip().lower() if isinstance(method, str) else method
    return found.using(method, **_options(row, method))


def _in_doubles(row: Given, form: Distribution, function: str, x: Exact, printed: Printed) -> float | None:
    """The true value, if a double's error can change neither the verdict nor the digits that are shown."""
    with collecting_warnings() as messages:
        value = float(getattr(form, function)(x))
    if messages or not TINY < abs(value) < math.inf:
        return None
    is_quantile = function.startswith("i") or function == "ppf"
    size = abs(value) + float(form._law.centre_and_spread()[1]) if is_quantile else abs(value)
    error = _DOUBLE_ERROR * (max(size, 1) if function.startswith("log") else size * max(1, abs(math.log(abs(value)))))
    verdicts = {printed.verdict(v, _allowed(row, v, DOUBLE_DPS)) for v in (value - error, value + error)}
    return value if len(verdicts) == 1 and error * 10**_SHOWN_SPARE_DIGITS <= printed.unit else None


def _judge(row: Given, form_of_row: FormOfRow | None) -> Finding:
    required = [role for role in REQUIRED if not (form_of_row and role in FORM_ROLES)]
    if row.problem or (empty := [role for role in required if role not in row.cells]):
        raise ValueError(row.problem or f"{empty[0]} is empty")
    function = one_of(str(row.cells.get("function", "sf")).strip().lower(), "function", _FUNCTIONS)
    form, x = _distribution(row, form_of_row), row.numbers("x")
    is_float = isinstance(row.cells["printed"], float | np.floating)
    text = row.text("printed")
    printed = Printed.of(text.removesuffix(".0") if is_float else text)

    digits = printed.digits + _SPARE_DIGITS
    is_quick = isinstance(form, QuadForm) and not callable(form._method) and form._oracle_is_quick()
    true = None if is_quick else _in_doubles(row, form, function, exact_number(x, "x"), printed)
    true = getattr(form, function)(exact_number(x, "x"), dps=digits) if true is None else true
    if mp.isnan(mp.convert(true)):
        raise ValueError(f"{function} has no value at x = {x}")
    verdict = printed.verdict(true, _allowed(row, true, digits))
    note = "printed is a float, so trailing zeros were not checked" if is_float and verdict == MATCHES else ""
    shown = publish(true, max(printed.digits + _SHOWN_SPARE_DIGITS, 6))
    return Finding(
        str(row.cells.get("id", row.label)),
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
    given = {name: row.cells[name] for name in [*own, "of"] if name in row.cells}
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
