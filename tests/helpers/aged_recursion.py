"""The answers to the problems of `aged_problems`, by plain recursion over histories.

It reads only the fields that were typed, remembers every step of every history, and shares no code with the engines.
In each period the driver moves, then the projects' chance events happen, and then she decides.
"""

import itertools
import math
import re
from typing import NamedTuple

import cppval as cv
from helpers.drawn_recursion import is_broken

# The world of every such problem. The budget is ample, so that a log investor is seldom ruined.
BUDGET = 600.0
RATE = 0.04
START = 20.0
DRIFT = 0.07
VOLATILITY = 0.3

# The driver's two equally likely moves. Dividing by the cosh makes their mean 1 + DRIFT.
UP = (1 + DRIFT) * math.exp(VOLATILITY) / math.cosh(VOLATILITY)
DOWN = (1 + DRIFT) * math.exp(-VOLATILITY) / math.cosh(VOLATILITY)

MOST_STEPS = 6_000
"""A recursion that needs more would be slow, and raises `OverflowError`."""


class _Visit(NamedTuple):
    """An action, outcome or mode, and the period in which it was reached. A project's beginning has no name."""

    name: str | None
    since: int


class _History(NamedTuple):
    """All that one project has done."""

    visits: tuple = ()
    """Those of actions and outcomes, which all go on paying."""
    open: tuple = (_Visit(None, 0),)
    """Those from which it may still go on."""
    mode: _Visit | None = None
    entered: tuple = ()
    """The names of every mode that it has been in."""
    paid: tuple = ()
    """The amounts of this period's steps, each with the age of the place before it."""


class _Moment(NamedTuple):
    """All that a formula can name, other than an age."""

    names: dict
    """The period, the stocks, the driver x, and "x before"."""
    lines: dict
    """The problem's parameters, as numbers or formulas."""

    @property
    def period(self):
        return self.names["period"]

    def but(self, changes):
        return _Moment(self.names | changes, self.lines)

    def number(self, amount):
        """The value of a number or a formula, which Python itself works out."""
        if not isinstance(amount, str):
            return amount

        def previous(match):
            earlier = self.but({"x": self.names["x before"], "period": self.period - 1})
            return f"({earlier.number(match[1])})"

        text = re.sub(r"previous\((\w+)\)", previous, str(amount)).replace("^", "**")
        lines_used = {name: self.number(line) for name, line in self.lines.items() if name in text}
        return eval(text, lines_used | self.names)

    def due(self, figures, since=0):
        """What is due now of a mapping by period or age, for something that was reached in period `since`."""
        age = self.period - since
        total = 0
        for key, figure in figures.items():
            if isinstance(key, cv.Age):
                is_due = _within(age, key.first, key.until)
            elif isinstance(key, tuple):
                is_due = _within(self.period, *key)
            else:
                is_due = key == self.period
            if is_due:
                total += self.but({"age": age}).number(figure)
        return total


def _within(time, first, last):
    """A span without a last time has only its first."""
    if last is None:
        return time == first
    return first <= time <= last


def _is_due(row, visit, period):
    """Whether an action, outcome or switch can follow a visit in this period. Only a switch has an `until`."""
    last = getattr(row, "until", None)
    if row.age is None:
        return _within(period, row.period, last)
    return _within(period - visit.since, row.age, last)


def _went(project, history, visit, row, period):
    """The history after one action, outcome or switch from a visit."""
    paid = (*history.paid, (row.amount, period - visit.since))
    if isinstance(row, cv.Switch):
        mode = _Visit(row.target, period)
        return _History(history.visits, (mode,), mode, (*history.entered, row.target), paid)

    # A mode, or a place with a switch, is left for good. Any other place may still have a second fork.
    is_left = visit == history.mode or any(switch.source == visit.name for switch in project.switches)
    still_open = history.open
    if is_left:
        still_open = tuple(other for other in history.open if other != visit)
    new = _Visit(row.name, period)
    return _History((*history.visits, new), (*still_open, new), None, history.entered, paid)


