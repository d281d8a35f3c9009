"""The levels that a stock can have, and a notice for a limit that was probably meant as a stock.

A stock's level in a period is that before the period's use. The levels are found from the uses that are possible in
each period, without asking whether a project could combine them. So some may never come about, but none is missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from cppval.errors import TooLargeError, notice
from cppval.problem.formulas import parse
from cppval.problem.immutable import Array, Numbers, grouped
from cppval.problem.links import Resource
from cppval.problem.parts import AnyPart, Mode
from cppval.problem.problem import Problem
from cppval.problem.projects import Project
from cppval.problem.shared_world import World
from cppval.problem.timetable import Timetable
from cppval.problem.timing import Amount, at_age, depends_on_age

MOST_LEVELS = 20_000
"""Those of one stock in one period. Each is a further copy of the rollback's table."""
SUGGESTED_LEVELS = 200
"""The unit that a refusal suggests gives about this many."""
SLACK = 1e-9
"""How far rounding may take a stock out of its range, as a share of the largest use."""
LARGEST_DENOMINATOR = 10**6
"""Quantities such as 0.35 or 1 / 12 are fractions with a denominator up to this, and their sums are kept exact."""


class TooManyLevels(TooLargeError):
    """A stock is too finely divided. `reason` says so as a clause, and `remedy` says what to do."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"This problem is too large, because {reason}. {remedy}")
        self.reason = reason
        self.remedy = remedy


def uses_at_age(part: AnyPart, resource: str, age: int, period: int) -> list[Amount]:
    """The terms of what an action, outcome or mode uses, each a number or a mapping by state or period."""
    use = part.uses.get(resource)
    if use is None:
        return []
    if isinstance(use, Mapping) or isinstance(part, Mode):
        return at_age(use, age)
    if part.period == period or (part.period is None and age == 0):  # A plain number falls when it is reached.
        return [use]
    return []


def users_by_resource(projects: Sequence[Project]) -> dict[str, list[Project]]:
    """For each resource that is used at all, the projects that use it."""
    users: dict[str, list[Project]] = {}
    for project in projects:
        for name in dict.fromkeys(name for part in project.parts for name in part.uses):
            users.setdefault(name, []).append(project)
    return users


def at_levels(amount: float | str, levels: Mapping[str, Numbers]) -> Numbers:
    """An amount of an unfolded problem, given the level of each stock that it names. Levels may be arrays."""
    if isinstance(amount, str):
        return parse(amount)(levels.__getitem__)
    return amount


class Uses:
    """What some projects may use of one resource, period by period."""

    def __init__(self, resource: Resource, projects: Sequence[Project], world: World) -> None:
        self.resource = resource
        self.world = world
        self.rivals: list[tuple[Timetable, list[AnyPart]]] = []
        """Groups of parts of which at most one is in use at a time: a project's modes, or the branches of a fork."""
        for project in projects:
            users = [part for part in project.parts if resource.name in part.uses]
            if users:
                timetable = Timetable(project, world.horizon)
                self.rivals += [(timetable, parts) for parts in grouped(users, _rivalry).values()]

    @cached_property
    def options(self) -> dict[int, list[Array]]:
        """For each period with any use, lists of quantities that all hold 0. Its use is a sum of one from each list."""
        options: dict[int, list[Array]] = {}
        for timetable, parts in self.rivals:
            at_once = self._at_once(timetable, parts)
            for period, quantities in self._quantities(timetable, parts).items():
                with_zero = np.array(sorted(quantities | {0.0}))
                options.setdefault(period, []).extend([with_zero] * min(at_once, period + 1))
        return options

    def _at_once(self, timetable: Timetable, parts: list[AnyPart]) -> int:
        """How often these rivals can be in use in one period. What was reached several times counts for each."""
        most = 1
        for part in parts:
            use = part.uses[self.resource.name]
            if isinstance(use, Mapping) and not isinstance(part, Mode) and part.name in timetable.recurring:
                for when in use:
                    most = max(most, getattr(when, "last", timetable.horizon) + 1)
        return most

    def _quantities(self, timetable: Timetable, parts: list[AnyPart]) -> dict[int, set[float]]:
        """By period, what one of these parts may use, at any age and in any node."""
        found: dict[int, set[float]] = {}
        for part in parts:
            for period, age in self._times(timetable, part):
                total = sum(
                    self.world.amount(term, period) for term in uses_at_age(part, self.resource.name, age, period)
                )
                if isinstance(total, np.ndarray):
                    found.setdefault(period, set()).update(total.tolist())
                elif total:
                    found.setdefault(period, set()).add(total)
        return found

    def _times(self, timetable: Timetable, part: AnyPart) -> Iterator[tuple[int, int]]:
        """The periods in which a part may use the resource, each with every age that then makes a difference."""
        use = part.uses[self.resource.name]
        if not isinstance(use, Mapping) and not isinstance(part, Mode):
            yield from ((period, 0) for period in timetable.periods(part))
            return
        if not depends_on_age(use):
            periods: Sequence[int] = range(timetable.earliest.get(part.name, 0), self.world.horizon + 1)
            if isinstance(use, Mapping):
                periods = self.world.periods(use)
            yield from ((period, 0) for period in periods)
            return
        reached = timetable.periods(part)
        alike_from = timetable.figures_alike_from(part.name)
        for period in range(min(reached, default=self.world.horizon + 1), self.world.horizon + 1):
            youngest = min(max(period - reached[-1], 0), alike_from)
            oldest = min(period - reached[0], alike_from)
            yield from ((period, age) for age in range(youngest, oldest + 1))

    @cached_property
    def most(self) -> Array:
        """By period, the most that can be used."""
        return self._by_period(lambda quantities: quantities[-1])

    @cached_property
    def most_filled(self) -> Array:
        """By period, the most that can be supplied."""
        return self._by_period(lambda quantities: -quantities[0])

    def _by_period(self, pick: Callable[[Array], float]) -> Array:
        totals = np.zeros(self.world.horizon + 1)
        for period, lists in self.options.items():
            totals[period] = sum(map(pick, lists))
        return totals


