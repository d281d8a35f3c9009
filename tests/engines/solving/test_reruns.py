"""With no time limit a rerun gives the same digits, however the clock runs and the threads are scheduled."""

import random
import time

import pytest
from benchmark.generator import portfolio
from helpers.clock import FakeClock

import cppval as cv
from cppval.engines.common.workers import Work
from cppval.engines.programs import highs
from cppval.engines.programs.gurobi import Gurobi
from cppval.engines.solving import advice, heuristics, search
from cppval.engines.solving.breakeven import search_prices
from cppval.engines.solving.table3 import Valuation

ENGINES = {"open": highs.Highs, "gurobi": Gurobi}


pytestmark = pytest.mark.usefixtures("the_search_alone")


@pytest.fixture
def short_turns(monkeypatch):
    """Every ration of effort is so small that it runs out in a problem of modest size."""
    monkeypatch.setattr(search, "OUR_FIRST_TURN", 0.01)
    monkeypatch.setattr(search, "SOLVERS_FIRST_TURN", 0.002)
    monkeypatch.setattr(search, "FIRST_ROUND", 2)
    monkeypatch.setattr(heuristics, "PART_EFFORT", 0.002)
    monkeypatch.setattr(advice, "TIE_EFFORT", 0.01)
    monkeypatch.setattr(highs, "FIRST_SLICE", 0)
    monkeypatch.setattr(highs, "LEAST_SLICE", 30)


def solves_under(tick, call, solver, monkeypatch):
    """What a call returns on a clock with this tick, and the status and bound of every solve on the way."""
    solves = []

    def recording(method):
        def recorded(*arguments):
            outcome = method(*arguments)
            solves.append((method.__name__, outcome.status, outcome.bound))
            return outcome

        return recorded

    with monkeypatch.context() as patch:
        FakeClock(patch, tick)
        for name in ("relax", "branch"):
            patch.setattr(ENGINES[solver], name, recording(getattr(ENGINES[solver], name)))
        return call(), solves


def wild():
    rng = random.Random(0)
    return lambda: rng.choice([0, 1e-3, 1, 1e6])


@pytest.mark.usefixtures("short_turns")
def test_prices_take_the_same_steps_on_any_clock(solver, monkeypatch):
    problem = portfolio(8, 64).with_limits(borrowing=0, short_sales=0).with_budget(400)

    def price():
        return cv.value(problem, "neutral", "P1", solver=solver)

    first, first_solves = solves_under(0, price, solver, monkeypatch)
    second, second_solves = solves_under(wild(), price, solver, monkeypatch)
    assert ("branch", "stopped") in {solve[:2] for solve in first_solves}, "No turn ran out."
    assert first_solves == second_solves and first.equals(second)
    assert set(first.status) == {"optimal"}


@pytest.mark.usefixtures("short_turns")
def test_so_does_the_choice_among_equally_good_strategies(monkeypatch):
    def advise():
        return cv.solve(portfolio(6, 64), "maximin", solver="open")

    first, first_solves = solves_under(0, advise, "open", monkeypatch)
    second, second_solves = solves_under(wild(), advise, "open", monkeypatch)
    assert first_solves == second_solves and first.wealth.equals(second.wealth)

    monkeypatch.setattr(advice, "TIE_EFFORT", 1e9)
    _, unhurried_solves = solves_under(0, advise, "open", monkeypatch)
    assert len(unhurried_solves) > len(first_solves), "The effort for ties never ran out."


@pytest.mark.parametrize("investor", ["exponential:0.001", "log"])
def test_it_does_not_matter_which_thread_is_slow(investor, monkeypatch):
    monkeypatch.setenv("CPPVAL_THREADS", "3")
    problem = portfolio(9, 216)
    quote = Valuation.quote

    def rerun(slow_project):
        by_optimiser = {}

        def delayed(self, optimiser, package, clock):
            by_optimiser.setdefault(optimiser, []).append(package)
            if package == slow_project:
                time.sleep(0.3)
            return quote(self, optimiser, package, clock)

        monkeypatch.setattr(Valuation, "quote", delayed)
        return cv.value(problem, investor, solver="open"), sorted(by_optimiser.values())

    first, first_deal = rerun("P1")
    second, second_deal = rerun("P2")
    assert len(first_deal) == 3 and first_deal == second_deal
    assert first.equals(second)


def test_an_investor_with_no_strategy_does_not_stop_the_next_while_a_thread_warms_up(monkeypatch):
    monkeypatch.setenv("CPPVAL_THREADS", "2")
    monkeypatch.setattr("cppval.engines.common.workers.REFRESH", 0.001)
    monkeypatch.setattr("cppval.engines.solving.optimiser.Optimiser.warm_up", lambda *_: time.sleep(0.3))
    problem = portfolio(9, 216)
    impossible = cv.MeanRisk(cv.ExpectedDownsideRisk(target=1e9), limit=0)
    with Work("Pricing", 1, time_limit=None, progress=False) as work:
        refusal, quotes = search_prices(problem, [impossible, cv.Exponential(0.001)], ["P1", "P2"], "open", work)
    assert isinstance(refusal, cv.InfeasibleError)
    assert [quote.status for quote in quotes] == ["optimal", "optimal"]
