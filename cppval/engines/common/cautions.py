"""Notices for problems whose exact answer is probably not what the user meant to ask."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cppval.errors import notice
from cppval.investors.protocol import Investor, in_words
from cppval.investors.rank_dependent import Choquet
from cppval.investors.utilities import Exponential
from cppval.problem.lattice_check import notice_lattice
from cppval.problem.parameters import PLAIN
from cppval.problem.parts import ProjectRow
from cppval.problem.problem import Problem
from cppval.problem.projects import Project
from cppval.problem.stocks import notice_idle_limits
from cppval.problem.timing import Age, Amount, When
from cppval.problem.unpaid import notice_unpaid

MOST_TOLERANCES = 100
"""With cash flows of more risk tolerances than this, nothing but the worst case counts, however unlikely it is."""
MANY_PERIODS = 3
"""How many periods of decisions with foresight it takes for a fan of paths to look like a mistake."""
MOST_FORMULAS = 20
"""How many formulas are worked out to learn the size of the cash flows."""


def caution(problem: Problem, investors: Iterable[Investor]) -> None:
    """Give each notice that applies. A sweep of risk attitudes gets one only if it applies to all of them."""
    if not problem.projects:
        return
    notice_unpaid(problem)
    notice_idle_limits(problem)
    notice_lattice(problem)
    _notice_tiny_tolerance(problem, max(map(_tolerance, investors), default=np.inf))
    _notice_late_start(problem)
    _notice_foresight(problem)


def _tolerance(investor: Investor) -> float:
    """Her risk tolerance in money. It counts as infinite unless her utility is exponential."""
    if isinstance(investor, Choquet):
        investor = investor.utility
    if isinstance(investor, Exponential):
        return investor.risk_tolerance
    return np.inf


def _notice_tiny_tolerance(problem: Problem, tolerance: float) -> None:
    """An aversion that was meant for another unit of money makes her all but a maximin investor."""
    if tolerance == np.inf:
        return
    size = money_size(problem)
    if size > MOST_TOLERANCES * tolerance:
        round_size = float(f"{size:.1g}")
        notice(
            f"Her risk tolerance, 1 / risk aversion, is {in_words(tolerance)} beside cash flows of {in_words(size)}, "
            "so she heeds almost nothing but the worst case. Risk aversion is per unit of money, and must change with "
            f"the unit. Give a tolerance in money instead, such as tolerance:{round_size:.12g}."
        )


def _notice_late_start(problem: Problem) -> None:
    """A user who counts periods from 1 has made every project an option without meaning to."""
    first = min(project.start for project in problem.projects)
    if first > 0:
        notice(
            f"Nothing is decided before period {first}, so every project is an option that she may still "
            "decline once she has seen what happens until then. If she must decide now, count periods from 0."
        )


def _notice_foresight(problem: Problem) -> None:
    """A tree that branches just once is often a fan of simulated paths."""
    states_by_period = np.bincount(problem.tree.period)
    branchings = 1 + np.flatnonzero(np.diff(states_by_period))
    if len(branchings) != 1 or problem.drivers:
        return
    revealed = branchings[0]
    late = sum(1 for period in problem.decision_periods if period >= revealed)
    if late >= MANY_PERIODS:
        notice(
            f"The tree branches only on its step into period {revealed}, so in the {late} periods of decisions "
            "from then on she knows the whole future, and flexibility is overvalued. If its branches are "
            "simulated paths, use MarkovDriver.from_paths or a `paths` table. Otherwise let it branch later too."
        )


def money_size(problem: Problem) -> float:
    """The largest amount of any project, or else 1. A formula counts with its typical size in its last period."""
    sizes: list[float] = []
    formulas: dict[str, int] = {}

    def add(project: Project, row: ProjectRow, when: When | None, amount: Amount) -> None:
        """Count a number, a formula or a mapping of them. The key `when` of a row's own amount is None."""
        if isinstance(amount, str):
            # The shared world cannot work out a formula that names an age or a stock.
            if len(formulas) < MOST_FORMULAS and not getattr(amount, "own_names", None):
                formulas[amount] = _last_period(problem, project, row, when)
        elif not isinstance(amount, dict):
            sizes.append(abs(amount))
        elif set(map(type, amount.values())) <= PLAIN:  # There may be millions of them.
            sizes.append(max(map(abs, amount.values()), default=0))
        else:
            for key, entry in amount.items():
                add(project, row, key, entry)

    for project in problem.projects:
        for row in (*project.actions, *project.outcomes, *project.switches):
            if row.amount:
                add(project, row, None, row.amount)
        for part in project.parts:
            if part.cash_flows:
                add(project, part, None, part.cash_flows)
    sizes += [problem.world.typical_size(formula, period) for formula, period in formulas.items()]
    return float(max(sizes, default=0)) or 1.0


def _last_period(problem: Problem, project: Project, row: ProjectRow, when: When | None) -> int:
    """The last period in which an amount may fall."""
    if when is None:
        return max(problem.timetable(project.name).periods(row), default=0)
    if isinstance(when, Age):
        return problem.timetable(project.name).last_period(row, when)
    return problem.world.last({when: 0.0})
