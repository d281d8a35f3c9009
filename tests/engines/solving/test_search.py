"""Corners of the search: rare breaches, kinks, ties, false bounds, and the models that Gurobi is given."""

from unittest import mock

import gurobipy as gp
import numpy as np
import pytest
from comparison.command import compare
from helpers.builders import bet, lottery, one_step, prices
from pytest import approx

import cppval as cv
from cppval.engines.common.workers import Work
from cppval.engines.models.formulation import Formulation
from cppval.engines.programs.clock import Clock
from cppval.engines.solving import search
from cppval.engines.solving.advice import search_strategy
from cppval.engines.solving.optimiser import Optimiser
from cppval.engines.solving.question import Question

pytestmark = pytest.mark.usefixtures("the_search_alone")


def lopsided(windfall):
    """After "u" she is richer, and a share can rise or fall. After "d" nothing happens."""
    later = [cv.State("uu", "u", 0.5), cv.State("ud", "u", 0.5), cv.State("dd", "d")]
    return cv.StateTree(
        [cv.State("0", budget=100), cv.State("u", "0", 0.5, budget=windfall), cv.State("d", "0", 0.5), *later]
    )


@pytest.mark.parametrize("odds", [1e-4, 1e-6, 1e-9, 1e-12])
def test_a_breach_of_a_limit_is_not_forgiven_for_being_rare(odds, solver):
    row = cv.value(lottery([50, -200], [1 - odds, odds], 100), "downside:0@0", solver=solver).loc["L"]
    assert row.status == "cannot be taken within the limits" and row.buying_price == approx(-100, abs=1e-4)


def test_a_tiny_limit_on_a_rare_shortfall(solver):
    # Paying 30 leaves her 10 short once in 10,000 times.
    assert prices(lottery([50, -80], [0.9999, 1e-4], 100), "downside:0.001@0", "L", solver=solver)[1] == approx(30)


@pytest.mark.parametrize("own", [False, True])
def test_a_steep_kink_within_rounding_of_her_idle_wealth(own, solver):
    problem = cv.Problem(one_step([0.5, 0.5], 100, 0.15), [bet("L", [40, 5], 10)])
    kinked = cv.PiecewiseLinear([(114, -2000), (115, 0), (116, 1)])
    investor = cv.ExpectedUtility(lambda w: min(w - 115, 2000 * (w - 115))) if own else kinked
    subsidy = (2000 * 6.5 - 28.5) / 2001 / 1.15
    assert prices(problem, investor, "L", solver=solver)[1] == approx(-subsidy, abs=1e-4)


def test_a_state_that_is_both_very_rare_and_very_bad_ends_with_the_right_price():
    odds = [0.5, 0.5 - 1e-12, 1e-12]
    problem = lottery([60, 30, -80], odds, 100, cost=20, borrowing_limit=1e4)
    known = -np.log(odds @ np.exp(-0.3 * np.array([40, 10, -100]))) / 0.3
    assert prices(problem, "exponential:0.3", "L", solver="open") == approx((known, known), abs=0.005)


def test_maximin_buys_no_insurance_that_leaves_her_worst_case_as_it_is(solver):
    insurance = cv.Project("Insurance", [cv.Action("buy", 1, cash_flows={"uu": -30, "ud": 1})])
    problem = cv.Problem(lopsided(50), [insurance], {"s": {"0": 10, "u": 10, "d": 10, "uu": 20, "ud": 5, "dd": 10}})
    with pytest.warns(cv.Notice, match="Nothing is decided"):
        assert list(cv.solve(problem, "maximin", solver=solver).wealth) == approx([250, 100, 100])


@pytest.mark.parametrize("order", ["ABC", "BCA", "BAC"])
def test_full_ties_are_settled_alike_on_both_solvers(order):
    projects = {"A": bet("A", [120], 100), "B": bet("B", [60], 50), "C": bet("C", [60], 50)}
    problem = cv.Problem(one_step([1], 100), [projects[name] for name in order], borrowing_limit=0)
    ours, theirs = (cv.solve(problem, "neutral", solver=solver) for solver in ("open", "gurobi"))
    assert ours.mean == 120 and ours.strategy.equals(theirs.strategy)


def test_advice_that_beats_its_own_bound_is_solved_again():
    problem = cv.Problem(
        one_step([1], 100), [bet("A", [90], 60), bet("B", [70], 50), bet("C", [70], 50)], borrowing_limit=0
    )
    idle = np.array([0.0, 1, 0, 1, 0, 1])
    with Work("Solving", 1, None, False) as work:
        best = search_strategy(problem, cv.Neutral(), "open", work, known=(idle, 100.0))
    assert (best.status, best.mean) == ("optimal", 140)


