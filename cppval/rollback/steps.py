"""The world as the rollback steps through it, and how an investor values each step.

All money is that of time 0. Risk aversion is then the same in every period: hers, times the growth of cash.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cppval.errors import ArbitrageError, UnboundedError
from cppval.problem.immutable import Array
from cppval.problem.shared_world import Step, World
from cppval.rollback.hedges import EVERY, Market, at, certainty, mean
from cppval.rollback.situations import NoRollback
from cppval.rollback.stacks import Stack

MOST_NUMBERS = 2**26
"""The largest array, half a gigabyte. The work on it takes about four times as much."""
FAIR = 1e-9
"""A mean gain over cash below this part of its spread is rounding, which a neutral investor leaves alone."""
NOTHING = np.zeros((1, 1, 1)), np.zeros((1, 1))
"""The payoff and cost of a security that stands in where there is none."""


class Unspanned(NoRollback):
    """Some value cannot be replicated."""


class Steps:
    """Each period's nodes, moves, market and discount."""

    def __init__(self, world: World, discount: Callable[[int], Any] | None = None, trading: bool = True) -> None:
        """`discount` gives by period what a unit is worth at time 0, if not by the short rates."""
        self.world, self.horizon, self.trading = world, world.horizon, trading and bool(world.securities)
        chain = len(world.tree) == world.horizon + 1
        sure = (1 / world.tree.growth).tolist().__getitem__
        self.discount = discount or (sure if chain else lambda period: 1 / world.growth(period))
        self.step: Callable[[int], Step] = lru_cache(maxsize=8)(world.step)
        self.coins = len(world.factors) if all(factor.kind == "coin" for factor in world.factors) else 0
        """The number of factors, if all are coins."""
        self.sizes = [(t + 1) ** self.coins if self.coins else world.size(t) for t in range(world.horizon + 1)]
        steady = self.horizon > 1 and world.step(0).probability is world.step(1).probability
        self._steady = steady and not (
            self.trading and (world.securities[0] not in world.drivers or np.ptp(world.tree.rate[1:]))
        )
        self._markets: dict[int, Market] = {}

    @cached_property
    def moves(self) -> list[int]:
        """By period, how many moves each node has."""
        if self.coins:
            return [2**self.coins] * self.horizon
        return [math.prod(len(factor.step(t).child) for factor in self.world.factors) for t in range(self.horizon)]

    def require_room(self, numbers: float, remedy: str = "") -> None:
        if numbers > MOST_NUMBERS:
            reason = f"its tables, on up to {max(self.sizes):,} nodes a period, will not fit in memory"
            raise NoRollback(reason, f"Use fewer steps or drivers.{remedy}")

    def cash(self, amount: Any, period: int) -> Any:
        """An amount as one number, by node, or by move into the period. A stack has a row for each project."""
        if type(amount) is Stack:
            stacked = [self.world.amount(one, period) for one in amount.amounts]
            stacked = stacked if len({*map(type, stacked)}) == 1 else [*np.broadcast_arrays(*stacked)]
            return np.reshape(stacked, (1, len(stacked), -1)) * self.discount(period)
        amount, discount = self.world.amount(amount, period), self.discount(period)
        by_move = isinstance(discount, np.ndarray) and np.ndim(amount) == 2
        return amount * (discount[self.step(period - 1)[0]] if by_move else discount)

    def spread(self, values: Array, period: int) -> Array:
        """Values in the nodes of the next period, by move and node of this one."""
        if not self.coins:
            return values.take(self.step(period).child, axis=-1)
        # On each coin's axis, node i leads to nodes i and i + 1. So a view of the values does without any index.
        front, values = values.shape[:-1], np.ascontiguousarray(values)
        if self.coins == 1:  # Products of matrices are slow on a view that overlaps itself.
            return np.ndarray((*front, 2, period + 1), float, values, 0, (*values.strides, values.itemsize)).copy()
        strides = [values.itemsize * (period + 2) ** axis for axis in reversed(range(self.coins))]
        shape = (*front, *[2] * self.coins, *[period + 1] * self.coins)
        view = np.ndarray(shape, values.dtype, values, 0, (*values.strides[:-1], *strides, *strides))
        return view.reshape(*front, 2**self.coins, -1)

    def market(self, period: int) -> Market:
        """That of the step from this period. A lattice whose periods are alike has just one."""
        key = 0 if self._steady else period
        if key not in self._markets:
            if not (self._steady or self._markets):  # Every period's is kept, with her bets on it.
                self.require_room(np.dot(self.moves, self.sizes[:-1]))
            child, rate = self.step(period).child, self.world.rate(period + 1)
            payoff, cost = self.world.market(period) if self.trading else NOTHING
            payoff = payoff / (1 + (rate[child] if np.ndim(rate) else rate)) if self.trading else payoff
            self._markets[key] = self._checked(period, payoff, cost)
        return self._markets[key]

    def _checked(self, period: int, payoff: Array, cost: Array) -> Market:
        probability = self.step(period)[1]
        worth = np.maximum(np.abs(cost), np.abs(payoff).max(axis=1))
        market = Market(payoff - cost[:, None], np.where(worth > 0, worth, 1), probability)
        if (node := market.arbitrage()) is not None:
            where = f", in state {self.world.names(period)[node]!r}" if len(self.world.tree.scenarios) > 1 else ""
            raise ArbitrageError(
                f"There is an arbitrage in period {period}{where}: some trade in "
                f"{', '.join(map(repr, self.world.securities))} cannot lose and can win. A security must be able "
                "to do both better and worse than cash. Raise its volatility, bring its drift and yield nearer the "
                "rate, or take more steps a year."
            )
        return market

    def shares(self, period: int, gains: Array) -> Array:
        """By security and node, the holdings that earn these gains by move."""
        market, prices, cost = self.market(period), self.world.prices(period), self.world.market(period)[1]
        inner = market.split(market.probability)[1]
        units = (market.recipe * mean(market.by_class(gains[None]), inner)).sum(axis=1)[: len(prices)]
        shares: Array = units * np.divide(cost, prices, out=np.ones(prices.shape), where=cost != prices)
        return shares / self.discount(period)

    def averaged(self, weights: Callable[[int], Array]) -> Collapsed:
        """The world in which each amount is its mean under these weights of the moves."""
        self.require_room(sum(self.sizes) / 4)
        reach: list[Array] = [np.ones(1)]
        for period in range(self.horizon):
            flow = reach[-1] * weights(period)
            reach.append(np.bincount(self.step(period)[0].ravel(), flow.ravel(), self.sizes[period + 1]))

        def average(amount: Array, period: int) -> float:
            return float(
                np.sum(amount * (reach[period] if amount.ndim == 1 else reach[period - 1] * weights(period - 1)))
            )

        return Collapsed(self, average)


