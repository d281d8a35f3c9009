"""How prices move with the investor's attitude to risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from cppval.errors import InputError, is_finite
from cppval.plots.style import COLOURS, MARKERS, axes, key, legend, money, nothing, plain, require
from cppval.problem.immutable import Array

MOST_PROJECTS = 6
MOST_MARKERS = 30
"""A line through more points than this gets no markers."""
VISIBLE = 1e-3
"""Beside the largest price, a difference smaller than this is not shown. It may be the solver's rounding."""
LONG_LABEL = 26
"""With a longer label than this, the legend has two columns and not three."""


def risk_attitude(
    sweep: pd.DataFrame,
    *,
    bounds: pd.DataFrame | None = None,
    limits: pd.Series | None = None,
    xlabel: str = "Risk attitude",
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw selling prices against the labels of a sweep, with buying prices where they differ.

    Of more than six projects it shows those whose prices move most.

    Args:
        sweep: The table from `sweep`.
        bounds: The table from `price_bounds`, to draw as bars at the right.
        limits: One column of `limit_prices`, to draw as dotted lines.
        xlabel: What the labels of the sweep are.
        log: Whether their axis is logarithmic.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> table = cv.sweep(cv.paper.problem(), {100: "tolerance:100", 1000: "tolerance:1000"}, "B")
        >>> cv.plots.risk_attitude(table, xlabel="Risk tolerance").get_title(loc="left")
        'The selling price of B ranges from 15.66 to 18.00'
    """
    _require_tables(sweep, bounds, limits)
    labels = list(sweep.index.unique(0))
    names = list(sweep.index.unique(1))
    numeric = all(map(is_finite, labels))
    if log and not (numeric and min(labels, default=1) > 0):
        raise InputError("A logarithmic axis needs the sweep's labels to be numbers above 0. Pass log=False.")
    if numeric:
        labels.sort()
    selling = sweep.selling_price.unstack().reindex(labels, columns=names)
    buying = sweep.buying_price.unstack().reindex(labels, columns=names)
    swings = (selling.max() - selling.min()).fillna(-1)  # A project with no selling price comes last.
    shown = [name for name in names if name in swings.nlargest(MOST_PROJECTS).index]
    ax = axes(_finding(selling, swings), xlabel, "Price (money at time 0)", ax=ax, size=(7.5, 4.5))
    if selling.isna().all(axis=None) and buying.isna().all(axis=None):
        return nothing(ax, "There are no prices. The sweep's status says why.")

    places = labels if numeric else list(range(len(labels)))
    picture = _Lines(ax, places, selling[shown], buying[shown])
    if limits is not None:
        picture.add_limits(limits)
    picture.hide_rounding()
    if bounds is not None:
        picture.add_bounds(bounds)
    if log:
        _logarithmic(ax, labels)
    if not numeric:
        ax.set_xticks(places, [plain(label, 100 / len(places)) for label in labels])
    picture.add_legend()
    return ax


def _require_tables(sweep: pd.DataFrame, bounds: pd.DataFrame | None, limits: pd.Series | None) -> None:
    """Refuse arguments that are not the tables that `risk_attitude` draws, and say where to get them."""
    wanted = "risk_attitude draws a table from sweep(problem, {number: investor})"
    require(sweep, pd.DataFrame, ["selling_price", "buying_price"], wanted)
    if sweep.index.nlevels != 2:
        raise InputError(f"{wanted}. This one lacks a row for each investor and project.")
    if bounds is not None:
        require(bounds, pd.DataFrame, ["lower", "upper"], "`bounds` must be a table from price_bounds(...)")
    if limits is not None:
        require(limits, pd.Series, [], "`limits` must be one column, such as limit_prices(...)['exponential']")


def _finding(selling: pd.DataFrame, swings: pd.Series) -> str:
    """The title: what the selling prices show, given how far each one swings."""
    if len(swings) > MOST_PROJECTS:
        return f"The {MOST_PROJECTS} of {len(swings):,} prices that depend most on the investor"
    if not swings.max() >= 0:
        return "How prices depend on the investor"
    scale = selling.abs().max(axis=None)
    if len(swings) == 1:
        least = money(selling.min(axis=None), scale)
        most = money(selling.max(axis=None), scale)
        story = f"stays at {most}" if least == most else f"ranges from {least} to {most}"
        return f"The selling price of {plain(swings.index[0], 20)} {story}"
    if swings.max() > VISIBLE * scale:
        swing = money(swings.max(), scale)
        return f"The price of {plain(swings.idxmax(), 20)} depends most on the investor: it moves by {swing}"
    return "How prices depend on the investor"


def _logarithmic(ax: Axes, labels: Sequence[float]) -> None:
    """Ticks at 1, 2 and 5, or over a wide range at the powers of ten alone."""
    ax.set_xscale("log")
    is_wide = labels[-1] >= 1000 * labels[0]
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:,g}", minor_formatter="")


class _Lines:
    """A line for each project, and what the legend says of them."""

    def __init__(self, ax: Axes, places: Sequence[float], selling: pd.DataFrame, buying: pd.DataFrame) -> None:
        self.ax = ax
        self.colours = dict(zip(selling.columns, COLOURS))
        self.noise = VISIBLE * (np.abs(np.nan_to_num(selling)).max().round(9) or 1)
        self.labels: dict[str, str] = {}
        self.lines: dict[str, Artist] = {}
        self.guides: dict[str, Artist] = {}
        """The entries of the legend that explain a style and not a project."""
        for (name, colour), marker in zip(self.colours.items(), MARKERS):
            style: dict[str, Any] = {"color": colour, "markersize": 4}
            if len(places) <= MOST_MARKERS:
                style["marker"] = marker
            (self.lines[name],) = ax.plot(places, selling[name], **style)
            self.labels[name] = plain(name, 20)
            if selling[name].isna().all():
                self.labels[name] += " (no selling price)"
            if not np.allclose(selling[name], buying[name], rtol=0, atol=self.noise, equal_nan=True):
                ax.plot(places, buying[name], linestyle="--", markerfacecolor="white", **style)
                self.guides |= {"Selling price": key(), "Buying price": key(linestyle="--")}

    def add_limits(self, limits: pd.Series) -> None:
        for name, colour in self.colours.items():
            if is_finite(limits.get(name)):
                self.ax.axhline(limits[name], color=colour, linestyle=":", linewidth=1.3)
                self.guides["Limit near risk neutrality"] = key(linestyle=":")

    def hide_rounding(self) -> None:
        """Widen the scale of constant prices, which would magnify the solver's rounding."""
        bottom, top = self.ax.get_ylim()
        if top - bottom < 10 * self.noise:
            middle = (bottom + top) / 2
            self.ax.set_ylim(middle - 100 * self.noise, middle + 100 * self.noise)

    def add_bounds(self, bounds: pd.DataFrame) -> None:
        """Draw each project's no-arbitrage bounds as a bar at the right, and add their figures to its label."""
        ends = bounds[["lower", "upper"]].reindex(list(self.colours)).to_numpy(dtype=float)
        _draw_bounds(self.ax, ends)
        for name, (lower, upper) in zip(self.colours, ends):
            if not np.isnan(lower + upper):
                size = max(abs(lower), abs(upper))
                self.labels[name] += f", bounds {money(lower, size)} to {money(upper, size)}"
                self.guides["No-arbitrage bounds (bar at right)"] = key(marker="|", markersize=10, linestyle="")
        bottom, top = self.ax.get_ylim()
        if (ends < bottom).any() or (ends > top).any():
            self.guides["A bound off the scale"] = key(marker="^", linestyle="")

    def add_legend(self) -> None:
        entries = [(self.labels[name], line) for name, line in self.lines.items()]
        is_long = max(map(len, self.labels.values())) > LONG_LABEL
        legend(self.ax, entries + list(self.guides.items()), columns=2 if is_long else 3)


def _draw_bounds(ax: Axes, ends: Array) -> None:
    """A bar beside the axes for each pair of bounds. One far from the prices ends in an arrow, to keep them legible."""
    bottom, top = ax.get_ylim()
    height = top - bottom
    near = ends[(ends > bottom - height) & (ends < top + height)]
    bottom = (near - 0.03 * height).min(initial=bottom)
    top = (near + 0.03 * height).max(initial=top)
    ax.set_ylim(bottom, top)
    for position, (pair, colour) in enumerate(zip(ends, COLOURS)):
        style: dict[str, Any] = {"color": colour, "transform": ax.get_yaxis_transform(), "clip_on": False}
        across = 1.02 + 0.02 * position
        seen = np.clip(pair, bottom, top)
        ax.plot([across, across], seen, **style)
        for end, end_seen in zip(pair, seen):
            marker = "_"
            if end > end_seen:
                marker = "^"
            elif end < end_seen:
                marker = "v"
            ax.plot(across, end_seen, marker, markersize=6, **style)
