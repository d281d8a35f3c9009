"""Investors who maximise expected utility, and the classical utility functions.

A program cannot hold a curved utility. It holds a *surplus* for each scenario, which says how much better that
scenario is than a level t, and maximises t while the mean surplus stays at 0 or more. Each surplus is kept under a
concave curve by tangents, which the search adds as it needs them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cppval.algebra.affine import Affine
from cppval.algebra.curves import Envelope, Tangents
from cppval.errors import InputError, require_number
from cppval.investors.protocol import Investor, Objective, Prospect, in_words
from cppval.problem.immutable import Array, Numbers

RUIN = 2e-8
"""How far a program keeps wealth from a level that is infinitely bad, in its units: just enough for a solver to see."""
STEEPEST = 1e8
"""The greatest slope of a tangent, relative to that at the certainty equivalent, with which a solver still copes."""
STEEPENING = 8
"""How many times as steep a scenario's tangent may be as any that it had before."""
FIRST_CLEARANCE = 1e-4
"""How far the first tangents keep from the edge of the domain, as a part of the mean size of wealth."""
TINIEST = 1e-300
"""Stands in for a wealth of 0 under a logarithm."""

Surpluses = tuple[Affine, Array, Objective]
"""The surpluses, their probabilities, and the objective that is attained when they are worth 0 or more."""


class Utility(Investor):
    """E[u(W)], for an increasing concave u that is defined from `lower` upwards."""

    lower: float = -np.inf

    def utility(self, wealth: Numbers) -> Numbers:
        """u(wealth), for a number or an array."""
        raise NotImplementedError

    def utility_of(self, certainty: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.utility(np.float64(certainty)))

    @property
    def least_wealth(self) -> float:
        return self.lower

    def surplus(self, prospect: Prospect, owner: Investor) -> Surpluses:
        """Write her surpluses into a program. Their `owner` is she herself, or one who weighs them by their rank."""
        raise NotImplementedError

    def formulate(self, prospect: Prospect) -> Objective:
        surplus, probability, objective = self.surplus(prospect, self)
        prospect.program.constrain("expected_utility", surplus.mix(probability), ">")
        return objective

    def _under_curve(
        self, prospect: Prospect, objective: Objective, tangents: Callable[[Array], Tangents], first: Sequence[float]
    ) -> Surpluses:
        """Surpluses under these tangents, and from the start under the `first` plane."""
        program = prospect.program
        if self.lower > -np.inf:
            floor = self.lower
            if self.fears_ruin:
                floor += RUIN * program.unit
            prospect.constrain("domain", prospect.wealth - floor, ">")
        curve = Envelope(prospect.wealth, objective.expression, prospect.probability, tangents, prospect.group)
        surplus = curve.bound(program, "surplus")
        program.curves.append(curve)
        program.constrain("concavity", curve.below(*first), "<")
        return surplus, curve.mass, objective


@dataclass(frozen=True, repr=False)
class Neutral(Utility):
    """Maximises her expected wealth, E[W].

    Her spelling is `neutral`. Beside a security that is expected to earn more or less than cash she would trade without
    end, unless a limit stops her. `Market` is the investor for that case.

    Example:
        >>> import cppval as cv
        >>> cv.Neutral().certainty_equivalent([100, 400], [0.5, 0.5])
        250.0
    """

    shifts_with_wealth = True
    has_ties = False

    def describe(self) -> str:
        return "is neutral to risk"

    def utility(self, wealth: Numbers) -> Numbers:
        return wealth

    def worth(self, wealth: Array, probability: Array) -> float:
        return float(probability @ wealth)

    def surplus(self, prospect: Prospect, owner: Investor) -> Surpluses:
        level = prospect.program.variables("certainty_equivalent", centre=prospect.typical)
        return prospect.wealth - level, prospect.probability, Objective(level)

    def formulate(self, prospect: Prospect) -> Objective:
        return Objective(prospect.mean)


