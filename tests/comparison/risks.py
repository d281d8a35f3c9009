"""Each measure of risk written afresh from its definition, twice: as a formula in NumPy, and as cones.

All are functions of the shortfall, which is the target, or else the mean, less wealth:

    Variance                      E[shortfall^2]
    StDev                         its square root
    Semivariance                  E[max(shortfall, 0)^2]
    AbsoluteDeviation             E[|shortfall|]
    LSAD, ExpectedDownsideRisk    E[max(shortfall, 0)]
    CVaR                          the least threshold + E[max(shortfall - threshold, 0)] / (1 - level)
"""

import math

import numpy as np

import cppval as cv
from comparison.cones import ONE


class Risk:
    """One term of a mean-risk preference. `kind` is the name of the package's class, and `measure` is its object."""

    def __init__(self, kind, limit=None, penalty=None, target=None, level=None):
        self.kind = kind
        self.limit = limit
        self.penalty = penalty
        self.target = target
        self.level = level
        self.squared = kind in ("Variance", "Semivariance")
        self.curved = self.squared or kind == "StDev"
        if kind == "CVaR":
            self.measure = cv.CVaR(level, target)
        else:
            self.measure = getattr(cv, kind)(target)

    def of(self, wealth, probabilities):
        """The risk of each strategy, from wealth by strategy and scenario."""
        if self.target is None:
            shortfall = (wealth @ probabilities)[:, None] - wealth
        else:
            shortfall = self.target - wealth
        match self.kind:
            case "Variance":
                return shortfall**2 @ probabilities
            case "StDev":
                return np.sqrt(shortfall**2 @ probabilities)
            case "Semivariance":
                return np.maximum(shortfall, 0) ** 2 @ probabilities
            case "AbsoluteDeviation":
                return np.abs(shortfall) @ probabilities
            case "LSAD" | "ExpectedDownsideRisk":
                return np.maximum(shortfall, 0) @ probabilities
            case "CVaR":  # Rockafellar and Uryasev's minimum is reached at one of the outcomes.
                thresholds = shortfall
                beyond = np.maximum(shortfall[:, None, :] - thresholds[:, :, None], 0)  # Strategy, threshold, scenario.
                return (thresholds + beyond @ probabilities / (1 - self.level)).min(axis=1)
        raise KeyError(self.kind)

    def excess(self, risk):
        """By how much a risk is above the limit, in money."""
        if self.squared:
            return np.sqrt(risk) - math.sqrt(self.limit)
        return risk - self.limit

    def cost(self, model, wealth, probabilities):
        """Write the limit into a model, and give an expression for the penalty that she pays."""
        risk = self._in_money(model, wealth, probabilities)
        if self.limit is not None:
            limit = math.sqrt(self.limit) if self.squared else self.limit
            model.nonnegative(limit * ONE - risk)
        if self.squared and self.penalty:
            # Squaring both sides of this cone leaves penalty * risk^2 <= cost.
            cost = model.variable()
            model.norm_within([2 * risk, cost - ONE / self.penalty], cost + ONE / self.penalty)
            return cost
        return (self.penalty or 0) * risk

    def _in_money(self, model, wealth, probabilities):
        """An expression that can come down to the risk and no further. For a squared risk, it is the square root."""
        if self.target is None:
            shortfall = probabilities @ wealth - wealth
        else:
            shortfall = self.target * ONE - wealth
        match self.kind:
            case "Variance" | "StDev" | "Semivariance":
                root = model.variable()
                if self.kind == "Semivariance":
                    shortfall = model.positive_part(shortfall)
                model.norm_within(np.sqrt(probabilities)[:, None] * shortfall, root)
                return root
            case "AbsoluteDeviation":
                return probabilities @ (2 * model.positive_part(shortfall) - shortfall)
            case "LSAD" | "ExpectedDownsideRisk":
                return probabilities @ model.positive_part(shortfall)
            case "CVaR":
                threshold = model.variable()
                return threshold + probabilities @ model.positive_part(shortfall - threshold) / (1 - self.level)
        raise KeyError(self.kind)
