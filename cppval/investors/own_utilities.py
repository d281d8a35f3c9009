"""Utility functions that the user supplies, as points or as code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cppval.algebra.curves import Tangents
from cppval.algebra.roots import least_reaching
from cppval.errors import InputError, require_number
from cppval.investors.protocol import Investor, Objective, Prospect, slope_step
from cppval.investors.utilities import STEEPEST, Surpluses, Utility
from cppval.problem.immutable import Array, Numbers, assign

STEPS = (1e-3, 3e-5, 1e-6, 3e-8, 1e-9)
"""The steps over which a slope is measured, relative to the problem's size. Long ones suffer least from rounding."""
STEEPENING = 30
"""How many times as steep a scenario's tangent may be as any that it had before."""
CLEARANCE = 1e-10
"""How far a tangent keeps from the edge of the domain, as a part of the way from there to typical wealth."""
GRID_POINTS = 101
"""The points at which concavity is checked over a range of wealth."""


def _negligible(size: float) -> float:
    """An error in money, from rounding or from measuring a slope, that no price will show."""
    unseen = min(1e-7 * size, 1e-4)
    rounding = 1e-13 * size
    return max(unseen, rounding)


class _OwnUtility(Utility):
    """Its expected value is maximised, rescaled to look like money near the wealth that is typical."""

    def describe(self) -> str:
        return "has a utility function of her own"

    def _inverse(self, level: float, near: float) -> float:
        """The wealth whose utility is `level`. A search for it starts from `near`."""
        raise NotImplementedError

    def worth(self, wealth: Array, probability: Array) -> float:
        wealth = np.maximum(wealth, self.lower)
        expected_utility = float(probability @ self.utility(wealth))
        return self._inverse(expected_utility, float(wealth.min()))

    def _scale(self, prospect: Prospect, origin: float) -> float:
        """The utility of a unit of money at the wealth `origin`."""
        step = slope_step(prospect.program.size, origin)
        return (self.utility_of(origin + step) - self.utility_of(origin)) / step

    def _objective(self, prospect: Prospect, origin: float, scale: float) -> Objective:
        """A new variable for (expected utility - u(origin)) / scale."""
        base = float(self.utility(origin))
        return Objective(
            prospect.program.variables("scaled_utility"),
            to_money=lambda level: self._inverse(base + scale * level, origin),
            to_level=lambda money: (self.utility_of(money) - base) / scale,
        )


@dataclass(frozen=True, repr=False)
class PiecewiseLinear(_OwnUtility):
    """Maximises the mean of a utility that runs straight between some points, and straight on past the ends.

    Args:
        points: Two or more (wealth, utility) pairs, in any order.

    Raises:
        InputError: The utility does not rise, or its slope grows.

    Example:
        A shortfall below 80 hurts her four times as much as a surplus pleases her.

        >>> import cppval as cv
        >>> planner = cv.PiecewiseLinear([(70, -40), (80, 0), (90, 10)])
        >>> planner.certainty_equivalent([60, 100], [0.5, 0.5])
        72.5
    """

    points: Sequence[tuple[float, float]]

    def __post_init__(self) -> None:
        try:
            points = tuple(sorted((float(wealth), float(utility)) for wealth, utility in self.points))
        except (TypeError, ValueError):
            points = ()
        distinct = len({wealth for wealth, _ in points}) == len(points)
        if len(points) < 2 or not distinct or not np.isfinite(points).all():
            raise InputError("Give two or more finite (wealth, utility) points, each at a different wealth.")
        assign(self, points=points)
        _require_concave(*np.array(points).T)

    @cached_property
    def _lines(self) -> tuple[Array, Array, Array]:
        """By piece: the wealth at which it starts, the utility there, and its slope."""
        wealth, utility = np.array(self.points).T
        return wealth[:-1], utility[:-1], np.diff(utility) / np.diff(wealth)

    def utility(self, wealth: Numbers) -> Numbers:
        starts, heights, slopes = self._lines
        by_piece = heights + slopes * (np.asarray(wealth)[..., None] - starts)
        return by_piece.min(axis=-1)  # A concave function is the least of its lines.

    def _inverse(self, level: float, near: float) -> float:
        starts, heights, slopes = self._lines
        return float((starts + (level - heights) / slopes).max())

    def surplus(self, prospect: Prospect, owner: Investor) -> Surpluses:
        origin = prospect.typical
        scale = self._scale(prospect, origin)
        base = self.utility(origin)
        objective = self._objective(prospect, origin, scale)
        surplus = prospect.each("surplus")
        for piece, (start, height, slope) in enumerate(zip(*self._lines), 1):
            line = (slope * (prospect.wealth - start) + (height - base)) * (1 / scale)
            prospect.constrain(f"piece{piece}", surplus + objective.expression - line, "<")
        return surplus, prospect.probability, objective


