"""Kinds of input on which release 0.1.0 was wrong, with the right answers, and solvers that do not tell the truth."""

import math
from contextlib import nullcontext
from dataclasses import replace

import gurobipy as gp
import numpy as np
import pytest
from comparison.cases import Case
from comparison.oracle import expectation
from comparison.preferences import Cliff, Exponential, Kinked, Mean, MeanRisk, Power, Ranked, Risk, Worst
from comparison.verdicts import AMPLE_TIME, as_if_large, findings
from helpers.builders import in_units, lottery, prices
from helpers.hard_problems import rationed, ruinous, sell_or_build
from pytest import approx

import cppval as cv
from cppval.engines.programs.engine import Outcome
from cppval.engines.programs.gurobi import Gurobi
from cppval.engines.programs.highs import Highs
from cppval.engines.solving import optimiser


def faults(problem, preference, solver, names=None):
    """Where the prices, their bounds and the advice fall short of enumeration."""
    case = Case(0, problem, preference, list(names or problem.project_names), True, True, "")
    return findings(case, expectation(case), [solver])


# Capital rationing

RATIONED = [
    rationed(108, (19, 32), A=(64, 93, 132), B=(49, 65, 109), C=(63, 38, 123)),
    rationed(99, (16, 36), A=(65, 82, 81), B=(80, 40, 113), C=(34, 41, 93), D=(88, 118, 121)),
    rationed(130, (19, 25), A=(54, 95, 131), B=(38, 96, 129), C=(65, 56, 107)),
    rationed(97, (12, 31), A=(53, 79, 113), B=(50, 42, 106), C=(52, 46, 116)),
    rationed(75, (19, 40), A=(89, 64, 133), B=(38, 49, 80), C=(54, 83, 86), D=(81, 33, 121)),
]


def test_prices_under_capital_rationing(solver):
    assert prices(RATIONED[0], "neutral", "A", solver=solver)[1] == approx(5, abs=0.005)
    selling = cv.value(RATIONED[1], "neutral", solver=solver).selling_price
    assert list(selling) == approx([-2.31, -38.69, 13.62, -13.62], abs=0.01)


@pytest.mark.parametrize("way", [nullcontext, as_if_large])
def test_a_budget_that_binds_is_not_called_infeasible(way, solver):
    with way():
        assert not [fault for problem in RATIONED for fault in faults(problem, Mean(), solver)]


def test_the_model_that_a_user_is_handed_is_solved_right_too():
    for problem in RATIONED:
        with cv.gurobi_model(problem, "neutral") as model:
            model.optimize()
            assert model.ObjVal == approx(cv.solve(problem, "neutral", solver="open").mean, abs=0.005)


# Steep utilities


def test_a_gap_in_the_optimum_is_not_magnified_in_the_price(solver):
    dread = cv.PiecewiseLinear([(-1, -20000), (0, 0), (1, 1)])
    row = cv.value(ruinous(), dread, "A", solver=solver, time_limit=AMPLE_TIME).loc["A"]
    assert row.status == "optimal" and row.buying_price == approx(1.3328, abs=0.005)
    assert row.buying_low - 1e-4 <= 1.3328 <= row.buying_high + 1e-4


@pytest.mark.parametrize(
    ("chance", "preference"),
    [
        (1e-4, Kinked([0], [20000, 1], own=True)),
        (1e-6, Kinked([0], [5e6, 1])),
        (1e-3, Kinked([-500, 0], [1e5, 100, 1])),
        (1e-4, Kinked([0, 1010], [20000, 1, 0.01])),
        (1e-4, Cliff(100)),
        (1e-2, Ranked(Kinked([0], [500, 1]), 2)),
    ],
)
def test_other_steep_utilities(chance, preference, solver):
    assert not faults(ruinous(chance), preference, solver, "A")


WINDFALL = lottery([1600, 1500], [0.5, 0.5], 0, cost=20)


def test_a_users_utility_far_from_where_she_starts(solver):
    own = cv.ExpectedUtility(lambda w: -math.exp(-w / 50))
    assert prices(WINDFALL, own, "L", solver=solver) == approx([1508.310958] * 2, abs=0.005)


@pytest.mark.parametrize(
    ("problem", "preference"),
    [
        (lottery([-1600, -1500], [0.5, 0.5], 0), Exponential(50, own=True)),
        (lottery([9000, 8000, 8900], [0.5, 0.001, 0.499], 100, cost=20), Exponential(30, own=True)),
        (lottery([4e6, 1e6], [0.5, 0.5], 10), Power(5, lower=0)),
        (replace(WINDFALL, securities={"S": {"0": 20, "1": 30, "2": 15}}), Exponential(50, own=True)),
    ],
)
def test_other_utilities_far_from_where_she_starts(problem, preference, solver):
    assert not faults(problem, preference, solver)


def blurred(shift, tolerance):
    """An exponential utility, of which a constant takes most of the digits at the wealth that `WINDFALL` brings."""
    return cv.ExpectedUtility(lambda w: shift - math.exp(-w / tolerance))


