"""Security prices that follow the CAPM, step by step back through the tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cppval.errors import InputError, is_finite, require_number, suggest
from cppval.problem.immutable import Array, frozen
from cppval.problem.states import distinct
from cppval.problem.tree import StateTree

ByState = Mapping[str, Mapping[str, float]]
"""For each security, numbers by state. A DataFrame with a column for each will do."""
RISKLESS = 1e-12
"""A deviation below this share of the market's value is rounding."""


def capm_prices(
    tree: StateTree,
    final_prices: ByState,
    shares: Mapping[str, float],
    price_of_risk: float,
    dividends: ByState | None = None,
) -> pd.DataFrame:
    """S = (E[S'] - price_of_risk * cov(S', M') / sd(M')) / (1 + r), in every state.

    S' is the next period's price with its dividend, and M' the same for all outstanding `shares`. `final_prices`
    maps each security to its price in every scenario, and `dividends` are as in `Problem`. Where r differs between
    the successors, it is averaged with the same risk adjustment as the prices.
    """
    require_number("price_of_risk", price_of_risk)
    names, prices = _table(tree, final_prices, "final price", tree.scenarios)
    paid, outstanding = _dividends(tree, dividends, names), _outstanding(shares, names)
    for period in range(tree.horizon, 0, -1):
        payoffs = prices + paid
        market = payoffs @ outstanding
        surprise = market - tree.step_mean(market)[tree.parent]
        deviation = np.sqrt(tree.step_mean(surprise**2))[tree.parent]
        risky = deviation > RISKLESS * np.abs(market)
        density = 1 - price_of_risk * np.divide(surprise, deviation, out=np.zeros(len(tree)), where=risky)
        before = tree.span(period - 1)
        growth = tree.step_mean(density * (1 + tree.rate))[before, None]
        prices[before] = tree.step_mean(density[:, None] * payoffs)[before] / growth
    return pd.DataFrame(prices, index=pd.Index(tree.names, name="state"), columns=names)


def market_statistics(
    tree: StateTree, prices: ByState, shares: Mapping[str, float], dividends: ByState | None = None
) -> pd.DataFrame:
    """Price, weight, beta, and mean and deviation of the next return with its dividend, by state and security.

    The market portfolio of all outstanding `shares` is listed as "Market", or as "Market portfolio" if a security
    has that name. A return on a price of 0 is missing, as is a beta against a market without risk.
    """
    names, table = _table(tree, prices, "price", tree.names)
    paid, outstanding = _dividends(tree, dividends, names), _outstanding(shares, names)
    price, paid = (np.column_stack([values, values @ outstanding]) for values in (table, paid))  # The market is last.
    returns = _ratio(price + paid, price[tree.parent]) - 1
    surprise = returns - tree.step_mean(returns)[tree.parent]
    covariance = tree.step_mean(surprise * surprise[:, -1:])
    columns = {
        "price": price,
        "weight": _ratio(price * np.r_[outstanding, 1], price[:, -1:]),
        "beta": _ratio(covariance, covariance[:, -1:] * (covariance[:, -1:] > RISKLESS**2)),
        "mean_return": tree.step_mean(returns),
        "stdev_return": np.sqrt(tree.step_mean(surprise**2)),
    }
    early = slice(tree.span(tree.horizon).start)
    labels = distinct([*names, "Market portfolio" if "Market" in names else "Market"])
    codes = np.indices(price[early].shape).reshape(2, -1)  # `from_product` would put the levels in alphabetical order.
    index = pd.MultiIndex([tree.names, labels], list(codes), names=["state", "security"])
    return pd.DataFrame({name: values[early].ravel() for name, values in columns.items()}, index)


def _table(tree: StateTree, values: ByState, what: str, needed: Sequence[str] | None) -> tuple[list[str], Array]:
    """The securities, and their values by state and security: in the states `needed`, or else wherever given."""
    if not isinstance(tree, StateTree):
        remedy = "From a problem or lattice, pass `.tree`."
        raise InputError(f"Give a StateTree first, not a {type(tree).__name__}. {remedy}")
    columns = frozen(values, f"The {what}s")
    table = np.zeros((len(tree), len(columns)))
    for column, (name, given) in zip(table.T, columns.items()):
        given = frozen(given, f"The {what}s of {name!r}")
        for state in given if needed is None else needed:
            if state not in tree.position:
                raise InputError(f"The {what}s of {name!r} name no state in {state!r}. {suggest(state, tree.names)}")
            if not is_finite(given.get(state)):
                raise InputError(f"The {what} of {name!r} in {state!r} is {given.get(state)!r}. Give a number.")
            column[tree.position[state]] = given[state]
    return list(columns), table


def _dividends(tree: StateTree, dividends: ByState | None, names: list[str]) -> Array:
    given = frozen({} if dividends is None else dividends, "The dividends")
    for name in given.keys() - names:
        raise InputError(f"There are dividends but no prices for {name!r}. {suggest(name, names)}")
    return _table(tree, {name: given.get(name, {}) for name in names}, "dividend", None)[1]


def _outstanding(shares: Mapping[str, float], names: list[str]) -> Array:
    shares = frozen(shares, "`shares`")
    for name in names:
        if name not in shares:
            remedy = "Add them to `shares`, as 0 if it has none."
            raise InputError(f"The outstanding shares of {name!r} are missing. {remedy}")
        require_number(f"The outstanding shares of {name!r}", shares[name], least=0)
    return np.array([shares[name] for name in names], dtype=float)


def _ratio(top: Array, bottom: Array) -> Array:
    """Missing where `bottom` is 0."""
    ratio: Array = top / np.where(bottom == 0, np.nan, bottom)
    return ratio
