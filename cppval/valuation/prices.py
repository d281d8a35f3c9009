"""Breakeven selling and buying prices (Table 3)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cppval.description import spellings
from cppval.description.frozen import Array
from cppval.description.investors import Investor
from cppval.description.problem import Problem
from cppval.errors import InfeasibleError, InputError, UnboundedError, notice
from cppval.optimisation.direct import Model
from cppval.optimisation.engine import Clock
from cppval.optimisation.formulation import Formulation
from cppval.optimisation.optimiser import Optimiser
from cppval.optimisation.search import Optimum
from cppval.optimisation.solution import failure
from cppval.optimisation.workers import Work

PARALLEL_FROM = 400
"""With fewer action variables, a second thread costs more than it saves."""
BOUNDS = ["selling_low", "selling_high", "buying_low", "buying_high"]


@dataclass(frozen=True)
class Price:
    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True)
class Quote:
    selling: Price
    buying: Price
    status: str


class Valuation:
    """The optima behind one investor's prices. Each is kept, and a later pass only tightens it.

    The best portfolio either has a project or lacks it, so it serves as one side of every price.
    """

    def __init__(
        self, formulation: Formulation, investor: Investor, hints: Mapping[Any, Optimum] | None = None
    ) -> None:
        """`hints` are the optima of a similar investor, whose strategies are tried first."""
        self.formulation, self.investor, self.hints = formulation, investor, hints or {}
        self.optima: dict[tuple[str | None, bool, float | None], Optimum] = {}

    def _optimum(
        self,
        optimiser: Optimiser,
        clock: Clock,
        quick: bool,
        project: str | None = None,
        held: bool = True,
        target: float | None = None,
    ) -> Optimum:
        key, strategies = (project, held, target), self.formulation.strategies
        bounds = strategies.bounds(project, held)
        known, base = self.optima.get(key, Optimum()), self.optima.get((None, True, None), Optimum())
        usual, inside = strategies.bounds(), False
        if target is None and (bounds[0] >= usual[0]).all() and (bounds[1] <= usual[1]).all():
            inside = project is not None and base.plan is not None and strategies.allows(base.plan.strategy, bounds)
            known = known.merged(base if inside else Optimum(bound=base.bound))
        if known.gap > self.formulation.tolerance and not inside:  # Only `prepare` works on the best portfolio.
            related = [known, self.optima.get((project, held, None)), self.hints.get(key), base]
            starts: list[Array] = [o.plan.strategy for o in related if o is not None and o.plan is not None]
            found = optimiser.best(bounds, clock, target=target, starts=starts, ceiling=known.bound, quick=quick)
            known = known.merged(found)
        self.optima[key] = known
        return known

    def prepare(self, optimiser: Optimiser, clock: Clock, quick: bool = False) -> None:
        """Find the best portfolio."""
        if (base := self._optimum(optimiser, clock, quick)).infeasible:
            raise failure(optimiser, base, clock)

    def quote(self, optimiser: Optimiser, project: str, clock: Clock, quick: bool = False) -> Quote:
        formulation = self.formulation
        having, lacking = (self._optimum(optimiser, clock, quick, project, held) for held in (True, False))
        growth = formulation.sure_growth
        if growth and self.investor.shifts_with_wealth and formulation.problem.borrowing_limit is None:
            selling = buying = Price()
            if not (having.infeasible or lacking.infeasible):
                estimate = having.merit - lacking.merit if having.plan and lacking.plan else np.nan
                low, high = having.merit - lacking.bound, having.bound - lacking.merit
                selling = buying = Price(estimate / growth, low / growth, high / growth)
        else:
            selling = self._compensation(optimiser, clock, quick, project, False, having)
            sum_needed = self._compensation(optimiser, clock, quick, project, True, lacking)
            buying = Price(-sum_needed.estimate, -sum_needed.high, -sum_needed.low)
        widths = [price.high - price.low for price in (selling, buying)]
        allowed = 2.001 * formulation.tolerance_for(project) / min(formulation.growth.min(), 1)
        if having.infeasible or lacking.infeasible:
            status = f"cannot be {'taken' if having.infeasible else 'left out'} within the limits"
        elif any(width > allowed for width in widths):
            status = "unproven"
        else:
            status = "no sum breaks even" if np.isnan(widths).any() else "optimal"
        return Quote(selling, buying, status)

    def _compensation(
        self, optimiser: Optimiser, clock: Clock, quick: bool, project: str, held: bool, status_quo: Optimum
    ) -> Price:
        """The least extra budget that makes holding the project, or not, as good as the status quo.

        The budget is a variable of the search, so a value that jumps with it is handled exactly.
        """
        if status_quo.plan is None:
            return Price() if status_quo.infeasible else Price(np.nan, -np.inf, np.inf)
        found = self._optimum(optimiser, clock, quick, project, held, status_quo.merit)
        if found.infeasible:
            return Price()
        high = -found.merit + status_quo.gap / self.formulation.growth.min()
        return Price(-found.merit if found.plan else np.nan, -found.bound, high)


def project_names(problem: Problem, projects: Iterable[str] | str | None) -> list[str]:
    chosen = problem.project_names if projects is None else [projects] if isinstance(projects, str) else projects
    return list(dict.fromkeys(problem.project(name).name for name in chosen))


def _table(names: Sequence[str], quotes: Sequence[Quote], bounds: bool) -> pd.DataFrame:
    rows = [
        (
            q.selling.estimate + 0.0,
            q.buying.estimate + 0.0,
            q.status,
            q.selling.low,
            q.selling.high,
            q.buying.low,
            q.buying.high,
        )
        for q in quotes
    ]
    columns = ["selling_price", "buying_price", "status", *BOUNDS]
    table = pd.DataFrame(rows, index=pd.Index(names, name="project"), columns=columns)
    return table if bounds else table[columns[:3]]


def value(
    problem: Problem,
    investor: Investor | str,
    projects: Iterable[str] | str | None = None,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A row for each project (or each of `projects`): `selling_price`, `buying_price` and `status`.

    The status is "optimal", "unproven", or the reason why a price is missing. With a `time_limit` in
    seconds, or if any price is unproven, four more columns bound the prices.
    """
    with Work("Pricing", 1, time_limit, progress) as work:
        return price_table(Formulation(problem), spellings.investor(investor), projects, solver, work)