@pytest.mark.parametrize(("shift", "tolerance"), [(1, 60), (1, 40), (1000, 70), (1e6, 100)])
def test_a_utility_that_has_run_out_of_digits_is_refused(shift, tolerance, solver):
    with pytest.raises(cv.InputError, match="digits"):
        cv.value(WINDFALL, blurred(shift, tolerance), solver=solver)


@pytest.mark.parametrize(("shift", "tolerance"), [(1, 70), (1000, 100), (1e6, 200)])
def test_one_that_has_just_enough_left_gives_the_right_price(shift, tolerance, solver):
    right = -tolerance * math.log((math.exp(-1580 / tolerance) + math.exp(-1480 / tolerance)) / 2)
    assert prices(WINDFALL, blurred(shift, tolerance), "L", solver=solver) == approx((right, right), abs=0.005)


# Advice


@pytest.mark.parametrize("rollback", [True, False])
@pytest.mark.parametrize("investor", ["maximin", cv.MeanRisk(cv.CVaR(0.9), penalty=1)])
def test_advice_does_not_throw_money_away(investor, rollback, solver, monkeypatch):
    monkeypatch.setattr("cppval.valuation.search_or_rollback.ROLLBACK", rollback)
    best = cv.solve(sell_or_build(), investor, solver=solver)
    assert best.strategy.P.to_dict() == {"now": "start", "good": "build", "bad": "sell"}


@pytest.mark.parametrize("chance", [0.5, 0.01, 1e-7])
@pytest.mark.parametrize("investor", ["maximin", "yaari:6", "exponential:0.5", "lsad-penalty:0.5", "neutral"])
@pytest.mark.filterwarnings("ignore::cppval.Notice")
def test_nor_does_it_in_a_state_that_hardly_counts(investor, chance, solver):
    assert cv.solve(sell_or_build(chance), investor, solver=solver).strategy.P["good"] == "build"


@pytest.mark.parametrize("preference", [Worst(), MeanRisk(Risk("CVaR", penalty=1, level=0.9))])
def test_idle_cash_in_a_good_state_is_put_to_work(preference, solver):
    states = [cv.State("0", budget=100), cv.State("g", "0", 0.5, budget=200), cv.State("b", "0", 0.5)]
    tree = cv.StateTree([*states, *(cv.State(s + move, s, 0.5) for s in "gb" for move in "ud")])
    share = {"0": 10, "g": 10, "b": 10, "gu": 15, "gd": 8, "bu": 15, "bd": 8}
    problem = cv.Problem(tree, [], {"S": share}, borrowing_limit=0, short_sale_limit=0)
    assert not faults(problem, preference, solver)
    assert cv.solve(problem, preference.investor, solver=solver).mean == approx(200 + 0.5 * 300 * 0.15, abs=0.01)


# Exact answers to the wrong question


def notices(recwarn):
    return " ".join(str(warning.message) for warning in recwarn if warning.category is cv.Notice)


@pytest.mark.parametrize("ask", [cv.value, cv.solve, lambda problem, her, **more: cv.sweep(problem, [her], **more)])
def test_a_risk_aversion_in_the_wrong_unit_is_pointed_out(ask, recwarn):
    thousands = in_units(lottery([500, 100], [0.5, 0.5], 300, cost=200), 1000)
    ask(thousands, "tolerance:333000", solver="open")
    assert not notices(recwarn)
    ask(thousands, "exponential:0.003", solver="open")
    assert "risk tolerance" in notices(recwarn) and "333" in notices(recwarn)


def test_a_tolerance_in_money_scales_with_the_money():
    gamble = lottery([500, 100], [0.5, 0.5], 300, cost=200)
    small = prices(gamble, "exponential:0.004", "L")
    assert prices(in_units(gamble, 1000), "tolerance:250000", "L") == approx([1000 * x for x in small])


def test_periods_counted_from_1_are_pointed_out(recwarn):
    tree = sell_or_build().tree
    cv.value(cv.Problem(tree, [cv.Project("P", [cv.Action("go", 1, None, -20, {"good": 50})])]), "log", solver="open")
    assert "count periods from 0" in notices(recwarn)


def test_a_fan_of_paths_with_late_decisions_is_pointed_out(recwarn):
    states = [cv.State("0")]
    for path in "abc":
        states += [cv.State(f"{path}1", "0", 1 / 3), *(cv.State(f"{path}{t}", f"{path}{t - 1}") for t in range(2, 6))]
    project = cv.Project.staged("P", [1] * 5, {"a5": 20, "b5": 2})
    cv.value(cv.Problem(cv.StateTree(states), [project]), "neutral", solver="open")
    assert "knows the whole future" in notices(recwarn)


def test_the_example_and_the_paper_draw_no_notice(recwarn):
    for problem in cv.example_problem(), cv.paper.problem():
        cv.value(problem, "exponential:0.003", solver="open")
    assert not notices(recwarn)


# Gurobi's surroundings, and long trees


