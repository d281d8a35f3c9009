"""A limit on risk that is broken within the tolerance must move no price, even where risk is worth a great deal."""

import random

import numpy as np
import pytest
from comparison.verdicts import AMPLE_TIME, ORACLE_ERROR
from helpers.bounds import HALF_A_CENT

import cppval as cv


def one_period(odds, rates, budget):
    outcomes = [cv.State(f"s{number}", "now", *terms) for number, terms in enumerate(zip(odds, rates))]
    return cv.StateTree([cv.State("now", budget=budget), *outcomes])


def project(name, cost, payoffs):
    flows = {f"s{number}": float(payoff) for number, payoff in enumerate(payoffs)}
    return cv.Project(name, [cv.Action("go", amount=-cost, cash_flows=flows)])


def assert_holds(row, true_price):
    assert row.buying_low - ORACLE_ERROR <= true_price <= row.buying_high + ORACLE_ERROR
    if row.status != "unproven":
        assert row.buying_price == pytest.approx(true_price, abs=HALF_A_CENT)


def hedged_by_cash(spread, money):
    """A project is too risky for her, but does badly just where interest is high, so that enough cash hedges it.

    With c in cash, her two outcomes lie |80 money - 2 spread c| apart, which is twice their standard deviation. Her
    limit of 25 money thus needs c = 15 money / spread. She has 10 money left after paying for the project.
    """
    rates = [1 / 16 + spread, 1 / 16 - spread]
    problem = cv.Problem(
        one_period([0.5, 0.5], rates, 100 * money), [project("P", 90 * money, [60 * money, 140 * money])]
    )
    return problem, cv.MeanRisk(cv.StDev(), 25 * money), 10 * money - 15 * money / spread


@pytest.mark.filterwarnings("ignore:Some prices are unproven:cppval.Notice")
@pytest.mark.parametrize("money", [1, 100, 10_000])
@pytest.mark.parametrize("spread", [2**-7, 2**-10, 2**-13, 2**-17])
def test_a_budget_that_only_a_limit_sets_lies_within_the_bounds(spread, money, solver):
    problem, investor, true_price = hedged_by_cash(spread, money)
    row = cv.value(problem, investor, solver=solver, time_limit=AMPLE_TIME).loc["P"]
    assert_holds(row, true_price)
    if spread >= 2**-10 and money <= 100:
        assert row.status == "cannot be taken within the limits"


@pytest.mark.parametrize("seed", range(20))
def test_so_it_does_with_several_outcomes(seed, solver):
    """The variance is a parabola in her cash, and the budget is where that first comes down to the limit."""
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(-1, 1, 4)
    rates = 0.05 + rng.choice([1e-2, 1e-3]) * exposure
    payoffs = 10_000 - 4000 * (exposure + rng.uniform(-0.05, 0.05, 4))
    limit = 0.6 * payoffs.std()
    (of_rates, joint), (_, of_payoffs) = np.cov(rates, payoffs, bias=True)
    cash = np.roots([of_rates, 2 * joint, of_payoffs - limit**2]).min()

    problem = cv.Problem(one_period([0.25] * 4, rates, 10_000), [project("P", 9000, payoffs)])
    row = cv.value(problem, cv.MeanRisk(cv.StDev(), limit), solver=solver, time_limit=AMPLE_TIME).loc["P"]
    assert_holds(row, 1000 - cash)
    assert np.isfinite(row.buying_price)


def optimum_beside_one_security(odds, wealth, gain, limit):
    """The highest mean of `wealth + shares * gain` whose standard deviation is at most the limit."""
    (of_gain, joint), (_, of_wealth) = np.cov(gain, wealth, aweights=odds, bias=True)
    shares = np.roots([of_gain, 2 * joint, of_wealth - limit**2]).max()
    return odds @ (wealth + shares * gain)


@pytest.mark.parametrize("seed", range(20))
def test_a_security_that_pays_hundreds_for_a_unit_of_risk_moves_no_price(seed, solver):
    """It is nearly safe, but for a rare state. A ban on short sales never binds, and keeps it from being hedged out."""
    rng = random.Random(seed)
    rare = rng.choice([1e-4, 1e-5, 1e-6])
    odds = np.array([(1 - rare) / 3] * 3 + [rare])
    prices = np.array([20 + rng.uniform(-0.01, 0.01) for _ in range(3)] + [10])
    payoffs = np.array([rng.uniform(250_000, 450_000) for _ in odds])
    security = {"now": 17} | {f"s{number}": price for number, price in enumerate(prices)}
    tree = one_period(odds, [0.05] * 4, 1_000_000)
    problem = cv.Problem(tree, [project("P", 300_000, payoffs)], {"X": security}, short_sale_limit=0)

    gain = prices - 1.05 * 17
    having = optimum_beside_one_security(odds, 1.05 * 700_000 + payoffs, gain, 150_000)
    lacking = optimum_beside_one_security(odds, np.full(4, 1.05 * 1_000_000), gain, 150_000)
    row = cv.value(problem, "stdev:150000", solver=solver, time_limit=AMPLE_TIME).loc["P"]
    assert_holds(row, (having - lacking) / 1.05)
    assert row.status == "optimal"


@pytest.mark.filterwarnings("ignore:Some prices are unproven:cppval.Notice")
@pytest.mark.parametrize("seed", range(20))
def test_a_selling_price_at_the_very_peak_of_her_worth_lies_within_the_bounds(seed, solver):
    """Her mean cannot exceed her target by more than her limit about it, and with the project it reaches that cap.

    That takes sure wealth. The market is complete, so only the cost of copying the project gives her the same.
    """
    rng = random.Random(seed)
    money = rng.choice([1, 100])
    up = rng.randint(24, 30)
    down = rng.randint(10, 18)
    payoffs = np.array([rng.randint(40, 70), rng.randint(30, 60)]) * money
    weight_of_up = (20 - down) / (up - down)
    true_price = payoffs @ [weight_of_up, 1 - weight_of_up] - 30 * money

    tree = one_period([0.5, 0.5], [0, 0], 100 * money)
    security = {"now": 20, "s0": up, "s1": down}
    problem = cv.Problem(tree, [project("P", 30 * money, payoffs)], {"X": security}, short_sale_limit=1000 * money)
    investor = cv.MeanRisk(cv.StDev(target=90 * money + true_price), limit=10 * money)
    row = cv.value(problem, investor, solver=solver, time_limit=AMPLE_TIME).loc["P"]
    assert row.selling_low - ORACLE_ERROR <= true_price <= row.selling_high + ORACLE_ERROR
    if row.status != "unproven":
        assert row.selling_price == pytest.approx(true_price, abs=HALF_A_CENT)
