"""The drug pipelines of `real_cases`, and for each a plain recursion that shares no code with cppval."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

import cppval as cv

# Ten drugs, from the data of Colvin and Maravelias. The first two tables are by phase and drug.
COSTS = [
    [10, 10, 10, 10, 10, 10, 10, 20, 10, 20],
    [90, 80, 90, 100, 70, 85, 95, 70, 80, 80],
    [220, 200, 180, 170, 210, 195, 180, 210, 195, 200],
]
CHANCES = [
    [0.3, 0.4, 0.3, 0.4, 0.35, 0.45, 0.45, 0.4, 0.35, 0.25],
    [0.5, 0.6, 0.6, 0.6, 0.5, 0.45, 0.55, 0.6, 0.55, 0.6],
    [0.8, 0.8, 0.9, 0.8, 0.9, 0.8, 0.85, 0.75, 0.8, 0.8],
]
REVENUES = [3100, 3250, 3300, 3000, 3150, 3050, 3200, 3100, 3200, 3350]

LAST_PHASE = 2
"""Phases are counted from 0 in the code, and from 1 in the names of actions."""


def drug_data(count):
    """Costs and chances by drug and phase, and revenues by drug. The ten drugs repeat."""
    kinds = np.arange(count) % len(REVENUES)
    costs = np.array(COSTS, float).T[kinds]
    chances = np.array(CHANCES, float).T[kinds]
    revenues = np.array(REVENUES, float)[kinds]
    return costs, chances, revenues


def sure(first, second, chance, aversion):
    """An exponential investor's certainty equivalent of `first` with this chance, or else `second`."""
    return -np.logaddexp(np.log(chance) - aversion * first, np.log1p(-chance) - aversion * second) / aversion


def drug(name, costs, chances, revenue):
    """Trials of a period each. After each success she goes on or stops, and the last success brings the revenue."""
    parts = []
    before = None
    for phase, (cost, chance) in enumerate(zip(costs.tolist(), chances.tolist())):
        number = phase + 1
        trial = f"phase {number}"
        passed = f"passed {number}"
        prize = revenue if phase == LAST_PHASE else 0
        parts.append(cv.Action(trial, phase, before, -cost, uses={"spending": cost}))
        if before:
            parts.append(cv.Action(f"stop {number}", phase, before))
        parts.append(cv.Outcome(passed, phase + 1, trial, chance, prize))
        parts.append(cv.Outcome(f"failed {number}", phase + 1, trial, 1 - chance))
        before = passed
    return cv.Project(name, parts)


def _drugs(costs, chances, revenues):
    return [drug(f"Drug {number}", *data) for number, data in enumerate(zip(costs, chances, revenues), 1)]


def pipeline(count):
    """Drugs that may spend 60 each in every period, between them."""
    return cv.Problem(cv.Periods(3), _drugs(*drug_data(count)), resources=[cv.Resource("spending", 60 * count)])


def _sum_by_set(amounts):
    """For each set of drugs, the sum of their amounts. A set's position has a bit for each drug, the first highest."""
    table = np.zeros(1)
    for amount in amounts:
        table = np.add.outer(table, [0, amount]).ravel()
    return table


def _without_and_with(table, drug):
    """Two views of a table by set: the sets that lack a drug, and the same sets with it."""
    by_bit = table.reshape(2**drug, 2, -1)
    return by_bit[:, 0], by_bit[:, 1]


def plain_pipeline(count, aversion):
    """Each drug's price to an exponential investor. `worth` is by the set of drugs that are alive."""
    costs, chances, revenues = drug_data(count)

    def less_spending(worth, phase):
        spent = _sum_by_set(costs[:, phase])
        return np.where(spent <= 60 * count, worth - spent, -np.inf)

    worth = _sum_by_set(sure(revenues, 0, chances[:, LAST_PHASE], aversion))
    for phase in (2, 1):
        worth = less_spending(worth, phase)
        for drug in range(count):  # She may stop any drug before this phase.
            dead, alive = _without_and_with(worth, drug)
            np.maximum(alive, dead, out=alive)
        for drug in range(count):  # Before that, it had to pass the phase before.
            dead, alive = _without_and_with(worth, drug)
            alive[:] = sure(alive, dead, chances[drug, phase - 1], aversion)

    worth = less_spending(worth, 0)
    sides = [_without_and_with(worth, drug) for drug in range(count)]
    return np.array([alive.max() - dead.max() for dead, alive in sides])


def many_drugs(count):
    """Drugs with no cap, whose revenues follow a traded index. A tenth more for each keeps them all different."""
    costs, chances, revenues = drug_data(count)
    formulas = [f"{revenue + number / 10} * index" for number, revenue in enumerate(revenues)]
    index = cv.Driver("index", 1, 0.08, 0.3, traded=True)
    drugs = _drugs(costs, chances, formulas)
    return cv.Problem(cv.Periods(3, 0.03), drugs, resources=[cv.Resource("spending", {})], drivers=[index])


