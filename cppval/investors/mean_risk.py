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


@dataclass(frozen=True, repr=False)
class MeanRisk(Investor):
    """E[W] - penalty * risk(W), subject to risk(W) <= limit. Give a limit, a penalty or both.

    For several measures give lists of one length, with None where a measure has no limit or no penalty.
    """

    risk: Risk | Sequence[Risk]
    limit: Numbers = None
    penalty: Numbers = None

    def __post_init__(self) -> None:
        for name in ("risk", "limit", "penalty"):
            if isinstance(getattr(self, name), list | np.ndarray):
                assign(self, **{name: tuple(getattr(self, name))})
        for risk, limit, penalty in self.terms:
            if not isinstance(risk, Risk):
                raise InputError(f"{risk!r} is not a risk measure. Write, for example, MeanRisk(StDev(), limit=250).")
            if limit is None and penalty is None:
                raise InputError(f"{risk!r} needs a limit or a penalty, as in MeanRisk(StDev(), limit=250).")
            if limit is not None:
                require_number("The risk limit", limit, least=None if risk.signed and risk.target is not None else 0)
            if penalty is not None:
                require_number("The penalty", penalty)
                if penalty < 0:
                    raise InputError(f"A penalty of {penalty} rewards risk, which is not concave. Give 0 or more.")

    @cached_property
    def terms(self) -> list[tuple[Risk, float | None, float | None]]:
        """Each measure with its limit and penalty."""
        risks: Any = self.risk if isinstance(self.risk, tuple) else (self.risk,)
        limits, penalties = (
            x if isinstance(x, tuple) else (None,) * len(risks) if x is None else (x,)
            for x in (self.limit, self.penalty)
        )
        if not 0 < len(risks) == len(limits) == len(penalties):
            raise InputError(f"There are {len(risks)} risk measures. Give each its own limit or penalty, in a list.")
        return list(zip(risks, limits, penalties))  # type: ignore[arg-type]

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
        costs = (penalty * risk.measure(wealth, probability) for risk, _, penalty in self.terms if penalty)
        return float(probability @ wealth - sum(costs))

    def _name(self, number: int) -> str:
        return type(self.terms[number][0]).__name__.lower() + (str(number + 1) if len(self.terms) > 1 else "")

    @cached_property
    def limits(self) -> list[tuple[str, Risk, float]]:
        return [(self._name(n), risk, limit) for n, (risk, limit, _) in enumerate(self.terms) if limit is not None]

    def violation(self, wealth: Array, probability: Array) -> float:
        return max([0.0, *(risk.excess(wealth, probability, limit) for _, risk, limit in self.limits)])

    def formulate(self, prospect: Prospect) -> Objective:
        objective = prospect.mean
        for number, (risk, _, penalty) in enumerate(self.terms):
            if penalty:
                objective = objective - risk.cost(prospect, self._name(number), penalty)
        return Objective(objective)

    def describe(self) -> str:
        costs = [f"less {in_words(penalty)} times {risk.describe()}" for risk, _, penalty in self.terms if penalty]
        caps = [f"keeping {risk.describe()} within {in_words(limit)}" for _, risk, limit in self.limits]
        return ", ".join(["seeks the highest expected wealth", *costs, *caps])
