"""Textbook problems that the tests of pictures and reports draw."""

from dataclasses import replace

import numpy as np
import pytest

import cppval as cv
from cppval import Action, Outcome
from helpers.compact_problems import compact_problem


def wildcatter():
    prior = {"dry": 0.5, "wet": 0.3, "soaking": 0.2}
    pays = {"dry": -70, "wet": 50, "soaking": 200}
    signals = {"closed": (0.1, 0.3, 0.5), "open": (0.3, 0.4, 0.4), "diffuse": (0.6, 0.3, 0.1)}
    parts = [Action("survey", amount=-10), Action("skip")]
    for after, likelihood in {"skip": (1, 1, 1), **signals}.items():
        joint = np.array([*prior.values()]) * likelihood
        parts += [Outcome(after, 1, "survey", joint.sum())] if after in signals else []
        parts += [Action(f"drill {after}", 1, after), Action(f"quit {after}", 1, after)]
        parts += [Outcome(f"{x} {after}", 2, f"drill {after}", p, pays[x]) for x, p in zip(prior, joint / joint.sum())]
    return cv.Problem(cv.Periods(2), [cv.Project("Well", parts)])


def mine(years):
    switches = [("own", "open", 0, -0.3), ("open", "closed", 1, -0.2), ("closed", "open", 2, -0.3)]
    parts = [cv.Switch(source, target, first, years - 1, cost) for source, target, first, cost in switches]
    parts += [Action("own"), cv.Mode("open", {(1, years): "0.01 * (previous(gold) - 450)"})]
    gold = cv.Driver("gold", 400, up=1.2, down=0.9, probability=2 / 3)
    return cv.Problem(cv.Periods(years, 0.1), [cv.Project("Mine", parts)], drivers=[gold])


def flexible_plant(years=5):
    """A plant whose value V is traded. In any year she may once expand it, contract it or abandon it."""
    options = {"expand": "1.3 * V - 20", "contract": "0.9 * V + 25", "abandon": 100}
    parts = [Action("own"), Action("keep", years, "own", "V")]
    parts += [cv.Switch("own", name, 0, years, amount) for name, amount in options.items()]
    value = cv.Driver("V", 100, up=np.exp(0.15), traded=True)
    return cv.Problem(cv.Periods(years, 0.05, continuous=True), [cv.Project("Plant", parts)], drivers=[value])


def lone_project(seed):
    """A random problem of one project, with a resource that binds, often a duty, and often a friction or a limit."""
    rng = np.random.default_rng(seed)
    problem = compact_problem(seed)
    project = problem.projects[-1]
    problem = problem.only(project.name)
    if not problem.links and rng.random() < 0.5:
        part = rng.choice([part.name for part in (*project.actions, *project.modes)])
        problem = replace(problem, links=[cv.MustDo((project.name, str(part)))])
    friction = [{}, {"borrowing_spread": 0.2}, {"trading_cost": 0.02}, {"short_sale_limit": 0}][seed % 4]
    problem = replace(problem, resources=[cv.Resource("staff", int(rng.integers(1, 5)))], **friction)
    return problem.with_budget(0), project.name


ODD_ON_PURPOSE = pytest.mark.filterwarnings(
    "ignore:Nothing is decided before:cppval.Notice",
    "ignore:The cash flows of .* go on after a switch:cppval.Notice",
    "ignore:The limit of .* never binds:cppval.Notice",
    "ignore:.* can never come:cppval.Notice",
    "ignore:.*never paid:cppval.Notice",
    "ignore:The mode .* in the last period too:cppval.Notice",
    "ignore:The mode .* cannot be left when:cppval.Notice",
    "ignore:The tree branches only:cppval.Notice",
    "ignore:.*lattice:cppval.Notice",
    "ignore:There are no bounds for:cppval.Notice",
)
"""Passes over the notices that seeded random problems earn."""
