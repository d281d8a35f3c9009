"""The paper's propositions, and other things that must hold, on seeded random problems."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.brute_force import INVESTORS
from helpers.builders import SIDES, in_units, prices
from helpers.random_problems import random_problem
from helpers.textbook_trees import ODD_ON_PURPOSE
from pytest import approx

import cppval as cv

pytestmark = ODD_ON_PURPOSE
SEEDS = range(6)
AVERSE = ["exponential", "log", "power", "maximin", "stdev", "cvar", "yaari", "semivariance"]
CENT = 0.005


def alone(seed):
    return random_problem(seed, sure_rate=True, securities=0).only("A")


@pytest.mark.parametrize(("seed", "name"), list(enumerate(AVERSE)))
def test_proposition_1_a_replicable_project_has_its_cost_as_both_prices(seed, name):
    problem = random_problem(seed)
    rng = np.random.default_rng(seed)
    tree = problem.tree
    price = problem.prices.S0
    shares = {s: rng.uniform(-1, 2) * (s not in tree.scenarios) for s in tree.names}
    flows = {s.name: price[s.name] * (shares[s.parent] - shares[s.name]) for s in tree.states[1:]}
    problem = problem.with_project(cv.Project("copy", [cv.Action("take", amount=-7, cash_flows=flows)]))
    cost = shares["0"] * price["0"] - 7
    assert prices(problem, INVESTORS[name][0], "copy", solver="open") == approx((cost, cost), abs=CENT)
    copy = cv.replicate(problem, "copy")
    assert copy.price == approx(cost)
    for state in tree.states[1:]:
        before = copy.holdings.S0[state.parent] * price[state.name] + copy.cash[state.parent] * (1 + state.rate)
        after = copy.holdings.S0.get(state.name, 0) * price[state.name] + copy.cash.get(state.name, 0)
        assert before - after == approx(flows[state.name], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["log", "power", "piecewise", "choquet log"])
def test_proposition_2_the_selling_price_is_the_discounted_gain(seed, name):
    problem = alone(seed)
    investor = INVESTORS[name][0]
    # The formula needs her wealth without the project to be certain.
    problem = replace(
        problem, tree=cv.StateTree([replace(s, budget=s.budget * (s.parent is None)) for s in problem.tree.states])
    )
    having = cv.solve(replace(problem, links=[cv.MustDo("A")]), investor, solver="open")
    lacking = cv.solve(problem.only(), investor, solver="open")
    gain = (having.certainty_equivalent - lacking.certainty_equivalent) / 1.05**problem.tree.horizon
    assert prices(problem, investor, "A", solver="open")[0] == approx(gain, abs=CENT)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["exponential", "maximin", "lsad penalty", "choquet"])
def test_proposition_3_a_search_finds_the_closed_form_at_any_budget(seed, name):
    problem = alone(seed)
    investor = INVESTORS[name][0]
    closed = prices(problem, investor, "A", solver="open")
    searched = prices(problem.with_budget(3000).with_limits(borrowing=0), investor, "A", solver="open")
    assert searched == approx(closed, abs=CENT)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["neutral", "maximin", "yaari", "stdev penalty"])
def test_proposition_4_hillier_agrees_when_scale_passes_through(seed, name):
    problem = alone(seed)
    problem = replace(problem, tree=cv.StateTree([replace(state, budget=0) for state in problem.tree.states]))
    values = cv.compare_methods(problem, INVESTORS[name][0], "A", solver="open")["value"]
    assert values["Hillier"] == approx(values["Breakeven selling price"], abs=CENT)


@pytest.mark.parametrize("seed", SEEDS)
def test_proposition_5_our_investors_never_prefer_a_dominated_wealth(seed):
    rng = np.random.default_rng(seed)
    wealth = rng.uniform(50, 150, 6)
    p = rng.dirichlet([2] * 6)
    better = wealth + rng.uniform(0, 10, 6) * (rng.random(6) < 0.5)
    assert (better > wealth).any()
    for name in ("exponential", "log", "piecewise", "own", "maximin", "yaari", "choquet"):
        assert INVESTORS[name][0].certainty_equivalent(better, p) >= INVESTORS[name][0].certainty_equivalent(wealth, p)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(AVERSE)))
def test_restricting_a_problem_never_improves_its_optimum(seed, name):
    problem = random_problem(seed, securities=2)
    investor = INVESTORS[name][0]
    best = cv.solve(problem, investor, solver="open").certainty_equivalent
    for narrower in (
        problem.without("A"),
        problem.without_securities(),
        problem.with_limits(borrowing=0),
        problem.with_limits(short_sales=0),
        replace(problem, links=[cv.Excludes("A", "B")]),
        replace(problem, resources=[cv.Resource("staff", 1)]),
    ):
        assert cv.solve(narrower, investor, solver="open").certainty_equivalent <= best + CENT


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["exponential", "log", "maximin", "yaari"])
def test_prices_lie_within_the_no_arbitrage_bounds(seed, name):
    problem = random_problem(seed).with_budget(300)
    found = cv.value(problem, INVESTORS[name][0], solver="open")
    bounds = cv.price_bounds(problem)
    for side in SIDES:
        assert found[side].between(bounds.lower - CENT, bounds.upper + CENT).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.usefixtures("either_engine")
def test_prices_tend_to_the_limit_prices(seed, solver):
    problem = random_problem(seed, tied=seed > 2, sure_rate=seed % 2)
    limits = cv.limit_prices(problem)
    for column, investor in (("mean_variance", "stdev:1e7"), ("exponential", "exponential:1e-7")):
        assert list(cv.value(problem, investor, solver=solver).selling_price) == approx(
            list(limits[column]), abs=CENT, nan_ok=True
        )


ATTITUDES = {
    "exponential": (0.02, -1),
    "stdev": (20, 1),
    "lsad": (20, 1),
    "power": (3, 0),
    "semivariance": (300, 2),
    "yaari": (3, 0),
}
"""Each investor's number, and the power of money in its unit."""


@pytest.mark.parametrize("factor", [1e-4, 1e6])
@pytest.mark.parametrize("limits", [{}, {"borrowing_limit": 0, "short_sale_limit": 1}])
@pytest.mark.parametrize("kind", ATTITUDES)
def test_prices_scale_with_the_unit_of_money(solver, factor, limits, kind):
    number, power = ATTITUDES[kind]
    problem = random_problem(3, sure_rate=not limits, **limits)
    usual = cv.value(problem, f"{kind}:{number}", solver=solver)
    scaled = cv.value(in_units(problem, factor), f"{kind}:{number * factor**power}", solver=solver)
    assert list(scaled.status) == list(usual.status)
    np.testing.assert_allclose(scaled[SIDES] / factor, usual[SIDES], atol=1e-4, rtol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_rows_does_not_matter(seed):
    problem = random_problem(seed, tied=True, securities=2)
    rng = np.random.default_rng(seed)
    shuffled = replace(
        problem,
        tree=cv.StateTree(list(rng.permutation(problem.tree.states))),
        projects=[replace(project, actions=project.actions[::-1]) for project in problem.projects[::-1]],
        securities=dict(reversed(problem.securities.items())),
    )
    first, second = (cv.value(p, "log", solver="open").sort_index()[SIDES] for p in (problem, shuffled))
    np.testing.assert_allclose(first, second, atol=1e-4)
