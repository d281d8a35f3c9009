"""An independent answer: list every strategy, and let CVXPY find the best trades for each.

It reads only the plain data of a problem, and shares no model code with the package. A preference is a function of
terminal wealth and probabilities, both by scenario. It gives a goal to maximise, and a list of constraints.
"""

import itertools
import warnings

import cvxpy as cp
import numpy as np

import cppval as cv
from helpers.listed_strategies import ListedStrategies

NO_WASTE = 1e-5
"""An interior point leaves about this much in a variable that should be zero."""

NO_BETTER = 1e-6
"""A branch must promise this much more than the best value so far, to be worth solving."""

ATTEMPTS = [{}, {"max_step_fraction": 0.8}, {"equilibrate_enable": False}, {"max_step_fraction": 0.5}]
"""Clarabel's settings, tried in turn until one gives a clear answer."""


class BruteForce(ListedStrategies):
    """The optimum and the breakeven prices of a problem."""

    def prices(self, preference, names=None):
        """The optimum, and {project: (selling, buying)} with NaN where there is no such price."""
        trading = _Trading(self, preference)
        optimum = trading.best_goal(filter(self.allowed, self.strategies))
        prices = {}
        if np.isfinite(optimum):
            for name in names or self.problem.project_names:
                having, lacking = self.sides(name)
                selling = -trading.most_payable(lacking, level=trading.best_goal(having))
                buying = trading.most_payable(having, level=trading.best_goal(lacking))
                prices[name] = (selling, buying)
        return optimum, prices


class _Split:
    """An amount as its positive part less its negative part. Either can be switched off."""

    def __init__(self, amount):
        self.sizes = cp.Variable(2, nonneg=True)
        self.switches = cp.Parameter(2, value=np.ones(2))
        self.parts = cp.multiply(self.switches, self.sizes)
        self.rule = amount == self.parts[0] - self.parts[1]

    @property
    def waste(self):
        """How much is both bought and sold, or both lent and borrowed. Without a solution, it could be any amount."""
        if not self.switches.value.all():
            return 0.0
        if self.sizes.value is None:
            return np.inf
        return self.sizes.value.min()


class _Trading:
    """Two convex programs in the trades, whose parameters are a strategy's flows and a level for the goal."""

    def __init__(self, listed, preference):
        self.listed = listed
        self.flows = cp.Parameter(len(listed.state))
        self.level = cp.Parameter()
        self.splits = []
        self.known = {}

        problem = listed.problem
        extra_budget = cp.Variable()
        before_horizon = [state for state in listed.state if state not in listed.leaves]
        held = {(state, security): cp.Variable() for state in before_horizon for security in problem.securities}
        cash = self._cash(extra_budget, held)
        wealth = cp.hstack([cash[leaf] for leaf in listed.leaves])
        goal, rules = preference(wealth, listed.probabilities)
        rules += [split.rule for split in self.splits]
        if problem.borrowing_limit is not None:
            rules += [amount >= -problem.borrowing_limit for amount in cash.values()]
        if problem.short_sale_limit is not None:
            rules += [shares >= -problem.short_sale_limit for shares in held.values()]
        self.best = cp.Problem(cp.Maximize(goal), [*rules, extra_budget == 0])
        self.cheapest = cp.Problem(cp.Maximize(-extra_budget), [*rules, goal >= self.level])

    def _cash(self, extra_budget, held):
        """The cash in each state, by its name. `held` is shares by (state, security), and has none at the horizon."""
        problem = self.listed.problem
        cash = {}
        debt = {}
        for row, (name, state) in enumerate(self.listed.state.items()):
            if state.parent is None:
                cash[name] = self.flows[row] + extra_budget
            else:
                cash[name] = self.flows[row] + (1 + state.rate) * cash[state.parent]
            cash[name] -= problem.borrowing_spread * debt.get(state.parent, 0)
            for security, prices in problem.securities.items():
                shares_before = held.get((state.parent, security), 0)
                sold = prices[name] * (shares_before - held.get((name, security), 0))
                dividend = problem.dividends.get(security, {}).get(name, 0)
                cash[name] += sold + dividend * shares_before
                if problem.trading_cost:
                    cash[name] -= problem.trading_cost * cp.sum(self._parts(sold))
            if problem.borrowing_spread and name not in self.listed.leaves:
                debt[name] = self._parts(cash[name])[1]
        return cash

    def _parts(self, amount):
        """The positive and the negative part of an amount."""
        split = _Split(amount)
        self.splits.append(split)
        return split.parts

    def best_goal(self, strategies):
        """The highest goal of these strategies, or -inf if none keeps within the limits."""
        return self._highest(self.best, strategies, 0.0)

    def most_payable(self, strategies, level):
        """The most that she can pay today and still reach a level with one of these strategies, or else NaN."""
        if level == -np.inf:
            return np.nan
        payment = self._highest(self.cheapest, strategies, level)
        if payment == -np.inf:
            return np.nan
        return payment

    def _highest(self, program, strategies, level):
        """A program's highest value over the strategies. Those with the same flows are solved once."""
        self.level.value = level
        highest = -np.inf
        for strategy in strategies:
            self.flows.value = self.listed.flows(strategy)
            key = (program is self.best, level, self.flows.value.tobytes())
            if key not in self.known:
                value = _solved(program)
                self.known[key] = value, any(split.waste >= NO_WASTE for split in self.splits)
            value, wastes = self.known[key]
            if wastes and value > highest:
                value = self._without_waste(program, highest)
            highest = max(highest, value)
        return highest

    def _without_waste(self, program, highest):
        """The higher of `highest` and the optimum without waste, which a mean-risk investor might like in good states.

        It branches on the most wasteful split, by switching off one part and then the other.
        """
        value = _solved(program)
        worst = max(self.splits, key=lambda split: split.waste)
        if value <= highest + NO_BETTER or worst.waste < NO_WASTE:
            return max(value, highest)
        branches = [np.array([1.0, 0.0]), np.array([0.0, 1.0])]
        if worst.sizes.value is not None and worst.sizes.value.argmax() == 1:
            branches.reverse()  # Keeping the larger part is the likelier to win.
        for switches in branches:
            if highest < value - NO_BETTER:
                worst.switches.value = switches
                highest = self._without_waste(program, highest)
        worst.switches.value = np.ones(2)
        return highest


