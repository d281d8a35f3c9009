"""The methods of the paper's Table 1, side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from cppval.engines.common.cautions import money_size
from cppval.engines.common.quotes import Price, Quote
from cppval.engines.common.solution import Solution
from cppval.engines.common.workers import Work
from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.policy import Policy
from cppval.engines.rollback.portfolio import Portfolio
from cppval.engines.rollback.preferences import Valuer
from cppval.engines.rollback.pricing import quotes
from cppval.engines.solving.consumption import consumer_prices
from cppval.errors import InfeasibleError, InputError, TooLargeError, UnboundedError, require_number
from cppval.investors.protocol import Investor
from cppval.investors.utilities import Exponential
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem, on_same_lattice
from cppval.problem.tree import StateTree
from cppval.valuation import search_or_rollback
from cppval.valuation.asking import checked, plain_zero, quoted
from cppval.valuation.discounting import at_best_return, at_rate, npv, present_values
from cppval.valuation.market_prices import SAME, price_bounds
from cppval.valuation.variants import holding

__all__ = ["compare_methods", "npv"]  # Users' copies of the report's notebook import `npv` from here.

Answer = tuple[float, str]
"""A method's value, and a note on how it was found or why there is none."""

OUTSIDE_LIMITS = np.nan, "outside the investor's limits"


def compare_methods(
    problem: Problem,
    investor: Investor | str,
    project: str,
    *,
    discount_rate: float | None = None,
    risk_tolerances: Sequence[float] | None = None,
    solver: str = "auto",
) -> pd.DataFrame:
    """One project's value by each of the classical methods, beside its breakeven prices.

    Args:
        problem: The projects, and the world that they are in.
        investor: An investor, or her spelling.
        project: The name of the project.
        discount_rate: The rate for NPV and the decision tree. It is yearly if the problem's own rate is. By default
            it is the best mean return on offer in each state.
        risk_tolerances: For Smith and Nau's method, one for each period from 0. A tolerance of 0 leaves a period out
            of her utility. By default each is an exponential investor's own.
        solver: "auto", "gurobi" or "open".

    Returns:
        A row for each method: the project's `value`, and a `note` on how it was found or why there is none.

    Example:
        >>> import cppval as cv
        >>> table = cv.compare_methods(cv.paper.problem(), "market", "D", discount_rate=0.15)
        >>> table["value"].iloc[[0, 1, 3, 7]].round(2)
        method
        Risk-adjusted NPV             15.95
        Decision tree                 15.95
        Contingent claims analysis    15.56
        Breakeven selling price       15.56
        Name: value, dtype: float64
    """
    investor = checked(problem, investor, project)
    case = _Comparison(problem.possible(), investor, project, discount_rate, risk_tolerances, solver)
    methods: dict[str, Callable[[], Answer]] = {
        "Risk-adjusted NPV": case.fixed_plan,
        "Decision tree": case.decision_tree,
        "Certainty equivalent": case.certainty_equivalent,
        "Contingent claims analysis": case.contingent_claims,
        "Robichek-Myers": case.robichek_myers,
        "Hillier": case.hillier,
        "Smith-Nau": case.smith_nau,
        "Breakeven selling price": case.selling_price,
        "Breakeven buying price": case.buying_price,
    }
    rows = [_attempt(method) for method in methods.values()]
    return pd.DataFrame(rows, index=pd.Index(methods, name="method"), columns=["value", "note"])


def _attempt(method: Callable[[], Answer]) -> Answer:
    """A method's answer, or the reason why it has none."""
    try:
        worth, note = method()
    except InfeasibleError:
        return OUTSIDE_LIMITS
    except (UnboundedError, TooLargeError) as error:
        return np.nan, str(error)
    if np.isinf(worth):
        return OUTSIDE_LIMITS
    return plain_zero(float(worth)), note


