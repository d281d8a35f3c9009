"""Where a policy can lead, however rarely, and with what probability.

A joint state says where each project of one table stands, and what is left of each stock. In each period the
probability of every joint state and node goes forwards through the projects' own outcomes, then her choices, and
then the shared moves. Nothing is simulated. No probability is allowed to round to 0, so whatever can happen has one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.best_choices import choose
from cppval.engines.rollback.project_states import Stage
from cppval.problem.immutable import Array

LEAST = 1e-200
"""The probability of anything rarer still. It is far enough from the least float to be multiplied by another."""
MOST_JOINT_STATES = 2**16
"""Those of one period that are followed. Sixteen drugs under one cap have so many, and take about a second."""
MOST_CASES = 2**22
"""The same for joint states times nodes, where projects share a table."""


class Situation(NamedTuple):
    """All that she may face at the choices of one period, in one table, and what she then does."""

    period: int
    deciding: Array
    """By axis of the table and joint state, the number of the project's state in its stage, or of a stock's level."""
    probability: Array
    """By joint state and node. It is 0 only where the policy never leads."""
    chosen: Array
    """By project, joint state and node, the number of the choice."""
    feasible: Array
    """By joint state and node, whether she could keep within the links and limits from there."""


def situations(recursion: Recursion) -> Iterator[Situation]:
    """One for each period in turn. They stop early if the joint states become too many to follow."""
    group = recursion.group
    states = np.zeros((len(group.projects) + len(group.stocks), 1), int)
    probability = np.ones((1, 1))
    for period in range(recursion.shared.horizon + 1):
        stages = group.stages(period)
        for axis, stage in enumerate(stages):
            if not stage.quiet:
                states, probability = _after_outcomes(states, probability, axis, stage)
            if len(stages) > 1 and (states.shape[1] > MOST_JOINT_STATES or probability.size > MOST_CASES):
                return
        if len(stages) == 1:
            shape = [len(stages[0].deciding), *group.stock_shape(period)]
            states, probability = _with_every_state(states, probability, shape)
        count, size = probability.shape
        nodes = np.tile(np.arange(size), count)
        chosen, leaving, worth = choose(recursion, period, nodes, states.repeat(size, axis=1))
        feasible = np.isfinite(worth).reshape(count, size)
        yield Situation(period, states, probability, chosen.reshape(-1, count, size), feasible)
        if period < recursion.shared.horizon:
            reached = np.flatnonzero(probability)
            states, place = _distinct(leaving[:, reached])
            by_cell = np.bincount(place * size + nodes[reached], probability.ravel()[reached], states.shape[1] * size)
            probability = _kept_positive(group.world.forward(period, by_cell.reshape(-1, size)))


def _kept_positive(probability: Array) -> Array:
    return np.where(probability > 0, np.maximum(probability, LEAST), 0.0)


def _distinct(states: Array) -> tuple[Array, Array]:
    """The distinct columns of some joint states, in order, and for each column its place among them."""
    shape = states.max(axis=1) + 1
    cells = np.ravel_multi_index(tuple(states), shape)
    if cells.max() < 8 * len(cells):  # Then marking what occurs is quicker than sorting.
        occurs = np.bincount(cells) > 0
        distinct = np.flatnonzero(occurs)
        place = np.cumsum(occurs)[cells] - 1
    else:
        distinct, place = np.unique(cells, return_inverse=True)
    return np.array(np.unravel_index(distinct, shape)), place


def _after_outcomes(states: Array, probability: Array, axis: int, stage: Stage) -> tuple[Array, Array]:
    """The joint states and their probabilities once the chance events of one project have happened."""
    sources = []
    afters = []
    chances = []
    for row, transitions in enumerate(stage.chances):
        there = np.flatnonzero(states[axis] == row)
        for transition in transitions:
            sources.append(there)
            afters.append(np.full(len(there), transition.after))
            chances.append(np.full(len(there), max(transition.probability, LEAST**0.5)))
    source = np.concatenate(sources)
    moved = states[:, source]
    moved[axis] = np.concatenate(afters)
    moved, target = _distinct(moved)
    flow = sparse.coo_array((np.concatenate(chances), (target, source)), (moved.shape[1], states.shape[1]))
    return moved, _kept_positive(flow @ probability)


def _with_every_state(states: Array, probability: Array, shape: Sequence[int]) -> tuple[Array, Array]:
    """A project that stands alone also gets rules for where the policy never leads, in case she strays from it."""
    every = np.zeros((math.prod(shape), probability.shape[1]))
    every[np.ravel_multi_index(tuple(states), shape)] = probability
    return np.indices(shape).reshape(len(shape), -1), every