def _solved(program):
    """A program's value. An inaccurate optimum is taken only if no attempt does better."""
    for options in ATTEMPTS:
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver="CLARABEL", **options)
        except cp.SolverError:
            continue
        if program.status in ("optimal", "infeasible", "unbounded", "infeasible_inaccurate"):
            return float(program.value)
    assert program.status == "optimal_inaccurate"
    return float(program.value)


# The preferences. Goals are scaled to be about money, for a wealth of about 100.


def _expected(utility):
    return lambda wealth, chances: (chances @ utility(wealth), [])


def _maximin(wealth, chances):
    return cp.min(wealth), []


def _exponential(tolerance):
    """The goal is her certainty equivalent."""
    return lambda wealth, chances: (-tolerance * cp.log_sum_exp(np.log(chances) - wealth / tolerance), [])


def _ranked(utility, distortion):
    """The least weighted sum over every order of the scenarios, which is a convex distortion's Choquet integral."""

    def preference(wealth, chances):
        rows = []
        for order in map(list, itertools.permutations(range(len(chances)))):
            weights = np.zeros(len(chances))
            weights[order] = np.diff(distortion(np.r_[0, np.cumsum(chances[order])]))
            rows.append(weights)
        distinct_rows = np.unique(np.round(rows, 14), axis=0)  # Rows that differ by rounding alone count as one.
        return cp.min(distinct_rows @ utility(wealth)), []

    return preference


def _mean_risk(*limits, penalty=None, target=None):
    """The mean less a penalty, with each (risk, most) of `limits` kept.

    A risk and a penalty are functions of chances and shortfall, which is the target, or else the mean, less wealth.
    """

    def preference(wealth, chances):
        mean = chances @ wealth
        shortfall = mean - wealth if target is None else target - wealth
        rules = [risk(shortfall, chances) <= most for risk, most in limits]
        if penalty is None:
            return mean, rules
        return mean - penalty(shortfall, chances), rules

    return preference


def _stdev(shortfall, chances):
    return cp.norm(cp.multiply(np.sqrt(chances), shortfall))


def _lower_stdev(shortfall, chances):
    return _stdev(cp.pos(shortfall), chances)


def _absolute_deviation(shortfall, chances):
    return chances @ cp.abs(shortfall)


def _downside(shortfall, chances):
    return chances @ cp.pos(shortfall)


