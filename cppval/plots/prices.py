"""Where a price comes from, and what moves it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cppval.plots.style import BLUE, GREY, INK, RED, axes, in_full, legend, money, nothing, plain, require, write
from cppval.problem.immutable import Array
from cppval.valuation.breakdown import ALWAYS

STEPS = {
    "npv": "Expected NPV\nat the short rate",
    "random_interest": "Random\ninterest",
    "obligations": "Its\nobligations",
    "resources": "Limits on\nresources",
    "financing": "Financing",
    "risk_aversion": "Risk\naversion",
    "securities": "Trading in\nsecurities",
    "other_projects": "Other\nprojects",
    "selling_price": "Selling\nprice",
}
"""The label of each column that a breakdown may have."""
BAR = 0.6
"""The width of a bar in a waterfall."""
MOST_INPUTS = 15
"""The rows of a tornado."""
STILL = 1e-6
"""A price that swings by less than this part of its size does not move."""


def price_bars(prices: pd.DataFrame, ax: Axes) -> Axes:
    """The selling and buying prices of a table from `value`, side by side."""
    axes("What each project is worth to her", "", "Price (money at time 0)", ax=ax)
    if prices.empty:
        return nothing(ax, "There is no project to price.")
    places = np.arange(len(prices))
    selling = ax.bar(places - 0.2, prices.selling_price, 0.38, color=BLUE)
    buying = ax.bar(places + 0.2, prices.buying_price, 0.38, color=RED)
    _stand_on_zero(ax, [plain(name, 60 / len(places)) for name in prices.index])
    legend(ax, [("Selling price", selling[0]), ("Buying price", buying[0])], drop=18)
    return ax


def _stand_on_zero(ax: Axes, labels: list[str]) -> None:
    """The axes for upright bars of money."""
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_xticks(range(len(labels)), labels)
    ax.grid(False, axis="x")
    in_full(ax.yaxis)


def waterfall(row: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw the steps from a project's expected NPV to its selling price.

    Args:
        row: One row of the table from `breakdown`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> steps = cv.breakdown(cv.paper.problem(), "exponential:0.003", "B")
        >>> cv.plots.waterfall(steps.loc["B"]).get_title(loc="left")
        'B: from an NPV of 33.69 to a price of 16.15'
    """
    needed = [step for step in STEPS if step in ALWAYS]
    require(row, pd.Series, needed, "waterfall draws one row of a breakdown, such as breakdown(...).loc['A']")
    steps = [step for step in STEPS if step in row]
    amounts = row[steps].to_numpy(dtype=float)
    levels = _levels(amounts)
    scale = np.abs(np.nan_to_num(amounts)).max()
    width = max(7.5, 1.2 * len(steps))
    ax = axes(_waterfall_title(row.name, amounts, scale), "", "Money at time 0", ax=ax, size=(width, 4))

    last = len(steps) - 1
    for place, (amount, level) in enumerate(zip(amounts, levels)):
        if np.isnan(amount):
            write(ax, "no figure", place, 0, (0, 8), ha="center", style="italic")
        elif np.isnan(level):
            write(ax, money(amount, scale, "+"), place, 0, (0, 8), ha="center", style="italic")
        elif place in (0, last):
            _bar(ax, place, amount, level, GREY, money(amount, scale))
        else:
            _bar(ax, place, amount, level, BLUE if amount > 0 else RED, money(amount, scale, "+"))
    starts = np.arange(last) - BAR / 2
    ax.hlines(levels[:-1], starts, starts + 1 + BAR, color=INK, linewidth=0.6)
    _stand_on_zero(ax, [STEPS[step] for step in steps])
    ax.use_sticky_edges = False
    ax.set(xlim=(-BAR, last + BAR), ymargin=0.12)
    return ax


def _levels(amounts: Array) -> Array:
    """The level at which each bar of a waterfall ends. After a missing step, levels are counted back from the price."""
    steps = amounts[:-1]
    price = amounts[-1]
    forwards = np.cumsum(steps)
    still_to_come = np.append(np.cumsum(steps[:0:-1])[::-1], 0)
    return np.append(np.where(np.isnan(forwards), price - still_to_come, forwards), price)