def _rivalry(part: AnyPart) -> object:
    """What rivals have in common: that they are modes, or the fork that they belong to."""
    if isinstance(part, Mode):
        return Mode
    return part.when, part.after, type(part)


class Stock(Uses):
    """The levels of a resource that has a stock."""

    @property
    def name(self) -> str:
        return self.resource.name

    @property
    def capacity(self) -> float:
        if self.resource.capacity is None:
            return math.inf
        return float(self.resource.capacity)

    @property
    def can_bind(self) -> bool:
        """Whether some choices could take it out of its range."""
        start = self.resource.stock
        return bool(self.most.sum() > start or start + self.most_filled.sum() > self.capacity)

    @cached_property
    def _sizes(self) -> list[float]:
        """The sizes of all uses, from the smallest."""
        sizes = {abs(use) for lists in self.options.values() for quantities in lists for use in quantities.tolist()}
        return sorted(sizes - {0.0}) or [1.0]

    @cached_property
    def tolerance(self) -> float:
        """Levels that differ by no more than this are the same. It is far below the smallest use."""
        rounding = max(SLACK * self._sizes[-1], 4 * math.ulp(self.resource.stock))
        return min(rounding, self._sizes[0] / 1000)

    @cached_property
    def _denominator(self) -> int | None:
        """The common denominator of the stock and all uses, if they are plain fractions."""
        common = 1
        for quantity in (self.resource.stock, *self._sizes):
            fraction = Fraction(float(quantity)).limit_denominator(LARGEST_DENOMINATOR)
            common = math.lcm(common, fraction.denominator)
            if common > LARGEST_DENOMINATOR or not math.isclose(fraction, quantity, rel_tol=1e-14):
                return None
        return common

    def is_in_range(self, levels: Array) -> Array:
        return np.asarray((levels >= -self.tolerance) & (levels <= self.capacity + self.tolerance))

    def tidied(self, levels: Array) -> Array:
        """Levels without their rounding errors, so that 15 less 180 twelfths is 0."""
        if self._denominator:
            levels = np.round(levels * self._denominator) / self._denominator
        return np.where(np.abs(levels) <= self.tolerance, 0.0, levels)

    @cached_property
    def levels(self) -> list[Array]:
        """For each period and the one after the horizon, the levels that it may have, rising.

        Raises:
            TooManyLevels: As soon as they are seen to be more than `MOST_LEVELS`.
        """
        by_period = [np.array([float(self.resource.stock)])]
        for period in range(self.world.horizon + 1):
            levels = by_period[-1]
            for quantities in self.options.get(period, ()):
                levels = self.distinct(np.subtract.outer(levels, quantities))
                # A level out of range can come back within the period, by what other projects do.
                low = levels + self.most_filled[period] >= -self.tolerance
                high = levels - self.most[period] <= self.capacity + self.tolerance
                levels = levels[low & high]
                if len(levels) > MOST_LEVELS:
                    raise self.refusal(f"would have over {MOST_LEVELS:,} levels")
            by_period.append(levels[self.is_in_range(levels)])
        return by_period

    def distinct(self, levels: Array) -> Array:
        """Each of some levels once, rising."""
        rising = np.sort(self.tidied(levels), axis=None)
        return np.asarray(rising[np.diff(rising, prepend=-np.inf) > self.tolerance])

    def position(self, period: int, levels: Array) -> Array:
        """For each of some levels, the number of the nearest one among those of a period."""
        known = self.levels[period]
        return np.searchsorted((known[1:] + known[:-1]) / 2, levels)

    def refusal(self, fault: str) -> TooManyLevels:
        """The error for a stock that is too finely divided, with a unit that would do."""
        start = self.resource.stock
        span = min(start + self.most_filled.sum(), self.capacity) - max(start - self.most.sum(), 0)
        unit = _round_unit(min(span / SUGGESTED_LEVELS, self._sizes[0] / 2) or self._sizes[0])
        remedy = f"Round its stock and uses to a coarser unit, such as multiples of {unit:,.10g}, or use fewer periods."
        return TooManyLevels(f"the stock {self.name!r} {fault}", remedy)


