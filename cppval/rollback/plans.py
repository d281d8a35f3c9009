"""The price of a project whose whole course is fixed at time 0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import islice, product

import numpy as np

from cppval.errors import InfeasibleError, TimeLimitError
from cppval.problem.immutable import altered
from cppval.problem.links import MustDo, Resource
from cppval.problem.projects import Project
from cppval.rollback.portfolio import Portfolio, quote_from, require_feasible
from cppval.rollback.situations import Name, NoRollback
from cppval.rollback.steps import Valuer
from cppval.solving.quotes import Quote

MOST_PLANS = 64
"""The fixed plans that are tried one by one."""


def rigid_quote(portfolio: Portfolio, aversion: float, name: str) -> Quote:
    """By one recursion where only the mean of each amount counts, or else by one for each plan."""
    steps, group = portfolio.steps, portfolio.home[name]
    project, markets = group.projects[group.axis[name]], [steps.market(period) for period in range(steps.horizon)]
    if not (group.links or group.resources or any(other.obliged for other in portfolio.groups)):
        means = steps.averaged(
            Valuer(steps, 0).weights if not aversion else lambda t: markets[t].measure[markets[t].label]
        )
        quote = quote_from(portfolio.sides([name])(group, Valuer(means, aversion))[name])
        if not (aversion and means.varies) or (all(market.spans_all for market in markets) and not project.outcomes):
            return quote
    plans = list(islice(_plans(project, [None]), MOST_PLANS + 1))
    if project.switches or len(plans) > MOST_PLANS or not portfolio.problem.compact:
        raise NoRollback(f"the best fixed plan for {name!r} cannot be found period by period")
    option, quotes = not group.starting([name]), []
    for plan in [*plans, *[set[Name]()] * option]:
        # What is not in the plan needs a permit, of which there are none. An option must be taken in every state.
        permit = Resource("permit" + "".join(resource.name for resource in portfolio.problem.resources), 0)
        actions = tuple(a if a.name in plan else replace(a, uses={permit.name: 1}) for a in project.actions)
        projects = [altered(other, actions=actions) if other is project else other for other in group.projects]
        links = [*group.links, *[MustDo(name)] * bool(option and plan)]
        bound = replace(group, projects=projects, links=links, resources=[*group.resources, permit])
        variant = copy(portfolio)
        variant.groups = [bound if other is group else other for other in portfolio.groups]
        variant.home = portfolio.home | dict.fromkeys(group.axis, bound)
        with suppress(InfeasibleError):
            quotes += variant.quotes(aversion, [name])
    require_feasible(0 if quotes else -np.inf)
    if any(quote.status == "unproven" for quote in quotes):
        raise TimeLimitError("Time ran out before every fixed plan was tried.")
    return max(quotes, key=lambda quote: np.nan_to_num(quote.selling.estimate, nan=-np.inf))


def _plans(project: Project, reached: Sequence[Name]) -> Iterator[set[Name]]:
    """Each way to fix one action for every decision that can follow these names."""
    later = [outcome.name for (_, after), event in project.events.items() if after in reached for outcome in event]
    decisions = [[action.name for action in own] for (_, after), own in project.decisions.items() if after in reached]
    if not (later or decisions):
        yield set()
        return
    for chosen in product(*decisions):
        for rest in _plans(project, [*later, *chosen]):
            yield {*chosen, *rest}
