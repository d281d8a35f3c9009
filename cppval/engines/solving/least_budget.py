"""The least extra budget with which one plan reaches a target and keeps her limits.

Usually the target sets that budget. Sometimes a limit does: she cannot afford a project without more cash, or more cash
lowers her risk, as when interest is high just where the project does badly. If a unit of cash lowers it only slightly,
the least breach that we forgive is worth a great deal of budget. So there we forgive none, and allow for rounding.
"""

from __future__ import annotations

import numpy as np

from cppval.algebra.roots import least_reaching
from cppval.engines.models.model import Model, Plan

MOST_BUDGET = 1e3
"""The root search gives up at this many times her wealth."""
FINER = 100
"""It keeps this many times inside each tolerance, since a steep utility magnifies its slack in the price."""
MOST_MENDING = 1e3
"""A breach may take this many times the budget that its slope suggests, since the slope can flatten out."""
ROUNDING_OF_WEALTH = 4e-15
"""By how much a measure of risk, or a cut of it, can be off as a share of the largest wealth: some 20 last digits."""


def breaking_even(model: Model, plan: Plan, target: float, most: float) -> Plan:
    """The same actions and trades with the least budget that reaches the target.

    If that takes more than `most`, the plan keeps the budget that it has.
    """
    tolerances = model.formulation.tolerances
    # The search must not use up the allowance for rounding, which a rare state would magnify.
    forgiven = tolerances.feasibility / FINER
    if plan.violation <= tolerances.feasibility:
        forgiven = max(forgiven, plan.violation)
    absurd = MOST_BUDGET * (tolerances.size + abs(tolerances.typical)) / tolerances.growth
    plan = _least(model, plan, target, forgiven, min(most, absurd))

    if not 0 < plan.violation <= tolerances.feasibility:
        return plan
    relief = _relief(model, plan, target)
    if not relief or plan.violation / relief <= tolerances.polish:
        return plan
    return _least(model, plan, target, forgiven=0.0, most=plan.extra + MOST_MENDING * plan.violation / relief)


def rounding_of_budget(model: Model, plan: Plan, target: float) -> float:
    """How far rounding can move the budget of a plan from `breaking_even`, in money at the horizon."""
    relief = _relief(model, plan, target)
    if not relief:
        return 0.0
    rounding_of_breach = ROUNDING_OF_WEALTH * float(np.abs(plan.wealth).max())
    return rounding_of_breach / relief * model.formulation.tolerances.growth


def _least(model: Model, plan: Plan, target: float, forgiven: float, most: float) -> Plan:
    """The plan with the least budget up to `most` that reaches the target, and breaks no limit by over `forgiven`."""
    tolerances = model.formulation.tolerances

    def margin(extra: float) -> float:
        """It is 0 or more just where this budget will do."""
        moved = plan
        if extra != plan.extra:
            moved = _with_budget(model, plan, extra)
        above_target = moved.certainty - target
        if moved.violation > forgiven:
            return min(above_target, -moved.violation)
        return above_target

    start = min(plan.extra, most)
    accuracy = tolerances.polish / FINER / tolerances.growth
    step = np.clip(abs(margin(start)) / tolerances.growth, accuracy, tolerances.size)
    extra = least_reaching(margin, start, step, upper=most, accuracy=accuracy)
    if not np.isfinite(extra):
        return plan
    return _with_budget(model, plan, extra)


def _relief(model: Model, plan: Plan, target: float) -> float:
    """How much a unit of budget lessens the breach of the limit that sets this plan's budget, or 0 if none sets it."""
    tolerances = model.formulation.tolerances
    if plan.certainty <= target + tolerances.gap:
        return 0.0
    step = tolerances.unit
    rise = _with_budget(model, plan, plan.extra - step).violation - plan.violation
    if not tolerances.feasibility < rise < np.inf:
        return 0.0
    return rise / step


def _with_budget(model: Model, plan: Plan, extra: float) -> Plan:
    return model.value(plan.strategy, extra, plan.shares)
