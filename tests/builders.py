"""Small problems that several test files use."""

from dataclasses import replace

import cppval as cv

SIDES = ["selling_price", "buying_price"]


def one_step(probabilities, budget=0.0, rate=0.0):
    """A tree whose scenarios are named 1, 2, ..."""
    return cv.StateTree(
        [cv.State("0", budget=budget), *(cv.State(str(i), "0", p, rate) for i, p in enumerate(probabilities, 1))]
    )


def bet(name, payoffs, cost=0.0):
    return cv.Project(name, [cv.Action("take", amount=-cost, cash_flows={str(i): x for i, x in enumerate(payoffs, 1)})])


def lottery(payoffs, probabilities, budget, cost=0.0, **limits):
    return cv.Problem(one_step(probabilities, budget), [bet("L", payoffs, cost)], **limits)


def prices(problem, investor, project, **options):
    """(selling, buying), which must be proven."""
    row = cv.value(problem, investor, project, **options).loc[project]
    assert row.status == "optimal"
    return tuple(row[SIDES])


def in_units(problem, factor):
    """The same problem with every amount of money multiplied."""
    return replace(
        problem,
        tree=cv.StateTree([replace(state, budget=factor * state.budget) for state in problem.tree.states]),
        projects=[project.scaled(costs=factor, revenues=factor) for project in problem.projects],
        links=[
            replace(link, cash_flows={s: factor * x for s, x in link.cash_flows.items()})
            if isinstance(link, cv.JointCashFlows)
            else link
            for link in problem.links
        ],
        borrowing_limit=problem.borrowing_limit and factor * problem.borrowing_limit,
        short_sale_limit=problem.short_sale_limit and factor * problem.short_sale_limit,
    )
