"""When the rollback is exact, which projects share a table, and the prices that the tables give."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cppval.errors import InfeasibleError, TimeLimitError
from cppval.investors.maximin import Maximin
from cppval.investors.protocol import Investor
from cppval.investors.utilities import Exponential, Neutral
from cppval.problem.immutable import Array
from cppval.problem.links import JointCashFlows, MustDo
from cppval.problem.problem import Problem
from cppval.rollback.groups import Group, merged, tied_groups
from cppval.rollback.hedges import ROUNDING
from cppval.rollback.recursion import Recursion
from cppval.rollback.situations import NoRollback
from cppval.rollback.stacks import stacks
from cppval.rollback.steps import Blind, Collapsed, Steps, Unspanned, Valuer
from cppval.solving.quotes import Price, Quote
from cppval.solving.workers import Work

GRACE = 1.0
"""Seconds in which to bound the unfinished prices. They count from the end of the step that passed the time limit."""
REDRAW = 0.2
"""Seconds between updates of the progress bar."""
LAST_DIGITS = 16 * math.ulp(1.0)
"""The part of the largest amount in a table that rounding may take from the difference of two of its cells."""
PROVEN = 0.002, 1e-9
"""The error that a proven price may have: in money, or as a part of itself if that is more."""
AXIS_SECONDS, NEWTON_SECONDS, SOLVER_SECONDS = 4e-9, 6e-6, 1e-4
"""Rough times for one number of a table: for each project, and for a hedge by Newton's method or by a solver."""

UNKNOWN = Quote(Price(np.nan, -np.inf, np.inf), Price(np.nan, -np.inf, np.inf), "unproven")

T = TypeVar("T")
Entry = str | tuple[str, ...]
"""A project, or a package."""
Sides = dict[Entry, tuple[float, float, float]]
"""The value of a group with each entry and without it, and how far rounding may have moved their difference."""


def members(entry: Entry) -> tuple[str, ...]:
    return (entry,) if isinstance(entry, str) else entry