def price_table(
    formulation: Formulation,
    investor: Investor,
    projects: Iterable[str] | str | None,
    solver: str,
    work: Work,
    model: Callable[[], Model] | None = None,
) -> pd.DataFrame:
    names, clock = project_names(formulation.problem, projects), work.clock
    valuation, timed = Valuation(formulation, investor), clock.deadline < np.inf
    # Under a time limit: rough bounds on every price, then a fair share of time each, then whatever is left.
    passes = [(True, 1), (False, 2), (False, len(names))] if timed else [(False, 1)]
    work.steps = len(passes) * (1 + len(names))

    def prepare(_: Any) -> Iterator[None]:
        valuation.prepare(first, clock.within(clock.left / 2), quick)
        yield

    def quote(share: Sequence[str]) -> Iterator[Quote]:
        with Optimiser(formulation, investor, solver, model) as other:
            optimiser = first if share[:1] == names[:1] else other.like(first)
            for done, name in enumerate(share):
                yield valuation.quote(optimiser, name, clock.within(shares * clock.left / (len(share) - done)), quick)

    with Optimiser(formulation, investor, solver, model) as first:
        for quick, shares in passes:  # noqa: B007 (the jobs read them)
            work.map(prepare, [None])
            quotes = work.map(quote, names, parallel=formulation.strategies.count >= PARALLEL_FROM)
    return _table(names, quotes, timed or any(q.status == "unproven" for q in quotes))


def proven(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with a notice if figures without a status column are about to be derived from unproven prices."""
    if names := list(table.index[table.status == "unproven"]):
        notice(f"The prices of {', '.join(names)} are unproven. `value` gives their bounds.")
    return table


def selling_price(formulation: Formulation, investor: Investor, project: str, solver: str) -> float:
    """One selling price in a variant of a problem, or NaN if that variant has no best strategy."""
    try:
        with Work("Pricing", 1, None, None) as work:
            return float(proven(price_table(formulation, investor, project, solver, work)).selling_price.iloc[0])
    except (InfeasibleError, UnboundedError):
        return np.nan


def sweep(
    problem: Problem,
    investors: Mapping[Any, Investor | str] | Iterable[Investor | str],
    projects: Iterable[str] | str | None = None,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """`value` for many investors, sharing the work: a row for each investor's label and project.

    An investor whose problem is infeasible or unbounded keeps the reason as her status, and the rest go on.
    """
    labelled: dict[Hashable, Any] = (
        dict(investors) if isinstance(investors, Mapping) else {str(i): i for i in investors}
    )
    if isinstance(investors, str) or not labelled:
        raise InputError(
            "A sweep needs a list or dictionary of investors, such as {100: 'stdev:100', 200: 'stdev:200'}."
        )
    chosen = [spellings.investor(investor) for investor in labelled.values()]
    with Work("Sweeping", len(chosen), time_limit, progress) as work:
        formulation = Formulation(problem)
        names = project_names(problem, projects)

        def job(share: Sequence[Investor]) -> Iterator[list[Quote]]:
            hints = None
            for done, investor in enumerate(share):
                valuation = Valuation(formulation, investor, hints)
                clock = work.clock.within(work.clock.left / (len(share) - done))
                with Optimiser(formulation, investor, solver) as optimiser:
                    try:
                        for quick in [True, False] if time_limit else [False]:
                            valuation.prepare(optimiser, clock, quick)
                            quotes = [valuation.quote(optimiser, name, clock, quick) for name in names]
                    except (InfeasibleError, UnboundedError) as error:
                        quotes = [Quote(Price(), Price(), str(error))] * len(names)
                hints = valuation.optima
                yield quotes

        results = work.map(job, chosen, parallel=formulation.strategies.count >= PARALLEL_FROM)
    bounds = time_limit is not None or any(q.status == "unproven" for quotes in results for q in quotes)
    tables = [_table(names, quotes, bounds) for quotes in results]
    return pd.concat(tables, keys=pd.Index(list(labelled), tupleize_cols=False), names=["investor"])
