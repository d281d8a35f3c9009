"""Pictures show the figures that they are given, and `your_project` draws them for awkward problems."""

import json
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import advice_cases, real_cases
from helpers.textbook_trees import mine, wildcatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from pytest import approx

import cppval as cv
from cppval import plots
from cppval.valuation.risk_attitudes import efficient_frontier
from cppval.valuation.sensitivity import sensitivity

HOSTILE = r"_<b>$\foo$</b>"
STEPS = ["npv", "risk_aversion", "securities", "other_projects", "selling_price"]


def tree_of(*branches):
    states = [cv.State("r", budget=100)]
    last = ["r"]
    for count in branches:
        step = [cv.State(f"{parent}{i}", parent, 1 / count, 0.05) for parent in last for i in range(count)]
        states = states + step
        last = [state.name for state in step]
    return cv.StateTree(states)


def awkward():
    """A late first decision with a second in the same period, and a project that she cannot afford."""
    late = [
        cv.Action(HOSTILE, 1, None, -10),
        cv.Action("big", 1, HOSTILE, -5, {"r00": 70}),
        cv.Action("small", 1, HOSTILE, 0, {"r10": 30}),
    ]
    projects = [cv.Project(HOSTILE, late), cv.Project.staged("Dear", [9000], {"r0": 1})]
    return cv.Problem(tree_of(3, 2), projects, borrowing_limit=0)


def texts(ax):
    return [text.get_text().strip() for text in ax.texts if text.get_text()]


def marked(ax):
    return [text.get_text() for text in ax.texts if text.get_text() and text.get_color() == plots.COLOURS[0]]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def _no_windows():
    with mpl.rc_context():
        plt.switch_backend("agg")
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def best():
    return cv.solve(cv.paper.problem(), "exponential:0.003", solver="open")


def test_every_picture_uses_the_given_axes_keeps_names_as_text_and_leaves_no_trace():
    problem = awkward()
    solution = cv.solve(problem, "neutral", solver="open")
    points = efficient_frontier(problem, [0, 50], solver="open")
    pictures = [
        (plots.state_tree, cv.StateTree([cv.State(HOSTILE)])),
        (plots.decision_tree, problem, HOSTILE, solution),
        (plots.strategy_grid, solution),
        (plots.wealth, {HOSTILE: solution}),
        (plots.waterfall, pd.Series([3, -1, 0, 0, 2], STEPS, name=HOSTILE)),
        (plots.risk_attitude, cv.sweep(problem, ["neutral", "maximin"], solver="open")),
        (plots.frontier, points),
        (plots.frontier, {HOSTILE: points}),
        (plots.tornado, sensitivity(problem, "neutral", HOSTILE, {HOSTILE: (problem, problem)}, solver="open")),
    ]
    settings = dict(mpl.rcParams)
    for draw, *arguments in pictures:
        ax = Figure(figsize=(10, 5)).subplots()
        assert draw(*arguments, ax=ax) is ax and ax.get_title("left")
        ax.figure.draw_without_rendering()  # As mathtext, the name would raise an error here.
        assert any(HOSTILE.replace("$", r"\$") in text.get_text() for text in ax.figure.findobj(Text)), draw
    assert dict(mpl.rcParams) == settings and not plt.get_fignums()


def test_the_papers_tree_and_policy(best):
    assert {f"M{m}/P{p}  12.5%" for m in "1234" for p in "12"} <= set(texts(plots.state_tree(best.problem)))
    ax = plots.decision_tree(best.problem, "A", best)
    assert (marked(ax).count("continue −60"), marked(ax).count("stop"), marked(ax).count("decline")) == (4, 4, 0)
    assert sum(text.endswith("(−22.69 to 63.05)") for text in texts(ax)) == 4  # -10 - 60 / 1.08 + (50 or 150) / 1.08**2
    assert not marked(plots.decision_tree(best.problem, "A"))
    ax = plots.strategy_grid(best)
    assert texts(ax) == list(best.strategy.to_numpy().ravel())
    assert (ax.collections[0].get_array() == (best.strategy != "stop").to_numpy()).all()


def test_a_late_decision_is_declined_state_by_state():
    ax = plots.decision_tree(awkward(), HOSTILE, cv.solve(awkward(), "neutral", solver="open"))
    assert [marked(ax).count(action) for action in ("big −5", "small", "decline")] == [1, 1, 1]


