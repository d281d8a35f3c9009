"""From the compact form to the paper's state tree: every path of the world, with every draw of every project."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from cppval.errors import InputError, TooLargeError
from cppval.problem.cell_checks import MAX_ACTION_VARIABLES, MAX_STATES
from cppval.problem.checks import amounts_in
from cppval.problem.immutable import Array, FrozenDict, altered
from cppval.problem.links import Link, Resource
from cppval.problem.outcome_draws import Draws
from cppval.problem.projects import Mode, Project, Switch
from cppval.problem.shared_world import World
from cppval.problem.states import State, distinct
from cppval.problem.timing import periods_of, retimed
from cppval.problem.tree import StateTree

MAX_AMOUNTS = 10_000_000
"""Amounts by state, in all. So many take a gigabyte."""


class Paths(NamedTuple):
    """The paths of the world into one period."""

    parent: Array
    move: Array
    node: Array
    probability: Array
    names: list[str]


@dataclass(frozen=True, eq=False)
class Unfolding:
    """Where each state of an unfolded problem came from."""

    node: Array
    """Its node of the world, within its period."""
    path: Array
    """The number of its path through the world."""
    shared: list[str]
    """The name of that path."""
    levels: dict[str, Array]
    draws: dict[str, Draws]
    own: dict[str, Array]
    """For each project that has outcomes, the state's node of its draws, numbered through all periods."""

    def drawn(self, project: str, outcome: str) -> Array:
        """For each state, whether the outcome has happened by then if its `after` was reached."""
        drawn: Array = self.draws[project].drawn[outcome][self.own[project]]
        return drawn

    def twins(self, project: str, period: int, states: Array, seen: bool) -> tuple[Array, Array]:
        """Among the `states` of a period, pairs that differ only in draws of this project that she may not see.

        If the project has been dropped, none of them can be `seen`.
        """
        draws = self.draws[project]
        count = len(draws.nodes[period])
        pairs = np.array(draws.twins(period) if seen else [*pairwise(range(count))], int).reshape(-1, 2)
        by_node = states[np.argsort(self.own[project][states], kind="stable")].reshape(count, -1)
        return by_node[pairs[:, 0]].ravel(), by_node[pairs[:, 1]].ravel()

    def require(self, projects: Sequence[Project], compact: bool) -> None:
        """Refuse what was added afterwards, and would need unfolding itself."""

        def shape(project: Project) -> list[Any]:
            forks = [(b.name, b.period, b.after, getattr(b, "probability", 0)) for b in project.branches]
            return forks + [switch.source for switch in project.switches]

        drawn = {name: shape(draws.project) for name, draws in self.draws.items()}
        if compact or any(project.outcomes and shape(project) != drawn.get(project.name) for project in projects):
            raise InputError("This problem was changed after it was unfolded. Change the problem that it came from.")


def state_name(shared: str, outcomes: Iterable[tuple[str, Sequence[str]]]) -> str:
    """A path of the world, with the outcomes of each project: "up-down (Well: closed, wet)"."""
    own = "; ".join(f"{project}: {', '.join(names)}" for project, names in outcomes if names)
    return f"{shared} ({own})" if own else shared


def state_counts(world: World, projects: Sequence[Project]) -> list[float] | None:
    """The number of states in each period, or None as soon as they are seen to be too many."""
    counts = [1.0] * (world.horizon + 1)
    draws = (Draws(project, world.horizon).counts() for project in projects if project.outcomes)
    for factor in chain([world.path_counts()], draws):
        total = 0.0
        for period, count in enumerate(factor):
            counts[period] *= count
            if (total := total + counts[period]) > MAX_STATES:
                return None
    return counts


