"""Seeded small problems with lopsided trees, free of arbitrage.

Tests name problems by their seeds, so the order of the draws must never change.
"""

import numpy as np

import cppval as cv

SHAPES = [[[2], [3, 2]], [[2], [1, 4]], [[3], [1, 2, 2]], [[2], [1, 1], [3, 2]], [[1], [2], [2, 3]]]
"""For each period, how many successors each state has."""


def random_tree(rng, sure_rate):
    """A tree of one of the shapes, in which some states bring or take a little cash."""
    states = [cv.State("0", budget=float(rng.integers(90, 130)))]
    parents = ["0"]
    for counts in SHAPES[rng.integers(len(SHAPES))]:
        children = []
        for parent, count in zip(parents, counts):
            for number, probability in enumerate(rng.dirichlet([4] * count).tolist()):
                rate = 0.05 if sure_rate else float(rng.uniform(0, 0.12))
                budget = float(rng.choice([0, 0, 0, 6, -4]))
                children.append(cv.State(f"{parent}{number}", parent, probability, rate, budget))
        states += children
        parents = [child.name for child in children]
    return cv.StateTree(states)


def random_securities(rng, tree, count, dividends=None):
    """Prices that one set of positive state prices supports. They are drawn at the horizon, and discounted back."""
    weight = {state.name: state.probability * rng.uniform(0.75, 1.3) for state in tree.states}
    securities = {}
    for number in range(count):
        name = f"S{number}"
        price = {scenario: float(rng.uniform(10, 40)) for scenario in tree.scenarios}
        paid = (dividends or {}).get(name, {})
        for state in reversed(tree.states[: -len(tree.scenarios)]):
            children = [child for child in tree.states if child.parent == state.name]
            growth = sum(weight[child.name] * (1 + child.rate) for child in children)
            worth = sum(weight[child.name] * (price[child.name] + paid.get(child.name, 0)) for child in children)
            price[state.name] = float(worth / growth)
        securities[name] = price
    return securities


def random_problem(seed, *, sure_rate=False, securities=1, tied=False, paying=False, **limits):
    """A project A of two stages, and a project B that is bought today or a period later.

    Args:
        seed: Chooses the numbers, and the kind of link.
        sure_rate: Whether every state has the same interest rate.
        securities: How many securities there are.
        tied: Whether links and a tight limit on staff tie the projects together.
        paying: Whether the first security pays dividends.
        limits: Further arguments of `Problem`.
    """
    rng = np.random.default_rng(seed)
    tree = random_tree(rng, sure_rate)

    def amount(low, high):
        return float(rng.uniform(low, high))

    def flows(low, high, period=tree.horizon):
        return {state: amount(low, high) for state in tree.at(period)}

    staged = [
        cv.Action("start", 0, None, -amount(2, 25), flows(-5, 10, period=1), {"staff": 2}),
        cv.Action("go on", 1, "start", -amount(20, 50), flows(0, 130), {"staff": 2}),
        cv.Action("stop", 1, "start", 3.0),
    ]
    period = int(rng.integers(2))
    single = [cv.Action("buy", period, None, -amount(20, 60), flows(0, 100), {"staff": 1})]
    projects = [cv.Project("A", staged), cv.Project("B", single)]

    sets_of_links = [
        [cv.Requires("B", "A"), cv.JointCashFlows(("A", "go on"), "B", flows(-30, 30))],
        [cv.Excludes(("A", "go on"), "B")],
        [cv.MustDo("A"), cv.JointCashFlows("A", "B", flows(-10, 30))],
    ]
    if tied:
        links = sets_of_links[seed % len(sets_of_links)]
        staff = {tree.at(1)[0]: 2}
    else:
        links = []
        staff = 3

    if paying:
        limits["dividends"] = {"S0": {state: amount(0, 3) for state in tree.names[1:]}}
    prices = random_securities(rng, tree, securities, limits.get("dividends"))
    return cv.Problem(tree, projects, prices, [cv.Resource("staff", staff)], links, **limits)
