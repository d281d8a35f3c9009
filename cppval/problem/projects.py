"""A project: a tree of decisions and chance events, and modes to switch among."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from cppval.errors import InputError, is_whole, notice, require_number
from cppval.problem.cell_checks import Key, Row
from cppval.problem.formulas import bare
from cppval.problem.immutable import Changes, FrozenDict, altered, assign, collected, grouped
from cppval.problem.parameters import AMOUNTS
from cppval.problem.parts import Action, AnyBranch, AnyPart, Mode, Outcome, Part, ProjectRow, Switch
from cppval.problem.timing import Age, Amount, Timed, When, depends_on_age

__all__ = ["Action", "Amount", "Mode", "Outcome", "Part", "Project", "Switch"]

Kind = TypeVar("Kind", Action, Outcome)

KINDS = {"actions": Action, "outcomes": Outcome, "switches": Switch, "modes": Mode}
"""The fields of a project, and what each holds."""


@dataclass(frozen=True, repr=False)
class Project:
    """A tree of decisions and chance events, and modes to switch among. It can be declined at its first decision.

    Args:
        name: Different from that of every other project.
        actions: Its `Action`s. Outcomes, switches and modes may be listed among them, in the order in which one
            would draw them.
        outcomes: Its `Outcome`s.
        switches: Its `Switch`es.
        modes: Those of its `Mode`s that pay or use something.

    Example:
        >>> import cppval as cv
        >>> well = cv.Project("Well", [
        ...     cv.Action("test", amount=-10),
        ...     cv.Outcome("oil", 1, "test", 0.4),
        ...     cv.Outcome("no oil", 1, "test", 0.6),
        ...     cv.Action("drill", 1, "oil", amount=-70, cash_flows={2: 200}),
        ...     cv.Action("walk away", 1, "oil"),
        ... ])
        >>> [action.name for action in well.actions]
        ['test', 'drill', 'walk away']
    """

    name: str
    actions: Sequence[Any]  # It is given any `ProjectRow`s, and keeps the `Action`s.
    outcomes: Sequence[Outcome] = ()
    switches: Sequence[Switch] = ()
    modes: Sequence[Mode] = ()

    FIGURES = tuple(KINDS)

    def __post_init__(self) -> None:
        given: list[ProjectRow] = []
        for field in KINDS:
            given += collected(getattr(self, field), tuple(KINDS.values()), f"The {field} of {self.name!r}")
        for field, kind in KINDS.items():
            assign(self, **{field: tuple(row for row in given if isinstance(row, kind))})
        if self.switches or self.modes:
            assign(self, modes=self._all_modes())
            self._notice_lasting_cash_flows()

    def _all_modes(self) -> tuple[Mode, ...]:
        """A mode for every target. They come in the order of the switches, however they were given."""
        targets = dict.fromkeys(switch.target for switch in self.switches)
        place = {name: number for number, name in enumerate(targets)}
        modes = [mode for mode in self.modes if mode.cash_flows or mode.uses]
        named = {part.name for part in (*self.branches, *modes)}
        modes += [Mode(name) for name in targets if name not in named]
        return tuple(sorted(modes, key=lambda mode: place.get(mode.name, len(place))))

    def _notice_lasting_cash_flows(self) -> None:
        """A user may expect a switch to stop the cash flows of the action or outcome that it leaves."""
        for branch in self.branches:
            leaving = [switch for switch in self.switches if switch.source == branch.name]
            if not all(_is_paid_before(key, switch) for switch in leaving for key in branch.cash_flows):
                notice(
                    f"The cash flows of {branch.name!r} in {self.name!r} go on after a switch from it. "
                    "If they should stop, give them to a mode, and add a switch into that mode."
                )

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what is cached."""
        return {field: getattr(self, field) for field in ("name", *KINDS)}

    def __repr__(self) -> str:
        shown = [field for field in KINDS if field == "actions" or getattr(self, field)]
        arguments = ", ".join(f"{field}={getattr(self, field)!r}" for field in shown)
        return f"Project(name={self.name!r}, {arguments})"

    @classmethod
    def staged(cls, name: str, costs: Sequence[float | str], cash_flows: Timed) -> Project:
        """A project that has a cost in each of its first periods, can be stopped at any stage, and pays if finished.

        Args:
            name: The project's name.
            costs: The cost in period 0, 1 and so on, each a number or a formula.
            cash_flows: What it brings if every stage was paid, keyed as for `Action`.

        Returns:
            A project with the actions `start`, `continue` and `stop`. They are numbered by period if there are
            three stages or more.

        Example:
            >>> import cppval as cv
            >>> [action.name for action in cv.Project.staged("A", [10, 30], {2: 50}).actions]
            ['start', 'continue', 'stop']
        """
        if not len(costs):
            raise InputError(f"Project {name!r} has no stages. Give at least one cost, which may be 0.")
        actions: list[Action] = []
        before = None
        for period, cost in enumerate(costs):
            number = ""
            if len(costs) > 2:
                number = f" {period}"
            going_on = f"continue{number}"
            if period == 0:
                going_on = "start"
            brings: Timed = {}
            if period == len(costs) - 1:
                brings = cash_flows
            payment = _negated(cost, f"The cost of {name!r} in period {period}")
            actions.append(Action(going_on, period, before, payment, brings))
            if period > 0:
                actions.append(Action(f"stop{number}", period, before))
            before = going_on
        return cls(name, actions)

    @property
    def branches(self) -> tuple[AnyBranch, ...]:
        """Its actions and outcomes."""
        return (*self.actions, *self.outcomes)

    @property
    def parts(self) -> tuple[AnyPart, ...]:
        """Everything that has a name: actions, outcomes and modes."""
        return (*self.branches, *self.modes)

    @property
    def start(self) -> int:
        """The period of its first decision."""
        return int(min((action.period for action in self.actions if action.after is None), default=0))

    @cached_property
    def has_ages(self) -> bool:
        """Whether anything in it is timed by age, or has a formula that names the age."""
        for row in (*self.branches, *self.switches):
            if row.age is not None or depends_on_age(row.amount):
                return True
        return any(part.runs_by_age for part in self.parts if part.cash_flows or part.uses)

    def rows(self) -> Iterator[tuple[Row, ProjectRow]]:
        """Every action, outcome, mode and switch, with its row in the problem format."""
        seen: Counter[tuple[str, Key]] = Counter()
        for part in (*self.parts, *self.switches):
            key: Key
            if isinstance(part, Switch):
                key = (self.name, part.source, part.target)
            else:
                key = (self.name, part.name)
            yield Row(part.TABLE, key, seen[part.TABLE, key]), part
            seen[part.TABLE, key] += 1

    @property
    def decisions(self) -> dict[tuple[Any, str | None], tuple[Action, ...]]:
        """The alternatives of each decision, by (period or `Age`, after). Each follows the one that it depends on."""
        return self._forks_of(Action)

    @property
    def events(self) -> dict[tuple[Any, str | None], tuple[Outcome, ...]]:
        """The outcomes of each chance event, likewise."""
        return self._forks_of(Outcome)

    @cached_property
    def forks(self) -> dict[str | None, list[list[AnyBranch]]]:
        """The decisions and events that follow each place, each as a list of its branches.

        The places are the start (None), each mode that is followed by something, and every action and outcome. A
        place comes after the one that it follows.
        """
        following = grouped(sorted(self.branches, key=_timing), lambda branch: branch.after)
        places: list[str | None] = [None, *(mode.name for mode in self.modes if mode.name in following)]
        forks = {}
        for place in places:  # It grows on the way.
            branches = following.get(place, ())
            places += [branch.name for branch in branches]
            forks[place] = list(grouped(branches, lambda branch: (branch.period, branch.age, type(branch))).values())
        return forks

    def _forks_of(self, kind: type[Kind]) -> dict[tuple[Any, str | None], tuple[Kind, ...]]:
        """The decisions (`Action`) or the chance events (`Outcome`)."""
        found = {}
        for place, forks in self.forks.items():
            for fork in forks:
                branches = tuple(branch for branch in fork if isinstance(branch, kind))
                if branches:
                    found[fork[0].when, place] = branches
        return found

    def changed(self, change: Callable[[ProjectRow], Changes]) -> Project:
        """A copy in which each action, outcome, switch and mode has the new fields that `change` gives for it."""
        fields = {}
        for field in KINDS:
            fields[field] = tuple(altered(row, **change(row)) for row in getattr(self, field))
        return altered(self, **fields)

    def scaled(self, *, costs: float = 1.0, revenues: float = 1.0) -> Project:
        """A copy with larger or smaller payments and receipts.

        A formula counts as a payment in the states in which it is negative, and as a receipt elsewhere.

        Args:
            costs: The factor for every payment.
            revenues: The factor for every receipt.

        Returns:
            The scaled project. `Problem.with_project` puts it in place of the old one.

        Example:
            >>> import cppval as cv
            >>> cv.Project.staged("A", [10], {1: 50}).scaled(costs=1.5).actions[0].amount
            -15.0
        """
        require_number("costs", costs, least=0)
        require_number("revenues", revenues, least=0)

        def scale(amount: Amount) -> Amount:
            """A number is scaled at once, and a formula when it is worked out."""
            if isinstance(amount, dict):
                return FrozenDict({key: scale(entry) for key, entry in amount.items()})
            if isinstance(amount, str):
                if costs == revenues == 1:
                    return amount
                return f"scaled({bare(amount)}, {costs:.17g}, {revenues:.17g})"
            if amount < 0:
                return amount * costs
            return amount * revenues

        return self.changed(lambda row: {name: scale(getattr(row, name)) for name in row.FIGURES if name in AMOUNTS})


def _timing(branch: AnyBranch) -> int:
    """The order of what follows one place."""
    if branch.age is None:
        return int(branch.period)
    return int(branch.age)


def _negated(cost: float | str, what: str) -> float | str:
    if isinstance(cost, str):
        return f"-({bare(cost)})"
    require_number(what, cost)
    return 0 - cost  # A cost of 0.0 would otherwise show as -0.0.


def _is_paid_before(key: When, switch: Switch) -> bool:
    """Whether a cash flow with this key is sure to be paid by the time that the switch can be made."""
    if isinstance(key, Age):
        return key.last == 0 or (is_whole(key.last) and is_whole(switch.age) and key.last <= switch.age)
    return is_whole(key) and is_whole(switch.period) and key <= switch.period
