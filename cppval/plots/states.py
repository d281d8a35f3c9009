"""The state tree."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from cppval.errors import InputError
from cppval.plots.style import BLUE, GREY, PALE, counted, diagram, nothing, plain, room, write
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem
from cppval.problem.tree import StateTree

MOST_STATES = 100
"""A period with more states than this is drawn as a shaded fan."""
MOST_UNFOLDED = 20_000
"""A picture of a problem that unfolds into more states than this would be slow, and show little."""


def state_tree(tree_or_problem: StateTree | Problem, *, ax: Axes | None = None) -> Axes:
    """The states that all projects share, named where there is room, each with its probability given its parent."""
    tree = tree_or_problem
    if isinstance(tree, Problem):
        if (shared := tree.only()).drivers and shared.unfolded_size() > MOST_UNFOLDED:
            ax = diagram(f"{counted(shared.tree.horizon, 'period')}: too many scenarios to draw", "", ax, (7.5, 1.2))
            return nothing(ax, f"They are all the paths of {plain(', '.join(d.name for d in shared.drivers), 60)}.")
        tree = shared.unfolded().tree if shared.drivers else tree.tree
    if not isinstance(tree, StateTree):
        kind = type(tree).__name__
        raise InputError(f"state_tree draws a Problem or a StateTree, not a {kind}. From a lattice, pass `.tree`.")
    counts = np.bincount(tree.period)
    last = int(np.count_nonzero(counts <= MOST_STATES)) - 1
    title = f"{counted(len(tree), 'state')}, ending in {counted(counts[-1], 'scenario')}"
    height = float(np.clip(1.2 + 0.24 * counts[last], 3, 6))
    ax = diagram(title, "Period (percentages and line widths: probability given the state before)", ax, (8, height))
    y, drawn = _heights(tree, last), np.arange(tree.span(last).stop)
    points = np.column_stack([tree.period[drawn], y])
    branches = np.stack([points[tree.parent[drawn]], points], axis=1)
    ax.add_collection(LineCollection(list(branches), colors=GREY, linewidths=0.4 + 2.5 * tree.conditional[drawn]))
    ax.scatter(points[:, 0], y, s=np.clip(400 / counts[tree.period[drawn]], 5, 36), color=BLUE, zorder=3)
    if last < tree.horizon:
        ends = y[tree.span(last)]
        fans = [[(last, end), (tree.horizon, end - 0.45), (tree.horizon, end + 0.45)] for end in ends]
        ax.add_collection(PolyCollection(fans, facecolors=PALE, edgecolors=GREY, linewidths=0.3))

    across, down = room(ax)
    span = tree.horizon + 1.3
    for period in range(last + 1 if across / span >= 10 else 0):
        states, final = drawn[tree.span(period)], period == tree.horizon
        if np.diff(np.sort(y[states])).min(initial=np.inf) * down >= counts[last]:
            for state in states:
                name = plain(tree.names[state], across / span - (2 if final else 6))
                text = f"{name}  {100 * tree.conditional[state]:.3g}%" if period else name
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.8}
                offset, side = ((6, 0), "left") if final else ((-6, 0), "right")
                write(ax, text, period, y[state], offset, ha=side, bbox=box)
    ticks = range(tree.horizon, -1, -int(np.ceil(12 * span / across)))
    ax.set_xticks(ticks, [f"{period}\n{counted(counts[period], 'state')}" for period in ticks])
    named_ends = last == tree.horizon and down >= counts[last]
    ax.set(xlim=(-0.3, tree.horizon + (1 if named_ends else 0.3)), ylim=(counts[last] - 0.3, -0.7))
    return ax


def _heights(tree: StateTree, last: int) -> Array:
    """Rows for the states of period `last` that keep families together, and each earlier state amid its own."""
    y = np.zeros(tree.span(last).stop)
    for period in range(1, last + 1):
        now = tree.span(period)
        y[now] = np.argsort(np.argsort(y[tree.parent[now]], kind="stable"))
    for period in range(last, 0, -1):
        now, before = tree.span(period), tree.span(period - 1)
        parent = tree.parent[now] - before.start
        y[before] = np.bincount(parent, y[now]) / np.bincount(parent)
    return y
