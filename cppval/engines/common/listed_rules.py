"""The rules of a strategy that is listed state by state, and those rules in words.

A listed strategy may turn on anything that she has seen. Its rules speak of the present levels of the drivers and
the state of the tree if that is enough, then of stocks and of the project's age, then of what the projects have
reached, and last of earlier levels and dates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.common.conditions import Choices, Condition
from cppval.engines.common.facts import ITSELF, Fact, fact_of_past, fact_of_place, facts_of_age, facts_of_stock
from cppval.engines.common.regions import NOWHERE, Nodes, Region, Scale
from cppval.engines.common.rules import DECLINE, Rule
from cppval.engines.common.sentences import MOST_NAMED, heading, in_full, in_outline, is_short, pointer
from cppval.engines.common.wording import Calendar
from cppval.problem.immutable import Array, grouped
from cppval.problem.problem import Problem, substeps_of, unfolding_of
from cppval.problem.tree import StateTree

STAY = "\0"
"""Stands among the actions for staying put. No name of a user's is the same."""
THE_PAST = "what has happened before", "strategy"
"""What a rule leaves out when the ways to its state are too many to spell out."""
MOST_CELLS = 2**22
"""The largest table of choices, by history and node, in which conditions are sought."""


class Fork(NamedTuple):
    """The rules of one project in one period and place, and the number of states in which each action is taken."""

    rules: list[Rule]
    counts: dict[str, int]
    may_stay: bool
    """Whether there are states in which it stands there and does nothing."""


