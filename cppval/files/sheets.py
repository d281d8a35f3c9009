"""The cells of an .xlsx workbook.

The XML is read directly, because one pass then shows both a formula and its stored value, and reading
needs no spreadsheet library to be imported.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from cppval.errors import InputError
from cppval.files.numbers import DATE_REMEDY, Percent
from cppval.files.tables import Table, Unreadable, require_size, tabulate

MAX_UNPACKED_BYTES = 500_000_000
MAX_LAYOUT_BYTES = 50_000_000
_BUILT_IN = {9: "%", 10: "%"} | dict.fromkeys([*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59)], "d")
_UNSTORED = "has no stored value. Open the workbook in Excel or LibreOffice, recalculate it and save it."


class Workbook:
    """An open workbook. `sheets` maps the name of each sheet to its part of the archive."""

    def __init__(self, path: Path) -> None:
        self.path = path
        require_size(path)
        with self._explained():
            self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
            # The archive never yields more than the size that it declares.
            if (size := sum(part.file_size for part in self._archive.infolist())) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to {size:,} bytes, over the limit of {MAX_UNPACKED_BYTES:,}. "
                    "Remove the sheets that are not needed, or save the tables as CSV files."
                )
            main = dict(self._related("").values())["officeDocument"]
            book, related = self._layout(main), self._related(main)
            self.sheets = {
                sheet.attrib["name"]: related[next(v for k, v in sheet.items() if k.endswith("}id"))][1]
                for sheet in book.iterfind("{*}sheets/{*}sheet")
            }
            options = {key: value in ("1", "true") for part in book for key, value in part.items()}
            self._epoch = datetime(1904, 1, 1) if options.get("date1904") else datetime(1899, 12, 30)
            self._uncalculated = options.get("fullCalcOnLoad", False)
            parts = dict(related.values())
            self._formats = _formats(self._layout(parts["styles"])) if "styles" in parts else {}
            strings = self._archive.read(parts["sharedStrings"]) if "sharedStrings" in parts else b"<sst/>"
            self._strings = [_text(item) for item in _elements(strings, "si")]

    def label(self, sheet: str) -> str:
        return f"{self.path}, sheet {sheet!r}"

    def read(self, sheet: str, expected: Collection[str], most: int) -> Table:
        with self._explained():
            return tabulate(self.label(sheet), self._rows(sheet), expected, most)

    def _rows(self, sheet: str) -> Iterator[tuple[int, list[Any]]]:
        """Numbered rows. A cell that is merged downwards counts in each of its rows."""
        data = self._archive.read(self.sheets[sheet])
        ranges = re.findall(rb"mergeCell ref=.([A-Z]+)(\d+):[A-Z]+(\d+)", data)
        merged = {(int(top), _column(left.decode())): int(bottom) for left, top, bottom in ranges}
        # Programs that cannot calculate store 0 for every formula, and ask for a calculation on opening.
        self._zeros = self._uncalculated and not re.search(rb"(?:</f>|<f [^>]*/>)\s*<v>(?!0?<)", data)
        spans: dict[int, tuple[int, Any]] = {}
        number = 0
        for row in _elements(data, "row"):
            number = int(row.get("r", number + 1))
            space, column, cells = row.tag[:-3], -1, {}
            for cell in row:
                column = _column(at.rstrip("0123456789")) if (at := cell.get("r")) else column + 1
                if len(cell) and (value := self._value(cell, space)) != "":
                    cells[column] = value
                    if merged and (number, column) in merged:
                        spans[column] = merged[number, column], value
            if cells and spans:
                spans = {column: span for column, span in spans.items() if number <= span[0]}
                cells |= {column: value for column, (_, value) in spans.items()}
            if cells:
                yield number, [cells.get(column, "") for column in range(max(cells) + 1)]

    def _value(self, cell: xml.Element, space: str) -> Any:
        kind, stored = cell.get("t", "n"), cell.findtext(space + "v")
        if kind == "s" and stored:
            return self._strings[int(stored)]
        if kind == "inlineStr":
            return "".join(map(_text, cell.findall(space + "is")))
        if (formula := cell.findtext(space + "f")) is not None:
            missing = stored is None or (not stored and kind != "str")
            if missing or (self._zeros and stored == "0"):
                return Unreadable(f"the formula {'=' + formula!r} {_UNSTORED}")
        if not stored or kind == "str":
            return _unescaped(stored or "")
        if kind == "b":
            return "TRUE" if stored in ("1", "true") else "FALSE"
        if kind == "e":
            return Unreadable(f"the cell shows the error {stored}. Correct its formula.")
        shown = self._formats.get(cell.get("s", "0"))
        if kind == "d" or shown == "d":
            if kind != "d" and 0 <= float(stored) < 2e6:
                stored = f"{self._epoch + timedelta(float(stored)):%Y-%m-%d}"
            return Unreadable(f"the cell holds the date {stored}. {DATE_REMEDY} Format a name as text.")
        return Percent(stored) if shown == "%" else float(stored)

    def _layout(self, part: str) -> xml.Element:
        if self._archive.getinfo(part).file_size > MAX_LAYOUT_BYTES:
            raise InputError(
                f"{self.path} has over {MAX_LAYOUT_BYTES:,} bytes of styles or names, the limit. "
                "Copy the values to a new workbook."
            )
        return xml.fromstring(_plain(self._archive.read(part)))

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._layout(posixpath.join(folder, "_rels", f"{name}.rels"))
        }

    @contextmanager
    def _explained(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, xml.ParseError, EOFError, RuntimeError, StopIteration)
        try:
            yield
        except InputError:
            raise
        except (*damage, LookupError, ValueError, OSError) as error:
            raise InputError(
                f"{self.path} is damaged, has a password or is not an .xlsx workbook ({error}). "
                "Open it in Excel or LibreOffice and save it as .xlsx, with no password."
            ) from error


def _plain(data: bytes) -> bytes:
    """XML without a document type, whose entities could unpack beyond any limit."""
    if any("<!DOCTYPE".encode(encoding) in data for encoding in ("ascii", "utf-16-le")):
        raise ValueError("its XML declares a document type")
    return data


def _elements(data: bytes, name: str) -> Iterator[xml.Element]:
    """The elements of one name, each emptied after use."""
    for _, element in xml.iterparse(io.BytesIO(_plain(data))):
        if element.tag.endswith("}" + name):
            yield element
            element.clear()


def _formats(styles: xml.Element) -> dict[str, str]:
    """The cell styles that show a date ("d") or a percentage ("%")."""
    kinds = dict(_BUILT_IN)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", custom.attrib["formatCode"]).lower()
        date = re.search("[dmyhs]", code) and "general" not in code
        kinds[int(custom.attrib["numFmtId"])] = "d" if date else "%" if "%" in code else ""
    cells = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(i): kinds.get(int(style.get("numFmtId", 0)), "") for i, style in enumerate(cells)}


def _text(item: xml.Element) -> str:
    """Plain or rich text, without its phonetic guide."""
    runs = [run for part in item if not part.tag.endswith("}rPh") for run in part.iter()]
    return _unescaped("".join([run.text or "" for run in runs if run.tag.endswith("}t")]))


def _unescaped(text: str) -> str:
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"there is no column {letters[:20]!r}")
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1
