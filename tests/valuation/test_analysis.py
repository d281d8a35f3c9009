"""Bounds, breakdowns and the classical methods, against hand calculation and enumeration."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers.brute_force import BruteForce
from helpers.builders import bet, lottery, one_step
from helpers.random_problems import random_problem
from helpers.real_cases import put
from pytest import approx
from scipy.optimize import linprog

import cppval as cv


@pytest.mark.parametrize("seed", range(5))
def test_bounds_are_the_extremes_over_strategies_and_state_prices(seed):
    problem = random_problem(seed)
    states = problem.tree.states
    price = problem.prices.S0
    rows = [[s.parent is None for s in states]]
    for here in states[: -len(problem.tree.scenarios)]:
        rows.append([(1 + s.rate) * (s.parent == here.name) - (s is here) for s in states])
        rows.append([price[s.name] * ((s.parent == here.name) - (s is here)) for s in states])
    for name, bounds in cv.price_bounds(problem).iterrows():
        reference = BruteForce(problem.only(name))
        option = problem.project(name).actions[0].period > 0
        flows = [reference.flows(s) - problem.tree.budget for s in reference.strategies if s or option]
        for sign, found in ((1, bounds.lower), (-1, bounds.upper)):
            extremes = [sign * linprog(sign * f, A_eq=rows, b_eq=np.eye(len(rows))[0]).fun for f in flows]
            assert found == approx(max(extremes), abs=1e-7)


def test_a_private_risk_has_no_replication():
    assert cv.replicate(cv.paper.problem(), "A") is None
    assert list(cv.replicate(cv.paper.problem(), "D").holdings.loc["M2/P1"]) == approx([0, 5])


def test_the_breakdown_passes_through_tables_8_10_and_13():
    steps = cv.breakdown(cv.paper.problem(), "exponential:0.003").loc["B"]
    assert list(steps.iloc[:4].cumsum()) == approx([33.69, 25.59, 14.15, 16.15], abs=0.01)
    assert steps.iloc[:4].sum() == approx(steps.selling_price)


def test_a_step_with_no_price_is_missing():
    """The plant is too risky for her until she may hedge it. So the steps to and from its unhedged price have none."""
    twin = {"twin": {"0": 20, "1": 36, "2": 12}}
    problem = cv.Problem(one_step([0.5, 0.5], 200, 0.08), [bet("plant", [180, 60], 104)], twin)
    steps = cv.breakdown(problem, "stdev:20").loc["plant"]
    assert list(steps.index[steps.isna()]) == ["risk_aversion", "securities"]
    assert steps.npv == approx(120 / 1.08 - 104)
    assert steps.selling_price == approx(5 * 20 - 104, abs=0.005)


def test_the_implied_rate_turns_expected_cash_flows_into_the_price():
    twin = {"twin": {"0": 20, "1": 36, "2": 12}}
    problem = cv.Problem(one_step([0.5, 0.5], 200, 0.08), [bet("plant", [180, 60], 104), bet("swap", [10, -10])], twin)
    with pytest.warns(cv.Notice, match="No rate discounts the expected cash flows of 'swap'"):
        rates = cv.implied_rate(problem, "exponential:0.01")
    assert rates["plant"] == approx(0.2)  # That of the twin security.
    assert np.isnan(rates["swap"])  # No rate discounts a mean of 0 to anything else.


def test_the_methods_by_hand(solver):
    problem = cv.Problem(one_step([0.5, 0.5], 100, 0.1), [bet("L", [110, 0], 30)])
    values = cv.compare_methods(problem, "exponential:0.01", "L", discount_rate=0.25, solver=solver)["value"]

    def sure(prize, aversion=0.01):
        return -math.log(0.5 + 0.5 * math.exp(-aversion * prize)) / aversion

    assert values["Risk-adjusted NPV"] == values["Decision tree"] == approx(-30 + 55 / 1.25)
    for method in ("Certainty equivalent", "Robichek-Myers", "Smith-Nau", "Breakeven buying price"):
        assert values[method] == approx(-30 + sure(110) / 1.1, abs=1e-4)
    assert values["Hillier"] == approx(-30 + sure(100))
    assert np.isnan(values["Contingent claims analysis"])


def test_smith_nau_equals_their_rollback_with_effective_risk_tolerances(solver):
    # Project A has private risk only, so each step is a certainty equivalent at the tolerance still to come.
    tolerances = [50, 80, 120]

    def sure(amounts, tolerance):
        return -tolerance * math.log(np.mean(np.exp(-np.array(amounts) / tolerance)))

    ahead = [max(0, -60 + sure(payoffs, 120) / 1.08) for payoffs in ([150, 50], [80, 40])]
    known = -10 + sure(ahead, 80 + 120 / 1.08) / 1.08
    table = cv.compare_methods(cv.paper.problem(), "log", "A", risk_tolerances=tolerances, solver=solver)
    assert table["value"]["Smith-Nau"] == approx(known, abs=1e-4)


def test_a_method_that_does_not_apply_says_why():
    table = cv.compare_methods(lottery([300, -100], [0.5, 0.5], 100), "stdev:5", "L")
    assert table["value"].notna().sum() == 2
    assert "risk_tolerances" in table.note["Smith-Nau"] and "limits" in table.note["Hillier"]


def test_martingale_measures_price_the_securities():
    problem = cv.paper.problem()
    measures = cv.martingale_measures(problem)
    prices = problem.prices
    for column in ("variance_optimal", "minimal_entropy"):
        assert list(measures[column] @ prices.loc[measures.index] / 1.08**2) == approx(list(prices.loc["0"]))
    known = [[5.09, 5.09], [15.27, 15.44], [10.49, 10.69], [15.56, 15.56]]
    np.testing.assert_allclose(cv.limit_prices(problem), known, atol=0.005)
    with pytest.raises(cv.InputError, match="free trading"):
        cv.limit_prices(problem.with_limits(borrowing=0))


def flows(amounts, rate):
    project = cv.Project("P", [cv.Action("go", cash_flows=dict(enumerate(amounts)))])
    return cv.Problem(cv.Periods(len(amounts) - 1, rate), [project])


def test_a_second_root_does_not_hide_the_implied_rate():
    assert cv.implied_rate(flows([-1000, 500, 900, 1500, -1], 0.05), "neutral")["P"] == approx(0.05)
    assert cv.implied_rate(flows([-100, 230, -132], 0.1), "neutral")["P"] == approx(0.1)  # 20% is a root as well.
    risky = [cv.Outcome("high", 1, "go", 0.5, 300), cv.Outcome("low", 1, "go", 0.5, 100)]
    problem = cv.Problem(cv.Periods(2), [cv.Project("P", [cv.Action("go", cash_flows={2: -0.1}), *risky])])
    rate = cv.implied_rate(problem, "maximin")["P"]
    assert 200 / (1 + rate) - 0.1 / (1 + rate) ** 2 == approx(99.9) and rate > 0
    with pytest.warns(cv.Notice, match="Each of .*%, .*% discounts"):
        costly = cv.Project(
            "P", [cv.Action("go", cash_flows={2: -132}), replace(risky[0], amount=260), replace(risky[1], amount=200)]
        )
        assert np.isnan(cv.implied_rate(problem.with_project(costly), "exponential:0.0043")["P"])


def test_rates_are_yearly_where_the_problem_counts_in_years():
    problem = replace(flows([0] * 12 + [112], 0), tree=cv.Periods(12, 0.05, per_year=12))
    assert cv.implied_rate(problem, "neutral")["P"] == approx(0.05)
    assert cv.compare_methods(problem, "neutral", "P", discount_rate=0.12)["value"]["Decision tree"] == approx(100)


def test_replication_counts_dividends():
    stock = cv.Driver("stock", 100, traded=True, dividend_yield=0.1, up=1.2, down=0.8)
    forward = cv.Project("Forward", [cv.Action("own", cash_flows={1: "stock"})])
    found = cv.replicate(cv.Problem(cv.Periods(1, 0.05, 40), [forward], drivers=[stock]), "Forward")
    assert (found.price, found.holdings.stock["0"], found.cash["0"]) == approx((100 / 1.1, 1 / 1.1, 0))


def test_bounds_count_frictions():
    market = {"S": {"0": 20, "1": 30, "2": 10}}
    problem = cv.Problem(one_step([0.5, 0.5]), [bet("Call", [10, 0])], market, trading_cost=0.01)
    shares = 10 / 20.2, 10 / 19.8  # Sold short by the buyer, and bought by the seller.
    known = [shares[0] * (19.8 - 10.1), shares[1] * (20.2 - 9.9)]
    assert list(cv.price_bounds(problem).loc["Call"]) == approx(known, abs=0.005)
    assert cv.replicate(problem, "Call") is None
    borrowed = replace(problem, trading_cost=0.0, borrowing_spread=0.25)
    assert list(cv.price_bounds(borrowed).loc["Call"]) == approx([5, 10 - 5 / 1.25], abs=0.005)


def test_the_seller_of_an_american_put_is_ready_for_any_exercise():
    free, slight, costly = (cv.price_bounds(replace(put(4), trading_cost=cost)).iloc[0] for cost in (0, 1e-7, 0.01))
    assert list(slight) == approx(list(free), abs=0.005) and costly.lower < free.lower < costly.upper
