"""When things can happen in one project, whether they are timed by period or by age.

A project stands at a *place*: the start (None), an action, an outcome or a mode. The *age* of a place is the number
of periods since the project reached it. A *fork* is a decision or a chance event, given as its branches. Both
engines ask the timetable what is due at a place, so ages mean the same to them.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

from cppval.problem.immutable import grouped
from cppval.problem.lines import names_age
from cppval.problem.parts import Action, AnyBranch, AnyPart, Mode, Outcome, ProjectRow, Scheduled, Switch
from cppval.problem.projects import Kind, Project
from cppval.problem.timing import Age, Amount, When, depends_on_age

Place = str | None


class Timetable:
    """The forks and switches of a project up to the `horizon`, and the periods in which each can come."""

    def __init__(self, project: Project, horizon: int) -> None:
        self.project = project
        self.horizon = horizon
        self.parts: dict[Place, AnyPart] = {part.name: part for part in project.parts}
        self.modes: set[Place] = {mode.name for mode in project.modes}
        self.leaving: dict[Place, list[Switch]] = grouped(project.switches, lambda switch: switch.source)
        """The switches from each place that has any."""
        self.forks: dict[Place, list[list[AnyBranch]]] = {None: [], **{mode.name: [] for mode in project.modes}}
        """What follows each place. In one period, the project can come to a place only from one listed before it,
        unless it is a mode."""
        self.forks.update(project.forks)
        self._alike_ages: dict[Place, int] = {}

    # What is due at a place.

    def fork(self, place: Place, age: int, period: int, kind: type[Kind]) -> Sequence[Kind]:
        """The `Action`s or `Outcome`s among which it is settled how the project goes on, if any are due."""
        for fork in self.forks.get(place, ()):
            first = fork[0]
            if (first.period == period or first.age == age) and isinstance(first, kind):
                return cast("Sequence[Kind]", fork)  # All its branches are of one kind.
        return ()

    def switches(self, place: Place, age: int, period: int) -> list[Switch]:
        """The switches that are open, one for each target."""
        by_target = {switch.target: switch for switch in self.leaving.get(place, ()) if switch.is_open(age, period)}
        return list(by_target.values())

    def is_left(self, place: Place) -> bool:
        """Whether the project leaves the place when it goes on. From others it can go on in several ways at once."""
        return place in self.leaving or place in self.modes

    # Which ages matter.

    def last_age(self, place: Place) -> int:
        """The last age at which a fork or switch by age follows the place, or -1."""
        ages = [fork[0].age for fork in self.forks.get(place, ()) if fork[0].age is not None]
        ages += [switch.last for switch in self.leaving.get(place, ()) if switch.age is not None]
        return int(max(ages, default=-1))

    def alike_from(self, place: Place) -> int:
        """The age from which all later ones are the same to what follows the place, and to a mode's own figures."""
        if place not in self._alike_ages:
            self._alike_ages[place] = self._find_alike_from(place)
        return self._alike_ages[place]

    def _find_alike_from(self, place: Place) -> int:
        """An amount that depends on the age makes every age count."""
        runs = []
        for fork in self.forks.get(place, ()):
            if fork[0].age is not None:
                runs.append((Age(fork[0].age), 0.0))
            elif any(depends_on_age(branch.amount) for branch in fork):  # A fork by age comes at one age only.
                return self.horizon
        for switch in self.leaving.get(place, ()):
            if depends_on_age(switch.amount):
                return self.horizon
            if switch.age is not None:
                runs.append((Age(switch.age, switch.until), 0.0))
        if place in self.modes:
            return max(self._after_runs(place, runs), self.figures_alike_from(place))
        return self._after_runs(place, runs)

    def figures_alike_from(self, place: Place) -> int:
        """The age from which all later ones are the same to the cash flows and uses of an action, outcome or mode."""
        part = self.parts[place]
        runs: list[tuple[When, Amount]] = []
        for figures in (part.cash_flows, *part.uses.values()):
            if isinstance(figures, dict) and depends_on_age(figures):
                runs += figures.items()
            elif not isinstance(figures, dict) and not isinstance(part, Mode) and part.age is not None:
                runs.append((Age(0), figures))
        return self._after_runs(place, runs)

    def _after_runs(self, place: Place, runs: Iterable[tuple[When, Amount]]) -> int:
        """The same for some entries (key, amount). A run that outlasts the horizon has no end that matters."""
        alike = 0
        for key, amount in runs:
            if isinstance(key, Age):
                endless = key.last >= self.horizon - min(self.arrivals[place], default=0)
                if endless and not names_age(amount) and key.first < key.last:
                    alike = max(alike, key.first)
                else:
                    alike = max(alike, key.last + 1)
            elif names_age(amount):
                return self.horizon
        return int(alike)

    # In which periods things can happen.

    def periods(self, row: ProjectRow) -> Sequence[int]:
        """The periods in which an action, outcome or switch may come, or a mode may be entered, in order.

        Resources and links are not heeded, and a row that gives its own periods simply has those.
        """
        if isinstance(row, Mode):
            return self.arrivals[row.name]
        if isinstance(row, Switch):
            if row.age is None:
                return row.periods
            return [period for period in range(self.horizon + 1) if self._may_switch(row, period, self.arrivals)]
        if row.age is None:
            return [row.period]
        return self.arrivals[row.name]

    def periods_by_age(self, row: Scheduled) -> dict[int, list[int]]:
        """The same for a branch or switch, apart for each age that the place before it may have by then."""
        found: dict[int, list[int]] = {}
        source: Place
        if isinstance(row, Switch):
            source = row.source
        else:
            source = row.after
        periods = self.periods(row)
        for since in self.arrivals[source]:
            for period in periods:
                if isinstance(row, Switch):
                    comes = self._may_switch(row, period, {source: [since]})
                else:
                    comes = self._may_come(row, period, [since])
                if comes:
                    found.setdefault(period - since, []).append(period)
        return found

    def last_period(self, part: ProjectRow, key: Age) -> int:
        """The last period in which a cash flow or use by age may fall."""
        return int(min(max(self.periods(part), default=0) + key.last, self.horizon))

    @cached_property
    def earliest(self) -> dict[Place, int]:
        """For each place that may be reached, a period before which it is not. This is quick for any horizon."""
        earliest: dict[Place, int] = {None: 0}
        waiting: list[Place] = [None]
        while waiting:
            place = waiting.pop()
            for target, period in self._first_steps(place, earliest[place]):
                if period < earliest.get(target, self.horizon + 1):
                    earliest[target] = period
                    waiting.append(target)
        return earliest

    def _first_steps(self, place: Place, since: int) -> Iterator[tuple[str, int]]:
        """Where the project can go from a place that it reaches in this period or later, and when at the earliest."""
        for fork in self.forks[place]:
            for branch in fork:
                if branch.age is not None:
                    yield branch.name, since + branch.age
                elif self._may_come(branch, branch.period, [since]):
                    yield branch.name, branch.period
        soonest = since
        if place in self.modes:
            soonest += 1  # One switch a period.
        for switch in self.leaving.get(place, ()):
            if switch.age is not None:
                yield switch.target, max(since + switch.age, soonest)
            elif soonest <= switch.last:
                yield switch.target, max(switch.period, soonest)

    @cached_property
    def arrivals(self) -> dict[Place, list[int]]:
        """For each place, the periods in which the project may come to it, in order."""
        arrivals: dict[Place, list[int]] = {place: [] for place in self.forks}
        arrivals[None] = [0]
        for period in range(self.horizon + 1):
            for place, forks in self.forks.items():
                for fork in forks:
                    if self._may_come(fork[0], period, arrivals[place]):
                        for branch in fork:
                            arrivals[branch.name].append(period)
            entered = {row.target for row in self.project.switches if self._may_switch(row, period, arrivals)}
            for mode in entered:
                arrivals[mode].append(period)
        return arrivals

    def _may_come(self, branch: AnyBranch, period: int, reached: list[int]) -> bool:
        """Whether a branch may come in a period, if what it follows is `reached` in one of those periods."""
        if branch.age is not None:
            return _any_between(reached, period - branch.age, period - branch.age)
        if isinstance(branch, Outcome) and isinstance(self.parts[branch.after], Action):
            return branch.period == period and _any_between(reached, 0, period - 1)
        return branch.period == period and _any_between(reached, 0, period)

    def _may_switch(self, switch: Switch, period: int, arrivals: dict[Place, list[int]]) -> bool:
        """Whether a switch may be made in a period, given the arrivals up to then."""
        youngest = 0
        oldest = period
        if switch.age is not None:
            youngest = switch.age
            oldest = switch.last
        elif period not in switch.periods:
            return False
        if switch.source in self.modes:
            youngest = max(youngest, 1)  # One switch a period.
        for first, *_ in self.forks[switch.source]:
            if first.age is not None and isinstance(first, Outcome):
                oldest = min(oldest, first.age - 1)
            elif first.age is not None:
                oldest = min(oldest, first.age)
        return _any_between(arrivals[switch.source], period - oldest, period - youngest)

    @cached_property
    def recurring(self) -> frozenset[Place]:
        """The places that the project can leave and come back to."""
        following: dict[Place, list[Place]] = {}
        for place, forks in self.forks.items():
            following[place] = [branch.name for fork in forks for branch in fork]
            following[place] += [switch.target for switch in self.leaving.get(place, ())]
        found = set()
        for place in self.forks:
            ahead = set(following[place])
            waiting = list(ahead)
            while waiting:
                new = set(following[waiting.pop()]) - ahead
                ahead |= new
                waiting += new
            if place in ahead:
                found.add(place)
        return frozenset(found)


def _any_between(periods: list[int], first: int, last: int) -> bool:
    """Whether a sorted list has a period from `first` to `last`."""
    position = bisect_left(periods, first)
    return position < len(periods) and periods[position] <= last
