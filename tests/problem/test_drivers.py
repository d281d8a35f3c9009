"""Drivers have the moments asked for, and a lattice from paths gives no foresight."""

import math
import re

import numpy as np
import pytest
from helpers.lattice_cases import distribution
from pytest import approx

import cppval as cv
from cppval import Driver, MarkovDriver, Periods, Problem
from cppval.problem.driver_moments import likely_range, mean_levels
from cppval.problem.lattice_check import notice_lattice


def test_a_driver_moves_as_a_binomial_lattice_does():
    lattice = cv.binomial("x", 50, 0.1, 0.3, 3, rate=0.05, budget=7)
    problem = Problem(
        Periods(3, 0.05, 7), drivers=[Driver("x", 50, 0.1, 0.3, traded=True, dividend_yield=0.02)]
    ).unfolded()
    assert problem.tree == lattice.tree and problem.securities["x"] == approx(lattice.levels["x"])
    assert problem.dividends["x"] == approx(
        {state: 0.02 * x for state, x in lattice.levels["x"].items() if state != "0"}
    )


@pytest.mark.parametrize(("continuous", "growth"), [(False, 1.1**2), (True, math.exp(0.2))])
def test_yearly_figures_and_correlations_hold_exactly(continuous, growth):
    drivers = [
        Driver("a", 1, 0.1, 0.2, correlations={"b": 0.8, "c": -0.7}),
        Driver("b", 1, 0.1, 0.3, correlations={"c": -0.9}),
        Driver("c", 1, 0.1, 0.4, traded=True),
    ]
    problem = Problem(Periods(8, 0.1, per_year=4, continuous=continuous), drivers=drivers)
    chance, levels = distribution(problem)
    assert [chance @ levels[name] for name in "abc"] == approx([growth] * 3)
    assert problem.tree.growth[-1] == approx(growth)
    spread = np.cov(np.log([levels[name] for name in "abc"]), aweights=chance, ddof=0)
    assert spread == approx(2 * np.outer(*[[0.2, 0.3, 0.4]] * 2) * [[1, 0.8, -0.7], [0.8, 1, -0.9], [-0.7, -0.9, 1]])
    assert distribution(problem.without_securities())[1]["a"] == approx(levels["a"])


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_a_driver_reverts_to_its_mean(correlation):
    oil = Driver("oil", 100, 0, 0.3, reversion=0.4, mean=60, correlations={"index": correlation})
    chance, levels = distribution(Problem(Periods(120, per_year=24), drivers=[oil, Driver("index", 1, 0.1, 0.2, True)]))
    logarithms = np.log(levels["oil"])
    kappa = -math.log(0.6)
    variance = chance @ (logarithms - chance @ logarithms) ** 2
    assert chance @ levels["oil"] == approx(60 * (100 / 60) ** 0.6**5, rel=1e-12)
    assert variance == approx(0.09 * -math.expm1(-10 * kappa) / (2 * kappa), rel=0.001)
    assert chance @ levels["index"] == approx(1.1**5)


@pytest.mark.parametrize("substeps", [1, 3])
@pytest.mark.parametrize("others", [[], [Driver("noise", 1, 0, 0.2, correlations={"price": 0.5})]])
def test_a_driver_with_no_volatility_may_revert(substeps, others):
    price = Driver("price", 40, reversion=0.5, mean=20)
    project = cv.Project("P", [cv.Action("own", cash_flows={2: "price"})])
    problem = Problem(Periods(2), [project], drivers=[price, *others], substeps=substeps)
    for investor in ("neutral", "maximin"):
        assert cv.value(problem, investor).selling_price["P"] == approx(20 * 2**0.25)


@pytest.mark.parametrize(
    "driver",
    [
        Driver("x", 50, 0.03, 0.2),
        Driver("x", 50, 0.03, 0.4, reversion=0.3, mean=80),
        Driver("x", 50, up=1.05, down=0.96, probability=0.4),
        MarkovDriver("x", [(t, a + t - 1, b + t, 0.5) for t in range(1, 201) for a in {0, int(t > 1)} for b in (0, 1)]),
    ],
    ids=["volatility", "reversion", "factors", "transitions"],
)
def test_means_and_likely_ranges_are_known_without_the_lattice(driver):
    tree = Periods(200, per_year=50)
    chance, levels = distribution(Problem(tree, drivers=[driver]))
    order = np.argsort(levels["x"])
    quantiles = levels["x"][order][np.searchsorted(chance[order].cumsum(), [0.05, 0.95])]
    assert mean_levels(driver, tree)[-1] == approx(chance @ levels["x"])
    if getattr(driver, "volatility", 0):  # The nodes lie a step apart, on either side of the quantile.
        assert np.log(likely_range(driver, tree)) == approx(np.log(quantiles), abs=driver.volatility / 50**0.5)
    else:
        assert likely_range(driver, tree) == approx(quantiles)


def correlated(pairs):
    """A driver for each letter of these pairs, such as {"ab": 0.5}."""
    return [
        Driver(name, 1, 0, 0.2, correlations={pair[1]: given for pair, given in pairs.items() if pair[0] == name})
        for name in dict.fromkeys("".join(pairs))
    ]


