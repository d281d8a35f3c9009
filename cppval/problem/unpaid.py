"""Notices for what can never happen, be paid or earn anything, because it falls too early or too late."""

from __future__ import annotations

from collections.abc import Iterator

from cppval.errors import is_finite, notice
from cppval.problem.links import JointCashFlows
from cppval.problem.parts import AnyPart, Mode
from cppval.problem.problem import Problem
from cppval.problem.stocks import Stock
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Age, Quantity, Timed, periods_of, without_ages


def notice_unpaid(problem: Problem) -> None:
    """Name the first such thing. A cash flow for a run of periods or ages counts only if none of them can be paid."""
    if problem.unfolding:  # Its runs of periods have been taken apart.
        return
    for message in _messages(problem):
        notice(message)
        return


def _messages(problem: Problem) -> Iterator[str]:
    """The notices, from the one that is likeliest to be the cause of the others."""
    projects = [project for project in problem.projects if project.modes or project.has_ages]
    timetables = {project.name: problem.timetable(project.name) for project in projects}
    for timetable in timetables.values():
        yield from _never_reached(timetable)
        for part in timetable.project.parts:
            if isinstance(part, Mode):
                yield from _too_early(problem, timetable, part, "cash flow", part.cash_flows)
                yield from _no_way_out(problem, timetable, part)
                yield from _drawn_in_vain(problem, timetable, part)
            yield from _beyond_the_horizon(timetable, part)
            yield from _escaped_costs(timetable, part)
    for link in problem.links:
        if not isinstance(link, JointCashFlows):
            continue
        for project, name in link.choices:
            if project not in timetables:
                continue
            side = timetables[project].parts.get(name)
            if isinstance(side, Mode):
                yield from _too_early(problem, timetables[project], side, "joint cash flow", link.cash_flows)


def _never_reached(timetable: Timetable) -> Iterator[str]:
    """Decisions and chance events that cannot come in time, though what they follow can."""
    for branch in timetable.project.branches:
        before = timetable.earliest.get(branch.after)
        if before is not None and branch.name not in timetable.earliest:
            yield (
                f"{branch.name!r} in {timetable.project.name!r} can never come. It follows {branch.after!r}, which is "
                f"reached in period {before} at the earliest. Give more periods, or change its period or age."
            )


def _too_early(problem: Problem, timetable: Timetable, mode: Mode, kind: str, flows: Timed) -> Iterator[str]:
    """Cash flows that fall before the project can have spent a step in a mode."""
    tree = problem.tree
    start = timetable.earliest.get(mode.name, tree.horizon) + 1
    reason = f"first pays in period {start}"
    if start > tree.horizon:
        reason = "cannot be entered in time"
    for when, amount in without_ages(flows).items():
        if isinstance(when, str):
            period = tree.period[tree.position[when]]
        else:
            period = periods_of(when)[-1]
        if amount and period < start:
            yield (
                f"The {kind} of the mode {mode.name!r} of {timetable.project.name!r} in period {period} is never paid. "
                f"A mode pays in period t if the project was in it from t - 1 to t, and this one {reason}. Let the "
                "cash flow come after a switch into the mode, or make it the amount of that switch."
            )


def _beyond_the_horizon(timetable: Timetable, part: AnyPart) -> Iterator[str]:
    """Cash flows by age that always fall after the horizon, and costs that she can escape by starting late."""
    horizon = timetable.horizon
    for when, amount in part.cash_flows.items():
        if not isinstance(when, Age) or not amount:
            continue
        reached = timetable.periods(part)
        subject = f"The cash flow of {part.name!r} in {timetable.project.name!r} at age {when.first}"
        if not reached or reached[0] + when.first > horizon:
            yield f"{subject} is never paid, as it cannot fall by the horizon of {horizon}. Give more periods."
        elif when.first == when.last and is_finite(amount) and amount < 0 and reached[-1] + when.first > horizon:
            yield (
                f"{subject} is a cost that falls after the horizon, and so is never paid, if {part.name!r} is reached "
                f"after period {horizon - when.first}. Give more periods, or let it be reached no later than that."
            )


def _escaped_costs(timetable: Timetable, part: AnyPart) -> Iterator[str]:
    """A decision or event by age that can only cost, and that a late start pushes past the horizon.

    It matters only if reaching the part brings something, for otherwise nobody would start so late.
    """
    by_age = [fork for fork in timetable.forks[part.name] if fork[0].age is not None]
    if not by_age:
        return
    horizon = timetable.horizon
    reached = timetable.periods(part)
    ways_in = [switch for switch in timetable.project.switches if switch.target == part.name]
    amounts = [getattr(row, "amount", 0.0) for row in (part, *ways_in)] + list(part.cash_flows.values())
    may_earn = any(not is_finite(amount) or amount > 0 for amount in amounts)
    if not reached or not may_earn:
        return
    for fork in by_age:
        first = fork[0]
        only_costs = all(is_finite(branch.amount) and branch.amount < 0 for branch in fork)
        if only_costs and reached[-1] + first.age > horizon:
            yield (
                f"{first.name!r} in {timetable.project.name!r} is a cost that falls after the horizon, and so is never "
                f"paid, if {part.name!r} is reached after period {horizon - first.age}. Give more periods, or let it "
                "be reached no later than that."
            )


def _no_way_out(problem: Problem, timetable: Timetable, mode: Mode) -> Iterator[str]:
    """A mode that can never be left, and that would use more of a stock than there is."""
    if timetable.leaving.get(mode.name) or timetable.forks[mode.name] or mode.name not in timetable.earliest:
        return
    lifetime = range(timetable.earliest[mode.name], timetable.horizon + 1)
    for stock in problem.stocks:
        if _use_within(mode.uses.get(stock.name, 0.0), lifetime) > stock.stock:
            yield (
                f"The mode {mode.name!r} of {timetable.project.name!r} cannot be left when {stock.name!r} runs out, "
                "so it is entered only where enough is left for all of its use. If it should end then, add a switch "
                "from it."
            )


def _use_within(use: Quantity, lifetime: range) -> float:
    """What a mode uses in all if it lasts for these periods. Uses by state are not counted."""
    if not isinstance(use, dict):
        return float(use) * len(lifetime)
    total = 0.0
    for when, quantity in use.items():
        if isinstance(when, Age):
            total += quantity * len(lifetime[when.first : when.last + 1])
        elif not isinstance(when, str):
            total += quantity * sum(period in lifetime for period in periods_of(when))
    return total


def _drawn_in_vain(problem: Problem, timetable: Timetable, mode: Mode) -> Iterator[str]:
    """A mode that cannot be left at the horizon uses a stock there too, so that some of it has to be kept back."""
    horizon = timetable.horizon
    stocks = [stock for stock in problem.stocks if is_finite(mode.uses.get(stock.name))]
    if not stocks or not mode.cash_flows or timetable.forks[mode.name]:
        return
    if any(horizon in timetable.periods(switch) for switch in timetable.leaving.get(mode.name, ())):
        return
    for stock in stocks:
        if Stock(stock, problem.projects, problem.world).can_bind:
            yield (
                f"The mode {mode.name!r} of {timetable.project.name!r} uses {stock.name!r} in the last period too, "
                f"when it can earn no more, and cannot be left then. Give its use for the periods 0 to {horizon - 1}, "
                f"or keep a switch from it open until period {horizon}."
            )
