"""A driver that steps among given levels, and how to estimate one from simulated paths or a history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InputError, Mistake, is_whole, notice, raise_together, require_whole
from cppval.problem.cell_checks import Mistakes, Row
from cppval.problem.immutable import Array, assign
from cppval.problem.probabilities import EXACT

FEWEST_PATHS, PATHS_PER_BIN, BINS_PER_ROOT = 10_000, 100, 7
"""With fewer paths, or fewer bins than 7 times the root of the periods, an American put came out over 2% too high."""


@dataclass(frozen=True, repr=False)
class MarkovDriver:
    """An untraded driver whose next level depends on its present level alone.

    `transitions` has a row (period, level before, level after, probability) for each move into a period.
    """

    name: str
    transitions: Sequence[tuple[int, float, float, float]]

    traded = False

    def __post_init__(self) -> None:
        remedy = "Give rows of four finite numbers: period, level before, level after and probability."
        rows = _numbers(self.transitions, 2, f"The transitions of {self.name!r} cannot be read. {remedy}")
        if rows.shape[1] != 4 or (rows[:, 0] % 1).any() or rows[:, 0].min() < 1:
            raise_together([Mistake("transitions", (self.name,), "period", f"{remedy} Periods count from 1.")])
        rows = rows[np.lexsort(rows.T[::-1])]
        assign(self, transitions=tuple(zip(map(int, rows[:, 0].tolist()), *rows[:, 1:].T.tolist())))
        raise_together(self._mistakes())

    def __repr__(self) -> str:
        return f"<MarkovDriver {self.name!r}: {self.horizon} periods, up to {max(map(len, self.levels))} levels>"

    @property
    def horizon(self) -> int:
        return self.transitions[-1][0]

    @cached_property
    def _rows(self) -> list[Array]:
        rows = np.array(self.transitions)
        return np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 0])))

    @cached_property
    def levels(self) -> list[Array]:
        """The levels of each period, in rising order."""
        return [self._rows[0][:1, 1], *(np.unique(rows[:, 2]) for rows in self._rows)]

    def moves(self, period: int) -> tuple[Array, Array, Array]:
        """For each move from `period` to the next: the positions of its two levels, and its probability."""
        _, before, after, probability = self._rows[period].T
        source, target = np.searchsorted(self.levels[period], before), np.searchsorted(self.levels[period + 1], after)
        return source, target, probability / np.bincount(source, probability)[source]

    def _mistakes(self) -> Mistakes:
        for period, rows in enumerate(self._rows, 1):
            row = Row("transitions", (self.name, str(int(rows[0, 0]))))
            if rows[0, 0] != period:
                yield row.fault("period", f"no move leads into period {period}. Add its rows.")
                return
            sources, source = np.unique(rows[:, 1], return_inverse=True)
            for level in np.setxor1d(sources, self.levels[period - 1])[:1]:
                message = f"the level {level:.17g} is not both reached and left in period {period - 1}."
                yield row.fault("from", message, "Start from one level, and go on from every level reached.")
            if rows[:, 3].min() < 0:
                yield row.fault("probability", "a probability is negative. Give 0 to 1.")
            for i in np.flatnonzero(np.abs(np.bincount(source, rows[:, 3]) - 1) > EXACT):
                yield from row.total(f"level {sources[i]:g}", rows[source == i, 3].tolist())

    @classmethod
    def from_paths(cls, name: str, paths: Any, bins: int | None = None) -> MarkovDriver:
        """From simulated `paths`: a row for each path, and a column for each period from 0.

        The paths of each period are grouped into equally full `bins`, each at the mean of its levels, and the moves
        between bins are counted. She then knows the present bin, and not which path she is on. By default
        there are as many bins as the root of the number of paths, up to twice as many as the periods need.
        """
        message = f"The paths of {name!r} must be a table of finite numbers, with a row for each path."
        table = _numbers(paths, 2, message)
        count = len(table)
        if table.shape[1] < 2 or not np.allclose(table[:, 0], table[0, 0], rtol=EXACT, atol=0):
            raise InputError(
                f"The paths of {name!r} must all have today's level in their first column, and later levels after it. "
                "Add that column, or transpose the table if its paths are columns."
            )
        enough = math.ceil(BINS_PER_ROOT * math.sqrt(table.shape[1] - 1))
        bins = min(math.isqrt(count), 2 * enough) if bins is None else bins
        if not is_whole(bins) or not bins:
            raise InputError(f"bins must be a whole number of at least 1, not {bins!r}.")
        rows, levels, source, merged = [], table[:1, 0], np.zeros(count, int), False
        for period, column in enumerate(table.T[1:], 1):
            # A bin is set by the lowest rank of a level, so that equal levels stay together.
            _, which, ties = np.unique(column, return_inverse=True, return_counts=True)
            groups = (ties.cumsum() - ties) * bins // count if len(ties) > bins else np.arange(len(ties))
            target = np.unique(groups, return_inverse=True)[1][which]
            means = pd.Series(column).groupby(target).mean().to_numpy()
            moves, seen = np.unique(source * count + target, return_counts=True)
            before, after = np.divmod(moves, count)
            chances = seen / np.bincount(source)[before]
            rows.append(np.column_stack([0 * moves + period, levels[before], means[after], chances]))
            levels, source, merged = means, target, merged or len(ties) > bins
        if count < max(FEWEST_PATHS, PATHS_PER_BIN * len(levels)) or (merged and bins < enough):
            notice(
                f"{name!r} has too few paths or bins ({count:,} in {len(levels)}), so options on it will come out too "
                f"high. Use {enough} bins or more, with {PATHS_PER_BIN} paths for each and {FEWEST_PATHS:,} in all."
            )
        return cls(name, np.concatenate(rows))  # type: ignore[arg-type]

    @classmethod
    def from_history(cls, name: str, history: Any, periods: int, bins: int | None = None) -> MarkovDriver:
        """From one `history` of positive levels, oldest first and one step apart.

        Every stretch of `periods` steps, scaled to begin at the last level, is a path for `from_paths`.
        """
        past = _numbers(history, 1, f"The history of {name!r} must be a list of finite numbers. Fill or drop its gaps.")
        if (least := past.min()) <= 0:
            raise InputError(f"The history of {name!r} has a level of {least:g}. Give positive levels, not returns.")
        require_whole("periods", periods, 1, len(past) - 2, "Give a longer history.")
        stretches = np.lib.stride_tricks.sliding_window_view(past, periods + 1)
        return cls.from_paths(name, past[-1] * (stretches / stretches[:, :1]), bins)


def _numbers(values: Any, dimensions: int, message: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        raise InputError(message)
    return array
