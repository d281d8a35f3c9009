"""Reading what all projects share: settings, parameters, states, securities and drivers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from cppval.errors import InputError, is_finite, raise_together
from cppval.files.formula_cells import names_in
from cppval.files.loose_titles import is_note, resembled
from cppval.files.schema import CHAIN, SETTINGS, VERSION, Column
from cppval.files.spreadsheets.numbers import BLANKS, looks_numeric
from cppval.files.spreadsheets.table import Cell, folded, shown
from cppval.files.typed_numbers import Value
from cppval.files.typed_tables import TypedTable, TypedTables
from cppval.problem.drivers import Driver
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import settled
from cppval.problem.states import State
from cppval.problem.tree import Periods

_CLOCK = r"(?i)years?|fy|periods?|time|t|date|month|quarter|step|stage|jahr|periode|année|période"
_NO_PRICE = rf"{_CLOCK}|prob(ability)?|rate|budget|total|id|no\.?|number|row"
"""Headings that are more often a column of the user's own than a security."""
_START_OF_A_COUNT = re.compile(r"[01]|(19|20)\d\d")  # 0, 1 or 2030
_START_OF_A_DATE = re.compile(r"\d+([-/.])\d\d?\1\d")  # 2030-01-08, 8/1/30


def read_parameters(table: TypedTable) -> dict[str, Value]:
    """The parameters, with those that are formulas in the others worked out."""
    rows = table.rows_by("name", "{!r} is used twice. Rename or remove one.")
    return settled({name: table["value"][row] for name, row in rows.items()})


def read_settings(table: TypedTable) -> dict[str, Value]:
    """Every setting, with the meaning of an empty cell for one that is not given."""
    known = {folded(name): name for name in SETTINGS}
    names = table["setting"]
    names[:] = [known.get(folded(name), name) for name in names]  # In place, so that a mistake finds its row.
    rows = table.rows_by("setting", "{!r} is set twice. Remove one.")
    settings = {name: column.empty for name, column in SETTINGS.items()}
    for name, row in rows.items():
        cell = table.cells["value"][row]
        if name not in SETTINGS:
            _refuse_setting(table, row)
            continue
        [settings[name]] = table.values(SETTINGS[name], [cell], row, "value")
        if name in CHAIN and "states" in table.tables.found and cell != "":
            table.fault(row, "setting", f"{name!r} is for a problem with no table 'states'. Remove one of the two.")
    if "format_version" in rows:
        _check_version(table, rows["format_version"], settings["format_version"])
    return settings


def _refuse_setting(table: TypedTable, row: int) -> None:
    """An unknown setting, with the nearest one to it or to any word in it."""
    meant = resembled(table["setting"][row], SETTINGS)
    if meant:
        table.fault(row, "setting", f"there is no setting {table['setting'][row]!r}. Did you mean {meant!r}?")
    else:
        table.unknown(row, "setting", "setting", SETTINGS)


def _check_version(table: TypedTable, row: int, version: Value) -> None:
    """A newer version is refused at once, since any other mistake may only come from that."""
    if is_finite(version) and version > VERSION:
        message = f"the problem is in format version {version}, and this cppval reads up to version {VERSION}."
        table.fault(row, "value", f"{message} Upgrade cppval to read it.")
        raise_together(table.tables.mistakes[-1:])
    if version is None or version < 1:
        table.fault(row, "value", f"{table.cells['value'][row]!r} is not a format version. Give 1 to {VERSION}.")


def read_chain(tables: TypedTables, settings: dict[str, Value]) -> Periods | None:
    """The sure periods of a problem with no `states` table, or None after a mistake."""
    if settings["periods"] is None and tables.broken.isdisjoint({"states", "settings"}):
        message = "there is no table 'states'. Add one with the columns state, parent, probability, or set `periods`"
        tables.refuse("states", tables.label, f"{message} in the table 'settings'.")
    if not is_finite(settings["periods"]):
        return None
    arguments: list[Value] = []
    for name, column in CHAIN.items():
        has_mistake = settings[name] == "" or math.isnan(settings[name])
        arguments.append(column.empty if has_mistake else settings[name])
    with _collected(tables["settings"], None):
        return Periods(*arguments)
    return None


