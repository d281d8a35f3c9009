"""The solver-neutral language in which models and preferences are written down.

A model asks a `Program` for variables, combines them as `Affine` expressions, and hands back constraints:

    cash = program.variables("cash", 3, lower=0)
    program.constrain("budget", cash.mix(np.ones(3)) - 100, "<")

Everything is in the problem's own units. The program only notes how each variable and row should be scaled.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from cppval.algebra.affine import Affine
from cppval.problem.immutable import Array, Numbers

Labels = Callable[[], Iterable[str]]
"""Names for a run of variables or rows, made only if someone asks to read the model."""


@dataclass(frozen=True)
class Variables:
    """A run of variables, with an entry for each in every array. A solver sees (variable - centre) / scale."""

    name: str
    labels: Labels | None
    lower: Array
    upper: Array
    centre: Array
    scale: Array
    binary: bool


@dataclass(frozen=True)
class Rows:
    """A run of constraints: `expression` is "<", ">" or "=" 0, as `sense` says."""

    name: str
    labels: Labels | None
    expression: Affine
    sense: str
    money: bool
    """Whether the rows are amounts of money, and so are scaled. The others count actions or resources."""
    unit_value: Numbers = 1.0
    """What a unit of each row's money is worth at the horizon."""
    per_risk: float = 0.0
    """If the rows hold her within a limit on risk, how far they move with a unit of that risk."""


@dataclass(frozen=True)
class Quadratic:
    """sum(weights * terms²) <= right, or <= right² for a cone."""

    name: str
    terms: Affine
    weights: Array
    right: Affine
    cone: bool = False


class Curve:
    """A convex constraint that a linear solver meets through tangent cuts. `curves.py` holds the kinds."""

    kinked = False
    """Whether it has so many corners that the solver's point leaps about from round to round."""

    def prepare(self, program: Program) -> None:
        """Add the variables and rows that the cuts need."""

    def cuts(self, point: Array) -> Affine:
        """Expressions that are at most 0 wherever the constraint holds, and tight near `point`."""
        raise NotImplementedError

    def settle(self) -> None:
        """Hear that the last point was near an optimum."""

    def quadratic(self) -> Quadratic | None:
        """The exact constraint, if it is quadratic."""
        return None


@dataclass
class Program:
    """A mixed-integer convex program. Money is counted at the horizon."""

    size: float
    """A typical large amount of money."""
    unit: float
    """The money that a solver sees as 1."""
    columns: list[Variables] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    """Convex constraints that are met by cuts."""
    quadratics: list[Quadratic] = field(default_factory=list)
    """Convex constraints that the solver gets as they are."""
    pairs: list[tuple[int, int]] = field(default_factory=list)
    """Complementary variables: one of each pair must be 0."""
    width: int = 0
    """The number of variables."""

    def scale(self, unit_value: Numbers) -> Array:
        """How much of something a solver sees as 1. It is a power of two, so that scaling loses nothing."""
        exponent: Array = np.round(np.log2(self.unit / unit_value))
        return 2.0**exponent

    def variables(
        self,
        name: str,
        count: int = 1,
        labels: Labels | None = None,
        *,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        centre: Numbers = 0.0,
        unit_value: Numbers = 1.0,
        binary: bool = False,
    ) -> Affine:
        """New variables, expected near `centre`. One unit of each is about `unit_value` in money."""
        zero = np.zeros(count)
        scale = 1.0 if binary else self.scale(unit_value)
        self.columns.append(Variables(name, labels, zero + lower, zero + upper, zero + centre, zero + scale, binary))
        first = self.width
        self.width += count
        return Affine.of_variables(first, count)

    def constrain(
        self,
        name: str,
        expression: Affine,
        sense: str,
        labels: Labels | None = None,
        *,
        money: bool = True,
        unit_value: Numbers = 1.0,
        per_risk: float = 0.0,
    ) -> None:
        """Require `expression` to be "<", ">" or "=" 0, row by row. Equality is always allowed."""
        if len(expression):
            self.rows.append(Rows(name, labels, expression, sense, money, unit_value, per_risk))

    def parts(self, name: str, expression: Affine, unit_value: Numbers) -> tuple[Affine, Affine]:
        """The positive and the negative part of each expression, as a complementary pair of variables."""
        plus = self.variables(f"{name}_plus", len(expression), lower=0, unit_value=unit_value)
        minus = self.variables(f"{name}_minus", len(expression), lower=0, unit_value=unit_value)
        self.constrain(name, expression - plus + minus, "=", unit_value=unit_value)
        self.pairs += zip(plus.columns.tolist(), minus.columns.tolist())
        return plus, minus

    def cuts(self, point: Array) -> Affine | None:
        """The cuts of every curve at this point, or None if the program is linear."""
        if not self.curves:
            return None
        return Affine.stack(curve.cuts(point) for curve in self.curves)

    def column(self, attribute: str) -> Array:
        """One attribute of `Variables`, such as "lower", for every variable."""
        if not self.columns:
            return np.zeros(0)
        return np.concatenate([np.full(len(run.lower), getattr(run, attribute)) for run in self.columns])
