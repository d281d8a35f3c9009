"""The preferences of the cases. Their sums are sized to the problem, so that kinks are crossed and limits bind."""

from comparison.preferences import Cliff, Exponential, Kinked, Mean, MeanRisk, Mixed, Power, Ranked, Worst
from comparison.risks import Risk

# How often each kind is drawn. "Own" means that the package gets the utility as a user's function.
UTILITY_WEIGHTS = {
    "neutral": 5,
    "maximin": 4,
    "exponential": 6,
    "steep exponential": 3,
    "log": 4,
    "power": 4,
    "kinked": 4,
    "steep kink": 3,
    "dread of debt": 1,
    "own cliff": 1,
    "own exponential": 2,
    "own power": 1,
    "own kink": 1,
    "own mixture": 1,
    "yaari": 3,
    "choquet": 1,
    "choquet log": 1,
    "choquet kinked": 1,
}
RISK_WEIGHTS = {
    "stdev": 5,
    "variance": 1,
    "stdev penalty": 2,
    "variance penalty": 2,
    "limit and penalty": 1,
    "stdev about target": 1,
    "semivariance": 1,
    "semivariance below target": 1,
    "absolute deviation": 2,
    "lsad penalty": 2,
    "downside": 2,
    "cvar": 3,
    "pure cvar": 2,
    "cvar of loss": 1,
    "two limits": 1,
}
INVESTOR_WEIGHTS = UTILITY_WEIGHTS | RISK_WEIGHTS

INSATIABLE = {"neutral", "kinked", "own kink", "yaari", "choquet kinked", "stdev penalty", "lsad penalty"}
"""With free trading these often have no best strategy, so they mostly get limits."""


def draw_preference(dice, kind, budget, money):
    """A preference of one of the kinds above. `money` is the problem's unit of money."""
    if kind in RISK_WEIGHTS:
        return MeanRisk(*_risks(dice, kind, budget, money))
    return _utility(dice, kind, budget, money)


def _utility(dice, kind, budget, money):
    """A preference that never minds more wealth."""
    match kind:
        case "neutral":
            return Mean()
        case "maximin":
            return Worst()
        case "exponential":
            return Exponential(money * dice.choice([50, 100, 400]))
        case "steep exponential":
            return Exponential(money * dice.choice([2, 5, 15]))
        case "log":
            return Power(1)
        case "power":
            return Power(dice.choice([0.5, 2, 3, 8]))
        case "kinked":
            kinks = [budget - 20 * money, budget + 20 * money, budget + 90 * money]
            return Kinked(kinks, slopes=[4, 1, 0.5, 0.1])
        case "steep kink":
            kink = dice.choice([0, budget])
            return Kinked([kink], slopes=[dice.choice([50, 1000, 20000]), 1])
        case "dread of debt":
            return Kinked([0], slopes=[dice.choice([1000, 20000, 20000, 100000]), 1])
        case "own cliff":
            return Cliff(money * dice.choice([150, 200]))
        case "own exponential":
            return Exponential(money * dice.choice([20, 50, 200]), own=True)
        case "own power":
            return Power(dice.choice([0.5, 1, 3]), lower=-20 * money)
        case "own kink":
            return Kinked([budget], slopes=[dice.choice([3, 50]), 1], own=True)
        case "own mixture":
            return Mixed(100 * money)
        case "yaari":
            return Ranked(Mean(), dice.choice([1.5, 2, 3]))
        case "choquet":
            return Ranked(Exponential(100 * money), lambda chance: (chance + chance * chance) / 2)
        case "choquet log":
            return Ranked(Power(1), 1.5)
        case "choquet kinked":
            return Ranked(Kinked([budget], slopes=[5, 1]), 2)
    raise KeyError(kind)


def _risks(dice, kind, budget, money):
    """The terms of a mean-risk preference."""
    match kind:
        case "stdev":
            return [Risk("StDev", limit=money * dice.choice([10, 25, 50]))]
        case "variance":
            return [Risk("Variance", limit=money**2 * dice.choice([400, 900]))]
        case "stdev penalty":
            return [Risk("StDev", penalty=dice.choice([0.5, 1, 2]))]
        case "variance penalty":
            return [Risk("Variance", penalty=dice.choice([0.005, 0.02]) / money)]
        case "limit and penalty":
            return [Risk("StDev", limit=30 * money, penalty=0.25)]
        case "stdev about target":
            return [Risk("StDev", limit=60 * money, target=budget + 40 * money)]
        case "semivariance":
            return [Risk("Semivariance", limit=400 * money**2)]
        case "semivariance below target":
            return [Risk("Semivariance", penalty=0.04 / money, target=budget + 20 * money)]
        case "absolute deviation":
            return [Risk("AbsoluteDeviation", limit=money * dice.choice([10, 20]))]
        case "lsad penalty":
            return [Risk("LSAD", penalty=dice.choice([1, 2, 4]))]
        case "downside":
            return [Risk("ExpectedDownsideRisk", limit=money * dice.choice([0, 3, 10]), target=budget)]
        case "cvar":
            limit = money * dice.choice([15, 40])
            return [Risk("CVaR", limit=limit, level=dice.choice([0.5, 0.8, 0.95]))]
        case "pure cvar":
            return [Risk("CVaR", penalty=1, level=dice.choice([0.5, 0.75, 0.95]))]
        case "cvar of loss":
            return [Risk("CVaR", limit=20 * money - budget, target=0, level=0.7)]
        case "two limits":
            return [Risk("StDev", limit=30 * money), Risk("LSAD", limit=11 * money)]
    raise KeyError(kind)
