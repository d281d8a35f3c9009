"""Drivers: shared quantities that move up or down in each step, and the checks of their figures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cppval.errors import is_finite
from cppval.problem.cell_checks import Mistakes, Row
from cppval.problem.immutable import Array, FrozenDict, altered, assign, frozen, spelt
from cppval.problem.parameters import NumberOrFormula
from cppval.problem.tree import MAX_RATE

TINY = 1e-12
"""The least number that counts as positive."""
ROUNDED_CORRELATIONS = 1e-6
"""How far below 0 an eigenvalue of the correlations may lie, so that figures typed to six digits still hold."""
LEAST_UP = 0.5
"""An `up` below this would halve the level, so it was surely meant as a rise: 0.2 in place of 1.2."""

POSITIVE = (TINY, math.inf, "is not above 0. A driver moves by factors, so give a positive number.")
GROWTH = (TINY - 1, MAX_RATE, "cannot be a rate of growth. Write 0.05 for 5%.")
RANGES = {
    "start": POSITIVE,
    "drift": GROWTH,
    "volatility": (0, 5, "is not a volatility from 0 to 5. Write 0.2 for 20%."),
    "dividend_yield": GROWTH,
    "reversion": (0, 1 - TINY, "is not a share from 0 to below 1. Write 0.2 for 20%."),
}
"""The least and the most that each figure may be, and what is said of one beyond them."""
OPTIONAL = ("mean", "up", "down")
"""These are positive, or None."""


@dataclass(frozen=True, repr=False)
class Driver:
    """A quantity that all projects share, such as a price or demand, and that formulas may name.

    Given by a `volatility`, it stands for a process in continuous time, which its lattice approaches as the
    problem's `substeps` grow. With t in years and kappa = -ln(1 - reversion), its logarithm is normal with variance
    volatility^2 (1 - exp(-2 kappa t)) / (2 kappa), or volatility^2 t with no reversion. Its mean level is
    start * (growth by the drift) * (mean / start)^(1 - exp(-kappa t)). Given by `up` and `down`, it moves once a
    period, exactly as typed.

    Figures are yearly if the `Periods` say how many steps a year has, and otherwise for one period. Each may be a
    formula in the problem's parameters.

    Args:
        name: Its name in formulas.
        start: Its level at time 0.
        drift: The rate at which its mean level grows. For a traded driver it is that of the price alone.
        volatility: The standard deviation of the shocks to its logarithm.
        traded: Whether it is also a security.
        dividend_yield: What a traded driver pays at the end of each step, as a rate on its new price.
        correlations: Other drivers, each with the correlation of the two drivers' shocks. Give it on either.
        reversion: The share of a shock to its logarithm that fades in a year: 1 - exp(-kappa).
        mean: The level that its mean tends to under reversion, before growth by the drift. By default it is `start`.
        up: In place of a drift and a volatility, the factor of a step up, such as 1.2.
        down: The factor of a step down. By default it is 1 / `up`.
        probability: The probability of a step up. By default it is 1/2.

    Example:
        >>> import cppval as cv
        >>> oil = cv.Driver("oil", 60, drift=0.05, volatility=0.3)
        >>> cargo = cv.Project("Cargo", [cv.Action("buy", amount=-60, cash_flows={1: "oil"})])
        >>> problem = cv.Problem(cv.Periods(1), [cargo], drivers=[oil])
        >>> cv.value(problem, "neutral").selling_price.round(2).to_dict()
        {'Cargo': 3.0}
    """

    name: str
    start: NumberOrFormula
    drift: NumberOrFormula = 0.0
    volatility: NumberOrFormula = 0.0
    traded: bool = False
    dividend_yield: NumberOrFormula = 0.0
    correlations: Mapping[str, NumberOrFormula] = FrozenDict()
    reversion: NumberOrFormula = 0.0
    mean: NumberOrFormula = None
    up: NumberOrFormula = None
    down: NumberOrFormula = None
    probability: NumberOrFormula = None

    FIGURES = (*RANGES, *OPTIONAL, "correlations", "probability")

    def __post_init__(self) -> None:
        assign(self, correlations=frozen(self.correlations, f"`correlations` of {self.name!r}"))

    def __repr__(self) -> str:
        return spelt(self)


def down_factor(driver: Driver) -> float:
    """The factor of a step down, for a driver that is given by `up`."""
    if driver.down is None:
        return float(1 / driver.up)
    return float(driver.down)


def up_probability(driver: Driver) -> float:
    """The probability of a step up. One that was rounded to just above 1 counts as 1."""
    if driver.probability is None:
        return 0.5
    return float(min(driver.probability, 1))


def correlation(driver: Driver, other: Driver) -> float:
    """That of two drivers' shocks, on whichever of them it was given."""
    if driver is other:
        return 1.0
    return float(driver.correlations.get(other.name, other.correlations.get(driver.name, 0)))


def correlation_matrix(drivers: Sequence[Driver]) -> Array:
    """By driver and driver."""
    matrix = np.eye(len(drivers))
    for row, driver in enumerate(drivers):
        for column, other in enumerate(drivers[:row]):
            matrix[row, column] = correlation(driver, other)
            matrix[column, row] = matrix[row, column]
    return matrix


