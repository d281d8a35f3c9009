"""Projects of one shape, stacked so that one pass of the recursion serves them all."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from cppval.problem.immutable import altered
from cppval.problem.projects import Project
from cppval.problem.shared_world import World
from cppval.rollback.groups import Group

MOST_NODES = 2**16
"""Projects in a stack, times the nodes of a period. On a larger lattice the work in Python no longer counts."""


class Stack(dict[int, float]):
    """The same amount or cash flows of several projects. As a mapping it only says how long they last."""

    def __init__(self, amounts: Sequence[Any], last: int = 0) -> None:
        super().__init__({last: 0.0} if any(amounts) else {})
        self.amounts = amounts


def stacks(world: World, groups: Sequence[Group], nodes: int) -> Iterator[tuple[Sequence[Group], Group]]:
    """Untied projects that differ only in their numbers, and the group that stands for them."""
    alike: dict[Hashable, list[Group]] = {}
    for group in groups:
        if not (group.links or group.resources) and (shape := _shape(world, group.projects[0])):
            alike.setdefault(shape, []).append(group)
    most = max(MOST_NODES // nodes, 1)
    for same in alike.values():
        for batch in (same[first : first + most] for first in range(0, len(same), most)):
            if len(batch) > 1:
                yield batch, Group(world, [_stacked(world, [group.projects[0] for group in batch])], depth=len(batch))


def _shape(world: World, project: Project) -> Hashable:
    """All that its situations depend on, or None if it is an option or pays by the move."""
    flows = [part.cash_flows for part in project.parts]
    if any(map(world.lagged, filter(None, flows))) or all(action.period for action in project.actions):
        return None
    return (
        tuple([(action.name, action.period, action.after) for action in project.actions]),
        tuple([(outcome.name, outcome.period, outcome.after, outcome.probability > 0) for outcome in project.outcomes]),
        tuple([(switch.source, switch.target, switch.periods) for switch in project.switches]),
        tuple([mode.name for mode in project.modes]),
        tuple([world.last(given) if given else -1 for given in flows]),
    )


def _stacked(world: World, projects: Sequence[Project]) -> Project:
    def part(same: Sequence[Any]) -> Any:
        fields: dict[str, Any] = {}
        if hasattr(same[0], "amount"):
            fields["amount"] = Stack([one.amount for one in same])
        if getattr(same[0], "cash_flows", None):
            fields["cash_flows"] = Stack([one.cash_flows for one in same], world.last(same[0].cash_flows))
        if hasattr(same[0], "probability"):
            fields["probability"] = np.array([one.probability for one in same], float)
        return altered(same[0], **fields)

    kinds = {kind: zip(*(getattr(p, kind) for p in projects)) for kind in ("actions", "outcomes", "switches", "modes")}
    return altered(projects[0], **{kind: tuple(map(part, same)) for kind, same in kinds.items()})
