"""How an investor values one substep back, and what she would trade if she had no project."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.hedging import EVERY, Market, Nodes, at, certainty, mean
from cppval.engines.rollback.shared_states import SharedStates
from cppval.errors import UnboundedError
from cppval.investors.market import INSTEAD_OF_NEUTRAL
from cppval.problem.immutable import Array

FAIR = 1e-9
"""A mean gain over cash below this part of its spread is rounding, which a neutral investor leaves alone."""


class Unspanned(NoRollback):
    """Some value cannot be replicated."""


class _Trade(NamedTuple):
    """An exponential investor's best trade in one market."""

    tilt: Array | None
    """By move and node, her weight at the margin over the probability. None stands for 1."""
    gains: Array
    worth: Array


@dataclass(slots=True)
class Bet:
    """An exponential investor's best trade on the substep from `tick`, when she has no project."""

    shared: SharedStates
    tick: int
    tilt: Array | None
    gains: Array
    """By move and node."""
    worth: Array
    """By node, the certainty equivalent of this trade and all later ones."""

    @property
    def weights(self) -> Array:
        """Those of the moves at the margin, which are the minimal-entropy measure. They are too large to keep."""
        probability = self.shared.market(self.tick).probability
        if self.tilt is None:
            return probability
        return np.asarray(probability * self.tilt)


