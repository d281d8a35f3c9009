"""The paper's Table 2: variables, budget constraints, decision constraints, risk constraint and objective.

This is the form that the search works on, for any investor, limits and frictions. `cppval/maps.py` has the same model
in plain gurobipy, and is the better place to meet it first.

Numbers in brackets are the paper's equations. It writes z for the actions, x for the holdings, CS for the cash surplus,
b for the budget, r for the short rate, and B(ω) for the parent of a state ω.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cppval.algebra.affine import Affine
from cppval.algebra.curves import Lazy
from cppval.algebra.program import Program
from cppval.engines.models.formulation import Formulation
from cppval.engines.models.model import Model, Plan
from cppval.investors.protocol import Investor, Prospect
from cppval.problem.immutable import Array

MANY_SCENARIOS = 128
"""With more than this, those of one parent share their cuts: more rounds of far smaller linear programs."""
MANY_BRANCHES = 12
"""Up to this many branches in the last step, a piecewise linear preference is better off with exact rows."""
GROUPS = 64
"""Where there are very few parents, their scenarios are split into about this many groups."""


@dataclass(frozen=True)
class Portfolio:
    """The variables of Table 2 besides the actions, which come first in every program."""

    extra: Affine
    """Table 3's sum v, added to the budget at time 0. It is held at 0 unless a breakeven price is sought."""
    holdings: Affine
    """x, for each pair that `held` marks."""
    held: Array
    """By state and security, whether there is a variable for the holding."""
    cash: Affine
    """CS, for the first so many states."""


class Table2(Model):
    """The model for any investor, limits and frictions.

    Args:
        formulation: The problem.
        investor: Whose preference is maximised.
        typical: Wealth near the answer, around which a utility is scaled. By default it is her idle wealth.
        grouped: Whether the scenarios of a large tree may share their cuts.
        literal: Whether to have the paper's variables and no others, for a reader.
    """

    def __init__(
        self,
        formulation: Formulation,
        investor: Investor,
        typical: float | None = None,
        *,
        grouped: bool = True,
        literal: bool = False,
    ) -> None:
        super().__init__(formulation, investor)
        program = self.program
        horizon = formulation.tree.horizon
        group = None
        if grouped and not literal:
            group = _groups(formulation, investor)
        # Grouping pays only if the program has nothing for each scenario. So CS then stops before the horizon.
        cash_periods = horizon + 1 if group is None else horizon

        self.portfolio = variables(program, formulation, horizon, cash_periods, literal)
        self.positions = self.portfolio.holdings.columns
        wealth = budget_constraints(program, formulation, self.portfolio)
        decision_constraints(program, formulation)
        prospect = self.prospect(wealth, formulation.probability, typical, literal)
        prospect = replace(prospect, group=group)
        risk_constraints(prospect, investor)
        self.objective = investor.formulate(prospect)  # max U(CS_T), or max Σ p(ω) CS_ω

    def prospect(self, wealth: Affine, probability: Array, typical: float | None, literal: bool = False) -> Prospect:
        """Terminal wealth as the investor sees it. A variable for its mean keeps the deviation constraints sparse."""
        program = self.program
        formulation = self.formulation
        mean = wealth.mix(probability)
        if literal:
            self.mean = mean
        else:
            self.mean = program.variables("mean_wealth", centre=formulation.typical)
            program.constrain("mean", mean - self.mean, "=")
        if typical is None:
            typical = formulation.typical
        return Prospect(program, wealth, self.mean, probability, formulation.tree.scenarios, typical, literal=literal)

    def shares(self, point: Array) -> Array:
        """The holdings at a point, by state and security. A solver may overstep the limit on short sales by a hair."""
        shares = np.zeros(self.portfolio.held.shape)
        shares[self.portfolio.held] = self.portfolio.holdings.at(point)
        limit = self.formulation.problem.short_sale_limit
        if limit is None:
            return shares
        return np.maximum(shares, -limit)

    def assess(self, strategy: Array, extra: float, point: Array | None) -> tuple[Plan, Affine | None]:
        assert point is not None
        return self.plan_at(strategy, extra, point), self.program.cuts(point)

    def plan_at(self, strategy: Array, extra: float, point: Array) -> Plan:
        return self.value(strategy, extra, self.shares(point))


