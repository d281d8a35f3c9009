"""What a summary says of the projects, and of the resources and links that tie them together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from cppval.files.summary.mean_cash import MeanCash, Stream, earliest_periods
from cppval.files.summary.sections import MOST_ROWS, Block, Grid, Section, exact, figure, left_out, share
from cppval.problem.immutable import grouped
from cppval.problem.links import Excludes, JointCashFlows, Link, Requires, Resource
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Outcome, Project, Switch
from cppval.problem.timing import Age, Quantity
from cppval.problem.tree import Periods

MOST_PROJECTS = 30
_MOST_IN_A_LINE = 8


def project_sections(problem: Problem, cash: MeanCash) -> Iterator[Section]:
    """A word on how to read the tables of cash, and then a section for each project."""
    if not problem.projects:
        yield Section("Projects", ["There are none."])
        return
    yield Section("Projects", [_how_to_read(problem), *left_out(len(problem.projects), MOST_PROJECTS, "projects")])
    for project in problem.projects[:MOST_PROJECTS]:
        steps = [*_forks(project), *map(_switch, project.switches)]
        blocks: list[Block] = [steps[:MOST_ROWS], *left_out(len(steps), MOST_ROWS, "decisions, events and switches")]
        blocks += _cash_blocks(list(cash.streams(project)), cash)
        blocks += _remarks(project, problem.tree.horizon)
        yield Section(f"Project {project.name}", blocks)


def _how_to_read(problem: Problem) -> str:
    """What the tables of cash show, in as far as it concerns this problem."""
    sentences = ["Each table gives the cash of a branch or mode if the project gets there, not discounted."]
    if any(project.switches for project in problem.projects):
        sentences.append("A switch is paid once, in the period in which it is made.")
    if problem.drivers:
        sentences.append("Drivers are at their mean levels, so an option that pays only far from them shows as 0.")
    if not isinstance(problem.tree, Periods):
        sentences.append("Cash that is given by state is averaged over all the states of its period.")
    if problem.has_ages:
        sentences.append("Ages count from the earliest period in which the project can get there.")
    if problem.stocks:
        sentences.append("In a formula, a stock is at its level at time 0.")
    return " ".join(sentences)


def _forks(project: Project) -> Iterator[str]:
    """A line for each decision and chance event, in the order of their first rows."""
    forks = grouped(project.branches, lambda branch: (branch.after, branch.period, branch.age, type(branch)))
    depth = _depths(project)
    for fork in sorted(forks.values(), key=lambda fork: depth.get(fork[0].after, 0)):
        first = fork[0]
        when = _when(first.period, first.age, None)
        if first.after is not None:
            when += f", after {first.after}"
        outcomes = [branch for branch in fork if isinstance(branch, Outcome)]
        if outcomes:
            results = [f"{outcome.name} ({share(outcome.probability)})" for outcome in outcomes]
            yield f"{when}: chance gives {_in_a_row(results, 'or')}."
        elif first.after is None:
            yield f"{when}: choose {_in_a_row([action.name for action in fork], 'or')}, or decline the project."
        elif len(fork) == 1:
            yield f"{when}: {first.name} follows, with no alternative."
        else:
            yield f"{when}: choose {_in_a_row([action.name for action in fork], 'or')}."


def _depths(project: Project) -> dict[str | None, int]:
    """For each place, how many steps from the start it is."""
    steps: list[tuple[str | None, str]] = [(branch.after, branch.name) for branch in project.branches]
    steps += [(switch.source, switch.target) for switch in project.switches]
    onward = grouped(steps, lambda step: step[0])
    depth: dict[str | None, int] = {None: 0}
    waiting: list[str | None] = [None]
    for place in waiting:
        for _, name in onward.get(place, ()):
            if name not in depth:
                depth[name] = depth[place] + 1
                waiting.append(name)
    return depth


def _switch(switch: Switch) -> str:
    return f"{_when(switch.period, switch.age, switch.until)}: may switch from {switch.source} to {switch.target}."


def _when(period: int | None, age: int | None, until: int | None) -> str:
    """Such as "Period 2" or "Ages 1 to 3"."""
    word = "Period"
    first = period
    if age is not None:
        word = "Age"
        first = age
    if until is None or until == first:
        return f"{word} {first:,}"
    return f"{word}s {first:,} to {until:,}"


def _cash_blocks(streams: list[Stream], cash: MeanCash) -> list[Block]:
    """The table of some streams by period, and what it leaves out."""
    shown = streams[:MOST_ROWS]
    table = cash.table(shown)
    if not table.periods:
        return []
    rows = []
    for stream, amounts in zip(shown, table.rows):
        rows.append([stream.label, *("" if amount is None else figure(amount) for amount in amounts)])
    grid = Grid(["Cash in period", *(f"{period:,}" for period in table.periods)], rows, figures_from=1)
    blocks: list[Block] = [grid, *left_out(len(streams), MOST_ROWS, "rows")]
    if not table.complete:
        blocks.append("Only some periods are shown, among them those in which the largest amounts fall.")
    return blocks


def _remarks(project: Project, horizon: int) -> Iterator[str]:
    """The parts that are in no table, since they have no cash or cannot be reached."""
    earliest = earliest_periods(project, horizon)
    unreached = [part.name for part in project.parts if part.name not in earliest]
    idle = []
    for part in project.parts:
        has_amount = isinstance(part, Action | Outcome) and part.amount
        if part.name in earliest and not has_amount and not part.cash_flows:
            idle.append(part.name)
    if idle:
        yield f"No cash: {_in_a_row(idle, 'and')}."
    if unreached:
        yield f"Never reached in time: {_in_a_row(unreached, 'and')}."


def resource_section(problem: Problem) -> Iterator[Section]:
    """What there is of each resource, and what uses it."""
    if not problem.resources:
        return
    users: dict[str, list[str]] = {}
    for project in problem.projects:
        for part in project.parts:
            for name, use in part.uses.items():
                users.setdefault(name, []).append(f"{project.name}: {part.name} ({_by_time(use)})")
    lines = []
    for resource in problem.resources[:MOST_ROWS]:
        used = "Nothing uses it."
        if resource.name in users:
            used = f"Used by {_in_a_row(users[resource.name], 'and')}."
        lines.append(f"{resource.name}: {_supply(resource)} {used}")
    yield Section("Resources", [lines, *left_out(len(problem.resources), MOST_ROWS, "resources")])


def _supply(resource: Resource) -> str:
    """A resource's stock, capacity and limit in words."""
    parts = []
    if resource.stock is not None:
        parts.append(f"a stock of {exact(resource.stock)}, which runs out")
    if resource.capacity is not None:
        parts.append(f"room for {exact(resource.capacity)}")
    if isinstance(resource.limit, Mapping) and resource.limit:
        parts.append(f"at most {_by_time(resource.limit)}")
    elif resource.limit is not None and not isinstance(resource.limit, Mapping):
        parts.append(f"at most {exact(resource.limit)} in each period, anew")
    return f"{'; '.join(parts) or 'no limit'}."


