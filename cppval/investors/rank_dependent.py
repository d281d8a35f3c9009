"""Investors who weigh an outcome by its rank: Yaari's dual theory and Choquet-expected utility.

With the scenarios in order from best to worst, one that takes the probability of doing at least so well from p to p'
has the weight g(p') - g(p). A convex distortion g moves weight from the good scenarios to the bad.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cppval.algebra.curves import Ranked
from cppval.errors import InputError, require_number
from cppval.investors.protocol import Investor, Objective, Prospect, in_words
from cppval.investors.utilities import Neutral, Utility
from cppval.problem.immutable import Array

Distortion = float | Callable[[float], float]
"""A function g of a probability, or a number k for g(p) = p**k."""

MOST_BANDS = 40
"""More bands of ranks take fewer rounds of cuts, but each round then takes as much longer."""
SCENARIOS_PER_BAND = 4
"""With fewer scenarios than this in a band, another band would save nothing."""
STEP = 1e-7
"""The step over which the slope of a distortion is measured."""
GRID_STEPS = 2000
"""The steps from 0 to 1 over which a distortion is checked."""
ROUNDING = 1e-12
"""A fault in a distortion that is no larger than this is rounding."""


@dataclass(frozen=True, repr=False)
class Choquet(Investor):
    """Maximises expected utility, but weighs bad outcomes by more than their odds.

    That is the Choquet integral of u(W) under the capacity g(P(event)).

    Args:
        utility: An expected-utility investor, such as `Log()`, who lends her u.
        distortion: A convex function g that rises from g(0) = 0 to g(1) = 1, or a number k >= 1 for g(p) = p**k.

    Raises:
        InputError: The distortion is not of that kind.

    Example:
        An even chance of the better outcome counts as 0.5**2 = 0.25.

        >>> import cppval as cv
        >>> round(cv.Choquet(cv.Log(), 2).certainty_equivalent([100, 400], [0.5, 0.5]), 2)
        141.42
    """

    utility: Utility
    distortion: Distortion

    def __post_init__(self) -> None:
        if not isinstance(self.utility, Utility):
            raise InputError(f"Choquet needs a utility such as Exponential(0.003) or Log(), not {self.utility!r}.")
        if not callable(self.distortion):
            require_number("The power of a distortion", self.distortion, above=0)
        distorted = self._distort(np.linspace(0, 1, GRID_STEPS + 1))
        right_ends = abs(distorted[0]) < ROUNDING and abs(distorted[-1] - 1) < ROUNDING
        rises = (np.diff(distorted) > -ROUNDING).all()
        if not (right_ends and rises):
            raise InputError("A distortion must rise from g(0) = 0 to g(1) = 1.")
        bends_down = np.diff(distorted, 2) < -ROUNDING
        if bends_down.any():
            raise InputError(
                f"The distortion is not convex near p = {bends_down.argmax() / GRID_STEPS:.3g}, so it favours long "
                "shots and the preference is not concave. Give a convex one, such as a power of 1 or more."
            )

    @property
    def shifts_with_wealth(self) -> bool:
        return self.utility.shifts_with_wealth

    @property
    def least_wealth(self) -> float:
        return self.utility.lower

    def utility_of(self, certainty: float) -> float:
        return self.utility.utility_of(certainty)

    def describe(self) -> str:
        weighs = "weighs bad outcomes by more than their odds"
        if not callable(self.distortion):
            weighs += f" (distortion {in_words(self.distortion)})"
        if isinstance(self.utility, Neutral):
            return weighs
        return f"{self.utility.describe()} and {weighs}"

    def _distort(self, probabilities: Array) -> Array:
        """g at each of these probabilities."""
        probabilities = np.clip(probabilities, 0, 1)
        if callable(self.distortion):
            return np.array([self.distortion(chance) for chance in probabilities.tolist()], dtype=float)
        powers: Array = probabilities**self.distortion
        return powers

    def _ranked(self, values: Array, probability: Array) -> tuple[Array, Array]:
        """The scenarios from best to worst, and the probability of doing better than each cut between them."""
        order = np.argsort(-values, kind="stable")
        inner_cuts = np.cumsum(probability[order])[:-1]
        return order, np.concatenate([[0], inner_cuts, [1]])

    def worth(self, wealth: Array, probability: Array) -> float:
        order, chance_of_better = self._ranked(wealth, probability)
        weights = np.diff(self._distort(chance_of_better))
        counted = weights > 0
        return self.utility.worth(wealth[order][counted], weights[counted])

    def formulate(self, prospect: Prospect) -> Objective:
        # Ranks need a surplus for each scenario, so no scenarios may share their cuts.
        surplus, _, objective = self.utility.surplus(replace(prospect, group=None), self)
        bands = int(np.clip(len(prospect.names) // SCENARIOS_PER_BAND, 1, MOST_BANDS))
        program = prospect.program
        parts = program.variables("ranked_surplus", bands)
        program.constrain("choquet", parts.mix(np.ones(bands)), ">")
        program.constrain("below_mean", parts.mix(np.ones(bands)) - surplus.mix(prospect.probability), "<")
        program.curves.append(Ranked(surplus, parts, self._band_weights(bands, prospect.probability)))
        return objective

    def _band_weights(self, bands: int, probability: Array) -> Callable[[Array], Array]:
        """A function from values by scenario to their weights by band and scenario, which sum to hers.

        g is split into convex parts that each bend in one band of ranks. A part's cut then depends only on the order
        within its band, and far fewer rounds are needed than with one cut for all of g. A part is the difference
        between g straightened from the end of its band on, and g straightened from its start on.
        """
        knots = np.linspace(0, 1, bands + 1)[1:-1]
        heights = self._distort(knots)
        slopes = (self._distort(knots + STEP) - self._distort(knots - STEP)) / (2 * STEP)

        def weights(values: Array) -> Array:
            """What each band's part of g gives to each scenario, when these values rank the scenarios."""
            order, chance_of_better = self._ranked(values, probability)
            distorted = self._distort(chance_of_better)
            past_knot = chance_of_better - knots[:, None]  # By knot and cut.
            straightened = np.where(past_knot <= 0, distorted, heights[:, None] + slopes[:, None] * past_knot)
            parts = np.diff(np.vstack([np.zeros_like(distorted), straightened, distorted]), axis=0)
            by_rank = np.diff(parts, axis=1)
            by_scenario: Array = by_rank[:, np.argsort(order)]
            return by_scenario

        return weights


@dataclass(frozen=True, init=False, repr=False)
class DualTheory(Choquet):
    """Maximises her mean wealth, but weighs bad outcomes by more than their odds. This is Yaari's dual theory.

    She is `Choquet` with a linear utility. Her spelling is such as `yaari:2`.

    Args:
        distortion: A convex function g that rises from g(0) = 0 to g(1) = 1, or a number k >= 1 for g(p) = p**k.

    Example:
        An even chance of the better outcome counts as 0.5**2 = 0.25.

        >>> import cppval as cv
        >>> cv.DualTheory(2).certainty_equivalent([100, 400], [0.5, 0.5])
        175.0
    """

    def __init__(self, distortion: Distortion) -> None:
        super().__init__(Neutral(), distortion)

    def __repr__(self) -> str:
        return f"DualTheory({self.distortion!r})"
