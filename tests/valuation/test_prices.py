"""Prices where they are awkward: jumps, edges, limits that bind, and problems with no answer."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers.builders import SIDES, bet, in_units, lottery, one_step, prices
from pytest import approx
from scipy.optimize import brentq

import cppval as cv


@pytest.mark.usefixtures("either_engine")
def test_a_bad_project_has_a_negative_price(solver):
    assert prices(lottery([10, 0], [0.5, 0.5], 100, cost=20), "neutral", "L", solver=solver) == approx((-15, -15))


def test_where_value_jumps_the_prices_are_the_least_and_the_most(solver):
    # She has 50. "small" gains 5 at no cost, and "large" gains 100 but needs 52.
    problem = cv.Problem(one_step([1], 50), [bet("small", [5]), bet("large", [152], 52)], borrowing_limit=0)
    assert prices(problem, "neutral", "small", solver=solver) == approx((2, 5))
    # With 53 she can pay only 1 for "small" before she loses "large".
    assert prices(problem.with_budget(53), "neutral", "small", solver=solver) == approx((5, 1))


def test_a_project_that_cannot_be_taken_does_not_fail_the_others(solver):
    problem = cv.Problem(one_step([0.5, 0.5], 100), [bet("wild", [300, -100]), bet("tame", [12, 8])])
    table = cv.value(problem, "stdev:5", solver=solver)
    assert table.status["wild"] == "cannot be taken within the limits" and table.loc["wild", SIDES].isna().all()
    assert table.selling_price["tame"] == approx(10)


def test_a_project_that_she_cannot_afford_has_only_a_buying_price(solver):
    row = cv.value(lottery([400], [1], 100, cost=150, borrowing_limit=0), "neutral", solver=solver).loc["L"]
    assert row.status == "cannot be taken within the limits" and np.isnan(row.selling_price)
    assert row.buying_price == approx(-50)


@pytest.mark.usefixtures("either_engine")
def test_a_duty_is_lifted_for_the_project_itself_but_binds_what_it_requires(solver):
    projects = [bet("duty", [-30]), bet("tool", [4])]
    problem = cv.Problem(one_step([1], 100), projects, links=[cv.MustDo("duty"), cv.Requires("duty", "tool")])
    table = cv.value(problem, "neutral", solver=solver)
    assert table.selling_price["duty"] == approx(-30)
    assert table.status["tool"] == "cannot be left out within the limits"


@pytest.mark.parametrize("investor", [cv.Log(), cv.Power(2), cv.Power(0.5), cv.ExpectedUtility(math.log, lower=0)])
@pytest.mark.parametrize(("prize", "odds"), [(1e3, 0.5), (1e4, 0.9), (1e5, 0.99), (1e6, 0.5)])
@pytest.mark.parametrize("limits", [{}, {"borrowing_limit": 0}])
def test_wealth_near_the_edge_of_the_domain(solver, investor, prize, odds, limits):
    def gain(price):
        return (
            odds * investor.utility(10 - price + prize)
            + (1 - odds) * investor.utility(10 - price)
            - investor.utility(10)
        )

    most = 10 if gain(10 - 1e-13) > 0 else brentq(gain, 0, 10 - 1e-13, xtol=1e-13)
    selling, buying = prices(lottery([prize, 0], [odds, 1 - odds], 10, **limits), investor, "L", solver=solver)
    assert buying == approx(most, abs=0.005)
    assert selling == approx(investor.certainty_equivalent([10 + prize, 10], [odds, 1 - odds]) - 10, abs=0.005)


@pytest.mark.parametrize("cost", [100, 130])
def test_a_project_that_can_ruin_a_log_investor_cannot_be_taken(solver, cost):
    row = cv.value(lottery([500, 0], [0.9, 0.1], 100, cost), "log", solver=solver).loc["L"]
    assert row.status == "cannot be taken within the limits"
    bought = brentq(lambda left: 0.9 * math.log(left + 500) + 0.1 * math.log(left) - math.log(100), 1e-12, 50)
    assert row.buying_price == approx(100 - cost - bought, abs=0.005)


def test_state_dependent_rates_are_not_averaged(solver):
    tree = cv.StateTree([cv.State("0", budget=100), cv.State("1", "0", 0.5, 0.0), cv.State("2", "0", 0.5, 0.5)])

    def utility(budget, flows):
        return -np.exp(-0.02 * (budget * np.array([1, 1.5]) + flows)).sum()

    selling = brentq(lambda v: utility(100 + v, 0) - utility(100, [80, 0]), 0, 80)
    buying = brentq(lambda v: utility(100 - v, [80, 0]) - utility(100, 0), 0, 80)
    assert abs(selling - buying) > 1
    assert prices(cv.Problem(tree, [bet("L", [80, 0])]), "exponential:0.02", "L", solver=solver) == approx(
        (selling, buying)
    )


@pytest.mark.parametrize("investor", ["exponential:0.003", "stdev:250", "lsad:40"])
@pytest.mark.usefixtures("either_engine")
def test_the_paper_in_hundreds_of_millions_is_right_to_the_cent(solver, investor):
    kind, number = investor.split(":")
    large = f"{kind}:{float(number) * (1e-6 if kind == 'exponential' else 1e6)}"
    found = cv.value(in_units(cv.paper.problem(), 1e6), large, solver=solver)
    assert set(found.status) == {"optimal"}
    assert list(found.selling_price) == approx(
        list(1e6 * cv.value(cv.paper.problem(), investor).selling_price), abs=0.01
    )
    assert found.selling_price["D"] == approx(1e6 * (60 / 1.08 - 40), abs=0.01)


@pytest.mark.parametrize("investor", ["exponential:0.003", "stdev:250", "lsad:40", "maximin"])
@pytest.mark.usefixtures("either_engine")
def test_a_huge_budget_does_not_drown_small_projects(solver, investor):
    usual, rich = (cv.value(cv.paper.problem(budget=b), investor, solver=solver) for b in (500, 5e9))
    assert set(rich.status) == {"optimal"}
    assert list(rich.selling_price) == approx(list(usual.selling_price), abs=0.001)


@pytest.mark.filterwarnings("ignore:Her risk tolerance:cppval.Notice")
@pytest.mark.usefixtures("either_engine")
def test_extreme_risk_aversion_nears_maximin(solver):
    problem = cv.paper.problem()
    extreme, worst = (cv.value(problem, investor, solver=solver) for investor in ("exponential:100", "maximin"))
    assert list(extreme.selling_price) == approx(list(worst.selling_price), abs=0.05)


@pytest.mark.usefixtures("either_engine")
def test_a_state_that_cannot_happen_plays_no_part(solver):
    problem = lottery([50, 10, -1000], [0.5, 0.5, 0], 100)
    for investor in ("log", "maximin", "stdev:30"):
        assert prices(problem, investor, "L", solver=solver) == approx(
            prices(lottery([50, 10], [0.5, 0.5], 100), investor, "L")
        )


@pytest.mark.parametrize(
    "investor",
    [
        "neutral",
        "yaari:1.05",
        cv.MeanRisk(cv.StDev(), penalty=0.1),
        cv.MeanRisk(cv.LSAD(), penalty=0.1),
        cv.ExpectedUtility(lambda w: w),
    ],
)
def test_an_unbounded_problem_says_what_to_change(solver, investor):
    with pytest.raises(cv.UnboundedError, match=r"limit"):
        cv.solve(cv.paper.problem(), investor, solver=solver)


@pytest.mark.parametrize(
    ("problem", "investor", "remedy"),
    [
        (lottery([5], [1], -10, borrowing_limit=0), "neutral", "cash runs out in state '0'"),
        (lottery([5], [1], -10), "log", "wealth above 0"),
        (cv.Problem(one_step([1])), "log", "wealth above 0"),
        (lottery([50, 0], [0.5, 0.5], 0, links=[cv.MustDo("L")]), "stdev:1", "raise the risk limit"),
    ],
)
def test_an_infeasible_problem_says_what_to_change(solver, problem, investor, remedy):
    with pytest.raises(cv.InfeasibleError, match=remedy):
        cv.value(problem, investor, solver=solver)


def test_an_arbitrage_is_reported_with_its_state_and_trade():
    table = cv.paper.problem().prices
    table.loc["M3/P2", "Security 2"] = 35
    table.loc["0"] = [46, 20]
    problem = replace(cv.paper.problem(), securities=table)
    with pytest.raises(cv.ArbitrageError, match=r"state 'M3/P2': .*sell 1 of 'Security 2'") as caught:
        cv.value(problem.only(), "stdev:250")
    assert isinstance(caught.value, cv.UnboundedError) and isinstance(caught.value, cv.InputError)
    assert cv.solve(problem.only().with_limits(borrowing=0, short_sales=0), "neutral").status == "optimal"


@pytest.mark.parametrize("limits", [{}, {"borrowing": 0}])
def test_rounding_in_a_redundant_price_is_not_an_arbitrage(solver, limits):
    exact = cv.paper.problem().with_limits(**limits)
    rounded = replace(exact, securities=exact.prices.round(6))
    assert prices(rounded, "lsad:40", "B", solver=solver) == approx(
        prices(exact, "lsad:40", "B", solver=solver), abs=1e-4
    )


def test_a_sweep_equals_separate_valuations_and_keeps_a_failed_points_reason(solver):
    problem = cv.paper.problem()
    table = cv.sweep(problem, {1: "stdev:75", 2: "neutral", 3: "log"}, ["C", "A"], solver=solver)
    for label, investor in ((1, "stdev:75"), (3, "log")):
        np.testing.assert_allclose(table.loc[label][SIDES], cv.value(problem, investor, ["C", "A"])[SIDES], atol=1e-4)
    assert "no best strategy" in table.status[2, "A"]


def test_solving_is_silent(solver, capfd):
    assert cv.solve(cv.paper.problem(), "stdev:75", solver=solver).status == "optimal"
    assert capfd.readouterr() == ("", "")


def test_problems_investors_and_solutions_can_be_pickled():
    problem = cv.paper.problem()
    investor = cv.MeanRisk([cv.CVaR(0.9), cv.StDev()], limit=[300, None], penalty=[None, 0.1])
    solution = pickle.loads(pickle.dumps(cv.solve(problem, investor)))
    assert (solution.problem, solution.investor) == (problem, investor) and hash(solution.problem) == hash(problem)
    with pytest.raises(TypeError, match="immutable"):
        solution.problem.securities["Security 1"]["0"] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: cv.value(p, "log", "a"), "Did you mean 'A'"),
        (lambda p: cv.value(p, "log", solver="gurobl"), "Did you mean 'gurobi'"),
        (lambda p: cv.value(p, "log", time_limit=-1), "time_limit must be above 0"),
        (lambda p: cv.value("mine.xlsx", "log"), "read_problem"),
        (lambda p: cv.sweep(p, "log"), "list or dictionary"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(cv.InputError, match=message):
        call(cv.paper.problem())
