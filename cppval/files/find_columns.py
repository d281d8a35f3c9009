"""Which column of a table is which: headings with units, index columns, and states or years across the top.

A column that holds data and is not read gets a notice.
"""

from __future__ import annotations

import re
from typing import Any

from cppval.errors import Mistake, notice
from cppval.files.find_tables import FoundTables
from cppval.files.loose_titles import TOTAL, is_note, qualified, resembled, without_remark
from cppval.files.schema import TABLES
from cppval.files.spreadsheets.numbers import has_numbers, unit_power
from cppval.files.spreadsheets.table import Table, folded, shown

MAX_MISTAKES = 2000
_PERIOD = re.compile(r"(?i)(?:(?P<year>year|yr|y|fy|jahr|année|an)|p[eé]riode?|t)?[ _=]*(?P<number>\d{1,4})")
_FIRST_YEAR = 1900
"""From here on, a number in a heading is a calendar year."""
Headed = tuple[str, list[Any]]


class FoundColumns:
    """A `raw` table's `cells` by the columns of the schema, and the `powers` of ten that their headings ask for.

    Of the other columns, those `across` hold the values for one state or period each, and the rest are `others`.
    """

    def __init__(self, name: str, source: FoundTables) -> None:
        self.name, self.layout, self.source = name, TABLES[name], source
        self.raw = self._upright(source.table(name))
        self.cells: dict[str, list[Any]] = {}
        self.others: list[Headed] = []
        self.powers: dict[str, int] = {}
        self.under: list[str] = []
        """The heading that each row came from, once the columns `across` have become rows."""
        before = len(source.mistakes)
        self._match()
        self.across = self._take_across() if self.layout.timed and self.layout.value not in self.cells else []
        self._refuse_missing()
        if len(source.mistakes) > before:
            source.broken.add(name)
            self.raw = Table(self.raw.label, [], [])
            self.cells, self.others, self.across = {}, [], []
        self._report_unread()

    def place(self, position: int | None) -> str:
        under = self.under and position is not None and position >= 0 and f" under {self.under[position]!r}"
        return self.raw.place(position) + (under or "")

    def fault(self, position: int | None, column: str, message: str) -> None:
        if len(self.source.mistakes) < MAX_MISTAKES:
            self.source.mistakes.append(Mistake(self.name, (), column, message, place=self.place(position)))

    def notice(self, message: str) -> None:
        notice(f"{self.raw.label}: {message}")

    def numeric(self) -> list[Headed]:
        """The columns that are read as numbers."""
        own = [(title, cells) for title, cells in self.others if self.layout.wide and not is_note(title)]
        return [(name, cells) for name, cells in self.cells.items() if self.layout.columns[name].numeric] + own

    def apply_unit(self, column: str, unit: str, title: str) -> None:
        """Note the power of ten that a unit asks for. Words that are not understood may hide one."""
        power, understood = unit_power(re.sub(r"(?i)\bsource\b.*", "", unit))
        self.powers[column] = self.powers.get(column) or power
        money = column in ("amount", "budget") or column not in self.layout.columns
        if (not understood and (power or (money and not is_note(unit)))) or (not power and _speaks_of_a_scale(unit)):
            self.fault(-1, title, "the heading may scale the numbers. Leave just a unit, such as (thousands), or none.")
        elif power not in (0, -2) or not understood or unit_power(unit)[0] != power:
            how = f"multiplied by {10**power:,}" if power else "taken as they stand"
            self.notice(f"the numbers under {title!r} were {how}.")

    def periods(self, titles: list[str]) -> dict[str, int]:
        """The periods that headings such as `1`, `Year 1` or `2031` stand for."""
        yearly, horizon = self.source.yearly, max(filter(None, self.source.period.values()), default=0)
        matches = filter(None, map(_PERIOD.fullmatch, titles))
        found = {match[0]: int(match["number"]) for match in matches if yearly or not match["year"]}
        if not found or (first := min(found.values())) < _FIRST_YEAR:
            return found
        last = max(found.values())
        if yearly and last - first in (horizon, horizon - 1):
            self.notice(f"{last} was taken for the last period, so {last - horizon} is period 0.")
        else:
            message = f"the years {first} to {last} do not match the periods 0 to {horizon}."
            self.fault(-1, "", f"{message} Head each column with its period.")
        return {title: year - last + horizon for title, year in found.items()}

    def _upright(self, table: Table) -> Table:
        """Prices with a row for each security and the states across are turned round."""
        states, headings = self.source.period.keys(), table.headings[1:]
        if self.layout.key != ["state"] or not headings or not states >= set(headings):
            return table
        if "state" in map(folded, headings) or not states.isdisjoint(map(shown, table.columns[0])):
            return table
        columns = [headings, *map(list, zip(*table.columns[1:]))]
        titles = ["state", *map(shown, table.columns[0])]
        return Table(table.label, titles, columns, headings.copy(), delimiter=table.delimiter, unit="under")

    def _match(self) -> None:
        columns, present = self.layout.columns, set(map(folded, self.raw.headings))
        known = {folded(name): (name, "") for name in columns}
        absent = [name for name in columns if folded(name) not in present]
        for title, cells in zip(self.raw.headings, self.raw.columns):
            name, unit = known.get(folded(title)) or qualified(title, absent) or ("", "")
            numeric = bool(unit) and columns[name].numeric
            just_words = numeric and is_note(title) and not has_numbers(cells)
            if _is_index(title, cells):
                self.notice(f"column {title or 'with no heading'!r} numbers the rows, and was not read.")
            elif not name or just_words or (name in self.cells and self.layout.wide):
                self.others.append((title, cells))
            elif self.cells.setdefault(name, cells) is not cells:
                self.fault(-1, title, "the column is there twice. Rename or remove one.")
            elif numeric:
                self.apply_unit(name, unit, title)
        # In format 1, a period beside the states or the resources is a column of the user's own.
        by_state = "" not in self.cells.get("state", [""]) or not self.layout.paid
        if self.layout.timed and self.source.version == 1 and by_state:
            self.others += [(name, self.cells.pop(name)) for name in ("period", "until") if name in self.cells]

    def _take_across(self) -> list[tuple[str, list[Any], int | None]]:
        """The columns of numbers with their periods, if any is headed by a state or a period."""
        states = self.source.period
        for position, (title, cells) in enumerate(self.others):
            name = without_remark(title)
            if (name in states or _PERIOD.fullmatch(name)) and title not in states and has_numbers(cells):
                self.apply_unit(name, title.removeprefix(name), title)
                self.others[position] = name, cells
        titles = [
            title
            for title, cells in self.others
            if title in states
            or _PERIOD.fullmatch(title)
            or (title and not is_note(title) and not re.fullmatch(f"(?i){TOTAL}|npv", title) and has_numbers(cells))
        ]
        periods = self.periods([title for title in titles if title not in states])
        if not periods and set(map(folded, states)).isdisjoint(map(folded, titles)):
            return []
        across = [(title, cells, periods.get(title)) for title, cells in self.others if title in titles]
        self.others = [(title, cells) for title, cells in self.others if title not in titles]
        return across

    def _refuse_missing(self) -> None:
        columns, paid = self.layout.columns, self.layout.paid
        data = [
            title for title, cells in self.others if not is_note(without_remark(title) if has_numbers(cells) else title)
        ]
        meant = {resembled(title, columns): title for title in data}
        needed = self.layout.required + ["state"] * (paid and "period" not in self.cells)
        for name, column in columns.items():
            if name in self.cells or (self.across and name in ("state", self.layout.value)):
                continue
            if name in meant and not (column.rare and self.source.version == 1):
                message = f"there is no such column. Did you mean {name!r}? If it is a note, add 'note' to it."
                self.fault(-1, meant[name], message)
            elif name in needed:
                header = ", ".join(self.layout.required) + ", and state or period" * paid
                self.fault(-1, "", f"there is no column {name!r}. The header needs {header}.")

    def _report_unread(self) -> None:
        label = self.raw.label
        absent = [name for name, column in self.layout.columns.items() if name not in self.cells and not column.rare]
        for title, cells in self.others if not self.layout.wide else ():
            first, meant = next((shown(cell) for cell in cells if cell != ""), None), resembled(title, absent)
            if first is not None and (not is_note(title) or (meant and has_numbers(cells))):
                lacking = f" has no column {meant or absent[0]!r}, and" if absent and not self.across else ":"
                which = f"its column {title!r}" if title else f"the column that starts with {first!r}"
                notice(f"{label}{lacking} {which} was not read. If it is there for people, head it 'note'.")
        for number, above in self.raw.above:
            text = " ".join(filter(None, map(shown, above)))
            if _speaks_of_a_scale(text) or has_numbers(above):
                notice(f"{label}, row {number}: {text[:100]!r} is above the header, and was not read or applied.")


def _speaks_of_a_scale(text: str) -> bool:
    """Whether words such as "in thousands" are in a longer text. The letters of "Plan B" or "10-K" do not count."""
    return unit_power(re.sub(r"(?<![^\s-])\w(?![^\s)])", "", text))[0] > 0


def _is_index(title: str, cells: list[Any]) -> bool:
    """Whether a column is the row numbers that pandas, R or a person put in front."""
    if not re.fullmatch(r"(?i)|unnamed: \d+(\.\d+)?|index|level_0|#|n[or]\.?|id|row", title):
        return False
    texts = [shown(cell) for cell in cells if cell != ""]
    if not texts or not all(re.fullmatch(r"\d{1,9}", text) for text in texts) or len(set(texts)) < len(texts):
        return False
    counts = list(map(int, texts))
    return title.startswith("Unnamed") or (max(counts) <= len(cells) and (not title or counts == sorted(counts)))
