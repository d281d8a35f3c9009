"""The inputs that `sensitivity` moves, each as a label and the case in which it is multiplied by a factor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cppval.errors import InputError
from cppval.investors.protocol import Investor
from cppval.problem.drivers import Driver
from cppval.problem.immutable import Changes, altered, grouped
from cppval.problem.links import JointCashFlows
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parts import Outcome
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Project
from cppval.problem.states import State
from cppval.problem.tree import Periods, StateTree
from cppval.valuation.costs_and_revenues import scaled_apart
from cppval.valuation.formula_tree import Unsplittable
from cppval.valuation.risk_attitudes import risk_dial
from cppval.valuation.variants import scaled_budgets

Chance = TypeVar("Chance", State, Outcome)
Case = Problem | Investor | InputError | Unsplittable
"""The problem or the investor with one input moved, or the reason why it cannot be."""
Cases = Iterator[tuple[str, Case]]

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
"""The fields of a driver that are moved, with their labels."""


def moved_inputs(problem: Problem, investor: Investor, project: str, factor: float) -> Cases:
    """Every input in turn. The labels and their order do not depend on the factor."""
    yield from _costs_and_revenues(problem, project, factor)
    yield "Budget", _attempt(scaled_budgets, problem, factor)
    dial = risk_dial(investor)
    if dial:
        yield dial.label, _attempt(dial.turned, dial.setting * factor)
    yield "Interest rate", _attempt(_with_rates_moved, problem, factor)
    yield from _parameters(problem, factor)
    yield from _drivers(problem, factor)
    yield from _probabilities(problem, project, factor)
    yield from _joint_cash_flows(problem, factor)


def _attempt(build: Callable[..., Case], *arguments: object) -> Case:
    try:
        return build(*arguments)
    except (InputError, Unsplittable) as error:  # Such as a probability above 1, or a period that is not whole.
        return error


def _is_input(figure: object) -> bool:
    """A figure that came from a formula is no input. It moves with its parameters."""
    return not hasattr(figure, "formula")


def _moved(number: float, factor: float) -> float:
    """The number moved by a part of its size, so that a factor above 1 raises a negative one too."""
    return number + (factor - 1) * abs(number)


def _with_changed(problem: Problem, field: str, position: int, changes: Changes) -> Problem:
    """The problem with new fields for one of its drivers or links."""
    items: Any = list(getattr(problem, field))
    items[position] = replace(items[position], **changes)
    return replace(problem, **{field: items})


def _costs_and_revenues(problem: Problem, project: str, factor: float) -> Cases:
    """The costs and the revenues moved apart, for this project and then for all the others together."""

    def with_scaled(names: set[str], costs: float, revenues: float) -> Problem:
        projects = []
        for each in problem.projects:
            if each.name in names:
                each = scaled_apart(problem, each, costs, revenues)
            projects.append(each)
        return replace(problem, projects=projects)

    others = set(problem.project_names) - {project}
    for owner, names in ("Its", {project}), ("Other projects'", others):
        yield f"{owner} costs", _attempt(with_scaled, names, factor, 1.0)
        yield f"{owner} revenues", _attempt(with_scaled, names, 1.0, factor)


def _parameters(problem: Problem, factor: float) -> Cases:
    for name, given in problem.parameters.items():
        if _is_input(given):
            tidy = float(f"{_moved(given, factor):.14g}")  # So that 10 times 1.1 is a whole number of periods.
            yield name, _attempt(problem.with_parameters, {name: tidy})


def _drivers(problem: Problem, factor: float) -> Cases:
    for position, driver in enumerate(problem.drivers):
        for label, changes in _driver_figures(driver, factor):
            yield f"{label} of {driver.name}", _attempt(_with_changed, problem, "drivers", position, changes)


def _driver_figures(driver: Driver | MarkovDriver, factor: float) -> Iterator[tuple[str, Changes]]:
    """Each figure's label, and the fields that change when it is moved."""
    if isinstance(driver, MarkovDriver):
        transitions = [
            (period, before * factor, after * factor, chance) for period, before, after, chance in driver.transitions
        ]
        yield "Level", {"transitions": transitions}
        return
    for name, label in DRIVER_FIGURES.items():
        given = getattr(driver, name)
        if given and _is_input(given):
            yield label, {name: _moved(given, factor)}
    if driver.up and _is_input(driver.up):
        steps = {"up": driver.up**factor}
        if driver.down:
            steps["down"] = driver.down**factor
        yield "Volatility", steps
    for other, given in driver.correlations.items():
        if _is_input(given):
            correlation = min(max(_moved(given, factor), -1), 1)
            yield f"Correlation with {other}", {"correlations": {**driver.correlations, other: correlation}}


