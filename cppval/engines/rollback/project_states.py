"""The states of one project in each period, and the transitions that lead from one to the next.

A state forgets whatever no longer matters, so a drug is only ever alive or dead, however it got there. It counts the
age of a place only for as long as something depends on that age.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.memory import Memory
from cppval.problem.immutable import Array, Numbers
from cppval.problem.links import Link
from cppval.problem.parts import Action, AnyBranch, AnyPart, Outcome
from cppval.problem.projects import Project
from cppval.problem.shared_world import World
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Amount, at_age

MOST_TRANSITIONS = 20_000
"""Those of one project in one period. Each is a step in Python, and only many parallel decisions make more."""
DECLINE = ((None, None),)
"""The steps of the transition that declines a project."""

Name = str | None
"""An action, outcome or mode. None is the project itself."""


class Clock(NamedTuple):
    """The age of an action, outcome or mode. It stops where all later ages are alike, and then says `or_older`."""

    name: str
    age: int
    or_older: bool = False

    def __str__(self) -> str:
        if self.or_older:
            return f"{self.name} (age {self.age} or more)"
        return f"{self.name} (age {self.age})"


class ProjectState(NamedTuple):
    """Where a project stands."""

    at: frozenset[Name] = frozenset()
    """What a decision, chance event or switch may yet follow, and the mode that the project is in."""
    reached: frozenset[Name] = frozenset()
    """What was reached, as far as a link still asks, or a cash flow or use whose periods are fixed."""
    left: Name = None
    """The mode of the step just ended, if a joint cash flow asks."""
    clocks: tuple[Clock, ...] = ()
    """The age of each place in `at` whose age matters."""
    running: tuple[Clock, ...] = ()
    """The actions and outcomes that go by age and still pay or use something. One reached twice is there twice."""

    @property
    def place(self) -> str:
        """The names at which it stands, without their ages."""
        if not self.at:
            return "finished"
        return ", ".join(sorted(name or "" for name in self.at))

    @property
    def age(self) -> int | None:
        """The age of its place, or of the youngest of several. None where no age matters."""
        return min((clock.age for clock in self.clocks), default=None)

    @property
    def or_older(self) -> bool:
        """Whether `age` stands for all later ages too."""
        return any(clock.or_older for clock in self.clocks if clock.age == self.age)

    def age_of(self, name: Name) -> int:
        """That of one place in `at`. Where it does not matter, 0 is as good as any."""
        for clock in self.clocks:
            if clock.name == name:
                return clock.age
        return 0

    def __str__(self) -> str:
        if not self.clocks:
            return self.place
        timed: dict[Name, str] = {clock.name: str(clock) for clock in self.clocks}
        return ", ".join(sorted(timed.get(name, name or "") for name in self.at))


Payments = tuple[Amount, ...]
"""Each is a number, a formula or a mapping by state or period, and does not depend on any age."""


class Transition(NamedTuple):
    """One way through the chance events of a period, or through its choices."""

    after: int
    """The number of the state that it leads to."""
    steps: tuple[tuple[Name, Name], ...] = ()
    """What happens, as (from, to). Staying put has no step."""
    payments: Payments = ()
    probability: Numbers = 1.0

    def __str__(self) -> str:
        return ", ".join(target or "decline" for _, target in self.steps)


Menu = Sequence[Sequence[Transition]]
"""For each of some states, the transitions from it."""


@dataclass(frozen=True)
class Stage:
    """One period: from `entering` by `chances` to `deciding`, and on by `choices` to `leaving`.

    The entering states are those that left the period before, with the ages that they had then.
    """

    entering: list[ProjectState]
    deciding: list[ProjectState]
    leaving: list[ProjectState]
    dues: list[Payments]
    """For each entering state, the cash flows of what was reached before."""
    chances: Menu
    choices: Menu

    @cached_property
    def widest(self) -> int:
        return max(len(self.entering), len(self.deciding), len(self.leaving))

    @cached_property
    def quiet(self) -> bool:
        """Whether nothing happens and nothing is paid before the choices."""
        still = all(first.after == row and not first.steps for row, (first, *_) in enumerate(self.chances))
        return still and not any(self.dues)

    @cached_property
    def after(self) -> Array:
        """By deciding state and number of a choice, the state that it leads to."""
        after = np.zeros((len(self.choices), max(map(len, self.choices))), int)
        for row, choices in enumerate(self.choices):
            after[row, : len(choices)] = [choice.after for choice in choices]
        return after


class _Route(NamedTuple):
    """A `Transition` in the making. It holds the state that it has come to, since that has no number yet."""

    state: ProjectState
    steps: tuple[tuple[Name, Name], ...] = ()
    payments: Payments = ()
    probability: Numbers = 1.0


class _Option(NamedTuple):
    """An action, outcome or switch that can follow a place now. A `target` of None is declining."""

    target: Name
    payments: Payments = ()
    probability: Numbers = 1.0


class StateGraph:
    """A project's `stages`, one for each period, with as much memory as these links and resources need.

    Each link comes with the last period in which it asks.
    """

    def __init__(
        self, project: Project, world: World, links: Sequence[tuple[Link, int]], resources: Collection[str]
    ) -> None:
        self.name = project.name
        self.timetable = Timetable(project, world.horizon)
        self.parts = self.timetable.parts
        self.modes = self.timetable.modes
        self.memory = Memory(self.timetable, world, links, resources)
        self._terms: dict[tuple[int, int], Payments] = {}

        self.stages: list[Stage] = []
        changes = self.memory.periods_of_change()
        entering = [ProjectState(frozenset([None]))]
        for period in range(world.horizon + 1):
            if period not in changes and self.stages[-1].entering == entering:
                self.stages.append(self.stages[-1])  # So a long lattice needs only a few.
            else:
                self.stages.append(self._stage(period, entering))
            entering = self.stages[-1].leaving

    def active(self, state: ProjectState) -> list[tuple[AnyPart, int]]:
        """What pays and uses resources in a state, each with its age: its mode, and branches reached."""
        names = (state.reached - self.modes - self.memory.running_ages.keys()) | (state.at & self.modes)
        active = [(self.parts[name], state.age_of(name)) for name in sorted(names, key=str) if name is not None]
        return active + [(self.parts[clock.name], clock.age) for clock in state.running]

    def _at_age(self, amounts: Amount, age: int) -> Payments:
        """The terms of amounts at one age, without zeros. They are the same objects each time, and worked out once."""
        if not amounts:
            return ()
        if not self.memory.has_ages:
            return (amounts,)
        key = (id(amounts), age)
        if key not in self._terms:
            self._terms[key] = tuple(filter(None, at_age(amounts, age)))
        return self._terms[key]

    def _stage(self, period: int, entering: list[ProjectState]) -> Stage:
        """The stage of one period, from the states in which it is entered."""
        watched = {mode for mode, until in self.memory.watched.items() if until >= period}
        starts = []
        dues = []
        for state in entering:
            left = min(state.at & watched, key=str, default=None)
            start = self._one_period_older(state)._replace(left=left)
            starts.append(start)
            dues.append(tuple(term for part, age in self.active(start) for term in self._at_age(part.cash_flows, age)))
        chances, deciding = self._menu(period, starts, Outcome)
        choices, leaving = self._menu(period, deciding, Action)
        return Stage(entering, deciding, leaving, dues, chances, choices)

    def _one_period_older(self, state: ProjectState) -> ProjectState:
        if not self.memory.has_ages:
            return state
        clocks = [_clock(name, age + 1, self.memory.place_ages[name].alike_from) for name, age, _ in state.clocks]
        running = [_clock(name, age + 1, self.memory.running_ages[name].alike_from) for name, age, _ in state.running]
        return state._replace(clocks=tuple(clocks), running=tuple(running))

    def _menu(self, period: int, starts: list[ProjectState], kind: type) -> tuple[Menu, list[ProjectState]]:
        """The transitions from each state by `Outcome`s or by `Action`s and switches, and the states they lead to."""
        numbers: dict[ProjectState, int] = {}
        menu = []
        count = 0
        for start in starts:
            row = []
            for state, steps, payments, probability in self._transitions(period, start, kind):
                state = self._forgetting(state, period, choices_are_due=kind is Outcome)
                row.append(Transition(numbers.setdefault(state, len(numbers)), steps, payments, probability))
                count += 1
                if count > MOST_TRANSITIONS:
                    raise NoRollback(f"{self.name!r} has over {MOST_TRANSITIONS:,} ways to get through period {period}")
            menu.append(row)
        return menu, list(numbers)

    def _forgetting(self, state: ProjectState, period: int, choices_are_due: bool) -> ProjectState:
        """The state without what can no longer matter, once this period's chance events or choices are over."""
        memory = self.memory
        at = set()
        for name in state.at:
            age = state.age_of(name)
            if memory.keeps_place(name, age, period) or (choices_are_due and self._options(name, age, period, Action)):
                at.add(name)
        reached = frozenset(name for name in state.reached if memory.remembered.get(name, -1) >= period)
        if not memory.has_ages:
            return ProjectState(frozenset(at), reached, state.left)
        clocks = sorted(clock for clock in state.clocks if clock.name in at)
        running = sorted(clock for clock in state.running if memory.keeps_running(clock.name, clock.age, period))
        return ProjectState(frozenset(at), reached, state.left, tuple(clocks), tuple(running))

    def _transitions(self, period: int, start: ProjectState, kind: type) -> Iterator[_Route]:
        """Every way to settle what falls due in this period, including what follows from it at once.

        Each unfinished transition has an agenda of the places that are still to be looked at.
        """
        unfinished = [(_Route(start), sorted(start.at, key=str))]
        while unfinished:
            so_far, agenda = unfinished.pop()
            if not agenda:
                yield so_far
                continue
            source, *rest = agenda
            age = so_far.state.age_of(source)
            for target, payments, probability in reversed(self._options(source, age, period, kind)):
                longer = _Route(
                    self._moved(so_far.state, source, target),
                    (*so_far.steps, (source, target)),
                    so_far.payments + payments,
                    so_far.probability * probability,
                )
                if target is None or target in self.modes:  # Nothing follows a switch in the same period.
                    unfinished.append((longer, rest))
                else:
                    unfinished.append((longer, [target, *rest]))
            if not self.timetable.fork(source, age, period, kind):  # Then it may also stay as it is.
                unfinished.append((so_far, rest))

    def _moved(self, state: ProjectState, source: Name, target: Name) -> ProjectState:
        """The state after one step."""
        if target is None:
            return ProjectState()
        at, reached, left, clocks, running = state
        if self.timetable.is_left(source):
            at -= {source}
            clocks = tuple(clock for clock in clocks if clock.name != source)
        ages = self.memory.place_ages.get(target)
        if ages and ages.alike_from:
            clocks += (Clock(target, 0),)
        ages = self.memory.running_ages.get(target)
        if ages:
            running += (_clock(target, 0, ages.alike_from),)
        return ProjectState(at | {target}, reached | {target, None}, left, clocks, running)

    def _options(self, source: Name, age: int, period: int, kind: type) -> list[_Option]:
        """What can follow `source` now: its `Outcome`s, or its `Action`s and switches."""
        if kind is Outcome:
            outcomes = self.timetable.fork(source, age, period, Outcome)
            possible = [outcome for outcome in outcomes if np.any(outcome.probability)]
            total = sum(outcome.probability for outcome in possible)
            return [_Option(one.name, self._payments(one, age), one.probability / total) for one in possible]
        actions = self.timetable.fork(source, age, period, Action)
        options = [_Option(action.name, self._payments(action, age)) for action in actions]
        if options and source is None:
            options.insert(0, _Option(None))
        for switch in self.timetable.switches(source, age, period):
            options.append(_Option(switch.target, self._at_age(switch.amount, age)))
        return options

    def _payments(self, branch: AnyBranch, age: int) -> Payments:
        """What an action or outcome pays when it is reached, at this age of the place before it."""
        return self._at_age(branch.amount, age) + self._at_age(branch.cash_flows, 0)


def _clock(name: str, age: int, alike_from: int) -> Clock:
    return Clock(name, min(age, alike_from), age >= alike_from)
