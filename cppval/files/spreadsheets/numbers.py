"""Numbers as people type them and spreadsheets show them. What has two readings is refused, or gets a notice."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from cppval.errors import InputError, is_finite, notice

UNKNOWN_DELIMITER = "?"
"""The delimiter of a CSV file with one column, which tells nothing about where the file was saved."""
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|\d\d?[-. ]+[^\W\d]{3}\b.*|[^\W\d]{3}[-. ]+\d\d?")
DATE_REMEDY = "A spreadsheet turns 1/8 into a date: format the cell as a number and type =1/8 or 0.125."
DASHES = ("-", "--", "–", "—", "−")
BLANKS = (*DASHES, "n/a", "N/A", "N/a", "NA", "n.a.", "N.A.", "null", "NULL")
"""What people and programs write in a cell that they leave empty."""
MAX_NUMBER = 400
"""Characters. The largest float has 309 digits."""

_CURRENCY = (
    r"(?:(?!(?:K|M[MN]?|BN?|T)(?:US)?\$)[A-Z]{0,3}\$|[€£¥₹₽₩₺₪₫₴₦₱฿円元]|R "  # The M of M$ is a scale, not a country.
    r"|(?i:euros?|dollars?|kr|zł|kč|ft|lei|руб|грн|s?fr|rs|rp|rmb|usd|eur|gbp|chf"
    r"|jpy|cad|aud|nzd|cny|hkd|sgd|twd|krw|inr|idr|myr|thb|php|vnd|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|rub|uah|try|ils"
    r"|aed|sar|qar|egp|zar|ngn|kes|brl|mxn|ars|clp|cop|pen|pkr|bdt|lkr|kzt|rsd|kwd|rm|лв)\.?)"
)
_CODES = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "Fr.": "CHF"}
_POWERS = {
    3: rf"k|thousands?|tsd|tausend|milliers?|t(?={_CURRENCY})(?!\$)",  # T$ may be trillions.
    6: r"million(?:s|en)?|mio|mill|m[mn]?",  # Not "mil", which is a thousand in Spanish and Portuguese.
    9: r"billions?|milliard(?:s|en?)?|mrd|mds?|bn?",
}
_SCALE = rf"(?i:{'|'.join(_POWERS.values())})\.?"
_UNIT_POWERS = {
    -4: r"bps?|basis points?",
    -2: r"%|per ?cent(?:age)?|pct|prozent|cents|pence",
    6: rf"(?:x ?)?1?[,.' ]?000[,.' ]?000s?|{_POWERS[6]}",
    3: rf"(?:x ?)?1?[,.' ]?000(?:'?s)?|{_POWERS[3]}|t$",
    9: _POWERS[9],
}
"""What a heading may say besides."""
_UNIT_SCALE = f"(?i:{'|'.join(_UNIT_POWERS.values())})"
_UNIT = re.compile(
    rf"(?:(?<![^\W_])|(?=\W))(?:{_CURRENCY}({_SCALE})?|({_UNIT_SCALE}){_CURRENCY}?"
    r"|(?i:in|of|en|de|p\.? ?a|per (?:year|annum|period)|years?|net|gross|nominal|real|units?|shares))(?![^\W_])"
)
PLAIN = re.compile(r"-?(?:0\.\d+|\d{1,300}+(?:\.\d{4,}|\.\d\d?)?)", re.ASCII)
"""A finite number with one reading. Three decimals may be thousands."""
_DRESSED = re.compile(
    rf"(?P<before>[-+( ]*(?:(?P<early>{_SCALE})?(?:[A-Z]{{3}} (?=\$))?(?P<prefix>{_CURRENCY})[-+( ]*)?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9.,])?)(?:(?<=[.,])-+)?(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf"(?P<after>(?: ?(?P<late>{_SCALE}))??[-%) ]*(?:(?P<suffix>{_CURRENCY})[-) ]*)?)"
)
_POINTED = re.compile(r"-?[0-9]+\.[0-9]+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(?:\d{2,3}\1)*\d{3}")
_SIGNS = str.maketrans("−–—‐‑’⁄", "-----'/")


class Percent(float):
    """A number that was shown with a percent sign, so that its scale is beyond doubt."""


@dataclass
class Marks:
    """What a table shows about its decimal and thousands marks, which settles `1.200` and `1,200`."""

    delimiter: str = ","
    place: str = ""
    decimal: set[str] = field(default_factory=set)
    thousands: set[str] = field(default_factory=set)
    cents: set[str] = field(default_factory=set)
    """The decimal marks of the numbers that have a currency, with "" for whole amounts."""
    warned: bool = False

    @classmethod
    def of(cls, cells: Iterable[object], delimiter: str = ",", place: str = "") -> Marks:
        """What the unambiguous numbers among these cells show."""
        marks, currencies = cls(delimiter, place), set()
        for text in {cell for cell in cells if isinstance(cell, str)}:
            if PLAIN.fullmatch(text):
                marks.decimal.add("." if "." in text else "")
            elif match := _DRESSED.fullmatch(_tidy(text)):
                currency = match["prefix"] or match["suffix"] or ""
                currencies.add(_CODES.get(currency, currency.upper()))
                if len(found := _readings(match)) == 1:
                    marks.decimal.add(found[0][1])
                    marks.thousands.add(found[0][2])
                    marks.cents.update([found[0][1]] if currency else [])
        if place and len(mixed := sorted(currencies & set(_CODES.values()))) > 1:
            notice(f"{place} has amounts in {' and '.join(mixed)}, which were not converted. Use one currency.")
        return marks

    @property
    def regional(self) -> bool:
        """Whether the table may come from a region that writes decimal commas."""
        return "," in self.decimal or self.delimiter not in ("", ",", UNKNOWN_DELIMITER)

    def is_decimal(self, mark: str, match: re.Match[str]) -> tuple[bool | None, bool]:
        """Whether a mark before three digits starts decimals (None if nothing tells), and whether that is sure."""
        money = bool(match["prefix"] or match["suffix"]) and not (match["early"] or match["late"])
        if mark in self.thousands:
            return (None if mark in self.decimal else False), True
        if mark in self.decimal:
            sure = not money or mark in self.cents
            beside_whole_amounts = mark == "." and match["suffix"] and "" in self.cents
            return (True if sure or not beside_whole_amounts else None), sure
        if money:  # Money does not have three decimals, but for English quotations such as $1.125.
            english = mark == "." and not self.regional
            return english and bool(
                re.search(r"(?:(?<![A-Z])(?:US)?\$|£|USD|GBP) ?$|[€¥₹]$", match["before"])
            ), not english
        if mark == "." and not self.regional:  # A spreadsheet drops the last 0 of 1.200, unless it groups thousands.
            return True, self.delimiter != UNKNOWN_DELIMITER and not match["digits"].endswith("0")
        other_is_decimal = "." in self.decimal if mark == "," else "," in self.decimal and self.delimiter != ","
        return (False if other_is_decimal else None), False


def parse_number(cell: object, marks: Marks | None = None) -> float:
    """The finite number in a cell, such as 8%, 1/8, $1,200.00, 7.5M or (150). Raises `InputError` otherwise."""
    value = cell
    if isinstance(cell, str):
        value = float(cell) if PLAIN.fullmatch(cell) else _parse(cell, marks or Marks())
    if not is_finite(value):
        raise InputError(f"{cell!r} is not a finite number. Give one.")
    return value if isinstance(value, float) else float(value)  # type: ignore[arg-type]


def looks_numeric(cell: object) -> bool:
    """Whether a cell is a number or an attempt at one, rather than words."""
    attempt = r"\W*(?:[A-Z]{3} )?\W*\d[^a-z]*(?:e[-+]?\d+|[a-z ]{0,4})|[-+]?(?i:nan|inf)"
    return not isinstance(cell, str) or bool(re.fullmatch(attempt, cell[:60]) or is_dressed(cell))


def is_dressed(text: str) -> bool:
    """Whether the text is digits with nothing but signs, a currency and a scale around them."""
    return bool(_DRESSED.fullmatch(_tidy(text)))


def has_numbers(cells: Iterable[object]) -> bool:
    return any(cell != "" and looks_numeric(cell) for cell in cells)


def unit_power(unit: str) -> tuple[int, bool]:
    """The power of ten in a unit such as `EUR`, `$000s`, `in Mio. €` or `%`, and whether it has no other words."""
    text = _tidy(unit)
    powers = [_power(next(filter(None, match.groups()), "")) for match in _UNIT.finditer(text)]
    return sum(powers), not re.search(r"\w", _UNIT.sub("", text))


def _power(scale: str) -> int:
    found = (power for power, words in _UNIT_POWERS.items() if re.fullmatch(words, scale.rstrip("."), re.IGNORECASE))
    return next(found, 0)


def _parse(cell: str, marks: Marks) -> float:
    text = _tidy(cell)
    if "." in marks.decimal and "." not in marks.thousands and _POINTED.fullmatch(text):
        return float(text)  # A quick way for long columns of prices.
    if re.fullmatch(rf"{_CURRENCY} *-+|-+ *{_CURRENCY}", text):  # Zero in an accounting format.
        return 0.0
    if fraction := re.fullmatch(r"([-+]?\d+) */ *(\d+)", text):
        return float(fraction[1]) / (float(fraction[2]) or math.nan)
    match = _DRESSED.fullmatch(text)
    found = _readings(match) if match else []
    dress = re.sub(r"[^-+()%#]", "", f"{match['before']}#{match['after']}") if match else ""
    scales = [scale for scale in (match["early"], match["late"], "%" in dress) if scale] if match else []
    if not match or not found or len(scales) > 1 or not re.fullmatch(r"[-+]?#%?|#-|\(#%?\)|\(#\)%", dress):
        if DATE.fullmatch(text):
            raise InputError(f"{cell!r} is a date, not a number. {DATE_REMEDY}")
        raise InputError(f"{cell!r} is not a finite number. Write one like 1200.5, -150, 8% or 1/8.")
    digits = found[0][0] if len(found) == 1 else _settled(cell, match, marks)
    scale = -2 if "%" in dress else _power(str(scales[0])) if scales else 0
    sign = "-" if "-" in dress or "(" in dress else ""
    value = float(f"{sign}{digits}e{int(match['exponent'] or 0) + scale}")
    return Percent(value) if "%" in dress else value


def _settled(cell: str, match: re.Match[str], marks: Marks) -> str:
    """The plain digits of a number like 1.200, which has two readings."""
    digits = match["digits"]
    mark = digits[-4]
    small, large = digits.replace(mark, "."), digits.replace(mark, "")
    decimal, sure = marks.is_decimal(mark, match)
    plainly = {False: cell.replace(digits, large), True: cell.replace(digits, digits + "0")}
    if decimal is None:
        remedy = f"Write {plainly[False]} or {plainly[True]}."
        raise InputError(f"{cell!r} is ambiguous: it may mean {large} or {float(small):g}. {remedy}")
    if not sure and not marks.warned:
        marks.warned = True
        read, other = (f"{float(small):g}", large) if decimal else (large, f"{float(small):g}")
        message = f"{cell!r} is ambiguous, and was read as {read}, not {other}, as were others like it."
        notice(f"{marks.place and f'{marks.place}: '}{message} If that is wrong, write {plainly[not decimal]}.")
    return small if decimal else large


def _tidy(text: str) -> str:
    """The text with plain signs, spaces and digits, or nothing if it cannot be a number."""
    if text.isascii() and len(text) <= MAX_NUMBER:
        return text.strip()
    if len(text) > MAX_NUMBER or any(unicodedata.category(c) == "No" and not "¼" <= c <= "¾" and c < "⅐" for c in text):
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
    if len(found) == 2 and "," in digits and match["prefix"] in ("$", "US$", "£"):
        return found[1:]
    return found
