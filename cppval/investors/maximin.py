"""The investor who looks only at the worst case."""

from __future__ import annotations

from dataclasses import dataclass

from cppval.investors.protocol import Investor, Objective, Prospect
from cppval.problem.immutable import Array


@dataclass(frozen=True, repr=False)
class Maximin(Investor):
    """min W: Wald's criterion."""

    shifts_with_wealth = True

    def describe(self) -> str:
        return "looks only at the worst case"

    def worth(self, wealth: Array, probability: Array) -> float:
        return float(wealth.min())

    def formulate(self, prospect: Prospect) -> Objective:
        worst = prospect.program.variables("worst_wealth", centre=prospect.typical)
        prospect.constrain("worst", prospect.wealth - worst, ">")
        return Objective(worst)
