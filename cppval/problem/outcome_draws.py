"""One project's own chance, as a tree that does not depend on what she decides.

A state tree is fixed before she chooses, so it must hold a draw for every event that she might reach. Events that
exclude each other share one draw, and an event is not drawn where an earlier draw has ruled it out.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from cppval.errors import TooLargeError
from cppval.problem.cell_checks import MAX_STATES
from cppval.problem.immutable import Array, grouped
from cppval.problem.projects import Outcome, Project

ROUNDING = 1e-12
"""What is left of an outcome's probability, as a share of it, when it counts as used up."""
Event = tuple[int, str | None]
Names = frozenset[str | None]
START: Names = frozenset([None])


class Node(NamedTuple):
    """A node of a tree whose nodes are numbered period by period."""

    number: int
    parent: int | None
    probability: float
    label: Any


class Cell(NamedTuple):
    """One way in which a step can be drawn."""

    probability: float
    drawn: tuple[str, ...]
    """Each of these outcomes happens if its `after` is reached."""
    live: Names
    """The outcomes so far that later events depend on, and None for the events that depend on none."""


class Draws:
    def __init__(self, project: Project, horizon: int) -> None:
        self.project, self.horizon, self.events = project, horizon, project.events
        self._branches = {branch.name: branch for branch in project.branches}
        self._gate = {e: next((b.name for b in self._way_to(e) if isinstance(b, Outcome)), None) for e in self.events}
        self._last = {self._gate[event]: event[0] for event in sorted(self.events, key=lambda event: event[0])}
        self._due = grouped(self.events, lambda event: event[0])
        self._cells: dict[tuple[int, Names], list[Cell]] = {}

    def _way_to(self, event: Event) -> Iterator[Any]:
        """The branches that lead to an event, from the last to the first."""
        name = event[1]
        while name is not None:
            yield self._branches[name]
            name = self._branches[name].after

    def _sharing(self, ready: Sequence[Event]) -> list[Event]:
        """The first of these events, and others such that she can reach at most one of them all."""
        ways: dict[Event, dict[Any, str]] = {}
        for event in ready:
            way = {(branch.period, branch.after, type(branch)): branch.name for branch in self._way_to(event)}
            if all(any(other.get(fork, name) != name for fork, name in way.items()) for other in ways.values()):
                ways[event] = way
        return list(ways)

    def _one_draw(self, events: Sequence[Event]) -> Iterator[tuple[float, tuple[str, ...]]]:
        """Cut one uniform number into cells, each with an outcome of every event. Rare ones go first, to stay exact."""
        stacks = []
        for event in events:
            total = sum(outcome.probability for outcome in self.events[event])
            chances = [(o.probability / total, o.name) for o in reversed(self.events[event]) if o.probability]
            stacks.append(sorted(chances, key=lambda pair: -pair[0]) if len(events) > 1 else chances)
        left = [stack[-1][0] for stack in stacks]
        while all(stacks):
            yield (cell := min(left)), tuple(stack[-1][1] for stack in stacks)
            for i, stack in enumerate(stacks):
                left[i] -= cell
                if left[i] <= ROUNDING * stack[-1][0]:
                    stack.pop()
                    left[i] = stack[-1][0] if stack else 0

    def cells(self, period: int, live: Names) -> list[Cell]:
        """Every way in which the step into `period` can be drawn."""
        if (period, live) not in self._cells:
            done: list[Cell] = []
            work: list[tuple[float, tuple[str, ...], list[Event]]] = [(1.0, (), self._due.get(period, []))]
            while work and len(done) <= MAX_STATES:
                probability, drawn, waiting = work.pop()
                known = live.union(drawn)
                if shared := self._sharing([event for event in waiting if self._gate[event] in known]):
                    rest = [event for event in waiting if event not in shared]
                    work += reversed([(probability * p, drawn + names, rest) for p, names in self._one_draw(shared)])
                else:
                    needed = frozenset(name for name in known if self._last.get(name, 0) > period)
                    done.append(Cell(probability, drawn, needed))
            self._cells[period, live] = done
        return self._cells[period, live]

    def counts(self) -> Iterator[int]:
        """The number of nodes in each period, without listing them."""
        nodes = Counter({START: 1})
        for period in range(self.horizon + 1):
            if period in self._due:
                before, nodes = nodes, Counter()
                for live, count in before.items():
                    for cell in self.cells(period, live):
                        nodes[cell.live] += count
            yield nodes.total()

    @cached_property
    def nodes(self) -> list[list[Node]]:
        """By period, each labelled with every outcome drawn so far."""
        nodes, live = [[Node(0, None, 1.0, ())]], [START]
        for period in range(1, self.horizon + 1):
            nodes.append([])
            for node in nodes[-2]:
                for cell in self.cells(period, live[node.number]):
                    nodes[-1].append(Node(len(live), node.number, cell.probability, node.label + cell.drawn))
                    live.append(cell.live)
        return nodes

    @cached_property
    def drawn(self) -> dict[str, Array]:
        """For each outcome, whether it has been drawn in each node."""
        masks = {outcome.name: np.zeros(self.nodes[-1][-1].number + 1, bool) for outcome in self.project.outcomes}
        for node in chain.from_iterable(self.nodes):
            for name in node.label:
                masks[name][node.number] = True
        return masks

    def twins(self, period: int) -> list[tuple[int, int]]:
        """Pairs of nodes that she may be unable to tell apart, enough to connect all those that look alike to her."""
        following = {
            after: [[branch.name for branch in fork] for fork in forks if fork[0].period <= period]
            for after, forks in self.project.forks.items()
        }
        alike: dict[Names, list[int]] = {}
        entries = 0
        for number, node in enumerate(self.nodes[period]):
            for sight in self._sights(set(node.label), following):
                alike.setdefault(sight, []).append(number)
                entries += 1
            if entries > 4 * MAX_STATES:
                raise TooLargeError(
                    f"There are too many ways to learn some of the outcomes of {self.project.name!r} and not others. "
                    "Give it fewer optional chance events."
                )
        return sorted({pair for numbers in alike.values() for pair in pairwise(numbers)})

    def _sights(self, drawn: set[str], following: dict[str | None, list[list[str]]]) -> set[Names]:
        """Every set of outcomes that some strategy lets her see, given those that were drawn."""
        possible = drawn.union(action.name for action in self.project.actions)
        ends = {None, *(switch.source for switch in self.project.switches)}
        order: list[str | None] = [None]
        for name in order:
            order += [branch for fork in following.get(name, ()) for branch in fork if branch in possible]
        sights: dict[str | None, set[Names]] = {}
        for name in reversed(order):
            own: Names = frozenset(drawn & {name})
            found = {own}
            for fork in following.get(name, ()):
                found = {a | b for branch in fork for b in sights.get(branch, ()) for a in found}
            sights[name] = found | {own} if name in ends else found
        return sights[None]
