"""Investors who trade the mean of terminal wealth against its risk (section 5.3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cppval.errors import InputError, require_number
from cppval.investors.protocol import Investor, Objective, Prospect, in_words
from cppval.investors.risks import Risk, Squares
from cppval.problem.immutable import Array, assign

Numbers = float | Sequence[float | None] | None
"""A limit or penalty, or one for each of several measures."""


@dataclass(frozen=True, repr=False)
class MeanRisk(Investor):
    """Maximises E[W] - penalty * risk(W), subject to risk(W) <= limit.

    Give a limit, a penalty or both. Her spellings are such as `stdev:250` for a limit and `stdev-penalty:0.5` for a
    penalty. With `StDev` and a limit she is the paper's mean-variance investor.

    Args:
        risk: A measure of risk, such as `StDev()`, or a list of several.
        limit: The most risk that she accepts. For several measures it is a list, with None for no limit.
        penalty: What each unit of risk costs her. For several measures it is a list, with None for no penalty.

    Raises:
        InputError: A measure has neither a limit nor a penalty, or a penalty is negative.

    Example:
        >>> import cppval as cv
        >>> wealth, odds = [100, 300], [0.5, 0.5]
        >>> cv.MeanRisk(cv.StDev(), penalty=0.5).certainty_equivalent(wealth, odds)
        150.0
        >>> cv.MeanRisk(cv.StDev(), limit=50).certainty_equivalent(wealth, odds)
        -inf
    """

    risk: Risk | Sequence[Risk]
    limit: Numbers = None
    penalty: Numbers = None

    def __post_init__(self) -> None:
        for name in ("risk", "limit", "penalty"):
            given = getattr(self, name)
            if isinstance(given, list | np.ndarray):
                assign(self, **{name: tuple(given)})
        for risk, limit, penalty in self.terms:
            _require_sound(risk, limit, penalty)

    @cached_property
    def terms(self) -> list[tuple[Risk, float | None, float | None]]:
        """Each measure with its limit and penalty."""
        risks = _as_tuple(self.risk, 1)
        limits = _as_tuple(self.limit, len(risks))
        penalties = _as_tuple(self.penalty, len(risks))
        if not 0 < len(risks) == len(limits) == len(penalties):
            raise InputError(f"There are {len(risks)} risk measures. Give each its own limit or penalty, in a list.")
        return list(zip(risks, limits, penalties))

    @property
    def shifts_with_wealth(self) -> bool:
        return all(risk.target is None for risk, _, _ in self.terms)

    @property
    def has_ties(self) -> bool:
        return any(penalty for _, _, penalty in self.terms)

    @property
    def quadratic(self) -> bool:
        return any(isinstance(risk, Squares) for risk, _, _ in self.terms)

    def worth(self, wealth: Array, probability: Array) -> float:
        costs = [penalty * risk.measure(wealth, probability) for risk, _, penalty in self.terms if penalty]
        return float(probability @ wealth - sum(costs))

    def _name(self, position: int) -> str:
        """What one of her measures is called in a program, such as "stdev", or "stdev2" if it is one of several."""
        risk = self.terms[position][0]
        name = type(risk).__name__.lower()
        if len(self.terms) == 1:
            return name
        return f"{name}{position + 1}"

    @cached_property
    def limits(self) -> list[tuple[str, Risk, float]]:
        """The name, measure and limit of each risk that she caps."""
        capped = []
        for position, (risk, limit, _) in enumerate(self.terms):
            if limit is not None:
                capped.append((self._name(position), risk, limit))
        return capped

    def violation(self, wealth: Array, probability: Array) -> float:
        excesses = [risk.excess(wealth, probability, limit) for _, risk, limit in self.limits]
        return max([0.0, *excesses])

    def formulate(self, prospect: Prospect) -> Objective:
        objective = prospect.mean
        for position, (risk, _, penalty) in enumerate(self.terms):
            if penalty:
                objective = objective - risk.cost(prospect, self._name(position), penalty)
        return Objective(objective)

    def describe(self) -> str:
        costs = [f"less {in_words(penalty)} times {risk.describe()}" for risk, _, penalty in self.terms if penalty]
        caps = [f"keeping {risk.describe()} within {in_words(limit)}" for _, risk, limit in self.limits]
        return ", ".join(["seeks the highest expected wealth", *costs, *caps])


def _as_tuple(given: object, count: int) -> tuple[Any, ...]:
    """An argument with an entry for each measure. None stands for None in each of `count` places."""
    if isinstance(given, tuple):
        return given
    if given is None:
        return (None,) * count
    return (given,)


def _require_sound(risk: Risk, limit: float | None, penalty: float | None) -> None:
    """Refuse a term that is no risk measure, that has neither limit nor penalty, or whose numbers make no sense."""
    if not isinstance(risk, Risk):
        raise InputError(f"{risk!r} is not a risk measure. Write, for example, MeanRisk(StDev(), limit=250).")
    if limit is None and penalty is None:
        raise InputError(f"{risk!r} needs a limit or a penalty, as in MeanRisk(StDev(), limit=250).")
    if limit is not None:
        may_be_negative = risk.signed and risk.target is not None
        require_number("The risk limit", limit, least=None if may_be_negative else 0)
    if penalty is not None:
        require_number("The penalty", penalty)
        if penalty < 0:
            raise InputError(f"A penalty of {penalty} rewards risk, which is not concave. Give 0 or more.")
