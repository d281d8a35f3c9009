"""The answers to the problems of `drawn_trees`, by plain recursion.

It walks a problem as it is drawn, one history at a time, and shares no code with the models. In each period the driver
moves, then the projects' chance events happen, and then she decides.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

import cppval as cv

# The world of every such problem. The budget is ample, so that a log investor is seldom ruined.
BUDGET = 400.0
RATE = 0.04
START = 20.0
DRIFT = 0.07
VOLATILITY = 0.3
YIELD = 0.03

# The driver's two equally likely moves. Dividing by the cosh makes their mean 1 + DRIFT.
UP = (1 + DRIFT) * math.exp(VOLATILITY) / math.cosh(VOLATILITY)
DOWN = (1 + DRIFT) * math.exp(-VOLATILITY) / math.cosh(VOLATILITY)

# Beyond these sizes a frontier would be slow to find, and raises `OverflowError`.
MOST_POINTS = 20_000
MOST_PAIRS = 100_000


class _Stand(NamedTuple):
    """Where one project stands."""

    reached: tuple = ()
    """The names of its actions, outcomes and modes so far."""
    mode: str | None = None
    switch: cv.Switch | None = None
    """The switch that it made in this period."""


class _Moment(NamedTuple):
    """A period, with the driver's level in it and in the one before."""

    period: int
    level: float
    level_before: float

    def number(self, amount):
        """The value of a number or a formula."""
        if not isinstance(amount, str):
            return amount
        return eval(amount.replace("previous(x)", "before"), {"x": self.level, "before": self.level_before})

    def due(self, amounts):
        """What is due now, of a mapping by period or by (first period, last period)."""
        total = 0
        for key, amount in amounts.items():
            first, last = (key, key) if isinstance(key, int) else key
            if first <= self.period <= last:
                total += self.number(amount)
        return total


def _chances(project, period, stand, done=()):
    """(probability, stand) once the period's chance events have happened. `done` names the places that had theirs."""
    open_places = set(stand.reached) - set(done)
    due = [outcome for outcome in project.outcomes if outcome.period == period and outcome.after in open_places]
    if stand.mode or not due:
        return [(1.0, stand)]
    place = due[0].after
    found = []
    for outcome in due:
        if outcome.after == place and outcome.probability:
            after = _Stand((*stand.reached, outcome.name))
            for probability, end in _chances(project, period, after, (*done, place)):
                found.append((outcome.probability * probability, end))
    return found


def _choices(project, period, stand, done=()):
    """Every stand once the period's decisions have been taken. `done` names the places that had theirs."""
    last_reached = stand.reached[-1] if stand.reached else None
    found = []
    for switch in project.switches:
        if switch.source == (stand.mode or last_reached) and period in switch.periods:
            found.append(_Stand((*stand.reached, switch.target), switch.target, switch))

    stay = _Stand(stand.reached, stand.mode)
    open_places = {None, *stand.reached} - set(done)
    due = [action for action in project.actions if action.period == period and action.after in open_places]
    if stand.mode or not due:
        return [*found, stay]
    place = due[0].after
    for action in due:
        if action.after == place:
            found += _choices(project, period, _Stand((*stand.reached, action.name)), (*done, place))
    if place is None:  # Only a project's start can be declined.
        found.append(stay)
    return found


def _cash(problem, moment, before, after):
    """The cash of a period, given where the projects stood and now stand, or None if that breaks a rule.

    A mode pays for the period that has just ended, and uses staff for the one that begins.
    """
    cash = 0
    staff = 0
    # Both hold (project, part), and (project, None) for a project as a whole.
    chosen = set()
    earning = set()
    for project, old, new in zip(problem.projects, before, after):
        chosen |= {(project.name, name) for name in new.reached}
        if new.reached:
            chosen.add((project.name, None))
            earning.add((project.name, None))
        if new.switch:
            cash += moment.number(new.switch.amount)
        for part in project.parts:
            if isinstance(part, cv.Mode):
                is_paying = part.name == old.mode
                if part.name == new.mode:
                    staff += part.uses.get("staff", 0)
            else:
                is_paying = part.name in new.reached
                if is_paying and part.period == moment.period:
                    cash += moment.number(part.amount)
                    staff += part.uses.get("staff", 0)
            if is_paying:
                cash += moment.due(part.cash_flows)
                earning.add((project.name, part.name))

    limit = problem.resources[0].limit
    if isinstance(limit, dict):
        limit = moment.due(limit) or math.inf
    if staff > limit:
        return None
    for link in problem.links:
        if isinstance(link, cv.JointCashFlows):
            if earning.issuperset(link.choices):
                cash += moment.due(link.cash_flows)
        elif moment.period == problem.tree.count and is_broken(link, chosen):
            return None
    return cash


