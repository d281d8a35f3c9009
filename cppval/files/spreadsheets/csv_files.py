"""Reading CSV files in any usual encoding and delimiter, and writing them so that Excel opens them rightly."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.errors import InputError, notice
from cppval.files.atomic import save_file
from cppval.files.spreadsheets.numbers import UNKNOWN_DELIMITER
from cppval.files.spreadsheets.table import Row, Table, as_text, file_bytes, from_rows, head, header_score, refusal

MAX_LINE = 1_000_000
_LETTER = r"[^\W\d_]"
_CODE_PAGES = {
    # A file does not say which code page it is in, and detectors need far more text than a few names. So the
    # first of these is taken whose decoding shows nothing that its languages would not write.
    "Windows-1252": rf"[\xa1-\xff]{{4}}|[ƒ†‡ˆ˜Ÿ¨¬¯¸]{_LETTER}|{_LETTER}[³¹¿£¥¾¼]{_LETTER}|£{_LETTER}*[^\0-\x7f]",
    "cp932": r"[\x80-\xa0\ue000-\uf8ff\uff61-\uff9f]|[a-z][\u4e00-\u9fff][a-z]",
    "Windows-1251": r"[a-zA-Z][Ё-ґ]|[Ё-ґ][a-zA-Z]|[а-я][А-Я]|[Ё-ґ][¤¦§©¬®°±µ¶·№]|[¤¦§©¬®°±µ¶·№][Ё-ґ]",
    "GBK": r"[\ue000-\uf8ff]|[^\0-\x7f][a-z]",
    "Windows-1250": r"[^\0-\x7f]{5}|[ˇ˘¨¸˝˛˙]",
}
_LUCKY_UTF8 = re.compile(r"[ƀ-Ɵƻ-ǌǝ-ȗȜ-ɘɚ-ʸѠ-ҏ]|[\xa1-ɏ][Ͱ-߿]|[Ͱ-߿][\xc0-ɏ]|[Ͱ-Ͽ][Ѐ-߿]|[Ѐ-ԯ][Ͱ-Ͽ԰-߿]")
"""Rare letters and mixed scripts. A short Chinese name in GBK can be valid UTF-8, and then looks like this."""


def read_csv(
    path: Path, expected: Collection[str], most: int, peek: bool = False, others: Sequence[Path] = ()
) -> Table:
    """A CSV file as a table. The `others` were saved with it, and help to tell its code page."""
    data = file_bytes(path)
    encoding = _encoding(data, path, others)

    def lines() -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise refusal(path, f"it has a line over the limit of {MAX_LINE:,} characters. Shorten it.")
            yield line

    def rows(delimiter: str, strict: bool) -> Iterator[Row]:
        number = 0
        try:
            reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
            for number, cells in enumerate(reader, 1):
                if number > 1 or not "".join(cells).lower().startswith("sep="):
                    yield number, cells
        except csv.Error as error:
            if strict:
                message = f"a quotation mark is not closed at the end of its cell ({error})."
                remedy = 'Close it, and write "" for a quotation mark inside a cell.'
                raise refusal(f"{path}, row {number + 1}", f"{message} {remedy}") from None

    def fit(delimiter: str) -> tuple[int, ...]:
        first = head(rows(delimiter, strict=False))
        header = max(first, key=lambda row: header_score(row, expected), default=(0, ()))
        return *header_score(header, expected), sum(len(cells) == len(header[1]) for _, cells in first)

    delimiter = max(",;\t|", key=fit)
    table = from_rows(str(path), rows(delimiter, strict=not peek), expected, most, peek, delimiter)
    if len(table.columns) == 1 and delimiter == ",":
        table.delimiter = UNKNOWN_DELIMITER
    return table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Save a table without its index. Numbers keep every digit, and text is never run as a formula."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_text(value)
        return "" if pd.isna(value) else str(value).removesuffix(".0")

    text = io.StringIO()
    rows = zip(*(map(cell, column.tolist()) for _, column in table.items()))
    csv.writer(text).writerows([list(map(cell, table.columns)), *rows])
    # Without a byte-order mark, Excel takes UTF-8 for a Windows code page.
    save_file(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _encoding(data: bytes, path: Path, others: Sequence[Path]) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise refusal(path, "it is a workbook, not a text file. Save it as CSV.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > 2:  # Every other byte of a header in UTF-16 is 0. A stray one is not enough.
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8"
    if (text := _decoded(data, encoding)) is None and encoding.startswith("utf-8"):
        _refuse_stray_bytes(data, path)
        if encoding == "utf-8":
            text = _decoded(data, encoding := _code_page(data, others))
    if text is None or "\0" in text:
        raise refusal(path, "it is not text in an encoding that cppval knows. Save it as CSV UTF-8.")
    if encoding in _CODE_PAGES or (encoding == "utf-8" and not data.isascii() and _LUCKY_UTF8.search(text)):
        odd = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
        word = max(odd[:50], key=lambda word: sum(letter.isalpha() and not letter.isascii() for letter in word))
        name = {"cp932": "Shift-JIS", "utf-8": "UTF-8"}.get(encoding, encoding)
        notice(
            f"{path} does not say its encoding, and was read as {name}. If {word!r} is spelt wrongly, "
            "save the file as CSV UTF-8."
        )
    return encoding


def _code_page(data: bytes, others: Sequence[Path]) -> str:
    """One code page for all the files that are not Unicode, so that their names agree."""
    for other in others:
        with suppress(InputError):
            if b"\0" not in (more := file_bytes(other)) and _decoded(more, "utf-8") is None:
                data += b"\n" + more
    for encoding, implausible in _CODE_PAGES.items():
        if (text := _decoded(data, encoding)) is not None and not re.search(implausible, text):
            return encoding
    return "Windows-1252"


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    return None


def _refuse_stray_bytes(data: bytes, path: Path) -> None:
    """UTF-8 with a stray byte in it cannot be read in a code page, which would garble its other names."""
    text = data.decode(errors="replace")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * text.count("\ufffd"):
        before = text[: text.index("\ufffd")]
        message = f"the byte {data[len(before.encode())]:#x} is not UTF-8, as the rest is."
        row = before.count("\n") + 1
        raise refusal(f"{path}, row {row}", f"{message} Retype it, or save the file as CSV UTF-8.")
