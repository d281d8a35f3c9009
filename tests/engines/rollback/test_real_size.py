"""Problems too large to unfold: known answers, policies, refusals, time limits and the analyses."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.clock import FakeClock
from helpers.real_cases import (
    many_drugs,
    mine,
    option,
    pipeline,
    plain_drugs,
    plain_mine,
    plain_pipeline,
    plain_put,
    put,
    untraded_put,
)
from pytest import approx

import cppval as cv
from cppval.engines.common.cautions import money_size
from cppval.engines.common.workers import Work
from cppval.engines.rollback.backward_induction import Recursion
from cppval.errors import TooLargeError
from cppval.valuation import search_or_rollback
from cppval.valuation.classical_methods import npv

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def price(problem, investor):
    (row,) = cv.value(problem, investor).itertuples()
    assert (row.status, row.buying_price) == ("optimal", row.selling_price)
    return row.selling_price


@pytest.mark.parametrize("investor", ["exponential:0.1", "maximin", "log", "stdev:3"])
def test_the_american_put(investor):
    assert price(put(1000, budget=50), investor) == approx(plain_put(1000)[0], abs=1e-9) == approx(4.487, abs=0.001)


def test_the_put_with_fifty_exercise_dates():
    dates = [cv.Switch("own", "used", period, amount="40 - stock") for period in range(40, 2001, 40)]
    problem = put(2000, drift=0.06).with_project(cv.Project("Option", [cv.Action("own"), *dates]))
    assert price(problem, "neutral") == approx(4.478, abs=0.0005)


@pytest.mark.parametrize(("dividend_yield", "known"), [(0.08, 6.4470), (0.0, 10.2534)])
def test_the_call_on_a_share_with_a_yield(dividend_yield, known):
    stock = cv.Driver("stock", 100, traded=True, dividend_yield=dividend_yield, up=np.exp(0.2 / np.sqrt(10)))
    assert price(option(10, "stock - 100", [stock], 0.05), "exponential:0.1") == approx(known, abs=5e-5)


@pytest.mark.filterwarnings("ignore::cppval.Notice")
@pytest.mark.parametrize(("paths", "bins", "low", "high"), [(1000, 10, 4.7, 5.5), (100_000, 100, 4.44, 4.54)])
def test_the_put_from_simulated_paths(paths, bins, low, high):
    steps = np.random.default_rng(0).normal(0.04 / 50, 0.2 / np.sqrt(50), (paths, 50))
    stock = cv.MarkovDriver.from_paths("stock", 36 * np.exp(np.c_[np.zeros(paths), steps.cumsum(axis=1)]), bins)
    assert low < price(option(50, "40 - stock", [stock], 0.06), "neutral") < high


@pytest.mark.parametrize(("steps", "known"), [(9, 8.6456), (100, 8.5165), (200, 8.4919)])
def test_the_put_on_an_asset_that_cannot_be_traded(steps, known):
    assert price(untraded_put(steps), "exponential:0.1") == approx(known, abs=5e-5)


@pytest.mark.parametrize(
    ("count", "gain", "worth"),
    [(4, 1290.877, 453.300), (5, 1476.493, 559.160), (10, 3923.990, 1249.519), (20, 8468.005, 2540.621)],
)
def test_the_drug_pipeline(count, gain, worth):
    found = [cv.policy(pipeline(count), investor) for investor in ("neutral", "exponential:0.001")]
    assert [policy.certainty_equivalent for policy in found] == approx([gain, worth], abs=5e-4)


def test_the_prices_of_the_benchmark():
    assert price(mine(100), "exponential:0.01") == approx(plain_mine(100, 0.01)[0])
    assert list(cv.value(many_drugs(1000), "exponential:0.001").selling_price) == approx(plain_drugs(1000, 0.001))
    assert list(cv.value(pipeline(15), "exponential:0.001").selling_price) == approx(plain_pipeline(15, 0.001))


def test_a_small_pipeline_is_listed_state_by_state():
    solution = cv.solve(pipeline(4), "exponential:0.001", solver="open")
    assert isinstance(solution, cv.Solution) and solution.status == "optimal"
    assert solution.certainty_equivalent == approx(453.300, abs=5e-4)


@pytest.fixture(scope="module")
def mining():
    return cv.solve(mine(40), "exponential:0.01")


def test_the_simulation_bears_out_the_exact_figures(mining):
    assert isinstance(mining, cv.Policy) and mining.status == "optimal"
    assert mining.wealth.mean() == approx(mining.mean, abs=4 * mining.stdev / 100)
    worth = mining.investor.certainty_equivalent(mining.wealth, mining.probability)
    assert worth == approx(mining.certainty_equivalent, abs=5)
    assert "Simulated on 10,000 paths" in repr(mining) and "Simulated" in mining._repr_html_()


def test_a_seed_fixes_the_simulation():
    first, again, other = (cv.policy(mine(8), "exponential:0.01", paths=99, seed=seed) for seed in (1, 1, 2))
    assert list(first.wealth) == list(again.wealth) != list(other.wealth) and first.mean == other.mean
    assert list(pickle.loads(pickle.dumps(first)).wealth) == list(first.wealth)


def test_the_hedge_of_a_put_leaves_no_risk():
    policy = cv.policy(put(200, budget=10), "maximin", paths=300)
    assert list(policy.wealth) == approx([(10 + plain_put(200)[0]) * np.exp(0.06)] * 300)
    up, down = policy.decisions("Option", 1).itertuples()
    delta = (up.value - down.value) / (up.stock - down.stock)
    assert (policy.holdings.stock["0"], policy.cash["0"]) == approx((-delta, 10 + 36 * delta))
    assert policy.decisions("Option", 0)["shares of stock"][0] == approx(-delta)


def test_the_opening_trades_are_those_of_the_listed_solution():
    policy = cv.policy(mine(3, 1), "exponential:0.01")
    solution = cv.solve(mine(3, 1), "exponential:0.01")
    assert policy.holdings.gold.iloc[0] == approx(solution.holdings.gold.iloc[0], abs=1e-4)
    assert policy.cash.iloc[0] == approx(solution.cash.iloc[0], abs=0.05)
    assert policy.actions.to_numpy().tolist() == solution.actions.query("period == 0").to_numpy().tolist()


def test_among_equally_good_moves_the_policy_takes_the_highest_mean():
    parts = [cv.Action("start", amount=-10), cv.Action("sell", 1, "start", 30), cv.Action("build", 1, "start", -20)]
    parts += [cv.Outcome("good", 2, "build", 0.5, 200), cv.Outcome("poor", 2, "build", 0.5, 50)]
    policy = cv.policy(cv.Problem(cv.Periods(2), [cv.Project("P", parts)]), "maximin")
    assert (policy.certainty_equivalent, policy.mean, list(policy.rules.action)) == (20, 95, ["start", "build"])


@pytest.mark.parametrize(
    ("problem", "investor", "words"),
    [
        (lambda: many_drugs(50).with_budget(5000), "log", "'exponential:0.000183', who has the same risk aversion"),
        (lambda: put(60), "log", "wealth above 0"),
        (lambda: mine(60), "stdev:50", "an exponential investor"),
        (lambda: pipeline(50), "neutral", "links or resources tie 'Drug 1', 'Drug 2', 'Drug 3' and 47 more"),
        (lambda: put(60).with_limits(borrowing=0), "maximin", "Do without a borrowing limit"),
        (lambda: replace(put(60), trading_cost=0.01), "maximin", "Do without a trading cost"),
        (lambda: mine(6000, 1000), "maximin", "fewer"),
        (lambda: pipeline(50).with_budget(5000), "log", "not enough, as links or resources tie"),
        (lambda: option(2000, "x - y - z", [cv.Driver(n, 9, 0, 0.2) for n in "xyz"], 0, 0, 2000), "tolerance:9", "few"),
        (lambda: option(6000, "x - y", [cv.Driver(n, 9, 0, 0.2, reversion=0.3) for n in "xy"], 0), "neutral", "fewer"),
    ],
)
def test_what_neither_way_can_do_is_refused_with_a_remedy(problem, investor, words):
    for call in (cv.value, cv.solve):
        with pytest.raises(TooLargeError, match=words):
            call(problem(), investor)


def test_tied_drugs_are_refused_to_a_log_investor_before_any_table_of_theirs_is_made(monkeypatch):
    def run_if_small(recursion, *arguments, run=Recursion.run):
        assert len(recursion.group.projects) <= 1
        return run(recursion, *arguments)

    monkeypatch.setattr(Recursion, "run", run_if_small)
    with pytest.raises(TooLargeError, match=r"exponential:0\.0002"):
        cv.value(pipeline(24).with_budget(5000), "log")


def test_an_option_at_the_money_has_the_size_of_its_likely_payoffs():
    call = option(1000, "max(stock - 100, 0)", [cv.Driver("stock", 100, 0, 0.2)], 0)
    assert 5 < money_size(call) < 20
    with pytest.warns(cv.Notice, match="worst case"):
        cv.value(call, "exponential:50")


def test_a_policy_is_refused_where_wealth_matters():
    with pytest.raises(cv.InputError, match=r"no policy .* Log\(\) depend on her wealth"):
        cv.policy(put(3, budget=9), "log")
    with pytest.raises(cv.InputError, match="paths must be a whole number"):
        cv.policy(put(3), "maximin", paths=2.5)
    with pytest.raises(cv.InputError, match="up to 500,000"):
        cv.policy(many_drugs(200), "maximin", paths=10**6)


def test_a_duty_elsewhere_does_not_tie_a_replicable_project_to_the_unhedged_ones():
    problem = put(20)
    drivers = [*problem.drivers, cv.Driver("rain", 1, 0, 0.2)]
    farms = [cv.Project(f"Farm {i}", [cv.Action("sow", cash_flows={20: "rain"})]) for i in range(40)]
    mixed = replace(problem, projects=[*problem.projects, *farms], drivers=drivers, links=[cv.MustDo("Farm 0")])
    assert cv.value(mixed, "tolerance:9", "Option").selling_price.iloc[0] == approx(plain_put(20)[0])


@pytest.fixture
def out_of_time(monkeypatch):
    """The limit has passed as the work begins, and the grace has not."""
    monkeypatch.setattr("cppval.engines.rollback.rough_bounds.GRACE", np.inf)
    FakeClock(monkeypatch)


@pytest.mark.parametrize("problem", [put(40), mine(20), pipeline(8), many_drugs(8)])
def test_a_time_limit_leaves_honest_bounds_and_a_policy(problem, out_of_time):
    exact, rough = (cv.value(problem, "exponential:0.001", time_limit=limit) for limit in (None, 1))
    assert set(rough.status) == {"unproven"} and np.isfinite(rough.drop(columns="status")).all(axis=None)
    assert (rough.selling_low <= exact.selling_price).all() and (exact.selling_price <= rough.selling_high).all()
    policy = cv.solve(problem.with_budget(7), "exponential:0.001", time_limit=1)
    assert (policy.status, policy.cash.iloc[0], policy.stdev) == ("unproven", 7, approx(0))
    assert policy.certainty_equivalent == approx(policy.wealth[0]) and "time ran out" in repr(policy)


def test_a_lattice_too_large_to_look_through_still_has_a_lower_bound(out_of_time, monkeypatch):
    def too_slow(*_):
        raise cv.TimeLimitError

    monkeypatch.setattr("cppval.problem.shared_world.World.level", too_slow)
    row = cv.value(mine(20), "maximin", time_limit=1).loc["Mine"]
    assert (row.selling_price, row.selling_low, row.selling_high, row.status) == (0, 0, np.inf, "unproven")


def test_long_work_shows_progress_and_hears_an_interrupt(capsys, monkeypatch):
    def show_and_press(work, show=Work.show):
        show(work)
        if work.done > 20:
            raise KeyboardInterrupt

    monkeypatch.setattr("cppval.engines.rollback.portfolio.REDRAW", 0)
    monkeypatch.setattr(Work, "show", show_and_press)
    with pytest.raises(KeyboardInterrupt):
        cv.value(mine(50), "exponential:0.01", progress=True)
    shown = capsys.readouterr().err
    assert "Pricing" in shown and "/100" in shown and "100%" not in shown


def test_the_analyses_of_a_large_put():
    problem = put(300, drift=0.06)
    american = plain_put(300)[0]
    assert list(cv.price_bounds(problem).loc["Option"]) == approx([american] * 2, abs=0.005)
    assert list(cv.limit_prices(problem).loc["Option"]) == approx([american] * 2, abs=0.005)
    steps = cv.breakdown(problem, "exponential:0.1").loc["Option"]
    assert steps.npv == approx(steps.selling_price) and steps.risk_aversion == approx(-steps.securities) != 0
    assert cv.flexibility(problem, "exponential:0.1").rigid_price["Option"] == approx(4)
    assert list(npv(problem, 0.06).loc["Option"]) == approx([4, steps.npv])
    table = cv.compare_methods(problem, "exponential:0.1", "Option")
    assert list(table["value"].iloc[[1, 3, 6, 7, 8]]) == approx([steps.npv] * 5) and "listed" in table.note["Hillier"]
    held, lacking = cv.with_and_without(problem, "maximin", "Option").values()
    assert held.certainty_equivalent - lacking.certainty_equivalent == approx(steps.npv * np.exp(0.06))
    assert cv.sweep(problem, cv.risk_attitudes(problem, "maximin")[1]).selling_price.to_numpy() == approx(steps.npv)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cv.replicate(put(60), "Option"), "It costs 4.48"),
        (lambda: cv.implied_rate(put(60), "maximin"), "needs every state listed"),
        (lambda: cv.flexibility(mine(30), "exponential:0.01"), "best fixed plan for 'Mine'"),
        (lambda: cv.efficient_frontier(mine(30), [5]), "depend on her wealth"),
        (lambda: cv.price_bounds(replace(put(60), trading_cost=0.01)), "under frictions"),
    ],
)
def test_an_analysis_that_cannot_be_done_at_this_size_says_why(call, words):
    with pytest.raises(TooLargeError, match=words):
        call()


def late_venture():
    actions = [cv.Action("enter", 1, None, 90, uses={"spending": 45}), cv.Action("grow", 2, "enter", -40)]
    return cv.Project("Late", [*actions, cv.Action("rest", 2, "enter"), cv.Outcome("paid", 3, "grow", 1, 70)])


@pytest.mark.parametrize(
    "analysis",
    [
        lambda: cv.limit_prices(mine(3, 1)),
        lambda: cv.limit_prices(
            replace(
                untraded_put(3), drivers=[replace(d, reversion=0.5 * (not d.traded)) for d in untraded_put(3).drivers]
            )
        ),
        lambda: cv.flexibility(put(4, 50, -0.1), "log"),
        lambda: cv.flexibility(pipeline(2).with_project(late_venture()), "exponential:0.001"),
        lambda: cv.flexibility(mine(3, 1).without_securities(), "neutral"),
        lambda: cv.compare_methods(mine(2, 1), "exponential:0.01", "Mine", risk_tolerances=[30, 0, 90])[["value"]].iloc[
            [0, 1, 2, 6, 7]
        ],
    ],
)
def test_an_analysis_by_rollback_is_that_by_search(analysis, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(search_or_rollback, "ROLLBACK", False)
        expected = analysis()
    monkeypatch.setattr(search_or_rollback, "LISTABLE", 0)
    monkeypatch.setattr(search_or_rollback, "searchable", None)
    pd.testing.assert_frame_equal(analysis(), expected, atol=0.005, rtol=0)
