"""What is known when time runs out. The clock is the tests' own, so it runs out at the same place on any machine."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark.generator import portfolio, shares
from comparison.cases import case
from comparison.oracle import expectation
from comparison.verdicts import AMPLE_TIME, findings
from helpers.bounds import assert_bounds_hold
from helpers.brute_force import INVESTORS
from helpers.builders import SIDES, lottery
from helpers.clock import FakeClock
from helpers.hard_problems import rationed
from helpers.random_problems import random_problem
from pytest import approx

import cppval as cv
from cppval.engines.common.quotes import Price
from cppval.engines.models.formulation import Formulation
from cppval.engines.models.model import Model
from cppval.engines.programs.clock import Clock
from cppval.engines.solving.ceiling import ceiling, has_ceiling
from cppval.engines.solving.optimiser import Optimiser
from cppval.engines.solving.question import Question


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("cppval.valuation.search_or_rollback.ROLLBACK", False)
    return FakeClock(monkeypatch)


# Prices


@pytest.mark.parametrize("investor", ["exponential:0.003", "power:3"])
def test_the_bounds_at_any_time_limit_hold_the_true_price(investor, clock):
    problem = portfolio(12, 216)
    names = ["P1", "P2", "P3", "P4"]
    true = cv.value(problem, investor, names, solver="open")
    proven = []
    for looks in (1, 60, 200, 600, 10**6):
        rough = cv.value(problem, investor, names, solver="open", time_limit=clock.looks(looks))
        assert_bounds_hold(rough, true)
        assert set(rough.status) <= {"optimal", "unproven"}
        proven.append((rough.status == "optimal").sum())
    assert proven[0] == 0 and proven[-1] == len(names)


@pytest.mark.parametrize("looks", [1, 40, 120])
def test_no_bound_is_false_beside_enumeration_when_time_is_short(looks, clock):
    kinds = []
    for seed in range(200, 225):
        example = replace(case(seed), advised=False)
        expected = expectation(example)
        if expected["outcome"] == "solved":
            kinds += [kind for kind, _, _ in findings(example, expected, ["open"], clock.looks(looks))]
    assert set(kinds) == {"unproven"}


def test_an_unproven_answer_has_used_all_its_time(clock):
    problem = portfolio(20, 216).with_budget(1000).with_limits(borrowing=0, short_sales=0)
    limit = clock.looks(1000)
    assert "unproven" in set(cv.value(problem, "neutral", solver="open", time_limit=limit).status)
    assert limit <= clock.time <= 1.5 * limit


def entry_and_exit(periods, budget=62, traded=False):
    """She may enter for 60 in any period, earn `profit - 5`, and sell for 30. She cannot borrow."""
    switches = [cv.Switch("wait", "run", 0, periods - 1, -60), cv.Switch("run", "sold", 1, periods, 30)]
    modes = [cv.Mode("run", {(1, periods): "profit - 5"})]
    firm = cv.Project("Firm", [cv.Action("wait")], modes=modes, switches=switches)
    profit = cv.Driver("profit", 10, 0.02, 0.2, traded=traded)
    return cv.Problem(cv.Periods(periods, rate=0.03, budget=budget), [firm], drivers=[profit], borrowing_limit=0)


def test_with_no_time_for_a_solver_the_plans_in_hand_bound_the_prices(clock):
    """Entering at once is best, and leaves her 2. So she would pay at least that, and at most its whole worth."""
    problem = entry_and_exit(9)
    true = cv.value(problem, "neutral", solver="open")
    rough = cv.value(problem, "neutral", solver="open", time_limit=clock.looks(1))
    assert_bounds_hold(rough, true)
    worth = true.selling_price["Firm"]
    row = rough.loc["Firm"]
    assert row.status == "unproven" and true.buying_price["Firm"] < worth - 1
    assert [row.selling_low, row.selling_price, row.selling_high] == approx([worth] * 3, abs=1e-6)
    assert row.buying_low >= 2 - 1e-6 and row.buying_high == approx(worth, abs=1e-6)


@pytest.mark.parametrize("investor", ["tolerance:100", "log", "maximin", "stdev:20", "yaari:1.5", "cvar:30"])
@pytest.mark.parametrize("budget", [50, 62, 500])
def test_so_they_do_for_other_investors_and_budgets(investor, budget, clock):
    problem = entry_and_exit(4, budget)
    rough = cv.value(problem, investor, solver="open", time_limit=clock.looks(1))
    assert_bounds_hold(rough, cv.value(problem, investor, solver="open"))
    assert np.isfinite(rough.drop(columns="status").to_numpy()).all()


def test_beside_securities_only_an_option_has_a_bound_before_any_solve(clock):
    share = {"s": {"0": 10, "1": 13, "2": 8}}
    problem = lottery([60, 10], [0.5, 0.5], 100, cost=20, securities=share)
    row = cv.value(problem, "exponential:0.01", solver="open", time_limit=clock.looks(1)).loc["L"]
    assert row[SIDES].isna().all() and (row.selling_low, row.buying_high) == (-np.inf, np.inf)

    later = replace(problem, projects=[cv.Project("L", [cv.Action("take", 1, cash_flows={"1": 5, "2": -5})])])
    with pytest.warns(cv.Notice, match="Nothing is decided"):
        row = cv.value(later, "exponential:0.01", solver="open", time_limit=clock.looks(1)).loc["L"]
    assert (row.selling_low, row.buying_low, row.buying_high) == (0, 0, np.inf)


def test_a_figure_that_nothing_bounds_is_dropped():
    assert np.isnan(Price(2.0, -np.inf, np.inf).estimate)
    assert Price(2.0, 2.0, np.inf).estimate == Price(2.0, -np.inf, 3.0).estimate == 2.0


@pytest.mark.parametrize(("seed", "name"), list(enumerate(INVESTORS)))
def test_no_optimum_exceeds_the_ceiling(seed, name):
    """The problems have links, joint cash flows, random rates and a spread, which the ceiling leaves aside."""
    problem = random_problem(seed, securities=0, tied=True, borrowing_spread=0.05)
    formulation = Formulation(problem)
    investor, _ = INVESTORS[name]
    model = Model(formulation, investor)
    best = Question(formulation.strategies.bounds())
    with Optimiser(formulation, investor, "open") as optimiser:
        optimiser.answer(best, 1e-4, Clock())
    assert has_ceiling(model, best)
    assert best.value <= ceiling(model, optimiser.search.neighbourhood, best) < np.inf


def test_an_investor_who_can_value_wealth_above_its_mean_has_no_ceiling():
    problem = lottery([60, 10], [0.5, 0.5], 100, cost=20)
    investor = cv.MeanRisk(cv.CVaR(0.5, target=0), penalty=1)
    best = cv.solve(problem, investor, solver="open", time_limit=AMPLE_TIME)
    assert best.certainty_equivalent == approx(115 + 90) and best.status == "optimal"


# Strategies


@pytest.mark.parametrize("investor", ["stdev:100", "cvar:200", "log", "maximin"])
def test_there_is_a_strategy_at_any_time_limit(investor, clock):
    best = cv.solve(shares(), investor, solver="open", time_limit=clock.looks(1))
    assert best.status == "unproven"
    assert best.mean >= 10_000 - 1e-6 and best.cash.min() >= -1e-6 and best.holdings.min(axis=None) >= -1e-9


FOUR_RIVALS = rationed(99, (16, 36), A=(65, 82, 81), B=(80, 40, 113), C=(34, 41, 93), D=(88, 118, 121))


@pytest.mark.parametrize(
    "problem",
    [
        replace(FOUR_RIVALS, links=[cv.MustDo("C"), cv.Requires("C", "A")]),
        replace(lottery([0, 200], [0.5, 0.5], 100), links=[cv.MustDo("L")], securities=FOUR_RIVALS.securities),
    ],
)
def test_also_where_doing_nothing_is_not_allowed(problem, solver, clock):
    best = cv.solve(problem, "stdev:30", solver=solver, time_limit=clock.looks(1))
    assert best.stdev <= 30.001 and best.actions.action.ne("").any()


def test_a_solution_at_the_time_limit_is_marked(clock):
    problem = portfolio(20, 216)
    idle_wealth = 2500 * 1.05**3
    hurried, later = (cv.solve(problem, "maximin", solver="open", time_limit=clock.looks(n)) for n in (1, 200))
    assert hurried.status == later.status == "unproven" and "unproven" in repr(later)
    assert hurried.certainty_equivalent == approx(idle_wealth) and hurried.gap == np.inf
    assert later.certainty_equivalent > idle_wealth + 1 and 0.01 < later.gap < np.inf