def plain_drugs(count, aversion):
    """Each drug's price to an exponential investor. `worth` is by node, highest first, and drug, in horizon money."""
    costs, chances, revenues = drug_data(count)
    up, down = 1.08 * np.exp([0.3, -0.3]) / np.cosh(0.3)
    weight = (1.03 - down) / (up - down)  # Of a rise, by replication.
    falls = np.arange(4)
    index = up ** (3 - falls) * down**falls
    worth = np.outer(index, revenues + np.arange(count) / 10)
    for phase in (2, 1, 0):
        worth = sure(worth, 0, chances[:, phase], aversion)
        worth = weight * worth[:-1] + (1 - weight) * worth[1:]
        worth -= costs[:, phase] * 1.03 ** (3 - phase)
        if phase > 0:  # She may stop.
            worth = np.maximum(worth, 0)
    return worth[0] / 1.03**3


class _Trials(NamedTuple):
    """A drug's three trials: their periods and their uses of two laboratories, and the revenue lost in each period."""

    lengths: list
    first_lab: list
    second_lab: list
    loss: float


TRIALS = [
    _Trials([2, 4, 4], [1, 1, 2], [1, 2, 3], 19.2),
    _Trials([2, 3, 5], [1, 2, 2], [1, 1, 3], 19.6),
    _Trials([2, 3, 4], [1, 1, 2], [1, 1, 3], 20),
]


def waiting_trials(count=3, periods=16):
    """Drugs whose trials may wait for a free laboratory. Beyond three drugs, the lengths and uses repeat."""
    drugs = []
    for number, (costs, chances, revenue) in enumerate(zip(*drug_data(count))):
        trials = TRIALS[number % len(TRIALS)]
        rows = [cv.Action("own")]
        before = "own"
        for phase, length in enumerate(trials.lengths):
            trial = f"trial {phase + 1}"
            passed = f"passed {phase + 1}"
            prize = f"{revenue} - {trials.loss} * period" if phase == LAST_PHASE else 0
            rows += [
                cv.Switch(before, trial, 0, periods - length, -costs[phase]),
                cv.Mode(trial, uses={"lab 1": trials.first_lab[phase], "lab 2": trials.second_lab[phase]}),
                cv.Outcome(passed, after=trial, age=length, probability=chances[phase], amount=prize),
                cv.Outcome(f"failed {phase + 1}", after=trial, age=length, probability=1 - chances[phase]),
            ]
            before = passed
        drugs.append(cv.Project(f"Drug {number + 1}", rows))
    return cv.Problem(cv.Periods(periods), drugs, resources=[cv.Resource("lab 1", 2), cv.Resource("lab 2", 3)])


class _Stand(NamedTuple):
    """Where a drug stands. One that has failed or is on the market has None instead."""

    phase: int
    """Its present trial, or its next."""
    periods_left: int
    """Until that trial reports, or 0 while it waits to start."""


def plain_trials(count=3, periods=16, aversion=0.0):
    """The worth of all the drugs of `waiting_trials`, to a neutral or an exponential investor."""
    costs, chances, revenues = (figures.tolist() for figures in drug_data(count))
    trials = [TRIALS[drug % len(TRIALS)] for drug in range(count)]

    def choices(drug, stand, period):
        """(cash, stand) for going on as it is, and for starting a trial that can end in time."""
        yield 0, stand
        if stand and stand.periods_left == 0:
            length = trials[drug].lengths[stand.phase]
            if period + length <= periods:
                yield -costs[drug][stand.phase], _Stand(stand.phase, length)

    def results(drug, stand, period):
        """(probability, cash, stand) on the step into a period."""
        if stand is None or stand.periods_left == 0:
            return [(1, 0, stand)]
        if stand.periods_left > 1:
            return [(1, 0, _Stand(stand.phase, stand.periods_left - 1))]
        chance = chances[drug][stand.phase]
        failure = (1 - chance, 0, None)
        if stand.phase == LAST_PHASE:
            return [(chance, revenues[drug] - trials[drug].loss * period, None), failure]
        return [(chance, 0, _Stand(stand.phase + 1, 0)), failure]

    def fits_the_labs(stands):
        running = [(trials[drug], stand.phase) for drug, stand in enumerate(stands) if stand and stand.periods_left]
        first_lab = sum(needs.first_lab[phase] for needs, phase in running)
        second_lab = sum(needs.second_lab[phase] for needs, phase in running)
        return first_lab <= 2 and second_lab <= 3

    @cache
    def deciding(period, stands):
        """The worth once the period's trials have reported."""
        best = -math.inf
        for choice in itertools.product(*(choices(drug, stand, period) for drug, stand in enumerate(stands))):
            cash, after = zip(*choice)
            if fits_the_labs(after):
                best = max(best, sum(cash) + entering(period + 1, after))
        return best

    def entering(period, stands):
        """The worth before they have."""
        if period > periods:
            return 0
        pairs = []
        for draw in itertools.product(*(results(drug, stand, period) for drug, stand in enumerate(stands))):
            odds, cash, after = zip(*draw)
            pairs.append((math.prod(odds), sum(cash) + deciding(period, after)))
        if not aversion:
            return sum(chance * worth for chance, worth in pairs)
        return -math.log(sum(chance * math.exp(-aversion * worth) for chance, worth in pairs)) / aversion

    return deciding(0, (_Stand(0, 0),) * count)
