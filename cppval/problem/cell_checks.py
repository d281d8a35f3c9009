"""The checks of single cells, which every table needs: names, numbers, periods, probabilities and parents."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from math import inf
from typing import Any, NamedTuple, ParamSpec

from cppval.errors import Mistake, is_finite, is_whole, suggest
from cppval.problem.parameters import Faulty, spelling
from cppval.problem.probabilities import EXACT, sums_to_one

MAX_STATES = 500_000
MAX_ACTION_VARIABLES = 1_000_000
"""A model of either size takes gigabytes."""
MAX_NAME = 30_000
"""A name must fit in a cell of a workbook."""

P = ParamSpec("P")
Key = tuple[str, ...]
Mistakes = Iterator[Mistake]
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class _Unknown(Mistake):
    """An unknown name, before the nearest known one is looked for."""

    name: str = ""
    known: Iterable[str] = ()


def with_suggestions(check: Callable[P, Mistakes]) -> Callable[P, Mistakes]:
    """Add the nearest name to the first 30 unknown ones. In a large tree each search takes a while."""

    @wraps(check)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Mistakes:
        remedies: dict[str, str] = {}
        for m in check(*args, **kwargs):
            if isinstance(m, _Unknown):
                if m.message not in remedies and len(remedies) < 30:
                    remedies[m.message] = suggest(m.name, m.known)
                remedy = remedies.get(m.message, "Check its spelling.")
                m = Mistake(m.table, m.key, m.column, f"{m.message} {remedy}", m.occurrence)
            yield m

    return checked


def trimmed(text: str) -> str:
    """The text without spaces and invisible marks at its ends."""
    return text.strip().strip("\u200b\u200e\u200f\u2060\ufeff\x1a").strip()


class Row(NamedTuple):
    """A row of the problem format, with the checks of its cells. `occurrence` tells rows with one key apart."""

    table: str
    key: Key = ()
    occurrence: int = 0

    def at(self, when: Any) -> Row:
        """The row for one state, period or (period, until)."""
        return Row(self.table, (*self.key, *(str(spelling(x)) for x in (when if isinstance(when, tuple) else [when]))))

    def fault(self, column: str, message: str, remedy: str = "") -> Mistake:
        return Mistake(self.table, self.key, column, f"{message} {remedy}".rstrip(), self.occurrence)

    def unknown(self, column: str, kind: str, name: str, known: Iterable[str]) -> Mistake:
        message = f"there is no {kind} {name!r}."
        return _Unknown(self.table, self.key, column, message, self.occurrence, name=name, known=known)

    def number(self, column: str, value: Any, low: float = -inf, high: float = inf, remedy: str = "") -> Mistakes:
        """What is not a number from `low` to `high`. The `remedy` follows one out of range in the message."""
        if not is_finite(value):
            yield self.fault(column, _reason(value, f"{value!r} is not a finite number. Give one."))
        elif not low <= value <= high:
            yield self.fault(column, f"{value:g}", remedy)

    def probability(self, value: Any) -> Mistakes:
        return self.number("probability", value, 0, 1 + EXACT, "is not a probability. Give a number from 0 to 1.")

    def total(self, after: str, given: Sequence[float]) -> Mistakes:
        """Probabilities that are sound one by one, but do not sum to 1."""
        if all(is_finite(p) and p >= 0 for p in given) and not sums_to_one(given):
            shown = " + ".join(f"{p:g}" for p in given[:10]) + (" + ..." if len(given) > 10 else "")
            message = f"the probabilities after {after} sum to {sum(given):.10g} ({shown}). Make them sum to 1."
            yield self.fault("probability", message)

    def periods(self, period: Any, until: Any, horizon: int | None) -> list[Mistake]:
        """The mistake, if any, in a run of periods."""
        for column, value, first in ("period", period, 0), ("until", until, period):
            if not is_whole(value) or value < first or (horizon is not None and value > horizon):
                last = "the horizon" if horizon is None else horizon
                fault = "is before `period`" if is_whole(value) and value < first else "is not a period of the tree"
                message = f"{value!r} {fault}. Give a whole number from {first} to {last}."
                return [self.fault(column, _reason(value, message))]
        return []


def _reason(value: Any, message: str) -> str:
    """Why a formula could not be worked out, or else the message."""
    return value.reason if isinstance(value, Faulty) else message


def name_fault(name: object, used: bool) -> str:
    """What is wrong with a name, if anything."""
    if not isinstance(name, str) or not name or name != trimmed(name):
        return f"{name!r} is not a name. Give text, with no spaces at either end."
    if len(name) > MAX_NAME or _UNWRITABLE.search(name):
        return f"{name[:60]!r} has a control character, or over {MAX_NAME:,} characters. Rename it."
    return f"{name!r} is used twice. Rename or remove one." if used else ""


def name_mistakes(table: str, column: str, names: Iterable[str]) -> Mistakes:
    seen: Counter[str] = Counter()
    for name in names:
        if fault := name_fault(name, name in seen):
            yield Mistake(table, (name,), column, fault, seen[name])
        seen[name] += 1


def cycle_mistakes(column: str, parent: Mapping[str, str | None], row: Callable[[str], Row]) -> Mistakes:
    visited: set[str] = set()
    for start in parent:
        path: list[str] = []
        name: str | None = start
        while name is not None and name in parent and name not in visited:
            visited.add(name)
            path.append(name)
            name = parent[name]
        if name is not None and name in path:
            circle = " -> ".join(map(repr, [*path[path.index(name) :][:10], name]))
            yield row(name).fault(column, f"{circle} is a cycle. Change one `{column}` in it.")
