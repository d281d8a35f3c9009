"""Each preference written afresh from its definition, twice: as a formula in NumPy, and as cones."""

import itertools
import math

import numpy as np
from scipy.optimize import brentq

import cppval as cv
from comparison.cones import ONE
from comparison.risks import Risk as Risk

ROUNDING = 1e-9
"""A limit that round numbers meet exactly may be missed by this much in floating point."""

LARGEST_EXPONENT = 600
"""Floating point overflows a little above exp(709)."""


class Preference:
    """What each preference has, besides the attributes below.

    - `score(wealth, probabilities)` takes terminal wealth by strategy and scenario. It gives a score for each
      strategy, which is -inf where that is not allowed.
    - `goal(model, wealth, probabilities)` takes an expression for each scenario, and gives one whose maximum is the
      score.
    - `investor` is the same preference as the package takes it.
    """

    monotone = True
    """More wealth in any scenario is never worse."""
    curved = False
    """Nearly optimal trades can differ in their mean by far more than in their score."""
    lower = -np.inf
    """The least wealth that she can bear."""

    def certainty(self, score):
        """The sure wealth that has this score."""
        return score


class Worst(Preference):
    """The wealth of the worst scenario."""

    investor = cv.Maximin()

    def score(self, wealth, probabilities):
        return wealth.min(axis=1)

    def goal(self, model, wealth, probabilities):
        least = model.variable()
        model.nonnegative(wealth - least)
        return least


class Utility(Preference):
    """Expected utility. A subclass gives `utility` of an array, and `utilities` of expressions in a model.

    For `Ranked`, `score` also takes a row of weights for each strategy, and `goal` another way to `average`.
    """

    def score(self, wealth, probabilities):
        with np.errstate(all="ignore"):
            expected = (probabilities * self.utility(wealth)).sum(axis=1)
        return np.where(wealth.min(axis=1) < self.lower, -np.inf, expected)

    def goal(self, model, wealth, probabilities, average=None):
        utilities = self.utilities(model, wealth)
        if average:
            return average(utilities)
        return probabilities @ utilities

    def certainty(self, score):
        vast = 1e12
        least = max(self.lower + 1e-12, -vast)  # At the lower end itself, a utility may be infinite.
        return brentq(lambda wealth: self.utility(np.array(wealth)) - score, least, vast, maxiter=500)


class Mean(Utility):
    """Expected wealth."""

    investor = cv.Neutral()

    def utility(self, wealth):
        return wealth

    def utilities(self, model, wealth):
        return wealth


class Kinked(Utility):
    """The lowest of straight lines with the given slopes, which meet at the kinks. It is 0 at the first kink."""

    def __init__(self, kinks, slopes, own=False):
        corners = np.array([kinks[0] - 1, *kinks, kinks[-1] + 1], dtype=float)
        heights = np.r_[0, np.cumsum(np.diff(corners) * slopes)] - slopes[0]
        self.lines = []
        for slope, corner, height in zip(slopes, corners, heights):
            intercept = height - slope * corner
            self.lines.append((float(slope), float(intercept)))

        def own_utility(wealth):
            return min(slope * wealth + intercept for slope, intercept in self.lines)

        if own:
            self.investor = cv.ExpectedUtility(own_utility)
        else:
            self.investor = cv.PiecewiseLinear(list(zip(corners, heights)))

    def utility(self, wealth):
        return np.min([slope * wealth + intercept for slope, intercept in self.lines], axis=0)

    def utilities(self, model, wealth):
        utilities = model.variables(len(wealth))
        for slope, intercept in self.lines:
            model.nonnegative(slope * wealth + intercept * ONE - utilities)
        return utilities


