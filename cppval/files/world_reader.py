"""Reading what all projects share: settings, parameters, states, securities and drivers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from cppval.errors import InputError, is_finite, raise_together
from cppval.files.formula_cells import names_in
from cppval.files.loose_titles import is_note
from cppval.files.schema import CHAIN, SETTINGS, VERSION, Column
from cppval.files.spreadsheets.numbers import BLANKS, looks_numeric
from cppval.files.spreadsheets.table import folded, shown
from cppval.files.typed_tables import TypedTable, TypedTables
from cppval.problem.drivers import Driver
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import settled
from cppval.problem.states import State
from cppval.problem.tree import Periods

_CLOCK = r"(?i)years?|fy|periods?|time|t|date|month|quarter|step|stage|jahr|periode|année|période"
_NO_PRICE = rf"{_CLOCK}|prob(ability)?|rate|budget|total|id|no\.?|number|row"
"""Headings that are more often a column of the user's own than a security."""


def read_parameters(table: TypedTable) -> dict[str, Any]:
    rows = table.rows_by("name", "{!r} is used twice. Rename or remove one.")
    return settled({name: table["value"][row] for name, row in rows.items()})


def read_settings(table: TypedTable) -> dict[str, Any]:
    """Every setting, with the meaning of an empty cell for one that is not given."""
    known, names = {folded(name): name for name in SETTINGS}, table["setting"]
    names[:] = [known.get(folded(name), name) for name in names]
    found: dict[str, Any] = {}
    for name, row in table.rows_by("setting", "{!r} is set twice. Remove one.").items():
        if name not in SETTINGS:
            table.unknown(row, "setting", "setting", SETTINGS)
            continue
        found[name] = table.values(SETTINGS[name], [cell := table.cells["value"][row]], row, "value")[0]
        if name in CHAIN and "states" in table.tables.found and cell != "":
            table.fault(row, "setting", f"{name!r} is for a problem with no table 'states'. Remove one of the two.")
    if (version := found.get("format_version", VERSION)) not in range(1, VERSION + 1):
        row = names.index("format_version")
        if is_finite(version) and version > VERSION:
            message = f"the problem is in format version {version}, and this cppval reads up to version {VERSION}."
            table.fault(row, "value", f"{message} Upgrade cppval to read it.")
            raise_together(table.tables.mistakes[-1:])
        elif version is None or is_finite(version):
            table.fault(row, "value", f"{table.cells['value'][row]!r} is not a format version. Give 1 or {VERSION}.")
    return {name: found.get(name, column.empty) for name, column in SETTINGS.items()}


def read_chain(tables: TypedTables, settings: dict[str, Any]) -> Periods | None:
    """The sure periods of a problem with no `states` table, or None after a mistake."""
    given = [settings[name] for name in CHAIN]
    if settings["periods"] is None and not tables.broken & {"states", "settings"}:
        message = "there is no table 'states'. Add one with the columns state, parent, probability, or set `periods`"
        tables.refuse("states", tables.label, f"{message} in the table 'settings'.")
    elif is_finite(settings["periods"]):
        with _collected(tables["settings"], None):
            return Periods(*(x if x == x and x != "" else column.empty for x, column in zip(given, CHAIN.values())))
    return None


def read_states(table: TypedTable) -> list[State]:
    states = []
    for row, record in enumerate(table.records()):
        if not record["parent"] and table.cells["probability"][row] in ("", *BLANKS):
            record["probability"] = 1.0
        elif record["probability"] is None:
            record["probability"] = math.nan
            table.fault(row, "probability", f"the cell is empty. Give the probability after {record['parent']!r}.")
        if record["name"]:
            states.append(State(**record))
    return states


def read_by_security(table: TypedTable) -> dict[str, dict[str, float]]:
    """The prices or dividends of each security, by state."""
    states = table.rows_by("state", "there is a row for {!r} already. Merge the two, or remove one.")
    found: dict[str, dict[str, float]] = {}
    for heading, cells in table.others:
        if not _is_security(table, title := table.tables.spelt(heading), cells):
            continue
        if title in found:
            table.fault(-1, title, f"{title!r} is used twice. Rename or remove one.")
        else:
            values = table.values(Column("price", empty=None), cells, title=title)
            found[title] = {state: values[row] for state, row in states.items() if values[row] is not None}
    return found


