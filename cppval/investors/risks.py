"""Measures of the risk of terminal wealth W, about its mean or a fixed target (section 5.3).

Each measure can be worked out for a given distribution, and can write itself into a program as a limit or as a cost.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cppval.algebra.affine import Affine
from cppval.algebra.curves import Envelope, Norm, Parabola, Tangents
from cppval.errors import InputError, require_number
from cppval.investors.protocol import Prospect, in_words
from cppval.problem.immutable import Array, spelt

RARE = 1e-3
"""In judging a breach of a limit, the worst scenario counts as at least this likely."""


def deviation_variables(prospect: Prospect, name: str, deviation: Affine) -> tuple[Affine, Affine]:
    """Table 2's deviation constraints: CS - τ - Δ⁺ + Δ⁻ = 0 in each scenario. Returns Δ⁻ and Δ⁺."""
    below = prospect.each(f"{name}_below", lower=0)
    above = prospect.each(f"{name}_above", lower=0)
    prospect.constrain(f"{name}_deviation", deviation - above + below, "=")
    return below, above


def _shortfall(prospect: Prospect, name: str, deviation: Affine) -> Affine:
    """E[max(-deviation, 0)]. Scenarios that share their cuts get tangents in place of a variable each."""
    if prospect.group is None:
        below, _ = deviation_variables(prospect, name, deviation)
        return below.mix(prospect.probability)
    hinge = Envelope(deviation, Affine.of(0.0), prospect.probability, _hinge_tangents, prospect.group)
    loss = hinge.bound(prospect.program, f"{name}_loss", upper=0)
    prospect.program.curves.append(hinge)
    prospect.program.constrain(f"{name}_mean", hinge.below(1), "<")
    return loss.mix(-hinge.mass)


def _hinge_tangents(deviation: Array) -> Tangents:
    """The tangents to min(deviation, 0), which have a slope of 1 or 0 and pass through the origin."""
    zeros = np.zeros(len(deviation))
    return np.where(deviation < 0, 1.0, 0.0), zeros, zeros


@dataclass(frozen=True, repr=False)
class Risk:
    """A convex measure of how W falls around T, which is `target` or, by default, the mean of W."""

    target: float | None = None
    words: ClassVar[str] = "risk"
    downside: ClassVar[bool] = False
    """Whether only wealth below T counts."""

    __repr__ = spelt

    def __post_init__(self) -> None:
        if self.target is not None:
            require_number("target", self.target)

    def describe(self) -> str:
        """The measure in plain words, such as "the variance of her final wealth"."""
        words = f"the {self.words} of her final wealth"
        if self.target is not None:
            words += f" against a target of {in_words(self.target)}"
        return words

    @property
    def signed(self) -> bool:
        """Whether the measure can be negative."""
        return False

    # For a given distribution.

    def measure(self, wealth: ArrayLike, probability: ArrayLike) -> float:
        """The risk of a distribution of wealth.

        Args:
            wealth: Terminal wealth in each outcome.
            probability: The probability of each outcome.

        Returns:
            The risk, in money or for a variance in money squared.

        Example:
            >>> import cppval as cv
            >>> cv.StDev().measure([100, 300], [0.5, 0.5])
            100.0
        """
        amounts = np.asarray(wealth, dtype=float)
        chances = np.asarray(probability, dtype=float)
        return self._of(amounts - self._centre(amounts, chances), chances)

    def _centre(self, wealth: Array, probability: Array) -> float:
        """T."""
        if self.target is None:
            return float(probability @ wealth)
        return self.target

    def _of(self, deviation: Array, probability: Array) -> float:
        """The risk, given W - T by scenario."""
        raise NotImplementedError

    def in_money(self, risk: float) -> float:
        """A risk of this measure as an amount of money, which for a variance is its root."""
        return risk

    def excess(self, wealth: Array, probability: Array, limit: float) -> float:
        """By how much money a limit is broken. A large breach in a rare scenario is not small for being rare."""
        risk = self.in_money(self.measure(wealth, probability))
        over = risk - self.in_money(limit)
        if over <= 0 or self.signed:
            return over
        deviation = wealth - self._centre(wealth, probability)
        extremes = (deviation.min(), deviation.max())
        risk_if_sure = max(self.in_money(self._of(np.array([extreme]), np.ones(1))) for extreme in extremes)
        return over * max(1, RARE * risk_if_sure / risk)

    # In a program.

    def limit_to(self, prospect: Prospect, name: str, limit: float) -> None:
        """Write a limit on this risk into a program, under a name."""
        if limit != 0 or self.signed:
            self._limit_to(prospect, name, limit)
            return
        # A limit of 0 holds in every scenario, however rare.
        sense = ">" if self.downside else "="
        prospect.constrain(f"{name}_limit", self._deviation(prospect), sense)

    def _limit_to(self, prospect: Prospect, name: str, limit: float) -> None:
        # The row of a tiny limit is magnified, or a solver's tolerance would swallow it.
        magnified = np.clip(prospect.program.unit / (10 * abs(limit) or 1), 1, 1 / RARE)
        excess = self.expression(prospect, name) - limit
        prospect.program.constrain(f"{name}_limit", excess, "<", unit_value=magnified, per_risk=1.0)

    def cost(self, prospect: Prospect, name: str, penalty: float) -> Affine:
        """An expression in a program that is at least the penalty times the risk, and can be pressed down to it."""
        return penalty * self.expression(prospect, name)

    def expression(self, prospect: Prospect, name: str) -> Affine:
        """An expression in a program that is at least the risk, and can be pressed down to it."""
        raise NotImplementedError

    def _deviation(self, prospect: Prospect) -> Affine:
        """W - T by scenario."""
        if self.target is None:
            return prospect.wealth - prospect.mean
        return prospect.wealth - self.target


