"""Amounts that name a stock, made linear by helpers that say which level it has.

A *reading* of a stock has a helper z(l) for each level l that it can have at that point. One tool does all the rest.
To *split* a sum v of variables, which is 0 or 1, is to add helpers y(l) ≤ z(l) with Σ y(l) = v, so that y(l) = v z(l).

- An amount f(level) that is paid if v is 1 is Σ f(l) y(l).
- A use q that is made if v is 1 gives the next reading, z'(l) = z(l) - y(l) + y(l + q).

The readings go from the root along each path, one use after another. Once the actions are whole numbers these rows
leave the helpers no freedom, so the search never has to branch on them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.algebra.program import Affine, Rows
from cppval.engines.models.figures import Entries, uses
from cppval.engines.models.helpers import Helpers
from cppval.problem.immutable import Array
from cppval.problem.lines import Bound
from cppval.problem.stocks import Stock, at_levels

MOST_HELPERS = 200_000
"""No solver would finish with more."""


class _Use(NamedTuple):
    """A quantity that is used if one of some variables is 1."""

    quantity: float
    variables: Array


@dataclass(frozen=True, eq=False)
class _Reading:
    """The helpers z of one stock at one point, and the level that each stands for."""

    stock: Stock
    state: int
    levels: Array
    helpers: Array
    used: tuple[_Use, ...] = ()
    """All uses before it."""


class _Split(NamedTuple):
    """The helpers y of a sum of variables. For each stock that it is split by, `needs` has the z of each y."""

    state: int
    variables: Array
    helpers: Array
    needs: list[Array]


class _Step(NamedTuple):
    """One use, from a reading to the next. `taken` are the helpers y of its variables."""

    before: _Reading
    taken: Array
    after: _Reading


class LevelHelpers:
    """The helpers for amounts that name a stock. They are added to the `model` as they are needed."""

    def __init__(self, model: Helpers) -> None:
        problem = model.problem
        self.model = model
        self.stocks = {stock.name: Stock(stock, problem.projects, problem.world) for stock in problem.stocks}
        self._uses: dict[str, dict[int, list[_Use]]] = {}
        """By stock and state."""
        self._after: dict[tuple[str, int], _Reading] = {}
        """By stock and state, the reading once that state's uses have been made. State -1 is before the root."""
        self._readings: list[_Reading] = []
        self._splits: list[_Split] = []
        self._steps: list[_Step] = []
        self._count = 0

    # Adding helpers.

    def in_numbers(self, entries: Entries) -> Iterator[Entries]:
        """The entries with helpers in place of their formulas."""
        is_formula = np.array([isinstance(value, str) for value in entries.values], bool)
        plain = ~is_formula
        yield Entries(entries.values[plain].astype(float), entries.states[plain], entries.variables[plain])
        for formula, state, variables in entries.batches(np.flatnonzero(is_formula)):
            yield self._payment(formula, state, variables)

    def _payment(self, formula: Bound, state: int, variables: Array) -> Entries:
        """The entries of one formula in one state, for each combination of the levels of its stocks."""
        readings = [self._reading_before(name, state) for name in sorted(formula.stocks)]
        helpers, numbers = self._split(state, variables, readings)
        levels = {reading.stock.name: reading.levels[own] for reading, own in zip(readings, numbers)}
        values = np.broadcast_to(at_levels(formula, levels), len(helpers))
        if not np.isfinite(values).all():
            self.model.problem.refuse(formula, f"has no finite value at some level of {readings[0].stock.name!r}")
        return Entries(values, np.full(len(helpers), state), helpers)

    def _split(self, state: int, variables: Array, readings: list[_Reading]) -> tuple[Array, Array]:
        """A helper y for each combination of levels, and by reading and helper the number of its level."""
        sizes = [len(reading.levels) for reading in readings]
        helpers = self._add("by_level", state, int(np.prod(sizes, dtype=object)), readings[0].stock)
        numbers = np.array(list(product(*map(range, sizes)))).T
        needs = [reading.helpers[own] for reading, own in zip(readings, numbers)]
        self._splits.append(_Split(state, variables, helpers, needs))
        return helpers, numbers

    def _add(self, name: str, state: int, count: int, stock: Stock) -> Array:
        self._count += count
        if self._count > MOST_HELPERS:
            raise stock.refusal(f"is named in a formula, for which the search needs over {MOST_HELPERS:,} variables")
        return self.model.add_helpers(f"{stock.name}_{name}", np.full(count, state))

    def _new_reading(self, stock: Stock, state: int, levels: Array, used: tuple[_Use, ...]) -> _Reading:
        self._readings.append(_Reading(stock, state, levels, self._add("level", state, len(levels), stock), used))
        return self._readings[-1]

    def _reading_before(self, name: str, state: int) -> _Reading:
        """That before the uses of a state. Those that are still missing on its path are added."""
        stock = self.stocks[name]
        if name not in self._uses:
            self._uses[name] = self._uses_by_state(name)
            self._after[name, -1] = self._new_reading(stock, 0, np.array([float(stock.resource.stock)]), ())
        path = [self._parent(state)]
        while (name, path[-1]) not in self._after:
            path.append(self._parent(path[-1]))
        reading = self._after[name, path.pop()]
        for ancestor in reversed(path):
            waiting = list(self._uses[name].get(ancestor, ()))
            while waiting:
                reading = self._reading_after(reading, ancestor, waiting.pop(), waiting)
            self._after[name, ancestor] = reading
        return reading

    def _parent(self, state: int) -> int:
        if state == 0:
            return -1
        return int(self.model.tree.parent[state])

    def _uses_by_state(self, name: str) -> dict[int, list[_Use]]:
        by_state: dict[int, list[_Use]] = {}
        for entries in uses(self.model, name):
            for quantity, state, variables in entries.batches(np.flatnonzero(entries.values)):
                by_state.setdefault(state, []).append(_Use(quantity, variables))
        return by_state

    def _reading_after(self, before: _Reading, state: int, use: _Use, waiting: list[_Use]) -> _Reading:
        """That after one use. It has the levels that the state's `waiting` uses could still bring into range."""
        stock = before.stock
        levels = stock.distinct(np.subtract.outer(before.levels, [0, use.quantity]))
        may_fall = sum(max(other.quantity, 0) for other in waiting)
        may_rise = sum(max(-other.quantity, 0) for other in waiting)
        high_enough = levels + may_rise >= -stock.tolerance
        low_enough = levels - may_fall <= stock.capacity + stock.tolerance
        taken, _ = self._split(state, use.variables, [before])
        after = self._new_reading(stock, state, levels[high_enough & low_enough], (*before.used, use))
        self._steps.append(_Step(before, taken, after))
        return after

    # Their rows.

    def rows(self) -> Iterator[Rows]:
        """What makes the helpers mean what they say."""
        if not self._splits:
            return
        model = self.model
        first_readings = np.concatenate([self._after[name, -1].helpers for name in self._uses])
        yield model.at_most_zero("first_level", 1 - model.each(first_readings), np.zeros(len(first_readings), int))

        states = np.array([split.state for split in self._splits])
        all_helpers = model.sums(self._split_helpers, len(states))
        yield from self._equal("by_level", all_helpers - Affine(self._split_sums), states)

        helpers, needed = self._needs
        states = np.concatenate([np.full(len(need), split.state) for split in self._splits for need in split.needs])
        yield model.at_most_zero("at_level", model.each(helpers) - model.each(needed), states)
        if self._steps:
            yield from self._equal("next_level", *self._balances())

    def _balances(self) -> tuple[Affine, Array]:
        """z'(l) - z(l) + y(l) - y(l + q) for each step and level, and each one's state. Out of range, z' is 0."""
        rows = []
        variables = []
        signs = []
        states: list[int] = []
        for before, taken, after in self._steps:
            fallen = before.levels - after.used[-1].quantity
            levels = before.stock.distinct(np.r_[before.levels, fallen])
            between = (levels[1:] + levels[:-1]) / 2
            terms = [(after.levels, after.helpers, 1), (before.levels, before.helpers, -1)]
            terms += [(before.levels, taken, 1), (fallen, taken, -1)]
            for own_levels, helpers, sign in terms:
                rows.append(len(states) + np.searchsorted(between, own_levels))
                variables.append(helpers)
                signs.append(np.full(len(helpers), float(sign)))
            states += [after.state] * len(levels)
        pairs = (np.concatenate(rows), np.concatenate(variables))
        return Affine(self.model.matrix(pairs, len(states), np.concatenate(signs))), np.array(states)

    def _equal(self, name: str, expression: Affine, states: Array) -> Iterator[Rows]:
        yield self.model.at_most_zero(f"{name}_at_most", expression, states)
        yield self.model.at_most_zero(f"{name}_at_least", -expression, states)

    @cached_property
    def _split_sums(self) -> sparse.csr_array:
        """By split and variable, the sum v."""
        return self.model.matrix(_pairs([split.variables for split in self._splits]), len(self._splits))

    @cached_property
    def _needs(self) -> tuple[Array, Array]:
        """Each helper y once for each of its stocks, and the helper z that it needs."""
        helpers = [split.helpers for split in self._splits for _ in split.needs]
        needed = [need for split in self._splits for need in split.needs]
        return np.concatenate(helpers), np.concatenate(needed)

    # Their values.

    @cached_property
    def _used(self) -> sparse.csr_array:
        """By reading and variable, what has been used before it."""
        variables = [np.zeros(0, int)] * len(self._readings)
        quantities = []
        for number, reading in enumerate(self._readings):
            variables[number] = np.concatenate([variables[number], *(use.variables for use in reading.used)])
            quantities += [use.quantity for use in reading.used for _ in use.variables]
        return self.model.matrix(_pairs(variables), len(self._readings), np.array(quantities, float))

    @cached_property
    def _meanings(self) -> tuple[Array, Array, Array, Array]:
        """For all helpers z: their reading's number, themselves, the fall to their level, and a tolerance."""
        readings, helpers = _pairs([reading.helpers for reading in self._readings])
        falls = np.concatenate([reading.stock.resource.stock - reading.levels for reading in self._readings])
        tolerances = np.array([reading.stock.tolerance for reading in self._readings])[readings]
        return readings, helpers, falls[:, None], tolerances[:, None]

    @cached_property
    def _split_helpers(self) -> Array:
        return _pairs([split.helpers for split in self._splits])

    def fill(self, strategies: Array) -> None:
        """Set the helpers from all other variables. `strategies` is by variable and strategy."""
        if not self._splits:
            return
        readings, helpers, falls, tolerances = self._meanings
        strategies[helpers] = np.abs((self._used @ strategies)[readings] - falls) <= tolerances
        splits, helpers = self._split_helpers
        strategies[helpers] = (self._split_sums @ strategies)[splits]
        helpers, needed = self._needs
        np.multiply.at(strategies, helpers, strategies[needed])


def _pairs(groups: list[Array]) -> Array:
    """Pairs (number of a group, one of its variables)."""
    numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return np.array([numbers, np.concatenate(groups)])
