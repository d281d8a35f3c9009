"""Smith and Nau's (1995) investor, who trades and consumes along the way instead of saving for the end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cppval.description.algebra import Affine, Prospect
from cppval.description.frozen import Array
from cppval.description.investors import Investor
from cppval.description.problem import Problem
from cppval.description.utilities import Exponential
from cppval.errors import InputError, require_number
from cppval.optimisation.direct import Model, Plan
from cppval.optimisation.formulation import Formulation
from cppval.optimisation.workers import Work
from cppval.valuation.prices import price_table


@dataclass(frozen=True)
class _Consumer(Exponential):
    shifts_with_wealth = False


class _Consumption(Model):
    """Maximises the sum over periods of E[-exp(-consumption / tolerance)].

    That is the expected exponential utility of consumption, rescaled, in a period drawn at random.
    """

    def __init__(self, formulation: Formulation, investor: Exponential, tolerances: Array) -> None:
        super().__init__(formulation, investor)
        tree, program = formulation.tree, self.program
        states = np.flatnonzero(tolerances[tree.period] > 0)
        early = states[states < formulation.leaves.start]
        self.probability = tree.probability[states] / np.count_nonzero(tolerances)
        weight = 1 / (investor.risk_aversion * tolerances[tree.period[states]])
        self.saving = weight * np.r_[0 * early, formulation.growth]
        extra, self.spent = self._extra(), program.variables("consumption", len(early))
        self.place = sparse.csr_array(
            (np.ones(len(early)), (early, np.arange(len(early)))), shape=(len(tree), len(early))
        )
        ledger = formulation.ledger(program, extra - self.spent.mix(self.place))
        self.outcome = Affine.stack([self.spent, ledger.wealth]) * weight
        names = tuple(tree.names[state] for state in states)
        mean = self.outcome.mix(self.probability)
        self.objective = investor._formulate(
            Prospect(program, self.outcome, self.probability, names, formulation.typical, mean)
        )
        self.boxed = np.r_[ledger.holdings.matrix.indices, self.spent.matrix.indices]

    def assess(self, strategy: Array, extra: float, point: Array | None) -> tuple[Plan, Affine]:
        assert point is not None
        outcome = self.outcome.at(point)
        certainty = self.investor._certainty(outcome, self.probability)
        plan = Plan(strategy, extra, self.formulation.trading.prices[:0], outcome, certainty, 0.0)
        return plan, Affine.stack(curve.cuts(point) for curve in self.program.curves)

    def topped_up(self, plan: Plan, cash: float) -> tuple[float, float]:
        return self.investor._certainty(plan.wealth + cash * self.saving, self.probability), 0.0


def smith_nau(
    problem: Problem, investor: Investor, tolerances: Sequence[float] | None, solver: str
) -> pd.DataFrame | None:
    """Breakeven prices under time-additive exponential utility, or None if no tolerances can be had."""
    periods = problem.tree.horizon + 1
    if tolerances is None:
        if not isinstance(investor, Exponential):
            return None
        tolerances = [1 / investor.risk_aversion] * periods
    if np.shape(tolerances) != (periods,):
        raise InputError(f"risk_tolerances needs {periods} numbers, one for each period from 0, not {tolerances!r}.")
    for tolerance in tolerances:
        require_number("Each risk tolerance", tolerance, least=0)
    require_number("The last risk tolerance", tolerances[-1], above=0)
    formulation, consumer = Formulation(problem), _Consumer(1 / sum(tolerances))
    with Work("Pricing", 1, None, None) as work:
        return price_table(
            formulation,
            consumer,
            None,
            solver,
            work,
            lambda: _Consumption(formulation, consumer, np.array(tolerances)),
        )
