"""From the compact form to the paper's state tree: every path of the world, with every draw of every project.

She trades in every state of that tree, so it has a period for each substep. The problem's own period t becomes its
period t * substeps, and all decisions, outcomes and amounts lie on those dates.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import product

import numpy as np

from cppval.errors import InputError, TooLargeError
from cppval.problem.cell_checks import MAX_ACTION_VARIABLES, MAX_STATES
from cppval.problem.driver_moments import calendar_of
from cppval.problem.immutable import Array, Changes, FrozenDict
from cppval.problem.links import Link, Resource
from cppval.problem.listed_amounts import Lister, chance_structure, listing_size
from cppval.problem.outcome_draws import draws_of
from cppval.problem.paths import Paths
from cppval.problem.projects import Project
from cppval.problem.shared_world import World
from cppval.problem.states import State, distinct
from cppval.problem.timing import Timed
from cppval.problem.tree import StateTree

MAX_AMOUNTS = 10_000_000
"""Amounts by state, in all. So many take a gigabyte."""


class Unfolding:
    """The `tree` of every path with every draw of every project, and where each of its states came from."""

    substeps = 1
    """The periods of the tree in one period of the problem."""
    per_year: float = 1
    """The periods of the tree in a year, or in a period of the problem if that has no years."""
    tree_states: tuple[str, ...] | None = None
    """For each state, the name of its state in the problem's own tree."""

    def __init__(self, paths: Paths, projects: Sequence[Project]) -> None:
        world = paths.world
        self.substeps = world.substeps
        self.per_year = calendar_of(world.tree).per_year * world.substeps
        self.draws = draws_of(projects, world.horizon, world.substeps, trading=bool(world.securities))

        # A state is a path with a node of each project's draws, and is known by the numbers of them all.
        rows = {}
        for nodes in zip(paths.nodes, *(draws.nodes for draws in self.draws.values())):
            for combination in product(*nodes):
                numbers, parents, chances, (shared, *drawn) = zip(*combination)
                rows[numbers] = (parents, math.prod(chances), shared, state_name(shared, zip(self.draws, drawn)))
        parents, chances, self.shared, names = zip(*rows.values())
        self.path, *own = np.array(list(rows)).T
        """The number of each state's path, whose name is `shared`."""
        self.own = dict(zip(self.draws, own))
        """For each project that has outcomes, the number of the state's node among its `draws`."""
        self.node = paths.everywhere(lambda tick: np.arange(world.size_at(tick)))[self.path]
        """The state's node of the world, among those of its tick."""
        self.levels = {name: paths.everywhere(partial(world.level_at, name))[self.path] for name in world.drivers}
        """For each driver, its level by state."""
        in_tree = paths.everywhere(partial(world.on_tree, np.arange(len(world.tree))))[self.path]
        self.tree_states = tuple([world.tree.names[state] for state in in_tree.astype(int).tolist()])

        rates = paths.everywhere(world.rate_at)[self.path].tolist()
        budgets = paths.total([dict(zip(world.tree.names, world.tree.budget.tolist()))], 0.0)[self.path].tolist()
        name_of = dict(zip(rows, distinct(names)))
        parent_names = map(name_of.get, parents)
        self.tree = StateTree(list(map(State, name_of.values(), parent_names, chances, rates, budgets)))

    def drawn(self, project: str, outcome: str) -> Array:
        """For each state, whether the outcome has happened by then if its `after` was reached."""
        drawn: Array = self.draws[project].drawn[outcome][self.own[project]]
        return drawn

    def twins(self, project: str, period: int, states: Array, seen: bool) -> tuple[Array, Array]:
        """Among the `states` of a period, pairs that differ only in draws of this project that she may not see.

        If the project has been dropped, none of them can be `seen`.
        """
        draws = self.draws[project]
        size = len(draws.nodes[period])
        if seen:
            pairs = np.array(draws.twins(period), int).reshape(-1, 2)
        else:
            pairs = np.arange(size - 1)[:, None] + np.arange(2)
        by_node = states[np.argsort(self.own[project][states], kind="stable")].reshape(size, -1)
        return by_node[pairs[:, 0]].ravel(), by_node[pairs[:, 1]].ravel()

    def require(self, projects: Sequence[Project], compact: bool) -> None:
        """Refuse what was added afterwards, and would need unfolding itself."""
        drawn = {name: chance_structure(draws.project) for name, draws in self.draws.items()}
        with_outcomes = [project for project in projects if project.outcomes]
        if compact or any(chance_structure(project) != drawn.get(project.name) for project in with_outcomes):
            raise InputError("This problem was changed after it was unfolded. Change the problem that it came from.")


