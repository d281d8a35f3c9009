"""Seeded random problems with outcomes, modes, links and a driver. Their answers come from `drawn_recursion`.

Tests name problems by their seeds, so the order of the draws must never change, even of those that go unused.
"""

import itertools
import random
import warnings

import cppval as cv
from helpers.drawn_recursion import BUDGET, DRIFT, RATE, START, VOLATILITY, YIELD
from helpers.drawn_recursion import frontier as frontier
from helpers.drawn_recursion import hedged_optimum as hedged_optimum
from helpers.drawn_recursion import log_optimum as log_optimum

CHANCES = [(0.5, 0.5), (0.3, 0.7), (0.98, 0.02), (0.2, 0.3, 0.5), (0.4, 0.0, 0.6)]
"""The probabilities of a chance event. One outcome is rare, and one impossible."""


class _Drawer:
    """Draws the rows of one project. Its tree stops forking once it has more than `most_rows`."""

    def __init__(self, rng, horizon, has_driver, most_rows):
        self.rng = rng
        self.horizon = horizon
        self.has_driver = has_driver
        self.most_rows = most_rows
        self.has_modes = rng.random() < 0.5
        self.rows = []
        self.numbers = itertools.count()

    def amount(self, low, high):
        """A number, or a formula that has that value while the driver is at its start."""
        number = self.rng.randint(low, high)
        if self.has_driver and self.rng.random() < 0.4:
            return f"{number} + {self.rng.choice([-1, 1])} * (x - 20)"
        return number

    def figures(self, period):
        """The cash flows and uses of something that is reached in this period. Mostly there are none."""
        flows = {}
        if period < self.horizon and self.rng.random() < 0.3:
            flows[period + 1, self.horizon] = self.amount(-10, 15)
        uses = {}
        if self.rng.random() < 0.3:
            uses["staff"] = self.rng.randint(1, 2)
        return {"cash_flows": flows, "uses": uses}

    def decision(self, after, period):
        """Two actions, and all that follows them. A project's start can be declined, so there one may do."""
        count = self.rng.choice([1, 2, 2]) if after is None else 2
        for _ in range(count):
            action = cv.Action(f"a{next(self.numbers)}", period, after, self.amount(-25, 10), **self.figures(period))
            self.rows.append(action)
            self.follow(action)

    def chance_event(self, after, period):
        """Its outcomes, and all that follows them."""
        outcomes = []
        for probability in self.rng.choice(CHANCES):
            name = f"o{next(self.numbers)}"
            outcomes.append(cv.Outcome(name, period, after, probability, self.amount(-40, 70), **self.figures(period)))
        self.rows += outcomes
        for outcome in outcomes:
            self.follow(outcome)

    def forks(self, branch):
        """Up to two of ("chance" or "decision", period), soon after an action or outcome."""
        first_chance = branch.period
        if isinstance(branch, cv.Action):  # In each period, chance comes before the decisions.
            first_chance += 1
        chances = [("chance", period) for period in range(first_chance, self.horizon + 1)]
        decisions = [("decision", period) for period in range(branch.period, self.horizon + 1)]
        if len(self.rows) > self.most_rows:
            count = 0
        elif self.has_modes:  # A switch cannot leave a place that has two forks.
            count = 1
        else:
            count = self.rng.choice([1, 1, 2])
        if self.rng.random() < 0.85:
            return sorted(set(self.rng.choices(chances[:2] * 2 + decisions[:2], k=count)))
        return []

    def follow(self, branch):
        """All that follows an action or outcome: its forks, and perhaps a switch into a mode."""
        forks = self.forks(branch)
        if self.has_modes and self.rng.random() < 0.5 and ("chance", branch.period) not in forks:
            mode = self.rng.choice("mn")
            self.rows.append(cv.Switch(branch.name, mode, branch.period, self.horizon, self.amount(-15, 15)))
        for kind, period in forks:
            if kind == "decision":
                self.decision(branch.name, period)
            else:
                self.chance_event(branch.name, period)

    def modes(self, entered):
        """The modes that switches enter, and a mode z to which the first of them can go, and come back."""
        rng = self.rng
        self.rows.append(cv.Switch(entered[0], "z", 1, self.horizon, self.amount(-8, 8)))
        self.rows.append(cv.Switch("z", entered[0], rng.randint(1, self.horizon), None, self.amount(-8, 8)))
        for mode in [*entered, "z"]:
            if self.has_driver and rng.random() < 0.5:
                flow = "previous(x) - 19"
            else:
                flow = self.amount(-10, 15)
            self.rows.append(cv.Mode(mode, {(1, self.horizon): flow}, self.figures(0)["uses"]))

    def project(self, name):
        self.decision(None, self.rng.choice([0, 0, 1]))
        entered = sorted({row.target for row in self.rows if isinstance(row, cv.Switch)})
        if entered:
            self.modes(entered)
        return cv.Project(name, self.rows)


def _links(rng, projects, horizon):
    """Up to two links between the projects, or between their parts."""
    links = []
    for kind in rng.sample([cv.Requires, cv.Excludes, cv.JointCashFlows, None, None, None], 2):
        pair = []
        for project in rng.sample(projects, 2):
            parts = [(project.name, part.name) for part in project.parts]
            pair.append(rng.choice([project.name, *parts]))
        if kind is None:
            continue
        joint_flows = {horizon: rng.randint(-30, 30)}
        if kind is cv.JointCashFlows:
            links.append(kind(*pair, joint_flows))
        else:
            links.append(kind(*pair))
    return links


def random_problem(seed, traded=False):
    """A larger project A and a smaller B, which share staff. With `traded`, there is always a traded driver."""
    rng = random.Random(seed)
    horizon = rng.choice([2, 2, 3])
    has_driver = traded or rng.random() < 0.4
    with warnings.catch_warnings(action="ignore", category=cv.Notice):
        projects = [
            _Drawer(rng, horizon, has_driver, most_rows=7).project("A"),
            _Drawer(rng, horizon, has_driver, most_rows=3).project("B"),
        ]
    links = _links(rng, projects, horizon)
    drivers = []
    if has_driver:
        drivers.append(cv.Driver("x", START, DRIFT, VOLATILITY, traded, YIELD))
    resources = [cv.Resource("staff", rng.choice([2, 3, {(1, horizon): 2}]))]
    return cv.Problem(cv.Periods(horizon, RATE, BUDGET), projects, resources=resources, links=links, drivers=drivers)
