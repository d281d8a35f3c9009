"""The sheets of an .xlsx workbook, read straight from their XML.

The libraries give an error such as #REF!, or a formula with no stored value, as an empty cell, which would be a
cost of 0; or else they need two passes to tell.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from xml.etree import ElementTree as xml

from cppval.files.spreadsheets.sheets import (
    BUILT_IN_FORMATS,
    MAX_COLUMNS,
    Sheet,
    SheetRow,
    Sheets,
    attributes,
    date_cell,
    error_cell,
    number_cell,
    unstored_cell,
    xml_elements,
    xml_tree,
)
from cppval.files.spreadsheets.table import Cell, Markup, Merged, Unreadable, refusal
from cppval.files.spreadsheets.workbook_writer import RESULTS_MARK

MAX_LAYOUT_BYTES = 50_000_000
"""The parts with styles and names are parsed whole, which takes some ten times their size in memory."""

LEAST_HEIGHT = 2
"""In points. A lower row is as good as hidden."""

_TRUE = ("1", "true")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]+)(\d+):([A-Z]+)(\d+)")  # mergeCell ref="A2:C3"
_CALCULATED = re.compile(rb"(?:</f>|<f [^>]*/>)\s*<v>(?!0?<)")
"""A formula whose stored value is neither empty nor 0, such as </f><v>1200</v>."""
_ESCAPED = re.compile("_x([0-9A-Fa-f]{4})_")  # _x000D_ for a carriage return


class Xlsx:
    """An .xlsx workbook: its `sheets`, and the text and styles that they share."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive = archive
        self._path = path
        self._top_parts = dict(self._related("").values())
        main = self._top_parts["officeDocument"]
        book = self._layout(main)
        related = self._related(main)

        self.sheets: Sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            _, part = related[attributes(sheet)["id"]]
            hidden = sheet.get("state", "visible") != "visible"
            self.sheets[sheet.attrib["name"]] = partial(self._open, part, hidden)

        options = {key for element in book for key, value in element.items() if value in _TRUE}
        self._from_1904 = "date1904" in options
        self._asks_to_calculate = "fullCalcOnLoad" in options

        self._formats: list[str] = []
        self._struck_styles: set[str] = set()
        self._centred_styles: set[str] = set()
        self._strings: list[Cell] = []
        self._struck_strings: set[str] = set()
        """The sets hold positions as text, which is how a cell gives them."""
        parts = dict(related.values())
        if "styles" in parts:
            self._read_styles(self._layout(parts["styles"]))
        if "sharedStrings" in parts:
            self._read_strings(archive.read(parts["sharedStrings"]))

    def result_sheets(self) -> set[str]:
        """The sheets that cppval wrote as results, if it wrote this workbook."""
        part = self._top_parts.get("core-properties")
        if part is None or part not in self._archive.namelist():
            return set()
        for text in self._layout(part).itertext():
            if text.startswith(RESULTS_MARK):
                return set(text.removeprefix(RESULTS_MARK).split("/"))
        return set()

    def _read_styles(self, styles: xml.Element) -> None:
        """Note each style's number format, whether its font is struck out, and whether it centres across cells."""
        codes = dict(BUILT_IN_FORMATS)
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(custom.attrib["numFmtId"])] = custom.attrib["formatCode"]
        fonts = styles.iterfind("{*}fonts/{*}font")
        struck_fonts = {str(position) for position, font in enumerate(fonts) if _has_strike(font)}
        for position, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            self._formats.append(codes.get(int(style.get("numFmtId", 0)), ""))
            if style.get("fontId") in struck_fonts:
                self._struck_styles.add(str(position))
            if style.find("{*}alignment[@horizontal='centerContinuous']") is not None:
                self._centred_styles.add(str(position))

    def _read_strings(self, data: bytes) -> None:
        """Read the texts that cells share, and note which of them have a part struck out."""
        some_are_struck = b"strike" in data
        for position, item in enumerate(xml_elements(data, "}si")):
            if some_are_struck and _has_strike(item):
                self._strings.append(_struck_text(item))
                self._struck_strings.add(str(position))
            else:
                self._strings.append(_text(item))

    def _open(self, part: str, hidden: bool) -> Sheet:
        data = self._archive.read(part)
        markup = Markup(hidden=hidden)
        for left, top, right, bottom in _MERGED.findall(data):
            markup.merged.append(Merged(int(top), _column(left.decode()), int(bottom), _column(right.decode())))
        return Sheet(self._rows(data, markup), markup, least_rows=data.count(b"</v></c></row>"))

    def _rows(self, data: bytes, markup: Markup) -> Iterator[SheetRow]:
        """The rows of a sheet. What is hidden, struck out or calculated is noted in `markup` on the way."""
        # Programs that cannot calculate store 0 for every formula, and ask for a calculation on opening.
        zeros_are_fake = self._asks_to_calculate and not _CALCULATED.search(data)
        some_are_struck = self._struck_styles or self._struck_strings or b"strike" in data
        number = 0
        for element in xml_elements(data, "}row", "}cols"):
            if element.tag.endswith("}cols"):
                markup.hidden_columns.update(_hidden_columns(element))
                continue
            number = int(element.get("r", number + 1))
            if element.get("hidden") in _TRUE or float(element.get("ht", LEAST_HEIGHT)) < LEAST_HEIGHT:
                markup.hidden_rows.add(number)
            namespace = element.tag.removesuffix("row")
            cells = {}
            column = -1
            for cell in element:
                address = cell.get("r")
                column = _column(address.rstrip("0123456789")) if address else column + 1
                if not len(cell):
                    continue
                cells[column] = self._value(cell, namespace, zeros_are_fake)
                if len(cell) > 1:
                    markup.formulas[number, column] = cell.findtext(namespace + "f") or ""
                if some_are_struck and self._is_struck(cell, namespace):
                    markup.struck.add((number, column))
            if self._centred_styles:
                markup.merged += self._centred_runs(element, number)
            yield number, cells

    def _centred_runs(self, row: xml.Element, number: int) -> list[Merged]:
        """Each cell that is centred across the empty ones beside it. To a reader, they look merged."""
        runs: list[Merged] = []
        for cell in row:
            if cell.get("s") not in self._centred_styles or not cell.get("r"):
                continue
            column = _column(cell.attrib["r"].rstrip("0123456789"))
            if len(cell):
                runs.append(Merged(number, column, number, column))
            elif runs and runs[-1].right == column - 1:
                runs[-1] = runs[-1]._replace(right=column)
        return [run for run in runs if run.right > run.left]

    def _value(self, cell: xml.Element, namespace: str, zeros_are_fake: bool) -> Cell:
        """What a cell holds. Its type `t` is a number, a shared or inline text, a formula's text, and so on."""
        kind = cell.get("t", "n")
        stored = cell.findtext(namespace + "v")
        if kind == "s" and stored:
            return self._strings[int(stored)]
        if kind == "inlineStr":
            item = cell.find(namespace + "is")
            if item is None:
                return ""
            if len(item) > 1 and _has_strike(item):
                return _struck_text(item)
            return _text(item)

        is_empty_text = kind == "str" and stored == ""
        if (not stored and not is_empty_text) or (zeros_are_fake and stored == "0"):
            formula = cell.findtext(namespace + "f")
            if formula is not None:
                return unstored_cell(f"={formula}")
        if not stored or kind == "str":
            return _unescaped(stored or "")
        if kind == "e":
            return error_cell(stored)
        if kind == "d":
            return date_cell(stored)
        if kind == "b":
            return str(stored in _TRUE).upper()

        style = int(cell.get("s", 0))
        if style >= len(self._formats):
            return float(stored)
        return number_cell(float(stored), self._formats[style], self._from_1904)

    def _is_struck(self, cell: xml.Element, namespace: str) -> bool:
        if cell.get("s") in self._struck_styles:
            return True
        if cell.get("t") == "s":
            return cell.findtext(namespace + "v") in self._struck_strings
        return cell.get("t") == "inlineStr" and _has_strike(cell)

    def _layout(self, part: str) -> xml.Element:
        if self._archive.getinfo(part).file_size > MAX_LAYOUT_BYTES:
            message = f"it has over {MAX_LAYOUT_BYTES:,} bytes of styles or names, the limit."
            raise refusal(self._path, f"{message} Copy the values to a new workbook.")
        return xml_tree(self._archive.read(part))

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        related = {}
        for link in self._layout(posixpath.join(folder, "_rels", f"{name}.rels")):
            kind = posixpath.basename(link.attrib["Type"])
            path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            related[link.attrib["Id"]] = kind, path
        return related


