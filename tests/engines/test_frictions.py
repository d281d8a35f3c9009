"""Trading costs, a borrowing spread and dividends, against enumeration and against release 0.1.0."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.brute_force import INVESTORS, BruteForce
from helpers.builders import SIDES, lottery, prices
from helpers.random_problems import random_problem
from released import user

import cppval as cv

ROUGH = {"trading_cost": 0.02, "borrowing_spread": 0.06, "paying": True}
MARKETS = [ROUGH | {"short_sale_limit": 2, "borrowing_limit": 40}, ROUGH | {"short_sale_limit": 1, "sure_rate": True}]


@pytest.mark.parametrize(("seed", "name"), list(enumerate(INVESTORS)))
def test_every_investor_agrees_with_enumeration(seed, name):
    problem = random_problem(seed, **MARKETS[seed % 2])
    investor, preference = INVESTORS[name]
    optimum, expected = BruteForce(problem).prices(preference, "B")
    assert np.isfinite(optimum)
    for solver in ("open", "gurobi"):
        found = cv.value(problem, investor, "B", solver=solver).loc["B"]
        assert found.status != "unproven"
        np.testing.assert_allclose(found[SIDES].astype(float), expected["B"], atol=0.005, rtol=0)


def test_prices_tend_to_those_of_the_first_release():
    old = json.loads((Path(__file__).parents[1] / "released/0.1.0/results.json").read_text())["every investor"]
    for number, investor in enumerate(user.investors()):
        free = [old[f"/{number}/{side}/Wells"] for side in SIDES]
        slight = replace(user.estate(), trading_cost=1e-6, borrowing_spread=1e-6)
        assert prices(slight, investor, "Wells", solver="open") == pytest.approx(free, abs=0.01), investor


def test_the_effect_of_frictions_shrinks_in_step_with_them():
    def effect(size):
        rough = replace(cv.paper.problem(), trading_cost=size, borrowing_spread=size)
        return prices(rough, "maximin", "D", solver="open")[0] - 15.5556  # Its cost of replication.

    assert 0.3 < abs(effect(1e-2)) < 10 and abs(effect(1e-3)) < 0.2 * abs(effect(1e-2)) and abs(effect(1e-6)) < 0.01


def test_a_spread_is_paid_on_debt_alone(solver):
    """She has 30, borrows 70 at 10% and gets back 121. Paid to give it up, she lends at 0%."""
    problem = replace(lottery([121, 121], [0.5, 0.5], 30, cost=100), borrowing_spread=0.1)
    assert prices(problem, "neutral", "L", solver=solver) == pytest.approx((14, 14 / 1.1), abs=0.005)


def test_a_hedge_pays_the_cost_both_ways_and_owes_the_dividend(solver):
    """Short x shares: she gets 20 * 0.99 each, and pays back 30 * 1.01 + 1 or 10 * 1.01 + 1."""
    share = {"securities": {"S": {"0": 20, "1": 30, "2": 10}}, "dividends": {"S": {"1": 1, "2": 1}}}
    problem = lottery([100, 0], [0.5, 0.5], 0, trading_cost=0.01, **share)
    short = 100 / 20.2
    assert prices(problem, "maximin", "L", solver=solver) == pytest.approx([short * (19.8 - 11.1)] * 2, abs=0.005)


@pytest.mark.parametrize("friction", ["trading_cost", "borrowing_spread"])
def test_money_cannot_be_burnt_to_meet_a_risk_limit(friction, solver):
    """If she could buy and sell at once, or borrow and lend, she would do it after good news alone."""
    states = [cv.State("0", budget=100), cv.State("good", "0", 0.5), cv.State("bad", "0", 0.5)]
    tree = cv.StateTree([*states, cv.State("rich", "good"), cv.State("poor", "bad")])
    project = cv.Project("P", [cv.Action("go", cash_flows={"rich": 100})])
    problem = cv.Problem(tree, [project], borrowing_spread=0.1)
    if friction == "trading_cost":  # At the horizon only a wash trade could tell the scenarios apart.
        problem = lottery([100, 0], [0.5, 0.5], 100, securities={"bond": dict.fromkeys("012", 1)}, trading_cost=0.1)
    assert cv.value(problem, "stdev:10", solver=solver).status.iloc[0] == "cannot be taken within the limits"


@pytest.mark.parametrize(
    ("cost", "spread", "arbitrage"), [(0, 0, True), (0.004, 0, True), (0.006, 0, False), (0, 0.011, False)]
)
def test_arbitrage_is_judged_with_the_frictions(cost, spread, arbitrage, solver):
    """A bond yields 1% more than cash."""
    bond = {"bond": {"0": 100, "1": 101, "2": 101}}
    problem = lottery([30, 10], [0.5, 0.5], 50, securities=bond, trading_cost=cost, borrowing_spread=spread)
    if arbitrage:
        with pytest.raises(cv.ArbitrageError):
            cv.value(problem, "log", solver=solver)
    else:
        assert cv.value(problem, "log", solver=solver).status.L == "optimal"
