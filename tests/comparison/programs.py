"""Small conic programs whose right-hand side varies, given straight to HiGHS's simplex method or to Clarabel.

Both solvers get the form

    minimise cost @ point, where matrix @ point + slack = side, and slack lies in the cones.

Only `side` depends on the parameters. A dual solution has dual @ matrix + cost = 0 whatever the side is, so it bounds
the minimum from below by -side @ dual at any other parameters too.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from comparison.cones import WIDTH

TOLERABLE = 1e-3
"""The largest error of an optimum, in money, with which the oracle gives an answer at all."""

CLARABEL_SETTINGS = {"verbose": False, "max_threads": 1, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
"""Its default tolerances, of 1e-8, would lose the cents of large sums."""

ATTEMPTS = [
    {},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.7, "static_regularization_constant": 1e-11},
    {"max_step_fraction": 0.5, "equilibrate_enable": False, "static_regularization_constant": 1e-12},
    {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-8},
    {"max_step_fraction": 0.95, "min_switch_step_length": 0.99},
    {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13, "static_regularization_constant": 1e-13},
    {"static_regularization_constant": 1e-7, "iterative_refinement_max_iter": 50},
]
"""Changes to Clarabel's settings, tried in turn until one reaches the accuracy that we ask for."""

HIGHS_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # A ray that proves infeasibility comes from the simplex method itself.
    "small_matrix_value": 1e-12,  # The default would drop products of rare probabilities.
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}

FEASIBLE = 1e-7
"""The largest relative residual with which a point of Clarabel's counts as keeping the constraints."""

SANE_SIZE = 1e4
"""In typical sums. If only points beyond this size could be feasible, the program counts as infeasible."""

RAY_ROUNDING = 1e-11
"""How far from zero ray @ matrix may be, beside the ray's size, for the ray to be trusted at other parameters."""


class Undecided(Exception):
    """The oracle's own solver could not settle a question."""


@dataclass
class Result:
    """A program's solution at some parameters."""

    value: float
    """The maximum: -inf if infeasible, and inf if unbounded."""
    point: np.ndarray | None = None
    """The number 1, the parameters and the variables."""
    dual: np.ndarray | None = None
    """Coefficients of 1 and the parameters. At any parameters, they give an upper bound on the maximum or,
    if this program was infeasible, a number that is negative only where it is infeasible too."""


class _Answer(NamedTuple):
    """What a solver found, in the solvers' form."""

    status: str
    """One of "solved", "infeasible" and "unbounded"."""
    point: np.ndarray | None = None
    dual: np.ndarray | None = None
    error: float = 0.0
    """An estimate, in money, of how far the optimum may be off."""