def _probabilities(problem: Problem, project: str, factor: float) -> Cases:
    """Those of the project's outcomes, and of the states of a small tree."""
    own = problem.project(project)
    for name, outcomes in _reweighted(own.outcomes, own.events.values(), factor):
        yield f"Probability of {name}", _attempt(problem.with_project, altered(own, outcomes=outcomes))
    if len(problem.tree.scenarios) > FEW_SCENARIOS or problem.unfolding:
        return

    def with_states(states: Sequence[State]) -> Problem:
        return replace(problem, tree=StateTree(states))

    siblings = grouped(problem.tree.states, lambda state: state.parent).values()
    for name, states in _reweighted(problem.tree.states, siblings, factor):
        yield f"Probability of state {name}", _attempt(with_states, states)


def _reweighted(
    items: Sequence[Chance], events: Iterable[Sequence[Chance]], factor: float
) -> Iterator[tuple[str, tuple[Chance, ...]]]:
    """For each uncertain outcome or state, its name and all the `items` with its probability moved.

    The others of its event share the rest as before. The second of two would only mirror the first, and is left out.
    """
    for event in events:
        if not all(_is_input(branch.probability) for branch in event):
            continue
        for moved in event[:1] if len(event) == 2 else event:
            if not 0 < moved.probability < 1:
                continue
            chance = min(moved.probability * factor, 1)
            rest = (1 - chance) / (1 - moved.probability)
            changed = {
                branch.name: replace(branch, probability=branch.probability * rest)
                for branch in event
                if branch is not moved
            }
            changed[moved.name] = replace(moved, probability=chance)
            yield moved.name, tuple(changed.get(item.name, item) for item in items)


def _joint_cash_flows(problem: Problem, factor: float) -> Cases:
    """Each joint cash flow, scaled as a whole."""
    for position, link in enumerate(problem.links):
        if isinstance(link, JointCashFlows):
            sides = [" ".join(filter(None, choice)) for choice in link.choices]
            carrier = Project("", [Action("", cash_flows=link.cash_flows)])  # Only a project can scale formulas.
            changes = {"cash_flows": carrier.scaled(costs=factor, revenues=factor).actions[0].cash_flows}
            label = f"Joint cash flows of {' and '.join(sides)}"
            yield label, _attempt(_with_changed, problem, "links", position, changes)


def _with_rates_moved(problem: Problem, factor: float) -> Problem:
    """The problem with every short rate moved. Securities move with the growth of cash, so no arbitrage appears."""

    def moved_rate(rate: float) -> float:
        return max(_moved(rate, factor), (rate - 1) / 2)  # It goes at most halfway to -100%.

    old = problem.tree
    new: StateTree
    if isinstance(old, Periods):
        new = old.with_rate(moved_rate(old.interest))
    else:
        root, *later = old.states
        new = StateTree([root, *(replace(state, rate=moved_rate(state.rate)) for state in later)])
    extra_growth = dict(zip(new.names, (new.growth / old.growth).tolist()))

    def grown(by_state: Mapping[str, float]) -> dict[str, float]:
        return {state: amount * extra_growth[state] for state, amount in by_state.items()}

    extra_in_step = (1 + new.rate[-1]) / (1 + old.rate[-1])
    return replace(
        problem,
        tree=new,
        drivers=[_growing_faster(driver, extra_in_step, old) for driver in problem.drivers],
        securities={name: grown(prices) for name, prices in problem.securities.items()},
        dividends={name: grown(paid) for name, paid in problem.dividends.items()},
    )


def _growing_faster(driver: Driver | MarkovDriver, extra: float, tree: StateTree) -> Driver | MarkovDriver:
    """A driver that, if it is traded, grows by this factor more in each period."""
    if isinstance(driver, MarkovDriver) or not driver.traded:
        return driver
    if driver.up:
        down = driver.down or 1 / driver.up
        return replace(driver, up=driver.up * extra, down=down * extra)
    chain = tree if isinstance(tree, Periods) else Periods(0)
    in_a_year = (extra * (1 + chain.per_step(driver.drift))) ** chain.per_year
    if chain.continuous:
        return replace(driver, drift=float(np.log(in_a_year)))
    return replace(driver, drift=float(in_a_year - 1))