@dataclass(frozen=True, repr=False)
class Squares(Risk):
    """The measures that square the deviations. A program holds the root of their mean square."""

    _power: ClassVar[int] = 2
    """The power of that root which is the measure."""

    def _of(self, deviation: Array, probability: Array) -> float:
        if self.downside:
            deviation = np.minimum(deviation, 0)
        return float(probability @ deviation**2) ** (self._power / 2)

    def in_money(self, risk: float) -> float:
        return risk ** (1 / self._power)

    def _root_within(self, prospect: Prospect, name: str, most: Affine) -> None:
        """Keep the root of the mean square at or below `most`."""
        squared = self._deviation(prospect)
        if self.downside:
            squared, _ = deviation_variables(prospect, name, squared)
        elif prospect.literal:
            below, above = deviation_variables(prospect, name, squared)
            squared = below + above
        prospect.program.curves.append(Norm(name, squared, most, prospect.probability, prospect.group))

    def _limit_to(self, prospect: Prospect, name: str, limit: float) -> None:
        self._root_within(prospect, name, Affine.of(self.in_money(limit)))

    def cost(self, prospect: Prospect, name: str, penalty: float) -> Affine:
        root = prospect.program.variables(f"{name}_root", lower=0)
        self._root_within(prospect, name, root)
        if self._power == 1:
            return penalty * root
        cost = prospect.program.variables(f"{name}_cost", lower=0)
        prospect.program.curves.append(Parabola(f"{name}_penalty", root, penalty, cost))
        return cost


@dataclass(frozen=True, repr=False)
class Variance(Squares):
    """The variance E[(W - T)²] of terminal wealth W, in money squared. It is a risk for `MeanRisk`.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.Variance().measure([100, 300], [0.5, 0.5])
        10000.0
    """

    words = "variance"


@dataclass(frozen=True, repr=False)
class StDev(Squares):
    """The standard deviation sqrt(E[(W - T)²]) of terminal wealth W. It is a risk for `MeanRisk`.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.StDev().measure([100, 300], [0.5, 0.5])
        100.0
    """

    words = "standard deviation"
    _power = 1


