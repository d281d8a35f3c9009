"""The best strategy of an investor, listed state by state in the user's own names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.common.listed_rules import Fork, History, listed_in_words
from cppval.engines.common.rules import DECLINE as DECLINE
from cppval.engines.common.rules import Advice, Rule
from cppval.engines.common.wording import Calendar
from cppval.engines.models.choices import Way
from cppval.engines.models.formulation import Formulation
from cppval.engines.models.strategies import Strategies
from cppval.engines.models.table2 import Plan
from cppval.investors.market import Market
from cppval.investors.protocol import Investor
from cppval.problem.immutable import Array, grouped
from cppval.problem.problem import Problem, substeps_of, unfolding_of
from cppval.problem.states import distinct
from cppval.problem.tree import StateTree
from cppval.problem.unfolding import state_name

ACTION_COLUMNS = ["state", "period", "project", "after", "action"]
NOISE = 1e-13
"""The share of the largest amount below which cash and holdings are shown as 0."""
SAME = 1e-7
"""The share of the deviation of wealth within which the certainty equivalent counts as the mean."""

Move = tuple[str, str | None, str | None, Way]
"""An action, switch or outcome: its project, what it follows, its name, and the variables that say where it is made."""


class Sight(NamedTuple):
    """What she comes to know under a strategy. States that differ only in draws that she does not see are one."""

    tree: StateTree
    place: Array
    outcomes: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Advice):
    """A strategy for projects, securities and cash, and the wealth that it leads to. `solve` makes one.

    Its tables are indexed by the states of `tree`. With `substeps`, the tree, `holdings`, `cash` and `cash_flows`
    have the states of every substep, while each column `period` counts the problem's own periods.

    Args:
        problem: The problem, unfolded into a state tree.
        investor: The investor whose strategy this is.
        actions: A row for each action or switch that is taken: `state`, `period`, `project`, `after` and `action`.
            Declining a project is an action of "".
        holdings: By state and security, the shares held from that state to the next.
        cash_flows: By state and project, what the project brings there, without joint cash flows.
        cash: By state, the cash surplus. Negative is borrowing.
        wealth: By scenario, her wealth at the horizon.
        probability: That of each scenario.
        objective: Her preference on its own scale: expected utility, or the mean less any penalty.
        certainty_equivalent: The sure wealth at the horizon that she would like as much.
        status: "optimal", or "unproven" if a better strategy has not been ruled out.
        gap: How much higher the best certainty equivalent might be.
        solver: What found it.
        sight: What she comes to know, if projects have outcomes of their own. Use `tree` and `outcomes`.
        joint_cash_flows: By state, what links between projects bring there.
        stocks: By state and stock, its level before that state's use.

    Example:
        >>> import cppval as cv
        >>> best = cv.solve(cv.paper.problem(), "exponential:0.003", solver="open")
        >>> best.status, best.strategy.loc["0", "A"]
        ('optimal', 'start')
    """

    problem: Problem
    investor: Investor
    actions: pd.DataFrame
    holdings: pd.DataFrame
    cash_flows: pd.DataFrame
    cash: pd.Series
    wealth: pd.Series
    probability: pd.Series
    objective: float
    certainty_equivalent: float
    status: str
    gap: float
    solver: str
    sight: Sight | None = None
    joint_cash_flows: pd.Series | None = None
    stocks: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what is cached."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def tree(self) -> StateTree:
        """The states as she sees them under this strategy. Every table here is indexed by them."""
        if self.sight is None:
            return self.problem.tree
        return self.sight.tree

    @property
    def place(self) -> Array:
        """For each state of the unfolded problem, its position in `tree`."""
        if self.sight is None:
            return np.arange(len(self.tree))
        return self.sight.place

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each outcome that happens, with the columns of `actions`."""
        if self.sight is None:
            return self.actions[:0]
        return self.sight.outcomes

    @property
    def strategy(self) -> pd.DataFrame:
        """By state and project, the action taken. It has the periods with decisions, and "" where none is reached."""
        taken: dict[str, dict[str, list[str]]] = {name: {} for name in self.problem.project_names}
        for row in self.actions.itertuples():
            taken[row.project].setdefault(row.state, []).append(row.action or DECLINE)
        states = [state for period in self.problem.decision_periods for state in self.tree.at(period)]
        table = {project: [", ".join(own.get(state, ())) for state in states] for project, own in taken.items()}
        return pd.DataFrame(table, index=pd.Index(states, name="state")).rename_axis(columns="project")

    @property
    def mean(self) -> float:
        """Her expected wealth at the horizon."""
        return float(self.probability @ self.wealth)

    @property
    def stdev(self) -> float:
        """The standard deviation of her wealth at the horizon."""
        return float(np.sqrt(self.probability @ (self.wealth - self.mean) ** 2))

    @cached_property
    def _forks(self) -> list[Fork]:
        origin = np.unique(self.place, return_index=True)[1]
        return list(History(self.problem, self.tree, origin, self.actions, self.outcomes, self.stocks).forks())

    @property
    def _rules(self) -> list[Rule]:
        by_project = grouped(self._forks, lambda fork: fork.rules[0].project)
        return [rule for forks in by_project.values() for fork in forks for rule in fork.rules]

    @property
    def _cash_today(self) -> dict[str, float]:
        return dict(self.cash_flows.iloc[0])

    def _in_words(self, table: str) -> dict[str, str]:
        """A sentence for each decision and switch that is reached."""
        forks = grouped(self._forks, lambda fork: fork.rules[0].project)
        calendar = Calendar.of(self.problem)
        words = {}
        for project in self.problem.projects:
            modes = {switch.target for switch in project.switches}
            words[project.name] = listed_in_words(forks.get(project.name, []), modes, calendar, table)
        return words

    def _figures(self) -> dict[str, str]:
        """The certainty equivalent, and the spread of wealth."""
        certainty = f"{self.certainty_equivalent:,.2f}"
        if abs(self.mean - self.certainty_equivalent) < SAME * self.stdev:
            certainty += f" (the mean, since {why_no_premium(self.investor)})"
        return {
            "Certainty equivalent": certainty,
            "Terminal wealth": f"mean {self.mean:,.2f}, standard deviation {self.stdev:,.2f}",
        }