def _require_size(world: World, projects: Sequence[Project], links: Sequence[Link]) -> None:
    def refuse(what: str, limit: int) -> TooLargeError:
        message = f"Listing every scenario of this problem needs over {limit:,} {what}, the limit."
        return TooLargeError(f"{message} Use fewer periods, drivers or projects with outcomes.")

    if (counts := state_counts(world, projects)) is None:
        raise refuse("states", MAX_STATES)
    before = np.r_[0, np.cumsum(counts)]

    def states(when: Any) -> float:
        periods = periods_of(int(world.tree.period[world.tree.position[when]]) if isinstance(when, str) else when)
        share = len(world.tree.at(periods[0])) if isinstance(when, str) else 1
        return float(before[periods.stop] - before[periods.start]) / share

    variables = sum(counts[action.period] for project in projects for action in project.actions)
    variables += sum(states((s.periods[0], s.periods[-1])) for project in projects for s in project.switches)
    if variables > MAX_ACTION_VARIABLES:
        raise refuse("action variables", MAX_ACTION_VARIABLES)
    amounts = sum(states(when) for _, flows in amounts_in(projects, links) if isinstance(flows, dict) for when in flows)
    if amounts + before[-1] * sum(len(project.outcomes) for project in projects) / 2 > MAX_AMOUNTS:
        raise refuse("amounts by state", MAX_AMOUNTS)


def _paths(world: World) -> Iterator[Paths]:
    """Paths are named as in `lattice` and `product`: "up-down", or "up-down/down-down" with two coins."""
    node = np.zeros(1, int)
    labels = [[""] for _ in world.factors]
    yield Paths(node, node, node, np.ones(1), world.names(0))
    for period in range(1, world.horizon + 1):
        step, before = world.step(period - 1), node
        chance = np.broadcast_to(step.probability, step.child.shape)[:, before]
        parent, move = np.nonzero(chance.T)
        node, states = step.child[move, before[parent]], world.names(period)
        names = [states[i] for i in node.tolist()]
        for axis, factor in enumerate(world.factors):
            old = np.unravel_index(before[parent], world.shape(period - 1))[axis]
            new = np.unravel_index(node, world.shape(period))[axis]
            words = np.where(new > old, "down", "up") if factor.kind == "coin" else new + 1
            steps = [f"{labels[axis][i]}{'-' * (period > 1)}{word}" for i, word in zip(parent.tolist(), words.tolist())]
            labels[axis] = names if factor.kind == "tree" else steps
        yield Paths(parent, move, node, chance[move, parent], ["/".join(parts) for parts in zip(*labels)] or names)