def state_name(shared: str, outcomes: Iterable[tuple[str, Sequence[str]]]) -> str:
    """A path of the world, with the outcomes of each project: "up-down (Well: closed, wet)"."""
    own = "; ".join(f"{project}: {', '.join(names)}" for project, names in outcomes if names)
    if not own:
        return shared
    return f"{shared} ({own})"


def state_counts(world: World, projects: Sequence[Project]) -> list[float] | None:
    """The number of states on each tick, or None as soon as they are seen to be too many."""
    counts = []
    total = 0.0
    for paths in world.path_counts():
        counts.append(paths)
        total += paths
        if total > MAX_STATES:
            return None

    for draws in draws_of(projects, world.horizon, world.substeps, bool(world.securities)).values():
        total = 0.0
        for tick, nodes in enumerate(draws.counts()):
            counts[tick] *= nodes
            total += counts[tick]
            if total > MAX_STATES:
                return None
    return counts


def _excess(world: World, projects: Sequence[Project], links: Sequence[Link]) -> str:
    """What there would be too many of, as in "500,000 states", if anything."""
    by_tick = state_counts(world, projects)
    if by_tick is None:
        return f"{MAX_STATES:,} states"
    variables, amounts = listing_size(world.tree, projects, links, by_tick[:: world.substeps])
    if variables > MAX_ACTION_VARIABLES:
        return f"{MAX_ACTION_VARIABLES:,} action variables"
    if amounts > MAX_AMOUNTS:
        return f"{MAX_AMOUNTS:,} amounts by state"
    return ""


def _require_size(world: World, projects: Sequence[Project], links: Sequence[Link]) -> None:
    """Refuse a tree that is too large. The error's `remedy` says how many substeps would fit, if any would."""
    excess = _excess(world, projects, links)
    if not excess:
        return
    fewer = world.fewer_substeps(lambda coarser: not _excess(coarser, projects, links))
    remedy = fewer or "Use fewer periods, drivers or projects with outcomes."
    error = TooLargeError(f"Listing every scenario of this problem needs over {excess}, the limit. {remedy}")
    error.remedy = fewer.replace("fit.", "fit the search.")  # type: ignore[attr-defined]
    raise error


def _substep_spread(world: World, spread: float) -> float:
    """What the borrowing spread adds to the rate of one substep, so that it compounds to that of a period."""
    spread = world.tree.step_spread(spread)
    if world.substeps == 1 or not spread or not world.horizon:
        return spread
    mean_rate = world.tree.probability @ world.tree.rate / world.horizon
    return float((1 + mean_rate + spread) ** (1 / world.substeps) - (1 + mean_rate) ** (1 / world.substeps))


def unfold(
    world: World,
    projects: Sequence[Project],
    resources: Sequence[Resource],
    links: Sequence[Link],
    borrowing_spread: float | None = None,
) -> Changes:
    """The fields that differ in the unfolded problem."""
    _require_size(world, projects, links)
    paths = Paths(world)
    unfolding = Unfolding(paths, projects)

    def by_state(by_path: Array, missing: float = 0.0) -> FrozenDict[float]:
        values = by_path[unfolding.path]
        states = np.flatnonzero(values != missing)
        return FrozenDict(zip(map(unfolding.tree.names.__getitem__, states.tolist()), values[states].tolist()))

    def listed(*terms: Timed, missing: float = 0.0) -> FrozenDict[float]:
        """The sum of mappings by state or period of the problem, by state of the unfolded tree."""
        return by_state(paths.total(terms, missing), missing)

    lister = Lister(world.tree, listed, world.substeps)
    prices = {}
    dividends = {}
    for name in world.securities:
        prices[name] = by_state(paths.everywhere(partial(world.price_at, name)), math.nan)
        dividends[name] = by_state(paths.everywhere(partial(world.dividend_at, name)))
    spread = {} if borrowing_spread is None else {"borrowing_spread": _substep_spread(world, borrowing_spread)}
    return spread | {
        "tree": unfolding.tree,
        "projects": tuple(map(lister.project, projects)),
        "securities": FrozenDict(prices),
        "dividends": FrozenDict({name: amounts for name, amounts in dividends.items() if amounts}),
        "resources": tuple(map(lister.resource, resources)),
        "links": tuple(map(lister.link, links)),
        "drivers": (),
        "substeps": 1,
        "unfolding": unfolding,
    }
