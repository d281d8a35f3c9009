"""The master problem: a model's program inside an engine, scaled, with a pool of cuts that grows and is pruned."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from cppval.algebra.affine import Affine, Terms
from cppval.algebra.program import Quadratic
from cppval.engines.models.model import Model
from cppval.engines.models.strategies import Bounds
from cppval.engines.programs.clock import Clock
from cppval.engines.programs.engine import FEASIBILITY, UNBOUNDED, EngineMaker, Outcome
from cppval.engines.solving.question import Question
from cppval.errors import LicenceError, SolverError
from cppval.problem.immutable import Array, Numbers

SMALL_POOL = 150
"""Up to this many cuts, pruning costs more than it saves."""
MOST_EMPHASIS = 1000
"""The objective is magnified at most this much, or the engine would chase rounding in its slopes."""
ROWS_OF_A_LIMIT = 4
"""The kinds of rows that a limit on risk rests on, and an engine may miss: budget, mean, cuts and their sum."""

CUT = np.dtype([("idle", int), ("pinned", bool), ("exclusion", bool)])
"""What is kept on each cut: the relaxations since one rested on it, whether it must stay for the rest of the question,
and whether it only rules out a strategy, and so must go with the question."""


class Master:
    """It keeps its cuts and its basis from question to question. All that goes in and out is in the problem's units.

    Inside, the engine sees each variable as (variable - centre) / scale, each cut divided by `unit`, and the objective
    divided by `objective_unit`. Its first rows are the program's own, and the cuts follow in the order of `pool`.

    `rescale` changes the unit of the rows, so that a second attempt meets other rounding.
    """

    def __init__(self, model: Model, engine: EngineMaker, rescale: float = 1.0) -> None:
        self.model = model
        self.level = model.level  # This completes the program, so it comes before all that reads it.
        self.extra = Affine.of_variables(model.count)
        program = model.program

        self.width = program.width
        self.unit = float(program.scale(1 / rescale))
        self.large = program.size + abs(model.formulation.tolerances.typical)
        """The order of her wealth."""
        self.objective_unit = self.unit / self._emphasis()
        self.offset = 0.0
        """The constant of the objective, in that unit."""
        self.centre = program.column("centre")
        self.scale = program.column("scale")
        self.lower = program.column("lower")
        self.upper = program.column("upper")
        self.pairs = np.array(program.pairs, int).reshape(-1, 2)
        self.pool = np.zeros(0, CUT)

        self.worth_of_risk = 0.0
        """What a unit beyond her limits on risk would add to the last optimum. It is infinite if that is unknown."""
        self._risk_weights = np.zeros(0)
        """By row of the program, what turns its dual value into that."""

        self.engine = engine(self._inwards(self.lower), self._inwards(self.upper), model.count)
        self.fixed_rows = self._add_program_rows(rescale)
        for quadratic in program.quadratics:
            self._add_quadratic(quadratic)

    # Scaling.

    def _emphasis(self) -> float:
        """How much the objective is magnified.

        The engine ignores slopes under FEASIBILITY. They must not add up to a gap over a large distance, and the
        rarer a state, the larger the position that she may take in it.
        """
        formulation = self.model.formulation
        rarity = formulation.probability.min() * len(formulation.probability)
        distance = 100 * self.large / rarity
        return float(np.clip(FEASIBILITY * distance / formulation.tolerances.gap, 1, MOST_EMPHASIS))

    def _inwards(self, values: Array, columns: Array | slice = slice(None)) -> Array:
        """Values of these variables as the engine sees them."""
        scaled: Array = (values - self.centre[columns]) / self.scale[columns]
        return scaled

    def _scaled(self, rows: Affine, unit: Numbers) -> Affine:
        """Expressions in the engine's variables, counted in this unit."""
        terms = Terms(rows.values * self.scale[rows.columns], rows.columns, rows.starts, self.width)
        return Affine(terms, rows.at(self.centre)) * (1 / unit)

    def _outwards(self, outcome: Outcome) -> Outcome:
        """An outcome of the engine in the problem's units."""
        point = outcome.point
        if point is not None:
            point = self.centre + self.scale * point
        return Outcome(outcome.status, (outcome.bound + self.offset) * self.objective_unit, point)

    def _add_program_rows(self, rescale: float) -> int:
        """Give the engine the program's own rows. Returns how many there are."""
        program = self.model.program
        units = []
        senses = []
        risk_weights = []
        for run in program.rows:
            unit = rescale * program.scale(run.unit_value) if run.money else 1.0
            units.append(np.full(len(run.expression), unit))
            senses.append(np.full(len(run.expression), run.sense))
            risk_weights.append(run.per_risk * self.objective_unit / units[-1])
        self._risk_weights = np.concatenate(risk_weights)
        rows = self._scaled(Affine.stack(run.expression for run in program.rows), np.concatenate(units))
        sense = np.concatenate(senses)
        lower = np.where(sense == "<", -np.inf, -rows.constant)
        upper = np.where(sense == ">", np.inf, -rows.constant)
        self.engine.add_rows(rows, lower, upper)
        return len(rows)

    def _add_quadratic(self, constraint: Quadratic) -> None:
        right_unit = self.unit if constraint.cone else self.unit**2
        terms = self._scaled(constraint.terms, self.unit)
        right = self._scaled(constraint.right, right_unit)
        largest = np.abs(right.values).max(initial=1.0)
        self.engine.add_quadratic(replace(constraint, terms=terms, right=right), scale=1 / largest)

    # The question in hand.

    def pose(self, question: Question) -> None:
        """Take up a question's goal, and forget what held only for the last one."""
        model = self.model
        self._drop(self.pool["exclusion"])
        self.pool["pinned"] = False
        self.prune(older_than=0)

        most_extra = question.allowed_extra(np.inf)
        self.set_bounds(self.extra.columns, -most_extra, most_extra)
        if question.goal == "worth":
            self.set_bounds(self.level.columns, -np.inf, np.inf)
        else:
            self.set_bounds(self.level.columns, model.objective.to_level(question.target), np.inf)
        if not model.trades_itself:
            self.set_bounds(model.mean.columns, question.least_mean, np.inf)

        objective = self._scaled(self._goal(question), self.objective_unit)
        self.offset = float(objective.constant[0])
        self.engine.set_objective(np.bincount(objective.columns, objective.values, self.width).astype(float))

    def _goal(self, question: Question) -> Affine:
        """What `Question.score` measures, as an expression."""
        if question.goal == "worth":
            return self.level
        if question.goal == "budget":
            return -self.model.formulation.tolerances.growth * self.extra
        if question.goal == "mean":
            return self.model.mean
        return Affine(self.model.order[None])

    def restrict(self, bounds: Bounds, zeros: tuple[int, ...] = ()) -> None:
        """Bound the actions, and hold these complementary variables at 0."""
        self.set_bounds(np.arange(self.model.count), *bounds)
        if len(self.pairs):
            paired = self.pairs.ravel()
            self.set_bounds(paired, 0, np.where(np.isin(paired, zeros), 0, np.inf))

    def set_bounds(self, columns: Array, lower: Numbers, upper: Numbers) -> None:
        """Bound these variables. The engine hears only of the bounds that change."""
        new_lower = np.zeros(len(columns)) + lower
        new_upper = np.zeros(len(columns)) + upper
        changed = (new_lower != self.lower[columns]) | (new_upper != self.upper[columns])
        if not changed.any():
            return
        columns = columns[changed]
        self.lower[columns] = new_lower[changed]
        self.upper[columns] = new_upper[changed]
        self.engine.set_bounds(
            columns, self._inwards(self.lower[columns], columns), self._inwards(self.upper[columns], columns)
        )

    # The pool of cuts.

    def cut(self, cuts: Affine | None, point: Array | None = None) -> bool:
        """Add the rows `cuts` <= 0, or only those that `point` breaks by enough to be seen. Returns whether any."""
        if cuts is None:
            return False
        if point is not None:
            broken = cuts.at(point) > 2 * FEASIBILITY * self.unit
            if not broken.any():
                return False
            if not broken.all():
                cuts = cuts[broken]
        self.add_cuts(cuts)
        return True

    def add_cuts(self, cuts: Affine) -> None:
        """Add rows that hold for every question."""
        self._add_to_pool(cuts)

    def exclude(self, strategy: Array) -> None:
        """Rule out one whole strategy for the rest of this question: at least one action must differ from it."""
        agreement = Affine(2 * strategy[None] - 1)  # Only the strategy itself takes this up to its number of actions.
        self._add_to_pool((agreement - (strategy.sum() - 1)) * self.unit)
        self.pool["pinned"][-1] = True
        self.pool["exclusion"][-1] = True

    def _add_to_pool(self, cuts: Affine) -> None:
        rows = self._scaled(cuts, self.unit)
        self.engine.add_rows(rows, np.full(len(rows), -np.inf), -rows.constant)
        self.pool = np.concatenate([self.pool, np.zeros(len(rows), CUT)])

    def pin(self) -> None:
        """Keep the cuts that are new or in use, so that the search cannot return to where they were made."""
        self.pool["pinned"] |= self.pool["idle"] == 0

    def prune(self, older_than: float) -> None:
        """Drop the cuts that no relaxation has rested on for a while."""
        self._drop((self.pool["idle"] > older_than) & ~self.pool["pinned"])

    def _drop(self, cuts: Array) -> None:
        if cuts.any():
            self.engine.delete_rows(self.fixed_rows + np.flatnonzero(cuts))
            self.pool = self.pool[~cuts]

    # Solving.

    def relax(self, clock: Clock) -> Outcome:
        """Solve the linear relaxation."""
        try:
            outcome = self._relax_and_read_duals(clock)
        except SolverError as error:
            if isinstance(error, LicenceError) or not len(self.model.positions):
                raise
            return UNBOUNDED  # A ray among steep cuts is the usual cause. A box will show.
        # Rounding in a cut can stop a direction that is worth nothing, but only at an absurd distance.
        if outcome.point is not None and np.abs(outcome.point).max() * self.unit > self.large / FEASIBILITY:
            return UNBOUNDED
        return self._outwards(outcome)

    def relax_within(self, clock: Clock, radius: float) -> Outcome:
        """Solve the linear relaxation with no position worth more than `radius`."""
        positions = self.model.positions
        lower = self.lower[positions]
        upper = self.upper[positions]
        box = radius / self.model.program.scale(1) * self.scale[positions]
        self.set_bounds(positions, np.maximum(lower, -box), np.minimum(upper, box))
        try:
            return self._outwards(self._relax_and_read_duals(clock))
        finally:
            self.set_bounds(positions, lower, upper)

    def _relax_and_read_duals(self, clock: Clock) -> Outcome:
        """Solve, and note which cuts are idle and what her limits on risk are worth."""
        self.worth_of_risk = 0.0
        outcome = self.engine.relax(clock)
        ages_cuts = len(self.pool) > SMALL_POOL
        if outcome.status != "optimal" or not (ages_cuts or self._has_risk_limits):
            return outcome
        duals = self.engine.duals()
        # A long dot product would wake the threads of BLAS, which then spin on the cores that we need.
        self.worth_of_risk = float((duals[: self.fixed_rows] * self._risk_weights).sum())
        if ages_cuts:
            in_use = duals[self.fixed_rows :] != 0
            self.pool["idle"] = np.where(in_use, 0, self.pool["idle"] + 1)
        return outcome

    @cached_property
    def _has_risk_limits(self) -> bool:
        return bool(self._risk_weights.any())

    @property
    def blur(self) -> float:
        """How much too low the last relaxation's optimum may be, because the engine meets her limits only roughly."""
        return ROWS_OF_A_LIMIT * FEASIBILITY * self.unit * self.worth_of_risk

    def branch(self, clock: Clock, gap: float, cutoff: float, start: Array | None) -> Outcome:
        """Have the engine solve the program as it stands, with whole actions."""
        if self._has_risk_limits:
            self.worth_of_risk = np.inf  # Branching gives no dual values.
        unit = self.objective_unit
        return self._outwards(self.engine.branch(clock, gap / unit, cutoff / unit - self.offset, start))
