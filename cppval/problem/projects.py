"""Projects as decision trees: their actions, chance events, modes and switches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cppval.errors import InputError, is_whole, notice, require_number
from cppval.problem.cell_checks import Key, Row
from cppval.problem.formulas import bare
from cppval.problem.immutable import FrozenDict, altered, assign, collected, frozen, grouped
from cppval.problem.parameters import AMOUNTS, spelling
from cppval.problem.timing import Timed, timed

Amount = Any
"""A number, or a formula in drivers, parameters and `period`."""


class Part:
    """Something that a project can reach, and that then brings cash flows and uses resources.

    Each kind has the `TABLE` and `COLUMN` in which a file names it, and the `FIGURES` that may be formulas.
    """

    name: str
    cash_flows: Timed
    uses: Mapping[str, Any]

    def __post_init__(self) -> None:
        uses = frozen(self.uses, f"`uses` of {self.name!r}")
        assign(
            self,
            cash_flows=timed(frozen(self.cash_flows, f"`cash_flows` of {self.name!r}")),
            uses=FrozenDict({resource: timed(use) for resource, use in uses.items()}) if uses else uses,
        )


@dataclass(frozen=True)
class Action(Part):
    """One alternative of a decision. Actions with the same `period` and `after` form the decision.

    `amount` is received (negative: paid) in the state where the action is taken. `cash_flows` are received
    in the states or periods named, if the action was taken on the path there. `uses` maps a resource to the
    quantity used where the action is taken, or to quantities by state or period.
    """

    name: str
    period: int = 0
    after: str | None = None
    amount: Amount = 0.0
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Any] = field(default=FrozenDict(), repr=False)

    TABLE, COLUMN = "actions", "action"
    FIGURES = ("period", "amount", "cash_flows", "uses")


@dataclass(frozen=True)
class Outcome(Part):
    """One result of a project's own chance event. Outcomes with the same `period` and `after` form the event.

    Exactly one happens, independently of all else, and only if `after` was reached. The rest is as for `Action`.
    """

    name: str
    period: int
    after: str
    probability: Any
    amount: Amount = 0.0
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Any] = field(default=FrozenDict(), repr=False)

    TABLE, COLUMN = "outcomes", "outcome"
    FIGURES = ("period", "probability", "amount", "cash_flows", "uses")


@dataclass(frozen=True)
class Mode(Part):
    """A way of running that a `Switch` leads to. It pays in period t if the project was in it from t - 1 to t.

    It uses resources in each state in which the project is in it, once that state's switch has been made.
    """

    name: str
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Any] = field(default=FrozenDict(), repr=False)

    TABLE, COLUMN = "cash_flows", "action"
    FIGURES = ("cash_flows", "uses")


@dataclass(frozen=True)
class Switch:
    """From `period` to `until`, a project at `source` may move to the mode `target`, and receives `amount`.

    `source` is an action, an outcome or a mode. Without `until`, the switch is open in `period` alone.
    """

    source: str
    target: str
    period: int
    until: int | None = None
    amount: Amount = 0.0

    TABLE = "switches"
    FIGURES = ("period", "until", "amount")

    def __post_init__(self) -> None:
        if spelling(self.until) == spelling(self.period):
            assign(self, until=None)

    @property
    def periods(self) -> range:
        return range(self.period, 1 + (self.period if self.until is None else self.until))


@dataclass(frozen=True, repr=False)
class Project:
    """A tree of decisions and chance events, and modes to switch among. It can be declined at its first decision.

    Outcomes, switches and modes may also be listed among the `actions`, in the order in which one would draw them.
    """

    name: str
    actions: Sequence[Any]
    outcomes: Sequence[Outcome] = ()
    switches: Sequence[Switch] = ()
    modes: Sequence[Mode] = ()

    FIGURES = ("actions", "outcomes", "switches", "modes")

    def __post_init__(self) -> None:
        kinds = (Action, Outcome, Switch, Mode)
        given = [x for n in self.FIGURES for x in collected(getattr(self, n), kinds, f"The {n} of {self.name!r}")]
        for name, kind in zip(self.FIGURES, kinds):
            assign(self, **{name: tuple(x for x in given if isinstance(x, kind))})
        if not self.switches and not self.modes:
            return
        # Every target is a mode. They are kept in the order of the switches, however they were given.
        order = {name: place for place, name in enumerate(dict.fromkeys(switch.target for switch in self.switches))}
        modes = [mode for mode in self.modes if mode.cash_flows or mode.uses]
        named = {part.name for part in (*self.branches, *modes)}
        modes += [Mode(name) for name in order if name not in named]
        assign(self, modes=tuple(sorted(modes, key=lambda mode: order.get(mode.name, len(order)))))
        for part in self.branches:
            first = [s.period for s in self.switches if part.cash_flows and s.source == part.name]
            if any(not (is_whole(t) and is_whole(key) and key <= t) for t in first for key in part.cash_flows):
                notice(
                    f"The cash flows of {part.name!r} in {self.name!r} go on after a switch from it. "
                    "If they should stop, give them to a mode, and add a switch into that mode."
                )

    def __repr__(self) -> str:
        parts = [f"{part}={getattr(self, part)!r}" for part in self.FIGURES if part == "actions" or getattr(self, part)]
        return f"Project(name={self.name!r}, {', '.join(parts)})"

    @classmethod
    def staged(cls, name: str, costs: Sequence[Amount], cash_flows: Timed) -> Project:
        """A project that costs `costs[t]` in period t, can be stopped at any stage, and pays if finished.

        Its actions are `start`, `continue` and `stop`, numbered by period if there are three stages or more.
        """
        if not len(costs):
            raise InputError(f"Project {name!r} has no stages. Give at least one cost, which may be 0.")
        actions: list[Action] = []
        last = None
        for period, cost in enumerate(costs):
            if not isinstance(cost, str):
                require_number(f"The cost of {name!r} in period {period}", cost)
            amount = f"-({bare(cost)})" if isinstance(cost, str) else 0 - cost
            suffix = f" {period}" if len(costs) > 2 else ""
            go = f"continue{suffix}" if period else "start"
            actions.append(Action(go, period, last, amount, cash_flows if period == len(costs) - 1 else {}))
            if period:
                actions.append(Action(f"stop{suffix}", period, last))
            last = go
        return cls(name, actions)

    @property
    def branches(self) -> tuple[Any, ...]:
        return (*self.actions, *self.outcomes)

    @property
    def parts(self) -> tuple[Any, ...]:
        """Everything that has a name: actions, outcomes and modes."""
        return (*self.branches, *self.modes)

    def rows(self) -> Iterator[tuple[Row, Any]]:
        """Every action, outcome, mode and switch, with its row in the problem format."""
        seen: Counter[tuple[str, Key]] = Counter()
        for part in (*self.parts, *self.switches):
            key = (self.name, part.source, part.target) if isinstance(part, Switch) else (self.name, part.name)
            yield Row(part.TABLE, key, seen[part.TABLE, key]), part
            seen[part.TABLE, key] += 1

    @property
    def decisions(self) -> dict[tuple[int, str | None], tuple[Action, ...]]:
        """The alternatives of each decision by (period, after). A decision follows the one it depends on."""
        return self._forks_of(Action)

    @property
    def events(self) -> dict[tuple[int, str | None], tuple[Outcome, ...]]:
        """The outcomes of each chance event, likewise."""
        return self._forks_of(Outcome)

    @property
    def forks(self) -> dict[str | None, list[list[Any]]]:
        """For the start (None) and every branch, from the root on: the decisions and events that follow it."""
        following = grouped(sorted(self.branches, key=lambda branch: branch.period), lambda branch: branch.after)
        order: list[str | None] = [None]
        for after in order:
            order += [branch.name for branch in following.get(after, ())]
        return {after: [*grouped(following.get(after, ()), lambda b: (b.period, type(b))).values()] for after in order}

    def _forks_of(self, kind: type) -> dict[tuple[int, str | None], Any]:
        forks = (fork for following in self.forks.values() for fork in following if isinstance(fork[0], kind))
        return {(fork[0].period, fork[0].after): tuple(fork) for fork in forks}

    def changed(self, change: Callable[[Any], dict[str, Any]]) -> Project:
        """A copy in which each action, outcome, switch and mode has the new fields that `change` gives for it."""
        parts = {part: tuple(altered(x, **change(x)) for x in getattr(self, part)) for part in self.FIGURES}
        return altered(self, **parts)

    def scaled(self, *, costs: float = 1.0, revenues: float = 1.0) -> Project:
        """A copy with every payment multiplied by `costs` and every receipt by `revenues`.

        A formula counts as a payment in the states in which it is negative.
        """
        require_number("costs", costs, least=0)
        require_number("revenues", revenues, least=0)

        def scale(amount: Any) -> Any:
            if isinstance(amount, dict):
                return FrozenDict({key: scale(x) for key, x in amount.items()})
            if not isinstance(amount, str):
                return amount * (costs if amount < 0 else revenues)
            return amount if costs == revenues == 1 else f"scaled({bare(amount)}, {costs:.17g}, {revenues:.17g})"

        return self.changed(lambda x: {name: scale(getattr(x, name)) for name in x.FIGURES if name in AMOUNTS})
