"""Two ways to close the gap that the relaxation leaves: our own branch and bound, and the solver's."""

from __future__ import annotations

import heapq
from itertools import count
from operator import itemgetter

import numpy as np

from cppval.errors import SolverError
from cppval.models.strategies import Bounds
from cppval.problem.immutable import Array
from cppval.programs.engine import FEASIBILITY
from cppval.solving.master import Master
from cppval.solving.relaxation import WHOLE, Relaxation

MOST_NODES = 2000
"""Beyond this many nodes, a solver's cuts and speed outweigh the safety of branching ourselves."""
MOST_EXCLUSIONS = 20
"""When a solver keeps proposing strategies that only its tolerances favour, we give up after this many."""

Node = tuple[Bounds, tuple[int, ...]]
"""Bounds on the actions, and the complementary variables that are held at 0."""


class BranchAndBound:
    """Best-first search below one node. It asks the solver for linear programs alone."""

    def __init__(self, relaxation: Relaxation, bounds: Bounds) -> None:
        self.relaxation, self.order, self.nodes = relaxation, count(1), 0
        self.queue: list[tuple[float, int, Node]] = [(-np.inf, 0, (bounds, ()))]
        """The open nodes, each after minus its parent's bound."""
        self.closed = -np.inf
        """The highest bound of a node that is not split further."""

    @property
    def bound(self) -> float:
        return max(self.closed, -self.queue[0][0] if self.queue else -np.inf)

    def run(self, nodes: int = MOST_NODES) -> float:
        """Solve up to this many nodes, and return the bound."""
        relaxation, queue = self.relaxation, self.queue
        for _ in range(nodes):
            if not queue or -queue[0][0] <= relaxation.cutoff or not relaxation.clock.left:
                break
            inherited, _, node = heapq.heappop(queue)
            bound, point = relaxation.solve(*node)
            bound, self.nodes = min(bound, -inherited), self.nodes + 1
            children = _children(relaxation, node, point) if bound > relaxation.cutoff and point is not None else []
            self.closed = self.closed if children else max(self.closed, bound)
            for child in children:
                heapq.heappush(queue, (-bound, -next(self.order), child))  # Among equal bounds the newest is first.
        return self.bound

    def dive(self) -> None:
        """Best-first search seldom reaches a whole strategy, so look for one below the most promising node."""
        if self.queue:
            dive(self.relaxation, self.queue[0][2][0])

    def rest(self) -> tuple[Bounds, float]:
        """Bounds on the actions that hold every node still worth solving, and a bound on all that lies outside."""
        cutoff = self.relaxation.cutoff
        alive = [node[0] for bound, _, node in self.queue if -bound > cutoff]
        if not alive or self.closed > cutoff:
            return self.relaxation.question.bounds, -np.inf
        lower, upper = np.min([node[0] for node in alive], axis=0), np.max([node[1] for node in alive], axis=0)
        return (lower, upper), max([self.closed, *(-bound for bound, _, _ in self.queue if -bound <= cutoff)])


def _children(relaxation: Relaxation, node: Node, point: Array) -> list[Node]:
    """Split on the likeliest fraction of an action, or else on a pair that burns money, or else on any action."""
    (lower, upper), zeros = node
    master, formulation = relaxation.master, relaxation.formulation
    actions = point[: len(lower)]
    fraction = np.where(lower < upper, np.abs(actions - actions.round()), -1)
    burnt = (point[master.pairs] / master.scale[master.pairs]).min(axis=1)
    if fraction.max(initial=0) < WHOLE and burnt.max(initial=0) > 10 * FEASIBILITY:
        return [((lower, upper), (*zeros, int(column))) for column in master.pairs[burnt.argmax()]]
    if fraction.max(initial=0) <= 0:
        return []
    chosen = np.arange(len(lower)) == (fraction * formulation.tree.probability[formulation.strategies.state]).argmax()
    sides = [((lower, np.where(chosen, 0, upper)), zeros), ((np.where(chosen, 1, lower), upper), zeros)]
    return sides if actions[chosen] > 0.5 else sides[::-1]


def dive(relaxation: Relaxation, bounds: Bounds) -> None:
    """Look for a good strategy: settle one of the earliest fractions in each state, solve again, and repeat."""
    strategies, (lower, upper) = relaxation.formulation.strategies, bounds
    _, point = relaxation.solve(bounds)
    period = relaxation.formulation.tree.period[strategies.state]
    while point is not None and relaxation.open:
        actions = point[: strategies.count]
        fractions = np.flatnonzero(np.abs(actions - actions.round()) > WHOLE)
        if not len(fractions):
            relaxation.best_trades(actions.round() + 0.0)
            return
        fractions = fractions[period[fractions] == period[fractions].min()]
        fractions = fractions[np.argsort(-actions[fractions], kind="stable")]
        chosen = np.zeros(strategies.count, bool)
        chosen[fractions[np.unique(strategies.state[fractions], return_index=True)[1]]] = True
        best: tuple[float, Array | None, Bounds] = -np.inf, None, (lower, upper)
        for side in (np.where(chosen, 1, lower), upper), (lower, np.where(chosen, 0, upper)):
            if best[0] <= relaxation.cutoff or not period[fractions[0]]:  # At time 0 it pays to look both ways.
                best = max(best, (*relaxation.solve(side), side), key=itemgetter(0))
        bound, point, (lower, upper) = best
        point = point if bound > relaxation.cutoff else None


def propose(relaxation: Relaxation, master: Master, bounds: Bounds, gap: float) -> tuple[float, Array | None]:
    """One mixed-integer solve of a master problem: its bound, and its strategy if it has one to beat the incumbent."""
    question, cutoff = relaxation.question, relaxation.cutoff - relaxation.precision / 2
    master.restrict(bounds)
    level = master.model.objective.to_level(cutoff) if question.goal == "worth" and question.incumbent else cutoff
    outcome = master.branch(relaxation.clock, gap, level, question.incumbent.strategy if question.incumbent else None)
    if outcome.status == "unbounded":
        raise SolverError("The solver lost a bound that it had found.")
    if outcome.point is None:
        return max(relaxation.in_money(outcome.bound), cutoff), None
    strategy = outcome.point[: master.model.count].round() + 0.0
    if master is relaxation.master and not master.model.trades_itself:
        master.cut(relaxation.assess(strategy, outcome.point)[1], outcome.point)
    return max(relaxation.in_money(outcome.bound), cutoff), strategy


def outer_approximation(relaxation: Relaxation, bounds: Bounds, elsewhere: float) -> None:
    """Alternate between the solver's mixed-integer master and cuts at the strategies that it proposes.

    No plan outside the `bounds` is worth more than `elsewhere`.
    """
    master, question, excluded = relaxation.master, relaxation.question, [elsewhere]
    master.prune(2)
    while relaxation.open and len(excluded) <= MOST_EXCLUSIONS:
        bound, strategy = propose(relaxation, master, bounds, relaxation.precision / 2)
        question.claim(master.model, max(bound, *excluded))
        if strategy is None:
            break
        if strategy.astype(bool).tobytes() not in relaxation.tried:
            relaxation.best_trades(strategy)
        elif relaxation.open:  # The master flatters this strategy. Settle its true worth, and rule it out.
            bound = relaxation.best_trades(strategy)
            excluded.append(bound if bound <= relaxation.cutoff else BranchAndBound(relaxation, (strategy,) * 2).run())
            master.exclude(strategy)
