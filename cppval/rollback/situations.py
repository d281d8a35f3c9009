"""Where a project can stand in each period, and the moves that lead from one situation to the next.

A situation forgets whatever no longer matters, so a drug is only ever alive or dead, however it got there.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cppval.errors import CppvalError
from cppval.problem.immutable import Array
from cppval.problem.links import JointCashFlows, Link
from cppval.problem.projects import Project
from cppval.problem.shared_world import World

MOST_MOVES = 20_000
"""Moves of one project in one period. Each is a step in Python, and only many parallel decisions make more."""

Name = str | None
"""An action, outcome or mode. None is the project itself."""


class NoRollback(CppvalError):
    """The rollback would not be exact, or would not fit. The text says why as a clause, and `remedy` what to do."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.remedy = remedy


class Situation(NamedTuple):
    at: frozenset[Name] = frozenset()
    """What a decision, chance event or switch may yet follow, and the mode that the project is in."""
    reached: frozenset[Name] = frozenset()
    """What was reached, as far as a cash flow, resource or link still asks."""
    left: Name = None
    """The mode of the step just ended, if a joint cash flow asks."""


class Move(NamedTuple):
    after: int
    payments: tuple[Any, ...]
    steps: tuple[tuple[Name, Name], ...]
    """What happens, as (from, to). Declining is (None, None), and staying put has no step."""
    probability: Any


@dataclass(frozen=True)
class Stage:
    """One period: from `entering` by own chance to `deciding`, and on by choice to `leaving`."""

    entering: list[Situation]
    deciding: list[Situation]
    leaving: list[Situation]
    dues: list[tuple[Any, ...]]
    """For each entering situation, the cash flows of what was reached before."""
    chances: list[list[Move]]
    choices: list[list[Move]]

    @cached_property
    def widest(self) -> int:
        return max(len(self.entering), len(self.deciding), len(self.leaving))

    @cached_property
    def quiet(self) -> bool:
        """Whether nothing happens and nothing is paid before the choices."""
        still = all(moves[0].after == row and not moves[0].steps for row, moves in enumerate(self.chances))
        return still and not any(self.dues)

    @cached_property
    def after(self) -> Array:
        """By deciding situation and number of a choice, the situation that it leads to."""
        most = max(map(len, self.choices))
        return np.array([[move.after for move in moves] + [0] * (most - len(moves)) for moves in self.choices])


Path = tuple[Situation, tuple[tuple[Name, Name], ...], tuple[Any, ...], float]
"""Part of a move: the situation so far, and the steps, payments and probability of getting there."""


