"""The one place where a problem is checked, whether it was read from files or built in Python.

The functions yield every mistake they find, so that all can be reported together. Arbitrage is the
exception: whether prices can be exploited depends on the trading limits, so it is checked on solving.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from cppval.errors import InputError, Mistake, is_finite, is_whole
from cppval.problem.cell_checks import MAX_ACTION_VARIABLES, Mistakes, Row, name_mistakes, with_suggestions
from cppval.problem.drivers import TINY, Driver, driver_mistakes
from cppval.problem.formulas import parse
from cppval.problem.immutable import FrozenDict
from cppval.problem.links import JointCashFlows, Link, MustDo, Resource
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import figure, settled, worked_out
from cppval.problem.project_checks import project_mistakes, rows_of
from cppval.problem.projects import Mode, Outcome, Project, Switch
from cppval.problem.states import periods, state_mistakes
from cppval.problem.timing import periods_of

__all__ = ["periods", "problem_mistakes", "size_mistakes", "state_mistakes"]

Periods = Mapping[str, int | None]
"""The period of each state, or None where a mistake in the tree hides it."""


def with_figures(parts: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a problem, with the numbers that were given as formulas worked out."""
    parameters = FrozenDict(settled(parts.get("parameters", {})))
    given = {name: tuple(part) if isinstance(part, list) else part for name, part in parts.items()}
    return {name: worked_out(part, parameters) for name, part in given.items()} | {"parameters": parameters}


def problem_mistakes(period: Periods, **parts: Any) -> Mistakes:
    """Mistakes in everything that stands on the tree. `parts` are the other fields of `Problem`."""
    return Checks(period, with_figures(parts)).mistakes()


def size_mistakes(period: Periods, projects: Sequence[Project]) -> Mistakes:
    """Too many action variables. This needs no cash flows, so a reader can ask before it loads them."""
    states_in = Counter(period.values())
    count = sum(states_in[action.period] for p in projects for action in p.actions if is_whole(action.period))
    if count > MAX_ACTION_VARIABLES:
        message = (
            f"the projects need {count:,} action variables (one per action and state of its period), "
            f"over the limit of {MAX_ACTION_VARIABLES:,}. Use fewer states, or fewer late decisions."
        )
        yield Mistake("actions", (), "", message)


def amounts_in(projects: Sequence[Project], links: Sequence[Link]) -> Iterator[tuple[Row, Any]]:
    """Every `amount` and `cash_flows`, with its row."""
    for project in projects:
        for row, part in rows_of(project):
            if not isinstance(part, Mode):
                yield row, part.amount
            if not isinstance(part, Switch):
                yield Row("cash_flows", row.key), part.cash_flows
    yield from ((_link_row(link), link.cash_flows) for link in links if isinstance(link, JointCashFlows))


def _link_row(link: Link) -> Row:
    """Its key is its projects and actions as the table has them, with "" for no action."""
    table = "joint_cash_flows" if isinstance(link, JointCashFlows) else "links"
    return Row(table, tuple(name or "" for choice in link.choices for name in choice))


