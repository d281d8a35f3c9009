"""The cutting-plane method: solve the linear relaxation, value its point exactly, cut it off, and repeat.

The linear program has only some tangents of her preference, so it flatters every plan, and its optimum is a bound. The
exact value of its point shows how much of that bound is real. Each round adds the tangents at that point, until the
two meet.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from cppval.algebra.affine import Affine
from cppval.engines.models.model import Plan
from cppval.engines.models.strategies import Bounds
from cppval.engines.programs.clock import Clock
from cppval.engines.programs.engine import FEASIBILITY, Outcome
from cppval.engines.solving.breaches import harmless_breach, mended
from cppval.engines.solving.master import Master
from cppval.engines.solving.question import Question
from cppval.errors import SolverError, UnboundedError
from cppval.investors.market import INSTEAD_OF_NEUTRAL
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor, slope_step
from cppval.investors.utilities import Neutral
from cppval.problem.immutable import Array

WHOLE = 1e-6
"""An action this near 0 or 1 is not worth branching on while there is another."""
MOST_ROUNDS = 5000
"""A guard against cycling. Kinked preferences need hundreds of rounds, and smooth ones about ten."""
MOST_STALLS = 5
"""Tangents are let grow steep only by degrees, so a round without a new cut need not be the last."""
STEPS = (0.1, 0.25, 0.5)
"""A kinked preference makes the relaxation leap about. So we step this far from the best point to the new, for as long
as that gains, and cut there first."""
COARSEST = 50
"""A node that must be split anyway is solved to at most this many times the precision."""
COARSEST_AT_ROOT = 10
"""The root is solved more finely, because its point is also rounded."""
RADII = (1e1, 1e3, 1e5, 1e7)
"""Growing limits on the positions, in multiples of her wealth, within which an unbounded relaxation is cut."""
SETTLED = 1e-5
"""Relative to such a limit, how near a plan must come to the bound for us to move on to the next."""
IDLE_IN_A_BOX = 50
"""Within those limits a cut is dropped only after this many idle rounds, since it may be what bounds a ray."""
MOST_STRETCH = 1e3
"""How far the slope of a rescaled utility may stray from 1 before the solver's tolerances mean too much or little."""


class OutOfScale(Exception):
    """The answer lies at a wealth for which the utility must be rescaled."""

    def __init__(self, wealth: float) -> None:
        self.wealth = wealth


def whole(actions: Array) -> Array:
    """Each action at the nearer of 0 and 1. Adding 0 turns a solver's -0.0 into 0.0, so equal strategies look equal."""
    return actions.round() + 0.0


def distance_from_whole(actions: Array) -> Array:
    """How far each action is from the nearer of 0 and 1."""
    return np.abs(actions - actions.round())


def _tidied(actions: Array) -> Array:
    """The actions made whole, if only a solver's tolerance keeps them from it."""
    if distance_from_whole(actions).max(initial=0) < 10 * FEASIBILITY:
        return whole(actions)
    return actions


@dataclass
class _Best:
    """The best point met in one relaxation, what it attains, and whether it has fractions of actions."""

    point: Array | None = None
    attained: float = -np.inf
    fractional: bool = False


