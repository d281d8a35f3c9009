"""Projects that must be rolled back together, and what their links and resources do to the table of situations."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cppval.problem.immutable import Array
from cppval.problem.links import Excludes, JointCashFlows, Link, MustDo, Requires, Resource
from cppval.problem.problem import Problem
from cppval.problem.projects import Project
from cppval.problem.shared_world import World
from cppval.rollback.hedges import at
from cppval.rollback.situations import Course, Name, Situation

SLACK = 1e-9
"""The part of each use that is forgiven, so that 0.1 + 0.2 fits in a limit of 0.3, or in what -0.3 supplies."""


@dataclass(frozen=True, eq=False)
class Group:
    """A table has an axis for each of `projects`. The group with `budget` also receives the budgets."""

    world: World
    projects: Sequence[Project]
    links: Sequence[Link] = ()
    resources: Sequence[Resource] = ()
    barred: frozenset[str] = frozenset()
    budget: bool = False
    depth: int = 1
    """How many projects its one project stands for, if that is a stack."""

    @cached_property
    def axis(self) -> dict[str, int]:
        return {project.name: axis for axis, project in enumerate(self.projects)}

    @cached_property
    def courses(self) -> list[Course]:
        resources = {resource.name for resource in self.resources}
        return [Course(p, self.world, self._due, resources, p.name in self.barred) for p in self.projects]

    @cached_property
    def _due(self) -> list[tuple[Link, int]]:
        """Each link with the last period in which it matters."""

        def latest(owner: str, name: Name) -> int:
            project = self.projects[self.axis[owner]]
            periods = [switch.periods[-1] for switch in project.switches if switch.target == name]
            named = (p for p in (*project.actions, *project.outcomes) if name == (p.name if name else p.after))
            return int(max([*periods, *(part.period for part in named)]))

        return [
            (link, self.world.last(link.cash_flows))
            if isinstance(link, JointCashFlows)
            else (link, max(latest(*choice) for choice in link.choices))
            for link in self.links
        ]

    @property
    def restricted(self) -> bool:
        """Whether some combinations of situations are ruled out."""
        return bool(self.resources) or any(not isinstance(link, JointCashFlows) for link in self.links)

    @property
    def lagged(self) -> bool:
        """Whether some cash flow depends on the move into its period, and not just on the node."""
        owners = [*self.links, *(part for project in self.projects for part in project.parts)]
        return any(self.world.lagged(getattr(owner, "cash_flows", 0)) for owner in owners)

    @property
    def obliged(self) -> bool:
        """Whether doing nothing is ruled out."""
        short = any(limit < 0 for resource in self.resources for limit in _numbers(resource.limit))
        return short or any(isinstance(link, MustDo) for link in self.links)

    def without(self, names: Collection[str]) -> Group:
        """The group in which these projects never start, and need not."""
        links = [link for link in self.links if not (isinstance(link, MustDo) and link.choices[0][0] in names)]
        return replace(self, links=links, barred=frozenset(names))

    def starting(self, names: Collection[str]) -> list[str]:
        """Those of these projects whose first decision is at time 0. The others are options."""
        return [name for name in names if (0, None) in self.courses[self.axis[name]].decisions]

    def shape(self, period: int) -> list[int]:
        return [len(course.stages[period].leaving) for course in self.courses]

    @property
    def cells(self) -> list[float]:
        """By period, the most combinations of situations that a table has at any time in it."""
        widths = ([stage.widest for stage in course.stages] for course in self.courses)
        return [*map(math.prod, zip([1.0] * (self.world.horizon + 1), *widths))]

    def _along(self, axis: int, period: int, entry: Callable[[Situation], Any], trailing: int = 1) -> Array:
        """An entry for each situation in which a project leaves the period, shaped to add to a table."""
        entries = np.array(np.broadcast_arrays(*map(entry, self.courses[axis].stages[period].leaving)))
        shape = [len(entries) if other == axis else 1 for other in range(len(self.projects))]
        return entries.reshape(*shape, *[1] * (trailing - 1), -1)

    def ties(self, period: int, nodes: Any, cash: Callable[[Any, int], Any]) -> Iterator[Array]:
        """Terms for the table by which this period is left: joint cash flows, and minus infinity where ruled out."""
        for link, due in self._due:
            if isinstance(link, JointCashFlows):
                if period <= due and np.ndim(amount := cash(link.cash_flows, period)) < 2 and np.any(amount):
                    yield np.where(self._both(link, period, lambda s: [s.left], 1), at(amount, nodes), 0.0)
            elif period == due:
                a, *b = (self._along(self.axis[p], period, lambda s, n=n: n in s.reached) for p, n in link.choices)  # type: ignore[misc]
                broken = a & ~b[0] if isinstance(link, Requires) else a & b[0] if isinstance(link, Excludes) else ~a
                yield np.where(broken, -np.inf, 0.0)
        for resource in self.resources:
            limit = at(self.world.amount(resource.limit, period, np.inf), nodes)
            if np.isfinite(limit).any():
                uses = (self._uses(axis, resource.name, period, nodes) for axis in range(len(self.projects))[::-1])
                yield np.where(sum((use - SLACK * np.abs(use) for use in uses), np.zeros(1)) > limit, -np.inf, 0.0)

    def ties_by_move(self, period: int, nodes: Any, cash: Callable[[Any, int], Any]) -> Iterator[Array]:
        """Joint cash flows of this period that depend on the move into it, for the table by which it is entered."""
        for link, due in self._due:
            if isinstance(link, JointCashFlows) and period <= due and np.ndim(x := cash(link.cash_flows, period)) == 2:
                yield self._both(link, period - 1, lambda situation: situation.at, 2) * at(x, nodes)

    def _both(self, link: Link, period: int, modes: Callable[[Situation], Collection[Name]], trailing: int) -> Array:
        def chosen(owner: str, name: Name) -> Array:
            axis = self.axis[owner]
            is_mode = name in self.courses[axis].modes
            return self._along(axis, period, lambda s: name in (modes(s) if is_mode else s.reached), trailing)

        return np.logical_and(*(chosen(*choice) for choice in link.choices))

    def _uses(self, axis: int, resource: str, period: int, nodes: Any) -> Array:
        course = self.courses[axis]

        def use(situation: Situation) -> Any:
            names = (situation.reached - course.modes) | (situation.at & course.modes)
            parts = [course.parts[name] for name in sorted(names, key=str) if name in course.parts]
            uses = [(part.uses.get(resource, 0.0), getattr(part, "period", period)) for part in parts]
            due = [use for use, own in uses if isinstance(use, Mapping) or own == period]
            return sum(at(self.world.amount(use, period), nodes) for use in due)

        return self._along(axis, period, use)


def merged(world: World, groups: Sequence[Group], budget: bool = False) -> Group:
    projects, links, resources = (
        [item for group in groups for item in getattr(group, field)] for field in ("projects", "links", "resources")
    )
    return Group(world, projects, links, resources, budget=budget)


def tied_groups(problem: Problem) -> list[Group]:
    """The projects, in groups that no link connects, nor any resource that could run short."""
    world, uses = problem.world, [(p.name, part.uses) for p in problem.projects for part in p.parts if part.uses]
    ties = [(Group(world, [], [link]), [name for name, _ in link.choices]) for link in problem.links]
    for resource in problem.resources:
        users = [(name, used[resource.name]) for name, used in uses if resource.name in used]
        if sum(max(x, 0) for _, use in users for x in _numbers(use)) > min(_numbers(resource.limit), default=np.inf):
            ties.append((Group(world, [], [], [resource]), [name for name, _ in users]))
    home = {project.name: Group(world, [project]) for project in problem.projects}
    unused = []
    for tie, names in ties:
        group = merged(world, [*dict.fromkeys(home[name] for name in names), tie])
        home |= dict.fromkeys(group.axis, group)
        unused += [] if names else [group]
    return [*dict.fromkeys(home.values()), *unused]


def _numbers(quantity: Any) -> list[float]:
    return list(quantity.values()) if isinstance(quantity, Mapping) else [quantity]
