"""The models that users are handed, and what happens without a licence."""

import subprocess
import sys
from dataclasses import replace

import gurobipy as gp
import pytest
from benchmark.generator import portfolio
from helpers.brute_force import INVESTORS
from helpers.builders import bet, lottery
from helpers.random_problems import random_problem
from pytest import approx

import cppval as cv
from cppval.engines.solving import optimiser


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(optimiser, "_said", set())


def test_the_compact_model_of_the_paper_is_a_miqcp_within_the_licence():
    with cv.gurobi_model(cv.paper.problem(), "stdev:250") as model:
        model.optimize()
        assert model.IsMIP and model.IsQCP and model.NumVars <= 200
        assert model.ObjVal == approx(cv.solve(cv.paper.problem(), "stdev:250", solver="open").mean, abs=0.005)
        assert approx(1) == model.getVarByName("action[B,stop,M1/P1]").X


def test_table_2_has_the_papers_variables_and_no_others(tmp_path):
    with cv.gurobi_model(cv.paper.problem(), "stdev:250", form="table2") as model:
        assert (model.NumBinVars, model.NumVars) == (4 * (2 + 2 * 8), 72 + 2 * 9 + 73 + 2 * 64)
        assert (model.NumConstrs, model.NumQConstrs) == (4 * 9 + 73 + 64, 1)
        assert model.getConstrByName("budget[0]").RHS == -500
        model.write(str(tmp_path / "maps.lp"))
    assert "holding[Security_1,M2/P1]" in (tmp_path / "maps.lp").read_text()


@pytest.mark.parametrize("form", ["compact", "table2"])
@pytest.mark.parametrize("name", INVESTORS)
def test_an_exported_model_has_the_same_optimum(name, form):
    problem = random_problem(2, tied=True, securities=1)
    investor = INVESTORS[name][0]
    if name == "neutral":
        problem = problem.with_limits(borrowing=0, short_sales=0)
    best = cv.solve(problem, investor, solver="open")
    with cv.gurobi_model(problem, investor, form=form) as model:
        model.optimize()
        if name in ("piecewise", "own"):  # Their objective is utility, rescaled.
            taken = {v.VarName for v in model.getVars() if v.VType == "B" and v.X > 0.5 and "joint" not in v.VarName}
            rows = best.actions.itertuples()
            assert taken == {f"action[{r.project},{r.action or 'decline'},{r.state}]".replace(" ", "_") for r in rows}
        else:
            assert model.ObjVal == approx(best.certainty_equivalent, abs=0.005)


def test_odd_names_stay_distinct_in_a_model():
    problem = replace(lottery([1], [1], 0), projects=[bet("a b", [1]), bet("a:b", [2]), bet("Zürich", [3])])
    with cv.gurobi_model(problem, "neutral") as model:
        assert len({variable.VarName for variable in model.getVars()}) == model.NumVars


@pytest.mark.parametrize(
    ("stage", "code", "reason"), [("Env", 10009, "missing or has expired"), ("optimize", 10010, "too large")]
)
def test_auto_moves_to_the_open_path_and_says_why_once(monkeypatch, recwarn, stage, code, reason):
    def refuse(*args, **options):
        raise gp.GurobiError(code, "refused")

    monkeypatch.setattr(gp if stage == "Env" else gp.Model, stage, refuse)
    for _ in range(2):
        assert cv.solve(cv.paper.problem(), "stdev:250").solver == "open"
    assert [reason in str(w.message) for w in recwarn if w.category is cv.Notice] == [True]
    with pytest.raises(cv.LicenceError, match=f"{reason}.*'open'"):
        cv.solve(cv.paper.problem(), "stdev:250", solver="gurobi")


@pytest.mark.filterwarnings("ignore::cppval.Notice")
def test_auto_prices_a_problem_beyond_the_bundled_licence():
    problem = portfolio(24, 216)
    found, known = (cv.value(problem, "stdev:1500", ["P1", "P2"], solver=s).selling_price for s in ("auto", "open"))
    assert list(found) == approx(list(known), abs=0.005)


def test_the_open_path_never_imports_gurobipy_and_auto_needs_none():
    code = """if True:
        import sys, cppval as cv
        cv.compare_methods(cv.paper.problem(), "exponential:0.003", "D", solver="open")
        cv.limit_prices(cv.paper.problem())
        assert not {"gurobipy", "matplotlib", "papermill"} & set(sys.modules)
        sys.modules["gurobipy"] = None
        print(cv.solve(cv.paper.problem(), "stdev:250").solver)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "open\n" and "gurobipy is not installed" in done.stderr
