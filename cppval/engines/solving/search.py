"""The search for a proven answer to one question: start, relax, round, branch, and check."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from cppval.engines.models.formulation import Formulation
from cppval.engines.models.model import Model, Plan
from cppval.engines.programs.clock import Clock
from cppval.engines.solving.branching import BranchAndBound, PseudoCosts
from cppval.engines.solving.heuristics import dive, improve
from cppval.engines.solving.miqcp import Miqcp
from cppval.engines.solving.neighbours import Neighbourhood, Walk
from cppval.engines.solving.outer_approximation import outer_approximation
from cppval.engines.solving.relaxation import Relaxation
from cppval.problem.immutable import Array

SMALL = 200
"""Up to this many action variables we branch ourselves, and exact trades cost too little to go without."""
WIDE = 100
"""A gap is wide if it is this many times too large. A dive for a better strategy then pays."""
OUR_FIRST_TURN = 0.2
"""The effort of our own branching, before the solver gets its first turn."""
SOLVERS_FIRST_TURN = 1.0
"""The effort of that turn. The solver's cuts settle some large problems at once."""
LONGER = 4
"""When the solver fails, its next turn is this many times longer, and ours as much longer again."""
FIRST_ROUND = 16
"""The nodes in our first round of branching."""
GROWTH = 0.7
"""The nodes in a later round, as a share of all before it."""
PROGRESS = 0.97
"""Our branching has stalled when two rounds have not cut the gap to this share."""
ALL_ROUNDS = 20_000
"""It has also stalled after this many nodes."""
WORTH_IMPROVING = 0.1
"""The incumbent's subtrees are gone through again once it has gained this share of the gap."""
NEIGHBOURS = 8
"""How many neighbours of the incumbent put each bound to the test."""
NEIGHBOURS_IF_INFEASIBLE = 32
"""How many test a claim that there is no plan at all."""
CHECKING_EFFORT = 8000
"""Divided by the number of variables, how many neighbours get their best trades, each by linear programs."""


def is_small(formulation: Formulation) -> bool:
    """Whether the problem has so few action variables that we prove it by linear programs alone."""
    return formulation.strategies.count <= SMALL


class Search:
    """What one thread's questions about a problem share: its neighbourhood, and what branching has learnt."""

    def __init__(self, formulation: Formulation) -> None:
        self.neighbourhood = Neighbourhood(formulation)
        self.costs = PseudoCosts(formulation)
        self.our_turn = OUR_FIRST_TURN
        self.solvers_turn = SOLVERS_FIRST_TURN

    def run(self, relaxation: Relaxation, starts: Sequence[Plan] = (), miqcp: Miqcp | None = None) -> None:
        """Narrow the question's gap. `starts` are plans worth adapting, and `miqcp` may help a large problem."""
        question = relaxation.question
        known = self._start(relaxation, starts)
        if not relaxation.open:
            return

        can_resume = question.frontier is not None and question.frontier.closed <= relaxation.cutoff
        if not can_resume:
            question.frontier = None
            relax_and_round(relaxation, known)

        solver_branched = False
        if relaxation.open:
            solver_branched = self._branch(relaxation, miqcp)
        self._check(relaxation, solver_branched)

        if is_small(relaxation.formulation) and _trades_are_rough(relaxation):
            polish(relaxation)
        _allow_for_blur(relaxation)

    def _start(self, relaxation: Relaxation, starts: Sequence[Plan]) -> list[Array]:
        """Offer the plans that need no solver. Under a time limit they may be all that there is.

        Returns the strategies of the `starts`, adapted to this question.
        """
        question = relaxation.question
        model = relaxation.model
        known = []
        for start in starts:
            strategy = self.neighbourhood.adapted(start.strategy, question.bounds)
            known.append(strategy)
            relaxation.offer(model.value(strategy, question.allowed_extra(start.extra), start.shares))
            if model.trades_itself and question.goal == "worth" and relaxation.open:
                relaxation.best_trades(strategy)
        relaxation.offer(model.value(self.neighbourhood.idle(question.bounds)))
        return known

    def _branch(self, relaxation: Relaxation, miqcp: Miqcp | None) -> bool:
        """Close the gap by branching. Returns whether the solver had a hand in it.

        Our own branching comes first, because its proof rests on linear programs alone. In a large problem it takes
        turns with the solver's. Once ours has stalled, the solver gets all the time that is left. If that fails too,
        it was misled by its tolerances or by plans that burn money, and we have a last go.
        """
        question = relaxation.question
        tree = BranchAndBound(relaxation, question.frontier or question.bounds, self.costs)
        question.frontier = None

        solver_branched = False
        if is_small(relaxation.formulation):
            relaxation.claim(tree.run())
            miqcp = None
        elif _solver_may_be_quicker(relaxation.model, miqcp):
            solver_branched = self._take_turns(tree, miqcp)
        else:
            _branch_in_rounds(tree, relaxation.clock)

        if relaxation.open:
            solver_branched = True
            _let_the_solver_branch(tree, miqcp, relaxation.clock)
        if relaxation.open:
            relaxation.claim(tree.run())

        if tree.frontier.solved and not relaxation.clock.running:
            question.frontier = tree.frontier
        return solver_branched

    def _take_turns(self, tree: BranchAndBound, miqcp: Miqcp | None) -> bool:
        """Branch and let the solver branch, in ever longer turns, until ours stalls. Returns whether it had a turn."""
        relaxation = tree.relaxation
        clock = relaxation.clock
        solver_branched = False
        while relaxation.open:
            making_progress = _branch_in_rounds(tree, clock.turn(self.our_turn))
            if not (making_progress and relaxation.open):
                break
            solver_branched = True
            _let_the_solver_branch(tree, miqcp, clock.share(2).turn(self.solvers_turn))
            if relaxation.open:
                self.solvers_turn *= LONGER
                self.our_turn = LONGER * self.solvers_turn
        return solver_branched

    def _check(self, relaxation: Relaxation, solver_branched: bool) -> None:
        """Offer the incumbent's neighbours, of which any that beats the dual bound refutes it.

        They keep her trades as they are. Where the bound is the word of a solver's branching, as many as we can afford
        get their best trades too.
        """
        question = relaxation.question
        model = relaxation.model
        plan = question.incumbent or model.value(self.neighbourhood.idle(question.bounds))
        steps = NEIGHBOURS_IF_INFEASIBLE if question.infeasible else NEIGHBOURS
        retraded = 0
        if solver_branched:
            retraded = CHECKING_EFFORT // model.program.width
            if relaxation.clock.running:
                relaxation.best_trades(plan.strategy)

        walk = Walk(self.neighbourhood, model, plan, question.bounds, max(steps, retraded))
        for number, neighbour in enumerate(walk):
            if neighbour.certainty > plan.certainty or question.infeasible:
                relaxation.offer(neighbour)
            if number < retraded and relaxation.clock.running:
                relaxation.best_trades(neighbour.strategy)


