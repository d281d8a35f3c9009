"""The parts of the search that only large problems need, each against an answer found without it."""

import itertools
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import cvxpy as cp
import highspy
import numpy as np
import pytest
from benchmark.generator import portfolio
from helpers.builders import SIDES
from pytest import approx

import cppval as cv
from cppval.algebra.affine import Affine
from cppval.algebra.curves import Ranked
from cppval.engines.models.formulation import Formulation
from cppval.engines.models.hedged import HedgedUtility, MinimumVariance, last_decision
from cppval.engines.models.local_risk import LocalRisk
from cppval.engines.programs import highs
from cppval.engines.programs.clock import Clock
from cppval.engines.solving import branching, core
from cppval.engines.solving.heuristics import improve
from cppval.engines.solving.optimiser import Optimiser
from cppval.engines.solving.question import Question
from cppval.engines.solving.relaxation import Relaxation
from cppval.engines.solving.search import Search

pytestmark = pytest.mark.usefixtures("the_search_alone")


def recorded_calls(monkeypatch, owner, name):
    """A list that gains the `arguments` and the `result` of each call of a method, which works as before."""
    method = getattr(owner, name)
    calls = []

    def recording(*arguments):
        result = method(*arguments)
        calls.append(SimpleNamespace(arguments=arguments, result=result))
        return result

    monkeypatch.setattr(owner, name, recording)
    return calls


def unhedged(problem, state):
    """The matrix that leaves of the wealth after a last-but-one state what neither cash nor securities can copy."""
    tree = problem.tree
    children = [name for name, parent in zip(tree.names, tree.parent) if parent == state]
    payoffs = np.array([[1.0, *(prices[name] for prices in problem.securities.values())] for name in children])
    return np.eye(len(children)) - payoffs @ np.linalg.pinv(payoffs)


@pytest.mark.parametrize("seed", range(4))
def test_no_whole_strategy_has_less_local_risk_than_a_cut_claims(seed):
    problem = portfolio(8, 216, seed)
    formulation = Formulation(problem)
    strategies = formulation.strategies

    # A relaxed strategy. The higher the seed, the more of its actions are fractions. The rest are 0 or 1.
    rng = np.random.default_rng(seed)
    is_fraction = rng.random(strategies.count) < 0.1 + 0.27 * seed
    point = np.where(is_fraction, rng.random(strategies.count), 0.0)
    point[(rng.random(strategies.count) < 0.5) & ~is_fraction] = 1

    cuts = LocalRisk(formulation, MinimumVariance(formulation)).hidden(point)
    assert (cuts.at(point) > 0.01).sum() > 10

    period, group = last_decision(formulation)
    payoffs = strategies.flows.toarray()[formulation.leaves]  # By scenario and action.
    whole = np.array([*itertools.product((0, 1), repeat=8)])  # Every choice of the 8 actions that pay after a state.
    for number, state in enumerate(strategies.states(period)):
        after_state = payoffs[group == number]
        paying = np.flatnonzero(after_state.any(axis=0))
        unhedged_payoffs = unhedged(problem, state) @ after_state[:, paying]
        residuals = (whole - point[paying]) @ unhedged_payoffs.T  # By choice and scenario.
        local_risk = (residuals**2).mean(axis=1)
        claimed = whole @ cuts.matrix.toarray()[number, paying] + cuts.constant[number]

        least_slack = (local_risk - claimed).min()
        assert least_slack > -1e-8
        if claimed.max() > 0:
            assert least_slack < 1e-8, "A cut that claims anything is exact for some choice."


