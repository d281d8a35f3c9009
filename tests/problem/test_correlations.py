"""Correlation lies in the joint odds alone, so that each driver means what it says whatever stands beside it."""

import math
import re
import warnings
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from helpers.closed_forms import black, claim, remembered, spread_price
from helpers.lattice_cases import COARSE, UNHELD, distribution, price
from pytest import approx
from scipy.optimize import minimize

import cppval as cv
from cppval import Driver, Periods, Problem
from cppval.problem.joint_odds import correlations_of, faces, fair_odds, tilted_odds
from cppval.problem.lattice_check import notice_lattice


def random_matrix(rng, count):
    """Correlations that are often strong, and so often beyond what coins can hold."""
    loadings = rng.normal(size=(count, int(rng.integers(2, count + 2))))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.clip(loadings @ loadings.T, -1, 1)


def drivers_with(matrix, figures, names="abcde"):
    """Drivers with these correlations, and each with its own other figures."""
    return [
        Driver(names[row], 50, correlations=dict(zip(names, matrix[row, :row].tolist())), **own)
        for row, own in enumerate(figures)
    ]


def random_figures(rng, count):
    figures = [{"volatility": rng.uniform(0.2, 0.5), "reversion": rng.choice([0, 0.3, 0.9])} for _ in range(count)]
    figures[0] = {"volatility": 0.3, "drift": 0.04, "traded": True}
    return figures