class History:
    """What a listed strategy has done and seen by each state of its `tree`.

    `origin` gives for each of those states one of the unfolded `problem` that looks the same to her.
    """

    def __init__(
        self,
        problem: Problem,
        tree: StateTree,
        origin: Array,
        actions: pd.DataFrame,
        outcomes: pd.DataFrame,
        stocks: pd.DataFrame | None,
    ) -> None:
        self.problem = problem
        self.tree = tree
        self.origin = origin
        self.actions = actions
        self.outcomes = outcomes
        self.stocks = {} if stocks is None else dict(stocks.items())
        self.calendar = Calendar.of(problem)
        self.substeps = substeps_of(problem)
        self.modes = {project.name: {switch.target for switch in project.switches} for project in problem.projects}
        self._ages: dict[tuple[str, str], Array] = {}

    def forks(self) -> Iterator[Fork]:
        """One for each project, period and place at which something is done."""
        actions = self.actions
        if any(self.modes.values()):
            actions = actions.sort_values("period", kind="stable")
        by_fork = grouped(actions.itertuples(), lambda row: (row.project, row.period, row.after))
        for (project, period, at), rows in by_fork.items():
            taken = {self.tree.position[row.state]: row.action or DECLINE for row in rows}
            if at:
                waiting = self._waiting(project, at, period)
                taken |= {state: STAY for state in waiting.tolist() if state not in taken}
            yield self._fork(project, period, at, taken)

    def _fork(self, project: str, period: int, at: str, taken: dict[int, str]) -> Fork:
        """`taken` has the action in each state in which the project stands at this place."""
        choice, actions = pd.factorize(np.array(list(taken.values()), object))
        rules = []
        for region, clauses in self._conditions(project, period, at, np.array(list(taken)), choice):
            if actions[region.choice] != STAY:
                rules.append(Rule(project, period, at, actions[region.choice], region, clauses, THE_PAST))
        counts = dict(zip(actions.tolist(), np.bincount(choice).tolist()))
        return Fork(rules, counts, counts.pop(STAY, 0) > 0)

    def _conditions(self, project: str, period: int, at: str, states: Array, choice: Array) -> list[Condition]:
        """The simplest conditions that give each of these states its choice."""
        probability = self.tree.probability[states]
        if not choice.any():
            return [Condition(Region(0, float(probability.sum())))]
        order = np.argsort(states)
        states = states[order]
        choice = choice[order]
        probability = probability[order]
        nodes, node = self._nodes(period, states)
        facts: list[Fact] = []
        stages = [
            (),
            self._facts_of_stocks_and_age(project, at, states),
            self._facts_of_projects(project, period, states),
            self._facts_of_levels(period, states),
            self._facts_of_dates(project, period, states),
        ]
        for more in stages:
            facts += [fact for fact in more if fact.holds.any() and not fact.holds.all()]
            answers = np.array([np.ones(len(states), bool), *(fact.holds for fact in facts)])
            _, first, context = np.unique(np.packbits(answers, axis=0), True, True, axis=1)
            context = context.ravel()
            if len(first) * (node.max() + 1) > MOST_CELLS:
                break
            table = np.full((len(first), node.max() + 1), NOWHERE, np.int16)
            table[context, node] = choice
            if (table[context, node] == choice).all():
                by_cell = np.zeros(table.shape)
                np.add.at(by_cell, (context, node), probability)
                by_context = [fact.among(first) for fact in facts]
                return Choices(nodes, table, by_cell, by_context.copy).conditions()
        chances = np.bincount(choice, probability)
        return [Condition(Region(number, chance, complete=False)) for number, chance in enumerate(chances.tolist())]

    def _on_date(self, period: int) -> Array:
        """The states in which the choices of a period are made."""
        return np.arange(len(self.tree))[self.tree.span(period * self.substeps)]

    def _nodes(self, period: int, states: Array) -> tuple[Nodes, Array]:
        """The shared nodes in which these states lie, and the number of each state's among them."""
        unfolding = self.problem.unfolding
        if unfolding is None:
            return Nodes({}, [self.tree.names[state] for state in states]), np.arange(len(states))
        origin = self.origin[states]
        _, first, node = np.unique(unfolding.node[origin], return_index=True, return_inverse=True)
        levels = {name: level[origin[first]] for name, level in unfolding.levels.items()}
        own_states = unfolding.tree_states
        if not levels:
            own_states = unfolding.shared  # With no drivers, a path is a state of the user's tree.
        if own_states is None:
            return Nodes(levels, None), node
        return Nodes(levels, [own_states[state] for state in origin[first]]), node

    # What she has seen.

    @cached_property
    def _happenings(self) -> dict[str, pd.DataFrame]:
        """By project, its actions and outcomes, with the `position` of each one's state."""
        rows = pd.concat([self.actions.assign(chosen=True), self.outcomes.assign(chosen=False)])
        rows["position"] = rows.state.map(self.tree.position)
        return dict(iter(rows.groupby("project", sort=False)))

    def _marked(self, rows: pd.DataFrame) -> Array:
        """By state, whether one of these rows happens in it."""
        marked = np.zeros(len(self.tree), bool)
        marked[rows.position.to_numpy(int)] = True
        return marked

    def _age(self, project: str, place: str) -> Array:
        """By state, the steps of the tree since the project reached this place, or -1 if it is not there at its end."""
        if (project, place) not in self._ages:
            rows = self._happenings[project]
            enters = self._marked(rows[rows.action == place])
            leaves = self._marked(rows[rows.after == place]) & self.problem.timetable(project).is_left(place)
            if place in self.modes[project]:
                leaves &= ~enters  # It can leave a mode and come back to it at once.
            age = np.full(len(self.tree), -1)
            for step in range(self.tree.horizon + 1):
                now = self.tree.span(step)
                before = age[self.tree.parent[now]]
                age[now] = np.select([leaves[now], enters[now], before >= 0], [-1, 0, before + 1], -1)
            self._ages[project, place] = age
        return self._ages[project, place]

    def _waiting(self, project: str, place: str, period: int) -> Array:
        """The states of a period in which the project stays at a place from which it may yet go on."""
        timetable = self.problem.timetable(project)
        states = self._on_date(period)
        if not timetable.is_left(place) and timetable.last_age(place) < 0:
            return states[:0]  # Its decisions have fixed dates, so it takes one wherever it is there.
        age = self._age(project, place)[states]
        if place in self.modes[project]:
            return states[age > 0]  # Nothing follows a switch in the same period.
        if timetable.is_left(place) or any(fork[0].age is None for fork in timetable.forks[place]):
            return states[age >= 0]
        return states[(age >= 0) & (age <= timetable.last_age(place))]

    def _facts_of_stocks_and_age(self, project: str, at: str, states: Array) -> Iterator[Fact]:
        """For these states: what is left of each stock, and how long the project has been at its place."""
        for name, level in self.stocks.items():
            yield from facts_of_stock(name, level.to_numpy()[states])
        if at:
            age = self._age(project, at)[self.tree.parent[states]] + 1
            if at not in self.modes[project]:
                age[self._age(project, at)[states] == 0] = 0  # It has just come there anew.
            yield from facts_of_age(at, age / self.substeps, self.calendar)

    def _known(self, own: str, period: int) -> Iterator[tuple[str, str, str, pd.DataFrame]]:
        """(project, what the rules of `own` call it, name, rows) for all that precedes the choices of a period."""
        for project, rows in self._happenings.items():
            known = rows[(rows.period < period) | ((rows.period == period) & ~rows.chosen)]
            for name, own_rows in known[known.action != ""].groupby("action", sort=False):
                yield project, ITSELF if project == own else project, name, own_rows

    def _has_happened(self, rows: pd.DataFrame, states: Array) -> Array:
        """For these states, whether one of the rows lies on the way there."""
        return self.tree.along_paths(~self._marked(rows))[states] == 0

    def _facts_of_projects(self, own: str, period: int, states: Array) -> Iterator[Fact]:
        """For these states: what each project has reached, and the mode that it is in."""
        for project, subject, name, rows in self._known(own, period):
            if name in self.modes[project]:
                every = self._happenings[project]
                ended_by_chance = self._marked(every[(every.after == name) & ~every.chosen])[states]
                was_there = self._age(project, name)[self.tree.parent[states]] >= 0
                yield fact_of_place(subject, name, was_there & ~ended_by_chance)
            yield fact_of_past(subject, f"reached {name}", self._has_happened(rows, states))

    def _facts_of_dates(self, own: str, period: int, states: Array) -> Iterator[Fact]:
        """For these states: when each project reached what it did, where that may have been at several dates."""
        for _, subject, name, rows in self._known(own, period):
            for date, then in rows.groupby("period"):
                what = f"reached {name} at {self.calendar.moment(date)}"
                yield fact_of_past(subject, what, self._has_happened(then, states))

    def _facts_of_levels(self, period: int, states: Array) -> Iterator[Fact]:
        """For these states: where each driver stood at each earlier step, the latest first."""
        for step in reversed(range(1, period * self.substeps)):
            states = self.tree.parent[states]
            moment = self.calendar.substep(step, self.substeps)
            for name, level in unfolding_of(self.problem).levels.items():
                scale = Scale(name, level[self.origin[states]])
                for rank, edge in enumerate(scale.edges[1:-1], 1):
                    yield Fact(
                        scale.rank >= rank, f"{name} was", edge.over, edge.under, f"at {moment}", "earlier levels"
                    )


