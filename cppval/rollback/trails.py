"""The best policy followed forwards: along simulated paths, or through every state of an unfolded tree."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cppval.problem.immutable import Array
from cppval.problem.problem import Problem
from cppval.rollback.recursion import Recursion
from cppval.rollback.situations import Move

Draw = Callable[[str, Sequence[Move], Array], Array]
"""From a project, its chance moves and some paths, to the number of the move on each of them."""


class Trail:
    """Where one group's projects stand on each of many paths, as arrays by project and path.

    Paths that reach a period's choices in the same node and situations are one case, which is worked out once.
    """

    def __init__(self, recursion: Recursion, paths: int) -> None:
        self.recursion, self.courses = recursion, recursion.group.courses
        self.standing = np.zeros((len(self.courses), paths), int)

    def advance(self, period: int, nodes: Array, draw: Draw) -> Array:
        """Go through the chance events and choices of this period. Returns the cash that they bring."""
        recursion, cash, deciding = self.recursion, np.zeros(len(nodes)), self.standing.copy()
        stages, key = [course.stages[period] for course in self.courses], nodes
        for axis, (course, stage) in enumerate(zip(self.courses, stages)):
            for row, (moves, dues) in enumerate(zip(stage.chances, stage.dues)) if not stage.quiet else ():
                paths = np.flatnonzero(self.standing[axis] == row)
                drawn = draw(course.name, moves, paths) if len(moves) > 1 else 0 * paths
                for number, move in enumerate(moves):
                    deciding[axis][there := paths[drawn == number]] = move.after
                    if payments := dues + move.payments:
                        cash[there] += recursion.paid(period, payments, nodes[there])
            key = key * len(stage.deciding) + deciding[axis]
        self.case, keys = pd.factorize(key, size_hint=64)
        sample = np.zeros(len(keys), int)
        sample[self.case] = np.arange(len(nodes))
        self.nodes, self.deciding = nodes[sample], deciding[:, sample]
        self.chosen, self.leaving = recursion.choose(period, self.nodes, self.deciding)[0], deciding[:, sample]
        paid = np.zeros(len(sample))
        for axis, move, cases in self.choices(period):
            self.leaving[axis, cases] = move.after
            paid[cases] += recursion.paid(period, move.payments, self.nodes[cases])
        place, distinct = pd.factorize(self.nodes)
        self.standing = self.leaving.take(self.case, axis=1)
        return cash + (paid + self._picked(recursion.shared(period, distinct), place))[self.case]

    def choices(self, period: int) -> Iterator[tuple[int, Move, Array]]:
        """Each project's axis and each of its moves that was just chosen, with the cases in which it was."""
        for axis, course in enumerate(self.courses):
            for row, moves in enumerate(course.stages[period].choices):
                for number, move in enumerate(moves):
                    if len(cases := np.flatnonzero((self.deciding[axis] == row) & (self.chosen[axis] == number))):
                        yield axis, move, cases

    def step(self, period: int, moves: Array) -> Array:
        """What these moves out of the period bring, from the hedge and from cash flows that depend on the move."""
        market, (place, distinct) = self.recursion.steps.market(period), pd.factorize(self.nodes)
        cash = self._picked(self.recursion.by_move(period + 1, distinct), np.arange(len(market.label))[:, None], place)
        if market.rank.any():
            cash += self.recursion.hedge(period, self.nodes, self.leaving)
        return cash[moves, self.case]

    def _picked(self, terms: list[Any], *trailing: Array) -> Array:
        """The sum of terms for a table, in the cell of each case."""
        index, total = [*self.leaving, *trailing], np.zeros(np.broadcast(*trailing).shape)
        for term in map(np.asarray, terms):
            total += term[tuple(i if size > 1 else 0 for i, size in zip(index[len(index) - term.ndim :], term.shape))]
        return total


def unfolded_moves(unfolded: Problem, recursions: Sequence[Recursion]) -> Iterator[tuple[str, Any, Any, Array]]:
    """The policy on the state tree, as rows of project, from, to and the states in which that step is taken."""
    tree, unfolding = unfolded.tree, unfolded.unfolding
    for recursion in recursions:
        trail = Trail(recursion, 1)
        for period in range(tree.horizon + 1):
            states = np.arange(len(tree))[tree.span(period)]

            def draw(project: str, moves: Sequence[Move], paths: Array, states: Array = states) -> Array:
                happened = [[unfolding.drawn(project, name)[states[paths]] for _, name in m.steps] for m in moves]
                return np.argmax([np.all(outcomes, axis=0) for outcomes in happened], axis=0)

            trail.standing = trail.standing[:, tree.parent[states] - tree.span(max(period - 1, 0)).start]
            trail.advance(period, states - states[0] if unfolding is None else unfolding.node[states], draw)
            for axis, move, cases in trail.choices(period):
                for source, target in move.steps:
                    yield trail.courses[axis].name, source, target, states[np.isin(trail.case, cases)]
