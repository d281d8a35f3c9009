"""The best strategy where there are too many scenarios to list: rules, a hedge, and simulated wealth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InputError, TimeLimitError, suggest
from cppval.investors.protocol import Investor
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem
from cppval.problem.summary import facts_html, facts_text
from cppval.rollback.groups import merged
from cppval.rollback.hedges import at, mean
from cppval.rollback.portfolio import Portfolio
from cppval.rollback.recursion import Recursion
from cppval.rollback.rules import DEPENDING, Region, digits, in_words, regions
from cppval.rollback.situations import Move, Situation
from cppval.rollback.steps import Steps
from cppval.rollback.trails import Trail
from cppval.solving.workers import Work

PATHS = 10_000
"""Simulated paths, which give the standard deviation of wealth to about 1%."""


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What to do in every node, wherever the projects stand.

    `wealth`, `stdev` and the `probability` of each rule are simulated, on `paths` paths from `seed`. All else is
    exact. `actions`, `holdings` and `cash` are those of time 0, and `decisions` gives any later period.
    """

    problem: Problem
    investor: Investor
    certainty_equivalent: float
    mean: float
    status: str
    """"optimal", or "unproven" if time ran out and she declines the projects that were not finished."""
    gap: float
    paths: int
    seed: int
    _steps: Steps
    _recursions: Sequence[Recursion]
    _bets: Sequence[Array]
    """By period, the gains of the trades that she would make with no project."""
    solver: str = field(default="rollback", init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the question and not the tables, which are large and are rolled back again on loading."""
        return _again, (self.problem, self.investor, self.paths, self.seed)

    @property
    def objective(self) -> float:
        return self.investor.utility_of(self.certainty_equivalent)

    @cached_property
    def _simulation(self) -> tuple[Array, dict[tuple[int, int], Any]]:
        """Terminal wealth, and by table and period the cases met: nodes, situations, moves chosen and their counts."""
        rng, steps, world = np.random.default_rng(self.seed), self._steps, self._steps.world
        trails = [Trail(recursion, self.paths) for recursion in self._recursions]
        nodes, wealth, met = np.zeros(self.paths, int), np.zeros(self.paths), {}
        budgeted = any(recursion.group.budget for recursion in self._recursions)

        def draw(project: str, moves: Sequence[Move], paths: Array) -> Array:
            return np.searchsorted(np.cumsum([move.probability for move in moves[:-1]]), rng.random(len(paths)))

        for period in range(steps.horizon + 1):
            wealth += 0 if budgeted else at(world.budget(period) * steps.discount(period), nodes)
            for number, trail in enumerate(trails):
                wealth += trail.advance(period, nodes, draw)
                met[number, period] = trail.nodes, trail.deciding, trail.chosen, np.bincount(trail.case)
            if period < steps.horizon:
                child, probability = steps.step(period)
                limits = at(probability, nodes).cumsum(axis=0)
                moves = (rng.random(self.paths) * limits[-1] >= limits[:-1]).sum(axis=0)
                wealth += sum(trail.step(period, moves) for trail in trails)
                wealth += np.broadcast_to(self._bets[period], child.shape)[moves, nodes] if self._bets else 0
                nodes = child[moves, nodes]
        return wealth / at(steps.discount(steps.horizon), nodes), met

    @property
    def wealth(self) -> pd.Series:
        return pd.Series(self._simulation[0], name="wealth").rename_axis("simulated path")

    @property
    def probability(self) -> pd.Series:
        return pd.Series(1 / self.paths, self.wealth.index, name="probability")

    @property
    def stdev(self) -> float:
        return float(self._simulation[0].std())

    @cached_property
    def rules(self) -> pd.DataFrame:
        """A row for each project, period, place `at` which it stands, `action`, and range in which that is best.

        `low` and `high` are thresholds of `driver`, which lie between two nodes of the lattice. `probability` is the
        simulated share of paths on which the action is taken there and then. Staying put has no row.
        """
        rows = [
            row
            for number, recursion in enumerate(self._recursions)
            for axis in range(len(recursion.group.projects))
            for period in range(self._steps.horizon + 1)
            for row in self._rules(number, axis, period)
        ]
        columns = ["project", "period", "at", "action", "driver", "low", "high", "when", "probability"]
        return pd.DataFrame(rows, columns=columns).astype({"period": int, "probability": float})

    def _rules(self, number: int, axis: int, period: int) -> Iterator[tuple[Any, ...]]:
        recursion, every = self._recursions[number], np.arange(self._steps.sizes[period])
        course, (nodes, deciding, chosen, counts) = recursion.group.courses[axis], self._simulation[1][number, period]
        for row, moves in enumerate((stage := course.stages[period]).choices):
            here = deciding[axis] == row
            if not moves[-1].steps or (len(deciding) > 1 and not here.any()):
                continue
            usual = self._usual(number, period, axis, row)
            best = recursion.choose(period, every, np.repeat(usual[:, None], len(every), axis=1))[0][axis]
            values = recursion.options(period, usual, axis) if np.ptp(best) else best
            found, note = list(regions(self._steps.world, period, best, values, nodes)), ""
            taken = np.bincount(chosen[axis, here], counts[here], len(moves))
            if (best[nodes[here]] != chosen[axis, here]).any():
                note = " and the other projects stand as they most often do"
                if not np.ptp(best):
                    note = DEPENDING
                    found = [Region(n, when=f"in {_percent(x / taken.sum())}") for n, x in enumerate(taken) if x]
            for n, driver, low, high, when in found:
                if moves[n].steps:
                    place, action = _place(stage.deciding[row]), _action(moves[n])
                    yield course.name, period, place, action, driver, low, high, when + note, taken[n] / self.paths

    def _usual(self, number: int, period: int, axis: int, row: int) -> Array:
        """Where the projects of a table most often stand, when one of them is in a given situation."""
        _, deciding, _, counts = self._simulation[1][number, period]
        usual: Array = deciding[:, np.argmax(counts + self.paths * (deciding[axis] == row))].copy()
        usual[axis] = row
        return usual

    def decisions(self, project: str, period: int, others: Mapping[str, str] | None = None) -> pd.DataFrame:
        """A row for each node and place `at` which the project may stand: the levels, `action`, `value` and hedge.

        The value is in that period's money. The hedge is in shares of each security, on top of what she would hold
        with no project. Both include the projects that share its table. `others` says at what those stand, and by
        default it is where they most often do.
        """
        self.problem.project(project)
        world, steps = self._steps.world, self._steps
        world.tree.at(period)
        numbers = [number for number, recursion in enumerate(self._recursions) if project in recursion.group.axis]
        if not numbers:
            raise TimeLimitError(f"Time ran out before {project!r} was rolled back. Raise the time limit.")
        recursion, nodes = self._recursions[numbers[0]], np.arange(steps.sizes[period])
        axes, stages = recursion.group.axis, [course.stages[period] for course in recursion.group.courses]
        given = {}
        for name, place in (others or {}).items():
            if self.problem.project(name).name in axes:
                places = [_place(situation) for situation in stages[axes[name]].deciding]
                if place not in places:
                    raise InputError(f"In period {period}, {name!r} cannot be at {place!r}. {suggest(place, places)}")
                given[axes[name]] = places.index(place)
        tables = []
        for row, situation in enumerate(stages[axis := axes[project]].deciding):
            if situation == Situation() and len(stages[axis].deciding) > 1 and len(axes) == 1:
                continue
            standing = self._usual(numbers[0], period, axis, row) if len(axes) > 1 else np.array([row])
            standing[list(given)] = list(given.values())
            standing[axis] = row
            chosen, worth = recursion.choose(period, nodes, np.repeat(standing[:, None], len(nodes), axis=1))
            actions = np.array([_action(move) for move in stages[axis].choices[row]])
            columns = {
                "at": _place(situation),
                "action": actions[chosen[axis]],
                "value": worth / steps.discount(period),
            }
            state = {"state": world.names(period)} if len(world.tree.scenarios) > 1 else {}
            tables.append(pd.DataFrame(state | world.levels(period) | columns))
            if period < steps.horizon:
                leaving = np.array([stage.after[i, picks] for stage, i, picks in zip(stages, standing, chosen)])
                shares = steps.shares(period, recursion.hedge(period, nodes, leaving))
                tables[-1] = tables[-1].assign(**{f"shares of {s}": x for s, x in zip(world.securities, shares)})
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def _opening(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
        steps, world, root = self._steps, self._steps.world, np.zeros(1, int)
        state, actions = pd.Index(world.names(0), name="state"), []
        budgeted = any(recursion.group.budget for recursion in self._recursions)
        cash, gains = 0.0 if budgeted else world.budget(0), self._bets[0] if self._bets else 0.0
        for recursion in self._recursions:
            trail = Trail(recursion, 1)
            cash = cash + trail.advance(0, root, lambda *_: root)
            gains = gains + (recursion.hedge(0, root, trail.standing) if steps.horizon else 0)
            for axis, move, _ in trail.choices(0):
                name = trail.courses[axis].name
                actions += [(state[0], 0, name, source or "", to or "") for source, to in move.steps]
        shares = steps.shares(0, np.asarray(gains)) if np.ndim(gains) else np.zeros((len(world.securities), 1))
        return (
            pd.DataFrame(actions, columns=["state", "period", "project", "after", "action"]),
            pd.DataFrame(shares.T, state, list(world.securities)),
            pd.Series(cash - (shares * world.prices(0)).sum(axis=0), state, name="cash"),
        )

    @property
    def actions(self) -> pd.DataFrame:
        return self._opening[0]

    @property
    def holdings(self) -> pd.DataFrame:
        return self._opening[1]

    @property
    def cash(self) -> pd.Series:
        return self._opening[2]

    def describe(self) -> dict[str, str]:
        """Each project's rules in words."""
        rules = groupby(self.rules.itertuples(), lambda rule: rule.project)
        words = {name: in_words(own) for name, own in rules}
        return {name: words.get(name, "Decline: time ran out.") for name in self.problem.project_names}

    def _facts(self) -> dict[str, str]:
        proof = "optimal" if self.status == "optimal" else f"unproven: up to {self.gap:,.2f} more may be possible"
        holdings = ", ".join(f"{digits(shares)} of {name}" for name, shares in self.holdings.iloc[0].items())
        low, middle, high = np.quantile(self.wealth, [0.05, 0.5, 0.95])
        facts = {
            "Investor": repr(self.investor),
            "Status": proof,
            "Certainty equivalent": f"{self.certainty_equivalent:,.2f}",
            "Terminal wealth": f"mean {self.mean:,.2f}",
            f"Simulated on {self.paths:,} paths": f"standard deviation {self.stdev:,.2f}; median {middle:,.2f}; "
            f"nine in ten between {low:,.2f} and {high:,.2f}",
            "Shares held at time 0": holdings or "none",
        }
        words = [(f"Project {name}", text) for name, text in self.describe().items()]
        return facts | dict(words[:12]) | ({"And": f"{len(words) - 12:,} more projects"} if len(words) > 12 else {})

    def __repr__(self) -> str:
        return facts_text("Policy", self._facts())

    def _repr_html_(self) -> str:
        return facts_html("Policy", self._facts())


def _place(situation: Situation) -> str:
    return ", ".join(sorted(name or "" for name in situation.at)) if situation.at else "finished"


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _action(move: Move) -> str:
    return ", ".join(target or "decline" for _, target in move.steps)


def best_policy(portfolio: Portfolio, investor: Investor, paths: int = PATHS, seed: int = 0) -> Policy:
    """The optimal policy. If time runs out, the one that declines whatever has not been rolled back by then."""
    aversion, steps, tree = portfolio.aversion(investor), portfolio.steps, portfolio.problem.tree
    recursions: list[Recursion] = []
    with suppress(TimeLimitError):
        for recursion in portfolio.optimal(aversion, layers=2):
            recursions.append(recursion)
    worth, average = sum((recursion.start() for recursion in recursions), np.zeros(2)) * portfolio.growth
    finished, bets, gap = bool(recursions) and recursions[-1].group.budget, [], 0.0
    if not finished:
        done = {name for recursion in recursions for name in recursion.group.axis}
        if merged(steps.world, [group for group in portfolio.groups if done.isdisjoint(group.axis)]).obliged:
            raise TimeLimitError("Time ran out before the projects that must be done were settled. Raise the limit.")
        last = tree.span(tree.horizon)
        idle, probability = tree.accumulate(tree.budget)[last], tree.probability[last]
        worth, average, gap = worth + investor.worth(idle, probability), average + probability @ idle, np.inf
    elif 0 < aversion < np.inf and steps.trading:
        bets = [gains for _, gains, _ in recursions[-1].valuer.bets]
        ahead = np.zeros(1)
        for period in reversed(range(steps.horizon)):
            later = ahead if ahead.size == 1 else steps.spread(ahead, period)
            ahead = mean(*np.broadcast_arrays(bets[period] + later, steps.market(period).probability))
        worth, average = portfolio.optimum(recursions), average + ahead[0] * portfolio.growth
    status = "optimal" if finished else "unproven"
    return Policy(
        portfolio.problem, investor, float(worth), float(average), status, gap, paths, seed, steps, recursions, bets
    )


def _again(problem: Problem, investor: Investor, paths: int, seed: int) -> Policy:
    with Work("Solving", 1, None, None) as work:
        return best_policy(Portfolio(problem, work), investor, paths, seed)
