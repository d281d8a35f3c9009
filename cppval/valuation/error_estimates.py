"""From prices on finer and finer lattices to an estimate of how far each is from their limit."""

from __future__ import annotations

import numpy as np

from cppval.engines.common.quotes import Quote
from cppval.problem.immutable import Array
from cppval.problem.money import HALF_A_CENT

Ladder = dict[int, list[Quote]]
"""For each number of substeps, in rising order, a quote for each entry. An entry is known by its column."""

WINDOW = 4
"""The finest price is compared with those on lattices up to this many times coarser.

This and the rate in `errors_of` were chosen on the first 200 seeds of tests/helpers/closed_forms.py.
"""
NOTICEABLE = 0.01
"""An error above this share of a price deserves a warning, unless it is under half a cent."""
ROUNDING = 1e-9
"""Prices that differ by less than this share are the same."""

SMALL = 0.002
"""An error below this share of a price is not worth a finer lattice."""


def prices_of(ladder: Ladder, column: int) -> Array:
    """By rung, one entry's selling and buying price."""
    return np.array([(quotes[column].selling.estimate, quotes[column].buying.estimate) for quotes in ladder.values()])


def errors_of(ladder: Ladder, column: int) -> Array:
    """By rung, how far one entry's prices may be from their limit: their distance from the finest, plus its error.

    If errors fell steadily as 1 / sqrt(substeps), the slowest rate that they are seen to have, then a price with the
    share s of the finest substeps would lie (1 / sqrt(s) - 1) times the finest error away from the finest price.
    But prices swing, so several rungs are tried, and the largest error that any implies is taken. Rungs above half
    count as half, since their distance is mostly swing.
    """
    counts = np.array(list(ladder))
    prices = prices_of(ladder, column)
    known = np.isfinite(prices).all(axis=1)
    if known.sum() < 2 or not settles(ladder, column):
        return np.full(len(counts), np.nan)

    distances = np.abs(prices - prices[known][-1]).max(axis=1)
    shares = counts[known][:-1] / counts[known][-1]
    recent = shares >= min(1 / WINDOW, shares[-1])
    implied = distances[known][:-1] / (np.minimum(shares, 0.5) ** -0.5 - 1)
    errors: Array = distances + implied[recent].max()
    errors[errors <= ROUNDING * np.abs(prices[known]).max()] = 0
    return errors


def settles(ladder: Ladder, column: int) -> bool:
    """False if the last three doublings of the substeps moved the price noticeably, one way, and no less each time."""
    finest = max(ladder)
    doublings = [finest // 8, finest // 4, finest // 2, finest]
    if not all(count in ladder for count in doublings):
        return True
    prices = np.array([ladder[count][column].selling.estimate for count in doublings])
    changes = np.diff(prices)
    one_way = (changes > 0).all() or (changes < 0).all()
    growing = (np.diff(np.abs(changes)) >= 0).all()
    return not (one_way and growing and abs(changes[-1]) > max(NOTICEABLE * abs(prices[-1]), HALF_A_CENT))


def is_fine_enough(ladder: Ladder) -> bool:
    """Whether no finer lattice would help: each entry's last error is small, or it has none to estimate."""
    finest = ladder[max(ladder)]
    for column, quote in enumerate(finest):
        if errors_of(ladder, column)[-1] > max(SMALL * abs(quote.selling.estimate), HALF_A_CENT):
            return False
    return True
