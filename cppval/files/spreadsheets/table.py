"""A table of cells under a header, whatever kind of file it came from, with the row that each cell was in."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.errors import InputError, Mistake
from cppval.problem.cell_checks import trimmed

MAX_FILE_BYTES = 250_000_000
MAX_CELLS = 25_000_000
EMPTY = "it is empty. Give it a header row."
HEAD = 50
"""The header is looked for in this many rows that are not empty."""
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
Row = tuple[Any, Sequence[Any]]
"""A row's number, as a spreadsheet shows it, and its cells. An empty cell is ""."""


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds neither text nor a number, what it shows, and what to do about it."""

    shown: str
    message: str


@dataclass
class Table:
    """A list of cells for each heading, without empty rows. Text is trimmed."""

    label: str
    headings: list[str]
    columns: list[list[Any]]
    rows: list[Any] = field(default_factory=list)
    header_row: int = 0
    delimiter: str = ""
    unit: str = "row"
    above: Sequence[Row] = ()
    """What stands above the header."""

    def __len__(self) -> int:
        return len(self.rows)

    def by_heading(self) -> dict[str, list[Any]]:
        """The columns by their `folded` headings."""
        return dict(zip(map(folded, self.headings), self.columns))

    def place(self, position: int | None) -> str:
        """Where the row at this position is. The header is at -1, and None is the whole table."""
        if position is None or (position < 0 and not self.header_row):
            return self.label
        return f"{self.label}, {self.unit} {self.header_row if position < 0 else self.rows[position]!r}"


def folded(name: object) -> str:
    """The name of a table or column, whatever its case, spaces and separators."""
    return re.sub(r"[\s_\-]", "", str(name)).casefold()


def shown(cell: Any) -> str:
    """A cell as text. A workbook holds the name 2024 as 2024.0."""
    if isinstance(cell, Unreadable):
        return cell.shown
    whole = isinstance(cell, numbers.Real) and not isinstance(cell, int) and float(cell).is_integer()
    return str(int(cell) if whole else cell)


def refusal(place: object, message: str) -> InputError:
    """The error for a file, sheet or row that cannot be read."""
    mistake = Mistake("", (), "", message, place=str(place))
    return InputError(str(mistake), [mistake])


def file_bytes(path: Path) -> bytes:
    """What a file holds, unless it is missing, locked or over the limit."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise refusal(path, f"it has {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}. Use a smaller model.")
        return path.read_bytes()
    except (PermissionError, BlockingIOError) as error:  # Windows reports a lock as a lack of permission.
        message = "it is open in another program, or you may not read it. Close it there, or check its permissions."
        raise refusal(path, message) from error
    except OSError as error:
        raise refusal(path, f"it cannot be read ({error.strerror}). Check the drive, or copy the file.") from error


def from_frame(label: str, frame: pd.DataFrame, expected: Collection[str], most: int, peek: bool = False) -> Table:
    """The cells of a DataFrame. Its index counts as a column if it is named, or holds the only key."""
    if not isinstance(frame, pd.DataFrame):
        raise refusal(label, f"it is a {type(frame).__name__}. Give a pandas DataFrame.")
    frame = frame.head(HEAD) if peek else frame
    _require_room(label, len(frame), frame.shape[1], most)
    labels = frame.index.tolist()
    names = {folded(name) for name in frame.columns}
    if any(name is not None and folded(name) not in names for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif list(expected) == ["state"] and "state" not in names and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names="state") if frame.index.nlevels == 1 else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return _filled(Table(label, list(frame.columns), [], unit="index"), zip(labels, cells), most)


def from_rows(
    label: str, rows: Iterator[Row], expected: Collection[str], most: int, peek: bool, delimiter: str = ""
) -> Table:
    """Find the header, and collect up to `most` rows below it. To `peek` is to stop after the first few."""
    first = head(rows)
    if not first:
        raise refusal(label, EMPTY)
    at = max(range(len(first)), key=lambda i: header_score(first[i], expected))
    (number, headings), below = first[at], first[at + 1 :]
    table = Table(label, list(headings), [], header_row=number, delimiter=delimiter, above=first[:at])
    rest: Iterator[Row] = chain(below, () if peek else rows)
    if delimiter and not peek:
        usual = Counter(len(cells) for _, cells in below).most_common(1)[0][0] if below else 0
        rest = _unsplit(table, rest, usual)
    return _filled(table, rest, most)


def head(rows: Iterator[Row]) -> list[Row]:
    """The first rows that are not empty."""
    return list(islice((row for row in rows if any(trimmed(str(cell)) for cell in row[1])), HEAD))


def header_score(row: Row, expected: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header. A title has none of the names, and fills one cell."""
    texts = [text for cell in row[1] if (text := trimmed(str(cell)))]
    names = {folded(re.sub(r" *[(\[][^()\[\]]*[)\]]$", "", text)) for text in texts}  # Without their units.
    return len(names & set(map(folded, expected))), min(len(texts), 2)


def _unsplit(table: Table, rows: Iterable[Row], usual: int) -> Iterator[Row]:
    """The rows of a CSV file, refusing one that is longer than the header: a delimiter may have split a cell."""
    width, delimiter = len(table.headings), table.delimiter
    for number, cells in rows:
        if len(cells) <= width:
            yield number, cells
        elif not any(map(trimmed, cells[width:] if len(cells) == usual else cells)):
            yield number, cells[:width]
        else:
            message = (
                f"{delimiter.join(cells)[:200]!r} has {len(cells)} cells, but the header has {width}. "
                f"Put quotation marks around a cell that holds {delimiter!r}, and give every column a heading."
            )
            raise refusal(f"{table.label}, row {number}", message)


def _filled(table: Table, rows: Iterable[Row], most: int) -> Table:
    # Every cell of a CSV file is text. The cache trims each distinct one once, and lets its repeats share memory.
    tidy = cache(lambda text: from_text(trimmed(text))) if table.delimiter else _trimmed_cell
    width, room = len(table.headings), 0
    kept = [tuple(tidy(shown(cell)) for cell in table.headings)]
    for number, given in rows:
        cells = tuple(map(tidy, given))
        if cells.count("") < len(cells):
            kept.append(cells)
            table.rows.append(number)
            if len(cells) > width or len(kept) > room:
                width = max(width, len(cells), 1)
                room = min(most, MAX_CELLS // width)
                _require_room(table.label, len(table.rows), width, most)
    table.columns = [list(column) for column in zip_longest(*kept, fillvalue="")]
    table.headings = [column.pop(0) for column in table.columns]
    return table


def as_text(text: str) -> str:
    """The text for a CSV cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _trimmed_cell(cell: Any) -> Any:
    return trimmed(cell) if isinstance(cell, str) else cell


def _require_room(label: str, rows: int, width: int, most: int) -> None:
    if rows > most or rows * width > MAX_CELLS:
        limit = f"{most:,} rows" if rows > most else f"{MAX_CELLS:,} cells"
        raise refusal(label, f"it is over the limit of {limit}. Use a smaller model.")
