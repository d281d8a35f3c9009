"""The best policy followed forwards, one period at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.rollback import ties
from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.best_choices import choose, in_cases, joint_level
from cppval.engines.rollback.hedging import EVERY, at
from cppval.engines.rollback.project_states import Payments, Transition
from cppval.problem.immutable import Array, Numbers

Draw = Callable[[str, Sequence[Transition], Array], Array]
"""From a project, its chances and some paths, to the number of the one that happens on each of them."""


class Cases(NamedTuple):
    """Paths that reach a period's choices in the same node and joint state are one case, which is worked out once."""

    nodes: Array
    deciding: Array
    """By axis of the table and case, the number of a project's state or of a stock's level."""
    chosen: Array
    """By project and case, the number of its choice."""
    leaving: Array
    """Like `deciding`, for the end of the period."""
    paths: Array
    """How many there are in each case."""


class ForwardPass:
    """Follows one table's projects along some paths.

    Attributes:
        states: By axis of the table and path, the joint state in which the latest period was left.
        case: By path, its case in the latest period.
        met: The cases of each period so far.
    """

    def __init__(self, recursion: Recursion, paths: int) -> None:
        self.recursion = recursion
        self.group = recursion.group
        self.states = np.zeros((len(self.group.projects) + len(self.group.stocks), paths), int)
        self.case = np.zeros(paths, int)
        self.met: list[Cases] = []

    def advance(self, period: int, nodes: Array, draw: Draw) -> Array:
        """Go through the chance events and choices of this period. Returns the cash that they bring on each path."""
        deciding, cash = self._chance_events(period, nodes, draw)
        self.case, examples = self._cases(period, nodes, deciding)
        nodes = nodes[examples]
        deciding = deciding[:, examples]
        chosen, leaving, _ = choose(self.recursion, period, nodes, deciding)
        self.met.append(Cases(nodes, deciding, chosen, leaving, np.bincount(self.case)))
        self.states = leaving.take(self.case, axis=1)
        return cash + self._cash_of_choices(period)[self.case]

    def _chance_events(self, period: int, nodes: Array, draw: Draw) -> tuple[Array, Array]:
        """By path, the joint state in which she comes to the choices, and the cash until then."""
        deciding = self.states.copy()
        cash = np.zeros(len(nodes))
        for axis, (project, stage) in enumerate(zip(self.group.axis, self.group.stages(period))):
            if stage.quiet:
                continue
            for row, (chances, dues) in enumerate(zip(stage.chances, stage.dues)):
                paths = np.flatnonzero(self.states[axis] == row)
                drawn = np.zeros(len(paths), int)
                if len(chances) > 1:
                    drawn = draw(project, chances, paths)
                for number, chance in enumerate(chances):
                    there = paths[drawn == number]
                    deciding[axis, there] = chance.after
                    if dues or chance.payments:
                        cash[there] += self._paid(period, dues + chance.payments, nodes, self.states, there)
        return deciding, cash

    def _cases(self, period: int, nodes: Array, deciding: Array) -> tuple[Array, Array]:
        """For each path its case, and for each case one of its paths."""
        lengths = [len(stage.deciding) for stage in self.group.stages(period)] + self.group.stock_shape(period)
        key = nodes
        for length, numbers in zip(lengths, deciding):
            key = key * length + numbers
        case, keys = pd.factorize(key, size_hint=64)
        examples = np.zeros(len(keys), int)
        examples[case] = np.arange(len(nodes))
        return case, examples

    def _cash_of_choices(self, period: int) -> Array:
        """By case, what this period's choices and the joint cash flows bring."""
        met = self.met[period]
        projects = len(self.group.projects)
        before_use = np.concatenate([met.leaving[:projects], met.deciding[projects:]])
        column, distinct_nodes = pd.factorize(met.nodes)
        cash = np.zeros(len(met.nodes))
        for term in ties.terms(self.group, period, distinct_nodes, self.recursion.cash):
            cash += in_cases(term, before_use, column)
        for _, choice, cases in self.choices(period):
            cash[cases] += self._paid(period, choice.payments, met.nodes, met.deciding, cases)
        return cash

    def _paid(self, period: int, payments: Payments, nodes: Array, states: Array, which: Array) -> Numbers:
        """What some payments come to on those paths or cases `which`, given the nodes and joint states of them all."""
        amount = self.recursion.paid(period, payments, EVERY)
        if not isinstance(amount, np.ndarray) or amount.ndim < 3:
            return at(amount, nodes[which])
        level = joint_level(self.recursion, period, states[:, which])
        return in_cases(amount[0], np.atleast_2d(level), nodes[which])

    def choices(self, period: int) -> Iterator[tuple[str, Transition, Array]]:
        """Each project and each of its choices that was made in this period, with the cases in which it was."""
        met = self.met[period]
        for project, stage, rows, chosen in zip(self.group.axis, self.group.stages(period), met.deciding, met.chosen):
            for row, number in sorted({*zip(rows.tolist(), chosen.tolist())}):
                yield project, stage.choices[row][number], np.flatnonzero((rows == row) & (chosen == number))
