"""What the search asks of a model: a program, and the exact value of any plan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cppval.algebra.affine import Affine
from cppval.algebra.program import Program
from cppval.engines.models.formulation import Formulation
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor, Objective
from cppval.investors.utilities import RUIN
from cppval.problem.immutable import Array


@dataclass(frozen=True)
class Plan:
    """Actions and trades, valued exactly and without a solver."""

    strategy: Array
    """By action variable: 1 if it is taken and 0 if not. In a relaxation there may be fractions."""
    extra: float
    """Money added to the budget at time 0."""
    shares: Array
    """The holdings, by state before the horizon and by security."""
    wealth: Array
    """Terminal wealth, by scenario."""
    certainty: float
    """The investor's certainty equivalent of that wealth."""
    violation: float
    """By how much, in money, it breaks a limit."""


class Model:
    """A program whose first variables are the actions, followed by the extra budget.

    This base class has an empty program, and can only value plans. A subclass writes the program, sets `objective`, and
    implements `assess`.
    """

    objective: Objective
    mean: Affine
    """Mean terminal wealth. A model that trades itself has no expression for it."""
    positions = np.zeros(0, int)
    """The variables that may run away until there are enough cuts."""
    trades_itself = False
    """Whether `assess` finds the best trades, so that it needs only the actions."""

    def __init__(self, formulation: Formulation, investor: Investor) -> None:
        self.formulation = formulation
        self.investor = investor
        self.program = Program(formulation.size, formulation.tolerances.unit)
        self.count = formulation.strategies.count
        """The number of action variables."""

    def assess(self, strategy: Array, extra: float, point: Array | None) -> tuple[Plan, Affine | None]:
        """The plan at a point of the program, and cuts that are tight there."""
        raise NotImplementedError

    def plan_at(self, strategy: Array, extra: float, point: Array) -> Plan:
        """The plan of `assess` alone, for a model that can save the work of the cuts."""
        plan, _ = self.assess(strategy, extra, point)
        return plan

    def best_plan(self, strategy: Array, extra: float) -> Plan:
        """The plan with these actions and the best trades. Only a hedged model has this and the next two."""
        raise NotImplementedError

    def cuts_at(self, plan: Plan) -> Affine:
        """Cuts that are tight at a plan from `best_plan`."""
        raise NotImplementedError

    def marginal_worth(self, plan: Plan) -> Array:
        """What a unit of wealth in each scenario adds to the worth of a plan from `best_plan`."""
        raise NotImplementedError

    @cached_property
    def level(self) -> Affine:
        """A variable that is at most the objective. Asking for it completes the program for cutting planes."""
        program = self.program
        objective = self.objective.expression
        for curve in program.curves:
            curve.prepare(program)
        level = program.variables("objective", centre=objective.at(program.column("centre")))
        program.constrain("objective", level - objective, "<")
        return level

    def value(self, strategy: Array, extra: float = 0.0, shares: Array | None = None) -> Plan:
        """The plan that has these actions and these holdings, or none."""
        formulation = self.formulation
        investor = self.investor
        if shares is None:
            shares = formulation.trading.no_shares()
        if formulation.trading.frictions and formulation.problem.unfolding and isinstance(investor, MeanRisk):
            # She could lower her risk by paying for opposite trades in states that she cannot tell apart.
            leaders = formulation.strategies.leaders(strategy)
            shares = shares[leaders[: len(shares)]]

        cash = formulation.cash(strategy, extra, shares)
        wealth = cash[formulation.leaves]
        violation = max(investor.violation(wealth, formulation.probability), formulation.overdraft(cash))
        short_of_safety = investor.least_wealth + RUIN / 4 * self.program.unit - wealth.min()
        if short_of_safety > 0 and investor.fears_ruin:
            return Plan(strategy, extra, shares, wealth, -np.inf, max(violation, short_of_safety))
        return Plan(strategy, extra, shares, wealth, investor.worth(wealth, formulation.probability), violation)

    def position(self, plan: Plan) -> float:
        """The largest amount that the plan has at stake: in one security, or between its best and worst case."""
        securities = len(self.formulation.problem.securities)
        held = self.formulation.trading.in_money(plan.shares[:, :securities])
        return float(np.abs(held).max(initial=np.ptp(plan.wealth)))

    def mean_of(self, plan: Plan) -> float:
        """The plan's mean terminal wealth."""
        return float(self.formulation.probability @ plan.wealth)

    @cached_property
    def order(self) -> Array:
        """Weights that rank strategies which are otherwise equal. An irrational power leaves no ties among them.

        Declining is a project's last variable, so she would rather decline, and rather the later projects.
        """
        return self.formulation.size * np.linspace(0, 1, self.count) ** math.e
