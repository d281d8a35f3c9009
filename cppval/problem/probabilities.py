"""Probabilities that were rounded when they were typed: which to accept, and how to make them sum to 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from cppval.errors import notice
from cppval.problem.immutable import altered, grouped
from cppval.problem.parameters import Figure, spelling

EXACT = 1e-9
"""How far from 1 a sum of probabilities may be without remark."""


def sums_to_one(given: Sequence[float]) -> bool:
    """Whether they do, or could have before being rounded to two or more decimals."""
    error = abs(sum(given) - 1)
    if error <= EXACT:
        return True
    decimals = next((d for d in range(1, 10) if all(abs(round(p, d) - p) < 1e-13 for p in given)), 10)
    half_digit = 0.5 * 10.0**-decimals
    evenly = all(abs(p - 1 / len(given)) <= half_digit + 1e-13 for p in given)
    return decimals >= 2 and error <= 0.05 and (evenly or error < min(len(given) * half_digit, 0.025) - 1e-13)


def rescaled(branches: Sequence[Any], fork: Callable[[Any], Any], place: Callable[[Any], str]) -> tuple[Any, ...]:
    """States or outcomes, with the rounded probabilities of each `fork` made to sum to 1. A notice names the `place`.

    Where one of a fork has a formula, all remember how they were given, so that they still follow the parameters.
    """
    forks = grouped(branches, fork)
    off = {key: total for key, alike in forks.items() if abs((total := sum(b.probability for b in alike)) - 1) > EXACT}
    if not off:
        return tuple(branches)
    (first, total), *others = off.items()
    notice(
        f"The probabilities after {place(forks[first][0])} sum to {total:.10g}"
        f"{f' (and after {len(others)} others)' * bool(others)}. They look rounded, and were rescaled to sum to 1."
    )
    moving = {key for key in off if any(hasattr(branch.probability, "formula") for branch in forks[key])}

    def mended(branch: Any) -> Any:
        probability = branch.probability / off[fork(branch)]
        if fork(branch) in moving:
            probability = Figure(probability)
            probability.formula = str(spelling(branch.probability))
        return altered(branch, probability=probability)

    return tuple(mended(branch) if fork(branch) in off else branch for branch in branches)
