"""Textbook problems with known answers, on both solvers."""

from dataclasses import replace
from math import exp

import numpy as np
import pytest
from helpers.builders import bet, lottery, one_step, prices
from pytest import approx

import cppval as cv

pytestmark = pytest.mark.usefixtures("either_engine")


@pytest.mark.parametrize("investor", ["exponential:0.05", "log", "power:3", "maximin", "stdev:10", "lsad:2", "yaari:3"])
@pytest.mark.parametrize(
    ("up", "down", "european", "american"),
    [(1.2, 0.8, 4.1926542806, 5.0896324742), (exp(0.3), exp(-0.3), 6.2457084452, 7.4284019027)],
)
def test_two_step_put_of_hull(solver, investor, up, down, european, american):
    market = cv.lattice("stock", 50, {"up": (0.6, up), "down": (0.4, down)}, 2, rate=exp(0.05) - 1, budget=100)

    def exercise(period, after):
        return cv.Action(f"exercise {period}", period, after, cash_flows=market.map(lambda s: 52 - s.stock, period))

    early = [exercise(0, None), cv.Action("wait 0"), exercise(1, "wait 0"), cv.Action("wait 1", 1, "wait 0")]
    projects = [
        cv.Project("European", [exercise(2, None)]),
        cv.Project("American", [*early, exercise(2, "wait 1"), cv.Action("lapse", 2, "wait 1")]),
    ]
    problem = cv.Problem(market.tree, projects, market.levels)
    for name, known in (("European", european), ("American", american)):
        assert prices(problem, investor, name, solver=solver) == approx((known, known), abs=1e-5)
        assert list(cv.price_bounds(problem).loc[name]) == approx([known, known], abs=1e-9)
        assert cv.replicate(problem, name).price == approx(known, abs=1e-9)


def test_widget_factory_of_dixit_and_pindyck(solver):
    worth = {"1": 3300, "2": 1100}
    now = cv.Action("build now", amount=200 - 1600, cash_flows=worth)
    later = [cv.Action("wait"), cv.Action("build", 1, "wait", -1600, worth), cv.Action("give up", 1, "wait")]
    problem = cv.Problem(one_step([0.5, 0.5], rate=0.1), [cv.Project("now", [now]), cv.Project("free", [now, *later])])
    assert list(cv.value(problem, "neutral", solver=solver).selling_price) == approx([600, 772.727], abs=5e-4)
    assert list(cv.solve(problem, "neutral", solver=solver).strategy.free) == ["wait", "build", "give up"]
    assert cv.flexibility(problem, "neutral", solver=solver).flexibility["free"] == approx(172.727, abs=5e-4)


@pytest.mark.parametrize(
    ("investor", "payoffs", "odds", "known"),
    [
        (cv.Log(), [100, 0], [0.5, 0.5], (48.80885, 48.75078)),
        (cv.ExpectedUtility(np.log, lower=0), [100, 0], [0.5, 0.5], (48.80885, 48.75078)),
        (cv.Power(0.5), [24, 600], [0.4, 0.6], (354.24, 348.45698)),
        (cv.ExpectedUtility(np.sqrt, lower=0), [24, 600], [0.4, 0.6], (354.24, 348.45698)),
    ],
)
def test_buying_is_not_selling(solver, investor, payoffs, odds, known):
    assert prices(lottery(payoffs, odds, 1000), investor, "L", solver=solver) == approx(known, abs=2e-5)


@pytest.mark.parametrize(
    ("tolerance", "bid", "known"), [(None, 500, 65), (750, 500, 55.205969), (150, 500, 23.435045), (75, 700, 11.197883)]
)
def test_a_bid(solver, tolerance, bid, known):
    rivals = {400: 0.35, 600: 0.5, 800: 0.15}
    costs = {200: 0.25, 400: 0.5, 600: 0.25}
    outcomes = [(rival, cost) for rival in rivals for cost in costs]
    tree = one_step([rivals[rival] * costs[cost] for rival, cost in outcomes])
    bids = [
        cv.Action(str(ours), cash_flows={s: (ours - c) * (ours < r) for s, (r, c) in zip(tree.scenarios, outcomes)})
        for ours in (300, 500, 700)
    ]
    problem = cv.Problem(tree, [cv.Project("bid", bids)])
    investor = cv.Exponential(1 / tolerance) if tolerance else cv.Neutral()
    assert cv.solve(problem, investor, solver=solver).strategy.bid["0"] == str(bid)
    assert prices(problem, investor, "bid", solver=solver) == approx((known, known), abs=1e-6)


def test_financial_planning_of_birge_and_louveaux(solver):
    stock, bond = (
        cv.lattice(name, 1, {"good": (0.5, good), "bad": (0.5, bad)}, 3, budget=55)
        for name, good, bad in (("stock", 1.25, 1.06), ("bond", 1.14, 1.12))
    )
    problem = cv.Problem(stock.tree, securities=stock.levels | bond.levels, borrowing_limit=0, short_sale_limit=0)
    investor = cv.PiecewiseLinear([(79, -4), (80, 0), (81, 1)])
    assert cv.solve(problem, investor, solver=solver).objective == approx(-1.5140846, abs=1e-7)
    with pytest.raises(cv.ArbitrageError, match=r"state '0'.*borrow"):
        cv.solve(problem.with_limits(borrowing=None), investor, solver=solver)


