"""Projects, links and resources as an unfolded problem has them, with their figures listed by state.

Ages stay as they are, since they depend on what the investor decides. So a figure by age becomes
`{Age(2): {state: number}}`. A stock's level depends on her choices too, so an amount that names one stays a
formula, in which every other name has become a number.

With substeps the tree has several periods for each of the user's, and all periods and ages are multiplied to match.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache

import numpy as np

from cppval.problem.formulas import parse
from cppval.problem.immutable import Changes, FrozenDict, altered
from cppval.problem.lines import Bound, bound, names_age, stocks_in, with_age, with_values
from cppval.problem.links import JointCashFlows, Link, Resource
from cppval.problem.parameters import PLAIN
from cppval.problem.parts import Mode, ProjectRow, Scheduled, Switch
from cppval.problem.projects import Project
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Age, Amount, Quantity, Timed, When, depends_on_age, periods_of
from cppval.problem.tree import StateTree

Listed = Callable[..., FrozenDict[float]]
"""`listed(*terms, missing=0.0)` adds up mappings by state or period, for each state of the unfolded tree."""


def is_listed(figure: Amount, unfolded: bool) -> bool:
    """Whether an amount, use or limit has a form that the search can take as it is."""
    if isinstance(figure, str):
        return False
    if not isinstance(figure, dict):
        return True
    if all(issubclass(kind, str) for kind in {*map(type, figure)}):
        formulas = []
        if not {*map(type, figure.values())} <= PLAIN:
            formulas = [amount for amount in figure.values() if isinstance(amount, str)]
        return all(unfolded and parse(text).names <= stocks_in(text) for text in formulas)
    for when, value in figure.items():
        if isinstance(when, str):
            value = {when: value}
        elif not (unfolded and isinstance(when, Age) and isinstance(value, dict)):
            return False
        if not is_listed(value, unfolded):
            return False
    return True


def in_substeps(project: Project, horizon: int, substeps: int) -> Project:
    """The project with the periods and ages of its branches and switches counted in substeps.

    A switch that is open for a run of periods or ages becomes one switch for each. The figures are left as they are.
    """
    if substeps == 1:
        return project
    fields = {}
    for name, rows in ("actions", project.actions), ("outcomes", project.outcomes):
        fields[name] = tuple(altered(row, **_multiplied(row, substeps)) for row in rows)
    fields["switches"] = tuple(altered(row, **_multiplied(row, substeps)) for row in _one_by_one(project, horizon))
    return altered(project, **fields)


def _one_by_one(project: Project, horizon: int) -> tuple[Switch, ...]:
    """The switches of a project, with one for each period or age of a run."""
    single = []
    for switch in project.switches:
        for number in range(switch.first, min(switch.last, horizon) + 1):
            single.append(altered(switch, until=None, **_timing(switch, number)))
    return tuple(single)


def _timing(row: Scheduled, number: int) -> dict[str, int]:
    if row.age is None:
        return {"period": number}
    return {"age": number}


def _multiplied(branch: Scheduled, substeps: int) -> dict[str, int]:
    if branch.age is None:
        return {"period": branch.period * substeps}
    return {"age": branch.age * substeps}


def chance_structure(project: Project) -> Hashable:
    """All of a project that its draws depend on. If that changes, a tree that was unfolded for it no longer fits."""
    branches = tuple((b.name, b.when, b.after, getattr(b, "probability", 0)) for b in project.branches)
    if any(branch.age is not None for branch in project.branches):
        return branches, tuple((s.source, s.target, s.period, s.age, s.until) for s in project.switches)
    return branches, tuple(switch.source for switch in project.switches)


def listing_size(
    tree: StateTree, projects: Sequence[Project], links: Sequence[Link], counts: Sequence[float]
) -> tuple[float, float]:
    """About how many action variables, and how many amounts by state, the unfolded problem would have.

    `tree` is the one that all projects share, and `counts` has the number of unfolded states in each of its periods.
    """
    before = np.r_[0, np.cumsum(counts)]

    def entries(flows: Timed) -> float:
        """The states in which these cash flows may fall."""
        total = 0.0
        for when, amount in flows.items():
            if isinstance(when, str):
                period = tree.period[tree.position[when]]
                total += counts[period] / len(tree.at(period))
                continue
            periods = range(tree.horizon + 1)
            if not isinstance(when, Age):
                periods = periods_of(when)
            states = before[periods.stop] - before[periods.start]
            if names_age(amount):
                states *= tree.horizon  # It is listed for each age.
            total += states
        return total

    variables = 0.0
    amounts = sum(entries(link.cash_flows) for link in links if isinstance(link, JointCashFlows))
    for project in projects:
        timetable = Timetable(project, tree.horizon)
        for action in project.actions:
            variables += sum(counts[period] for period in timetable.periods(action))
        for switch in project.switches:
            ages = max(timetable.alike_from(switch.source), 1)
            variables += sum(counts[period] * min(ages, period + 1) for period in timetable.periods(switch))
        amounts += sum(entries(part.cash_flows) for part in project.parts)
        amounts += before[-1] * len(project.outcomes) / 2  # Their names, in the names of the states.
    return variables, amounts


class Lister:
    """Lists figures by the states of an unfolded tree.

    Args:
        tree: The tree that all projects share, in the user's periods.
        listed: See `Listed`. It takes the user's periods too.
        substeps: The periods of the unfolded tree for each of the user's.
    """

    def __init__(self, tree: StateTree, listed: Listed, substeps: int = 1) -> None:
        self.tree = tree
        self.listed = listed
        self.substeps = substeps

    def resource(self, resource: Resource) -> Resource:
        """With its limit by state, unless that is one number for all."""
        if resource.limit is None:
            return resource
        limit = self._on_dates(resource.limit)
        if isinstance(limit, dict):
            limit = self.listed(limit, missing=math.inf)
        return altered(resource, limit=limit)

    def link(self, link: Link) -> Link:
        if isinstance(link, JointCashFlows):
            return altered(link, cash_flows=self._sum([link.cash_flows]))
        return link

    def project(self, project: Project) -> Project:
        """An outcome's amounts are listed where it was not drawn too, since the rollback draws it afresh."""
        timetable = Timetable(project, self.tree.horizon)
        if self.substeps > 1:  # Each date gets a switch of its own, with the amounts of that date alone.
            project = altered(project, switches=_one_by_one(project, self.tree.horizon))
        listed = project.changed(lambda row: self._fields(row, timetable))
        return in_substeps(listed, self.tree.horizon, self.substeps)

    def _fields(self, row: ProjectRow, timetable: Timetable) -> Changes:
        """The figures of an action, outcome, mode or switch."""
        if isinstance(row, Switch):
            return {"amount": self._own_amount(row, timetable)}
        periods = timetable.periods(row)
        uses = {}
        for resource, use in row.uses.items():
            if isinstance(row, Mode):
                use = self._on_dates(use)
            if isinstance(use, dict):
                use = self._by_state_and_age([use], periods, youngest=0)
            uses[resource] = use
        fields: Changes = {"uses": FrozenDict(uses)}
        if isinstance(row, Mode):
            return fields | {"cash_flows": self._by_state_and_age([row.cash_flows], periods, youngest=1)}
        terms = [row.cash_flows]
        if row.age is not None or names_age(row.amount):
            fields["amount"] = self._own_amount(row, timetable)
        else:
            fields["amount"] = 0.0
            terms.insert(0, {row.period: row.amount})
        return fields | {"cash_flows": self._by_state_and_age(terms, periods, youngest=0)}

    def _on_dates(self, quantity: Quantity) -> Quantity:
        """A number for every state holds in the user's periods alone, and not in the substeps between them."""
        if self.substeps == 1 or isinstance(quantity, dict):
            return quantity
        return {(0, self.tree.horizon): quantity}

    def _own_amount(self, row: Scheduled, timetable: Timetable) -> Timed:
        """The `amount` of a branch or switch. If it names `age`, which is that of the place left, it goes by age."""
        periods = timetable.periods(row)
        if not periods:
            return FrozenDict()
        if not names_age(row.amount):
            return self._sum([{(periods[0], periods[-1]): row.amount}])
        by_age = {}
        for age, possible in timetable.periods_by_age(row).items():
            by_age[Age(age * self.substeps)] = self._sum([dict.fromkeys(possible, with_age(row.amount, age))])
        return FrozenDict(by_age)

    def _by_state_and_age(self, terms: list[Timed], reached: Sequence[int], youngest: int) -> Timed:
        """The sum of cash flows or uses, of a part that may be `reached` in these periods and counts from an age."""
        if not any(map(depends_on_age, terms)):
            return self._sum(terms)
        plain = []
        aged: dict[Age, list[Timed]] = {}
        for term in terms:
            for when, amount in term.items():
                if not isinstance(when, Age) and not names_age(amount):
                    plain.append({when: amount})
                elif reached:
                    for ages, entry in self._split_by_age(when, amount, reached, youngest):
                        key = Age(ages[0] * self.substeps, ages[-1] * self.substeps)
                        aged.setdefault(key, []).append(entry)
        return FrozenDict({**self._sum(plain), **{key: self._sum(entries) for key, entries in aged.items()}})

    def _split_by_age(
        self, when: When, amount: float | str, reached: Sequence[int], youngest: int
    ) -> Iterator[tuple[range, Timed]]:
        """Runs of ages in which an entry is alike, each with the entry for the periods in which it may then fall."""
        ages = range(youngest, self.tree.horizon + 1)
        if isinstance(when, Age):
            ages = range(max(when.first, youngest), min(when.last, self.tree.horizon) + 1)
        runs = [ages]
        if names_age(amount):
            runs = [range(age, age + 1) for age in ages]
        for run in runs:
            first = reached[0] + run[0]
            last = min(reached[-1] + run[-1], self.tree.horizon)
            dated = with_age(amount, run[0])
            if isinstance(when, str):
                if first <= self.tree.period[self.tree.position[when]] <= last:
                    yield run, {when: dated}
                continue
            if not isinstance(when, Age):
                first = max(first, periods_of(when)[0])
                last = min(last, periods_of(when)[-1])
            if first <= last:
                yield run, {(first, last): dated}

    def _sum(self, terms: Sequence[Timed]) -> Timed:
        """Mappings by state or period, added up by state."""
        if not any(map(stocks_in, terms)):
            return self.listed(*terms)
        numbers = []
        formulas: dict[str, list[Bound]] = {}
        for term in terms:
            numbers.append({when: amount for when, amount in term.items() if not stocks_in(amount)})
            for when, amount in term.items():
                if stocks_in(amount):
                    for state, formula in self._in_stocks_alone(when, amount):
                        formulas.setdefault(state, []).append(formula)
        total: dict[str, float | Bound] = dict(self.listed(*numbers))
        for state, parts in formulas.items():
            text = " + ".join([repr(total.get(state, 0.0)), *(f"({part})" for part in parts)])
            total[state] = bound(text, text, stocks=frozenset().union(*(part.stocks for part in parts)))
        return FrozenDict(total)

    def _in_stocks_alone(self, when: When, amount: Bound) -> Iterator[tuple[str, Bound]]:
        """Each state in which an entry falls, and its formula there with a number for every name but the stocks."""
        formula = parse(amount)
        now = {name: self.listed({when: f"[{name}]"}) for name in formula.names - amount.stocks}
        before = {name: self.listed({when: f"previous([{name}])"}) for name in formula.lagged}

        @cache
        def filled_in(levels: tuple[float, ...], earlier: tuple[float, ...]) -> Bound:
            return with_values(amount, dict(zip(now, levels)), dict(zip(before, earlier)))

        for state in self.listed({when: 1.0}):
            levels = tuple(by_state.get(state, 0.0) for by_state in now.values())
            earlier = tuple(by_state.get(state, 0.0) for by_state in before.values())
            yield state, filled_in(levels, earlier)