@pytest.mark.parametrize("setting", ["Cutoff 0", "Cutoff 1e9", "IterationLimit 0", "SolutionLimit 1", "TimeLimit 0"])
def test_a_gurobi_env_file_in_the_folder_changes_nothing(setting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gurobi.env").write_text(f"{setting}\n")
    assert not faults(RATIONED[0], Power(1), "gurobi", "A")
    with cv.gurobi_model(RATIONED[0], "neutral") as model:
        model.optimize()
        assert model.ObjVal == approx(cv.solve(RATIONED[0], "neutral", solver="open").mean)


def test_a_gurobi_env_file_makes_only_the_files_that_the_manual_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = tmp_path / "gurobi.env"
    settings.write_text("ResultFile result.sol\nSolFiles solution\n")
    with as_if_large():
        prices(RATIONED[0], "neutral", "A", solver="gurobi")
    assert list(tmp_path.iterdir()) == [settings]

    settings.write_text("LogFile mine.log\nRecord 1\n")
    prices(RATIONED[0], "neutral", "A", solver="open")
    assert list(tmp_path.iterdir()) == [settings]
    prices(RATIONED[0], "neutral", "A", solver="gurobi")
    assert {path.suffix for path in tmp_path.iterdir()} == {".env", ".log", ".grbr"}
    assert "Optimal" not in (tmp_path / "mine.log").read_text()


@pytest.mark.parametrize("stage", ["Env", "optimize"])
@pytest.mark.parametrize(
    ("code", "said", "reason"),
    [
        (10030, "Too many sessions, 3 active sessions for a baseline of 2", "too many sessions"),
        (10009, "Version number is 14, license is for version 12", "another version"),
        (10022, "Could not resolve host", "cannot reach"),
        (10009, "Failed to connect to token server", "cannot reach"),
        (10009, "License expired 2020-01-01", "missing or has expired"),
    ],
)
def test_each_licence_fault_is_named_and_auto_goes_on(stage, code, said, reason, monkeypatch):
    def refuse(*arguments, **options):
        raise gp.GurobiError(code, said)

    monkeypatch.setattr(gp if stage == "Env" else gp.Model, stage, refuse)
    monkeypatch.setattr(optimiser, "_said", set())
    with pytest.warns(cv.Notice, match=reason):
        assert prices(RATIONED[0], "neutral", "A")[1] == approx(5, abs=0.005)
    with pytest.raises(cv.LicenceError, match=reason):
        cv.value(RATIONED[0], "neutral", solver="gurobi")


@pytest.mark.parametrize("limit", [None, 0])
@pytest.mark.parametrize("investor", ["neutral", "log", "stdev:10", "maximin"])
def test_a_chain_of_a_thousand_periods_is_not_called_unbounded(investor, limit, the_search_alone):
    tree = cv.StateTree([cv.State("0", budget=100), *(cv.State(str(t), str(t - 1), 1, 0.04) for t in range(1, 1001))])
    annuity = cv.Project("P", [cv.Action("buy", 0, None, -60, dict.fromkeys(tree.names[1:], 4))])
    found = prices(cv.Problem(tree, [annuity], borrowing_limit=limit), investor, "P", solver="open")
    assert found == approx((40, 40), abs=0.005)


# Solvers that do not tell the truth

LIES = {
    "infeasible": lambda outcome: Outcome("infeasible", -np.inf),
    "a low bound": lambda outcome: replace(outcome, bound=outcome.bound - 0.05 * abs(outcome.bound) - 0.5),
    "numerical trouble": lambda outcome: _raise(cv.SolverError("Numerical trouble.")),
}


def _raise(error):
    raise error


def lie_in(monkeypatch, engine, method, lie):
    """Returns a list that grows with every lie told."""
    honest = getattr(engine, method)
    told = []

    def lying(self, *arguments):
        outcome = honest(self, *arguments)
        told.append(outcome)
        return LIES[lie](outcome)

    monkeypatch.setattr(engine, method, lying)
    return told


@pytest.mark.parametrize(("method", "lie"), [("relax", x) for x in LIES] + [("branch", x) for x in LIES])
def test_when_gurobi_lies_the_other_solver_gives_the_prices(method, lie, monkeypatch):
    told = lie_in(monkeypatch, Gurobi, method, lie)
    with as_if_large() if method == "branch" else nullcontext():
        assert not [fault for problem in RATIONED[:2] for fault in faults(problem, Mean(), "gurobi")]
    assert told


@pytest.mark.parametrize("lie", LIES)
def test_when_the_only_solver_lies_in_its_branching_nothing_wrong_is_called_proven(lie, monkeypatch):
    told = lie_in(monkeypatch, Highs, "branch", lie)
    with as_if_large():
        found = [fault for problem in RATIONED[:2] for fault in faults(problem, Mean(), "open")]
    assert told and not [fault for fault in found if fault[0] != "unproven"]


@pytest.mark.parametrize("lie", LIES)
def test_when_the_only_solver_always_lies_nothing_wrong_is_called_proven(lie, monkeypatch):
    told = lie_in(monkeypatch, Highs, "relax", lie)
    problems = [replace(problem, securities={}) for problem in RATIONED[:2]]
    found = [fault for problem in problems for fault in faults(problem, Mean(), "open")]
    assert told and not [fault for fault in found if fault[0] != "unproven"]