class Smooth(Utility):
    """A utility with a certainty equivalent t that is concave in W, so that t itself can be maximised."""

    has_ties = False
    smooth = True

    def slopes(self, wealth: Array, certainty: float) -> tuple[Array, Array]:
        """u' and -u'' at `wealth`, both divided by u'(certainty)."""
        raise NotImplementedError

    def tangents(self, wealth: Array, certainty: float, steepest: Array | float = np.inf) -> Tangents:
        """Planes above the surplus, touching at `wealth` unless that needs a slope over `steepest`.

        By scenario, they are the slope in wealth, the slope in the certainty equivalent, and the constant.
        """
        raise NotImplementedError

    def surplus(self, prospect: Prospect, owner: Investor) -> Surpluses:
        level = prospect.program.variables("certainty_equivalent", lower=self.lower, centre=prospect.typical)
        steepest_so_far = np.ones(len(prospect.names))

        def tangents(wealth: Array) -> Tangents:
            """The planes at this wealth and at its certainty equivalent."""
            # An early point can lie on the edge of the domain, so slopes are let grow only by degrees.
            clearance = FIRST_CLEARANCE * (prospect.probability @ np.abs(wealth)) / steepest_so_far
            wealth = np.maximum(wealth, self.lower + clearance)
            certainty = owner.worth(wealth, prospect.probability)
            planes = self.tangents(wealth, certainty, np.minimum(STEEPENING * steepest_so_far, STEEPEST))
            np.maximum(steepest_so_far, planes[0], out=steepest_so_far)
            return planes

        wealth_less_level = (1, -1)  # By concavity, no surplus is above W - t.
        return self._under_curve(prospect, Objective(level), tangents, wealth_less_level)


@dataclass(frozen=True, repr=False)
class Exponential(Smooth):
    """Maximises the mean of u(w) = -exp(-risk_aversion * w). Her dislike of a risk does not change with her wealth.

    Her spellings are such as `exponential:0.003` for a risk aversion, and `tolerance:333` for its inverse.

    Args:
        risk_aversion: Her absolute risk aversion, per unit of money. It must change with the unit, so
            `with_tolerance` is easier to get right.

    Raises:
        InputError: The risk aversion is not above 0.

    Example:
        >>> import cppval as cv
        >>> round(cv.Exponential(0.003).certainty_equivalent([100, 400], [0.5, 0.5]), 2)
        217.33
    """

    risk_aversion: float
    shifts_with_wealth = True

    def __post_init__(self) -> None:
        _require_aversion(self.risk_aversion)

    @classmethod
    def with_tolerance(cls, risk_tolerance: float) -> Exponential:
        """The exponential investor with a given tolerance for risk.

        Args:
            risk_tolerance: 1 / risk aversion, in money. She would just accept even odds of winning about this much
                or losing half of it.

        Returns:
            The investor.

        Example:
            >>> import cppval as cv
            >>> cv.Exponential.with_tolerance(250)
            Exponential(0.004)
        """
        require_number("A risk tolerance", risk_tolerance, above=0)
        return cls(1 / risk_tolerance)

    @property
    def risk_tolerance(self) -> float:
        """1 / risk aversion. She would just accept even odds of winning about this much money or losing half of it."""
        return 1 / self.risk_aversion

    def describe(self) -> str:
        return f"has a risk tolerance of {in_words(self.risk_tolerance)}"

    def utility(self, wealth: Numbers) -> Numbers:
        return -np.exp(-self.risk_aversion * np.asarray(wealth))

    def worth(self, wealth: Array, probability: Array) -> float:
        return _exponential_mean(wealth, probability, self.risk_aversion)

    def slopes(self, wealth: Array, certainty: float) -> tuple[Array, Array]:
        slope = np.exp(-self.risk_aversion * (wealth - certainty))
        return slope, self.risk_aversion * slope

    def tangents(self, wealth: Array, certainty: float, steepest: Array | float = np.inf) -> Tangents:
        # The surplus is (1 - exp(-a (W - t))) / a.
        exponent = np.minimum(-self.risk_aversion * (wealth - certainty), np.log(steepest))
        slope = np.exp(exponent)
        constant = (slope * exponent - np.expm1(exponent)) / self.risk_aversion
        return slope, -slope, constant


