"""The projects that share a table, which has a cell for each of their joint states.

Links and resources tie projects into a `Group`. Untied projects that differ only in their numbers are stacked, so
that one pass serves them all.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.hedging import Nodes, at
from cppval.engines.rollback.project_states import Name, Stage, StateGraph
from cppval.engines.rollback.stock_axes import StockAxis
from cppval.problem.checks import amounts_in
from cppval.problem.immutable import Array, Changes, Numbers, altered, grouped
from cppval.problem.lines import stocks_in
from cppval.problem.links import JointCashFlows, Link, MustDo, Resource
from cppval.problem.parts import Scheduled
from cppval.problem.problem import Problem
from cppval.problem.projects import KINDS, Project
from cppval.problem.shared_world import World
from cppval.problem.stocks import Stock, TooManyLevels, users_by_resource, uses_at_age
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Age, Amount, Quantity

MOST_STACKED = 2**16
"""Projects in a stack, times the nodes of a period. On a larger lattice the work in Python no longer counts."""


@dataclass(frozen=True, eq=False)
class Group:
    """A table has an axis for each of `projects`, and then one for each of `stocks`.

    The group with `budget` also receives the budgets.
    """

    world: World
    projects: Sequence[Project]
    links: Sequence[Link] = ()
    resources: Sequence[Resource] = ()
    budget: bool = False
    depth: int = 1
    """How many projects its one project stands for, if that is a stack."""

    # Its axes.

    @cached_property
    def axis(self) -> dict[str, int]:
        """That of each project."""
        return {project.name: axis for axis, project in enumerate(self.projects)}

    @cached_property
    def graphs(self) -> list[StateGraph]:
        resources = {resource.name for resource in self.resources}
        return [StateGraph(project, self.world, self.dated_links, resources) for project in self.projects]

    @cached_property
    def stocks(self) -> list[StockAxis]:
        """Its resources that have a stock, with their levels found."""
        stocks: list[StockAxis] = []
        for resource in self.resources:
            if resource.stock is None:
                continue
            stocks.append(StockAxis(resource, self.projects, self.world, len(self.projects) + len(stocks)))
            try:
                stocks[-1].levels  # noqa: B018
            except TooManyLevels as error:
                raise NoRollback(error.reason, error.remedy) from None
        return stocks

    def stages(self, period: int) -> list[Stage]:
        return [graph.stages[period] for graph in self.graphs]

    def shape(self, period: int) -> list[int]:
        """By axis, the number of states or levels with which the period may be left."""
        return [len(stage.leaving) for stage in self.stages(period)] + self.stock_shape(period + 1)

    def stock_shape(self, period: int) -> list[int]:
        """By stock, the number of levels that it may have before this period's use."""
        return [len(stock.levels[period]) for stock in self.stocks]

    @property
    def cells(self) -> list[float]:
        """By period, the most joint states that a table has at any time in it."""
        cells = np.ones(self.world.horizon + 1)
        with np.errstate(over="ignore"):
            for stock in self.stocks:
                counts = [len(levels) for levels in stock.levels]
                cells *= np.maximum(counts[:-1], counts[1:])
            for graph in self.graphs:
                cells *= [stage.widest for stage in graph.stages]
        return list(cells.tolist())

    # What it holds.

    @cached_property
    def dated_links(self) -> list[tuple[Link, int]]:
        """Each link with the last period in which it matters."""
        dated: list[tuple[Link, int]] = []
        for link in self.links:
            if isinstance(link, JointCashFlows):
                dated.append((link, self.world.last(link.cash_flows)))
            else:
                dated.append((link, max(self._latest(*choice) for choice in link.choices)))
        return dated

    def _latest(self, owner: str, name: Name) -> int:
        """The last period in which a project can be started, or can reach one of its parts."""
        project = self.projects[self.axis[owner]]
        if name is None:
            return project.start
        rows: list[Scheduled] = [switch for switch in project.switches if switch.target == name]
        rows += [branch for branch in project.branches if branch.name == name]
        timetable = Timetable(project, self.world.horizon)
        return int(max((max(timetable.periods(row), default=0) for row in rows), default=0))

    @cached_property
    def tied(self) -> bool:
        return bool(self.links or self.resources)

    @cached_property
    def restricted(self) -> bool:
        """Whether some joint states are ruled out."""
        return bool(self.resources) or any(not isinstance(link, JointCashFlows) for link in self.links)

    @cached_property
    def self_contained(self) -> bool:
        """Whether it is one project without outcomes, whose resources allow it the same plans in every node."""
        if len(self.projects) != 1 or self.links or self.has_outcomes:
            return False
        figures = [resource.limit for resource in self.resources]
        figures += [use for part in self.projects[0].parts for use in part.uses.values()]
        return not any(map(_is_by_state, figures))

    @cached_property
    def lagged(self) -> bool:
        """Whether some cash flow depends on the move into its period, and not just on the node."""
        owners = [*self.links, *(part for project in self.projects for part in project.parts)]
        return any(self.world.lagged(getattr(owner, "cash_flows", 0)) for owner in owners)

    @property
    def obliged(self) -> bool:
        """Whether doing nothing is ruled out."""
        short = any(limit < 0 for resource in self.resources for limit in _numbers(resource.limit))
        return short or any(isinstance(link, MustDo) for link in self.links)

    @cached_property
    def has_outcomes(self) -> bool:
        return any(project.outcomes for project in self.projects)

    def starting(self, names: Collection[str]) -> list[str]:
        """Those of these projects whose first decision is at time 0. The others are options."""
        projects = [self.projects[self.axis[name]] for name in names]
        return [project.name for project in projects if project.actions and project.start == 0]

    # Variants of it.

    def confined(self, names: Collection[str], plan: Collection[Name] = ()) -> Group:
        """The group in which these projects have only the actions of a plan. With none, they never start."""
        projects = []
        for project in self.projects:
            if project.name in names:
                project = _only(project, plan)
            projects.append(project)
        return replace(self, projects=projects)

    def without(self, names: Collection[str]) -> Group:
        """The group in which these projects never start, and need not."""
        links = [link for link in self.links if not (isinstance(link, MustDo) and link.choices[0][0] in names)]
        return replace(self.confined(names), links=links)

    # Terms for its table.

    def along(self, axis: int, entries: Sequence[Numbers], period: int) -> Array:
        """An entry for each state of one project, shaped to add to a table.

        Each is a number, or cash of this period in one of the shapes of `WithinPeriod.cash`.
        """
        stacked = np.array(np.broadcast_arrays(*entries))
        shape = [1] * (len(self.projects) + len(self.stocks))
        shape[axis] = len(entries)
        trailing = stacked.shape[1:] or (1,)
        if len(trailing) > 2:
            shape[len(self.projects) :] = self.stock_shape(period)
            trailing = trailing[2:]
        return stacked.reshape(*shape, *trailing)

    def by_stock(self, amount: Numbers, period: int) -> Numbers:
        """Cash of this period, with an axis for each stock if it depends on their levels."""
        if isinstance(amount, np.ndarray) and amount.ndim > 2:
            return amount.reshape(*self.stock_shape(period), *amount.shape[2:])
        return amount

    def uses(self, resource: str, period: int, nodes: Nodes) -> list[Array]:
        """For each project, what it uses in each state in which it leaves the period, shaped to add to a table."""
        by_project = []
        for axis, graph in enumerate(self.graphs):
            by_state = []
            for state in graph.stages[period].leaving:
                terms = [term for part, age in graph.active(state) for term in uses_at_age(part, resource, age, period)]
                by_state.append(sum(at(self.world.amount(term, period), nodes) for term in terms))
            by_project.append(self.along(axis, by_state, period))
        return by_project


