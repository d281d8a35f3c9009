"""Seeded hard problems: round numbers, limits that bind, links, ties, rare states, and every kind of investor.

Tests and the manual name problems by their seeds, so the order of the draws must never change. That is why some
numbers are drawn even where they go unused.
"""

import itertools
import math
from dataclasses import dataclass, replace

import cppval as cv
from comparison.drawn_investors import INSATIABLE, INVESTOR_WEIGHTS, RISK_WEIGHTS, draw_preference
from comparison.drawn_projects import draw_links, draw_projects
from comparison.preferences import Preference
from comparison.themes import SHAPES, Dice

RARE_BELOW = 0.005
"""This parts the rare states, of 0.001 at most, from the others, of about 0.1 at least."""


@dataclass
class Case:
    """A problem, an investor, and what the package is asked about them."""

    seed: int
    problem: cv.Problem
    preference: Preference
    priced: list[str]
    """The names of the projects whose prices are checked."""
    advised: bool
    """Whether `solve` is checked too."""
    timed: bool
    """Whether `value` gets an ample time limit, so that it shows its bounds."""
    description: str


def case(seed, frictions=True, harsh=False):
    """The problem of a seed.

    Without `frictions` it has no trading cost, borrowing spread or dividends. If `harsh`, it has securities beside a
    very rare state.
    """
    dice = Dice(seed, harsh)
    kind = dice.pick("kind", [dice.weighted(INVESTOR_WEIGHTS)])
    money = dice.pick("money", [1] * 8 + [10, 100])  # The unit of every sum.
    rates = dice.choice(["sure", "sure", "sure", "known", "random"])
    rare = dice.pick("rare", [0] * 16 + [1e-3, 1e-4, 1e-4, 1e-6])  # The probability of a rare state, if any.
    states = _states(dice, rare, rates)
    tree = cv.StateTree(states)

    staffed = dice.pick("staffed", [False, False, True])
    projects = draw_projects(dice, tree, money, staffed)
    links = draw_links(dice, tree, projects, money)
    resources = _resources(dice, tree, staffed)
    budget = _budget(dice, projects, money)
    preference = draw_preference(dice, kind, budget, money)

    security_count = dice.pick("securities", [0, 0, 1, 1, 1, 2])
    borrowing, short_sales = _limits(dice, kind, security_count, money)
    arrivals = {state.name: money * dice.choice([0] * 8 + [10, -5]) for state in states}
    arrivals["s"] = budget
    bears_debt = preference.lower == -math.inf and kind != "own exponential"
    if rare and bears_debt and dice.pick("disaster", [False, True]):
        debt = money * dice.choice([500, 1000, 2000])
        arrivals |= dict.fromkeys(_rare_names(states), -budget - debt)
        borrowing = None
        if kind in INSATIABLE:  # She can now borrow without limit, and would buy securities without end.
            short_sales = 0
            security_count = 0
    tree = cv.StateTree([replace(state, budget=float(arrivals[state.name])) for state in states])

    securities, market_terms = _market(dice, tree, security_count, kind, rare, frictions)
    problem = cv.Problem(tree, projects, securities, resources, links, borrowing, short_sales, **market_terms)

    facts = []
    if dice.theme != "any":
        facts.append(f"theme {dice.theme}")
    facts += [
        kind,
        f"{len(projects)} projects",
        f"{len(tree.scenarios)} scenarios in {tree.horizon} periods",
        f"{len(securities)} securities",
        f"limits {borrowing} and {short_sales}",
        f"{rates} rates",
    ]
    if _rare_names(states):
        facts.append(f"a state of {rare:g}")
    if money > 1:
        facts.append(f"money times {money}")
    facts += list(market_terms)

    priced_count = dice.pick("priced", [1, 2, 2])
    priced = sorted(dice.sample(problem.project_names, priced_count))
    advised = dice.pick("advised", [False, False, True])
    timed = dice.random() < 0.3
    return Case(seed, problem, preference, priced, advised, timed, ", ".join(facts))


def _probabilities(dice, count, rare):
    """Equal chances or whole tenths. If `rare` is not zero, the last state takes that much from the one before."""
    if rare and count > 1:
        *usual, last = _probabilities(dice, count - 1, 0)
        return [*usual, last - rare, rare]
    if dice.random() < 0.5:
        return [1 / count] * count
    cuts = [0, *sorted(dice.sample(range(1, 10), count - 1)), 10]
    return [(high - low) / 10 for low, high in itertools.pairwise(cuts)]


