"""The table of `Policy.decisions`: one project's action, value and hedge in every node of one period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.best_choices import choose
from cppval.engines.rollback.forward_pass import Cases
from cppval.engines.rollback.project_states import ProjectState
from cppval.errors import InputError, suggest
from cppval.problem.immutable import Array


def decision_table(
    recursion: Recursion, project: str, period: int, others: Mapping[str, str], met: Callable[[], Sequence[Cases]]
) -> pd.DataFrame:
    """A row for each place of the project, level of the stocks, and node. `met` gives simulated cases, by period."""
    group = recursion.group
    axis = group.axis[project]
    stage = group.stages(period)[axis]
    is_alone = len(group.projects) == 1
    given = _given_rows(recursion, period, others) | {axis: 0}
    tables = []
    for row, label in enumerate(place_labels(stage.deciding)):
        if is_alone and stage.deciding[row] == ProjectState() and len(stage.deciding) > 1:
            continue  # A finished project has nothing to show.
        given[axis] = row
        places = np.zeros(len(group.projects), int)
        if len(given) < len(places):
            places = _commonest(met()[period], axis, row)[: len(places)]
        places[list(given)] = list(given.values())
        for levels in product(*map(range, group.stock_shape(period))):
            tables.append(_by_node(recursion, period, np.array([*places, *levels]), axis, label))
    return pd.concat(tables, ignore_index=True)


def place_labels(states: Sequence[ProjectState]) -> list[str]:
    """A different label for each state. Those at the same place also say what the project has reached."""
    counts = Counter(map(str, states))
    labels = []
    for state in states:
        label = str(state)
        past = [*sorted(name or "its start" for name in state.reached), *map(str, state.running)]
        if counts[label] > 1 and past:
            label += f" (reached {', '.join(past)})"
        labels.append(label)
    return labels


def _given_rows(recursion: Recursion, period: int, others: Mapping[str, str]) -> dict[int, int]:
    """By axis, the number of the state that the user has named. Projects of other tables play no part."""
    group = recursion.group
    rows = {}
    for name, place in others.items():
        if name in group.axis:
            axis = group.axis[name]
            places = place_labels(group.stages(period)[axis].deciding)
            if place not in places:
                raise InputError(f"In period {period}, {name!r} cannot be at {place!r}. {suggest(place, places)}")
            rows[axis] = places.index(place)
    return rows


def _commonest(met: Cases, axis: int, row: int) -> Array:
    """The joint state of the commonest case in which one project is in a given state, or else of any case."""
    paths = np.where(met.deciding[axis] == row, met.paths, 0)
    if not paths.any():
        paths = met.paths
    joint_state: Array = met.deciding[:, paths.argmax()].copy()
    return joint_state


def _by_node(recursion: Recursion, period: int, deciding: Array, axis: int, label: str) -> pd.DataFrame:
    """The rows for one joint state."""
    shared = recursion.shared
    world = shared.world
    nodes = np.arange(shared.sizes[period])
    chosen, leaving, worth = choose(recursion, period, nodes, deciding[:, None])
    actions = np.array([str(choice) for choice in recursion.group.stages(period)[axis].choices[deciding[axis]]])
    columns: dict[str, object] = {}
    if len(world.tree.scenarios) > 1:
        columns["state"] = world.names(period)
    columns |= world.levels(period)
    columns |= {stock.name: stock.levels[period][deciding[stock.axis]] for stock in recursion.group.stocks}
    columns |= {"at": label, "action": actions[chosen[axis]], "value": worth / shared.discount(period)}
    if period < shared.horizon:
        shares = shared.shares(period, recursion.hedge(period, nodes, leaving))
        columns |= {f"shares of {security}": held for security, held in zip(world.securities, shares)}
    return pd.DataFrame(columns)
