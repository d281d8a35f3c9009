"""Advice is followed exactly as it is printed, and must reach the value that it claims.

`python tests/engines/common/test_words.py COUNT`, with `tests` on the path, tries more seeds.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from comparison.verdicts import AMPLE_TIME
from helpers import drawn_trees
from helpers.aged_problems import aged_problem
from helpers.compact_problems import compact_problem
from helpers.followers import LEFT_OUT, Follower, from_sentences, from_table
from pytest import approx

import cppval as cv

pytestmark = pytest.mark.filterwarnings("ignore::cppval.Notice")


def narrow_problem(seed):
    """Two mines that may share a crew, on a lattice whose levels agree in their first digits, with a rare flood."""
    rng = np.random.default_rng(seed)
    step = float(rng.choice([2e-4, 3e-7]))
    drivers = [cv.Driver(name, start, up=1 + step, down=1 - step) for name, start in (("fx", 1.1003), ("ore", 8642.1))]
    margin = f"({10 / step} * (fx / 1.1003 - 1) + {rng.choice([0, 7, -13]) / step} * (ore / 8642.1 - 1))"
    projects = []
    for name in "AB":
        parts = [cv.Action("own"), cv.Mode("open", {(1, 3): f"{margin} + {rng.integers(-6, 7)}"}, {"crew": 1})]
        parts += [cv.Switch("own", "open", 0, 2, -1), cv.Switch("open", "shut", 1, 2, -float(rng.integers(3)))]
        projects.append(cv.Project(name, parts))
    rare = float(rng.choice([2e-5, 1e-7]))
    dam = [cv.Action("build", amount=5), cv.Outcome("flood", 2, "build", rare), cv.Outcome("dry", 2, "build", 1 - rare)]
    dam += [cv.Action("pump", 2, "flood", -20, uses={"crew": 1}), cv.Action("drown", 2, "flood", -2000)]
    crew = cv.Resource("crew", int(rng.integers(1, 4)))
    return cv.Problem(
        cv.Periods(3, budget=3000), [*projects, cv.Project("Dam", dam)], resources=[crew], drivers=drivers
    )


def crowded_problem(seed):
    """Three drivers, one of which may revert or move in substeps, and a payoff that is high in several corners."""
    rng = np.random.default_rng(seed)
    substeps = 1 + (seed % 3 == 0)  # Only for the neutral investor, since the reader trades once a period.
    correlations = {"a": float(rng.choice([0, 0.7, -1])), "b": float(rng.choice([0, 0, 0.3]))}
    if correlations["a"] == -1:
        correlations["b"] = 0
    drivers = [cv.Driver("a", 20, 0.04, 0.3, traded=True), cv.Driver("b", 20, 0, 0.2, reversion=rng.choice([0, 0.5]))]
    drivers.append(cv.Driver("c", 20, 0, 0.25, correlations=correlations))
    payoff = rng.choice(["a + b - 2 * c", "max(a - c, c - a) - 6", "max(a, b) - 24", "(a - 20) * (b - 20) + c - 20"])
    parts = [cv.Action("own"), cv.Switch("own", "used", 1, 2, str(payoff)), cv.Switch("own", "sold", 1, 2, "c - 25")]
    problem = cv.Problem(cv.Periods(2, 0.04, 100, per_year=2), [cv.Project("P", parts)], drivers=drivers)
    return replace(problem, substeps=substeps)


def drawn_problem(seed):
    return drawn_trees.random_problem(seed, traded=seed % 2)


def problem_with_ages(seed):
    return aged_problem(seed, traded=seed % 4 == 1)


KINDS = [compact_problem, drawn_problem, problem_with_ages, narrow_problem, crowded_problem]


def follow(problem, investor, best):
    """Hold the rules, and the sentences unless they say that they leave something out. Returns whether they did not."""
    listed = isinstance(best, cv.Solution)
    rules = from_table(best.rules)
    follower = Follower(problem, rules, listed)
    assert best.rules.complete.all()
    assert follower.worth(investor) == approx(best.certainty_equivalent, abs=0.005)
    assert [follower.use_of[rule] for rule in rules] == approx(list(best.rules.probability), rel=1e-6, abs=0)

    words = best.describe()
    whole = {project: text for project, text in words.items() if LEFT_OUT not in text}
    read = from_sentences(whole, getattr(problem.tree, "per_year", 1))
    reader = Follower(problem, read + [rule for rule in rules if rule.project not in whole], listed)
    assert reader.own_cash == follower.own_cash
    return len(whole) == len(words)


def random_policy(kind, seed):
    """A problem of this kind, an investor, and her policy."""
    problem = kind(seed)
    investor = ["neutral", "exponential:0.03", "maximin"][seed % 3]
    if investor == "neutral":
        problem = problem.without_securities()
    try:
        policy = cv.policy(problem, investor, paths=1)  # No rule may rest on the simulation.
    except cv.InfeasibleError:
        problem = replace(problem, links=[])
        policy = cv.policy(problem, investor, paths=1)
    return problem, investor, policy


def check_policy(kind, seed):
    return follow(*random_policy(kind, seed))


def check_solution(kind, seed):
    frictions = [{"borrowing_spread": 0.3}, {"trading_cost": 0.02}, {"short_sale_limit": 0}, {}][seed % 4]
    problem = kind(seed)
    links = [link for link in problem.links if not isinstance(link, cv.MustDo)]
    problem = replace(problem, links=links, **frictions)
    investor = ["exponential:0.03", "power:4", "exponential:0.1"][seed % 3]
    return follow(problem, investor, cv.solve(problem, investor, solver="open", time_limit=AMPLE_TIME))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_followed_as_printed_reaches_its_value(kind, seed):
    check_policy(kind, seed)


@pytest.mark.parametrize(
    ("seed", "words"),
    [(35, r"is left"), (39, r"is left"), (40, r"has been at"), (46, r"has been at"), (176, r"reached .+ at time")],
)
def test_so_do_rules_that_turn_on_a_stock_an_age_or_a_date(seed, words):
    """Few random problems need such rules."""
    problem, investor, policy = random_policy(problem_with_ages, seed)
    assert policy.rules.when.str.contains(words).any()
    follow(problem, investor, policy)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_solution_followed_as_printed_reaches_its_value(kind, seed):
    check_solution(kind, seed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cv.Notice)
    count = int(sys.argv[1])
    for check, kinds in (check_policy, KINDS), (check_solution, KINDS[:3]):
        whole = [check(kind, seed) for kind in kinds for seed in range(count)]
        print(f"{check.__name__}: {len(whole)} followed; {sum(whole)} of them from their sentences alone")
