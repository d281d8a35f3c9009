"""The convex constraints that preferences need, each able to produce its tangent cuts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cppval.problem.immutable import Array
from cppval.programs.affine import Affine
from cppval.programs.algebra import Curve, Program, Quadratic

Tangents = tuple[Array, Array, Array]
"""Coefficients (a, b, c) of the plane a * y + b * t + c in each scenario."""


class Envelope(Curve):
    """bound[g] <= the mean over group g of f(y, t), for a concave f known by its tangent planes.

    Cutting each group of scenarios apart, instead of their sum, is what makes a few rounds enough.
    """

    def __init__(
        self,
        y: Affine,
        t: Affine,
        probability: Array,
        tangents: Callable[[Array], Tangents],
        group: Array | None = None,
    ) -> None:
        self.y, self.t, self.tangents = y, t, tangents
        self.group = np.arange(len(y)) if group is None else group
        self.mass = np.bincount(self.group, probability)
        self.share = probability / self.mass[self.group]

    def bound(self, program: Program, name: str, upper: float = np.inf) -> Affine:
        """Make the variables that the cuts press down on."""
        groups = np.arange(len(self.mass))
        bound = program.variables(name, len(groups), upper=upper)
        self._terms = Affine.stack([self.y, self.t[0 * groups], bound])
        self._places = np.concatenate([self.group, groups, groups])
        return bound

    def planes(self, tangents: Tangents) -> Affine:
        a, b, c = (self.share * part for part in tangents)
        weights = np.concatenate([-a, -np.bincount(self.group, b), np.ones(len(self.mass))])
        return self._terms.summed(self._places, len(self.mass), weights) - np.bincount(self.group, c)

    def cuts(self, point: Array) -> Affine:
        return self.planes(self.tangents(self.y.at(point)))

    def below(self, slope: float, tilt: float = 0.0, height: float = 0.0) -> Affine:
        """The cuts of one plane, slope * y + tilt * t + height, that lies above f in every scenario."""
        zero = np.zeros(len(self.y))
        return self.planes((zero + slope, zero + tilt, zero + height))


class Norm(Envelope):
    """sqrt(E[y**2]) <= t, written as E[y**2 / t] <= t so that it splits by scenario."""

    def __init__(self, name: str, y: Affine, t: Affine, probability: Array, group: Array | None = None) -> None:
        super().__init__(y, t, probability, self._tangents, group)
        self.name, self.probability = name, probability

    def _tangents(self, y: Array) -> Tangents:
        size = np.sqrt(self.probability @ y**2)
        ratio = y / size if size > 0 else y
        return -2 * ratio, ratio**2, 0 * y

    def prepare(self, program: Program) -> None:
        share = self.bound(program, f"{self.name}_share", upper=0)
        program.constrain(self.name, share.mix(self.mass) + self.t, ">")

    def quadratic(self) -> Quadratic:
        return Quadratic(self.name, self.y, self.probability, self.t, cone=True)


class Lazy(Curve):
    """Rows that are at most 0. They are many and few of them bind, so each is added only once it is broken."""

    def __init__(self, rows: Affine) -> None:
        self.rows = rows

    def cuts(self, point: Array) -> Affine:
        return self.rows


class Parabola(Curve):
    """weight * x**2 <= cost, for a single x."""

    def __init__(self, name: str, x: Affine, weight: float, cost: Affine) -> None:
        self.name, self.x, self.weight, self.cost = name, x, weight, cost

    def cuts(self, point: Array) -> Affine:
        x = float(self.x.at(point)[0])
        return 2 * self.weight * x * self.x - self.weight * x**2 - self.cost

    def quadratic(self) -> Quadratic:
        return Quadratic(self.name, self.x, np.array([self.weight]), self.cost)


class Ranked(Curve):
    """parts <= weights(y) @ y, where `weights` ranks y and gives a row of decision weights for each part."""

    kinked = True

    def __init__(self, y: Affine, parts: Affine, weights: Callable[[Array], Array]) -> None:
        self.y, self.parts, self.weights = y, parts, weights

    def cuts(self, point: Array) -> Affine:
        return self.parts - self.y.mix(self.weights(self.y.at(point)))
