"""The paper's experiment under other models of security prices, for the notebooks on its two open questions.

A model is a pricing kernel: a positive weight for each scenario. All scenarios are equally likely.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from cppval.paper.inputs import SHARES
from cppval.problem.problem import Problem


class Markets:
    """Makes copies of the paper's `problem` in which a kernel sets the prices before time 2.

    Attributes:
        market: The final value of all outstanding shares in each scenario, relative to its mean.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        scenarios = list(problem.tree.scenarios)
        self._final = problem.prices.loc[scenarios]
        self._state_at_1 = problem.tree.to_frame().parent[scenarios]
        final_value = self._final @ pd.Series(SHARES)
        self.market = final_value / final_value.mean()

    def priced_by(self, kernel: pd.Series) -> Problem:
        """The problem in which each price is the weighted mean of the final prices that can follow, discounted."""
        return replace(self._problem, securities=self._prices(kernel))

    def _prices(self, kernel: pd.Series) -> pd.DataFrame:
        """The price of each security in each state, at times 0, 1 and 2."""
        growth = 1 + self._problem.tree.rate[-1]
        weighted = self._final.mul(kernel, axis=0)
        at_0 = weighted.sum() / kernel.sum() / growth**2
        weight_ahead = kernel.groupby(self._state_at_1).sum()
        at_1 = weighted.groupby(self._state_at_1).sum().div(weight_ahead, axis=0) / growth
        return pd.concat([at_0.to_frame("0").T, at_1, self._final])

    def capm(self, price_of_risk: float, cycle: float = 0.0) -> pd.Series:
        """The kernel (1 - λ Z1) (1 - λ (1 - cycle Z1) Z2), where Z is a period's standardised surprise in the market.

        In every state it is linear in the market's next value, so the CAPM holds there, at that state's λ.
        """
        market_ahead = self.market.groupby(self._state_at_1)
        news = _standardised(market_ahead.transform("mean"))
        second_period = 1 - price_of_risk * (1 - cycle * news) * market_ahead.transform(_standardised)
        value_at_1 = (second_period * self.market).groupby(self._state_at_1).transform("mean")
        first_period = 1 - price_of_risk * _standardised(value_at_1)
        return first_period * second_period

    def tuned(self, kernel: Callable[[float], pd.Series], largest: float) -> Problem:
        """The problem under the kernel whose parameter, from 0 to `largest`, keeps the market's value at time 0."""
        from scipy.optimize import brentq  # Slow to import, and seldom needed.

        def change_in_value(parameter: float) -> float:
            """Of the whole market at time 0."""
            change = self._prices(kernel(parameter)).loc["0"] - self._problem.prices.loc["0"]
            return float(change @ pd.Series(SHARES))

        return self.priced_by(kernel(brentq(change_in_value, 0, largest)))

    def cyclical_capm(self, cycle: float) -> Problem:
        """The tuned CAPM whose price of risk rises after bad news, if `cycle` is above 0."""
        return self.tuned(lambda price_of_risk: self.capm(price_of_risk, cycle), largest=0.4)


def _standardised(values: pd.Series) -> pd.Series:
    return (values - values.mean()) / values.std(ddof=0)
