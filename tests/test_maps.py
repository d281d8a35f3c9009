"""The paper's model in plain gurobipy: known answers, agreement with the engines, changes, refusals and licences."""

import ast
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gurobipy as gp
import pandas as pd
import pytest
from gurobipy import GRB
from helpers.builders import SIDES, bet, in_units, lottery, one_step, wildcatter
from helpers.plain_problems import KINDS, random_case, verdicts
from pytest import approx

import cppval as cv
from cppval import maps
from cppval.maps_support import session

PAPER = cv.paper.problem()
GAMBLE = lottery([100, 0], [0.5, 0.5], budget=30, cost=40)


def prices(problem, investor, project="L"):
    return tuple(maps.value(problem, investor, project).loc[project, [*SIDES, "status"]])


# Answers that are known without the engines.


@pytest.mark.parametrize(
    ("investor", "printed"),
    [("stdev:250", [6.21, 15.58, 8.92, 15.56]), ("exponential:0.003", [6.83, 16.15, 7.79, 15.56])],
)
def test_it_gives_the_papers_prices_in_the_table_of_value(investor, printed):
    table = maps.value(PAPER, investor)
    assert list(table.selling_price) == approx(printed, abs=0.005)
    pd.testing.assert_frame_equal(table, cv.value(PAPER, investor, solver="open"), atol=0.005, rtol=0)


def test_the_papers_model_is_a_miqcp_that_gives_table_11():
    with maps.Model.build(PAPER, "stdev:250") as model:
        plan = model.solve()
        assert model.gurobi.IsQCP and model.gurobi.NumBinVars == 72 and model.gurobi.NumVars <= 200
    assert plan.status == "optimal"
    assert list(plan.holdings.loc["0"]) == approx([11.136, 0], abs=0.001)
    assert plan.cash["M1/P2"] == approx(-525.09, abs=0.03)
    pd.testing.assert_frame_equal(plan.strategy, cv.solve(PAPER, "stdev:250", solver="open").strategy)


def test_an_exponential_price_is_the_certainty_equivalent():
    expected = -50 * math.log(0.5 * math.exp(-100 / 50) + 0.5) - 40
    assert prices(GAMBLE, "tolerance:50") == approx((expected, expected, "optimal"), abs=1e-4)


def test_the_two_prices_differ_where_a_sum_makes_another_project_affordable():
    """With 50 she can have L, which gains 20, or M, which costs 60 and gains 100. So 10 makes up for losing L."""
    projects = [bet("L", [50], cost=30), bet("M", [160], cost=60)]
    problem = cv.Problem(one_step([1], budget=50), projects, borrowing_limit=0)
    assert prices(problem, "neutral") == approx((10, 20, "optimal"))


def test_a_project_that_she_cannot_afford_has_only_a_negative_buying_price():
    found = prices(replace(GAMBLE, borrowing_limit=0), "neutral")
    assert found == approx((math.nan, -10, "cannot be taken within the limits"), nan_ok=True)


def test_a_project_that_starts_later_is_an_option():
    late = cv.Project("L", [cv.Action("take", 1, amount=-40, cash_flows={"1": 100})])
    assert prices(cv.Problem(one_step([0.5, 0.5]), [late]), "neutral") == approx((30, 30, "optimal"))


def test_periods_formulas_and_impossible_states_are_read():
    project = cv.Project("L", [cv.Action("decline", amount="-cost", cash_flows={(1, 2): "10 * period"})])
    problem = cv.Problem(cv.Periods(2, rate=0.1), [project], parameters={"cost": 5})
    assert prices(problem, "neutral")[0] == approx(-5 + 10 / 1.1 + 20 / 1.21)
    assert prices(lottery([10, -1e9], [1, 0], 0), "exponential:0.1")[0] == approx(10)


def test_any_name_will_do():
    name = "Zürich, 北京 [*]" + "x" * 180
    problem = replace(GAMBLE, projects=[bet(name, [100, 0], cost=40)], securities={name: {"0": 10, "1": 12, "2": 8}})
    assert prices(problem, "stdev:100", name) == approx((10, 10, "optimal"), abs=1e-4)


