"""What the search asks of a solver of linear programs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from cppval.algebra.affine import Affine
from cppval.algebra.program import Quadratic
from cppval.engines.programs.clock import Clock
from cppval.problem.immutable import Array

FEASIBILITY = 1e-9
"""By how much a solver may break a row or miss a slope, in its own units: the least that both solvers accept."""
EFFORT_OF_A_PROGRAM = 1e-3
"""What any linear program counts for, besides its pivots. It stands for valuing its point and making the cuts too."""
OWN_THREAD = "cppval"
"""How the names of the threads that we start begin."""


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `bound` is what no solution exceeds, and `point` is the best found, if any."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped"]
    bound: float
    point: Array | None = None


INFEASIBLE = Outcome("infeasible", -np.inf)
UNBOUNDED = Outcome("unbounded", np.inf)
STOPPED = Outcome("stopped", np.inf)


class Engine(Protocol):
    """Maximises a linear objective, and keeps its program and its basis from solve to solve.

    The first `binaries` variables are whole numbers in `branch` alone. Every solve adds its effort to the meter of
    the clock that it is given.
    """

    def add_rows(self, rows: Affine, lower: Array, upper: Array) -> None:
        """Bound the terms of these rows. Their constants are ignored."""

    def add_quadratic(self, constraint: Quadratic, scale: float) -> None:
        """Add this constraint, multiplied through by `scale`. Only Gurobi can."""

    def delete_rows(self, rows: Array) -> None:
        """Delete the rows at these positions. The later ones move up."""

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        """Give these variables new bounds."""

    def set_objective(self, cost: Array) -> None:
        """Give every variable its coefficient in the objective."""

    def relax(self, clock: Clock) -> Outcome:
        """Solve the linear program, in which the binaries may be fractions."""

    def duals(self) -> Array:
        """By row, how fast the last relaxation's optimum moves with the row's bound, but for the sign."""

    def branch(self, clock: Clock, gap: float, cutoff: float, start: Array | None) -> Outcome:
        """Solve to within `gap`, from good binaries. "infeasible" may mean that nothing exceeds `cutoff`."""

    def close(self) -> None:
        """Free the solver's memory."""


EngineMaker = Callable[[Array, Array, int], Engine]
"""Makes an engine from the lower and upper bounds of the variables, and the number of binaries."""
