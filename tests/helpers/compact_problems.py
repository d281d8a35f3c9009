"""Seeded problems with outcomes, modes, links and resources, in every kind of world, small enough to unfold.

A world is the arguments of `Problem` that say what can happen: a tree with securities, or periods with drivers.
Tests name problems by their seeds, so the order of the draws must never change, even of those that go unused.
"""

import numpy as np

import cppval as cv

MOST_STATES = 200
"""A problem that unfolds into more would be slow to search, and is drawn again."""


def compact_problem(seed):
    """One to three projects, over two or three periods."""
    rng = np.random.default_rng(seed)
    while True:
        horizon = int(rng.choice([2, 2, 3]))
        if rng.random() < 0.45:
            world = _tree_world(rng, horizon)
        else:
            world = _driver_world(rng, horizon)
        drawer = _Drawer(rng, world)
        projects = [drawer.project(name) for name in "ABC"[: rng.integers(1, 4)]]
        links = drawer.links(projects)
        staff_limits = [{}, int(rng.integers(2, 5)), {1: 2}]
        staff = staff_limits[rng.integers(3)]
        try:
            problem = cv.Problem(projects=projects, resources=[cv.Resource("staff", staff)], links=links, **world)
        except cv.InputError:  # Such as a use before its action, or a link to what cannot happen.
            continue
        if problem.unfolded_size() <= MOST_STATES:
            return problem


def _lopsided_tree(rng, horizon):
    """A tree with a rate for each period, in which a first child is sometimes very rare."""
    states = [cv.State("0", budget=100.0)]
    parents = ["0"]
    for _ in range(horizon):
        rate = float(rng.choice([0, 0.1]))
        most_children = 4 if len(parents) < 3 else 2
        children = []
        for parent in parents:
            count = rng.integers(1, most_children + 1)
            chances = rng.dirichlet([2] * count)
            if rng.random() < 0.15:
                chances[0] *= 1e-5
            chances = (chances / chances.sum()).tolist()
            budgets = rng.choice([0, 0, 0, 9, -6], count).tolist()
            for number in range(count):
                children.append(cv.State(f"{parent}{number}", parent, chances[number], rate, budgets[number]))
        states += children
        parents = [child.name for child in children]
    return cv.StateTree(states)


def _tree_world(rng, horizon):
    """A tree with dividends, and securities that positive state prices support. The last may be redundant."""
    tree = _lopsided_tree(rng, horizon)
    weight = {state: rng.uniform(0.3, 1) for state in tree.names}
    prices = {}
    dividends = {}
    for name in "ST"[: rng.integers(3)]:
        price = {state: float(rng.integers(10, 40)) for state in tree.scenarios}
        paid = {state: float(rng.choice([0, 0, 2])) for state in tree.names[1:]}
        for state in reversed(tree.names[: -len(tree.scenarios)]):
            children = [child for child in tree.states if child.parent == state]
            growth = sum(weight[child.name] * (1 + child.rate) for child in children)
            worth = sum(weight[child.name] * (price[child.name] + paid[child.name]) for child in children)
            price[state] = float(worth / growth)
        prices[name] = price
        dividends[name] = paid
    if prices and rng.random() < 0.3:
        for table in (prices, dividends):
            table["Twin"] = {state: 3 * amount for state, amount in table["S"].items()}
    return {"tree": tree, "securities": prices, "dividends": dividends}


def _driver_world(rng, horizon):
    """A driver x, which may be traded. Over two periods there is room for a driver y, of any kind."""
    traded = bool(rng.random() < 0.7)
    if traded and rng.random() < 0.5:
        first = cv.Driver("x", 20, 0.02, 0.3, traded, dividend_yield=0.04)
    else:
        first = cv.Driver("x", 20, 0.08, 0.3, traded, dividend_yield=0.0)
    companions = [
        [],
        [cv.Driver("y", 20, 0, 0.4, correlations={"x": float(rng.choice([0, 0.6, -1]))})],
        [cv.Driver("y", 20, 0.05, 0.2, traded)],
        [cv.Driver("y", 20, 0, 0.4, reversion=float(rng.choice([0.3, 1.0])))],
        [cv.MarkovDriver("y", _transitions(rng, horizon))],
    ]
    drivers = [first]
    if horizon < 3:
        drivers += companions[rng.integers(len(companions))]
    return {"tree": cv.Periods(horizon, 0.05, 100), "drivers": drivers}


def _transitions(rng, horizon):
    """Rows of (period, level before, level after, probability). Once the level is low, it stays so."""
    rows = [(1, 20, 10, 0.4), (1, 20, 30, 0.6)]
    for period in range(2, horizon + 1):
        fall = float(rng.uniform(0.1, 0.9))
        rows += [(period, 10, 10, 1.0), (period, 30, 10, fall), (period, 30, 30, 1 - fall)]
    return rows


