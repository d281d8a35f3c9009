"""The nodes that all projects share, period by period: the moves between them, their market and their discount.

All money is that of time 0. Risk aversion is then the same in every period: hers, times the growth of cash.
What concerns projects is counted in periods. What concerns trading is counted in ticks, which are substeps from time 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.hedging import Market, mean
from cppval.engines.rollback.joint_states import Stack
from cppval.errors import ArbitrageError
from cppval.problem.factors import SURE, Coin, Step
from cppval.problem.immutable import Array, Numbers
from cppval.problem.nodes import Weights
from cppval.problem.shared_world import World
from cppval.problem.timing import Amount

MOST_NUMBERS = 2**26
"""The largest array, half a gigabyte. The work on it takes about four times as much."""
MOST_KEPT_ODDS = 2**22
"""The odds that are kept from one table to the next, where they are quick to find again."""


class SharedStates:
    """A world as the rollback sees it.

    Args:
        world: The nodes, levels and amounts.
        discount: By period, what a unit is worth at time 0, if not by the short rates.
        trading: Whether she may trade the world's securities.
    """

    def __init__(self, world: World, discount: Callable[[int], Numbers] | None = None, trading: bool = True) -> None:
        self.world = world
        self.horizon = world.horizon
        self.substeps = world.substeps
        self.ticks = world.ticks
        self.trading = trading and bool(world.securities)
        self.discount = discount or _short_discount(world)
        self.step: Callable[[int], Step] = lru_cache(maxsize=2)(world.step)
        """By period, its moves with all substeps compounded."""
        self._children: Callable[[int], Array] = lru_cache(maxsize=8)(world.children)

        self._coins = [factor for factor in world.factors if isinstance(factor, Coin)]
        self._even_until = 0
        """Up to this tick every factor is a coin that gains a node on each substep."""
        if world.all_coins and self._coins and all(coin.every == 1 for coin in self._coins):
            self._even_until = int(min(self.ticks, *(coin.band for coin in self._coins)))
        even_periods = self._even_until // self.substeps + 1
        self.sizes = [(period * self.substeps + 1) ** len(self._coins) for period in range(even_periods)]
        """By period, the number of nodes."""
        self.sizes += map(world.size, range(even_periods, self.horizon + 1))

        one_rate = self.horizon == 0 or not np.ptp(world.tree.rate[1:])
        self._alike = world.all_coins and (not self.trading or (one_rate and not world.has_listed_prices))
        """Whether the securities' gains and their odds are the same in every node and period."""
        self._reverts = world.reverts
        self._fair_markets: dict[bool, Market] = {}
        self._markets: dict[int, Market] = {}
        self._only_market: Market | None = None
        self._latest = -1
        self._kept = 0

    @cached_property
    def moves(self) -> list[int]:
        """By period, how many moves each node has on the last substep, which has the most."""
        if self.world.all_coins:
            return [2 ** len(self._coins)] * self.horizon
        return [math.prod(self.world.moves_on(tick)) for tick in range(self.substeps - 1, self.ticks, self.substeps)]

    @property
    def spans_all(self) -> bool:
        """Whether the securities span every move of every substep."""
        return all(self.fair_market(tick).spans_all for tick in range(self.ticks))

    def require_room(self, numbers: float, remedy: str = "") -> None:
        """Refuse work that needs an array of so many numbers."""
        if numbers > MOST_NUMBERS:
            reason = f"its tables, on up to {max(self.sizes):,} nodes a period, will not fit in memory"
            what = "steps, substeps" if self.substeps > 1 else "steps"
            raise NoRollback(reason, f"Use fewer {what} or drivers.{remedy}")

    def cash(self, amount: Amount, period: int) -> Numbers:
        """An amount as one number, by node, or by move into the period. A stack has a row for each project."""
        discount = self.discount(period)
        if type(amount) is Stack:
            stacked = [self.world.amount(one, period) for one in amount.amounts]
            if len(set(map(type, stacked))) > 1:
                stacked = list(np.broadcast_arrays(*stacked))
            return np.array(stacked).reshape(1, len(stacked), -1) * discount
        undiscounted = self.world.amount(amount, period)
        if isinstance(discount, np.ndarray) and np.ndim(undiscounted) == 2:
            discount = discount[self.step(period - 1).child]
        return undiscounted * discount

    def cash_by_row(self, amount: Amount, period: int, extra: Mapping[str, Array]) -> Array:
        """An amount with `extra` names that have a value for each row: by row and node, or by row, move and node."""
        amounts = self.world.amounts_by_row(amount, period, extra)
        discount = self.discount(period)
        if isinstance(discount, np.ndarray) and amounts.ndim == 3:
            discount = discount[self.step(period - 1).child]
        return np.asarray(amounts * discount)

    def substep(self, tick: int) -> Step:
        """The moves from this tick to the next."""
        return Step(self._children(tick), self.market(tick).probability)

    def spread(self, values: Array, tick: int) -> Array:
        """Values in the nodes of the next tick, by move and node of this one."""
        if tick >= self._even_until:
            return values.take(self._children(tick), axis=-1)

        # On each coin's axis, node i leads to nodes i and i + 1. So a view of the values does without any index.
        values = np.ascontiguousarray(values)
        front = values.shape[:-1]
        coins = len(self._coins)
        if coins == 1:
            view = np.ndarray((*front, 2, tick + 1), float, values, 0, (*values.strides, values.itemsize))
            return view.copy()  # Products of matrices are slow on a view that overlaps itself.
        strides = [values.itemsize * (tick + 2) ** axis for axis in reversed(range(coins))]
        shape = (*front, *[2] * coins, *[tick + 1] * coins)
        view = np.ndarray(shape, values.dtype, values, 0, (*values.strides[:-1], *strides, *strides))
        return view.reshape(*front, 2**coins, -1)

    def fair_market(self, tick: int) -> Market:
        """The market of a substep, for questions about the securities alone.

        Reversion changes only the odds of what is not traded. So where all periods are otherwise alike, this leaves
        it out, and there is one market for the last substep of each period and one for the others.
        """
        if not self._alike:
            return self.market(tick)
        last = (tick + 1) % self.substeps == 0
        if last not in self._fair_markets:
            self.world.require_fit()
            first = self.substeps - 1 if last else 0
            self._fair_markets[last] = self._checked_market(first, self.world.fair_odds(first))
        return self._fair_markets[last]

    def market(self, tick: int) -> Market:
        """That of the substep from this tick. Markets are kept while memory allows, and after that just the latest."""
        market = self._only_market or self._markets.get(tick)
        if market is not None:
            return market
        if self._alike and not self._reverts:
            market = self.fair_market(tick)
            if self.substeps == 1:
                self._only_market = market
            return market

        odds = self.world.odds(tick)
        if self._alike:
            market = self.fair_market(tick).with_odds(odds)
            room = MOST_KEPT_ODDS
        else:
            market = self._checked_market(tick, odds)
            room = MOST_NUMBERS // 4
        self._kept += len(odds) * self.world.size_at(tick)
        if self._kept > room:
            self._markets.pop(self._latest, None)
            self._latest = tick
        self._markets[tick] = market
        return market

    def _checked_market(self, tick: int, odds: Array) -> Market:
        """The market of a substep with these odds, unless it offers an arbitrage."""
        if not self.trading:  # A security that never gains stands in.
            return Market(np.zeros((1, 1, 1)), np.ones((1, 1)), odds)
        payoff, cost = self.world.substep_market(tick)
        worth = np.maximum(np.abs(cost), np.abs(payoff).max(axis=1))
        market = Market(payoff - cost[:, None], np.where(worth > 0, worth, 1), odds)
        node = market.arbitrage()
        if node is None:
            return market

        where = f"period {tick // self.substeps}"
        if not self.world.is_chain:
            where += f", in state {self.world.names_at(tick)[node]!r}"
        raise ArbitrageError(
            f"There is an arbitrage in {where}: some trade in {', '.join(map(repr, self.world.securities))} cannot "
            "lose and can win. A security must be able to do both better and worse than cash. Raise its volatility, "
            "bring its drift and yield nearer the rate, or take more steps a year or more substeps."
        )

    def shares(self, period: int, gains: Array) -> Array:
        """By security and node, the holdings that earn these gains by move, on the period's first substep."""
        world = self.world
        prices = world.prices(period)
        if not self.trading:
            return np.zeros(prices.shape)
        market = self.market(period * self.substeps)
        by_class = mean(market.by_class(gains[None]), market.split(market.probability)[1])
        units = (market.recipe * by_class).sum(axis=1)
        units = np.broadcast_to(units, prices.shape)

        # The market counts a driver in units of money.
        is_driver = np.array([[name in world.drivers] for name in world.securities])
        shares = np.divide(units, prices, out=units.copy(), where=is_driver)
        return np.asarray(shares / self.discount(period))

    def averaged(self, weights: Weights | None = None) -> Collapsed:
        """The world in which each amount is its mean under these weights of the moves, by default their odds."""
        world = self.world
        self.require_room(sum(self.sizes) / 4)
        reach: list[Array] = [np.ones(1)]
        for period in range(self.horizon):
            reach.append(world.forward(period, reach[-1], weights))

        def average(amount: Array, period: int) -> float:
            if amount.ndim == 1:
                return np.sum(amount * reach[period])
            return np.sum(amount * reach[period - 1] * world.compounded(period - 1, weights or world.odds))

        return Collapsed(self, average)


