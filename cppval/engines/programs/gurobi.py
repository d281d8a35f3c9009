"""The Gurobi engine. No other file of the engines loads gurobipy, so the open path runs without it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cppval.algebra.affine import Affine
from cppval.algebra.program import Quadratic
from cppval.engines.programs.clock import Clock
from cppval.engines.programs.engine import EFFORT_OF_A_PROGRAM, FEASIBILITY, INFEASIBLE, STOPPED, UNBOUNDED, Outcome
from cppval.errors import LicenceError, SolverError
from cppval.problem.immutable import Array

try:
    import gurobipy as gp
    from gurobipy import GRB
except ImportError as error:
    raise LicenceError("gurobipy is not installed. Install it, or choose the solver 'open'.") from error

MVar = Any
"""A `gurobipy.MVar`. Its own annotations deny that it takes and gives arrays."""

PARAMETERS = {
    "OutputFlag": 0,
    "MIPGap": 0,  # A price is a small difference of two large optima, so gaps are absolute.
    "Presolve": 0,  # With it on, optima were cut off. Gurobi's guide to numerical issues names this remedy.
    "NumericFocus": 3,
    "FeasibilityTol": FEASIBILITY,
    "OptimalityTol": FEASIBILITY,
    "IntFeasTol": FEASIBILITY,
}
"""For our own solves and for the models that users are handed."""

UNAVAILABLE = {
    GRB.Error.SIZE_LIMIT_EXCEEDED: ("The model is too large for this Gurobi licence", "Get a full licence"),
    GRB.Error.CSWORKER: ("Gurobi's licence has too many sessions open, or its server refused", "Wait for one to end"),
    GRB.Error.NETWORK: ("Gurobi cannot reach its licence server", "Check the network"),
    GRB.Error.JOB_REJECTED: ("Gurobi's server rejected the job", "Try again later"),
    GRB.Error.CLOUD: ("Gurobi's cloud is not available", "Try again later"),
}
"""Why Gurobi may be out of reach, by error code, and the remedy."""

NETWORK_TROUBLE = re.compile("resolve|connect|network|timed out|server", re.IGNORECASE)
"""Matches messages such as "Failed to connect to token server", which share their code with an expired licence."""
NO_BOUND = 1e50
"""Gurobi reports a bound beyond this while it has none."""


@contextmanager
def plain_errors(starting: bool = False) -> Iterator[None]:
    """Turn Gurobi's errors into ours. While it is `starting`, any error means that it is not available."""
    try:
        yield
    except gp.GurobiError as error:
        about_the_licence = error.errno in UNAVAILABLE or error.errno == GRB.Error.NO_LICENSE
        if not (starting or about_the_licence):
            raise SolverError(f"Gurobi failed: {error}") from error
        reason, remedy = _why_unavailable(error)
        raise LicenceError(f"{reason}. {remedy}, or choose the solver 'open'. Gurobi says: {error}") from error


def _why_unavailable(error: gp.GurobiError) -> tuple[str, str]:
    """The reason in plain words, and the remedy."""
    if error.errno in UNAVAILABLE:
        return UNAVAILABLE[error.errno]
    if "version" in str(error).lower():
        return "The Gurobi licence is for another version", "Install the gurobipy that it covers"
    if NETWORK_TROUBLE.search(str(error)):
        return UNAVAILABLE[GRB.Error.NETWORK]
    if error.errno == GRB.Error.NO_LICENSE:
        return "The Gurobi licence is missing or has expired", "Get a full licence"
    return "Gurobi could not start", "Check its installation"


def environment() -> gp.Env:
    """A silent environment, which takes one session of the licence until it is disposed of.

    Gurobi reads any gurobi.env in the current folder as it starts, and lets that file overrule us. So it acts on
    `LogFile`, `Record` and `OutputFlag` there, before `new_model` can put every parameter back.
    """
    with plain_errors(starting=True):
        return gp.Env(params={"OutputFlag": 0})


def new_model(name: str, environment: gp.Env) -> gp.Model:
    """A model with our parameters, and none from a gurobi.env file."""
    with plain_errors(starting=True):
        model = gp.Model(name, env=environment)
        model.resetParams()
        for parameter, value in PARAMETERS.items():
            model.setParam(parameter, value)
    return model


def add_quadratic(model: gp.Model, variables: MVar, constraint: Quadratic, scale: float = 1.0) -> None:
    """Add the constraint. Unless it is a true cone, it is multiplied through by `scale`."""
    right_side_varies = len(constraint.right.values) > 0
    if constraint.cone and right_side_varies:
        _add_cone(model, variables, constraint)
        return

    # With terms = A x + a and W for the weights: x' A'WA x + 2 a'WA x - (terms of the right side) <= level - a'Wa.
    width = variables.shape[0]
    terms = constraint.terms
    weighted = (terms * constraint.weights).padded(width)
    square = terms.padded(width).T @ weighted
    linear = 2 * (terms.constant @ weighted) - constraint.right.padded(width).toarray()[0]
    level = float(constraint.right.constant[0])
    if constraint.cone:
        level = level**2
    level -= constraint.weights @ terms.constant**2
    model.addMQConstr(  # type: ignore[call-overload]
        square * scale, linear * scale, "<", level * scale, variables, variables, variables, constraint.name
    )


