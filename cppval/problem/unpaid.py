"""Cash flows of a mode that can never be paid, because they fall before the project can have spent a step in it."""

from __future__ import annotations

import math
from typing import Any

from cppval.errors import notice
from cppval.problem.immutable import grouped
from cppval.problem.links import JointCashFlows
from cppval.problem.problem import Problem
from cppval.problem.projects import Project
from cppval.problem.timing import periods_of


def notice_unpaid(problem: Problem) -> None:
    """Name the first such cash flow. One for a run of periods counts only if none of them can be paid."""
    if problem.unfolding:  # Its runs of periods have been taken apart.
        return
    tree, projects = problem.tree, [project for project in problem.projects if project.modes]
    first = {(project.name, mode): t for project in projects for mode, t in _first_payments(project).items()}
    owners: list[tuple[str, Any, Any]]
    owners = [("cash flow", (p.name, mode.name), mode.cash_flows) for p in projects for mode in p.modes]
    joint = [link for link in problem.links if isinstance(link, JointCashFlows)]
    owners += [("joint cash flow", side, link.cash_flows) for link in joint for side in link.choices if side in first]
    for kind, (project, mode), flows in owners:
        for when, amount in flows.items():
            period = tree.period[tree.position[when]] if isinstance(when, str) else periods_of(when)[-1]
            if amount and period < (start := first[project, mode]):
                reason = f"first pays in period {start}" if start <= tree.horizon else "cannot be entered in time"
                notice(
                    f"The {kind} of the mode {mode!r} of {project!r} in period {period} is never paid. A mode pays "
                    f"in period t if the project was in it from t - 1 to t, and this one {reason}. Let the cash "
                    "flow come after a switch into the mode, or make it the amount of that switch."
                )
                return


def _first_payments(project: Project) -> dict[str | None, float]:
    """For each mode, the period after the first in which it can be entered. It can also be left from then on."""
    first: dict[str | None, float] = {mode.name: math.inf for mode in project.modes}
    leaving = grouped(project.switches, lambda switch: switch.source)
    reached = [(branch.name, branch.period) for branch in project.branches]
    for source, since in reached:
        for switch in leaving.get(source, ()):
            if (period := max(switch.period, since)) in switch.periods and period + 1 < first[switch.target]:
                first[switch.target] = period + 1
                reached.append((switch.target, period + 1))
    return first
