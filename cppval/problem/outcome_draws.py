"""One project's own chance, as a tree that does not depend on what the investor decides.

A state tree is fixed before she chooses, so it must hold a draw for every event that she might reach. Events that
exclude each other share one draw, and an event is not drawn where an earlier draw has ruled it out.

An event that is timed by age may be due in any of several periods, and is drawn afresh in each of them. Where
nothing can be traded, one *early* draw in the first of those periods serves them all, which keeps the tree far
smaller. She does not see it until the event is due. Only her decisions are kept from using what she has not seen,
and so an early draw would let her trade on it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cppval.errors import TooLargeError
from cppval.problem.cell_checks import MAX_STATES
from cppval.problem.immutable import Array, grouped
from cppval.problem.listed_amounts import in_substeps
from cppval.problem.parts import AnyBranch, Outcome
from cppval.problem.projects import Project
from cppval.problem.sights import Label, Sights
from cppval.problem.timetable import Place, Timetable
from cppval.problem.timing import Age

ROUNDING = 1e-12
"""What is left of an outcome's probability, as a share of it, when it counts as used up."""
MOST_SIGHTS = 4 * MAX_STATES
"""The sets of outcomes that she might see, summed over the nodes of one period."""

Names = frozenset[Place]
START: Names = frozenset([None])
Fork = tuple[int | Age, Place, type]
"""A decision or a chance event: when it comes, what it follows, and which of the two it is."""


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
    """The label of each outcome that is drawn. It happens if its event is reached."""
    live: Names
    """The outcomes so far that later draws depend on, and None for the draws that depend on none."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """One draw of one chance event."""

    period: int
    outcomes: Sequence[Outcome]
    labels: Sequence[str]
    """For each outcome its name, with the period too if the event is drawn in several."""
    gate: Place
    """An outcome without which the event cannot be reached, if there is one."""
    root: Place
    """The mode that the way to the event begins with, or None for the start of the project."""
    way: dict[Fork, str]
    """For each fork on the way from there, the branch that must be taken."""
    early: bool
    """Whether the event may be due later than it is drawn."""
    recurring: bool
    """Whether the project can come to the event more than once."""

    def excludes(self, other: Drawing) -> bool:
        """Whether at most one of the two draws is ever used, so that they can share one random number."""
        both_now = not (self.early or other.early)
        if self.root != other.root:
            return both_now  # A project that has modes stands at one place at a time.
        ways_part = any(other.way.get(fork, branch) != branch for fork, branch in self.way.items())
        return ways_part and (both_now or not (self.recurring or other.recurring))


def draws_of(projects: Sequence[Project], horizon: int, substeps: int, trading: bool) -> dict[str, Draws]:
    """The draws of each project that has outcomes, on a tree with `substeps` periods for each of the user's."""
    return {
        project.name: Draws(in_substeps(project, horizon, substeps), horizon * substeps, early=not trading)
        for project in projects
        if project.outcomes
    }