def is_broken(link, chosen):
    """Whether a `MustDo`, `Requires` or `Excludes` is broken by the set of all that was chosen in a history."""
    if isinstance(link, cv.MustDo):
        return link.choices[0] not in chosen
    first, second = link.choices
    if isinstance(link, cv.Requires):
        return first in chosen and second not in chosen
    return first in chosen and second in chosen


def walk(problem, leaf, best, own, shared):
    """Fold the tree of histories into one worth, of whatever type the four functions use.

    Args:
        problem: A problem of `drawn_trees`.
        leaf: The worth of a terminal wealth.
        best: The worth of a decision, from a list of the worths of its options.
        own: The worth of the projects' own chance events, from a list of (probability, worth).
        shared: The worth of the driver's move, from the worths after a rise and after a fall.
    """

    def decide(moment, stands, wealth):
        """The worth once chance has had its turn in this period."""
        by_project = [_choices(project, moment.period, stand) for project, stand in zip(problem.projects, stands)]
        options = []
        for after in itertools.product(*by_project):
            cash = _cash(problem, moment, stands, after)
            if cash is not None:
                options.append(leave(moment, after, wealth + cash))
        return best(options)

    def leave(moment, stands, wealth):
        """The worth once she has decided in this period."""
        if moment.period == problem.tree.count:
            return leaf(wealth)

        def after_move(factor):
            later = _Moment(moment.period + 1, moment.level * factor, moment.level)
            by_project = [_chances(project, later.period, stand) for project, stand in zip(problem.projects, stands)]
            pairs = []
            for draw in itertools.product(*by_project):
                probabilities, drawn_stands = zip(*draw)
                pairs.append((math.prod(probabilities), decide(later, drawn_stands, wealth * (1 + RATE))))
            return own(pairs)

        if problem.drivers:
            return shared(after_move(UP), after_move(DOWN))
        return after_move(1)

    return decide(_Moment(0, START, START), [_Stand()] * len(problem.projects), BUDGET)


def _highest(options):
    return max(options, default=-math.inf)


def log_optimum(problem):
    """The best certainty equivalent of a log investor who cannot trade. Worths are expected utilities."""

    def leaf(wealth):
        return math.log(wealth) if wealth > 0 else -math.inf

    def own(pairs):
        return sum(probability * utility for probability, utility in pairs)

    def shared(up, down):
        return (up + down) / 2

    return math.exp(walk(problem, leaf, _highest, own, shared))


def hedged_optimum(problem, aversion):
    """That of an exponential investor who trades the driver. Worths are certainty equivalents.

    She prices the driver's two moves by replication. Her best bet on it adds the relative entropy of the market's
    weights to the even odds, divided by her aversion.
    """
    high = UP * (1 + YIELD)
    low = DOWN * (1 + YIELD)
    weight = (1 + RATE - low) / (high - low)
    entropy = weight * math.log(2 * weight) + (1 - weight) * math.log(2 - 2 * weight)

    def own(pairs):
        return -math.log(sum(probability * math.exp(-aversion * worth) for probability, worth in pairs)) / aversion

    def shared(up, down):
        return weight * up + (1 - weight) * down + entropy / aversion

    return walk(problem, float, _highest, own, shared)


def frontier(problem):
    """Arrays of each mean of wealth that a strategy can have, and of the least standard deviation with that mean.

    A worth is an array with a row of (mean, mean square) for each strategy that is kept. Both add up over chance.
    """

    def leaf(wealth):
        return np.array([[wealth, wealth * wealth]])

    def best(options):
        points = np.concatenate([np.zeros((0, 2)), *options])
        if len(points) > MOST_POINTS:
            raise OverflowError
        means = points[:, 0].round(9)  # Means that differ by rounding alone count as one.
        order = np.lexsort((points[:, 1], means))
        is_first_of_its_mean = np.diff(means[order], prepend=-math.inf) > 0
        return points[order][is_first_of_its_mean]

    def own(pairs):
        total = np.zeros((1, 2))
        for probability, points in pairs:
            if len(total) * len(points) > MOST_PAIRS:
                raise OverflowError
            every_sum = total[:, None] + probability * points
            total = best([every_sum.reshape(-1, 2)])
        return total

    def shared(up, down):
        return own([(0.5, up), (0.5, down)])

    mean, mean_square = walk(problem, leaf, best, own, shared).T
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))
