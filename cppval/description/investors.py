"""What every investor can do, and the investors who need no utility function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from cppval.description.algebra import Affine, Prospect
from cppval.description.frozen import Array, assign, spelt
from cppval.description.risks import Risk
from cppval.errors import InputError, require_number


@dataclass(frozen=True)
class Objective:
    """What to maximise, with conversions from its level to the certainty equivalent and back."""

    expression: Affine
    to_money: Callable[[float], float] = float
    to_level: Callable[[float], float] = float


class Investor:
    """A concave preference over terminal wealth W.

    A new kind gives `_certainty`, its worth in sure money, and `_formulate`, the same as a program.
    """

    def __repr__(self) -> str:
        return spelt(self) if is_dataclass(self) else f"{type(self).__name__}()"

    @property
    def shifts_with_wealth(self) -> bool:
        """Whether a sure extra sum adds just that sum to every certainty equivalent."""
        return False

    def certainty_equivalent(self, wealth: Any, probability: Any) -> float:
        """The sure sum as good as this distribution: minus infinity if it breaks one of her limits."""
        wealth, probability = np.asarray(wealth, dtype=float), np.asarray(probability, dtype=float)
        if wealth.shape != probability.shape or not (abs(probability.sum() - 1) < 1e-9 and probability.min() >= 0):
            raise InputError("Give a probability for each outcome. They must be 0 or more, and sum to 1.")
        wealth, probability = wealth[probability > 0], probability[probability > 0]
        if self._excess(wealth, probability) > 1e-9 * np.abs(wealth).max():
            return -np.inf
        return self._certainty(wealth, probability)

    def _certainty(self, wealth: Array, probability: Array) -> float:
        raise NotImplementedError

    def _formulate(self, prospect: Prospect) -> Objective:
        raise NotImplementedError

    def _excess(self, wealth: Array, probability: Array) -> float:
        """By how much, in money, the distribution breaks her limits."""
        return max(0.0, self._floor - float(wealth.min()))

    @property
    def _floor(self) -> float:
        """The least wealth for which her preference is defined."""
        return -np.inf

    def _is_ruin(self, certainty: float) -> bool:
        """Whether this is the edge of her utility's domain, and infinitely bad."""
        return certainty <= self._floor and self._utility_of(self._floor) == -np.inf

    def _utility_of(self, certainty: float) -> float:
        """The preference on its own scale, given the certainty equivalent."""
        return certainty


@dataclass(frozen=True, repr=False)
class Maximin(Investor):
    """min W: Wald's criterion."""

    shifts_with_wealth = True

    def _certainty(self, wealth: Array, probability: Array) -> float:
        return float(wealth.min())

    def _formulate(self, prospect: Prospect) -> Objective:
        worst = prospect.program.variables("worst_wealth", centre=prospect.typical)
        prospect.constrain("worst", prospect.wealth - worst, ">")
        return Objective(worst)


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
                signed = hasattr(risk, "level") and risk.target is not None
                require_number("The risk limit", limit, least=None if signed else 0)
            if penalty is not None:
                require_number("The penalty", penalty)
                if penalty < 0:
                    raise InputError(f"A penalty of {penalty} rewards risk, which is not concave. Give 0 or more.")

    @property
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

    def _certainty(self, wealth: Array, probability: Array) -> float:
        costs = (penalty * risk.measure(wealth, probability) for risk, _, penalty in self.terms if penalty)
        return float(probability @ wealth - sum(costs))

    def _excess(self, wealth: Array, probability: Array) -> float:
        limited = [(risk, limit) for risk, limit, _ in self.terms if limit is not None]
        return max([0.0, *(r._in_money(r.measure(wealth, probability)) - r._in_money(x) for r, x in limited)])

    def _formulate(self, prospect: Prospect) -> Objective:
        objective, terms = prospect.mean, self.terms
        for number, (risk, limit, penalty) in enumerate(terms, 1):
            name = type(risk).__name__.lower() + (str(number) if len(terms) > 1 else "")
            objective = objective - risk._formulate(prospect, name, limit, penalty)
        return Objective(objective)
