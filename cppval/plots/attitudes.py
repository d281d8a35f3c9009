"""How prices move with the investor's attitude to risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from cppval.errors import InputError, is_finite
from cppval.plots.style import COLOURS, MARKERS, axes, key, legend, money, nothing, plain, require
from cppval.problem.immutable import Array

MOST_PROJECTS = 6
VISIBLE = 1e-3
"""Beside the largest price, a difference smaller than this is not shown. It may be the solver's rounding."""


def risk_attitude(
    sweep: pd.DataFrame,
    *,
    bounds: pd.DataFrame | None = None,
    limits: pd.Series | None = None,
    xlabel: str = "Risk attitude",
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Selling prices against the labels of a `sweep`, with buying prices where they differ.

    `bounds` is a table from `price_bounds`, and `limits` one column of `limit_prices`. Of more than six
    projects it shows those whose prices move most.
    """
    wanted = "risk_attitude draws a table from sweep(problem, {number: investor})"
    require(sweep, pd.DataFrame, ["selling_price", "buying_price"], wanted)
    if sweep.index.nlevels != 2:
        raise InputError(f"{wanted}. This one lacks a row for each investor and project.")
    if bounds is not None:
        require(bounds, pd.DataFrame, ["lower", "upper"], "`bounds` must be a table from price_bounds(...)")
    if limits is not None:
        require(limits, pd.Series, [], "`limits` must be one column, such as limit_prices(...)['exponential']")
    labels, names = (list(sweep.index.unique(level)) for level in (0, 1))
    numeric = all(map(is_finite, labels))
    if log and not (numeric and min(labels, default=1) > 0):
        raise InputError("A logarithmic axis needs the sweep's labels to be numbers above 0. Pass log=False.")
    labels = sorted(labels) if numeric else labels
    selling, buying = (
        sweep[f"{side}_price"].unstack().reindex(labels, columns=names) for side in ("selling", "buying")
    )
    moves = (selling.max() - selling.min()).fillna(-1)
    shown = [name for name in names if name in moves.nlargest(MOST_PROJECTS).index]
    ax = axes(_finding(selling, moves), xlabel, "Price (money at time 0)", ax=ax, size=(7.5, 4.5))
    if selling.isna().all(axis=None) and buying.isna().all(axis=None):
        return nothing(ax, "There are no prices. The sweep's status says why.")

    x, entries = labels if numeric else range(len(labels)), []
    guides: dict[str, Any] = {}
    noise = VISIBLE * (np.abs(np.nan_to_num(selling[shown])).max().round(9) or 1)
    for name, colour, marker in zip(shown, COLOURS, MARKERS):
        style: dict[str, Any] = {"color": colour, "marker": marker if len(x) <= 30 else "", "markersize": 4}
        label = plain(name, 20) + (" (no selling price)" if moves[name] < 0 else "")
        entries.append((label, ax.plot(x, selling[name], **style)[0]))
        if not np.allclose(selling[name], buying[name], rtol=0, atol=noise, equal_nan=True):
            ax.plot(x, buying[name], linestyle="--", markerfacecolor="white", **style)
            guides |= {"Selling price": key(), "Buying price": key(linestyle="--")}
        if limits is not None and is_finite(limits.get(name)):
            ax.axhline(limits[name], color=colour, linestyle=":", linewidth=1.3)
            guides["Limit near risk neutrality"] = key(linestyle=":")
    if np.diff(ax.get_ylim()) < 10 * noise:  # Constant prices: do not magnify the solver's rounding.
        middle = sum(ax.get_ylim()) / 2
        ax.set_ylim(middle - 100 * noise, middle + 100 * noise)
    if bounds is not None:
        ends = bounds[["lower", "upper"]].reindex(shown).to_numpy(dtype=float)
        _draw_bounds(ax, ends)
        for number, (lower, upper) in enumerate(ends):
            if not np.isnan(lower + upper):
                (label, line), size = entries[number], max(abs(lower), abs(upper))
                entries[number] = f"{label}, bounds {money(lower, size)} to {money(upper, size)}", line
                guides["No-arbitrage bounds (bar at right)"] = key(marker="|", markersize=10, linestyle="")
        if (ends < ax.get_ylim()[0]).any() or (ends > ax.get_ylim()[1]).any():
            guides["A bound off the scale"] = key(marker="^", linestyle="")
    if log:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if labels[-1] < 1000 * labels[0] else (1,)))
        ax.xaxis.set(major_formatter="{x:,g}", minor_formatter="")
    if not numeric:
        ax.set_xticks(x, [plain(label, 100 / len(x)) for label in labels])
    legend(ax, entries + list(guides.items()), columns=2 if max(len(e[0]) for e in entries) > 26 else 3)
    return ax


def _finding(selling: pd.DataFrame, moves: pd.Series) -> str:
    """The title: what the selling prices show, given how far each one `moves`."""
    if len(moves) > MOST_PROJECTS:
        return f"The {MOST_PROJECTS} of {len(moves):,} prices that depend most on the investor"
    scale = selling.abs().max(axis=None) if moves.max() >= 0 else np.nan
    if len(moves) == 1 and moves.max() >= 0:
        least, most = money(selling.min(axis=None), scale), money(selling.max(axis=None), scale)
        story = f"stays at {most}" if least == most else f"ranges from {least} to {most}"
        return f"The selling price of {plain(moves.index[0], 20)} {story}"
    if moves.max() > VISIBLE * scale:
        swing = money(moves.max(), scale)
        return f"The price of {plain(moves.idxmax(), 20)} depends most on the investor: it moves by {swing}"
    return "How prices depend on the investor"


def _draw_bounds(ax: Axes, ends: Array) -> None:
    """A bar beside the axes for each pair of bounds. One far from the prices ends in an arrow, to keep them legible."""
    bottom, top = ax.get_ylim()
    near = ends[(ends > 2 * bottom - top) & (ends < 2 * top - bottom)]
    margin = 0.03 * (top - bottom)
    bottom, top = (near - margin).min(initial=bottom), (near + margin).max(initial=top)
    ax.set_ylim(bottom, top)
    for number, (pair, colour) in enumerate(zip(ends, COLOURS)):
        style: dict[str, Any] = {"color": colour, "transform": ax.get_yaxis_transform(), "clip_on": False}
        x, seen = 1.02 + 0.02 * number, np.clip(pair, bottom, top)
        ax.plot([x, x], seen, **style)
        for end, y in zip(pair, seen):
            ax.plot(x, y, "^" if end > y else "v" if end < y else "_", markersize=6, **style)