class Draws:
    """The tree of a project's draws up to the `horizon`. With `early`, an event by age is drawn once if it can be."""

    early = False

    def __init__(self, project: Project, horizon: int, early: bool = False) -> None:
        self.project = project
        self.horizon = horizon
        self.early = early
        self._cells: dict[tuple[int, Names], list[Cell]] = {}

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached."""
        return {"project": self.project, "horizon": self.horizon, "early": self.early, "_cells": {}}

    # What is drawn, and when.

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(self.project, self.horizon)

    @property
    def has_early_draws(self) -> bool:
        return any(drawing.early for drawings in self._drawings.values() for drawing in drawings)

    @cached_property
    def _drawings(self) -> dict[int, list[Drawing]]:
        """By period."""
        timetable = self._timetable
        drawings = []
        for (_, after), outcomes in self.project.events.items():
            periods = timetable.periods(outcomes[0])
            way: dict[Fork, str] = {
                (branch.when, branch.after, type(branch)): branch.name for branch in self._way_to(after)
            }
            root = self._root(after)
            early = len(periods) > 1 and self._is_drawn_once(outcomes[0])
            gates = [branch for branch in self._required(after) if isinstance(branch, Outcome)]
            if early:
                periods = periods[:1]
                gates = list(filter(self._is_drawn_once, gates))  # Any other might be drawn only later.
            for period in periods:
                drawing = Drawing(
                    period,
                    outcomes,
                    labels=[self._label(outcome, period) for outcome in outcomes],
                    gate=next((gate.name for gate in gates), None),
                    root=root,
                    way=way,
                    early=early,
                    recurring=root is not None and after in timetable.recurring,
                )
                drawings.append(drawing)
        return grouped(drawings, lambda drawing: drawing.period)

    def _is_drawn_once(self, outcome: Outcome) -> bool:
        if outcome.age is None:
            return True
        timetable = self._timetable
        return len(timetable.periods(outcome)) == 1 or (self.early and outcome.after not in timetable.recurring)

    def _label(self, outcome: Outcome, period: int) -> str:
        """What stands for an outcome that comes in this period, in the labels of the nodes."""
        if self._is_drawn_once(outcome):
            return outcome.name
        label = f"{outcome.name} at {period}"
        while label in self._timetable.parts:
            label += "'"
        return label

    def _way_to(self, place: Place) -> list[AnyBranch]:
        """The branches that lead to a place from the start or from a mode, from the last to the first."""
        way = []
        part = self._timetable.parts.get(place)
        while isinstance(part, AnyBranch):
            way.append(part)
            part = self._timetable.parts.get(part.after)
        return way

    def _root(self, place: Place) -> Place:
        """Where that way begins."""
        for branch in self._way_to(place):
            place = branch.after
        return place

    def _required(self, place: Place) -> list[AnyBranch]:
        """The branches that lie on every way to a place, from the last to the first."""
        root = self._root(place)
        if root is None:
            return self._way_to(place)
        return self._way_to(place) + self._required_by_roots.get(root, [])

    @cached_property
    def _required_by_roots(self) -> dict[Place, list[AnyBranch]]:
        """The same for the start and each mode. It is what all switches into the mode have in common."""
        required: dict[Place, list[AnyBranch]] = {None: []}
        changed = True
        while changed:
            changed = False
            for switch in self.project.switches:
                root = self._root(switch.source)
                if root not in required:
                    continue
                this_way = self._way_to(switch.source) + required[root]
                names = {branch.name for branch in this_way}
                common = [branch for branch in required.get(switch.target, this_way) if branch.name in names]
                if switch.target not in required or len(common) < len(required[switch.target]):
                    required[switch.target] = common
                    changed = True
        return required

    @cached_property
    def _outcome_of(self) -> dict[str, tuple[str, int]]:
        """For each label, the name of its outcome and the period in which it is drawn."""
        found: dict[str, tuple[str, int]] = {}
        for period, drawings in self._drawings.items():
            for drawing in drawings:
                found |= {label: (outcome.name, period) for label, outcome in zip(drawing.labels, drawing.outcomes)}
        return found

    @cached_property
    def _needed_until(self) -> dict[Place, int]:
        """For each gate, the last period in which a draw depends on it."""
        return {drawing.gate: period for period in sorted(self._drawings) for drawing in self._drawings[period]}

    # The tree.

    def cells(self, period: int, live: Names) -> list[Cell]:
        """Every way in which the step into `period` can be drawn, from a node with these `live` outcomes."""
        if (period, live) in self._cells:
            return self._cells[period, live]
        done: list[Cell] = []
        unfinished: list[tuple[float, tuple[str, ...], list[Drawing]]] = [(1.0, (), self._drawings.get(period, []))]
        while unfinished and len(done) <= MAX_STATES:
            probability, drawn, waiting = unfinished.pop()
            known = live.union(self._outcome_of[label][0] for label in drawn)
            together = _exclusive([drawing for drawing in waiting if drawing.gate in known])
            if not together:
                needed = frozenset(name for name in known if self._needed_until.get(name, 0) > period)
                done.append(Cell(probability, drawn, needed))
                continue
            rest = [drawing for drawing in waiting if drawing not in together]
            further = [(probability * chance, drawn + labels, rest) for chance, labels in _one_draw(together)]
            unfinished += reversed(further)
        self._cells[period, live] = done
        return done

    def counts(self) -> Iterator[int]:
        """The number of nodes in each period, without listing them."""
        nodes = Counter({START: 1})
        for period in range(self.horizon + 1):
            if period in self._drawings:
                before = nodes
                nodes = Counter()
                for live, count in before.items():
                    for cell in self.cells(period, live):
                        nodes[cell.live] += count
            yield nodes.total()

    @cached_property
    def nodes(self) -> list[list[Node]]:
        """By period, each labelled with every outcome drawn so far."""
        nodes = [[Node(0, None, 1.0, ())]]
        live = [START]  # By the number of the node.
        for period in range(1, self.horizon + 1):
            children = []
            for node in nodes[-1]:
                for cell in self.cells(period, live[node.number]):
                    children.append(Node(len(live), node.number, cell.probability, node.label + cell.drawn))
                    live.append(cell.live)
            nodes.append(children)
        return nodes

    @cached_property
    def drawn(self) -> dict[str, Array]:
        """For each outcome and node, whether that is the outcome if its event is due in the node's period.

        One that is drawn only once stays marked in all later nodes.
        """
        count = self.nodes[-1][-1].number + 1
        masks = {outcome.name: np.zeros(count, bool) for outcome in self.project.outcomes}
        for period, nodes in enumerate(self.nodes):
            for node in nodes:
                for label in node.label:
                    name, drawn_in = self._outcome_of[label]
                    if label == name or drawn_in == period:
                        masks[name][node.number] = True
        return masks

    # What she can tell apart.

    @cached_property
    def _sights(self) -> Sights:
        return Sights(self._timetable, self._label_of)

    def _label_of(self, outcome: Outcome, period: int) -> Label:
        early = self._is_drawn_once(outcome) and len(self._timetable.periods(outcome)) > 1
        return Label(self._label(outcome, period), early)

    @cached_property
    def _twins(self) -> dict[int, list[tuple[int, int]]]:
        return {}

    def twins(self, period: int) -> list[tuple[int, int]]:
        """Pairs of nodes that she may be unable to tell apart, enough to connect all those that look alike to her.

        The nodes are given by their position in the period.
        """
        period = max((drawn_in for drawn_in in self._drawings if drawn_in <= period), default=0)  # It has the same.
        if period in self._twins:
            return self._twins[period]
        alike: dict[frozenset[str], list[int]] = {}
        entries = 0
        for position, node in enumerate(self.nodes[period]):
            sights = self._sights.given(set(node.label))
            for sight in sights:
                alike.setdefault(sight, []).append(position)
            entries += len(sights)
            if entries > MOST_SIGHTS:
                raise TooLargeError(
                    f"There are too many ways to learn some of the outcomes of {self.project.name!r} and not others. "
                    "Give it fewer optional chance events."
                )
        self._twins[period] = sorted({pair for positions in alike.values() for pair in pairwise(positions)})
        return self._twins[period]


def _exclusive(ready: Sequence[Drawing]) -> list[Drawing]:
    """The first of these draws, and others such that at most one of them all is ever used."""
    chosen: list[Drawing] = []
    for drawing in ready:
        if all(drawing.excludes(other) for other in chosen):
            chosen.append(drawing)
    return chosen


def _one_draw(drawings: Sequence[Drawing]) -> Iterator[tuple[float, tuple[str, ...]]]:
    """Cut one uniform number into cells, each with its probability and an outcome of every event.

    Each event has a pile of outcomes. A cell takes as much from the top of every pile as the thinnest top has left.
    Rare outcomes lie on top where there are several piles, so that rounding does not swallow them.
    """
    piles = []
    for drawing in drawings:
        total = sum(outcome.probability for outcome in drawing.outcomes)
        chances = [outcome.probability / total for outcome in drawing.outcomes]
        pile = [(chance, label) for chance, label in zip(chances, drawing.labels) if chance][::-1]
        if len(drawings) > 1:
            pile.sort(key=lambda entry: -entry[0])
        piles.append(pile)
    left = [pile[-1][0] for pile in piles]
    while all(piles):
        cell = min(left)
        yield cell, tuple(pile[-1][1] for pile in piles)
        for number, pile in enumerate(piles):
            left[number] -= cell
            if left[number] <= ROUNDING * pile[-1][0]:
                pile.pop()
                if pile:
                    left[number] = pile[-1][0]
