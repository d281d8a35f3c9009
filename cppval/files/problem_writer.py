"""From a problem to its tables, and into a workbook or folder, losing nothing."""

from __future__ import annotations

import filecmp
import os
import tempfile
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.errors import InputError, Notice
from cppval.files.atomic import copy_file, explained, move
from cppval.files.find_tables import PREVIOUS, FoundTables, table_in
from cppval.files.formula_cells import formula_cell
from cppval.files.schema import CHAIN, LINKS, NONE, SETTINGS, TABLES, TRADING, Column
from cppval.files.spreadsheets.csv_files import write_csv
from cppval.files.spreadsheets.workbook_reader import SUFFIXES
from cppval.files.spreadsheets.workbook_writer import write_workbook
from cppval.problem.drivers import Driver
from cppval.problem.links import JointCashFlows, Link
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import spelling
from cppval.problem.problem import Problem
from cppval.problem.tree import Periods

Row = tuple[Any, ...]


def write_problem(problem: Problem, target: str | os.PathLike[str] | None = None) -> dict[str, pd.DataFrame] | None:
    """Save a problem as an .xlsx workbook or a folder of CSV files. With no target, return its tables."""
    tables = problem_tables(problem)
    if target is None:
        return tables
    path = Path(target).expanduser()
    if path.suffix.lower() == ".xlsx":
        write_workbook(tables, path, rounded=False)
    elif path.is_file() or path.suffix.lower() in (".csv", *SUFFIXES):
        raise InputError(f"Cannot save a problem as {path}. Give a folder, or a name that ends with .xlsx.")
    else:
        _write_folder(tables, path, _version(problem))
    return None


def problem_tables(problem: Problem) -> dict[str, pd.DataFrame]:
    """The tables of a problem, in format 1 if that can hold it. An optional table with no rows is left out."""
    if not isinstance(problem, Problem):
        raise InputError(f"Give the problem first, not a {type(problem).__name__}.")
    if problem.unfolding is not None:
        raise InputError("An unfolded problem cannot be saved. Save the problem that it was unfolded from.")
    parts = [(project.name, part) for project in problem.projects for part in project.parts]
    walks = [driver for driver in problem.drivers if isinstance(driver, Driver)]
    chains = [driver for driver in problem.drivers if isinstance(driver, MarkovDriver)]
    links, joint = _link_rows(problem.links)
    rows: dict[str, Iterable[Row]] = {
        "states": () if isinstance(problem.tree, Periods) else _fields("states", problem.tree.states),
        "parameters": problem.parameters.items(),
        "drivers": _fields("drivers", walks),
        "correlations": ((driver.name, *pair) for driver in walks for pair in driver.correlations.items()),
        "transitions": ((driver.name, *row) for driver in chains for row in driver.transitions),
        **{
            name: [row for project in problem.projects for row in _fields(name, getattr(project, name), project.name)]
            for name in ("actions", "outcomes", "switches")
        },
        "cash_flows": ((p, part.name, *row) for p, part in parts if part.cash_flows for row in _timed(part.cash_flows)),
        "resources": ((resource.name, *row) for resource in problem.resources for row in _timed(resource.limit)),
        "resource_use": ((p, a.name, name, *row) for p, a in parts for name, x in a.uses.items() for row in _timed(x)),
        "links": links,
        "joint_cash_flows": joint,
    }
    version = _version(problem)
    tables = {name: _frame(name, list(found), version) for name, found in rows.items()}
    tables["prices"] = _by_security(problem.securities, problem.tree.names, version)
    tables["dividends"] = _by_security(problem.dividends, problem.tree.names, version)
    tables["settings"] = pd.DataFrame(list(_settings(problem, version)), columns=list(TABLES["settings"].columns))
    needed = ("actions", "cash_flows") if version == 1 else ("actions",)
    return {name: tables[name] for name in TABLES if name in tables and (len(tables[name]) or name in needed)}


def _version(problem: Problem) -> int:
    newer = problem.compact, problem.parameters, problem.dividends, problem.trading_cost, problem.borrowing_spread
    return 2 if any(newer) or isinstance(problem.tree, Periods) else 1


def _fields(table: str, things: Iterable[Any], *first: str) -> Iterator[Row]:
    """A row for each thing: the `first` cells, and then the fields that the schema names."""
    fields = [column.field for column in TABLES[table].columns.values()][len(first) :]
    return ((*first, *[getattr(thing, field) for field in fields]) for thing in things)


def _timed(quantity: Any) -> Iterator[Row]:
    """The state, period, until and value of each row for one number, or for values by state or period."""
    if not isinstance(quantity, Mapping) or not quantity:
        yield None, None, None, None if isinstance(quantity, Mapping) else quantity
        return
    for when, value in quantity.items():
        if isinstance(when, str):
            yield when, None, None, value
        else:
            first, last = when if isinstance(when, tuple) else (when, when)
            yield None, first, None if spelling(last) == spelling(first) else last, value


