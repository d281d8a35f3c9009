"""Table 3: the questions behind one investor's breakeven prices, and the bounds that their answers give.

A project has two sides: the best that she can do having it, and the best that she can do lacking it.

- Its selling price is the least extra budget that makes lacking it as good as having it.
- Its buying price is the most that can be taken from her budget while having it stays as good as lacking it.

If a sure sum moves her worth by just that sum, and cash grows at one sure rate, both are the difference of the two
optima, discounted. That is the closed form. Otherwise each price takes a question of its own, with the extra budget as
a variable.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from cppval.engines.common.quotes import Price, Quote
from cppval.engines.models.model import Model, Plan
from cppval.engines.programs.clock import Clock
from cppval.engines.solving.advice import infeasibility
from cppval.engines.solving.breaches import CURVING
from cppval.engines.solving.least_budget import rounding_of_budget
from cppval.engines.solving.optimiser import Optimiser
from cppval.engines.solving.question import Goal, Question, Refuted

Package = str | tuple[str, ...]
"""A project, or several that are priced as one."""
Key = tuple[Package | None, bool, Goal]
"""What is forced in (True) or out (False), and the question's goal."""

BEST: Key = None, True, "worth"
"""The question of the best portfolio, in which nothing is forced."""
WIDTH = 2.45
"""The widest bounds of a proven price, in gaps: one gap for each of its two questions, and room up to half a cent."""
MARGIN = 1.1
"""How much a gap in an optimum is usually magnified in the price, if at all."""
TIGHTENINGS = (1, 2**-2, 2**-6, 2**-11, 2**-16, 2**-21)
"""Where money adds little to her worth, that gap is magnified far more. It is then cut by these factors in turn."""
PRICES_PER_GAP = 4
"""Beyond this many prices, the best portfolio's gap shrinks in proportion, to a quarter at the least."""
RIVALS = 2
"""How many of the other questions' plans, the most promising, each question is offered after a pass."""


