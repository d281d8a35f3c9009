"""The checks of a whole problem, whether it was read from files or built in Python.

They yield every mistake that they find, so that all can be reported together. States and drivers are checked beside
their classes. Arbitrage is checked on solving, since whether prices can be exploited depends on the trading limits.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from cppval.errors import InputError, Mistake, is_finite, is_whole
from cppval.problem.amount_checks import Allowed, AmountChecks, Periods
from cppval.problem.cell_checks import MAX_ACTION_VARIABLES, Mistakes, Row, name_mistakes, with_suggestions
from cppval.problem.drivers import TINY, Driver, driver_mistakes
from cppval.problem.lines import Scope, with_figures
from cppval.problem.links import JointCashFlows, Link, MustDo, Resource
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import Line
from cppval.problem.parts import Mode, Outcome, Switch
from cppval.problem.project_checks import ProjectChecks
from cppval.problem.projects import Project
from cppval.problem.timing import Amount


def problem_mistakes(period: Periods, **parts: Any) -> Mistakes:
    """Mistakes in everything that stands on the tree. `parts` are the other fields of `Problem`."""
    return Checks(period, with_figures(parts)).mistakes()


def size_mistakes(period: Periods, projects: Sequence[Project]) -> Mistakes:
    """Too many action variables. This needs no cash flows, so a reader can ask before it loads them."""
    states_in = Counter(period.values())
    count = 0
    for project in projects:
        count += sum(states_in[action.period] for action in project.actions if is_whole(action.period))
    if count > MAX_ACTION_VARIABLES:
        message = (
            f"the projects need {count:,} action variables (one per action and state of its period), "
            f"over the limit of {MAX_ACTION_VARIABLES:,}. Use fewer states, or fewer late decisions."
        )
        yield Mistake("actions", (), "", message)


def amounts_in(projects: Sequence[Project], links: Sequence[Link]) -> Iterator[tuple[Row, Amount]]:
    """Every `amount` and `cash_flows`, with its row."""
    for project in projects:
        for row, part in project.rows():
            if not isinstance(part, Mode):
                yield row, part.amount
            if not isinstance(part, Switch):
                yield Row("cash_flows", row.key), part.cash_flows
    for link in links:
        if isinstance(link, JointCashFlows):
            yield link.row, link.cash_flows


def formula_rows(projects: Sequence[Project], links: Sequence[Link]) -> dict[str, Row]:
    """Each formula for an amount, with a row that has it."""
    formulas = {}
    for row, amount in amounts_in(projects, links):
        if isinstance(amount, str):
            formulas[amount] = row.at(())
        elif isinstance(amount, dict):
            formulas.update({text: row.at(when) for when, text in amount.items() if isinstance(text, str)})
    return formulas


class Checks:
    """The checks of a problem, given the `period` of each state and its other fields with their figures worked out."""

    def __init__(self, period: Periods, parts: Mapping[str, Any]) -> None:
        self.period = period
        self.problem = SimpleNamespace(**parts)
        self.scope = Scope.of(parts, parts["parameters"])
        resources = [resource.name for resource in parts["resources"]]
        self.amounts = AmountChecks(period, self.scope, resources, unfolded=bool(parts.get("unfolding")))
        self.horizon = self.amounts.horizon

    @with_suggestions
    def mistakes(self) -> Mistakes:
        """All of them, table by table."""
        resources = self.problem.resources
        projects = self.problem.projects
        yield from self._settings()
        yield from self._names_in_formulas()
        yield from self._parameters()
        yield from self._drivers()
        yield from self._securities()
        yield from name_mistakes("resources", "resource", (resource.name for resource in resources))
        for resource in resources:
            yield from self._resource(resource)
        yield from name_mistakes("actions", "project", (project.name for project in projects))
        for project in projects:
            shape = ProjectChecks(project, self.horizon)
            yield from shape.mistakes()
            for row, part in shape.rows:
                yield from self.amounts.of_part(row, part)
        yield from self._links()
        yield from size_mistakes(self.period, projects)

    def _settings(self) -> Mistakes:
        """Mistakes in the trading limits, the frictions and the substeps."""
        for setting in ("borrowing_limit", "short_sale_limit"):
            limit = getattr(self.problem, setting)
            if limit is not None and not (is_finite(limit) and limit >= 0):
                message = f"{limit!r} is not a limit. Give 0 or more, or nothing for no limit."
                yield Row("settings", (setting,)).fault("value", getattr(limit, "reason", message))
        for setting in ("trading_cost", "borrowing_spread"):
            remedy = "is not from 0 to below 1. Write 0.01 for 1%."
            yield from Row("settings", (setting,)).number("value", getattr(self.problem, setting), 0, 1 - TINY, remedy)
        substeps = getattr(self.problem, "substeps", 1)
        if not (is_whole(substeps) and substeps >= 1):
            message = f"{substeps!r} is not a number of substeps. Give a whole number, 1 or more."
            yield Row("settings", ("substeps",)).fault("value", getattr(substeps, "reason", message))

    def _names_in_formulas(self) -> Mistakes:
        """Drivers and parameters whose names are malformed, or would be ambiguous in a formula."""
        taken = dict.fromkeys(self.problem.securities, "a security") | {"period": "the period"}
        drivers = [driver.name for driver in self.problem.drivers]
        for table, column, names in ("drivers", "driver", drivers), ("parameters", "name", self.problem.parameters):
            yield from name_mistakes(table, column, names)
            for name in names:
                if name in taken:
                    message = f"in a formula {name!r} is {taken[name]} already. Rename it."
                    yield Mistake(table, (name,), column, message)
            taken |= dict.fromkeys(names, "a driver")

    def _parameters(self) -> Mistakes:
        """Parameters that are neither a number nor a sound line."""
        for name, value in self.problem.parameters.items():
            row = Row("parameters", (name,))
            if not isinstance(value, Line):
                yield from row.number("value", value)
                continue
            try:
                self.scope.written_out(value.formula)
            except InputError as error:
                yield row.fault("value", str(error))
                continue
            fault = self.scope.fault(self.scope.bind(value.formula))
            if fault:
                yield row.fault("value", fault)

    def _drivers(self) -> Mistakes:
        """Mistakes in the drivers' own figures, and Markov drivers that end too early."""
        drivers = self.problem.drivers
        yield from driver_mistakes([driver for driver in drivers if isinstance(driver, Driver)])
        for driver in drivers:
            if isinstance(driver, MarkovDriver) and driver.horizon < (self.horizon or 0):
                message = f"{driver.name!r} ends in period {driver.horizon}, before the horizon {self.horizon}. "
                yield Mistake("transitions", (driver.name,), "period", message + "Give longer paths, or fewer periods.")

    def _securities(self) -> Mistakes:
        """Mistakes in the prices and dividends."""
        securities = self.problem.securities
        yield from name_mistakes("prices", "security", securities)
        for security, prices in securities.items():
            yield from self._by_state("prices", security, prices)
        for security, dividends in self.problem.dividends.items():
            if security in self.scope.moving and security not in securities:
                fault = f"{security!r} is a driver, whose dividends are a share of its price."
                remedy = "Give it a `dividend_yield` instead, which in a file is the column `yield` of `drivers`."
                yield Row("dividends").fault(security, fault, remedy)
            elif security not in securities:
                yield Row("dividends").unknown(security, "security with prices called", security, securities)
            yield from self._by_state("dividends", security, dividends)
        for security, prices in securities.items():
            for state in self.period:
                if state not in prices:
                    message = f"there is no price in state {state!r}. A security needs a price in every state."
                    yield Mistake("prices", (state,), security, message)

    def _by_state(self, table: str, security: str, values: Mapping[str, object]) -> Mistakes:
        """Mistakes in the prices or the dividends of one security."""
        for state, value in values.items():
            if state not in self.period:
                yield Row(table, (state,)).unknown("state", "state", state, self.period)
            elif table == "dividends" and self.period[state] == 0:
                message = "a dividend is paid for the step into a state, and none leads to the root. Remove it."
                yield Mistake(table, (state,), security, message)
            if not is_finite(value):
                yield from Row(table, (state,)).number(security, value)

    def _resource(self, resource: Resource) -> Mistakes:
        """Mistakes in the limit, stock and capacity of a resource."""
        row = Row("resources", (resource.name,))
        if resource.limit is not None:
            wrong = list(self.amounts.timed(row, resource.limit, Allowed(column="limit")))
            yield from wrong or self.amounts.overlaps(row, resource.limit)
        if resource.stock is not None:
            wrong = list(row.number("stock", resource.stock, low=0, remedy="is below 0. Give 0 or more."))
            yield from wrong
            if resource.capacity is not None and not wrong:
                remedy = f"is below the stock of {resource.stock:g} at time 0. Give that or more."
                yield from row.number("capacity", resource.capacity, low=resource.stock, remedy=remedy)
        elif resource.capacity is not None:
            yield row.fault("stock", "it has a capacity but no stock.", "Give what there is at time 0, which may be 0.")
        elif resource.limit is None:
            remedy = "Give a `limit` for the use in each state, or a `stock` that runs out."
            yield row.fault("limit", "it has neither a limit nor a stock.", remedy)

    def _links(self) -> Mistakes:
        known = {project.name: project for project in self.problem.projects}
        for link in self.problem.links:
            yield from self._link(link, known)

    def _link(self, link: Link, projects: Mapping[str, Project]) -> Mistakes:
        """Mistakes in what a link names, and in its cash flows if it has any."""
        flows = getattr(link, "cash_flows", {})
        row = link.row.at(next(iter(flows), ()))
        chosen = []
        for prefix, (project, name) in zip(("", "other_"), link.choices):
            if project not in projects:
                yield row.unknown(f"{prefix}project", "project", project, projects)
                continue
            parts = {part.name: part for part in projects[project].parts}
            if name is None:
                chosen += [action for action in projects[project].actions if action.after is None]
            elif name in parts:
                chosen.append(parts[name])
            else:
                yield row.unknown(f"{prefix}action", f"action of {project!r} called", name, parts)
        if isinstance(link, MustDo) and any(isinstance(part, Outcome) for part in chosen):
            yield row.fault("action", f"{row.key[1]!r} is up to chance. Name an action or a mode.")
        if len(set(link.choices)) < len(link.choices):
            yield row.fault("other_project", f"{row.key[0]!r} is linked to itself. Name another project.")
        start = max((part.period for part in chosen if is_whole(getattr(part, "period", None))), default=0)
        lagged_from: float = start + 1
        if any(getattr(part, "age", None) is not None for part in chosen):
            lagged_from = float("inf")  # As for that action's own cash flows by period.
        yield from self.amounts.timed(link.row, flows, Allowed(money=True, start=start, lagged_from=lagged_from))
