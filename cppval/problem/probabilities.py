"""Probabilities that were rounded when they were typed: which to accept, and how to make them sum to 1."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol, TypeVar

from cppval.errors import notice
from cppval.problem.immutable import altered, grouped
from cppval.problem.parameters import Figure, spelling

EXACT = 1e-9
"""How far from 1 a sum of probabilities may be without remark."""
NOISE = 1e-13
"""What floating point may add to a decimal that was typed."""
MOST_DECIMALS = 10
"""With this many, rounding cannot explain a sum that is not `EXACT`."""
EVEN_ERROR = 0.05
"""How far from 1 equal probabilities may sum, as 0.33 three times or 0.07 fifteen times do."""
UNEVEN_ERROR = 0.025
"""The same for unequal ones, among which a larger error is more likely a slip."""


class HasProbability(Protocol):
    """A state or an outcome."""

    @property
    def probability(self) -> float: ...


Chance = TypeVar("Chance", bound=HasProbability)


def sums_to_one(given: Sequence[float]) -> bool:
    """Whether they do, or could have before being rounded to two or more decimals."""
    error = abs(sum(given) - 1)
    if error <= EXACT:
        return True
    decimals = _decimals(given)
    if decimals < 2 or error > EVEN_ERROR:
        return False
    half_digit = 0.5 * 10.0**-decimals
    if all(abs(probability - 1 / len(given)) <= half_digit + NOISE for probability in given):
        return True
    return error < min(len(given) * half_digit, UNEVEN_ERROR) - NOISE


def _decimals(numbers: Sequence[float]) -> int:
    """The fewest in which they can all be written."""
    for decimals in range(1, MOST_DECIMALS):
        if all(abs(round(number, decimals) - number) < NOISE for number in numbers):
            return decimals
    return MOST_DECIMALS


def rescaled(
    branches: Sequence[Chance], fork: Callable[[Chance], Hashable], place: Callable[[Chance], str]
) -> tuple[Chance, ...]:
    """States or outcomes, with the rounded probabilities of each `fork` made to sum to 1. A notice names the `place`.

    Where one of a fork has a formula, all remember how they were given, so that they still follow the parameters.
    """
    forks = grouped(branches, fork)
    totals = {}
    for key, alternatives in forks.items():
        total = sum(branch.probability for branch in alternatives)
        if abs(total - 1) > EXACT:
            totals[key] = total
    if not totals:
        return tuple(branches)

    first, *others = totals
    elsewhere = ""
    if others:
        elsewhere = f" (and after {len(others)} others)"
    notice(
        f"The probabilities after {place(forks[first][0])} sum to {totals[first]:.10g}{elsewhere}. "
        "They look rounded, and were rescaled to sum to 1."
    )
    with_formulas = {key for key in totals if any(hasattr(branch.probability, "formula") for branch in forks[key])}

    def mended(branch: Chance) -> Chance:
        """The branch with its share of the total of its fork."""
        key = fork(branch)
        if key not in totals:
            return branch
        probability = branch.probability / totals[key]
        if key in with_formulas:
            probability = Figure(probability)
            probability.formula = str(spelling(branch.probability))
        return altered(branch, probability=probability)

    return tuple(map(mended, branches))