def test_infeasible_unbounded_and_arbitrage_are_errors():
    with pytest.raises(cv.InfeasibleError, match="Raise the budget"):
        maps.value(lottery([1], [1], budget=-5, borrowing_limit=0), "neutral")
    with pytest.raises(cv.UnboundedError, match="risk limit"):
        maps.value(PAPER, "neutral")
    free_lunch = replace(GAMBLE, securities={"S": {"0": 10, "1": 12, "2": 10}})
    for investor in ("stdev:100", "exponential:0.01"):
        with pytest.raises(cv.ArbitrageError, match="state '0'"):
            maps.value(free_lunch, investor)
    assert prices(replace(free_lunch, borrowing_limit=20), "stdev:100")[2] == "optimal"


# Agreement with the engines.


@pytest.mark.filterwarnings("ignore::cppval.Notice")
def test_it_agrees_with_the_engines_on_random_problems():
    found = [verdict for seed in range(4 * len(KINDS)) for verdict in verdicts(*random_case(seed))]
    assert set(found) == {
        "optimal",
        "optimal, with two prices",
        "cannot be taken within the limits",
        "cannot be left out within the limits",
        "no sum breaks even",
        "InfeasibleError",
        "UnboundedError",
    }


@pytest.mark.parametrize(("seed", "project"), [(199, "B"), (314, "C")])
def test_optima_that_gurobis_presolve_cuts_off_are_found(seed, project):
    assert verdicts(*random_case(seed), [project]) == ["optimal, with two prices"]


@pytest.mark.parametrize("limits", [{}, {"borrowing": 0}, {"short_sales": 0}])
def test_rounded_prices_of_a_redundant_security_are_not_exploited(limits):
    problem = PAPER.only("B").with_limits(**limits)
    rounded = problem.prices
    rounded.loc["M1/P1", "Security 2"] += 1e-7
    assert set(verdicts(replace(problem, securities=rounded), "stdev:250", ["B"])) <= {
        "optimal",
        "optimal, with two prices",
    }


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_a_change_of_unit_changes_nothing_else(factor):
    problem = PAPER.only("A", "B").with_limits(borrowing=100, short_sales=1)

    def investor(unit):
        return cv.MeanRisk([cv.Variance(), cv.LSAD(600 * unit)], limit=[(100 * unit) ** 2, 25 * unit])

    scaled = maps.value(in_units(problem, factor), investor(factor), "A")[SIDES] / factor
    pd.testing.assert_frame_equal(scaled, cv.value(problem, investor(1), "A", solver="open")[SIDES], atol=0.005)


def test_a_model_of_large_amounts_needs_a_unit_and_answers_in_money():
    problem = in_units(PAPER.only("D"), 1e6)
    with pytest.raises(cv.InputError, match=r"unit=1e\+06"), maps.Model.build(problem, "stdev:250e6"):
        pass
    with maps.Model.build(problem, "stdev:250e6", unit=1e6) as model:
        plan = model.solve()
    engines = cv.solve(problem, "stdev:250e6", solver="open")
    assert plan.certainty_equivalent == approx(engines.certainty_equivalent, rel=1e-8)
    pd.testing.assert_frame_equal(plan.holdings, engines.holdings, rtol=1e-4)
    pd.testing.assert_series_equal(plan.cash / 1e6, engines.cash / 1e6, atol=0.005, rtol=0)


# What is not proven says so.


@pytest.mark.parametrize("by_formula", [True, False])
def test_a_search_that_is_cut_short_gives_bounds_that_hold(by_formula):
    with maps.Model.build(PAPER, "stdev:75") as model:
        model.gurobi.Params.MIPGapAbs = 20
        row = model.value("A", by_formula=by_formula).loc["A"]
    assert row.status == "unproven"
    assert row.selling_low <= 10.417 <= row.selling_high and row.buying_low <= 10.417 <= row.buying_high


def test_a_search_that_finds_nothing_is_an_error():
    with pytest.raises(cv.SolverError, match="stopped before"), maps.Model.build(PAPER, "stdev:75") as model:
        model.gurobi.Params.WorkLimit = 0
        model.solve()


