"""Our own branch and bound, which closes the gap that the relaxation leaves."""

from __future__ import annotations

import numpy as np

from cppval.engines.models.formulation import Formulation
from cppval.engines.models.strategies import Bounds
from cppval.engines.programs.engine import FEASIBILITY
from cppval.engines.solving.question import Branching, Frontier, Node
from cppval.engines.solving.relaxation import WHOLE, Relaxation, distance_from_whole, whole
from cppval.problem.immutable import Array

MOST_NODES = 2000
"""Beyond this many nodes, a solver's cuts and speed outweigh the safety of branching ourselves."""
PRIOR = 0.5
"""What the average of all branchings counts for in an action's pseudo-cost, against 1 for each of its own."""


class PseudoCosts:
    """How much the bound has fallen, for each unit of change, when an action was set to 0 or to 1.

    Questions about one problem are alike, so each learns from those before it.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.probability = formulation.tree.probability[formulation.strategies.state]
        """Of the state of each action. Until more is known, an action matters in proportion to it."""
        self.total = np.zeros((2, len(self.probability)))
        """The sum of the falls, by side and action."""
        self.count = np.zeros((2, len(self.probability)))
        """Their number."""

    def record(self, action: int, side: int, fall: float) -> None:
        self.total[side, action] += fall
        self.count[side, action] += 1

    def best(self, actions: Array, values: Array) -> int:
        """Which of these actions, now at these fractions, promises the largest product of the two falls."""
        all_falls = self.total.sum()
        fall_per_probability = 1.0
        if all_falls:
            fall_per_probability = all_falls / (self.count * self.probability).sum()
        prior = self.probability[actions] * fall_per_probability

        # By side and action.
        fall_per_unit = (self.total[:, actions] + PRIOR * prior) / (self.count[:, actions] + PRIOR)
        falls = fall_per_unit * [values, 1 - values]
        return int(actions[falls.prod(axis=0).argmax()])


class BranchAndBound:
    """Best-first search, from bounds on the actions or from where an earlier search stopped.

    It takes the open node with the highest bound, and solves its relaxation. A node that cannot beat the incumbent is
    closed, and any other is split in two. It asks the solver for linear programs alone.
    """

    def __init__(self, relaxation: Relaxation, start: Bounds | Frontier, costs: PseudoCosts | None = None) -> None:
        self.relaxation = relaxation
        self.costs = costs or PseudoCosts(relaxation.formulation)
        if isinstance(start, Frontier):
            self.frontier = start
        else:
            self.frontier = Frontier()
            self.frontier.add(Node(start), np.inf)

    def run(self, nodes: int = MOST_NODES) -> float:
        """Solve up to this many nodes, and return the bound."""
        relaxation = self.relaxation
        frontier = self.frontier
        for _ in range(nodes):
            parents_bound, node = frontier.best()
            if node is None or parents_bound <= relaxation.cutoff:
                break
            bound, point = relaxation.solve(node.bounds, node.zeros)
            if not relaxation.clock.running:  # The node stays open.
                break
            frontier.remove_best()
            frontier.solved += 1
            bound = min(bound, parents_bound)
            self._learn(node, parents_bound, bound)

            children = []
            if bound > relaxation.cutoff and point is not None:
                children = self._children(node, point)
                if not children:
                    bound, children = self._past_a_stall(node, point, bound)
            if not children:
                frontier.closed = max(frontier.closed, bound)
            for child in children:
                frontier.add(child, bound)
        return frontier.bound

    def _learn(self, node: Node, parents_bound: float, bound: float) -> None:
        """Record what the branching that made this node has cost. A fall far past the cutoff counts for no more."""
        if node.branching is None:
            return
        fall = min(parents_bound - bound, 2 * (parents_bound - self.relaxation.cutoff))
        if np.isfinite(fall):
            action, side, distance = node.branching
            self.costs.record(action, side, max(fall, 0) / distance)

    def _children(self, node: Node, point: Array) -> list[Node]:
        """Split on a fraction of an action, or else on a pair that burns money, or else on an action nearly whole.

        A pair burns money if she both buys and sells, or borrows and lends. A relaxation may do so to shed risk.
        """
        lower, upper = node.bounds
        actions = point[: len(lower)]
        distance = np.where(lower < upper, distance_from_whole(actions), 0)
        fractions = np.flatnonzero(distance > WHOLE)
        if len(fractions):
            action = self.costs.best(fractions, actions[fractions])
            return _split(node, action, float(actions[action]), instructive=True)

        master = self.relaxation.master
        burnt = (point[master.pairs] / master.scale[master.pairs]).min(axis=1)
        if burnt.max(initial=0) > 10 * FEASIBILITY:
            pair = master.pairs[burnt.argmax()]
            return [Node(node.bounds, (*node.zeros, int(variable))) for variable in pair]

        if distance.any():
            action = int((distance * self.costs.probability).argmax())
            return _split(node, action, float(actions[action]), instructive=False)
        return []

    def _past_a_stall(self, node: Node, point: Array, bound: float) -> tuple[float, list[Node]]:
        """The bound and children of a node whose point is a whole strategy, which no cut brings down to its worth.

        If we can value that strategy ourselves, we split until it is alone in its node. Otherwise the bound stands,
        and the strategy goes on record, so that the solver's branching cannot overrule it.
        """
        relaxation = self.relaxation
        strategy = whole(point[: relaxation.model.count])
        of_the_strategy = relaxation.best_trades(strategy)
        if not relaxation.needs_no_solver:
            return bound, []
        lower, _ = node.bounds
        still_free = np.flatnonzero(strategy > lower)
        if len(still_free):
            return bound, _split(node, int(still_free[0]), 1.0, instructive=False)
        return min(bound, of_the_strategy), []

    @property
    def best_node(self) -> Bounds:
        """The bounds of the most promising open node, or else of the question."""
        _, node = self.frontier.best()
        if node is None:
            return self.relaxation.question.bounds
        return node.bounds

    def rest(self) -> tuple[Bounds, float]:
        """Bounds on the actions that hold every node still worth solving, and a bound on all that lies outside."""
        cutoff = self.relaxation.cutoff
        alive = []
        outside = self.frontier.closed
        for bound, node in self.frontier.open_nodes():
            if bound > cutoff:
                alive.append(node.bounds)
            else:
                outside = max(outside, bound)
        if not alive or outside > cutoff:  # A node was closed that could not be settled, so nothing is ruled out.
            return self.relaxation.question.bounds, -np.inf
        lowers, uppers = zip(*alive)
        return (np.min(lowers, axis=0), np.max(uppers, axis=0)), outside


def _split(node: Node, action: int, value: float, instructive: bool) -> list[Node]:
    """The two nodes in which an action, now at this value, is 0 and 1. The nearer comes last, and so is solved first.

    Only an `instructive` split, on a true fraction, feeds the pseudo-costs.
    """
    lower, upper = node.bounds
    chosen = np.arange(len(lower)) == action
    # Arrays of booleans take an eighth of the memory, and there may be many thousands of nodes.
    bounds_by_side = [(lower, (upper > 0) & ~chosen), ((lower > 0) | chosen, upper)]
    children = []
    for side, bounds in enumerate(bounds_by_side):
        branching = Branching(action, side, abs(side - value)) if instructive else None
        children.append(Node(bounds, node.zeros, branching))
    if value <= 0.5:
        children.reverse()
    return children
