"""Portfolios too large to enumerate: one model against another, threads and Ctrl-C."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from benchmark.generator import portfolio
from helpers.builders import SIDES

import cppval as cv
from cppval.engines.solving.optimiser import Optimiser

pytestmark = pytest.mark.usefixtures("the_search_alone")


@pytest.mark.parametrize("investor", ["stdev:300", "exponential:0.003", "log"])
def test_the_hedged_models_agree_with_table_2(investor):
    problem = portfolio(8, 64, seed=1)
    direct = problem.with_limits(borrowing=1e5)  # A limit that never binds calls for the direct model.
    fast, slow = (cv.value(p, investor, ["P1", "P2", "P3"], solver="open") for p in (problem, direct))
    assert set(fast.status) == set(slow.status) == {"optimal"}
    np.testing.assert_allclose(fast[SIDES], slow[SIDES], atol=0.005, rtol=0)


def test_the_benchmarks_strategies_are_not_trivial():
    problem = portfolio(20, 216)
    best = cv.solve(problem, "stdev:1250", solver="open")
    assert set(best.actions.action) == {"", "start", "stop 1", "continue 1", "stop 2", "continue 2"}
    for other in (problem.without_securities(), "neutral"), (problem, "exponential:0.0006"):
        assert not best.strategy.equals(cv.solve(*other, solver="open").strategy)


def test_threads_do_not_change_the_prices(monkeypatch):
    problem = portfolio(12, 216)
    tables = []
    for threads in "13":
        monkeypatch.setenv("CPPVAL_THREADS", threads)
        tables.append(cv.value(problem, "exponential:0.001", solver="open"))
    assert set(tables[0].status) == set(tables[1].status) == {"optimal"}
    np.testing.assert_allclose(tables[0][SIDES], tables[1][SIDES], atol=0.005, rtol=0)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_progress_bar_shows_and_ctrl_c_ends_a_solve_that_would_take_hours():
    code = """if True:
        import signal, cppval as cv
        from benchmark.generator import portfolio
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cv.value(portfolio(30, 216), "maximin", solver="open", progress=True)
    """
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], stderr=subprocess.PIPE
    ) as process:
        try:
            seen = b""
            while seen.count(b"Pricing") < 5 and process.poll() is None:
                seen += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


HIGHS_BESIDE_US = """
import sys, highspy, cppval as cv

def her_own_model_runs(threads):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("threads", threads)
    model.addVar(0, 1)
    return model.run() == highspy.HighsStatus.kOk

if sys.argv[1] == "hers first":
    assert her_own_model_runs(2)
paper = cv.paper.problem()
cv.limit_prices(paper)
cv.value(paper, "maximin", "A", solver="open")
cv.solve(paper, "lsad:40", solver="open")
cv.gurobi_model(paper, "log").dispose()
tree = cv.StateTree([cv.State("0"), cv.State("up", "0", 0.5), cv.State("down", "0", 0.5)])
try:
    cv.value(cv.Problem(tree, [], {"bond": {"0": 1, "up": 2, "down": 2}}), "log", solver="open")
except cv.ArbitrageError:
    print(f"{cv.replicate(paper, 'D').price:.2f}", her_own_model_runs(2), her_own_model_runs(3))
"""


@pytest.mark.parametrize("order", ["hers first", "ours first"])
def test_highs_is_left_as_we_found_it(order):
    """Her first model fixes HiGHS's threads at 2, so HiGHS refuses a later one with 3, just as it would without us."""
    said = subprocess.check_output([sys.executable, "-c", HIGHS_BESIDE_US, order], text=True)
    assert said == "15.56 True False\n"


def test_an_unproven_best_portfolio_is_not_solved_again_for_each_project(monkeypatch):
    answer = Optimiser.answer
    asked = []

    def roughly(self, question, precision, *arguments):
        asked.append(question)
        answer(self, question, 30.0, *arguments)

    monkeypatch.setattr(Optimiser, "answer", roughly)
    prices = cv.value(portfolio(6, 216), "maximin", solver="open")
    assert (prices.status == "unproven").sum() > 2 and len(set(asked)) <= 1 + len(prices)
