import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cppval as cv


@pytest.mark.parametrize("branches", [2, 3, 7])
def test_a_lattice_has_the_drift_and_volatility_asked_for(branches):
    built = cv.multinomial("x", 50, 0.1, 0.3, 3, branches, rate=0.05, budget=7)
    p, final = built.tree.probability[built.tree.span(3)], np.array(list(built.map(lambda s: s.x).values()))
    assert len(final) == branches**3 and p @ final == approx(50 * 1.1**3)
    assert p @ (np.log(final) - p @ np.log(final)) ** 2 == approx(3 * 0.3**2)
    assert built.tree.budget.sum() == 7 and built.tree.growth[-1] == approx(1.05**3)


def test_a_product_keeps_its_lattices_independent():
    market, private = cv.binomial("stock", 50, 0.1, 0.2, 2, rate=0.05), cv.multinomial("demand", 1, 0.02, 0.3, 2)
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
    tree, rng = cv.multinomial("x", 1, 0, 0.1, 3, 4, rate=0.04).tree, np.random.default_rng(0)
    final = {name: dict(zip(tree.scenarios, rng.uniform(10, 30, 64))) for name in "ab"}
    shares = {"a": 3, "b": 1}
    table = cv.market_statistics(tree, cv.capm_prices(tree, final, shares, 0.3), shares)
    market = table.xs("Market", level="security")
    assert list((market.mean_return - 0.04) / market.stdev_return) == approx([0.3] * 21)
    own = table.xs("b", level="security")
    assert list(own.mean_return - 0.04) == approx(list(own.beta * (market.mean_return - 0.04)))