def test_oil_wildcatter_of_raiffa(solver):
    prior = np.array([0.5, 0.3, 0.2])
    payoff = [-70, 50, 200]
    likelihood = {"closed": [0.1, 0.3, 0.5], "open": [0.3, 0.4, 0.4], "diffuse": [0.6, 0.3, 0.1]}
    states = [cv.State("0")]
    flows = {}
    for signal, given in likelihood.items():
        joint = prior * given
        states.append(cv.State(signal, "0", joint.sum()))
        for well, p, amount in zip(("dry", "wet", "soaking"), joint / joint.sum(), payoff):
            states.append(cv.State(f"{signal} {well}", signal, p))
            flows[states[-1].name] = amount
    blind = cv.Action("drill blind", cash_flows=flows)
    survey = [
        cv.Action("survey", amount=-10),
        cv.Action("drill", 1, "survey", 0, flows),
        cv.Action("leave", 1, "survey"),
    ]
    problem = cv.Problem(cv.StateTree(states), [cv.Project("with", [blind, *survey]), cv.Project("without", [blind])])
    assert list(cv.value(problem, "neutral", solver=solver).selling_price) == approx([22.5, 20])


def knapsack(values, uses, limits):
    projects = [
        cv.Project(str(i), [cv.Action("do", amount=value, uses={f"r{r}": row[i] for r, row in enumerate(uses)})])
        for i, value in enumerate(values)
    ]
    resources = [cv.Resource(f"r{r}", limit) for r, limit in enumerate(limits)]
    return cv.Problem(cv.StateTree([cv.State("0")]), projects, resources=resources)


def test_linked_projects_of_hillier_and_lieberman(solver):
    problem = knapsack([9, 5, 6, 4], [[6, 3, 5, 2]], [10])
    linked = replace(problem, links=[cv.Excludes("2", "3"), cv.Requires("2", "0"), cv.Requires("3", "1")])
    assert [cv.solve(p, "neutral", solver=solver).objective for p in (linked, problem)] == approx([14, 15])


@pytest.mark.parametrize("investor", ["neutral", "exponential:0.01", "stdev:1", "maximin"])
def test_resource_limits_of_petersen(solver, investor):
    uses = [
        [8, 12, 13, 64, 22, 41],
        [8, 12, 13, 75, 22, 41],
        [3, 6, 4, 18, 6, 4],
        [5, 10, 8, 32, 6, 12],
        [5, 13, 8, 42, 6, 20],
        [5, 13, 8, 48, 6, 20],
        [0, 0, 0, 0, 8, 0],
        [3, 0, 4, 0, 8, 0],
        [3, 2, 4, 0, 8, 4],
        [3, 2, 4, 8, 8, 4],
    ]
    problem = knapsack([100, 600, 1200, 2400, 500, 2000], uses, [80, 96, 20, 36, 44, 48, 10, 18, 22, 24])
    assert cv.solve(problem, investor, solver=solver).certainty_equivalent == approx(3800)


def test_two_staged_projects(solver):
    steps = [("s1", "0", 0.5), ("s2", "0", 0.5), ("a", "s1", 0.3), ("b", "s1", 0.7), ("c", "s2", 0.4), ("d", "s2", 0.6)]
    tree = cv.StateTree([cv.State("0", budget=9), *(cv.State(*step, rate=0.08) for step in steps)])
    projects = [
        cv.Project.staged("A", [1, 3], dict(zip("abcd", [20, 10, 5, 0]))),
        cv.Project.staged("B", [2, 2], dict(zip("abcd", [2.5, 1, 25, 10]))),
    ]
    problem = cv.Problem(tree, projects, borrowing_limit=0)
    investor = cv.MeanRisk(cv.LSAD(), penalty=0.5)
    assert cv.solve(problem, investor, solver=solver).objective == approx(17.3224, abs=5e-5)
    assert list(cv.value(problem, investor, solver=solver).selling_price) == approx([3.40158, 3.71331], abs=5e-6)


@pytest.mark.parametrize("investor", ["exponential:0.01", "stdev:50", "log", "maximin"])
def test_invest_or_defer(solver, investor):
    defer = cv.Project("defer", [cv.Action("invest", 1, amount=-112.32, cash_flows={"1": 180, "2": 60})])
    twin = {"twin": {"0": 20, "1": 36, "2": 12}}
    problem = cv.Problem(one_step([0.5, 0.5], 200, 0.08), [bet("now", [180, 60], 104), defer], twin)
    assert prices(problem, investor, "now", solver=solver) == approx((-4, -4), abs=1e-5)
    assert prices(problem, investor, "defer", solver=solver) == approx((25.06667, 25.06667), abs=1e-5)
