"""Seeded random problems with ages, stocks and lines. Their answers come from `aged_recursion`.

The problems are small, and are drawn so that stocks run out, limits bind and choices tie. Tests name them by their
seeds, so the order of the draws must never change, even of those that go unused.
"""

import itertools
import random
import warnings

import cppval as cv
from helpers.aged_recursion import BUDGET, DRIFT, RATE, START, VOLATILITY, optimum

MOST_STATES = 250
"""A problem that unfolds into more would be slow to search, and is drawn again."""

CHANCES = [(0.5, 0.5), (0.3, 0.7), (0.98, 0.02), (0.4, 0, 0.6)]
"""The probabilities of a chance event. One outcome is rare, and one impossible."""

LINES = {"share": 0.5, "sales": "2 * x + period", "margin": "share * sales - 20"}
"""The parameters of a problem with a driver. One line builds on another."""


def aged_problem(seed, traded=False):
    """A problem that is small enough to search, and to walk history by history."""
    rng = random.Random(seed)
    while True:
        try:
            with warnings.catch_warnings(action="ignore", category=cv.Notice):
                problem = _draw(rng, traded)
            if _is_wanted(problem, seed) and problem.unfolded_size() <= MOST_STATES:
                optimum(problem, "neutral")  # This overflows if the walk is too long.
                return problem
        except (cv.InputError, OverflowError):  # Such as a switch from a place with two forks.
            continue