@dataclass(frozen=True, repr=False)
class ExpectedUtility(_OwnUtility):
    """Maximises the mean of a utility function of your own.

    Concavity is checked on a grid over the wealth that the problem reaches. Between the grid's points it is trusted.

    Args:
        function: An increasing concave function of one number, her wealth. Leave out any constant, so that it
            keeps its digits where it is flat.
        lower: The wealth above which it is defined.

    Raises:
        InputError: In solving, if the function falls, is not concave, or gives no number above `lower`.

    Example:
        >>> import cppval as cv
        >>> import math
        >>> owner = cv.ExpectedUtility(math.sqrt, lower=0)
        >>> round(owner.certainty_equivalent([100, 400], [0.5, 0.5]), 2)
        225.0
    """

    function: Callable[[float], float]
    lower: float = -np.inf
    smooth = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"ExpectedUtility needs a function of wealth, not {self.function!r}.")
        if self.lower != -np.inf:
            require_number("lower", self.lower)

    def utility(self, wealth: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            utilities = [self._utility_at(amount) for amount in np.ravel(wealth).tolist()]
        return np.reshape(utilities, np.shape(wealth))

    def _utility_at(self, wealth: float) -> float:
        """The user's function at one wealth. It is minus infinity outside the domain, or where it overflows."""
        try:
            utility = float(self.function(wealth))
        except OverflowError:
            return -np.inf
        except (ArithmeticError, ValueError, TypeError):
            utility = np.nan
        if not np.isnan(utility):
            return utility
        if wealth > self.lower:
            raise InputError(
                f"The utility function gives no number at wealth {wealth:g}. "
                "If it is defined only above some wealth, pass that as `lower`."
            )
        return -np.inf

    def _inverse(self, level: float, near: float) -> float:
        if not np.isfinite(level):
            return max(level, self.lower)
        first_step = 1e-3 * abs(near) + 1e-9
        return least_reaching(lambda wealth: float(self.utility(wealth)) - level, near, first_step, self.lower)

    def worth(self, wealth: Array, probability: Array) -> float:
        certainty = super().worth(wealth, probability)
        self._require_digits(certainty, 1 + float(np.abs(wealth).max()))
        return certainty

    def _require_digits(self, wealth: float, size: float) -> None:
        """Refuse a function that is too flat here for its values to tell one wealth from another."""
        if not np.isfinite(wealth):
            return
        here, further = self.utility([wealth, wealth + 100 * _negligible(size)])
        if np.isfinite(here) and further - here < 100 * np.spacing(abs(here)):
            raise InputError(
                f"The utility function has run out of digits near wealth {wealth:g}, where it hardly rises from "
                f"{here:.17g}. It must keep rising. Leave out any constant, as in -exp(-w / 50) for 1 - exp(-w / 50), "
                "or use the investor Exponential or Power, which need no digits."
            )

    def _lines(self, wealth: Array, size: float, scale: float) -> tuple[Array, Array]:
        """The slope and height of a line above u at each wealth, both divided by `scale`.

        A chord lies above a concave function outside its ends, and everywhere once lifted by twice the gap at its
        middle. The chord is shortened until that gap is negligible.
        """
        room = np.minimum(wealth - self.lower, size + 1e-3 * np.abs(wealth))
        slope = np.zeros(len(wealth))
        height = np.zeros(len(wealth))
        rough = np.ones(len(wealth), bool)  # The scenarios whose chords are still too long.
        for step in STEPS:
            points = wealth[rough] + np.outer([-1, 0, 1], step * room[rough])
            with np.errstate(invalid="ignore", over="ignore"):  # Far below her wealth, a steep utility is infinite.
                left, middle, right = self.utility(points) / scale
                slope[rough] = np.nan_to_num((right - left) / (points[2] - points[0]), nan=np.inf)
                gap = np.maximum(middle - (left + right) / 2, 0)
            height[rough] = middle + gap
            rough[rough] = gap > _negligible(size) / 100 + 4 * np.spacing(np.abs(middle))
            if not rough.any():
                break
        return slope, height

    def surplus(self, prospect: Prospect, owner: Investor) -> Surpluses:
        size = prospect.program.size
        origin = prospect.typical
        if not origin > self.lower:
            origin = self.lower + size
        self._require_concave_over(max(origin - 2 * size, self.lower), origin + 2 * size)
        self._require_digits(origin, size + abs(origin))
        scale = self._scale(prospect, origin)
        if not 0 < scale < np.inf:
            raise InputError(f"The utility function has no usable slope at wealth {origin:g}. It must rise there.")

        (slope,), (height,) = self._lines(np.array([origin]), size, scale)
        base = float(self.utility(origin)) / scale
        plane_at_origin = (slope, -1, height - base - slope * origin)
        objective = self._objective(prospect, origin, scale)
        tangents = self._tangent_maker(len(prospect.names), origin, size, scale)
        return self._under_curve(prospect, objective, tangents, plane_at_origin)

    def _tangent_maker(self, scenarios: int, origin: float, size: float, scale: float) -> Callable[[Array], Tangents]:
        """A function from wealth by scenario to planes above the surpluses, which grow steep only by degrees."""
        base = float(self.utility(origin)) / scale
        gentle_wealth = origin + STEPS[1] * size  # The slope there is at most 1.
        steepest_so_far = np.ones(scenarios)

        def tangents(wealth: Array) -> Tangents:
            """The planes at this wealth, or further up wherever the curve is too steep there."""
            if self.lower > -np.inf:
                wealth = np.maximum(wealth, self.lower + CLEARANCE * (origin - self.lower))
            slope, height = self._lines(wealth, size, scale)
            allowed = np.minimum(STEEPENING * steepest_so_far, STEEPEST)
            np.maximum(steepest_so_far, np.minimum(slope, allowed), out=steepest_so_far)

            too_steep = slope > allowed
            while too_steep.any():  # Back away from a cliff, and come nearer the next time.
                retreat = np.minimum((gentle_wealth - wealth) / 2, 3 * (wealth - self.lower))
                wealth = np.where(too_steep, wealth + retreat, wealth)
                slope[too_steep], height[too_steep] = self._lines(wealth[too_steep], size, scale)
                too_steep = slope > allowed

            self._require_concave_over(wealth.min(), max(wealth.max(), wealth.min() + size))
            return slope, -np.ones(scenarios), height - base - slope * wealth

        return tangents

    def _require_concave_over(self, low: float, high: float) -> None:
        grid = np.linspace(low, high, GRID_POINTS)
        _require_concave(grid, self.utility(grid), strictly_rising=False)


def _require_concave(wealth: Array, utility: Array, strictly_rising: bool = True) -> None:
    """Refuse a utility that falls, or whose slope grows, between these points of rising wealth."""
    finite = np.isfinite(utility)
    wealth = wealth[finite]
    utility = utility[finite]
    slope = np.diff(utility) / np.diff(wealth)
    noise = 1e-12 * np.maximum(np.abs(utility[1:]), np.abs(utility[:-1])) / np.diff(wealth)  # Rounding in a slope.

    falls = slope <= 0 if strictly_rising else slope < -noise
    if falls.any():
        where = wealth[falls.argmax()]
        raise InputError(f"The utility does not rise after wealth {where:g}. More money must be better.")

    bends_up = np.diff(slope) > 1e-9 * np.abs(slope[1:]) + noise[1:] + noise[:-1]
    if bends_up.any():
        raise InputError(
            f"The utility is not concave: its slope grows at wealth {wealth[bends_up.argmax() + 1]:g}. "
            "No optimum can be proven for a risk-seeking investor. Make the slope fall as wealth grows."
        )