@pytest.mark.parametrize(("budget", "investor"), [(30, "tolerance:1e6"), (30, "stdev:1e6"), (1e11, "tolerance:50")])
def test_a_price_that_gurobis_tolerances_drown_is_unproven(budget, investor):
    assert prices(GAMBLE.with_budget(budget), investor)[2] == "unproven"


@pytest.mark.parametrize("investor", ["exponential:1e-9", "stdev:1e9", "variance:1e18", "tolerance:0.2"])
def test_a_risk_attitude_beyond_gurobis_precision_is_refused(investor):
    with pytest.raises(cv.InputError, match=r"(vast|steep).*cv\.value"):
        maps.value(GAMBLE, investor)


# Changes to the model.


def test_the_best_share_of_a_well():
    drill = cv.Action("drill", 0, "hold", cash_flows={"1": 100, "2": -10})
    well = cv.Project("Well", [cv.Action("hold"), drill, cv.Action("pass", 0, "hold")])
    with maps.Model.build(cv.Problem(one_step([0.2, 0.8]), [well]), "tolerance:50") as model:
        for name in ("drill", "pass"):
            model.action["Well", name, "0"].VType = GRB.CONTINUOUS
        plan = model.solve()
        table = model.value()
    assert plan.actions["Well", "drill", "0"] == approx(50 / 110 * math.log(2.5), abs=1e-3)
    assert plan.strategy.at["0", "Well"] == "hold, drill 42%, pass 58%"
    assert list(table.loc["Well"]) == approx([2.2267, 2.2267, "optimal"], abs=5e-4)


def test_a_constraint_of_ones_own_prices_as_the_engines_price_a_link():
    with maps.Model.build(PAPER, "stdev:250") as model:
        model.gurobi.addConstr(model.action["A", "start", "0"] + model.action["C", "start", "0"] <= 1)
        first = model.value(["A", ("A", "C")])
        again = model.value(["A", ("A", "C")])
    linked = cv.value(replace(PAPER, links=[cv.Excludes("A", "C")]), "stdev:250", ["A", ("A", "C")], solver="open")
    pd.testing.assert_frame_equal(first, linked, atol=0.005, rtol=0)
    pd.testing.assert_frame_equal(first, again, check_exact=True)


def test_a_subclass_can_change_the_cash_flows():
    class Taxed(maps.Model):
        def cash_flow(self, state):
            return 0.7 * super().cash_flow(state)

    with Taxed.build(GAMBLE, "neutral") as model:
        assert model.value().selling_price["L"] == approx(7)


# Refusals.


def with_action(action, **fields):
    return cv.Problem(cv.Periods(2), [cv.Project("L", [cv.Action("go"), action])], **fields)


STAFFED = cv.Action("work", 1, "go", uses={"staff": 1})
UNCOVERED = {
    "links": lambda: replace(PAPER, links=[cv.MustDo("A")]),
    "resources": lambda: with_action(STAFFED, resources=[cv.Resource("staff", 0)]),
    "dividends": lambda: replace(PAPER, dividends={"Security 1": {"M1/P1": 1}}),
    "trading_cost": lambda: replace(PAPER, trading_cost=0.01),
    "borrowing_spread": lambda: replace(PAPER, borrowing_spread=0.01),
    "resources, uses": lambda: with_action(STAFFED, resources=[cv.Resource("staff", stock=0)]),
    "ages": lambda: with_action(cv.Action("on", 1, "go", cash_flows={cv.Age(1): 5})),
    "age": lambda: with_action(cv.Action("on", after="go", age=1, amount=5)),
    "modes": lambda: with_action(cv.Switch("go", "open", 1)),
    "outcomes": wildcatter,
    "switches": lambda: with_action(cv.Switch("go", "open", 1, amount=5)),
    "drivers": lambda: cv.Problem(cv.Periods(2), drivers=[cv.Driver("oil", 50, volatility=0.2)]),
    "substeps": lambda: cv.Problem(cv.Periods(2), drivers=[cv.Driver("oil", 50, volatility=0.2)], substeps=2),
}


@pytest.mark.parametrize("extra", UNCOVERED)
def test_what_the_model_would_not_see_is_refused(extra):
    with pytest.raises(cv.InputError, match=rf"{extra}.*cv\.value"):
        maps.value(UNCOVERED[extra](), "neutral")


