"""Numbers as people type them and spreadsheets show them. What has two readings is refused."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from cppval.errors import InputError, is_finite

_PLAIN = re.compile(r"-?(?:0\.\d+|\d+(?:\.\d{1,2}|\.\d{4,})?)", re.ASCII)
_CURRENCY = r"(?:US\$|[$€£¥₹]|USD|EUR|GBP|CHF|JPY)"
_DRESSED = re.compile(
    rf"(?P<before>(?:[-+( ]|{_CURRENCY})*)(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)"
    rf"(?:[eE](?P<exponent>[-+]?\d{{1,4}}))?(?P<after>(?:[-%) ]|{_CURRENCY})*)",
    re.ASCII,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(?:\d{2,3}\1)*\d{3}")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|\d\d?[-. ]+[^\W\d]{3}\b.*|[^\W\d]{3}[-. ]+\d\d?")
_SIGNS = str.maketrans("−–—‐‑’⁄", "-----'/")
DATE_REMEDY = "A spreadsheet turns 1/8 into a date: format the cell as a number and type =1/8 or 0.125."


class Percent(float):
    """A number that was shown with a percent sign, so that its scale is beyond doubt."""


@dataclass(frozen=True)
class Marks:
    """The marks that a table is seen to use before decimals and between thousands."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()
    regional: bool = False
    """Whether the delimiter is one that regions with a decimal comma use."""

    @classmethod
    def of(cls, cells: Iterable[object], delimiter: str = ",") -> Marks:
        """What the unambiguous numbers among these cells show."""
        decimal, thousands = set(), set()
        for text in {cell for cell in cells if isinstance(cell, str)}:
            if _PLAIN.fullmatch(text):
                decimal.add("." if "." in text else "")
            elif (match := _DRESSED.fullmatch(_tidy(text))) and len(found := _readings(match)) == 1:
                decimal.add(found[0][1])
                thousands.add(found[0][2])
        return cls(frozenset(decimal), frozenset(thousands), delimiter not in ("", ","))

    def is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in 1,200 or 1.200 starts decimals, or None if the table does not tell."""
        if (mark in self.decimal) != (mark in self.thousands):
            return mark in self.decimal
        commas = self.regional or "," in self.decimal
        return True if mark == "." and not commas and mark not in self.thousands else None


def parse_number(cell: object, marks: Marks | None = None) -> float:
    """The finite number in a cell, such as 8%, 1/8, $1,200.00 or (150). Raises `InputError` otherwise."""
    if isinstance(cell, str):
        value = float(cell) if _PLAIN.fullmatch(cell) else _parse(cell, marks or Marks())
    else:
        value = cell  # type: ignore[assignment]
    if not is_finite(value):
        raise InputError(f"{cell!r} is not a finite number. Give one.")
    return value if isinstance(value, float) else float(value)


def _parse(cell: str, marks: Marks) -> float:
    text = _tidy(cell)
    if re.fullmatch(rf"{_CURRENCY} *-|- *{_CURRENCY}", text):  # Zero in an accounting format.
        return 0.0
    if fraction := re.fullmatch(r"([-+]?\d+) */ *(\d+)", text):
        return float(fraction[1]) / (float(fraction[2]) or math.nan)
    match = _DRESSED.fullmatch(text)
    found = _readings(match) if match else []
    dress = re.sub(rf" |{_CURRENCY}", "", f"{match['before']}#{match['after']}") if match else ""
    if not match or not found or not re.fullmatch(r"[-+]?#%?|#-|\(#%?\)|\(#\)%", dress):
        if _DATE.fullmatch(text):
            raise InputError(f"{cell!r} is a date, not a number. {DATE_REMEDY}")
        raise InputError(f"{cell!r} is not a finite number. Write one like 1200.5, -150, 8% or 1/8.")
    if len(found) == 2:
        (small, mark, _), (large, _, _) = found
        if (decimal := marks.is_decimal(mark)) is None:
            raise InputError(
                f"{cell!r} is ambiguous: it may mean {large} or {float(small):g}. Write {large} or {match['digits']}0."
            )
        found = found[:1] if decimal else found[1:]
    sign = "-" if "-" in dress or "(" in dress else ""
    value = float(f"{sign}{found[0][0]}e{int(match['exponent'] or 0) - 2 * ('%' in dress)}")
    return Percent(value) if "%" in dress else value


def _tidy(text: str) -> str:
    """The text with plain signs, spaces and digits, or nothing if it cannot be a number."""
    if len(text) > 400 or any(unicodedata.category(c) == "No" and c < "¼" for c in text):
        return ""  # A raised digit is a footnote or a power, not one more digit.
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


def _readings(match: re.Match[str]) -> list[tuple[str, str, str]]:
    """Each way to read the digits, as (plain number, decimal mark, thousands mark)."""
    digits = match["digits"]
    if digits.isdigit():
        return [(digits, "", "")]
    found = []
    if split := re.fullmatch(r"(.*)([.,])(\d*)", digits):
        whole, mark, decimals = split.groups()
        if not whole or whole.isdigit():
            found.append((f"{whole}.{decimals}", mark, ""))
        elif (grouped := _GROUPED.fullmatch(whole)) and grouped[1] != mark:
            found.append((f"{whole.replace(grouped[1], '')}.{decimals}", mark, grouped[1]))
    if (grouped := _GROUPED.fullmatch(digits)) and not match["exponent"]:
        found.append((digits.replace(grouped[1], ""), "", grouped[1]))
    if len(found) == 2 and "%" in match["after"]:
        return found[:1]
    if len(found) == 2 and "," in digits and re.search("[$£]", match["before"]):
        return found[1:]
    return found
