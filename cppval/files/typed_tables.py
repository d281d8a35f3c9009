"""A problem's tables with their cells as names, numbers and formulas. Any other cell is a mistake, with its place."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Set
from dataclasses import replace
from decimal import Decimal
from functools import cache, cached_property
from itertools import chain
from typing import Any

from cppval.errors import InputError, Mistake, suggest
from cppval.files.find_columns import FoundColumns
from cppval.files.find_rows import keep_data_rows
from cppval.files.find_tables import FoundTables, Origin
from cppval.files.formula_cells import names_in, number_or_formula
from cppval.files.schema import DEFINED_IN, NONE, TABLES, TRADING, Column
from cppval.files.spreadsheets.numbers import BLANKS, DASHES, PLAIN, Marks, Percent, parse_number
from cppval.files.spreadsheets.table import MAX_CELLS, Unreadable, folded, shown
from cppval.problem.parameters import figure, spelling

_MOST_SUGGESTIONS = 50
"""In a large tree, each search for the nearest name takes a while."""


class TypedTables(FoundTables):
    """The tables of one source, each read when it is first asked for."""

    def __init__(self, origin: Origin) -> None:
        super().__init__(origin)
        self.parameters: dict[str, float] = {}
        self.securities: Set[str] = set()
        self.in_formulas: set[str] = set()
        self._spellings: dict[str, str] = {}
        self._columns: dict[str, TypedTable] = {}
        self._defined: dict[str, dict[str, None]] = {}

    def __getitem__(self, name: str) -> TypedTable:
        if name not in self._columns:
            self._columns[name] = TypedTable(name, self)
        return self._columns[name]

    def spelt(self, cell: Any) -> str:
        """Names that look the same are the same, spelt as first met."""
        text = shown(cell)
        return self._spellings.setdefault(unicodedata.normalize("NFC", text).replace("\xa0", " "), text)

    def defined(self, kind: str) -> Collection[str]:
        """The names of all states, all projects, and so on."""
        if kind == "state" and self.period:
            return self.period
        if kind not in self._defined:
            cells = chain.from_iterable(self[table].cells[column] for table, column in DEFINED_IN[kind].items())
            self._defined[kind] = dict.fromkeys(self.spelt(cell) for cell in cells if cell != "")
        return self._defined[kind]

    def placed(self, mistake: Mistake) -> Mistake:
        """The mistake with its file and row."""
        if mistake.place or mistake.table not in TABLES:
            return mistake
        columns = self[mistake.table]
        return replace(mistake, place=columns.place(columns.position(mistake)))


class TypedTable(FoundColumns):
    """One table. `table[column]` lists its values: "" for a name that is a mistake, and NaN for such a number."""

    def __init__(self, name: str, tables: TypedTables) -> None:
        self.tables = tables
        self._values: dict[str, list[Any]] = {}
        super().__init__(name, tables)
        keep_data_rows(self, tables.defined)

    def __getitem__(self, name: str) -> list[Any]:
        if name not in self._values:
            self._values[name] = self.values(self.layout.columns[name], self.cells[name])
        return self._values[name]

    def records(self, *without: str) -> Iterator[dict[str, Any]]:
        """Each row by the names of the fields that its cells fill."""
        columns = [column for name, column in self.layout.columns.items() if name not in without]
        fields = [column.field for column in columns]
        return (dict(zip(fields, row)) for row in zip(*(self[column.name] for column in columns)))

    def values(self, column: Column, cells: list[Any], first: int = 0, title: str = "") -> list[Any]:
        """The values of these cells, the first of which is at position `first`. Each text is read only once."""
        read = self._number if column.numeric else self._word if column.words else self._name
        title = title or column.name
        power = self._power(title, column, cells)

        def value(cell: Any) -> Any:
            try:
                return InputError(cell.message) if isinstance(cell, Unreadable) else read(cell, column, power)
            except InputError as error:
                return error

        once = cache(value)

        def quickly(text: str) -> Any:
            return float(text) if PLAIN.fullmatch(text) else once(text)

        # Large tables are mostly plain amounts that all differ, and need neither checks nor a place in the cache.
        unchecked = column.holds in ("amount", "number") and column.percent_from == math.inf and not power
        of_text = quickly if unchecked else once
        found = [of_text(cell) if type(cell) is str else value(cell) for cell in cells]
        for position, error in enumerate(found):
            if isinstance(error, InputError):
                self.fault(first + position, title, str(error))
                found[position] = math.nan if column.numeric else ""
        return found

    def rows_by(self, column: str, repeated: str) -> dict[str, int]:
        """The row of each name in a column. A name in a later row is a mistake, with the message `repeated`."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self[column]):
            if name and rows.setdefault(name, row) != row:
                self.fault(row, column, repeated.format(name))
        return rows

    def unknown(self, row: int, column: str, kind: str, known: Collection[str]) -> None:
        """The name in this cell is a mistake, since it is none of the `known` ones."""
        name = self[column][row]
        remedy = suggest(name, known) if len(self.tables.mistakes) < _MOST_SUGGESTIONS else "Check its spelling."
        self.fault(row, column, f"there is no {kind} {name!r}. {remedy}")

    def position(self, mistake: Mistake) -> int | None:
        """The row that a mistake's key names. A shorter key names the first row that starts with it."""
        if self.layout.wide and mistake.column == "security":
            return -1
        key = tuple(map(str, mistake.key))
        rows = self._rows.get(key) or self._rows.get(key[: len(self.layout.key) + 1])
        return rows[min(mistake.occurrence, len(rows) - 1)] if rows else None

    @cached_property
    def _rows(self) -> dict[tuple[str, ...], list[int]]:
        """The rows under every beginning of their keys, with the rows that have no more to their keys first."""
        when = ["state", "period", "until"] if self.layout.timed else []
        keys = []
        for row in zip(*(self[name] for name in self.layout.key + when)):
            key, tail = row[: len(self.layout.key)], row[len(self.layout.key) :]
            tail = tail[:1] if tail and tail[0] else tuple(dict.fromkeys(cell for cell in tail if cell is not None))
            keys.append(tuple("" if cell is None else str(spelling(cell)) for cell in (*key, *tail)))
        rows: dict[tuple[str, ...], list[int]] = {}
        for position, key in sorted(enumerate(keys), key=lambda pair: len(pair[1]) > len(self.layout.key)):
            for size in range(1, len(key) + 1):
                rows.setdefault(key[:size], []).append(position)
        return rows

    @cached_property
    def _marks(self) -> Marks:
        columns = [cells for _, cells in self.numeric()]
        # Probabilities and parameters nearly always show the decimal mark, and the files were saved the same way.
        for name, column in (("states", "probability"), ("outcomes", "probability"), ("parameters", "value")):
            if self.raw.delimiter and self.raw.delimiter == self.tables[name].raw.delimiter:
                columns.append(self.tables[name].cells[column])
        return Marks.of(chain.from_iterable(columns), self.raw.delimiter, self.raw.label)

    @cached_property
    def _own_names(self) -> set[str]:
        return {*self.tables.defined("parameter"), *self.tables.defined("driver")}

    def _power(self, title: str, column: Column, cells: list[Any]) -> int:
        """The power of ten that the heading asks for, unless its percent sign only says how fractions are shown."""
        if (power := self.powers.get(title, 0)) != -2:
            return power
        bare = [
            shown(cell) for cell in cells if not isinstance(cell, Percent) and re.fullmatch(r"[-\d.,]+", shown(cell))
        ]
        small = [text for text in bare if re.fullmatch(r"-?(0[.,]\d+|0|1|)", text)]
        if len(small) < len(bare):
            return power
        if column.name != "probability" and (odd := next((text for text in small if text.strip("-0.,")), None)):
            message = f"under a heading in percent, {odd} may be a fraction or {odd}%. Put % in the cells, not above."
            self.fault(-1, title, message)
        return 0

    def _name(self, cell: Any, column: Column, _: int) -> str | None:
        name = self.tables.spelt(cell)
        if column.empty is ...:
            if not name:
                raise InputError("the cell is empty. Give a name, or remove the row.")
            return name
        blank = name in (*BLANKS, NONE, "None") and name not in self.tables.defined(column.holds)
        blank = blank and not self.tables.broken & DEFINED_IN[column.holds].keys()
        return None if blank or not name else name

    def _word(self, cell: Any, column: Column, _: int) -> Any:
        word = folded(shown(cell))
        for choice, meaning in column.words.items():
            if word == choice or word in column.synonyms.get(choice, ()):
                return meaning
        if column.empty is not ... and shown(cell) in ("", *BLANKS):
            return column.empty
        raise InputError(f"{shown(cell)!r} is not allowed here. {suggest(word, sorted(column.words))}")

    def _number(self, cell: Any, column: Column, power: int) -> Any:
        if isinstance(cell, str):
            cell = self._unblanked(cell, column)
            if column.none and cell.lower() == NONE:
                return None
            if not cell and column.empty is ...:
                raise InputError(f"the cell is empty. Give a number{f' or {NONE!r}' * column.none}.")
            if not cell:
                return column.empty
        if isinstance(cell, str) and not PLAIN.fullmatch(cell):
            value = number_or_formula(cell, self._marks, self._own_names, self.tables.securities)
        else:
            value = parse_number(cell)
        if power and not (power == -2 and (isinstance(value, Percent) or "%" in str(value))):
            value = _scaled(value, power, shown(cell))
        if isinstance(value, str):
            self.tables.in_formulas |= names_in(value)
            if column.holds == "amount":
                return value
            value = figure(value, self.tables.parameters)
            if abs(value) >= column.percent_from:
                message = f"the {column.name} {cell!r} comes to {value:.0%}."
                self.notice(f"{message} If {value:g}% is meant, give the parameter a percent sign.")
            return _whole(value, column) if column.holds == "whole" else value
        if abs(value) >= column.percent_from and not isinstance(value, Percent):
            remedy = f"For {value:g} percent write {value:g}% or {value / 100:g}"
            other = f"; for {100 * value:g} percent write {100 * value:g}%" if value > 0 else ""
            raise InputError(f"a {column.name} of {value:g} is ambiguous. {remedy}{other}.")
        return _whole(value, column) if column.holds == "whole" else float(value)

    def _unblanked(self, cell: str, column: Column) -> str:
        """A dash is zero in accounting format, and otherwise stands for an empty cell, as `n/a` does."""
        if cell not in BLANKS or cell in self._own_names:
            return cell
        if cell in DASHES and column.none and column.name in TRADING:
            raise InputError(f"{cell!r} may mean a limit of 0, or no limit. Write 0 or {NONE!r}.")
        if cell in DASHES and column.name == "limit":
            self.notice(f"a limit of {cell!r} was read as 0. For no limit, write {NONE!r}.")
        return "0" if cell in DASHES and column.required else ""


def _scaled(value: float | str, power: int, cell: str) -> float | str:
    if isinstance(value, str):
        return f"1e{power} * ({value})"
    if re.search(r"\d ?[kKmMbB](?![rč])", cell):
        raise InputError(f"{cell!r} has a scale of its own, under a heading that scales. Remove one of them.")
    scaled = float(Decimal(repr(float(value))).scaleb(power))
    return Percent(scaled) if power < 0 else scaled


def _whole(value: Any, column: Column) -> int:
    if not float(value).is_integer() or abs(value) >= MAX_CELLS:
        what = "a period" if column.name in ("period", "until") else "a count"
        raise InputError(f"{value:g} is not {what}. Give a whole number, such as 2.")
    return value if isinstance(value, int) else int(value)