def _by_time(quantity: Quantity) -> str:
    """One number, or the first few by state, period or age."""
    if not isinstance(quantity, Mapping):
        return exact(quantity)
    parts = []
    for when, value in islice(quantity.items(), 3):
        if isinstance(when, str):
            time = f"in state {when}"
        elif isinstance(when, Age):
            time = f"at {_when(None, when.first, when.until).lower()}"
        elif isinstance(when, tuple):
            time = f"in {_when(when[0], None, when[1]).lower()}"
        else:
            time = f"in period {when:,}"
        parts.append(f"{exact(value)} {time}")
    if len(quantity) > len(parts):
        parts.append("...")
    return ", ".join(parts) or "none"


def link_section(problem: Problem, cash: MeanCash) -> Iterator[Section]:
    """The links in words, and the cash of the joint cash flows."""
    if not problem.links:
        return
    shown = problem.links[:MOST_ROWS]
    joint = [link for link in shown if isinstance(link, JointCashFlows)]
    streams = [cash.joint_stream(" with ".join(_sides(link)), link) for link in joint]
    blocks: list[Block] = [list(map(_link, shown)), *left_out(len(problem.links), MOST_ROWS, "links")]
    yield Section("Links", blocks + _cash_blocks(streams, cash))


def _sides(link: Link) -> list[str]:
    return [f"{project} ({action})" if action else project for project, action in link.choices]


def _link(link: Link) -> str:
    """A link as a sentence."""
    sides = _sides(link)
    if isinstance(link, Requires):
        return f"{sides[0]} requires {sides[1]}."
    if isinstance(link, Excludes):
        return f"{sides[0]} and {sides[1]} exclude each other."
    if isinstance(link, JointCashFlows):
        return f"{sides[0]} and {sides[1]} together bring further cash."
    return f"{sides[0]} must be done."


def _in_a_row(names: Sequence[str], word: str) -> str:
    """Such as "a, b or c". Of many, the first few."""
    if len(names) > _MOST_IN_A_LINE:
        names = [*names[:_MOST_IN_A_LINE], f"{len(names) - _MOST_IN_A_LINE:,} more"]
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} {word} {names[-1]}"
