"""Optima and breakeven prices by enumeration. Nothing here uses the package's models or its search.

Without securities, all strategies are scored at once in NumPy, and a price is found by bisection. With them, each
strategy is a small convex program, and so is the least budget with which it reaches a score.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from comparison.cones import Model
from comparison.market import Market, Trades
from comparison.preferences import ROUNDING
from comparison.programs import Undecided
from comparison.questions import Question

DOUBT = 1e-8
"""How far an optimum may be off, as a share of a typical sum. Prices are bracketed with it."""

TIE = 1e-13
"""Scores that differ by this share of their size differ only by rounding."""

# Bisection ends far below a cent, or near the last digit of a sum that is too vast for that.
BISECTION_WIDTH = 1e-7
BISECTION_SHARE = 1e-14


class Oracle(Market):
    """The right answers for one problem and one preference.

    `cones=True` takes the way of the convex programs even without securities, to check one against the other.
    """

    def __init__(self, problem, preference, cones=False):
        super().__init__(problem)
        self.preference = preference
        self.uses_cones = cones or bool(problem.securities)

        self.model = Model(parameter_count=len(self.states) + 1, unit=self.unit)
        flows = self.model.parameters[:-1].copy()
        level = self.model.parameters[-1]
        extra_budget = self.model.variable()
        flows[0] += extra_budget
        trades = Trades(self, self.model, flows)
        self.pairs = trades.pairs
        goal = preference.goal(self.model, trades.wealth, self.probabilities)
        mean = self.probabilities @ trades.wealth

        reaches_level = [goal - level]
        self._score = Question(self, goal, pinned=[extra_budget])
        self._payment = Question(self, -extra_budget, also=reaches_level)
        self._mean = Question(self, mean, also=reaches_level, pinned=[extra_budget])

    def _scores(self, flows, extra_budget=0.0):
        """By strategy, her score if she does not trade. It is -inf where she would borrow too much."""
        flows = flows.copy()
        flows[:, 0] += extra_budget
        cash = self.cash(flows)
        scores = self.preference.score(cash[:, self.leaves], self.probabilities)
        limit = self.problem.borrowing_limit
        if limit is None:
            return scores
        return np.where(cash.min(axis=1) < -limit - ROUNDING, -np.inf, scores)

    def best(self, strategies):
        """The highest score of these strategies: -inf if none keeps within the limits, and inf if there is no end."""
        if self.uses_cones:
            return self._score.highest(strategies)
        return self._scores(self.flows[strategies]).max(initial=-np.inf)

    @cached_property
    def optimum(self):
        return self.best(self.allowed())

    def highest_mean(self):
        """The highest mean among the best strategies, or None where trades leave it ill-conditioned."""
        if self.uses_cones and self.preference.curved:
            return None
        as_good = self.optimum - TIE * max(self.unit, abs(self.optimum))
        if self.uses_cones:
            mean = self._mean.highest(self.allowed(), as_good)
            return mean if np.isfinite(mean) else None
        flows = self.flows[self.allowed()]
        tied = self._scores(flows) >= as_good
        wealth = self.cash(flows[tied])[:, self.leaves]
        return (wealth @ self.probabilities).max()

    def least_sum(self, strategies, level):
        """Bounds on the least extra budget with which one of these strategies reaches a level. inf if none does."""
        if level == -np.inf or not strategies.any():
            return np.inf, np.inf
        if not self.preference.monotone:  # Her score can peak, and near the peak the sum is ill-conditioned.
            return self._sum_near(strategies, level, -DOUBT), self._sum_near(strategies, level, DOUBT)
        if self.uses_cones:
            least = -self._payment.highest(strategies, level)
            return least, least
        return self._bisect(self.flows[strategies], level)

    def _bisect(self, flows, level):
        """An extra budget with which no row of flows reaches the level, and one just above it with which one does."""
        low = -self.unit
        while (self._scores(flows, low) >= level).any():
            low *= 4
        high = self.unit
        while not (self._scores(flows, high) >= level).any():
            high *= 4
        while high - low > BISECTION_WIDTH + BISECTION_SHARE * abs(high):
            middle = (low + high) / 2
            reaches = self._scores(flows, middle) >= level
            if reaches.any():
                high = middle
                flows = flows[reaches]  # The others need more, so they cannot be the cheapest.
            else:
                low = middle
        return low, high

    def _sum_near(self, strategies, level, doubt):
        """The least sum for a level a little to one side. If that is too near the peak to settle, a little further."""
        with suppress(Undecided):
            return -self._payment.highest(strategies, level + doubt * self.unit)
        with suppress(Undecided):
            return -self._payment.highest(strategies, level + 3 * doubt * self.unit)
        return -self._payment.highest(strategies, level + 100 * doubt * self.unit)

    def quote(self, name):
        """Bounds on both prices, which are infinite for one that does not exist, and whether each side is feasible.

        The selling price is the least sum that makes up for losing the project. The buying price is the most that she
        can pay for it and be no worse off, so it is minus the least sum that she needs with it.
        """
        having, lacking = self.sides(name)
        score_with = self.best(having)
        score_without = self.best(lacking)
        needed_low, needed_high = self.least_sum(having, score_without)
        selling_low, selling_high = self.least_sum(lacking, score_with)
        return {
            "selling": [float(selling_low), float(selling_high)],
            "buying": [float(-needed_high), float(-needed_low)],
            "can_take": bool(score_with > -np.inf),
            "can_leave": bool(score_without > -np.inf),
        }


def expectation(case):
    """The right answers to a case, as plain data that can be stored."""
    oracle = Oracle(case.problem, case.preference)
    if oracle.has_arbitrage():
        return {"outcome": "arbitrage"}
    if oracle.optimum == np.inf:
        return {"outcome": "unbounded"}
    if oracle.optimum == -np.inf:
        return {"outcome": "infeasible"}
    expected = {"outcome": "solved", "quotes": {name: oracle.quote(name) for name in case.priced}}
    if case.advised:
        expected["certainty"] = float(case.preference.certainty(oracle.optimum))
        expected["mean"] = oracle.highest_mean()
    return expected
