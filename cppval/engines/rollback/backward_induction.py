"""The recursion: one table over the joint states of a group's projects, rolled back from the horizon to time 0.

In each period, going backwards, it takes the best choices, then the certainty equivalent over each project's own
outcomes, then the best hedge over the shared moves of each substep. The first two go an axis at a time, so the work
is that of the table, not of all combinations of transitions. A table has the shape (layers, cells, nodes). Its first
layer is the certainty equivalent still to come. A second, where asked for, is the mean, which settles ties.

Substeps go back in one of two ways. Usually the whole table goes through each of them. But a cash flow with
`previous` depends on the node in which the period began, and so does the hedge. Then each such node gets a fan of
its own: the positions that a path from it can take, substep by substep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from cppval.engines.rollback.hedging import EVERY, Nodes, at, mean
from cppval.engines.rollback.joint_states import Group
from cppval.engines.rollback.preferences import Valuer
from cppval.engines.rollback.shared_states import MOST_NUMBERS
from cppval.engines.rollback.table_room import WORKING_COPIES, TableRoom
from cppval.engines.rollback.within_period import MANY_CELLS, WithinPeriod, ruled_out
from cppval.problem.immutable import Array
from cppval.problem.nodes import Stride

Advance = Callable[[float], None]
"""It hears of each share of the work that is done, and may raise to stop."""


class Recursion(WithinPeriod):
    """The tables of one group for one valuer. It refuses at once if they would not fit, and `run` fills them."""

    def __init__(self, group: Group, valuer: Valuer, layers: int = 1, keep: bool = False) -> None:
        super().__init__(group, valuer, layers, keep)
        self._room = TableRoom(group, layers, keep, self.cells, self.wide)
        self._room.require(self.shared)
        self.numbers = self._room.numbers(self.shared)
        """By period, the size of the table."""

    # Backwards.

    def run(self, advance: Advance = lambda share: None) -> Recursion:
        """Fill the tables."""
        shared = self.shared
        cells = math.prod(self.group.shape(shared.horizon)) * self.group.depth
        self.tables = {shared.horizon: np.broadcast_to(0.0, (self.layers, cells, shared.sizes[-1]))}
        total = sum(self.numbers)
        unreported = 0.0
        for period in reversed(range(shared.horizon)):
            unreported += self.numbers[period + 1]
            if shared.substeps > 1 and not self._room.fans_out(period, shared):
                for table in self._through_substeps(period, self._entering(period + 1, EVERY)):
                    self.tables[period] = table
                    advance(unreported / total / shared.substeps)
                unreported = 0.0
            elif self.wide[period]:
                self.tables[period] = self._node_by_node(period, advance, unreported / total)
                unreported = 0.0
            else:
                self.tables[period] = self._across(period, self._ahead(period), EVERY)
                # Looking at the clock takes as long as a small period does.
                if unreported > MANY_CELLS or not period or shared.substeps > 1:
                    advance(unreported / total)
                    unreported = 0.0
            if not self.keep:
                del self.tables[period + 1]
        return self

    def _node_by_node(self, period: int, advance: Advance, share: float) -> Array:
        """The table by which this period is left, for one with so many cells that each node is work enough."""
        ahead = self._ahead_by_node(period)
        size = self.shared.sizes[period]
        columns = []
        for node in range(size):
            columns.append(self._across(period, ahead(node), [node])[..., 0])
            advance(share / size)
        return np.moveaxis(np.array(columns), 0, -1)

    def _ahead(self, period: int, nodes: Nodes = EVERY) -> Array:
        """By layer, cell, move of the whole period and node: what is to come after the step from this period."""
        entering = self._entering(period + 1, EVERY)
        if self.shared.substeps == 1:
            values = at(self.shared.spread(entering, period), nodes)
        else:
            values = entering.take(self.shared.world.reached(period, self.shared.substeps)[:, nodes], axis=-1)
        return self._with_lagged(period, values, nodes)

    def _ahead_by_node(self, period: int) -> Callable[[int], Array]:
        """The same for one node at a time. On a lattice, neighbours share some of their children."""
        kept = 0
        if self.group.world.drivers:
            kept = int(MOST_NUMBERS / WORKING_COPIES / self.cells[period + 1])
        entering = lru_cache(maxsize=kept)(lambda child: self._entering(period + 1, [child])[..., 0])
        children = self.shared.step(period).child

        def ahead(node: int) -> Array:
            values = np.array([entering(child) for child in children[:, node].tolist()])
            return self._with_lagged(period, np.moveaxis(values, 0, -1)[..., None], [node])

        return ahead

    def _with_lagged(self, period: int, values: Array, nodes: Nodes) -> Array:
        """Add the cash flows that depend on the move."""
        if not self.group.lagged:
            return values
        by_axis = values.reshape(self.layers, *self.group.shape(period), *values.shape[-2:])
        return np.reshape(by_axis + sum(self.paid_by_move(period + 1, nodes)), values.shape)

    def _back(self, tick: int, values: Array, nodes: Nodes) -> Array:
        """One substep: from values by layer, cell, move and node to the table on this tick."""
        with_mean = len(values) > 1
        if not with_mean and not self.group.restricted:
            return self.valuer.back(tick, values[0], nodes)[0][None]
        probability = at(self.shared.market(tick).probability, nodes)
        values, lost = self._finite(values, probability > 0)
        worth, gains = self.valuer.back(tick, values[0], nodes, with_mean)
        means = [mean(layer + gains, probability) for layer in values[1:]]
        return ruled_out(np.array([worth, *means]), lost)

    def _through_substeps(self, period: int, table: Array) -> Iterator[Array]:
        """From the table by which the next period is entered, those of this period's ticks, the last first."""
        for tick in reversed(self.shared.world.ticks_of(period)):
            table = self._back(tick, self.shared.spread(table, tick), EVERY)
            yield table

    def _through_fans(self, period: int, values: Array, origins: Array) -> Iterator[Array]:
        """The same from values by layer, cell, move of the whole period and origin. They go by position and origin."""
        world = self.shared.world
        front = values.shape[:2]
        for done, tick in reversed(list(enumerate(world.ticks_of(period)))):
            nodes = world.reached(period, done, origins)
            by_move = values.take(world.next_positions(tick), axis=2).reshape(*front, -1, nodes.size)
            values = self._back(tick, by_move, nodes.ravel()).reshape(*front, *nodes.shape)
            yield values

    def _across(self, period: int, values: Array, nodes: Nodes) -> Array:
        """The table by which this period is left, from what is `_ahead`."""
        if self.shared.substeps == 1:
            return self._back(period, values, nodes)
        for table in self._through_fans(period, values, np.arange(self.shared.sizes[period])[nodes]):
            first = table
        return first[:, :, 0]

    # Her hedge, read off the tables. A case is a node, with the states in which the projects leave the period.

    def hedge(self, period: int, nodes: Array, leaving: Array) -> Array:
        """By move of the period's first substep and by case, the gains of the hedge."""
        tick = period * self.shared.substeps
        cells = self._cells_of(period, nodes, leaving)
        if self.shared.substeps == 1:
            return self._gains(tick, self._ahead_by_case(period, nodes, cells), nodes)
        cases = np.arange(len(nodes))
        return self.hedges(period, nodes, leaving)(tick, cases, nodes, np.zeros(len(nodes), int))

    def hedges(self, period: int, nodes: Array, leaving: Array) -> Callable[[int, Array, Array, Array], Array]:
        """The same on any substep, as a function of its tick and of some paths' cases, nodes and positions."""
        shared = self.shared
        cells = self._cells_of(period, nodes, leaving)
        fans = self._room.fans_out(period, shared)
        # Each table is by row, and by position or node. The one after the period's last substep comes first.
        if fans:
            rows = np.arange(len(nodes))
            last = self._ahead_by_case(period, nodes, cells)[None, None]
            tables = [table[0, 0].T for table in (last, *self._through_fans(period, last, nodes))]
        else:
            rows, used = pd.factorize(cells)
            last = self._entering(period + 1, EVERY)[:1, used]
            tables = [table[0] for table in (last, *self._through_substeps(period, last))]

        def gains(tick: int, cases: Array, nodes: Array, positions: Array) -> Array:
            """By move and path, the gains of the hedge on this tick. Each path has its case, node and position."""
            ahead = tables[(period + 1) * shared.substeps - 1 - tick]
            places = positions if fans else nodes
            # Paths in the same row and place have the same hedge, which is found once.
            _, first, which = np.unique(places * len(ahead) + rows[cases], return_index=True, return_inverse=True)
            children = shared.world.next_positions(tick) if fans else shared.substep(tick).child
            values = ahead[rows[cases[first]], children[:, places[first]]]
            return self._gains(tick, values, nodes[first])[:, which]

        return gains

    def path_hedges(self, period: int, nodes: Array, leaving: Array, cases: Array) -> Callable[[Stride], Array]:
        """For paths that began the period in these `cases`: from one of their strides to what the hedge gains on it."""
        if self.shared.substeps == 1:
            by_case = self.hedge(period, nodes, leaving)
            return lambda stride: by_case[stride.moves, cases]
        gains = self.hedges(period, nodes, leaving)
        paths = np.arange(len(cases))
        return lambda stride: gains(stride.tick, cases, stride.nodes, stride.positions)[stride.moves, paths]

    def _cells_of(self, period: int, nodes: Array, leaving: Array) -> Array:
        if not len(leaving):
            return np.zeros(len(nodes), int)
        return np.asarray(np.ravel_multi_index(tuple(leaving), self.group.shape(period)))

    def _ahead_by_case(self, period: int, nodes: Array, cells: Array) -> Array:
        """By move of the whole period and by case, the first layer of what is `_ahead`."""
        place, distinct = pd.factorize(nodes)
        if not self.wide[period]:
            return self._ahead(period, distinct)[0, cells, :, place].T
        ahead = self._ahead_by_node(period)
        values = np.zeros((len(nodes), self.shared.world.moves_in(period)))
        for node in distinct:
            there = nodes == node
            values[there] = ahead(node)[0, cells[there], :, 0]
        return values.T

    def _gains(self, tick: int, values: Array, nodes: Array) -> Array:
        """The gains of the hedge of values by move and case."""
        possible = at(self.shared.market(tick).probability, nodes) > 0
        finite, _ = self._finite(values[None, None], possible)
        _, gains = self.valuer.back(tick, finite[0], nodes, trades=True)
        assert gains is not None
        return np.asarray(gains[0])
