"""A problem: everything that the investor can do, and the limits on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import EllipsisType
from typing import Any, NoReturn

import pandas as pd

from cppval.errors import InputError, require_number, suggest
from cppval.problem.cell_checks import Row
from cppval.problem.checks import amounts_in, formula_rows
from cppval.problem.drivers import Driver, correlated_groups
from cppval.problem.formulas import parse
from cppval.problem.immutable import FrozenDict, altered, assign, frozen
from cppval.problem.lines import without_idle_lines
from cppval.problem.links import Link, Resource
from cppval.problem.listed_amounts import is_listed
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import Line, NumberOrFormula, spelling
from cppval.problem.problem_facts import problem_facts
from cppval.problem.projects import Project
from cppval.problem.settling import settled_fields
from cppval.problem.shared_world import World
from cppval.problem.summary import facts_html, facts_text
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Amount, Timed, retimed
from cppval.problem.tree import StateTree
from cppval.problem.unfolding import Unfolding, state_counts, unfold


@dataclass(frozen=True, repr=False)
class Problem:
    """Projects, securities and cash in one world: a state tree or sure `Periods`, and any drivers beside it.

    A problem is checked when it is made, and cannot be changed. Its `with_...` methods give changed copies.

    Args:
        tree: A `StateTree` or `Periods`. For states whose numbers are formulas, give a plain list of `State`s.
        projects: The `Project`s.
        securities: For each security, its price by state. A DataFrame with a column for each security will do.
        resources: The `Resource`s that the projects use.
        links: Any of `Requires`, `Excludes`, `MustDo` and `JointCashFlows`.
        borrowing_limit: How far below 0 cash may fall. None is no limit.
        short_sale_limit: How many shares of each security may be sold short. None is no limit.
        drivers: The `Driver`s and `MarkovDriver`s.
        parameters: Numbers by name, for formulas to use. One may itself be a formula. If that names a driver or
            `period` it is a line, such as `sales`, and can stand only where an amount of money can.
        dividends: Given like `securities`, for each share held on the step into a state.
        trading_cost: The share of the value bought or sold that is lost.
        borrowing_spread: What is added to the short rate on negative cash.
        substeps: How many times in each period the drivers move and the investor may trade.
        unfolding: Where the states came from, if this is the result of `unfolded`. Leave it out.
        kept_drivers: Drivers that count as used, because the problem that this one came from used them. Leave it out.

    Raises:
        InputError: With every mistake that was found, each with its place and a remedy.

    Example:
        >>> import cppval as cv
        >>> field = cv.Project("Field", [cv.Action("build", amount="-cost", cash_flows={(1, 2): "sales - 20"})])
        >>> oil = cv.Driver("oil", 50, volatility=0.3)
        >>> problem = cv.Problem(cv.Periods(2), [field], drivers=[oil], parameters={"cost": 100, "sales": "2 * oil"})
        >>> float(cv.value(problem, "neutral").selling_price.round(2)["Field"])
        60.0
    """

    tree: StateTree
    projects: Sequence[Project] = ()
    securities: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    resources: Sequence[Resource] = ()
    links: Sequence[Link] = ()
    borrowing_limit: float | None = None
    short_sale_limit: float | None = None
    drivers: Sequence[Driver | MarkovDriver] = ()
    parameters: Mapping[str, NumberOrFormula] = FrozenDict()
    dividends: Mapping[str, Mapping[str, float]] = FrozenDict()
    trading_cost: float = 0.0
    borrowing_spread: float = 0.0
    substeps: int = 1
    unfolding: Unfolding | None = field(default=None, compare=False, kw_only=True)
    kept_drivers: frozenset[str] = field(default=frozenset(), compare=False, kw_only=True)

    def __post_init__(self) -> None:
        assign(self, **settled_fields(self.__getstate__()))

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what is cached."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    # What it holds.

    @property
    def project_names(self) -> tuple[str, ...]:
        """The names of the projects, in their order."""
        return tuple(project.name for project in self.projects)

    @property
    def security_names(self) -> tuple[str, ...]:
        """Those with prices by state, then the traded drivers."""
        return (*self.securities, *(driver.name for driver in self.drivers if driver.traded))

    @property
    def prices(self) -> pd.DataFrame:
        """Security prices, with a row for each state and a column for each security. Drivers are unfolded for this."""
        if self.drivers:
            return on_same_lattice(self).unfolded().prices
        states = self.tree.names
        table = {name: [prices[state] for state in states] for name, prices in self.securities.items()}
        return pd.DataFrame(table, index=pd.Index(states, name="state"), dtype=float)

    @property
    def stocks(self) -> tuple[Resource, ...]:
        """The resources that have a stock."""
        return tuple(resource for resource in self.resources if resource.stock is not None)

    @property
    def lines(self) -> dict[str, str]:
        """The formula of each parameter that is a line, and so has no one value."""
        return {name: value.formula for name, value in self.parameters.items() if isinstance(value, Line)}

    @cached_property
    def has_ages(self) -> bool:
        """Whether anything in some project is timed by age, or has a formula that names the age."""
        return any(project.has_ages for project in self.projects)

    @property
    def hindrance(self) -> str | None:
        """What keeps the investor from trading freely, in words such as "a borrowing limit", or None."""
        if self.borrowing_limit is not None:
            return "a borrowing limit"
        if self.borrowing_spread:
            return "a borrowing spread"
        if self.security_names and self.short_sale_limit is not None:
            return "a limit on short sales"
        if self.security_names and self.trading_cost:
            return "a trading cost"
        return None

    @cached_property
    def decision_periods(self) -> list[int]:
        """The periods in which some project may take an action or make a switch, in order."""
        periods: set[int] = set()
        for project in self.projects:
            timetable = Timetable(project, self.tree.horizon)
            for row in (*project.actions, *project.switches):
                periods.update(timetable.periods(row))
        return sorted(periods)

    @cached_property
    def _named(self) -> dict[str, Project]:
        return {project.name: project for project in self.projects}

    def project(self, name: str) -> Project:
        """The project of this name.

        Args:
            name: One of `project_names`.

        Returns:
            The `Project`, with its formulas worked out.

        Raises:
            InputError: If there is none. It suggests the nearest name.

        Example:
            >>> import cppval as cv
            >>> [action.name for action in cv.paper.problem().project("A").actions]
            ['start', 'continue', 'stop']
        """
        if not isinstance(name, str) or name not in self._named:
            raise InputError(f"There is no project {name!r}. {suggest(name, self.project_names)}")
        return self._named[name]

    def timetable(self, name: str) -> Timetable:
        """When each action, outcome and switch of a project can come. The engines use this."""
        return Timetable(self.project(name), self.tree.horizon)

    @cached_property
    def world(self) -> World:
        """What all projects share, period by period. The engines use this."""
        numbers = {name: value for name, value in self.parameters.items() if not isinstance(value, Line)}
        return World(
            self.tree,
            self.drivers,
            self.securities,
            self.dividends,
            numbers,
            self.refuse,
            self.substeps,
            self.formula_names,
        )

    def formula_names(self) -> set[str]:
        """Every name that the formula of some amount uses, directly or through a line, and the `kept_drivers`."""
        return {
            name for text in formula_rows(self.projects, self.links) for name in parse(text).names
        } | self.kept_drivers

    @cached_property
    def drivers_to_keep(self) -> frozenset[str]:
        """The `kept_drivers` of a copy that is to have this problem's joint odds.

        Among three or more correlated drivers, one that is not used gives way to the others. So a copy with fewer
        projects or securities would have another lattice, and its prices could not be compared with these.
        """
        walking = [driver for driver in self.drivers if isinstance(driver, Driver)]
        entangled = [driver for group in correlated_groups(walking) if len(group) > 2 for driver in group]
        if not entangled:
            return frozenset()
        named = self.formula_names()
        return frozenset(driver.name for driver in entangled if driver.traded or driver.name in named)

    def refuse(self, text: str, fault: str) -> NoReturn:
        """Report a formula that has no value in some state, as a mistake in its row. The engines use this."""
        typed = spelling(text)
        row = formula_rows(self.projects, self.links).get(typed, Row("cash_flows"))
        remedy = "Check its powers, divisions and logarithms, or guard them with `if`."
        mistake = row.fault("amount", f"the formula {typed[:80]!r} {fault}.", remedy)
        raise InputError(str(mistake), [mistake])

    # Changed copies.

    def only(self, *names: str) -> Problem:
        """A copy with these projects alone, and the links among them.

        Args:
            *names: The projects to keep. With none, only the securities and the cash are left.

        Returns:
            The smaller problem.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().only("C", "A").project_names
            ('A', 'C')
        """
        kept = {self.project(name).name for name in names}
        projects = [project for project in self.projects if project.name in kept]
        links = [link for link in self.links if all(project in kept for project, _ in link.choices)]
        return replace(self, projects=projects, links=links)

    def without(self, *names: str) -> Problem:
        """A copy without these projects and their links.

        Args:
            *names: The projects to leave out.

        Returns:
            The smaller problem.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().without("B").project_names
            ('A', 'C', 'D')
        """
        dropped = {self.project(name).name for name in names}
        return self.only(*(name for name in self.project_names if name not in dropped))

    def without_securities(self) -> Problem:
        """A copy in which nothing can be traded. Drivers stay, and move as before.

        Returns:
            The changed problem. It is unfolded if a formula names the price of a security.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().without_securities().security_names
            ()
        """
        if self.securities and self.formula_names() & self.securities.keys():
            return self.unfolded().without_securities()
        drivers = []
        for driver in sorted(self.drivers, key=lambda driver: not driver.traded):  # The order of their coins.
            if driver.traded:
                driver = altered(driver, traded=False)
            drivers.append(driver)
        parameters = self.parameters
        if self.securities:
            used = {name for text in formula_rows(self.projects, self.links) for name in parse(spelling(text)).names}
            parameters = without_idle_lines(parameters, used)  # They may name the prices.
        untraded = replace(self, securities={}, dividends={}, drivers=drivers, parameters=parameters)
        return altered(untraded, kept_drivers=self.drivers_to_keep)

    def with_project(self, project: Project) -> Problem:
        """A copy with this project added, or put in place of the one with its name.

        Args:
            project: A `Project`.

        Returns:
            The changed problem.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().with_project(cv.Project("E", [cv.Action("go", amount=1)])).project_names
            ('A', 'B', 'C', 'D', 'E')
        """
        projects = self._named | {project.name: project}
        return replace(self, projects=list(projects.values()))

    def with_limits(
        self, *, borrowing: float | EllipsisType | None = ..., short_sales: float | EllipsisType | None = ...
    ) -> Problem:
        """A copy with new trading limits. 0 forbids, None lifts the limit, and one not given stays as it is.

        Args:
            borrowing: How far below 0 cash may fall.
            short_sales: How many shares of each security may be sold short.

        Returns:
            The changed problem.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().with_limits(borrowing=0).hindrance
            'a borrowing limit'
        """
        if borrowing is ...:
            borrowing = self.borrowing_limit
        if short_sales is ...:
            short_sales = self.short_sale_limit
        return replace(self, borrowing_limit=borrowing, short_sale_limit=short_sales)

    def with_budget(self, budget: float) -> Problem:
        """A copy with this budget at time 0.

        Args:
            budget: The investor's cash before any project or trade.

        Returns:
            The changed problem.

        Example:
            >>> import cppval as cv
            >>> float(cv.paper.problem().with_budget(900).tree.budget[0])
            900.0
        """
        require_number("budget", budget)
        return replace(self, tree=self.tree.with_budget(budget))

    def with_rate(self, rate: float) -> Problem:
        """A copy with this short rate on every step, or in every year of yearly `Periods`. Prices stay as they are.

        Args:
            rate: Such as 0.05 for 5%.

        Returns:
            The changed problem.

        Example:
            >>> import cppval as cv
            >>> cv.Problem(cv.Periods(3)).with_rate(0.05).facts()["Short rate"]
            '5%'
        """
        require_number("rate", rate, above=-1)
        return replace(self, tree=self.tree.with_rate(rate))

    def with_parameters(self, values: Mapping[str, float | str] = FrozenDict(), /, **named: float | str) -> Problem:
        """A copy with some parameters changed, and every formula worked out again.

        Args:
            values: New numbers or formulas by name, for names that cannot be keywords.
            **named: The same as keywords.

        Returns:
            The changed problem.

        Raises:
            InputError: If a name is no parameter, or a new value leads to a mistake.

        Example:
            >>> import cppval as cv
            >>> problem = cv.Problem(cv.Periods("years"), parameters={"years": 3})
            >>> problem.with_parameters(years=5).tree.horizon
            5
        """
        changes = {**frozen(values, "The parameters"), **named}
        for name in changes:
            if name not in self.parameters:
                raise InputError(f"There is no parameter {name!r}. {suggest(name, self.parameters)}")
        if self.unfolding:
            raise InputError("An unfolded problem has no formulas left. Change the problem that it came from.")
        return replace(self, parameters={**self.parameters, **changes})

    def possible(self) -> Problem:
        """The problem without its states of probability 0, which play no part in any answer.

        Returns:
            The smaller problem, or this very one if it has no such state.

        Example:
            >>> import cppval as cv
            >>> tree = cv.StateTree([cv.State("now"), cv.State("calm", "now", 1), cv.State("storm", "now", 0)])
            >>> cv.Problem(tree).possible().tree.scenarios
            ('calm',)
        """
        if self.tree.probability.all():
            return self
        gone = {name for name, probability in zip(self.tree.names, self.tree.probability) if not probability}

        def kept(values: Mapping[Any, Amount]) -> Timed:
            return FrozenDict({when: value for when, value in values.items() if when not in gone})

        return replace(
            self,
            tree=StateTree([state for state in self.tree.states if state.name not in gone]),
            projects=[project.changed(lambda part: retimed(part, kept)) for project in self.projects],
            securities={name: kept(prices) for name, prices in self.securities.items()},
            dividends={name: kept(paid) for name, paid in self.dividends.items()},
            resources=[altered(resource, **retimed(resource, kept)) for resource in self.resources],
            links=[altered(link, **retimed(link, kept)) for link in self.links],
        )

    # The form that the paper's model takes.

    @cached_property
    def compact(self) -> bool:
        """Whether it must be unfolded for the search.

        It must if it has drivers, outcomes, switches, ages, formulas, or figures by period or by year.
        """
        if self.drivers or self.tree.step_spread(self.borrowing_spread) != self.borrowing_spread:
            return True
        figures = [amount for _, amount in amounts_in(self.projects, self.links)]
        figures += [resource.limit for resource in self.resources if resource.limit is not None]
        for project in self.projects:
            if not all(isinstance(switch.amount, dict) for switch in project.switches):
                return True
            if not self.unfolding and (project.outcomes or any(action.age is not None for action in project.actions)):
                return True
            for part in project.parts:
                figures += part.uses.values()
        return not all(is_listed(figure, bool(self.unfolding)) for figure in figures)

    def unfolded_size(self) -> float:
        """The number of states of `unfolded()`, found without listing them. It is infinite beyond their limit.

        Returns:
            The number, as a float.

        Example:
            >>> import cppval as cv
            >>> cv.Problem(cv.Periods(3), drivers=[cv.Driver("oil", 50, volatility=0.3)]).unfolded_size()
            15.0
        """
        return self._unfolded_size

    @cached_property
    def _unfolded_size(self) -> float:
        projects = self.projects
        if self.unfolding:
            projects = ()  # Their draws are in the tree already.
        counts = state_counts(self.possible().world, projects)
        if counts is None:
            return math.inf
        return sum(counts)

    def unfolded(self) -> Problem:
        """The problem on the paper's state tree, with every amount listed by state, as the search takes it.

        Returns:
            A problem with the same answers. It is this very one if there is nothing to unfold.

        Raises:
            TooLargeError: If that would need too many states, action variables or amounts.

        Example:
            >>> import cppval as cv
            >>> problem = cv.Problem(cv.Periods(2), drivers=[cv.Driver("oil", 50, volatility=0.3)])
            >>> len(problem.unfolded().tree.scenarios)
            4
        """
        if self.unfolding:
            early = any(draws.has_early_draws for draws in self.unfolding.draws.values())
            self.unfolding.require(self.projects, self.compact or (early and bool(self.securities)))
            return self
        if self.compact:
            return self._unfolded
        return self.possible()

    @cached_property
    def _unfolded(self) -> Problem:
        problem = self.possible()
        parts = unfold(problem.world, problem.projects, problem.resources, problem.links, self.borrowing_spread)
        return altered(problem, parameters=without_idle_lines(self.parameters, set()), **parts)

    # How it shows itself.

    def facts(self) -> dict[str, str]:
        """The lines of its summary, by label.

        Returns:
            A dictionary of texts. What the problem does not have has no line.

        Example:
            >>> import cppval as cv
            >>> cv.paper.problem().facts()["Projects"]
            'A, B, C, D'
        """
        return problem_facts(self)

    def __repr__(self) -> str:
        return facts_text("Problem", self.facts())

    def _repr_html_(self) -> str:
        return facts_html("Problem", self.facts())


def unfolding_of(problem: Problem) -> Unfolding:
    """Where the states came from, for a problem that is known to have been unfolded."""
    assert problem.unfolding is not None, "The problem must come from `unfolded`."
    return problem.unfolding


def substeps_of(problem: Problem) -> int:
    """How many periods of a problem's tree make one of the user's: its substeps if it was unfolded, and else 1."""
    if problem.unfolding:
        return problem.unfolding.substeps
    return 1


def on_same_lattice(problem: Problem, *projects: str) -> Problem:
    """`problem.only(*projects)`, with the drivers' joint odds kept as they are for all the projects."""
    return altered(problem.only(*projects), kept_drivers=problem.drivers_to_keep)
