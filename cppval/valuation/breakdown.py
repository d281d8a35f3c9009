"""The steps from a project's expected NPV to its selling price.

Each step is the difference between two prices of the project, in problems that differ by one thing. A neutral investor
meets the constraints one at a time, so that only her attitude to risk is left for the step of that name.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.rollback.portfolio import sure_growth
from cppval.errors import TooLargeError, notice
from cppval.investors import spellings
from cppval.investors.protocol import Investor
from cppval.investors.utilities import Neutral
from cppval.problem.problem import Problem
from cppval.valuation.asking import Projects, notice_unproven, project_names, selling_price, time_shares
from cppval.valuation.discounting import npv
from cppval.valuation.prices import value
from cppval.valuation.variants import OwnLimits, with_free_trading, without_limits

STEP_MEANINGS = {
    "npv": "Its expected cash flows at the short rate, when it is run as well as it can be",
    "random_interest": "Cash is saved to the horizon at rates that are not known today",
    "obligations": "What it must do, whether that pays or not",
    "resources": "The limits on resources, even with no other project using them",
    "financing": "The limit on borrowing, and the extra interest on debt",
    "risk_aversion": "Her attitude to its risk, if she held it alone and could not trade",
    "securities": "Trading: the market's price for the traded risk, and the hedge, after any costs",
    "other_projects": "Her other projects: links, shared resources and cash, and risks that offset or add up",
    "selling_price": "The least that she would take for it today",
}
"""Each column that a breakdown may have, in order."""
ALWAYS = {"npv", "risk_aversion", "securities", "other_projects", "selling_price"}
"""The others appear only where the problem has what they are about."""


class _Stage(NamedTuple):
    """A step, with the problem and the investor whose price it leads to."""

    step: str
    problem: Problem
    investor: Investor


def breakdown(
    problem: Problem,
    investor: Investor | str,
    projects: Projects = None,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """The steps that lead from each project's expected NPV to its selling price.

    Args:
        problem: The projects, and the world that they are in.
        investor: An investor, or her spelling.
        projects: The names to explain, by default all.
        solver: "auto", "gurobi" or "open".
        time_limit: The seconds for all the prices that this takes.

    Returns:
        A row for each project, whose columns add up to the last, `selling_price`. They begin with `npv`, the expected
        value at the short rates when it is run as well as it can be. Then come those of `random_interest`,
        `obligations`, `resources` and `financing` that the problem has, as a neutral investor would count them.
        `risk_aversion` is the change when this investor holds the project alone, `securities` the change when she may
        trade, and `other_projects` the rest. A step is missing if the project has no price at one of its ends.

    Example:
        >>> import cppval as cv
        >>> cv.breakdown(cv.paper.problem(), "exponential:0.003", "B").round(2)
                   npv  risk_aversion  securities  other_projects  selling_price
        project
        B        33.69           -8.1      -11.44             2.0          16.15
    """
    investor = spellings.investor(investor)
    names = project_names(problem, projects)
    own_limits = OwnLimits(problem)
    stages = {name: _stages(own_limits.by_itself(name), investor) for name in names}
    stage_count = sum(map(len, stages.values()))
    limits = time_shares(time_limit, [stage_count or 1] + [1] * stage_count)  # Half is for the prices themselves.
    table = value(problem, investor, names, solver=solver, time_limit=next(limits))
    statuses = list(table.status.items())
    too_large: dict[str, TooLargeError] = {}

    def price_at(stage: _Stage, name: str) -> float:
        """The project's selling price at one stage, or NaN if that is too large. Its status is noted."""
        try:
            price, status = selling_price(stage.problem, stage.investor, name, solver, next(limits))
        except TooLargeError as error:
            too_large[name] = error
            return np.nan
        statuses.append((name, status))
        return price

    steps_taken = {stage.step for own in stages.values() for stage in own}
    columns = [step for step in STEP_MEANINGS if step in ALWAYS or step in steps_taken]
    rows = []
    for name, start, end in zip(names, npv(problem, None, names).flexible, table.selling_price):
        row = dict.fromkeys(columns, 0.0) | {"npv": start, "selling_price": end}
        level = start
        for stage in stages[name]:
            price = price_at(stage, name)
            row[stage.step] = price - level
            level = price
        row["other_projects"] = end - level
        rows.append(row)

    notice_unproven(statuses)
    if too_large:
        reason = next(iter(too_large.values()))
        missing = f"Steps are missing for {', '.join(too_large)}, for want of a price when it is held alone."
        notice(f"{missing} {reason}", about_input=False)
    return pd.DataFrame(rows, index=table.index, columns=columns)


def _stages(alone: Problem, investor: Investor) -> list[_Stage]:
    """The stages from the NPV to the problem of one project alone. Those that would change nothing are left out."""
    financed = alone
    if alone.security_names:
        financed = alone.without_securities()
    limited = with_free_trading(financed)
    obliged = without_limits(limited)

    stages = []
    if not sure_growth(alone.possible()):
        stages.append(_Stage("random_interest", replace(obliged, links=()), Neutral()))
    if obliged.links:
        stages.append(_Stage("obligations", obliged, Neutral()))
    if any(resource.limit is not None for resource in limited.resources):
        stages.append(_Stage("resources", limited, Neutral()))
    if financed.hindrance:
        stages.append(_Stage("financing", financed, Neutral()))
    stages.append(_Stage("risk_aversion", financed, investor))
    if alone.security_names:
        stages.append(_Stage("securities", alone, investor))
    return stages