def variables(
    program: Program,
    formulation: Formulation,
    trading_periods: int,
    cash_periods: int,
    literal: bool = False,
    near: Array | None = None,
) -> Portfolio:
    """z binary, and x and CS free unless she has limits.

    There are holdings for the first `trading_periods`, and cash for the first `cash_periods`: the hedged models keep
    them for fewer than all. `near` are holdings close to those expected, by state and security.
    """
    problem = formulation.problem
    tree = formulation.tree
    trading = formulation.trading
    extra = _actions(program, formulation, literal)

    held = trading.useful[: tree.span(trading_periods).start].copy()
    if literal or not trading.free:  # Under limits or frictions, even a redundant security can help.
        held[:] = True
    state, security = np.nonzero(held)
    security_names = list(problem.securities)
    expected = np.zeros(held.shape) if near is None else near[: len(held)]

    def holding_labels() -> list[str]:
        return [f"{security_names[which]},{tree.names[where]}" for where, which in zip(state, security)]

    holdings = program.variables(
        "holding",
        len(state),
        holding_labels,
        lower=_floor(problem.short_sale_limit),
        centre=expected[held],
        unit_value=trading.share_value[state, security] * formulation.to_horizon[state],
    )

    states = slice(tree.span(cash_periods).start)
    no_actions = np.zeros(formulation.strategies.count)
    cash = program.variables(
        "cash",
        states.stop,
        lambda: tree.names[states],
        lower=_floor(problem.borrowing_limit),
        centre=formulation.cash(no_actions, shares=expected)[states],
        unit_value=formulation.to_horizon[states],
    )
    return Portfolio(extra, holdings, held, cash)


def budget_constraints(
    program: Program, formulation: Formulation, portfolio: Portfolio, spent: Affine | None = None
) -> Affine:
    """Section 5.1: CF(x, z, ω) + (1 + r) CS_B(ω) - CS_ω = -b(ω) in every state. Returns terminal wealth.

    `spent` is what she consumes in each state, if anything.
    """
    tree = formulation.tree
    trading = formulation.trading
    to_horizon = formulation.to_horizon

    # (1): the cash flow of a state comes from the actions taken on the way there, and from trading.
    from_actions = Affine(formulation.strategies.flows)
    from_trading = trading.cash_flows(program, portfolio.holdings, portfolio.held, to_horizon)
    budget = portfolio.extra.summed(np.zeros(1, int), len(tree)) + tree.budget
    carried_in = trading.interest(program, portfolio.cash, to_horizon)
    surplus = from_actions + from_trading + budget + carried_in
    if spent is not None:
        surplus = surplus - spent

    count = len(portfolio.cash)
    balance = surplus[:count] - portfolio.cash
    program.constrain("budget", balance, "=", lambda: tree.names[:count], unit_value=to_horizon[:count])
    if count == len(tree):
        return portfolio.cash[formulation.leaves]

    wealth = surplus.mix(formulation.carry(tree.period[count]))  # Where CS has no variables, cash is just saved.
    if formulation.problem.borrowing_limit is not None:
        program.curves.append(Lazy(-wealth - formulation.problem.borrowing_limit))
    return wealth


def decision_constraints(program: Program, formulation: Formulation) -> None:
    """Section 5.2. (2): Σ z = 1 at a project's first decision. (3): Σ z = z of the action before, at a later one.

    Links, resource limits and what she cannot yet know follow them. `strategies.py` lists the terms of each row.
    """
    strategies = formulation.strategies

    def point_labels() -> list[str]:
        """A decision point is named after its first alternative."""
        labels = strategies.labels()
        _, first_alternatives = np.unique(strategies.point, return_index=True)
        return [labels[variable] for variable in first_alternatives]

    program.constrain("decision", strategies.consistency, "=", point_labels, money=False)
    program.rows += strategies.couplings


def risk_constraints(prospect: Prospect, investor: Investor) -> None:
    """Section 5.3: ρ(CS_T) ≤ R. Each measure in `investors/risks.py` writes its ρ in the deviations Δ⁻ and Δ⁺."""
    for name, risk, limit in investor.limits:
        risk.limit_to(prospect, name, limit)


def actions_alone(program: Program, formulation: Formulation, literal: bool = False) -> None:
    """The part of the model that is left when all trading is hedged out."""
    _actions(program, formulation, literal)
    decision_constraints(program, formulation)


def _actions(program: Program, formulation: Formulation, literal: bool) -> Affine:
    """Add the variables with which every program begins. Returns the extra budget, which a literal model lacks."""
    strategies = formulation.strategies
    lower, upper = strategies.bounds()
    program.variables("action", strategies.count, strategies.labels, lower=lower, upper=upper, binary=True)
    if literal:
        return Affine.of(0.0)
    return program.variables("extra_budget", lower=0, upper=0, unit_value=formulation.to_horizon[0])


def _floor(limit: float | None) -> float:
    """The least balance that a limit on borrowing or on short sales allows."""
    if limit is None:
        return -np.inf
    return -limit


def _groups(formulation: Formulation, investor: Investor) -> Array | None:
    """A group for each scenario, within which all have one parent, or None if scenarios are best kept apart."""
    _, parent = np.unique(formulation.tree.parent[formulation.leaves], return_inverse=True)
    scenarios = len(parent)
    parents = parent.max() + 1
    if scenarios <= MANY_SCENARIOS:
        return None
    if not investor.smooth and scenarios <= MANY_BRANCHES * parents:
        return None
    parts_of_a_parent = max(GROUPS // parents, 1)
    part = np.arange(scenarios) % parts_of_a_parent
    _, group = np.unique(parent * parts_of_a_parent + part, return_inverse=True)
    return group
