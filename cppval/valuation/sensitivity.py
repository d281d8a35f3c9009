"""How a price changes as each input is moved down and up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InputError, require_number
from cppval.investors.protocol import Investor
from cppval.problem.drivers import Driver
from cppval.problem.immutable import altered, grouped
from cppval.problem.links import JointCashFlows
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Project
from cppval.problem.tree import Periods, StateTree
from cppval.valuation.market_prices import scaled_budgets
from cppval.valuation.prices import checked, quoted, selling_price, time_shares
from cppval.valuation.risk_attitudes import risk_dial

Case = Problem | Investor | InputError
"""The problem or the investor with one input moved, or the reason why it cannot be."""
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


def sensitivity(
    problem: Problem,
    investor: Investor | str,
    project: str,
    change: float | Mapping[Any, tuple[Problem, Problem]] = 0.1,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """A row for each input: the project's selling price with it `low`, at its `base` and `high`, and a `status`.

    A number moves each of these down and up by that fraction of itself: the project's costs and revenues, those of
    the other projects, the budgets, the investor's risk attitude, the short rates, each parameter, each figure of a
    driver, the probability of each of the project's outcomes and of each state of a tree with at most 8 scenarios,
    and each joint cash flow. The alternatives to an outcome or state share the rest in their old proportions.
    Security prices move with the growth of cash, so that no arbitrage appears. An input that is absent or 0 has no
    row, and one that is a formula moves with its parameters. For inputs of your own, let `change` map each label to
    a pair of problems, low and high.
    """
    investor = checked(problem, investor, project)
    cases: dict[Any, Any] = {}
    if isinstance(change, Mapping):
        for label, pair in change.items():
            if not isinstance(pair, tuple | list) or [isinstance(side, Problem) for side in pair] != [True, True]:
                raise InputError(f"The input {label!r} needs two problems. Give (low problem, high problem).")
            if not all(project in side.project_names for side in pair):
                raise InputError(f"A problem of the input {label!r} has no project {project!r}. Keep it in both.")
            cases[label] = pair
    else:
        require_number("change", change, above=0)
        if change >= 1:
            raise InputError(f"change must be below 1, not {change}. Write 0.1 for 10%.")
        for (label, low), (_, high) in zip(*(_moved(problem, investor, project, 1 + x) for x in (-change, change))):
            if low != high:
                cases[label + " (2)" * (label in cases)] = low, high
    limits = time_shares(time_limit, [1] * (1 + 2 * len(cases)))
    (base,), rows = quoted(problem, investor, [project], solver, next(limits)), []

    def price(case: Case) -> tuple[float, str]:
        limit = next(limits)
        if isinstance(case, InputError):
            return np.nan, str(case)
        moved = (case, investor) if isinstance(case, Problem) else (problem, case)
        try:
            return selling_price(*moved, project, solver, limit)
        except InputError as error:  # A formula has lost its value, or the problem has grown too large.
            return np.nan, str(error)

    for pair in cases.values():
        (down, down_status), (up, up_status) = map(price, pair)
        statuses = {"low": down_status, "base": base.status, "high": up_status}
        faults = [f"{side}: {status}" for side, status in statuses.items() if status != "optimal"]
        status = base.status if len(set(statuses.values())) == 1 else "; ".join(faults)
        rows.append((down, base.selling.estimate + 0.0, up, status))
    index = pd.Index(list(cases), name="input", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["low", "base", "high", "status"])
    table.attrs = {"project": project, "change": None if isinstance(change, Mapping) else change}
    return table


def _moved(problem: Problem, investor: Investor, project: str, factor: float) -> Iterator[tuple[str, Case]]:
    """Each input's label, and the case in which it is moved by this factor."""

    def with_changed(field: str, number: int, changes: dict[str, Any]) -> Problem:
        items: Any = list(getattr(problem, field))
        items[number] = replace(items[number], **changes)
        return replace(problem, **{field: items})

    for own, owner in (True, "Its"), (False, "Other projects'"):
        for side in "costs", "revenues":
            projects = [p.scaled(**{side: factor}) if (p.name == project) == own else p for p in problem.projects]
            yield f"{owner} {side}", _attempt(replace, problem, projects=projects)
    yield "Budget", _attempt(scaled_budgets, problem, factor)
    if dial := risk_dial(investor):
        label, setting, turned = dial
        yield label, _attempt(turned, setting * factor)
    yield "Interest rate", _attempt(_rates, problem, factor)
    for name, given in problem.parameters.items():
        if _is_number(given):
            yield name, _attempt(problem.with_parameters, {name: float(f"{_away(given, factor):.14g}")})
    for number, driver in enumerate(problem.drivers):
        for label, changes in _driver_figures(driver, factor):
            yield f"{label} of {driver.name}", _attempt(with_changed, "drivers", number, changes)
    mine = problem.project(project)
    for name, outcomes in _reweighted(mine.outcomes, mine.events.values(), factor):
        yield f"Probability of {name}", _attempt(problem.with_project, altered(mine, outcomes=outcomes))
    if len(problem.tree.scenarios) <= FEW_SCENARIOS and not problem.unfolding:
        siblings = grouped(problem.tree.states, lambda state: state.parent).values()
        for name, states in _reweighted(problem.tree.states, siblings, factor):
            yield f"Probability of state {name}", _attempt(lambda new: replace(problem, tree=StateTree(new)), states)
    for number, link in enumerate(problem.links):
        if isinstance(link, JointCashFlows):
            label = " and ".join(" ".join(filter(None, choice)) for choice in link.choices)
            carrier = Project("", [Action("", cash_flows=link.cash_flows)]).scaled(costs=factor, revenues=factor)
            changes = {"cash_flows": carrier.actions[0].cash_flows}
            yield f"Joint cash flows of {label}", _attempt(with_changed, "links", number, changes)