@pytest.mark.parametrize(("worth", "needs_a_solver"), [(140.0, False), (139.0, True)])
def test_a_known_strategy_with_no_trades_needs_no_solver_unless_its_worth_is_false(worth, needs_a_solver, monkeypatch):
    monkeypatch.setattr(search, "SMALL", 0)
    problem = cv.Problem(one_step([1], 100), [bet("A", [50], 60), bet("B", [70], 50), bet("C", [70], 50)])
    last_two = np.array([0.0, 1, 1, 0, 1, 0])
    with (
        Work("Solving", 1, None, False) as work,
        mock.patch.object(Optimiser, "answer", autospec=True, side_effect=Optimiser.answer) as answer,
    ):
        best = search_strategy(problem, cv.Neutral(), "open", work, known=(last_two, worth))
    assert (best.status, best.mean, answer.called) == ("optimal", 140, needs_a_solver)


def test_she_cannot_shed_risk_by_opposite_trades_on_a_draw_that_she_never_sees(solver):
    unseen = cv.Project("X", [cv.Action("go", amount=-1000), *(cv.Outcome(f"o{i}", 1, "go", 0.5, i) for i in (0, 1))])
    share = {"0": 10, "u": 10, "d": 10, "uu": 11, "ud": 9, "dd": 10}
    best = cv.solve(cv.Problem(lopsided(100), [unseen], {"s": share}, trading_cost=0.1), "ad:30", solver=solver)
    assert cv.AbsoluteDeviation().measure(best.wealth, best.probability) <= 30 + 1e-6
    assert best.mean == approx(best.certainty_equivalent) and best.mean + best.gap >= 130 - 1e-6


QUADRATIC = ["stdev:20", "variance-penalty:0.01", "semivariance:200"]


def three_bets(**limits):
    projects = [bet("A", [90, 40, 10], 30), bet("B", [0, 50, 60], 25), bet("C", [70, 0, 60], 30)]
    problem = cv.Problem(one_step([0.3, 0.4, 0.3], 70), projects, {"s": {"0": 10, "1": 14, "2": 10, "3": 7}})
    return problem.with_limits(**limits)


@pytest.fixture
def models_solved(monkeypatch):
    """(whether it is mixed-integer, whether it is quadratic) for each model that Gurobi solves."""
    optimize = gp.Model.optimize
    kinds = []

    def watched(model, *arguments):
        optimize(model, *arguments)
        kinds.append((model.IsMIP, model.IsQCP))

    monkeypatch.setattr(gp.Model, "optimize", watched)
    return kinds


@pytest.mark.parametrize("limits", [{}, {"borrowing": 0, "short_sales": 0}])
@pytest.mark.parametrize("investor", QUADRATIC)
def test_a_small_problem_is_proven_by_linear_programs_alone(investor, limits, models_solved):
    assert "unproven" not in set(cv.value(three_bets(**limits), investor, solver="gurobi").status)
    assert set(models_solved) == {(0, 0)}


@pytest.mark.parametrize("limits", [{}, {"borrowing": 0, "short_sales": 0}])
@pytest.mark.parametrize("investor", QUADRATIC)
def test_in_a_large_problem_the_miqcp_gives_both_the_strategy_and_the_proof(
    investor, limits, models_solved, monkeypatch
):
    problem = three_bets(**limits)
    known = cv.solve(problem, investor, solver="open")

    # Every other source of a strategy or a bound is taken away.
    monkeypatch.setattr(search, "SMALL", 0)
    monkeypatch.setattr(search, "relax_and_round", lambda *given: None)
    monkeypatch.setattr(search, "_branch_in_rounds", lambda *given: False)
    monkeypatch.setattr(search, "outer_approximation", lambda *given: None)
    monkeypatch.setattr(search.BranchAndBound, "run", lambda *given: np.inf)
    monkeypatch.setattr(search.Search, "_check", lambda *given: None)
    formulation = Formulation(problem)
    question = Question(formulation.strategies.bounds())
    with Optimiser(formulation, cv.investor(investor), "gurobi") as optimiser:
        optimiser.answer(question, formulation.tolerances.gap, Clock())

    assert (1, 1) in models_solved and known.actions.action.ne("").any()
    assert question.value == approx(known.certainty_equivalent, abs=0.005)
    assert question.dual_bound == approx(known.certainty_equivalent, abs=0.005)


def test_a_slight_slope_in_a_rare_state_is_not_ignored():
    # A state of one in a million, in which a vast position adds a fraction of a cent at each step of the way.
    assert compare(8161, ["open", "gurobi"])[0] == []
