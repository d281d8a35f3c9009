"""The figures on decision trees, against hand calculations and against the prices."""

import math
from dataclasses import replace

import pytest
from helpers import drawn_trees
from helpers.textbook_trees import ODD_ON_PURPOSE, mine, wildcatter
from matplotlib.figure import Figure
from pytest import approx

import cppval as cv
from cppval import Action, Outcome, plots
from cppval.plots.branches import Grower
from cppval.plots.node_values import NodeValues


def drawn(problem, project, investor=None):
    """The labels of the tree, and those of them that mark her way."""
    solution = cv.solve(problem, investor, solver="open") if investor else None
    ax = plots.decision_tree(problem, project, solution, ax=Figure(figsize=(13, 9)).subplots())
    texts = [text for text in ax.texts if text.get_text().strip()]
    marked = [t for t in texts if t.get_color() == plots.COLOURS[0] or t.get_fontweight() == "bold"]
    return [[text.get_text().strip() for text in group] for group in (texts, marked)]


def root(problem, project, investor):
    """The figure at the root, which is the last that is drawn in bold."""
    return float(drawn(problem, project, investor)[1][-1].replace(",", "").replace("−", "-"))


def test_the_widget_factory_rolls_back_as_on_paper():
    tree = cv.StateTree([cv.State("today"), *(cv.State(name, "today", 0.5, 0.1) for name in ("dear", "cheap"))])
    worth = {"dear": 3300, "cheap": 1100}
    actions = [Action("now", 0, None, -1400, worth), Action("wait"), Action("build", 1, "wait", -1600, worth)]
    problem = cv.Problem(tree, [cv.Project("F", [*actions, Action("walk away", 1, "wait")])])
    texts, marked = drawn(problem, "F", "neutral")
    assert {"600", "1,600", "−400", "−454.55"} <= set(texts) - set(marked)
    assert {"772.73", "1,545.45", "0", "walk away"} <= set(marked)
    assert "772.73" in drawn(problem, "F")[0] and not drawn(problem, "F")[1]


def test_the_wildcatter_has_her_own_chance_nodes():
    texts, marked = drawn(wildcatter(), "Well", "neutral")
    assert {"22.5", "77.5", "190", "−80", "closed 24%", "survey −10", "quit diffuse"} <= set(marked)
    assert {"20", "200", "dry skip 50% −70"} <= set(texts) - set(marked)


def test_a_branch_not_taken_has_her_certainty_equivalent():
    texts, marked = drawn(wildcatter(), "Well", cv.Exponential(1 / 200))
    drilling = -200 * math.log(0.5 * math.exp(70 / 200) + 0.3 * math.exp(-50 / 200) + 0.2 * math.exp(-1))
    assert f"{drilling:.2f}".replace("-", "−") in set(texts) - set(marked)


@pytest.mark.parametrize("investor", ["neutral", "exponential:0.01", "log", "power:3", "maximin", "yaari:1.2"])
def test_the_root_of_a_lone_project_is_its_selling_price(investor):
    problem = cv.paper.problem().only("D").without_securities()
    assert root(problem, "D", investor) == approx(
        max(cv.value(problem, investor, solver="open").selling_price["D"], 0), abs=0.006
    )


@pytest.mark.parametrize("investor", ["exponential:0.1", "log", "stdev:5"])
def test_an_option_that_can_be_replicated_has_its_market_value_at_every_node(investor):
    put = cv.Project("Put", [Action("own"), cv.Switch("own", "used", 0, 2, "52 - stock")])
    stock = cv.Driver("stock", 50, up=1.2, down=0.8, probability=0.7, traded=True)
    problem = cv.Problem(cv.Periods(2, math.expm1(0.05), 100), [put], drivers=[stock])
    # Hull's nodes are 5.0896, 1.4148, and 12 for exercise against 9.4639 for waiting. The last three are a year on.
    assert {"5.09", "1.35", "11.41", "9"} <= set(drawn(problem, "Put", investor)[0])


def test_modes_are_cut_short_with_the_value_of_all_that_follows():
    texts, marked = drawn(mine(10), "Mine", "neutral")
    assert marked[-1] == "9.64" and {"open −0.3", "stay"} <= set(texts) and any("and so on" in t for t in texts)


@pytest.mark.parametrize("investor", ["exponential:0.003", "power:3"])
def test_in_a_portfolio_without_limits_her_choice_has_the_highest_figure(investor):
    for project in "AB":
        texts, marked = drawn(cv.paper.problem(), project, investor)
        assert "stop" in marked and any(text.startswith("continue") for text in marked)
        assert not [text for text in texts if "*" in text]  # A star marks a figure above that of her choice.


def test_a_better_branch_that_a_resource_rules_out_is_starred():
    actions = [Action("big", amount=9, uses={"staff": 2}), Action("small", amount=4)]
    problem = cv.Problem(cv.Periods(1), [cv.Project("P", actions)], resources=[cv.Resource("staff", 1)])
    texts, marked = drawn(problem, "P", "neutral")
    assert "9*" in texts and marked[-1] == "4"


def test_one_project_of_a_large_portfolio_is_drawn_alone_and_a_large_project_says_why_not():
    def drug(name):
        results = [Outcome("pass", 1, "try", 0.25, 100), Outcome("fail", 1, "try", 0.75)]
        return cv.Project(name, [Action("try", amount=-10), *results])

    assert root(cv.Problem(cv.Periods(1), [drug(str(i)) for i in range(40)]), "7", "neutral") == 15
    assert "plots.boundaries" in drawn(mine(40), "Mine", "neutral")[0][0]


@ODD_ON_PURPOSE
@pytest.mark.parametrize("seed", range(12))
def test_random_drawn_trees_roll_back_to_their_price_with_or_without_a_solution(seed):
    problem = drawn_trees.random_problem(seed)
    name = problem.project_names[0]
    investor = [cv.Log(), cv.Exponential(0.05), cv.Maximin()][seed % 3]
    ample = [replace(resource, limit=1e6) for resource in problem.resources]
    problem = replace(problem.only(name), links=(), resources=ample)
    price = max(cv.value(problem, investor, solver="open").selling_price[name], 0)
    for solution in None, cv.solve(problem, investor, solver="open"):
        values = NodeValues(problem.unfolded(), name, investor, solution)
        assert Grower(values, marked=False).fitted().figure.amount == approx(price, abs=0.005)


def test_the_figures_are_those_of_the_problem_that_was_solved():
    whole = cv.paper.problem()
    solution = cv.solve(whole.only("B").without_securities(), "exponential:0.003", solver="open")
    texts = [text.get_text() for text in plots.decision_tree(whole, "B", solution, ax=Figure().subplots()).texts]
    assert "25.59" in texts and not any("*" in text for text in texts)


def test_the_solution_may_leave_out_the_chance_events_of_other_projects():
    parts = [Action("go", 0, None, -10), Outcome("win", 1, "go", 0.5, 30), Outcome("lose", 1, "go", 0.5)]
    whole = cv.Problem(cv.Periods(1), [cv.Project(name, parts) for name in "AB"])
    solution = cv.solve(whole.only("B"), "neutral", solver="open")
    texts = [text.get_text() for text in plots.decision_tree(whole, "B", solution, ax=Figure().subplots()).texts]
    assert {"5", "20", "−10"} <= set(texts)


def test_an_investor_in_place_of_a_solution_is_told_what_to_pass():
    with pytest.raises(cv.InputError, match=r"Pass solve\(problem, investor\)"):
        plots.decision_tree(wildcatter(), "Well", "neutral")
