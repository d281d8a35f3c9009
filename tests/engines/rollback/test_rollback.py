"""The rollback against the unfolded model, enumeration and general-purpose optimisers."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark.generator import portfolio
from comparison.verdicts import AMPLE_TIME
from helpers import drawn_trees
from helpers.brute_force import INVESTORS, BruteForce
from helpers.builders import SIDES, bet, lottery, one_step
from helpers.compact_problems import compact_problem
from helpers.engines import agree, rolled_back, searched
from helpers.random_problems import random_problem
from helpers.real_cases import drug, drug_data, many_drugs, option, put
from pytest import approx
from scipy.optimize import linprog

import cppval as cv
from cppval.engines.rollback import backward_induction, hedging, within_period
from cppval.engines.rollback.shared_states import SharedStates
from cppval.valuation import search_or_rollback

pytestmark = pytest.mark.filterwarnings("ignore::cppval.Notice", "error::RuntimeWarning")


def check(seed, time_limit=AMPLE_TIME):
    """Hold one problem's prices, optimum and policy to the unfolded model. Returns whether that was all proven."""
    problem = compact_problem(seed)
    investor = ["neutral", "exponential:0.03", "maximin"][seed % 3]
    if investor == "neutral":
        problem = problem.without_securities()
    names = [*problem.project_names, problem.project_names[:2]]
    try:
        expected = searched(cv.value, problem, investor, names, time_limit=time_limit)
    except cv.InfeasibleError:
        with pytest.raises(cv.InfeasibleError):
            rolled_back(problem, investor)
        return True
    found = rolled_back(problem, investor, names)
    proven = expected.status != "unproven"
    agree(found[proven], expected[proven])
    assert not (found.selling_price < expected.selling_low - 0.005).any()
    assert not (found.selling_price > expected.selling_high + 0.005).any()

    # The listed solution takes the rollback's actions, and works out their wealth on the unfolded tree.
    policy = cv.policy(problem, investor, paths=500)
    solution = cv.solve(problem, investor, solver="open")
    worth = cv.investor(investor).certainty_equivalent(solution.wealth, solution.probability)
    assert (solution.status, worth) == ("optimal", approx(policy.certainty_equivalent, abs=0.005))
    if investor == "maximin":
        assert policy.wealth.min() > worth - 0.005 and policy.mean < solution.mean + 0.005
    else:
        assert policy.mean == approx(solution.mean, abs=0.05)
        apart = np.abs(policy.wealth.to_numpy()[:, None] - solution.wealth.to_numpy())  # By path and scenario.
        assert apart.min(axis=1).mean() < 1
    assert set(policy.describe()) == set(problem.project_names)
    return proven.all()


@pytest.mark.parametrize("seed", [*range(36), 44, 113])  # The last two have duties that cannot be met.
def test_it_agrees_with_the_unfolded_model(seed):
    assert check(seed)


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_a_recursion_over_histories(seed):
    problem = drawn_trees.random_problem(seed, traded=True)
    found = cv.policy(problem, "exponential:0.02").certainty_equivalent
    assert found == approx(drawn_trees.hedged_optimum(problem, 0.02), abs=1e-6)


@pytest.mark.parametrize("seed", range(100, 112))
def test_working_node_by_node_changes_nothing(seed, monkeypatch):
    problem = compact_problem(seed)
    investor = ["exponential:0.03", "maximin"][seed % 2]
    problem = replace(problem, links=[link for link in problem.links if not isinstance(link, cv.MustDo)])
    whole = rolled_back(problem, investor)
    first = cv.policy(problem, investor, paths=50)
    monkeypatch.setattr(backward_induction, "MANY_CELLS", 1)
    monkeypatch.setattr(within_period, "MANY_CELLS", 1)
    agree(rolled_back(problem, investor), whole)
    second = cv.policy(problem, investor, paths=50)
    assert second.mean == approx(first.mean) and list(second.rules.when) == list(first.rules.when)


