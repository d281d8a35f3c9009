"""What is done to the fields of a problem while it is being made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

from cppval.errors import InputError, is_finite, raise_together
from cppval.problem.checks import Checks
from cppval.problem.drivers import Driver, tidied
from cppval.problem.immutable import FrozenDict, altered, assign, collected, frozen
from cppval.problem.lines import with_figures
from cppval.problem.links import Link, Resource
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.parameters import settled, worked_out
from cppval.problem.probabilities import rescaled
from cppval.problem.projects import Project
from cppval.problem.states import State
from cppval.problem.tree import Periods, StateTree

if TYPE_CHECKING:
    from cppval.problem.problem import Problem


def settle(problem: Problem) -> None:
    """Freeze the fields, work their formulas out, check them, and tidy the drivers and rounded probabilities."""
    assign(problem, parameters=frozen(problem.parameters, "`parameters`"))
    _require_tree(problem)
    _freeze(problem)
    parts = with_figures({name: value for name, value in problem.__getstate__().items() if name != "tree"})
    assign(problem, **parts)
    _work_out_tree(problem)

    period = dict(zip(problem.tree.names, problem.tree.period.tolist()))
    raise_together(Checks(period, parts).mistakes())

    walking = tidied([driver for driver in problem.drivers if isinstance(driver, Driver)])
    listed = [driver for driver in problem.drivers if isinstance(driver, MarkovDriver)]
    assign(problem, drivers=(*walking, *listed), projects=tuple(map(_rescaled, problem.projects)))


def _require_tree(problem: Problem) -> None:
    """Make a tree of a plain list of states, and refuse anything else."""
    given = cast(object, problem.tree)
    if isinstance(given, list) and all(isinstance(state, State) for state in given):
        assign(problem, tree=StateTree(worked_out(tuple(given), settled(problem.parameters))))
    if not isinstance(problem.tree, StateTree):
        message = f"A problem needs a StateTree or Periods first, not a {type(problem.tree).__name__}."
        raise InputError(f"{message} From a lattice, pass `.tree`.")


def _freeze(problem: Problem) -> None:
    """Replace the lists and dictionaries by copies that cannot be changed. Dividends of 0 are left out."""
    securities = {}
    for name, prices in frozen(problem.securities, "`securities`").items():
        securities[name] = frozen(prices, f"The prices of {name!r}")
    dividends = {}
    for name, given in frozen(problem.dividends, "`dividends`").items():
        paid = _nonzero(frozen(given, f"The dividends of {name!r}"))
        if paid:
            dividends[name] = paid
    assign(
        problem,
        projects=collected(problem.projects, Project, "The projects"),
        resources=collected(problem.resources, Resource, "The resources"),
        links=collected(problem.links, Link, "The links"),
        drivers=collected(problem.drivers, (Driver, MarkovDriver), "The drivers"),
        securities=FrozenDict(securities),
        dividends=FrozenDict(dividends),
    )


def _work_out_tree(problem: Problem) -> None:
    """Work out the formulas in the tree, and check it again if there were any."""
    if not problem.parameters and not isinstance(problem.tree, Periods):
        return
    tree = worked_out(problem.tree, problem.parameters)
    if tree is not problem.tree:
        tree.__post_init__()
        assign(problem, tree=tree)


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
