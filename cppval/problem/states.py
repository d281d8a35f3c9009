"""States of nature, and what makes a list of them a tree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf, nextafter

from cppval.errors import Mistake, is_finite
from cppval.problem.cell_checks import Mistakes, Row, cycle_mistakes, name_mistakes, with_suggestions
from cppval.problem.immutable import grouped
from cppval.problem.probabilities import EXACT


@dataclass(frozen=True, slots=True)
class State:
    """A state of nature. `probability` and the short `rate` belong to the step from `parent`.

    `budget` is cash that arrives in this state whatever the investor does.
    """

    name: str
    parent: str | None = None
    probability: float = 1.0
    rate: float = 0.0
    budget: float = 0.0

    FIGURES = ("probability", "rate", "budget")


def periods(states: Sequence[State]) -> dict[str, int]:
    """The period of every state that can be reached from a root."""
    children = grouped(states, lambda state: state.parent)
    depth = {root.name: 0 for root in children.get(None, ())}
    queue = list(depth)
    for name in queue:
        for child in children.get(name, ()):
            if child.name not in depth:
                depth[child.name] = depth[name] + 1
                queue.append(child.name)
    return depth


@with_suggestions
def state_mistakes(states: Sequence[State]) -> Mistakes:
    """Mistakes in the state tree."""
    names, following = {state.name: state for state in states}, grouped(states, lambda state: state.parent)
    roots = following.pop(None, [])
    yield from name_mistakes("states", "state", (state.name for state in states))
    if not roots:
        yield Mistake("states", (), "parent", "there is no root. Leave the parent of the first state empty.")
    for root in roots[1:]:
        message = f"{root.name!r} has no parent, but {roots[0].name!r} is the root already. Give it a parent."
        yield _row(root.name).fault("parent", message)
    for state in states:
        row = _row(state.name)
        yield from row.probability(state.probability)
        yield from row.number("rate", state.rate, nextafter(-1, 0), inf, "wipes cash out. Give a rate above -100%.")
        yield from row.number("budget", state.budget)
        if state.parent is None and is_finite(state.probability) and 0 <= state.probability < 1 - EXACT:
            yield row.fault("probability", f"the root is certain. Write 1, not {state.probability:g}.")
        if state.parent is not None and state.parent not in names:
            yield row.unknown("parent", "state", state.parent, names)
    yield from cycle_mistakes("parent", {state.name: state.parent for state in states}, _row)

    orphans = any(parent not in names for parent in following)
    for parent, children in following.items():
        given = [child.probability for child in children]
        # Where some is missing beside an orphan, it is probably the state whose parent is misspelt.
        if parent in names and not (orphans and sum(filter(is_finite, given)) < 1):
            yield from _row(children[0].name).total(repr(parent), given)
    period = periods(states)
    horizon = max(period.values(), default=0)
    last_rates = [names[name].rate for name, t in period.items() if t == horizon]
    if roots and is_finite(roots[0].rate) and roots[0].rate and all(is_finite(r) and not r for r in last_rates):
        message = "the root has a rate and the last states have none. A rate belongs to the step from a state's parent,"
        remedy = "so move each rate to the states that follow, and leave the root's empty."
        yield _row(roots[0].name).fault("rate", message, remedy)
    for name, t in period.items():
        if t < horizon and name not in following and not orphans and len(roots) == 1:
            message = f"{name!r} is a leaf in period {t}, but other paths run to period {horizon}."
            remedy = "Every leaf must lie in the last period: add a state after it, with probability 1."
            yield _row(name).fault("state", message, remedy)


def _row(state: str) -> Row:
    return Row("states", (state,))


def distinct(names: Iterable[str]) -> list[str]:
    """Names for states, with a prime added to any that has been used already."""
    used: dict[str, None] = {}
    for name in names:
        while name in used:
            name += "'"
        used[name] = None
    return list(used)
