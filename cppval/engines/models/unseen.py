"""What the investor has not seen, and the constraints that keep her from using it.

An unfolded tree has a draw for every chance event that she might reach, so two states can differ in a draw that she
never saw. Call two states *twins* if they differ only in the draws of one project. She must decide alike in twins,
unless some outcome happened in the one that was not drawn in the other. For each alternative's variable z:

    z(one) - z(other) ≤ the number of outcomes that happened in `one` and were not drawn in `other`.

The right side is a sum of the variables that lead to those outcomes. One direction is enough: where it is 0, she
comes to the same decisions in both states, and each decision's variables have the same sum in both.

Trades need no such rows. Her preferences are concave, so a trade is never better than its mean over the states that
she cannot tell apart, and that mean is what a `Solution` shows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.algebra.program import Affine, Rows
from cppval.engines.models.choices import NONE, Way
from cppval.engines.models.helpers import Helpers
from cppval.problem.immutable import Array, grouped
from cppval.problem.parts import Outcome
from cppval.problem.problem import unfolding_of
from cppval.problem.unfolding import Unfolding


class Happening(NamedTuple):
    """One way in which a project comes to one of its outcomes."""

    project: str
    outcome: Outcome
    way: Way


class Unseen:
    """The draws of a `model`'s problem, and which of them a strategy lets her see."""

    def __init__(self, model: Helpers) -> None:
        self.model = model
        unfolding = model.problem.unfolding
        self.has_draws = bool(unfolding and unfolding.draws)
        self.happenings = [
            Happening(project, row, way) for project, row, _, way in model.arrivals if isinstance(row, Outcome)
        ]

    @property
    def unfolding(self) -> Unfolding:
        return unfolding_of(self.model.problem)

    def rows(self) -> Iterator[Rows]:
        """The constraints of non-anticipativity, for each period with a real choice and each project with draws."""
        if not self.has_draws:
            return
        model = self.model
        outcomes_of = grouped(self.happenings, lambda happening: happening.project)
        alternatives = [alternative for decision in model.decisions if len(decision) > 1 for alternative in decision]
        for period, due in sorted(grouped(alternatives, lambda alternative: alternative.way.period).items()):
            variables = np.array([alternative.way.variables for alternative in due])  # By alternative and state.
            for project in self.unfolding.draws:
                yield self._alike(project, period, variables, outcomes_of.get(project, []))

    def _alike(self, project: str, period: int, variables: Array, outcomes: list[Happening]) -> Rows:
        """Those for one project's draws. A project that was dropped from the problem has no `outcomes` to be seen."""
        model = self.model
        states = model.states(period)
        one, other = self.unfolding.twins(project, period, states, seen=bool(outcomes))
        in_one = variables[:, one - states[0]]  # By alternative and pair of twins.
        in_other = variables[:, other - states[0]]
        in_both = (in_one != NONE) & (in_other != NONE)
        pair_of_row = np.nonzero(in_both)[1]
        difference = model.each(in_one[in_both]) - model.each(in_other[in_both])
        told_apart = self._told_apart(one, other, [outcome for outcome in outcomes if outcome.way.period <= period])
        return model.at_most_zero(f"unseen.{project}", difference - told_apart[pair_of_row], one[pair_of_row])

    def _told_apart(self, one: Array, other: Array, outcomes: list[Happening]) -> Affine:
        """For each pair of twins, how many of these outcomes happened in the one and were not drawn in the other."""
        model = self.model
        pairs = [np.zeros((2, 0), int)]
        for project, outcome, way in outcomes:
            happens = model.reaching([way], one)  # Pairs (pair of twins, the variable that leads to it in the one).
            other_then = model.tree.ancestors(other[happens[0]], way.period)
            drawn_in_other = self.unfolding.drawn(project, outcome.name)[other_then]
            pairs.append(happens[:, ~drawn_in_other])
        return model.sums(np.concatenate(pairs, axis=1), len(one))

    @cached_property
    def _marks(self) -> list[int]:
        """A random whole number for each way to an outcome, the same for one outcome in one period.

        Their sums tell sets of outcomes apart, but for 1 case in 2^64.
        """
        keys = [(project, outcome.name, way.period) for project, outcome, way in self.happenings]
        numbers = np.random.default_rng(0).integers(-(2**63), 2**63, len(keys)).tolist()
        mark_of = dict(zip(keys, numbers))
        return [mark_of[key] for key in keys]

    def sight(self, states: Array) -> sparse.csr_array:
        """The matrix that turns a strategy into the sum of the marks of the outcomes seen by each of these states."""
        model = self.model
        pairs = [np.zeros((2, 0), int)]
        marks = [np.zeros(0, np.int64)]
        for happening, mark in zip(self.happenings, self._marks):
            pairs.append(model.reaching([happening.way], states))
            marks.append(np.full(pairs[-1].shape[1], mark, np.int64))
        return model.matrix(np.concatenate(pairs, axis=1), len(states), np.concatenate(marks))

    def leaders(self, states: Array, sight: sparse.csr_array, strategies: Array) -> Array:
        """By state and strategy, the position of the first of these states that looks the same to her.

        `sight` is that of the states, and `strategies` is by variable and strategy.
        """
        count = strategies.shape[1]
        path_and_strategy = self.unfolding.path[states, None] * count + np.arange(count)
        looks = sight @ strategies.astype(np.int64) + path_and_strategy
        _, first_with_look, look = np.unique(looks.ravel(), return_index=True, return_inverse=True)
        return (first_with_look[look] // count).reshape(looks.shape)