class Program:
    """Maximise `objective` under a model's constraints, with `also` nonnegative and `pinned` zero."""

    def __init__(self, model, objective, also=(), pinned=()):
        no_rows = np.empty((0, WIDTH))
        zeros = np.vstack([no_rows, *model.zeros, *pinned])
        nonnegatives = np.vstack([no_rows, *model.nonnegatives, *also])
        for row in pinned:  # Also asking a zero to be nonnegative would leave the program without an interior.
            differs = (nonnegatives != row).any(axis=1)
            nonnegatives = nonnegatives[differs]
        rows = np.vstack([zeros, nonnegatives, *(members for _, members in model.cones)])
        self.cones = [clarabel.ZeroConeT(len(zeros)), clarabel.NonnegativeConeT(len(nonnegatives))]
        self.cones += [cone for cone, _ in model.cones]
        self.equalities = len(zeros)
        self.is_linear = not model.cones
        self.unit = model.unit

        given = slice(model.first_variable)
        variables = slice(model.first_variable, model.columns_used)
        self.side_by_given = rows[:, given]
        self.matrix = -rows[:, variables]
        self.offset = objective[given]
        self.cost = -objective[variables]
        self.sizes = model.sizes[variables]

    def solve(self, given):
        """The `Result` where `given` is the number 1 and then the parameters."""
        run = self._simplex if self.is_linear else self._interior_point
        side = self.side_by_given @ given
        answer = run(side, self.cost)
        if answer.status == "unbounded":  # A ray proves nothing unless there is a point to start from.
            answer = run(side, 0 * self.cost)
            if answer.status == "solved":
                return Result(np.inf)
        if answer.status == "infeasible":
            if answer.dual is None:
                return Result(-np.inf)
            return Result(-np.inf, dual=answer.dual @ self.side_by_given / np.abs(answer.dual).max())
        return Result(
            value=self.offset @ given - self.cost @ answer.point,
            point=np.r_[given, answer.point],
            dual=self.offset + answer.dual @ self.side_by_given,
        )

    def _interior_point(self, side, cost):
        """Clarabel's answer, with each variable measured in its expected size if that settles the question.

        In plain units, a vast position in a rare state has so slight a slope that Clarabel stops short of it. But
        where the position turns out to be small, plain units can be the more accurate.
        """
        with suppress(Undecided):
            return self._attempts(side, cost, self.sizes)
        return self._attempts(side, cost, np.ones(len(cost)))

    def _attempts(self, side, cost, first_sizes):
        """The most accurate answer, from as many attempts as it takes. Clarabel works in typical sums."""
        side = side / self.unit
        sizes = first_sizes  # Clarabel's variables are ours divided by these.
        answers = []
        for attempt in ATTEMPTS:
            matrix = sparse.csc_matrix(self.matrix * sizes)
            found = _clarabel(cost * sizes, matrix, side, self.cones, attempt)
            status = str(found.status)
            point = sizes * found.x
            dual = np.array(found.z)
            if status == "PrimalInfeasible":
                return _Answer("infeasible", dual=dual)
            if status == "DualInfeasible":
                return _Answer("unbounded")
            if self._seems_infeasible(status, side, dual):
                answers.append(_Answer("infeasible", error=TOLERABLE))
            elif status != "AlmostDualInfeasible" and np.isfinite(point).all() and found.r_prim < FEASIBLE:
                error = self._error(side, cost, point, found.s, dual)
                answers.append(_Answer("solved", self.unit * point, dual, error))
                if error < TOLERABLE / 100:
                    break
                sizes = np.maximum(np.abs(point), first_sizes)  # Vast variables are scaled down for the next attempt.
        return _most_accurate(answers, cost, status)

    def _seems_infeasible(self, status, side, dual):
        """Whether Clarabel nearly says so, or stalled with a dual that rules out every point of a sane size."""
        if status == "AlmostPrimalInfeasible":
            return True
        if "Solved" in status or not np.isfinite(dual).all():
            return False
        return -side @ dual > SANE_SIZE * np.abs(dual @ self.matrix).sum()

    def _error(self, side, cost, point, slack, dual):
        """Clarabel's own verdict is relative, so the error in money is worked out from its residuals.

        What the dual misses counts at the true optimum, which may lie much further out than the point found.
        """
        primal_miss = np.abs(dual) @ np.abs(self.matrix @ point + slack - side)
        dual_miss = np.maximum(np.abs(point), self.sizes) @ np.abs(dual @ self.matrix + cost)
        gap = abs(cost @ point + side @ dual)
        return self.unit * (primal_miss + dual_miss + gap)

    @cached_property
    def _highs(self):
        highs = highspy.Highs()
        for name, setting in HIGHS_OPTIONS.items():
            highs.setOptionValue(name, setting)
        return highs

    @cached_property
    def _linear_program(self):
        """The program as HiGHS takes it, but for its cost and its side."""
        matrix = sparse.csc_matrix(self.matrix)
        rows, columns = matrix.shape
        program = highspy.HighsLp()
        program.num_row_ = rows
        program.num_col_ = columns
        program.col_lower_ = np.full(columns, -np.inf)
        program.col_upper_ = np.full(columns, np.inf)
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        return program

    def _simplex(self, side, cost):
        """HiGHS's answer to a linear program, or Clarabel's if HiGHS has none."""
        is_equality = np.arange(len(side)) < self.equalities
        program = self._linear_program
        program.col_cost_ = cost
        program.row_lower_ = np.where(is_equality, side, -np.inf)
        program.row_upper_ = side
        self._highs.passModel(program)
        self._highs.run()

        status = self._highs.getModelStatus().name
        if status == "kOptimal":
            found = self._highs.getSolution()
            return _Answer("solved", np.array(found.col_value), -np.array(found.row_dual))
        if status == "kInfeasible":
            return _Answer("infeasible", dual=self._sound_ray(side))
        if status in ("kUnbounded", "kUnboundedOrInfeasible") and cost.any() and self._has_sound_direction(cost):
            return _Answer("unbounded")
        return self._interior_point(side, cost)

    def _has_sound_direction(self, cost):
        """Whether the direction in which HiGHS sees no end does gain, and keeps every row."""
        direction = np.array(self._highs.getPrimalRay()[2])
        change = self.matrix @ direction
        rounding = RAY_ROUNDING * (abs(self.matrix) @ np.abs(direction))
        keeps_equalities = (np.abs(change) <= rounding)[: self.equalities].all()
        return cost @ direction < 0 and keeps_equalities and (change <= rounding).all()

    def _sound_ray(self, side):
        """HiGHS's proof of infeasibility, or None unless it meets the three conditions of Farkas's lemma."""
        ray = -np.array(self._highs.getDualRay()[2])
        has_right_signs = (ray[self.equalities :] >= 0).all()
        cancels_variables = np.abs(ray @ self.matrix).max() < RAY_ROUNDING * np.abs(ray).max()
        if ray @ side < 0 and has_right_signs and cancels_variables:
            return ray
        return None


def _most_accurate(answers, cost, last_status):
    """The answer with the least error. Raises `Undecided` if none is good enough."""
    least_error = min((answer.error for answer in answers), default=np.inf)
    # The estimate lets no residuals cancel. Where it only just fails, two attempts that agree will do.
    near_optima = [
        cost @ answer.point for answer in answers if answer.status == "solved" and answer.error < 5 * TOLERABLE
    ]
    agree = len(near_optima) > 1 and np.ptp(near_optima) < TOLERABLE / 10
    if least_error > TOLERABLE and not agree:
        raise Undecided(f"Clarabel ended with {last_status}, and an error of {least_error:.2g} at best")
    return min(answers, key=lambda answer: answer.error)


def _clarabel(cost, matrix, side, cones, attempt):
    settings = clarabel.DefaultSettings()
    for name, setting in (CLARABEL_SETTINGS | attempt).items():
        setattr(settings, name, setting)
    return clarabel.DefaultSolver(_no_squares(len(cost)), cost, matrix, side, cones, settings).solve()


@cache
def _no_squares(size):
    """The quadratic part of a linear objective."""
    return sparse.csc_matrix((size, size))
