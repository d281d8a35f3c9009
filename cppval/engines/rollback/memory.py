"""For how long the state of a project must remember each of its actions, outcomes and modes."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from cppval.problem.links import JointCashFlows, Link
from cppval.problem.parts import AnyPart, Mode
from cppval.problem.shared_world import World
from cppval.problem.timetable import Place, Timetable
from cppval.problem.timing import Age, Timed, without_ages

NEVER = -1
"""As a last period or age, it means that there is none."""


class Ages(NamedTuple):
    """How the age of something matters."""

    alike_from: int
    """From this age on, all are the same."""
    last: int
    """The last age at whose end it must still be remembered."""


class Memory:
    """What the states of the project with this `timetable` must hold, for these links and resources.

    Each link comes with the last period in which it asks.

    Attributes:
        ends: The last period at whose end a name is still in a state's `at`.
        remembered: The same for `reached`.
        running_ends: The same for `running`.
        watched: The modes of joint cash flows, each with the last period of those.
        place_ages: For each place, how its age matters while the project stands there.
        running_ages: The same for the cash flows and uses of each action or outcome that goes by age.
    """

    def __init__(
        self, timetable: Timetable, world: World, links: Sequence[tuple[Link, int]], resources: Collection[str]
    ) -> None:
        self.timetable = timetable
        self.world = world
        self.has_ages = timetable.project.has_ages
        self.ends: dict[Place, int] = {}
        self.remembered: dict[Place, int] = {}
        self.running_ends: dict[Place, int] = {}
        self.watched: dict[Place, int] = {}
        self.place_ages: dict[Place, Ages] = {}
        self.running_ages: dict[Place, Ages] = {}
        self._openings: list[int] = []
        """The periods in which a fork comes or a switch opens or closes, whatever the age."""
        self._keep_for_what_follows()
        for part in timetable.project.parts:
            self._keep_for_figures(part, resources)
        for link, due in links:
            self._keep_for_link(link, due)

    def _keep_for_what_follows(self) -> None:
        """A place is kept until the period before its last fork or switch. In that period it is looked at anyway."""
        timetable = self.timetable
        for place, forks in timetable.forks.items():
            periods = [fork[0].period for fork in forks if fork[0].age is None]
            for switch in timetable.leaving.get(place, ()):
                if switch.age is None:
                    periods += [switch.first, switch.last]
            if periods:
                _keep(self.ends, place, max(periods) - 1)
                self._openings += periods
            if self.has_ages:
                self.place_ages[place] = Ages(timetable.alike_from(place), timetable.last_age(place) - 1)

    def _keep_for_figures(self, part: AnyPart, resources: Collection[str]) -> None:
        """A cash flow needs its part at the end of the period before, and a use at the end of its own period."""
        last_period, last_age = self._last(part.cash_flows)
        periods = [last_period - 1]
        ages = [last_age - 1]
        for resource, use in part.uses.items():
            if resource not in resources:
                continue
            if isinstance(use, Mapping):
                last_period, last_age = self._last(use)
                periods.append(last_period)
                ages.append(last_age)
            elif isinstance(part, Mode):
                periods.append(self.world.horizon)
            elif part.age is None:
                periods.append(part.period)
            else:
                ages.append(0)
        name = part.name
        if isinstance(part, Mode):
            _keep(self.ends, name, max(periods))
            if self.has_ages:
                known = self.place_ages[name]
                self.place_ages[name] = known._replace(last=max(known.last, *ages))
        elif self.has_ages and (part.age is not None or part.runs_by_age):
            _keep(self.running_ends, name, max(periods))
            self.running_ages[name] = Ages(self.timetable.figures_alike_from(name), max(ages))
        else:
            _keep(self.remembered, name, max(periods))

    def _last(self, figures: Timed) -> tuple[int, int]:
        """The last period among some figures by state or period, and the last age among those by age."""
        if not figures:
            return NEVER, NEVER
        if not self.has_ages:
            return self.world.last(figures), NEVER
        last_age = max((when.last for when in figures if isinstance(when, Age)), default=NEVER)
        return self.world.last(without_ages(figures)), last_age

    def _keep_for_link(self, link: Link, due: int) -> None:
        """A joint cash flow asks whether the project is in a mode. Any other link asks whether it has ever been."""
        for owner, name in link.choices:
            if owner != self.timetable.project.name:
                continue
            if isinstance(link, JointCashFlows) and name in self.timetable.modes:
                _keep(self.watched, name, due)
                _keep(self.ends, name, due)
            else:
                _keep(self.remembered, name, due)

    def keeps_place(self, place: Place, age: int, period: int) -> bool:
        """Whether a place of this age still matters after this period."""
        if self.ends.get(place, NEVER) >= period:
            return True
        return self.has_ages and self.place_ages[place].last >= age

    def keeps_running(self, name: str, age: int, period: int) -> bool:
        """The same for the cash flows and uses of an action or outcome that goes by age."""
        return self.running_ends.get(name, NEVER) >= period or self.running_ages[name].last >= age

    def periods_of_change(self) -> set[int]:
        """Those whose stage may differ from the one before, even if it is entered in the same states."""
        edges = [0, *(period - 1 for period in self._openings)]
        for memory in self.ends, self.remembered, self.running_ends, self.watched:
            edges += memory.values()
        return {edge + shift for edge in edges for shift in range(3)}


def _keep(memory: dict[Place, int], name: Place, period: int) -> None:
    if period > memory.get(name, NEVER):
        memory[name] = period
