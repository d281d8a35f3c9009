"""Picks the model and the solver for a question, and takes another way when one fails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from typing import Literal

import numpy as np

from cppval.engines.models.formulation import Formulation
from cppval.engines.models.hedged import HedgedUtility
from cppval.engines.models.mean_variance import HedgedMeanVariance, HedgedVariance, is_mean_variance
from cppval.engines.models.model import Model, Plan
from cppval.engines.models.table2 import Table2
from cppval.engines.programs.clock import Clock, Meter
from cppval.engines.programs.engine import EngineMaker
from cppval.engines.programs.highs import Highs
from cppval.engines.solving.ceiling import ceiling, has_ceiling
from cppval.engines.solving.core import VERY_LARGE, CoreSearch
from cppval.engines.solving.master import Master
from cppval.engines.solving.miqcp import Miqcp
from cppval.engines.solving.question import Question, Refuted
from cppval.engines.solving.relaxation import OutOfScale, Relaxation
from cppval.engines.solving.search import Search, is_small, polish
from cppval.errors import CppvalError, InputError, LicenceError, SolverError, notice, suggest
from cppval.investors.protocol import Investor
from cppval.investors.utilities import Smooth

SOLVERS = ("auto", "gurobi", "open")
"""The choices for `solver`: Gurobi where its licence allows and else HiGHS, Gurobi alone, and HiGHS alone."""

Way = Literal["core", "hedged", "table2", "rescaled"]
HEDGED: tuple[Way, ...] = ("core", "hedged")
"""The ways that need a hedged model."""
MOST_RESCALINGS = 200
"""Each rescaling follows a utility over a thousandfold change of slope, and floating point holds about 200 of them."""
OTHER_UNIT = 1 / 8
"""The last way measures rows in this share of the usual unit, so that it meets other rounding."""
EFFORT_OF_A_QUESTION = 5e-8
"""For each cash flow of the problem: the effort of valuing a question's starting plans and neighbours."""

_said: set[str] = set()
"""The reasons for leaving Gurobi that the user has been told, each once in a session."""


def require_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise InputError(f"There is no solver {solver!r}. {suggest(solver, SOLVERS)}")


