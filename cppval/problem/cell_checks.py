"""The checks of single cells, which every table needs: names, numbers, periods, ages, probabilities and parents."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from math import inf
from typing import NamedTuple, ParamSpec

from cppval.errors import Mistake, is_finite, is_whole, suggest
from cppval.problem.parameters import Faulty, NumberOrFormula, spelling
from cppval.problem.probabilities import EXACT, sums_to_one
from cppval.problem.timing import Age

MAX_STATES = 500_000
MAX_ACTION_VARIABLES = 1_000_000
"""A model of either size takes gigabytes."""
MAX_NAME = 30_000
"""A name must fit in a cell of a workbook."""
MOST_SUGGESTIONS = 30
"""The unknown names whose nearest known one is looked for. In a large tree each search takes a while."""
MOST_SHOWN = 10
"""The probabilities, or the names in a cycle, that one message lists."""

P = ParamSpec("P")
Key = tuple[str, ...]
Mistakes = Iterator[Mistake]

_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""A character that a workbook cannot hold, such as the one in "a\\0". Tabs and line breaks are not among them."""
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\x1a"
"""Zero-width spaces, marks of direction and of byte order, and the old mark for the end of a file."""


@dataclass(frozen=True)
class _Unknown(Mistake):
    """An unknown name, before the nearest known one is looked for."""

    name: str = ""
    known: Iterable[str] = ()


def with_suggestions(check: Callable[P, Mistakes]) -> Callable[P, Mistakes]:
    """Make a check add the nearest known name to the first few unknown ones."""

    @wraps(check)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Mistakes:
        remedies: dict[str, str] = {}
        for mistake in check(*args, **kwargs):
            if not isinstance(mistake, _Unknown):
                yield mistake
                continue
            if mistake.message not in remedies and len(remedies) < MOST_SUGGESTIONS:
                remedies[mistake.message] = suggest(mistake.name, mistake.known)
            remedy = remedies.get(mistake.message, "Check its spelling.")
            yield Mistake(mistake.table, mistake.key, mistake.column, f"{mistake.message} {remedy}", mistake.occurrence)

    return checked


def trimmed(text: str) -> str:
    """The text without spaces and invisible marks at its ends."""
    return text.strip().strip(_INVISIBLE).strip()


class Row(NamedTuple):
    """A row of the problem format, with the checks of its cells. `occurrence` tells rows with one key apart."""

    table: str
    key: Key = ()
    occurrence: int = 0

    def at(self, when: object) -> Row:
        """The row for one state, period, (period, until) or `Age`. The key of the last has the word "age" first."""
        if isinstance(when, Age):
            cells = ["age", when.first]
            if spelling(when.last) != spelling(when.first):
                cells.append(when.until)
        elif isinstance(when, tuple):
            cells = list(when)
        else:
            cells = [when]
        return Row(self.table, (*self.key, *(str(spelling(cell)) for cell in cells)))

    def fault(self, column: str, message: str, remedy: str = "") -> Mistake:
        return Mistake(self.table, self.key, column, f"{message} {remedy}".rstrip(), self.occurrence)

    def unknown(self, column: str, kind: str, name: str, known: Iterable[str]) -> Mistake:
        """An unknown name, to which `with_suggestions` adds the remedy."""
        message = f"there is no {kind} {name!r}."
        return _Unknown(self.table, self.key, column, message, self.occurrence, name=name, known=known)

    def number(self, column: str, value: object, low: float = -inf, high: float = inf, remedy: str = "") -> Mistakes:
        """What is not a number from `low` to `high`. The `remedy` follows one out of range in the message."""
        if not is_finite(value):
            yield self.fault(column, _reason(value, f"{value!r} is not a finite number. Give one."))
        elif not low <= value <= high:
            yield self.fault(column, f"{value:g}", remedy)

    def probability(self, value: object) -> Mistakes:
        return self.number("probability", value, 0, 1 + EXACT, "is not a probability. Give a number from 0 to 1.")

    def total(self, after: str, given: Sequence[float]) -> Mistakes:
        """Probabilities that are sound one by one, but do not sum to 1."""
        if not all(is_finite(chance) and chance >= 0 for chance in given) or sums_to_one(given):
            return
        shown = " + ".join(f"{chance:g}" for chance in given[:MOST_SHOWN])
        if len(given) > MOST_SHOWN:
            shown += " + ..."
        message = f"the probabilities after {after} sum to {sum(given):.10g} ({shown}). Make them sum to 1."
        yield self.fault("probability", message)

    def periods(self, period: NumberOrFormula, until: NumberOrFormula, horizon: int | None) -> list[Mistake]:
        """The mistake, if any, in a run of periods. The `horizon` is None where a mistake in the tree hides it."""
        for column, value, least in ("period", period, 0), ("until", until, period):
            if is_whole(value) and value < least:
                fault = "is before `period`"
            elif not is_whole(value) or (horizon is not None and value > horizon):
                fault = "is not a period of the tree"
            else:
                continue
            message = f"{value!r} {fault}. Give a whole number from {least} to {_named(horizon)}."
            return [self.fault(column, _reason(value, message))]
        return []

    def ages(self, age: NumberOrFormula, until: NumberOrFormula, horizon: int | None) -> list[Mistake]:
        """The mistake, if any, in a run of ages. It may go on beyond the horizon, but must begin before that."""
        if not is_whole(age) or (horizon is not None and age > horizon):
            message = f"{age!r} is not an age that can be reached. Give a whole number from 0 to {_named(horizon)}."
            return [self.fault("age", _reason(age, message))]
        if not is_whole(until) or until < age:
            message = f"{until!r} cannot end a run of ages from {age}. Give a whole number, {age} or more."
            return [self.fault("until", _reason(until, message))]
        return []


def _named(horizon: int | None) -> str:
    if horizon is None:
        return "the horizon"
    return str(horizon)


def _reason(value: object, message: str) -> str:
    """Why a formula could not be worked out, or else the message."""
    if isinstance(value, Faulty):
        return value.reason
    return message


def name_fault(name: object, used: bool) -> str:
    """What is wrong with a name, if anything."""
    if not isinstance(name, str) or not name or name != trimmed(name):
        return f"{name!r} is not a name. Give text, with no spaces at either end."
    if len(name) > MAX_NAME or _UNWRITABLE.search(name):
        return f"{name[:60]!r} has a control character, or over {MAX_NAME:,} characters. Rename it."
    if used:
        return f"{name!r} is used twice. Rename or remove one."
    return ""


def name_mistakes(table: str, column: str, names: Iterable[str]) -> Mistakes:
    """Names that are malformed, or used twice."""
    seen: Counter[str] = Counter()
    for name in names:
        fault = name_fault(name, name in seen)
        if fault:
            yield Mistake(table, (name,), column, fault, seen[name])
        seen[name] += 1


def cycle_mistakes(column: str, parent: Mapping[str, str | None], row: Callable[[str], Row]) -> Mistakes:
    """One mistake for each cycle among names that have one `parent` each."""
    visited: set[str] = set()
    for start in parent:
        path: list[str] = []
        name: str | None = start
        while name is not None and name in parent and name not in visited:
            visited.add(name)
            path.append(name)
            name = parent[name]
        if name is not None and name in path:
            members = path[path.index(name) :]
            circle = " -> ".join(map(repr, [*members[:MOST_SHOWN], name]))
            yield row(name).fault(column, f"{circle} is a cycle. Change one `{column}` in it.")