def _has_strike(element: xml.Element) -> bool:
    """Whether a font, or some run of a rich text, is struck out."""
    return any(strike.get("val", "true") in _TRUE for strike in element.iterfind(".//{*}strike"))


def _struck_text(item: xml.Element) -> Cell:
    """Text with a part struck out. An old figure beside its correction would run together into one number."""
    text = _text(item)
    kept = "".join(_text(run) for run in item if not _has_strike(run))
    struck = "".join(_text(run) for run in item if _has_strike(run))
    if re.search(r"\d", kept) and re.search(r"\d", struck):
        return Unreadable(text, f"{struck.strip()!r} in {text!r} is struck out. Delete it from the cell.")
    return text


def _hidden_columns(columns: xml.Element) -> Iterator[int]:
    for run in columns:
        if run.get("hidden") in _TRUE or run.get("width") == "0":
            yield from range(int(run.attrib["min"]) - 1, min(int(run.attrib["max"]), MAX_COLUMNS))


def _text(item: xml.Element) -> str:
    """Plain or rich text, without its phonetic guide."""
    pieces = []
    for part in item:
        if not part.tag.endswith("}rPh"):
            pieces += [run.text or "" for run in part.iter() if run.tag.endswith("}t")]
    return _unescaped("".join(pieces))


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), text)


@cache
def _column(letters: str) -> int:
    """The position of a column: A is 0, and AA is 26."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"there is no column {letters[:20]!r}")
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
