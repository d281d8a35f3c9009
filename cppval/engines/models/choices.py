"""The action variables of an unfolded problem: one for each alternative of each decision point.

A decision point is a decision in one state. Outcomes and modes need no variables of their own: each is reached on
the paths where some earlier variable is 1, and a `Way` says which.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.problem.immutable import Array, Numbers, grouped
from cppval.problem.parts import Action, Outcome, Scheduled, Switch
from cppval.problem.problem import Problem, unfolding_of
from cppval.problem.timetable import Place, Timetable
from cppval.problem.timing import Age

Key = tuple[str, Place]
"""A project and one of its actions, outcomes or modes. None stands for starting the project."""
NONE = -1
"""In place of a variable, in a state where the draws rule a decision out."""


@dataclass
class Way:
    """A way to have reached something: a variable for each state of `period`, which counts on the paths from there."""

    period: int
    variables: Array
    depth: int
    """The number of decisions on the way."""
    until: float = math.inf
    """For a mode, the period in which she next decides on it or leaves it. From then on other ways count instead."""
    since: int = 0
    """The period in which it was reached. Where several are merged because age has ceased to matter, the first."""


@dataclass(frozen=True)
class Alternative:
    """An action or a switch to the mode `name`. With no name, it is declining, or else staying at `after`."""

    project: str
    after: Place
    name: Place
    way: Way
    switch: Switch | None = None


class Arrival(NamedTuple):
    """A way to take an action, meet an outcome or make a switch, at one `age` of the place before it."""

    project: str
    row: Scheduled
    age: int
    way: Way


class Choices:
    """The variables of all projects, and which of them lead where.

    Attributes:
        count: The number of variables.
        point: For each action variable, the number of its decision point.
        decisions: The alternatives of each decision, in the order of their variables.
        alternatives: The same in one list, in the order in which a user would read them.
        arrivals: Every action, outcome and switch, for its amount.
        ways: The ways to be at each action, outcome or mode.
        entries: The switches into each mode.
        of_project: Each project's action variables.
        declines: Each project's way to be declined.
        period: The last period of each action, and of a switch into each mode. None stands for declining.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tree = problem.tree
        self.count = 0
        self.decisions: list[list[Alternative]] = []
        self.alternatives: list[Alternative] = []
        self.arrivals: list[Arrival] = []
        self.ways: dict[Key, list[Way]] = {}
        self.entries: dict[Key, list[Way]] = {}
        self.of_project: dict[str, slice] = {}
        self.declines: dict[str, Way] = {}
        self.timetables = {project.name: Timetable(project, self.tree.horizon) for project in problem.projects}
        self._states = [np.zeros(0, int)]
        self._points = [np.zeros(0, int)]
        self._leads = [np.zeros((2, 0), int)]
        """Pairs (decision point, a variable that leads to it)."""
        self._point_count = 0
        for name, timetable in self.timetables.items():
            first = self.count
            _ProjectWalk(self, timetable).add_all()
            self.of_project[name] = slice(first, self.count)
        self.point = np.concatenate(self._points)
        self.period: dict[Key, int] = {}
        for decision in self.decisions:  # Those of a project come in the order of their periods.
            for alternative in decision:
                if alternative.name or not alternative.after:
                    self.period[alternative.project, alternative.name] = alternative.way.period

    def states(self, period: int) -> Array:
        """The numbers of the states of a period."""
        span = self.tree.span(period)
        return np.arange(span.start, span.stop)

    def on_path(self, way: Way, states: Array) -> Array:
        """The way's variable on the path to each of these states, which lie no earlier."""
        ancestors = self.tree.ancestors(states, way.period)
        variables: Array = way.variables[ancestors - self.tree.span(way.period).start]
        return variables

    def reaching(self, ways: Sequence[Way], states: Array, ages: Age | None = None) -> Array:
        """Pairs (position in `states`, variable). A state's variables add up to how many of the ways hold there.

        With `ages`, a way counts only in the states in which what it reached has one of those ages.
        """
        period = self.tree.period[states]
        pairs = [np.zeros((2, 0), int)]
        for way in ways:
            counts = (way.period <= period) & (period < way.until)
            if ages is not None:
                counts &= (way.since + ages.first <= period) & (period <= way.since + ages.last)
            positions = np.flatnonzero(counts)
            if len(positions):
                pair = np.array([positions, self.on_path(way, states[positions])])
                pairs.append(pair[:, pair[1] != NONE])
        return np.concatenate(pairs, axis=1)

    def repeats(self, key: Key) -> bool:
        """Whether an action or outcome can be reached more than once on one path, so that several of its ways hold."""
        project, name = key
        return key not in self.entries and len(self.ways[key]) > 1 and name in self.timetables[project].recurring

    def matrix(self, pairs: Array | tuple[Array, Array], rows: int, values: Numbers = 1.0) -> sparse.csr_array:
        """A matrix with a column for each variable, and entries at the pairs (row, variable)."""
        return sparse.csr_array((np.broadcast_to(values, len(pairs[0])), tuple(pairs)), shape=(rows, self.count))

    def add_variables(self, states: Array) -> Array:
        """One new variable in each of these states."""
        self._states.append(states)
        self.count += len(states)
        return np.arange(self.count - len(states), self.count)

    def add_decision(self, period: int, leads: Sequence[Way], size: int) -> list[Way]:
        """A way for each of `size` alternatives, wherever one of the `leads` can hold. With no leads, everywhere."""
        states = self.states(period)
        positions, lead_variables = self.reaching(leads, states)
        there = np.arange(len(states))
        if leads:
            there = np.unique(positions)
        self._leads.append(np.array([self._point_count + np.searchsorted(there, positions), lead_variables]))
        depth = max((lead.depth + 1 for lead in leads), default=0)
        ways = []
        for _ in range(size):
            variables = np.full(len(states), NONE)
            variables[there] = self.add_variables(states[there])
            self._points.append(self._point_count + np.arange(len(there)))
            ways.append(Way(period, variables, depth, since=period))
        self._point_count += len(there)
        return ways