def _only(project: Project, plan: Collection[Name]) -> Project:
    """The project with only the actions of a plan, and without the outcomes and switches that follow the others."""
    gone = {action.name for action in project.actions if action.name not in plan}
    for place in project.forks:  # Each comes after the one that it follows.
        if place in gone:
            gone |= {branch.name for branch in project.branches if branch.after == place}
    return altered(
        project,
        actions=tuple(action for action in project.actions if action.name not in gone),
        outcomes=tuple(outcome for outcome in project.outcomes if outcome.name not in gone),
        switches=tuple(switch for switch in project.switches if switch.source not in gone),
    )


def _numbers(quantity: Quantity | None) -> list[float]:
    """All the numbers in a use or limit."""
    if quantity is None:
        return []
    if not isinstance(quantity, Mapping):
        return [quantity]
    if Age not in map(type, quantity):
        return list(quantity.values())
    return [number for entry in quantity.values() for number in _numbers(entry)]  # By age, and perhaps by state.


def _is_by_state(quantity: Quantity | None) -> bool:
    if not isinstance(quantity, Mapping):
        return False
    return any(isinstance(when, str) or isinstance(entry, Mapping) for when, entry in quantity.items())


# Which projects must share a table.


def merged(world: World, groups: Sequence[Group], budget: bool = False) -> Group:
    """One group of all that these hold."""
    projects = [project for group in groups for project in group.projects]
    links = [link for group in groups for link in group.links]
    resources = [resource for group in groups for resource in group.resources]
    return Group(world, projects, links, resources, budget=budget)


