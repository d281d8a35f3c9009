"""What ties the projects of a group, as terms that add to its table: joint cash flows, links and resource limits.

A term has an axis for each project and stock, and one for the nodes, of length 1 wherever it does not vary. It is
minus infinity where a joint state is ruled out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

import numpy as np

from cppval.engines.rollback.hedging import Nodes, at
from cppval.engines.rollback.joint_states import Group
from cppval.engines.rollback.project_states import Name, ProjectState
from cppval.problem.immutable import Array, Numbers
from cppval.problem.links import Excludes, JointCashFlows, Link, Requires
from cppval.problem.timing import Amount

SLACK = 1e-9
"""The part of each use that is forgiven, so that 0.1 + 0.2 fits in a limit of 0.3, or in what -0.3 supplies."""

Cash = Callable[[Amount, int], Numbers]
"""From an amount and a period to its value at time 0. See `WithinPeriod.cash` for its shapes."""


def comes_by_move(amount: Numbers) -> bool:
    """Whether cash depends on the move into its period, and not just on the node."""
    return getattr(amount, "ndim", 0) in (2, 4)


def terms(group: Group, period: int, nodes: Nodes, cash: Cash) -> Iterator[Array]:
    """Those for the states in which this period is left, with the stocks as they were before its use."""
    for link, due in group.dated_links:
        if not isinstance(link, JointCashFlows):
            if period == due:
                yield np.where(_is_broken(group, link, period), -np.inf, 0.0)
        elif period <= due:
            amount = cash(link.cash_flows, period)
            if not comes_by_move(amount) and np.any(amount):
                one, other = _sides(group, link, period, lambda state: [state.left])
                yield np.where(one & other, group.by_stock(at(amount, nodes), period), 0.0)
    for resource in group.resources:
        if resource.limit is None:
            continue
        limit = at(group.world.amount(resource.limit, period, np.inf), nodes)
        if np.isfinite(limit).any():
            total = np.zeros(1)
            for use in reversed(group.uses(resource.name, period, nodes)):  # Adding the last axes first is quicker.
                total = total + (use - SLACK * np.abs(use))
            yield np.where(total > limit, -np.inf, 0.0)


def terms_by_move(group: Group, period: int, nodes: Nodes, cash: Cash) -> Iterator[Array]:
    """Joint cash flows that depend on the move into this period, for the table by which it is entered.

    They have an axis for the moves before that of the nodes, which are those of the period before.
    """
    for link, due in group.dated_links:
        if not isinstance(link, JointCashFlows) or period > due:
            continue
        amount = cash(link.cash_flows, period)
        if comes_by_move(amount):
            one, other = _sides(group, link, period - 1, lambda state: state.at)
            yield np.where((one & other)[..., None], group.by_stock(at(amount, nodes), period), 0.0)


def _is_broken(group: Group, link: Link, period: int) -> Array:
    """Where a link other than a joint cash flow does not hold."""
    chosen, *others = _sides(group, link, period, lambda state: state.reached)
    if isinstance(link, Requires):
        return chosen & ~others[0]
    if isinstance(link, Excludes):
        return chosen & others[0]
    return ~chosen


def _sides(group: Group, link: Link, period: int, modes: Callable[[ProjectState], Collection[Name]]) -> list[Array]:
    """For each side of a link, the states leaving the period in which it holds. `modes` says which modes count."""
    sides = []
    for owner, name in link.choices:
        axis = group.axis[owner]
        graph = group.graphs[axis]
        leaving = graph.stages[period].leaving
        if name in graph.modes:
            holds = [name in modes(state) for state in leaving]
        else:
            holds = [name in state.reached for state in leaving]
        sides.append(group.along(axis, holds, period))
    return sides
