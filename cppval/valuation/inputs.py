"""The inputs that a sensitivity analysis moves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cppval.errors import is_finite
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor
from cppval.investors.rank_dependent import Choquet
from cppval.investors.utilities import Exponential, Power
from cppval.problem.drivers import Driver
from cppval.problem.immutable import altered, grouped
from cppval.problem.links import JointCashFlows
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Project
from cppval.problem.tree import Periods, StateTree
from cppval.valuation.market_prices import scaled_budgets

Mover = Callable[[float], Problem | Investor]
"""From a factor for one input, to the problem or the investor that has it."""
FEW_SCENARIOS = 8
"""The largest state tree whose probabilities are moved. Each takes two solves, and one among many matters little."""
DRIVER_FIGURES = {
    "start": "Start",
    "drift": "Drift",
    "volatility": "Volatility",
    "dividend_yield": "Yield",
    "reversion": "Reversion",
    "mean": "Long-run level",
    "probability": "Probability of a rise",
}


def inputs(problem: Problem, investor: Investor, project: str) -> Iterator[tuple[str, Mover]]:
    """Each input's label, and how to move it."""
    for own, owner in (True, "Its"), (False, "Other projects'"):
        for side in "costs", "revenues":
            yield f"{owner} {side}", partial(_cash_flows, problem, project, own, side)
    yield "Budget", partial(scaled_budgets, problem)
    if dial := risk_dial(investor):
        yield dial[0], lambda factor: dial[2](dial[1] * factor)
    yield "Interest rate", partial(_rates, problem)
    for name, number in problem.parameters.items():
        if not hasattr(number, "formula"):
            yield name, partial(_parameter, problem, name)
    for number, driver in enumerate(problem.drivers):
        for label, change in _figures(driver):
            yield f"{label} of {driver.name}", partial(_replaced, problem, "drivers", number, change)
    for outcome, event in _uncertain(problem.project(project).events.values()):
        yield f"Probability of {outcome.name}", partial(_outcome_probability, problem, project, outcome, event)
    if len(problem.tree.scenarios) <= FEW_SCENARIOS and not problem.unfolding:
        for state, event in _uncertain(grouped(problem.tree.states, lambda state: state.parent).values()):
            yield f"Probability of state {state.name}", partial(_state_probability, problem, state, event)
    for number, link in enumerate(problem.links):
        if isinstance(link, JointCashFlows):
            label = " and ".join(" ".join(filter(None, choice)) for choice in link.choices)
            yield f"Joint cash flows of {label}", partial(_replaced, problem, "links", number, _joint)


def _cash_flows(problem: Problem, project: str, own: bool, side: str, factor: float) -> Problem:
    projects = [p.scaled(**{side: factor}) if (p.name == project) == own else p for p in problem.projects]
    return replace(problem, projects=projects)


def _away(number: float, factor: float) -> float:
    """The number moved by a part of its size, so that a factor above 1 raises a negative one too."""
    return number + (factor - 1) * abs(number)


def _parameter(problem: Problem, name: str, factor: float) -> Problem:
    return problem.with_parameters({name: float(f"{_away(problem.parameters[name], factor):.14g}")})


def _replaced(problem: Problem, field: str, number: int, change: Callable[[Any, float], Any], factor: float) -> Problem:
    items = list(getattr(problem, field))
    items[number] = change(items[number], factor)
    changes: dict[str, Any] = {field: items}
    return replace(problem, **changes)


def _joint(link: JointCashFlows, factor: float) -> JointCashFlows:
    carrier = Project("", [Action("", cash_flows=link.cash_flows)]).scaled(costs=factor, revenues=factor)
    return replace(link, cash_flows=carrier.actions[0].cash_flows)


def _figures(driver: Driver | MarkovDriver) -> Iterator[tuple[str, Callable[[Any, float], Any]]]:
    if isinstance(driver, MarkovDriver):
        yield "Level", lambda d, f: replace(d, transitions=[(t, a * f, b * f, p) for t, a, b, p in d.transitions])
        return

    def figure(name: str, d: Driver, factor: float) -> Driver:
        return replace(d, **{name: _away(getattr(d, name), factor)})  # type: ignore[arg-type]

    def correlation(other: str, d: Driver, factor: float) -> Driver:
        return replace(d, correlations={**d.correlations, other: min(max(_away(d.correlations[other], factor), -1), 1)})

    for name, label in DRIVER_FIGURES.items():
        if getattr(driver, name) and not hasattr(getattr(driver, name), "formula"):
            yield label, partial(figure, name)
    if driver.up and not hasattr(driver.up, "formula"):
        yield "Volatility", lambda d, factor: replace(d, up=d.up**factor, down=d.down and d.down**factor)
    for other, number in driver.correlations.items():
        if not hasattr(number, "formula"):
            yield f"Correlation with {other}", partial(correlation, other)