class Unfolder:
    """Builds the tree, and then gives each field of the unfolded problem."""

    def __init__(
        self, world: World, projects: Sequence[Project], resources: Sequence[Resource], links: Sequence[Link]
    ) -> None:
        _require_size(world, projects, links)
        self.world, self.projects, self.resources, self.links = world, projects, resources, links
        draws = {project.name: Draws(project, world.horizon) for project in projects if project.outcomes}
        self.edges: list[tuple[Array, Array, Array]] = []
        """For the states of each period: their nodes, the moves into them, and the nodes that those left."""
        names: list[str] = []
        columns: list[tuple[Any, ...]] = []
        numbers, offsets = [], np.zeros((1 + len(draws), 1), int)
        shared: list[str] = []
        shape, start, nodes = [1] * len(offsets), 0, np.zeros(1, int)
        for period, paths in enumerate(_paths(world)):
            own = [each.nodes[period] for each in draws.values()]
            factors: list[tuple[Any, Any]] = [(paths.parent, paths.probability)]
            factors += [([node.parent for node in level], [node.probability for node in level]) for level in own]
            before, shape = shape, [len(parents) for parents, _ in factors]
            parent, probability, index = _combined(factors, before)
            self.edges.append((paths.node[index[0]], paths.move[index[0]], nodes[parent]))
            nodes = self.edges[-1][0]
            rate, budget = (self._by_state(values(period), period) for values in (world.rate, world.budget))
            columns += zip((start + parent).tolist(), probability.tolist(), rate.tolist(), budget.tolist())
            start = len(names)
            drawn = product(paths.names, product(*([node.drawn for node in x] for x in own)))
            names += [state_name(path, zip(draws, outcomes)) for path, outcomes in drawn]
            shared += [paths.names[i] for i in index[0].tolist()]
            numbers.append(offsets + index)
            offsets = offsets + np.array(shape)[:, None]
        names = distinct(names)
        later = (State(name, names[parent], *rest) for name, (parent, *rest) in zip(names[1:], columns[1:]))
        self.tree = StateTree([State(names[0], None, *columns[0][1:]), *later])
        path, *own_numbers = np.concatenate(numbers, axis=1)
        node = np.concatenate([edges[0] for edges in self.edges])
        levels = {name: self._everywhere(partial(world.level, name)) for name in world.drivers}
        self.unfolding = Unfolding(node, path, shared, levels, draws, dict(zip(draws, own_numbers)))

    def _by_state(self, values: Any, period: int) -> Array:
        """What the world gives for a period, by state."""
        node, move, left = self.edges[period]
        if not np.ndim(values):
            return np.full(len(node), values)
        return np.asarray(values[node] if values.ndim == 1 else values[move, left])

    def _everywhere(self, values: Any) -> Array:
        return np.concatenate([self._by_state(values(period), period) for period in range(len(self.edges))])

    def _listed(self, *terms: Any, missing: float = 0.0) -> FrozenDict[float]:
        """The sum of mappings by state or period, by state of the new tree, without those at `missing`."""
        total = np.full(len(self.tree), missing)
        for amounts in terms:
            for period in self.world.periods(amounts):
                span = self.tree.span(period)
                values = self._by_state(self.world.amount(amounts, period, missing), period)
                total[span] = values if missing else total[span] + values
        states = np.flatnonzero(total != missing)
        return FrozenDict(zip(map(self.tree.names.__getitem__, states.tolist()), total[states].tolist()))

    def _part(self, part: Any) -> dict[str, Any]:
        """An outcome's amounts are listed where it was not drawn too, since the rollback draws it afresh."""
        if isinstance(part, Switch):
            return {"amount": self._listed({(part.periods[0], part.periods[-1]): part.amount})}
        if isinstance(part, Mode):
            return retimed(part, self._listed)
        flows = self._listed({part.period: part.amount}, part.cash_flows)
        return retimed(altered(part, cash_flows=None), self._listed) | {"amount": 0.0, "cash_flows": flows}

    def fields(self) -> dict[str, Any]:
        world, names = self.world, self.tree.names
        prices, dividends = {}, {}
        for row, name in enumerate(world.securities):
            prices[name] = FrozenDict(zip(names, self._everywhere(partial(world.level, name)).tolist()))
            paid = self._everywhere(lambda t, row=row: world.dividends(t)[row]).tolist()
            dividends[name] = FrozenDict({state: amount for state, amount in zip(names, paid) if amount})
        limits = partial(self._listed, missing=math.inf)
        return {
            "tree": self.tree,
            "projects": tuple(project.changed(self._part) for project in self.projects),
            "securities": FrozenDict(prices),
            "dividends": FrozenDict({name: paid for name, paid in dividends.items() if paid}),
            "resources": tuple(altered(resource, **retimed(resource, limits)) for resource in self.resources),
            "links": tuple(altered(link, **retimed(link, self._listed)) for link in self.links),
            "drivers": (),
            "unfolding": self.unfolding,
        }


def _combined(factors: Sequence[tuple[Any, Any]], before: Sequence[int]) -> tuple[Array, Array, Array]:
    """Every combination of the factors' nodes, in C order: its parent, its probability, and its node of each."""
    count = math.prod(len(parents) for parents, _ in factors)
    parent, probability, index, stride = np.zeros(count, int), np.ones(count), [], count
    for (parents, chances), size in zip(factors, before):
        stride //= len(parents)
        index.append(np.arange(count) // stride % len(parents))
        parent, probability = parent * size + np.array(parents)[index[-1]], probability * np.array(chances)[index[-1]]
    return parent, probability, np.array(index)
