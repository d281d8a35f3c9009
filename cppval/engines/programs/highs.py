"""The open engine: HiGHS."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from scipy import sparse

from cppval.algebra.affine import Affine
from cppval.algebra.program import Quadratic
from cppval.engines.programs.clock import Clock
from cppval.engines.programs.engine import (
    EFFORT_OF_A_PROGRAM,
    FEASIBILITY,
    INFEASIBLE,
    OWN_THREAD,
    STOPPED,
    UNBOUNDED,
    Outcome,
)
from cppval.errors import SolverError
from cppval.problem.immutable import Array, Numbers

Status = highspy.HighsModelStatus
Options = dict[str, bool | int | float | str]

SETTLED = (Status.kOptimal, Status.kInfeasible, Status.kUnbounded, Status.kTimeLimit)
"""The ways in which a linear program can end without numerical trouble."""

FOR_ALL: Options = {"output_flag": False, "small_matrix_value": 1e-12, "threads": 1}
FOR_RELAXATIONS: Options = {
    "presolve": "off",  # Each program starts from the basis of the last.
    "primal_feasibility_tolerance": FEASIBILITY,
    "dual_feasibility_tolerance": FEASIBILITY,
    "simplex_dual_edge_weight_strategy": 1,  # Devex weights, which cost nothing to set up after new cuts.
    "no_unnecessary_rebuild_refactor": False,  # A stale factorisation blurs a bound in its tenth digit.
}
RESCUES: list[Options] = [
    {},
    {"presolve": "on"},
    {"simplex_strategy": 4},  # The primal simplex method.
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-8},
    {"solver": "ipm", "ipm_iteration_limit": 1000},  # It needs dozens, but can go on for ever.
]
"""A linear program that runs into numerical trouble is solved from scratch with each of these in turn."""
LEAN: Options = {
    "mip_find_analytic_centre": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""Switches off preparations and heuristics. They cost more than they save when we bring a good plan."""

# The effort of each step, for each coefficient of the program. These were fitted to the benchmark's portfolios.
EFFORT_OF_A_START = 1.2e-7
EFFORT_OF_A_PIVOT = 2e-9
EFFORT_OF_A_NODE = 1.5e-7
EFFORT_OF_A_ROOT_ROUND = 1e-6
LEAST_COEFFICIENTS = 2000
"""A smaller program is counted as this large, since every step also has a fixed cost."""

FIRST_SLICE = 0.5
"""The effort after which a linear program is first paused. Nearly all have ended long before."""
LEAST_SLICE = 2000
"""The fewest pivots between two pauses, since each pause costs a new factorisation."""
LONGER_SLICE = 1.5
"""Each slice is this many times the last."""


class Highs:
    """An `Engine` that keeps one linear program, and its basis, from solve to solve.

    HiGHS minimises, so the signs of the objective and of all bounds on it are turned.
    """

    def __init__(self, lower: Array, upper: Array, binaries: int) -> None:
        self.lp = _solver(FOR_RELAXATIONS)
        self.lp.addVars(len(lower), lower, upper)
        self.binaries = binaries

    def add_rows(self, rows: Affine, lower: Array, upper: Array) -> None:
        status = self.lp.addRows(len(rows), lower, upper, len(rows.values), rows.starts[:-1], rows.columns, rows.values)
        if status == highspy.HighsStatus.kError:
            raise SolverError("The amounts in this problem differ too much in size for HiGHS. Check their units.")

    def add_quadratic(self, constraint: Quadratic, scale: float) -> None:
        raise SolverError("HiGHS takes no quadratic constraints. They must be given to it as cuts.")

    def delete_rows(self, rows: Array) -> None:
        self.lp.deleteRows(len(rows), rows)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self.lp.changeColsBounds(len(columns), columns, lower, upper)

    def set_objective(self, cost: Array) -> None:
        self.lp.changeColsCost(len(cost), np.arange(len(cost)), -cost)

    def relax(self, clock: Clock) -> Outcome:
        """As `Engine.relax`, with the `RESCUES` if need be."""
        status = self._run_in_slices(clock)
        for options in RESCUES:
            if status in SETTLED:
                break
            usual = self.lp.getOptions()
            _set_options(self.lp, options)
            self.lp.clearSolver()
            status = self._run_in_slices(clock)
            self.lp.passOptions(usual)
        if status != Status.kOptimal:
            return _without_an_optimum(status)
        self.solution = self.lp.getSolution()
        return Outcome("optimal", -self.lp.getObjectiveValue(), np.array(self.solution.col_value, float))

    def duals(self) -> Array:
        return np.abs(np.array(self.solution.row_dual, float))

    def branch(self, clock: Clock, gap: float, cutoff: float, start: Array | None) -> Outcome:
        """As `Engine.branch`, on a copy of the program, so that the relaxation keeps its basis."""
        relaxed = self.relax(clock)
        if relaxed.point is None:
            return relaxed
        if relaxed.bound <= cutoff:
            return INFEASIBLE

        mip = self._integer_copy(gap, cutoff, lean=start is not None)
        # An action whose reduced cost exceeds the whole gap cannot change. That settles most of them.
        reduced_costs = np.abs(self.solution.col_dual[: self.binaries])
        settled = np.flatnonzero(reduced_costs > relaxed.bound - cutoff + gap / 100)
        values = relaxed.point[settled].round()
        mip.changeColsBounds(len(settled), settled, values, values)

        watch = _Watch(clock, self._size, relaxed.bound)
        mip.cbMipInterrupt += watch.look
        mip.setOptionValue("time_limit", clock.left)
        _start(mip)

        status = mip.getModelStatus()
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
            return _without_an_optimum(status)
        info = mip.getInfo()
        point = None
        if info.primal_solution_status == int(highspy.kSolutionStatusFeasible):
            point = np.array(mip.getSolution().col_value)
        if status == Status.kOptimal:
            return Outcome("optimal", -info.mip_dual_bound, point)
        return Outcome("stopped", watch.bound, point)  # If it is stopped in a restart, HiGHS reports its gap as closed.

    def close(self) -> None:
        self.lp.clear()

    @property
    def _size(self) -> int:
        """The number of coefficients, to which the effort of every step is proportional."""
        return max(self.lp.getNumNz(), LEAST_COEFFICIENTS)

    def _run_in_slices(self, clock: Clock) -> Status:
        """Solve some pivots at a time, so that a stop is noticed without a callback on every pivot."""
        size = self._size
        pivots = max(FIRST_SLICE / (EFFORT_OF_A_PIVOT * size), LEAST_SLICE)
        perturbation = 0.0  # Perturbing the costs would drown slight slopes.
        while True:
            seconds = clock.left
            if not seconds:
                return Status.kTimeLimit
            self.lp.setOptionValue("dual_simplex_cost_perturbation_multiplier", perturbation)
            self.lp.setOptionValue("simplex_iteration_limit", int(min(pivots, highspy.kHighsIInf)))
            self.lp.setOptionValue("time_limit", self.lp.getRunTime() + seconds)
            _start(self.lp)

            _, pivots_made = self.lp.getInfoValue("simplex_iteration_count")
            solver_effort = size * (EFFORT_OF_A_START + EFFORT_OF_A_PIVOT * max(pivots_made, 0))
            clock.meter.spent += EFFORT_OF_A_PROGRAM + solver_effort
            status = self.lp.getModelStatus()
            if status not in (Status.kIterationLimit, Status.kTimeLimit):
                return status
            if status == Status.kIterationLimit and pivots_made <= 0:  # The interior point method has given up.
                return status
            pivots *= LONGER_SLICE
            perturbation = 1.0  # So long a solve may be cycling.

    def _integer_copy(self, gap: float, cutoff: float, lean: bool) -> highspy.Highs:
        """A new solver with the same program, in which the binaries are whole numbers."""
        mip = _solver(
            {
                "objective_bound": -cutoff,
                "mip_rel_gap": 0.0,
                "mip_abs_gap": gap,
                "mip_feasibility_tolerance": float(np.clip(gap / 1e4, 1e-9, 1e-7)),
            }
        )
        if lean:
            _set_options(mip, LEAN)
        mip.passModel(self.lp.getLp())
        mip.changeColsIntegrality(self.binaries, np.arange(self.binaries), np.ones(self.binaries, np.uint8))
        return mip


