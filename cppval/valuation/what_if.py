"""How the answers change when the risk limit, the investor or an input does."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cppval.errors import InfeasibleError, InputError, UnboundedError, require_number
from cppval.investors import spellings
from cppval.investors.mean_risk import MeanRisk
from cppval.investors.protocol import Investor
from cppval.investors.risks import Risk, StDev
from cppval.investors.utilities import Exponential
from cppval.problem.immutable import altered
from cppval.problem.links import MustDo, Resource
from cppval.problem.problem import Problem
from cppval.rollback.policy import Policy
from cppval.solving.cautions import money_size
from cppval.solving.solution import Solution
from cppval.valuation.inputs import Mover, inputs, risk_dial
from cppval.valuation.market_prices import holding
from cppval.valuation.prices import checked, listed, quoted, selling_price, solved, time_shares

RISK_NAMES = {
    "StDev": "Standard deviation of terminal wealth (money)",
    "Variance": "Variance of terminal wealth (money squared)",
    "Semivariance": "Semivariance of terminal wealth (money squared)",
    "AbsoluteDeviation": "Absolute deviation of terminal wealth (money)",
    "ExpectedDownsideRisk": "Expected downside risk of terminal wealth (money)",
}


def efficient_frontier(
    problem: Problem,
    limits: Iterable[float],
    risk: Risk = StDev(),  # noqa: B008 (immutable)
    *,
    solver: str = "auto",
) -> pd.DataFrame:
    """For each limit on `risk`: the highest `mean` of terminal wealth, its `risk`, `projects_started` and `status`.

    A limit without a best strategy keeps the reason as its status, and the rest go on.
    """
    if isinstance(limits, str) or not isinstance(limits, Iterable) or not (limits := list(limits)):
        raise InputError(f"A frontier needs a list of risk limits, such as [50, 100, 200], not {limits!r}.")
    if not isinstance(risk, Risk):
        raise InputError(f"A frontier needs one risk measure, such as StDev() or LSAD(), not {risk!r}.")
    investors, rows = [MeanRisk(risk, limit) for limit in limits], []
    checked(problem, investors[0])
    for investor in investors:
        try:
            best = listed(problem, investor, solver)
        except (InfeasibleError, UnboundedError) as error:
            rows.append((np.nan, np.nan, "", str(error)))
            continue
        started = ", ".join(best.actions.project[best.actions.action != ""].unique())
        rows.append((best.mean, risk.measure(best.wealth, best.probability), started, best.status))
    table = pd.DataFrame(rows, pd.Index(limits, name="limit"), ["mean", "risk", "projects_started", "status"])
    table.attrs["risk"] = _risk_name(risk)
    return table


def _risk_name(risk: Risk) -> str:
    kind = type(risk).__name__
    return RISK_NAMES.get(kind, f"{kind} of terminal wealth (money)")


def sensitivity(
    problem: Problem,
    investor: Investor | str,
    project: str,
    change: float | Mapping[Any, tuple[Problem, Problem]] = 0.1,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> pd.DataFrame:
    """A row for each input: the project's selling price with it `low`, at its `base` and `high`, and a `status`.

    A number moves each of these down and up by that fraction of itself: the project's costs and revenues, those of
    the other projects, the budgets, the investor's risk attitude, the short rates, each parameter, each figure of a
    driver, the probability of each of the project's outcomes and of each state of a tree with at most 8 scenarios,
    and each joint cash flow. The alternatives to an outcome or state share the rest in their old proportions.
    Security prices move with the growth of cash, so that no arbitrage appears. An input that is absent or 0 has no
    row, and one that is a formula moves with its parameters. For inputs of your own, let `change` map each label to
    a pair of problems, low and high.
    """
    investor = checked(problem, investor, project)
    cases: dict[Any, Any] = {}
    if isinstance(change, Mapping):
        for label, pair in change.items():
            if not isinstance(pair, tuple | list) or [isinstance(side, Problem) for side in pair] != [True, True]:
                raise InputError(f"The input {label!r} needs two problems. Give (low problem, high problem).")
            if not all(project in side.project_names for side in pair):
                raise InputError(f"A problem of the input {label!r} has no project {project!r}. Keep it in both.")
            cases[label] = pair
    else:
        require_number("change", change, above=0)
        if change >= 1:
            raise InputError(f"change must be below 1, not {change}. Write 0.1 for 10%.")
        for label, mover in inputs(problem, investor, project):
            low, high = (_attempt(mover, 1 + sign * change) for sign in (-1, 1))
            if low != high:
                cases[label + " (2)" * (label in cases)] = low, high
    limits = time_shares(time_limit, [1] * (1 + 2 * len(cases)))
    (base,), rows = quoted(problem, investor, [project], solver, next(limits)), []

    def price(case: Problem | Investor | InputError) -> tuple[float, str]:
        limit = next(limits)
        if isinstance(case, InputError):
            return np.nan, str(case)
        moved = (case, investor) if isinstance(case, Problem) else (problem, case)
        try:
            return selling_price(*moved, project, solver, limit)
        except InputError as error:  # A formula has lost its value, or the problem has grown too large.
            return np.nan, str(error)

    for pair in cases.values():
        (down, down_status), (up, up_status) = map(price, pair)
        statuses = {"low": down_status, "base": base.status, "high": up_status}
        faults = [f"{side}: {status}" for side, status in statuses.items() if status != "optimal"]
        status = base.status if len(set(statuses.values())) == 1 else "; ".join(faults)
        rows.append((down, base.selling.estimate + 0.0, up, status))
    index = pd.Index(list(cases), name="input", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["low", "base", "high", "status"])
    table.attrs = {"project": project, "change": None if isinstance(change, Mapping) else change}
    return table


def _attempt(mover: Mover, factor: float) -> Problem | Investor | InputError:
    try:
        return mover(factor)
    except InputError as error:  # Such as a probability above 1, or a period that is not whole.
        return error


def risk_attitudes(problem: Problem, investor: Investor | str, count: int = 7) -> tuple[str, dict[float, Investor]]:
    """The name of a measure of risk attitude, and `count` investors for `sweep` by that measure.

    They are of this investor's kind, and span both her own setting and those that matter for cash flows of
    this problem's size. If she has no setting, as when she is neutral or maximin, they are exponential.
    """
    investor, size = spellings.investor(investor), money_size(problem)
    if (dial := risk_dial(investor)) is None:
        return risk_attitudes(problem, Exponential(1 / size), count)
    label, setting, turned = dial
    telling = [setting / 4, setting * 4]
    if isinstance(investor, Exponential):
        label += " (per unit of money)"
        telling = [0.1 / size, 10 / size]
    elif isinstance(investor, MeanRisk) and (term := investor.terms[0])[1] and term[0].target is None:
        label += f": {_risk_name(term[0])}"
        telling = [term[0].measure(np.array([-swing, swing]), np.full(2, 0.5)) for swing in (size / 20, size)]
    settings = np.geomspace(min(setting / 2, telling[0]), max(setting * 2, telling[1]), count)
    return label, {x: turned(x) for x in settings.tolist()}


def with_and_without(
    problem: Problem, investor: Investor | str, project: str, *, solver: str = "auto"
) -> dict[str, Solution | Policy]:
    """The two best strategies that a project's prices compare, labelled "With ..." and "Without ...".

    Links stay in force, so leaving a project out also rules out what requires it. A side that cannot be had
    within the limits is left out.
    """
    investor = checked(problem, investor, project)
    links = [link for link in problem.links if not (isinstance(link, MustDo) and link.choices[0][0] == project)]
    free = replace(problem, links=links)
    permit = "permit" + "".join(resource.name for resource in problem.resources)  # A name that is not yet in use.
    own = problem.project(project)
    barred = altered(own, actions=tuple(replace(action, uses={permit: 1}) for action in own.actions))
    without = replace(free, resources=[*problem.resources, Resource(permit, 0)]).with_project(barred)
    found = {}
    for word, side in ("With", holding(problem, project)), ("Without", without):
        with suppress(InfeasibleError):
            found[f"{word} {project}"] = solved(side, investor, solver)
    return found