class _ProjectWalk:
    """Adds one project to the choices, period by period: first its chance events, then its decisions.

    `standing` has, for each place, the ways in which the project may stand there. A decision on a switch uses those
    up, and staying put is a new way in their place. So it depends on where the project is, not on how it got there.
    """

    def __init__(self, choices: Choices, timetable: Timetable) -> None:
        self.choices = choices
        self.timetable = timetable
        self.name = timetable.project.name
        self.standing: dict[Place, list[Way]] = {place: [] for place in timetable.forks}
        self.listed: dict[Place, list[Alternative]] = {place: [] for place in timetable.forks}
        for place in timetable.forks:
            choices.ways[self.name, place] = []
        for mode in timetable.modes:
            choices.entries[self.name, mode] = []

    def add_all(self) -> None:
        """Go through the periods in which anything can happen."""
        timetable = self.timetable
        project = timetable.project
        places = [place for place, forks in timetable.forks.items() if forks or place in timetable.leaving]
        followed_by_chance = {outcome.after for outcome in project.outcomes}
        before_events = [place for place in places if place in followed_by_chance]
        periods = {period for row in (*project.branches, *project.switches) for period in timetable.periods(row)}
        for period in sorted(periods):
            for place in before_events:
                self._add_events(place, period)
            if period == project.start:
                self._add_decision(None, period, [], age=period)
            for place in places[1:]:
                self._add_decisions(place, period)
        for place in sorted(places, key=lambda place: place in timetable.modes):
            self.choices.alternatives += self.listed[place]

    def _add_events(self, place: Place, period: int) -> None:
        """An outcome happens where it was drawn, if the project stands at what it follows."""
        choices = self.choices
        for lead in list(self.standing[place]):
            age = period - lead.since
            outcomes = self.timetable.fork(place, age, period, Outcome)
            if not outcomes:
                continue
            states = choices.states(period)
            variables = choices.on_path(lead, states)
            for outcome in outcomes:
                drawn = unfolding_of(choices.problem).drawn(self.name, outcome.name)[states]
                way = Way(period, np.where(drawn, variables, NONE), lead.depth, since=period)
                self._arrive(outcome, outcome.name, age, way)
            self._leave(place, period, [lead])

    def _add_decisions(self, place: Place, period: int) -> None:
        """One decision for each age of the place that matters, if anything is to be decided at that age."""
        leads = self.standing[place]
        if place in self.timetable.modes:
            leads = [lead for lead in leads if lead.since < period]  # One switch a period.
        if not leads:
            return
        oldest = self.timetable.alike_from(place)
        for age, alike in grouped(leads, lambda lead: min(period - lead.since, oldest)).items():
            self._add_decision(place, period, alike, age)

    def _add_decision(self, place: Place, period: int, leads: list[Way], age: int) -> None:
        """The actions that are due and the switches that are open, if there are any."""
        actions = self.timetable.fork(place, age, period, Action)
        switches = self.timetable.switches(place, age, period)
        if not actions and not switches:
            return
        options: list[Scheduled | None] = [*actions, *switches]
        if place is None or not actions:
            options.insert(len(actions), None)  # Declining, or staying put.
        ways = self.choices.add_decision(period, leads, len(options))
        self._leave(place, period, leads)
        decision = [self._alternative(place, option, age, way, leads) for option, way in zip(options, ways)]
        self.choices.decisions.append(decision)
        self.listed[place] += decision

    def _alternative(self, place: Place, option: Scheduled | None, age: int, way: Way, leads: list[Way]) -> Alternative:
        """Record where an action, a switch or neither (None) leads."""
        choices = self.choices
        if isinstance(option, Switch):
            choices.entries[self.name, option.target].append(replace(way))
            self._arrive(option, option.target, age, way)
            return Alternative(self.name, place, option.target, way, option)
        if isinstance(option, Action):
            if place is None:
                choices.ways[self.name, None].append(way)
            self._arrive(option, option.name, age, way)
            return Alternative(self.name, place, option.name, way)
        if place is None:
            choices.declines[self.name] = way
        else:
            way.since = min(lead.since for lead in leads)
            self.standing[place].append(way)
            if place in self.timetable.modes:
                choices.ways[self.name, place].append(way)
        return Alternative(self.name, place, None, way)

    def _arrive(self, row: Scheduled, target: str, age: int, way: Way) -> None:
        self.choices.arrivals.append(Arrival(self.name, row, age, way))
        self.choices.ways[self.name, target].append(way)
        self.standing[target].append(way)

    def _leave(self, place: Place, period: int, leads: list[Way]) -> None:
        """These ways are used up. An action or outcome goes on paying all the same, and a mode does not."""
        if not self.timetable.is_left(place):
            return
        gone = set(map(id, leads))
        self.standing[place] = [way for way in self.standing[place] if id(way) not in gone]
        if place in self.timetable.modes:
            for lead in leads:
                lead.until = period