@pytest.mark.parametrize("investor", ["stdev:110", cv.MeanRisk(cv.Variance(), limit=12_000, penalty=0.002)])
@pytest.mark.parametrize("securities", [True, False])
def test_cuts_for_local_risk_change_no_price(investor, securities, monkeypatch):
    if securities:
        problem = portfolio(5, 216, seed=2)
    else:
        problem = portfolio(5, 64, seed=2).without_securities()
    cuts_made = recorded_calls(monkeypatch, LocalRisk, "hidden")
    found = cv.value(problem, investor, ["P1", "P2"], solver="open")
    assert cuts_made

    cuts_made.clear()
    monkeypatch.setattr("cppval.engines.models.mean_variance.HedgedVariance.suits", lambda *given: False)
    plain = cv.value(problem, investor, ["P1", "P2"], solver="open")
    assert not cuts_made

    assert set(found.status) == set(plain.status) == {"optimal"}
    np.testing.assert_allclose(found[SIDES], plain[SIDES], atol=0.005, rtol=0)


def with_modes():
    """Mines that open and close, so that a decision can be reached in several ways."""
    mines = [
        cv.Project(
            f"M{k}",
            [cv.Action("buy", 0, None, -3 - k)],
            modes=[cv.Mode("open", {(1, 3): f"gold - {92 + 4 * k} + 0.2 * (wage - 100) * {k - 2}"})],
            switches=[
                cv.Switch("buy", "open", 0, 2, -2),
                cv.Switch("open", "shut", 1, 2, -1),
                cv.Switch("shut", "open", 1, 2, -1),
            ],
        )
        for k in range(5)
    ]
    drivers = [cv.Driver("gold", 100, 0.05, 0.2, traded=True), cv.Driver("wage", 100, 0, 0.3)]
    return cv.Problem(cv.Periods(3, rate=0.03, budget=600), mines, drivers=drivers)


def staged():
    return portfolio(8, 216, seed=1)


def obliged():
    return replace(staged(), links=[cv.MustDo("P2"), cv.MustDo(("P3", "continue 1"))])


@pytest.mark.parametrize("investor", ["exponential:0.002", "log", "stdev:400"])
@pytest.mark.parametrize("build", [staged, obliged, with_modes])
def test_the_core_gives_the_prices_of_the_whole_problem(build, investor, monkeypatch):
    problem = build()
    names = problem.project_names[:4]
    whole = cv.value(problem, investor, names, solver="open")

    monkeypatch.setattr("cppval.engines.solving.optimiser.VERY_LARGE", 0)
    substitutions = recorded_calls(monkeypatch, core.Tangent, "substitution")
    found = cv.value(problem, investor, names, solver="open")

    smallest_share_kept = min(call.result.kept.mean() for call in substitutions)
    assert smallest_share_kept < 0.2
    assert list(found.status) == list(whole.status)
    np.testing.assert_allclose(found[SIDES], whole[SIDES], atol=0.005, rtol=0)


@pytest.mark.parametrize("investor", ["exponential:0.01", "power:3", "stdev:120"])
def test_no_strategy_beats_a_tangent_or_its_regrets(investor):
    formulation = Formulation(portfolio(3, 64, seed=3))
    strategies = formulation.strategies
    question = Question(strategies.bounds())
    with Optimiser(formulation, cv.investor(investor), "open") as optimiser:
        optimiser.answer(question, 1e-3, Clock())
        model = optimiser.master("hedged").model
        neighbourhood = optimiser.search.neighbourhood
    tangent = core.Tangent(model, question, neighbourhood, model.best_plan(question.incumbent.strategy, 0.0))

    rng = np.random.default_rng(0)
    others = strategies.rounded(rng.random((100, strategies.count)), question.bounds)
    neighbours = neighbourhood.near(question.incumbent.strategy, question.bounds)
    plans = [model.best_plan(strategy, 0.0) for strategy in [*neighbours, *others]]
    within_her_limit = [plan for plan in plans if not plan.violation]
    assert len(within_her_limit) > 50
    for plan in within_her_limit:
        greatest_regret = tangent.regret[plan.strategy > 0].max()
        assert plan.certainty <= tangent.bound - greatest_regret + 1e-8
    assert tangent.bound < question.value + 1


