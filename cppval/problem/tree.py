"""The state tree: what can happen, how likely it is, and what cash earns on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from cppval.errors import InputError, is_finite, is_whole, raise_together
from cppval.problem.cell_checks import MAX_STATES, Mistakes, Row
from cppval.problem.immutable import Array, assign, collected, read_only
from cppval.problem.parameters import NumberOrFormula
from cppval.problem.probabilities import rescaled
from cppval.problem.states import State, periods, state_mistakes

MAX_RATE = 20
MAX_YEARS = 25
"""A yearly rate and the years in one step. Within both, the growth of one step cannot overflow."""


@dataclass(frozen=True, repr=False)
class StateTree:
    """The states of nature that all projects share, with one root and every leaf in the last period.

    The states are kept period by period, and every array here follows that order. Probabilities that look rounded
    are rescaled to sum to 1, with a notice.

    Args:
        states: Each `State`, in any order.

    Raises:
        InputError: If the states do not form such a tree. It lists every mistake.

    Example:
        >>> import cppval as cv
        >>> tree = cv.StateTree([cv.State("now"), cv.State("boom", "now", 0.6), cv.State("bust", "now", 0.4)])
        >>> tree
        <StateTree: 3 states, 2 scenarios, horizon 1>
        >>> tree.probability.tolist()
        [1.0, 0.6, 0.4]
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
        """The name of each state."""
        return tuple(state.name for state in self.states)

    @cached_property
    def position(self) -> dict[str, int]:
        """The place of each state in the arrays."""
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def parent(self) -> Array:
        """The position of each state's parent. The root is its own."""
        later = [self.position[str(state.parent)] for state in self.states[1:]]
        return read_only([0, *later], int)

    @cached_property
    def period(self) -> Array:
        """The period of each state."""
        period = [0]
        for parent in self.parent[1:].tolist():
            period.append(period[parent] + 1)
        return read_only(period, int)

    @cached_property
    def conditional(self) -> Array:
        """The probability of each state given its parent."""
        given = np.array([state.probability for state in self.states[1:]], dtype=float)
        parents = self.parent[1:]
        totals = np.bincount(parents, given)
        return read_only([1.0, *(given / totals[parents])])

    @cached_property
    def probability(self) -> Array:
        """The probability of reaching each state."""
        return self.along_paths(self.conditional)

    @cached_property
    def rate(self) -> Array:
        """The short rate of the step into each state."""
        return read_only([0.0, *(state.rate for state in self.states[1:])])

    @cached_property
    def growth(self) -> Array:
        """What one unit of cash at the root has become in each state."""
        return self.along_paths(1 + self.rate)

    @cached_property
    def budget(self) -> Array:
        """The cash that arrives in each state."""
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
        """The names of the states of one period.

        Args:
            period: From 0 to the horizon.

        Raises:
            InputError: If the tree has no such period.

        Example:
            >>> import cppval as cv
            >>> cv.binomial("oil", 50, 0.05, 0.3, periods=2).tree.at(1)
            ('up', 'down')
        """
        if period not in range(self.horizon + 1):
            raise InputError(f"The tree has no period {period!r}. Choose from 0 to {self.horizon}.")
        return self.names[self.span(period)]

    def span(self, period: int) -> slice:
        """The positions of the states of one period."""
        return slice(*np.searchsorted(self.period, [period, period + 1]).tolist())

    def ancestors(self, positions: Array, period: int) -> Array:
        """The state of `period` on the path to each of these states, which lie no earlier."""
        found = np.array(positions, dtype=int)
        later = self.period[found] > period
        while later.any():
            found[later] = self.parent[found[later]]
            later = self.period[found] > period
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
        weighted = (values[states].T * self.conditional[states]).T  # Values may have more axes after the states.
        np.add.at(mean, self.parent[states], weighted)
        return mean

    def accumulate(self, flows: Array, spread: float = 0.0) -> Array:
        """The cash surplus in each state when these flows are saved at the short rate, and debt pays `spread` more."""
        cash = np.array(flows, dtype=float)
        for period in range(1, self.horizon + 1):
            now = self.span(period)
            before = cash[self.parent[now]]
            carried = (1 + self.rate[now]) * before
            if spread:
                carried += spread * np.minimum(before, 0)
            cash[now] += carried
        return cash

    def with_budget(self, budget: float) -> StateTree:
        """A copy with this budget at time 0."""
        return StateTree([replace(self.states[0], budget=budget), *self.states[1:]])

    def step_spread(self, spread: float) -> float:
        """What a spread on the rate as it was given adds to the rate of one step."""
        return spread

    def with_rate(self, rate: float) -> StateTree:
        """A copy with this short rate on every step."""
        root, *later = self.states
        return StateTree([replace(root, rate=0.0), *(replace(state, rate=rate) for state in later)])

    def to_frame(self) -> pd.DataFrame:
        """The tree as a table.

        Returns:
            A row for each state, with its `period`, `parent`, `probability`, `rate` and `budget`.

        Example:
            >>> import cppval as cv
            >>> cv.binomial("oil", 50, 0.05, 0.3, periods=1).tree.to_frame().probability.to_dict()
            {'0': 1.0, 'up': 0.5, 'down': 0.5}
        """
        table: dict[str, object] = {"period": self.period}
        for column in ("parent", "probability", "rate", "budget"):
            table[column] = [getattr(state, column) for state in self.states]
        return pd.DataFrame(table, index=pd.Index(self.names, name="state"))


