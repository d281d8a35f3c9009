"""Why a project has the price that it has: by its flexibility, and by the two strategies that the price compares."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from cppval.engines.common.quotes import Price
from cppval.engines.common.solution import Solution
from cppval.engines.rollback.policy import Policy
from cppval.errors import InfeasibleError, TooLargeError, UnboundedError
from cppval.investors import spellings
from cppval.investors.protocol import Investor
from cppval.problem.problem import Problem
from cppval.valuation.asking import Projects, checked, notice_unproven, plain_zero, project_names, quoted, time_shares
from cppval.valuation.prices import value
from cppval.valuation.search_or_rollback import strategy
from cppval.valuation.variants import holding, lacking, without_switches

VAGUE = 0.02
"""An unproven price whose bounds are wider than this part of it says nothing of a small difference from another."""


def flexibility(
    problem: Problem,
    investor: Investor | str,
    projects: Projects = None,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """What it is worth to decide later, and what a project's options are worth.

    Args:
        problem: The projects, and the world that they are in.
        investor: An investor, or her spelling.
        projects: The names to explain, by default all.
        solver: "auto", "gurobi" or "open".
        time_limit: The seconds for all the prices that this takes.

    Returns:
        A row for each project. `rigid_price` is its `selling_price` if its whole course must be fixed at time 0, and
        `flexibility` is the difference. If any of the projects has switches, `passive_price` is the price of one that
        makes none once it is under way, and `options` is what they add to that. These two are missing for a project
        that has no switch, or that a link or a stock does not let do without them. Any figure is missing
        if time runs out while it is still far from proven.

    Raises:
        TooLargeError: The best fixed plan cannot be found at this size.

    Example:
        The plant may be sold for 100 in any year. Used at once that option adds nothing, so all its worth lies in
        deciding later.

        >>> import cppval as cv
        >>> worth = cv.Driver("V", 100, up=1.2, down=0.8, traded=True)
        >>> parts = [cv.Action("own"), cv.Action("keep", 2, "own", "V"), cv.Switch("own", "sold", 0, 2, 100)]
        >>> problem = cv.Problem(cv.Periods(2, 0.05), [cv.Project("Plant", parts)], drivers=[worth])
        >>> cv.flexibility(problem, "market").round(2)
                 selling_price  rigid_price  flexibility  passive_price  options
        project
        Plant           107.99        100.0         7.99          100.0     7.99
    """
    investor = spellings.investor(investor)
    names = project_names(problem, projects)
    switching = [name for name in names if problem.project(name).switches]
    limits = time_shares(time_limit, [len(names) or 1] + [1] * (len(names) + len(switching)))
    prices = value(problem, investor, names, solver=solver, time_limit=next(limits))
    statuses = list(prices.status.items())

    def price_in(variant: Problem | None, name: str, rigid: str | None = None) -> float:
        """The selling price in one variant, or NaN if there is none or too little is known of it."""
        limit = next(limits)
        if variant is None:
            return np.nan
        try:
            (quote,) = quoted(variant, investor, [name], solver, limit, rigid=rigid)
        except (InfeasibleError, UnboundedError):
            return np.nan
        statuses.append((name, quote.status))
        if quote.status == "unproven" and _is_vague(quote.selling):
            return np.nan
        return plain_zero(quote.selling.estimate)

    def rigid_price(name: str) -> float:
        try:
            return price_in(problem, name, rigid=name)
        except TooLargeError:
            raise TooLargeError(
                f"The best fixed plan for {name!r} cannot be found, because there are too many to try. Use fewer "
                "periods or substeps. At this size it needs free trading, an investor such as 'market', and a project "
                "that no link or resource holds back."
            ) from None

    table = prices[["selling_price"]].copy()
    table["rigid_price"] = [rigid_price(name) for name in names]
    table["flexibility"] = table.selling_price - table.rigid_price
    if switching:
        table["passive_price"] = pd.Series(
            {name: price_in(without_switches(problem, name), name) for name in switching}
        )
        table["options"] = table.selling_price - table.passive_price
    notice_unproven(statuses)
    return table


def _is_vague(price: Price) -> bool:
    return not price.high - price.low <= VAGUE * abs(price.estimate)


def with_and_without(
    problem: Problem, investor: Investor | str, project: str, *, solver: str = "auto"
) -> dict[str, Solution | Policy]:
    """The two best strategies that a project's prices compare.

    Links stay in force, so leaving a project out also rules out what requires it.

    Args:
        problem: The projects, and the world that they are in.
        investor: An investor, or her spelling.
        project: The name of the project.
        solver: "auto", "gurobi" or "open".

    Returns:
        What `solve` gives for each side, under the labels "With ..." and "Without ...". A side that cannot be had
        within the limits is left out.

    Example:
        >>> import cppval as cv
        >>> sides = cv.with_and_without(cv.paper.problem(), "market", "D")
        >>> {label: round(best.certainty_equivalent) for label, best in sides.items()}
        {'With D': 638, 'Without D': 620}
    """
    investor = checked(problem, investor, project)
    sides = {f"With {project}": holding(problem, project), f"Without {project}": lacking(problem, project)}
    found = {}
    for label, side in sides.items():
        with suppress(InfeasibleError):
            found[label] = strategy(side, investor, solver)
    return found
