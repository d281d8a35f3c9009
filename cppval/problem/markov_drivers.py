"""A driver that steps among given levels, and how to estimate one from simulated paths or a history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from cppval.errors import InputError, Mistake, is_whole, notice, raise_together, require_whole
from cppval.problem.cell_checks import Mistakes, Row
from cppval.problem.histories import read_history, some_of
from cppval.problem.immutable import Array, assign
from cppval.problem.probabilities import EXACT

FEWEST_PATHS = 10_000
PATHS_PER_BIN = 100
BINS_PER_ROOT = 7
"""With fewer paths, or fewer bins than 7 times the root of the periods, an American put came out over 2% too high."""


@dataclass(frozen=True, repr=False)
class MarkovDriver:
    """An untraded driver whose next level depends on its present level alone.

    It moves once a period, exactly as given, whatever the problem's `substeps`. To estimate one, see `from_paths`
    and `from_history`.

    Args:
        name: Its name in formulas.
        transitions: A row (period, level before, level after, probability) for each move into a period. Periods
            count from 1, and all rows of period 1 leave today's level.

    Raises:
        InputError: If a level is reached but not left, or the probabilities from a level do not sum to 1.

    Example:
        >>> import cppval as cv
        >>> wind = cv.MarkovDriver("wind", [(1, 10, 5, 0.4), (1, 10, 20, 0.6)])
        >>> farm = cv.Project("Farm", [cv.Action("build", amount=-10, cash_flows={1: "wind"})])
        >>> problem = cv.Problem(cv.Periods(1), [farm], drivers=[wind])
        >>> cv.value(problem, "neutral").selling_price.round(2).to_dict()
        {'Farm': 4.0}
    """

    name: str
    transitions: Sequence[tuple[int, float, float, float]]

    traded = False

    def __post_init__(self) -> None:
        remedy = "Give rows of four finite numbers: period, level before, level after and probability."
        rows = _table(self.transitions, f"The transitions of {self.name!r} cannot be read. {remedy}")
        periods = rows[:, 0]
        if rows.shape[1] != 4 or (periods % 1).any() or periods.min() < 1:
            raise_together([Mistake("transitions", (self.name,), "period", f"{remedy} Periods count from 1.")])

        rows = rows[np.lexsort(rows.T[::-1])]  # By period, then by level before, and so on.
        periods, before, after, probability = rows.T.tolist()
        assign(self, transitions=tuple(zip(map(int, periods), before, after, probability)))
        raise_together(self._mistakes())

    def __repr__(self) -> str:
        return f"<MarkovDriver {self.name!r}: {self.horizon} periods, up to {max(map(len, self.levels))} levels>"

    @property
    def horizon(self) -> int:
        """The last period that it reaches."""
        return self.transitions[-1][0]

    @cached_property
    def _rows(self) -> list[Array]:
        """The transitions, in one table for each period."""
        rows = np.array(self.transitions)
        return np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 0])))

    @cached_property
    def levels(self) -> list[Array]:
        """The levels of each period, in rising order."""
        today = self._rows[0][:1, 1]
        return [today, *(np.unique(rows[:, 2]) for rows in self._rows)]

    def moves(self, period: int) -> tuple[Array, Array, Array]:
        """For each move from `period` to the next: the positions of its two levels, and its probability."""
        _, before, after, probability = self._rows[period].T
        source = np.searchsorted(self.levels[period], before)
        target = np.searchsorted(self.levels[period + 1], after)
        return source, target, probability / np.bincount(source, probability)[source]

    def _mistakes(self) -> Mistakes:
        """Missing periods, levels that lead nowhere, and probabilities that are negative or do not sum to 1."""
        for period, rows in enumerate(self._rows, 1):
            periods, before, _, probability = rows.T
            row = Row("transitions", (self.name, str(int(periods[0]))))
            if periods[0] != period:
                yield row.fault("period", f"no move leads into period {period}. Add its rows.")
                return
            left, source = np.unique(before, return_inverse=True)
            unmatched = np.setxor1d(left, self.levels[period - 1])
            if len(unmatched):
                message = f"the level {unmatched[0]:.17g} is not both reached and left in period {period - 1}."
                yield row.fault("from", message, "Start from one level, and go on from every level reached.")
            if probability.min() < 0:
                yield row.fault("probability", "a probability is negative. Give 0 to 1.")
            for level in np.flatnonzero(np.abs(np.bincount(source, probability) - 1) > EXACT):
                yield from row.total(f"level {left[level]:g}", probability[source == level].tolist())

    @classmethod
    def from_paths(cls, name: str, paths: ArrayLike, bins: int | None = None) -> MarkovDriver:
        """A driver estimated from simulated paths.

        The paths of each period are grouped into equally full bins, each at the mean of its levels, and the moves
        between bins are counted. The investor then knows the present bin, and not which path she is on. A notice
        says if there are too few paths or bins, since options then come out too high.

        Args:
            name: Its name in formulas.
            paths: A table with a row for each path, and a column for each period from 0.
            bins: The most levels in a period. By default there are as many as the root of the number of paths, up
                to twice as many as the periods need.

        Returns:
            The driver.

        Example:
            >>> import cppval as cv
            >>> import numpy as np
            >>> shocks = np.random.default_rng(0).normal(0, 0.2, (10_000, 3))
            >>> paths = 50 * np.exp(np.c_[np.zeros(10_000), shocks.cumsum(axis=1)])
            >>> cv.MarkovDriver.from_paths("oil", paths)
            <MarkovDriver 'oil': 3 periods, up to 26 levels>
        """
        table = _table(paths, f"The paths of {name!r} must be a table of finite numbers, with a row for each path.")
        path_count, columns = table.shape
        if columns < 2 or not np.allclose(table[:, 0], table[0, 0], rtol=EXACT, atol=0):
            raise InputError(
                f"The paths of {name!r} must all have today's level in their first column, and later levels after it. "
                "Add that column, or transpose the table if its paths are columns."
            )
        enough_bins = math.ceil(BINS_PER_ROOT * math.sqrt(columns - 1))
        if bins is None:
            bins = min(math.isqrt(path_count), 2 * enough_bins)
        if not is_whole(bins) or not bins:
            raise InputError(f"bins must be a whole number of at least 1, not {bins!r}.")

        rows = []
        levels = table[:1, 0]  # By bin of the latest period.
        source = np.zeros(path_count, int)  # By path, its bin there.
        merged = False
        for period, column in enumerate(table.T[1:], 1):
            target, distinct_levels = _binned(column, bins)
            merged = merged or distinct_levels > bins
            means = pd.Series(column).groupby(target).mean().to_numpy()
            moves, seen = np.unique(source * path_count + target, return_counts=True)
            before, after = np.divmod(moves, path_count)
            chances = seen / np.bincount(source)[before]
            rows.append(np.column_stack([np.full(len(moves), period), levels[before], means[after], chances]))
            levels = means
            source = target

        too_few_paths = path_count < max(FEWEST_PATHS, PATHS_PER_BIN * len(levels))
        if too_few_paths or (merged and bins < enough_bins):
            notice(
                f"{name!r} has too few paths or bins ({path_count:,} in {len(levels)}), so options on it will come out "
                f"too high. Use {enough_bins} bins or more, with {PATHS_PER_BIN} paths for each and {FEWEST_PATHS:,} "
                "in all."
            )
        return cls(name, np.concatenate(rows))  # type: ignore[arg-type]

    @classmethod
    def from_history(cls, name: str, history: ArrayLike, periods: int, bins: int | None = None) -> MarkovDriver:
        """A driver estimated from one series of past levels.

        Every stretch of `periods` steps, scaled to begin at the latest level, is a path for `from_paths`. The
        stretches overlap, so they hold less than their number suggests.

        Args:
            name: Its name in formulas.
            history: Positive levels, one period apart. A list has the oldest first. A pandas Series with dates or
                years is sorted by them. Where dates are missing, no stretch crosses the gap, and a notice names it.
            periods: How many periods ahead the driver goes.
            bins: As in `from_paths`.

        Returns:
            The driver.

        Raises:
            InputError: If a level is missing or not positive, a date comes twice, or the history is too short.

        Example:
            >>> import cppval as cv
            >>> import numpy as np
            >>> past = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 12_000).cumsum())
            >>> cv.MarkovDriver.from_history("oil", past, periods=4)
            <MarkovDriver 'oil': 4 periods, up to 28 levels>
        """
        levels, gaps, places = read_history(name, history)
        require_whole("periods", periods, 1, len(levels) - 2, "Give a longer history.")
        stretches = sliding_window_view(levels, periods + 1)
        if places:
            stretches = stretches[~sliding_window_view(gaps, periods).any(axis=1)]
            missing = f"The history of {name!r} has dates missing {some_of(places)}."
            if len(stretches) < 2:
                raise InputError(f"{missing} That leaves too few stretches of {periods} periods. Fill the gaps.")
            notice(f"{missing} The stretches that cross a gap are left out. Fill the gaps to use them all.")
        return cls.from_paths(name, levels[-1] * (stretches / stretches[:, :1]), bins)


def _binned(levels: Array, bins: int) -> tuple[Array, int]:
    """The bin of each level, numbered from the lowest, and how many different levels there were."""
    _, which, ties = np.unique(levels, return_inverse=True, return_counts=True)
    if len(ties) <= bins:
        return which, len(ties)
    # A bin is set by the lowest rank of a level, so that equal levels stay together. That may leave some bins empty.
    lowest_ranks = ties.cumsum() - ties
    _, numbers = np.unique(lowest_ranks * bins // len(levels), return_inverse=True)
    return numbers[which], len(ties)


def _table(values: ArrayLike, message: str) -> Array:
    """Rows of finite numbers, or else an error with this message."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if array.ndim != 2 or not array.size or not np.isfinite(array).all():
        raise InputError(message)
    return array
