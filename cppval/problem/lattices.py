"""Builders for trees too large to type."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cppval.errors import InputError, is_finite, require_number, require_whole
from cppval.problem.cell_checks import MAX_STATES
from cppval.problem.immutable import FrozenDict, assign, frozen
from cppval.problem.states import State, distinct
from cppval.problem.tree import StateTree

MOST_PERIODS = 1000
MOST_BRANCHES = 1000
"""Both are far beyond any tree that fits, and keep the count of its states quick."""
STATE_ATTRIBUTES = {"name", "period", "parent"}
"""What `Lattice.map` shows of every state, beside its variables."""


@dataclass(frozen=True, repr=False)
class Lattice:
    """A state tree with named variables, such as a share price or demand, that have a level in each state.

    Paths are kept apart even where levels recombine, because wealth depends on the path. `lattice`, `binomial`,
    `multinomial` and `product` make one. For many periods, use a `Driver` instead.

    Args:
        tree: The states.
        levels: For each variable, its level by state. This is also the form of a problem's `securities`.

    Example:
        >>> import cppval as cv
        >>> world = cv.lattice("stock", 50, {"up": (0.5, 1.2), "down": (0.5, 0.8)}, periods=1)
        >>> dict(world.levels["stock"])
        {'0': 50.0, 'up': 60.0, 'down': 40.0}
    """

    tree: StateTree
    levels: Mapping[str, Mapping[str, float]]

    def __post_init__(self) -> None:
        levels = {variable: frozen(given, f"The levels of {variable!r}") for variable, given in self.levels.items()}
        assign(self, levels=FrozenDict(levels))
        taken = STATE_ATTRIBUTES & set(self.levels)
        if taken:
            raise InputError(f"A variable cannot be called {taken.pop()!r}, which every state has. Rename it.")

    def __repr__(self) -> str:
        return f"<Lattice of {', '.join(self.levels) or 'no variables'} on {self.tree!r}>"

    def map(
        self, function: Callable[[SimpleNamespace], float], periods: int | Sequence[int] | None = None
    ) -> dict[str, float]:
        """An amount in every state of some periods, ready for `cash_flows`.

        Args:
            function: From a state to the amount. The state has a `name`, a `period`, a `parent` like itself, and an
                attribute for each variable.
            periods: One period or several. By default the last.

        Returns:
            The amount by name of state.

        Example:
            >>> import cppval as cv
            >>> world = cv.lattice("stock", 50, {"up": (0.5, 1.2), "down": (0.5, 0.8)}, periods=1)
            >>> world.map(lambda state: max(state.stock - 52, 0.0))
            {'up': 8.0, 'down': 0.0}
        """
        views: dict[str | None, SimpleNamespace] = {}
        for state, period in zip(self.tree.states, self.tree.period.tolist()):
            levels = {variable: values[state.name] for variable, values in self.levels.items()}
            views[state.name] = SimpleNamespace(
                name=state.name, period=period, parent=views.get(state.parent), **levels
            )
        if periods is None:
            periods = self.tree.horizon
        amounts = {}
        for period in np.atleast_1d(periods).tolist():
            amounts.update({name: function(views[name]) for name in self.tree.at(period)})
        return amounts


def lattice(
    variable: str,
    start: float,
    moves: Mapping[str, tuple[float, float]] | Sequence[tuple[float, float]],
    periods: int,
    *,
    rate: float = 0.0,
    budget: float = 0.0,
) -> Lattice:
    """A lattice on which a variable is multiplied by one of some factors in each period.

    States are named by their path, as in "up-down". The root is "0", or "start" if a move has that label.

    Args:
        variable: Its name.
        start: Its level at time 0.
        moves: For each label, (probability, factor). In a list, the moves are labelled "1", "2" and so on.
        periods: The number of steps.
        rate: The short rate on every step.
        budget: The cash at time 0.

    Returns:
        The `Lattice`, with its `tree` and the variable's `levels`.

    Raises:
        InputError: If a move cannot be read, or the tree would have over 500,000 states.

    Example:
        >>> import cppval as cv
        >>> cv.lattice("stock", 50, {"up": (0.6, 1.2), "down": (0.4, 0.8)}, periods=2).tree.scenarios
        ('up-up', 'up-down', 'down-up', 'down-down')
    """
    require_number("start", start)
    steps = _steps(moves)
    require_whole("periods", periods, 1, MOST_PERIODS)
    if not steps:
        raise InputError("A lattice needs at least one move.")
    counts = [len(steps) ** period for period in range(periods + 1)]
    _require_states(sum(counts))

    # Each list has an entry for each state, period by period.
    names = ["start" if "0" in steps else "0"]
    parents = [0]
    chances = [1.0]
    levels = [float(start)]
    for parent in range(sum(counts[:-1])):
        path = f"{names[parent]}-" if parent else ""
        for label, (probability, factor) in steps.items():
            names.append(path + label)
            parents.append(parent)
            chances.append(probability)
            levels.append(levels[parent] * factor)

    names = distinct(names)
    states = [State(names[0], budget=budget)]
    for name, parent, probability in zip(names[1:], parents[1:], chances[1:]):
        states.append(State(name, names[parent], probability, rate))
    return Lattice(StateTree(states), {variable: dict(zip(names, levels))})


def _steps(moves: object) -> dict[str, tuple[float, float]]:
    """The moves by label, checked."""
    example = 'Give (probability, factor) for each, as in {"up": (0.5, 1.2), "down": (0.5, 0.8)}.'
    if not isinstance(moves, Iterable) or isinstance(moves, str):
        raise InputError(f"The moves cannot be {moves!r}. {example}")
    labelled = moves.items() if hasattr(moves, "items") else enumerate(moves, 1)
    steps = {}
    for label, move in labelled:
        pair: tuple[Any, ...] = ()
        if isinstance(move, Iterable):
            pair = tuple(move)
        if len(pair) != 2 or not all(map(is_finite, pair)):
            raise InputError(f"The move {label!r} is {move!r}, not a probability and a finite factor. {example}")
        if str(label) in steps:
            raise InputError(f"Two moves are labelled {str(label)!r}. Rename one.")
        steps[str(label)] = pair
    return steps


def multinomial(
    variable: str,
    start: float,
    drift: float,
    volatility: float,
    periods: int,
    branches: int = 3,
    *,
    rate: float = 0.0,
    budget: float = 0.0,
) -> Lattice:
    """A lattice with a given drift and volatility, and any number of moves in each period.

    Both figures hold exactly. The logarithms of the moves are evenly spaced, with binomial probabilities. They are
    labelled from "1" for the highest, or "up" and "down" if there are two.

    Args:
        variable: Its name.
        start: Its level at time 0.
        drift: The mean of its return in one period.
        volatility: The standard deviation of its logarithm's move in one period.
        periods: The number of steps.
        branches: The number of moves.
        rate: The short rate on every step.
        budget: The cash at time 0.

    Returns:
        The `Lattice`, with its `tree` and the variable's `levels`.

    Example:
        >>> import cppval as cv
        >>> cv.multinomial("demand", 100, 0.05, 0.2, periods=1).tree.probability.tolist()
        [1.0, 0.25, 0.5, 0.25]
    """
    require_number("drift", drift, above=-1)
    require_number("volatility", volatility, least=0)
    require_whole("branches", branches, 2, MOST_BRANCHES)
    tosses = branches - 1  # A move is the number of downs in so many tosses of a fair coin.
    probability = np.array([math.comb(tosses, downs) / 2**tosses for downs in range(branches)])
    leads = tosses - 2 * np.arange(branches)
    factor = np.exp(volatility * leads / math.sqrt(tosses))
    factor *= (1 + drift) / (probability @ factor)

    labels = [str(number) for number in range(1, branches + 1)]
    if branches == 2:
        labels = ["up", "down"]
    moves = dict(zip(labels, zip(probability.tolist(), factor.tolist())))
    return lattice(variable, start, moves, periods, rate=rate, budget=budget)


def binomial(
    variable: str,
    start: float,
    drift: float,
    volatility: float,
    periods: int,
    *,
    rate: float = 0.0,
    budget: float = 0.0,
) -> Lattice:
    """The `multinomial` lattice with two equally likely moves, "up" and "down".

    Args:
        variable: Its name.
        start: Its level at time 0.
        drift: The mean of its return in one period.
        volatility: The standard deviation of its logarithm's move in one period.
        periods: The number of steps.
        rate: The short rate on every step.
        budget: The cash at time 0.

    Returns:
        The `Lattice`, with its `tree` and the variable's `levels`.

    Example:
        >>> import cppval as cv
        >>> levels = cv.binomial("stock", 100, 0.05, 0.2, periods=1).levels["stock"]
        >>> round(levels["up"], 2), round(levels["down"], 2)
        (125.72, 84.28)
    """
    return multinomial(variable, start, drift, volatility, periods, 2, rate=rate, budget=budget)


def product(market: Lattice, private: Lattice) -> Lattice:
    """Two independent lattices at once, in states named "market state/private state".

    Args:
        market: The lattice whose short rates are kept.
        private: Another with as many periods, and with other variables. The budgets of the two add up.

    Returns:
        The `Lattice`, with the variables of both.

    Raises:
        InputError: If the two do not fit together, or the tree would have over 500,000 states.

    Example:
        >>> import cppval as cv
        >>> stock = cv.binomial("stock", 50, 0.1, 0.2, periods=1, rate=0.05)
        >>> demand = cv.binomial("demand", 1, 0, 0.3, periods=1)
        >>> cv.product(stock, demand).tree.scenarios
        ('up/up', 'up/down', 'down/up', 'down/down')
    """
    _require_fit(market, private)
    pairs: list[tuple[State, State]] = []
    for period in range(market.tree.horizon + 1):
        own_states = private.tree.states[private.tree.span(period)]
        pairs += itertools.product(market.tree.states[market.tree.span(period)], own_states)
    root = pairs[0][0].name
    names = distinct([root, *(f"{shared.name}/{own.name}" for shared, own in pairs[1:])])

    name_of: dict[Hashable, str] = {(shared.name, own.name): name for name, (shared, own) in zip(names, pairs)}
    states = []
    for name, (shared, own) in zip(names, pairs):
        parent = name_of.get((shared.parent, own.parent))
        probability = shared.probability * own.probability
        states.append(State(name, parent, probability, shared.rate, shared.budget + own.budget))

    levels = {}
    for side, part in enumerate((market, private)):
        for variable, by_state in part.levels.items():
            levels[variable] = {name: by_state[pair[side].name] for name, pair in zip(names, pairs)}
    return Lattice(StateTree(states), levels)


def _require_fit(market: Lattice, private: Lattice) -> None:
    """Refuse two lattices that have no product."""
    first = market.tree
    second = private.tree
    if first.horizon != second.horizon:
        raise InputError(f"The lattices have {first.horizon} and {second.horizon} periods. Give both the same number.")
    in_both = set(market.levels) & set(private.levels)
    if in_both:
        raise InputError(f"Both lattices have a variable {in_both.pop()!r}. Rename one.")
    all_rates = set(first.rate[1:]) | set(second.rate[1:])
    if second.rate.any() and len(all_rates) > 1:
        raise InputError("The private lattice has short rates of its own. Give them to the market lattice alone.")
    _require_states(int(np.bincount(first.period) @ np.bincount(second.period)))


def _require_states(count: int) -> None:
    if count > MAX_STATES:
        raise InputError(f"The tree would have over {MAX_STATES:,} states, the limit. Use fewer periods or branches.")
