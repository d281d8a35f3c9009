"""Frontiers and sensitivities against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from comparison.verdicts import AMPLE_TIME
from helpers.real_cases import put
from pytest import approx

import cppval as cv
from cppval.valuation.explanations import with_and_without
from cppval.valuation.risk_attitudes import efficient_frontier, risk_attitudes
from cppval.valuation.sensitivity import sensitivity

TREE = cv.StateTree([cv.State("now", budget=100), cv.State("up", "now", 0.5, 0.1), cv.State("down", "now", 0.5, 0.1)])
STOCK = {"Stock": {"now": 10, "up": 16, "down": 8}}  # An excess return of 1 with a deviation of 4.
MINE = cv.Project.staged("Mine", [20], {"up": 66, "down": 11})
ALONE = cv.Problem(TREE, [MINE])


def test_frontier_of_one_stock_is_the_capital_market_line():
    table = efficient_frontier(cv.Problem(TREE, securities=STOCK), iter([0, 20, 40]), solver="open")
    assert list(table.index) == [0, 20, 40]
    assert list(table["mean"]) == approx([110, 115, 120], abs=1e-4)
    assert list(table.risk) == approx([0, 20, 40], abs=1e-4)


def test_frontier_reports_the_risk_taken_and_the_projects_started():
    table = efficient_frontier(ALONE, [13, 14], cv.LSAD(), solver="open")
    assert list(table["mean"]) == approx([110, 126.5])
    assert list(table.risk) == approx([0, 13.75])
    assert list(table.projects_started) == ["", "Mine"]


def test_an_infeasible_point_keeps_its_reason():
    table = efficient_frontier(replace(ALONE, links=[cv.MustDo("Mine")]), [10, 30], solver="open")
    assert np.isnan(table["mean"][10]) and "raise the risk limit" in table.status[10]
    assert (table["mean"][30], table.status[30]) == (approx(126.5), "optimal")


def test_sensitivity_without_securities_follows_the_certainty_equivalent():
    def price(cost=20, revenue=1.0, aversion=0.02, rate=0.1, up=0.5):
        return -np.log(np.exp(-aversion * revenue * np.array([66, 11])) @ [up, 1 - up]) / aversion / (1 + rate) - cost

    expected = {
        "Its costs": [price(cost=16), price(cost=24)],
        "Its revenues": [price(revenue=0.8), price(revenue=1.2)],
        "Budget": [price(), price()],
        "Absolute risk aversion": [price(aversion=0.016), price(aversion=0.024)],
        "Interest rate": [price(rate=0.08), price(rate=0.12)],
        "Probability of state up": [price(up=0.4), price(up=0.6)],
    }
    table = sensitivity(ALONE, "exponential:0.02", "Mine", 0.2, solver="open")
    assert list(table.index) == list(expected)
    assert table[["low", "high"]].to_numpy() == approx(np.array(list(expected.values())), abs=1e-4)
    assert list(table.base) == approx([price()] * 6, abs=1e-4)


def test_moving_the_rate_keeps_a_bond_free_of_arbitrage_and_the_pricing_weights_fixed():
    market = STOCK | {"Bond": {"now": 1, "up": 1.1, "down": 1.1}}
    table = sensitivity(replace(ALONE, securities=market), "stdev:30", "Mine", solver="open")
    payoff = 3 / 8 * 66 + 5 / 8 * 11
    prices = ["low", "base", "high"]
    assert list(table.loc["Interest rate", prices]) == approx([payoff / g - 20 for g in (1.09, 1.1, 1.11)], abs=1e-4)
    assert list(table.loc["Risk limit", prices]) == approx([payoff / 1.1 - 20] * 3, abs=1e-4)


def test_a_rival_for_the_budget_sets_the_opportunity_cost():
    rival = cv.Project.staged("Rival", [90], {"up": 110, "down": 110})
    table = sensitivity(cv.Problem(TREE, [MINE, rival], borrowing_limit=0), "neutral", "Mine", 0.05, solver="open")
    assert list(table.loc["Other projects' costs", ["low", "base", "high"]]) == approx([0.5, 5, 9.5], abs=1e-4)
    assert list(table.loc["Other projects' revenues", ["low", "high"]]) == approx([10, 0], abs=1e-4)


def test_own_cases_keep_the_reason_for_a_missing_price():
    tight = ALONE.with_limits(borrowing=0)
    cases = {"Cash": (tight.with_budget(5), tight), "Market": (ALONE, replace(ALONE, securities=STOCK))}
    table = sensitivity(ALONE, "neutral", "Mine", cases, solver="open")
    assert np.isnan(table.low["Cash"]) and table.high["Cash"] == approx(15, abs=1e-4)
    assert table.status["Cash"].startswith("low: cannot be taken")
    assert np.isnan(table.high["Market"]) and table.status["Market"].startswith("high: ")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: efficient_frontier(ALONE, 50), "list of risk limits"),
        (lambda: efficient_frontier(ALONE, [-1]), "at least 0"),
        (lambda: efficient_frontier(ALONE, [1], "stdev"), "one risk measure"),
        (lambda: sensitivity(ALONE, "log", "Mien"), "Did you mean 'Mine'"),
        (lambda: sensitivity(ALONE, "log", "Mine", 10), "0.1 for 10%"),
        (lambda: sensitivity(ALONE, "log", "Mine", {"x": ALONE}), "two problems"),
        (lambda: sensitivity(ALONE, "log", "Mine", {"x": (ALONE, ALONE.only())}), "no project 'Mine'"),
    ],
)
def test_mistakes_say_what_to_do(call, words):
    with pytest.raises(cv.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("investor", "span", "kind"),
    [
        ("maximin", (0.1 / 66, 10 / 66), cv.Exponential),
        ("exponential:1e-6", (5e-7, 10 / 66), cv.Exponential),
        ("log", (0.25, 4), cv.Power),
        ("stdev:250", (3.3, 500), cv.MeanRisk),
        ("variance:100", (3.3**2, 66**2), cv.MeanRisk),
        ("yaari:2", (0.25, 4), cv.Choquet),
    ],
)
def test_risk_attitudes_span_her_own_and_the_size_of_the_problem(investor, span, kind):
    _, investors = risk_attitudes(ALONE, investor)
    assert (min(investors), max(investors)) == approx(span)
    assert all(isinstance(each, kind) for each in investors.values()) and len(set(investors.values())) == 7


@pytest.mark.parametrize("links", [[cv.Requires("Service", "Export")], [cv.MustDo("Export")]])
def test_with_and_without_are_the_two_sides_of_the_price(links):
    problem = replace(cv.example_problem(), links=links)
    investor = cv.Exponential(0.003)
    held, lacking = with_and_without(problem, investor, "Export", solver="open").values()
    price = cv.value(problem, investor, "Export", solver="open").selling_price["Export"]
    assert (held.certainty_equivalent - lacking.certainty_equivalent) / 1.04**2 == approx(price, abs=1e-3)


def test_a_side_that_cannot_be_had_is_left_out():
    poor = ALONE.with_budget(5).with_limits(borrowing=0)
    assert list(with_and_without(poor, "neutral", "Mine", solver="open")) == ["Without Mine"]


def well():
    """Drilling strikes oil or not, and brings a bonus together with a pipe."""
    parts = [cv.Action("drill", amount="-cost"), cv.Outcome("wet", 1, "drill", 0.4, "4 * oil")]
    projects = [
        cv.Project("Well", [*parts, cv.Outcome("dry", 1, "drill", 0.6)]),
        cv.Project("Pipe", [cv.Action("lay")]),
    ]
    links = [cv.JointCashFlows("Well", "Pipe", {1: 10})]
    oil = cv.Driver("oil", 60, 0.03, 0.3)
    return cv.Problem(cv.Periods(1, 0.05), projects, links=links, drivers=[oil], parameters={"cost": 70})


def test_sensitivity_moves_parameters_drivers_probabilities_and_joint_cash_flows():
    def price(price=60, chance=0.4, cost=70, drift=0.03, bonus=10):
        return (chance * 4 * price * (1 + drift) + bonus) / 1.05 - cost

    table = sensitivity(well(), "neutral", "Well")
    moved = {"cost": ("cost", 70), "Start of oil": ("price", 60), "Drift of oil": ("drift", 0.03)}
    moved |= {"Probability of wet": ("chance", 0.4), "Joint cash flows of Well and Pipe": ("bonus", 10)}
    assert set(table.index) == {*moved, "Its costs", "Its revenues", "Interest rate", "Volatility of oil"}
    for label, (name, number) in moved.items():
        assert list(table.loc[label, ["low", "high"]]) == approx([price(**{name: number * x}) for x in (0.9, 1.1)])


def test_a_parameter_moved_out_of_its_range_keeps_the_reason():
    parts = [cv.Action("try"), cv.Outcome("won", 1, "try", "p", 100), cv.Outcome("lost", 1, "try", "1 - p")]
    table = sensitivity(cv.Problem(cv.Periods(1), [cv.Project("P", parts)], parameters={"p": 0.95}), "neutral", "P")
    assert list(table.index) == ["Its revenues", "p"] and table.low["p"] == approx(85.5)
    assert np.isnan(table.high["p"]) and table.status["p"].startswith("high: ") and "probability" in table.status["p"]


def test_a_traded_driver_follows_the_rate_so_that_a_neutral_investor_stays_bounded():
    table = sensitivity(put(40, drift=0.06), "neutral", "Option", time_limit=AMPLE_TIME)
    assert table.status["Interest rate"] == "optimal" and table.low["Interest rate"] > table.high["Interest rate"]
    assert "without end" in table.status["Drift of stock"]