class Optimiser:
    """Answers one investor's questions about one problem. Use it in a `with`, from one thread at a time.

    It tries these ways in order, until one closes the gap:

    - "core": the close calls of a hedged model, if the problem is very large and has no links or resources.
    - "hedged": all of a hedged model, if she trades freely and has a smooth utility or minds only variance.
    - "table2": the paper's model, which always applies.
    - "rescaled": the same in other units and on HiGHS, as a second opinion.

    `model` makes a model to take the place of Table 2. There are then no hedged ways.
    """

    def __init__(
        self, formulation: Formulation, investor: Investor, solver: str, model: Callable[[], Model] | None = None
    ) -> None:
        require_solver(solver)
        self.formulation = formulation
        self.investor = investor
        self.own_model = model
        self.may_switch = solver == "auto"
        self.solver = "open" if solver == "open" else "gurobi"
        """The solver in use."""
        self.ways = self._ways_that_apply()
        self.search = Search(formulation)
        self.meter = Meter()
        self.typical: float | None = None
        """The wealth around which Table 2 scales her utility, once that has had to move."""
        self.masters: dict[Way, Master] = {}
        self.miqcp = Miqcp(formulation, investor, lambda: self._gurobi)
        self.resources = ExitStack()
        self.failure: SolverError | None = None
        """Why the last way that failed did so."""

    def __enter__(self) -> Optimiser:
        return self

    def __exit__(self, kind: object, *error: object) -> None:
        if kind is not KeyboardInterrupt:  # After Ctrl-C another thread may still be inside the engine.
            self._drop_masters()
            self.resources.close()

    def answer(
        self,
        question: Question,
        precision: float,
        clock: Clock,
        starts: Sequence[Plan] = (),
        polished: bool = False,
    ) -> None:
        """Narrow the question's gap to `precision`, or as far as time and every way allow.

        `starts` are plans worth adapting. If `polished`, the incumbent's trades are refined well past the gap.
        """
        clock = clock.counting_on(self.meter)
        self.meter.spent += EFFORT_OF_A_QUESTION * self.formulation.strategies.flows.nnz
        if clock.deadline < np.inf:
            starts = [*starts, *self._prepare_for_running_out(question)]

        ways = self.ways[question.refutations :]
        if question.goal not in ("worth", "budget"):  # A hedged model has no expression for the mean.
            ways = [way for way in ways if way not in HEDGED]
        rescalings = 0
        asked_second_opinion = False
        while ways and rescalings < MOST_RESCALINGS:
            try:
                self._attempt(ways[0], question, precision, clock, starts, polished)
            except OutOfScale as error:  # The same way again, on another scale.
                self.typical = error.wealth
                rescalings += 1
                self._drop_masters()
                continue
            except LicenceError as error:  # The same way again, on the other solver.
                self._switch_to_open(error)
                continue
            except SolverError as error:
                self.failure = error
                ways = ways[1:]
                continue

            if question.infeasible and len(ways) > 1 and not asked_second_opinion:
                asked_second_opinion = True
                question.own_bound = np.inf
                ways = ways[-1:]
            elif question.gap <= precision or not clock.running:
                return
            else:
                ways = ways[1:]

    def warm_up(self, clock: Clock) -> None:
        """Build the first master problem and solve its relaxation, so that later questions start from its cuts.

        Nothing rests on the result. Gurobi is left out, since its licence may yet refuse.
        """
        way = self.ways[0]
        if self.solver != "open" or way == "core" or self.masters:
            return
        question = Question(self.formulation.strategies.bounds())
        precision = self.formulation.tolerances.gap
        with suppress(OutOfScale, CppvalError):  # The first real question will meet the same trouble, and deal with it.
            relaxation = Relaxation(self.master(way), question, precision, clock.counting_on(self.meter))
            relaxation.solve(question.bounds)

    def _attempt(
        self, way: Way, question: Question, precision: float, clock: Clock, starts: Sequence[Plan], polished: bool
    ) -> None:
        """Try one way."""
        if way == "core":
            CoreSearch(self.search, self._hedged, self._engine(way), question, precision, clock).run(starts)
            return
        relaxation = Relaxation(self.master(way), question, precision, clock)
        miqcp = None
        if self.solver == "gurobi" and self.investor.quadratic and not question.refutations:
            miqcp = self.miqcp
        self.search.run(relaxation, starts, miqcp)
        if polished and not relaxation.model.trades_itself:
            polish(relaxation)

    def _prepare_for_running_out(self, question: Question) -> list[Plan]:
        """Claim the bound that needs no solver, if there is one. Returns the plan that may attain it, as a start."""
        model = Model(self.formulation, self.investor)
        if self.own_model or not has_ceiling(model, question):
            return []
        neighbourhood = self.search.neighbourhood
        with suppress(Refuted):
            question.claim(model, ceiling(model, neighbourhood, question))
        if question.goal == "budget":  # It starts from the best plan of its side, which is at least as good.
            return []
        return [model.value(neighbourhood.richest(question.bounds))]

    def _switch_to_open(self, error: LicenceError) -> None:
        """Go on with HiGHS, if the user has left the choice to us."""
        if not self.may_switch:
            raise error
        self._drop_masters()
        self.solver = "open"
        reason, _, _ = str(error).partition(". ")
        if reason not in _said:
            _said.add(reason)
            notice(f"{reason}, so the open solver takes over.", about_input=False)

    # The ways, and the model and the engine of each.

    def _ways_that_apply(self) -> list[Way]:
        """The ways for this investor and problem, the quickest first."""
        strategies = self.formulation.strategies
        hedges_itself = isinstance(self.investor, Smooth) or is_mean_variance(self.investor)
        ways: list[Way] = []
        if hedges_itself and self.formulation.trading.free and not self.own_model:
            if strategies.count >= VERY_LARGE and not strategies.couplings:
                ways.append("core")
            ways.append("hedged")
        return [*ways, "table2", "rescaled"]

    def master(self, way: Way) -> Master:
        """The master problem of a way, which is built once and then serves every question."""
        if way not in self.masters:
            rescale = OTHER_UNIT if way == "rescaled" else 1
            self.masters[way] = Master(self._model(way), self._engine(way), rescale)
        return self.masters[way]

    def _drop_masters(self) -> None:
        for master in self.masters.values():
            master.engine.close()
        self.masters = {}
        self.miqcp.close()

    def _model(self, way: Way) -> Model:
        if way in HEDGED:
            return self._hedged
        if self.own_model:
            return self.own_model()
        return Table2(self.formulation, self.investor, self.typical)

    @cached_property
    def _hedged(self) -> Model:
        """The hedged model for this investor. Cuts for local risk pay only in a large problem."""
        formulation = self.formulation
        investor = self.investor
        if isinstance(investor, Smooth):
            return HedgedUtility(formulation, investor)
        assert is_mean_variance(investor)
        if not is_small(formulation) and HedgedVariance.suits(investor, formulation):
            return HedgedVariance(formulation, investor)
        return HedgedMeanVariance(formulation, investor)

    def _engine(self, way: Way) -> EngineMaker:
        if self.solver == "open" or way == "rescaled":
            return Highs
        return self._gurobi

    @cached_property
    def _gurobi(self) -> EngineMaker:
        """Makes engines that share one session of the licence, which ends with this optimiser."""
        from cppval.engines.programs import gurobi

        environment = self.resources.enter_context(gurobi.environment())
        return partial(gurobi.Gurobi, environment)