def _link_rows(links: Iterable[Link]) -> tuple[list[Row], list[Row]]:
    """Their `position` is left empty if reading the two tables one after the other gives the same list."""
    plain: list[Row] = []
    joint: list[Row] = []
    for position, link in enumerate(links, 1):
        pair = [*(name for choice in link.choices for name in choice), None, None][:4]
        if isinstance(link, JointCashFlows):
            joint += [(*pair, *row, position) for row in _timed(link.cash_flows)]
        else:
            plain += [(kind, *pair, position) for kind in LINKS if isinstance(link, LINKS[kind])]
    distinct = len({row[:4] for row in joint}) == len({row[-1] for row in joint})
    if distinct and [row[-1] for row in plain] == list(range(1, len(plain) + 1)):
        return [(*row[:-1], None) for row in plain], [(*row[:-1], None) for row in joint]
    return plain, joint


def _settings(problem: Problem, version: int) -> Iterator[Row]:
    yield "format_version", version
    chain = {name: getattr(problem.tree, c.field) for name, c in CHAIN.items() if isinstance(problem.tree, Periods)}
    for name, value in (chain | {name: getattr(problem, name) for name in TRADING}).items():
        if spelling(value) != SETTINGS[name].empty or name in ("rate", "budget"):
            yield name, _cell(value, SETTINGS[name], version)


def _frame(name: str, rows: list[Row], version: int) -> pd.DataFrame:
    columns = TABLES[name].columns.values()
    cells = {}
    for column, values in zip(columns, zip(*rows) if rows else [()] * len(columns)):
        if not column.rare or any(spelling(value) not in (None, column.empty) for value in values):
            cells[column.name] = [_cell(value, column, version) for value in values]
    if "period" in cells and not any(cells.get("state", "?")):
        del cells["state"]
    return pd.DataFrame(cells)


def _by_security(values: Mapping[str, Mapping[str, float]], states: Iterable[str], version: int) -> pd.DataFrame:
    price = Column("price")
    rows = [(state, *[_cell(x.get(state), price, version) for x in values.values()]) for state in states if values]
    return pd.DataFrame(rows, columns=["state", *values])


def _cell(value: Any, column: Column, version: int) -> Any:
    if column.words:
        return next(word for word, meaning in column.words.items() if meaning == value)
    if value is None or not column.numeric:
        return NONE if value is None and column.none else value
    if isinstance(formula := spelling(value), str) and version > 1:
        return formula_cell(formula)
    if abs(value) >= column.percent_from:
        return f"{Decimal(repr(float(value))).scaleb(2):f}%"
    return int(value) if column.holds == "whole" or column.name == "position" else float(value)


def _write_folder(tables: Mapping[str, pd.DataFrame], folder: Path, version: int) -> None:
    """Replace the folder's tables all together or not at all, and leave its other files alone.

    Files cannot be replaced together. So a copy of the old ones stands in `PREVIOUS` until the last new one is in
    place, and readers take the copy for as long as it is there.
    """
    previous = folder / PREVIOUS
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        names = _replaceable(folder, version) | {f"{name}.csv" for name in tables}
        with tempfile.TemporaryDirectory(prefix=".cppval-", dir=folder, ignore_cleanup_errors=True) as scratch:
            new, copy = Path(scratch, "new"), Path(scratch, "old")
            for name, table in tables.items():
                write_csv(table, new / f"{name}.csv")
            if not previous.exists():
                copy.mkdir()
                _mirror(folder, copy, names | {file.name for file in folder.iterdir() if table_in(file)})
                move(copy, previous)
            try:
                _mirror(new, folder, names)
            except BaseException:
                _mirror(previous, folder, names)
                move(previous, copy)
                raise
            move(previous, copy)


def _replaceable(folder: Path, version: int) -> set[str]:
    """The files of the problem that is there. A `parameters.csv` beside one in format 1 is the user's own."""
    old = folder / PREVIOUS if (folder / PREVIOUS).is_dir() else folder
    named = {file.name: table for file in old.iterdir() if file.is_file() and (table := table_in(file))}
    ours: set[str] = set()
    if "states" in named.values() or {"settings", "actions"} <= set(named.values()):
        with warnings.catch_warnings(action="ignore", category=Notice):
            source = FoundTables(old)
        ours = {name for name, table in named.items() if table in source.found}
        ours |= {Path(part.label).name for part in source.found.values()}
    for name, table in named.items():
        if name not in ours and TABLES[table].since <= version:
            raise InputError(f"{folder / name} is not part of a problem, and is in the way. Choose another folder.")
    return ours | {file.name for file in folder.iterdir() if table_in(file) and file.name not in named}


def _mirror(source: Path, target: Path, names: Collection[str]) -> None:
    """Make the files of these names in `target` those in `source`. Names are listed, as Windows ignores case."""
    wanted, there = ({file.name for file in folder.iterdir() if file.name in names} for folder in (source, target))
    for name in sorted(there - wanted):
        (target / name).unlink()
    for name in sorted(wanted):
        if name not in there or not filecmp.cmp(source / name, target / name, shallow=False):
            copy_file(source / name, target / name)