class _Drawer:
    """Draws the rows of one project. It stops forking once it has `most_rows`.

    A place is the name of an action, outcome or mode, and `start` is the first period in which it can be reached.
    """

    def __init__(self, rng, horizon, has_driver, stocks, most_rows):
        self.rng = rng
        self.horizon = horizon
        self.has_driver = has_driver
        self.stocks = stocks
        self.most_rows = most_rows
        self.rows = []
        self.modes = []
        self.numbers = itertools.count()

    def terms(self, aged, lagged):
        """What a formula may add up. `aged` allows the age in it, and `lagged` the period before."""
        terms = [f"{self.rng.choice([-2, 1, 3])} * {stock}" for stock in self.stocks]
        terms.append("period")
        if self.stocks:
            terms.append(f"8 * min({self.stocks[0]}, 1) - {self.stocks[0]} ^ 2")
        if len(self.stocks) == 2:
            terms.append(" * ".join(self.stocks))
        if aged:
            terms += ["3 * age", "-2 * age"]
        if self.has_driver:
            terms += ["x - 20", "20 - x", "margin"]
        if self.has_driver and lagged:
            terms += ["previous(x) - 19", "margin - previous(margin)"]
        return terms

    def amount(self, low, high, aged=True, lagged=False):
        """A multiple of 5, so that there are ties, or a formula that adds one or two terms to it."""
        rng = self.rng
        number = 5 * rng.randint(low // 5, high // 5)
        terms = self.terms(aged, lagged)
        if rng.random() < 0.55:
            return number
        count = min(len(terms), rng.choice([1, 1, 2]))
        return " + ".join([str(number), *rng.sample(terms, count)])

    def ages(self, youngest):
        """One age, two ages, or every age from some age on."""
        first = self.rng.randint(youngest, 2)
        return cv.Age(first, self.rng.choice([None, first + 1, 99]))

    def cash_flows(self, start, is_mode):
        """Up to two flows, by age or by period. A mode first pays at the age of 1."""
        rng = self.rng
        counts = [1, 2] if is_mode else [0, 0, 1, 2]
        flows = {}
        for _ in range(rng.choice(counts)):
            if rng.random() < 0.65:
                ages = self.ages(youngest=1 if is_mode else 0)
                flows[ages] = self.amount(-10, 30, lagged=ages.first > 0)
            else:
                amount = self.amount(-10, 20, lagged=is_mode)
                first = rng.randint(max(start, 1), self.horizon)
                flows[first, self.horizon] = amount
        return flows

    def uses(self, start, is_mode):
        """Uses of staff and stocks: plain, by age or by period. A negative use refills a stock."""
        rng = self.rng
        chance = 0.55 if is_mode else 0.3
        uses = {}
        for resource in ["staff", *self.stocks]:
            if rng.random() < chance:
                sizes = [1, 1, 2] if resource == "staff" else [1, 1, 2, 0.5, -1]
                use = rng.choice(sizes)
                uses[resource] = rng.choice([use, use, {self.ages(0): use}, {(start, self.horizon): use}])
        return uses

    def figures(self, start, is_mode=False):
        return {"cash_flows": self.cash_flows(start, is_mode), "uses": self.uses(start, is_mode)}

    def fork(self, place, start, kind, is_mode):
        """A decision or chance event after a place, and all that follows. `kind` is `Action` or `Outcome`."""
        rng = self.rng
        is_chance = kind is cv.Outcome
        after_action = place.startswith("a")
        least_wait = 0
        if is_mode or (is_chance and after_action):  # In each period, chance comes before the decisions.
            least_wait = 1
        wait = rng.randint(least_wait, 2)
        if start + wait > self.horizon:
            return
        timing = {"age": wait}
        if not is_mode and rng.random() < 0.25:
            timing = {"period": start + wait}

        probabilities = rng.choice(CHANCES)
        if is_chance:
            initial = "o"
            highest_amount = 50
            branches = [{"probability": probability} for probability in probabilities]
        else:
            initial = "a"
            highest_amount = 15
            branches = [{}] * rng.choice([1, 2, 2])
        for fields in branches:
            name = f"{initial}{next(self.numbers)}"
            amount = self.amount(-30, highest_amount)
            self.rows.append(kind(name, after=place, amount=amount, **timing, **fields, **self.figures(start + wait)))
            self.follow(name, start + wait)

    def switch(self, place, start):
        """A switch from a place, by age or by period. If its mode is new, that too, and all that follows."""
        rng = self.rng
        target = rng.choice([mode for mode in "mnz" if mode != place])
        if rng.random() < 0.45:
            ages = self.ages(youngest=1 if place in self.modes else 0)
            timing = {"age": ages.first, "until": ages.until}
        else:
            timing = {"period": min(start, self.horizon), "until": rng.choice([self.horizon - 1, self.horizon])}
        self.rows.append(cv.Switch(place, target, amount=self.amount(-15, 10), **timing))
        if target not in self.modes:
            self.modes.append(target)
            self.rows.append(cv.Mode(target, **self.figures(0, is_mode=True)))
            self.follow(target, start, is_mode=True)

    def follow(self, place, start, is_mode=False):
        """All that follows a place: up to two forks, and perhaps a switch."""
        rng = self.rng
        fork_count = rng.choice([0, 1, 1, 1] if is_mode else [0, 0, 1, 1, 2])
        if len(self.rows) >= self.most_rows:
            fork_count = 0
        for kind in rng.sample([cv.Outcome, cv.Outcome, cv.Action], fork_count):
            self.fork(place, start, kind, is_mode)
        if rng.random() < 0.6 and len(self.rows) < self.most_rows + 4:
            if is_mode:  # A mode lasts at least a period.
                start += 1
            self.switch(place, start)

    def project(self, name):
        """A first action "a", and all that follows."""
        start = self.rng.choice([0, 0, 0, 1])
        self.rows.append(cv.Action("a", start, amount=self.amount(-10, 0, aged=False), **self.figures(start)))
        if self.rng.random() < 0.65:
            self.switch("a", start)
        else:
            self.follow("a", start)
        return cv.Project(name, self.rows)


def _draw(rng, traded):
    """A problem of one or two projects, which may be dull, too large or not valid."""
    has_driver = traded or rng.random() < 0.35
    horizon = rng.choice([2, 3, 3] if has_driver else [3, 4, 5])
    stocks = ["ore", "gas"][: rng.choice([0, 1, 1, 1, 2])]
    project_count = rng.choice([1, 2, 2])
    projects = [_Drawer(rng, horizon, has_driver, stocks, most_rows=7).project("A")]
    if project_count == 2:
        projects.append(_Drawer(rng, horizon, has_driver, stocks, most_rows=3).project("B"))

    resources = [cv.Resource("staff", rng.choice([2, 3, {(1, horizon): 2}]))]
    for name in stocks:
        stock = rng.choice([0, 1, 2, 2.5, 3])
        capacity = rng.choice([None, stock, stock + 1])
        limit = rng.choice([None, None, 2])
        resources.append(cv.Resource(name, limit, stock, capacity))
    links = _links(rng, projects, horizon, stocks)

    world = {}
    if has_driver:
        world = {"drivers": [cv.Driver("x", START, DRIFT, VOLATILITY, traded)], "parameters": LINES}
    return cv.Problem(cv.Periods(horizon, RATE, BUDGET), projects, resources=resources, links=links, **world)


def _links(rng, projects, horizon, stocks):
    """Perhaps a duty, and perhaps a link between the two projects."""

    def project_or_part(project):
        parts = [(project.name, part.name) for part in project.parts]
        return rng.choice([project.name, *parts])

    links = []
    duty = cv.MustDo(project_or_part(projects[-1]))
    if rng.random() < 0.1:
        links.append(duty)
    if len(projects) == 2 and rng.random() < 0.5:
        pair = [project_or_part(project) for project in rng.sample(projects, 2)]
        formulas = [f"4 * {stock} + 3" for stock in stocks]
        joint_flows = {(horizon - 1, horizon): rng.choice([20, -15, *formulas])}
        links.append(rng.choice([cv.Requires(*pair), cv.Excludes(*pair), cv.JointCashFlows(*pair, joint_flows)]))
    return links


def _is_wanted(problem, seed):
    """Most problems that are drawn are dull. Each seed asks for one of the kinds that are rare or hard."""
    events = [
        (problem.timetable(project.name), outcome) for project in problem.projects for outcome in project.outcomes
    ]
    has_movable_event = any(len(timetable.periods(outcome)) > 1 for timetable, outcome in events)
    has_recurring_event = any(outcome.after in timetable.recurring for timetable, outcome in events)
    shares_stock = any(_is_shared(problem, stock.name) for stock in problem.stocks)
    refills_to_capacity = any(_refills(problem, stock.name) for stock in problem.stocks if stock.capacity is not None)
    kinds = [
        has_movable_event,
        has_recurring_event,
        shares_stock,
        has_movable_event and bool(problem.links),
        refills_to_capacity,
    ]
    return kinds[seed % len(kinds)]


def _is_shared(problem, stock):
    users = [project for project in problem.projects if any(stock in part.uses for part in project.parts)]
    return len(users) > 1


def _refills(problem, stock):
    uses = [part.uses.get(stock) for project in problem.projects for part in project.parts]
    return -1 in uses and 1 in uses