class Mixed(Utility):
    """A logarithm less an exponential, whose certainty equivalent has no formula. Ours is scaled to be about money."""

    curved = True

    def __init__(self, size):
        self.size = size
        self.lower = -size / 5
        self.investor = cv.ExpectedUtility(
            lambda wealth: math.log(wealth + size / 5) - math.exp(-2.5 * wealth / size), lower=self.lower
        )

    def utility(self, wealth):
        return self.size * (np.log((wealth - self.lower) / self.size) - np.exp(-2.5 * wealth / self.size))

    def utilities(self, model, wealth):
        logs = model.variables(len(wealth))
        exponentials = model.variables(len(wealth))
        for outcome, log, exponential in zip(wealth, logs, exponentials):
            model.exponential(log, self.size * ONE, outcome - self.lower * ONE)
            model.exponential(-2.5 * outcome, self.size * ONE, exponential)
        return logs - exponentials


class Cliff(Utility):
    """Wealth less an exponential: nearly neutral above 0, and ever steeper below."""

    curved = True

    def __init__(self, width):
        self.width = width
        self.investor = cv.ExpectedUtility(lambda wealth: wealth - width * math.exp(-wealth / width))

    def utility(self, wealth):
        return wealth - self.width * np.exp(np.minimum(-wealth / self.width, LARGEST_EXPONENT))

    def goal(self, model, wealth, probabilities):
        """Each loss has its probability inside the exponential, so that it stays in scale in a rare disaster."""
        losses = model.variables(len(wealth))
        for outcome, chance, loss in zip(wealth, probabilities, losses):
            model.exponential(self.width * math.log(chance) * ONE - outcome, self.width * ONE, loss)
        return probabilities @ wealth - losses.sum(axis=0)


class Equivalent(Utility):
    """A utility scored by its certainty equivalent, which stays in scale however steep the utility is.

    A subclass gives `gains`: by scenario, a positive multiple of utility(wealth) - utility(sure) that is about money.
    The certainty equivalent is the highest `sure` whose gains are not negative on average.
    """

    curved = True

    def certainty(self, score):
        return score

    def goal(self, model, wealth, probabilities, average=None):
        sure = model.variable()
        gains = self.gains(model, wealth, probabilities, sure)
        if average:
            model.nonnegative(average(gains))
        else:
            model.nonnegative(probabilities @ gains)
        return sure


def _log_mean_exp(exponents, probabilities):
    """log E[exp(exponents)] for each row. Taking out the largest exponent that counts prevents overflow."""
    largest = np.where(probabilities > 0, exponents, -np.inf).max(axis=1)
    shifted = np.minimum(exponents - largest[:, None], 0)
    return largest + np.log((probabilities * np.exp(shifted)).sum(axis=1))


class Exponential(Equivalent):
    """The utility -exp(-wealth / tolerance). With `own`, the package gets it as a user's function."""

    def __init__(self, tolerance, own=False):
        self.tolerance = tolerance
        if own:
            self.investor = cv.ExpectedUtility(lambda wealth: -math.exp(-wealth / tolerance))
        else:
            self.investor = cv.Exponential(1 / tolerance)

    def score(self, wealth, probabilities):
        return -self.tolerance * _log_mean_exp(-wealth / self.tolerance, probabilities)

    def gains(self, model, wealth, probabilities, sure):
        """tolerance (1 - exp((sure - wealth) / tolerance)). Probabilities go inside the cones, as for `Cliff`."""
        tolerance = self.tolerance * ONE
        weighted_losses = model.variables(len(wealth))
        for outcome, chance, loss in zip(wealth, probabilities, weighted_losses):
            model.exponential(math.log(chance) * tolerance + sure - outcome, tolerance, loss)
        return tolerance - weighted_losses / probabilities[:, None]


