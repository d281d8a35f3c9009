"""Every investor, on both solvers, against an enumeration that shares no model code."""

import os

import cvxpy as cp
import numpy as np
import pytest
from helpers.brute_force import INVESTORS, BruteForce
from helpers.builders import SIDES
from helpers.random_problems import random_problem

import cppval as cv

SETTINGS = {
    "sure rate": {"sure_rate": True},
    "random rates": {},
    "tied": {"tied": True, "securities": 2},
    "limited": {"borrowing_limit": 0, "short_sale_limit": 0.5},
    "cash only": {"securities": 0, "borrowing_limit": 10},
}
ROUNDS = int(os.environ.get("CPPVAL_TEST_ROUNDS", "1"))
CASES = [
    (name, setting, 1000 * turn + 5 * i + j)
    for turn in range(ROUNDS)
    for i, name in enumerate(INVESTORS)
    for j, setting in enumerate(SETTINGS)
]
CASES += [("cvar of loss", "sure rate", 1100), ("cvar", "random rates", 2096), ("cvar of loss", "cash only", 5104)]
"""Gurobi 14.0.0 gets the last three wrong unless it branches with care."""

SCORED_IN_MONEY = cv.MeanRisk | cv.Neutral | cv.Maximin | cv.Exponential | cv.DualTheory
"""The enumeration's optimum is a certainty equivalent for these investors, and a utility for the others."""


def score_of_sure(wealth, preference):
    """The enumeration's own score for having this much in both of two scenarios."""
    score, limits = preference(cp.Constant([wealth, wealth]), np.array([0.5, 0.5]))
    return cp.Problem(cp.Maximize(score), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize(("name", "setting", "seed"), CASES)
def test_prices_agree_with_enumeration(name, setting, seed, monkeypatch):
    problem = random_problem(seed, **SETTINGS[setting])
    investor, preference = INVESTORS[name]
    optimum, expected = BruteForce(problem).prices(preference)
    for solver, rollback in [("open", True), ("open", False), ("gurobi", False)]:
        monkeypatch.setattr("cppval.valuation.search_or_rollback.ROLLBACK", rollback)
        if np.isinf(optimum):
            with pytest.raises(cv.UnboundedError if optimum > 0 else cv.InfeasibleError):
                cv.value(problem, investor, solver=solver)
            continue
        found = cv.value(problem, investor, solver=solver)
        assert "unproven" not in set(found.status)
        np.testing.assert_allclose(found[SIDES], list(expected.values()), atol=0.005, rtol=0)

        solution = cv.solve(problem, investor, solver=solver)
        assert solution.status == "optimal"
        if isinstance(investor, SCORED_IN_MONEY):
            assert solution.certainty_equivalent == pytest.approx(optimum, abs=0.005)
        else:
            assert score_of_sure(solution.certainty_equivalent, preference) == pytest.approx(optimum, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_the_cash_of_a_solution_follows_from_its_labels(seed):
    problem = random_problem(seed, tied=True, securities=2)
    solution = cv.solve(problem, "exponential:0.02", solver="open")
    reference = BruteForce(problem)
    strategy = frozenset((row.project, row.action, row.state) for row in solution.actions.itertuples() if row.action)
    assert strategy in reference.strategies and reference.allowed(strategy)

    held = solution.holdings.reindex([None, *problem.tree.names], fill_value=0)  # None is the root's parent.
    cash = {None: 0}
    for state, flow in zip(problem.tree.states, reference.flows(strategy)):
        before = held.iloc[0] if state.parent is None else held.loc[state.parent]
        trade = problem.prices.loc[state.name] @ (before - held.loc[state.name])
        cash[state.name] = flow + trade + (1 + state.rate) * cash[state.parent]
        assert solution.cash[state.name] == pytest.approx(cash[state.name], abs=1e-8)
