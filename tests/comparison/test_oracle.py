"""The comparison is only as good as its oracle and its verdicts, so both are checked here."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.brute_force import INVESTORS, BruteForce
from helpers.builders import lottery
from helpers.hard_problems import rationed, ruinous, sell_or_build
from helpers.random_problems import random_problem
from scipy.optimize import brentq

import cppval as cv
from comparison import cases, preferences, verdicts
from comparison.oracle import Oracle, expectation
from comparison.preferences import Exponential, Kinked, Mean, MeanRisk, Power, Ranked, Risk, Worst

TWINS = {
    "neutral": Mean(),
    "maximin": Worst(),
    "exponential": Exponential(50),
    "log": Power(1),
    "power": Power(3),
    "root": Power(0.5),
    "piecewise": Kinked([100, 150], [4, 1, 0.1]),
    "own": preferences.Mixed(100),
    "stdev": MeanRisk(Risk("StDev", 25)),
    "variance penalty": MeanRisk(Risk("Variance", penalty=0.01)),
    "stdev about target": MeanRisk(Risk("StDev", 45, target=140)),
    "semivariance": MeanRisk(Risk("Semivariance", 300)),
    "absolute deviation": MeanRisk(Risk("AbsoluteDeviation", 20)),
    "downside": MeanRisk(Risk("ExpectedDownsideRisk", 3, target=100)),
    "cvar": MeanRisk(Risk("CVaR", 35, level=0.8)),
    "yaari": Ranked(Mean(), 3),
    "choquet log": Ranked(Power(1), 1.5),
}
"""The oracle's forms of the preferences that `brute_force` writes in CVXPY."""

MARKETS = [
    {"borrowing_limit": 0, "short_sale_limit": 0.5, "tied": True},
    {"trading_cost": 0.02, "borrowing_spread": 0.05, "paying": True},
    {"securities": 0, "borrowing_spread": 0.1, "borrowing_limit": 30},
]


def quoted(oracle, name):
    """The middle of the oracle's bounds on the selling and on the buying price, or NaN where there is none."""
    quote = oracle.quote(name)
    middles = np.mean([quote["selling"], quote["buying"]], axis=1)
    return np.where(np.isfinite(middles), middles, np.nan).tolist()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(TWINS)))
def test_the_oracle_agrees_with_cvxpy(seed, name):
    problem = random_problem(seed, **MARKETS[seed % 3])
    oracle = Oracle(problem, TWINS[name])
    _, in_cvxpy = INVESTORS[name]
    optimum, prices = BruteForce(problem).prices(in_cvxpy, "B")
    assert np.isfinite(optimum) and np.isfinite(oracle.optimum)
    np.testing.assert_allclose(quoted(oracle, "B"), prices["B"], atol=2e-4, rtol=0)


def test_bisection_agrees_with_the_convex_programs():
    for seed in range(60):
        case = cases.case(seed)
        problem = replace(case.problem, securities={}, dividends={})
        direct = Oracle(problem, case.preference)
        conic = Oracle(problem, case.preference, cones=True)
        np.testing.assert_allclose(quoted(direct, "A"), quoted(conic, "A"), atol=5e-4, rtol=0, err_msg=f"Seed {seed}")


RATIONED = rationed(108, (19, 32), A=(64, 93, 132), B=(49, 65, 109), C=(63, 38, 123))


def test_the_oracle_knows_the_prices_under_capital_rationing():
    assert quoted(Oracle(RATIONED, Mean()), "A")[1] == pytest.approx(5, abs=1e-6)
    problem = rationed(99, (16, 36), A=(65, 82, 81), B=(80, 40, 113), C=(34, 41, 93), D=(88, 118, 121))
    selling = [quoted(Oracle(problem, Mean()), name)[0] for name in "ABCD"]
    assert selling == pytest.approx([-2.31, -38.69, 13.62, -13.62], abs=0.005)


@pytest.mark.parametrize("cones", [False, True])
def test_the_oracle_is_exact_for_steep_utilities(cones):
    ruin = Oracle(ruinous(), Kinked([0], [20000, 1]), cones)
    assert quoted(ruin, "A")[1] == pytest.approx(1.3328, abs=5e-5)
    windfall = Oracle(lottery([1600, 1500], [0.5, 0.5], 0, cost=20), Exponential(50), cones)
    assert quoted(windfall, "L") == pytest.approx([1508.310958] * 2, abs=1e-5)


def test_the_oracle_takes_the_highest_mean_among_equals():
    for cones in (False, True):
        oracle = Oracle(sell_or_build(), Worst(), cones)
        assert (oracle.optimum, oracle.highest_mean()) == pytest.approx((120, 195))


def test_money_cannot_be_burnt_to_meet_a_risk_limit():
    """The share does not move with the project, so only buying and selling at once could flatten her wealth."""
    problem = replace(lottery([0, 100], [0.5, 0.5], 100), securities={"bond": dict.fromkeys("012", 1)})
    assert not Oracle(replace(problem, trading_cost=0.1), MeanRisk(Risk("StDev", 10))).quote("L")["can_take"]