def listed_in_words(forks: Sequence[Fork], modes: set[str], calendar: Calendar, table: str) -> str:
    """A sentence for each fork of one project. `table` names the place where all its rules are."""
    sentences = []
    is_whole = True
    for fork in forks:
        by_action = grouped(fork.rules, lambda rule: rule.action)
        # The action that would take the most words is left for "otherwise".
        order = sorted(fork.counts, key=lambda action: (_length(by_action[action]), fork.counts[action]))
        spelt_out = order if fork.may_stay else order[:-1]
        is_whole &= all(is_short(by_action[action]) for action in spelt_out)
        parts = [_advice(by_action[action]) for action in spelt_out]
        usual = order[-1]
        at = fork.rules[0].at
        time = f"At {calendar.moment(fork.rules[0].period)}"
        if modes.issuperset(order):
            opening = f"{time}, switch from {at}"
            parts = [f"to {part}" for part in parts]
            usual = f"to {usual}"
        else:
            opening = f"{heading(time, at)}:"
            if not parts and fork.counts[usual] > 1:
                usual += " in every case"
        if not fork.may_stay:
            parts.append(f"otherwise {usual}" if parts else usual)
        sentences.append(f"{opening} {'; '.join(parts)}.")
    if not is_whole:
        sentences.append(pointer(table, [rule for fork in forks for rule in fork.rules]))
    return " ".join(sentences)


def _length(rules: Sequence[Rule]) -> int:
    """About how much there is to say of one action: its states, ranges and clauses."""
    return sum(len(rule.region.states) + len(rule.region.ranges) + len(rule.clauses) for rule in rules)


def _advice(rules: Sequence[Rule]) -> str:
    """One action with its conditions, in full if they are short."""
    if is_short(rules):
        return in_full(rules)
    states = [state for rule in rules for state in rule.region.states]
    if len(states) > MOST_NAMED and not any(rule.region.ranges or rule.clauses for rule in rules):
        return f"{rules[0].action} in {len(states):,} states ({', '.join(states[:3])}, ...)"
    return in_outline(rules)