def _short_discount(world: World) -> Callable[[int], Numbers]:
    """By period, what a unit is worth at time 0 at the short rates: one number on a chain, and else by node."""
    if world.is_chain:
        discounts: list[float] = (1 / world.tree.growth).tolist()
        return discounts.__getitem__
    return lambda period: 1 / world.growth(period)


class Collapsed(SharedStates):
    """The world with one node a period, in which a `summary` makes one number of each amount.

    The least or most of each gives bounds, and a mean gives the value of plans that are fixed at time 0. In a `blind`
    world no formula is worked out, and any amount that is not a plain number counts as infinitely bad.
    """

    def __init__(self, full: SharedStates, summary: Callable[[Array, int], float], blind: bool = False) -> None:
        super().__init__(full.world, trading=False)
        self.full = full
        self.summary = summary
        self.blind = blind
        self.varies = False
        """Whether any amount so far has differed between nodes."""

        standing_still = Step(np.zeros((1, 1), int), SURE)
        self.step = lambda period: standing_still
        self._children = lambda tick: standing_still.child
        self.substeps = 1
        self.ticks = self.horizon
        self.sizes = [1] * len(self.sizes)
        self.moves = [1] * self.horizon
        self._even_until = 0
        self._alike = True
        self._reverts = False
        self._fair_markets = {True: self._checked_market(0, SURE)}

    def cash(self, amount: Amount, period: int) -> float:
        if self.blind and isinstance(amount, str | dict):
            return -np.inf
        return self._summarised(self.full.cash(amount, period), period)

    def cash_by_row(self, amount: Amount, period: int, extra: Mapping[str, Array]) -> Array:
        if self.blind:
            return np.full((1, 1), -np.inf)
        return np.array([[self._summarised(row, period)] for row in self.full.cash_by_row(amount, period, extra)])

    def _summarised(self, amount: Numbers, period: int) -> float:
        if not isinstance(amount, np.ndarray) or not np.ptp(amount):
            return float(np.max(amount))
        self.varies = True
        return float(self.summary(amount, period))
