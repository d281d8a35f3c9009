"""No-arbitrage bounds under a trading cost or a borrowing spread.

Both are buying prices of the maximin investor with no budget. The lower bound is hers for the project. The upper bound
is what she must be paid to take on the duty of paying its holder, however the holder runs it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cppval.errors import InfeasibleError, TooLargeError
from cppval.investors.maximin import Maximin
from cppval.problem.immutable import Array, grouped
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Project
from cppval.problem.states import State
from cppval.problem.tree import StateTree
from cppval.valuation.asking import quoted
from cppval.valuation.project_walk import Node, Walk
from cppval.valuation.search_or_rollback import LISTABLE, require_listable

MOST_STATES = 10 * LISTABLE
"""Those of the seller's tree."""
REMEDY = "Use fewer periods, or no trading cost and no spread."


def costly_bounds(alone: Problem, name: str) -> list[float]:
    """The most that a buyer can pay and be sure not to lose, and the least that a seller can ask.

    The problem has this project alone, and no budget. Both are NaN if the project cannot be run within its limits.
    """
    require_listable(alone, "A bound under frictions", REMEDY)

    def surely_worth(problem: Problem) -> float:
        return quoted(problem, Maximin(), [name], "open")[0].buying.low

    try:
        lower = surely_worth(alone)
    except InfeasibleError:
        lower = np.nan
    if np.isnan(lower):
        return [np.nan, np.nan]
    return [lower, max(-surely_worth(problem) for problem in _Seller(alone.unfolded(), name).problems())]


class _Course(NamedTuple):
    """How the project has been run as far as some state."""

    next_node: Node | None
    cash: dict[int, Array]
    """By period and scenario, what is owed to the holder until that node."""


class _Seller:
    """A project as its seller sees it, on a tree that also branches on every choice that its holder may make."""

    def __init__(self, unfolded: Problem, name: str) -> None:
        self.problem = unfolded
        self.name = name
        self.walk = Walk(unfolded, name, unfolded.links, unfolded.resources)
        self.viable = self.walk.viable()
        tree = unfolded.tree
        self.children = grouped(range(1, len(tree)), lambda state: int(tree.parent[state]))
        self.scenario = np.zeros(len(tree), int)
        """For each state, one of the scenarios that pass through it."""
        self.scenario[self.walk.path] = np.arange(self.walk.count)

    def problems(self) -> Iterator[Problem]:
        """For each way to begin at time 0, the problem of paying the holder."""
        for first in self._courses(_Course(self.walk.root, {}), 0):
            yield self._problem(first)

    def _courses(self, course: _Course, state: int) -> Iterator[_Course]:
        """Every way in which a course can go on through the chance events and choices of one state."""
        node = course.next_node
        period = self.problem.tree.period[state]
        if node is None or node.period > period:
            yield course
            return
        scenario = self.scenario[state]
        for move in self.walk.moves[node]:
            possible = self.viable[move] if move.drawn is None else move.drawn
            declines_at_once = period == 0 and not node.at and not move.name  # Who has bought it must take it.
            if possible[scenario] and not declines_at_once:
                nothing = np.zeros(self.walk.count)
                cash = move.cash | {period: course.cash.get(period, nothing) + move.cash.get(period, nothing)}
                yield from self._courses(_Course(move.then, cash), state)

    def _problem(self, first: _Course) -> Problem:
        """The seller's problem. Its tree branches on the world's moves and on all that the holder may do."""
        tree = self.problem.tree
        states = [State("0")]
        origins = [0]  # For each of the seller's states, the state of the project's tree.
        courses = [first]
        for parent, course in enumerate(courses):  # The list grows as it is read.
            branches = []
            for child in self.children.get(origins[parent], ()):
                branches += [(child, onward) for onward in self._courses(course, child)]
            for child, onward in branches:  # The worst case needs no true probabilities.
                states.append(State(str(len(states)), str(parent), 1 / len(branches), float(tree.rate[child])))
                origins.append(child)
                courses.append(onward)
            if len(states) > MOST_STATES:
                raise TooLargeError(
                    f"Under frictions, the upper bound of {self.name!r} needs every way to run it listed, and they "
                    f"are too many. {REMEDY}"
                )

        owed = {}
        for state, origin, course in zip(states, origins, courses):
            cash = np.broadcast_to(course.cash.get(tree.period[origin], 0.0), self.walk.count)
            owed[state.name] = -float(cash[self.scenario[origin]])

        def copied(by_state: dict[str, float]) -> dict[str, float]:
            return {state.name: by_state.get(tree.names[origin], 0.0) for state, origin in zip(states, origins)}

        return Problem(
            StateTree(states),
            [Project(self.name, [Action("pay", cash_flows=owed)])],
            securities={security: copied(dict(prices)) for security, prices in self.problem.securities.items()},
            dividends={security: copied(dict(paid)) for security, paid in self.problem.dividends.items()},
            trading_cost=self.problem.trading_cost,
            borrowing_spread=self.problem.borrowing_spread,
        )
