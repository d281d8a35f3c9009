"""What becomes of the arguments of a problem while it is being made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cppval.errors import InputError, is_finite, raise_together
from cppval.problem.checks import Checks
from cppval.problem.drivers import Driver, tidied
from cppval.problem.immutable import FrozenDict, altered, collected, frozen
from cppval.problem.lines import with_figures
from cppval.problem.links import Link, Resource
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import Parameters, settled, worked_out
from cppval.problem.probabilities import rescaled
from cppval.problem.projects import Project
from cppval.problem.states import State
from cppval.problem.tree import Periods, StateTree

Fields = dict[str, Any]
"""Those of a `Problem`, by name. As they are given, they may hold anything."""


def settled_fields(given: Fields) -> Fields:
    """The fields frozen, worked out and checked, with the drivers and any rounded probabilities tidied."""
    parameters = frozen(given["parameters"], "`parameters`")
    tree = _as_tree(given["tree"], parameters)
    others = {name: value for name, value in given.items() if name != "tree"}
    parts = with_figures(others | {"parameters": parameters} | _frozen_parts(given))
    tree = _with_formulas_worked_out(tree, parts["parameters"])

    period = dict(zip(tree.names, tree.period.tolist()))
    raise_together(Checks(period, parts).mistakes())

    walking = tidied([driver for driver in parts["drivers"] if isinstance(driver, Driver)])
    listed = [driver for driver in parts["drivers"] if isinstance(driver, MarkovDriver)]
    projects = tuple(map(_rescaled, parts["projects"]))
    return parts | {"tree": tree, "drivers": (*walking, *listed), "projects": projects}


def _as_tree(given: object, parameters: Parameters) -> StateTree:
    """A tree as it is, or the tree of a plain list of states. Anything else is refused."""
    if isinstance(given, list) and all(isinstance(state, State) for state in given):
        return StateTree(worked_out(tuple(given), settled(parameters)))
    if not isinstance(given, StateTree):
        message = f"A problem needs a StateTree or Periods first, not a {type(given).__name__}."
        raise InputError(f"{message} From a lattice, pass `.tree`.")
    return given


def _frozen_parts(given: Fields) -> Fields:
    """Copies of the lists and dictionaries that cannot be changed. Dividends of 0 are left out."""
    securities = {}
    for name, prices in frozen(given["securities"], "`securities`").items():
        securities[name] = frozen(prices, f"The prices of {name!r}")
    dividends = {}
    for name, amounts in frozen(given["dividends"], "`dividends`").items():
        paid = _nonzero(frozen(amounts, f"The dividends of {name!r}"))
        if paid:
            dividends[name] = paid
    return {
        "projects": collected(given["projects"], Project, "The projects"),
        "resources": collected(given["resources"], Resource, "The resources"),
        "links": collected(given["links"], Link, "The links"),
        "drivers": collected(given["drivers"], (Driver, MarkovDriver), "The drivers"),
        "securities": FrozenDict(securities),
        "dividends": FrozenDict(dividends),
    }


def _with_formulas_worked_out(tree: StateTree, parameters: Parameters) -> StateTree:
    """The tree with numbers for its formulas. If it had any, it is checked again."""
    if not parameters and not isinstance(tree, Periods):
        return tree
    in_numbers: StateTree = worked_out(tree, parameters)
    if in_numbers is not tree:
        in_numbers.__post_init__()
    return in_numbers


def _nonzero(values: Mapping[str, float]) -> FrozenDict[float]:
    """The entries but for plain zeros. A formula that comes to 0 stays, since it may change."""
    kept = {}
    for key, value in values.items():
        if hasattr(value, "formula") or not is_finite(value) or value != 0:
            kept[key] = value
    return FrozenDict(kept)


def _rescaled(project: Project) -> Project:
    """The project with the rounded probabilities of each chance event made to sum to 1."""
    outcomes = rescaled(
        project.outcomes,
        fork=lambda outcome: (outcome.period, outcome.age, outcome.after),
        place=lambda outcome: f"{outcome.after!r} in {project.name!r}",
    )
    return altered(project, outcomes=outcomes)
