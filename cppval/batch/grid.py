"""Read a grid: a column for each parameter that varies, and a row for each run."""

from __future__ import annotations

import ast
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cppval.batch.source import Source
from cppval.errors import InputError
from cppval.files.numbers import Marks, parse_number
from cppval.files.sheets import Workbook
from cppval.files.tables import Table, Unreadable, folded, read_csv, read_frame
from cppval.notebook import Parameter, list_items

MAX_RUNS = 100_000
MISTAKES_SHOWN = 20

_NUMERIC = ("float", "int", "number")
_NOTE = re.compile(r"#.*|(note|comment|remark)s?", re.IGNORECASE)


def read_grid(grid: str | os.PathLike[str] | pd.DataFrame, source: Source) -> list[dict[str, Any]]:
    """The parameters that each row sets, as the notebook's types. Every mistake is reported at once."""
    table = _table(grid, list(source.parameters))
    faults: list[str] = []
    columns: dict[Parameter, list[Any]] = {}
    spellings = {folded(name): name for name in source.parameters}
    for heading, cells in zip(map(str, table.header.cells), table.columns):
        name = heading if heading in source.parameters else spellings.get(folded(heading), heading)
        if name not in source.parameters and (_NOTE.fullmatch(name) or not (name or any(map(str, cells)))):
            continue
        try:
            if not name:
                raise InputError("a column has no heading. Head it with the name of a parameter.")
            if (parameter := source.parameter(name)) in columns:
                raise InputError(f"the column {name!r} is there twice. Remove one.")
            columns[parameter] = cells
        except InputError as error:
            faults.append(f"{table.place(-1)}: {error}")

    numbers = [cell for p, cells in columns.items() if p.item_kind in _NUMERIC and not p.is_list for cell in cells]
    marks = Marks.of(numbers, table.delimiter)
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for position, row in enumerate(rows):
        for parameter, cells in columns.items():
            try:
                if cells[position] != "":
                    row[parameter.name] = _value(cells[position], parameter, marks)
            except InputError as error:
                faults.append(f"{table.place(position)}, column {parameter.name!r}: {error}")

    if len(faults) > 1:
        rest = [f"These are the first {MISTAKES_SHOWN}."] if len(faults) > MISTAKES_SHOWN else []
        listed = [f"- {fault}" for fault in faults[:MISTAKES_SHOWN]]
        raise InputError("\n".join([f"The grid has {len(faults)} mistakes:", *listed, *rest]))
    if faults:
        raise InputError(faults[0])
    if not rows:
        raise InputError(f"{table.label} has no runs. Put a row for each run below the names of the parameters.")
    return rows


def _table(grid: str | os.PathLike[str] | pd.DataFrame, names: list[str]) -> Table:
    if isinstance(grid, pd.DataFrame):
        grid = grid.astype(object).map(lambda cell: cell.tolist() if isinstance(cell, np.ndarray) else cell)
    if not isinstance(grid, str | os.PathLike):
        return read_frame("the grid", grid, (), MAX_RUNS)
    path = Path(grid).expanduser()
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_csv(path, names, MAX_RUNS)
    book = Workbook(path)
    sheet = min(book.sheets, key=lambda name: folded(name) != "grid")
    return book.read(sheet, names, MAX_RUNS)


def _value(cell: Any, parameter: Parameter, marks: Marks) -> Any:
    if isinstance(cell, Unreadable):
        raise InputError(cell.message)
    if not parameter.is_typed:
        return _untyped(cell, marks)
    if not parameter.is_list:
        return parameter.convert(_item(cell, parameter.item_kind, marks))
    if parameter.item_kind in _NUMERIC and isinstance(cell, str) and re.fullmatch(r"[^\[,;]*\d,\d[^,;]*", cell):
        raise InputError(f"{cell!r} may be one number or two. Write a list like [50, 100] or [0.5].")
    return parameter.convert([_item(item, parameter.item_kind, marks) for item in list_items(cell)])


def _item(cell: Any, kind: str, marks: Marks) -> Any:
    if kind in _NUMERIC and isinstance(cell, str) and not re.fullmatch(r"-?[0-9]+", cell):
        return parse_number(cell, marks)
    if kind == "str" and isinstance(cell, float) and cell.is_integer():
        return int(cell)  # A workbook holds the name 2024 as 2024.0.
    return cell


def _untyped(cell: Any, marks: Marks) -> Any:
    """For a parameter whose type we cannot tell: a Python literal, else a number, else text."""
    if isinstance(cell, str):
        with suppress(ValueError, SyntaxError, TypeError):
            if not isinstance(literal := ast.literal_eval(cell), tuple):
                return literal
        with suppress(InputError):
            return float(parse_number(cell, marks))
    return cell