def _add_cone(model: gp.Model, variables: MVar, constraint: Quadratic) -> None:
    """Without presolve, Gurobi knows a cone only in its standard form, with a variable for each term and the side."""
    name = f"{constraint.name}_term"
    expressions = Affine.stack([constraint.terms * np.sqrt(constraint.weights), constraint.right])
    lower = np.append(np.full(len(constraint.terms), -np.inf), 0)
    copies = model.addMVar(len(expressions), lower, name=name)
    model.addConstr(copies == expressions.padded(variables.shape[0]) @ variables + expressions.constant, name)
    model.addConstr(copies[:-1] @ copies[:-1] <= copies[-1] * copies[-1], constraint.name)


class Gurobi:
    """An `Engine` on one model, whose action variables are switched between continuous and binary.

    Effort is counted in Gurobi's own units of work, which are the same in every run.
    """

    def __init__(self, environment: gp.Env, lower: Array, upper: Array, binaries: int) -> None:
        self.model = new_model("cppval", environment)
        self.model.Params.Threads = 1
        self.variables: MVar = self.model.addMVar(len(lower), lower, upper)
        self.model.ModelSense = GRB.MAXIMIZE
        self.actions: MVar = self.variables[:binaries]
        self.rows: list[gp.Constr] = []

    def add_rows(self, rows: Affine, lower: Array, upper: Array) -> None:
        sense = np.where(np.isfinite(upper), "<", ">")
        sense[lower == upper] = "="
        side = np.where(sense == ">", lower, upper)
        self.rows += self.model.addMConstr(rows.matrix, self.variables, sense, side).tolist()

    def add_quadratic(self, constraint: Quadratic, scale: float) -> None:
        add_quadratic(self.model, self.variables, constraint, scale)

    def delete_rows(self, rows: Array) -> None:
        gone = set(rows.tolist())
        self.model.remove([self.rows[position] for position in gone])
        self.rows = [row for position, row in enumerate(self.rows) if position not in gone]

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        chosen = self.variables[columns]
        chosen.LB = lower
        chosen.UB = upper

    def set_objective(self, cost: Array) -> None:
        self.variables.Obj = cost

    def relax(self, clock: Clock) -> Outcome:
        return self._solve(clock)

    def duals(self) -> Array:
        return np.abs(self.model.getAttr("Pi", self.rows))

    def branch(self, clock: Clock, gap: float, cutoff: float, start: Array | None) -> Outcome:
        """As `Engine.branch`. Gurobi is not told the cutoff, since the start gives it much the same."""

        def watch_for_ctrl_c(model: gp.Model, where: int) -> None:
            if clock.stop.is_set():
                model.terminate()

        self.model.Params.MIPGapAbs = gap
        self.actions.VType = GRB.INTEGER
        self.actions.Start = GRB.UNDEFINED if start is None else start
        try:
            return self._solve(clock, watch_for_ctrl_c)
        finally:
            self.actions.VType = GRB.CONTINUOUS

    def close(self) -> None:
        self.model.dispose()

    def _solve(self, clock: Clock, callback: Callable[[gp.Model, int], None] | None = None) -> Outcome:
        """Optimise the model as it stands, and read the outcome."""
        model = self.model
        with plain_errors():
            model.Params.TimeLimit = clock.left
            model.Params.WorkLimit = clock.effort_left
            model.optimize(callback)
        clock.meter.spent += EFFORT_OF_A_PROGRAM + model.Work

        status = model.Status
        if status == GRB.OPTIMAL:
            bound = model.ObjBound if model.IsMIP else model.ObjVal
            return Outcome("optimal", bound, self.variables.X)
        if status in (GRB.INFEASIBLE, GRB.CUTOFF):
            return INFEASIBLE
        if status == GRB.UNBOUNDED:
            return UNBOUNDED
        if status == GRB.INTERRUPTED and not clock.stop.is_set():  # Gurobi has caught the Ctrl-C itself.
            raise KeyboardInterrupt
        if status in (GRB.TIME_LIMIT, GRB.WORK_LIMIT, GRB.INTERRUPTED):
            return self._best_so_far()
        raise SolverError("Gurobi ran into numerical trouble.")

    def _best_so_far(self) -> Outcome:
        """What a solve that was cut short has shown. An unfinished linear program shows nothing."""
        model = self.model
        if not model.IsMIP:
            return STOPPED
        bound = model.ObjBound if abs(model.ObjBound) < NO_BOUND else np.inf
        if not model.SolCount:
            return Outcome("stopped", bound)
        return Outcome("stopped", bound, self.variables.X)