class Collapsed(Steps):
    """The world with one node a period, in which each amount is summed up in one number.

    The least or most of each gives bounds, and a mean gives the value of plans that are fixed at time 0.
    """

    def __init__(self, steps: Steps, summary: Callable[[Array, int], float]) -> None:
        super().__init__(steps.world, trading=False)
        self.steps, self.summary, self.sizes = steps, summary, [1] * len(self.sizes)
        self.varies = False
        """Whether any amount so far has differed between nodes."""
        sure = Step(np.zeros((1, 1), int), np.ones((1, 1)))
        self.step, self.moves, self.coins, self._steady = lambda period: sure, [1] * self.horizon, 0, True

    def cash(self, amount: Any, period: int) -> Any:
        amount = self.steps.cash(amount, period)
        if not np.ndim(amount) or not np.ptp(amount):
            return float(np.max(amount))
        self.varies = True
        return self.summary(amount, period)


class Blind(Collapsed):
    """The same, where any amount that is not a plain number could be infinitely bad."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps, lambda amount, _: amount.min())

    def cash(self, amount: Any, period: int) -> Any:
        return -np.inf if isinstance(amount, str | dict) else super().cash(amount, period)


class Valuer:
    """An attitude to risk: an aversion for each period, as `certainty` takes it.

    One that is `separate` values only what can be replicated, which adds up whatever else she holds. A `measure`
    gives a neutral one weights for the moves of each period, in place of their probabilities.
    """

    def __init__(
        self, steps: Steps, aversion: float | Sequence[float], separate: bool = False, measure: Sequence[Array] = ()
    ) -> None:
        self.steps, self.separate, self.measure = steps, separate, measure
        self.aversions: list[float] = np.broadcast_to(aversion, steps.horizon + 1).tolist()

    def back(self, period: int, values: Array, nodes: Any = EVERY, trades: bool = False) -> tuple[Array, Any]:
        """What values by move are worth in this period's nodes, and if asked for `trades` the gains of the hedge."""
        market, aversion = self.steps.market(period), self.aversions[period + 1]
        if not aversion:
            return mean(values, at(self.weights(period), nodes)), 0 * values if trades else None
        if market.spans_all and not trades:
            return mean(values, at(market.measure, nodes)), None
        if not (self.separate or market.spans_all):
            weights = self.weights(period) if abs(aversion) < np.inf else market.probability
            return market.hedged(values, at(weights, nodes), aversion, nodes, trades)
        if (price := market.spanned(values, nodes)) is None:
            raise Unspanned("the securities cannot replicate it")
        return price, price[:, None] - values if trades else None

    def weights(self, period: int) -> Array:
        """The weights of the moves at the margin, when she holds nothing but her best trades."""
        if self.measure:
            return self.measure[period]
        if self.aversions[-1]:
            return self.bets[period][0]
        market = self.steps.market(period)
        if market.rank.any() and np.abs(mean(market.basis.T, market.split(market.probability)[0])).max() > FAIR:
            raise UnboundedError(
                f"In period {period} some security is expected to earn more or less than cash, so a neutral investor "
                "would trade it without end. Choose an investor who minds risk, such as 'exponential:0.001', or let "
                "each drift and yield together match the rate."
            )
        return market.probability

    @cached_property
    def bets(self) -> list[tuple[Array, Array, Array]]:
        """By period, what an exponential investor does with no project: `weights`, her gains, and their worth.

        The weights are the minimal-entropy measure. Under it no trade is worth making for its own sake, so the
        tables hold only what projects add, and a price is never a small difference of large optima.
        """
        steps, worth, latest = self.steps, np.zeros(1), None
        bets: list[tuple[Array, Array, Array]] = []
        for period in reversed(range(steps.horizon)):
            market, aversion = steps.market(period), self.aversions[period + 1]
            alike = worth.size == 1
            ahead = np.zeros(market.probability.shape) if alike else steps.spread(worth, period)
            if not (alike and latest == (market, aversion)):
                weights, gains, added = _bet(market, ahead, aversion)
            latest, worth = (market, aversion) if alike else None, added + (worth if alike else 0)
            bets.append((weights, gains, worth))
        return bets[::-1]


