"""The part of the recursion that stays within one period: what is paid, what is drawn and what she chooses.

A table is by layer, cell and node. The first layer is her certainty equivalent. A second, if there is one, is the
mean, which settles ties. A cell is a joint state of the group. Going backwards through a period:

    leaving   the table by which the period is left, with the stocks drawn down and the ties added;
    deciding  the best of each project's choices, taken for one project after another;
    entering  her certainty equivalent over each project's outcomes, likewise, plus the cash flows that are due.

While one project is worked on, the cell is cut into four axes, so that the table has six:

    layer     as above
    done      the joint state of the projects before it, which have been through this step
    row       its own state
    to_do     the joint state of the projects after it, which have not
    passive   the joint level of the stocks, or in a stack the project that is meant. No step changes it.
    node      as above

A *stack* is a group whose one project stands for several that differ only in their numbers. Its `depth` is how many
they are, and is 1 for any other group.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from cppval.engines.rollback import NoRollback, ties
from cppval.engines.rollback.hedging import EVERY, ROUNDING, Nodes, at, certainty, mean
from cppval.engines.rollback.joint_states import Group
from cppval.engines.rollback.preferences import Valuer
from cppval.engines.rollback.project_states import DECLINE, Menu, Payments, Stage, Transition
from cppval.engines.rollback.shared_states import MOST_NUMBERS
from cppval.engines.rollback.stock_axes import drawdown, joint_levels
from cppval.problem.immutable import Array, Numbers
from cppval.problem.lines import stocks_in
from cppval.problem.stocks import SUGGESTED_LEVELS
from cppval.problem.timing import Amount

MANY_CELLS = 2**14
"""From this many cells a table is worked on node by node, which is as quick and takes less memory."""


class WithinPeriod:
    """One group's tables for one investor.

    Args:
        group: The projects that share the tables.
        valuer: The investor's attitude to risk.
        layers: 1, or 2 to have the mean too.
        keep: Whether to hold on to the tables of all periods, as following the policy needs.

    Attributes:
        tables: By period, for each cell in which it may be left.
        size: About the largest amount in a table that several share, whose rounding could drown a small one.
        cells: By period, the most cells that a table has in it.
        wide: By period, whether the step from it goes node by node.
    """

    def __init__(self, group: Group, valuer: Valuer, layers: int = 1, keep: bool = False) -> None:
        self.group = group
        self.valuer = valuer
        self.shared = valuer.shared
        self.layers = layers
        self.keep = keep
        self.tables: dict[int, Array] = {}
        self.size = 0.0
        if group.budget:
            self.size = float(np.abs(group.world.tree.budget[1:]).max(initial=0))
        self.cells = group.cells
        self.wide = [max(pair) >= MANY_CELLS for pair in pairwise([*self.cells, 0])]
        self._is_shared = group.budget or len(group.projects) > 1
        self._is_simple = layers == group.depth == len(group.projects) == 1 and not group.stocks
        """Whether a table is just by the state of one project and by node."""
        self._period = -1
        self._paid: dict[int, Numbers] = {}
        """The cash of each payment in `_period`, by the payment's id."""
        self._require_few_levels()

    def _require_few_levels(self) -> None:
        """Refuse a table that is too large because a stock is finely divided."""
        for stock in self.group.stocks:
            levels = max(map(len, stock.levels))
            largest = max(cells * size for cells, size in zip(self.cells, self.shared.sizes))
            if levels > 2 * SUGGESTED_LEVELS and self.layers * largest > MOST_NUMBERS / 2:
                error = stock.refusal(f"has {levels:,} levels, which in all nodes together will not fit in memory")
                raise NoRollback(error.reason, error.remedy)

    def start(self, held: Collection[str] = (), barred: Collection[str] = ()) -> Array:
        """The value at time 0, by layer or in a stack by project. Those `held` may not decline, and `barred` must."""
        menus = [stage.choices for stage in self.group.stages(0)]
        for name in self.group.starting([*held, *barred]):
            axis = self.group.axis[name]
            (choices,) = menus[axis]
            menus[axis] = [[choice for choice in choices if (choice.steps == DECLINE) == (name in barred)]]
        return self.decide(0, EVERY, menus).ravel()

    # What a period pays.

    def cash(self, amount: Amount, period: int) -> Numbers:
        """An amount in money of time 0.

        It is one number, or has the shape (nodes), or (moves, nodes of the period before) if it uses `previous`. One
        that names a stock has (1, passive) in front of either, and so has the first in a stack.
        """
        if self.group.stocks and stocks_in(amount):
            by_level = self.shared.cash_by_row(amount, period, joint_levels(self.group.stocks, period))
            return np.broadcast_to(by_level, (1, self.passive(period), *by_level.shape[1:]))
        return self.shared.cash(amount, period)

    def paid(self, period: int, payments: Payments, nodes: Nodes, by_move: bool = False) -> Numbers:
        """The sum of those payments that come by node, or of those that come by move into the period."""
        if period != self._period:
            self._period = period
            self._paid = {}
        total: Numbers | None = None
        for payment in payments:
            amount = self._paid.get(id(payment))
            if amount is None:
                amount = self._paid[id(payment)] = self.cash(payment, period)
                if self._is_shared:
                    self.size = max(self.size, float(np.median(np.abs(amount))))
            if ties.comes_by_move(amount) != by_move:
                continue
            if total is not None:
                amount = total + amount
            total = amount
        if total is None:
            return 0.0
        return at(total, nodes)

    def paid_by_move(self, period: int, nodes: Nodes) -> Iterator[Array]:
        """Terms for the table by which this period is entered, by move from these nodes of the one before."""
        yield from ties.terms_by_move(self.group, period, nodes, self.cash)
        for axis, stage in enumerate(self.group.stages(period)):
            amounts = [self.paid(period, dues, nodes, by_move=True) for dues in stage.dues]
            if any(map(np.ndim, amounts)):
                yield self.group.along(axis, amounts, period)

    # One period, from its end to its beginning.

    def passive(self, period: int) -> int:
        """The length of the passive axis."""
        return self.group.depth * math.prod(self.group.stock_shape(period))

    def _leaving(self, period: int, nodes: Nodes) -> Array:
        """The table, with what belongs to no one project. A price leaves out the first budget, which might drown it."""
        group = self.group
        table: Array = at(self.tables[period], nodes)
        if group.tied:
            project_shape = group.shape(period)[: len(group.projects)]
            if group.stocks:
                uses = [sum(group.uses(stock.name, period, nodes), np.zeros(1)) for stock in group.stocks]
                table = drawdown(group.stocks, period, project_shape, uses).applied(table)
            for term in ties.terms(group, period, nodes, self.cash):
                table = table.reshape(self.layers, *project_shape, *group.stock_shape(period), -1) + term
        if group.budget and (period or self.keep or not group.projects):
            budget = group.world.budget(period)
            if np.any(budget):
                table = table + at(budget * self.shared.discount(period), nodes)
        return table

    @cached_property
    def _first(self) -> Array:
        """That of period 0, which each price asks for twice."""
        return self._leaving(0, EVERY)

    def decide(self, period: int, nodes: Nodes, menus: Sequence[Menu], picks: list[Array] | None = None) -> Array:
        """The table with the best choices made. Its cells are the rows of each project's menu, and the passive axis.

        `picks` receives, for each project, the number of its best choice by (done, row, to_do, passive, node).
        """
        if period:
            table = self._leaving(period, nodes)
        else:
            table = self._first
        node_count = table.shape[-1]
        if self._is_simple and picks is None:  # With two axes, NumPy's calls take half as long.
            best = np.empty((len(menus[0]), node_count))
            self._take_best(period, nodes, menus[0], table.reshape(-1, node_count), best)
            return best[None]

        passive = self.passive(period)
        done = 1
        for menu, stage in zip(menus, self.group.stages(period)):
            table = table.reshape(self.layers, done, len(stage.leaving), -1, passive, node_count)
            best = np.empty((self.layers, done, len(menu), *table.shape[3:]))
            if self.layers == 1 and picks is None:
                self._take_best(period, nodes, menu, _rows_first(table), _rows_first(best))
            else:
                numbers = self._pick_best(period, nodes, menu, table, best)
                if picks is not None:
                    picks.append(numbers)
            table = best
            done *= len(menu)
        return table.reshape(self.layers, -1, node_count)

    def _take_best(self, period: int, nodes: Nodes, menu: Menu, leaving: Array, best: Array) -> None:
        """Fill `best` with the most that any choice is worth. Both arrays have the project's own state first."""
        for choices, out in zip(menu, best):
            so_far = None
            for after, _, payments, _ in choices:
                worth = leaving[after]
                if payments and so_far is None:
                    worth = np.add(worth, self.paid(period, payments, nodes), out=out)
                elif payments:
                    worth = worth + self.paid(period, payments, nodes)
                if so_far is not None:
                    worth = np.maximum(so_far, worth, out=out)
                so_far = worth
            if so_far is not out:
                out[...] = so_far

    def _pick_best(self, period: int, nodes: Nodes, menu: Menu, leaving: Array, best: Array) -> Array:
        """The same for arrays with all six axes, where ties are settled with care. Returns which choices are best."""
        numbers = np.zeros(best.shape[1:], np.int16)
        for row, choices in enumerate(menu):
            so_far = best[:, :, row]
            for number, (after, _, payments, _) in enumerate(choices):
                worth = leaving[:, :, after]
                if payments:
                    worth = worth + self.paid(period, payments, nodes)
                if number == 0:
                    so_far[...] = worth
                    continue
                better = _is_better(worth, so_far)
                np.copyto(so_far, worth, where=better)
                numbers[:, row][better] = number
        return numbers

    def _entering(self, period: int, nodes: Nodes) -> Array:
        """The table before the projects' own outcomes of this period are known."""
        stages = self.group.stages(period)
        table = self.decide(period, nodes, [stage.choices for stage in stages])
        if len(stages) == 1 and stages[0].quiet:
            return table
        passive = self.passive(period)
        node_count = table.shape[-1]
        dead_ends = self.group.restricted and self.group.has_outcomes and not table[0].min() > -np.inf
        done = 1
        for stage in stages:
            if not stage.quiet:
                table = table.reshape(self.layers, done, len(stage.deciding), -1, passive, node_count)
                table = self._before_chance(period, nodes, stage, table, dead_ends)
            done *= len(stage.entering)
        return table.reshape(self.layers, -1, node_count)

    def _before_chance(self, period: int, nodes: Nodes, stage: Stage, deciding: Array, dead_ends: bool) -> Array:
        """From a table by one project's deciding states, that by its entering states. Both have all six axes.

        With `dead_ends` it may hold minus infinity, where no choice keeps within the links and limits.
        """
        entering = np.empty((*deciding.shape[:2], len(stage.entering), *deciding.shape[3:]))
        for row, (chances, dues) in enumerate(zip(stage.chances, stage.dues)):
            if len(chances) == 1:
                sure = deciding[:, :, chances[0].after]
                dues += chances[0].payments
            else:
                sure = self._certainty(period, nodes, chances, deciding, dead_ends)
            np.add(sure, self.paid(period, dues, nodes), out=entering[:, :, row])
        return entering

    def _certainty(
        self, period: int, nodes: Nodes, chances: Sequence[Transition], deciding: Array, dead_ends: bool
    ) -> Array:
        """What some chances are worth to her, with the axes of `deciding` but for the project's own."""
        by_chance = np.empty((len(chances), *deciding[:, :, 0].shape))
        for chance, out in zip(chances, by_chance):
            np.add(deciding[:, :, chance.after], self.paid(period, chance.payments, nodes), out=out)
        weights = np.array([np.ravel(chance.probability) for chance in chances])  # By chance and project of a stack.
        if self.group.depth > 1:
            weights = weights.repeat(deciding.shape[-1], axis=1)
        values = by_chance.reshape(len(chances), self.layers, -1).swapaxes(0, 1)  # By layer, chance and all the rest.
        lost = None
        if dead_ends:
            values, lost = self._finite(values)
        worth = certainty(values[0], weights, self.valuer.aversions[period])[None]
        if self.layers > 1:
            worth = np.concatenate([worth, mean(values[1:], weights)])
        return ruled_out(worth, lost).reshape(by_chance.shape[1:])

    def _finite(self, values: Array, possible: Array | bool = True) -> tuple[Array, Array | None]:
        """From values by layer, ..., move and node: 0 for minus infinity, and where a possible move has that."""
        if not self.group.restricted or values[0].min() > -np.inf:
            return values, None
        out = np.isinf(values[0])
        lost = (out & possible).any(axis=-2)
        return np.where(out | lost[..., None, :], 0, values), lost


def ruled_out(values: Array, lost: Array | None) -> Array:
    """The values with minus infinity where `_finite` found them lost."""
    if lost is None:
        return values
    return np.where(lost, -np.inf, values)


def _rows_first(table: Array) -> Array:
    """A view of a table with six axes, with the project's own state first."""
    return table.transpose(2, 0, 1, 3, 4, 5)


def _is_better(option: Array, best: Array) -> Array:
    """Where the first layer is higher, or the same but for rounding and the last layer higher."""
    with np.errstate(invalid="ignore"):
        lead = option - best
        size = np.maximum(np.abs(option), np.abs(best)).max(axis=0)
        noise = ROUNDING * np.where(size < np.inf, size, 0)
        return (lead[0] > noise) | ((lead[0] >= -noise) & (lead[-1] > noise))
