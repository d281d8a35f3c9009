"""How coarse a lattice is: prices at more and more substeps, and an estimate of the error that is left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppval.engines.common.workers import Work
from cppval.engines.rollback import NoRollback
from cppval.engines.rollback.ledger import Entry, members
from cppval.errors import CppvalError, InputError, is_whole, notice
from cppval.investors import spellings
from cppval.investors.market import Market
from cppval.investors.protocol import Investor
from cppval.problem.drivers import Driver
from cppval.problem.immutable import altered
from cppval.problem.lattice_check import unheld_correlations, without_idle_drivers
from cppval.problem.money import HALF_A_CENT
from cppval.problem.problem import Problem
from cppval.valuation.asking import Packages, checked, labels, priced, quoted
from cppval.valuation.error_estimates import NOTICEABLE, Ladder, errors_of, prices_of, settles
from cppval.valuation.finer_prices import OverBudget, rolled_back_ladder, rungs, with_substeps

THOROUGH = 3e9
"""The work that `convergence` may spend, which takes up to about ten seconds."""
QUICK = 6e8
"""The same for a report: about two seconds."""
CHEAP = 6e7
"""The same for a warning that nobody asked for: a fraction of a second."""
MOST_SEARCHED = 6_000
"""The states times projects of the largest tree that `convergence` searches unasked."""

UNSETTLED = "the price does not settle as the lattice gets finer"


def convergence(
    problem: Problem,
    investor: Investor | str,
    projects: Packages = None,
    *,
    substeps: Iterable[int] | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Prices at more and more substeps, each with an estimate of how far it is from its limit.

    A driver with a volatility stands for a process in continuous time, and a price is exact only for the lattice
    that approaches it. This shows how much that matters. The error is an estimate, and no proof.

    Args:
        problem: The problem. Its own `substeps` come first.
        investor: An investor, or her spelling, such as "tolerance:500".
        projects: What to price, as in `value`. By default every project.
        substeps: The numbers of substeps to try. By default they are the problem's own times 1, 2, 3, 4, 6, 8 and so
            on, until the error is about 0.2% or the work would take much over ten seconds.
        solver: As in `value`, where the search is needed.
        time_limit: Seconds after which no finer lattice is tried.
        progress: Whether to show a progress bar.

    Returns:
        A row for each `project` and number of `substeps`, with its `selling_price`, `buying_price` and `status` as in
        `value`, and the `error` of those prices. The error is missing if only one lattice could be solved, or if
        the prices do not settle, and a notice then says which. It is 0 if no driver has a volatility.

    Raises:
        TooLargeError: If the problem is too large with its own substeps, or with some that were asked for.

    Example:
        >>> import cppval as cv
        >>> stock = cv.Driver("stock", 100, volatility=0.2, traded=True)
        >>> call = cv.Project("Call", [cv.Action("own", cash_flows={1: "max(stock - 100, 0)"})])
        >>> problem = cv.Problem(cv.Periods(1), [call], drivers=[stock])
        >>> table = cv.convergence(problem, "neutral", substeps=[1, 16, 64, 256])
        >>> table.loc["Call"].selling_price.round(2).to_dict()
        {1: 9.87, 16: 8.0, 64: 7.99, 256: 7.97}
    """
    entries = priced(problem, projects)
    investor = checked(problem, investor)
    if problem.unfolding:
        raise InputError("An unfolded problem has no drivers left to refine. Give the problem that it came from.")
    volatile = bool(_volatile(problem))
    if substeps is not None:
        ladder = _solved(problem, investor, entries, _counts(substeps), solver, time_limit, progress)
    elif volatile:
        ladder = _default_ladder(problem, investor, entries, solver, time_limit, progress)
    else:
        ladder = _solved(problem, investor, entries, [int(problem.substeps)], solver, time_limit, progress)

    rows = []
    unsettled = []
    for column, label in enumerate(labels(entries)):
        errors = np.zeros(len(ladder))
        if volatile:
            errors = errors_of(ladder, column)
        if not settles(ladder, column):
            unsettled.append(repr(label))
        for (count, quotes), error in zip(ladder.items(), errors):
            quote = quotes[column]
            rows.append((label, count, quote.selling.estimate + 0.0, quote.buying.estimate + 0.0, error, quote.status))

    if volatile and len(ladder) == 1 and substeps is None:
        notice(
            "No finer lattice is quick to solve, so the error cannot be estimated. Ask for some, as in "
            f"substeps=[{problem.substeps}, {2 * problem.substeps}], or try the `market` investor with free trading.",
            about_input=False,
        )
    if unsettled:
        notice(
            f"For {', '.join(unsettled)} {UNSETTLED}. It rests on the most extreme nodes, which go further out with "
            "every substep. That happens to maximin, and to a risk-averse investor whose loss has no limit.",
            about_input=False,
        )
    columns = ["project", "substeps", "selling_price", "buying_price", "error", "status"]
    return pd.DataFrame(rows, columns=columns).set_index(["project", "substeps"])