def read_states(table: TypedTable) -> list[State]:
    """The states. The root alone may leave its probability empty."""
    states = []
    for row, fields in enumerate(table.records()):
        if not fields["parent"] and table.cells["probability"][row] in ("", *BLANKS):
            fields["probability"] = 1.0
        elif fields["probability"] is None:
            fields["probability"] = math.nan
            table.fault(row, "probability", f"the cell is empty. Give the probability after {fields['parent']!r}.")
        if fields["name"]:
            states.append(State(**fields))
    return states


def read_by_security(table: TypedTable) -> dict[str, dict[str, float]]:
    """The prices or dividends of each security, by state."""
    states = table.rows_by("state", "there is a row for {!r} already. Merge the two, or remove one.")
    found: dict[str, dict[str, float]] = {}
    for heading, cells in table.others:
        title = table.tables.spelt(heading)
        if not _is_security(table, title, cells):
            continue
        if title in found:
            table.fault(-1, title, f"{title!r} is used twice. Rename or remove one.")
            continue
        values = table.values(Column("price", empty=None), cells, title=title)
        found[title] = {state: values[row] for state, row in states.items() if values[row] is not None}
    return found


def _is_security(table: TypedTable, title: str, cells: list[Cell]) -> bool:
    """Whether a column holds numbers for a security. If not, a notice or a mistake says what it was taken for."""
    names = table.tables.names
    filled = [cell for cell in cells if cell != "" and (cell not in BLANKS or cell in names.parameters)]
    words = [cell for cell in filled if not looks_numeric(cell) and names_in(cell).isdisjoint(names.parameters)]
    numbers = len(filled) - len(words)
    if not title:
        if numbers:
            table.fault(-1, "", f"the column that starts with {filled[0]!r} has no heading. Give it one.")
        return False
    if is_note(title) and 2 * numbers <= len(cells) and title not in names.securities:
        if numbers and not words:
            table.notice(f"column {title!r} has few numbers, and was taken for notes.")
        return False
    if filled and not numbers:
        table.notice(f"column {title!r} holds no numbers, and was taken for notes.")
        return False
    if len(words) > numbers:
        message = f"it mixes numbers with text such as {words[0]!r}. Give prices, or add 'note' to its heading."
        table.fault(-1, title, message)
        return False

    is_clock = _tells_the_time(cells, list(map(table.tables.period.get, table["state"])))
    if is_clock and re.fullmatch(_CLOCK, title):
        table.notice(f"column {title!r} tells the time, and was not taken for a security.")
        return False
    if table.name == "prices" and (is_clock or re.fullmatch(_NO_PRICE, title)):
        table.notice(f"column {title!r} was read as a security. If it is none, add 'note' to its heading.")
    return True


def _tells_the_time(cells: list[Cell], periods: list[int | None]) -> bool:
    """Whether the cells are dates, or count up with the periods from 0, 1 or a calendar year."""
    at_start = next((shown(cell) for cell, period in zip(cells, periods) if period == 0), "")
    if not _START_OF_A_COUNT.fullmatch(at_start):
        return bool(cells) and all(_START_OF_A_DATE.match(shown(cell)) for cell in cells)
    counted = (str(int(at_start) + (period or 0)) for period in periods)
    return any(periods) and all(shown(cell) == count for cell, count in zip(cells, counted))


def read_drivers(tables: TypedTables, bins: int | None) -> list[Driver | MarkovDriver]:
    """Those of the table `drivers`, then those of `transitions`, then those of `paths`."""
    table = tables["drivers"]
    correlations = _read_correlations(tables["correlations"], table["driver"])
    drivers: list[Driver | MarkovDriver] = []
    for row, fields in enumerate(table.records()):
        _check_factors(table, row)
        if fields["name"]:
            drivers.append(Driver(**fields, correlations=correlations[fields["name"]]))

    moves = tables["transitions"]
    drivers += _markov(moves, [moves[name] for name in ("period", "from", "to", "probability")], MarkovDriver)
    is_number = is_finite(bins)
    if not is_number:
        bins = None  # A bad setting is one mistake, not one for each driver.
    paths = tables["paths"]
    drivers += _markov(paths, _levels(paths), partial(MarkovDriver.from_paths, bins=bins))
    return drivers


