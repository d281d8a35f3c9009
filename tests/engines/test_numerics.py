"""Problems at the edge of floating point: rare states, and amounts of very different sizes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from comparison.verdicts import AMPLE_TIME
from helpers.bounds import assert_bounds_hold
from helpers.brute_force import BruteForce, stdev_within
from helpers.builders import SIDES, in_units
from helpers.random_problems import random_problem
from pytest import approx

import cppval as cv


@pytest.mark.parametrize(("name", "limit"), [("presolve", 15), ("flat_direction", 20)])
def test_a_rare_state_under_random_rates(name, limit, solver):
    problem = cv.read_problem(Path(__file__).parent / "rare_states" / name)
    found = cv.value(problem, f"stdev:{limit}", solver=solver)
    expected = BruteForce(problem).prices(stdev_within(limit))[1]
    assert set(found.status) == {"optimal"}
    np.testing.assert_allclose(found[SIDES], list(expected.values()), atol=0.005, rtol=0)


def beside(size):
    problem = cv.paper.problem()
    return replace(problem, projects=[*problem.projects, cv.Project("Big", [cv.Action("go", amount=size)])])


@pytest.mark.filterwarnings("ignore:Her risk tolerance:cppval.Notice")
@pytest.mark.parametrize("investor", ["exponential:0.003", "stdev:75", "lsad:40"])
@pytest.mark.parametrize("size", [1e6, 4e8])
@pytest.mark.usefixtures("either_engine")
def test_a_vast_sure_project_moves_no_other_price(size, investor, solver):
    found, usual = (cv.value(p, investor, ["A", "B", "C"], solver=solver) for p in (beside(size), cv.paper.problem()))
    assert set(found.status) == {"optimal"}
    np.testing.assert_allclose(found[SIDES], usual[SIDES], atol=0.005, rtol=0)


@pytest.mark.filterwarnings("ignore::cppval.Notice")
def test_a_small_price_that_a_vast_project_drowns_is_not_called_proven(monkeypatch):
    monkeypatch.setattr("cppval.valuation.search_or_rollback.ROLLBACK", False)
    found = cv.value(beside(1e12), "exponential:0.003", solver="open")
    assert (found.status["A"], found.status["Big"]) == ("unproven", "optimal")
    assert found.selling_low["A"] < 6.83 < found.selling_high["A"]


@pytest.mark.parametrize(("seed", "setting"), [*enumerate([{}, {"borrowing_limit": 0}, {"tied": True}] * 3)])
def test_the_solvers_agree_to_the_cent_in_hundreds_of_millions(seed, setting):
    problem = in_units(random_problem(seed, **setting), 2e6)
    for investor in ("log", "stdev:6e7", "semivariance:1.2e15"):
        ours, theirs = (cv.value(problem, investor, solver=solver)[SIDES] for solver in ("open", "gurobi"))
        np.testing.assert_allclose(ours, theirs, atol=0.01, rtol=0)


def test_positions_too_large_for_a_proof_give_bounds(solver):
    def price(budget):
        problem = cv.paper.problem(budget=budget).with_limits(borrowing=0)
        return cv.value(problem, cv.Exponential(1 / budget), "C", solver=solver).loc["C"]

    vast = price(1e10)
    large = price(1e8)
    usual = price(1e7)
    assert (vast.status, large.status) == ("unproven", "optimal")
    assert large.selling_price == approx(usual.selling_price, abs=0.005)
    assert vast.selling_low < large.selling_price < vast.selling_high < vast.selling_low + 5


def test_a_vast_budget_in_a_complete_market_changes_no_price(solver):
    problem = random_problem(64, tied=True, securities=2)
    rich, usual = (cv.value(p, "stdev:30", solver=solver)[SIDES] for p in (problem.with_budget(1e9), problem))
    np.testing.assert_allclose(rich, usual, atol=0.005, rtol=0)


@pytest.mark.filterwarnings("ignore:Some prices are unproven:cppval.Notice")
def test_a_hedge_of_trillions_gives_no_false_proof(solver):
    """The market is complete, so no budget moves a price. But her positions come to 200 times her budget."""
    problem = random_problem(668, tied=True, securities=2)
    true = cv.value(problem, "stdev:30", solver=solver)
    budgets = [1e5, 1e7, 1e8, 1e9, 1e10]
    tables = [cv.value(problem.with_budget(b), f"stdev:{b / 5}", solver=solver, time_limit=AMPLE_TIME) for b in budgets]
    for table in tables:
        assert_bounds_hold(table, true)
    assert set(tables[0].status) == {"optimal"}
    assert set(tables[-1].status) == {"unproven"}
    assert np.isfinite(tables[3].selling_high).all()
