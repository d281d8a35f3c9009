"""The figure on a decision tree: the sure sum at time 0 that she likes as much as a project's cash on a path.

docs/analyses.md gives the definition. `cash` is always an array by period and scenario of an unfolded problem. `here`
marks the scenarios that she may be in, and `known` is the period as far as which she has seen the securities' prices.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cppval.engines.common.solution import Solution
from cppval.engines.models.formulation import Formulation
from cppval.engines.programs.clock import Clock
from cppval.errors import CppvalError
from cppval.investors.market import Market
from cppval.investors.protocol import Investor
from cppval.investors.utilities import Neutral
from cppval.problem.immutable import Array, altered
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Project
from cppval.problem.states import State
from cppval.problem.tree import StateTree
from cppval.valuation.asking import rationed_quote
from cppval.valuation.market_investor import risk_neutral_weights
from cppval.valuation.project_walk import scenario_paths
from cppval.valuation.solution_cash import own_cash, portfolio_cash, prices_and_dividends, shares_held, trading_cash

RIDGE = 1e-12
"""Added to the variance of each return, so that a sure or redundant security takes no part in a hedge."""
ROUNDING = 1e-9
"""The part of the largest amount within which two amounts are the same."""
SOLVING_EFFORT = 20.0
"""What all the figures of one tree may spend on finding her best trades. Any later ones are estimated.