class Checks:
    """The checks of a problem, given the `period` of each state and its other fields with their figures worked out."""

    def __init__(self, period: Periods, parts: Mapping[str, Any]) -> None:
        self.period, self.problem = period, SimpleNamespace(**parts)
        known = set(period.values())
        self.horizon = None if None in known else len(known) - 1
        self.moving = {*(driver.name for driver in parts["drivers"]), *parts["securities"]}
        self.variables = dict.fromkeys([*sorted(map(str, self.moving)), *parts["parameters"], "period"])

    @with_suggestions
    def mistakes(self) -> Mistakes:
        resources, projects = self.problem.resources, self.problem.projects
        yield from self._settings()
        yield from self._variables()
        yield from self._securities()
        yield from name_mistakes("resources", "resource", (resource.name for resource in resources))
        for resource in resources:
            row = Row("resources", (resource.name,))
            yield from list(self._timed(row, "limit", resource.limit)) or self._overlaps(row, resource)
        yield from name_mistakes("actions", "project", (project.name for project in projects))
        for project in projects:
            yield from project_mistakes(project, self.horizon)
            for row, part in rows_of(project):
                yield from self._payments(row, part)
        yield from self._links()
        yield from size_mistakes(self.period, projects)

    def _settings(self) -> Mistakes:
        for setting in ("borrowing_limit", "short_sale_limit"):
            if (limit := getattr(self.problem, setting)) is not None and not (is_finite(limit) and limit >= 0):
                message = f"{limit!r} is not a limit. Give 0 or more, or nothing for no limit."
                yield Row("settings", (setting,)).fault("value", getattr(limit, "reason", message))
        for setting in ("trading_cost", "borrowing_spread"):
            remedy = "is not from 0 to below 1. Write 0.01 for 1%."
            yield from Row("settings", (setting,)).number("value", getattr(self.problem, setting), 0, 1 - TINY, remedy)

    def _variables(self) -> Mistakes:
        """Mistakes in the parameters and drivers."""
        drivers, parameters = self.problem.drivers, self.problem.parameters
        taken = dict.fromkeys(self.problem.securities, "a security") | {"period": "the period"}
        driver_names = [driver.name for driver in drivers]
        for table, column, names in ("drivers", "driver", driver_names), ("parameters", "name", parameters):
            yield from name_mistakes(table, column, names)
            for name in filter(taken.__contains__, names):
                yield Mistake(table, (name,), column, f"in a formula {name!r} is {taken[name]} already. Rename it.")
            taken |= dict.fromkeys(names, "a driver")
        for name, value in parameters.items():
            yield from Row("parameters", (name,)).number("value", value)
        yield from driver_mistakes([driver for driver in drivers if isinstance(driver, Driver)])
        for driver in drivers:
            if isinstance(driver, MarkovDriver) and driver.horizon < (self.horizon or 0):
                message = f"{driver.name!r} ends in period {driver.horizon}, before the horizon {self.horizon}. "
                yield Mistake("transitions", (driver.name,), "period", message + "Give longer paths, or fewer periods.")

    def _securities(self) -> Mistakes:
        securities = self.problem.securities
        yield from name_mistakes("prices", "security", securities)
        for table, by_security in ("prices", securities), ("dividends", self.problem.dividends):
            for security, values in by_security.items():
                if security not in securities:
                    yield Row(table).unknown(security, "security with prices called", security, securities)
                for state, value in values.items():
                    if state not in self.period:
                        yield Row(table, (state,)).unknown("state", "state", state, self.period)
                    elif table == "dividends" and self.period[state] == 0:
                        message = "a dividend is paid for the step into a state, and none leads to the root. Remove it."
                        yield Mistake(table, (state,), security, message)
                    if not is_finite(value):
                        yield from Row(table, (state,)).number(security, value)
        for security, prices in securities.items():
            for state in self.period:
                if state not in prices:
                    message = f"there is no price in state {state!r}. A security needs a price in every state."
                    yield Mistake("prices", (state,), security, message)

    def _overlaps(self, row: Row, resource: Resource) -> Mistakes:
        """Amounts for the same period add up, but two limits contradict each other."""
        covered: set[int | None] = set()
        for when in sorted(resource.limit if isinstance(resource.limit, Mapping) else (), key=self.period.__contains__):
            if covered.intersection([self.period[when]] if when in self.period else periods_of(when)):
                message = "another row gives a limit for this period too. Make the rows' periods differ."
                yield row.at(when).fault("limit", message)
            covered.update(() if when in self.period else periods_of(when))

    def _payments(self, row: Row, part: Any) -> Mistakes:
        """Mistakes in the amount, cash flows and uses of resources of an action, outcome, mode or switch."""
        if isinstance(part, Switch):
            unfolded = getattr(self.problem, "unfolding", None) and isinstance(part.amount, Mapping)
            yield from () if unfolded else self._amount(row, part.amount)
            return
        start = lag_from = 0
        if not isinstance(part, Mode):
            start = part.period if is_whole(part.period) else 0
            lag_from = start + 1
            yield from self._amount(row, part.amount)
        yield from self._timed(Row("cash_flows", row.key), "amount", part.cash_flows, start, lag_from)
        for resource, use in part.uses.items():
            using = Row("resource_use", (*row.key, resource))
            yield from self._timed(using, "amount", use, start)
            if resource not in (known := [resource.name for resource in self.problem.resources]):
                first = next(iter(use), ()) if isinstance(use, Mapping) else ()
                yield using.at(first).unknown("resource", "resource", resource, known)

    def _links(self) -> Mistakes:
        known = {project.name: {part.name: part for part in project.parts} for project in self.problem.projects}
        for link in self.problem.links:
            flows, chosen = getattr(link, "cash_flows", {}), []
            row = _link_row(link).at(next(iter(flows), ()))
            for prefix, (project, name) in zip(("", "other_"), link.choices):
                if project not in known:
                    yield row.unknown(f"{prefix}project", "project", project, known)
                elif name is None:
                    chosen += [part for part in known[project].values() if getattr(part, "after", "") is None]
                elif name in known[project]:
                    chosen.append(known[project][name])
                else:
                    yield row.unknown(f"{prefix}action", f"action of {project!r} called", name, known[project])
            if isinstance(link, MustDo) and any(isinstance(part, Outcome) for part in chosen):
                yield row.fault("action", f"{row.key[1]!r} is up to chance. Name an action or a mode.")
            if len(set(link.choices)) < len(link.choices):
                yield row.fault("other_project", f"{row.key[0]!r} is linked to itself. Name another project.")
            start = max((part.period for part in chosen if is_whole(getattr(part, "period", None))), default=0)
            yield from self._timed(_link_row(link), "amount", flows, start, start + 1)

    def _timed(self, owner: Row, column: str, values: Any, start: int = 0, lag_from: int | None = None) -> Mistakes:
        """Check one number, or values by state or period that may not fall before period `start`.

        With `lag_from` they are amounts, which from that period on may use `previous`.
        """
        if not isinstance(values, Mapping):
            yield from owner.number(column, values)
            return
        for when, value in values.items():
            first = self.period.get(when)
            if first is not None and first >= start and is_finite(value):
                continue
            row, by_state = owner.at(when), isinstance(when, str)
            if by_state and when not in self.period:
                yield row.unknown("state", "state", when, self.period)
            elif not by_state:
                first, last = when if isinstance(when, tuple) and len(when) == 2 else (when, when)
                if wrong := row.periods(first, last, self.horizon):
                    yield from wrong
                    continue
            if first is not None and first < start:
                subject, kind = (f"{when!r} is", "state") if by_state else ("this begins", "period")
                message = f"{subject} in period {first}, before the action is taken in period {start}."
                yield row.fault(kind, message, f"Move it to a later {kind}, or to an earlier action.")
            if lag_from is None:
                yield from row.number(column, value)
            else:
                yield from self._amount(row, value, lag=first is None or first >= lag_from)

    def _amount(self, row: Row, amount: Any, lag: bool = False) -> Mistakes:
        if not isinstance(amount, str):
            yield from row.number("amount", amount)
            return
        try:
            formula = parse(amount)
            formula.require(self.variables)
            if formula.names <= self.problem.parameters.keys():
                figure(amount, self.problem.parameters)
        except InputError as error:
            yield row.fault("amount", str(error))
            return
        if not formula.lagged <= self.moving:
            yield row.fault("amount", "only a driver or a price has an earlier level. Leave out `previous`.")
        elif formula.lagged and not lag:
            remedy = "Use it in the cash flows of a mode, or in those of later periods than the action or outcome."
            yield row.fault("amount", "`previous` needs a step that the project has lived through.", remedy)