def _cvar(level):
    """Rockafellar and Uryasev's form, in which the solver chooses the threshold."""

    def risk(shortfall, chances):
        threshold = cp.Variable()
        return threshold + chances @ cp.pos(shortfall - threshold) / (1 - level)

    return risk


def stdev_within(limit):
    return _mean_risk((_stdev, limit))


# Each investor as the package spells it, and as a preference in CVXPY. Tests take their seeds from the positions.
INVESTORS = {
    "neutral": (cv.Neutral(), _expected(lambda wealth: wealth)),
    "maximin": (cv.Maximin(), _maximin),
    "exponential": (cv.Exponential(0.02), _exponential(50)),
    "log": (cv.Log(), _expected(lambda wealth: 100 * cp.log(wealth / 100))),
    "power": (cv.Power(3), _expected(lambda wealth: -50 * cp.power(wealth / 100, -2))),
    "root": (cv.Power(0.5), _expected(lambda wealth: 200 * cp.sqrt(wealth / 100))),
    "piecewise": (
        cv.PiecewiseLinear([(60, -160), (100, 0), (150, 50), (250, 60)]),
        _expected(lambda wealth: cp.minimum(4 * (wealth - 100), wealth - 100, 50 + 0.1 * (wealth - 150))),
    ),
    "own": (
        cv.ExpectedUtility(lambda wealth: np.log(wealth + 20) - np.exp(-wealth / 40), lower=-20),
        _expected(lambda wealth: 100 * (cp.log((wealth + 20) / 100) - cp.exp(-wealth / 40))),
    ),
    "stdev": (cv.MeanRisk(cv.StDev(), limit=25), stdev_within(25)),
    "variance": (cv.MeanRisk(cv.Variance(), limit=900), stdev_within(30)),
    "stdev penalty": (
        cv.MeanRisk(cv.StDev(), penalty=0.9),
        _mean_risk(penalty=lambda shortfall, chances: 0.9 * _stdev(shortfall, chances)),
    ),
    "variance penalty": (
        cv.MeanRisk(cv.Variance(), penalty=0.01),
        _mean_risk(penalty=lambda shortfall, chances: chances @ (shortfall / 10) ** 2),
    ),
    "limit and penalty": (
        cv.MeanRisk(cv.StDev(), limit=30, penalty=0.1),
        _mean_risk((_stdev, 30), penalty=lambda shortfall, chances: 0.1 * _stdev(shortfall, chances)),
    ),
    "stdev about target": (cv.MeanRisk(cv.StDev(140), limit=45), _mean_risk((_stdev, 45), target=140)),
    "semivariance": (cv.MeanRisk(cv.Semivariance(), limit=300), _mean_risk((_lower_stdev, 300**0.5))),
    "semivariance below target": (
        cv.MeanRisk(cv.Semivariance(120), penalty=0.04),
        _mean_risk(penalty=lambda shortfall, chances: chances @ cp.pos(shortfall / 5) ** 2, target=120),
    ),
    "absolute deviation": (cv.MeanRisk(cv.AbsoluteDeviation(), limit=20), _mean_risk((_absolute_deviation, 20))),
    "lsad penalty": (
        cv.MeanRisk(cv.LSAD(), penalty=2),
        _mean_risk(penalty=lambda shortfall, chances: 2 * _downside(shortfall, chances)),
    ),
    "downside": (cv.MeanRisk(cv.ExpectedDownsideRisk(100), limit=3), _mean_risk((_downside, 3), target=100)),
    "cvar": (cv.MeanRisk(cv.CVaR(0.8), limit=35), _mean_risk((_cvar(0.8), 35))),
    "cvar of loss": (cv.MeanRisk(cv.CVaR(0.7, target=0), limit=-80), _mean_risk((_cvar(0.7), -80), target=0)),
    "two limits": (cv.MeanRisk([cv.StDev(), cv.LSAD()], limit=[30, 11]), _mean_risk((_stdev, 30), (_downside, 11))),
    "yaari": (cv.DualTheory(3), _ranked(lambda wealth: wealth, lambda chance: chance**3)),
    "choquet": (
        cv.Choquet(cv.Exponential(0.01), lambda chance: (chance + chance**2) / 2),
        _ranked(lambda wealth: -300 * cp.exp(-wealth / 100), lambda chance: (chance + chance**2) / 2),
    ),
    "choquet log": (
        cv.Choquet(cv.Log(), 1.5),
        _ranked(lambda wealth: 100 * cp.log(wealth / 100), lambda chance: chance**1.5),
    ),
}
