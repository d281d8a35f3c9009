"""The convex constraints that preferences need, each able to produce its tangent cuts.

A linear solver cannot take a curve. So the program starts without it, and wherever the solver's point breaks the
constraint, the tangent at that point is added as a row. Tangents never cut off a point that keeps the constraint, so
every optimum on the way is a true bound.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cppval.algebra.affine import Affine, Terms
from cppval.algebra.program import Curve, Program, Quadratic
from cppval.problem.immutable import Array

Tangents = tuple[Array, Array, Array]
"""(slope, tilt, height) of the plane `slope * outcome + tilt * level + height`, each by scenario."""
ROUNDING = 1e-15
"""Two decision weights that differ by less than this are the same."""


class Envelope(Curve):
    """bound[group] <= the mean over that group of f(outcome, level), for a concave f known by its tangent planes.

    Cutting each group of scenarios apart, instead of their sum, is what makes a few rounds enough.

    Args:
        outcomes: An expression for each scenario, such as wealth.
        level: One expression that all scenarios share, such as the certainty equivalent.
        probability: By scenario.
        tangents: Gives the planes that touch f at these outcomes.
        group: The group of each scenario. By default each is a group of its own.
    """

    def __init__(
        self,
        outcomes: Affine,
        level: Affine,
        probability: Array,
        tangents: Callable[[Array], Tangents],
        group: Array | None = None,
    ) -> None:
        self.outcomes = outcomes
        self.level = level
        self.tangents = tangents
        self.group = np.arange(len(outcomes)) if group is None else group
        self.mass = np.bincount(self.group, probability)
        """The probability of each group."""
        self.share = probability / self.mass[self.group]
        """The probability of each scenario within its group."""

    def bound(self, program: Program, name: str, upper: float = np.inf) -> Affine:
        """Make the variables that the cuts press down on, one for each group."""
        groups = np.arange(len(self.mass))
        bound = program.variables(name, len(groups), upper=upper)

        # A group's cut is a weighted sum of its outcomes, the level and its bound. Only the weights differ from cut to
        # cut. So the pattern of terms is worked out once, with a matrix that turns the weights into its coefficients.
        summands = Affine.stack([self.outcomes, self.level.repeated(len(groups)), bound])
        self._width = summands.width
        self._group_of_summand = np.concatenate([self.group, groups, groups])
        self._constant_of_summand = summands.constant
        group_of_term = self._group_of_summand.repeat(summands.counts)
        cells, cell_of_term = np.unique(group_of_term * self._width + summands.columns, return_inverse=True)
        self._columns = cells % self._width
        self._starts = cells.searchsorted(np.arange(len(groups) + 1) * self._width)
        self._weights_to_values = sparse.csc_array(
            (summands.values, cell_of_term, summands.starts), shape=(len(cells), len(summands))
        )
        return bound

    def planes(self, tangents: Tangents) -> Affine:
        """For each group, its bound less the mean of these planes. That must be at most 0."""
        slope, tilt, height = (self.share * part for part in tangents)
        weights = np.concatenate([-slope, -np.bincount(self.group, tilt), np.ones(len(self.mass))])
        terms = Terms(self._weights_to_values @ weights, self._columns, self._starts, self._width)
        constant = np.bincount(self._group_of_summand, weights * self._constant_of_summand)
        return Affine(terms, constant - np.bincount(self.group, height))

    def cuts(self, point: Array) -> Affine:
        return self.planes(self.tangents(self.outcomes.at(point)))

    def below(self, slope: float, tilt: float = 0.0, height: float = 0.0) -> Affine:
        """The cuts of one plane that lies above f in every scenario."""
        zero = np.zeros(len(self.outcomes))
        return self.planes((zero + slope, zero + tilt, zero + height))


class Norm(Envelope):
    """sqrt(E[outcome²]) <= level.

    It is written as E[-outcome² / level] + level >= 0, whose first term is concave and splits by scenario.
    """

    def __init__(
        self, name: str, outcomes: Affine, level: Affine, probability: Array, group: Array | None = None
    ) -> None:
        super().__init__(outcomes, level, probability, self._tangents, group)
        self.name = name
        self.probability = probability

    def _tangents(self, outcomes: Array) -> Tangents:
        """The planes that touch -outcome² / level where the level is just the norm of these outcomes."""
        norm = np.sqrt(self.probability @ outcomes**2)
        ratio = outcomes / norm if norm > 0 else outcomes
        return -2 * ratio, ratio**2, np.zeros(len(outcomes))

    def prepare(self, program: Program) -> None:
        share = self.bound(program, f"{self.name}_share", upper=0)
        per_risk = 0.0
        if not len(self.level.values):  # A fixed level is a limit.
            per_risk = 2.0  # The slope of norm² / level, where the two are equal.
        program.constrain(self.name, share.mix(self.mass) + self.level, ">", per_risk=per_risk)

    def quadratic(self) -> Quadratic:
        return Quadratic(self.name, self.outcomes, self.probability, self.level, cone=True)


class Lazy(Curve):
    """Rows that are at most 0. They are many and few of them bind, so each is added only once it is broken."""

    def __init__(self, rows: Affine) -> None:
        self.rows = rows

    def cuts(self, point: Array) -> Affine:
        return self.rows


class Parabola(Curve):
    """weight * root² <= cost, for a single expression `root`."""

    def __init__(self, name: str, root: Affine, weight: float, cost: Affine) -> None:
        self.name = name
        self.root = root
        self.weight = weight
        self.cost = cost

    def cuts(self, point: Array) -> Affine:
        touch = float(self.root.at(point)[0])
        tangent = 2 * self.weight * touch * self.root - self.weight * touch**2
        return tangent - self.cost

    def quadratic(self) -> Quadratic:
        return Quadratic(self.name, self.root, np.array([self.weight]), self.cost)


class Ranked(Curve):
    """parts <= weights(outcomes) @ outcomes, for decision weights that depend on how the outcomes rank.

    Such cuts are dense, but near the optimum they differ in few weights. So the weights at the first optimum become an
    anchor, with a variable `anchored` <= anchor @ outcomes. A later cut needs only the weights that have changed:

        parts <= anchored + (weights - anchor) @ outcomes

    Args:
        outcomes: An expression for each scenario.
        parts: A variable for each part of the preference.
        weights: Gives the decision weights at these outcomes, by part and scenario.
    """

    kinked = True

    def __init__(self, outcomes: Affine, parts: Affine, weights: Callable[[Array], Array]) -> None:
        self.outcomes = outcomes
        self.parts = parts
        self.weights = weights
        self._last_weights: Array | None = None
        self._anchor: Array | None = None

    def prepare(self, program: Program) -> None:
        self._anchored = program.variables("anchored_surplus", len(self.parts))
        self._summands = Affine.stack([self.outcomes, self.parts - self._anchored])

    def settle(self) -> None:
        if self._anchor is None and self._last_weights is not None:
            self._anchor = self._last_weights
            self._anchor_rows = self._anchored - self.outcomes.mix(self._anchor)

    def cuts(self, point: Array) -> Affine:
        """The cuts for the ranking at this point, after the anchor's own rows, which may have been pruned."""
        weights = self.weights(self.outcomes.at(point))
        self._last_weights = weights
        if self._anchor is None:
            return self.parts - self.outcomes.mix(weights)
        change = self._anchor - weights
        change[np.abs(change) < ROUNDING] = 0
        sparse_cuts = self._summands.mix(np.hstack([change, np.eye(len(weights))]))
        return Affine.stack([self._anchor_rows, sparse_cuts])