def test_large_trees_are_summarised():
    ax = plots.state_tree(tree_of(10, 10, 10, 10))
    assert "10,000 scenarios" in ax.get_title("left") and len(ax.texts) == 11
    tree = tree_of(1, 50)
    problem = cv.Problem(tree, [cv.Project.staged("P", [1, 0, 10], dict.fromkeys(tree.scenarios[:20], 30))])
    solution = cv.solve(problem, "neutral", solver="open")
    assert {"50 states", "continue 2", "−10  (40%)", "stop 2 (60%)"} <= set(
        marked(plots.decision_tree(problem, "P", solution))
    )
    assert texts(plots.strategy_grid(solution)) == ["100%", "100%", "40%"]


def test_a_decision_with_very_many_actions_still_shows_the_one_taken():
    problem = cv.Problem(tree_of(), [cv.Project("P", [cv.Action(f"size {i}", amount=i) for i in range(100)])])
    ax = plots.decision_tree(problem, "P", cv.solve(problem, "neutral", solver="open"))
    assert marked(ax) == ["size 99 +99 (88 others not shown)"] and len(texts(ax)) < 90


def test_wealth_is_the_cumulative_distribution(best):
    x, y = plots.wealth(best).lines[0].get_data()
    assert (np.diff(x) >= 0).all() and x[1:] @ np.diff(y) == approx(best.mean)


@pytest.mark.parametrize(
    ("steps", "bars"),
    [
        ([30, -8, -11, 2, 13], [(0, 30), (30, -8), (22, -11), (11, 2), (0, 13)]),
        ([30, np.nan, np.nan, 2, 13], [(0, 30), (11, 2), (0, 13)]),
    ],
)
def test_waterfall_steps_join_up(steps, bars):
    assert [(bar.get_y(), bar.get_height()) for bar in plots.waterfall(pd.Series(steps, STEPS)).patches] == bars


def test_buying_prices_appear_only_where_they_differ():
    index = pd.MultiIndex.from_product([[2, 1], ["A", "B"]])
    sweep = pd.DataFrame({"selling_price": [4, 7, 5, 7], "buying_price": [3, 7, 5, 7]}, index, dtype=float)
    assert [list(line.get_ydata()) for line in plots.risk_attitude(sweep).lines] == [[5, 4], [5, 3], [7, 7]]
    bounds = pd.DataFrame({"lower": [2], "upper": [500]}, ["A"])
    ax = plots.risk_attitude(sweep, bounds=bounds, limits=pd.Series({"A": 5.5}), log=True)
    assert ax.get_xscale() == "log" and "A, bounds 2.00 to 500.00" in legend(ax)
    assert ax.get_ylim()[0] < 2 and ax.get_ylim()[1] < 20
    assert [5.5, 5.5] in [list(line.get_ydata()) for line in ax.lines]


def test_tornado_puts_the_widest_swing_first():
    ax = plots.tornado(pd.DataFrame({"low": [9, np.nan], "base": 10, "high": [11, 4]}, ["small", "large"]))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["large", "small"]
    assert [bar.get_width() for bar in ax.patches] == [0, -1, -6, 1] and "no price" in texts(ax)


def test_table_is_whole_rounded_and_inert():
    shown = plots.table(pd.Series([-1e-9, np.nan, *range(1200, 1300)], [HOSTILE, *range(101)], name="x"))
    assert list(shown.cells.x[:3]) == ["0.00", "–", "1,200.00"] and len(repr(shown).splitlines()) == 103
    assert "<b>" not in shown._repr_html_() and "mathjax_ignore" in shown._repr_html_()


def test_mistakes_say_what_to_pass(best):
    sweep = cv.sweep(awkward(), {0: "neutral"}, solver="open")
    for call, words in [
        (lambda: plots.state_tree(best), "Problem or a StateTree"),
        (lambda: plots.decision_tree(awkward(), "Dear", best), "other states"),
        (lambda: plots.strategy_grid(best.strategy), "result of solve"),
        (lambda: plots.wealth({}), "empty"),
        (lambda: plots.waterfall(sweep), "one row"),
        (lambda: plots.risk_attitude(sweep, log=True), "above 0"),
        (lambda: plots.risk_attitude(sweep, limits=sweep), "one column"),
        (lambda: plots.frontier(sweep), "no 'mean'"),
        (lambda: plots.tornado(sweep), "no 'low'"),
    ]:
        with pytest.raises(cv.InputError, match=words):
            call()