def why_no_premium(investor: Investor) -> str:
    """Why her certainty equivalent equals the mean of a wealth that is not sure."""
    if isinstance(investor, Market):
        return "she hedges traded risk and charges nothing for private risk"
    return "she charges nothing for risk within her limits"


def labelled(
    formulation: Formulation, investor: Investor, plan: Plan, status: str, gap: float, solver: str
) -> Solution:
    """A plan of the search, in the user's own names."""
    problem = formulation.problem
    strategies = formulation.strategies
    # Each state that she can tell from the others is `kept`, and stands for all that look like it.
    kept, place = np.unique(strategies.leaders(plan.strategy), return_inverse=True)
    sight = None
    tree = formulation.tree
    shares = plan.shares
    if problem.unfolding and problem.unfolding.draws:
        sight = _sight(strategies, plan.strategy, kept, place)
        tree = sight.tree
        shares = _alike_where_unseen(shares, formulation.tree.probability, place)

    cash = formulation.cash(plan.strategy, 0.0, shares)[kept]
    noise = NOISE * max(formulation.size, np.abs(cash).max())
    cash[np.abs(cash) < noise] = 0
    shares = np.where(np.abs(formulation.trading.in_money(shares)) < noise, 0, shares)
    shares = shares[kept[kept < len(shares)]]  # She holds nothing in the last period, whose states come last.

    cash_flows = {name: by_state[kept] for name, by_state in strategies.project_cash(plan.strategy).items()}
    stocks = {name: by_state[kept] for name, by_state in strategies.stock_levels(plan.strategy).items()}
    joint = (strategies.flows @ plan.strategy)[kept] - sum(cash_flows.values())
    # An alternative with no name declines the project if nothing comes before it, and otherwise stays put.
    moves = [
        (one.project, one.after, one.name, one.way) for one in strategies.alternatives if one.name or not one.after
    ]
    states = pd.Index(tree.names, name="state")
    leaves = tree.span(tree.horizon)
    return Solution(
        problem,
        investor,
        actions=_happenings(moves, strategies, plan.strategy, place, tree.names),
        holdings=pd.DataFrame(shares, index=states[: len(shares)], columns=list(problem.securities)),
        cash_flows=pd.DataFrame(cash_flows, index=states),
        cash=pd.Series(cash, index=states, name="cash"),
        wealth=pd.Series(cash[leaves], index=states[leaves], name="wealth"),
        probability=pd.Series(tree.probability[leaves], index=states[leaves], name="probability"),
        objective=investor.utility_of(plan.certainty),
        certainty_equivalent=plan.certainty,
        status=status,
        gap=gap,
        solver=solver,
        sight=sight,
        joint_cash_flows=pd.Series(joint, index=states, name="joint_cash_flows"),
        stocks=pd.DataFrame(stocks, index=states),
    )


