"""Seeded portfolios of three-stage projects beside two securities."""

import numpy as np

import cppval as cv

SHAPES = {64: (4, 3), 216: (6, 3), 1000: (10, 3), 1296: (6, 4), 10_000: (10, 4)}
"""Scenarios: (branches, periods)."""


def portfolio(projects, scenarios, seed=0):
    """Projects of about the paper's size, which cost 8%, 17% and 75% of their outlay in periods 0, 1 and 2.

    Each step draws two market shocks, which move the securities, and two private ones. A project's payoff is
    lognormal in all four and in a shock of its own. Its outlay is near the payoff's expected present value, so
    that starting is a close call and stopping is right in some states.
    """
    rng, (branches, periods), rate = np.random.default_rng(seed), SHAPES[scenarios], 0.05

    def shocks(parents, count):
        draws = rng.normal(size=(parents, branches, count))
        draws -= draws.mean(axis=1, keepdims=True)
        return (draws / draws.std(axis=1, keepdims=True)).reshape(-1, count)

    exposure = rng.normal([0.1, 0.1, 0.05, 0], 0.15, size=(projects, 4))
    names, states = ["0"], [cv.State("0", budget=125.0 * projects)]
    price, level = np.array([[50.0, 20.0]]), np.zeros((1, projects))
    prices = [price]
    for _ in range(periods):
        common = shocks(len(names), 4)
        kernel = np.exp(-0.15 * common[:, :2].sum(axis=1)).reshape(-1, branches, 1)
        move = np.exp([0.2, 0.3] * common[:, :2]).reshape(-1, branches, 2)
        move *= (1 + rate) * kernel.sum(axis=1, keepdims=True) / (kernel * move).sum(axis=1, keepdims=True)
        prices.append(price := (price[:, None] * move).reshape(-1, 2))
        level = np.repeat(level, branches, axis=0) + common @ exposure.T + 0.2 * shocks(len(names), projects)
        born = [cv.State(f"{parent}.{k}", parent, 1 / branches, rate) for parent in names for k in range(branches)]
        states, names = states + born, [state.name for state in born]

    worth = rng.uniform(60, 160, projects)
    payoff = worth * (1 + rate) ** periods * np.exp(level) / np.exp(level).mean(axis=0)
    outlay = worth * rng.uniform(0.8, 1.15, projects)
    stages = np.array([0.08, 0.17, 0.75]) * (1 + rate) ** np.arange(3)
    tree, prices = cv.StateTree(states), np.vstack(prices)
    return cv.Problem(
        tree,
        [
            cv.Project.staged(f"P{k + 1}", (outlay[k] * stages).tolist(), dict(zip(names, payoff[:, k].tolist())))
            for k in range(projects)
        ],
        {f"S{i + 1}": dict(zip(tree.names, prices[:, i].tolist())) for i in range(2)},
    )