class Valuer:
    """An attitude to risk.

    Args:
        shared: The world.
        aversion: As `certainty` takes it: one for all periods, or one for each from 0.
        separate: Whether she values only what can be replicated, which adds up whatever else she holds.
        measure: For a neutral one, by tick, the weights of the moves in place of their probabilities.
    """

    def __init__(
        self, shared: SharedStates, aversion: ArrayLike, separate: bool = False, measure: Sequence[Array] = ()
    ) -> None:
        self.shared = shared
        self.separate = separate
        self.measure = measure
        self.aversions: list[float] = np.broadcast_to(aversion, shared.horizon + 1).tolist()

    def aversion_on(self, tick: int) -> float:
        """Hers to the risk of the substep from this tick, which is that of the period in which the news counts."""
        return self.aversions[tick // self.shared.substeps + 1]

    def back(self, tick: int, values: Array, nodes: Nodes = EVERY, trades: bool = False) -> tuple[Array, Array | None]:
        """What values by cell, move and node are worth on this tick, and with `trades` the gains of the hedge."""
        aversion = self.aversion_on(tick)
        if not aversion:
            worth = mean(values, at(self.weights(tick), nodes))
            if not trades:
                return worth, None
            return worth, np.zeros(values.shape)

        market = self.shared.market(tick)
        if not (self.separate or market.spans_all):
            return market.hedged(values, at(self.weights(tick), nodes), aversion, nodes, trades)
        price = market.spanned(values, nodes)
        if price is None:
            raise Unspanned("the securities cannot replicate it")
        if not trades:
            return price, None
        return price, price[:, None] - values

    def weights(self, tick: int) -> Array:
        """The weights of the moves at the margin, when she holds nothing but her best trades.

        Under them no trade is worth making for its own sake. So the tables hold only what projects add, and a price
        is never a small difference of large optima.
        """
        if self.measure:
            return self.measure[tick]
        if self.bets:
            return self.bets[tick].weights
        market = self.shared.market(tick)
        is_neutral = not self.aversions[-1]
        if is_neutral and market.rank.any() and np.abs(mean(market.basis.T, market.class_odds)).max() > FAIR:
            raise UnboundedError(
                f"In period {tick // self.shared.substeps} some security is expected to earn more or less than cash, "
                f"so a neutral investor would trade it without end. {INSTEAD_OF_NEUTRAL} Or choose an investor who "
                "minds risk, such as 'exponential:0.001', or let each drift and yield together match the rate."
            )
        return market.probability

    @cached_property
    def bets(self) -> list[Bet]:
        """One for each tick if she is exponential, found backwards from the horizon. Other investors make none."""
        if not 0 < self.aversions[-1] < np.inf:
            return []
        shared = self.shared
        bets: list[Bet] = []
        worth = np.zeros(1)  # By node of the next tick, that of all later trades.
        known: dict[tuple[Market, float], _Trade] = {}
        kept = 0
        for tick in reversed(range(shared.ticks)):
            market = shared.fair_market(tick)
            aversion = self.aversion_on(tick)
            if worth.size == 1:  # Later trades add the same in every node, and so do not change this one.
                if (market, aversion) not in known:
                    if len(known) > 1:  # A period has two kinds of substep at most, so an older one will not return.
                        known.clear()
                    known[market, aversion] = _best_trade(market, np.zeros((len(market.label), 1)), aversion)
                trade = known[market, aversion]
                worth = trade.worth + worth
            else:
                trade = _best_trade(market, shared.spread(worth, tick), aversion)
                worth = trade.worth
            if worth.size > 1:
                kept += trade.gains.size
                shared.require_room(kept)
            bets.append(Bet(shared, tick, trade.tilt, trade.gains, worth))
        return bets[::-1]

    def mean_of_bets(self) -> float:
        """The mean gain of all her bets."""
        ahead = np.zeros(1)
        for bet in reversed(self.bets):
            if ahead.size > 1:
                ahead = self.shared.spread(ahead, bet.tick)
            probability = self.shared.fair_market(bet.tick).probability
            ahead = mean(*np.broadcast_arrays(bet.gains + ahead, probability))
        return float(ahead[0])


def _best_trade(market: Market, ahead: Array, aversion: float) -> _Trade:
    """Given by move and node what later trades are worth."""
    probability = market.probability
    if not market.rank.any() and not ahead.any():
        return _Trade(None, np.zeros((len(probability), 1)), np.zeros(1))

    ahead, _ = np.broadcast_arrays(ahead, probability)
    outer, inner = market.split(probability)
    later = certainty(market.by_class(ahead[None]), inner, aversion)
    if market.complete:  # Each class must come to weigh as the one martingale measure says.
        outer, measure = np.broadcast_arrays(outer, market.measure)
        ratio = np.divide(outer, measure, out=np.ones(outer.shape), where=outer > 0)
        wealth = np.log(ratio) / aversion - later
        gains = wealth - mean(wealth, market.measure)[:, None]
    else:
        gains = market.best_gains(later, outer, aversion, EVERY)
    worth = certainty(later + gains, outer, aversion)[0]

    gains = gains[0, market.label]
    possible = probability > 0
    if not ahead.any():  # The tilt is that of the class, also for a move that only reversion makes possible.
        possible = (outer > 0)[market.label]
    tilt = np.exp(np.where(possible, aversion * (worth - ahead - gains), 0))
    weights = probability * tilt
    if ((weights > 0) != (probability > 0)).any():
        raise NoRollback("the security prices are too near an arbitrage for the rollback")
    return _Trade(tilt / weights.sum(axis=0), gains, worth)


def variance_optimal(shared: SharedStates) -> list[Array]:
    """By tick, the weights of the moves under the variance-optimal martingale measure. Some may be negative.

    On each substep, going backwards, they are the odds times what is left of a sure 1 after the trade that comes
    nearest to it in least squares.
    """
    if shared.world.reverts or not shared.world.all_coins:
        shared.require_room(shared.world.work)
    left = np.ones(1)  # By node of the next tick, how far from a sure 1 the later trades leave her.
    measure = []
    for tick in reversed(range(shared.ticks)):
        market = shared.market(tick)
        if left.size > 1:
            left = shared.spread(left, tick)
        weights = market.probability * left
        trades = market.basis.T[:, market.label]  # By trade, move and node.
        inverse = np.linalg.pinv(np.einsum("rkn,skn,kn->nrs", trades, trades, weights), hermitian=True)
        means = mean(*np.broadcast_arrays(trades, weights))
        weights = weights * (1 - np.einsum("rkn,nrs,sn->kn", trades, inverse, means))
        total = weights.sum(axis=0)
        measure.append(weights / total)
        left = total / total.max()
    return measure[::-1]
