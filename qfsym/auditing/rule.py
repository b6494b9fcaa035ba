"""A number as it is printed, and the rule that gives it a verdict. `paper_tables` uses the same."""

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from qfsym.foundation.inputs import exact_number
from qfsym.foundation.precision import mp, to_mp, working
from qfsym.foundation.types import Mp

MATCHES, WITHIN, DIFFERS = VERDICTS = ("matches", "within", "differs")
_TIE = Fraction(1, 10**9)  # A value within this share of half a unit from a rounding tie may be rounded either way.
_SUPERSCRIPTS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MIDDLE DOT}⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "--.-+0123456789")
# Old tables print 0.0000454 as 0.0 with a raised or lowered 4 and then 454, and 0.99955 likewise with a 9.
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_REPEATED = re.compile(r"^([<>]?[-+]?\d*\.)([09])(?:([⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3})|[\^_]?[({](\d{1,3})[)}]|[\^_](\d))(?=\d)")
# Any other raised digit must be a power of ten. A footnote's mark would pass for one more digit.
_STRAY_SUPERSCRIPT = re.compile(r"(?<![⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹])(?<![^\d.]10)[⁰¹²³⁴⁵⁶⁷⁸⁹]")
_PRINTED = re.compile(
    r"(?P<bound>[<>])?(?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))"
    r"(?:(?:[eEdD]|(?:[x*\N{MULTIPLICATION SIGN}]|\\times|\\cdot)10(?:\^|\*\*)?)[{(]?(?P<exponent>[-+]?\d{1,6})[})]?)?"
    r"(?P<percent>%)?"
)


def _written_out(found: re.Match[str]) -> str:
    return found[1] + found[2] * int((found[3] or found[4] or found[5]).translate(_SUPERSCRIPTS))


@dataclass(frozen=True)
class Printed:
    value: Fraction
    unit: Fraction  # the value of one unit in the last printed digit
    digits: int  # the number of significant digits
    bound: str | None  # "<" or ">"

    @classmethod
    def of(cls, text: str) -> "Printed":
        plain = _REPEATED.sub(
            _written_out, re.sub(r"[\s$]", "", text.translate(_SUBSCRIPTS).replace("\N{MIDDLE DOT}", "."))
        )
        found = None if _STRAY_SUPERSCRIPT.search(plain) else _PRINTED.fullmatch(plain.translate(_SUPERSCRIPTS))
        if found is None:
            raise ValueError(f"printed must be a number such as 0.0323, 3.2e-5, 5% or <0.001, not {text!r}")
        _, digits, place = Decimal(found["digits"]).as_tuple()
        scale = Fraction(exact_number(f"1e{int(found['exponent'] or 0) - 2 * bool(found['percent'])}", "printed"))
        return cls(Fraction(found["digits"]) * scale, Fraction(10) ** int(place) * scale, len(digits), found["bound"])

    def verdict(self, true: Mp, allowed: tuple[Mp, Mp] | None = None) -> str:
        """The verdict on this number. `allowed` is the range around the true value that the stated accuracy permits."""
        with working(self.digits + 30):
            half = 0 if self.bound else self.unit / 2 * (1 + _TIE)
            low = mp.ninf if self.bound == "<" else to_mp(self.value - half)
            high = mp.inf if self.bound == ">" else to_mp(self.value + half)
            if low <= mp.convert(true) <= high:
                return MATCHES
            return WITHIN if allowed and mp.convert(allowed[0]) <= high and low <= mp.convert(allowed[1]) else DIFFERS