class Portfolio:
    """A problem's projects, ready to be rolled back for one investor after another."""

    def __init__(self, problem: Problem, work: Work) -> None:
        frictions = {
            "a borrowing limit": problem.borrowing_limit is not None,
            "a borrowing spread": problem.borrowing_spread,
            "a limit on short sales": problem.short_sale_limit is not None and problem.security_names,
            "a trading cost": problem.trading_cost and problem.security_names,
        }
        for friction in filter(frictions.get, frictions):
            raise NoRollback(f"with {friction} her choices depend on her cash and holdings", f"Do without {friction}.")
        self.problem, self.work, self.clock = problem.possible(), work, work.clock
        self.steps, self.groups = Steps(self.problem.world), tied_groups(self.problem)
        self.home = {name: group for group in self.groups for name in group.axis}
        growth = self.problem.tree.growth[self.problem.tree.span(self.steps.horizon)]
        self.growth = float(growth[0]) if np.ptp(growth) <= ROUNDING / 10 * growth[0] else 0.0
        """What a unit of cash grows to, or 0 if that depends on the path."""
        self.patience = np.inf
        """The seconds that a table of several projects may take, before the search is likely to be quicker."""
        self._done = self._shown = 0.0

    def aversion(self, investor: Investor) -> float:
        """Hers in money of time 0, if her wealth drops out of her choices."""
        if type(investor) not in (Neutral, Exponential, Maximin):
            raise NoRollback(
                f"the choices of {investor!r} depend on her wealth and on all the risk that she bears",
                self._instead(investor) + self._obstacle(),
            )
        if not self.growth:
            raise NoRollback("with random interest her choices depend on her wealth", "Give one rate for each period.")
        plain = {Neutral: 0.0, Maximin: np.inf}
        return investor.risk_aversion * self.growth if isinstance(investor, Exponential) else plain[type(investor)]

    def _instead(self, investor: Investor) -> str:
        """The investor who could be rolled back in her place."""
        tree = self.problem.tree
        last = tree.span(tree.horizon)
        wealth = float(tree.probability[last] @ tree.accumulate(tree.budget)[last])
        if wealth <= investor.least_wealth:
            lower = investor.least_wealth
            return (
                f"Her utility also needs wealth above {lower:g}. Give her a budget, or choose an exponential investor."
            )
        stake = max(abs(wealth), 1) / 1000
        premium = wealth - investor.worth(wealth + np.array([-stake, stake]), np.full(2, 0.5))
        if not ROUNDING < premium / stake < 0.05:  # She has no risk aversion to speak of, or a kink.
            return "Choose 'neutral', 'maximin' or an exponential investor, such as 'tolerance:1000' (in money)."
        return (
            f"Choose 'exponential:{2 * premium / stake**2:.4g}', who has the same risk aversion at her present "
            f"wealth (her budget, grown to {wealth:,.6g} at the horizon)."
        )

    def _obstacle(self) -> str:
        """What would stop that investor too, if anything."""
        try:
            for group in self.groups:
                if len(group.projects) > 1:
                    Recursion(group, Valuer(self.steps, 0.0))
        except NoRollback as reason:
            return f" That alone is not enough, as {reason}. {reason.remedy}"
        return ""

    def optimal(self, aversion: float, layers: int) -> Iterator[Recursion]:
        """The tables that the best policy follows from. The last holds the budget, and her own trades."""

        def task(group: Group, valuer: Valuer) -> Recursion:
            recursion = self.run(group, valuer, layers=layers, keep=True)
            require_feasible(recursion.start()[0])
            return recursion

        separate = Valuer(self.steps, aversion, separate=True)
        return (recursion for _, recursion in self.each_table(separate, self.groups, task, budget=True))

    def optimum(self, recursions: Sequence[Recursion]) -> float:
        """Her best certainty equivalent, given all the tables."""
        bets = recursions[-1].valuer.bets if 0 < recursions[-1].valuer.aversions[-1] < np.inf else []
        added = [recursion.start()[0] for recursion in recursions] + [worth[0] for _, _, worth in bets[:1]]
        return math.fsum(added) * self.growth

    def require_promise(self, aversion: float) -> None:
        """Give up before reading any cash flow, if a table that all projects are likely to share would be too slow."""
        last, count = self.steps.horizon - 1, len(self.problem.projects)
        if aversion and self.patience < np.inf and last >= 0 and not self.steps.market(last).spans_all:
            self._require_quick(2.0 ** min(count, 100) * self.steps.sizes[last], count, aversion)

    def _require_quick(self, numbers: float, projects: int, aversion: float) -> None:
        seconds = AXIS_SECONDS * projects
        if aversion and numbers and not (market := self.steps.market(self.steps.horizon - 1)).complete:
            seconds += NEWTON_SECONDS if aversion < np.inf else SOLVER_SECONDS * (market.corners is None)
        if numbers * seconds > self.patience:
            raise NoRollback("the search is quicker")

    def run(self, group: Group, valuer: Valuer, **options: Any) -> Recursion:
        """One group's tables, with progress shown and the clock heard."""
        recursion = Recursion(group, valuer, **options)
        if len(group.projects) > 1 and self.patience < np.inf:
            numbers = sum(math.prod(group.shape(t)) * size for t, size in enumerate(valuer.steps.sizes[:-1]))
            self._require_quick(numbers, len(group.projects), 0.0 if valuer.separate else valuer.aversions[-1])

        def advance(work: float) -> None:
            if not self.clock.left:
                raise TimeLimitError("Time ran out before any strategy was found. Raise the time limit.")
            self._done += 100 * work / recursion.work
            if time.monotonic() > self._shown + REDRAW:
                self.work.done, self._shown = min(int(self._done), self.work.steps), time.monotonic()
                self.work.show()

        return recursion.run(advance)

    def each_table(
        self,
        separate: Valuer,
        wanted: Sequence[Group],
        task: Callable[[Group, Valuer], T],
        settled: Collection[Group] = (),
        budget: bool = False,
    ) -> Iterator[tuple[Group, T]]:
        """Do a task on the `wanted` groups, each by itself where that is exact, and on one table of the rest.

        What the securities span adds up, and so does everything for the neutral investor. The table of the rest
        holds every other risk that no security hedges. With `budget` there is always one, for her own trades.
        Groups that are `settled` are known to stand by themselves, and are passed over.
        """
        rest: list[Group] = []
        first = dict.fromkeys(wanted)
        for group in (group for group in self.groups if group.obliged and group not in first):
            require_feasible(self.run(group, Valuer(Steps(self.steps.world, trading=False), 0.0)).start()[0])
        self._done, self.work.steps = 0.0, 100 * len(first)
        for group in (group for group in first | dict.fromkeys(self.groups) if group not in settled):
            try:
                if group in first:
                    yield group, task(group, separate)
                elif rest:
                    self.run(group, separate)
            except Unspanned:
                rest.append(group)
        if rest or budget:
            self._done, self.work.steps = 0.0, 100
            group = merged(self.steps.world, rest, budget or len(self.problem.tree.scenarios) > 1)
            yield group, task(group, Valuer(self.steps, separate.aversions))

    def sides(self, entries: Sequence[Entry]) -> Callable[[Group, Valuer], Sides]:
        """The task of finding what a group is worth with each of these entries, and without it."""
        concerned: dict[str, list[Entry]] = {}
        for entry in entries:
            for name in members(entry):
                concerned.setdefault(name, []).append(entry)

        def task(group: Group, valuer: Valuer) -> Sides:
            recursion, sides = self.run(group, valuer), {}
            if group.obliged:
                require_feasible(recursion.start()[0])
            obliged = {link.choices[0][0] for link in group.links if isinstance(link, MustDo)}
            for entry in dict.fromkeys(entry for name in group.axis for entry in concerned.get(name, ())):
                names = [name for name in members(entry) if name in group.axis]
                if names == group.starting(names) and obliged.isdisjoint(names):
                    lacking = recursion.start(barred=names)[0]
                else:
                    lacking = self.run(group.without(names), valuer).start()[0]
                sides[entry] = float(recursion.start(held=names)[0]), float(lacking), LAST_DIGITS * recursion.size
            return sides

        return task

    def groups_of(self, entries: Sequence[Entry]) -> list[Group]:
        return list(dict.fromkeys(self.home[name] for entry in entries for name in members(entry)))

    def quotes(self, aversion: Any, entries: Sequence[Entry], measure: Sequence[Array] = ()) -> list[Quote]:
        """The prices of an investor whose wealth drops out: the difference between two values at time 0."""
        parts: dict[Entry, list[tuple[float, float, float]]] = {entry: [] for entry in entries}
        finished: set[str] = set()
        separate = Valuer(self.steps, aversion, separate=True, measure=measure)
        with suppress(TimeLimitError):
            wanted, task = self.groups_of(entries), self.sides(entries)
            stacked = self._stacked(separate, wanted)
            for entry in entries:
                parts[entry] += [(stacked[name], 0.0, 0.0) for name in members(entry) if name in stacked]
            finished.update(stacked)
            for group, found in self.each_table(separate, wanted, task, settled={self.home[name] for name in stacked}):
                finished.update(group.axis)
                for entry, values in found.items():
                    parts[entry].append(values)
        return [quote_from(*parts[e]) if finished.issuperset(members(e)) else self.bounds(e) for e in entries]

    def _stacked(self, separate: Valuer, groups: Sequence[Group]) -> dict[str, float]:
        """The prices of those projects that can be rolled back in stacks."""
        prices: dict[str, float] = {}
        for batch, stack in stacks(self.steps.world, groups, max(self.steps.sizes)) if len(groups) > 1 else ():
            with suppress(Unspanned):
                values = self.run(stack, separate).start(stack.axis).tolist()
                prices |= zip((group.projects[0].name for group in batch), values)
        return prices

    def bounds(self, entry: Entry) -> Quote:
        """What can be said in a moment once time is up, from the worst and the best that could happen."""
        if self.clock is self.work.clock:
            self.clock = replace(self.clock, deadline=time.monotonic() + GRACE)
        names, price = members(entry), UNKNOWN.selling
        with suppress(TimeLimitError, NoRollback):
            if self.clock.left:
                group = merged(self.steps.world, self.groups_of([entry]))
                alone, lacking = replace(group, barred=frozenset(group.axis) - {*names}), group.without(names)
                idle, rivals = -np.inf if lacking.obliged else 0.0, self.best(lacking)
                steps = Steps(self.steps.world, trading=False)
                # The first world needs no formula worked out, so it is done in time however large the lattice.
                for world in [steps] if group.resources else [Blind(steps), Collapsed(steps, lambda x, _: x.min())]:
                    sure = float(self.run(alone, Valuer(world, np.inf)).start(names)[0])
                    price = Price(sure - idle if np.isfinite(sure + idle) else np.nan, sure - rivals, np.inf)
                price = replace(price, high=self.best(group, names) - idle)
        return Quote(price, price, "unproven")

    def best(self, group: Group, held: Sequence[str] = ()) -> float:
        """More than the group can bring: each project at its luckiest, with no link or resource in its way."""
        steps = Collapsed(self.steps, lambda amount, _: amount.max())
        alone = [Group(steps.world, [project]) for project in group.projects if project.name not in group.barred]
        own = [self.run(one, Valuer(steps, -np.inf)).start([*one.axis.keys() & held])[0] for one in alone]
        joint = [link.cash_flows for link in group.links if isinstance(link, JointCashFlows)]
        return float(sum(own) + sum(max(steps.cash(x, t), 0) for x in joint for t in range(steps.horizon + 1)))


def require_feasible(optimum: float) -> float:
    if optimum == -np.inf:
        raise InfeasibleError(
            "No strategy keeps within the links and resource limits. Drop a project that must be done, loosen the "
            "links and limits that it meets, and make every resource limit 0 or more."
        )
    return optimum


def quote_from(*parts: Sequence[float]) -> Quote:
    """From what each table is worth with an entry, and without it."""
    having, lacking, error = map(sum, zip(*parts))
    if -np.inf in (having, lacking):
        return Quote(Price(), Price(), f"cannot be {'taken' if having == -np.inf else 'left out'} within the limits")
    if not math.isfinite(price := having - lacking):
        raise NoRollback("its amounts or rates overflow in the rollback")
    both = Price(price, price - error, price + error)
    return Quote(both, both, "optimal" if error <= max(PROVEN[0], PROVEN[1] * abs(price)) else "unproven")
