"""Her best choices, read off the tables of a recursion.

A *case* is a node together with a joint state. A joint state has the number of each project's state, and then of each
stock's level. `within_period.py` names the axes of a table.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from cppval.engines.rollback.hedging import EVERY, Nodes
from cppval.engines.rollback.within_period import WithinPeriod
from cppval.problem.immutable import Array


def choose(recursion: WithinPeriod, period: int, nodes: Array, deciding: Array) -> tuple[Array, Array, Array]:
    """The best choices in some cases, each of which is a node and a joint state.

    Args:
        recursion: It must have kept its tables.
        period: When she chooses.
        nodes: By case.
        deciding: By axis and case. One column will do for all.

    Returns:
        By project and case, the number of its choice. By axis and case, the joint state in which the period is
        left. By case, the value.
    """
    group = recursion.group
    projects = len(group.projects)
    deciding = np.broadcast_to(deciding, (projects + len(group.stocks), len(nodes)))
    chosen = np.zeros((projects, len(nodes)), int)
    leaving = np.zeros(deciding.shape, int)
    worth = np.zeros(len(nodes))
    batches: list[Nodes] = [EVERY]
    if recursion.wide[period]:
        batches = [nodes == node for node in pd.unique(nodes)]
    for cases in batches:
        found = _choose_together(recursion, period, nodes[cases], deciding[:, cases])
        chosen[:, cases], leaving[:projects, cases], worth[cases] = found
    for stock in group.stocks:
        use = sum((in_cases(term, leaving, nodes) for term in group.uses(stock.name, period, EVERY)), np.zeros(1))
        leaving[stock.axis], _ = stock.after(period, stock.levels[period][deciding[stock.axis]], use)
    return chosen, leaving, worth


def _choose_together(recursion: WithinPeriod, period: int, nodes: Array, deciding: Array) -> tuple[Array, Array, Array]:
    """`choose` from one table, which has only the nodes and the states that occur. Its rows are by project."""
    stages = recursion.group.stages(period)
    column, distinct_nodes = pd.factorize(nodes)
    level = joint_level(recursion, period, deciding)
    rows = []  # By project and case, the row of its menu.
    menus = []
    for stage, states in zip(stages, deciding):
        row, occurring = pd.factorize(states)
        rows.append(row)
        menus.append([stage.choices[state] for state in occurring])
    picks: list[Array] = []
    table = recursion.decide(period, distinct_nodes, menus, picks)

    done: int | Array = 0
    for row, menu in zip(rows, menus):
        done = done * len(menu) + row
    worth = table[0, done * recursion.passive(period) + level, column]

    # The last project's choice was made with those of all before it still open, so it is read first. Each pick
    # is by the deciding states of the projects before it, and by the leaving states of those after it.
    chosen = np.zeros((len(stages), len(nodes)), int)
    leaving = np.zeros_like(chosen)
    to_do: int | Array = 0
    to_do_length = 1
    for axis in reversed(range(len(stages))):
        done = done // len(menus[axis])
        chosen[axis] = picks[axis][done, rows[axis], to_do, level, column]
        leaving[axis] = stages[axis].after[deciding[axis], chosen[axis]]
        to_do = to_do + to_do_length * leaving[axis]
        to_do_length *= len(stages[axis].leaving)
    return chosen, leaving, worth


def joint_level(recursion: WithinPeriod, period: int, states: Array) -> int | Array:
    """The place on the passive axis, of joint states whose stocks are as before this period's use."""
    if not recursion.group.stocks:
        return 0
    return np.ravel_multi_index(tuple(states[len(recursion.group.projects) :]), recursion.group.stock_shape(period))


def options(recursion: WithinPeriod, period: int, deciding: Array, axis: int) -> Array:
    """By choice and node, the value of each choice of one project, given one joint state."""
    menus = [[stage.choices[row]] for stage, row in zip(recursion.group.stages(period), deciding)]
    menus[axis] = [[choice] for choice in menus[axis][0]]
    batches: list[Nodes] = [EVERY]
    if recursion.wide[period]:
        batches = [[node] for node in range(recursion.shared.sizes[period])]
    level = joint_level(recursion, period, deciding)
    return np.hstack(
        [recursion.decide(period, nodes, menus)[0, level :: recursion.passive(period)] for nodes in batches]
    )


def in_cases(term: Array, states: Array, nodes: Array) -> Array:
    """A term for a table, in each of some cases. `states` is by axis and case, and `nodes` by case."""
    index = [*states, nodes][-term.ndim :]  # It has the last axes, and a length of 1 on those that it does not vary on.
    return np.asarray(term[tuple(np.minimum(entries, size - 1) for entries, size in zip(index, term.shape))])
