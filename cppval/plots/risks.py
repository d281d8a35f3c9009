"""What strategies lead to: distributions of wealth, and the trade between mean and risk."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cppval.engines.common.solution import Solution
from cppval.engines.rollback.policy import Policy
from cppval.errors import InputError
from cppval.plots.style import COLOURS, MARKERS, Label, axes, in_full, labelled, legend, money, nothing, plain, require

DASHES = ("-", "--", "-.", ":")
MARGIN = 0.04
"""The room on each side of a distribution, as a part of its range."""
SHORT_LABEL = 26
"""Labels with fewer characters than this fit three abreast in a legend."""


def wealth(solutions: Solution | Policy | Mapping[Label, Solution | Policy], *, ax: Axes | None = None) -> Axes:
    """The cumulative distribution of terminal wealth under each solution. Further to the right is richer.

    Args:
        solutions: The result of `solve`, or a mapping from labels to several, such as `with_and_without` gives.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> well = [cv.Action("drill", amount=-10), cv.Outcome("oil", 1, "drill", 0.4, 50)]
        >>> well += [cv.Outcome("dry", 1, "drill", 0.6)]
        >>> best = cv.solve(cv.Problem(cv.Periods(1, budget=100), [cv.Project("Well", well)]), "neutral")
        >>> cv.plots.wealth(best).get_title("left")
        'Terminal wealth lies between 90.00 and 140.00'
    """
    wanted = "wealth draws a Solution, or a mapping of labels to them"
    found: dict[Hashable, Solution | Policy] = labelled(solutions, wanted)
    for solution in found.values():
        if not isinstance(solution, Solution | Policy):
            raise InputError(f"{wanted}, not a {type(solution).__name__}. Pass the result of solve(...).")
    low = min(solution.wealth.min() for solution in found.values())
    high = max(solution.wealth.max() for solution in found.values())
    if money(low, high) == money(high):
        title = f"Terminal wealth is {money(high)} for sure"
        margin = MARGIN * (abs(high) or 1)
    else:
        title = f"Terminal wealth lies between {money(low, high)} and {money(high)}"
        margin = MARGIN * (high - low)
    if any(isinstance(solution, Policy) for solution in found.values()):
        title += " on simulated paths"
    ax = axes(title, "Terminal wealth (money)", "Probability of this much or less", ax=ax)

    entries = []
    for (label, solution), colour, dashes in zip(found.items(), cycle(COLOURS), cycle(DASHES)):
        order = np.argsort(solution.wealth.to_numpy())
        amounts = np.r_[low - margin, solution.wealth.iloc[order], high + margin]
        chances = np.r_[0, solution.probability.iloc[order].cumsum(), 1]
        (line,) = ax.step(amounts, chances, where="post", color=colour, linestyle=dashes, linewidth=1.8)
        facts = f"mean {money(solution.mean, high)}, standard deviation {money(solution.stdev, high)}"
        if label == "":
            entries.append((facts.capitalize(), line))
        else:
            entries.append((f"{plain(label, 40)}: {facts}", line))
    ax.set(xlim=(low - margin, high + margin), ylim=(-0.02, 1.02))
    in_full(ax.xaxis)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, entries, columns=1)
    return ax


def frontier(frontiers: pd.DataFrame | Mapping[Label, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """Mean against risk. A lone frontier also names the projects that are started at each point.

    Args:
        frontiers: A table from `efficient_frontier`, or a mapping from labels to several.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> points = cv.efficient_frontier(cv.paper.problem().only("A"), [50, 100], solver="open")
        >>> cv.plots.frontier(points).get_title("left")
        'The highest mean for each level of risk'
    """
    wanted = "frontier draws a table from efficient_frontier(...), or a mapping of labels to them"
    found: dict[Hashable, pd.DataFrame] = labelled(frontiers, wanted)
    for table in found.values():
        require(table, pd.DataFrame, ["mean", "risk"], wanted)
    measures = {table.attrs.get("risk") for table in found.values()}
    risk = "Risk of terminal wealth"
    if len(measures) == 1:
        risk = measures.pop() or risk
    ax = axes("The highest mean for each level of risk", risk, "Mean terminal wealth (money)", ax=ax)
    ax.margins(0.06, 0.12)
    found = {label: table.dropna(subset=["mean", "risk"]).sort_values("risk") for label, table in found.items()}
    if all(table.empty for table in found.values()):
        return nothing(ax, "No limit has a best strategy. The table's status says why.")

    entries: list[tuple[str, Artist]] = []
    for (label, table), colour, marker in zip(found.items(), cycle(COLOURS), cycle(MARKERS)):
        (line,) = ax.plot(table["risk"], table["mean"], color=colour, marker=marker, markersize=4)
        if label != "":
            remark = " (no points)" if table.empty else ""
            entries.append((plain(label, 40) + remark, line))
        if len(found) == 1 and "projects_started" in table and table.projects_started.nunique() <= len(MARKERS):
            line.set_marker("")
            entries += _mark_projects(ax, table)
    longest = max((len(text) for text, _ in entries), default=0)
    legend(ax, entries, columns=3 if longest < SHORT_LABEL else 2)
    return ax


def _mark_projects(ax: Axes, table: pd.DataFrame) -> list[tuple[str, Artist]]:
    """Give the points of each set of projects a marker of their own. Returns the entries for the legend."""
    entries: list[tuple[str, Artist]] = []
    for (names, rows), colour, marker in zip(table.groupby("projects_started", sort=False), COLOURS, MARKERS):
        (dots,) = ax.plot(rows["risk"], rows["mean"], marker, color=colour)
        entries.append((f"Starts {plain(names or 'no project', 40)}", dots))
    return entries
