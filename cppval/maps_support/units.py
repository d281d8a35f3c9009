"""The unit in which the model counts money, and how exact its answers must be.

Gurobi's tolerances are absolute. With cash flows in the millions it cannot meet them, and makes false claims.
"""

from __future__ import annotations

import math
from dataclasses import replace

from cppval.errors import InputError, require_number
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor
from cppval.investors.risks import Semivariance, Variance
from cppval.investors.utilities import Exponential
from cppval.problem.money import HALF_A_CENT
from cppval.problem.problem import Problem
from cppval.problem.tree import StateTree

USUAL = 100
"""`suitable` brings the largest cash flow to between this and ten times as much, as in the paper."""
SAFE = (0.01, 10_000)
"""The range of the largest cash flow, in the model's units, within which Gurobi's claims held in our tests."""
MOST_RATIO = 10_000
"""How many times the largest cash flow a risk limit or risk tolerance may be. Beyond that, Gurobi proves no price."""
MOST_EXPONENT = 100
"""How many risk tolerances the largest cash flow may be. At several hundred, Gurobi has called wrong prices optimal."""

COARSEST = 5e-5
"""Where the largest cash flow is under 100, the tolerance is this share of it, so a change of unit costs no digits."""
FINEST = 1e-11
"""Relative to the largest cash flow, the least that double precision can prove."""


def _largest_cash_flow(problem: Problem) -> float:
    """The largest amount of any action in an unfolded problem, or `USUAL` if there is none."""
    largest = 0.0
    for project in problem.projects:
        for action in project.actions:
            largest = max([largest, abs(action.amount), *map(abs, action.cash_flows.values())])
    return largest or USUAL


def tolerance(problem: Problem) -> float:
    """How far apart, in money, the bounds of a proven price or optimum may lie."""
    largest = _largest_cash_flow(problem)
    return max(min(HALF_A_CENT, COARSEST * largest), FINEST * largest)


def suitable(problem: Problem) -> float:
    """A power of ten in which to count this problem's money."""
    return 10.0 ** math.floor(math.log10(_largest_cash_flow(problem) / USUAL))


def risk_scale(investor: Investor) -> float:
    """The money that counts as 1 in her constraints: her risk tolerance, or her largest risk limit."""
    if isinstance(investor, Exponential):
        return investor.risk_tolerance
    if isinstance(investor, MeanRisk):
        return max(risk.in_money(limit) for _, risk, limit in investor.limits)
    return 0.0


def require_safe(problem: Problem, investor: Investor, unit: float) -> None:
    """Refuse sizes at which Gurobi cannot be trusted."""
    require_number("unit", unit, above=0)
    largest = _largest_cash_flow(problem)
    if risk_scale(investor) > MOST_RATIO * largest:
        raise InputError(
            f"The risk that {investor!r} accepts is so vast that Gurobi's tolerances would drown this problem's "
            "cash flows. Use cv.value, which copes with that."
        )
    if isinstance(investor, Exponential) and largest > MOST_EXPONENT * investor.risk_tolerance:
        raise InputError(
            f"The utility of {investor!r} is too steep for Gurobi over this problem's cash flows. Risk aversion is "
            "per unit of money, so check its unit. If it is right, use cv.value, which copes with that."
        )
    if not SAFE[0] <= largest / unit <= SAFE[1]:
        raise InputError(
            f"Gurobi's tolerances do not suit a cash flow of {largest:g} counted in units of {unit:g}. Pass "
            f"unit={suitable(problem):g}, and write any constraints of your own in that unit of money and of shares."
        )


def problem_in(problem: Problem, unit: float) -> Problem:
    """An unfolded problem with money and shares counted in this unit. The price of a share then stays as it is."""
    if unit == 1:
        return problem
    return Problem(
        StateTree([replace(state, budget=state.budget / unit) for state in problem.tree.states]),
        [project.scaled(costs=1 / unit, revenues=1 / unit) for project in problem.projects],
        problem.securities,
        borrowing_limit=_divided(problem.borrowing_limit, unit),
        short_sale_limit=_divided(problem.short_sale_limit, unit),
    )


def investor_in(investor: Investor, unit: float) -> Investor:
    """The same preference, over wealth that is counted in this unit."""
    if isinstance(investor, Exponential):
        return Exponential(investor.risk_aversion * unit)
    if unit == 1 or not isinstance(investor, MeanRisk):
        return investor
    risks = []
    limits = []
    for _, risk, limit in investor.limits:
        squared = isinstance(risk, Variance | Semivariance)
        risks.append(replace(risk, target=_divided(risk.target, unit)))
        limits.append(limit / unit**2 if squared else limit / unit)
    return MeanRisk(risks, limits)


def _divided(amount: float | None, unit: float) -> float | None:
    return None if amount is None else amount / unit
