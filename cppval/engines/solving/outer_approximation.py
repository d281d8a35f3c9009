"""The solver's branch and bound on the master problem, with cuts at the strategies that it proposes."""

from __future__ import annotations

from cppval.engines.models.strategies import Bounds
from cppval.engines.solving.branching import BranchAndBound
from cppval.engines.solving.master import Master
from cppval.engines.solving.relaxation import Relaxation, whole
from cppval.errors import SolverError
from cppval.problem.immutable import Array

MOST_EXCLUSIONS = 20
"""When a solver keeps proposing strategies that only its tolerances favour, we give up after this many."""


def propose(relaxation: Relaxation, master: Master, bounds: Bounds, gap: float) -> tuple[float, Array | None]:
    """One mixed-integer solve of a master problem: its bound, and its strategy if it has one to beat the incumbent.

    The master is the relaxation's own, or else the MIQCP.
    """
    question = relaxation.question
    cutoff = relaxation.cutoff - relaxation.precision / 2
    masters_cutoff = cutoff
    start = None
    if question.incumbent:
        start = question.incumbent.strategy
        if question.goal == "worth":
            masters_cutoff = master.model.objective.to_level(cutoff)

    master.restrict(bounds)
    outcome = master.branch(relaxation.clock, gap, masters_cutoff, start)
    if outcome.status == "unbounded":
        raise SolverError("The solver lost a bound that it had found.")
    bound = max(relaxation.in_money(outcome.bound), cutoff)  # The solver may have ignored all below the cutoff.
    if outcome.point is None:
        return bound, None

    strategy = whole(outcome.point[: master.model.count])
    if master is relaxation.master and not master.model.trades_itself:
        _, cuts = relaxation.assess(strategy, outcome.point)
        master.cut(cuts, outcome.point)
    return bound, strategy


def outer_approximation(relaxation: Relaxation, bounds: Bounds, elsewhere: float) -> None:
    """Alternate between the solver's mixed-integer master and cuts at the strategies that it proposes.

    Finding a strategy's best trades adds the cuts that hold the master to its true worth. So the master must move on
    to another strategy, or else come down to the incumbent. No plan outside the `bounds` exceeds `elsewhere`.
    """
    master = relaxation.master
    for unsettled in relaxation.unsettled():  # What our own linear programs could not rule out, the solver may not.
        elsewhere = max(elsewhere, _bound_of(relaxation, unsettled))
    master.prune(older_than=2)
    exclusions = 0
    while relaxation.open and exclusions < MOST_EXCLUSIONS:
        bound, strategy = propose(relaxation, master, bounds, relaxation.precision / 2)
        relaxation.claim(max(bound, elsewhere))
        if strategy is None:
            break
        if not relaxation.has_tried(strategy):
            relaxation.best_trades(strategy)
        elif relaxation.open:  # The master flatters this strategy. Settle its true worth, and rule it out.
            elsewhere = max(elsewhere, _bound_of(relaxation, strategy))
            master.exclude(strategy)
            exclusions += 1


def _bound_of(relaxation: Relaxation, strategy: Array) -> float:
    """A bound on one whole strategy. If its best trades burn money, it takes branching to bring that down."""
    bound = relaxation.best_trades(strategy)
    if bound <= relaxation.cutoff:
        return bound
    return BranchAndBound(relaxation, (strategy, strategy)).run()
