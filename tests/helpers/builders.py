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


def wildcatter():
    """Raiffa's oil well as the book draws it: she sees the survey only if she buys it."""
    prior = (0.5, 0.3, 0.2)
    payoff = {"dry": -70, "wet": 50, "soaking": 200}
    signals = {"closed": (0.1, 0.3, 0.5), "open": (0.3, 0.4, 0.4), "diffuse": (0.6, 0.3, 0.1)}
    rows = [cv.Action("survey", amount=-10), cv.Action("blind")]
    for signal, likelihood in [("blind", (1, 1, 1)), *signals.items()]:
        joint = [p * q for p, q in zip(prior, likelihood)]
        rows += [cv.Outcome(signal, 1, "survey", sum(joint))] * (signal in signals)
        rows += [cv.Action(f"drill {signal}", 1, signal), cv.Action(f"leave {signal}", 1, signal)]
        rows += [
            cv.Outcome(f"{x} {signal}", 2, f"drill {signal}", p / sum(joint), payoff[x]) for x, p in zip(payoff, joint)
        ]
    return cv.Problem(cv.Periods(2), [cv.Project("Well", rows)])


def drug(name, costs, chances, revenue):
    """Phases of one period each, paid at their start out of the resource "spending"."""
    rows = []
    after = None
    for t, (cost, p) in enumerate(zip(costs, chances)):
        rows.append(cv.Action(f"phase {t}", t, after, -cost, uses={"spending": cost}))
        rows += [cv.Action(f"stop {t}", t, after)] * (t > 0)
        rows.append(cv.Outcome(after := f"pass {t}", t + 1, f"phase {t}", p, revenue * (t == len(costs) - 1)))
        rows.append(cv.Outcome(f"fail {t}", t + 1, f"phase {t}", 1 - p))
    return cv.Project(name, rows)
