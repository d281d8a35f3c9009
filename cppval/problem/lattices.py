"""Builders for trees too large to type."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cppval.errors import InputError, is_finite, require_number, require_whole
from cppval.problem.cell_checks import MAX_STATES
from cppval.problem.immutable import FrozenDict, assign, frozen
from cppval.problem.states import State, distinct
from cppval.problem.tree import StateTree


@dataclass(frozen=True, repr=False)
class Lattice:
    """A state tree with named variables, such as a share price or demand, that have a level in each state.

    Paths are kept apart even where levels recombine, because wealth depends on the path.
    """

    tree: StateTree
    levels: Mapping[str, Mapping[str, float]]

    def __post_init__(self) -> None:
        assign(self, levels=FrozenDict({v: frozen(x, f"The levels of {v!r}") for v, x in self.levels.items()}))
        if taken := {"name", "period", "parent"} & set(self.levels):
            raise InputError(f"A variable cannot be called {taken.pop()!r}, which every state has. Rename it.")

    def __repr__(self) -> str:
        return f"<Lattice of {', '.join(self.levels) or 'no variables'} on {self.tree!r}>"

    def map(self, function: Callable[[Any], float], periods: int | Sequence[int] | None = None) -> dict[str, float]:
        """`function(state)` in every state of `periods` (by default the last), ready for `cash_flows`.

        The state has a `name`, a `period`, a `parent` like itself, and an attribute for each variable.
        """
        views: dict[str | None, Any] = {None: None}
        for state, period in zip(self.tree.states, self.tree.period.tolist()):
            levels = {variable: values[state.name] for variable, values in self.levels.items()}
            views[state.name] = SimpleNamespace(name=state.name, period=period, parent=views[state.parent], **levels)
        chosen = np.atleast_1d(self.tree.horizon if periods is None else periods).tolist()
        return {name: function(views[name]) for period in chosen for name in self.tree.at(period)}


def lattice(
    variable: str,
    start: float,
    moves: Mapping[str, tuple[float, float]] | Sequence[tuple[float, float]],
    periods: int,
    *,
    rate: float = 0.0,
    budget: float = 0.0,
) -> Lattice:
    """In each period `variable` is multiplied by a factor. `moves` maps a label to (probability, factor).

    In a list, the moves are labelled "1", "2", ... States are named by their path, as in "up-down". The root holds
    the `budget`. It is "0", or "start" if a move has that label.
    """
    require_number("start", start)
    steps = _steps(moves)
    require_whole("periods", periods, 1, 1000)
    if not steps:
        raise InputError("A lattice needs at least one move.")
    _require_states(sum(counts := [len(steps) ** t for t in range(periods + 1)]))
    names, parents, chances, levels = ["start" if "0" in steps else "0"], [0], [1.0], [float(start)]
    for parent in range(sum(counts[:-1])):
        for label, (probability, factor) in steps.items():
            names.append(f"{names[parent]}-{label}" if parent else label)
            parents.append(parent)
            chances.append(probability)
            levels.append(levels[parent] * factor)
    root, *later = names = distinct(names)
    states = [State(name, names[parent], p, rate) for name, parent, p in zip(later, parents[1:], chances[1:])]
    return Lattice(StateTree([State(root, budget=budget), *states]), {variable: dict(zip(names, levels))})


def _steps(moves: Any) -> dict[str, tuple[float, float]]:
    """The moves by label, checked."""
    example = 'Give (probability, factor) for each, as in {"up": (0.5, 1.2), "down": (0.5, 0.8)}.'
    if not isinstance(moves, Iterable) or isinstance(moves, str):
        raise InputError(f"The moves cannot be {moves!r}. {example}")
    steps = {}
    for label, move in moves.items() if hasattr(moves, "items") else enumerate(moves, 1):
        pair = tuple(move) if isinstance(move, Iterable) else ()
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
    """A lattice whose return per period has mean `drift`, and whose logarithm has deviation `volatility`.

    Both hold exactly. Log moves are evenly spaced, with binomial probabilities; "1" is the highest.
    """
    require_number("drift", drift, above=-1)
    require_number("volatility", volatility, least=0)
    require_whole("branches", branches, 2, 1000)
    n = branches - 1
    probability = np.array([math.comb(n, k) / 2**n for k in range(branches)])
    factor = np.exp(volatility * (n - 2 * np.arange(branches)) / math.sqrt(n))
    factor *= (1 + drift) / (probability @ factor)
    labels = ["up", "down"] if branches == 2 else [str(k + 1) for k in range(branches)]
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
    """The `multinomial` lattice with two equally likely moves, "up" and "down"."""
    return multinomial(variable, start, drift, volatility, periods, 2, rate=rate, budget=budget)


def product(market: Lattice, private: Lattice) -> Lattice:
    """Two independent lattices at once, in states named "market state/private state".

    Short rates are the market's. Budgets add up.
    """
    a, b = market.tree, private.tree
    if a.horizon != b.horizon:
        raise InputError(f"The lattices have {a.horizon} and {b.horizon} periods. Give both the same number.")
    if shared := set(market.levels) & set(private.levels):
        raise InputError(f"Both lattices have a variable {shared.pop()!r}. Rename one.")
    if b.rate.any() and set(a.rate[1:]) | set(b.rate[1:]) != {b.rate[-1]}:
        raise InputError("The private lattice has short rates of its own. Give them to the market lattice alone.")
    _require_states(int(np.bincount(a.period) @ np.bincount(b.period)))
    both = [
        (m, p) for period in range(a.horizon + 1) for m in a.states[a.span(period)] for p in b.states[b.span(period)]
    ]
    pairs = dict(zip(distinct(f"{m.name}/{p.name}" if m.parent else m.name for m, p in both), both))
    names: dict[Any, str] = {(m.name, p.name): name for name, (m, p) in pairs.items()}
    states = [
        State(name, names.get((m.parent, p.parent)), m.probability * p.probability, m.rate, m.budget + p.budget)
        for name, (m, p) in pairs.items()
    ]
    levels = {
        variable: {name: values[pair[side].name] for name, pair in pairs.items()}
        for side, part in enumerate((market, private))
        for variable, values in part.levels.items()
    }
    return Lattice(StateTree(states), levels)


def _require_states(count: int) -> None:
    if count > MAX_STATES:
        raise InputError(f"The tree would have over {MAX_STATES:,} states, the limit. Use fewer periods or branches.")
