"""Formulas as people type them in a cell, with decimal commas and semicolons, and how they differ from numbers."""

from __future__ import annotations

import re
from collections.abc import Set
from contextlib import suppress

from cppval.errors import InputError, notice
from cppval.files.schema import NONE
from cppval.files.spreadsheets.numbers import DATE, Marks, parse_number
from cppval.problem.formulas import MAX_LENGTH

_NAME = r"\[[^][]*]|(?<![\w.])[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<call>(?i:min|max|if) *\()|{_NAME}|(?P<number>\d+(?:[.,]\d+)*)|; ?|.", re.DOTALL)
_TWO_READINGS = re.compile(r"[-+]?[\d.,]+ ?([^\W\d]\w*)|\((\w+)\)")
"""`2k` may be 2,000 or 2 * k, and an accountant means a minus by `(cost)`."""


def names_in(text: str) -> set[str]:
    return {name.strip("[]") for name in re.findall(_NAME, text)}


def number_or_formula(cell: str, marks: Marks, own: Set[str], securities: Set[str]) -> float | str:
    """The number in a cell, or else its formula in plain spelling. The `own` names are parameters and drivers."""
    if (twofold := _TWO_READINGS.fullmatch(cell)) and (name := twofold[1] or twofold[2]) in own:
        remedy = f"Write the number in full, or a formula such as 2 * {name} or -{name}."
        raise InputError(f"{cell!r} is ambiguous, since {name!r} is a parameter or a driver. {remedy}")
    named = names_in(cell)
    terms = named if named and re.search(r"\w *[-+] *\w", cell) else set()
    if cell.startswith("=") or terms & own:  # `EUR - 20` is a sum of money, unless there is a driver of that name.
        return plain_formula(cell.removeprefix("=").strip(), marks)
    try:
        number = parse_number(cell, marks)
    except InputError:
        date_range_or_error = DATE.fullmatch(cell) or re.fullmatch(r"[\d.,]+[-–][\d.,]+|#.*", cell)
        arithmetic = re.search(r"[*×^<>=]|[\w)] *[+/]|[\w)] +[-−] |[a-z]\(", cell)
        misspelt = own and re.match(r"[-( ]*[^\W\d]", cell)
        if named.isdisjoint({*own, *securities, "period"}) and (date_range_or_error or not (arithmetic or misspelt)):
            raise
        return plain_formula(cell, marks)
    for name in terms & securities:
        notice(f"{marks.place}: {cell!r} was read as {number:g}. For a formula in the security, write it as [{name}].")
    return number


def plain_formula(text: str, marks: Marks) -> str:
    """The formula with decimal points, and with commas between arguments.

    Among the arguments of a function, a comma between digits is decimal only if the separators are there without
    it. Otherwise it is left for the parser, which refuses max(0,5 * x, 0) as it may be two numbers or three.
    """
    if len(text) > MAX_LENGTH:
        return text  # The parser refuses it at once.
    tokens = list(_TOKEN.finditer(text))
    in_call, wanted, doubtful = [False], 0, set()
    for token in tokens:
        if token["call"] or token[0] == "(":
            in_call.append(bool(token["call"]))
            wanted += bool(token["call"]) + token[0].lower().startswith("if")
        elif token[0] == ")" and len(in_call) > 1:
            in_call.pop()
        elif token["number"] and "," in token[0] and in_call[-1]:
            doubtful.add(token.start())
        wanted -= token[0] == ","
    if ";" in text or (wanted <= 0 and "," in marks.decimal):
        doubtful.clear()

    def plain(token: re.Match[str]) -> str:
        if token[0].startswith(";") and marks.regional:
            return ", "
        if token[0] == "–":  # What a word processor makes of a minus between spaces.
            return "-"
        number = token["number"]
        if not number or token.start() in doubtful or not ("," in number or (marks.regional and "." in number)):
            return token[0]
        pointed = number.replace(",", ".")
        if pointed.count(".") == 1 and text[token.end() :].lstrip().startswith("%"):
            return pointed
        value = parse_number(number, marks)
        return pointed if pointed.count(".") == 1 and float(pointed) == value else repr(value).removesuffix(".0")

    return "".join(map(plain, tokens))


def formula_cell(formula: str) -> str:
    """A cell that reads back as this formula, and not as a number such as (150)."""
    with suppress(InputError):
        if names_in(formula) and formula.lower() != NONE and not _TWO_READINGS.fullmatch(formula):
            parse_number(formula)
        return f"={formula}"
    return formula