def test_the_core_hedges_no_plan_twice_and_builds_no_cuts_for_its_starts(monkeypatch):
    monkeypatch.setattr(core, "MOST_GUESSES", 0)
    monkeypatch.setattr(core.Tangent, "regret_within", lambda *given: np.inf)
    monkeypatch.setattr(Search, "run", lambda *given: None)  # All that is left is the way into the core.
    formulation = Formulation(portfolio(3, 64, seed=3))
    hedged = HedgedUtility(formulation, cv.Log())
    monkeypatch.setattr(hedged, "best_plan", mock.Mock(wraps=hedged.best_plan))
    monkeypatch.setattr(hedged, "cuts_at", mock.Mock(wraps=hedged.cuts_at))
    question = Question(formulation.strategies.bounds())
    core.CoreSearch(Search(formulation), hedged, highs.Highs, question, 1e-3, Clock()).run([])
    assert hedged.best_plan.call_count == hedged.cuts_at.call_count == 1


def prices_by_ginis_program(odds, net_payoffs, returns):
    """Each project's price, from the best trades beside every portfolio of projects.

    With g(p) = p², Yaari's worth is the mean less half the mean difference of two draws. `net_payoffs` is by scenario
    and project, and `returns` by scenario and security.
    """
    projects = net_payoffs.shape[1]
    chosen = cp.Parameter(projects)
    wealth = net_payoffs @ chosen + returns @ cp.Variable(returns.shape[1])
    one, other = np.triu_indices(len(odds), 1)
    half_mean_difference = (odds[one] * odds[other]) @ cp.abs(wealth[one] - wealth[other])
    task = cp.Problem(cp.Maximize(odds @ wealth - half_mean_difference))

    portfolios = np.array([*itertools.product((0, 1), repeat=projects)])
    worths = np.zeros(len(portfolios))
    for number, held in enumerate(portfolios):
        chosen.value = held
        worths[number] = task.solve(solver="CLARABEL")
    return [worths[has_it].max() - worths[~has_it].max() for has_it in portfolios.T == 1]


@pytest.mark.parametrize("equal", [True, False])
def test_anchored_cuts_reach_the_optimum_of_ginis_linear_program(equal, monkeypatch):
    rng = np.random.default_rng(1)
    count = 48
    if equal:
        odds = np.full(count, 1 / count)
    else:
        odds = rng.dirichlet(np.full(count, 0.5))
    returns = rng.normal(0, 0.2, (count, 3))
    returns += 0.02 - odds @ returns  # Each share is expected to earn 2%.
    payoffs = rng.lognormal(4, 0.5, (count, 4))
    costs = 0.82 * odds @ payoffs

    names = [f"s{k}" for k in range(count)]
    tree = cv.StateTree([cv.State("0", budget=500), *(cv.State(name, "0", p) for name, p in zip(names, odds))])
    projects = [cv.Project.staged(f"P{j}", [costs[j]], dict(zip(names, payoffs[:, j]))) for j in range(4)]
    shares = {f"S{i}": {"0": 1.0, **dict(zip(names, 1 + returns[:, i]))} for i in range(3)}
    cuts_made = recorded_calls(monkeypatch, Ranked, "cuts")
    found = cv.value(cv.Problem(tree, projects, shares), "yaari:2", solver="open")

    assert any(len(call.result) == 2 * len(call.arguments[0].parts) for call in cuts_made), "No cut had an anchor."
    assert set(found.status) == {"optimal"}
    assert list(found.selling_price) == approx(prices_by_ginis_program(odds, payoffs - costs, returns), abs=0.005)


def test_branching_goes_on_where_the_time_limit_stopped_it(monkeypatch):
    formulation = Formulation(portfolio(6, 216, seed=2))
    whole = Question(formulation.strategies.bounds())
    halted = Question(formulation.strategies.bounds())
    clock = Clock()
    record = branching.PseudoCosts.record
    branches = itertools.count(1)

    def stop_at_the_fourth_branch(*arguments):
        if next(branches) < 4:
            record(*arguments)
        else:
            clock.stop.set()

    with Optimiser(formulation, cv.investor("stdev:60"), "open") as optimiser:
        optimiser.answer(whole, 1e-3, Clock())
        with monkeypatch.context() as patch:
            patch.setattr(branching.PseudoCosts, "record", stop_at_the_fourth_branch)
            optimiser.answer(halted, 1e-3, clock)
        assert halted.gap > 1e-3
        assert halted.frontier.solved == 5
        assert halted.dual_bound >= whole.value

        solves = recorded_calls(monkeypatch, Relaxation, "solve")
        optimiser.answer(halted, 1e-3, Clock())
    assert halted.gap <= 1e-3
    assert halted.value == approx(whole.value, abs=1e-3)
    bounds_solved = [call.arguments[1] for call in solves]
    assert bounds_solved
    assert not any(bounds is halted.bounds for bounds in bounds_solved), "The root was solved again."