def _chances(project, history, period, done=()):
    """(probability, history) once the period's chance events have happened. `done` is the visits that had theirs."""
    for visit in history.open:
        if visit in done:
            continue
        found = []
        for outcome in project.outcomes:
            if outcome.after == visit.name and outcome.probability and _is_due(outcome, visit, period):
                after = _went(project, history, visit, outcome, period)
                for probability, end in _chances(project, after, period, (*done, visit)):
                    found.append((outcome.probability * probability, end))
        if found:
            return found
    return [(1.0, history)]


def _choices(project, history, period, done=()):
    """Every history once the period's decisions and switches have been made. `done` is the visits that had theirs."""
    # A mode that has just been entered lasts at least a period.
    waiting = [visit for visit in history.open if visit not in done and history.mode != _Visit(visit.name, period)]
    if not waiting:
        return [history]
    visit = waiting[0]
    actions = [row for row in project.actions if row.after == visit.name and _is_due(row, visit, period)]
    switches = [row for row in project.switches if row.source == visit.name and _is_due(row, visit, period)]
    options = [_went(project, history, visit, row, period) for row in actions + switches]
    if not actions or visit.name is None:  # A switch and a project's start can be declined, but no other decision.
        options.append(history)
    return [end for option in options for end in _choices(project, option, period, (*done, visit))]


def _running(visits, mode):
    if mode is None:
        return visits
    return (*visits, mode)


def _cash(problem, moment, before, after):
    """The cash of a period, from the projects' histories before and after it. A mode pays for the period just ended."""
    cash = 0
    earning = set()  # Of (project, part), and (project, None) for a project as a whole.
    for project, old, new in zip(problem.projects, before, after):
        parts = {part.name: part for part in project.parts}
        cash += sum(moment.but({"age": age}).number(amount) for amount, age in new.paid)
        for visit in _running(new.visits, old.mode):
            cash += moment.due(parts[visit.name].cash_flows, visit.since)
            earning |= {(project.name, visit.name), (project.name, None)}
    for link in problem.links:
        if isinstance(link, cv.JointCashFlows) and earning.issuperset(link.choices):
            cash += moment.due(link.cash_flows)
    return cash


def _used(problem, moment, histories):
    """The period's use of each resource. A plain number counts once for a step, and in every period for a mode."""
    used = {resource.name: 0 for resource in problem.resources}
    for project, history in zip(problem.projects, histories):
        parts = {part.name: part for part in project.parts}
        for visit in _running(history.visits, history.mode):
            part = parts[visit.name]
            for resource, use in part.uses.items():
                if isinstance(use, dict):
                    used[resource] += moment.due(use, visit.since)
                elif visit.since == moment.period or isinstance(part, cv.Mode):
                    used[resource] += use
    return used


def _stocks_left(problem, moment, histories):
    """The stocks after a period, or None if it breaks a limit, overdraws a stock or overfills one."""
    used = _used(problem, moment, histories)
    stocks = {}
    for resource in problem.resources:
        limit = resource.limit
        if isinstance(limit, dict):
            limit = moment.due(limit) or None
        if limit is not None and used[resource.name] > limit:
            return None
        if resource.stock is not None:
            left = moment.names[resource.name] - used[resource.name]
            overfull = resource.capacity is not None and left > resource.capacity
            if left < 0 or overfull:
                return None
            stocks[resource.name] = left
    return stocks


def _breaks_a_link(problem, histories):
    """Whether these whole histories break a `MustDo`, `Requires` or `Excludes`."""
    chosen = set()
    for project, history in zip(problem.projects, histories):
        if history.visits:
            chosen.add((project.name, None))
        chosen |= {(project.name, visit.name) for visit in history.visits}
        chosen |= {(project.name, mode) for mode in history.entered}
    return any(is_broken(link, chosen) for link in problem.links if not isinstance(link, cv.JointCashFlows))


