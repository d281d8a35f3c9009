"""The market investor, against known answers, the exponential investor's limit and both engines."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers.compact_problems import compact_problem
from helpers.random_problems import random_problem
from helpers.textbook_trees import ODD_ON_PURPOSE, flexible_plant, wildcatter
from pytest import approx

import cppval as cv
from cppval.valuation import search_or_rollback

pytestmark = ODD_ON_PURPOSE


def oil_field():
    """It pays the price of oil times an output of its own. Oil is traded, and earns a premium."""
    parts = [cv.Action("drill", amount=-90)]
    parts += [cv.Outcome("rich", 1, "drill", 0.25, "3 * oil"), cv.Outcome("poor", 1, "drill", 0.75, "oil")]
    oil = cv.Driver("oil", 100, drift=0.12, volatility=0.3, traded=True)
    return cv.Problem(cv.Periods(1, 0.05, 200), [cv.Project("Field", parts)], drivers=[oil])


def test_the_plant_that_can_expand_contract_or_be_abandoned():
    assert cv.value(flexible_plant(), "market").selling_price["Plant"] == approx(119.0291, abs=5e-5)


def test_traded_risk_is_at_its_price_and_private_risk_at_its_mean():
    assert cv.value(oil_field(), "market").loc["Field"].tolist() == [approx(60), approx(60), "optimal"]
    assert cv.value(wildcatter(), "market").selling_price["Well"] == approx(22.5)


def test_she_holds_only_a_hedge():
    problem = oil_field()
    for best in cv.solve(problem, "market"), cv.solve(problem.unfolded(), "market"), cv.policy(problem, "market"):
        assert best.holdings.oil.iloc[0] == approx(-1.5)
        assert best.certainty_equivalent == approx(260 * 1.05)
        assert best.mean == approx(260 * 1.05)
    for best in cv.solve(problem.only(), "market"), cv.policy(problem.only(), "market"):
        assert best.holdings.oil.iloc[0] == approx(0, abs=1e-12)
        assert best.stdev == approx(0, abs=1e-9)


def test_her_prices_are_the_limit_prices_of_the_paper():
    problem = cv.paper.problem()
    assert list(cv.value(problem, "market").selling_price) == approx(list(cv.limit_prices(problem).exponential))


@pytest.mark.parametrize("seed", [*range(16), 44])  # The last has a duty that cannot be met.
def test_both_engines_give_the_limit_of_the_exponential_investor(seed, monkeypatch):
    problem = compact_problem(seed)
    try:
        limit = cv.value(problem, "tolerance:1e7").selling_price
    except cv.InfeasibleError:
        with pytest.raises(cv.InfeasibleError):
            cv.value(problem, "market")
        return
    rolled_back = cv.solve(problem, "market")
    policy = cv.policy(problem, "market", paths=10)
    assert list(cv.value(problem, "market").selling_price) == approx(list(limit), abs=0.005, nan_ok=True)
    assert policy.certainty_equivalent == approx(rolled_back.certainty_equivalent)

    monkeypatch.setattr(search_or_rollback, "ROLLBACK", False)
    searched = cv.value(problem, "market", solver="open").selling_price
    assert list(searched) == approx(list(limit), abs=0.005, nan_ok=True)
    best = cv.solve(problem, "market", solver="open")
    assert best.certainty_equivalent == approx(rolled_back.certainty_equivalent, abs=0.005)


def test_her_hedge_is_what_a_very_tolerant_investor_adds_for_the_projects():
    problem = cv.paper.problem()
    problem = replace(problem, securities={name: problem.securities[name] for name in problem.security_names[:1]})
    having, lacking = (cv.policy(side, "tolerance:1e6", paths=1).holdings for side in (problem, problem.only()))
    for best in cv.solve(problem, "market"), cv.policy(problem, "market", paths=1):
        assert best.holdings.iloc[0, 0] == approx((having - lacking).iloc[0, 0], rel=1e-3)


def test_with_random_interest_she_is_still_the_limit():
    problem = random_problem(3).with_limits(borrowing=None, short_sales=None)
    rates = np.random.default_rng(0).uniform(-0.002, 0.002, len(problem.tree))
    states = [replace(state, rate=state.rate + rate) for state, rate in zip(problem.tree.states, rates)]
    problem = replace(problem, tree=cv.StateTree([problem.tree.states[0], *states[1:]]))
    prices = cv.value(problem, "market", solver="open").selling_price
    assert list(prices) == approx(list(cv.limit_prices(problem).exponential), abs=0.005, nan_ok=True)


def test_she_works_where_the_scenarios_are_too_many_to_list():
    stock = cv.Driver("stock", 36, drift=0.15, volatility=0.2, traded=True)
    put = cv.Project("Put", [cv.Action("own"), cv.Switch("own", "used", 0, 400, "40 - stock")])
    problem = cv.Problem(cv.Periods(400, 0.06, per_year=400, continuous=True), [put], drivers=[stock])
    assert cv.value(problem, "market").selling_price["Put"] == approx(4.487, abs=0.003)
    policy = pickle.loads(pickle.dumps(cv.policy(problem, "market", paths=20)))
    assert list(policy.wealth) == approx([4.487 * math.exp(0.06)] * 20, abs=0.004)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"borrowing_limit": 0}, "a borrowing limit"),
        ({"short_sale_limit": 5}, "a limit on short sales"),
        ({"trading_cost": 0.01}, "a trading cost"),
        ({"borrowing_spread": 0.01}, "a borrowing spread"),
    ],
)
def test_limits_and_frictions_refuse_her_with_the_reason(change, cause):
    problem = replace(oil_field(), **change)
    for ask in cv.value, cv.solve, cv.policy, cv.breakdown, cv.flexibility, cv.implied_rate:
        with pytest.raises(cv.InputError, match=f"'market' needs free trading, and this problem has {cause}"):
            ask(problem, "market")
    for ask in cv.sensitivity, cv.compare_methods, cv.with_and_without:
        with pytest.raises(cv.InputError, match=cause):
            ask(problem, "market", "Field")
    status = cv.sweep(problem, ["market", "tolerance:500"], solver="open").status
    assert cause in status["market", "Field"] and status["tolerance:500", "Field"] == "optimal"


def test_every_analysis_works_for_her():
    problem = oil_field()
    steps = cv.breakdown(problem, "market").loc["Field"]
    assert list(steps) == approx([70, 0, -10, 0, 60])
    assert cv.flexibility(flexible_plant(), "market").rigid_price["Plant"] == approx(115)
    assert cv.implied_rate(problem, "market")["Field"] == approx(0.12)
    assert cv.compare_methods(problem, "market", "Field")["value"]["Breakeven selling price"] == approx(60)
    assert list(cv.sensitivity(problem, "market", "Field").loc["Drift of oil"][:3]) == approx([60] * 3)
    having, lacking = cv.with_and_without(problem, "market", "Field").values()
    assert having.certainty_equivalent - lacking.certainty_equivalent == approx(63)
    assert all(isinstance(each, cv.Exponential) for each in cv.risk_attitudes(problem, "market")[1].values())
    with pytest.raises(cv.InputError, match="no program of her own"):
        cv.gurobi_model(problem, "market")