@pytest.mark.parametrize("seed", range(15))
def test_maximin_agrees_with_enumeration(seed, monkeypatch):
    problem = random_problem(seed, sure_rate=True, securities=seed % 3, tied=seed > 8)
    optimum, expected = BruteForce(problem).prices(INVESTORS["maximin"][1])
    monkeypatch.setattr(hedging, "MOST_CORNERS", [0, 10_000][seed % 2])  # With 0, no corners are listed.
    assert cv.policy(problem, "maximin").certainty_equivalent == approx(optimum, abs=1e-4)
    np.testing.assert_allclose(rolled_back(problem, "maximin")[SIDES], list(expected.values()), atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_chained_and_parallel_decisions_under_rates_that_even_out(seed):
    rng = np.random.default_rng(seed)
    first_rate = {"a": 0.1, "b": 0, "c": 0.21}
    second_rate = {"a": 0, "b": 0.1, "c": 1.1 / 1.21 - 1}  # Cash grows by 10% on every path.
    states = [cv.State("0", budget=100)]
    states += [cv.State(state, "0", 1 / 3, rate, budget=5) for state, rate in first_rate.items()]
    states += [cv.State(state + move, state, 1 / 3, rate) for state, rate in second_rate.items() for move in "xyz"]
    tree = cv.StateTree(states)

    # The prices of a security that allows no arbitrage, from the horizon back.
    price = {scenario: rng.uniform(10, 40) for scenario in tree.scenarios}
    for state, rate in second_rate.items():
        price[state] = np.mean([price[state + move] for move in "xyz"]) / (1 + rate)
    price["0"] = sum(price[state] for state in first_rate) / sum(1 + rate for rate in first_rate.values())

    # Each action's name, its period, and the action that it follows.
    shape = [("big", 0, None), ("small", 0, None), ("own", 0, "big"), ("rent", 0, "big"), ("grow", 1, "big")]
    shape += [("hold", 1, "big"), ("sell", 2, "big"), ("keep", 2, "big"), ("fit", 1, "grow"), ("bare", 1, "grow")]

    def project(name):
        flows = []
        for _, period, _ in shape:
            paying = [*tree.at(max(period, 1)), *tree.scenarios]
            flows.append({state: rng.uniform(-15, 30) for state in paying})
        return cv.Project(name, [cv.Action(*row, -rng.uniform(0, 8), paid) for row, paid in zip(shape, flows)])

    problem = cv.Problem(tree, [project("A"), project("B")], {"S": price})
    investor = ["maximin", "exponential:0.05"][seed % 2]
    agree(rolled_back(problem, investor), searched(cv.value, problem, investor))


@pytest.mark.parametrize("many_cells", [1, 100])
def test_joint_cash_flows_that_depend_on_the_move(many_cells, monkeypatch):
    monkeypatch.setattr(backward_induction, "MANY_CELLS", many_cells)
    monkeypatch.setattr(within_period, "MANY_CELLS", many_cells)
    switches = [cv.Switch("own", "on", 0, 2, -1), cv.Switch("on", "off", 1, 2)]
    plant = cv.Project("Plant", [cv.Action("own"), *switches, cv.Mode("on", {(1, 3): "previous(x) - 21"})])
    link = cv.JointCashFlows(("Plant", "on"), "Store", {(1, 3): "2 * x - previous(x) - 17"})
    projects = [plant, cv.Project("Store", [cv.Action("rent", amount=-2)])]
    x = cv.Driver("x", 20, 0.08, 0.3, True)
    problem = cv.Problem(cv.Periods(3, 0.05), projects, links=[link], drivers=[x])
    agree(rolled_back(problem, "maximin"), searched(cv.value, problem, "maximin"))
    # The market is complete, so every simulated path ends with what the tables promise.
    policy = cv.policy(problem, "maximin", paths=50)
    assert "Store" in set(policy.actions.query("action == 'rent'").project)
    assert list(policy.wealth) == approx([policy.certainty_equivalent] * 50)


def test_an_option_and_a_duty_among_staged_projects():
    problem = portfolio(6, 64)
    late = cv.Project("Late", [cv.Action("buy", 1, None, -20, dict(problem.projects[0].actions[3].cash_flows))])
    problem = replace(problem, projects=[*problem.projects, late], links=[cv.MustDo(("P1", "start"))])
    agree(rolled_back(problem, "maximin"), searched(cv.value, problem, "maximin"))


@pytest.mark.parametrize("seed", range(8))
def test_one_step_hedges_from_near_neutrality_to_near_maximin(seed):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet([0.3] * 7) + 1e-12
    later = rng.uniform(5, 30, (3, 7))
    payoffs = rng.integers(-5, 6, 7) * 20.0
    now = later @ rng.dirichlet([1] * 7)
    names = [str(i) for i in range(1, 8)]
    market = {f"S{i}": {"0": now[i], **dict(zip(names, later[i]))} for i in range(3)}
    problem = cv.Problem(one_step((chances / chances.sum()).tolist()), [bet("L", payoffs.tolist())], market)
    aversions = 10.0 ** np.arange(-18, 9, 2)
    found = np.array([rolled_back(problem, cv.Exponential(a)).selling_price["L"] for a in aversions])
    worst = linprog(payoffs, A_eq=np.vstack([later, np.ones(7)]), b_eq=[*now, 1]).fun
    assert found[0] == approx(cv.martingale_measures(problem).minimal_entropy @ payoffs, abs=1e-6)
    assert found[-1] == approx(worst, abs=1e-6) and (np.diff(found) < 1e-7).all()


def test_a_rare_disaster_does_not_overflow():
    problem = lottery([10, -1e6], [1 - 1e-300, 1e-300], 0)
    assert rolled_back(problem, "exponential:1").selling_price["L"] == approx(-1e6 + 300 * np.log(10))


def test_a_nearly_neutral_price_keeps_its_digits_beside_vast_amounts_in_far_nodes():
    project = cv.Project("A", [cv.Action("own", cash_flows={400: "max(x, 50)"})])
    problem = cv.Problem(cv.Periods(400), [project], drivers=[cv.Driver("x", 100, up=1.1, down=0.8, probability=0.6)])
    neutral = cv.value(problem, "neutral")
    agree(cv.value(problem, cv.Exponential(1e-17)), neutral)
    assert cv.value(problem, cv.Exponential(1e-15)).selling_price["A"] == approx(neutral.selling_price["A"], abs=1e-5)


def test_uses_that_a_supply_just_covers_are_within_the_limit():
    rows = [("Supply", -1, -0.3), ("A", 10, 0.1), ("B", 10, 0.2)]
    projects = [cv.Project(name, [cv.Action("go", amount=amount, uses={"power": use})]) for name, amount, use in rows]
    problem = cv.Problem(cv.Periods(1), projects, resources=[cv.Resource("power", 0)])
    assert list(rolled_back(problem, "neutral").selling_price) == approx([19, 10, 10])


def test_an_unfolded_problem_has_the_answers_of_the_compact_one():
    problem = many_drugs(1)
    agree(cv.value(problem.unfolded(), "tolerance:900", solver="open"), cv.value(problem, "tolerance:900"))
    for problem in (put(4), compact_problem(2)):
        best = cv.solve(problem.unfolded(), "maximin", solver="open")
        assert best.certainty_equivalent == approx(cv.policy(problem, "maximin").certainty_equivalent, abs=0.005)
    shares = [cv.replicate(problem, "Option").holdings.to_numpy() for problem in (put(4), put(4).unfolded())]
    assert shares[1] == approx(shares[0], abs=1e-6)


def test_an_unfolded_project_with_outcomes_has_the_rigid_price_of_the_compact_one():
    parts = [cv.Action("start", amount=-10), *(cv.Outcome(name, 1, "start", 0.5) for name in ("good", "bad"))]
    parts += [cv.Action("build", 2, "good", "x - 100"), cv.Action("quit", 2, "good")]
    problem = cv.Problem(cv.Periods(2), [cv.Project("P", parts)], drivers=[cv.Driver("x", 100, 0, 0.4)])
    # Building adds nothing on average, so a fixed plan only loses what it costs to start.
    for form in (problem, problem.unfolded()):
        assert cv.flexibility(form, "neutral", solver="open").rigid_price["P"] == approx(-10)


def test_the_bounds_on_a_wide_step_take_little_memory():
    later = {str(state): 5 + state / 20 for state in range(1, 601)}
    problem = cv.Problem(one_step([1 / 600] * 600), [bet("L", [*later.values()])], {"S": {"0": 17, **later}})
    assert SharedStates(problem.world).market(0).corners is None
    assert list(cv.price_bounds(problem).loc["L"]) == approx([17, 17])


def test_a_vast_project_drowns_only_the_prices_that_share_its_table():
    paper = cv.paper.problem()
    sure = paper.with_project(cv.Project("Big", [cv.Action("go", amount=1e15)]))
    assert rolled_back(sure, "exponential:0.003", "A").selling_price["A"] == approx(6.8299, abs=1e-4)
    flows = {state: 1e13 + 100 * (number // 4 % 2) for number, state in enumerate(paper.tree.scenarios)}
    found = rolled_back(paper.with_project(cv.Project("Big", [cv.Action("go", cash_flows=flows)])), "exponential:0.003")
    assert list(found.status[["A", "D", "Big"]]) == ["unproven", "optimal", "optimal"]


@pytest.mark.parametrize("investor", ["neutral", "exponential:0.002", "maximin"])
def test_stacked_projects_have_the_prices_that_they_have_alone(investor):
    costs, chances, revenues = drug_data(6)
    revenues = revenues.tolist()
    revenues[1::2] = [f"{revenue} * index" for revenue in revenues[1::2]]
    drugs = [drug(f"D{i}", *data) for i, data in enumerate(zip(costs, chances, revenues))]
    index = cv.Driver("index", 1, 0.03, 0.3, traded=True)
    problem = cv.Problem(cv.Periods(3, 0.03), drugs, resources=[cv.Resource("spending", {})], drivers=[index])
    alone = [rolled_back(problem, investor, name).selling_price[name] for name in problem.project_names]
    assert list(rolled_back(problem, investor).selling_price) == approx(alone)


@pytest.mark.parametrize("investor", ["log", "power:3", "stdev:5", "lsad:2", "cvar:9"])
def test_any_investor_prices_what_can_be_replicated_at_its_cost(investor):
    problem = put(4, budget=100)
    agree(rolled_back(problem, investor), searched(cv.value, problem, investor))


def test_replication_is_not_the_price_for_an_investor_who_gains_by_throwing_money_away(monkeypatch):
    monkeypatch.setattr(search_or_rollback, "TINY", 0)
    # Declining the gift when the bet pays brings the bet within her limit. So the gift is worth more than its 30.
    gift = cv.Project("Gift", [cv.Action("take", 1, amount=30)])
    problem = cv.Problem(one_step([0.5, 0.5]), [gift, bet("Bet", [60, 30])])
    assert cv.replicate(problem, "Gift").price == approx(30)
    assert cv.value(problem, "stdev:0", "Gift", solver="open").selling_price["Gift"] == approx(60, abs=0.005)


def test_replication_is_not_the_price_where_it_would_ruin_her(monkeypatch):
    monkeypatch.setattr(search_or_rollback, "TINY", 0)
    problem = lottery([5, 5], [0.5, 0.5], 10, cost=50)
    assert cv.value(problem, "log", solver="open").status["L"] == "cannot be taken within the limits"


def test_a_long_chain_of_periods_is_bounded():
    tree = cv.StateTree([cv.State("0", budget=9), *(cv.State(str(t + 1), str(t), 1, 0.04) for t in range(1000))])
    problem = cv.Problem(tree, [cv.Project.staged("Annuity", [5], dict.fromkeys(tree.names[1:], 1.0))])
    for investor in ("neutral", "exponential:0.01", "maximin", "log", "stdev:3"):
        assert list(cv.value(problem, investor).loc["Annuity", SIDES]) == approx([20, 20])


def test_arbitrage_and_endless_trading_are_found_at_any_size():
    sure_gain = option(500, "40 - stock", [cv.Driver("stock", 36, 3.0, 0.1, traded=True)], 0.06)
    for call in (cv.value, cv.solve, lambda problem, _: cv.price_bounds(problem)):
        with pytest.raises(cv.ArbitrageError, match="'stock' cannot lose"):
            call(sure_gain, "exponential:0.1")
    with pytest.raises(cv.UnboundedError, match="neutral investor"):
        cv.value(put(500), "neutral")
    table = cv.sweep(put(500), ["neutral", "maximin"])
    assert "without end" in table.status.iloc[0] and table.status.iloc[1] == "optimal"


@pytest.mark.parametrize("investor", ["exponential:0.001", "maximin", "log", "stdev:900"])
def test_many_projects_with_unhedged_risks_go_to_the_search_at_once(investor, monkeypatch):
    monkeypatch.setattr(backward_induction.Recursion, "run", None)
    monkeypatch.setattr(search_or_rollback, "search_prices", lambda *_, **__: [cv.SolverError("searched")])
    with pytest.raises(cv.SolverError, match="searched"):
        cv.value(portfolio(30, 216), investor)


def test_an_unknown_solver_is_refused_though_none_is_needed():
    for call in (cv.value, cv.solve):
        with pytest.raises(cv.InputError, match="no solver 'opne'"):
            call(put(50), "maximin", solver="opne")


if __name__ == "__main__":
    import sys
    import warnings

    warnings.simplefilter("ignore", cv.Notice)
    count = int(sys.argv[1])
    unproven = sum(not check(seed, time_limit=20) for seed in range(count))
    print(f"{count:,} problems agree. The search left {unproven} unproven.")
