"""The best policy followed along simulated paths, or through every state of an unfolded tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.rollback.backward_induction import Recursion
from cppval.engines.rollback.forward_pass import Cases, ForwardPass
from cppval.engines.rollback.hedging import at
from cppval.engines.rollback.preferences import Bet
from cppval.engines.rollback.project_states import Name, Transition
from cppval.engines.rollback.shared_states import SharedStates
from cppval.problem.immutable import Array
from cppval.problem.problem import Problem, substeps_of, unfolding_of


class Period(NamedTuple):
    """What one period brings on some paths, in money of time 0. Gains are those of the step into it."""

    period: int
    nodes: Array
    own: Array
    """By table and path, the cash of its projects."""
    hedges: Array
    """By table and path, the gains of their hedge."""
    bets: Array
    """By path, the gains of the trades that she would make with no project."""


def follow(
    shared: SharedStates,
    passes: Sequence[ForwardPass],
    bets: Sequence[Bet],
    rng: np.random.Generator,
    paths: int | None = None,
) -> Iterator[Period]:
    """Take some tables along random paths, period by period. The number of `paths` is by default that of the passes."""
    if paths is None:
        paths = passes[0].states.shape[1]

    def draw(project: str, chances: Sequence[Transition], drawing: Array) -> Array:
        limits = np.cumsum([chance.probability for chance in chances[:-1]])
        return np.searchsorted(limits, rng.random(len(drawing)))

    shape = (len(passes), paths)
    arrival = Period(0, np.zeros(paths, int), np.zeros(shape), np.zeros(shape), np.zeros(paths))
    for period in range(shared.horizon + 1):
        for cash, forward in zip(arrival.own, passes):
            cash += forward.advance(period, arrival.nodes, draw)
        yield arrival
        if period < shared.horizon:
            arrival = _step(shared, passes, bets, rng, period, arrival.nodes)


def _step(
    shared: SharedStates,
    passes: Sequence[ForwardPass],
    bets: Sequence[Bet],
    rng: np.random.Generator,
    period: int,
    nodes: Array,
) -> Period:
    """Go through the substeps of a period, for the gains of trading and the cash that depends on the move."""
    shape = (len(passes), len(nodes))
    own = np.zeros(shape)
    hedges = np.zeros(shape)
    won = np.zeros(len(nodes))

    hedgers = []
    if shared.trading:
        for forward in passes:
            met = forward.met[period]
            hedgers.append(forward.recursion.path_hedges(period, met.nodes, met.leaving, forward.case))
    for stride in shared.world.strides(period, nodes, rng):
        for gains, hedger in zip(hedges, hedgers):
            gains += hedger(stride)
        if bets:
            by_move = bets[stride.tick].gains
            won += by_move[stride.moves, stride.nodes if by_move.shape[1] > 1 else 0]

    for cash, forward in zip(own, passes):
        if forward.group.lagged:
            cash += _cash_by_move(forward, period, nodes, stride.next_positions)
    return Period(period + 1, stride.next_nodes, own, hedges, won)


def _cash_by_move(forward: ForwardPass, period: int, nodes: Array, moves: Array) -> Array:
    """By path, what formulas with `previous` pay after these moves of the whole period, from these nodes."""
    place, distinct = pd.factorize(nodes)
    index = [*forward.states, moves, place]
    total = np.zeros(len(nodes))
    for term in forward.recursion.paid_by_move(period + 1, distinct):
        # A term has the last axes of the table, and a length of 1 on those that it does not depend on.
        own_index = [entries if size > 1 else 0 for entries, size in zip(index[-term.ndim :], term.shape)]
        total += term[tuple(own_index)]
    return total


def simulate(
    shared: SharedStates, recursions: Sequence[Recursion], bets: Sequence[Bet], paths: int, seed: int
) -> tuple[Array, dict[Recursion, list[Cases]]]:
    """Terminal wealth on random paths, and for each table the cases that they meet."""
    passes = [ForwardPass(recursion, paths) for recursion in recursions]
    wealth = np.zeros(paths)
    for period, nodes, own, hedges, won in follow(shared, passes, bets, np.random.default_rng(seed), paths):
        budget = shared.world.budget(period) * shared.discount(period)
        wealth += at(budget, nodes) + own.sum(axis=0) + hedges.sum(axis=0) + won
    wealth /= at(shared.discount(shared.horizon), nodes)
    return wealth, {forward.recursion: forward.met for forward in passes}


def unfolded_steps(unfolded: Problem, recursions: Sequence[Recursion]) -> Iterator[tuple[str, Name, Name, Array]]:
    """The policy on the state tree, as rows of project, from, to and the states in which that step is taken."""
    tree = unfolded.tree
    unfolding = unfolded.unfolding
    substeps = substeps_of(unfolded)
    for recursion in recursions:
        forward = ForwardPass(recursion, 1)
        for period in range(tree.horizon // substeps + 1):
            # Each state of this date is a path, which goes on from its ancestor on the date before.
            states = np.arange(len(tree))[tree.span(period * substeps)]
            before = max(period - 1, 0) * substeps
            forward.states = forward.states[:, tree.ancestors(states, before) - tree.span(before).start]
            nodes = states - states[0]
            if unfolding is not None:
                nodes = unfolding.node[states]

            forward.advance(period, nodes, partial(_drawn, unfolded, states))
            for project, choice, cases in forward.choices(period):
                chosen = states[np.isin(forward.case, cases)]
                for source, target in choice.steps:
                    yield project, source, target, chosen


def _drawn(unfolded: Problem, states: Array, project: str, chances: Sequence[Transition], paths: Array) -> Array:
    """For some of these states, the number of the chance whose outcomes were all drawn there."""
    happened = []
    for chance in chances:
        drawn = [unfolding_of(unfolded).drawn(project, str(outcome))[states[paths]] for _, outcome in chance.steps]
        happened.append(np.all(drawn, axis=0))
    return np.asarray(np.argmax(happened, axis=0))
