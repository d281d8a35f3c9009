"""Which table or column the title of a sheet, file or column stands for, if it is not just the name."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable

from cppval.files.spreadsheets.numbers import unit_power
from cppval.files.spreadsheets.table import folded

TOTAL = r"(?:grand |sub-? ?|sous-|zwischen|gesamt)?(?:totals?|sums?|summe|somme|gesamt|totale|totaal|summa|razem)\W*"
_NOTE = r"(?<![a-z])(?:note|comment|remark|description|explanation|source|read ?me|about|guide)s?(?![a-z])"
_SIMILAR = 0.75
"""One wrong letter in four."""


def is_note(title: str) -> bool:
    """Whether a title says that what it heads is there for people."""
    return bool(re.search(f"^#|{_NOTE}", title.casefold()))


def without_remark(title: str) -> str:
    """The title without a bracket or a source at its end. A bare `(note)` stays."""
    return re.sub(rf"(?is)(?<=\w)\W*(?:[(\[](?!{_NOTE}\W*$)|\bsource:).*", "", title)


def qualified(title: str, names: Iterable[str]) -> tuple[str, str] | None:
    """The name and the rest of a title such as `Amount (EUR)`, `Rate, source: ECB` or `Prices and sources`.

    `Rate source` and `Prices (notes)` are about the name, and are not it.
    """
    title = re.sub(rf"(?i)^({_NOTE}) (?:and|&) (.+)", r"\2 and \1", title)
    for name in names:
        letters = r"[\s_\-]*".join(folded(name))
        if match := re.fullmatch(rf"(?is){letters}(?![a-z])[\s_]*(.+)", title):
            rest = match[1]
            apart = re.match(r"(?i)[(\[,;:/&+–-]|(?:and|with|in)\b", rest) or re.match(f"(?i){_NOTE}:", rest)
            only_a_note = re.fullmatch(rf"[^a-z&+]*{_NOTE}\W*", rest.casefold())
            if not only_a_note and (apart or unit_power(rest)[1]):
                return name, rest
    return None


def resembled(title: str, names: Iterable[str]) -> str | None:
    """The name that this title is probably meant to be."""
    known = {folded(name): name for name in names}
    title = re.sub(f"(?i){_NOTE}", "", title)  # Or `sources` would resemble `resources`.
    words = [folded(word) for word in [title, *re.findall(r"[^\W\d]+", title)]]
    close = (known[match] for word in words for match in difflib.get_close_matches(word, known, 1, _SIMILAR))
    return next(close, None)
