"""What ties projects together: links, and resources that they share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from cppval.errors import InputError
from cppval.problem.cell_checks import Row
from cppval.problem.immutable import assign, frozen
from cppval.problem.timing import Timed, timed

Choice = str | tuple[str, str]
"""A project's name (it is started), or that and one of its actions, outcomes or modes (it is reached)."""


@dataclass(frozen=True)
class Resource:
    """Something besides money that actions use. It cannot be stored from one state to the next.

    `limit` is what is available in every state, or by state or period. A state left out has no limit.
    """

    name: str
    limit: Any

    FIGURES = ("limit",)

    def __post_init__(self) -> None:
        assign(self, limit=timed(self.limit))


class Link:
    """A tie between projects."""

    @property
    def choices(self) -> tuple[tuple[str, str | None], ...]:
        """The (project, action) pairs that it ties. No action stands for starting the project."""
        given = [getattr(self, side) for side in ("project", "other") if hasattr(self, side)]
        return tuple((choice, None) if isinstance(choice, str) else choice for choice in given)

    @property
    def row(self) -> Row:
        """Its row in the problem format, whose key has "" for no action."""
        table = "joint_cash_flows" if isinstance(self, JointCashFlows) else "links"
        return Row(table, tuple(name or "" for choice in self.choices for name in choice))

    def __post_init__(self) -> None:
        for choice in self.choices:
            if not isinstance(choice, tuple) or len(choice) != 2 or not all(isinstance(x, str | None) for x in choice):
                raise InputError(f"A link takes a project's name or a (project, action) pair, not {choice!r}.")


@dataclass(frozen=True)
class Requires(Link):
    """On every path where `project` is chosen, so is `other`."""

    project: Choice
    other: Choice


@dataclass(frozen=True)
class Excludes(Link):
    """On no path are both chosen."""

    project: Choice
    other: Choice


@dataclass(frozen=True)
class MustDo(Link):
    """`project` is chosen on every path. The duty is lifted while that project itself is being priced."""

    project: Choice


@dataclass(frozen=True)
class JointCashFlows(Link):
    """Extra cash, received in a state if both were chosen on the path there: synergy or cannibalisation."""

    project: Choice
    other: Choice
    cash_flows: Timed = field(repr=False)

    FIGURES = ("cash_flows",)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, cash_flows=timed(frozen(self.cash_flows, "`cash_flows` of a link")))
