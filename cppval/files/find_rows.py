"""Which rows of a table are data: not totals, footnotes, section headings or units, which get a notice.

Only a row that could not be read as data is passed over. So a project may be called `Total`, and a state `-`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from itertools import compress
from typing import Any

from cppval.files.find_columns import FoundColumns
from cppval.files.loose_titles import TOTAL, resembled
from cppval.files.schema import DEFINED_IN, SETTINGS
from cppval.files.spreadsheets.numbers import BLANKS, DASHES, looks_numeric, unit_power
from cppval.files.spreadsheets.table import folded, shown

_TOTAL = re.compile(rf"(?i)(?<![a-z])(?=[a-z]{{3}}){TOTAL}(?![a-z])")  # The look ahead passes over codes quickly.
_MOST_LISTED = 10
Defined = Callable[[str], Collection[str]]
"""Gives the names of all states, all projects, and so on."""


def keep_data_rows(table: FoundColumns, defined: Defined) -> None:
    """Leave a row for each item of data, with a cell in every column of the schema."""
    numeric = table.numeric() + [(title, cells) for title, cells, _ in table.across]
    if table.raw.delimiter == ",":
        _refuse_split_numbers(table, [cells for _, cells in numeric])
    names = {name: cells for name, cells in table.cells.items() if not table.layout.columns[name].numeric}
    kept, passed = [True] * len(table.raw), []
    parents = set(map(shown, names.get("parent", ()))) - {""}
    for position in _suspects(table, list(names.values()), [cells for _, cells in numeric]):
        row = {name: text for name, cells in names.items() if (text := shown(cells[position]))}
        values = {title: cells[position] for title, cells in numeric if cells[position] != ""}
        if not row and all(cell in BLANKS for cell in values.values()):
            kept[position] = False  # Nothing but notes and dashes.
        elif numeric + list(names)[1:] and (what := _not_data(table, position, row, values, parents, defined)):
            kept[position], text = False, shown(next(iter((row or values).values())))
            passed.append(f"{table.raw.unit} {table.raw.rows[position]!r} ({text[:60]!r}) as {what}")
    if passed:
        more = f", and {len(passed) - _MOST_LISTED} more" if len(passed) > _MOST_LISTED else ""
        table.notice(f"passed over {', '.join(passed[:_MOST_LISTED])}{more}.")
    for cells in (table.raw.rows, *table.raw.columns) if not all(kept) else ():
        cells[:] = compress(cells, kept)
    if table.across:
        _lengthen(table)
    table.cells |= {name: [""] * len(table.raw) for name in table.layout.columns if name not in table.cells}


def _suspects(table: FoundColumns, names: list[list[Any]], numbers: list[list[Any]]) -> list[int]:
    """The first row, and those with a gap or a telling word. This spares a look at the rest."""
    found = set(range(len(table.raw) if table.across else min(len(table.raw), 1)))
    for cells in names:
        if telling := {text for text in set(map(str, cells)) if text in table.raw.headings or _TOTAL.search(text)}:
            found.update(i for i, cell in enumerate(cells) if str(cell) in telling)
    needed = [cells for name, cells in table.cells.items() if table.layout.columns[name].required]
    for cells in needed + numbers[:1] * table.layout.wide:
        found.update(i for i, cell in enumerate(cells if "" in cells else ()) if cell == "")
    return sorted(found)


def _not_data(
    table: FoundColumns, position: int, row: dict[str, str], values: dict[str, Any], parents: set[str], defined: Defined
) -> str:
    """What a row with these names and values is, if it is no data."""
    columns = table.layout.columns
    row = {name: text for name, text in row.items() if not _is_blank(table, name, text, values, defined)}
    given = row | {name: cell for name, cell in values.items() if cell not in BLANKS or name == table.layout.value}
    repeated = [shown(cells[position]) for cells in table.raw.columns] == table.raw.headings
    if repeated and values and (table.across or not any(map(looks_numeric, values.values()))):
        return "a second header"
    if position == 0 and _is_units(row, values):
        for title, cell in values.items():
            table.apply_unit(title, shown(cell), f"{title} {shown(cell)}")
        return "units"
    if not row:
        return "a total" if position == len(table.raw) - 1 > 1 and table.name != "settings" else ""
    name, text = list(row.items())[-1]
    kind = columns[name].holds
    refers = kind in DEFINED_IN and table.name not in DEFINED_IN[kind]
    incomplete = any(columns[c].empty is ... and c not in given for c in table.cells if c != table.layout.value)
    if table.name == "states":  # Only a second root, which nothing follows, can be anything else.
        if not parents or text in parents or "parent" in row:
            return ""
        incomplete = True
    elif table.layout.paid and not table.across:
        incomplete |= given.keys().isdisjoint(["state", "period"])
    if not values and (len(row) == 1 or re.match(r"(?i)(?:source|note)s?\W*:|\*", next(iter(row.values())))):
        lacks_prices = table.layout.wide and refers and text in defined(kind)
        meant = resembled(text, SETTINGS) if kind == "setting" else lacks_prices
        return "" if meant or (len(table.raw) == 1 and " " not in text) else "a heading or footnote"
    if not values or not _TOTAL.search(text):
        return ""
    undefined = refers and _TOTAL.fullmatch(text) and folded(text) not in map(folded, defined(kind))
    return "a total" if incomplete or undefined or kind == "setting" else ""


def _is_blank(table: FoundColumns, name: str, text: str, values: dict[str, Any], defined: Defined) -> bool:
    """Whether a name is only a dash or the like, as far as can be told while the table is being read."""
    kind = table.layout.columns[name].holds
    if text not in BLANKS or kind not in DEFINED_IN:
        return False
    if table.name not in DEFINED_IN[kind]:
        return text not in defined(kind)
    return text not in table.cells["state"] if name == "parent" else values.get("period") == text


def _is_units(row: dict[str, str], values: dict[str, Any]) -> bool:
    """Whether a row has no names to speak of, and words such as `EUR`, `%` or `(years)` in place of numbers."""
    words = [cell for cell in map(shown, values.values()) if cell not in DASHES]
    numbers = any(re.search(r"[1-9]|^0(?!00)|-\W*$|^-", word) and not re.match(r"\W*(x|in )", word) for word in words)
    nameless = all(re.fullmatch(r"(?i)-|[(\[].*[)\]]|name|text|label|units?", text) for text in row.values())
    return nameless and not numbers and any(not row or word[0] in "([" or unit_power(word)[1] for word in words)


def _refuse_split_numbers(table: FoundColumns, numeric: list[list[Any]]) -> None:
    """An unquoted 1,200 falls in two, and its second half can pass for a note in the next column."""
    numbers, others = set(map(id, numeric)), {id(cells) for _, cells in table.others}
    for title, cells, following in zip(table.raw.headings, table.raw.columns, table.raw.columns[1:]):
        if id(cells) not in numbers or id(following) not in others:
            continue
        digits = [position for position, cell in enumerate(following) if cell and re.match(r"[-+.\d]", cell)]
        if len(digits) > max(1, len(following) // 2):
            continue  # A column of numbers in its own right.
        for position in digits:
            if re.fullmatch(r"\D{0,2}\d{1,3},\d{3}(\.\d+)?\)?", joined := f"{cells[position]},{following[position]}"):
                message = f"{joined!r} may be one number, split at its comma. Remove the comma, or reword the note."
                table.fault(position, title, message)


def _lengthen(table: FoundColumns) -> None:
    """Make a row of each filled cell under a state or period. A cash flow of zero needs none."""
    zero = re.compile(r"\W*0*[.,]?0*\W*") if table.layout.paid else re.compile("")
    found = [
        (row, title, cells[row], period)
        for row in range(len(table.raw))
        for title, cells, period in table.across
        if not zero.fullmatch(text := shown(cells[row])) and (text in DASHES or text not in BLANKS)
    ]
    empty = [""] * len(table.raw)
    states, periods = table.cells.get("state", empty), table.cells.get("period", empty)
    table.cells = {name: [cells[row] for row, *_ in found] for name, cells in table.cells.items()}
    table.cells["state"] = [title if period is None else states[row] for row, title, _, period in found]
    table.cells["period"] = [periods[row] if period is None else period for row, _, _, period in found]
    table.cells[table.layout.value] = [cell for _, _, cell, _ in found]
    table.under = [title for _, title, _, _ in found]
    table.raw.rows = [table.raw.rows[row] for row, *_ in found]
    if powers := {table.powers.get(title, 0) for title, _, _ in table.across} - {0}:
        table.powers[table.layout.value] = powers.pop()
        if powers or not all(table.powers.get(title) for title, _, _ in table.across):
            table.fault(-1, "", "the columns have units of different sizes. Give them all the same.")