class Course:
    """A project's `stages`, one for each period, with as much memory as these links and resources need.

    Each link comes with the last period in which it asks. A `barred` project never starts.
    """

    def __init__(
        self,
        project: Project,
        world: World,
        links: Sequence[tuple[Link, int]],
        resources: Collection[str],
        barred: bool,
    ) -> None:
        self.name, self.decisions, self.events = project.name, project.decisions, project.events
        self.parts: dict[Name, Any] = {part.name: part for part in project.parts}
        self.modes: set[Name] = {switch.target for switch in project.switches}
        self.switches: dict[Name, list[Any]] = {}
        self.ends: dict[Name, int] = {}
        """The last period at whose end a name is still in a situation's `at`."""
        self.remembered: dict[Name, int] = {}
        """The same for `reached`."""
        self.watched: dict[Name, int] = {}
        """The modes of joint cash flows, each with the last period of those."""

        def keep(name: Name, period: int, memory: dict[Name, int] | None = None) -> None:
            if memory is None:
                memory = self.ends if name in self.modes else self.remembered
            memory[name] = max(memory.get(name, -1), period)

        for name, part in self.parts.items():
            if part.cash_flows:
                keep(name, world.last(part.cash_flows) - 1)
            for use in (use for resource, use in part.uses.items() if resource in resources):
                keep(name, world.last(use) if isinstance(use, Mapping) else getattr(part, "period", world.horizon))
        for link, due in links:
            for name in (name for owner, name in link.choices if owner == project.name):
                if isinstance(link, JointCashFlows) and name in self.modes:
                    keep(name, due, self.watched)
                keep(name, due, None if isinstance(link, JointCashFlows) else self.remembered)
        for switch in project.switches:
            self.switches.setdefault(switch.source, []).append(switch)
            keep(switch.source, switch.periods[-1] - 1, self.ends)
        for period, after in sorted([*self.decisions, *self.events], key=lambda key: key[0]):
            self.ends[after] = period - 1
        edges = [period for memory in (self.ends, self.remembered, self.watched) for period in memory.values()]
        edges += [period - 1 for period, _ in [*self.decisions, *self.events]]
        edges += [period - 1 for switch in project.switches for period in (switch.periods[0], switch.periods[-1])]
        changes = {edge + shift for edge in [0, *edges] for shift in range(3)}
        self.stages: list[Stage] = []
        entering = [Situation() if barred else Situation(frozenset([None]))]
        for period in range(world.horizon + 1):
            alike = period not in changes and self.stages[-1].entering == entering
            self.stages.append(self.stages[-1] if alike else self._stage(period, entering))
            entering = self.stages[-1].leaving

    def _stage(self, period: int, entering: list[Situation]) -> Stage:
        paying = [sorted((s.reached - self.modes) | (s.at & self.modes), key=str) for s in entering]
        dues = [tuple(filter(None, (self.parts[n].cash_flows for n in names if n in self.parts))) for names in paying]
        watched = {mode for mode, until in self.watched.items() if until >= period}
        starts = [Situation(s.at, s.reached, min(s.at & watched, key=str, default=None)) for s in entering]
        chances, deciding = self._moves(period, starts, by_chance=True)
        choices, leaving = self._moves(period, deciding, by_chance=False)
        return Stage(entering, deciding, leaving, dues, chances, choices)

    def _moves(self, period: int, starts: list[Situation], by_chance: bool) -> tuple[list[list[Move]], list[Situation]]:
        """The moves from each situation, and the situations that they lead to."""

        def pending(name: Name) -> bool:
            if self.ends.get(name, -1) >= period:
                return True
            return by_chance and ((period, name) in self.decisions or bool(self._switches(period, name)))

        numbers: dict[Situation, int] = {}
        rows: list[list[Move]] = []
        count = 0
        for start in starts:
            rows.append([])
            for (at, reached, left), steps, payments, probability in self._paths(period, start, by_chance):
                reached = frozenset(name for name in reached if self.remembered.get(name, -1) >= period)
                after = numbers.setdefault(Situation(frozenset(filter(pending, at)), reached, left), len(numbers))
                rows[-1].append(Move(after, tuple(filter(None, payments)), steps, probability))
                if (count := count + 1) > MOST_MOVES:
                    raise NoRollback(f"{self.name!r} has over {MOST_MOVES:,} ways to get through period {period}")
        return rows, list(numbers)

    def _paths(self, period: int, start: Situation, by_chance: bool) -> Iterator[Path]:
        """Every way to settle what falls due in this period, including what follows from it at once."""
        stack: list[tuple[Path, list[Name]]] = [((start, (), (), 1.0), sorted(start.at, key=str))]
        while stack:
            path, agenda = stack.pop()
            if not agenda:
                yield path
                continue
            (at, reached, left), steps, payments, probability = path
            source, *rest = agenda
            for target, paid, chance in reversed(self._alternatives(period, source, by_chance)):
                still = at - {source} if source in self.switches else at  # It is at one of them at a time.
                new = Situation(still | {target}, reached | {target, None}, left) if target else Situation()
                then = rest if target is None or target in self.modes else [target, *rest]
                stack.append(((new, (*steps, (source, target)), payments + paid, probability * chance), then))
            if (period, source) not in (self.events if by_chance else self.decisions):
                stack.append((path, rest))

    def _alternatives(self, period: int, source: Name, by_chance: bool) -> list[tuple[Name, tuple[Any, ...], float]]:
        """What can follow `source` now, each with its payments and probability."""
        if by_chance:
            outcomes = [outcome for outcome in self.events.get((period, source), ()) if np.any(outcome.probability)]
            total = sum(outcome.probability for outcome in outcomes)
            return [(o.name, (o.amount, o.cash_flows), o.probability / total) for o in outcomes]
        actions = self.decisions.get((period, source), ())
        options: list[tuple[Name, tuple[Any, ...], float]] = [(None, (), 1.0)] if actions and source is None else []
        options += [(action.name, (action.amount, action.cash_flows), 1.0) for action in actions]
        return options + [(switch.target, (switch.amount,), 1.0) for switch in self._switches(period, source)]

    def _switches(self, period: int, source: Name) -> list[Any]:
        return [switch for switch in self.switches.get(source, ()) if period in switch.periods]
