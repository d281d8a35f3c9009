"""One project's decision tree, laid over the scenarios of an unfolded problem.

A `Node` is a point at which chance or the investor settles how the project goes on. A `Move` leads from it to the next
node, and carries all that is paid and used on the way. Nodes forget whatever no longer matters, so ways that lead to
the same prospects meet again. Every array here has an entry for each scenario, unless it says otherwise.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from cppval.errors import TooLargeError
from cppval.problem.immutable import Array
from cppval.problem.links import Link, Resource
from cppval.problem.parts import Action, AnyBranch, Outcome, Switch
from cppval.problem.problem import Problem, unfolding_of
from cppval.problem.stocks import at_levels, uses_at_age
from cppval.problem.timing import Age, Amount, at_age
from cppval.problem.tree import StateTree

MOST_NODES = 20_000
"""Each takes some work in Python."""
MOST_NUMBERS = 4 * 10**7
"""Nodes times periods times scenarios. Whoever keeps the later cash of each node then needs 320 MB."""
SLACK = 1e-9
"""The part of a limit or stock by which rounding may overstep it."""

CHANCE, CHOICE, DONE = range(3)
"""What may still happen at a place in this period: a chance event and a choice, a choice alone, or nothing."""


class Visit(NamedTuple):
    """An action, outcome or mode that the project has reached, or "" for its start."""

    name: str
    age: int = 0
    stands: bool = True
    """Whether the project can go on from it. If not, it is remembered only for its later cash flows or uses."""
    due: int = CHANCE


class Node(NamedTuple):
    """A decision or chance event, with all that its moves depend on."""

    period: int
    visits: tuple[Visit, ...]
    duties: frozenset[str]
    """What must yet be reached. "" is the duty to start."""
    levels: bytes
    """By stock and scenario, the level before this period's use. Bytes can be compared and hashed."""
    active: int = 0
    """The position of the visit from which the project now goes on."""

    @property
    def at(self) -> str:
        return self.visits[self.active].name

    @property
    def is_chance(self) -> bool:
        return self.visits[self.active].due == CHANCE


@dataclass(eq=False)
class Move:
    """An action, outcome or switch. With no name it is staying put, or at the start declining."""

    name: str
    amount: Array
    """Its own amount, or if it has none what else changes hands at once."""
    allowed: Array
    """Where it keeps within the limits as far as the next node."""
    then: Node | None = None
    cash: dict[int, Array] = field(default_factory=dict)
    """By period, all that is paid as far as the next node, the amount included."""
    uses: dict[int, Array] = field(default_factory=dict)
    """By period, an array by stock and scenario of what is drawn."""
    drawn: Array | None = None
    """For an outcome, where it is the one that happens."""
    impossible: bool = False
    """Whether it takes a stock out of its range in every scenario. The walk then ends there."""


def scenario_paths(tree: StateTree) -> Array:
    """By period and scenario, the position of the state."""
    paths = [np.arange(len(tree))[tree.span(tree.horizon)]]
    for _ in range(tree.horizon):
        paths.append(tree.parent[paths[-1]])
    return np.array(paths[::-1])