def mean_with_a_vast_short_sale(cash_today, payoffs):
    """The mean wealth in seed 25005, by plain arithmetic, of the trades that are best both with B and without it.

    She holds cash at first. In the usual state she puts all of it into the share. In the rare state she sells short
    until her standard deviation about 250 reaches its limit of 60, which is a quadratic equation in the shares sold.
    """
    chances = np.array([0.999999 * 0.6, 0.999999 * 0.4, 1e-6 * 0.7, 1e-6 * 0.3])
    fee = 0.002
    shares_bought = (1.05 * cash_today - 5) / (16.01 * (1 + fee))
    usual_wealth = shares_bought * (16 * (1 - fee) + np.array([2, 1]))  # The share pays dividends.
    rare_wealth = np.full(2, 1.01 * 1.05 * cash_today)
    wealth = np.r_[usual_wealth, rare_wealth] + payoffs

    buying_back = np.array([33, 32]) * (1 + fee) + np.array([3, 0])
    gain_per_share = np.r_[0, 0, 1.01 * 34.62 * (1 - fee) - buying_back]
    miss = wealth - 250
    quadratic = [chances @ gain_per_share**2, 2 * chances @ (gain_per_share * miss), chances @ miss**2 - 60**2]
    shares_sold = np.roots(quadratic).max()
    return chances @ (wealth + shares_sold * gain_per_share)


def test_the_oracle_finds_a_vast_position_in_a_rare_state():
    """Selling 30,000 shares short in a state of one in a million moves B's buying price by 0.0008."""
    payoffs_of_b = np.array([60, 50, 50, 120])
    payoffs_of_d = np.array([150, 110, 140, 120])
    cash_after_d = 210 - 100
    without_b = mean_with_a_vast_short_sale(cash_after_d, payoffs_of_d)

    def gain_from_b(price):
        return mean_with_a_vast_short_sale(cash_after_d - 80 - price, payoffs_of_b + payoffs_of_d) - without_b

    buying_price = brentq(gain_from_b, -35, -30)
    assert buying_price == pytest.approx(-31.299277, abs=1e-6)

    case = cases.case(25005)
    oracle = Oracle(case.problem, case.preference)
    assert oracle.optimum == pytest.approx(without_b, abs=1e-5)
    assert oracle.quote("B")["buying"] == pytest.approx([buying_price] * 2, abs=1e-5)


SPOILT = {
    "wrong price": lambda table: table.assign(buying_price=table.buying_price + 0.006),
    "false status": lambda table: table.assign(status="cannot be taken within the limits"),
    "false status: bounds": lambda table: table.assign(selling_high=table.selling_price - 0.003),
    "false status: no price": lambda table: table.assign(selling_price=np.nan, status="no sum breaks even"),
    "false status: infeasible": lambda table: cv.solve(RATIONED.with_budget(-1), "neutral", solver="open"),
    "unproven": lambda table: table.assign(status="unproven"),
    "error": lambda table: table.no_such_column,
}
"""Ways to spoil a table of prices. Each name begins with the kind of fault that should be found."""


def spoil_prices(monkeypatch, spoil):
    value = cv.value
    monkeypatch.setattr(cv, "value", lambda *arguments, **options: spoil(value(*arguments, **options)))


@pytest.mark.parametrize("name", SPOILT)
def test_each_kind_of_fault_is_caught(name, monkeypatch):
    case = cases.Case(0, RATIONED, Mean(), priced=["A"], advised=True, timed=True, description="")
    assert not verdicts.findings(case, expectation(case), ["open"])
    spoil_prices(monkeypatch, SPOILT[name])
    found = verdicts.findings(case, expectation(case), ["open"])
    assert {kind for kind, _, _ in found} == {name.split(":")[0]}


def test_advice_that_is_not_the_best_is_caught(monkeypatch):
    case = cases.Case(0, RATIONED, Mean(), priced=["A"], advised=True, timed=False, description="")
    solve = cv.solve
    with_duty = replace(RATIONED, links=[cv.MustDo("C")])
    monkeypatch.setattr(cv, "solve", lambda _, investor, **options: solve(with_duty, investor, **options))
    ((kind, _, text),) = verdicts.findings(case, expectation(case), ["open"])
    assert kind == "wrong advice"
    assert "the optimum is" in text


def test_where_the_rollback_applies_the_search_is_judged_too(monkeypatch):
    problem = lottery([60, 10], [0.5, 0.5], 100, cost=20)
    case = cases.Case(0, problem, Exponential(50), priced=["L"], advised=False, timed=False, description="")
    spoil_prices(monkeypatch, SPOILT["wrong price"])
    found = verdicts.findings(case, expectation(case), ["open", "gurobi"])
    assert [way for _, way, _ in found] == ["rollback", "open", "gurobi"]