@dataclass
class Relaxation:
    """One attempt at a question, on one master problem. It ends when the gap is within `precision`."""

    master: Master
    question: Question
    precision: float
    clock: Clock
    tried: dict[bytes, float] = field(default_factory=dict)
    """A bound for each whole strategy whose best trades are known."""

    def __post_init__(self) -> None:
        self.model = self.master.model
        self.formulation = self.model.formulation
        self._require_scale()
        self.master.pose(self.question)

    def until(self, clock: Clock) -> Relaxation:
        """The same attempt on another clock. All that either learns, the other knows."""
        other = copy(self)
        other.clock = clock
        return other

    @property
    def open(self) -> bool:
        """Whether there is work left, and time for it."""
        return self.question.gap > self.precision and self.clock.running

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound is no higher than this can be dropped."""
        return float(self.question.value + self.precision)

    def claim(self, bound: float) -> None:
        """Tell the question that no plan exceeds this bound."""
        self.question.claim(self.model, bound)

    def offer(self, plan: Plan) -> None:
        """Offer the question this plan, if its actions are a strategy that the question allows."""
        if self.formulation.strategies.allows(plan.strategy, self.question.bounds):
            self.question.offer(self.model, plan)
            self._require_scale()

    def assess(self, strategy: Array, point: Array | None) -> tuple[Plan, Affine | None]:
        """The exact plan at a point, and its cuts. A whole strategy is offered as the incumbent."""
        extra = 0.0 if point is None else self.extra_at(point)
        plan, cuts = self.model.assess(_tidied(strategy), extra, point)
        self._offer_if_better(plan)
        return plan, cuts

    def _offer_if_better(self, plan: Plan) -> None:
        """Offer a plan from the solver's last point, unless it has fractions or cannot beat the incumbent.

        A breach of her limits that the question would forgive, but that is worth something, must be mended first.
        """
        better = self.question.score(self.model, plan) > self.question.value
        if not better or distance_from_whole(plan.strategy).any():
            return
        if self._harmless < plan.violation <= self.formulation.tolerances.feasibility:
            self._offer_mended(plan)
        else:
            self.offer(plan)

    def _offer_mended(self, plan: Plan) -> None:
        """Offer the plan, if its breach can be made harmless."""
        plan = mended(self.model, plan, self._harmless)
        if plan.violation <= self._harmless:
            self.offer(plan)

    @property
    def _harmless(self) -> float:
        """The largest breach of her limits with which a plan from the solver's last point may count."""
        tolerances = self.formulation.tolerances
        if not self.question.sets_a_price:
            return tolerances.feasibility
        return harmless_breach(tolerances, self.master.worth_of_risk)

    def _actions_at(self, point: Array, bounds: Bounds) -> Array:
        """The actions at a point, without what a solver's tolerance has added to them."""
        return _tidied(np.clip(point[: self.model.count], *bounds))

    def extra_at(self, point: Array) -> float:
        """The extra budget at a point. Its variable follows the actions."""
        return self.question.allowed_extra(float(point[self.model.count]))

    # The rounds of cuts.

    def solve(self, bounds: Bounds, zeros: tuple[int, ...] = ()) -> tuple[float, Array | None]:
        """Cut the relaxation within these bounds until it is tight. Returns its bound and its best point.

        The variables in `zeros` are held at 0. There is no point if the bound is too low to matter from the start.
        """
        master = self.master
        master.restrict(bounds, zeros)
        at_root = bounds is self.question.bounds
        bound = np.inf
        best = _Best()
        last_point = np.zeros(0)
        stalls = 0
        for rounds in range(MOST_ROUNDS):
            outcome = master.relax(self.clock)
            if outcome.status == "unbounded":
                outcome = self._make_bounded()
            bound = min(bound, self._bound_from(outcome))
            if at_root and not zeros:
                self._require_scale(max(bound, self.question.value))
            point = outcome.point
            if point is None or bound <= self.cutoff - self.precision / 2:
                break

            candidates = self._approach(point, bounds, best)  # It may find a better incumbent, and raise the cutoff.
            if bound <= self.cutoff or self._ready_to_split(bound, best, at_root):
                break

            master.prune(older_than=3 + rounds // 10)  # Cuts are kept ever longer, so that the rounds cannot cycle.
            was_cut = any(master.cut(cuts, point) for cuts in candidates)  # Only the first that bites is added.
            if was_cut and not np.array_equal(point, last_point):
                stalls = 0
            else:
                stalls += 1
            last_point = point
            if stalls > MOST_STALLS or (stalls and not self.model.program.curves):
                self._make_do_with(point, bounds)
                break
        return bound, best.point

    def _bound_from(self, outcome: Outcome) -> float:
        """What the outcome of the last relaxation proves of the question's goal."""
        bound = self.in_money(outcome.bound)
        if self.question.sets_a_price:
            bound += self.master.blur
        return bound

    def _make_do_with(self, point: Array, bounds: Bounds) -> None:
        """No cut will move this point any more. If it is whole but breaks a limit on risk, mend it and offer it."""
        if not self.model.investor.limits or self.model.trades_itself:
            return
        strategy = self._actions_at(point, bounds)
        if distance_from_whole(strategy).any():
            return
        plan = self.model.plan_at(strategy, self.extra_at(point), point)
        if plan.violation > self.formulation.tolerances.feasibility:
            self._offer_mended(plan)

    def _ready_to_split(self, bound: float, best: _Best, at_root: bool) -> bool:
        """Whether more cuts would be wasted, because a point with fractions comes close enough to the bound.

        The further that point lies above the cutoff, the surer it is that the node must be split anyway.
        """
        coarsest = COARSEST_AT_ROOT if at_root else COARSEST
        coarse = min(2 * (best.attained - self.cutoff), coarsest * self.precision)
        return best.fractional and bound - best.attained <= max(self.precision / 4, coarse)

    def _approach(self, point: Array, bounds: Bounds, best: _Best) -> list[Affine | None]:
        """Value the relaxation's point, and update the best. Returns sets of cuts, those to try first at the front."""
        candidates = []
        if best.point is not None and any(curve.kinked for curve in self.model.program.curves):
            on_the_way = [best.point + step * (point - best.point) for step in STEPS]
            candidates.append(self.model.program.cuts(self._climb(on_the_way, bounds, best)))
        plan, cuts = self.assess(self._actions_at(point, bounds), point)
        self._keep_if_best(point, plan, best)
        return [*candidates, cuts]

    def _climb(self, points: list[Array], bounds: Bounds, best: _Best) -> Array:
        """Make each point the best in turn, until one is worse. Returns the last that was valued."""
        for point in points:
            strategy = self._actions_at(point, bounds)
            plan = self.model.plan_at(strategy, self.extra_at(point), point)
            self._offer_if_better(plan)
            if not self._keep_if_best(point, plan, best):
                break
        return point

    def _keep_if_best(self, point: Array, plan: Plan, best: _Best) -> bool:
        """Make this point the best, unless its plan attains less. Returns whether it did."""
        attained = self._attained(plan)
        if attained < best.attained:
            return False
        best.point = point
        best.attained = attained
        best.fractional = distance_from_whole(plan.strategy).max(initial=0) > WHOLE
        return True

    def _attained(self, plan: Plan) -> float:
        """Roughly what a plan, perhaps with fractions of actions, shows that the relaxation can reach."""
        if plan.violation > self.precision / 10:
            return -np.inf
        score = float(self.question.score(self.model, plan))
        if self.question.goal == "worth":
            return score
        short_of_target = max(self.question.target - plan.certainty, 0)
        return score - short_of_target

    # Whole strategies.

    @property
    def needs_no_solver(self) -> bool:
        """Whether offering a whole strategy is sure to get the best out of it, because she has nothing to trade.

        The root search for a budget is sure only if more money never does harm, and an incumbent limits its range.
        """
        if self.model.trades_itself or len(self.model.positions):
            return False
        if self.question.goal == "budget":
            return self.question.value > -np.inf and not isinstance(self.model.investor, MeanRisk)
        return self.question.goal == "worth"

    def has_tried(self, strategy: Array) -> bool:
        """Whether this whole strategy has had its best trades."""
        return _key(strategy) in self.tried

    def unsettled(self) -> list[Array]:
        """The strategies that have had their best trades, and whose bound still beats the incumbent."""
        keys = [key for key, bound in self.tried.items() if bound > self.cutoff]
        return [np.frombuffer(key, bool).astype(float) for key in keys]

    def best_trades(self, strategy: Array) -> float:
        """Offer a whole strategy with its best trades. Returns a bound on its value."""
        key = _key(strategy)
        if key not in self.tried:
            self.tried[key] = self._trade(strategy)
            self.master.pin()
        return self.tried[key]

    def _trade(self, strategy: Array) -> float:
        """The work of `best_trades`. A hedged model needs no linear program to find a strategy's worth."""
        if not self.formulation.strategies.allows(strategy, self.question.bounds):
            return -np.inf
        if not (self.model.trades_itself and self.question.goal == "worth"):
            bound, _ = self.solve((strategy, strategy))
            if bound > self.cutoff and self.needs_no_solver:
                self.offer(self.model.value(strategy))
                return self.question.value
            return bound
        plan, cuts = self.assess(strategy, None)
        self.master.cut(cuts)
        if plan.violation > self.formulation.tolerances.feasibility:
            return -np.inf
        return plan.certainty

    # A utility that the program holds on a scale of its own.

    def in_money(self, bound: float) -> float:
        """A bound of the master problem as a value of the question's goal."""
        if self.question.goal != "worth" or not np.isfinite(bound):
            return bound
        money = self.model.objective.to_money(bound)
        if self._stretch(money) > 0.1 / MOST_STRETCH:
            return money
        return np.inf  # The utility is so flat there that a solver's rounding could be any amount of money.

    def _stretch(self, wealth: float) -> float:
        """How far the program's objective moves for a unit of money at this wealth."""
        if not np.isfinite(wealth):
            return 1.0
        to_level = self.model.objective.to_level
        step = slope_step(self.formulation.size, wealth)
        return (to_level(wealth + step) - to_level(wealth)) / step

    def _require_scale(self, bound: float = np.inf) -> None:
        """Raise `OutOfScale` if the utility is too flat, or too steep, everywhere that the answer can lie."""
        question = self.question
        if question.goal == "worth":
            low = question.value
            high = min(bound, question.dual_bound)
        else:
            low = high = question.target
        if self._stretch(low) < 1 / MOST_STRETCH:
            raise OutOfScale(low)
        if self._stretch(high) > MOST_STRETCH:
            raise OutOfScale(high)

    # A relaxation that is unbounded.

    def _make_bounded(self) -> Outcome:
        """Cut an unbounded relaxation at far-off points, until it is bounded or our own valuations show it is not.

        The positions are boxed in, and the box grows. If the best plan in the largest box clearly beats that in the
        one before, she truly has no best strategy.
        """
        best_worths: list[float] = []
        if len(self.model.positions):
            for radius in RADII:
                outcome = self._cut_within(radius * self.master.large, best_worths)
                if outcome.status != "unbounded":
                    return outcome
        if len(best_worths) >= 2 and best_worths[-1] > best_worths[-2] + self.precision:
            raise _no_best_strategy(self.model.investor)
        raise SolverError("The solver calls the problem unbounded, but larger positions gain nothing.")

    def _cut_within(self, radius: float, best_worths: list[float]) -> Outcome:
        """Cut at the optimum within one box, and return the outcome without the box.

        If that stays unbounded although the optimum within the box is found, its worth is added to `best_worths`.
        """
        master = self.master
        near = SETTLED * radius
        last_point = np.zeros(0)
        for _ in range(MOST_ROUNDS):
            boxed = master.relax_within(self.clock, radius)
            if boxed.point is None or np.array_equal(boxed.point, last_point):
                break
            last_point = boxed.point
            plan, cuts = self.assess(boxed.point[: self.model.count], boxed.point)
            master.prune(older_than=IDLE_IN_A_BOX)
            was_cut = master.cut(cuts, boxed.point)
            outcome = master.relax(self.clock)
            if outcome.status != "unbounded":
                return outcome
            if not was_cut or (plan.violation < near and self.in_money(boxed.bound) - plan.certainty < near):
                best_worths.append(plan.certainty)
                break
        return master.relax(self.clock)


def _key(strategy: Array) -> bytes:
    return strategy.astype(bool).tobytes()


def _no_best_strategy(investor: Investor) -> UnboundedError:
    """The error for an investor who would trade without end."""
    opening = "Choose"
    if isinstance(investor, Neutral):
        opening = f"{INSTEAD_OF_NEUTRAL} Or choose"
    return UnboundedError(
        f"There is no best strategy for {investor!r}: a larger position in the securities is always better. "
        f"{opening} a more risk-averse investor, limit borrowing and short sales, or leave the securities out."
    )
