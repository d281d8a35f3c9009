"""From the choice that is best in each node and joint state, to rules that can be followed as they are written."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from cppval.engines.common.conditions import Choices, Clause
from cppval.engines.common.facts import (
    ITS_PAST,
    ITSELF,
    OTHER_PROJECTS,
    Fact,
    fact_of_past,
    fact_of_place,
    facts_of_age,
    facts_of_stock,
)
from cppval.engines.common.regions import NOWHERE, Nodes, Region
from cppval.engines.common.rules import DECLINE, Rule
from cppval.engines.common.wording import Calendar
from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.best_choices import options
from cppval.engines.rollback.forward_pass import Cases
from cppval.engines.rollback.project_states import Name, ProjectState
from cppval.engines.rollback.reachability import Situation, situations
from cppval.problem.immutable import Array, grouped
from cppval.problem.parts import Action

STAY = ""
"""The action of staying put, which has no rule."""
LEFT_OUT = OTHER_PROJECTS, "decisions"
"""What a rule leaves out when the ways in which they can stand are too many to spell out."""


def rules_of(recursion: Recursion, calendar: Calendar, simulated: Callable[[], Sequence[Cases]]) -> list[Rule]:
    """The rules of one table's projects, by project and period.

    `simulated` gives the cases that random paths meet. It is called only if the joint states are too many to follow.
    """
    group = recursion.group
    if not group.projects:
        return []
    by_project: list[list[Rule]] = [[] for _ in group.projects]
    for situation in situations(recursion):
        period = PeriodRules(recursion, situation, calendar)
        for axis, rules in enumerate(by_project):
            rules += period.rules(axis)
    if situation.period < recursion.shared.horizon:
        for axis, rules in enumerate(by_project):
            rules += _open_choices(recursion, axis, situation, simulated())
    return [rule for rules in by_project for rule in rules]


class PeriodRules:
    """The rules of one table in one period."""

    def __init__(self, recursion: Recursion, situation: Situation, calendar: Calendar) -> None:
        self.recursion = recursion
        self.situation = situation
        self.calendar = calendar
        self.period = situation.period
        self.names = list(recursion.group.axis)
        self.stages = recursion.group.stages(self.period)

    def rules(self, axis: int) -> Iterator[Rule]:
        """Those of one project, place by place."""
        project = self.names[axis]
        stage = self.stages[axis]
        rows = self.situation.deciding[axis]
        by_place = grouped(np.unique(rows).tolist(), lambda row: stage.deciding[row].at)
        for own_rows in by_place.values():
            choices = {str(choice): choice for row in own_rows for choice in stage.choices[row]}
            actions = list(choices)
            if actions == [STAY]:
                continue
            contexts = np.flatnonzero(np.isin(rows, own_rows))
            states = [stage.deciding[row] for row in own_rows]
            for region, clauses in self._choices(axis, contexts, actions).conditions():
                action = actions[region.choice]
                if action != STAY:
                    clauses += self._apart(axis, states, by_place, clauses)
                    chain = tuple((source or "", target or DECLINE) for source, target in choices[action].steps)
                    yield Rule(project, self.period, states[0].place, action, region, clauses, LEFT_OUT, chain)

    def _apart(
        self, axis: int, states: Sequence[ProjectState], places: Iterable[frozenset[Name]], said: Sequence[Clause]
    ) -> tuple[Clause, ...]:
        """Clauses that keep the rules of these states, which share a place, from seeming to apply to others.

        The project may be at further names too. Or it may have been at this one for so long that its state has
        forgotten it, since nothing can follow any more.
        """
        place = states[0].at
        further = {name for other in places if other > place for name in other - place}
        clauses = [Clause(f"{ITSELF} is not at {name}", ITS_PAST) for name in sorted(further, key=str)]
        timetable = self.recursion.group.graphs[axis].timetable
        for name, _, _ in states[0].clocks:
            clocks = [clock for state in states for clock in state.clocks if clock.name == name]
            oldest = max(clock.age for clock in clocks)
            may_be_older = timetable.is_left(name) and timetable.arrivals[name][0] < self.period - oldest
            must_leave = timetable.fork(name, oldest, self.period, Action)
            if may_be_older and not must_leave and not any(clock.or_older for clock in clocks):
                limit = next(facts_of_age(name, np.array([oldest, oldest + 1]), self.calendar))
                if not any(clause.topic == limit.topic and clause.span and clause.span[1] < oldest for clause in said):
                    clauses.append(Clause(limit.sentence(limit.no), limit.topic))
        return tuple(clauses)

    @cached_property
    def _nodes(self) -> Nodes:
        world = self.recursion.group.world
        branches = len(world.tree.at(self.period)) > 1
        return Nodes(world.levels(self.period), world.names(self.period) if branches else None)

    @cached_property
    def _spoken_of(self) -> Array:
        """By joint state and node, whether the rules must cover it.

        They cover every level that a driver can have, so that a threshold shows even where the policy keeps to one
        side of it. Where projects share a table, they pass over the states of the tree that a joint state never meets.
        """
        reached = self.situation.probability > 0
        spoken_of: Array = self.situation.feasible & reached.any(axis=0)
        if len(self.names) > 1 and self._nodes.states is not None:
            state_of_node, names = self._nodes.states
            meets = np.zeros((len(reached), len(names)), bool)
            contexts, nodes = np.nonzero(reached)
            meets[contexts, state_of_node[nodes]] = True
            spoken_of &= meets[:, state_of_node]
        return spoken_of

    def _choices(self, axis: int, contexts: Array, actions: list[str]) -> Choices:
        """The table of one project's choices in some joint states, each as its number among the `actions`."""
        situation = self.situation
        menus = self.stages[axis].choices
        rows = situation.deciding[axis, contexts]
        numbers = np.zeros((len(menus), max(map(len, menus))), np.int16)  # By state and the number of its choice.
        for row in np.unique(rows).tolist():
            numbers[row, : len(menus[row])] = [actions.index(str(choice)) for choice in menus[row]]
        choice = np.where(self._spoken_of[contexts], numbers[rows[:, None], situation.chosen[axis, contexts]], NOWHERE)
        return Choices(
            self._nodes,
            choice,
            situation.probability[contexts],
            find_facts=lambda: list(self._facts(axis, contexts)),
            crossing_in=lambda context: partial(self._crossing, axis, contexts[context]),
        )

    def _crossing(self, axis: int, context: int, below: Array, above: Array) -> Array:
        """How far from each node `below` to the one `above` their choices are worth the same, by a straight line."""
        values = options(self.recursion, self.period, self.situation.deciding[:, context], axis)  # By choice and node.
        chosen = self.situation.chosen[axis, context]
        with np.errstate(invalid="ignore", divide="ignore"):
            lead_below = values[chosen[below], below] - values[chosen[above], below]
            lead_above = values[chosen[below], above] - values[chosen[above], above]
            fall = lead_below - lead_above
            return np.where(np.isfinite(fall) & (fall > 0), lead_below / fall, 0.5)

    def _facts(self, own_axis: int, contexts: Array) -> Iterator[Fact]:
        """All that tells these joint states apart. Of facts that do equally well, the earlier is used."""
        deciding = self.situation.deciding[:, contexts]
        for stock in self.recursion.group.stocks:
            yield from facts_of_stock(stock.name, stock.levels[self.period][deciding[stock.axis]])
        for axis, name in enumerate(self.names):
            rows, place = np.unique(deciding[axis], return_inverse=True)
            states = [self.stages[axis].deciding[row] for row in rows.tolist()]
            if axis == own_axis:
                facts = [*self._own_ages(states), *self._past(ITSELF, states)]
            else:
                facts = [*self._places(name, states), *self._past(name, states)]
            yield from (fact.among(place) for fact in facts)

    def _own_ages(self, states: Sequence[ProjectState]) -> Iterator[Fact]:
        """How long the project has been at its place, which is the same in all these states."""
        for clock in states[0].clocks:
            ages = np.array([state.age_of(clock.name) for state in states])
            yield from facts_of_age(clock.name, ages, self.calendar)

    def _places(self, project: str, states: Sequence[ProjectState]) -> Iterator[Fact]:
        """Where another project stands, and since when.

        A state forgets a place at the age from which nothing can follow it. So if every age here is exact, the
        project may also be there unbeknown, and only facts with a limit on the age can be relied on.
        """
        for name in sorted({name for state in states for name in state.at if name}):
            is_there = np.array([name in state.at for state in states])
            ages = np.array([state.age_of(name) for state in states])
            clocks = {clock for state in states for clock in state.clocks if clock.name == name}
            if not clocks or any(clock.or_older for clock in clocks):
                yield fact_of_place(project, name, is_there)
            for age in sorted(clock.age for clock in clocks if not clock.or_older):
                since = self.calendar.moment(self.period - age)
                yield fact_of_place(project, f"{name} (reached at {since} or later)", is_there & (ages <= age))

    def _past(self, subject: str, states: Sequence[ProjectState]) -> Iterator[Fact]:
        """What a project has reached before, as far as that still matters, and when."""
        for name in sorted({name for state in states for name in state.reached}, key=str):
            what = f"reached {name}" if name else "started"
            yield fact_of_past(subject, what, np.array([name in state.reached for state in states]))
        for clock in sorted({clock for state in states for clock in state.running}):
            when = f"{'by' if clock.or_older else 'at'} {self.calendar.moment(self.period - clock.age)}"
            holds = np.array([clock in state.running for state in states])
            yield fact_of_past(subject, f"reached {clock.name} {when}", holds)


