"""The best of many strategies, each of which is a convex program in its trades.

The programs differ only in their parameters, so the dual solution of one bounds all the others. Only strategies that
could still win are solved.
"""

import numpy as np

from comparison.programs import Program

# All four are shares of a typical sum.
NO_BETTER = 1e-11
"""A bound that beats the best value by no more than this is not worth a solution."""
BOUND_REACHED = 1e-10
"""A branch that comes this near to its parent's value leaves nothing for its sibling to find."""
NO_WASTE = 1e-7
"""An interior point leaves about this much in a variable that should be zero."""
CLEARLY_INFEASIBLE = 1e-6
"""Another strategy's proof of infeasibility must hold by this margin. Closer calls get a solution of their own."""


class Question:
    """The highest value of one objective over a set of strategies, with `also` nonnegative and `pinned` zero.

    The model's parameters are a strategy's flows and then a level. `given` is always the number 1 and then those.
    `zeros` is a branch: a sorted tuple of (pair, half), for the halves of the trades' pairs that are held at zero.
    """

    def __init__(self, oracle, objective, also=(), pinned=()):
        self.oracle = oracle
        self.objective = objective
        self.also = also
        self.pinned = pinned
        self.programs = {}  # By branch.
        self.results = {}  # By what is given, and branch.
        self.ceilings = []  # Duals for which given @ dual bounds the value.
        self.walls = []  # Duals for which given @ dual is negative only if nothing is feasible.

    def highest(self, strategies, level=0.0):
        """Solve the most promising strategy, and tighten every bound with its dual, until no bound beats the best."""
        flows = self.oracle.flows[strategies]
        if not len(flows):
            return -np.inf
        given = np.column_stack([np.ones(len(flows)), flows, np.full(len(flows), level)])
        bounds = np.full(len(given), np.inf)  # By strategy, and -inf once it is settled.
        self._tighten(bounds, given, self.ceilings, self.walls)

        best = -np.inf
        while True:
            if self.ceilings:
                row = bounds.argmax()
            else:  # With nothing to go by, the strategy that leaves most cash today is the likeliest to be feasible.
                row = np.where(bounds > -np.inf, flows[:, 0], -np.inf).argmax()
            if bounds[row] <= best + NO_BETTER * self.oracle.unit:
                return best
            self._learn_from(self._solved(given[row], ()), bounds, given)
            best = self._without_waste(given[row], (), best)
            bounds[row] = -np.inf

    def _learn_from(self, result, bounds, given):
        """Tighten the bounds with a result's dual, and keep that for later calls."""
        if result.dual is None:
            return
        if result.value > -np.inf:
            self.ceilings.append(result.dual)
            self._tighten(bounds, given, ceilings=[result.dual])
        else:
            self.walls.append(result.dual)
            self._tighten(bounds, given, walls=[result.dual])

    def _tighten(self, bounds, given, ceilings=(), walls=()):
        for dual in ceilings:
            np.minimum(bounds, given @ dual, out=bounds)
        for dual in walls:
            bounds[given @ dual < -CLEARLY_INFEASIBLE * self.oracle.unit] = -np.inf

    def _solved(self, given, zeros):
        """The `Result` of one strategy in one branch."""
        if zeros not in self.programs:
            halves = [self.oracle.pairs[pair][half] for pair, half in zeros]
            self.programs[zeros] = Program(self.oracle.model, self.objective, self.also, [*self.pinned, *halves])
        key = (given.tobytes(), zeros)
        if key not in self.results:
            self.results[key] = self.programs[zeros].solve(given)
        return self.results[key]

    def _without_waste(self, given, zeros, best):
        """The higher of `best` and a strategy's value in a branch.

        Buying and selling at once burns money, which can lower a risk. So we branch until no pair does both.
        """
        oracle = self.oracle
        found = self._solved(given, zeros)
        settled_pairs = {pair for pair, _ in zeros}
        free_pairs = [pair for pair in range(len(oracle.pairs)) if pair not in settled_pairs]
        could_gain_by_waste = free_pairs and not oracle.preference.monotone
        if found.value <= best + NO_BETTER * oracle.unit or not could_gain_by_waste:
            return max(best, found.value)

        # By free pair and half. An unbounded program has no point, so any pair will do to branch on.
        sizes = np.ones((len(free_pairs), 2))
        if found.point is not None:
            halves = np.array([oracle.pairs[pair] for pair in free_pairs])
            sizes = halves[:, :, : len(found.point)] @ found.point
        waste = sizes.min(axis=1)
        if found.point is not None and waste.max() < NO_WASTE * oracle.unit:
            return found.value

        worst = waste.argmax()
        for half in np.argsort(sizes[worst]).tolist():  # The smaller half is the likelier to be zero.
            if best < found.value - BOUND_REACHED * oracle.unit:
                branch = tuple(sorted([*zeros, (free_pairs[worst], half)]))
                best = self._without_waste(given, branch, best)
        return best
