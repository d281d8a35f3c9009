"""What the names in the formula of an amount mean: parameters, drivers, named lines, `age` and stocks.

A line is a parameter such as `sales = units * price`, where `price` is a driver. An amount that names lines stays
as it was typed, and carries the same formula with them written out. That is the one which `parse` reads, so the
engines never meet a line.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeGuard

from cppval.errors import InputError
from cppval.problem.formulas import parse, substituted
from cppval.problem.immutable import FrozenDict, V
from cppval.problem.parameters import Faulty, Line, Parameters, faulty, names_in, settled, spelling, worked_out

AGE = "age"
PERIOD = "period"


class Bound(str):
    """The formula of an amount that names a line, `age` or a stock.

    Attributes:
        formula: The text as it was typed.
        expanded: The same with its lines written out.
        aged: Whether it names the age of the project.
        stocks: The stocks that it names.
    """

    formula: str
    expanded: str
    aged: bool
    stocks: frozenset[str]

    @property
    def own_names(self) -> frozenset[str]:
        """The names whose values depend on where the project stands, so that the shared world cannot give them."""
        if self.aged:
            return self.stocks | {AGE}
        return self.stocks


def bound(text: str, expanded: str, aged: bool = False, stocks: Collection[str] = ()) -> Bound:
    """A `Bound` formula with these attributes."""
    formula = Bound(text)
    formula.formula = text
    formula.expanded = expanded
    formula.aged = aged
    formula.stocks = frozenset(stocks)
    return formula


def with_values(formula: Bound, values: Mapping[str, float], earlier: Mapping[str, float] | None = None) -> Bound:
    """The formula with numbers in place of some names, and the `earlier` ones in place of `previous(name)`.

    Each number is written as in `2.0 + 0 * period`, with a name that stays. A plain 2 would be worked into the formula
    as it is read, and `if(age > 2, 1 / (age - 2), 0)` would then be refused for a division that it guards against.
    """
    staying = min(formula.stocks - values.keys(), default=PERIOD)
    now = {name: f"{float(value)!r} + 0 * [{staying}]" for name, value in values.items()}
    before = {name: f"{float(value)!r} + 0 * [{staying}]" for name, value in (earlier or {}).items()}
    text = str(substituted(formula, now, before))
    return bound(text, text, formula.aged and AGE not in values, formula.stocks - values.keys())


def with_age(amount: V, age: int) -> V | Bound:
    """An amount with this number for `age`. Anything that does not name the age is given back as it is."""
    if not names_age(amount):
        return amount
    dated = with_values(amount, {AGE: age})
    dated.formula = amount.formula  # So that a fault in it is reported in the user's own words.
    return dated


def names_age(amount: object) -> TypeGuard[Bound]:
    return isinstance(amount, Bound) and amount.aged


def stocks_in(amounts: object) -> frozenset[str]:
    """The stocks that an amount names, or any amount in a mapping."""
    if isinstance(amounts, Bound):
        return amounts.stocks
    if not isinstance(amounts, dict) or {*map(type, amounts.values())} <= {float, int}:
        return frozenset()
    return frozenset().union(*map(stocks_in, amounts.values()))


class Scope:
    """The names that the formula of an amount may use.

    Args:
        parameters: As `settled` gives them.
        moving: The names of the drivers, and of the securities with prices.
        stocks: The names of the stocks. One that is also the name of something else means that other thing.
    """

    def __init__(self, parameters: Parameters, moving: Collection[str], stocks: Collection[str]) -> None:
        self.parameters = parameters
        self.moving = set(moving)
        shared = [*sorted(map(str, moving)), *parameters, PERIOD]
        self.stocks = {name for name in stocks if name not in shared}
        self.has_age = AGE not in shared and AGE not in self.stocks
        self.names = dict.fromkeys([*shared, *sorted(map(str, self.stocks)), AGE])
        self.lines = {name for name, value in parameters.items() if isinstance(value, Line)}
        self._written_out: dict[str, str] = {}
        """Each line that has been asked for. One with a mistake is empty."""

    @classmethod
    def of(cls, fields: Mapping[str, Any], parameters: Parameters) -> Scope:
        """That of a problem with these fields."""
        moving = {*(driver.name for driver in fields.get("drivers", ())), *fields.get("securities", ())}
        stocks = [resource.name for resource in fields.get("resources", ()) if resource.stock is not None]
        return cls(parameters, moving, stocks)

    def bind(self, text: str) -> str:
        """The formula as a `Bound` one if it needs to be, or as `Faulty` if its lines cannot be written out."""
        named = names_in(text)
        if not (named & self.lines or named & self.stocks or (self.has_age and AGE in named)):
            return text
        try:
            formula = bound(text, self.written_out(text))
            names = parse(formula).names
        except InputError as error:
            return faulty(text, str(error))
        formula.aged = self.has_age and AGE in names
        formula.stocks = frozenset(names & self.stocks)
        return formula

    def written_out(self, text: str) -> str:
        """A formula with each line replaced by what it stands for.

        Raises:
            InputError: If it names something unknown, or needs a line that has a mistake.
        """
        formula = parse(text)
        formula.require(self.names)
        now = {}
        earlier = {}
        for name in sorted(formula.names & self.lines):
            now[name] = self._line(name, text)
            if name in formula.lagged:
                earlier[name] = self._one_period_earlier(name, now[name])
        return substituted(text, now, earlier)

    def _line(self, name: str, user: str) -> str:
        """A line written out. `user` is the formula that needs it."""
        if name not in self._written_out:
            self._written_out[name] = ""
            with suppress(InputError, RecursionError):
                text = self.written_out(self.parameters[name].formula)
                self._written_out[name] = bound(text, text)
        if not self._written_out[name]:
            raise InputError(f"the formula {user[:80]!r} needs the parameter {name!r}. Correct that first.")
        return self._written_out[name]

    def _one_period_earlier(self, name: str, line: str) -> str:
        """What `previous(name)` stands for, given the line written out."""
        formula = parse(line)
        if formula.lagged or formula.names & self.stocks:
            raise InputError(
                f"`previous({name})` cannot be worked out, as that line uses `previous` or a stock itself. "
                "Use `previous` on lines of drivers, prices, `period` and `age`."
            )
        shifted = {moving: f"previous([{moving}])" for moving in formula.names & self.moving}
        shifted[PERIOD] = f"{PERIOD} - 1"
        if self.has_age:
            shifted[AGE] = f"{AGE} - 1"
        text = str(substituted(line, shifted))
        return bound(text, text)

    def fault(self, text: str) -> str:
        """Why a formula cannot stand for an amount anywhere, or nothing."""
        if isinstance(text, Faulty):
            return text.reason
        try:
            formula = parse(text)
            formula.require(self.names)
        except InputError as error:
            return str(error)
        if formula.names <= self.parameters.keys():
            constant = worked_out(getattr(text, "expanded", spelling(text)), self.parameters)
            return getattr(constant, "reason", "")
        if not formula.lagged <= self.moving:
            return "only a driver or a price has an earlier level. Leave out `previous`."
        return ""


def without_idle_lines(parameters: Parameters, used: set[str]) -> Parameters:
    """The parameters without the lines that these names do not need, directly or through other lines."""
    needed = list(used)
    for name in needed:  # It grows on the way.
        if isinstance(parameters.get(name), Line):
            needed += parse(parameters[name]).names.difference(needed)
    idle = {name for name, value in parameters.items() if isinstance(value, Line)}.difference(needed)
    return FrozenDict({name: value for name, value in parameters.items() if name not in idle})


def with_figures(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a problem, with its numbers worked out from their formulas and its amounts bound."""
    parameters = FrozenDict(settled(fields.get("parameters", {})))
    bind = Scope.of(fields, parameters).bind
    done: dict[str, Any] = {"parameters": parameters}
    for name, value in fields.items():
        if isinstance(value, list):
            value = tuple(value)
        if name != "parameters":
            done[name] = worked_out(value, parameters, bind)
    return done