class _Watch:
    """Follows HiGHS's branching: counts its effort, notes its bound, and stops it when the clock says so.

    HiGHS calls `look` after each round of cuts at the root and at each node, and at the same places in every run.
    """

    def __init__(self, clock: Clock, size: int, relaxed_bound: float) -> None:
        self.clock = clock
        self.size = size
        self.relaxed_bound = relaxed_bound
        self.bound = relaxed_bound

    def look(self, event: highspy.HighsCallbackEvent) -> None:
        progress = event.data_out
        self.bound = min(self.relaxed_bound, -progress.mip_dual_bound)
        if progress.mip_node_count == 0:
            self.clock.meter.spent += EFFORT_OF_A_ROOT_ROUND * self.size
        else:
            self.clock.meter.spent += EFFORT_OF_A_NODE * self.size
        event.interrupt(not self.clock.running)


def _solver(options: Options) -> highspy.Highs:
    solver = highspy.Highs()
    _set_options(solver, FOR_ALL | options)
    return solver


def _set_options(solver: highspy.Highs, options: Options) -> None:
    for name, value in options.items():
        solver.setOptionValue(name, value)


def _start(solver: highspy.Highs) -> None:
    """Run the solver, but never in one of the user's threads.

    The first run in a thread fixes how many threads HiGHS uses there, and any later model that asks for another number
    fails. So our runs would spoil the user's own models, and theirs would spoil ours.
    """
    if threading.current_thread().name.startswith(OWN_THREAD):
        solver.run()
        return
    with ThreadPoolExecutor(1, thread_name_prefix=OWN_THREAD) as pool:
        pool.submit(solver.run).result()


def _without_an_optimum(status: Status) -> Outcome:
    """The outcome of a solve that gave no point, unless it ended in numerical trouble."""
    if status == Status.kInfeasible:
        return INFEASIBLE
    if status == Status.kUnbounded:
        return UNBOUNDED
    if status == Status.kTimeLimit:
        return STOPPED
    raise SolverError(
        f"HiGHS ran into numerical trouble ({status.name.removeprefix('k')}). "
        "Look for amounts or probabilities of very different sizes."
    )


def linear_program(
    cost: Array, rows: Array | sparse.sparray, row_lower: Numbers, row_upper: Numbers, lower: Numbers, upper: Numbers
) -> Array:
    """The point that maximises `cost @ point`, with `rows @ point` and the point itself within their bounds.

    The program must be feasible and bounded.
    """
    by_variable = np.zeros(len(cost))
    by_row = np.zeros(rows.shape[0])
    engine = Highs(by_variable + lower, by_variable + upper, binaries=0)
    engine.add_rows(Affine(rows), by_row + row_lower, by_row + row_upper)
    engine.set_objective(cost)
    outcome = engine.relax(Clock())
    if outcome.point is None:
        raise SolverError(f"A check of the security prices is {outcome.status}. Look for prices close to an arbitrage.")
    return outcome.point