def _is_security(table: TypedTable, title: str, cells: list[Any]) -> bool:
    """Whether a column holds numbers for a security. If not, a notice or a mistake says what it was taken for."""
    parameters = table.tables.parameters
    filled = [cell for cell in cells if cell != "" and (cell not in BLANKS or cell in parameters)]
    words = [cell for cell in filled if not looks_numeric(cell) and names_in(cell).isdisjoint(parameters)]
    count = len(filled) - len(words)
    clock = _tells_the_time(cells, list(map(table.tables.period.get, table["state"])))
    if not title:
        if count:
            table.fault(-1, "", f"the column that starts with {filled[0]!r} has no heading. Give it one.")
    elif is_note(title) and 2 * count <= len(cells) and title not in table.tables.securities:
        if count and not words:
            table.notice(f"column {title!r} has few numbers, and was taken for notes.")
    elif filled and not count:
        table.notice(f"column {title!r} holds no numbers, and was taken for notes.")
    elif len(words) > count:
        message = f"it mixes numbers with text such as {words[0]!r}. Give prices, or add 'note' to its heading."
        table.fault(-1, title, message)
    elif re.fullmatch(_CLOCK, title) and clock:
        table.notice(f"column {title!r} tells the time, and was not taken for a security.")
    else:
        if (clock or re.fullmatch(_NO_PRICE, title)) and table.name == "prices":
            table.notice(f"column {title!r} was read as a security. If it is none, add 'note' to its heading.")
        return True
    return False


def _tells_the_time(cells: list[Any], periods: list[int | None]) -> bool:
    """Whether the cells are dates, or count up with the periods from 0, 1 or a calendar year."""
    first = next((shown(cell) for cell, period in zip(cells, periods) if period == 0), "")
    if not re.fullmatch(r"[01]|(19|20)\d\d", first):
        return bool(cells) and all(re.match(r"\d+([-/.])\d\d?\1\d", shown(cell)) for cell in cells)
    return any(periods) and all(shown(cell) == str(int(first) + (t or 0)) for cell, t in zip(cells, periods))


def read_drivers(tables: TypedTables, bins: int | None) -> list[Driver | MarkovDriver]:
    pairs: dict[str, dict[str, Any]] = {name: {} for name in tables["drivers"]["driver"]}
    table = tables["correlations"]
    for row, (name, other, value) in enumerate(zip(table["driver"], table["other_driver"], table["correlation"])):
        if name and name not in pairs and "drivers" not in tables.broken:
            table.unknown(row, "driver", "row of 'drivers' called", pairs)
        elif other in pairs.get(name, ()):
            table.fault(row, "other_driver", f"there is a row for {name!r}, {other!r} already. Remove one.")
        elif name in pairs and other:
            pairs[name][other] = value
    drivers: list[Driver | MarkovDriver] = [
        Driver(**record, correlations=pairs[record["name"]]) for record in tables["drivers"].records() if record["name"]
    ]
    bins = bins if is_finite(bins) else None  # A bad setting is one mistake, not one for each driver.
    moves, paths = tables["transitions"], tables["paths"]
    drivers += _markov(moves, [moves[name] for name in ("period", "from", "to", "probability")], MarkovDriver)
    return drivers + _markov(paths, _levels(paths), partial(MarkovDriver.from_paths, bins=bins))


def _levels(paths: TypedTable) -> list[list[float]]:
    """The levels of the paths in each period."""
    periods = paths.periods([title for title, _ in paths.others])
    if unread := [title for title, _ in paths.others if title not in periods and not is_note(title)]:
        paths.notice(f"its column {unread[0]!r} is not a period, and was not read.")
    columns = sorted([(periods[t], t, cells) for t, cells in paths.others if t in periods], key=lambda c: c[0])
    if len(paths.raw) and [column[0] for column in columns] != list(range(max(len(columns), 2))):
        paths.fault(-1, "", "the levels need one column for each period. Head them 0, 1, 2 and so on.")
        return [[math.nan] * len(paths.raw)]
    return [paths.values(Column("level"), cells, title=title) for _, title, cells in columns]


def _markov(table: TypedTable, columns: list[list[float]], build: Callable[..., MarkovDriver]) -> list[Any]:
    """A driver from the rows of each name. One with a mistake has a stand-in, so that formulas can be checked."""
    found: dict[str, Any] = {name: Driver(name, 1.0) for name in dict.fromkeys(table["driver"]) if name}
    for name in found:
        rows = np.array(columns, float).T[np.array(table["driver"], object) == name]
        with _collected(table, table["driver"].index(name)):
            found[name] = build(name, rows) if np.isfinite(rows).all() else found[name]
    return list(found.values())


@contextmanager
def _collected(table: TypedTable, position: int | None) -> Iterator[None]:
    """Keep an error with the other mistakes."""
    try:
        yield
    except InputError as error:
        table.tables.mistakes += map(table.tables.placed, error.mistakes)
        if not error.mistakes:
            table.fault(position, "", str(error))
