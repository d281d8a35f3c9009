"""Mistakes in the shape of one project: its names, and the order of its actions, outcomes and switches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from cppval.errors import is_whole
from cppval.problem.cell_checks import Key, Mistakes, Row, cycle_mistakes, name_fault
from cppval.problem.immutable import grouped
from cppval.problem.projects import Action, Outcome, Project, Switch


def rows_of(project: Project) -> Iterator[tuple[Row, Any]]:
    """Every action, outcome, mode and switch, with its row."""
    seen: Counter[tuple[str, Key]] = Counter()
    for part in (*project.parts, *project.switches):
        key = (project.name, part.source, part.target) if isinstance(part, Switch) else (project.name, part.name)
        yield Row(part.TABLE, key, seen[part.TABLE, key]), part
        seen[part.TABLE, key] += 1


def project_mistakes(project: Project, horizon: int | None) -> Mistakes:
    """Mistakes in the names, in what follows what, and when."""
    rows = list(rows_of(project))
    names: set[str] = set()
    for row, part in rows[: len(project.parts)]:
        if fault := name_fault(part.name, part.name in names):
            yield row.fault(part.COLUMN, fault)
        names.add(part.name)
    branches = {branch.name: branch for branch in project.branches}
    row_of = {branch.name: row for row, branch in rows[: len(project.branches)]}
    yield from cycle_mistakes("after", {name: branch.after for name, branch in branches.items()}, row_of.__getitem__)
    firsts = [action.period for action in project.actions if action.after is None]
    first = min(filter(is_whole, firsts), default=None)
    if not firsts:
        message = f"project {project.name!r} has no first decision. Give it an action whose `after` is empty."
        yield Row("actions", (project.name, *(action.name for action in project.actions[:1]))).fault("after", message)
    for row, branch in rows[: len(project.branches)]:
        yield from _branch_mistakes(project, row, branch, branches, first, horizon)
    timed = [outcome for outcome in project.outcomes if is_whole(outcome.period)]
    for (period, after), event in grouped(timed, lambda outcome: (outcome.period, outcome.after)).items():
        row = Row("outcomes", (project.name, event[0].name))
        yield from row.total(f"{after!r} in period {period}", [outcome.probability for outcome in event])
    if project.switches or project.modes:
        yield from _switch_mistakes(project, rows[len(project.parts) :], branches, horizon)


def _branch_mistakes(
    project: Project, row: Row, branch: Any, branches: Mapping[str, Any], first: int | None, horizon: int | None
) -> Mistakes:
    after, chance = branch.after, isinstance(branch, Outcome)
    if after is None and chance:
        message = "an outcome must follow something. Name an action, which may be one that just takes the project on."
        yield row.fault("after", message)
    elif any(mode.name == after for mode in project.modes):
        yield row.fault("after", f"{after!r} is a mode, which only a switch can follow. Name an action or outcome.")
    elif after is not None and after not in branches:
        kind = "action or outcome" if project.outcomes else "action"
        yield row.unknown("after", f"{kind} of {project.name!r} called", after, branches)
    if wrong := row.periods(branch.period, branch.period, horizon):
        yield from wrong
    elif after is None and not chance and branch.period != first:
        message = f"{project.name!r} has its first decision in period {first}, and can have only one."
        yield row.fault("after", message, f"Name the action that {branch.name!r} follows.")
    elif after in branches and is_whole(branches[after].period):
        wait = chance and isinstance(branches[after], Action)
        if branch.period < (earliest := branches[after].period + wait):
            message = f"period {branch.period} is {'not after' if wait else 'before'} {after!r}, which it follows."
            yield row.fault("period", message, f"Give period {earliest} or later.")
    if chance:
        yield from row.probability(branch.probability)


def _switch_mistakes(
    project: Project, switches: list[tuple[Row, Switch]], branches: Mapping[str, Any], horizon: int | None
) -> Mistakes:
    places = dict.fromkeys([*branches, *(switch.target for switch in project.switches)])
    for mode in project.modes:
        if mode.name not in places:
            kind = f"action, outcome or target of a switch in {project.name!r} called"
            yield Row("cash_flows", (project.name, mode.name)).unknown("action", kind, mode.name, places)
    following = grouped((branch for branch in branches.values() if is_whole(branch.period)), lambda b: b.after)
    forks = {after: {(b.period, isinstance(b, Outcome)) for b in later} for after, later in following.items()}
    taken: dict[Key, list[range]] = {}
    for row, switch in switches:
        if (source := switch.source) not in places:
            yield row.unknown("from", f"action, outcome or mode of {project.name!r} called", source, places)
        wrong = row.periods(switch.period, switch.period if switch.until is None else switch.until, horizon)
        yield from wrong
        if switch.target in branches or switch.target == source:
            yield row.fault("to", f"a switch leads to another mode, which {switch.target!r} is not. Give a new name.")
        if wrong:
            continue
        if any(max(r.start, switch.period) < min(r.stop, switch.periods.stop) for r in taken.setdefault(row.key, [])):
            yield row.fault("period", "this switch is given twice for a period. Make the rows' periods differ.")
        taken[row.key].append(switch.periods)
        if source in branches and is_whole(branches[source].period):
            yield from islice(_source_mistakes(row, switch, branches, forks), 1)


def _source_mistakes(row: Row, switch: Switch, branches: Mapping[str, Any], forks: Mapping[Any, Any]) -> Mistakes:
    """Why a switch cannot leave an action or outcome. `forks` has (period, whether by chance) of those after each."""
    name = source = switch.source
    for _ in branches:
        if len(forks.get(name, ())) > 1:
            fault = f"{name!r} is followed by several decisions or chance events, so the project is at no one place."
            yield row.fault("from", fault, "Let them follow one another, or make them projects of their own.")
        if (name := branches[name].after) not in branches:
            break
    if switch.periods[-1] < (start := branches[source].period):
        yield row.fault("period", f"{source!r} is not reached before period {start}. Give that period or a later one.")
    if any(switch.period > period - chance for period, chance in forks.get(source, ())):
        fault = f"by period {switch.period} the project has moved on from {source!r}."
        yield row.fault("period", fault, "Switch from what follows it.")