def tied_groups(problem: Problem) -> list[Group]:
    """The projects, in groups that no link connects, nor any resource that could run short or that a formula names."""
    world = problem.world
    ties = [(Group(world, [], [link]), [name for name, _ in link.choices]) for link in problem.links]
    users_of = users_by_resource(problem.projects)
    for resource in problem.resources:
        users = users_of.get(resource.name, [])
        readers = _readers(problem, resource)
        if not readers and resource.stock is not None and not Stock(resource, users, world).can_bind:
            resource = altered(resource, stock=None, capacity=None)
        if resource.stock is not None or _limit_can_bind(resource, users, world.horizon):
            ties.append((Group(world, [], [], [resource]), [project.name for project in users] + readers))
    home = {project.name: Group(world, [project]) for project in problem.projects}
    for tie, names in ties:
        group = merged(world, [*dict.fromkeys(home[name] for name in names), tie])
        home |= dict.fromkeys(group.axis, group)
    return [*dict.fromkeys(home.values()), *(tie for tie, names in ties if not names)]


def _readers(problem: Problem, resource: Resource) -> list[str]:
    """The projects with an amount or a joint cash flow that names a stock."""
    if resource.stock is None:
        return []
    amounts = amounts_in(problem.projects, problem.links)
    return [row.key[0] for row, amount in amounts if resource.name in stocks_in(amount)]


def _limit_can_bind(resource: Resource, users: Sequence[Project], horizon: int) -> bool:
    """Whether all uses together exceed the least limit. What can be reached again and again counts each time."""
    least = min(_numbers(resource.limit), default=np.inf)
    if least == np.inf:
        return False
    total = 0.0
    for project in users:
        repeated: Collection[Name] = ()
        if project.switches and any(branch.age is not None for branch in project.branches):
            timetable = Timetable(project, horizon)
            repeated = timetable.recurring - timetable.modes
        for part in project.parts:
            use = sum(max(number, 0) for number in _numbers(part.uses.get(resource.name)))
            if part.name in repeated:
                use *= horizon + 1
            total += use
    return total > least


# Stacks.


class Stack(dict[int, float]):
    """The same amount or cash flows of several projects. As a mapping it only says how long they last."""

    def __init__(self, amounts: Sequence[Amount], last: int = 0) -> None:
        super().__init__()
        self.amounts = amounts
        if any(amounts):
            self[last] = 0.0


def stacks(world: World, groups: Collection[Group], nodes: int) -> Iterator[tuple[Sequence[Group], Group]]:
    """Untied projects that differ only in their numbers, and the group that stands for them."""
    untied = [group for group in groups if not group.tied]
    most = max(MOST_STACKED // nodes, 1)
    for structure, alike in grouped(untied, lambda group: _structure(world, group.projects[0])).items():
        if structure is None:
            continue
        for first in range(0, len(alike), most):
            batch = alike[first : first + most]
            if len(batch) > 1:
                stacked = _stacked(world, [group.projects[0] for group in batch])
                yield batch, Group(world, [stacked], depth=len(batch))


def _structure(world: World, project: Project) -> tuple[object, ...] | None:
    """All that its states depend on. None if it cannot be stacked: it is an option, pays by the move, or has ages."""
    flows = [part.cash_flows for part in project.parts]
    if project.start > 0 or any(map(world.lagged, filter(None, flows))) or project.has_ages:
        return None
    return (
        tuple([(action.name, action.period, action.after) for action in project.actions]),
        tuple([(outcome.name, outcome.period, outcome.after, outcome.probability > 0) for outcome in project.outcomes]),
        tuple([(switch.source, switch.target, switch.periods) for switch in project.switches]),
        tuple([mode.name for mode in project.modes]),
        tuple([given and world.last(given) for given in flows]),
    )


def _stacked(world: World, projects: Sequence[Project]) -> Project:
    """One project whose amounts are `Stack`s, and whose probabilities are arrays, of those of these projects."""

    def stacked_row(same: Sequence[Any]) -> Any:
        """One action, outcome, mode or switch that holds the numbers of its like in every project."""
        first = same[0]
        fields: Changes = {}
        if hasattr(first, "amount"):
            fields["amount"] = Stack([row.amount for row in same])
        if getattr(first, "cash_flows", None):
            fields["cash_flows"] = Stack([row.cash_flows for row in same], world.last(first.cash_flows))
        if hasattr(first, "probability"):
            fields["probability"] = np.array([row.probability for row in same], float)
        return altered(first, **fields)

    rows = {}
    for kind in KINDS:
        rows[kind] = tuple(map(stacked_row, zip(*(getattr(project, kind) for project in projects))))
    return altered(projects[0], **rows)
