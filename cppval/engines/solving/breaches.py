"""What a plan gains by breaking a limit on risk within the tolerance, and how to take that back.

Cuts close in on such a limit from outside, so a solver's plan nearly always breaks it by a hair. That is usually worth
nothing. But where a security pays hundreds for each unit of risk, as one that loses only in a rare state can, the hair
is worth cents, and the plan would pass for better than the optimum.

Near the optimum, every small change of the trades swaps worth for risk at the same rate. So any direction will do to
mend the breach, and we scale all holdings by one factor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cppval.engines.models.model import Model, Plan

PROBE = 1e-6
"""The share by which the holdings are changed to measure that rate: well above rounding, and still on a tangent."""


class _Slopes(NamedTuple):
    """How a plan on a limit changes, for each unit of the factor on its holdings."""

    breach: float
    worth: float


def worth_of_a_breach(model: Model, plan: Plan) -> float:
    """What a unit of money beyond her limit on risk would add to this plan's worth, or 0 if no such limit binds."""
    slopes = _slopes(model, plan)
    if slopes is None:
        return 0.0
    return max(slopes.worth / slopes.breach, 0.0)


def without_breach(model: Model, plan: Plan) -> Plan:
    """The plan with its holdings scaled until it keeps her limits, if a breach was forgiven but is worth something."""
    tolerances = model.formulation.tolerances
    if not tolerances.rounding < plan.violation <= tolerances.feasibility:
        return plan
    slopes = _slopes(model, plan)
    if slopes is None:
        return plan

    too_much = plan.violation / slopes.breach
    if too_much * slopes.worth <= tolerances.polish:
        return plan
    mended = _scaled(model, plan, 1 - too_much)
    if mended.violation < plan.violation:
        return mended
    return plan


def _slopes(model: Model, plan: Plan) -> _Slopes | None:
    """The slopes, measured between two points beyond the limit, or None if no small scaling takes the plan there."""
    if not (model.investor.limits and plan.shares.any()):
        return None
    rounding = model.formulation.tolerances.rounding
    for step in (PROBE, -PROBE):
        near = _scaled(model, plan, 1 + step)
        if near.violation <= plan.violation + rounding:
            continue
        far = _scaled(model, plan, 1 + 2 * step)
        if far.violation > near.violation + rounding:
            return _Slopes((far.violation - near.violation) / step, (far.certainty - near.certainty) / step)
    return None


def _scaled(model: Model, plan: Plan, factor: float) -> Plan:
    """The plan with this many times its holdings, as far as the limit on short sales allows."""
    shares = factor * plan.shares
    limit = model.formulation.problem.short_sale_limit
    if limit is not None:
        shares = np.maximum(shares, -limit)
    return model.value(plan.strategy, plan.extra, shares)