def correlated_groups(drivers: Sequence[Driver]) -> list[list[Driver]]:
    """The drivers in groups that no correlation connects, each in the order given."""
    if not any(driver.correlations for driver in drivers):
        return [[driver] for driver in drivers]
    from scipy.sparse.csgraph import connected_components  # It takes long to import, and few problems need it.

    _, labels = connected_components(correlation_matrix(drivers) != 0, directed=False)
    groups: dict[int, list[Driver]] = {}
    for label, driver in zip(labels.tolist(), drivers):
        groups.setdefault(label, []).append(driver)
    return list(groups.values())


def tidied(drivers: Sequence[Driver]) -> list[Driver]:
    """The drivers with each correlation kept by the later of its pair, so that a problem has one spelling."""
    by_pair = {}
    for driver in drivers:
        for name, given in driver.correlations.items():
            by_pair[frozenset((driver.name, name))] = given

    tidy: list[Driver] = []
    for driver in drivers:
        own = {}
        for earlier in tidy:
            pair = frozenset((driver.name, earlier.name))
            if pair in by_pair:
                own[earlier.name] = by_pair[pair]
        tidy.append(altered(driver, correlations=FrozenDict(own)))
    return tidy


def in_a_row(names: Sequence[str]) -> str:
    """Names as a message lists them: 'a', 'b' and 'c'."""
    *first, last = map(repr, names)
    if not first:
        return last
    return f"{', '.join(first)} and {last}"


def driver_mistakes(drivers: Sequence[Driver]) -> Mistakes:
    """Mistakes in the drivers' figures and correlations."""
    by_name = {driver.name: driver for driver in drivers}
    found = []
    for driver in drivers:
        found += [*_figure_mistakes(driver), *_correlation_mistakes(driver, by_name)]
    yield from found
    if not found and len(by_name) == len(drivers):
        yield from _contradictions([driver for driver in drivers if driver.volatility])


def _figure_mistakes(driver: Driver) -> Mistakes:
    """Figures out of their range, and figures that do not go together."""
    row = Row("drivers", (driver.name,))
    rules = RANGES | {name: POSITIVE for name in OPTIONAL if getattr(driver, name) is not None}
    for name, rule in rules.items():
        column = name.removeprefix("dividend_")
        yield from row.number(column, getattr(driver, name), *rule)
    if driver.probability is not None:
        yield from row.probability(driver.probability)
    if driver.traded not in (True, False):
        yield row.fault("traded", f"{driver.traded!r} is neither True nor False. Give one.")

    if driver.up is None and (driver.down is not None or driver.probability is not None):
        yield row.fault("up", "the factor is missing. Give it, or leave out `down` and `probability`.")
    if driver.up is not None and (driver.drift or driver.volatility or driver.reversion):
        yield row.fault("up", "the moves are given twice. Leave out `up`, or else drift, volatility and reversion.")
    if driver.down is None and is_finite(driver.up) and TINY <= driver.up <= LEAST_UP:
        message = f"`up` is a factor, so {driver.up:g} is a fall of {1 - driver.up:.0%}."
        yield row.fault("up", message, f"Write {1 + driver.up:g} for a rise of {100 * driver.up:g}%.")

    # A reversion of 0 that comes from a formula may be above 0 with other parameters.
    never_reverts = type(driver.reversion) in (int, float) and driver.reversion == 0
    if driver.mean is not None and never_reverts:
        yield row.fault("mean", "nothing pulls the driver to its mean. Give a `reversion` too.")
    if driver.traded and driver.reversion:
        remedy = "Correlate an untraded driver that reverts with a traded one that does not."
        yield row.fault("reversion", "a traded price that reverts would offer an arbitrage far from its mean.", remedy)


def _correlation_mistakes(driver: Driver, by_name: Mapping[str, Driver]) -> Mistakes:
    """Mistakes in single correlations that this driver gives."""
    for name, given in driver.correlations.items():
        row = Row("correlations", (driver.name, name))
        yield from row.number("correlation", given, -1, 1, "is not a correlation. Give -1 to 1.")
        other = by_name.get(name)
        if other is None:
            yield row.unknown("other_driver", "driver with a volatility called", name, by_name)
        elif other is driver or driver.up is not None or other.up is not None:
            message = "a correlation needs two different drivers, each with a volatility and not `up`. Change them."
            yield row.fault("other_driver", message)
        elif is_finite(given) and other.correlations.get(driver.name, given) != given:
            yield row.fault("correlation", "this pair has two correlations. Keep one.")


def _contradictions(drivers: Sequence[Driver]) -> Mistakes:
    """For each group whose correlations no random variables could have, a mistake that names those at fault."""
    for group in correlated_groups(drivers):
        if _can_hold(group):
            continue
        # Leave out every driver without which the rest still contradict each other.
        guilty = group
        for driver in group:
            others = [other for other in guilty if other is not driver]
            if not _can_hold(others):
                guilty = others

        names = [driver.name for driver in guilty]
        pairs = [(driver.name, name) for driver in guilty for name in driver.correlations if name in names]
        message = f"the correlations among {in_a_row(names)} contradict each other."
        remedy = "Bring them closer to 0."
        if len({frozenset(pair) for pair in pairs}) < math.comb(len(names), 2):
            remedy = "Bring them closer to 0, or give the pairs that are missing, which count as 0."
        yield Row("correlations", pairs[-1]).fault("correlation", message, remedy)


def _can_hold(drivers: Sequence[Driver]) -> bool:
    """Whether their matrix of correlations is positive semidefinite, as it always is for two."""
    if len(drivers) <= 2:
        return True
    return bool(np.linalg.eigvalsh(correlation_matrix(drivers)).min() >= -ROUNDED_CORRELATIONS)