def _walk(problem, leaf, own, shared):
    """Fold the tree of histories into the highest worth, which is -inf if no strategy keeps the rules.

    Args:
        problem: A problem of `aged_problems`.
        leaf: The worth of a terminal wealth.
        own: The worth of the projects' own chance events, from a list of (probability, worth).
        shared: The worth of the driver's move, from the worths after a rise and after a fall.
    """
    projects = problem.projects
    steps = itertools.count()

    def decide(moment, before, now, wealth):
        """The worth once chance has taken the histories from `before` to `now`."""
        by_project = [_choices(project, history, moment.period) for project, history in zip(projects, now)]
        best = -math.inf
        for after in itertools.product(*by_project):
            if next(steps) > MOST_STEPS:
                raise OverflowError
            stocks = _stocks_left(problem, moment, after)
            if stocks is not None:
                cash = _cash(problem, moment, before, after)
                paid_up = [history._replace(paid=()) for history in after]
                best = max(best, leave(moment.but(stocks), paid_up, wealth + cash))
        return best

    def leave(moment, histories, wealth):
        """The worth once she has decided in this period."""
        if moment.period == problem.tree.horizon:
            return -math.inf if _breaks_a_link(problem, histories) else leaf(wealth)
        period = moment.period + 1
        by_project = [_chances(project, history, period) for project, history in zip(projects, histories)]

        def after_move(factor):
            level = moment.names["x"]
            later = moment.but({"x": level * factor, "x before": level, "period": period})
            pairs = []
            for draw in itertools.product(*by_project):
                probabilities, now = zip(*draw)
                pairs.append((math.prod(probabilities), decide(later, histories, now, wealth * (1 + RATE))))
            return own(pairs)

        if not problem.drivers:
            return after_move(1)
        up = after_move(UP)
        down = after_move(DOWN)
        if -math.inf in (up, down):
            return -math.inf
        return shared(up, down)

    stocks = {resource.name: resource.stock for resource in problem.resources if resource.stock is not None}
    lines = {name: getattr(value, "formula", value) for name, value in problem.parameters.items()}
    unstarted = [_History()] * len(projects)
    return decide(_Moment({"x": START, "period": 0} | stocks, lines), unstarted, unstarted, BUDGET)


def _mean(pairs):
    return sum(probability * worth for probability, worth in pairs)


def _midpoint(up, down):
    return (up + down) / 2


def _log(wealth):
    return math.log(wealth) if wealth > 0 else -math.inf


def optimum(problem, investor):
    """The best certainty equivalent: "neutral" or "log" if nothing is traded, "maximin", or a risk aversion.

    It is minus infinity if no strategy keeps within the limits.
    """
    if investor == "neutral":
        return _walk(problem, float, _mean, _midpoint)
    if investor == "log":
        utility = _walk(problem, _log, _mean, _midpoint)
        if utility == -math.inf:
            return -math.inf
        return math.exp(utility)
    return _cautious_optimum(problem, investor)


def _cautious_optimum(problem, aversion):
    """That of an exponential investor, or of the limit "maximin". Worths are certainty equivalents.

    She prices the two moves of a traded driver by replication. Her best bet on it adds the relative entropy of the
    market's weights to the even odds, divided by her aversion.
    """
    weight = (1 + RATE - DOWN) / (UP - DOWN)
    entropy = weight * math.log(2 * weight) + (1 - weight) * math.log(2 - 2 * weight)
    bet = 0 if aversion == "maximin" else entropy / aversion

    def own(pairs):
        worst = min(worth for _, worth in pairs)
        if aversion == "maximin" or worst == -math.inf:
            return worst
        # Measuring from the worst keeps the exponentials in range.
        mean_loss = sum(probability * math.exp(-aversion * (worth - worst)) for probability, worth in pairs)
        return worst - math.log(mean_loss) / aversion

    def shared(up, down):
        if not problem.security_names:
            return own([(0.5, up), (0.5, down)])
        return weight * up + (1 - weight) * down + bet

    return _walk(problem, float, own, shared)
