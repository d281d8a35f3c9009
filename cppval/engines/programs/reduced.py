"""An engine that leaves out the binaries which follow from the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cppval.algebra.affine import Affine
from cppval.algebra.program import Quadratic
from cppval.engines.programs.clock import Clock
from cppval.engines.programs.engine import EngineMaker, Outcome
from cppval.errors import SolverError
from cppval.problem.immutable import Array


@dataclass(frozen=True)
class Substitution:
    """Each binary is a copy of its `source` where that is `kept`, and otherwise its `constant`, 0 or 1."""

    source: Array
    kept: Array
    constant: Array


class Reduced:
    """An `Engine` whose caller sees the whole program, while the solver inside sees a far smaller one.

    The two are related by `whole point = matrix @ small point + constant`. Bounds on what is left out are ignored.
    """

    def __init__(self, engine: EngineMaker, rule: Substitution, lower: Array, upper: Array, binaries: int) -> None:
        width = len(lower)
        continuous = np.arange(binaries, width)
        source = np.concatenate([rule.source, continuous])
        self.binaries = binaries
        self.kept = np.concatenate([rule.kept, np.ones(len(continuous), bool)])
        self.matrix = sparse.eye_array(width, format="csr")[source][:, self.kept]
        self.constant = np.concatenate([rule.constant, np.zeros(len(continuous))])
        self.engine = engine(lower[self.kept], upper[self.kept], int(rule.kept.sum()))
        self.needed = np.zeros(0, bool)
        """Which of the caller's rows still say something, and so have been passed on."""
        self.offset = 0.0
        """What the constant binaries add to the objective."""

    def add_rows(self, rows: Affine, lower: Array, upper: Array) -> None:
        """Substitute into these rows, and pass on those that still have a term or cannot hold."""
        terms = Affine(rows.matrix @ self.matrix)
        shift = rows.matrix @ self.constant
        broken_for_good = (shift < lower) | (shift > upper)
        needed = (terms.counts > 0) | broken_for_good
        self.engine.add_rows(terms[needed], (lower - shift)[needed], (upper - shift)[needed])
        self.needed = np.concatenate([self.needed, needed])

    def add_quadratic(self, constraint: Quadratic, scale: float) -> None:
        raise SolverError("A reduced program takes no quadratic constraints. They must be given to it as cuts.")

    def delete_rows(self, rows: Array) -> None:
        self.engine.delete_rows(_places_among(self.needed, rows))
        self.needed = np.delete(self.needed, rows)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        kept = self.kept[columns]
        self.engine.set_bounds(_places_among(self.kept, columns), lower[kept], upper[kept])

    def set_objective(self, cost: Array) -> None:
        self.offset = float(cost[self.constant > 0].sum())
        self.engine.set_objective(cost @ self.matrix)

    def relax(self, clock: Clock) -> Outcome:
        return self._whole(self.engine.relax(clock))

    def duals(self) -> Array:
        duals = np.zeros(len(self.needed))
        duals[self.needed] = self.engine.duals()
        return duals

    def branch(self, clock: Clock, gap: float, cutoff: float, start: Array | None) -> Outcome:
        if start is not None:
            start = start[self.kept[: self.binaries]]
        return self._whole(self.engine.branch(clock, gap, cutoff - self.offset, start))

    def close(self) -> None:
        self.engine.close()

    def _whole(self, outcome: Outcome) -> Outcome:
        """An outcome of the small program, as one of the whole."""
        point = outcome.point
        if point is not None:
            point = self.constant + self.matrix @ point
        return replace(outcome, bound=outcome.bound + self.offset, point=point)


def _places_among(passed_on: Array, positions: Array) -> Array:
    """Where the solver has the rows or variables at these positions, leaving out those that it does not have."""
    place = passed_on.cumsum() - 1
    return place[positions[passed_on[positions]]]
