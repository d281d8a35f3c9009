"""What the public questions share: the checks of their arguments, and the asking of one price after another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cppval.engines.common.cautions import caution
from cppval.engines.common.quotes import Quote
from cppval.engines.common.workers import Work
from cppval.engines.programs.clock import Clock, now
from cppval.engines.rollback.ledger import Entry, members
from cppval.errors import CppvalError, InfeasibleError, InputError, UnboundedError, notice, require_number
from cppval.investors import spellings
from cppval.investors.market import require_free_trading
from cppval.investors.protocol import Investor
from cppval.problem.problem import Problem
from cppval.valuation.search_or_rollback import quotes

Projects = Iterable[str] | str | None
"""The name of a project, several names, or None for all."""
Packages = Iterable[str | Sequence[str]] | str | None
"""The same, where a list or tuple among the names is a package."""

LEAST_SHARE = 1e-3
"""The part of a time limit that is still shared out once all of it has gone, so that each later call gets some."""


def project_names(problem: Problem, projects: Projects) -> list[str]:
    """The projects that are asked about, each once."""
    if not isinstance(problem, Problem):
        raise InputError(f"Give a Problem, not a {type(problem).__name__}. `read_problem` makes one from files.")
    if projects is None:
        return list(problem.project_names)
    if isinstance(projects, str) or not isinstance(projects, Iterable):
        projects = [projects]
    return list(dict.fromkeys(problem.project(name).name for name in projects))


def priced(problem: Problem, projects: Packages) -> list[Entry]:
    """What to price: projects by name, and a tuple of names for each package of two or more."""
    if projects is None or isinstance(projects, str) or not isinstance(projects, Iterable):
        return list(project_names(problem, projects))
    entries: list[Entry] = []
    for package in projects:
        names = project_names(problem, package)
        if not names:
            raise InputError("A package is empty. Name its projects, as in [('A', 'B')].")
        entries.append(names[0] if len(names) == 1 else tuple(names))
    return list(dict.fromkeys(entries))


def labels(entries: Sequence[Entry]) -> pd.Index:
    """The index of a table with a row for each entry. A package is "A + B"."""
    return pd.Index([" + ".join(members(entry)) for entry in entries], name="project")


def checked(problem: Problem, investor: Investor | str, *projects: str) -> Investor:
    """The investor, after any error or notice that the question deserves. Variants of it get none of their own."""
    project_names(problem, projects)
    investor = spellings.investor(investor)
    require_free_trading(problem, investor)
    caution(problem, [investor])
    return investor


def quoted(
    problem: Problem,
    investor: Investor,
    entries: Sequence[Entry],
    solver: str,
    time_limit: float | None = None,
    progress: bool | None = None,
    rigid: str | None = None,
) -> list[Quote]:
    """One investor's quote for each entry. Raises the reason if she has none."""
    with Work("Pricing", 1, time_limit, progress) as work:
        (found,) = quotes(problem, [investor], entries, solver, work, rigid)
    if isinstance(found, CppvalError):
        raise found
    return found


def rationed_quote(problem: Problem, investor: Investor, project: str, ration: Clock) -> Quote:
    """One quote from the open solver, whose effort is charged to `ration`. It is unproven if that runs out."""
    with Work("Pricing", 1, time_limit=None, progress=False) as work:
        work.clock = replace(ration, stop=work.clock.stop)
        (found,) = quotes(problem, [investor], [project], "open", work)
    if isinstance(found, CppvalError):
        raise found
    return found[0]


def selling_price(
    problem: Problem, investor: Investor, project: str, solver: str, time_limit: float | None, rigid: str | None = None
) -> tuple[float, str]:
    """One selling price in a variant of a problem and its status, or NaN and why that variant has none."""
    try:
        (quote,) = quoted(problem, investor, [project], solver, time_limit, rigid=rigid)
    except (InfeasibleError, UnboundedError) as error:
        return np.nan, str(error)
    return plain_zero(quote.selling.estimate), quote.status


def plain_zero(amount: float) -> float:
    """The amount, with 0.0 in place of -0.0."""
    return amount + 0.0


def time_shares(time_limit: float | None, weights: Sequence[float]) -> Iterator[float | None]:
    """A time limit for each of several calls in turn: its share, by weight, of what is left."""
    if time_limit is None:
        yield from [None] * len(weights)
        return
    require_number("time_limit", time_limit, above=0)
    deadline = now() + time_limit
    weight_left = float(sum(weights))
    for weight in weights:
        time_left = max(deadline - now(), LEAST_SHARE * time_limit)
        yield time_left * weight / weight_left
        weight_left -= weight


def notice_unproven(statuses: Iterable[tuple[str, str]]) -> None:
    """Say so, if figures without a status column are derived from unproven prices. Each status follows its project."""
    names = dict.fromkeys(name for name, status in statuses if status == "unproven")
    if names:
        notice(f"The prices of {', '.join(names)} are unproven. `value` gives their bounds.", about_input=False)