def test_improving_subtrees_repairs_a_plan_that_gives_every_project_up():
    formulation = Formulation(portfolio(10, 64).with_limits(borrowing=0, short_sales=0).with_budget(500))
    strategies = formulation.strategies
    best = Question(strategies.bounds())
    poor = Question(strategies.bounds())
    with Optimiser(formulation, cv.Neutral(), "open") as optimiser:
        optimiser.answer(best, 1e-3, Clock())
        relaxation = Relaxation(optimiser.master("table2"), poor, 1e-3, Clock())

        # The poor plan starts the best projects, and stops each of them at its next decision.
        idle = optimiser.search.neighbourhood.idle(poor.bounds)
        stopping = np.array(["stop" in label for label in strategies.labels()])
        giving_up = np.where(strategies.state == 0, best.incumbent.strategy, idle + stopping)
        relaxation.best_trades(strategies.rounded(giving_up, poor.bounds))
        loss_before = best.value - poor.value
        assert 1 < loss_before < np.inf

        poor.own_bound = best.dual_bound
        improve(relaxation)
    assert best.value - poor.value < 0.05 * loss_before


def test_the_gap_that_highs_reports_after_a_time_limit_is_not_believed(monkeypatch):
    """When time runs out during a restart, HiGHS sets its dual bound to its incumbent."""
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 100, (3, 30)).astype(float)
    engine = highs.Highs(np.zeros(30), np.ones(30), 30)
    engine.add_rows(Affine(weights), np.full(3, -np.inf), weights.sum(axis=1) / 3)
    engine.set_objective(weights.mean(axis=0) + rng.uniform(0, 20, 30))
    optimum = engine.branch(Clock(), 1e-6, -np.inf, None).bound
    start = highs._start

    def timed_out(solver):
        start(solver)
        if solver is not engine.lp:
            solver.getModelStatus = lambda: highspy.HighsModelStatus.kTimeLimit
            solver.getInfo = lambda: SimpleNamespace(
                mip_dual_bound=5 - optimum, mip_node_count=9, primal_solution_status=2
            )

    monkeypatch.setattr(highs, "_start", timed_out)
    outcome = engine.branch(Clock(), 1e-6, -np.inf, None)
    assert outcome.status == "stopped"
    assert optimum - 1e-6 <= outcome.bound < engine.relax(Clock()).bound


def test_local_risk_leaves_out_a_sure_sum_even_in_a_state_of_no_weight_in_hedging():
    """The share gains 1, 2 or -1 in a way that gives the state "b" no weight in the variance-optimal measure."""
    odds = {"a": 0.6, "b": 0.2, "c": 0.2}
    gains = {"a": 1, "b": 2, "c": -1}
    later = [cv.State(name + move, name, 0.5) for name in odds for move in "ud"]
    tree = cv.StateTree([cv.State("0", budget=100), *(cv.State(name, "0", p) for name, p in odds.items()), *later])
    share = {name: 10.0 + gains.get(name[0], 0) for name in tree.names}
    project = cv.Project.staged("P", [1, 1], {"au": 9, "ad": 3, "bu": 20, "bd": 16, "cu": 5, "cd": 5})
    formulation = Formulation(cv.Problem(tree, [project], {"S": share}))
    market = MinimumVariance(formulation)
    assert market.measure[2:4] == approx([0, 0], abs=1e-15)
    assert LocalRisk(formulation, market).covariance.ravel() == approx([9, 4, 0])