@pytest.mark.parametrize(
    ("problem", "settings", "pictures", "missing"),
    [
        (awkward(), {"investor": "neutral"}, 9, ["Dear"]),
        (awkward(), {"investor": "log", "project": "Dear"}, 9, ["Dear"]),
        (cv.Problem(tree_of()), {"investor": "maximin"}, 4, []),
        (mine(20), {"investor": "tolerance:50", "no_borrowing": False}, 9, []),
    ],
    ids=["late and hostile", "cannot be taken", "one state and no projects", "too large to list"],
)
def test_your_project_runs_on_awkward_problems(problem, settings, pictures, missing, tmp_path, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    cv.write_problem(problem, tmp_path / "problem")
    notebook = json.loads((Path(__file__).parents[2] / "notebooks" / "your_project.ipynb").read_bytes())
    parameters, *cells = ("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
    names = {}
    exec(parameters, names)
    names |= {"problem": str(tmp_path / "problem"), "solver": "open", "no_borrowing": True, **settings}
    for cell in cells:
        exec(cell, names)
    assert len(plt.get_fignums()) == pictures
    assert list(names["prices"].index[names["prices"].selling_price.isna()]) == missing


def test_every_picture_of_a_format_2_problem_has_her_names_or_says_why_not():
    small = mine(3)
    large = mine(30)
    assert "gold 480  66.7%" in texts(plots.state_tree(small)) and "gold" in texts(plots.state_tree(large))[0]
    assert {"survey", "drill closed", "quit diffuse"} <= set(
        texts(plots.strategy_grid(cv.solve(wildcatter(), "neutral", solver="open")))
    )
    policy = cv.solve(large, "neutral")
    assert "starts 1 of 1" in plots.strategy_grid(policy).get_title("left")
    assert "simulated" in plots.wealth(policy).get_title("left")
    rows = plots.tornado(sensitivity(large, "neutral", "Mine")).get_yticklabels()
    assert "Start of gold" in [label.get_text() for label in rows]


def test_boundaries_show_the_thresholds_of_the_rules_on_an_axis_that_suits_them():
    policy = cv.policy(advice_cases.idle_plant(), "neutral")
    ax = plots.boundaries(policy)
    assert legend(ax) == ["idle or closed → open if above", "open → closed if below", "price today"]
    closing = policy.rules.query("action == 'closed'").set_index("period")
    first = closing.index[closing.probability > 0][0]
    years, levels = ax.lines[1].get_data()
    assert list(4 * years) == list(closing.index[closing.index >= first]) and list(levels) == list(
        closing.high.loc[first:]
    )
    bottom, top = ax.get_ylim()
    assert 50 < bottom < 77 and 146 < top < 260 and policy.rules.low.max() > 1000
    assert "145.1" in texts(ax) and texts(ax)[-1].startswith("Off the chart") and ax.get_xlabel() == "Years from today"


def test_boundaries_hold_a_second_driver_at_its_level_of_today():
    policy = cv.policy(real_cases.mine(24), "exponential:0.01")
    ax = plots.boundaries(policy)
    assert "with cost at today's 380" in ax.get_xlabel()
    opening = dict(zip(*ax.lines[0].get_data()))[2.0]
    nodes = policy.decisions("Mine", 20).query("at == 'idle'")
    dearer = nodes[nodes.cost > 380]
    cheaper = nodes[nodes.cost < 380]
    assert (dearer.action[dearer.gold < opening] == "").all() and (
        cheaper.action[cheaper.gold > opening] == "open"
    ).all()


def test_boundaries_of_a_mine_that_runs_out_go_by_its_ore():
    ax = plots.boundaries(cv.policy(real_cases.depleting_mine(years=16, ore=6), "neutral"))
    assert ax.get_xlabel() == "What is left of ore" and ax.get_title("left").endswith("at time 6")


def test_boundaries_need_a_policy_with_thresholds():
    assert texts(plots.boundaries(cv.policy(real_cases.pipeline(2), "neutral"), "Drug 2"))[0].startswith("No driver")
    with pytest.raises(cv.InputError, match="Give the Policy"):
        plots.boundaries(cv.solve(real_cases.pipeline(1), "neutral"))


def test_the_grid_names_states_by_their_levels_and_never_rounds_a_chance_away():
    rows = plots.strategy_grid(cv.solve(mine(3), "neutral")).get_yticklabels()
    assert "time 1: gold 480" in [label.get_text() for label in rows]
    assert texts(plots.strategy_grid(cv.policy(advice_cases.leaking_tank(), "neutral"))) == ["100%", "<1%"]