class _Drawer:
    """Draws projects and links for one world."""

    def __init__(self, rng, world):
        self.rng = rng
        self.tree = world["tree"]
        self.horizon = self.tree.horizon
        self.drivers = [driver.name for driver in world.get("drivers", [])]

    def money(self, low, high):
        """A multiple of 5, so that there are ties."""
        return float(5 * self.rng.integers(low // 5, high // 5 + 1))

    def flows(self, first, lagged=False):
        """Cash flows from period `first` on: sums by state, or a formula. With `lagged`, that may look back."""
        rng = self.rng
        if first > self.horizon:
            return {}
        if not self.drivers or rng.random() < 0.1:
            period = int(rng.integers(first, self.horizon + 1))
            return {state: self.money(-20, 50) for state in self.tree.at(period)}
        level = rng.choice(self.drivers)
        if lagged and rng.random() < 0.4:
            level = f"previous({level})"
        slope = rng.choice([-1, 1, 2])
        return {(first, self.horizon): f"{slope} * ({level} - {self.money(10, 25)}) + 3"}

    def uses(self):
        staff = int(self.rng.integers(1, 4))
        if self.rng.random() < 0.2:
            return {"staff": {self.horizon - 1: 2, self.horizon: 1}}
        return {"staff": staff}

    def project(self, name):
        """An action "go", and one of four kinds of sequel."""
        start = 1 if self.rng.random() < 0.25 else 0
        parts = [cv.Action("go", start, None, self.money(-20, 0), self.flows(start + 1, lagged=True), {"staff": 1})]
        sequels = [self._decisions, self._trial_and_decision, self._trial_and_switches, self._on_and_off]
        sequel = sequels[self.rng.integers(len(sequels))]
        return cv.Project(name, parts + sequel(start))

    def _decisions(self, start):
        """A larger alternative to "go", and a decision at the horizon."""
        parts = [cv.Action("big", start, None, self.money(-40, -10), self.flows(max(start, 1)), self.uses())]
        for name in ("keep", "sell"):
            parts.append(cv.Action(name, self.horizon, "go", self.money(-10, 10), self.flows(self.horizon)))
        return parts

    def _trial(self, period):
        """A chance event after "go", of which one outcome is ruinous but impossible."""
        chance = float(self.rng.choice([0.5, 0.2, 0.001]))
        prize = self.money(0, 40)
        return [
            cv.Outcome("good", period, "go", chance, prize, self.flows(period + 1, lagged=True), {"staff": 1}),
            cv.Outcome("bad", period, "go", 1 - chance, self.money(-10, 10)),
            cv.Outcome("never", period, "go", 0, -1000),
        ]

    def _trial_and_decision(self, start):
        """In the trial's own period, a decision follows its success and a second chance event its failure."""
        period = start + 1
        return [
            *self._trial(period),
            cv.Action("build", period, "good", self.money(-30, 0), self.flows(period), self.uses()),
            cv.Action("quit", period, "good"),
            cv.Outcome("worse", period, "bad", 0.5, self.money(-20, 20)),
            cv.Outcome("mended", period, "bad", 0.5, self.money(-20, 20)),
        ]

    def _trial_and_switches(self, start):
        """She may sell before the trial, or switch on after its success."""
        period = start + 1
        return [
            *self._trial(period),
            cv.Switch("good", "on", period, self.horizon, self.money(-10, 0)),
            cv.Switch("go", "sold", start, period, 5),
            cv.Mode("on", self.flows(1, lagged=True), {"staff": 2}),
        ]

    def _on_and_off(self, start):
        """A plant that can be switched back and forth."""
        moves = [("go", "on"), ("on", "off"), ("off", "on")]
        return [
            *(cv.Switch(source, target, start, self.horizon, self.money(-5, 0)) for source, target in moves),
            cv.Mode("on", self.flows(1, lagged=True), {"staff": 2}),
            cv.Mode("off", {(1, self.horizon): -1}),
        ]

    def links(self, projects):
        """Perhaps a duty, and perhaps a link between two projects."""
        rng = self.rng
        links = []
        if rng.random() < 0.15:
            links.append(cv.MustDo(self._project_or_part(projects[-1], outcomes=False)))
        if len(projects) > 1 and rng.random() < 0.6:
            pair = [self._project_or_part(projects[position]) for position in rng.permutation(len(projects))[:2]]
            kind = [cv.Requires, cv.Excludes, cv.JointCashFlows][rng.integers(3)]
            if kind is cv.JointCashFlows:
                links.append(kind(*pair, self.flows(self.horizon)))
            else:
                links.append(kind(*pair))
        return links

    def _project_or_part(self, project, outcomes=True):
        if self.rng.random() < 0.4:
            return project.name
        names = [part.name for part in project.parts if outcomes or not isinstance(part, cv.Outcome)]
        return project.name, str(self.rng.choice(names))
