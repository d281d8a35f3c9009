"""Breakdowns, bounds, implied rates and flexibility, where something other than risk moves the price."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.builders import bet, one_step
from helpers.textbook_trees import ODD_ON_PURPOSE, flexible_plant, lone_project, mine
from pytest import approx

import cppval as cv
from cppval import Action


def sure(name, cost, income, **uses):
    return cv.Project(name, [Action("go", amount=-cost, cash_flows={1: income}, uses=uses)])


def steps(problem, investor, name):
    return cv.breakdown(problem, investor, name, solver="open").loc[name].to_dict()


def avoidable_payment():
    project = cv.Project("A", [Action("start"), Action("pay", 1, "start", -10), Action("skip", 1, "start")])
    return cv.Problem(cv.Periods(1), [project], links=[cv.MustDo(("A", "pay"))])


def two_sizes():
    project = cv.Project("A", [Action("big", amount=9, uses={"staff": 2}), Action("small", amount=4)])
    return cv.Problem(cv.Periods(1), [project], resources=[cv.Resource("staff", 1)])


NO_RISK = {"risk_aversion": 0, "securities": 0, "other_projects": 0}


def test_an_obligation_has_a_step_of_its_own():
    known = {"npv": 0, "obligations": -10, **NO_RISK, "selling_price": -10}
    assert steps(avoidable_payment(), "neutral", "A") == approx(known)


def test_a_resource_has_a_step_of_its_own():
    assert steps(two_sizes(), "tolerance:50", "A") == approx({"npv": 9, "resources": -5, **NO_RISK, "selling_price": 4})


def test_a_spread_has_a_step_of_its_own():
    problem = cv.Problem(cv.Periods(1), [sure("A", 100, 150)], borrowing_spread=0.3)
    known = {"npv": 50, "financing": -30, **NO_RISK, "selling_price": 20}
    assert steps(problem, "tolerance:500", "A") == approx(known, abs=1e-3)


def test_random_interest_is_not_booked_as_risk_aversion():
    tree = cv.StateTree([cv.State("0"), cv.State("1", "0", 0.5, 0.0), cv.State("2", "0", 0.5, 0.5)])
    found = steps(cv.Problem(tree, [bet("A", [150, 0])]), "neutral", "A")
    assert found == approx({"npv": 75, "random_interest": -15, **NO_RISK, "selling_price": 60}, abs=1e-3)


def test_a_resource_that_another_project_supplies_is_booked_to_the_others():
    projects = [sure("A", 0, 30, power=1), sure("Dam", 20, 0, power=-1)]
    problem = cv.Problem(cv.Periods(1), projects, resources=[cv.Resource("power", 0)])
    assert steps(problem, "neutral", "A") == approx({"npv": 30, **NO_RISK, "other_projects": -20, "selling_price": 10})
    assert list(cv.price_bounds(problem).loc["A"]) == approx([30, 30])


@pytest.mark.parametrize("friction", [{}, {"borrowing_spread": 0.1}])
@pytest.mark.parametrize(("problem", "price"), [(avoidable_payment(), -10), (two_sizes(), 4)])
def test_the_bounds_heed_obligations_and_resources(problem, price, friction):
    problem = replace(problem, **friction)
    price = cv.value(problem, "neutral", solver="open").buying_price["A"] if friction else price
    lower, upper = cv.price_bounds(problem).loc["A"]
    assert lower == approx(price, abs=0.005)
    assert price - 0.005 <= upper <= price + 0.1 * abs(price) + 0.005


def test_the_replication_keeps_an_obligation():
    copy = cv.replicate(avoidable_payment(), "A")
    assert (copy.price, copy.strategy["1"]) == (approx(-10), "pay")


def test_a_project_that_cannot_be_run_has_no_bounds():
    problem = cv.Problem(cv.Periods(1), [sure("A", 1, 9, staff=2)], resources=[cv.Resource("staff", 1)])
    with pytest.warns(cv.Notice, match="no bounds for A"):
        assert cv.price_bounds(problem).isna().all(axis=None)


@ODD_ON_PURPOSE
@pytest.mark.parametrize("seed", range(16))
def test_on_random_projects_the_steps_are_prices_and_the_bounds_hold_them(seed):
    problem, name = lone_project(seed)
    try:
        price = cv.value(problem, "tolerance:40", solver="open").loc[name]
    except cv.InfeasibleError:
        assert cv.price_bounds(problem).isna().all(axis=None)
        return
    assert price.status == "optimal"
    found = cv.breakdown(problem, "tolerance:40", solver="open").loc[name]
    unhedged = cv.sweep(problem.without_securities(), ["neutral", "tolerance:40"], solver="open").selling_price
    assert found[:"risk_aversion"].iloc[:-1].sum() == approx(unhedged["neutral", name], abs=0.01)
    assert found[:"risk_aversion"].sum() == approx(unhedged["tolerance:40", name], abs=0.01)
    assert found.other_projects == approx(0, abs=0.01)
    if problem.short_sale_limit is None:
        lower, upper = cv.price_bounds(problem).loc[name]
        assert lower - 0.01 <= price.buying_price
        assert price.selling_price <= upper + 0.01


@pytest.mark.parametrize(
    "ties",
    [
        {"links": [cv.JointCashFlows("A", "B", {1: 50})]},
        {"links": [cv.JointCashFlows("A", "B", {1: -3})]},
        {"links": [cv.Requires("B", "A")]},
        {"links": [cv.Excludes("A", "B")]},
        {"resources": [cv.Resource("staff", 1)]},
        {"borrowing_limit": 110},
    ],
)
def test_sure_cash_flows_imply_the_short_rate_however_the_project_is_tied(ties):
    projects = [sure("A", 100, 120, staff=1), sure("B", 60, 70, staff=1)]
    problem = cv.Problem(cv.Periods(1, 0.05), projects, **{"resources": [cv.Resource("staff", 2)], **ties})
    assert cv.implied_rate(problem, "neutral", "A", solver="open")["A"] == approx(0.05, abs=1e-6)


def test_a_traded_joint_cash_flow_is_discounted_at_the_return_of_its_twin():
    projects = [bet("A", [0, 0], 10), bet("B", [0, 0])]
    links = [cv.JointCashFlows("A", "B", {"1": 180, "2": 60})]
    problem = cv.Problem(one_step([0.5, 0.5], 200, 0.08), projects, {"twin": {"0": 20, "1": 36, "2": 12}}, links=links)
    assert cv.implied_rate(problem, "tolerance:100", "A")["A"] == approx(0.2)


@pytest.mark.parametrize("investor", ["market", "tolerance:100", "maximin"])
def test_the_options_of_a_plant_are_shown_as_such(investor):
    row = cv.flexibility(flexible_plant(), investor).loc["Plant"]
    assert list(row) == approx([119.0291, 115, 4.0291, 100, 19.0291], abs=5e-5)


def test_a_switch_that_only_names_the_first_mode_is_no_option():
    parts = [Action("own"), cv.Switch("own", "open", 0), cv.Switch("open", "shut", 1, 2), cv.Mode("open", {(1, 3): -5})]
    problem = cv.Problem(cv.Periods(3), [cv.Project("P", [*parts, cv.Mode("shut", {3: 30})]), sure("Q", 1, 2)])
    table = cv.flexibility(problem, "neutral")
    assert list(table.loc["P"]) == approx([25, 25, 0, -15, 40])
    assert np.isnan(table.options["Q"])


def test_a_mine_that_never_opens_is_worth_nothing_so_all_its_worth_is_in_options():
    row = cv.flexibility(mine(10), "market").loc["Mine"]
    assert (row.passive_price, row.options) == (0, approx(9.6405, abs=5e-5))
    assert 0 < row.flexibility < row.options