@dataclass(frozen=True, repr=False, init=False)
class Periods(StateTree):
    """A sure chain of periods, for a problem whose risks are all in its drivers and outcomes.

    Its states are "0", "1" and so on. Each number may be a formula in the parameters of the problem.

    Args:
        count: The number of steps, which is also the last period.
        rate: The short rate on cash.
        budget: The cash at time 0.
        per_year: How many steps a year has. The rate, the borrowing spread and the figures of drivers are yearly.
            Periods and cash flows always count steps.
        continuous: Whether rates are compounded all the time, and not once a year.

    Example:
        >>> import cppval as cv
        >>> quarters = cv.Periods(8, rate=0.1, per_year=4)
        >>> round(float(quarters.growth[-1]), 4)
        1.21
    """

    states: Sequence[State] = field(init=False, compare=False)
    count: NumberOrFormula = 0
    interest: NumberOrFormula = 0.0
    """The rate as it was given. As on any tree, `rate` and `budget` are arrays by state."""
    funds: NumberOrFormula = 0.0
    per_year: NumberOrFormula = 1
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
        later = (State(str(period + 1), str(period), 1.0, rate) for period in range(self.count))
        assign(self, states=(State("0", budget=float(self.funds)), *later))

    def _mistakes(self) -> Mistakes:
        """Mistakes in the settings, named as a file has them."""
        yield from _setting_mistakes("periods", self.count, _is_count, f"a whole number below {MAX_STATES:,}")
        yield from _setting_mistakes("rate", self.interest, _is_rate, "a rate above -100%, such as 0.05")
        yield from _setting_mistakes("budget", self.funds, is_finite, "a number")
        yield from _setting_mistakes("periods_per_year", self.per_year, _is_frequency, "the number of steps in a year")
        if self.continuous not in (True, False):
            yield Row("settings").fault("continuous", f"{self.continuous!r} is neither True nor False. Give one.")

    def per_step(self, yearly: float) -> float:
        """A yearly rate of growth as that of one step.

        Example:
            >>> import cppval as cv
            >>> round(cv.Periods(2, per_year=2).per_step(0.21), 4)
            0.1
        """
        if self.continuous:
            return math.expm1(yearly / self.per_year)
        if self.per_year == 1:
            return float(yearly)
        return math.expm1(math.log1p(yearly) / self.per_year)

    def step_spread(self, spread: float) -> float:
        if self.per_year == 1 and not self.continuous:
            return spread
        return self.per_step(self.interest + spread) - self.per_step(self.interest)

    def with_budget(self, budget: float) -> Periods:
        return Periods(self.count, self.interest, budget, self.per_year, self.continuous)

    def with_rate(self, rate: float) -> Periods:
        return Periods(self.count, rate, self.funds, self.per_year, self.continuous)

    def __repr__(self) -> str:
        arguments = [repr(self.count), f"rate={self.interest!r}", f"budget={self.funds!r}"]
        if self.per_year != 1:
            arguments.append(f"per_year={self.per_year!r}")
        if self.continuous:
            arguments.append("continuous=True")
        return f"Periods({', '.join(arguments)})"


def _setting_mistakes(setting: str, number: object, is_sound: Callable[[float], bool], wanted: str) -> Mistakes:
    row = Row("settings", (setting,))
    yield from row.number("value", number)
    if is_finite(number) and not is_sound(number):
        yield row.fault("value", f"{number!r} cannot be used. Give {wanted}.")


def _is_count(number: float) -> bool:
    return is_whole(number) and number < MAX_STATES


def _is_rate(number: float) -> bool:
    return -1 < number < MAX_RATE


def _is_frequency(number: float) -> bool:
    return number >= 1 / MAX_YEARS
