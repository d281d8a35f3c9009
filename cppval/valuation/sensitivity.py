"""How a price changes as each input is moved down and up."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InputError, notice, require_number
from cppval.investors.protocol import Investor
from cppval.problem.problem import Problem
from cppval.valuation.asking import checked, plain_zero, quoted, selling_price, time_shares
from cppval.valuation.formula_tree import Unsplittable
from cppval.valuation.moved_inputs import Case, moved_inputs

Pairs = dict[Hashable, tuple[Case, Case]]
"""For each input's label, the low case and the high one."""


def sensitivity(
    problem: Problem,
    investor: Investor | str,
    project: str,
    change: float | Mapping[Any, tuple[Problem, Problem]] = 0.1,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """A project's selling price with one input at a time moved down and up. `plots.tornado` draws it.

    The inputs are the project's costs and revenues, those of the other projects, the budgets, the investor's attitude
    to risk, the short rates, each parameter, each figure of a driver, each joint cash flow, and the probability of each
    of the project's outcomes and of each state of a tree with at most 8 scenarios. An input that is absent or 0 has no
    row, and one that is a formula moves with its parameters.

    A formula such as `gold - 90` is split into its revenues and its costs. Where that cannot be done, both rows are
    left out and a notice says why.

    Args:
        problem: The projects, and the world that they are in.
        investor: An investor, or her spelling.
        project: The name of the project to price.
        change: The part of itself by which each input moves. For inputs of your own, give a dictionary from each
            label to a pair of problems, low and high.
        solver: "auto", "gurobi" or "open".
        time_limit: The seconds for all the prices that this takes.

    Returns:
        A row for each input: the price with it `low`, at its `base` and `high`, and a `status` that says why a price
        is missing or unproven. `attrs["left_out"]` maps the label of each row that is left out to the reason.

    Example:
        >>> import cppval as cv
        >>> mine = cv.Project("Mine", [cv.Action("dig", cash_flows={1: "gold - 90"})])
        >>> problem = cv.Problem(cv.Periods(1), [mine], drivers=[cv.Driver("gold", 100)])
        >>> cv.sensitivity(problem, "neutral", "Mine").round(2)
                        low  base  high   status
        input
        Its costs      19.0  10.0   1.0  optimal
        Its revenues    0.0  10.0  20.0  optimal
        Start of gold   0.0  10.0  20.0  optimal
    """
    investor = checked(problem, investor, project)
    left_out: dict[str, str] = {}
    if isinstance(change, Mapping):
        pairs = _own_pairs(change, project)
        fraction = None
    else:
        pairs, left_out = _usual_pairs(problem, investor, project, change)
        fraction = change
    _notice_left_out(project, left_out)

    limits = time_shares(time_limit, [1] * (1 + 2 * len(pairs)))
    (base,) = quoted(problem, investor, [project], solver, next(limits))

    def price_in(case: Case) -> tuple[float, str]:
        """The price and its status. A case that could not be built gives NaN and the reason."""
        limit = next(limits)
        try:
            if isinstance(case, Problem):
                return selling_price(case, investor, project, solver, limit)
            if isinstance(case, Investor):
                return selling_price(problem, case, project, solver, limit)
        except InputError as error:  # A formula has lost its value, or the problem has grown too large.
            return np.nan, str(error)
        return np.nan, str(case)

    rows = []
    for low_case, high_case in pairs.values():
        low, low_status = price_in(low_case)
        high, high_status = price_in(high_case)
        status = _joint_status({"low": low_status, "base": base.status, "high": high_status})
        rows.append((low, plain_zero(base.selling.estimate), high, status))
    index = pd.Index(list(pairs), name="input", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["low", "base", "high", "status"])
    table.attrs = {"project": project, "change": fraction, "left_out": left_out}
    return table


def _own_pairs(change: Mapping[Any, tuple[Problem, Problem]], project: str) -> Pairs:
    """The user's own cases, checked."""
    for label, pair in change.items():
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not is_pair or not all(isinstance(side, Problem) for side in pair):
            raise InputError(f"The input {label!r} needs two problems. Give (low problem, high problem).")
        if not all(project in side.project_names for side in pair):
            raise InputError(f"A problem of the input {label!r} has no project {project!r}. Keep it in both.")
    return dict(change)


def _usual_pairs(problem: Problem, investor: Investor, project: str, change: float) -> tuple[Pairs, dict[str, str]]:
    """The cases of the inputs that the problem has, and the reason for each that is left out."""
    require_number("change", change, above=0)
    if change >= 1:
        raise InputError(f"change must be below 1, not {change}. Write 0.1 for 10%.")
    lows = moved_inputs(problem, investor, project, 1 - float(change))
    highs = moved_inputs(problem, investor, project, 1 + float(change))
    pairs: Pairs = {}
    left_out = {}
    for (label, low), (_, high) in zip(lows, highs):
        reasons = [case for case in (low, high) if isinstance(case, Unsplittable)]
        if reasons:
            left_out[label] = str(reasons[0])
        elif low != high:
            if label in pairs:  # A parameter may be called "Budget".
                label += " (2)"
            pairs[label] = (low, high)
    return pairs, left_out


def _notice_left_out(project: str, left_out: dict[str, str]) -> None:
    """One notice for each reason. `left_out` gives the reason by the label of the row."""
    for reason in dict.fromkeys(left_out.values()):
        rows = " and ".join(repr(label) for label in left_out if left_out[label] == reason)
        notice(
            f"The sensitivity of {project!r} leaves out {rows}. Costs cannot be told from revenues, because {reason}. "
            "Name each of them as a parameter, which then gets a row of its own.",
            about_input=False,
        )


def _joint_status(statuses: dict[str, str]) -> str:
    """The status that all three prices of a row have, or else each that is not "optimal"."""
    if len(set(statuses.values())) == 1:
        return statuses["base"]
    return "; ".join(f"{side}: {status}" for side, status in statuses.items() if status != "optimal")