@dataclass(frozen=True, repr=False)
class Power(Smooth):
    """Maximises the mean of u(w) = w^(1 - risk_aversion) / (1 - risk_aversion). She grows bolder with wealth.

    Her spelling is such as `power:3`. She needs wealth above 0 in every scenario, so give her a budget.

    Args:
        risk_aversion: Her relative risk aversion, which has no unit. At 1 she is `Log`.

    Raises:
        InputError: The risk aversion is not above 0.

    Example:
        >>> import cppval as cv
        >>> round(cv.Power(2).certainty_equivalent([100, 400], [0.5, 0.5]), 2)
        160.0
    """

    risk_aversion: float
    lower = 0.0

    def __post_init__(self) -> None:
        _require_aversion(self.risk_aversion)

    @property
    def _order(self) -> float:
        """The power to which wealth is raised. At 0 its logarithm is taken."""
        return 1 - self.risk_aversion

    def describe(self) -> str:
        return f"has a relative risk aversion of {in_words(self.risk_aversion)}, and so grows bolder with wealth"

    def utility(self, wealth: Numbers) -> Numbers:
        if self._order == 0:
            return np.log(wealth)
        return np.asarray(wealth, dtype=float) ** self._order / self._order

    def worth(self, wealth: Array, probability: Array) -> float:
        positive = wealth > 0
        if positive.all():  # In the logarithm of wealth she is exponential, and that form cannot overflow.
            return float(np.exp(_exponential_mean(np.log(wealth), probability, -self._order)))
        if self._order <= 0:  # Any chance of having nothing is then as bad as having nothing.
            return 0.0
        mean_power = float(probability[positive] @ wealth[positive] ** self._order)
        return mean_power ** (1 / self._order)

    def slopes(self, wealth: Array, certainty: float) -> tuple[Array, Array]:
        slope = (wealth / certainty) ** -self.risk_aversion
        return slope, self.risk_aversion * slope / wealth

    def tangents(self, wealth: Array, certainty: float, steepest: Array | float = np.inf) -> Tangents:
        # The surplus is t * v(W / t), where v is u moved so that v(1) = 0.
        ratio = np.ones(len(wealth))
        if certainty > 0:
            ratio = np.maximum(wealth / certainty, TINIEST)
        log_ratio = np.maximum(np.log(ratio), -np.log(steepest) / self.risk_aversion)
        moved_utility = log_ratio
        if self._order != 0:
            moved_utility = np.expm1(self._order * log_ratio) / self._order
        slope_in_wealth = np.exp(-self.risk_aversion * log_ratio)
        slope_in_level = moved_utility - np.exp(self._order * log_ratio)
        return slope_in_wealth, slope_in_level, np.zeros(len(wealth))


@dataclass(frozen=True, init=False, repr=False)
class Log(Power):
    """Maximises the mean of u(w) = ln w. She is `Power` with a relative risk aversion of 1.

    Her spelling is `log`. She needs wealth above 0 in every scenario, so give her a budget.

    Example:
        >>> import cppval as cv
        >>> round(cv.Log().certainty_equivalent([100, 400], [0.5, 0.5]), 2)
        200.0
    """

    def __init__(self) -> None:
        super().__init__(1.0)

    def __repr__(self) -> str:
        return "Log()"


def _exponential_mean(values: Array, probability: Array, aversion: float) -> float:
    """-ln E[exp(-aversion * values)] / aversion, accurate for any aversion."""
    mean = float(probability @ values)
    if not aversion:
        return mean
    exponents = -aversion * (values - mean)
    largest = float(exponents.max())
    if largest < 1:  # Near neutrality, the digits that matter are those of exp(x) - 1.
        return mean - float(np.log1p(probability @ np.expm1(exponents))) / aversion
    # Taking out the largest exponent keeps the rest from overflowing.
    return mean - (largest + float(np.log(probability @ np.exp(exponents - largest)))) / aversion


def _require_aversion(aversion: float) -> None:
    require_number("risk_aversion", aversion)
    if aversion > 0:
        return
    reason = "is the neutral investor" if aversion == 0 else "is risk-seeking, which is not concave"
    raise InputError(f"A risk_aversion of {aversion} {reason}. Give a number above 0, or choose neutral.")
