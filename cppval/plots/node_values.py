"""How one project goes on from each node of its decision tree, and the cash that it then brings.

Where the solution comes to a node, she follows it. Elsewhere she makes the move that is worth most to her, among those
that the project's own limits allow. Masks are by scenario, and cash is by period and scenario.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cppval.engines.common.solution import Solution
from cppval.investors.protocol import Investor
from cppval.plots.path_worth import PathWorth
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem, substeps_of
from cppval.valuation.project_walk import Move, Node, Walk
from cppval.valuation.variants import OwnLimits


class NodeValues:
    """One project of an unfolded problem, rolled back. With no investor, that is by expected NPV.

    Attributes:
        walk: Its nodes and moves.
        worth: What values its cash.
        viable: For each move, where the project's own limits allow it.
        taken: For each move, where it is made, should the project come to its node.
        rest: For each node, the cash that the project brings from there on.
    """

    def __init__(self, problem: Problem, project: str, investor: Investor | None, solution: Solution | None) -> None:
        self.problem = problem
        limits = OwnLimits(problem)
        others = _drawn_by_others(project, solution)
        self.walk = Walk(problem, project, limits.duties(project), limits.resources(project), others)
        self.worth = PathWorth(problem, project, investor, solution)
        self.viable = self.walk.viable()
        self.taken = _followed(self.walk, solution)
        self.rest: dict[Node | None, Array] = {None: np.zeros(self.walk.path.shape)}
        self._roll_back()

    def after(self, past: Array, move: Move) -> Array:
        """The cash so far, with that of one more move."""
        cash = past.copy()
        for period, amounts in move.cash.items():
            cash[period] += amounts
        return cash

    def _roll_back(self) -> None:
        """From the last node to the first, complete her choices and find the cash that follows each node."""
        possible, past = self._ways_there()
        for node in self.walk.order:
            moves = self.walk.moves[node]
            ahead = [self.after(self.rest[move.then], move) for move in moves]
            if not node.is_chance:
                self._choose(node, [past[node] + cash for cash in ahead], possible[node])
            del past[node]
            self.rest[node] = np.select([self.taken[move][None] for move in moves], ahead)

    def _ways_there(self) -> tuple[dict[Node | None, Array], dict[Node | None, Array]]:
        """For each node, where the project's outcomes let it come there, and the cash on one such way."""
        root = self.walk.root
        possible = {root: np.ones(self.walk.count, bool)}
        past = {root: self.rest[None]}
        for node in reversed(self.walk.order):
            for move in self.walk.moves[node]:
                this_way = possible[node] if move.drawn is None else possible[node] & move.drawn
                earlier_ways = possible.get(move.then, np.zeros(self.walk.count, bool))
                past[move.then] = np.where(earlier_ways, past.get(move.then, 0.0), self.after(past[node], move))
                possible[move.then] = earlier_ways | this_way
        return possible, past

    def _choose(self, node: Node, totals: list[Array], possible: Array) -> None:
        """Mark her best move wherever the solution makes none. `totals` has all the project's cash after each move."""
        moves = self.walk.moves[node]
        undecided = possible & ~np.any([self.taken[move] for move in moves], axis=0)
        if not undecided.any():
            return
        outcomes = [self.worth.outcome(cash, node.period) for cash in totals]
        # She chooses by the shared path alone, since a state may hold draws that she has not seen.
        scenarios = np.flatnonzero(possible)
        shared = self.shared_paths(node.period)[scenarios]
        for positions in pd.Series(shared).groupby(shared).indices.values():
            here = scenarios[positions]
            if undecided[here].any():
                ranks = [
                    (self.viable[move][here].all(), not move.impossible, self.worth.score(outcome, here))
                    for move, outcome in zip(moves, outcomes)
                ]
                best = moves[ranks.index(max(ranks))]
                self.taken[best][here] |= undecided[here]

    def shared_paths(self, period: int) -> Array:
        """By scenario, a number for the way that the shared world has come by this period."""
        states: Array = self.walk.path[period]
        if self.problem.unfolding is None:
            return states
        return np.asarray(self.problem.unfolding.path[states])


def _followed(walk: Walk, solution: Solution | None) -> dict[Move, Array]:
    """For each outcome where it is drawn, and for each other move where the solution makes it."""
    taken = {}
    for moves in walk.moves.values():
        for move in moves:
            taken[move] = np.zeros(walk.count, bool) if move.drawn is None else move.drawn
    if solution is not None:
        for move, made in _solution_moves(walk, solution):
            if move.drawn is None:
                taken[move] = made
    return taken


def _solution_moves(walk: Walk, solution: Solution) -> Iterator[tuple[Move, Array]]:
    """Each move, and where the solution comes to its node and makes it."""
    seen = solution.place[walk.path]  # By period and scenario, the state as she sees it.
    substeps = substeps_of(solution.problem)
    own = solution.actions[solution.actions.project == walk.project.name]
    listed = {}
    for (period, after, action), rows in own.groupby(["period", "after", "action"]):
        states = [solution.tree.position[state] for state in rows.state]
        listed[period * substeps, after, action] = np.isin(seen[period * substeps], states)

    nowhere = np.zeros(walk.count, bool)
    reached = {walk.root: ~nowhere}
    for node in reversed(walk.order):
        remaining = reached[node]
        for move in walk.moves[node]:
            made = remaining  # Staying put comes last, and has no row.
            if move.drawn is not None:
                made = remaining & move.drawn
            elif move.name:
                made = remaining & listed.get((node.period, node.at, move.name), nowhere)
            remaining = remaining & ~made
            reached[move.then] = reached.get(move.then, nowhere) | made
            yield move, made


def _drawn_by_others(project: str, solution: Solution | None) -> Array | None:
    """By period, stock and scenario, what the other projects use in the solution. None if they use no stock."""
    if solution is None:
        return None
    problem = solution.problem
    stocks = {stock.name for stock in problem.stocks}
    drawn = None
    for other in problem.projects:
        if other.name == project or not any(stocks.intersection(part.uses) for part in other.parts):
            continue
        walk = Walk(problem, other.name)
        if drawn is None:
            drawn = np.zeros((len(walk.path), len(stocks), walk.count))
        for move, made in _solution_moves(walk, solution):
            for period, uses in move.uses.items():
                drawn[period] += np.where(made, uses, 0.0)
    return drawn
