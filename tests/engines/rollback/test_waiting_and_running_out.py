"""Ages and stocks: known answers, and the rollback, the search and a plain recursion against each other.

`python tests/engines/rollback/test_waiting_and_running_out.py COUNT`, with `tests` on the path, tries more seeds.
"""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers.aged_problems import aged_problem, optimum
from helpers.engines import agree, rolled_back, searched
from helpers.problem_files import MINE, save_tables
from helpers.real_cases import depleting_mine, field, plain_depleting_mine, plain_trials, waiting_trials
from pytest import approx

import cppval as cv
from cppval import Action, Age, Mode, Outcome, Periods, Problem, Project, Resource, Switch
from cppval.engines.rollback import backward_induction, within_period

pytestmark = pytest.mark.filterwarnings("ignore::cppval.Notice", "error::RuntimeWarning")


def price(problem, investor="neutral"):
    """That of all projects as one package."""
    return cv.value(problem, investor, [problem.project_names]).selling_price.iloc[0]


def by_both_engines(problem, investor="neutral"):
    package = [problem.project_names]
    found = rolled_back(problem, investor, package)
    agree(found, searched(cv.value, problem, investor, package))
    return found.selling_price.iloc[0]


# Known answers.

KNOWN = {
    "field": (field, {"neutral": 58.9695}),
    "mine": (depleting_mine, {"neutral": 17.3687, "exponential:0.005": 7.6558}),
    "trials": (waiting_trials, {"neutral": 1053.7042, "exponential:0.001": 354.7824}),
    "hurried trials": (lambda: waiting_trials(3, 12), {"neutral": 953.0388, "exponential:0.001": 327.2028}),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_answers_in_python_and_from_files(case, tmp_path):
    build, answers = KNOWN[case]
    problem = build()
    cv.write_problem(problem, tmp_path / "problem")
    for form in problem, cv.read_problem(tmp_path / "problem"), pickle.loads(pickle.dumps(problem)):
        assert form == problem
        assert {investor: price(form, investor) for investor in answers} == approx(answers, abs=5e-5)


TYPED_FIELD = {
    "settings": "setting,value\nperiods,9\nrate,5%",
    "drivers": "driver,start,up,down,probability\noil,50,1.25,0.8,7/15",
    "actions": "project,action,period,amount\nField,own,0,0",
    "switches": "project,from,to,period,until,amount\nField,own,built,0,5,-300",
    "cash_flows": "project,action,age,until,amount\nField,built,2,4,(6 - age) * (oil - 20)",
}


@pytest.mark.parametrize(("tables", "answer"), [(TYPED_FIELD, 58.9695), (MINE, 17.3687)], ids=["field", "mine"])
def test_known_answers_as_a_user_would_type_them(tables, answer, tmp_path):
    assert price(cv.read_problem(save_tables(tmp_path, tables))) == approx(answer, abs=5e-5)


def test_the_search_finds_the_field_and_the_hurried_trials():
    assert searched(cv.value, field(), "neutral").selling_price["Field"] == approx(58.9695, abs=0.005)
    best = searched(cv.solve, waiting_trials(3, 12), "neutral")
    assert (best.status, best.certainty_equivalent) == ("optimal", approx(953.0388, abs=0.005))


def test_the_mine_by_quarters_and_four_drugs_agree_with_plain_recursions():
    assert price(depleting_mine(4, years=20, ore=6)) == approx(plain_depleting_mine(4, years=20, ore=6))
    assert price(waiting_trials(4, 13), "exponential:0.001") == approx(plain_trials(4, 13, 0.001))


# Random problems.


def check(seed):
    """Hold one problem's optimum, prices and strategies to each other, in both engines, and to the recursion."""
    attitude = ["neutral", 0.03, "maximin", 0.03][seed % 4]
    problem = aged_problem(seed, traded=seed % 8 in (2, 3, 7))
    investor = cv.investor(attitude) if isinstance(attitude, str) else cv.Exponential(attitude)
    best = optimum(problem, attitude)
    if best == -math.inf:
        for solve in (cv.policy, lambda *question: searched(cv.solve, *question)):
            with pytest.raises(cv.InfeasibleError):
                solve(problem, investor)
        return
    policy = cv.policy(problem, investor, paths=200)
    assert policy.certainty_equivalent == approx(best, abs=1e-6)
    assert cv.policy(problem.unfolded(), investor).certainty_equivalent == approx(best, abs=1e-6)
    agree(rolled_back(problem, investor), searched(cv.value, problem, investor))

    # The listed solution takes the rollback's actions, and works out their wealth on the unfolded tree.
    solution = cv.solve(problem, investor, solver="open")
    assert investor.certainty_equivalent(solution.wealth, solution.probability) == approx(best, abs=0.005)
    if not problem.security_names and attitude != "maximin":
        assert policy.mean == approx(solution.mean, abs=0.05)
    if attitude == "maximin":
        assert policy.wealth.min() > best - 1e-6
    if not problem.security_names:
        by_search = searched(cv.solve, problem, "log")
        assert by_search.certainty_equivalent == approx(optimum(problem, "log"), abs=0.005)


@pytest.mark.parametrize("seed", [*range(24), 28, 32])
def test_the_rollback_the_search_and_a_plain_recursion_agree(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(200, 230))
def test_simulated_paths_earn_what_the_tables_promise(seed):
    problem = aged_problem(seed)
    problem = replace(problem, links=[link for link in problem.links if not isinstance(link, cv.MustDo)])
    policy = cv.policy(problem, "neutral", paths=4000)
    assert policy.mean == approx(optimum(problem, "neutral"))
    assert policy.wealth.mean() == approx(policy.mean, abs=5 * policy.stdev / 4000**0.5 + 1e-6)


@pytest.mark.parametrize("seed", range(300, 310))
def test_working_node_by_node_changes_nothing(seed, monkeypatch):
    problem = aged_problem(seed, traded=True)
    problem = replace(problem, links=[link for link in problem.links if not isinstance(link, cv.MustDo)])
    whole = cv.policy(problem, "exponential:0.03", paths=50)
    monkeypatch.setattr(backward_induction, "MANY_CELLS", 1)
    monkeypatch.setattr(within_period, "MANY_CELLS", 1)
    by_node = cv.policy(problem, "exponential:0.03", paths=50)
    assert by_node.certainty_equivalent == approx(whole.certainty_equivalent)
    assert list(by_node.wealth) == approx(list(whole.wealth))


def with_substeps(seed):
    """A problem with two substeps in each period, or None if it is too large to search."""
    problem = aged_problem(seed, traded=True)
    problem = replace(problem, substeps=2, links=[link for link in problem.links if not isinstance(link, cv.MustDo)])
    return problem if problem.unfolded_size() <= 150 else None


def test_both_engines_agree_with_substeps():
    problems = [problem for problem in map(with_substeps, range(400, 415)) if problem]
    assert len(problems) >= 4
    for problem in problems:
        best = cv.policy(problem, "maximin", paths=50)
        assert searched(cv.solve, problem, "maximin").certainty_equivalent == approx(
            best.certainty_equivalent, abs=0.005
        )
        assert cv.solve(problem, "maximin", solver="open").wealth.min() == approx(best.certainty_equivalent, abs=0.005)


# Cases that can be checked by hand.


def test_the_age_of_a_mode_starts_again_each_time_that_it_is_entered():
    rows = [Action("own"), Switch("own", "on", 0), Switch("on", "off", 1, 5), Switch("off", "on", 1, 5)]
    machine = Project("Machine", [*rows, Mode("on", {Age(1): 10, Age(2, 99): 1})])
    assert by_both_engines(Problem(Periods(6), [machine])) == approx(31)  # On, off, on, off, on, on.


def test_a_trial_that_is_repeated_is_drawn_afresh():
    rows = [
        Action("own"),
        Switch("own", "trial", 0, amount=-1),
        Outcome("passed", after="trial", age=1, probability=0.5, amount=10),
        Outcome("failed", after="trial", age=1, probability=0.5),
        Switch("failed", "trial", age=0, amount=-1),
    ]
    assert by_both_engines(Problem(Periods(3), [Project("Drug", rows)])) == approx(4 * (1 + 0.5 + 0.25))


def test_a_forest_is_felled_at_the_age_that_is_best():
    rows = [Action("own"), Switch("own", "growing", 0), Switch("bare", "growing", age=1)]
    forest = Project("Forest", [*rows, Switch("growing", "bare", 1, 9, "min(age, 4) ^ 2")])
    assert by_both_engines(Problem(Periods(9), [forest])) == approx(32)  # In periods 4 and 9.


def test_she_cannot_act_on_a_trial_before_it_reports():
    trial = [Outcome(name, after="trial", age=2, probability=0.5) for name in ("good", "bad")]
    study = Project("Study", [Action("own"), Switch("own", "trial", 0, 2, "if(period = 0, -99, -1)"), *trial])
    plant = Project("Plant", [Action("build", 2, amount=-10)])
    problem = Problem(Periods(4), [study, plant], links=[cv.JointCashFlows(("Study", "good"), "Plant", {4: 30})])
    # A study that starts in period 0 is too dear, and a later one reports after she must build.
    assert by_both_engines(problem) == approx(0.5 * 30 - 10 - 1)


def test_she_cannot_trade_on_a_trial_before_it_reports():
    trial = [
        Outcome("good", after="trial", age=1, probability=0.5, amount=900),
        Outcome("bad", None, "trial", 0.5, age=1),
    ]
    study = Project("Study", [Action("own"), Switch("own", "trial", 0, 2, "if(period = 2, 0, -1000)"), *trial])
    dated = Project("Study", [Action("own"), *(replace(o, period=3, age=None, after="own") for o in trial)])
    world = {"tree": Periods(3, 0, 100), "drivers": [cv.Driver("x", 1, 0.2, 0.3, traded=True)]}
    agree(*(searched(cv.value, Problem(projects=[project], **world), "log") for project in (study, dated)))


def test_a_store_is_filled_when_gas_is_cheap_up_to_its_capacity():
    modes = ["filling", "selling", "idle"]
    rows = [Action("rent"), *(Switch("rent", mode, 0) for mode in modes)]
    rows += [Switch(one, other, 1, 6) for one in modes for other in modes if one != other]
    prices = dict(enumerate([1, 2, 3, 7, 9, 8], 1))
    rows += [Mode("filling", {t: -x for t, x in prices.items()}, {"gas": -1}), Mode("selling", prices, {"gas": 1})]
    store = Problem(
        Periods(6),
        [Project("Store", rows)],
        resources=[Resource("gas", stock=0, capacity="size")],
        parameters={"size": 2},
    )
    assert by_both_engines(store) == approx(9 + 8 - 1 - 2)
    assert by_both_engines(store.with_parameters(size=3)) == approx(9 + 8 + 7 - 1 - 2 - 3)


def test_no_choice_may_risk_an_outcome_that_overdraws_a_stock():
    rows = [
        Action("go", amount=10),
        Outcome("spill", 1, "go", 1e-9, uses={"permits": 2}),
        Outcome("fine", 1, "go", 1 - 1e-9),
    ]
    buy = Project("Buy", [Action("buy", amount=-3, uses={"permits": -1})])
    problem = Problem(Periods(1), [Project("Drill", rows), buy], resources=[Resource("permits", stock=1)])
    assert list(rolled_back(problem, "neutral").selling_price) == approx([7, 7])
    assert by_both_engines(problem) == approx(7)


def test_a_stock_and_its_name_on_a_state_tree():
    tree = cv.StateTree(
        [
            cv.State("0"),
            cv.State("dry", "0", 0.5),
            cv.State("wet", "0", 0.5),
            cv.State("d", "dry"),
            cv.State("w", "wet"),
        ]
    )
    farm = Project("Farm", [Action("plant", amount=5, uses={"water": {"dry": 3, "wet": 1}})])
    dam = Project("Dam", [Action("run", cash_flows={2: "water ^ 2 / 4"})])
    problem = Problem(tree, [farm, dam], resources=[Resource("water", stock=4)])
    assert by_both_engines(problem) == approx(5 + (1 + 9) / 8)
    assert list(cv.value(problem, "neutral").selling_price) == approx([5 + 1.25 - 4, 1.25])


def test_twelfths_of_a_stock_add_up_exactly():
    rows = [Action("own"), Switch("own", "on", 0), Switch("on", "off", 1, 30)]
    mode = Mode("on", {(1, 30): "1 + 100 * (ore = 0)"}, {"ore": "1 / 12"})
    problem = Problem(Periods(30), [Project("Mine", [*rows, mode])], resources=[Resource("ore", stock=2)])
    assert by_both_engines(problem) == approx(24 + 100)


def test_a_stock_that_cannot_run_out_ties_nothing_together():
    projects = [
        Project(f"P{i}", [Action("go", amount=1, cash_flows={1: 1}, uses={"steel": 1.01**i})]) for i in range(60)
    ]
    problem = Problem(Periods(1), projects, resources=[Resource("steel", stock=1000)])
    assert list(rolled_back(problem, "neutral").selling_price) == [2] * 60


def fine_mine(years):
    problem = depleting_mine(years=years)
    rates = {"open": 1013, "slow": 617, "fast": 1999.5}
    rows = [Action("own"), *(Switch("own", mode, 0) for mode in rates)]
    rows += [Switch(one, other, 1, years) for one in rates for other in [*rates, "shut"] if one != other]
    rows += [Mode(mode, {(1, years): f"{rate} * profit"}, {"ore": rate}) for mode, rate in rates.items()]
    return replace(problem, projects=[Project("Mine", rows)], resources=[Resource("ore", stock=900 * years)])


def test_a_stock_with_too_many_levels_is_refused_with_a_coarser_unit(monkeypatch):
    monkeypatch.setattr(backward_induction.Recursion, "run", None)
    with pytest.raises(cv.TooLargeError, match=r"'ore' would have over 20,000 levels.*multiples of 500,"):
        cv.value(fine_mine(100), "neutral")


def test_the_search_takes_over_a_small_problem_whose_stock_has_too_many_levels():
    uses = np.random.default_rng(0).uniform(1, 2, 18).tolist()
    projects = [Project(f"P{i}", [Action("go", amount=1, uses={"money": {0: use}})]) for i, use in enumerate(uses)]
    problem = Problem(Periods(1), projects, resources=[Resource("money", stock=15)])
    with pytest.raises(cv.InputError, match="over 20,000 levels"):
        cv.policy(problem, "neutral")
    most = (np.cumsum(sorted(uses)) <= 15).sum()
    without_first = (np.cumsum(sorted(uses[1:])) <= 15).sum()
    with_first = 1 + (np.cumsum(sorted(uses[1:])) <= 15 - uses[0]).sum()
    assert cv.value(problem, "neutral", "P0").selling_price["P0"] == approx(with_first - without_first, abs=0.005)
    assert cv.solve(problem, "neutral").certainty_equivalent == approx(most)


def test_a_fixed_plan_is_worth_the_same_in_both_engines():
    problem = depleting_mine(years=5, ore=2)
    found = cv.flexibility(problem, "neutral").rigid_price["Mine"]
    assert found == approx(searched(cv.flexibility, problem, "neutral").rigid_price["Mine"], abs=0.005)
    assert 0 < found < cv.value(problem, "neutral").selling_price["Mine"]


def test_scaling_reaches_amounts_by_age_and_through_lines():
    for problem in field(), depleting_mine():
        doubled = problem.with_project(problem.projects[0].scaled(costs=2, revenues=2))
        assert price(doubled) == approx(2 * price(problem))


if __name__ == "__main__":
    import sys
    import warnings

    warnings.simplefilter("ignore", cv.Notice)
    count = int(sys.argv[1])
    for seed in range(count):
        check(seed)
    print(f"{count:,} problems agree.")
