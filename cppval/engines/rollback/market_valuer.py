"""How the market investor values one step back, and how she hedges it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cppval.engines.rollback.hedging import EVERY, Nodes, at, mean
from cppval.engines.rollback.preferences import Valuer
from cppval.problem.immutable import Array


class MarketValuer(Valuer):
    """The limit of the exponential investor as her aversion falls to 0, without her bets. Give it an aversion of 0.

    An exponential investor weighs the moves by the minimal-entropy measure, whatever her aversion. In the limit her
    certainty equivalent is the mean under those weights, and her hedge is the one of least squares under them.
    """

    @cached_property
    def _exponential(self) -> Valuer:
        return Valuer(self.shared, 1.0)

    def weights(self, tick: int) -> Array:
        """By move and node, the risk-neutral odds."""
        if not self.shared.trading:
            return super().weights(tick)
        return self._exponential.weights(tick)

    def back(self, tick: int, values: Array, nodes: Nodes = EVERY, trades: bool = False) -> tuple[Array, Array | None]:
        """What values by cell, move and node are worth, and if asked for `trades` the gains of their hedge."""
        weights = at(self.weights(tick), nodes)
        worth = mean(values, weights)
        if not trades:
            return worth, None
        return worth, self._hedge(tick, values - worth[:, None], weights, nodes)

    def _hedge(self, tick: int, surprises: Array, weights: Array, nodes: Nodes) -> Array:
        """By cell, move and node, the gains that offset the most of these surprises, whose mean is 0."""
        market = self.shared.market(tick)
        if not market.rank.any():
            return np.zeros(surprises.shape)
        node_count = surprises.shape[-1]
        trades = at(market.basis.T, nodes)[:, market.label]  # The gains of some trades, by trade, move and node.
        trades = np.broadcast_to(trades, (*trades.shape[:2], node_count))
        weighted = trades * weights
        covariance = np.einsum("rkn,skn->nrs", weighted, trades)
        exposure = np.einsum("rkn,ckn->crn", weighted, surprises)
        sizes = np.einsum("nrs,csn->crn", np.linalg.pinv(covariance, hermitian=True), exposure)
        gains: Array = -np.einsum("rkn,crn->ckn", trades, sizes)
        return gains
