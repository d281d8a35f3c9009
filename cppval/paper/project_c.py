"""Fits the 64 payoffs of project C, which the paper's tables do not determine.

The search needs thousands of optima with their gradients. So the projects' strategies are held fixed, and the best
trades follow by linear algebra in which all scenarios are equally likely. A figure is followed by its gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cppval.paper.inputs import problem
from cppval.paper.printed_figures import printed
from cppval.problem.immutable import Array
from cppval.problem.links import MustDo
from cppval.problem.problem import Problem
from cppval.valuation.prices import solve

PULL = 1e-5
"""The weight of each payoff's distance from its random start, which picks one of the many fits."""
REDUNDANT = 1e-8
"""Security 2 is cash over the first period, but for rounding of about this relative size."""
NEWTON_STEPS = 6
"""Enough for full precision, since the search starts from the best trades for similar payoffs."""
BASE_CASES = {"mean-variance": ("stdev", 250.0), "exponential": ("exponential", 0.003)}
SWEEPS = {"Table 12": "stdev", "Table 13": "exponential"}


class _Portfolio:
    """One investor's optimum as a function of C's payoffs."""

    def __init__(self, setting: Problem, kind: str, attitude: float, payoffs: Array) -> None:
        self.kind, self.attitude, self.has_c = kind, attitude, "C" in setting.project_names
        forced = replace(setting, links=[MustDo(("C", "continue"))] * self.has_c)
        solution = solve(forced, f"{kind}:{attitude}", solver="open")
        self.shares, self.rest = solution.holdings.stack(), solution.wealth.to_numpy() - self.has_c * payoffs
        tree, prices = setting.tree, setting.prices.to_numpy()
        self.growth, last = 1 + tree.rate[-1], tree.span(2)
        excess, middle = prices - self.growth * prices[tree.parent], tree.parent[last]
        gains = np.zeros((len(payoffs), *solution.holdings.shape))  # By scenario, of one share held in one state.
        gains[:, 0], gains[range(len(payoffs)), middle] = self.growth * excess[middle], excess[last]
        self.gains = gains.reshape(len(payoffs), -1)
        self.regression = np.linalg.pinv(self.gains - self.gains.mean(axis=0), REDUNDANT)

    def _mean_variance(self, wealth: Array) -> tuple[Array, Array]:
        """She hedges what she can and bets the rest of her risk limit. Gives her mean wealth and the trades."""
        mean, hedge = self.gains.mean(axis=0), -self.regression @ wealth
        direction = len(wealth) * self.regression @ self.regression.T @ mean
        sharpe, hedged = np.sqrt(mean @ direction), wealth + self.gains @ hedge
        bet = np.sqrt(max(self.attitude**2 - hedged.var(), 1.0))
        bet_slope = (hedged.mean() - hedged) / (len(wealth) * bet)
        trades = np.column_stack([hedge, -self.regression]) + np.outer(direction / sharpe, np.r_[bet, bet_slope])
        return np.r_[wealth.mean(), np.full(len(wealth), 1 / len(wealth))] + mean @ trades, trades

    def _exponential(self, wealth: Array) -> Array:
        for _ in range(NEWTON_STEPS):
            root = np.exp(-self.attitude * (wealth - wealth.mean()) / 2)
            wealth = (
                wealth + self.gains @ np.linalg.lstsq(root[:, None] * self.gains, root / self.attitude, REDUNDANT)[0]
            )
        disutility = np.exp(-self.attitude * wealth)
        return np.r_[-np.log(disutility.mean()) / self.attitude, disutility / disutility.sum()]

    def worth(self, payoffs: Array) -> Array:
        """The certainty equivalent, discounted to time 0."""
        wealth = self.rest + self.has_c * payoffs
        found = self._mean_variance(wealth)[0] if self.kind == "stdev" else self._exponential(wealth)
        return np.r_[found[0], self.has_c * found[1:]] / self.growth**2

    def holding(self, payoffs: Array, state: str, security: str) -> Array:
        trade = self._mean_variance(self.rest + payoffs)[1][self.shares.index.get_loc((state, security))]
        return np.r_[self.shares[state, security] + trade[0], trade[1:]]


def _ours(whole: Problem, settled: Array, table: str, row: str, column: str) -> Callable[[Array], Array]:
    """A printed figure as a function of C's payoffs, under the strategies that suit the `settled` ones."""
    if row == "mean payoff":
        return lambda x: np.r_[x.mean(), np.full(len(x), 1 / len(x))]
    if table == "Table 7":
        return lambda x: np.r_[x.std(), (x - x.mean()) / (len(x) * x.std())]
    if table == "Table 11":
        trader = _Portfolio(whole, *BASE_CASES["mean-variance"], settled)
        return lambda x: trader.holding(x, row, column.replace("shares", "Security"))
    setting = {"Table 8": whole.only("C").without_securities(), "Table 10": whole.only("C")}.get(table, whole)
    investor = BASE_CASES.get(row) or (SWEEPS[table], float(row))
    having, lacking = (_Portfolio(side, *investor, settled) for side in (setting, setting.without(column)))
    return lambda x: having.worth(x) - lacking.worth(x)


def fit_project_c(seed: int = 1) -> pd.Series:
    """Payoffs from 0 to 400, in cents, that fit the figures whose role in `printed()` is "fitted".

    Bounded least squares from a random start. Each seed gives other payoffs, and a few stop at a poor fit.
    """
    from scipy.optimize import least_squares

    figures, scenarios = printed().query("role == 'fitted' and kind != 'word'"), problem().tree.scenarios
    payoffs = start = np.random.default_rng(seed).uniform(20, 235, len(scenarios))
    weights = np.where(figures.kind == "shares", 10.0, 1.0)[:, None]  # Shares are printed to one more digit.

    def misfit(x: Array) -> Array:
        rows = np.array([figure(x) for figure in ours])
        rows[:, 0] -= figures.printed.astype(float)
        return np.vstack([weights * rows, PULL * np.column_stack([x - start, np.eye(len(x))])])

    for _ in range(3):  # The other projects' best strategies depend on C, so the two are settled in turn.
        whole = problem(project_c=dict(zip(scenarios, payoffs.tolist())))
        ours = [_ours(whole, payoffs, *key) for key in zip(figures.table, figures.row, figures.column)]
        payoffs = least_squares(lambda x: misfit(x)[:, 0], payoffs, lambda x: misfit(x)[:, 1:], (0, 400), max_nfev=60).x
    return pd.Series(payoffs.round(2), index=pd.Index(scenarios, name="state"), name="amount")
