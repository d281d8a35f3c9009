"""What makes the action variables a strategy: the decision constraints, links, resources and what she knows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.algebra.program import Affine, Rows
from cppval.engines.models.choices import NONE, Alternative, Key, Way
from cppval.engines.models.figures import Entries, by_state, earning, listed, payments
from cppval.engines.models.helpers import Helpers
from cppval.engines.models.level_helpers import LevelHelpers
from cppval.engines.models.resource_rows import resource_rows, used_before
from cppval.engines.models.unseen import Unseen
from cppval.problem.immutable import Array, grouped
from cppval.problem.links import Excludes, JointCashFlows, MustDo, Requires
from cppval.problem.problem import Problem
from cppval.problem.timetable import Place

Bounds = tuple[Array, Array]
"""The least and the most of each variable."""
SLACK = 1e-9
"""How far rounding may take the use of a resource past its limit, as a share of the largest use."""


class _Round(NamedTuple):
    """Decisions of one period and size that depend on earlier rounds alone, and so can be settled together."""

    states: Array
    variables: Array
    """By decision, alternative and state."""
    leading: sparse.csr_array | None
    """By decision and state, the variables that lead to it. None for first decisions, which are always reached."""
    sight: sparse.csr_array | None
    """What she has seen in each state. None if nothing is hidden, or there is no choice."""


class Strategies(Helpers):
    """The action variables and their helpers, with what they pay and the constraints on them.

    Args:
        problem: An unfolded problem, or one that needs no unfolding.
        rigid: A project that must take the same alternative of a decision in every state in which it comes to it.

    Attributes:
        state: For each variable, its state.
        flows: By state and variable, the cash that is received if the variable is 1.
    """

    def __init__(self, problem: Problem, rigid: str | None = None) -> None:
        super().__init__(problem)
        self._rigid = rigid
        self._unseen = Unseen(self)
        self._by_level: LevelHelpers | None = None
        self._level_columns: dict[str, list[Array]] = {}
        """For each project, the helpers that carry those of its amounts that name a stock."""
        linked = [key for link in problem.links if not isinstance(link, JointCashFlows) for key in link.choices]
        self._chosen = {key: self._ever(key) for key in dict.fromkeys(linked)}
        joint = [self._joint(link) for link in problem.links if isinstance(link, JointCashFlows)]
        self._plans = [self._plan(decision) for decision in self.decisions if decision[0].project == rigid]
        entries = [*self._in_numbers(payments(self)), *self._in_numbers(("", entries) for entries in joint)]
        self.state = np.concatenate(self._states)
        self.flows = by_state(self, entries)

    # Helpers and payments.

    def _ever(self, key: Key) -> list[Way]:
        """Ways in one period, of which one holds if this was reached. What can come at many times needs a helper."""
        if not self._comes_at_many_times(key):
            return self.ways[key]
        arrivals = self.entries.get(key, self.ways[key])
        period = max((way.period for way in arrivals), default=0)
        states = self.states(period)
        helpers = self.any_of(f"entered.{key[0]}.{key[1]}", states, self.reaching(arrivals, states))
        return [Way(period, helpers, 0)]

    def _comes_at_many_times(self, key: Key) -> bool:
        return key in self.entries or len({way.period for way in self.ways[key]}) != 1

    def _joint(self, link: JointCashFlows) -> Entries:
        """Add the helpers of a joint cash flow: in each state that pays, or once both sides are settled."""
        name = f"joint{len(self._both) + 1}"
        values, paying = listed(self, link.cash_flows)
        if any(map(self._comes_at_many_times, link.choices)):
            first, second = (self._counts(name, key, paying) for key in link.choices)
            return Entries(values, paying, self.both_of(name, paying, first, second))
        period = max(self.ways[key][0].period for key in link.choices)
        states = self.states(period)
        first, second = (self.reaching(self.ways[key], states) for key in link.choices)
        both = Way(period, self.both_of(name, states, first, second), 0)
        positions, helpers = self.reaching([both], paying)
        return Entries(values[positions], paying[positions], helpers)

    def _counts(self, name: str, key: Key, states: Array) -> Array:
        """Pairs whose variables add up to 1 in the states where one side of a joint cash flow holds."""
        pairs = earning(self, key, states)
        if not self.repeats(key):
            return pairs
        helpers = self.any_of(f"{name}.{key[0]}.{key[1]}", states, pairs)  # Reached twice, it still counts once.
        return np.array([np.arange(len(states)), helpers])

    def _plan(self, decision: list[Alternative]) -> tuple[Array, Array]:
        """Add a helper for each alternative, which is 1 if she takes it in any state. Give them and their pairs."""
        name = f"rigid.{decision[0].after or 'first'}.{decision[0].way.period}"
        variables = np.array([alternative.way.variables for alternative in decision])
        exists = variables != NONE
        pairs = np.array([np.nonzero(exists)[0], variables[exists]])
        return self.any_of(name, np.zeros(len(decision), int), pairs), pairs

    def _in_numbers(self, paid: Iterable[tuple[str, Entries]]) -> Iterator[Entries]:
        """The entries of some projects, with helpers in place of any formulas in stocks."""
        for project, entries in paid:
            if entries.values.dtype != object:
                yield entries
                continue
            if self._by_level is None:
                self._by_level = LevelHelpers(self)
            first = self.count
            yield from list(self._by_level.in_numbers(entries))
            self._level_columns.setdefault(project, []).append(np.arange(first, self.count))

    # Constraints.

    @cached_property
    def couplings(self) -> list[Rows]:
        """The rows besides the paper's equations (2) and (3). They must be at most 0."""
        couplings = [*self._links(), *self.helper_rows(self.state)]
        for resource in self.problem.resources:
            couplings += resource_rows(self, resource)
        if self._by_level:
            couplings += self._by_level.rows()
        couplings += self._one_plan()
        couplings += self._unseen.rows()
        return [rows for rows in couplings if len(rows.expression)]

    def _links(self) -> Iterator[Rows]:
        """`Requires` and `Excludes`, in the first period by which both sides are settled."""
        for link in self.problem.links:
            if not isinstance(link, Requires | Excludes):
                continue
            states = self.states(max(self._chosen[key][0].period for key in link.choices))
            one, other = (self.sums(self.reaching(self._chosen[key], states), len(states)) for key in link.choices)
            sides = [".".join(filter(None, key)) for key in link.choices]
            if isinstance(link, Requires):
                yield self.at_most_zero("_requires_".join(sides), one - other, states)
            else:
                yield self.at_most_zero("_excludes_".join(sides), one + other - 1, states)

    def _one_plan(self) -> Iterator[Rows]:
        """The rigid project takes one alternative at most. Without outcomes, it then takes it in every state."""
        for helpers, (positions, variables) in self._plans:
            taken = self.sums(np.array([np.zeros_like(helpers), helpers]), 1)
            yield self.at_most_zero("rigid", taken - 1, np.zeros(1, int))
            if self._rigid and not self.problem.project(self._rigid).outcomes:
                everywhere = self.each(helpers[positions]) - self.each(variables)
                yield self.at_most_zero("rigid", everywhere, self.state[variables])

    @cached_property
    def leading(self) -> sparse.csr_array:
        """For each decision point, the variables that lead to it."""
        return self.matrix(np.concatenate(self._leads, axis=1), self._point_count)

    @cached_property
    def consistency(self) -> Affine:
        """Equations (2) and (3): zero when one action is taken at each point reached, and none elsewhere."""
        alternatives = self.matrix((self.point, np.arange(len(self.point))), self._point_count)
        is_first = np.diff(self.leading.indptr) == 0
        return Affine(alternatives - self.leading, np.where(is_first, -1.0, 0.0))

    def bounds(self, project: str | Sequence[str] | None = None, held: bool = True) -> Bounds:
        """Bounds on the variables, with one project, or all of a package, forced in or out as in Table 3."""
        lower = np.zeros(self.count)
        upper = np.ones(self.count)
        forced = project or ()
        if isinstance(forced, str):
            forced = [forced]
        for owner, name in (link.choices[0] for link in self.problem.links if isinstance(link, MustDo)):
            if name is None:
                upper[self.declines[owner].variables] = 0
            elif held or owner not in forced:
                self._oblige(lower, owner, name)
        for owner in forced:
            declines = self.declines[owner]
            if not held:
                upper[self.of_project[owner]] = 0
                lower[declines.variables] = upper[declines.variables] = 1
            elif declines.period == 0:  # One that starts later is an option, which she may still decline.
                upper[declines.variables] = 0
        return lower, upper

    def _oblige(self, lower: Array, project: str, name: str) -> None:
        """Raise the lower bounds so that an action or mode is reached on every path."""
        variables = self._chosen[project, name][0].variables
        lower[variables[variables != NONE]] = 1
        if NONE in variables:  # It cannot be had on every path. Starting and declining at once is as impossible.
            lower[self.declines[project].variables] = 1
            lower[self.ways[project, None][0].variables] = 1

    @cached_property
    def _all_couplings(self) -> Affine:
        return Affine.stack([Affine(sparse.csr_array((0, self.count))), *(rows.expression for rows in self.couplings)])

    def allows(self, strategy: Array, bounds: Bounds) -> bool:
        """Whether these whole numbers are a strategy within the bounds, links and resource limits."""
        lower, upper = bounds
        if (strategy < lower).any() or (strategy > upper).any() or self.consistency.at(strategy).any():
            return False
        return bool((self._all_couplings.at(strategy) <= SLACK).all())

    # Making strategies.

    @cached_property
    def _rounds(self) -> list[_Round]:
        """All decisions, in an order in which they can be settled."""
        by_kind = grouped(
            self.decisions, lambda decision: (decision[0].way.period, decision[0].way.depth, len(decision))
        )
        sights: dict[int, sparse.csr_array] = {}
        rounds = []
        for (period, depth, size), decisions in sorted(by_kind.items()):
            states = self.states(period)
            variables = np.array([[alternative.way.variables for alternative in decision] for decision in decisions])
            leading = None
            if depth:
                leading = self.leading[self.point[variables[:, 0].ravel()]]
            sight = None
            if self._unseen.has_draws and size > 1:
                if period not in sights:
                    sights[period] = self._unseen.sight(states)
                sight = sights[period]
            rounds.append(_Round(states, variables, leading, sight))
        return rounds

    def rounded(self, preference: Array, bounds: Bounds) -> Array:
        """The strategy that takes the most preferred allowed alternative at each decision point that it reaches.

        States that look the same to her follow the first of them. Rows of preferences give rows of strategies.
        """
        lower, upper = bounds
        rank = np.where(lower > 0, np.inf, np.where(upper > 0, np.atleast_2d(preference), -np.inf)).T
        columns = np.arange(rank.shape[1])
        padded = np.zeros((self.count + 1, len(columns)))  # The last row takes what is written to NONE.
        strategies = padded[:-1]  # By variable and strategy, as is `rank`.
        for states, variables, leading, sight in self._rounds:
            best = rank[variables].argmax(axis=1)  # By decision, state and strategy, as is `chosen`.
            if sight is not None:
                best = best[:, self._unseen.leaders(states, sight, strategies), columns]
            chosen = np.take_along_axis(variables[..., None], best[:, None], axis=1)[:, 0]
            if leading is None:
                padded[chosen, columns] = 1
            else:
                padded[chosen, columns] = (leading @ strategies).reshape(chosen.shape)
        self.fill_helpers(strategies)
        if self._by_level:
            self._by_level.fill(strategies)
        return np.ascontiguousarray(strategies.T).reshape(np.shape(preference))

    def vector(self, moves: Iterable[tuple[str, Place, Place, Array]]) -> Array:
        """The strategy that makes these moves, and stays or declines wherever else it can.

        A move is (project, after, action or mode, states). A name of None is declining.
        """
        preference = np.zeros(self.count + 1)  # The last takes what is written to NONE.
        for alternative in self.alternatives:
            if alternative.name is None:
                preference[alternative.way.variables] = 1
        by_move = grouped(self.alternatives, lambda one: (one.project, one.after, one.name, one.way.period))
        for project, after, name, states in moves:
            periods = self.tree.period[states]
            for period in np.unique(periods).tolist():
                for alternative in by_move[project, after, name, period]:  # One for each age of `after`.
                    preference[self.on_path(alternative.way, states[periods == period])] = 2
        return self.rounded(preference[:-1], (np.zeros(self.count), np.ones(self.count)))

    # Reading strategies.

    def labels(self) -> list[str]:
        """A name for each variable."""
        runs = []
        for decision in self.decisions:
            for alternative in decision:
                way = alternative.way
                runs.append((_label(alternative), self.states(way.period)[way.variables != NONE]))
        return [f"{name},{self.tree.names[state]}" for name, states in runs + self.named_helpers for state in states]

    def leaders(self, strategy: Array) -> Array:
        """For each state, the first that she cannot tell from it under this strategy."""
        states = np.arange(len(self.tree))
        if not self.problem.unfolding:
            return states
        return self._unseen.leaders(states, self._unseen.sight(states), np.rint(strategy)[:, None])[:, 0]

    @property
    def outcome_moves(self) -> list[tuple[str, Place, Place, Way]]:
        """(project, after, outcome, way) for each way to an outcome. Each comes after those that it follows."""
        return [(project, outcome.after, outcome.name, way) for project, outcome, way in self._unseen.happenings]

    def columns_of(self, project: str) -> Array:
        """The variables that carry a project's own cash: its actions, and helpers for amounts that name a stock."""
        own = self.of_project[project]
        return np.concatenate([np.arange(own.start, own.stop), *self._level_columns.get(project, ())])

    def project_cash(self, strategy: Array) -> dict[str, Array]:
        """For each project, what it brings in each state, without joint cash flows."""
        flows = self.flows.tocsc()
        columns = {project: self.columns_of(project) for project in self.of_project}
        return {project: flows[:, own] @ strategy[own] for project, own in columns.items()}

    def stock_levels(self, strategy: Array) -> dict[str, Array]:
        """For each stock, its level in each state before that state's use."""
        levels = {}
        for stock in self.problem.stocks:
            used = used_before(self, stock.name) @ np.rint(strategy)
            level = stock.stock - used
            levels[stock.name] = np.where(np.abs(level) <= SLACK * np.abs(used).max(), 0.0, level)
        return levels


def _label(alternative: Alternative) -> str:
    """Such as "Mine,open.to.closed"."""
    if alternative.switch:
        word = f"{alternative.after}.to.{alternative.name}"
    elif alternative.name:
        word = alternative.name
    elif alternative.after:
        word = f"{alternative.after}.stay"
    else:
        word = "decline"
    return f"{alternative.project},{word}"
