"""The checks of amounts, cash flows, uses and limits: their numbers and formulas, and when they fall."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from math import inf
from typing import NamedTuple

from cppval.errors import is_finite, is_whole
from cppval.problem.cell_checks import Mistakes, Row
from cppval.problem.formulas import parse
from cppval.problem.lines import Scope, names_age
from cppval.problem.parameters import NumberOrFormula
from cppval.problem.parts import AnyPart, Mode, ProjectRow, Switch
from cppval.problem.timing import Age, Quantity, periods_of

Periods = Mapping[str, int | None]
"""The period of each state, or None where a mistake in the tree hides it."""


class Allowed(NamedTuple):
    """What the entries of one mapping of cash flows, uses or limits may be."""

    column: str = "amount"
    money: bool = False
    """Whether they are amounts, and so may be formulas in drivers."""
    start: int = 0
    """The first period in which they may fall."""
    lagged_from: float = 0
    """The first period in which one by state or period may use `previous`."""
    youngest: int | None = None
    """The first age at which they count. None where there is no age to count, as for a link or a limit."""


class AmountChecks:
    """The checks of figures by state, period or age.

    Args:
        period: The period of each state.
        scope: The names that formulas may use.
        resources: The names of the resources.
        unfolded: Whether the problem was unfolded, so that its amounts may be listed by state.
    """

    def __init__(self, period: Periods, scope: Scope, resources: Collection[str], unfolded: bool) -> None:
        self.period = period
        self.scope = scope
        self.resources = resources
        self.unfolded = unfolded
        known = set(period.values())
        self.horizon: int | None = len(known) - 1
        if None in known:
            self.horizon = None

    def of_part(self, row: Row, part: ProjectRow) -> Mistakes:
        """Mistakes in the amount, cash flows and uses of an action, outcome, mode or switch."""
        if not isinstance(part, Mode) and not is_finite(part.amount):
            yield from self._own_amount(row, part.amount, has_age=isinstance(part, Switch) or part.after is not None)
        if isinstance(part, Switch) or not (part.cash_flows or part.uses):
            return
        start = 0
        if not isinstance(part, Mode) and is_whole(part.period):
            start = part.period
        if part.cash_flows:
            yield from self.timed(Row("cash_flows", row.key), part.cash_flows, _allowed_cash_flows(part, start))
        for resource, use in part.uses.items():
            using = Row("resource_use", (*row.key, resource))
            yield from self.timed(using, use, Allowed(start=start, youngest=0))
            if resource not in self.resources:
                if isinstance(use, Mapping):
                    using = using.at(next(iter(use), ()))
                yield using.unknown("resource", "resource", resource, self.resources)

    def _own_amount(self, row: Row, amount: object, has_age: bool) -> Mistakes:
        """Mistakes in the `amount` of an action, outcome or switch."""
        if not (self.unfolded and isinstance(amount, Mapping)):
            yield from self._amount(row, amount, may_lag=False, has_age=has_age)

    def timed(self, owner: Row, values: object, allowed: Allowed) -> Mistakes:
        """Mistakes in one number, or in values by state, period or age."""
        if not isinstance(values, Mapping):
            yield from owner.number(allowed.column, values)
            return
        start = allowed.start
        for when, value in values.items():
            period = self.period.get(when)
            if period is not None and period >= start and is_finite(value):
                continue  # A plain number in a known state. There may be millions.
            if isinstance(when, Age):
                yield from self._by_age(owner.at(when), when, value, allowed)
            else:
                yield from self._by_state_or_period(owner.at(when), when, value, allowed)

    def _by_state_or_period(self, row: Row, when: NumberOrFormula, value: object, allowed: Allowed) -> Mistakes:
        """Mistakes in one entry whose key is a state, a period or (period, until)."""
        if isinstance(when, str):
            first = self.period.get(when)
            subject = f"{when!r} is"
            column = "state"
            if when not in self.period:
                yield row.unknown("state", "state", when, self.period)
        else:
            first = last = when
            subject = "this begins"
            column = "period"
            if isinstance(when, tuple) and len(when) == 2:
                first, last = when
            wrong = row.periods(first, last, self.horizon)
            if wrong:
                yield from wrong
                return
        if first is not None and first < allowed.start:
            fault = f"{subject} in period {first}, before the action is taken in period {allowed.start}."
            yield row.fault(column, fault, f"Move it to a later {column}, or to an earlier action.")
        yield from self._value(row, value, allowed, may_lag=first is None or first >= allowed.lagged_from)

    def _by_age(self, row: Row, when: Age, value: object, allowed: Allowed) -> Mistakes:
        """Mistakes in one entry whose key is an `Age`."""
        if allowed.youngest is None:
            yield row.fault("age", "only an action, outcome or mode has an age.", "Give a state or a period.")
            return
        wrong = row.ages(when.first, when.last, self.horizon)
        if wrong:
            yield from wrong
        elif when.last < allowed.youngest:
            remedy = "Give a later age, or make this the amount of the switch into the mode."
            yield row.fault("age", "a mode first pays at age 1.", remedy)
        elif not (self.unfolded and isinstance(value, Mapping)):
            yield from self._value(row, value, allowed, may_lag=max(when.first, allowed.youngest) > 0)

    def _value(self, row: Row, value: object, allowed: Allowed, may_lag: bool) -> Mistakes:
        if allowed.money:
            return self._amount(row, value, may_lag, has_age=allowed.youngest is not None)
        return row.number(allowed.column, value)

    def _amount(self, row: Row, amount: object, may_lag: bool, has_age: bool) -> Mistakes:
        """Mistakes in a number or formula, given whether it may use `previous` and whether there is an age."""
        if not isinstance(amount, str):
            yield from row.number("amount", amount)
            return
        fault = self.scope.fault(amount)
        if fault:
            yield row.fault("amount", fault)
        elif parse(amount).lagged and not may_lag:
            remedy = "Use it in the cash flows of a mode, or in those of later periods than the action or outcome."
            if has_age:
                remedy += " By age, those begin at age 1."
            yield row.fault("amount", "`previous` needs a step that the project has lived through.", remedy)
        elif names_age(amount) and not has_age:
            fault = "a first decision or a joint cash flow has no `age`."
            yield row.fault("amount", fault, "Use `period`, or move the amount to a cash flow of one project.")

    def overlaps(self, row: Row, limit: Quantity) -> Mistakes:
        """Amounts for the same period add up, but two limits contradict each other."""
        if not isinstance(limit, Mapping):
            return
        covered: set[int | None] = set()
        for when in sorted(limit, key=self.period.__contains__):  # Runs of periods first, then states.
            if when in self.period:
                clash = self.period[when] in covered
            else:
                clash = not covered.isdisjoint(periods_of(when))
                covered.update(periods_of(when))
            if clash:
                message = "another row gives a limit for this period too. Make the rows' periods differ."
                yield row.at(when).fault("limit", message)


def _allowed_cash_flows(part: AnyPart, start: int) -> Allowed:
    """What the cash flows of an action, outcome or mode may be, if it is not reached before period `start`."""
    if isinstance(part, Mode):
        return Allowed(money=True, youngest=1)
    lagged_from: float = start + 1
    if part.age is not None:
        lagged_from = inf  # It may be reached in any period, and has lived through no step by then.
    return Allowed(money=True, start=start, lagged_from=lagged_from, youngest=0)
