"""Which variables each cash flow and each use of a resource goes with, state by state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cppval.engines.models.choices import NONE, Choices, Key
from cppval.problem.immutable import Array, grouped
from cppval.problem.lines import Bound, stocks_in
from cppval.problem.parts import Mode
from cppval.problem.timing import Age, Amount, Timed, at_age, without_ages


class Entries(NamedTuple):
    """Each value falls in its state if its variable is 1. A value is a formula if it names a stock."""

    values: Array
    states: Array
    variables: Array
    exclusive: bool = True
    """Whether at most one of the variables of a state can be 1. Not so for what can be reached again and again."""

    def batches(self, positions: Array) -> Iterator[tuple[Any, int, Array]]:
        """Some of the entries as (value, state, variables), where those variables add up to 0 or 1.

        The caller knows whether the values at these positions are numbers or formulas.
        """
        batches = [[position] for position in positions.tolist()]
        if self.exclusive:
            batches = list(grouped(positions.tolist(), self.states.__getitem__).values())
        for batch in batches:
            yield self.values[batch[0]], int(self.states[batch[0]]), self.variables[batch]


def by_state(choices: Choices, entries: Iterable[Entries]) -> sparse.csr_array:
    """A matrix by state and variable, from entries whose values are numbers."""
    nothing = Entries(np.zeros(0), np.zeros(0, int), np.zeros(0, int))
    values, states, variables, _ = zip(nothing, *entries)
    pairs = (np.concatenate(states), np.concatenate(variables))
    matrix = choices.matrix(pairs, len(choices.tree), np.concatenate(values))
    matrix.eliminate_zeros()
    return matrix


def listed(choices: Choices, figures: Mapping[str, float | Bound]) -> tuple[Array, Array]:
    """The values and the states of figures by state."""
    states = np.fromiter(map(choices.tree.position.__getitem__, figures), int, len(figures))
    kind: type = float
    if choices.problem.stocks and stocks_in(figures):
        kind = object
    return np.fromiter(figures.values(), kind, len(figures)), states


def earning(choices: Choices, key: Key, states: Array, ages: Age | None = None) -> Array:
    """As `Choices.reaching`, for cash flows. Those of a mode need it on the step into the state."""
    if key not in choices.entries:
        return choices.reaching(choices.ways[key], states, ages)
    if ages is not None:
        ages = Age(ages.first - 1, ages.last - 1)  # In the state before.
    pairs = choices.reaching(choices.ways[key], choices.tree.parent[states], ages)
    return pairs[:, states[pairs[0]] > 0]  # No step leads into the root.


def payments(choices: Choices) -> Iterator[tuple[str, Entries]]:
    """The amounts and cash flows of all projects, each with the name of its project."""
    terms: dict[
        tuple[int, int], list[Amount]
    ] = {}  # A switch has an arrival in each period, and long amounts by state.
    for project, row, age, way in choices.arrivals:
        if not row.amount:
            continue
        if (id(row), age) not in terms:
            terms[id(row), age] = at_age(row.amount, age)
        taken = way.variables != NONE
        states = choices.states(way.period)[taken]
        for amount in terms[id(row), age]:
            yield project, Entries(_in_states(choices, amount, states), states, way.variables[taken])
    for owner in choices.problem.projects:
        for part in owner.parts:
            key = (owner.name, part.name)
            for ages, figures in _runs(part.cash_flows):
                values, states = listed(choices, figures)
                positions, variables = earning(choices, key, states, ages)
                yield owner.name, Entries(values[positions], states[positions], variables, not choices.repeats(key))


def uses(choices: Choices, resource: str) -> Iterator[Entries]:
    """What all projects use of one resource."""
    for project in choices.problem.projects:
        for part in project.parts:
            if resource not in part.uses:
                continue
            use = part.uses[resource]
            key = (project.name, part.name)
            ways = choices.ways[key]
            if isinstance(use, Mapping):
                for ages, figures in _runs(use):
                    values, states = listed(choices, figures)
                    positions, variables = choices.reaching(ways, states, ages)
                    yield Entries(values[positions], states[positions], variables, not choices.repeats(key))
                continue
            if isinstance(part, Mode):
                states, variables = choices.reaching(ways, np.arange(len(choices.tree)))
                yield Entries(np.full(len(states), float(use)), states, variables)
                continue
            for way in ways:  # A plain number falls where the action or outcome is reached.
                taken = way.variables != NONE
                yield Entries(np.full(taken.sum(), float(use)), choices.states(way.period)[taken], way.variables[taken])


def _runs(figures: Timed) -> Iterator[tuple[Age | None, Mapping[str, float | Bound]]]:
    """Figures by state, first those for any age (None) and then those for each run of ages."""
    plain = without_ages(figures)
    if plain:
        yield None, plain
    if plain is not figures:
        yield from ((key, value) for key, value in figures.items() if isinstance(key, Age))


def _in_states(choices: Choices, amount: Amount, states: Array) -> Array:
    """One number, or amounts by state, in each of some states."""
    if not isinstance(amount, Mapping):
        return np.full(len(states), float(amount))
    values = [amount.get(choices.tree.names[state], 0.0) for state in states.tolist()]
    if any(isinstance(value, str) for value in values):
        return np.fromiter(values, object, len(values))
    return np.array(values, float)
