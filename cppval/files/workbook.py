"""Writing tables as the sheets of a workbook, in which text is never run as a formula."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InputError
from cppval.files.safe import atomic_write

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384
_ESCAPED = re.compile(r"_(?=x[0-9A-Fa-f]{4})|[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST = 90


def write_workbook(
    tables: Mapping[str, pd.DataFrame],
    path: str | os.PathLike[str],
    comments: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Save each table as a sheet, with `comments` on its headings by sheet and column.

    An index that holds labels is written as the first columns. A missing value is an empty cell.
    """
    from openpyxl import Workbook

    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"{path} is not the name of a workbook. End it with .xlsx.")
    if not tables:
        raise InputError(f"There are no tables to save in {path}. Give at least one.")
    flat = {title: _flat(title, table) for title, table in tables.items()}
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        book = Workbook(write_only=True)
        try:
            for title, table in flat.items():
                _fill(book.create_sheet(title), table, (comments or {}).get(title, {}))
        finally:
            book.save(file)  # Saving also removes the library's own temporary files.


def _flat(title: str, table: pd.DataFrame) -> pd.DataFrame:
    if not re.fullmatch(r"[^\\/*?:\[\]]{1,31}", title):
        raise InputError(f"{title!r} cannot name a sheet. Use 1 to 31 characters, without \\ / * ? : [ ].")
    table = pd.DataFrame(table)
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    if len(table) >= MAX_SHEET_ROWS or table.shape[1] > MAX_SHEET_COLUMNS:
        raise InputError(
            f"The table {title!r} has {len(table):,} rows and {table.shape[1]:,} columns, but a sheet holds "
            f"{MAX_SHEET_ROWS - 1:,} and {MAX_SHEET_COLUMNS:,}. Save it as CSV."
        )
    return table


def _fill(sheet: Any, table: pd.DataFrame, comments: Mapping[str, str]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.comments import Comment
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if value is None or value is pd.NA or value is pd.NaT or value != value or value == "":
            return None
        if isinstance(value, bool | np.bool_):
            return bool(value)
        made = WriteOnlyCell(sheet)
        if isinstance(value, numbers.Real) and math.isfinite(value):
            # As text of type "n", because the library would round a float to 16 digits.
            made.value, made.data_type = repr(float(value)).removesuffix(".0"), "n"
            return made
        text = str(value)
        made.value, made.data_type = _ESCAPED.sub(lambda odd: f"_x{ord(odd[0]):04X}_", text), "s"
        if not text[0].isalpha():
            made.quotePrefix = True  # It stays text when the cell is edited.
        return made

    titles = [" ".join(map(str, t)).strip() if isinstance(t, tuple) else str(t) for t in table.columns]
    header = [cell(title) or WriteOnlyCell(sheet) for title in titles]
    for i, (title, heading) in enumerate(zip(titles, header)):
        shown = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in table.iloc[:: len(table) // 999 + 1, i]]
        width = min(max(7, *map(len, [title, *shown])) + 3, _WIDEST)
        sheet.column_dimensions[get_column_letter(i + 1)].width = width
        heading.font, heading.fill = Font(name="Calibri", size=11, bold=True), PatternFill("solid", "DDE6F0")
        if pd.api.types.is_numeric_dtype(table.dtypes.iloc[i]):
            heading.alignment = Alignment(horizontal="right")
        if title in comments:
            heading.comment = Comment(comments[title], "cppval", height=130, width=300)
    sheet.freeze_panes = "A2"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.append(header)
    for number, row in enumerate(table.itertuples(index=False, name=None), 2):
        cells = [cell(value) for value in row]
        if lines := max((len(value) // _WIDEST for value in row if isinstance(value, str)), default=0):
            sheet.row_dimensions[number].height = min(15 * lines + 21, 400)
            for made in cells:
                if hasattr(made, "alignment"):
                    made.alignment = Alignment(wrap_text=True, vertical="top")
        sheet.append(cells)
