"""Cash flows, uses and limits that are given by state, by period or by age, each alone or as a run."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from cppval.errors import InputError
from cppval.problem.immutable import Changes, FrozenDict, frozen
from cppval.problem.lines import names_age, with_age
from cppval.problem.parameters import PLAIN, NumberOrFormula, spelling

Timed = dict[Any, Any]
"""Values by state, by period, by (period, until), or by `Age`. A type of key would refuse a `dict[str, float]`."""
Amount = float | str | Timed
"""Money: a number, a formula, or either of those by state, period or age."""
Quantity = float | Timed
"""A use of a resource, or a limit on it: a number, or numbers by state, period or age."""


@dataclass(frozen=True, eq=False, repr=False)
class Age:
    """A key of `cash_flows` or `uses` that counts periods from when the project reached the action, outcome or mode.

    An action or outcome is reached at age 0. A mode first pays at age 1, and its age starts again each time that it
    is entered. Whatever would fall after the horizon is left out.

    Args:
        first: The age, or the first of a run of ages. It may be a formula in parameters.
        until: The last age of the run, which is included.

    Example:
        A plant that can be built in period 0, 1 or 2, and then pays for three periods after one of building:

        >>> import cppval as cv
        >>> plant = cv.Project("Plant", [
        ...     cv.Action("own"),
        ...     cv.Switch("own", "built", 0, 2, amount=-100),
        ...     cv.Mode("built", cash_flows={cv.Age(2, 4): "40 + period"}),
        ... ])
        >>> float(cv.value(cv.Problem(cv.Periods(6), [plant]), "neutral").selling_price["Plant"])
        35.0
    """

    first: NumberOrFormula
    until: NumberOrFormula = None

    FIGURES = ("first", "until")

    @property
    def last(self) -> NumberOrFormula:
        """The last age that it covers."""
        if self.until is None:
            return self.first
        return self.until

    def covers(self, age: int) -> bool:
        """Whether this age is among its ages."""
        return bool(self.first <= age <= self.last)

    def _spelt(self) -> tuple[object, object]:
        """Keys that are spelt differently stay apart, so that `{Age(1): x, Age(1, n): y}` loses nothing if n is 1."""
        return spelling(self.first), spelling(self.until)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Age) and self._spelt() == other._spelt()

    def __hash__(self) -> int:
        return hash(self._spelt())

    def __repr__(self) -> str:
        if self.until is None:
            return f"Age({self.first!r})"
        return f"Age({self.first!r}, {self.until!r})"


When = str | int | tuple[int, int] | Age
"""A key of a `Timed` mapping."""


def periods_of(key: int | tuple[int, int]) -> range:
    """The periods that a key of `cash_flows` covers: one period, or (period, until)."""
    if isinstance(key, tuple):
        first, last = key
        return range(first, last + 1)
    return range(key, key + 1)


def depends_on_age(amounts: Amount) -> bool:
    """Whether an amount or a mapping has a key that is an `Age`, or a formula that names the age."""
    if type(amounts) in PLAIN:
        return False
    if not isinstance(amounts, dict):
        return names_age(amounts)
    if Age in map(type, amounts):
        return True
    return not {*map(type, amounts.values())} <= PLAIN and any(map(names_age, amounts.values()))


def at_age(amounts: Amount, age: int) -> list[Amount]:
    """The terms that make up amounts or uses at one age. Ages play no further part in them.

    Each term is a number, a formula, or a mapping by state or period.

    Example:
        >>> at_age({Age(1, 3): 5, Age(2): 7, Age(4): 9, 10: -1}, 2)
        [5, 7, {10: -1}]
    """
    if not depends_on_age(amounts):
        return [amounts]
    if not isinstance(amounts, dict):
        return [with_age(amounts, age)]
    terms = []
    dated = {}
    for key, amount in amounts.items():
        if not isinstance(key, Age):
            dated[key] = with_age(amount, age)
        elif key.covers(age):
            terms.append(with_age(amount, age))
    if dated:
        terms.append(FrozenDict(dated))
    return terms


def without_ages(amounts: Timed) -> Timed:
    """The entries by state or period. It is the very same mapping if it has no others."""
    if Age not in map(type, amounts):
        return amounts
    return FrozenDict({key: amount for key, amount in amounts.items() if not isinstance(key, Age)})


def retimed(owner: object, change: Callable[[Timed], Timed]) -> Changes:
    """New fields for a part, resource or link, with `change` made to each mapping of cash flows, uses or limits."""

    def changed(quantity: Quantity) -> Quantity:
        if isinstance(quantity, dict):
            return change(quantity)
        return quantity

    fields: Changes = {name: changed(getattr(owner, name)) for name in ("cash_flows", "limit") if hasattr(owner, name)}
    if hasattr(owner, "uses"):
        fields["uses"] = FrozenDict({resource: changed(use) for resource, use in owner.uses.items()})
    return fields


def timed(quantity: Any) -> Any:
    """A number as it is, or a frozen mapping in which each period or run of periods is spelt in one way."""
    if not hasattr(quantity, "items"):
        return quantity
    quantity = frozen(quantity, "A quantity by state")
    if {*map(type, quantity)} <= {str, int}:
        return quantity
    spelt = FrozenDict({_spelt(key): value for key, value in quantity.items()})
    if len(spelt) < len(quantity):
        raise InputError(f"Two of the keys {list(quantity)[:10]} are the same periods. Add their values up.")
    return spelt


def _spelt(key: Hashable) -> Hashable:
    """range(1, 4) as (1, 3), and (2, 2) as 2."""
    if isinstance(key, range) and key.step == 1:
        key = (key.start, key.stop - 1)
    if isinstance(key, tuple) and [*map(type, key)] == [int, int] and key[0] == key[1]:
        return key[0]
    return key
