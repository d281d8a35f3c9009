"""Every path through the shared world, substep by substep."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from cppval.problem.immutable import Array, Numbers
from cppval.problem.outcome_draws import Node
from cppval.problem.shared_world import World
from cppval.problem.timing import Timed


class _Ends(NamedTuple):
    """Where the paths into one tick end. Each array has an entry for each path."""

    node: Array
    origin: Array
    """The node in which the path began the period."""
    position: Array
    """How far it has come since. On a date, that is the move of the whole period."""


class Paths:
    """The paths of the world as a tree, with its `nodes` by tick.

    They are labelled as in `lattice` and `product`: "up-down", or "up-down/down-down" with two coins.
    """

    def __init__(self, world: World) -> None:
        self.world = world
        self.nodes = [[Node(0, None, 1.0, world.names(0)[0])]]
        root = np.zeros(1, int)
        self._ends = [_Ends(root, root, root)]
        self._labels = [[""] for _ in world.factors]
        """By factor and by path into the latest tick, its label in that factor."""
        for tick in range(world.ticks):
            self._extend(tick)

    def _extend(self, tick: int) -> None:
        """Add the paths that go one substep beyond this tick."""
        world = self.world
        before = self._ends[tick]
        step = world.substep(tick)
        chances = np.broadcast_to(step.probability, step.child.shape)[:, before.node]
        parent, move = np.nonzero(chances.T)
        node = step.child[move, before.node[parent]]
        if tick % world.substeps:
            position = world.next_positions(tick)[move, before.position[parent]]
            self._ends.append(_Ends(node, before.origin[parent], position))
        else:
            self._ends.append(_Ends(node, before.node[parent], move))

        self._labels = [self._next_labels(axis, tick, parent, move) for axis in range(len(world.factors))]
        names = ["/".join(filter(None, parts)) for parts in zip(*self._labels)] or world.names_at(tick + 1)
        numbers = count(self.nodes[tick][-1].number + 1)
        parents = (self.nodes[tick][0].number + parent).tolist()
        self.nodes.append(list(map(Node, numbers, parents, chances[move, parent].tolist(), names)))

    def _next_labels(self, axis: int, tick: int, parent: Array, move: Array) -> list[str]:
        """Each path's label in one factor, after the substep from this tick."""
        world = self.world
        factor = world.factors[axis]
        node = self._ends[tick + 1].node
        if factor.kind == "tree":
            names = world.names_at(tick + 1)
            return [names[number] for number in node.tolist()]

        before = [self._labels[axis][path] for path in parent.tolist()]
        if (tick + 1) % factor.every:
            return before
        if factor.kind == "coin":
            words = np.where(np.unravel_index(move, world.moves_on(tick))[axis], "down", "up")
        else:  # A Markov driver's levels are numbered from 1.
            words = np.unravel_index(node, world.shape_at(tick + 1))[axis] + 1
        if tick < factor.every:
            return [str(word) for word in words.tolist()]
        return [f"{label}-{word}" for label, word in zip(before, words.tolist())]

    def _by_path(self, values: Numbers, tick: int) -> Array:
        """What the world gives for a tick: one number, or numbers by node, or by move and node of the period before."""
        ends = self._ends[tick]
        if not isinstance(values, np.ndarray) or values.ndim == 0:
            return np.full(len(ends.node), values)
        if values.ndim == 1:
            return np.asarray(values[ends.node])
        return np.asarray(values[ends.position, ends.origin])

    def everywhere(self, values_at: Callable[[int], Numbers]) -> Array:
        """What the world gives for each tick, by path."""
        return np.concatenate([self._by_path(values_at(tick), tick) for tick in range(len(self.nodes))])

    def total(self, terms: Iterable[Timed], missing: float) -> Array:
        """The sum of mappings by state or period, by path. `missing` stands where they have no entry.

        Amounts fall on the dates, so it also stands between them. Only with a `missing` of 0 may there be several.
        """
        total = np.full(self.nodes[-1][-1].number + 1, missing)
        for amounts in terms:
            for period in self.world.periods(amounts):
                tick = period * self.world.substeps
                paths = slice(self.nodes[tick][0].number, self.nodes[tick][-1].number + 1)
                values = self._by_path(self.world.amount(amounts, period, missing), tick)
                if missing:
                    total[paths] = values
                else:
                    total[paths] += values
        return total
