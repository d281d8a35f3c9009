"""What holds in each node of the shared world: the levels of drivers, the prices of securities, and interest.

Drivers with a volatility move on every substep, and interest accrues on each. The state tree, Markov drivers and
drivers given by `up` move once a period, on its last substep. Until then, a security among them earns just the
interest, so that nothing is gained by trading it between the dates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from cppval.errors import TooLargeError
from cppval.problem.drivers import Driver
from cppval.problem.factors import MAX_MOVES, Block, Coin, Factor, Listed, require_moves
from cppval.problem.immutable import Array, Numbers
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.nodes import Nodes
from cppval.problem.tree import StateTree
from cppval.problem.walks import Coins

MAX_WORK = 4_000_000_000
"""The moves that substeps may bring in all. One pass over so many takes up to about ten seconds for each cell."""
MAX_TICKS = 200_000
"""The substeps in all. Each takes some time and memory, however few its nodes."""
MAX_LOGARITHM = 300.0
"""How far substeps may take the logarithm of a level. Beyond this the product of two levels would overflow."""

ByState = Mapping[str, Mapping[str, float]]
"""For each security, numbers by state of the tree."""


class Levels(Nodes):
    """The world's factors are the tree unless that is a chain, coins and Markov drivers.

    Args:
        tree: The state tree, or the chain of periods.
        drivers: The drivers beside it.
        prices: The securities that are given by state.
        dividends: What those pay.
        substeps: Into how many a period is cut. They count only if some driver has a volatility.
        in_use: Gives the names that formulas use. By default every driver counts as used.
    """

    def __init__(
        self,
        tree: StateTree,
        drivers: Sequence[Driver | MarkovDriver],
        prices: ByState,
        dividends: ByState,
        substeps: int = 1,
        in_use: Callable[[], Collection[str]] | None = None,
    ) -> None:
        self.tree = tree
        self.drivers = tuple(driver.name for driver in drivers)
        self.securities = (*prices, *(driver.name for driver in drivers if driver.traded))
        self.has_listed_prices = bool(prices)
        self.is_chain = len(tree) == tree.horizon + 1
        self._given = (drivers, prices, dividends, in_use)
        self._prices = prices
        self._dividends = dividends
        self._starts: list[int] = np.searchsorted(tree.period, np.arange(tree.horizon + 2)).tolist()
        """By period, the position of its first state in the tree."""

        walking = [driver for driver in drivers if isinstance(driver, Driver)]
        if not any(driver.volatility for driver in walking):
            substeps = 1
        substeps = int(substeps)
        self.coins = Coins(walking, tree, substeps, in_use or (lambda: self.drivers))
        self.walks = self.coins.walks

        first: list[Listed] = []
        if not self.is_chain:
            first.append(Listed("tree", np.diff(self._starts).tolist(), self._tree_moves, substeps))
        self._markov = {driver.name: driver for driver in drivers if isinstance(driver, MarkovDriver)}
        last = [Listed("markov", [*map(len, own.levels)], own.moves, substeps) for own in self._markov.values()]
        factors: list[Factor] = [*first, *self.coins.leaders, *last]
        blocks: list[Block] = [*first, *self.coins.blocks, *last]
        super().__init__(factors, blocks, tree.horizon, substeps)

        self.axis = {name: factors.index(walk.coin) for name, walk in self.walks.items() if walk.coin is not None}
        """For each driver that is not sure, the factor that moves it."""
        self.axis |= {name: factors.index(factor) for name, factor in zip(self._markov, last)}

    def _tree_moves(self, period: int) -> tuple[Array, Array, Array]:
        start, middle, end = self._starts[period : period + 3]
        return self.tree.parent[middle:end] - start, np.arange(end - middle), self.tree.conditional[middle:end]

    # How many substeps fit.

    def refined(self, substeps: int) -> Self:
        """The same world with another number of substeps. It takes no time until its nodes are asked for."""
        other = copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        drivers, prices, dividends, in_use = self._given
        Levels.__init__(other, self.tree, drivers, prices, dividends, substeps, in_use)
        return other

    @cached_property
    def fits(self) -> bool:
        """Whether its substeps leave the lattice within our limits. The periods alone are limited only by memory."""
        if self.substeps == 1 or not self.horizon:
            return True
        if self.ticks > MAX_TICKS or self.work > MAX_WORK or self._moves_from(self.ticks - 1) > MAX_MOVES:
            return False
        reaches = [walk.stride * walk.coin.reach(self.ticks) for walk in self.walks.values() if walk.coin is not None]
        return max(map(abs, reaches)) <= MAX_LOGARITHM

    def fewer_substeps(self, fits: Callable[[Self], bool]) -> str:
        """For a world that does not fit, the remedy: how many substeps would. It is empty if not even one would."""
        most = 0
        too_many = min(self.substeps, MAX_TICKS + 1)
        while too_many - most > 1:
            middle = (most + too_many) // 2
            if fits(self.refined(middle)):
                most = middle
            else:
                too_many = middle
        if most == 0:
            return ""
        if most == 1:
            return "At most 1 substep would fit."
        return f"At most {most} substeps would fit."

    def require_fit(self) -> None:
        if not self.fits:
            remedy = self.fewer_substeps(lambda world: world.fits)
            raise TooLargeError(f"With {self.substeps:,} substeps a period, the lattice is too large. {remedy}")

    def odds(self, tick: int) -> Array:
        self.require_fit()
        return super().odds(tick)

    # The tree.

    def on_tree(self, values: Array, tick: int) -> Numbers:
        """Values by state of the tree, by node. On a chain that is one number."""
        period = tick // self.substeps
        start, end = self._starts[period : period + 2]
        if self.is_chain:
            return float(values[start])
        return self.over_nodes(values[start:end], 0, tick)

    def rate(self, period: int) -> Numbers:
        """The short rate of the step into `period`."""
        return self.on_tree(self.tree.rate, period * self.substeps)

    def growth(self, period: int) -> Numbers:
        """What one unit of cash at time 0 has become."""
        return self.on_tree(self.tree.growth, period * self.substeps)

    def budget(self, period: int) -> Numbers:
        return self.on_tree(self.tree.budget, period * self.substeps)

    def names(self, period: int) -> list[str]:
        """For each node, the name of its state in the tree."""
        return self.names_at(period * self.substeps)

    def names_at(self, tick: int) -> list[str]:
        states = np.broadcast_to(self.on_tree(np.arange(len(self.tree)), tick), self.size_at(tick))
        return [self.tree.names[state] for state in states.astype(int).tolist()]

    @cached_property
    def _early_growth(self) -> Array:
        """By state, what cash grows by on each substep out of it but the last.

        The period's rate may be known only at its end. So these substeps earn their share of its mean, in logarithms,
        and the last one makes up the rest.
        """
        return np.exp(self.tree.step_mean(np.log1p(self.tree.rate)) / self.substeps)

    def rate_at(self, tick: int) -> Numbers:
        """The short rate of the substep into this tick."""
        if self.substeps == 1 or not tick:
            return self.on_tree(self.tree.rate, tick)
        if tick % self.substeps:
            return self.on_tree(self._early_growth, tick) - 1
        earned = self._early_growth[self.tree.parent] ** (self.substeps - 1)
        return self.on_tree((1 + self.tree.rate) / earned, tick) - 1

    # Drivers and securities.

    @cached_property
    def _by_state(self) -> dict[str, tuple[Array, Array]]:
        """For each security that is given by state, its prices and its dividends in the order of the tree."""
        tables = {}
        for name, prices in self._prices.items():
            paid = self._dividends.get(name, {})
            tables[name] = (
                np.array([prices[state] for state in self.tree.names], float),
                np.array([paid.get(state, 0) for state in self.tree.names], float),
            )
        return tables

    def _moves_in_substeps(self, name: str) -> bool:
        return name in self.walks and self.walks[name].driver.up is None

    def level(self, name: str, period: int) -> Array:
        """The level of a driver, or the price of a security, in each node."""
        return self.level_at(name, period * self.substeps)

    def level_at(self, name: str, tick: int) -> Array:
        """The same on any tick. What moves once a period stands where the period began."""
        if name in self._prices:
            return np.broadcast_to(self.on_tree(self._by_state[name][0], tick), self.size_at(tick))
        self.require_fit()
        if name in self._markov:
            levels = self._markov[name].levels[tick // self.substeps]
        else:
            levels = self.walks[name].levels(tick)
        if name not in self.axis:
            return np.full(self.size_at(tick), levels[0])
        return self.over_nodes(levels, self.axis[name], tick)

    def price_at(self, name: str, tick: int) -> Array:
        """What a security costs in each node. One that moves once a period has earned interest since it began."""
        price = self.level_at(name, tick)
        done = tick % self.substeps
        if done and not self._moves_in_substeps(name):
            price = price * self.on_tree(self._early_growth, tick) ** done
        return price

    def dividend_at(self, name: str, tick: int) -> Array:
        """What a share held on the substep into this tick is paid there, by node."""
        if tick % self.substeps and not self._moves_in_substeps(name):
            return np.zeros(self.size_at(tick))
        if name in self._prices:
            return np.broadcast_to(self.on_tree(self._by_state[name][1], tick), self.size_at(tick))
        if not tick:
            return np.zeros(1)
        return self.level_at(name, tick) * self.walks[name].payout

    def levels(self, period: int) -> dict[str, Array]:
        """For each driver, its level by node."""
        return {name: self.level(name, period) for name in self.drivers}

    def prices(self, period: int) -> Array:
        """By security and node."""
        return np.array([self.level(name, period) for name in self.securities]).reshape(-1, self.size(period))

    def dividend(self, name: str, period: int) -> Array:
        """What a share held on the step into `period` has brought besides its price, by node.

        Dividends of earlier substeps count as put back into the security.
        """
        if period and self.substeps > 1 and self._moves_in_substeps(name):
            return self.level(name, period) * ((1 + self.walks[name].payout) ** self.substeps - 1)
        return self.dividend_at(name, period * self.substeps)

    def dividends(self, period: int) -> Array:
        """By security and node."""
        return np.array([self.dividend(name, period) for name in self.securities]).reshape(-1, self.size(period))

    # Trading.

    def market(self, period: int) -> tuple[Array, Array]:
        """What each security brings if held for the whole period, by move and node, and what it costs by node.

        Where all are drivers on coins alone, both are per unit of money, and have one column for all nodes.
        """
        if self._prices or not self.all_coins:
            payoff = self.prices(period + 1) + self.dividends(period + 1)
            return payoff[:, self.reached(period, self.substeps)], self.prices(period)

        tosses = [self.substeps // factor.every for factor in self.factors]
        moves = [count + 1 for count in tosses]
        payoffs = []
        for name in self.securities:
            returns = self.walks[name].returns()
            if name in self.axis:
                downs = np.arange(moves[self.axis[name]])
                returns = returns[0] ** downs[::-1] * returns[1] ** downs
            else:
                returns = returns**self.substeps
            payoffs.append(self._over_moves(returns, name, moves))
        return np.reshape(payoffs, (len(payoffs), math.prod(moves), 1)), np.ones((len(payoffs), 1))

    def substep_market(self, tick: int) -> tuple[Array, Array]:
        """What each security brings on the substep from this tick, less interest, and what it costs.

        The first is by security, move and node, and the second by security and node. One column stands for all
        nodes. A driver is counted per unit of money, and any other security per share at the period's first price.
        """
        self.require_fit()
        moves = self.moves_on(tick)
        require_moves(len(self.securities) * math.prod(moves))
        child = np.zeros((math.prod(moves), 1), int)
        if not self.is_chain:
            child = self.children(tick)
        over_substep = np.atleast_1d(1 + self.rate_at(tick + 1))[child]
        over_period = np.atleast_1d(1 + self.on_tree(self.tree.rate, tick + 1))[child]

        payoffs = []
        costs = []
        for name in self.securities:
            cost = np.ones(1)
            if name in self._prices:
                cost = np.atleast_1d(self.on_tree(self._by_state[name][0], tick))
            costs.append(cost)

            if self._moves_in_substeps(name):
                payoffs.append(self._over_moves(self.walks[name].returns(), name, moves) / over_substep)
            elif not self.ends_period(tick):
                payoffs.append(np.broadcast_to(cost, child.shape))
            elif name in self._prices:
                brought = self.level_at(name, tick + 1) + self.dividend_at(name, tick + 1)
                payoffs.append(brought[child] / over_period)
            else:
                payoffs.append(self._over_moves(self.walks[name].returns(), name, moves) / over_period)
        return np.array(payoffs), np.array(np.broadcast_arrays(*costs))

    def _over_moves(self, values: Array, name: str, moves: Sequence[int]) -> Array:
        """Values by the moves of one driver's coin, by the moves of the world, in one column."""
        if name not in self.axis:
            return np.full((math.prod(moves), 1), values[0])
        axis = self.axis[name]
        return np.tile(np.repeat(values, math.prod(moves[axis + 1 :])), math.prod(moves[:axis]))[:, None]

    def likely_nodes(self, period: int) -> Array:
        """By node, whether each coin is within two deviations of where it is expected to be."""
        tick = period * self.substeps
        likely = np.ones(self.size(period), bool)
        for axis, factor in enumerate(self.factors):
            if isinstance(factor, Coin):
                tosses = tick // factor.every
                expected = tosses * (factor.probability[0, 0] - factor.probability[1, 0])
                variance = float(tosses)
                if factor.pull:
                    variance = min(tosses, max(1 / (2 * factor.pull), 1))
                near = np.abs(factor.leads(tick) - expected) <= 2 * math.sqrt(variance)
                likely &= self.over_nodes(near, axis, tick)
        return likely