class Power(Equivalent):
    """Constant relative risk aversion, about the wealth `lower` if it is given as the user's own function.

    With order = 1 - aversion, the utility is (wealth - lower)^order / order, or the logarithm if that order is 0.
    """

    def __init__(self, aversion, lower=None):
        self.aversion = aversion
        self.order = 1 - aversion
        self.lower = lower or 0.0

        def own_utility(wealth):
            if aversion == 1:
                return math.log(wealth - lower)
            return math.pow(wealth - lower, self.order) / self.order

        if lower is not None:
            self.investor = cv.ExpectedUtility(own_utility, lower=lower)
        elif aversion == 1:
            self.investor = cv.Log()
        else:
            self.investor = cv.Power(aversion)

    def score(self, wealth, probabilities):
        logs = np.log(np.maximum(wealth - self.lower, 1e-300))  # The floor keeps every logarithm finite.
        if self.aversion == 1:
            log_of_sure = (probabilities * logs).sum(axis=1)
        else:
            log_of_sure = _log_mean_exp(self.order * logs, probabilities) / self.order
        return np.where(wealth.min(axis=1) < self.lower - ROUNDING, -np.inf, self.lower + np.exp(log_of_sure))

    def gains(self, model, wealth, probabilities, sure):
        """With both sums measured from `lower`, these are `sure` times a function of the ratio wealth / sure."""
        wealth = wealth - self.lower * ONE
        sure = sure - self.lower * ONE
        terms = model.variables(len(wealth))
        model.nonnegative(sure)
        if self.aversion == 1:  # term <= sure log(ratio)
            for outcome, term in zip(wealth, terms):
                model.exponential(term, sure, outcome)
            return terms
        if self.aversion < 1:  # term <= sure ratio^order
            for outcome, term in zip(wealth, terms):
                model.geometric_mean(sure, outcome, self.aversion, term)
            return terms - sure
        share = 1 / self.aversion  # term >= chance sure ratio^order
        for outcome, chance, term in zip(wealth, probabilities, terms):
            model.geometric_mean(term, outcome, share, chance**share * sure)
        return sure - terms / probabilities[:, None]


class Ranked(Preference):
    """The Choquet integral of a utility, under a power of probability or a convex function of it."""

    def __init__(self, utility, distortion):
        self.utility = utility
        self.distortion = distortion
        self.curved = utility.curved
        self.lower = utility.lower
        if isinstance(utility, Mean):
            self.investor = cv.DualTheory(distortion)
        else:
            self.investor = cv.Choquet(utility.investor, distortion)

    def _distorted(self, probabilities):
        if callable(self.distortion):
            return self.distortion(probabilities)
        return probabilities**self.distortion

    def certainty(self, score):
        return self.utility.certainty(score)

    def score(self, wealth, probabilities):
        """A scenario weighs as much as it adds to the distorted chance of doing at least that well."""
        best_first = np.argsort(-wealth, axis=1)
        at_least_as_well = np.cumsum(probabilities[best_first], axis=1)
        weights = np.diff(self._distorted(at_least_as_well), axis=1, prepend=0)
        return self.utility.score(np.take_along_axis(wealth, best_first, axis=1), weights)

    def goal(self, model, wealth, probabilities):
        """The utility's own goal, with the integral for its average."""

        def average(values):
            """The most valuable stack of bets on events that fits under the values."""
            subsets = list(itertools.product([0, 1], repeat=len(probabilities)))
            events = np.array(subsets[1:-1])  # By event and scenario, without the impossible and the sure event.
            base = model.variable()
            stakes = model.variables(len(events), signed=False)
            model.nonnegative(values - base - events.T @ stakes)
            return base + self._distorted(events @ probabilities) @ stakes

        return self.utility.goal(model, wealth, probabilities, average)


class MeanRisk(Preference):
    """The mean less each `Risk` times its penalty, as long as each keeps within its limit."""

    monotone = False

    def __init__(self, *risks):
        self.risks = risks
        self.curved = any(risk.curved for risk in risks)
        measures = [risk.measure for risk in risks]
        limits = [risk.limit for risk in risks]
        penalties = [risk.penalty for risk in risks]
        if len(risks) == 1:
            self.investor = cv.MeanRisk(measures[0], limits[0], penalties[0])
        else:
            self.investor = cv.MeanRisk(measures, limits, penalties)

    def score(self, wealth, probabilities, slack=ROUNDING):
        """A limit may be overstepped by `slack`, in money."""
        score = wealth @ probabilities
        for risk in self.risks:
            size = risk.of(wealth, probabilities)
            score = score - (risk.penalty or 0) * size
            if risk.limit is not None:
                score = np.where(risk.excess(size) > slack, -np.inf, score)
        return score

    def goal(self, model, wealth, probabilities):
        return probabilities @ wealth - sum(risk.cost(model, wealth, probabilities) for risk in self.risks)