class Valuation:
    """One investor's questions about some packages. Every question is kept, and a later pass only tightens it.

    The best portfolio either has a project or lacks it, so it serves as one side of every price. Once it is found,
    threads may quote different packages at once, since they only read it and share no other question.

    The `model` only values plans. Each call brings the optimiser that is to do the solving.
    """

    def __init__(self, model: Model, packages: Sequence[Package]) -> None:
        self.model = model
        self.packages = packages
        self.formulation = model.formulation
        self.tolerances = model.formulation.tolerances
        self.gap = self.tolerances.price_gap()
        self.best = Question(self.formulation.strategies.bounds())
        self.questions = {BEST: self.best}
        self.hints: Mapping[Key, Question] = {}
        """The questions of a similar investor, whose plans are tried first."""
        self.sufficient: dict[Question, Question] = {}
        """For a breakeven question, the one that last found a budget that is sure to suffice."""
        self.timed_out: set[Question] = set()
        """The questions that more time might still settle."""

        problem = self.formulation.problem
        borrows_freely = problem.borrowing_limit is None and not problem.borrowing_spread
        self.closed_form = bool(borrows_freely and self.formulation.sure_growth and model.investor.shifts_with_wealth)

    def prepare(self, optimiser: Optimiser, clock: Clock, prices: int) -> None:
        """Find the best portfolio. The more prices share it, the more it pays to leave them the room for error."""
        gap = self.gap / np.clip(prices / PRICES_PER_GAP, 1, 4)
        self._ask(optimiser, BEST, gap, clock)
        if self.best.infeasible:
            raise infeasibility(self.formulation, self.model.investor)

    def quote(self, optimiser: Optimiser, package: Package, clock: Clock) -> Quote:
        """Both prices of a package, with their bounds and status, as far as they can be found on this clock.

        It finds the optimum on each side, turns the two into prices, and calls them proven if their bounds are close.
        `prepare` must have run.
        """
        having, lacking = self._find_both_optima(optimiser, package, clock)
        if having.infeasible and lacking.infeasible and isinstance(package, str):  # There is no third way.
            raise infeasibility(self.formulation, self.model.investor)
        if self.closed_form:
            selling = buying = self._difference(having, lacking)
        else:
            selling = self._compensation(optimiser, package, False, clock.share(2))
            buying = self._compensation(optimiser, package, True, clock).negated()

        if lacking.incumbent and _allows_all_of(having, lacking):  # It is an option, which she can leave unused.
            buying = buying.at_least(0.0)
            if self.closed_form:
                selling = buying

        growth = self.tolerances.growth
        own_gap = self.tolerances.price_gap(self.formulation.size_of(*np.atleast_1d(package)))
        if own_gap < self.gap:  # A far larger project drowns this one in rounding.
            selling = selling.widened(self.gap / growth)
            buying = buying.widened(self.gap / growth)

        widest = WIDTH * own_gap / growth
        has_a_plan = self.best.incumbent or having.incumbent or lacking.incumbent
        if selling.width > widest or buying.width > widest or not has_a_plan:
            status = "unproven"
        elif having.infeasible:
            status = "cannot be taken within the limits"
        elif lacking.infeasible:
            status = "cannot be left out within the limits"
        elif np.isnan(selling.width) or np.isnan(buying.width):
            status = "no sum breaks even"
        else:
            status = "optimal"
        return Quote(selling, buying, status)

    def _find_both_optima(self, optimiser: Optimiser, package: Package, clock: Clock) -> tuple[Question, Question]:
        """The questions of having and of lacking the package, answered. The best portfolio usually settles one."""
        sides = {held: self._question(package, held) for held in (True, False)}
        best_plan = self.best.incumbent
        unsettled = list(sides)
        if best_plan:
            unsettled = [held for held, side in sides.items() if not _inherits(side, best_plan)]

        gap = self.gap
        if self.closed_form and len(unsettled) < len(sides):
            gap = self._gap_beside(self.best)
        budget_searches = 0 if self.closed_form else 2  # One for each of the two prices.
        optima_left = len(unsettled)
        for held, side in sides.items():
            if held in unsettled:
                self._ask(optimiser, (package, held, "worth"), gap, clock.share(optima_left + budget_searches))
                optima_left -= 1
            elif best_plan:
                with suppress(Refuted):
                    side.offer(self.model, best_plan)
        return sides[True], sides[False]

    def _difference(self, having: Question, lacking: Question) -> Price:
        """The price in closed form. Each bound sets one side's plan against the other side's dual bound."""
        if having.infeasible or lacking.infeasible:
            return Price()
        estimate = np.nan
        if having.incumbent and lacking.incumbent:
            estimate = having.value - lacking.value
        low = having.value - lacking.dual_bound
        high = having.dual_bound - lacking.value
        return self._at_time_0(estimate, low, high)

    def _compensation(self, optimiser: Optimiser, package: Package, held: bool, clock: Clock) -> Price:
        """The least extra budget that makes holding the package, or not, as good as the opposite is without it.

        The budget is a variable of the search, so a value that jumps with it is handled exactly. The opposite side is
        the status quo, and its true optimum lies between its incumbent and its dual bound. So

        - no less is needed than the least that could reach the incumbent, and
        - no more is needed than a plan of ours needs to reach the dual bound.

        If these lie too far apart, the status quo is solved more finely.
        """
        status_quo = self._question(package, not held)
        breakeven = self._question(package, held, "budget")
        for tightening in TIGHTENINGS:
            status_quo_gap = self.gap * tightening
            if tightening == 1:
                gap = self._gap_beside(status_quo)
            else:
                gap = self.gap
                self._ask(optimiser, (package, not held, "worth"), status_quo_gap, clock.share(2))
            if status_quo.infeasible:
                return Price()
            if status_quo.incumbent is None:
                return Price(np.nan, -np.inf, np.inf)

            # Where her worth peaks, as under a limit about a target, the least breach would lift it out of all reach.
            attained = status_quo.value - CURVING * status_quo.incumbent.violation
            if breakeven.target < attained:  # Her bound still holds, but her plan falls short.
                breakeven.target = attained
                breakeven.value = -np.inf
            self._ask(optimiser, (package, held, "budget"), gap, clock)
            if breakeven.infeasible:
                return Price()

            # The goal of a breakeven question is minus the budget.
            least = -breakeven.dual_bound
            found = -breakeven.value
            most = max(found, self._sufficient(optimiser, breakeven, status_quo.dual_bound, clock))
            proven = most - least <= WIDTH * self.gap
            fell_short = breakeven.gap > gap or status_quo.gap > status_quo_gap  # A finer gap would fare no better.
            if proven or fell_short:
                break
        if breakeven.incumbent is None:
            return self._at_time_0(np.nan, least, most)
        rounding = rounding_of_budget(self.model, breakeven.incumbent, breakeven.target)
        estimate = found if found < np.inf else np.nan
        return self._at_time_0(estimate, least - rounding, most + rounding)

    def _sufficient(self, optimiser: Optimiser, breakeven: Question, target: float, clock: Clock) -> float:
        """An extra budget, at the horizon, with which the question's best strategy surely reaches a higher target."""
        if breakeven.incumbent is None or target == np.inf:
            return np.inf
        strategy = breakeven.incumbent.strategy
        higher = Question((strategy, strategy), "budget", target, parent=breakeven)
        gap = max(WIDTH * self.gap, 2 * breakeven.gap)
        self._answer(optimiser, higher, gap, clock, related=[breakeven])

        earlier = self.sufficient.get(breakeven)
        if earlier is None or earlier.target < target or earlier.value < higher.value:
            self.sufficient[breakeven] = higher
        return -self.sufficient[breakeven].value

    def _at_time_0(self, estimate: float, low: float, high: float) -> Price:
        """A price from amounts at the horizon."""
        growth = self.tolerances.growth
        return Price(estimate / growth, low / growth, high / growth)

    def _gap_beside(self, other: Question) -> float:
        """The gap that one question of a price may have, given that of the other."""
        widest = WIDTH * self.gap
        taken_by_the_other = MARGIN * other.gap
        kept_for_own_margin = (MARGIN - 1) * self.gap
        return max(self.gap, widest - taken_by_the_other - kept_for_own_margin)

    # Keeping the questions, and asking them.

    def _question(self, package: Package, held: bool, goal: Goal = "worth") -> Question:
        """The question with this key, which is made when it is first needed."""
        key = package, held, goal
        if key not in self.questions:
            question = Question(self.formulation.strategies.bounds(package, held), goal)
            if goal == "worth" and _allows_all_of(self.best, question):
                question.parent = self.best
            self.questions[key] = question
        return self.questions[key]

    def _ask(self, optimiser: Optimiser, key: Key, gap: float, clock: Clock) -> None:
        """Answer a kept question, starting from the plans of its side, of a similar investor and of the best."""
        package, held, _ = key
        related = [self.questions.get((package, held, "worth")), self.hints.get(key), self.best]
        self._answer(optimiser, self.questions[key], gap, clock, [other for other in related if other])

    def _answer(
        self, optimiser: Optimiser, question: Question, gap: float, clock: Clock, related: Sequence[Question]
    ) -> None:
        """Narrow a question to this gap, unless it is there already."""
        if question.gap <= gap:
            return
        optimiser.answer(question, gap, clock, _distinct_plans([question, *related]))
        if question.gap > gap and not clock.running:
            self.timed_out.add(question)

    # Testing the answers against each other.

    def share_plans(self) -> bool:
        """Offer the plans of all questions to each other, to test their bounds. Returns whether any answer changed."""
        questions = self._in_order()
        plans = {id(question.incumbent): question.incumbent for question in questions if question.incumbent}
        changed = False
        for question in questions:
            before = question.value
            self._offer_rivals(question, list(plans.values()))
            if question.value > before + self.gap / 4:
                changed = True
        return changed

    def _in_order(self) -> list[Question]:
        """All questions, package by package, whichever thread happened to make its own first."""
        rank = {package: number for number, package in enumerate([None, *self.packages])}
        keys = sorted(self.questions, key=lambda key: rank[key[0]])
        return [self.questions[key] for key in keys]

    def _offer_rivals(self, question: Question, plans: Sequence[Plan]) -> None:
        """Offer the question the most promising of these plans that it allows."""
        if question.goal == "budget" and question.target == -np.inf:  # It has not been asked yet.
            return

        def promise(plan: Plan) -> float:
            return plan.certainty - self.tolerances.growth * plan.extra

        rivals = [plan for plan in plans if plan is not question.incumbent and question.within_bounds(plan.strategy)]
        for plan in heapq.nlargest(RIVALS, rivals, key=promise):
            if question.goal == "worth" and plan.extra:
                plan = self.model.value(plan.strategy, 0.0, plan.shares)
            with suppress(Refuted):
                question.offer(self.model, plan)


def _allows_all_of(wider: Question, narrower: Question) -> bool:
    """Whether every strategy within the bounds of one question is within those of the other."""
    lower, upper = narrower.bounds
    return wider.within_bounds(lower) and wider.within_bounds(upper)


def _inherits(side: Question, best_plan: Plan) -> bool:
    """Whether a side takes both its plan and its bound from the best portfolio, and so needs no search."""
    return side.parent is not None and side.within_bounds(best_plan.strategy)


def _distinct_plans(questions: Sequence[Question]) -> list[Plan]:
    """The incumbents of these questions. A strategy that several share comes once, with the trades of the first."""
    plans: dict[bytes, Plan] = {}
    for question in reversed(questions):
        if question.incumbent:
            plans[question.incumbent.strategy.tobytes()] = question.incumbent
    return list(reversed(plans.values()))
