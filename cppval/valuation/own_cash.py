"""The projects' own cash under a strategy, apart from her budget and from her bets on the market.

Her wealth at the horizon is what she would have with no project, plus the projects' own cash, plus the gains of the
trades that she adds because of them. Those trades are the hedge. For an investor whose appetite for risk depends on
her wealth or on a limit, they also hold the change in her own bets.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.common.solution import Solution
from cppval.engines.common.wording import Calendar
from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.forward_pass import ForwardPass
from cppval.engines.rollback.hedging import at
from cppval.engines.rollback.joint_states import Group
from cppval.engines.rollback.policy import ROOT, Policy
from cppval.engines.rollback.simulation import follow
from cppval.errors import InfeasibleError
from cppval.investors.market import Market
from cppval.investors.utilities import Exponential, Neutral
from cppval.problem.immutable import Array, Numbers
from cppval.problem.problem import on_same_lattice, substeps_of
from cppval.valuation.search_or_rollback import strategy

MOST_BARS = 60
"""The intervals for which cash is summed up. Beyond that, several years or periods make one."""
MOST_APART = 12
"""Each project's own cash is told apart for at most this many projects."""
TAIL = 0.05
"""The probability that lies beyond each end of a range, so that nine cases in ten are within it."""
FIGURES = ["mean", "stdev", "worst", "low", "high", "best"]


class OwnCash(NamedTuple):
    """Each table of amounts has the `FIGURES` as its columns. `low` and `high` hold nine cases in ten."""

    by_interval: pd.DataFrame
    """The cash of all projects in each interval, undiscounted, by its last period. Time 0 is one by itself."""
    unhedged: pd.DataFrame
    """The present value of all their cash so far, by the same periods."""
    hedged: pd.DataFrame
    """The same with the gains of the hedge."""
    by_project: pd.DataFrame
    """The present value of each project's cash, for those whose cash can be told apart."""
    positions: pd.DataFrame
    """By security: its `price` today, and the shares that she holds as a `hedge` and would hold `anyway`."""
    is_pure_hedge: bool
    """Whether the projects leave her own bets as they would be without them."""
    paths: int | None
    """The number of simulated paths, or None if the figures are exact."""


class Arrival(NamedTuple):
    """What one period brings in each case, in money of time 0."""

    discount: Numbers
    own: Array
    hedge: Array
    by_project: dict[str, Array]


def own_cash(best: Solution | Policy, solver: str = "auto", time_limit: float | None = None) -> OwnCash:
    """The projects' cash under a strategy. The options are for her strategy without them, if that takes a search."""
    problem = best.problem
    if isinstance(best, Policy):
        bare = _bare_table(best)
        anyway = _policy_without_projects(best, bare)
        arrivals = _simulated(best, bare)
        horizon = problem.tree.horizon
        paths = best.paths
        is_pure = True
    else:
        without = _solution_without_projects(best, solver, time_limit)
        anyway = np.zeros(len(problem.security_names))
        if without is not None and len(without.holdings):
            anyway = without.holdings.iloc[0].to_numpy()
        arrivals = _listed(best, without)
        horizon = problem.tree.horizon // substeps_of(problem)
        paths = None
        is_pure = type(best.investor) in (Exponential, Market, Neutral) and not problem.hindrance

    held = best.holdings.head(1).sum()
    positions = pd.DataFrame({"price": problem.world.prices(0)[:, 0], "hedge": held - anyway, "anyway": anyway})
    ends = _interval_ends(horizon, Calendar.of(problem))
    return OwnCash(*_summed(arrivals, ends, best.probability.to_numpy()), positions, is_pure, paths)


def _interval_ends(horizon: int, calendar: Calendar) -> list[int]:
    """The last period of each interval. Short periods are summed by the year, if there are several years."""
    length = 1
    if calendar.per_year == int(calendar.per_year) and horizon >= 4 * calendar.per_year:
        length = int(calendar.per_year)
    length *= max(math.ceil(horizon / length / MOST_BARS), 1)
    return [*range(0, horizon, length), horizon]