def _states(dice, rare, rates):
    """The states, period by period. With `rare`, the last state of the first period that can have one is rare.

    Rates are "sure" if all are the same, "known" if siblings share theirs, and "random" if each state has its own.
    """
    states = [cv.State("s")]
    parents = ["s"]
    sure_rate = dice.choice([0, 0.05, 0.05, 0.1])
    for counts in dice.pick("shape", SHAPES):
        children = []
        for parent, count in zip(parents, counts):
            known_rate = dice.randrange(11) / 100
            has_rare_child = parent == parents[-1] and not _rare_names(states)
            probabilities = _probabilities(dice, count, rare if has_rare_child else 0)
            for number, probability in enumerate(probabilities):
                random_rate = dice.randrange(11) / 100
                rate = {"sure": sure_rate, "known": known_rate, "random": random_rate}[rates]
                children.append(cv.State(f"{parent}{number}", parent, probability, rate))
        states += children
        parents = [child.name for child in children]
    return states


def _rare_names(states):
    return [state.name for state in states if state.probability < RARE_BELOW]


def _resources(dice, tree, staffed):
    """A limit on staff, either in every state or in just two."""
    staff = dice.randint(4, 10)
    limit = dice.choice([staff, staff, {"s": staff, tree.at(1)[0]: 4}])
    if not staffed:
        return []
    return [cv.Resource("staff", limit)]


def _budget(dice, projects, money):
    """A share of what all the projects cost, or exactly what some of them do."""
    costs = [-project.actions[0].amount for project in projects]
    affordable_count = dice.randint(1, len(costs) - 1)
    exact_cost = sum(dice.sample(costs, affordable_count))
    if dice.random() < 0.25:
        budget = exact_cost
    else:
        budget = money * round(dice.uniform(0.25, 0.7) * sum(costs) / money)
    budget = max(budget, 30 * money)
    if dice.pick("rich", [False]):
        budget += 900 * money
    return budget


def _limits(dice, kind, security_count, money):
    """The limits on borrowing and on short sales. None is no limit."""
    limits = [(0, 0)] * 5 + [(20 * money, 0), (50 * money, 2 * money)]
    if kind not in INSATIABLE or not security_count or dice.random() < 0.15:
        limits += [(None, None)] * 6 + [(0, None), (None, 0)]
    return dice.pick("limits", limits)


def _market(dice, tree, count, kind, rare, frictions):
    """The securities' prices, and whichever of a trading cost, a spread and dividends the problem has, by keyword."""
    rough = dice.pick("rough", [False, False, True]) and frictions
    trading_cost = dice.choice([0, 0.002, 0.01, 0.05])
    spread = dice.choice([0, 0.02, 0.1])
    if not rough:
        trading_cost = spread = 0
    paying = dice.random() < 0.15 and frictions

    if dice.random() < 0.3 and rare >= 1e-4:
        floor = 0
    elif rare and kind in RISK_WEIGHTS:
        # With a Sharpe ratio of hundreds, a mean-risk optimum would be so vast that the oracle itself lost the cents.
        floor = min(0.1, 1000 * rare)
    else:
        floor = 0.1
    securities, dividends = _securities(dice, tree, count, paying, floor)

    chance_of_twin = 0.15 if trading_cost else 0.02
    if dice.random() < chance_of_twin and count == 1:  # An arbitrage, unless a cost or a limit stops it.
        securities["Y"] = securities["X"] | {"s": securities["X"]["s"] * 1.01}
        dividends["Y"] = dividends["X"]

    terms = {}
    if trading_cost and securities:
        terms["trading_cost"] = trading_cost
    if spread:
        terms["borrowing_spread"] = spread
    if paying and securities:
        terms["dividends"] = dividends
    return securities, terms


def _securities(dice, tree, count, paying, floor):
    """Prices that positive state prices support until they are rounded, and dividends. Both are by name and state.

    The market weighs a rare state as if its probability were `floor`.
    """
    weight = {state.name: max(state.probability, floor) * dice.uniform(0.6, 1.5) for state in tree.states}
    digits = 2
    if count == 1:
        digits = dice.choice([0, 1, 2])

    securities = {}
    dividends = {}
    for name in ["X", "Y"][:count]:
        price = {state: float(dice.randint(10, 40)) for state in tree.scenarios}
        paid = {state: dice.choice([0, 1, 2, 3]) for state in tree.names[1:]}
        if not paying:
            paid = dict.fromkeys(paid, 0)
        for state in reversed(tree.names[: -len(tree.scenarios)]):
            children = [child for child in tree.states if child.parent == state]
            payoff = {child.name: price[child.name] + paid[child.name] for child in children}
            worth = sum(weight[child.name] * payoff[child.name] for child in children)
            growth = sum(weight[child.name] * (1 + child.rate) for child in children)
            price[state] = worth / growth
            # Without room among the state prices, rounding would nearly always make an arbitrage.
            has_room = len(children) > count and floor > 0 and len(set(payoff.values())) > 1
            if has_room:
                price[state] = round(price[state], digits)
        securities[name] = price
        dividends[name] = paid
    return securities, dividends