@pytest.mark.parametrize(
    ("pairs", "groups"),
    [
        ({"ab": 0.9, "ac": 0.9, "bc": -0.9, "de": 0.1}, ["abc"]),
        ({"de": 0.1, "da": 0.05, "ab": 0.9, "ac": 0.9, "bc": -0.9, "cf": 0.01}, ["abc"]),
        ({"ab": 0.9, "ac": 0.9, "de": -0.9, "df": -0.9, "ef": -0.9}, ["abc", "def"]),
        (dict.fromkeys(["ab", "ac", "ad", "bc", "bd", "cd"], -0.4) | {"de": 0.01}, ["abcd"]),
        ({"ab": 1, "bc": 1, "ac": 0.99}, ["abc"]),
    ],
)
def test_contradictory_correlations_blame_those_at_fault(pairs, groups):
    with pytest.raises(cv.InputError) as caught:
        Problem(Periods(1), drivers=correlated(pairs))
    mistakes = caught.value.mistakes
    assert ["".join(sorted(re.findall(r"'(\w)'", mistake.message))) for mistake in mistakes] == groups
    assert all(set(mistake.key) <= set(group) for mistake, group in zip(mistakes, groups))


def test_a_missing_pair_is_named_as_a_cause_of_contradiction():
    with pytest.raises(cv.InputError, match="pairs that are missing, which count as 0"):
        Problem(Periods(1), drivers=correlated({"ab": 0.9, "ac": 0.9}))


def test_up_and_down_are_factors():
    with pytest.raises(cv.InputError, match=r"0\.2 is a fall of 80%\. Write 1\.2 for a rise of 20%"):
        Problem(Periods(1), drivers=[Driver("oil", 100, up=0.2)])
    for factors in ({"up": 0.2, "down": 0.1}, {"up": 0.6}, {"up": 0.9, "down": 1.1}):
        with pytest.warns(cv.Notice, match="These are factors"):
            notice_lattice(Problem(Periods(1), drivers=[Driver("oil", 100, **factors)]))


def put_from(paths, bins):
    """The American put of Longstaff and Schwartz, by recursion over the lattice."""
    world = Problem(Periods(50), drivers=[MarkovDriver.from_paths("s", paths, bins)]).world
    worth = 0
    for period in range(50, 0, -1):
        child, probability = world.step(period - 1)
        worth = math.exp(-0.06 / 50) * (probability * np.maximum(worth, 40 - world.level("s", period))[child]).sum(
            axis=0
        )
    return worth.item()


@pytest.mark.filterwarnings("error")
def test_a_lattice_from_paths_has_no_foresight():
    steps = np.random.default_rng(0).normal(0.04 / 50, 0.2 / 50**0.5, (100_000, 50))
    paths = 36 * np.exp(np.cumsum(np.c_[np.zeros(len(steps)), steps], axis=1))
    assert put_from(paths, None) == approx(4.489, abs=0.0005)
    with pytest.warns(cv.Notice, match=r"too few paths or bins \(1,000 in 10\)"):
        assert put_from(paths[:1000], 10) == approx(5.12, abs=0.005)
    with pytest.warns(cv.Notice, match="Use 50 bins or more"):
        assert put_from(paths[:10_000], 20) == approx(4.60, abs=0.005)


def test_equal_levels_share_a_bin_and_a_history_gives_paths():
    with pytest.warns(cv.Notice):
        driver = MarkovDriver.from_history("x", [1, 2, 1, 2, 4, 8], 2, bins=3)
    assert [list(levels) for levels in driver.levels] == [[8], [4, 16], [8, 32]]
    option = cv.Project("P", [cv.Action("own"), cv.Switch("own", "used", 1, 2, "x - 10")])
    unfolded = Problem(Periods(2), [option], drivers=[driver]).unfolded()
    assert cv.value(unfolded, "neutral").selling_price["P"] == approx(0.75 * 22 * 2 / 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MarkovDriver.from_paths("x", [[1, 2], [3, 4]]), "today's level in their first column"),
        (lambda: MarkovDriver.from_paths("x", [[1, 2], [1]]), "table of finite numbers"),
        (lambda: MarkovDriver.from_history("x", [0.1, -0.2, 0.1], 1), "not returns"),
        (lambda: MarkovDriver.from_history("x", [1, 2, 3], 5), "longer history"),
        (lambda: MarkovDriver("x", [(1, 1, 2, 0.5)]), "sum to 0.5"),
        (lambda: MarkovDriver("x", [(1, 1, 2, 1), (2, 3, 4, 1)]), "not both reached and left"),
        (lambda: Problem(Periods(2), drivers=[MarkovDriver("x", [(1, 1, 2, 1)])]), "before the horizon 2"),
    ],
)
def test_bad_paths_are_refused(build, message):
    with pytest.raises(cv.InputError, match=message):
        build()


def test_the_borrowing_spread_is_yearly_if_the_rate_is():
    problem = Problem(Periods(12, 0.05, per_year=12), borrowing_spread=0.02).unfolded()
    assert (1 + problem.tree.rate[-1] + problem.borrowing_spread) ** 12 == approx(1.07)


def test_continuous_is_true_or_false():
    with pytest.raises(cv.InputError, match="'no' is neither True nor False"):
        Periods(1, 0.1, continuous="no")