It is worth about as many seconds, but is counted in linear programs, so that a busy machine draws the same picture.
"""


class Figure(NamedTuple):
    """A sure sum. Minus infinity is ruin."""

    amount: float
    is_exact: bool = True


class PathWorth:
    """Values one project's cash for an investor, with the rest of her portfolio as in a solution.

    With no solution she has nothing but her budgets. With no investor the figure is the expected NPV.

    Attributes:
        probability: By scenario.
        odds: By scenario, the risk-neutral weight where she trades freely, and otherwise the probability.
        growth: By scenario, what a unit of cash grows to.
    """

    def __init__(self, problem: Problem, project: str, investor: Investor | None, solution: Solution | None) -> None:
        self.problem = problem
        self.tree = problem.tree
        self.path = scenario_paths(self.tree)
        self.probability = self.tree.probability[self.path[-1]]
        self.growth = self.tree.growth[self.path[-1]]
        self.investor = investor or Neutral()
        self.trades = bool(investor and problem.securities)
        self.odds = self.probability
        if self.trades and not problem.hindrance:
            self.odds = risk_neutral_weights(Formulation(altered(problem, projects=(), links=(), resources=())))

        self._linear_weights: Array | None = None
        """Where the figure is just a mean of the discounted cash, the weights of that mean."""
        if investor is None:
            self._linear_weights = self.probability
        elif isinstance(investor, Market | Neutral) and not problem.hindrance:
            self._linear_weights = self.odds * self.growth

        # By state: what the project brings in the solution, what all else but her trades does, and her holdings.
        self._own = np.zeros(len(self.tree))
        self._other = self.tree.budget
        self._shares = np.zeros((len(self.tree), len(problem.securities)))
        if solution is not None:
            self._own = own_cash(solution, project)
            self._other = self.tree.budget + portfolio_cash(solution) - self._own
            self._shares = shares_held(solution)
        self._trading = trading_cash(problem, self._shares)
        self._ration = Clock().turn(SOLVING_EFFORT)

    def discounted(self, cash: Array) -> Array:
        """By scenario, the cash in money of time 0."""
        total: Array = (cash / self.tree.growth[self.path]).sum(axis=0)
        return total

    # Ranking the moves at a node, for all its states at once.

    def outcome(self, cash: Array, known: int) -> Array:
        """By scenario, what `score` needs: her final wealth, or where only a mean counts the discounted cash."""
        if self._linear_weights is not None:
            return self.discounted(cash)
        return self._final_wealth(cash, known)

    def score(self, outcome: Array, here: Array) -> float:
        """A number that is higher for the outcome that she likes better."""
        if self._linear_weights is not None:
            return float(np.average(outcome[here], weights=self._linear_weights[here]))
        if outcome[here].min() < self.investor.least_wealth:
            return -np.inf
        return self.investor.worth(outcome[here], self.probability[here] / self.probability[here].sum())

    def _final_wealth(self, cash: Array, known: int) -> Array:
        """Her wealth if the project brought this cash in place of its own, and she hedged the change."""
        wealth = self._saved((self._other + self._trading)[self.path] + cash)
        if self.trades:
            wealth -= self.growth * self._hedge.gains(self.discounted(cash - self._own[self.path]), known)
        return wealth

    def _saved(self, cash: Array) -> Array:
        """By scenario, what cash grows to by the horizon. Debt pays the borrowing spread as well."""
        spread = self.problem.borrowing_spread
        if not spread:
            return self.growth * self.discounted(cash)
        wealth = np.zeros(len(self.growth))
        for states, flow in zip(self.path, cash):
            wealth = (1 + self.tree.rate[states]) * wealth + spread * np.minimum(wealth, 0) + flow
        return wealth

    @cached_property
    def _hedge(self) -> _LeastSquares:
        return _LeastSquares(self.problem, self.path)

    # The figure itself.

    def figure(self, cash: Array, here: Array, known: int) -> Figure:
        """The sure sum at time 0 that she likes as much as this cash."""
        if self._linear_weights is not None:
            return Figure(self.score(self.discounted(cash), here))
        if not cash[:, here].any():
            return Figure(0.0)
        if not self._needs_best_trades(cash, here, known):
            return Figure(self._with_trades_as_they_are(cash, here, known))
        price = self._price_with_best_trades(cash, here, known)
        if price is None:
            return Figure(self._with_trades_as_they_are(cash, here, known), is_exact=False)
        return Figure(price)

    def _needs_best_trades(self, cash: Array, here: Array, known: int) -> bool:
        """Whether the figure depends on how she would trade with this cash and without it."""
        if not self.trades or known == self.tree.horizon:
            return False
        is_whole_plan = known == 0 and here.all()
        if self.investor.limits and not is_whole_plan:  # A limit on risk puts no price on one branch.
            return False
        if self.problem.hindrance and (is_whole_plan or self.problem.borrowing_spread):
            return True
        risk = self.discounted(cash)
        size = np.abs(risk[here]).max()
        if not self.problem.hindrance:
            risk -= self._hedge.gains(risk, known)
        return bool(np.ptp(risk[here]) > ROUNDING * size)

    def _with_trades_as_they_are(self, cash: Array, here: Array, known: int) -> float:
        """The figure if she keeps the trades of the solution, and hedges the change in her cash by least squares."""
        having = self._final_wealth(cash, known)
        sure_sum = np.zeros(cash.shape)
        lacking = self._final_wealth(sure_sum, known)
        target = self.score(having, here)
        gains = ((having - lacking) / self.growth)[here]
        spread = self.problem.borrowing_spread
        if not spread and np.ptp(gains) <= ROUNDING * np.abs(gains).max():
            return float(gains[0])
        if target == -np.inf:
            return -np.inf
        if not spread and self.investor.shifts_with_wealth and not np.ptp(self.growth[here]):
            return float((target - self.score(lacking, here)) / self.growth[here][0])

        # A sum grows no less than cash does, and by more while it pays off debt. So it lies between these.
        low = min(gains.min(), 0.0)
        high = max(gains.max(), 0.0)
        while high - low > ROUNDING * np.abs(gains).max():
            middle = (low + high) / 2
            sure_sum[0] = middle
            with_sum = self._final_wealth(sure_sum, known) if spread else lacking + middle * self.growth
            if self.score(with_sum, here) < target:
                low = middle
            else:
                high = middle
        return float(high)

    def _price_with_best_trades(self, cash: Array, here: Array, known: int) -> float | None:
        """The selling price of this cash in what is left of the problem, or None if none can be proven."""
        if not self._ration.running:
            return None
        try:
            quote = rationed_quote(self._what_is_left(cash, here, known), self.investor, "cash", self._ration)
        except CppvalError:
            return None
        # With a spread, the past is kept as it was, and its borrowing limit may cap what she can pay.
        may_be_capped = known and self.problem.borrowing_spread and self.problem.borrowing_limit is not None
        if quote.status != "optimal" or (may_be_capped and quote.selling.estimate < 0):
            return None
        return quote.selling.estimate

    def _what_is_left(self, cash: Array, here: Array, known: int) -> Problem:
        """The problem of these scenarios alone, with one project that brings this cash.

        Her trades before `known` are past, so their cash joins her budgets and their shares are sold at that time.
        Until then each security grows just as cash does, so that she cannot profit from knowing where it will go.
        """
        tree = self.tree
        paths = self.path[:, here]
        prices, dividends = prices_and_dividends(self.problem)
        budgets = self._other.copy()
        if known:
            past = tree.period < known
            arrived = tree.span(known)
            budgets[past] += self._trading[past]
            budgets[arrived] += (self._shares[tree.parent] * (prices + dividends))[arrived].sum(axis=1)
            dividends[: arrived.stop] = 0.0
            if not self.problem.borrowing_spread:  # A free loan until then keeps a limit from binding in the past.
                loan = 2 * self.discounted(np.abs(cash))[here].max()
                budgets[0] += loan
                budgets[arrived] -= loan * tree.growth[arrived]
            first = paths[known, 0]
            prices[: arrived.stop] = np.outer(tree.growth[: arrived.stop], prices[first] / tree.growth[first])

        reach = np.bincount(paths.ravel(), np.tile(self.probability[here], len(paths)), len(tree))
        brought = np.zeros(len(tree))
        brought[paths] = cash[:, here]
        kept = np.flatnonzero(reach)
        names = [tree.names[state] for state in kept]
        states = [State(names[0], budget=float(budgets[0]))]
        for state in kept[1:].tolist():
            parent = tree.parent[state]
            chance = min(reach[state] / reach[parent], 1.0)
            states.append(State(tree.names[state], tree.names[parent], chance, tree.rate[state], budgets[state]))

        def by_name(by_state: Array) -> dict[str, float]:
            return dict(zip(names, by_state[kept].tolist()))

        return Problem(
            StateTree(states),
            [Project("cash", [Action("have", cash_flows=by_name(brought))])],
            securities=dict(zip(self.problem.securities, map(by_name, prices.T))),
            dividends=dict(zip(self.problem.securities, map(by_name, dividends.T))),
            borrowing_limit=self.problem.borrowing_limit,
            short_sale_limit=self.problem.short_sale_limit,
            trading_cost=self.problem.trading_cost,
            borrowing_spread=self.problem.borrowing_spread,
        )


class _LeastSquares:
    """The trades that copy a sum of cash best in least squares, with no limit and at no cost."""

    def __init__(self, problem: Problem, path: Array) -> None:
        tree = problem.tree
        self.tree = tree
        self.path = path
        prices, dividends = prices_and_dividends(problem)
        payoffs = (prices + dividends) / tree.growth[:, None]
        costs = (prices / tree.growth[:, None])[tree.parent]
        self.returns = (payoffs - costs) / np.where(costs, costs, 1)
        """By state and security, the return over cash on the step into the state."""
        surprises = self.returns - tree.step_mean(self.returns)[tree.parent]
        covariance = tree.step_mean(surprises[:, :, None] * surprises[:, None, :]) + RIDGE * np.eye(prices.shape[1])
        self.weights = np.linalg.solve(covariance[tree.parent], surprises[:, :, None])[:, :, 0]
        """By state and security, the weight of the state in a regression on those returns."""

    def gains(self, cash: Array, since: int) -> Array:
        """By scenario, what the copy of this cash by scenario gains from period `since` on, all in money of time 0."""
        tree = self.tree
        worth = np.zeros(len(tree))
        worth[self.path[-1]] = cash
        gains = np.zeros(len(tree))
        for period in range(tree.horizon, since, -1):
            states = tree.span(period)
            stakes = tree.step_mean(self.weights * worth[:, None], states)[tree.parent[states]]
            gains[states] = (stakes * self.returns[states]).sum(axis=1)
            worth += tree.step_mean(worth - gains, states)
        total: Array = gains[self.path].sum(axis=0)
        return total
