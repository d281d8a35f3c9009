"""The state tree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from cppval.engines.common.wording import Calendar, state_labels
from cppval.errors import InputError
from cppval.plots.style import BLUE, GREY, PALE, counted, diagram, nothing, plain, room, write
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem, on_same_lattice, substeps_of
from cppval.problem.tree import Periods, StateTree

MOST_STATES = 100
"""A period with more states than this is drawn as a shaded fan."""
MOST_UNFOLDED = 20_000
"""A picture of a problem that unfolds into more states than this would be slow, and show little."""
MARGINS = 1.3
"""The periods' worth of room that the picture has beside the tree."""
NAME_WIDTH = 10
TICK_WIDTH = 12
"""The characters that a period must have room for, to name its states and to have a tick of its own."""


def state_tree(tree_or_problem: StateTree | Problem, *, ax: Axes | None = None) -> Axes:
    """Draw the states that all projects share, each with its probability given the state before.

    States are named where there is room: by the levels of the drivers if there are any.

    Args:
        tree_or_problem: A state tree, or a problem.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> cv.plots.state_tree(cv.paper.problem()).get_title(loc="left")
        '73 states, ending in 64 scenarios'
    """
    if isinstance(tree_or_problem, StateTree):
        tree = tree_or_problem
        calendar = Calendar(tree.per_year) if isinstance(tree, Periods) else Calendar()
        return _draw(tree, tree.names, calendar, 1, ax)
    if not isinstance(tree_or_problem, Problem):
        kind = type(tree_or_problem).__name__
        raise InputError(f"state_tree draws a Problem or a StateTree, not a {kind}. From a lattice, pass `.tree`.")

    shared = on_same_lattice(tree_or_problem)
    calendar = Calendar.of(shared)
    if not shared.drivers:
        return _draw(shared.tree, shared.tree.names, calendar, substeps_of(shared), ax)
    if shared.unfolded_size() > MOST_UNFOLDED:
        ax = diagram(f"{counted(shared.tree.horizon, 'period')}: too many scenarios to draw", "", ax, (7.5, 1.2))
        drivers = ", ".join(driver.name for driver in shared.drivers)
        return nothing(ax, f"They are all the paths of {plain(drivers, 60)}.")
    unfolded = shared.unfolded()
    return _draw(unfolded.tree, state_labels(unfolded), calendar, substeps_of(unfolded), ax)


def _draw(tree: StateTree, names: Sequence[str], calendar: Calendar, substeps: int, ax: Axes | None) -> Axes:
    """The tree has `substeps` periods for each of the calendar's."""
    counts = np.bincount(tree.period)
    last_drawn = int(np.count_nonzero(counts <= MOST_STATES)) - 1
    rows = counts[last_drawn]
    title = f"{counted(len(tree), 'state')}, ending in {counted(counts[-1], 'scenario')}"
    unit = "Year" if calendar.in_years else "Period"
    label = f"{unit} (percentages and line widths: probability given the state before)"
    ax = diagram(title, label, ax, (8, float(np.clip(1.2 + 0.24 * rows, 3, 6))))

    heights = _heights(tree, last_drawn)
    _draw_branches(ax, tree, heights, counts)
    if last_drawn < tree.horizon:
        _draw_fans(ax, heights[tree.span(last_drawn)], last_drawn, tree.horizon)

    characters, lines = room(ax)
    period_width = characters / (tree.horizon + MARGINS)
    if period_width >= NAME_WIDTH:
        for period in range(last_drawn + 1):
            closest = np.diff(np.sort(heights[tree.span(period)])).min(initial=np.inf)
            if closest * lines >= rows:
                _name_states(ax, tree, names, heights, period, period_width)

    dates_apart = int(np.ceil(TICK_WIDTH / (period_width * substeps)))
    ticks = range(tree.horizon, -1, -dates_apart * substeps)
    ax.set_xticks(ticks, [f"{calendar.number(tick // substeps)}\n{counted(counts[tick], 'state')}" for tick in ticks])
    names_at_the_end = last_drawn == tree.horizon and lines >= rows
    ax.set_xlim(-0.3, tree.horizon + (1 if names_at_the_end else 0.3))
    ax.set_ylim(rows - 0.3, -0.7)
    return ax


def _draw_branches(ax: Axes, tree: StateTree, heights: Array, counts: Array) -> None:
    """A dot for each state that has a height, and a line from its parent."""
    drawn = np.arange(len(heights))
    points = np.column_stack([tree.period[drawn], heights])
    branches = np.stack([points[tree.parent[drawn]], points], axis=1)
    ax.add_collection(LineCollection(list(branches), colors=GREY, linewidths=0.4 + 2.5 * tree.conditional[drawn]))
    areas = np.clip(400 / counts[tree.period[drawn]], 5, 36)
    ax.scatter(points[:, 0], heights, s=areas, color=BLUE, zorder=3)


def _draw_fans(ax: Axes, heights: Array, period: int, horizon: int) -> None:
    """A shaded triangle for all that follows each state of a period."""
    fans = [[(period, height), (horizon, height - 0.45), (horizon, height + 0.45)] for height in heights]
    ax.add_collection(PolyCollection(fans, facecolors=PALE, edgecolors=GREY, linewidths=0.3))


def _name_states(ax: Axes, tree: StateTree, names: Sequence[str], heights: Array, period: int, width: float) -> None:
    """Name the states of one period: to their left, or at the horizon to their right."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.8}
    is_last = period == tree.horizon
    for state in range(len(tree))[tree.span(period)]:
        text = plain(names[state], width - (2 if is_last else 6))
        if period:
            text += f"  {100 * tree.conditional[state]:.3g}%"
        if is_last:
            write(ax, text, period, heights[state], (6, 0), ha="left", bbox=box)
        else:
            write(ax, text, period, heights[state], (-6, 0), ha="right", bbox=box)


def _heights(tree: StateTree, last: int) -> Array:
    """Rows for the states of period `last` that keep families together, and each earlier state amid its own."""
    heights = np.zeros(tree.span(last).stop)
    for period in range(1, last + 1):
        states = tree.span(period)
        by_parent = np.argsort(heights[tree.parent[states]], kind="stable")
        heights[states] = np.argsort(by_parent)
    for period in range(last, 0, -1):
        states = tree.span(period)
        before = tree.span(period - 1)
        parents = tree.parent[states] - before.start
        heights[before] = np.bincount(parents, heights[states]) / np.bincount(parents)
    return heights