def test_unfolding_lets_drivers_in_but_not_outcomes_or_yields():
    oil = cv.Driver("oil", 50, volatility=0.2, traded=True)
    problem = with_action(cv.Action("sell", 2, "go", "max(oil - 50, 0)"), drivers=[oil])
    assert verdicts(problem.unfolded(), "tolerance:20", ["L"]) == ["optimal"]
    for refused in (wildcatter(), replace(problem, drivers=[replace(oil, dividend_yield=0.02)])):
        with pytest.raises(cv.InputError, match=r"cv\.value"):
            maps.value(refused.unfolded(), "tolerance:20")


class Bolder(cv.Exponential):
    pass


@pytest.mark.parametrize(
    "investor", ["log", "power:2", "maximin", "yaari:2", "cvar:50", "stdev-penalty:0.5", "market", Bolder(0.1)], ids=str
)
def test_other_investors_are_refused(investor):
    with pytest.raises(cv.InputError, match=r"Use cv\.value"):
        maps.value(GAMBLE, investor)


@pytest.mark.parametrize(
    ("problem", "projects", "words"),
    [("a.xlsx", None, "read_problem"), (GAMBLE, ["M"], "no project 'M'"), (GAMBLE, [()], "empty"), (GAMBLE, 3, "3")],
)
def test_bad_arguments_are_named(problem, projects, words):
    with pytest.raises(cv.InputError, match=words):
        maps.value(problem, "neutral", projects)


def test_a_problem_without_projects_has_an_empty_table():
    assert list(maps.value(PAPER.only(), "stdev:250").columns) == [*SIDES, "status"]


# Licences and imports.


@pytest.fixture
def environments(monkeypatch):
    """The environments that are open."""
    still_open = []

    class Counted(gp.Env):
        def __enter__(self):
            still_open.append(self)
            return super().__enter__()

        def __exit__(self, *error):
            still_open.remove(self)
            return super().__exit__(*error)

    monkeypatch.setattr(gp, "Env", Counted)
    return still_open


def test_the_environment_is_closed_even_after_an_error(environments):
    with pytest.raises(KeyError), maps.Model.build(GAMBLE, "neutral") as model:
        assert len(environments) == 1
        model.action["no such action"]
    assert not environments


@pytest.mark.parametrize("code", [*session.OUT_OF_REACH, GRB.Error.FILE_READ])
def test_a_licence_that_fails_is_explained(monkeypatch, code):
    def refusing(params):
        raise gp.GurobiError(code, "its own words")

    monkeypatch.setattr(gp, "Env", refusing)
    with pytest.raises(cv.LicenceError, match=r"cv\.value.*its own words"):
        maps.value(GAMBLE, "neutral")


def test_a_model_too_large_for_the_licence_is_explained(monkeypatch, environments):
    def too_large(*arguments):
        raise gp.GurobiError(GRB.Error.SIZE_LIMIT_EXCEEDED, "Model too large")

    monkeypatch.setattr(session, "optimise", too_large)
    with pytest.raises(cv.LicenceError, match="too large for this Gurobi licence"):
        maps.value(GAMBLE, "neutral")
    assert not environments


def test_a_gurobi_env_file_moves_no_price_and_nothing_is_printed(tmp_path, monkeypatch, capfd):
    (tmp_path / "gurobi.env").write_text("ResultFile model.lp\nCutoff 1e9\n")
    monkeypatch.chdir(tmp_path)
    assert prices(replace(GAMBLE, securities={"S": {"0": 10, "1": 12, "2": 8}}), "neutral")[0] == approx(10)
    assert [path.name for path in tmp_path.iterdir()] == ["gurobi.env"]
    assert capfd.readouterr() == ("", "")


def test_gurobipy_loads_only_with_the_plain_model():
    code = "import sys, cppval; assert 'gurobipy' not in sys.modules; cppval.maps; assert 'gurobipy' in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_it_imports_nothing_of_the_engines():
    for path in [Path(maps.__file__), *Path(session.__file__).parent.glob("*.py")]:
        modules = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                modules |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
        assert "cppval" not in modules  # All of the package is within reach of that name.
        assert not [name for name in modules if name.startswith(("cppval.engines", "cppval.valuation"))]
