"""The state tree: what can happen, how likely it is, and what cash earns on the way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cppval.errors import InputError, is_finite, is_whole, raise_together
from cppval.problem.cell_checks import MAX_STATES, Mistakes, Row
from cppval.problem.immutable import Array, assign, collected, read_only
from cppval.problem.probabilities import rescaled
from cppval.problem.states import State, periods, state_mistakes

MAX_RATE, MAX_YEARS = 20, 25
"""A yearly rate and the years in one step. Within both, the growth of one step cannot overflow."""


@dataclass(frozen=True, repr=False)
class StateTree:
    """States in any order, with one root and every leaf in the last period.

    They are kept period by period, and every array here follows that order.
    """

    states: Sequence[State]

    FIGURES: ClassVar[tuple[str, ...]] = ("states",)

    def __post_init__(self) -> None:
        states = collected(self.states, State, "The states of a tree", MAX_STATES)
        raise_together(state_mistakes(states))
        period = periods(states)
        states = rescaled(states, lambda state: state.parent, lambda state: f"state {state.parent!r}")
        assign(self, states=tuple(sorted(states, key=lambda state: period[state.name])))

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<StateTree: {len(self)} states, {len(self.scenarios)} scenarios, horizon {self.horizon}>"

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @cached_property
    def position(self) -> dict[str, int]:
        """The place of each state in the arrays."""
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def parent(self) -> Array:
        """The position of each state's parent. The root is its own."""
        return read_only([0, *(self.position[str(state.parent)] for state in self.states[1:])], int)

    @cached_property
    def period(self) -> Array:
        period = [0]
        for parent in self.parent[1:].tolist():
            period.append(period[parent] + 1)
        return read_only(period, int)

    @cached_property
    def conditional(self) -> Array:
        """The probability of each state given its parent."""
        given = np.array([state.probability for state in self.states[1:]], dtype=float)
        return read_only([1.0, *(given / np.bincount(self.parent[1:], given)[self.parent[1:]])])

    @cached_property
    def probability(self) -> Array:
        """The probability of reaching each state."""
        return self.along_paths(self.conditional)

    @cached_property
    def rate(self) -> Array:
        return read_only([0.0, *(state.rate for state in self.states[1:])])

    @cached_property
    def growth(self) -> Array:
        """What one unit of cash at the root has become in each state."""
        return self.along_paths(1 + self.rate)

    @cached_property
    def budget(self) -> Array:
        return read_only([state.budget for state in self.states])

    @property
    def horizon(self) -> int:
        """The last period."""
        return int(self.period[-1])

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The states of the last period."""
        return self.at(self.horizon)

    def at(self, period: int) -> tuple[str, ...]:
        """The names of the states of one period."""
        if period not in range(self.horizon + 1):
            raise InputError(f"The tree has no period {period!r}. Choose from 0 to {self.horizon}.")
        return self.names[self.span(period)]

    def span(self, period: int) -> slice:
        """The positions of the states of one period."""
        return slice(*np.searchsorted(self.period, [period, period + 1]).tolist())

    def ancestors(self, positions: Array, period: int) -> Array:
        """The state of `period` on the path to each of these states, which lie no earlier."""
        found = np.array(positions, dtype=int)
        while (later := self.period[found] > period).any():
            found[later] = self.parent[found[later]]
        return found

    def along_paths(self, steps: Array) -> Array:
        """The product of `steps` from the root to each state."""
        if len(self) == self.horizon + 1:  # A chain may have thousands of periods.
            return read_only(np.cumprod(steps))
        product = np.array(steps, dtype=float)
        for period in range(1, self.horizon + 1):
            now = self.span(period)
            product[now] *= product[self.parent[now]]
        return read_only(product)

    def step_mean(self, values: Array, states: slice = slice(1, None)) -> Array:
        """For each state, the mean of `values` over its successors, if those are among the `states`."""
        mean = np.zeros_like(values)
        np.add.at(mean, self.parent[states], (values[states].T * self.conditional[states]).T)
        return mean

    def accumulate(self, flows: Array, spread: float = 0.0) -> Array:
        """The cash surplus in each state when these flows are saved at the short rate, and debt pays `spread` more."""
        cash = np.array(flows, dtype=float)
        for period in range(1, self.horizon + 1):
            now = self.span(period)
            before = cash[self.parent[now]]
            cash[now] += (1 + self.rate[now]) * before + (spread and spread * np.minimum(before, 0))
        return cash

    def with_budget(self, budget: float) -> StateTree:
        """A copy with this budget at time 0."""
        return StateTree([replace(self.states[0], budget=budget), *self.states[1:]])

    def step_spread(self, spread: float) -> float:
        """What a spread on the rate as it was given adds to the rate of one step."""
        return spread

    def with_rate(self, rate: float) -> StateTree:
        """A copy with this short rate on every step."""
        return StateTree([replace(state, rate=0.0 if state.parent is None else rate) for state in self.states])

    def to_frame(self) -> pd.DataFrame:
        """A row for each state, with its period and the fields of `State`."""
        columns = ["parent", "probability", "rate", "budget"]
        table = {column: [getattr(state, column) for state in self.states] for column in columns}
        return pd.DataFrame({"period": self.period, **table}, index=pd.Index(self.names, name="state"))


@dataclass(frozen=True, repr=False, init=False)
class Periods(StateTree):
    """A sure chain of `count` steps, with states "0", "1", ..., a short `rate`, and a `budget` at time 0.

    With `per_year` steps a year, the rate and the figures of drivers are yearly. They are compounded once a
    year, or all the time if `continuous`. Numbers may be formulas in the parameters of the problem.
    """

    states: Sequence[State] = field(init=False, compare=False)
    count: Any = 0
    interest: Any = 0.0
    """The rate as it was given. As on any tree, `rate` and `budget` are arrays by state."""
    funds: Any = 0.0
    per_year: Any = 1
    continuous: bool = False

    FIGURES = ("count", "interest", "funds", "per_year")

    def __init__(
        self,
        count: int | str,
        rate: float | str = 0.0,
        budget: float | str = 0.0,
        per_year: float | str = 1,
        continuous: bool = False,
    ) -> None:
        assign(self, count=count, interest=rate, funds=budget, per_year=per_year, continuous=continuous)
        self.__post_init__()

    def __post_init__(self) -> None:
        assign(self, states=())
        if any(type(getattr(self, name)) is str for name in self.FIGURES):
            return  # The problem works the formulas out, and calls this again.
        raise_together(self._mistakes())
        rate = self.per_step(self.interest)
        later = (State(str(t + 1), str(t), 1.0, rate) for t in range(self.count))
        assign(self, states=(State("0", budget=float(self.funds)), *later))

    def _mistakes(self) -> Mistakes:
        for setting, number, sound, remedy in (
            ("periods", self.count, lambda n: is_whole(n) and n < MAX_STATES, f"a whole number below {MAX_STATES:,}"),
            ("rate", self.interest, lambda rate: -1 < rate < MAX_RATE, "a rate above -100%, such as 0.05"),
            ("budget", self.funds, is_finite, "a number"),
            ("periods_per_year", self.per_year, lambda n: n >= 1 / MAX_YEARS, "the number of steps in a year"),
        ):
            yield from (row := Row("settings", (setting,))).number("value", number)
            if is_finite(number) and not sound(number):
                yield row.fault("value", f"{number!r} cannot be used. Give {remedy}.")
        if self.continuous not in (True, False):
            yield Row("settings").fault("continuous", f"{self.continuous!r} is neither True nor False. Give one.")

    def per_step(self, yearly: float) -> float:
        """A rate of growth for one step."""
        if self.per_year == 1 and not self.continuous:
            return float(yearly)
        return math.expm1((yearly if self.continuous else math.log1p(yearly)) / self.per_year)

    def step_spread(self, spread: float) -> float:
        if self.per_year == 1 and not self.continuous:
            return spread
        return self.per_step(self.interest + spread) - self.per_step(self.interest)

    def with_budget(self, budget: float) -> Periods:
        return Periods(self.count, self.interest, budget, self.per_year, self.continuous)

    def with_rate(self, rate: float) -> Periods:
        return Periods(self.count, rate, self.funds, self.per_year, self.continuous)

    def __repr__(self) -> str:
        yearly = f", per_year={self.per_year!r}" * (self.per_year != 1) + ", continuous=True" * bool(self.continuous)
        return f"Periods({self.count!r}, rate={self.interest!r}, budget={self.funds!r}{yearly})"