def _read_correlations(table: TypedTable, drivers: list[str]) -> dict[str, dict[str, Value]]:
    """For each driver, its correlation with the others that its rows name."""
    pairs: dict[str, dict[str, Value]] = {name: {} for name in drivers}
    for row, (name, other, value) in enumerate(zip(table["driver"], table["other_driver"], table["correlation"])):
        if name not in pairs:
            if name and "drivers" not in table.tables.broken:
                table.unknown(row, "driver", "row of 'drivers' called", pairs)
        elif other in pairs[name]:
            table.fault(row, "other_driver", f"there is a row for {name!r}, {other!r} already. Remove one.")
        elif other:
            pairs[name][other] = value
    return pairs


def _check_factors(table: TypedTable, row: int) -> None:
    """Refuse an `up` or `down` that was probably meant for the change, where the factor is wanted."""
    up = table["up"][row]
    down = table["down"][row]
    if not is_finite(up):
        return
    in_percent = table.is_percentage("up", row)
    is_no_rise = up == 1 or (0 < up < 1 and (down is None or up <= 0.5))
    has_plus_sign = shown(table.cells["up"][row]).startswith("+")
    if in_percent and (is_no_rise or has_plus_sign):
        message = f"`up` and `down` are factors, so the level would go to {100 * up:g}% of itself on a move up."
        table.fault(row, "up", f"{message} For a rise of {100 * up:g}%, write {1 + up:g}.")
        return
    shows_factors = in_percent and up > 1
    if is_finite(down) and down < 0.5 and (down <= 0 or (table.is_percentage("down", row) and not shows_factors)):
        fall = abs(down)
        if 0 < fall < 1:
            message = f"`up` and `down` are factors, and {100 * down:g}% may be meant for the change."
            table.fault(
                row, "down", f"{message} For a fall by {100 * fall:g}% write {1 - fall:g}, and for one to it {fall:g}."
            )


def _levels(paths: TypedTable) -> list[list[float]]:
    """The levels of the paths, as a list for each period."""
    times = paths.times([title for title, _ in paths.others])
    unread = [title for title, _ in paths.others if title not in times and not is_note(title)]
    if unread:
        paths.notice(f"its column {unread[0]!r} is not a period, and was not read.")
    columns = sorted(
        (column for column in paths.others if column.title in times), key=lambda column: times[column.title].number
    )
    periods = [times[title].number for title, _ in columns]
    if len(paths.raw) and (len(periods) < 2 or periods != list(range(len(periods)))):
        paths.fault(-1, "", "the levels need one column for each period. Head them 0, 1, 2 and so on.")
        return [[math.nan] * len(paths.raw)]
    return [paths.values(Column("level"), cells, title=title) for title, cells in columns]


def _markov(
    table: TypedTable, columns: list[list[float]], build: Callable[..., MarkovDriver]
) -> list[Driver | MarkovDriver]:
    """A driver from the rows of each name. One with a mistake has a stand-in, so that formulas can be checked."""
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(table["driver"]):
        if name:
            rows_of.setdefault(name, []).append(row)
    figures = np.array(columns, float).T  # [row, column]
    drivers: list[Driver | MarkovDriver] = []
    for name, rows in rows_of.items():
        driver: Driver | MarkovDriver = Driver(name, 1.0)
        if np.isfinite(figures[rows]).all():
            with _collected(table, rows[0]):
                driver = build(name, figures[rows])
        drivers.append(driver)
    return drivers


@contextmanager
def _collected(table: TypedTable, position: int | None) -> Iterator[None]:
    """Keep an error with the other mistakes."""
    try:
        yield
    except InputError as error:
        table.tables.mistakes += map(table.tables.placed, error.mistakes)
        if not error.mistakes:
            table.fault(position, "", str(error))