def _uncertain(events: Iterable[Sequence[Any]]) -> Iterator[tuple[Any, Sequence[Any]]]:
    """The outcomes or states whose probabilities are inputs, each with its event. The second of two is a mirror."""
    for event in events:
        if not any(hasattr(one.probability, "formula") for one in event):
            yield from ((one, event) for one in (event[:1] if len(event) == 2 else event) if 0 < one.probability < 1)


def _reweighted(items: Sequence[Any], moved: Any, event: Sequence[Any], factor: float) -> tuple[Any, ...]:
    """These outcomes or states with one probability moved. The others of its event share the rest as before."""
    chance = min(moved.probability * factor, 1)
    rest = (1 - chance) / (1 - moved.probability)
    new = {one.name: replace(one, probability=chance if one is moved else one.probability * rest) for one in event}
    return tuple(new.get(item.name, item) for item in items)


def _outcome_probability(problem: Problem, project: str, moved: Any, event: Sequence[Any], factor: float) -> Problem:
    own = problem.project(project)
    return problem.with_project(altered(own, outcomes=_reweighted(own.outcomes, moved, event, factor)))


def _state_probability(problem: Problem, moved: Any, event: Sequence[Any], factor: float) -> Problem:
    return replace(problem, tree=StateTree(_reweighted(problem.tree.states, moved, event, factor)))


def _rates(problem: Problem, factor: float) -> Problem:
    def moved(rate: float) -> float:
        return max(_away(rate, factor), (rate - 1) / 2)  # It never falls to -100%.

    old = problem.tree
    if isinstance(old, Periods):
        tree: StateTree = old.with_rate(moved(old.interest))
    else:
        tree = StateTree([old.states[0], *(replace(state, rate=moved(state.rate)) for state in old.states[1:])])
    ratio = dict(zip(tree.names, (tree.growth / old.growth).tolist()))
    market: dict[str, Any] = {
        field: {name: {state: x * ratio[state] for state, x in row.items()} for name, row in table.items()}
        for field, table in (("securities", problem.securities), ("dividends", problem.dividends))
    }
    step, chain = (1 + tree.rate[-1]) / (1 + old.rate[-1]), old if isinstance(old, Periods) else Periods(0)

    def along(driver: Any) -> Any:
        if not driver.traded:
            return driver
        if driver.up:
            return replace(driver, up=driver.up * step, down=(driver.down or 1 / driver.up) * step)
        growth = (step * (1 + chain.per_step(driver.drift))) ** chain.per_year
        return replace(driver, drift=float(np.log(growth) if chain.continuous else growth - 1))

    return replace(problem, tree=tree, drivers=[*map(along, problem.drivers)], **market)


def risk_dial(investor: Investor) -> tuple[str, float, Callable[[float], Investor]] | None:
    """The number that sets this investor's risk attitude, if one does: its name, its value, and her at another."""
    if isinstance(investor, Exponential):
        return "Absolute risk aversion", investor.risk_aversion, Exponential
    if isinstance(investor, Power):
        return "Relative risk aversion", investor.risk_aversion, Power
    if isinstance(investor, MeanRisk):
        risks, limits, penalties = zip(*investor.terms)
        name, given = ("limit", limits) if any(limits) else ("penalty", penalties)
        if first := next(filter(None, given), None):

            def turned(setting: float) -> Investor:
                scaled = [x and x + (setting / abs(first) - 1) * abs(x) for x in given]
                return MeanRisk(risks, scaled, penalties) if name == "limit" else MeanRisk(risks, limits, scaled)

            return f"Risk {name}", abs(first), turned
    if isinstance(investor, Choquet) and is_finite(power := investor.distortion):
        excess = float(power) - 1  # type: ignore[arg-type]
        if excess:
            return "Distortion power less 1", excess, lambda setting: Choquet(investor.utility, 1 + setting)
    return None