@COARSE
@UNHELD
@pytest.mark.parametrize("seed", range(12))
def test_neither_order_nor_names_change_a_price(seed):
    rng = np.random.default_rng(seed)
    count = 2 + seed % 3
    drivers = drivers_with(random_matrix(rng, count), random_figures(rng, count))
    payoff = "max({a} - {b}, 0) + " + " + ".join(f"0.3 * min({{{name}}}, 55)" for name in "bcd"[: count - 1])

    def prices(order, names):
        renamed = dict(zip("abcd", names))
        listed = [
            replace(one, name=renamed[one.name], correlations={renamed[n]: r for n, r in one.correlations.items()})
            for one in map(drivers.__getitem__, order)
        ]
        problem = claim(payoff.format(**renamed), listed, 2, per_year=2, substeps=2)
        return [price(problem, investor) for investor in ("market", "tolerance:20", "maximin")]

    expected = prices(range(count), "abcd")
    for order in list(permutations(range(count)))[1 :: count * count // 3]:
        assert prices(order, rng.permutation(list("wxyz")).tolist()) == approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_a_drivers_own_distribution_does_not_depend_on_the_others(seed):
    rng = np.random.default_rng(seed)
    count = 2 + seed % 3
    drivers = drivers_with(random_matrix(rng, count), random_figures(rng, count))
    chance, levels = distribution(claim(" + ".join("abcd"[:count]), drivers, 6, per_year=3))
    for driver in drivers:
        own_chance, own = distribution(
            Problem(Periods(6, per_year=3, continuous=True), drivers=[replace(driver, correlations={})])
        )
        gathered = [chance[np.isclose(levels[driver.name], level)].sum() for level in own[driver.name]]
        assert gathered == approx(own_chance, abs=1e-10)


@COARSE
@pytest.mark.parametrize("correlation", [0, 0.9, 0.95, 0.99, 1, -1])
@pytest.mark.parametrize("traded", [False, True])
def test_a_call_on_a_reverting_price_ignores_an_index_beside_it(correlation, traded):
    index = Driver("index", 50, 0, 0.3, traded)
    spot = Driver("spot", 50, 0, 0.4, reversion=0.5, correlations={"index": correlation})
    problem = claim("max(spot - 50, 0) + 0 * index", [index, spot], 40, per_year=4)
    assert price(problem) == approx(6.596, abs=0.0005)


def test_substeps_bring_reverting_prices_within_a_percent():
    spot = Driver("spot", 50, 0, 0.4, reversion=0.5)
    assert price(claim("max(spot - 50, 0)", [spot], 40, per_year=4, substeps=8)) == approx(6.744, rel=0.01)

    gas = Driver("gas", 50, 0, 0.4, reversion=0.9)
    power = Driver("power", 50, 0, 0.4, reversion=0.3, correlations={"gas": 0.9})
    exact = spread_price((50, 50), (0.4, 0.4), (0.3, 0.9), 0.9, 5)
    assert exact == approx(7.535, abs=0.0005)
    assert price(claim("max(power - gas, 0)", [gas, power], 60, per_year=12, substeps=8)) == approx(exact, rel=0.01)


@COARSE
@pytest.mark.parametrize(("substeps", "known"), [(1, 1.509), (16, 1.561), (64, 1.564)])
def test_one_right_to_take_a_price_that_reverts_fast(substeps, known):
    right = cv.Project("Right", [cv.Action("own"), cv.Switch("own", "used", 0, 50, "power")])
    problem = Problem(Periods(50), [right], drivers=[Driver("power", 1, 0, 0.5, reversion=0.9)], substeps=substeps)
    assert price(problem) == approx(known, abs=0.0006)


@pytest.mark.parametrize("gas_first", [False, True])
@pytest.mark.parametrize("beside", [{"traded": True}, {}, {"reversion": 0.4}], ids=["traded", "untraded", "reverting"])
def test_a_claim_on_one_traded_driver_is_replicated_for_every_investor(gas_first, beside):
    oil = Driver("oil", 100, 0.05, 0.3, **beside)
    gas = Driver("gas", 100, 0.05, 0.3, True, correlations={"oil": 0.7})
    call = cv.Project("Call", [cv.Action("own", cash_flows={60: "max(gas - 100, 0) + 0 * oil"})])
    year = Periods(60, 0.05, 1000, per_year=60)
    problem = Problem(year, [call], drivers=[gas, oil] if gas_first else [oil, gas])
    alone = cv.Project("Call", [cv.Action("own", cash_flows={60: "max(gas - 100, 0)"})])
    expected = price(Problem(year, [alone], drivers=[replace(gas, correlations={})]), "maximin")

    assert expected == approx(14.14, abs=0.005)
    assert list(cv.price_bounds(problem).iloc[0]) == approx([expected] * 2)
    for investor in ("maximin", "log", "tolerance:10", "market", "stdev:100"):
        assert price(problem, investor) == approx(expected)


def test_a_claim_on_two_traded_drivers_has_the_bounds_of_every_correlation():
    drivers = [Driver("a", 100, 0, 0.3, True), Driver("b", 100, 0, 0.2, True, correlations={"a": 0.5})]
    problem = claim("max(a - b, 0)", drivers, 1, substeps=60)
    extremes = [black(100, 100, (0.3 - 0.2) ** 2), black(100, 100, (0.3 + 0.2) ** 2)]
    assert list(cv.price_bounds(problem).iloc[0]) == approx(extremes, rel=0.01)
    assert price(problem, "maximin") == approx(extremes[0], rel=0.01)
    assert price(problem, "market") == approx(black(100, 100, 0.07), rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_drivers_that_move_as_one_share_a_coin_and_hedge_each_other(sign):
    drivers = [Driver("share", 1, 0, 0.2, True), Driver("asset", 100, 0, 0.3, correlations={"share": sign})]
    problem = claim("max(asset - 100, 0)", drivers, 5, per_year=5, substeps=40)
    assert problem.world.size(5) == 201
    assert price(problem, "maximin") == approx(black(100, 100, 0.09), rel=0.005)


@COARSE
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("reversions", [(0.5, 0.5), (0.7, 0.2), (0.5, 0)])
def test_perfect_correlation_goes_with_any_reversion(sign, reversions):
    first = Driver("a", 50, 0, 0.4, reversion=reversions[0])
    second = Driver("b", 50, 0, 0.2, reversion=reversions[1], correlations={"a": sign})
    exact = spread_price((50, 50), (0.4, 0.2), reversions, sign, 1)
    errors = [price(claim("max(a - b, 0)", [first, second], 1, substeps=count)) / exact - 1 for count in (12, 192)]
    # Where the correlation must give way, the error falls only as the root of the substeps.
    assert abs(errors[1]) < max(abs(errors[0]) / 3, 0.005)


@pytest.mark.parametrize("seed", range(20))
def test_coins_have_the_nearest_correlations_that_they_can(seed):
    count = 3 + seed % 3
    wanted = random_matrix(np.random.default_rng(seed), count)
    odds = fair_odds(wanted)
    falls = faces(count)

    def distance(weights):
        return np.sum((falls.T @ (weights[:, None] * falls) - wanted) ** 2)

    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    even = np.full(2**count, 0.5**count)
    best = minimize(distance, even, bounds=[(0, 1)] * 2**count, constraints=total, options={"ftol": 1e-14})
    assert odds.min() >= 0 and odds.sum() == approx(1) and odds @ falls == approx(0, abs=1e-12)
    assert distance(odds) == approx(best.fun, abs=1e-8)


@pytest.mark.parametrize("count", [4, 6, 9])
def test_many_coins_hold_one_strong_correlation_and_rule_nothing_out(count):
    wanted = 0.8 + 0.2 * np.eye(count)
    odds = fair_odds(wanted)
    assert correlations_of(odds) == approx(wanted, abs=1e-10) and odds.min() > 0


@pytest.mark.parametrize("seed", range(10))
def test_a_tilt_is_kept_and_only_the_correlations_of_tilted_coins_give_way(seed):
    rng = np.random.default_rng(seed)
    fair = fair_odds(random_matrix(rng, 4))
    tilts = [np.zeros(1), np.zeros(1), np.linspace(-1, 1, 7), rng.uniform(-0.3, 0.3, 5)]
    odds = tilted_odds(fair, tilts)[:, 0, 0]
    means = np.einsum("kc,kij->cij", faces(4), odds)
    assert odds.min() >= 0 and odds.sum(axis=0) == approx(1)
    assert means == approx(np.array(np.broadcast_arrays(0, 0, tilts[2][:, None], tilts[3])), abs=1e-9)
    first_two = faces(4)[:, 0] * faces(4)[:, 1]
    assert np.einsum("k,kij->ij", first_two, odds) == approx(first_two @ fair, abs=1e-9)


UNHOLDABLE = np.array([[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]])


def test_correlations_that_coins_cannot_hold_are_priced_with_a_notice():
    drivers = drivers_with(UNHOLDABLE, [{"volatility": 0.3}] * 3)
    problem = claim("max(b - c, 0) + 0 * a", drivers, 1, substeps=30)
    with pytest.warns(cv.Notice, match=r"'a', 'b' and 'c' all at once.*0\.333 for 0\.3 between 'b' and 'c'"):
        assert price(problem) == approx(black(50, 50, 0.18 * (1 - 1 / 3)), rel=0.01)


@COARSE
@pytest.mark.parametrize("reversion", [0, 0.8])
@pytest.mark.parametrize(("one", "other"), [("a", "b"), ("a", "c"), ("b", "c")])
def test_a_driver_that_nothing_uses_gives_way(one, other, reversion):
    drivers = drivers_with(UNHOLDABLE, [{"volatility": 0.3, "reversion": reversion}] * 3)
    problem = claim(f"max({one} - {other}, 0)", drivers, 2, per_year=2)
    pair = [
        replace(driver, correlations={name: r for name, r in driver.correlations.items() if name == one})
        for driver in drivers
        if driver.name in (one, other)
    ]
    expected = price(replace(problem, drivers=pair))
    with pytest.warns(cv.Notice, match="no price is affected"):
        assert price(problem) == approx(expected)
    assert price(problem.unfolded()) == approx(expected)


def test_uncorrelated_drivers_keep_the_lattice_of_binomial():
    first = cv.binomial("a", 50, 0.1, 0.3, 3, rate=0.05)
    both = cv.product(first, cv.binomial("b", 20, 0.02, 0.1, 3))
    drivers = [Driver("b", 20, 0.02, 0.1), Driver("a", 50, 0.1, 0.3, True)]
    unfolded = Problem(Periods(3, 0.05), drivers=drivers).unfolded()
    assert set(unfolded.tree.states) == set(both.tree.states)
    for name, levels in unfolded.unfolding.levels.items():
        assert dict(zip(unfolded.tree.names, levels)) == approx(both.levels[name], rel=1e-14)


# The lattice checks itself.


def test_a_coarse_lattice_names_the_driver_and_substeps_that_mend_it():
    problem = claim("power + other", [Driver("other", 1, 0, 0.5), Driver("power", 1, 0, 0.5, reversion=0.9)], 50)
    with pytest.warns(cv.Notice, match=r"variance of 'power' is \d+% too high in period 1\. Set substeps to 4 or more"):
        price(problem)
    with warnings.catch_warnings(action="error"):
        price(replace(problem, substeps=4))


def test_a_correlation_that_gives_way_gets_a_notice():
    gas = Driver("gas", 50, 0, 0.4, reversion=0.9)
    power = Driver("power", 50, 0, 0.4, reversion=0.3, correlations={"gas": 0.9})
    with pytest.warns(cv.Notice, match="'gas' and 'power' have a correlation of") as caught:
        notice_lattice(claim("power - gas", [gas, power], 60, per_year=12))
    figures = re.search(r"of (\S+) in period (\d+), where it should be (\S+)\. ", str(caught[0].message))
    held, period, asked = map(float, figures.groups())

    chance, levels = distribution(claim("power - gas", [gas, power], int(period), per_year=12))
    spread = np.cov(np.log([levels["gas"], levels["power"]]), aweights=chance, ddof=0)
    assert held == approx(spread[0, 1] / math.sqrt(spread[0, 0] * spread[1, 1]), abs=0.0005)
    fast, slow = -np.log([0.1, 0.7])
    variances = remembered(2 * fast, period / 12) * remembered(2 * slow, period / 12)
    assert asked == approx(0.9 * remembered(fast + slow, period / 12) / math.sqrt(variances), abs=0.0005)


@pytest.mark.filterwarnings("error")
def test_a_fine_lattice_and_an_unused_driver_get_no_notice():
    mild = Driver("mild", 50, 0, 0.4, reversion=0.3, correlations={"index": 0.5})
    drivers = [Driver("index", 1, 0, 0.2, True), mild, Driver("unused", 1, 0, 0.5, reversion=0.99)]
    assert price(claim("mild", drivers, 24, per_year=12)) == approx(50)


@pytest.mark.filterwarnings("ignore::cppval.Notice")
@pytest.mark.parametrize(
    ("reversions", "correlations", "traded"),
    [
        ((0, 0, 0), (0.9, 0.9, 0.65), False),
        ((0.8, 0.3, 0.6), (0.9, 0.8, 0.8), False),
        ((0, 0, 0), (0.9, 0.9, 0.65), True),
    ],
)
def test_an_analysis_keeps_the_lattice_that_a_third_driver_disturbs(reversions, correlations, traded):
    ab, ac, bc = correlations
    drivers = [
        Driver("a", 100, volatility=0.3, reversion=reversions[0], correlations={"b": ab, "c": ac}),
        Driver("b", 100, volatility=0.3, reversion=reversions[1], correlations={"c": bc}),
        Driver("c", 100, volatility=0.2, reversion=reversions[2], traded=traded),
    ]
    spread = cv.Project("Spread", [cv.Action("own", cash_flows={1: "max(a - b, 0)"})])
    others = [] if traded else [cv.Project("Other", [cv.Action("own", cash_flows={1: "0.01 * c"})])]
    problem = Problem(Periods(1), [spread, *others], drivers=drivers, substeps=12)
    steps = cv.breakdown(problem, "neutral", ["Spread"]).loc["Spread"]
    assert steps.npv == approx(steps.selling_price)
    assert steps[["risk_aversion", "securities", "other_projects"]].tolist() == approx([0, 0, 0], abs=1e-9)
    methods = cv.compare_methods(problem, "neutral", "Spread", discount_rate=0).value
    assert methods["Certainty equivalent"] == approx(methods["Decision tree"])
