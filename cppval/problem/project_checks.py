"""The checks of one project's shape: which of its actions, outcomes and modes follows which, and when."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import combinations, islice

from cppval.errors import Mistake, is_whole
from cppval.problem.cell_checks import Mistakes, Row, cycle_mistakes, name_fault
from cppval.problem.immutable import grouped
from cppval.problem.parameters import spelling
from cppval.problem.parts import Action, AnyBranch, Mode, Outcome, Scheduled, Switch
from cppval.problem.projects import Project
from cppval.problem.timetable import Timetable


class ProjectChecks:
    """The checks of a project. The `horizon` is None where a mistake in the tree hides it."""

    def __init__(self, project: Project, horizon: int | None) -> None:
        self.project = project
        self.horizon = horizon
        self.rows = list(project.rows())
        self.part_rows = [(row, part) for row, part in self.rows if not isinstance(part, Switch)]
        self.branch_rows = [(row, part) for row, part in self.part_rows if not isinstance(part, Mode)]
        self.switch_rows = [(row, part) for row, part in self.rows if isinstance(part, Switch)]
        self.branches = {branch.name: branch for branch in project.branches}
        self.modes = {mode.name for mode in project.modes}

    def mistakes(self) -> Mistakes:
        """All of them. Those that need a timetable are looked for only once the rest is sound."""
        found = [*self._names(), *self._tree()]
        if self.project.modes or self.project.switches:
            found += self._modes()
        yield from found
        by_age = any(row.age is not None for row in (*self.project.branches, *self.project.switches))
        if by_age and not found and self.horizon is not None:
            yield from self._coincidences(Timetable(self.project, self.horizon))

    def _names(self) -> Mistakes:
        """Names of actions, outcomes and modes that are malformed, or used twice."""
        seen = set()
        for row, part in self.part_rows:
            fault = name_fault(part.name, part.name in seen)
            if fault:
                yield row.fault(part.COLUMN, fault)
            seen.add(part.name)

    # Actions and outcomes.

    def _tree(self) -> Mistakes:
        """Mistakes in which of the actions and outcomes follows which, and when."""
        project = self.project
        row_of = {branch.name: row for row, branch in self.branch_rows}
        parents = {name: branch.after for name, branch in self.branches.items()}
        yield from cycle_mistakes("after", parents, row_of.__getitem__)
        firsts = [action.period for action in project.actions if action.after is None]
        if not firsts:
            row = Row("actions", (project.name, *(action.name for action in project.actions[:1])))
            fault = f"project {project.name!r} has no first decision."
            yield row.fault("after", fault, "Give it an action whose `after` is empty.")
        start = min(filter(is_whole, firsts), default=None)
        for row, branch in self.branch_rows:
            yield from self._after(row, branch)
            yield from self._timing(row, branch, start)
            if isinstance(branch, Outcome):
                yield from row.probability(branch.probability)
        if project.outcomes:
            yield from self._totals()

    def _after(self, row: Row, branch: AnyBranch) -> Mistakes:
        """Mistakes in what a branch follows."""
        after = branch.after
        if after is None:
            if isinstance(branch, Outcome):
                remedy = "Name an action, which may be one that just takes the project on."
                yield row.fault("after", "an outcome must follow something.", remedy)
            elif branch.age is not None:
                remedy = "Give a period, or name what it follows in `after`."
                yield row.fault("age", "a first decision follows nothing, so there is no age to count.", remedy)
        elif after in self.modes:
            if branch.age is None:
                fault = f"{after!r} is a mode, which only a switch can follow, or an action or outcome with an `age`."
                yield row.fault("after", fault, "Give an age in place of the period, or name an action or outcome.")
        elif after not in self.branches:
            known = list(self.branches)
            kind = "action"
            if branch.age is not None and self.modes:
                known += [mode.name for mode in self.project.modes]
                kind = "action, outcome or mode"
            elif self.project.outcomes:
                kind = "action or outcome"
            yield row.unknown("after", f"{kind} of {self.project.name!r} called", after, known)

    def _timing(self, row: Row, branch: AnyBranch, start: int | None) -> Mistakes:
        """Mistakes in the period or age of a branch. `start` is the period of the project's first decision."""
        wrong = self._run(row, branch)
        if wrong:
            yield from wrong
            return
        after = branch.after
        before = None
        if after is not None:
            before = self.branches.get(after)
        must_wait = isinstance(branch, Outcome) and isinstance(before, Action)  # Chance comes first in a period.
        if branch.age is not None:
            if branch.age == 0 and (must_wait or after in self.modes):
                yield row.fault("age", f"age 0 is not after {after!r}, which it follows.", "Give age 1 or more.")
        elif after is None and isinstance(branch, Action) and branch.period != start:
            fault = f"{self.project.name!r} has its first decision in period {start}, and can have only one."
            yield row.fault("after", fault, f"Name the action that {branch.name!r} follows.")
        elif before is not None and is_whole(before.period):
            earliest = before.period
            relation = "before"
            if must_wait:
                earliest += 1
                relation = "not after"
            if branch.period < earliest:
                fault = f"period {branch.period} is {relation} {after!r}, which it follows."
                yield row.fault("period", fault, f"Give period {earliest} or later.")

    def _run(self, row: Row, timed: Scheduled) -> list[Mistake]:
        """The mistake, if any, in the period or age of a branch or switch, and in its `until`."""
        if timed.age is not None and timed.period is not None:
            return [row.fault("age", "it has both a period and an age.", "Leave one of them out.")]
        if timed.age is None and timed.period is None:
            return [row.fault("period", "it has neither a period nor an age.", "Give one of them.")]
        if timed.age is None:
            return row.periods(timed.period, getattr(timed, "last", timed.period), self.horizon)
        return row.ages(timed.age, getattr(timed, "last", timed.age), self.horizon)

    def _totals(self) -> Mistakes:
        """Chance events whose probabilities do not sum to 1."""
        dated = [outcome for outcome in self.project.outcomes if _is_dated(outcome)]
        for event in grouped(dated, lambda outcome: (outcome.period, outcome.age, outcome.after)).values():
            row = Row("outcomes", (self.project.name, event[0].name))
            yield from row.total(f"{event[0].after!r} {_when(event[0])}", [outcome.probability for outcome in event])

    # Modes and switches.

    def _modes(self) -> Mistakes:
        """Mistakes in the modes, in the switches, and in what follows a mode."""
        name = self.project.name
        places = dict.fromkeys([*self.branches, *(switch.target for switch in self.project.switches)])
        forks = self._forks()
        for mode in self.project.modes:
            if mode.name not in places:
                kind = f"action, outcome or target of a switch in {name!r} called"
                yield Row("cash_flows", (name, mode.name)).unknown("action", kind, mode.name, places)
            for second in [branch for branch in forks.get(mode.name, ()) if branch.age is not None][1:]:
                fault = f"the project leaves the mode {mode.name!r} at the first decision or chance event after it."
                remedy = "Let this follow an action or outcome of that one."
                yield Row(second.TABLE, (name, second.name)).fault("after", fault, remedy)
        given: dict[Hashable, list[Switch]] = {}
        for row, switch in self.switch_rows:
            if switch.source not in places:
                yield row.unknown("from", f"action, outcome or mode of {name!r} called", switch.source, places)
            wrong = self._run(row, switch)
            yield from wrong
            if switch.target in self.branches or switch.target == switch.source:
                fault = f"a switch leads to another mode, which {switch.target!r} is not."
                yield row.fault("to", fault, "Give a new name.")
            if wrong:
                continue
            alike = given.setdefault((row.key, switch.age is None), [])
            if any(max(other.first, switch.first) <= min(other.last, switch.last) for other in alike):
                yield _given_twice(row, switch)
            alike.append(switch)
            yield from islice(self._source(row, switch, forks), 1)

    def _forks(self) -> dict[str | None, list[AnyBranch]]:
        """For each place, the first branch of each decision or chance event after it, from the earliest."""
        dated = sorted(filter(_is_dated, self.branches.values()), key=lambda branch: branch.age or 0)
        forks = grouped(dated, lambda branch: (branch.after, branch.period, branch.age, type(branch)))
        return grouped((fork[0] for fork in forks.values()), lambda branch: branch.after)

    def _source(self, row: Row, switch: Switch, forks: dict[str | None, list[AnyBranch]]) -> Mistakes:
        """Why a switch cannot leave its source."""
        source = switch.source
        for name in self._way_back(source):
            if len(forks.get(name, ())) > 1:
                fault = f"{name!r} is followed by several decisions or chance events"
                remedy = "Let them follow one another, or make them projects of their own."
                yield row.fault("from", f"{fault}, so the project is at no one place.", remedy)
        reached = getattr(self.branches.get(source), "period", None)
        if switch.age is None and is_whole(reached) and switch.last < reached:
            fault = f"{source!r} is not reached before period {reached}."
            yield row.fault("period", fault, "Give that period or a later one.")
        if switch.age is not None and source in self.modes and switch.last == 0:
            fault = f"the project has just switched to {source!r}, and makes one switch a period at most."
            yield row.fault("age", fault, "Give age 1 or more.")
        column = "period"
        if switch.age is not None:
            column = "age"
        for branch in forks.get(source, ()):
            last = getattr(branch, column)
            if last is not None and isinstance(branch, Outcome):
                last -= 1  # It comes before the switches of its period.
            if last is not None and switch.first > last:
                fault = f"by {column} {switch.first} the project has moved on from {source!r}."
                yield row.fault(column, fault, "Switch from what follows it.")

    def _way_back(self, name: str | None) -> Iterator[str]:
        """An action or outcome and those before it. It ends even if they form a cycle."""
        for _ in self.branches:
            if name is None or name not in self.branches:
                return
            yield name
            name = self.branches[name].after

    def _coincidences(self, timetable: Timetable) -> Mistakes:
        """Rows by period and rows by age that can fall together, so that it is unclear what is meant."""

        def may_coincide(one: Scheduled, other: Scheduled) -> bool:
            mixed = (one.age is None) != (other.age is None)
            return mixed and not set(timetable.periods(one)).isdisjoint(timetable.periods(other))

        for place, forks in timetable.forks.items():
            for one, other in combinations([fork[0] for fork in forks], 2):
                if type(one) is type(other) and may_coincide(one, other):
                    fault = f"{one.name!r} and {other.name!r} follow {place!r}, one by period and one by age."
                    remedy = "They can fall together, so time both in the same way."
                    yield Row(other.TABLE, (self.project.name, other.name)).fault("age", fault, remedy)
        for (_, first), (row, second) in combinations(self.switch_rows, 2):
            same_move = (first.source, first.target) == (second.source, second.target)
            if same_move and spelling(first.amount) != spelling(second.amount) and may_coincide(first, second):
                fault = "this switch is given by period and by age, with different amounts."
                yield row.fault("amount", fault, "Give one amount, which may be a formula in `age` and `period`.")


def _is_dated(branch: AnyBranch) -> bool:
    """Whether it has a sound period or a sound age."""
    if branch.age is None:
        return is_whole(branch.period)
    return is_whole(branch.age) and branch.period is None


def _when(branch: AnyBranch) -> str:
    if branch.age is None:
        return f"in period {branch.period}"
    return f"at age {branch.age}"


def _given_twice(row: Row, switch: Switch) -> Mistake:
    if switch.age is None:
        return row.fault("period", "this switch is given twice for a period. Make the rows' periods differ.")
    return row.fault("age", "this switch is given twice for an age. Make the rows' ages differ.")