def variance_optimal(steps: Steps) -> list[Array]:
    """By period, the weights of the moves under the variance-optimal martingale measure. Some may be negative."""
    left, measure = np.ones(1), []
    for period in reversed(range(steps.horizon)):
        market = steps.market(period)
        weights = market.probability * (left if left.size == 1 else steps.spread(left, period))
        basis = market.basis.T[:, market.label]
        inverse = np.linalg.pinv(np.einsum("rkn,skn,kn->nrs", basis, basis, weights), hermitian=True)
        weights = weights * (
            1 - np.einsum("rkn,nrs,sn->kn", basis, inverse, mean(*np.broadcast_arrays(basis, weights)))
        )
        measure.append(weights / weights.sum(axis=0))
        left = weights.sum(axis=0) / weights.sum(axis=0).max()  # How far from a sure 1 the later trades leave her.
    return measure[::-1]


def _bet(market: Market, ahead: Array, aversion: float) -> tuple[Array, Array, Array]:
    """The weights at the margin, the gains and the worth of the best trade, given what later trades are worth."""
    probability = market.probability
    if not market.rank.any() and not ahead.any():
        return probability, np.zeros((len(probability), 1)), np.zeros(1)
    outer, inner = market.split(probability)
    later = certainty(market.by_class(ahead[None]), inner, aversion)
    if market.complete:  # Each class must come to weigh as the one martingale measure says.
        ratio = np.divide(
            outer, market.measure, out=np.ones(np.broadcast(outer, market.measure).shape), where=outer > 0
        )
        wealth = np.log(ratio) / aversion - later
        gains = wealth - mean(wealth, market.measure)[:, None]
    else:
        gains = market.best_gains(later, outer, aversion, EVERY)
    worth = certainty(later + gains, outer, aversion)[0]
    gains = gains[0, market.label]
    weights = probability * np.exp(np.where(probability > 0, aversion * (worth - ahead - gains), 0))
    if not ((weights > 0) == (probability > 0)).all():
        raise NoRollback("the security prices are too near an arbitrage for the rollback")
    return weights / weights.sum(axis=0), gains, worth