def _open_choices(recursion: Recursion, axis: int, last: Situation, simulated: Sequence[Cases]) -> Iterator[Rule]:
    """After the `last` period that could be followed: an incomplete rule for each choice that a project may have."""
    graph = recursion.group.graphs[axis]
    contexts, nodes = np.nonzero(last.probability)
    after = graph.stages[last.period].after
    entering = set(after[last.deciding[axis, contexts], last.chosen[axis, contexts, nodes]].tolist())
    for period in range(last.period + 1, recursion.shared.horizon + 1):
        stage = graph.stages[period]
        met = simulated[period]
        deciding = sorted({chance.after for row in entering for chance in stage.chances[row]})
        shares: dict[tuple[str, str], float] = {}
        for row in deciding:
            for number, choice in enumerate(stage.choices[row]):
                taken = (met.deciding[axis] == row) & (met.chosen[axis] == number)
                key = (stage.deciding[row].place, str(choice))
                shares[key] = shares.get(key, 0.0) + met.paths[taken].sum() / met.paths.sum()
        for (at, action), share in shares.items():
            if action != STAY:
                yield Rule(graph.name, period, at, action, Region(0, share, complete=False), left_out=LEFT_OUT)
        entering = {choice.after for row in deciding for choice in stage.choices[row]}
