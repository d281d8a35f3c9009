"""The projects and links of the cases. Sums are round, so that strategies tie and budgets are met exactly."""

from dataclasses import replace

import cppval as cv

MOST_STRATEGIES = 1500
"""Later projects are kept simple once staged ones would take the enumeration past this."""

RETURNS = [(0.5, 2.1), (0.5, 2.1), (0, 2.6), (1, 1.5), (-0.5, 2.5)]
"""Ranges of a payoff, as multiples of the cost."""


def draw_projects(dice, tree, money, staffed):
    """Three to eight projects, named from A. `money` is the unit of money, and `staffed` lets them use staff."""
    drawer = _Drawer(dice, tree, money, staffed)
    count = dice.pick("projects", range(3, 9))
    branches = len(tree.at(1))
    plans_by_kind = {"plain": 2, "twin": 2, "sizes": 3, "option": 2**branches, "staged": 1 + 2**branches}
    kinds = ["plain"] * 5 + ["sizes", "twin"]
    if tree.horizon > 1:
        kinds += ["staged", "staged", "option"]

    strategies = 2**count  # A project that is yet to be drawn counts as a plain one.
    projects = []
    for name in "ABCDEFGH"[:count]:
        cost = drawer.amount(*dice.pick("costs", [(20, 100)]))
        kind = "plain"
        if not dice.pick("plain", [False]):
            kind = dice.choice(kinds)
        original = None
        if kind == "twin" and projects:
            original = dice.choice(projects)
        if strategies * plans_by_kind[kind] / 2 > MOST_STRATEGIES:
            kind = "plain"
        strategies *= plans_by_kind[kind] / 2
        projects.append(cv.Project(name, drawer.actions(kind, cost, original)))

    if dice.pick("windfall", [False]):
        windfall = {state: money * 100 * dice.randint(12, 16) for state in tree.scenarios}
        projects[0] = cv.Project("A", [cv.Action("go", 0, None, -20 * money, windfall)])
    return projects


class _Drawer:
    """Draws the actions of one problem's projects."""

    def __init__(self, dice, tree, money, staffed):
        self.dice = dice
        self.tree = tree
        self.money = money
        self.staffed = staffed
        self.step = dice.pick("step", [1, 1, 5, 10])

    def amount(self, low, high):
        """A whole number of steps, from about `low` to `high` units of money."""
        return self.money * self.step * round(self.dice.uniform(low, high) / self.step)

    def payoffs(self, cost, period):
        low, high = self.dice.pick("returns", RETURNS)
        return {state: self.amount(low * cost / self.money, high * cost / self.money) for state in self.tree.at(period)}

    def uses(self):
        if self.staffed and self.dice.random() < 0.85:
            return {"staff": self.dice.randint(1, 5)}
        return {}

    def actions(self, kind, cost, original):
        """The actions of a project of this kind. A twin copies `original`, if that is a plain project."""
        horizon = self.tree.horizon
        period = 1 if kind == "option" else 0
        go = cv.Action("go", period, None, -cost, self.payoffs(cost, horizon), self.uses())
        if kind == "staged":
            return self._stages(cost)
        if kind == "sizes":
            return [go, cv.Action("large", 0, None, -2 * cost, self.payoffs(2 * cost, horizon), self.uses())]
        if original and len(original.actions) == 1 and original.actions[0].period == 0:
            return [self._twin(original.actions[0])]
        return [go]

    def _stages(self, cost):
        """A cheap start, and a period later the choice between going on and selling."""
        early_payoffs = {}
        if self.dice.random() < 0.3:
            early_payoffs = self.payoffs(5 * self.money, 1)
        return [
            cv.Action("start", 0, None, -self.amount(0, 25), early_payoffs, self.uses()),
            cv.Action("go", 1, "start", -cost, self.payoffs(1.2 * cost, self.tree.horizon), self.uses()),
            cv.Action("sell", 1, "start", self.dice.choice([0, self.amount(0, 30)])),
        ]

    def _twin(self, action):
        """The same action, or one with the same worst case, or with its payoffs in another order."""
        same = dict(action.cash_flows)
        best_state = max(same, key=same.get)
        better = same | {best_state: same[best_state] + self.amount(10, 40)}
        reordered = dict(zip(same, reversed(same.values())))
        return replace(action, cash_flows=self.dice.choice([same, better, reordered]))


def draw_links(dice, tree, projects, money):
    """Up to three links, no two of which name just the same projects."""
    links = []
    for _ in range(dice.pick("links", [0, 0, 0, 1, 1, 2, 3])):
        one, other = dice.sample(projects, 2)
        first = _project_or_action(dice, one)
        second = _project_or_action(dice, other)
        joint_flows = {state: money * dice.randint(-30, 30) for state in tree.scenarios}
        between_two = [
            cv.Requires(first, second),
            cv.Excludes(first, second),
            cv.JointCashFlows(first, second, joint_flows),
        ]
        link = dice.choice(between_two * 2 + [cv.MustDo(one.name)])
        if _projects_named(link) not in map(_projects_named, links):
            links.append(link)
    return links


def _project_or_action(dice, project):
    if dice.random() < 0.6:
        return project.name
    return project.name, dice.choice(project.actions).name


def _projects_named(link):
    return {name for name, _ in link.choices}
