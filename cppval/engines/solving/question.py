"""One optimisation question, and all that is known of its answer."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from cppval.engines.models.model import Model, Plan
from cppval.engines.models.strategies import Bounds
from cppval.engines.solving.least_budget import FINER, breaking_even
from cppval.errors import SolverError
from cppval.problem.immutable import Array

Goal = Literal["worth", "budget", "mean", "order"]


class Refuted(SolverError):
    """A plan that we valued ourselves beats a solver's bound."""


class Branching(NamedTuple):
    """The step that made a node: an action was set to `side`, 0 or 1, which moved it by `distance`."""

    action: int
    side: int
    distance: float


@dataclass(frozen=True)
class Node:
    """A part of the search, within bounds on the actions."""

    bounds: Bounds
    zeros: tuple[int, ...] = ()
    """The complementary variables that are held at 0."""
    branching: Branching | None = None
    """Given if the node comes from branching on a fraction, from which the pseudo-costs learn."""


@dataclass
class Frontier:
    """The leaves of a branch-and-bound tree. An open node is known by the bound of its parent."""

    closed: float = -np.inf
    """The highest bound of a node that is not split further."""
    solved: int = 0
    """How many nodes it took."""
    _heap: list[tuple[float, int, Node]] = field(default_factory=list)
    """Each open node comes after minus its bound and minus its number: the highest first, and of those the newest."""
    _added: int = 0

    def add(self, node: Node, bound: float) -> None:
        self._added += 1
        heapq.heappush(self._heap, (-bound, -self._added, node))

    def best(self) -> tuple[float, Node | None]:
        """The most promising open node, after its bound."""
        if not self._heap:
            return -np.inf, None
        minus_bound, _, node = self._heap[0]
        return -minus_bound, node

    def remove_best(self) -> None:
        heapq.heappop(self._heap)

    def open_nodes(self) -> list[tuple[float, Node]]:
        """Each open node after its bound, in no order."""
        return [(-minus_bound, node) for minus_bound, _, node in self._heap]

    @property
    def bound(self) -> float:
        """What no plan in the whole tree exceeds."""
        best_open, _ = self.best()
        return max(self.closed, best_open)


@dataclass(eq=False)
class Question:
    """Maximise a goal over the strategies within `bounds`. Values are money at the horizon.

    The goal "worth" is the certainty equivalent. The others hold among the plans in which that reaches `target`:
    "budget" is minus the extra budget, "mean" is mean wealth, and "order" is a fixed ranking of the strategies
    whose mean reaches `least_mean` too.

    The answer always lies from `value` to `dual_bound`. The incumbent is a plan that we have valued ourselves.
    Only the dual bound rests on a solver, and every plan that we meet puts it to the test.
    """

    bounds: Bounds
    goal: Goal = "worth"
    target: float = -np.inf
    least_mean: float = -np.inf
    parent: Question | None = None
    """A question that allows all of these plans and more, so that its dual bound holds here too."""
    incumbent: Plan | None = None
    """The best plan so far."""
    value: float = -np.inf
    """What the incumbent attains of the goal."""
    own_bound: float = np.inf
    """The least bound that has been claimed for this question itself."""
    refutations: int = 0
    """How many claims have proved false. Each rules out one way of solving."""
    frontier: Frontier | None = None
    """Where branching stood when time ran out, so that a later pass can go on from there."""

    @property
    def dual_bound(self) -> float:
        """What no plan exceeds."""
        bound = self.own_bound
        if self.parent:
            bound = min(bound, self.parent.dual_bound)
        return max(self.value, bound)

    @property
    def infeasible(self) -> bool:
        """Whether it is proven that there is no plan."""
        return self.dual_bound == -np.inf

    @property
    def gap(self) -> float:
        """By how much a better plan could beat the incumbent."""
        if self.infeasible:
            return 0.0
        return self.dual_bound - self.value

    @property
    def sets_a_price(self) -> bool:
        """Whether a price rests on the answer. The other goals only choose among equally good plans."""
        return self.goal in ("worth", "budget")

    def within_bounds(self, strategy: Array) -> bool:
        lower, upper = self.bounds
        return bool((lower <= strategy).all() and (strategy <= upper).all())

    def allowed_extra(self, extra: float) -> float:
        """The extra budget that a plan keeps here: none, unless the budget is what we seek."""
        if self.goal == "budget":
            return extra
        return 0.0

    def score(self, model: Model, plan: Plan) -> float:
        """What the plan attains of the goal, whether or not it keeps her limits and reaches the target."""
        if self.goal == "worth":
            return plan.certainty
        if self.goal == "budget":
            return -plan.extra * model.formulation.tolerances.growth
        if self.goal == "mean":
            return model.mean_of(plan)
        return float(model.order @ plan.strategy)

    def offer(self, model: Model, plan: Plan) -> None:
        """Make this plan, whose strategy is allowed, the incumbent if it keeps her limits and does better.

        Raises `Refuted` if it then beats the question's own bound.
        """
        tolerances = model.formulation.tolerances
        if self.goal == "budget":
            conceded = tolerances.rounding / FINER
            incumbents_budget = -self.value / tolerances.growth
            plan = breaking_even(model, plan, self.target - conceded, most=incumbents_budget)
        else:
            conceded = tolerances.feasibility
        if plan.violation > tolerances.feasibility or plan.certainty < self.target - conceded:
            return
        if self.goal == "order" and model.mean_of(plan) < self.least_mean - conceded:
            return
        value = self.score(model, plan)
        if value > self.value:
            self.incumbent = plan
            self.value = value
            self._test_bound(model)

    def claim(self, model: Model, bound: float) -> None:
        """Take a solver's word that no plan exceeds this bound. Raises `Refuted` if the incumbent does."""
        self.own_bound = min(self.own_bound, bound)
        self._test_bound(model)

    def _test_bound(self, model: Model) -> None:
        """If the incumbent beats the bound by more than rounding, forget all that the solver has said."""
        if self.value > self.own_bound + model.formulation.tolerances.gap / 4:
            self.own_bound = np.inf
            self.frontier = None
            self.refutations += 1
            raise Refuted("A strategy that we valued ourselves beats the solver's bound.")
