import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cppval as cv


@pytest.mark.parametrize("branches", [2, 3, 7])
def test_a_lattice_has_the_drift_and_volatility_asked_for(branches):
    built = cv.multinomial("x", 50, 0.1, 0.3, 3, branches, rate=0.05, budget=7)
    p = built.tree.probability[built.tree.span(3)]
    final = np.array(list(built.map(lambda s: s.x).values()))
    assert len(final) == branches**3 and p @ final == approx(50 * 1.1**3)
    assert p @ (np.log(final) - p @ np.log(final)) ** 2 == approx(3 * 0.3**2)
    assert built.tree.budget.sum() == 7 and built.tree.growth[-1] == approx(1.05**3)


def test_a_product_keeps_its_lattices_independent():
    market = cv.binomial("stock", 50, 0.1, 0.2, 2, rate=0.05)
    private = cv.multinomial("demand", 1, 0.02, 0.3, 2)
    both = cv.product(market, private)
    p = pd.Series(both.tree.probability, both.tree.names)[list(both.tree.scenarios)]
    assert len(p) == 36 and p @ pd.Series(both.map(lambda s: s.stock * s.demand)) == approx(50 * (1.1 * 1.02) ** 2)
    assert both.map(lambda s: s.stock - s.parent.stock, [1, 2])["up/1"] == approx(market.levels["stock"]["up"] - 50)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cv.binomial("x", 1, 0, 0.2, 60), "over 500,000 states"),
        (lambda: cv.product(cv.binomial("x", 1, 0, 0.2, 10), cv.binomial("y", 1, 0, 0.2, 10)), "over 500,000 states"),
        (lambda: cv.product(cv.binomial("x", 1, 0, 0.2, 1), cv.binomial("y", 1, 0, 0.2, 2)), "the same number"),
        (lambda: cv.product(*[cv.binomial("x", 1, 0, 0.2, 1)] * 2), "Rename"),
        (lambda: cv.binomial("x", 1, 0, -0.2, 2), "volatility"),
        (lambda: cv.Problem(cv.binomial("x", 1, 0, 0.2, 2)), r"pass `\.tree`"),
    ],
)
def test_bad_lattices_are_refused(build, message):
    with pytest.raises(cv.InputError, match=message):
        build()


def test_capm_prices_put_every_security_on_the_market_line():
    tree = cv.multinomial("x", 1, 0, 0.1, 3, 4, rate=0.04).tree
    rng = np.random.default_rng(0)
    final = {name: dict(zip(tree.scenarios, rng.uniform(10, 30, 64))) for name in "ab"}
    shares = {"a": 3, "b": 1}
    table = cv.market_statistics(tree, cv.capm_prices(tree, final, shares, 0.3), shares)
    market = table.xs("Market", level="security")
    assert list((market.mean_return - 0.04) / market.stdev_return) == approx([0.3] * 21)
    own = table.xs("b", level="security")
    assert list(own.mean_return - 0.04) == approx(list(own.beta * (market.mean_return - 0.04)))


@pytest.mark.parametrize(
    ("moves", "names"),
    [
        ({"+1": (0.5, 2), "0": (0.5, 1)}, ("start", "+1", "0", "+1-+1", "+1-0", "0-+1", "0-0")),
        ({1: (0.5, 2), 0: (0.5, 1)}, ("start", "1", "0", "1-1", "1-0", "0-1", "0-0")),
        ([(0.5, 2), (0.5, 1)], ("0", "1", "2", "1-1", "1-2", "2-1", "2-2")),
        ({"a": (0.5, 2), "a-a": (0.5, 1)}, ("0", "a", "a-a", "a-a'", "a-a-a", "a-a-a'", "a-a-a-a")),
    ],
)
def test_moves_may_have_any_labels_or_none(moves, names):
    built = cv.lattice("x", 1, moves, 2)
    assert built.tree.names == names and list(built.levels["x"].values()) == [1, 2, 1, 4, 2, 2, 1]
    assert len(cv.product(built, cv.lattice("y", 1, moves, 2)).tree.scenarios) == 16


@pytest.mark.parametrize("moves", [[1.2, 0.8], {"up": 1.2}, {"up": (0.5, 1.2, 3)}, "up", None, {"up": ("a", "b")}])
def test_moves_that_are_not_pairs_get_an_example(moves):
    with pytest.raises(cv.InputError, match=r"Give \(probability, factor\)"):
        cv.lattice("x", 1, moves, 2)


FORK = cv.binomial("x", 1, 0, 0.1, 1, rate=0.04).tree


@pytest.mark.filterwarnings("error")
def test_market_statistics_keep_every_security():
    prices = {"Market": {"0": 10, "up": 13, "down": 9}, "swap": {"0": 0, "up": 1, "down": -1}}
    table = cv.market_statistics(FORK, pd.DataFrame(prices), {"Market": 2, "swap": 2}).loc["0"]
    assert list(table.index) == ["Market", "swap", "Market portfolio"] and list(table.weight) == [1, 0, 1]
    assert list(table.beta) == approx([2 / 3, np.nan, 1], nan_ok=True)
    assert cv.market_statistics(FORK, prices, {"Market": 0, "swap": 0}).beta.isna().all()
    with pytest.raises(cv.InputError, match="shares of 'swap' are missing"):
        cv.market_statistics(FORK, prices, {"Market": 2})
    with pytest.raises(cv.InputError, match="price of 'a' in 'down' is None"):
        cv.market_statistics(FORK, {"a": {"0": 1, "up": 2}}, {"a": 2})


def test_the_capm_counts_dividends():
    dividends = {"a": {"up": 3, "down": 1}}
    prices = cv.capm_prices(FORK, {"a": {"up": 12, "down": 8}}, {"a": 1}, 0.5, dividends)
    assert prices.a["0"] == approx((12 - 0.5 * 3) / 1.04)
    row = cv.market_statistics(FORK, prices, {"a": 1}, dividends).loc["0", "a"]
    assert (row.mean_return - 0.04) / row.stdev_return == approx(0.5)
