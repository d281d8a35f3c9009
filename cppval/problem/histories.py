"""One series of past levels: put in the order of its dates, with its gaps found."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cppval.errors import InputError
from cppval.problem.immutable import Array

YEARS = range(1800, 2201)
"""Whole numbers in an index count as dates if they all lie here."""
LONG_STEP = 1.5
"""A step this many times the usual one is a gap. Months and quarters differ by far less."""
LONG_WEEKEND = 5
"""The days from one level to the next that a weekend with holidays may take, in a series of working days."""
MOST_NAMED = 5
"""The gaps that a message names."""


class History(NamedTuple):
    """A series of levels, checked and in order."""

    levels: Array
    """Oldest first."""
    gaps: Array
    """For each step from one level to the next, whether dates are missing in it."""
    places: list[str]
    """Each gap in words, as in "from 2020-03-31 to 2020-06-30"."""


def read_history(name: str, history: ArrayLike) -> History:
    """The levels of a list or a pandas Series. A Series with dates is sorted by them."""
    try:
        levels = np.asarray(history, dtype=float)
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if levels.ndim != 1 or not levels.size:
        raise InputError(f"The history of {name!r} must be a list of finite numbers, or one column of a table.")

    index = pd.RangeIndex(len(levels))
    if isinstance(history, pd.Series):
        index = history.index
    dates = _dates_of(index)
    if dates is None:
        labels = [f"entry {number}" for number in range(1, len(levels) + 1)]
        gaps = np.zeros(len(levels) - 1, bool)
    else:
        order = np.argsort(dates.to_numpy(), kind="stable")
        levels = levels[order]
        labels = [str(label).removesuffix(" 00:00:00") for label in index[order]]
        gaps = _gaps(name, dates[order], labels)

    empty = [labels[entry] for entry in np.flatnonzero(~np.isfinite(levels))]
    if empty:
        raise InputError(
            f"The history of {name!r} must be a list of finite numbers, but has none at {some_of(empty)}. "
            "Fill or drop its gaps."
        )
    if levels.min() <= 0:
        raise InputError(f"The history of {name!r} has a level of {levels.min():g}. Give positive levels, not returns.")
    return History(levels, gaps, [f"from {labels[step]} to {labels[step + 1]}" for step in np.flatnonzero(gaps)])


def some_of(places: list[str]) -> str:
    """The first few places, and how many more there are."""
    text = ", ".join(places[:MOST_NAMED])
    if len(places) > MOST_NAMED:
        text += f" and {len(places) - MOST_NAMED:,} more"
    return text


def _dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The dates that an index stands for, if it does: as dates, periods, years or text."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("datetime64", "datetime", "date"):
        return pd.DatetimeIndex(pd.to_datetime(index, utc=True)).tz_localize(None)
    if index.inferred_type == "integer" and all(label in YEARS for label in index):
        return pd.DatetimeIndex(pd.to_datetime(index.astype(str), format="%Y"))
    if index.inferred_type == "string":
        return _dates_in_text(index)
    return None


def _dates_in_text(index: pd.Index) -> pd.DatetimeIndex | None:
    """Text such as 03/04/2020 can be read in two ways. The reading in which the dates run most evenly is taken."""
    readings = []
    for options in ({"format": "ISO8601"}, {"format": "mixed"}, {"format": "mixed", "dayfirst": True}):
        with warnings.catch_warnings(action="ignore"):
            dates = pd.DatetimeIndex(pd.to_datetime(index, errors="coerce", utc=True, **options))  # type: ignore[call-overload]
        if not dates.hasnans and dates.year.min() >= YEARS[0]:
            if options["format"] == "ISO8601":
                return dates.tz_localize(None)
            readings.append(dates.tz_localize(None))
    return min(readings, key=_unevenness, default=None)


def _unevenness(dates: pd.DatetimeIndex) -> float:
    """The longest step between neighbours in days, either way."""
    return float(np.abs(_days_between(dates)).max(initial=0))


def _days_between(dates: pd.DatetimeIndex) -> Array:
    return np.asarray(np.diff(dates.to_numpy()) / np.timedelta64(1, "D"))


def _gaps(name: str, dates: pd.DatetimeIndex, labels: list[str]) -> Array:
    """For each step between sorted dates, whether it is much longer than is usual among them."""
    if dates.hasnans:
        raise InputError(f"The history of {name!r} has a level with no date. Give it one, or drop it.")
    days = _days_between(dates)
    if not len(days):
        return np.zeros(0, bool)
    repeated = list(dict.fromkeys(labels[step] for step in np.flatnonzero(days == 0)))
    if repeated:
        raise InputError(f"The history of {name!r} has more than one level at {some_of(repeated)}. Keep one for each.")

    usual = float(np.quantile(days, 0.5, method="lower"))
    longest = LONG_STEP * usual
    if round(usual) == 1 and dates.day_of_week.nunique() <= 5:
        longest = LONG_WEEKEND + 0.5
    return np.asarray(days > longest)
