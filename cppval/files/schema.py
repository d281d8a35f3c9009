"""The tables of the problem format and their columns, as schema.toml lists them for the reader and the writer."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cppval.problem.immutable import FrozenDict
from cppval.problem.links import Excludes, MustDo, Requires

VERSION = 2
NONE = "none"
"""Stands in a cell for no limit, or for no amount in any state."""
LINKS = {"requires": Requires, "excludes": Excludes, "must": MustDo}


@dataclass(frozen=True)
class Column:
    """A column, or a setting.

    It `holds` a "number", a "whole" number, an "amount" (which may depend on drivers), a "word", or the name of a
    state, project, action and so on. `field` is the attribute that it fills in Python.
    """

    name: str
    holds: str = "number"
    field: str = ""
    defines: bool = False
    """Whether it brings its names into being. Other columns only refer to them."""
    empty: Any = ...
    """What an empty cell stands for, where one is allowed."""
    optional: bool = False
    rare: bool = False
    """Optional, and not written while every cell is empty."""
    none: bool = False
    """Whether a cell may say `none`."""
    percent_from: float = math.inf
    """From this size on, a number needs its percent sign: 8 may be 8% or 800%."""
    words: Mapping[str, Any] = FrozenDict()
    """What each word stands for. Its `synonyms` are read too, but never written."""
    synonyms: Mapping[str, list[str]] = FrozenDict()

    @property
    def numeric(self) -> bool:
        return self.holds in ("number", "whole", "amount")

    @property
    def required(self) -> bool:
        return not (self.optional or self.rare)


class Layout:
    """A table's columns, of which the first `key` identify a row in a `Mistake`.

    It exists `since` a version of the format. One that is `wide` has further columns with the user's own headings.
    One that is `timed` gives its column `value` by state or by period, and if that is cash `paid`, it must say when.
    """

    def __init__(self, columns: Any, key: int, since: int = 1, wide: bool = False, paid: bool = False) -> None:
        self.columns, self.since, self.wide, self.paid = _columns(columns), since, wide, paid
        self.key = [name for name, column in self.columns.items() if not column.words][:key]
        self.required = [name for name, column in self.columns.items() if column.required]
        self.timed = "state" in columns and "period" in columns
        self.value = "limit" if "limit" in columns else "amount"


def _columns(entries: Mapping[str, dict[str, Any]]) -> dict[str, Column]:
    columns = {}
    for name, entry in entries.items():
        given: dict[str, Any] = {key: None if value == "nothing" else value for key, value in entry.items()}
        columns[name] = Column(name, field=given.pop("field", name), **given)
    return columns


_SCHEMA = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
TABLES = {name: Layout(**entry) for name, entry in _SCHEMA["tables"].items()}
SETTINGS = {name: column for group in _SCHEMA["settings"].values() for name, column in _columns(group).items()}
CHAIN, TRADING = (_columns(_SCHEMA["settings"][group]) for group in ("chain", "trading"))
_DEFINING = [(table, column) for table in TABLES for column in TABLES[table].columns.values() if column.defines]
DEFINED_IN = {kind.holds: {table: c.name for table, c in _DEFINING if c.holds == kind.holds} for _, kind in _DEFINING}
"""For each kind of name, the tables and columns that define it."""