def _alike_where_unseen(shares: Array, probability: Array, place: Array) -> Array:
    """By state and security, the mean holding over the states that she cannot tell from it."""
    group = place[: len(shares)]
    probability = probability[: len(shares)]
    weight = probability / np.bincount(group, probability)[group]
    means = np.zeros_like(shares)
    np.add.at(means, group, weight[:, None] * shares)
    return means[group]


def _happenings(
    moves: Iterable[Move], strategies: Strategies, strategy: Array, place: Array, names: Sequence[str] | range
) -> pd.DataFrame:
    """A row for each state in which a move is made. `names` are those of the states that she can tell apart."""
    made = np.append(strategy > 0, False)  # The last stands for no variable.
    substeps = substeps_of(strategies.problem)
    rows = []
    for project, after, name, way in moves:
        states = strategies.states(way.period)[made[way.variables]]
        for state in np.unique(place[states]).tolist():
            rows.append((names[state], way.period // substeps, project, after or "", name or ""))
    return pd.DataFrame(rows, columns=ACTION_COLUMNS)


def _sight(strategies: Strategies, strategy: Array, kept: Array, place: Array) -> Sight:
    """The tree of the states `kept`, named by their shared path and the outcomes that have happened."""
    unfolded = strategies.tree
    outcomes = _happenings(strategies.outcome_moves, strategies, strategy, place, range(len(kept)))
    parents = place[unfolded.parent[kept]].tolist()
    names = _names_by_outcomes(strategies.problem, outcomes, kept, parents)

    reached = np.bincount(place, unfolded.probability)
    chances = np.minimum(reached / reached[parents], 1).tolist()
    states = [replace(unfolded.states[0], name=names[0], parent=None, probability=chances[0])]
    for state, name, parent, chance in zip(kept[1:], names[1:], parents[1:], chances[1:]):
        states.append(replace(unfolded.states[state], name=name, parent=names[parent], probability=chance))
    return Sight(StateTree(states), place, outcomes.assign(state=[names[state] for state in outcomes.state]))


def _names_by_outcomes(problem: Problem, outcomes: pd.DataFrame, kept: Array, parents: Sequence[int]) -> Sequence[str]:
    """For each state that is kept, its shared path and the outcomes seen on the way: "up (Well: open, wet)"."""
    unfolding = unfolding_of(problem)
    news = grouped(outcomes.itertuples(), lambda outcome: outcome.state)
    seen_by_state: list[dict[str, list[str]]] = [{project: [] for project in unfolding.draws}]
    for state, parent in enumerate(parents[1:], 1):
        seen = dict(seen_by_state[parent])
        for outcome in news.get(state, ()):
            seen[outcome.project] = [*seen[outcome.project], outcome.action]
        seen_by_state.append(seen)
    paths = [unfolding.shared[state] for state in kept]
    return distinct(state_name(path, seen.items()) for path, seen in zip(paths, seen_by_state))