def _round_unit(least: float) -> float:
    """The smallest of ..., 0.5, 1, 2, 5, 10, ... that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * (1 - SLACK))


def notice_idle_limits(problem: Problem) -> None:
    """Name the first resource whose limit no state can reach, though the uses along a path could add up to more."""
    if problem.unfolding:
        return
    users = users_by_resource(problem.projects)
    for resource in problem.resources:
        limit = _one_limit(resource)
        if limit is None or resource.name not in users:
            continue
        uses = Uses(resource, users[resource.name], problem.world)
        if sum(_totals(uses)) > limit and uses.most.max() < limit < uses.most.sum():
            notice(
                f"The limit of {limit:,.10g} on {resource.name!r} never binds. A limit holds afresh in each period, "
                f"and no period uses more than {uses.most.max():,.10g}. If {limit:,.10g} is all that there is for all "
                "periods together, give it as the resource's `stock` instead."
            )
            return


def _one_limit(resource: Resource) -> float | None:
    """The limit of a resource with no stock, if that is one number for every period or for one run of them."""
    if resource.stock is not None or resource.limit is None:
        return None
    if not isinstance(resource.limit, Mapping):
        return float(resource.limit)
    if len(resource.limit) == 1 and isinstance(next(iter(resource.limit)), tuple):
        return float(*resource.limit.values())
    return None


def _totals(uses: Uses) -> Iterator[float]:
    """For each group of rivals, a bound on what it uses in all. Most actions and outcomes use something just once."""
    for timetable, parts in uses.rivals:
        quantities = [part.uses[uses.resource.name] for part in parts]
        once = not any(isinstance(part, Mode) or part.name in timetable.recurring for part in parts)
        numbers = [quantity for quantity in quantities if not isinstance(quantity, Mapping)]
        if once and len(numbers) == len(quantities):
            yield max(0, *numbers)
        else:
            yield math.inf