def _attempt(build: Callable[..., Case], *args: Any, **changes: Any) -> Case:
    try:
        return build(*args, **changes)
    except InputError as error:  # Such as a probability above 1, or a period that is not whole.
        return error


def _is_number(figure: Any) -> bool:
    """A figure that came from a formula is no input. It moves with its parameters."""
    return not hasattr(figure, "formula")


def _away(number: float, factor: float) -> float:
    """The number moved by a part of its size, so that a factor above 1 raises a negative one too."""
    return number + (factor - 1) * abs(number)


def _driver_figures(driver: Driver | MarkovDriver, factor: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each figure's label, and the fields that change when it is moved."""
    if isinstance(driver, MarkovDriver):
        yield "Level", {"transitions": [(t, a * factor, b * factor, p) for t, a, b, p in driver.transitions]}
        return
    for name, label in DRIVER_FIGURES.items():
        if (given := getattr(driver, name)) and _is_number(given):
            yield label, {name: _away(given, factor)}
    if driver.up and _is_number(driver.up):
        yield "Volatility", {"up": driver.up**factor, "down": driver.down and driver.down**factor}
    for other, given in driver.correlations.items():
        if _is_number(given):
            correlations = {**driver.correlations, other: min(max(_away(given, factor), -1), 1)}
            yield f"Correlation with {other}", {"correlations": correlations}


def _reweighted(items: Sequence[Any], events: Iterable[Sequence[Any]], factor: float) -> Iterator[tuple[str, Any]]:
    """For each uncertain outcome or state, all of them with its probability moved. The second of two is a mirror.

    The others of its event share the rest as before.
    """
    for event in (event for event in events if all(_is_number(one.probability) for one in event)):
        for moved in (one for one in (event[:1] if len(event) == 2 else event) if 0 < one.probability < 1):
            chance = min(moved.probability * factor, 1)
            rest = (1 - chance) / (1 - moved.probability)
            new = {x.name: replace(x, probability=chance if x is moved else x.probability * rest) for x in event}
            yield moved.name, tuple(new.get(item.name, item) for item in items)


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