def _waterfall_title(project: object, amounts: Array, scale: float) -> str:
    """Such as "A: from an NPV of 10 to a price of 7". `amounts` starts with the one and ends with the other."""
    end = "no selling price"
    if not np.isnan(amounts[-1]):
        end = f"a price of {money(amounts[-1], scale)}"
    story = f"an NPV of {money(amounts[0], scale)} to {end}"
    if project is None:
        return f"From {story}"
    return f"{plain(project, 24)}: from {story}"


def _bar(ax: Axes, place: int, amount: float, level: float, colour: str, label: str) -> None:
    ax.bar(place, amount, BAR, bottom=level - amount, color=colour)
    write(ax, label, place, max(level, level - amount), (0, 8), ha="center")


def tornado(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a selling price with each input low and high, the widest swing first.

    Args:
        table: The table from `sensitivity`. Its fifteen widest rows are drawn, and a line says what is left out.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> table = cv.sensitivity(cv.paper.problem().only("A"), "market", "A")
        >>> cv.plots.tornado(table).get_title(loc="left")
        'The price of A is most sensitive to: Its revenues'
    """
    require(table, pd.DataFrame, ["low", "base", "high"], "tornado draws a table from sensitivity(...)")
    prices = table[["low", "base", "high"]].astype(float)
    swings = (prices.max(axis=1) - prices.min(axis=1)).fillna(0).to_numpy()
    prices = prices.iloc[np.argsort(-swings, kind="stable")[:MOST_INPUTS]]
    scale = np.abs(np.nan_to_num(prices)).max(initial=0)
    moves = swings.max(initial=0) > STILL * scale

    label = "Selling price (money at time 0)"
    if len(table) > len(prices):
        label += f"; the {len(prices)} widest of {len(table):,} inputs"
    if table.attrs.get("left_out"):
        label += f"\nLeft out, since a formula nets them: {', '.join(table.attrs['left_out']).lower()}"
    title = _tornado_title(table.attrs.get("project"), prices, moves)
    ax = axes(title, label, ax=ax, size=(8, 1.8 + 0.42 * max(len(prices), 2)))
    if prices.base.isna().all():
        return nothing(ax, "There is no price to start from. The table's status says why.")

    base = prices.base.dropna().iloc[0]
    _swings(ax, prices.low, base, scale, shift=-0.19, colour=RED)
    _swings(ax, prices.high, base, scale, shift=0.19, colour=BLUE)
    line = ax.axvline(base, color=INK, linewidth=0.9)
    ax.set_yticks(range(len(prices)), [plain(name) for name in prices.index])
    ax.grid(False, axis="y")
    in_full(ax.xaxis)
    ax.use_sticky_edges = False
    ax.set(xmargin=0.14, ylim=(len(prices) - 0.4, -0.6))
    if not moves:  # Do not magnify rounding.
        reach = (scale or 1) / 2
        ax.set_xlim(base - reach, base + reach)

    low, high = _case_names(table.attrs.get("change"))
    entries = [(low, Patch(color=RED)), (high, Patch(color=BLUE)), (f"As given: {money(base, scale)}", line)]
    legend(ax, entries, drop=36 + 12 * label.count("\n"))
    return ax


def _tornado_title(project: object, prices: pd.DataFrame, moves: bool) -> str:
    """Name the input that matters most, which is the first row of `prices`, or say why there is none."""
    subject = "The price"
    if project is not None:
        subject += f" of {plain(project, 20)}"
    if prices.base.isna().all():
        return f"{subject} is missing"
    if not moves:
        return f"{subject} does not move"
    return f"{subject} is most sensitive to: {plain(prices.index[0], 26)}"


def _swings(ax: Axes, prices: pd.Series, base: float, scale: float, shift: float, colour: str) -> None:
    """For each input a bar from the base to one of its two prices, `shift` rows from the middle of its own."""
    for row, price in enumerate(prices):
        end = base
        text = "no price"
        if not np.isnan(price):
            end = price
            text = money(price, scale)
        ax.barh(row + shift, end - base, 0.36, left=base, color=colour)
        if end < base and text != money(base, scale):
            write(ax, text, end, row + shift, (-3, 0), ha="right")
        else:
            write(ax, text, end, row + shift, (3, 0), ha="left")


def _case_names(change: float | None) -> tuple[str, str]:
    if not change:
        return "Low case", "High case"
    return f"Input down {100 * change:g}%", f"Input up {100 * change:g}%"