def _summed(
    arrivals: Iterator[Arrival], ends: Sequence[int], probability: Array
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The four tables of amounts in an `OwnCash`."""
    in_interval, own, hedge = np.zeros((3, len(probability)))
    by_project: dict[str, Array] = {}
    cash_rows: list[list[float]] = []
    unhedged_rows = []
    hedged_rows = []
    for period, arrival in enumerate(arrivals):
        in_interval += arrival.own / arrival.discount
        own += arrival.own
        hedge += arrival.hedge
        for name, cash in arrival.by_project.items():
            by_project[name] = by_project.get(name, 0.0) + cash
        if period == ends[len(cash_rows)]:
            cash_rows.append(figures_of(in_interval, probability))
            unhedged_rows.append(figures_of(own, probability))
            hedged_rows.append(figures_of(own + hedge, probability))
            in_interval[:] = 0
    periods = pd.Index(ends, name="period")
    project_rows = [figures_of(cash, probability) for cash in by_project.values()]
    return (
        pd.DataFrame(cash_rows, periods, FIGURES),
        pd.DataFrame(unhedged_rows, periods, FIGURES),
        pd.DataFrame(hedged_rows, periods, FIGURES),
        pd.DataFrame(project_rows, list(by_project), FIGURES),
    )


def figures_of(amounts: Array, probability: Array) -> list[float]:
    """The `FIGURES` of an amount. At most `TAIL` of the probability lies below `low`, and at most that above `high`."""
    order = np.argsort(amounts)
    rising = amounts[order]
    so_far = probability[order].cumsum()
    rounding = 1e-12
    low, high = rising[np.searchsorted(so_far, [TAIL - rounding, 1 - TAIL + rounding])]
    mean = probability @ amounts
    stdev = np.sqrt(probability @ (amounts - mean) ** 2)
    return [float(mean), stdev, rising[0], low, high, rising[-1]]


# A policy is followed along its own simulated paths.


def _bare_table(policy: Policy) -> Recursion | None:
    """The table of her budgets alone, if they are risky. She would hedge those with no project too."""
    if policy.status != "optimal" or len(policy.problem.tree.scenarios) == 1 or not policy._shared.trading:
        return None
    budgets = Group(policy._shared.world, [], budget=True)
    return Recursion(budgets, policy._recursions[-1].valuer, keep=True).run()


def _policy_without_projects(policy: Policy, bare: Recursion | None) -> Array:
    """By security, the shares that she would hold from time 0."""
    gains = [bet.gains for bet in policy._bets[:1]]
    if bare is not None:
        gains.append(bare.hedge(0, ROOT, np.zeros((0, 1), int)))
    if not gains:
        return np.zeros(len(policy.problem.security_names))
    return policy._shared.shares(0, np.asarray(sum(gains)))[:, 0]


def _simulated(policy: Policy, bare: Recursion | None) -> Iterator[Arrival]:
    """What each period brings on the paths of the policy's own `wealth`, which the same seed gives."""
    shared = policy._shared
    tables = list(policy._recursions)
    alone = {}  # By project, the number of a table that it has to itself.
    if len(policy.problem.projects) <= MOST_APART:
        alone = {table.group.projects[0].name: i for i, table in enumerate(tables) if len(table.group.projects) == 1}
    passes = [ForwardPass(table, policy.paths) for table in (*tables, bare) if table is not None]
    for period in follow(shared, passes, [], np.random.default_rng(policy.seed), policy.paths):
        hedge = period.hedges[: len(tables)].sum(axis=0) - period.hedges[len(tables) :].sum(axis=0)
        by_project = {name: period.own[table] for name, table in alone.items()}
        yield Arrival(at(shared.discount(period.period), period.nodes), period.own.sum(axis=0), hedge, by_project)


# A solution is followed through every scenario.


def _solution_without_projects(solution: Solution, solver: str, time_limit: float | None) -> Solution | None:
    """Her best strategy on the same tree with no project, or None if nothing is traded or there is no such strategy."""
    problem = solution.problem
    if not problem.security_names:
        return None
    try:
        without = strategy(on_same_lattice(problem), solution.investor, solver, time_limit)
    except InfeasibleError:  # Only the projects keep her within her limits.
        return None
    assert isinstance(without, Solution)  # An unfolded problem is always listed.
    return without


def _net_worth(solution: Solution) -> Array:
    """By state of the unfolded problem, her cash and the market value of her shares."""
    shares = solution.holdings.reindex(solution.cash.index, fill_value=0.0).to_numpy()[solution.place]
    worth: Array = solution.cash.to_numpy()[solution.place] + (shares * solution.problem.prices.to_numpy()).sum(axis=1)
    return worth


def _listed(solution: Solution, without: Solution | None) -> Iterator[Arrival]:
    """What each period brings in each scenario. The hedge is all that the projects add besides their own cash."""
    tree = solution.tree
    flows = solution.cash_flows.div(tree.growth, axis=0)
    own = flows.sum(axis=1).to_numpy()
    if solution.joint_cash_flows is not None:
        own = own + solution.joint_cash_flows.to_numpy() / tree.growth
    gains = np.zeros(len(tree))  # By state, those of the hedge so far, after its costs.
    if without is not None:
        added = np.zeros(len(tree))
        added[solution.place] = _net_worth(solution) - _net_worth(without)
        gains = (added - tree.accumulate(own * tree.growth)) / tree.growth

    path = [np.arange(len(tree))[tree.span(tree.horizon)]]  # For each step, the state of each scenario.
    for _ in range(tree.horizon):
        path.append(tree.parent[path[-1]])
    apart = flows if len(flows.columns) <= MOST_APART else {}
    gains_before = np.zeros(len(path[0]))
    for states in path[:: -substeps_of(solution.problem)]:
        by_project = {name: cash.to_numpy()[states] for name, cash in apart.items()}
        yield Arrival(1 / tree.growth[states], own[states], gains[states] - gains_before, by_project)
        gains_before = gains[states]