def relax_and_round(relaxation: Relaxation, known: Sequence[Array]) -> Array | None:
    """Solve the relaxation, and offer its rounding and the `known` strategies. Returns its best point."""
    bounds = relaxation.question.bounds
    model = relaxation.model
    with_time_to_round = relaxation.until(relaxation.clock.share(1.5))
    bound, point = with_time_to_round.solve(bounds)
    relaxation.master.pin()
    for curve in model.program.curves:
        curve.settle()
    relaxation.claim(bound)

    strategies = list(known)
    if point is not None:
        strategies.insert(0, model.formulation.strategies.rounded(point[: model.count], bounds))
    for strategy in strategies:
        if relaxation.open:
            relaxation.best_trades(strategy)
    return point


def _solver_may_be_quicker(model: Model, miqcp: Miqcp | None) -> bool:
    """Whether the solver's branching deserves turns while ours still makes progress.

    It is good at rationing. With nothing to ration, the gap comes from her curve, which it sees only in a MIQCP.
    """
    formulation = model.formulation
    rationed = bool(formulation.strategies.couplings) or not formulation.trading.free
    curved = model.trades_itself or bool(model.program.curves)
    return rationed or not curved or miqcp is not None


def _branch_in_rounds(tree: BranchAndBound, turn: Clock) -> bool:
    """Branch until the turn is over, but for two rounds at least. Returns False if branching has stalled.

    Before each round we look for a better strategy, since that lets more nodes be closed.
    """
    relaxation = tree.relaxation
    question = relaxation.question
    gaps: list[float] = []
    value_at_last_improving = -np.inf
    while relaxation.open and (turn.running or len(gaps) < 2):
        wide = question.gap > WIDE * relaxation.precision
        solved = tree.frontier.solved
        if wide or solved:
            dive(relaxation, tree.best_node)
        if wide and solved and question.incumbent and not relaxation.model.trades_itself:
            gained = question.value - value_at_last_improving
            if gained > WORTH_IMPROVING * question.gap:
                value_at_last_improving = question.value
                improve(relaxation)

        nodes = max(FIRST_ROUND, int(GROWTH * solved))
        relaxation.claim(tree.run(nodes))
        gaps.append(question.gap)
        narrowing = len(gaps) < 3 or gaps[-1] < PROGRESS * gaps[-3]
        if solved > ALL_ROUNDS or not narrowing:
            return False
    return True


def _let_the_solver_branch(tree: BranchAndBound, miqcp: Miqcp | None, turn: Clock) -> None:
    """Hand the solver what our branching has left open, after the MIQCP if there is one."""
    relaxation = tree.relaxation
    attempt = relaxation.until(turn)
    if miqcp:
        miqcp.solve(attempt)
    bounds, elsewhere = tree.rest()
    outer_approximation(attempt, bounds, elsewhere)
    if relaxation.open:
        relaxation.master.pose(relaxation.question)  # Our branching must not meet the strategies ruled out there.


def _trades_are_rough(relaxation: Relaxation) -> bool:
    """Whether the incumbent's trades come from tangents, and so are only as exact as the gap required."""
    if relaxation.model.trades_itself:
        return relaxation.question.goal == "budget"
    return bool(relaxation.model.program.curves)


def polish(relaxation: Relaxation) -> None:
    """Refine the incumbent's trades well past the gap."""
    question = relaxation.question
    precision = relaxation.formulation.tolerances.polish
    if question.incumbent and question.gap > precision:
        finer = copy(relaxation)
        finer.precision = min(precision, relaxation.precision)
        finer.tried = {}
        finer.best_trades(question.incumbent.strategy)


def _allow_for_blur(relaxation: Relaxation) -> None:
    """Raise the bound if the incumbent holds positions so vast that a solver cannot see the gap beside them."""
    question = relaxation.question
    model = relaxation.model
    if not question.incumbent or model.trades_itself:
        return
    blur = model.formulation.tolerances.blur(model.position(question.incumbent))
    question.own_bound = max(question.own_bound, question.value) + blur
