"""Shares the cores and the time among investors and projects until their prices are proven.

The work goes in passes. A pass finds an investor's best portfolio, and then quotes each project that is still unproven.
With no time limit, one pass is nearly always enough. Under a limit, each pass shares out what the one before has left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise

import numpy as np

from cppval.engines.common.quotes import Quote
from cppval.engines.common.workers import Work, cores
from cppval.engines.models.formulation import Formulation
from cppval.engines.models.model import Model
from cppval.engines.programs.clock import Clock
from cppval.engines.solving.dealer import Dealer
from cppval.engines.solving.optimiser import Optimiser
from cppval.engines.solving.table3 import Package, Valuation
from cppval.errors import CppvalError, InfeasibleError, UnboundedError, notice
from cppval.investors.protocol import Investor
from cppval.problem.problem import Problem

PARALLEL_FROM = 400
"""With fewer action variables, a second thread costs more than it saves."""
BEST_PORTFOLIO_SHARE = 0.25
"""The best portfolio is one side of every price, so under a time limit it may take this share of a pass."""
MOST_OF_IT = 0.9
"""Its share when no price has both bounds without it, or when nothing else is left to do."""
OVERRUN = 3
"""While most prices get proven in time, one may take this many times its share, since being cut short wastes work."""


class _Pricing:
    """One investor's prices so far, or the reason why she has none."""

    def __init__(self, model: Model, names: Sequence[Package], new_optimiser: Callable[[], Optimiser]) -> None:
        self.valuation = Valuation(model, names)
        self.names = names
        self.new_optimiser = new_optimiser
        self.quotes: dict[Package, Quote] = {}
        self.error: CppvalError | None = None
        self.finished = False

    def unproven(self) -> list[Package]:
        return [name for name in self.names if name not in self.quotes or self.quotes[name].status == "unproven"]

    def result(self) -> list[Quote] | CppvalError:
        return self.error or [self.quotes[name] for name in self.names]

    def run(self, work: Work, clock: Clock, optimisers: Sequence[Optimiser]) -> None:
        """One pass over the prices that are still unproven, with a thread for each optimiser."""
        valuation = self.valuation
        names = self.unproven()
        work.steps = max(work.steps, work.done + 1 + len(names))
        try:
            warm_ups = []
            if clock.deadline == np.inf:  # The other threads would be idle. Under a limit they might overrun its share.
                warm_ups = [partial(optimiser.warm_up, clock) for optimiser in optimisers[1 : len(names)]]
            work.run(partial(self._find_best_portfolio, optimisers[0], clock, len(names)), *warm_ups)
            work.done += 1
            self._quote_each(names, work, clock, optimisers[: len(names)])
        except (InfeasibleError, UnboundedError) as error:
            self.error = error
            self.finished = True
            return

        if valuation.share_plans():
            self.quotes = {}  # Whatever is still proven is quoted again at once.
            return
        if valuation.timed_out and work.clock.running and self.unproven():
            return
        self.finished = True
        failures = [optimiser.failure for optimiser in optimisers if optimiser.failure]
        if failures and self.unproven() and not valuation.timed_out:
            message = f"Some prices are unproven, although every way of solving was tried. {failures[0]}"
            notice(message, about_input=False)

    def _find_best_portfolio(self, optimiser: Optimiser, clock: Clock, prices: int) -> None:
        """Give the best portfolio its share of the pass, and more if that leaves it with no bound at all."""
        valuation = self.valuation
        if valuation.timed_out == {valuation.best}:
            share = MOST_OF_IT
        else:
            share = max(BEST_PORTFOLIO_SHARE, 1 / (2 + prices))
        valuation.timed_out.clear()
        valuation.prepare(optimiser, clock.share(1 / share), prices)

        if valuation.timed_out and valuation.best.gap == np.inf:
            # The other side of a price may be far easier, and would bound it one way. A few prices keep time for that.
            share = min(MOST_OF_IT, (1 + prices) / (2 + prices))
            valuation.prepare(optimiser, clock.share(1 / share), prices)

    def _quote_each(self, names: Sequence[Package], work: Work, clock: Clock, optimisers: Sequence[Optimiser]) -> None:
        """Quote these packages side by side, each with a fair share of the time."""
        for optimiser in optimisers:
            optimiser.solver = optimisers[0].solver  # The first has found out whether Gurobi will serve.

        def quote(optimiser: Optimiser, number: int) -> None:
            parts = self._parts_of_the_time(waiting=len(names) - number, threads=len(optimisers))
            self.quotes[names[number]] = self.valuation.quote(optimiser, names[number], clock.share(parts))
            work.done += 1

        meters = [optimiser.meter for optimiser in optimisers]
        dealer = Dealer(range(len(names)), meters, repeatable=clock.deadline == np.inf)
        jobs = [partial(dealer.work, thread, partial(quote, optimiser)) for thread, optimiser in enumerate(optimisers)]
        work.run(*jobs)

    def _parts_of_the_time(self, waiting: int, threads: int) -> float:
        """Into how many parts to divide the time that is left, of which the next of the `waiting` prices gets one."""
        fair = max(1, waiting / threads)
        statuses = [quote.status for quote in list(self.quotes.values())]  # A copy, since other threads add to them.
        if statuses.count("unproven") < len(statuses) / 2:
            return max(fair / OVERRUN, min(fair, 2))
        return fair


def quote_all(
    formulation: Formulation,
    investors: Sequence[Investor],
    names: Sequence[Package],
    solver: str,
    work: Work,
    model: Callable[[], Model] | None = None,
) -> list[list[Quote] | CppvalError]:
    """For each investor a quote for each of `names`, or her error. `model` makes one to take the place of Table 2."""
    pricings = []
    for investor in investors:
        valuer = model() if model else Model(formulation, investor)
        pricings.append(_Pricing(valuer, names, partial(Optimiser, formulation, investor, solver, model)))
    for earlier, later in pairwise(pricings):
        later.valuation.hints = earlier.valuation.questions

    threads = cores() if formulation.strategies.count >= PARALLEL_FROM else 1
    work.steps = len(pricings) * (1 + len(names))
    unfinished = pricings
    current = None
    with ExitStack() as resources:
        while unfinished:
            for done, pricing in enumerate(unfinished):
                if pricing is not current:  # Only one investor's models are held in memory at a time.
                    resources.close()
                    optimisers = [resources.enter_context(pricing.new_optimiser()) for _ in range(threads)]
                    optimisers[0].meter = work.clock.meter  # So the caller can ration the effort of a single price.
                    current = pricing
                pricing.run(work, work.clock.share(len(unfinished) - done), optimisers)
            unfinished = [pricing for pricing in pricings if not pricing.finished]
    return [pricing.result() for pricing in pricings]


def search_prices(
    problem: Problem,
    investors: Sequence[Investor],
    names: Sequence[Package],
    solver: str,
    work: Work,
    rigid: str | None = None,
) -> list[list[Quote] | CppvalError]:
    """For each investor a quote for each project or package, or the reason why she has no best strategy."""
    return quote_all(Formulation(problem, rigid), investors, names, solver, work)