@dataclass(frozen=True, repr=False)
class Semivariance(Squares):
    """The semivariance E[min(W - T, 0)²] of terminal wealth W, in money squared. It is a risk for `MeanRisk`.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.Semivariance().measure([100, 300], [0.5, 0.5])
        5000.0
    """

    words = "semivariance"
    downside = True


@dataclass(frozen=True, repr=False)
class AbsoluteDeviation(Risk):
    """The mean absolute deviation `E[|W - T|]` of terminal wealth W. It is a risk for `MeanRisk`.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.AbsoluteDeviation().measure([100, 300], [0.5, 0.5])
        100.0
    """

    words = "mean absolute deviation"

    def _of(self, deviation: Array, probability: Array) -> float:
        return float(probability @ np.abs(deviation))

    def expression(self, prospect: Prospect, name: str) -> Affine:
        # |x| = x + 2 max(-x, 0), and about the mean the first term averages 0.
        twice_below = 2 * _shortfall(prospect, name, self._deviation(prospect))
        if self.target is None:
            return twice_below
        return twice_below + prospect.mean - self.target


@dataclass(frozen=True, repr=False)
class LSAD(Risk):
    """The lower semi-absolute deviation E[max(T - W, 0)] of terminal wealth W. It is a risk for `MeanRisk`.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.LSAD().measure([100, 300], [0.5, 0.5])
        50.0
    """

    words = "mean shortfall"
    downside = True

    def _of(self, deviation: Array, probability: Array) -> float:
        return float(probability @ np.maximum(-deviation, 0))

    def expression(self, prospect: Prospect, name: str) -> Affine:
        return _shortfall(prospect, name, self._deviation(prospect))


@dataclass(frozen=True, repr=False)
class ExpectedDownsideRisk(LSAD):
    """The mean shortfall E[max(T - W, 0)] of terminal wealth W. It is the usual name of `LSAD` with a fixed target.

    Args:
        target: The target T. By default it is the mean of W.

    Example:
        >>> import cppval as cv
        >>> cv.ExpectedDownsideRisk(target=150).measure([100, 300], [0.5, 0.5])
        25.0
    """


@dataclass(frozen=True, init=False, repr=False)
class CVaR(Risk):
    """The conditional value at risk: the mean of T - W over the worst outcomes. It is a risk for `MeanRisk`.

    Args:
        level: The share of outcomes that is left out. At 0.95 the worst 5% count.
        target: The target T. By default it is the mean of terminal wealth W. At 0 this is the CVaR of the loss -W.

    Raises:
        InputError: The level is not at least 0 and below 1.

    Example:
        >>> import cppval as cv
        >>> round(cv.CVaR(0.9).measure([0, 100], [0.05, 0.95]), 2)
        45.0
    """

    level: float = 0.95
    words = "mean shortfall"

    def __init__(self, level: float = 0.95, target: float | None = None) -> None:
        super().__init__(target)
        require_number("The level of CVaR", level, least=0)
        if level >= 1:
            raise InputError(f"The level of CVaR must be below 1, not {level}. Write 0.95 for the worst 5%.")
        object.__setattr__(self, "level", level)

    @property
    def signed(self) -> bool:
        return self.target is not None or not self.level

    def describe(self) -> str:
        return f"{super().describe()} in the worst {in_words(100 * (1 - self.level))}% of cases"

    def _of(self, deviation: Array, probability: Array) -> float:
        tail = 1 - self.level
        worst_first = np.argsort(deviation)
        reached = np.minimum(np.cumsum(probability[worst_first]), tail)
        in_tail = np.diff(reached, prepend=0)  # How much of each scenario's probability lies in the tail.
        return float(-in_tail @ deviation[worst_first] / tail)

    def expression(self, prospect: Prospect, name: str) -> Affine:
        # Rockafellar and Uryasev's form: the least over all thresholds, which is reached at the value at risk.
        threshold = prospect.program.variables(f"{name}_value_at_risk")
        beyond = _shortfall(prospect, name, self._deviation(prospect) + threshold)
        return threshold + beyond * (1 / (1 - self.level))
