"""The lines in which a problem sums itself up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cppval.problem.links import Resource
from cppval.problem.tree import Periods, StateTree

MOST_LISTED = 12
"""The names that one line lists."""


def problem_facts(problem: Any) -> dict[str, str]:
    """Those of a `Problem`, whose module imports this one, by label. What it does not have has no line."""
    tree = problem.tree
    facts = _periods_or_states(tree, problem.compact)
    facts["Drivers"] = _listed([driver.name for driver in problem.drivers])
    if problem.substeps > 1:
        facts["Substeps"] = f"{problem.substeps} in each period"
    numbers = {name: value for name, value in problem.parameters.items() if name not in problem.lines}
    facts["Parameters"] = _listed([f"{name} = {value:.6g}" for name, value in numbers.items()])
    facts["Lines"] = _listed(list(problem.lines))
    facts["Budget at time 0"] = f"{tree.budget[0]:,.2f}"
    facts["Short rate"] = _short_rate(tree)
    facts["Projects"] = _listed(problem.project_names) or "none"
    facts["Securities"] = _listed(problem.security_names) or "none"
    facts["Resources"] = _listed([_resource(resource) for resource in problem.resources])
    if problem.links:
        facts["Links"] = str(len(problem.links))
    facts["Borrowing"] = _limited(problem.borrowing_limit)
    if problem.security_names:
        facts["Short sales"] = _limited(problem.short_sale_limit)
    if problem.trading_cost:
        facts["Trading cost"] = _percent(problem.trading_cost)
    if problem.borrowing_spread:
        facts["Borrowing spread"] = _percent(problem.borrowing_spread)
    return {label: text for label, text in facts.items() if text}


def _periods_or_states(tree: StateTree, compact: bool) -> dict[str, str]:
    """The line on the tree. That of a compact problem holds only the states that all projects share."""
    if isinstance(tree, Periods):
        periods = f"0 to {tree.horizon}"
        if tree.per_year != 1:
            periods += f", {tree.per_year:g} a year"
        return {"Periods": periods}
    states = f"{len(tree):,} in periods 0 to {tree.horizon}, ending in {len(tree.scenarios):,} scenarios"
    if compact:
        return {"Shared states": states}
    return {"States": states}


def _short_rate(tree: StateTree) -> str:
    """The yearly rate as it was given, or else the range of the rates of all steps."""
    if isinstance(tree, Periods) and (tree.per_year != 1 or tree.continuous):
        text = _percent(tree.interest)
        if tree.per_year != 1:
            text += " a year"
        if tree.continuous:
            text += ", continuous"
        return text
    rates = tree.rate
    if tree.horizon:
        rates = rates[1:]  # No step leads to the root.
    low = _percent(rates.min())
    high = _percent(rates.max())
    if low == high:
        return low
    return f"{low} to {high}"


def _resource(resource: Resource) -> str:
    if resource.stock is None:
        return resource.name
    if resource.capacity is None:
        return f"{resource.name} (a stock of {resource.stock:,.10g})"
    return f"{resource.name} (a stock of {resource.stock:,.10g}, up to {resource.capacity:,.10g})"


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(names[:MOST_LISTED])
    if len(names) > MOST_LISTED:
        text += f", ... ({len(names)} in all)"
    return text


def _limited(limit: float | None) -> str:
    if limit is None:
        return "unlimited"
    if limit == 0:
        return "not allowed"
    return f"up to {limit:,g}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