class _Comparison:
    """One project and investor, with a method for each row. What several rows need is worked out once."""

    def __init__(
        self,
        problem: Problem,
        investor: Investor,
        project: str,
        discount_rate: float | None,
        risk_tolerances: Sequence[float] | None,
        solver: str,
    ) -> None:
        self.problem = problem
        self.tree = problem.tree
        self.alone = on_same_lattice(problem, project)
        self.investor = investor
        self.project = project
        self.solver = solver
        if discount_rate is None:
            self.discount = at_best_return(problem)
            self.basis = "the best mean return on offer"
        else:
            self.discount = at_rate(problem, discount_rate)
            self.basis = f"{discount_rate:.2%}"
        self.risk_tolerances = risk_tolerances
        if risk_tolerances is None and isinstance(investor, Exponential):
            self.risk_tolerances = [investor.risk_tolerance] * (self.tree.horizon + 1)
        self.idle_cash = self.tree.accumulate(self.tree.budget)
        """By state, what she has if she does nothing."""

    # Discounted expected cash flows.

    @cached_property
    def _present_values(self) -> Array:
        return present_values(self.problem, self.discount, {self.project})[self.project]

    def fixed_plan(self) -> Answer:
        return self._present_values[0], f"best fixed plan, discounted at {self.basis}"

    def decision_tree(self) -> Answer:
        return self._present_values[1], f"flexible, discounted at {self.basis}"

    # Certainty equivalents, of the project as she runs it with nothing but cash beside it.

    @cached_property
    def _run_alone(self) -> Solution | Policy:
        held = holding(self.alone.without_securities(), self.project)
        return search_or_rollback.strategy(held, self.investor, self.solver)

    def _listed_cash_flows(self) -> tuple[StateTree, Array]:
        """The states as she sees them, and the project's cash flow in each."""
        solution = self._run_alone
        if not isinstance(solution, Solution):
            raise TooLargeError("needs every scenario listed, and they are too many")
        return solution.tree, solution.cash_flows[self.project].to_numpy()

    def _sure(self, amounts: Array, probability: Array, wealth: float) -> float:
        """The certainty equivalent of some amounts, on top of some wealth."""
        return self.investor.certainty_equivalent(wealth + amounts, probability) - wealth

    def _mean_by_period(self, by_state: Array) -> Array:
        return np.bincount(self.tree.period, self.tree.probability * by_state)

    def certainty_equivalent(self) -> Answer:
        scenarios = self.tree.span(self.tree.horizon)
        idle = self.investor.certainty_equivalent(self.idle_cash[scenarios], self.tree.probability[scenarios])
        gain = self._run_alone.certainty_equivalent - idle
        mean_growth = self._mean_by_period(self.tree.growth)[-1]
        return gain / mean_growth, "of terminal wealth, discounted at the short rate"

    def robichek_myers(self) -> Answer:
        """The sum over periods of the certainty equivalent of that period's cash flow, discounted at the short rate."""
        seen, flows = self._listed_cash_flows()
        substeps = seen.horizon // max(self.tree.horizon, 1)
        wealth = self._mean_by_period(self.idle_cash)
        discount = self._mean_by_period(1 / self.tree.growth)
        worth = flows[0]
        for period in range(1, self.tree.horizon + 1):
            states = seen.span(period * substeps)
            worth += discount[period] * self._sure(flows[states], seen.probability[states], wealth[period])
        return worth, "a certainty equivalent for each period"

    def hillier(self) -> Answer:
        seen, flows = self._listed_cash_flows()
        scenarios = seen.span(seen.horizon)
        later_npv = (seen.accumulate(flows) / seen.growth)[scenarios] - flows[0]
        worth = flows[0] + self._sure(later_npv, seen.probability[scenarios], self.idle_cash[0])
        return worth, "one certainty equivalent of the NPV"

    # Methods that let her trade.

    def contingent_claims(self) -> Answer:
        """The one price that no arbitrage allows, if the securities can copy the project."""
        lower, upper = price_bounds(self.problem, self.project).iloc[0]
        if np.isnan(lower):
            return OUTSIDE_LIMITS
        if upper - lower > SAME * money_size(self.alone):
            return np.nan, f"not replicable; no-arbitrage bounds {lower:,.2f} to {upper:,.2f}"
        return lower, "cost of the replicating strategy"

    def smith_nau(self) -> Answer:
        if self.risk_tolerances is None:
            return np.nan, "needs an exponential investor, or risk_tolerances"
        quote = _consumers_quote(self.alone, self.risk_tolerances, self.solver)
        return _noted(quote.selling, quote.status, "time-additive exponential utility, with trading")

    @cached_property
    def _breakeven(self) -> Quote:
        return quoted(self.problem, self.investor, [self.project], self.solver)[0]

    def selling_price(self) -> Answer:
        return _noted(self._breakeven.selling, self._breakeven.status, "in the whole portfolio")

    def buying_price(self) -> Answer:
        return _noted(self._breakeven.buying, self._breakeven.status, "in the whole portfolio")


def _noted(price: Price, status: str, note: str) -> Answer:
    """A price with its note, unless its status has more to say."""
    if status == "optimal":
        return price.estimate, note
    return price.estimate, status


def _consumers_quote(problem: Problem, tolerances: Sequence[float], solver: str) -> Quote:
    """The breakeven prices of a lone project to Smith and Nau's (1995) investor, who consumes along the way.

    With free trading and sure rates, she bears each period's risk with all the tolerance that is still to come.
    """
    tree = problem.tree
    _require_tolerances(tolerances, tree.horizon + 1)
    growth = tree.growth[np.searchsorted(tree.period, np.arange(tree.horizon + 1))]  # In each period's first state.
    with Work("Pricing", 1, None, None) as work:
        try:
            if not search_or_rollback.ROLLBACK or (tree.growth != growth[tree.period]).any():
                raise NoRollback("with random interest her choices depend on her wealth")
            discounted = np.array(tolerances) / growth
            still_to_come = np.cumsum(discounted[::-1])[::-1]
            portfolio = Portfolio(problem, work)
            valuer = Valuer(portfolio.shared, 1 / still_to_come, separate=True)
            return quotes(portfolio, valuer, problem.project_names)[0]
        except search_or_rollback.REFUSALS as reason:
            unfolded = search_or_rollback.searchable(problem, reason)
            # An unfolded tree has a period for each substep, and she consumes only on the dates.
            by_substep = np.zeros(unfolded.tree.horizon + 1)
            by_substep[:: max(unfolded.tree.horizon, 1) // max(tree.horizon, 1)] = tolerances
            return consumer_prices(unfolded, by_substep.tolist(), solver, work)[0]


def _require_tolerances(tolerances: Sequence[float], periods: int) -> None:
    if np.shape(tolerances) != (periods,):
        raise InputError(f"risk_tolerances needs {periods} numbers, one for each period from 0, not {tolerances!r}.")
    for tolerance in tolerances:
        require_number("Each risk tolerance", tolerance, least=0)
    require_number("The last risk tolerance", tolerances[-1], above=0)