class Walk:
    """All the nodes and moves of one project of an unfolded problem.

    Args:
        problem: The unfolded problem.
        project: The name of the project.
        duties: Its own `MustDo` links, as far as they are to be heeded.
        resources: Likewise the resources. Any other stock stays at its first level.
        drawn_by_others: By period, stock and scenario, what the other projects use.

    Attributes:
        root: The first decision.
        moves: For each node, the moves from it.
        order: The nodes, each after all those that can follow it.
        path: By period and scenario, the position of the state.

    Raises:
        TooLargeError: The nodes are too many.
    """

    def __init__(
        self,
        problem: Problem,
        project: str,
        duties: Collection[Link] = (),
        resources: Collection[Resource] = (),
        drawn_by_others: Array | None = None,
    ) -> None:
        self.problem = problem
        self.project = problem.project(project)
        self.timetable = problem.timetable(project)
        self.path = scenario_paths(problem.tree)
        self.count = self.path.shape[1]
        self._limits = [(resource, resource.limit) for resource in resources if resource.limit is not None]
        self._heeded = np.array([[stock in resources] for stock in problem.stocks], bool).reshape(-1, 1)
        self._drawn_by_others = drawn_by_others
        self._paid = cache(self._terms_paid)
        self._used = cache(self._use_of)
        self._oldest = cache(self._oldest_age)
        self._last_figures = cache(self._last_period_and_age)

        first_levels = np.array([[float(stock.stock)] * self.count for stock in problem.stocks])
        owed = frozenset(link.choices[0][1] or "" for link in duties)
        start = Node(0, (Visit(""),), owed, first_levels.tobytes())
        self.root = self._onward(start, self._move(""))
        self.moves: dict[Node, list[Move]] = {}
        self._explore()
        following = {node: [move.then for move in moves if move.then] for node, moves in self.moves.items()}
        self.order: list[Node] = list(TopologicalSorter(following).static_order())

    def _explore(self) -> None:
        """Find the moves from every node that can be reached from the root."""
        waiting = [self.root]
        while waiting:
            node = waiting.pop()
            if node is None or node in self.moves:
                continue
            self.moves[node] = list(self._moves_from(node))
            waiting += [move.then for move in self.moves[node]]
            if len(self.moves) > min(MOST_NODES, MOST_NUMBERS / self.path.size):
                raise TooLargeError(f"The ways to run {self.project.name!r} are too many to list.")

    def viable(self) -> dict[Move, Array]:
        """For each move, where the project can go on from it to the end within its limits, whatever happens."""
        viable: dict[Move, Array] = {}
        from_node: dict[Node | None, Array] = {None: np.ones(self.count, bool)}
        for node in self.order:
            states = self.path[node.period]
            for move in self.moves[node]:
                fails = ~(move.allowed & from_node[move.then])
                viable[move] = ~np.isin(states, states[fails])
            if node.is_chance:
                from_node[node] = ~np.any([move.drawn & ~viable[move] for move in self.moves[node]], axis=0)
            else:
                from_node[node] = np.any([viable[move] for move in self.moves[node]], axis=0)
        return viable

    # From one node to the next.

    def _moves_from(self, node: Node) -> Iterator[Move]:
        """Each branch and switch that is due at the active visit, and declining or staying put where she may."""
        visit = node.visits[node.active]
        branches, switches = self._options(visit, node.period)
        for row in (*branches, *switches):
            yield self._taking(node, row)
        if branches and visit.name:  # One of them must be taken.
            return
        move = self._move("")
        visits = () if branches else _replaced(node.visits, node.active, visit._replace(due=DONE))
        move.then = self._onward(node._replace(visits=visits), move)
        yield move

    def _options(self, visit: Visit, period: int) -> tuple[Sequence[AnyBranch], Sequence[Switch]]:
        """The branches and the switches that are due at a visit."""
        place = visit.name or None
        if not visit.stands or visit.due == DONE:
            return (), ()
        if visit.due == CHANCE:
            return self.timetable.fork(place, visit.age, period, Outcome), ()
        return self.timetable.fork(place, visit.age, period, Action), self.timetable.switches(place, visit.age, period)

    def _move(self, name: str) -> Move:
        return Move(name, amount=np.zeros(self.count), allowed=np.ones(self.count, bool))

    def _taking(self, node: Node, row: Action | Outcome | Switch) -> Move:
        """The move by one action, outcome or switch."""
        source = node.visits[node.active]
        if isinstance(row, Switch):
            target = Visit(row.target, due=DONE)  # One switch a period.
        else:
            target = Visit(row.name, due=CHANCE if isinstance(row, Outcome) else CHOICE)
        move = self._move(target.name)
        amount = self._by_scenario(self._sorted(at_age(row.amount, source.age), node.period), node)
        at_once = amount
        if not isinstance(row, Switch):
            at_once = amount + self._by_scenario(self._paid(row.name, 0, node.period), node)
        move.cash[node.period] = at_once
        move.amount = amount if amount.any() else at_once  # Unfolding turns amounts into cash flows.
        if isinstance(row, Outcome):
            move.drawn = unfolding_of(self.problem).drawn(self.project.name, row.name)[self.path[node.period]]

        if source.name in self.timetable.modes:
            visits = _replaced(node.visits, node.active)
        else:
            stands = not self.timetable.is_left(source.name or None)
            visits = _replaced(node.visits, node.active, source._replace(stands=stands, due=source.due + 1))
        after = node._replace(visits=(*visits, target), duties=node.duties - {"", target.name})
        move.then = self._onward(after, move)
        return move

    def _onward(self, point: Node, move: Move) -> Node | None:
        """The next node from a point, or None at the project's end. The move gets what is paid and used until then."""
        while True:
            node = self._fork_at(point)
            if node:
                return node
            levels = self._use_resources(point, move)
            period = point.period + 1
            visits = [self._older(visit) for visit in point.visits if self._still_matters(visit, point.period)]
            if move.impossible or not visits or period > self.problem.tree.horizon:
                if point.duties:
                    move.allowed[:] = False
                return None
            point = Node(period, tuple(sorted(visits)), point.duties, levels.tobytes())
            dues = [self._paid(visit.name, visit.age, period) for visit in visits if visit.name]
            move.cash[period] = sum((self._by_scenario(due, point) for due in dues), np.zeros(self.count))

    def _fork_at(self, point: Node) -> Node | None:
        """The first chance event that is due at a point, or else the first choice, if any."""
        for due in CHANCE, CHOICE:
            visits = tuple(visit._replace(due=max(visit.due, due)) for visit in point.visits)
            for position, visit in enumerate(visits):
                if visit.due == due and any(self._options(visit, point.period)):
                    return point._replace(visits=visits, active=position)
        return None

    # What is remembered.

    def _older(self, visit: Visit) -> Visit:
        """The visit a period later. Ages stop counting where they stop making a difference."""
        return Visit(visit.name, min(visit.age + 1, self._oldest(visit.name)), visit.stands)

    def _oldest_age(self, name: str) -> int:
        if not name:
            return 0
        return max(self.timetable.alike_from(name), self.timetable.figures_alike_from(name))

    def _still_matters(self, visit: Visit, period: int) -> bool:
        """Whether anything can be paid, used or settled at a visit after this period."""
        last_period, last_age = self._last_figures(visit.name)
        if period < last_period or visit.age < last_age:
            return True
        if not visit.stands:
            return False
        place = visit.name or None
        forks = [fork[0] for fork in self.timetable.forks[place]]
        last_periods = [fork.period for fork in forks if fork.age is None]
        last_periods += [switch.last for switch in self.timetable.leaving.get(place, ()) if switch.age is None]
        return period < max(last_periods, default=-1) or visit.age < self.timetable.last_age(place)

    def _last_period_and_age(self, name: str) -> tuple[int, int]:
        """The last period, and the last age, in which a part has a cash flow or a use. Either may be -1."""
        if not name:
            return -1, -1
        tree = self.problem.tree
        part = self.timetable.parts[name]
        last_period = last_age = -1
        for figures in (part.cash_flows, *part.uses.values()):
            if isinstance(figures, Mapping):
                states = [tree.position[key] for key in figures if isinstance(key, str)]
                last_period = max(last_period, int(tree.period[states].max(initial=-1)))
                last_age = max([last_age, *(key.last for key in figures if isinstance(key, Age))])
            elif name in self.timetable.modes:
                last_period = tree.horizon
        return last_period, last_age

    # Cash and resources.

    def _terms_paid(self, name: str, age: int, period: int) -> _Terms:
        return self._sorted(at_age(self.timetable.parts[name].cash_flows, age), period)

    def _sorted(self, terms: Sequence[Amount], period: int, missing: float = 0.0) -> _Terms:
        """Numbers and mappings by state, as they stand in one period."""
        tree = self.problem.tree
        states = tree.span(period)
        of_scenario = self.path[period] - states.start
        numbers = np.zeros(self.count)
        formulas = []
        for term in terms:
            if not isinstance(term, Mapping):
                numbers += float(term)
                continue
            entries = [term.get(state, missing) for state in tree.names[states]]
            numbers += np.array([0.0 if isinstance(entry, str) else entry for entry in entries])[of_scenario]
            for formula in {entry for entry in entries if isinstance(entry, str)}:
                formulas.append((formula, np.array([entry == formula for entry in entries])[of_scenario]))
        return _Terms(numbers, formulas)

    def _levels(self, point: Node) -> Array:
        """By stock and scenario."""
        return np.frombuffer(point.levels).reshape(len(self.problem.stocks), self.count)

    def _by_scenario(self, terms: _Terms, point: Node) -> Array:
        """The sum of some terms, given the levels of the stocks at a point."""
        total = terms.numbers
        levels = {stock.name: level for stock, level in zip(self.problem.stocks, self._levels(point))}
        for formula, where in terms.formulas:
            total = total + np.where(where, np.nan_to_num(at_levels(formula, levels)), 0.0)
        return total

    def _use_of(self, name: str, age: int, period: int, resource: str) -> Array:
        return self._sorted(uses_at_age(self.timetable.parts[name], resource, age, period), period).numbers

    def _use_resources(self, point: Node, move: Move) -> Array:
        """Book the uses of a period, and mark where they break a limit. Returns the next levels of the stocks."""

        def use(resource: Resource) -> Array:
            uses = [
                self._used(visit.name, visit.age, point.period, resource.name) for visit in point.visits if visit.name
            ]
            return sum(uses, np.zeros(self.count))

        for resource, given in self._limits:
            limit = self._sorted([given], point.period, missing=np.inf).numbers
            used = use(resource)
            move.allowed &= used - SLACK * np.abs(used) <= limit

        stocks = self.problem.stocks
        levels = self._levels(point)
        if not stocks:
            return levels
        drawn = move.uses[point.period] = np.array([use(stock) for stock in stocks])
        if self._drawn_by_others is not None:
            drawn = drawn + self._drawn_by_others[point.period]
        slack = SLACK * np.maximum(np.abs(levels), np.abs(drawn))
        levels = np.round(levels - np.where(self._heeded, drawn, 0), 12) + 0.0  # So that equal levels have equal bytes.
        capacities = np.array([[np.inf if stock.capacity is None else stock.capacity] for stock in stocks])
        in_range = ((levels >= -slack) & (levels <= capacities + slack)).all(axis=0)
        move.allowed &= in_range
        move.impossible = not in_range.any()
        return levels


class _Terms(NamedTuple):
    """Amounts by scenario: plain `numbers`, and `formulas` in the stocks, each with where it applies."""

    numbers: Array
    formulas: list[tuple[str, Array]]


def _replaced(visits: tuple[Visit, ...], position: int, *instead: Visit) -> tuple[Visit, ...]:
    return (*visits[:position], *instead, *visits[position + 1 :])
