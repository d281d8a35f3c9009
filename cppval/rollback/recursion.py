"""The recursion: one table over where a group's projects stand, rolled back from the horizon to time 0.

In each period, going backwards, it takes the best choices, then the certainty equivalent over each project's own
outcomes, then the best hedge over the shared moves. The first two go an axis at a time, so the work is that of
the table, not of all combinations of moves. A table has the shape (layers, cells, nodes). Its first layer is the
certainty equivalent still to come. A second, where asked for, is the mean, which settles ties.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cppval.problem.immutable import Array
from cppval.rollback.groups import Group
from cppval.rollback.hedges import EVERY, ROUNDING, at, certainty, mean
from cppval.rollback.situations import Move, NoRollback
from cppval.rollback.steps import MOST_NUMBERS, Valuer

MANY_CELLS = 2**14
"""From this many cells a table is worked on node by node, which is as quick and takes less memory."""
DECLINE = ((None, None),)

Menu = Sequence[Sequence[Move]]
"""For each situation of one project, the moves that are open."""


class Recursion:
    def __init__(self, group: Group, valuer: Valuer, layers: int = 1, keep: bool = False) -> None:
        """`keep` holds on to the tables of all periods, as following the policy needs."""
        self.group, self.valuer, self.steps, self.layers, self.keep = group, valuer, valuer.steps, layers, keep
        self.restricted, self.tied, self.lagged = group.restricted, bool(group.links or group.resources), group.lagged
        self.tables: dict[int, Array] = {}
        """By period, for each cell in which it may be left."""
        self._paid: dict[int, Any] = {}
        self._period = -1
        self.size = float(np.abs(self.steps.world.tree.budget[1:]).max(initial=0)) if group.budget else 0.0
        """About the largest amount in a table that several share, whose rounding could drown a small one."""
        self.cells = group.cells
        self.wide = [max(pair) >= MANY_CELLS for pair in pairwise([*self.cells, 0])]
        """By period, whether the step from it goes node by node."""
        numbers = [layers * cells * size for cells, size in zip(self.cells, self.steps.sizes)]
        self.work = sum(numbers)
        """The numbers in all tables."""
        self._require_room(numbers[:-1])

    def _require_room(self, numbers: Sequence[float]) -> None:
        """Refuse before any table is made. `numbers` are those of each period's but the last, which is all zeros."""
        names, cells, nodes = list(self.group.axis), max(self.cells), max(self.steps.sizes)
        periods = zip(numbers, self.steps.moves, self.wide)
        by_move = (max(size, moves * cells / 4) if wide else size * moves for size, moves, wide in periods)
        most = max(2 * self.layers * cells, sum(numbers) / 4 if self.keep else 0, *by_move)
        if most > MOST_NUMBERS and len(names) > 1 and cells > nodes:
            who = ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
            why = "links or resources tie" if self.tied else "a risk that no security hedges ties"
            other = "drop the ties" if self.tied else "choose the neutral investor, for whom they add up"
            raise NoRollback(
                f"{why} {who} together, and the combinations of where they stand are too many for memory",
                f"Take about 20 such projects at a time, with `problem.only(...)`, or {other}.",
            )
        self.steps.require_room(most, " Prices alone, from `value`, take far less." * self.keep)

    def run(self, advance: Callable[[float], None] = lambda work: None) -> Recursion:
        """Fill the tables. `advance` hears of each part of `work` done, and may raise to stop."""
        horizon, sizes = self.steps.horizon, self.steps.sizes
        shape = (self.layers, math.prod(self.group.shape(horizon)) * self.group.depth, sizes[horizon])
        self.tables = {horizon: np.broadcast_to(0.0, shape)}
        share = 0.0
        for period in reversed(range(horizon)):
            share += self.layers * self.cells[period + 1] * sizes[period + 1]
            if self.wide[period]:
                entering, columns = self._by_node(period + 1), []
                for node in range(sizes[period]):
                    columns.append(self._back(period, self._ahead(period, [node], entering), [node])[..., 0])
                    advance(share / sizes[period])
                table, share = np.moveaxis(np.array(columns), 0, -1), 0.0
            else:
                table = self._back(period, self._ahead(period, EVERY), EVERY)
                if share > MANY_CELLS or not period:  # Looking at the clock takes as long as a small period does.
                    advance(share)
                    share = 0.0
            self.tables[period] = table
            if not self.keep:
                del self.tables[period + 1]
        return self

    def start(self, held: Collection[str] = (), barred: Collection[str] = ()) -> Array:
        """The value at time 0, by layer or in a stack by project. Those `held` may not decline, and `barred` must."""
        menus = [course.stages[0].choices for course in self.group.courses]
        for name in self.group.starting([*held, *barred]):
            (moves,) = menus[axis := self.group.axis[name]]
            menus[axis] = [[move for move in moves if (move.steps == DECLINE) == (name in barred)]]
        return self._decide(0, EVERY, menus).ravel()

    def paid(self, period: int, payments: tuple[Any, ...], nodes: Any, by_move: bool = False) -> Any:
        """The sum of those payments that come by node, or of those that come by move into the period."""
        if period != self._period:
            self._period, self._paid = period, {}
        total: Any = 0.0
        for payment in payments:
            if (amount := self._paid.get(id(payment))) is None:
                self._paid[id(payment)] = amount = self.steps.cash(payment, period)
                if self.group.budget or len(self.group.projects) > 1:
                    self.size = max(self.size, float(np.median(np.abs(amount))))
            if (getattr(amount, "ndim", 0) == 2) == by_move:
                total = total + amount if len(payments) > 1 else amount
        return at(total, nodes)

    def shared(self, period: int, nodes: Any) -> list[Any]:
        """Terms for the table by which this period is left, that belong to no one project."""
        terms = [*self.group.ties(period, nodes, self.steps.cash)] if self.tied else []
        if (
            self.group.budget
            and (period or self.keep or not self.group.projects)
            and np.any(budget := self.steps.world.budget(period))
        ):
            terms.append(at(budget * self.steps.discount(period), nodes))
        return terms

    def by_move(self, period: int, nodes: Any) -> list[Array]:
        """Terms for the table by which this period is entered, by move from these nodes of the one before."""
        terms = [*self.group.ties_by_move(period, nodes, self.steps.cash)] if self.tied else []
        for axis, course in enumerate(self.group.courses):
            for row, dues in enumerate(rows := course.stages[period].dues):
                if dues and np.ndim(amount := self.paid(period, dues, nodes, by_move=True)):
                    later = [1] * (len(self.group.courses) - axis + 1)
                    terms.append((np.arange(len(rows)) == row).reshape(-1, *later) * amount)
        return terms

    def _leaving(self, period: int, nodes: Any) -> Array:
        table: Array = at(self.tables[period], nodes)
        for term in self.shared(period, nodes) if self.tied or self.group.budget else ():
            table = table.reshape(self.layers, *self.group.shape(period), -1) + term
        return table

    @cached_property
    def _first(self) -> Array:
        return self._leaving(0, EVERY)

    def _decide(self, period: int, nodes: Any, menus: Sequence[Menu], picks: list[Array] | None = None) -> Array:
        """The table by the rows of `menus`, with the best moves taken. `picks` receives which those are."""
        table = self._leaving(period, nodes) if period else self._first
        layers, count, done = self.layers, table.shape[-1], 1
        plain = layers == 1 and picks is None
        for menu, course in zip(menus, self.group.courses):
            rows = len(course.stages[period].leaving)
            if plain and table.size == rows * count:  # With one axis, NumPy's calls take half as long.
                table = table.reshape(rows, count)
                best = by_row = np.empty((len(menu), count))
            else:
                table = table.reshape(layers, done, rows, -1, count).transpose(2, 0, 1, 3, 4)
                best = np.empty((layers, done, len(menu), *table.shape[3:]))
                by_row = best.transpose(2, 0, 1, 3, 4)
            if picks is not None:
                picks.append(np.zeros(best.shape[1:], np.int16))
            for row, moves in enumerate(menu):
                out, mine = by_row[row], None
                for number, (after, payments, _, _) in enumerate(moves):
                    option = table[after] + self.paid(period, payments, nodes) if payments else table[after]
                    if mine is None:
                        mine = option
                    elif plain:
                        mine = np.maximum(mine, option, out=out)
                    else:
                        mine = np.where(better := _better(option, mine), option, mine)
                        if picks is not None:
                            picks[-1][:, row][better] = number
                if mine is not out:
                    out[...] = mine
            table, done = best, done * len(menu)
        return table.reshape(layers, -1, count)

    def _entering(self, period: int, nodes: Any) -> Array:
        """The table before the projects' own outcomes of this period are known."""
        if len(courses := self.group.courses) == 1 and (stage := courses[0].stages[period]).quiet:
            return self._decide(period, nodes, [stage.choices])
        stages, aversion = [course.stages[period] for course in courses], self.valuer.aversions[period]
        table = self._decide(period, nodes, [stage.choices for stage in stages])
        (layers, _, count), done = table.shape, 1
        for stage in stages:
            if not stage.quiet:
                table = table.reshape(layers, done, len(stage.deciding), -1, count)
                before = np.empty((layers, done, len(stage.entering), *table.shape[3:]))
                for row, (moves, dues) in enumerate(zip(stage.chances, stage.dues)):
                    sure = table[:, :, moves[0].after]
                    if len(moves) > 1:
                        values = np.array([table[:, :, m.after] + self.paid(period, m.payments, nodes) for m in moves])
                        weights = np.array([np.ravel(move.probability) for move in moves])
                        weights = weights.repeat(count, axis=1) if self.group.depth > 1 else weights
                        values, lost = self._finite(values.reshape(len(moves), layers, -1).swapaxes(0, 1))
                        worth = [certainty(values[0], weights, aversion), *mean(values[1:], weights)]
                        sure = _ruled_out(np.array(worth), lost).reshape(sure.shape)
                    else:
                        dues += moves[0].payments
                    np.add(sure, self.paid(period, dues, nodes), out=before[:, :, row])
                table = before
            done *= len(stage.entering)
        return table.reshape(layers, -1, count)

    def _by_node(self, period: int) -> Callable[[int], Array]:
        kept = int(MOST_NUMBERS / 4 / self.cells[period]) if self.steps.world.drivers else 0
        return lru_cache(maxsize=kept)(lambda node: self._entering(period, [node])[..., 0])

    def _ahead(self, period: int, nodes: Any, entering: Callable[[int], Array] | None = None) -> Array:
        """By layer, cell, move and node: what is to come after the step from this period."""
        if entering is None:
            values: Array = at(self.steps.spread(self._entering(period + 1, EVERY), period), nodes)
        else:
            children = self.steps.step(period).child[:, nodes[0]].tolist()
            values = np.moveaxis(np.array([entering(child) for child in children]), 0, -1)[..., None]
        if not (self.lagged and (terms := self.by_move(period + 1, nodes))):
            return values
        shape = self.group.shape(period)
        return (values.reshape(len(values), *shape, *values.shape[-2:]) + sum(terms)).reshape(values.shape)

    def _back(self, period: int, values: Array, nodes: Any) -> Array:
        if self.layers == 1 and not self.restricted:
            return self.valuer.back(period, values[0], nodes)[0][None]
        probability = at(self.steps.market(period).probability, nodes)
        values, lost = self._finite(values, probability > 0)
        worth, gains = self.valuer.back(period, values[0], nodes, self.layers > 1)
        return _ruled_out(np.array([worth, *(mean(later + gains, probability) for later in values[1:])]), lost)

    def _finite(self, values: Array, possible: Any = True) -> tuple[Array, Array | None]:
        """The values with 0 where they are ruled out, and where some possible move leads to that."""
        if not self.restricted or not (out := np.isinf(values[0])).any():
            return values, None
        lost = (out & possible).any(axis=-2)
        return np.where(out | lost[..., None, :], 0, values), lost

    def _in_blocks(self, period: int, nodes: Array) -> list[tuple[Any, Array, Array]]:
        """Which of `nodes` are worked on together, with those that differ and the place of each among them."""
        place, distinct = pd.factorize(nodes)
        if self.wide[period]:
            return [(place == i, distinct[i : i + 1], np.zeros(1, int)) for i in range(len(distinct))]
        return [(EVERY, distinct, place)]

    def choose(self, period: int, nodes: Array, deciding: Array) -> tuple[Array, Array]:
        """Given by project where it stands in each of some nodes: the number of its best move, and the value."""
        stages = [course.stages[period] for course in self.group.courses]
        chosen, worth = np.zeros(deciding.shape, int), np.zeros(len(nodes))
        for part, distinct, place in self._in_blocks(period, nodes):
            rows = [pd.factorize(situations[part]) for situations in deciding]
            menus = [[stage.choices[row] for row in used] for stage, (_, used) in zip(stages, rows)]
            picks: list[Array] = []
            table = self._decide(period, distinct, menus, picks)
            ahead, behind, width = 0, 0, 1
            for row, used in rows:
                ahead = ahead * len(used) + row
            worth[part] = table[0, ahead, place]
            for axis, (row, used) in reversed(list(enumerate(rows))):
                ahead = ahead // len(used)
                chosen[axis, part] = pick = picks[axis][ahead, row, behind, place]
                behind = behind + width * stages[axis].after[used[row], pick]
                width *= len(stages[axis].leaving)
        return chosen, worth

    def options(self, period: int, deciding: Array, axis: int) -> Array:
        """By move and node, the value of each move of one project, given where all of them stand."""
        menus = [[course.stages[period].choices[row]] for course, row in zip(self.group.courses, deciding)]
        menus[axis] = [[move] for move in menus[axis][0]]
        blocks = self._in_blocks(period, np.arange(self.steps.sizes[period]))
        return np.hstack([self._decide(period, nodes, menus)[0] for _, nodes, _ in blocks])

    def hedge(self, period: int, nodes: Array, leaving: Array) -> Array:
        """By move, the gains of the hedge in each of some nodes, given by project where it stands."""
        cells = np.ravel_multi_index(tuple(leaving), self.group.shape(period)) if len(leaving) else 0 * nodes
        case, cases = pd.factorize(cells * self.steps.sizes[period] + nodes)
        cells, nodes = np.divmod(cases, self.steps.sizes[period])
        probability = self.steps.market(period).probability
        values, entering = np.zeros((len(nodes), len(probability))), None
        if self.wide[period]:
            entering = self._by_node(period + 1)
        for part, distinct, place in self._in_blocks(period, nodes):
            values[part] = self._ahead(period, distinct, entering)[0, cells[part], :, place]
        finite, _ = self._finite(values.T[None, None], at(probability, nodes) > 0)
        gains: Array = self.valuer.back(period, finite[0], nodes, trades=True)[1][0]
        return gains[:, case]


def _ruled_out(values: Array, lost: Array | None) -> Array:
    return values if lost is None else np.where(lost, -np.inf, values)


def _better(option: Array, best: Array) -> Array:
    """Where the first layer is higher, or the same but for rounding and the last layer higher."""
    with np.errstate(invalid="ignore"):
        lead, size = option - best, np.maximum(np.abs(option), np.abs(best)).max(axis=0)
        noise = ROUNDING * np.where(size < np.inf, size, 0)
        return (lead[0] > noise) | ((lead[0] >= -noise) & (lead[-1] > noise))
