"""The discount rate at which a project's expected cash flows come to its selling price."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
import pandas as pd

from cppval.engines.common.solution import Solution
from cppval.errors import InfeasibleError, notice
from cppval.investors import spellings
from cppval.investors.protocol import Investor
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem, substeps_of
from cppval.problem.tree import Periods
from cppval.valuation.asking import Projects, notice_unproven, project_names
from cppval.valuation.prices import value
from cppval.valuation.search_or_rollback import require_listable, strategy
from cppval.valuation.solution_cash import own_cash, portfolio_cash
from cppval.valuation.variants import holding, lacking

PLAUSIBLE = 0.5, 11.0
"""Growth in one period at rates from -50% to 1,000%. A root outside counts only if there is none inside."""
ROUNDING = 1e-9
"""A cash flow below this part of the largest is what rounding has left of 0."""
FITS = 1e-7
"""The short rate gives the price if it misses by less than this part of all the discounted amounts."""
MOST_NAMED = 6
"""The most rates that a notice lists."""


def implied_rate(
    problem: Problem, investor: Investor | str, projects: Projects = None, *, solver: str = "auto"
) -> pd.Series:
    """The discount rate at which a project's expected cash flows, as she would run it, come to its selling price.

    Where links, resources or borrowing tie it to other projects, its cash flows are all that it changes: its own, the
    joint ones, and those of the projects that it makes possible or displaces.

    Several rates may fit. The short rate is then preferred, and after it any between -50% and 1,000% a period. If that
    leaves no rate or more than one, the rate is missing and a notice says why.

    Args:
        problem: A problem that is small enough to list its states.
        investor: An investor, or her spelling.
        projects: The names to give a rate for, by default all.
        solver: "auto", "gurobi" or "open".

    Returns:
        The rate of each project. It is yearly if the problem's own rate is.

    Raises:
        TooLargeError: The states are too many to list.

    Example:
        The plant pays the price of oil, so its rate is the one that oil is expected to earn.

        >>> import cppval as cv
        >>> oil = cv.Driver("oil", 100, drift=0.12, volatility=0.3, traded=True)
        >>> plant = cv.Project("Plant", [cv.Action("build", amount=-90, cash_flows={1: "oil"})])
        >>> problem = cv.Problem(cv.Periods(1, rate=0.05), [plant], drivers=[oil])
        >>> print(f"{cv.implied_rate(problem, 'market')['Plant']:.1%}")
        12.0%
    """
    investor = spellings.investor(investor)
    names = project_names(problem, projects)
    require_listable(problem, "The implied rate", "`problem.only(name)` may be small enough.")
    table = value(problem, investor, names, solver=solver)
    notice_unproven(table.status.items())

    rates = pd.Series(np.nan, index=table.index, name="implied_rate")
    for name, price in table.selling_price.dropna().items():
        expected = _expected_cash(problem, investor, name, solver)
        growths = _growths(expected, price, safe=(1 + problem.tree.rate[-1]) ** substeps_of(problem))
        found = [_as_rate(problem, growth) for growth in growths]
        if len(found) == 1:
            rates[name] = found[0]
            continue
        which = "No rate"
        if found:
            which = "Each of " + ", ".join(f"{rate:.2%}" for rate in found[:MOST_NAMED])
        text = f"{which} discounts the expected cash flows of {name!r} to its price, so it has no implied rate."
        notice(text, about_input=False)
    return rates


def _expected_cash(problem: Problem, investor: Investor, name: str, solver: str) -> Array:
    """By period, the mean of the cash that she has with the project, and would not have without it."""
    keeping = cast(Solution, strategy(holding(problem, name), investor, solver))
    own = _by_period(keeping, own_cash(keeping, name))
    if not _may_affect_others(problem):
        return own
    try:
        without = cast(Solution, strategy(lacking(problem, name), investor, solver))
    except InfeasibleError:  # She could do without it only if she were paid for it.
        return own
    kept_cash = _by_period(keeping, portfolio_cash(keeping))
    change = kept_cash - _by_period(without, portfolio_cash(without))
    return np.where(np.abs(change) > ROUNDING * np.abs(kept_cash).max(), change, 0.0)


def _may_affect_others(problem: Problem) -> bool:
    competes_for_cash = problem.borrowing_limit is not None or problem.borrowing_spread
    return len(problem.projects) > 1 and bool(problem.links or problem.resources or competes_for_cash)


def _by_period(solution: Solution, flows: Array) -> Array:
    """The mean in each period of cash by state of the solution's problem."""
    tree = solution.problem.tree
    by_substep = np.bincount(tree.period, tree.probability * flows)
    return by_substep[:: substeps_of(solution.problem)]


def _growths(expected: Array, price: float, safe: float) -> list[float]:
    """The factors of growth by which cash flows by period are discounted to the price, the likeliest kind alone."""
    net = expected.copy()
    net[0] -= price
    net[np.abs(net) <= ROUNDING * np.abs(expected).max()] = 0
    at_safe_rate = net * safe ** -np.arange(len(net), dtype=float)
    if net[1:].any() and abs(at_safe_rate.sum()) <= FITS * np.abs(at_safe_rate).sum():
        return [float(safe)]
    roots = np.roots(net)  # Times growth**horizon, the net present value is a polynomial in growth.
    real_and_positive = (np.abs(roots.imag) < ROUNDING) & (roots.real > 0)
    growths: list[float] = sorted(roots.real[real_and_positive].tolist())
    lowest, highest = PLAUSIBLE
    return [growth for growth in growths if lowest < growth < highest] or growths


def _as_rate(problem: Problem, growth: float) -> float:
    """The growth of one period as a rate, compounded as the problem's own is."""
    chain = problem.tree
    if not isinstance(chain, Periods):
        return growth - 1
    if chain.continuous:
        return float(chain.per_year * math.log(growth))
    return float(growth**chain.per_year - 1)