def _volatile(problem: Problem) -> set[str]:
    """The drivers that substeps refine."""
    if not problem.tree.horizon:
        return set()
    return {driver.name for driver in problem.drivers if isinstance(driver, Driver) and driver.volatility}


def _counts(substeps: Iterable[int]) -> list[int]:
    counts = list(substeps) if isinstance(substeps, Iterable) else []
    if not counts or not all(is_whole(count) and count > 0 for count in counts):
        raise InputError(f"substeps must be a list of whole numbers from 1, such as [1, 4, 16], not {substeps!r}.")
    return sorted(set(map(int, counts)))


def _default_ladder(
    problem: Problem,
    investor: Investor,
    entries: Sequence[Entry],
    solver: str,
    time_limit: float | None,
    progress: bool | None,
) -> Ladder:
    """By the rollback if it serves, and else by the search on the trees that are small enough."""
    try:
        with Work("Refining", 1, time_limit, progress) as work:
            return rolled_back_ladder(problem, investor, entries, THOROUGH, work)
    except CppvalError:  # If the problem itself is at fault, its first rung says so below, as `value` would.
        counts = [int(problem.substeps)]
    for count in islice(rungs(problem), 1, None):
        if with_substeps(problem, count).unfolded_size() * max(len(problem.projects), 1) > MOST_SEARCHED:
            break
        counts.append(count)
    return _solved(problem, investor, entries, counts, solver, time_limit, progress)


def _solved(
    problem: Problem,
    investor: Investor,
    entries: Sequence[Entry],
    counts: Sequence[int],
    solver: str,
    time_limit: float | None,
    progress: bool | None,
) -> Ladder:
    """The prices of `value` at these substeps. Each may take all the time that is left."""
    ladder: Ladder = {}
    with Work("Refining", 1, time_limit, False) as work:
        for count in counts:
            if ladder and not work.clock.left:
                break
            left = None
            if time_limit is not None:
                left = max(work.clock.left, time_limit / 1000)  # A limit must be above 0.
            ladder[count] = quoted(with_substeps(problem, count), investor, entries, solver, left, progress)
    return ladder


# For reports and the command line.


class _Estimate(NamedTuple):
    """What finer lattices say of one price. The prices are those of a stand-in unless they are `hers`."""

    label: str
    error: float
    own_price: float
    finest_price: float
    finest_substeps: int
    hers: bool
    obstacle: str
    """Why there is no error, as a clause, if there is none."""


def lattice_errors(problem: Problem, investor: Investor | str, projects: Packages = None) -> pd.DataFrame:
    """The estimated error of each price that rests on a volatility, within a few seconds.

    Returns:
        A row for each such project: the `error` at the problem's own substeps, the `finest_price` that was found and
        its `finest_substeps`, and a `note` that says this in words, or says why a figure is missing.
    """
    estimates = _estimates(problem, investor, projects, QUICK)
    beyond = ""
    if estimates and any(unheld_correlations(without_idle_drivers(problem).world)):
        beyond = " The correlations are approximate too, which this does not count."
    rows = []
    for estimate in estimates:
        finest_price = estimate.finest_price if estimate.hers else np.nan
        rows.append((estimate.error, finest_price, estimate.finest_substeps, _note(estimate) + beyond))
    index = pd.Index([estimate.label for estimate in estimates], name="project")
    table = pd.DataFrame(rows, index=index, columns=["error", "finest_price", "finest_substeps", "note"])
    return table.astype({"error": float, "finest_price": float, "finest_substeps": int})


def _note(estimate: _Estimate) -> str:
    """An estimate in words."""
    if estimate.obstacle:
        return f"The error from the lattice cannot be estimated, because {estimate.obstacle}."
    size = "is under 0.005"
    if estimate.error >= HALF_A_CENT:
        size = f"may be up to about {rounded_up(estimate.error)}"
    if not estimate.hers:
        return (
            f"The error from the lattice {size}. That is a rough guide, taken from the `market` investor with free "
            "trading, since this price cannot be found quickly on a finer lattice."
        )
    finer = f"With {estimate.finest_substeps} substeps the price is {estimate.finest_price:z,.2f}."
    return f"The error from the lattice {size}. {finer}"


