"""The cash that follows from a strategy's flows and from trades, twice: as numbers, and as expressions in a model.

In each state,

    cash = flow + (1 + rate) * cash before - spread * debt before + dividends - cost of shares bought - trading cost.

Everything is sold at the horizon, where cash is terminal wealth.
"""

import numpy as np

from comparison.cones import ONE, Model
from comparison.enumeration import Enumeration
from comparison.programs import Program

LAST_DIGIT = 1e-12
"""A share's gain over cash is taken for rounding if it is no more than this."""

LEAST_ARBITRAGE = 0.5
"""A true arbitrage can be scaled until it wins 1. Much less than that comes from the solver's tolerance."""


class Market(Enumeration):
    """The strategies, with the securities. `prices` and `dividends` are by state and security."""

    def __init__(self, problem):
        super().__init__(problem)
        self.trading_cost = problem.trading_cost
        self.spread = problem.borrowing_spread
        self.prices = self._by_state_and_security(problem.securities)
        self.dividends = self._by_state_and_security(problem.dividends)
        self.unit = max(np.abs(self.flows).mean(), 1.0)  # A typical sum.

    def _by_state_and_security(self, table):
        by_security = [self.by_state(table.get(name, {})) for name in self.problem.securities]
        return np.reshape(by_security, (-1, len(self.states))).T

    def cash(self, flows, held=None):
        """Cash by strategy and state, from flows with the same axes.

        `held` is by state and security. It is the shares kept from each state to the next, and is zero at the horizon.
        """
        cash = np.array(flows, dtype=float)
        for state, parent in enumerate(self.parent):
            if parent is not None:
                before = cash[:, parent]
                cash[:, state] += (1 + self.states[state].rate) * before + self.spread * np.minimum(before, 0)
            if held is not None:
                kept = np.zeros_like(held[state]) if parent is None else held[parent]
                bought = self.prices[state] * (held[state] - kept)
                fees = self.trading_cost * np.abs(bought).sum()
                cash[:, state] += self.dividends[state] @ kept - bought.sum() - fees
        return cash

    def has_arbitrage(self):
        """Whether a trade that is allowed on any scale costs nothing, cannot lose and can win."""
        if not self.problem.securities:
            return False
        model = Model(parameter_count=0, unit=1.0)
        no_flows = np.zeros((len(self.states), 1)) * ONE
        wealth = Trades(self, model, no_flows, limit_scale=0.0).wealth
        between_0_and_1 = [wealth, ONE - wealth]
        best = Program(model, wealth.sum(axis=0), between_0_and_1).solve(np.ones(1))
        return best.value > LEAST_ARBITRAGE


class Trades:
    """Writes every state's trades and their limits into a model, given an expression for each state's flow.

    The limits on borrowing and short sales are multiplied by `limit_scale`.

    Attributes:
        wealth: An expression for each scenario.
        pairs: Pairs of variables of which one must be zero, since nobody buys and sells, or lends and borrows, at
            once. That is no convex constraint, so the model leaves it out.
    """

    def __init__(self, market, model, flows, limit_scale=1.0):
        self.market = market
        self.model = model
        self.limit_scale = limit_scale
        self.pairs = []
        # Variables are shares times this column, so that they are about money.
        self.typical_price = np.abs(market.prices).mean(axis=0)[:, None]
        # All four are by state.
        self.held = {}
        self.held_size = {}
        self.cash = {}
        self.debt = {}
        for state, parent in enumerate(market.parent):
            self._add_state(state, parent, flows[state])
            self._add_limits(state)
        self.wealth = np.array([self.cash[leaf] for leaf in market.leaves])

    def _add_state(self, state, parent, flow):
        """The holdings, cash and debt with which she leaves a state."""
        market = self.market
        is_leaf = state in market.leaves
        if is_leaf:
            held = 0 * self.held[parent]
        else:
            held = self.model.variables(len(self.typical_price), size=self._size(state)) / self.typical_price
            held[~self._worth_holding(state)] = 0
        self.held[state] = held

        bought = held if parent is None else held - self.held[parent]
        cash = flow - market.prices[state] @ bought
        if parent is not None:
            cash = cash + (1 + market.states[state].rate) * self.cash[parent]
            cash = cash + market.dividends[state] @ self.held[parent]
            cash = cash - market.spread * self.debt.get(parent, 0)
        if market.trading_cost:
            cash = cash - market.trading_cost * np.abs(market.prices[state]) @ self._shares_traded(state, bought)
        self.cash[state] = cash

        if market.spread and not is_leaf and market.problem.borrowing_limit != 0:
            _, borrowed = self._halves(state, np.array([cash]))
            self.debt[state] = borrowed[0]

    def _size(self, state):
        """How many typical sums a position may well come to in a state.

        It adds probability * position^2 to a variance, so it takes 1 / sqrt(probability) to matter.
        """
        market = self.market
        scenarios = market.follows[state, market.leaves]
        return 1 / np.sqrt(market.probabilities[scenarios].sum())

    def _add_limits(self, state):
        """The limits on borrowing and on short sales."""
        problem = self.market.problem
        if problem.borrowing_limit is not None:
            self.model.nonnegative(self.cash[state] + self.limit_scale * problem.borrowing_limit * ONE)
        if problem.short_sale_limit is not None and state not in self.market.leaves:
            room = self.held[state] + self.limit_scale * problem.short_sale_limit * ONE
            self.model.nonnegative(room * self.typical_price)

    def _worth_holding(self, state):
        """A mask of securities. With free borrowing and trading, one that is cash but for rounding is left out.

        A steep utility would see an arbitrage in its last digit.
        """
        market = self.market
        if market.problem.borrowing_limit is not None or market.spread or market.trading_cost:
            return np.ones(len(self.typical_price), dtype=bool)
        gains = []
        for child, parent in enumerate(market.parent):
            if parent == state:
                payoff = market.prices[child] + market.dividends[child]
                gains.append(payoff - (1 + market.states[child].rate) * market.prices[state])
        return np.abs(gains).max(axis=0) > LAST_DIGIT

    def _shares_traded(self, state, bought):
        """The absolute value of `bought`. At the start and at the horizon, that is the size of a holding."""
        parent = self.market.parent[state]
        if state in self.market.leaves:
            return self.held_size[parent]
        self.held_size[state] = self._absolute(state, self.held[state])
        if parent is None:
            return self.held_size[state]
        return self._absolute(state, bought)

    def _absolute(self, state, shares):
        positive, negative = self._halves(state, shares * self.typical_price)
        return (positive + negative) / self.typical_price

    def _halves(self, state, rows):
        """The positive and the negative parts of expressions, as new pairs of variables."""
        positive = self.model.variables(len(rows), signed=False, size=self._size(state))
        negative = self.model.variables(len(rows), signed=False, size=self._size(state))
        self.model.zero(positive - negative - rows)
        self.pairs.extend(zip(positive, negative))
        return positive, negative
