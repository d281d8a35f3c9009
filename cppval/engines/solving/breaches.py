"""What a plan gains by breaking a limit on risk by a hair, and how to take that back.

Cuts close in on such a limit from outside, so a solver's plan nearly always breaks it a little. That is usually worth
nothing. But a security that loses only in a rare state can pay hundreds for each unit of risk, and a limit that she
can only just keep is worth more still. The hair is then worth cents, and the plan would pass for better than the best.

The linear program's dual values say what a unit of the limit is worth. Near the optimum, every small change of the
trades swaps worth for risk at that rate. So any direction will do to mend a breach, and we scale all holdings alike.
"""

from __future__ import annotations

import numpy as np

from cppval.engines.models.model import Model, Plan
from cppval.engines.models.tolerances import Tolerances

HARMLESS = 1 / 20
"""The share of a gap that a plan may gain by its breach."""
CURVING = 2
"""Where she can only just keep a limit, the gain goes by the root of the breach, and is twice what its slope says."""
LAST_DIGITS = 4e-15
"""As a share of her wealth, the breach that rounding alone can give a plan that just keeps a limit."""
PROBE = 1e-6
"""The share by which the holdings are changed to see how the breach moves: well above rounding, yet on a tangent."""
OVERSHOOTS = (1, 2, 8, 32)
"""Rounding blurs the breach of a plan with vast holdings, so the step back is tried at these multiples."""


def harmless_breach(tolerances: Tolerances, worth_of_risk: float) -> float:
    """The largest breach that moves no price, where a unit beyond her limits would add `worth_of_risk`."""
    if not worth_of_risk:
        return tolerances.feasibility
    affordable = HARMLESS * tolerances.gap / (CURVING * worth_of_risk)
    last_digits = LAST_DIGITS * (tolerances.size + abs(tolerances.typical))
    return min(max(affordable, last_digits), tolerances.feasibility)


def mended(model: Model, plan: Plan, most: float) -> Plan:
    """The plan with its holdings scaled until it breaks no limit by over `most`, or as it is if that cannot be done."""
    if not (model.investor.limits and plan.shares.any()):
        return plan
    for step in (PROBE, -PROBE):
        rise = _scaled(model, plan, 1 + step).violation - plan.violation
        if not rise > 0:
            continue
        too_much = step * plan.violation / rise
        for overshoot in OVERSHOOTS:
            safer = _scaled(model, plan, 1 - overshoot * too_much)
            if safer.violation <= most:
                return safer
    return plan


def _scaled(model: Model, plan: Plan, factor: float) -> Plan:
    """The plan with this many times its holdings, as far as the limit on short sales allows."""
    shares = factor * plan.shares
    limit = model.formulation.problem.short_sale_limit
    if limit is not None:
        shares = np.maximum(shares, -limit)
    return model.value(plan.strategy, plan.extra, shares)