def rounded_up(error: float) -> str:
    """An error to two digits, or to the cent, and never below itself."""
    unit = max(10 ** (np.floor(np.log10(error)) - 1), 0.01)
    decimals = max(0, -round(np.log10(unit)))
    return f"{np.ceil(error / unit) * unit:,.{decimals}f}"


def coarse_lattice_warning(problem: Problem, investor: Investor | str, projects: Packages = None) -> str | None:
    """A sentence on the price that a finer lattice moves most, if a moment's work shows a move of over 1%."""
    moved = []
    for estimate in _estimates(problem, investor, projects, CHEAP):
        change = abs(estimate.finest_price - estimate.own_price)
        size = max(abs(estimate.finest_price), abs(estimate.own_price))
        if change > max(NOTICEABLE * abs(estimate.finest_price), HALF_A_CENT):
            moved.append((change / size, estimate))
    if not moved:
        return None

    _, worst = max(moved, key=lambda pair: pair[0])
    whose = "" if worst.hers else " for the `market` investor with free trading"
    sentences = [
        f"The lattice is coarse: with {worst.finest_substeps} substeps the price of {worst.label!r}{whose} is "
        f"{worst.finest_price:z,.2f}, not {worst.own_price:z,.2f}."
    ]
    if len(moved) == 2:
        sentences.append("One other price moves by over 1% too.")
    elif len(moved) > 2:
        sentences.append(f"{len(moved) - 1:,} other prices move by over 1% too.")
    if worst.obstacle:
        sentences.append(f"More substeps will not mend that, because {worst.obstacle}.")
    else:
        sentences.append("Set `substeps` higher, in the settings or with --substeps.")
    return " ".join(sentences)


def _estimates(problem: Problem, investor: Investor | str, projects: Packages, budget: float) -> list[_Estimate]:
    """One for each entry whose amounts name a driver with a volatility, or whose price moves with the substeps."""
    entries = priced(problem, projects)
    volatile = _volatile(problem)
    if not volatile or not entries or not volatile & problem.formula_names():
        return []

    ladder, hers, obstacle = _quick_ladder(problem, spellings.investor(investor), entries, budget)
    estimates = []
    for column, (label, entry) in enumerate(zip(labels(entries), entries)):
        estimate = _Estimate(label, np.nan, np.nan, np.nan, int(problem.substeps), hers, obstacle)
        if not obstacle:
            error = float(errors_of(ladder, column)[0])
            selling = prices_of(ladder, column)[:, 0]
            why = ""
            if np.isnan(error):
                why = "there is no price" if settles(ladder, column) else UNSETTLED
            estimate = _Estimate(label, error, selling[0], selling[-1], max(ladder), hers, why)
        if estimate.error > 0 or volatile & _names_in(problem, entry):
            estimates.append(estimate)
    return estimates


def _quick_ladder(
    problem: Problem, investor: Investor, entries: Sequence[Entry], budget: float
) -> tuple[Ladder, bool, str]:
    """Prices by the rollback, whether they are hers, and why there are too few if there are.

    Where hers need the search, which is too slow on a finer lattice, those of the market investor stand in.
    """
    too_slow = "a finer lattice would take too long"
    hers = True
    try:
        with Work("Refining", 1, None, False) as work:
            try:
                ladder = rolled_back_ladder(problem, investor, entries, budget, work)
            except NoRollback:
                hers = False
                free = altered(
                    problem, borrowing_limit=None, short_sale_limit=None, trading_cost=0.0, borrowing_spread=0.0
                )
                ladder = rolled_back_ladder(free, Market(), entries, budget, work)
    except (NoRollback, OverBudget):
        return {}, hers, too_slow
    except CppvalError:
        return {}, hers, "there is no price on a lattice with free trading"
    if len(ladder) == 1:
        return {}, hers, too_slow
    return ladder, hers, ""


def _names_in(problem: Problem, entry: Entry) -> set[str]:
    """The names in the formulas of an entry's projects, and of the links that they are in."""
    names = members(entry)
    links = [link for link in problem.links if any(project in names for project, _ in link.choices)]
    return altered(problem, projects=[problem.project(name) for name in names], links=links).formula_names()
