"""Ages, stocks, substeps and named lines in files."""

import random
from functools import partial

import pytest
from helpers.problem_files import MINE, SHOP, heard, neutral_price, no_notices, refusal, round_trips, save_tables

import cppval as cv
from cppval.problem.timing import Age

pytestmark = no_notices

FIELD = {
    "settings": "setting,value\nperiods,9\nrate,5%",
    "parameters": "name,value\nmargin,oil - 20",
    "drivers": "driver,start,up,down,probability\noil,50,1.25,0.8,7/15",
    "actions": "project,action,period,amount\nField,own,0,0",
    "switches": "project,from,to,period,until,amount\nField,own,built,0,5,-300",
    "cash_flows": "project,action,age,amount\nField,built,2,4*margin\nField,built,3,3*margin\nField,built,4,2*margin",
}


def trials(periods):
    """Three drugs whose trials may wait for two laboratories."""
    drugs = {
        "1": ([10, 90, 220], [0.3, 0.5, 0.8], [2, 4, 4], [1, 1, 2], [1, 2, 3], "3100 - 19.2 * period"),
        "2": ([10, 80, 200], [0.4, 0.6, 0.8], [2, 3, 5], [1, 2, 2], [1, 1, 3], "3250 - 19.6 * period"),
        "3": ([10, 90, 180], [0.3, 0.6, 0.9], [2, 3, 4], [1, 1, 2], [1, 1, 3], "3300 - 20 * period"),
    }
    tables = {
        "settings": f"setting,value\nperiods,{periods}\n",
        "resources": "resource,limit\nfirst,2\nsecond,3\n",
        "actions": "project,action,period,amount\n",
        "switches": "project,from,to,period,until,amount\n",
        "outcomes": "project,outcome,age,after,probability,amount\n",
        "resource_use": "project,action,resource,amount\n",
    }
    for drug, (*stages, revenue) in drugs.items():
        tables["actions"] += f"{drug},passed 0,0,0\n"
        for stage, (cost, success, length, first, second) in enumerate(zip(*stages), 1):
            trial = f"trial {stage}"
            tables["switches"] += f"{drug},passed {stage - 1},{trial},0,{periods - length},{-cost}\n"
            tables["outcomes"] += f"{drug},passed {stage},{length},{trial},{success},{revenue if stage == 3 else 0}\n"
            tables["outcomes"] += f"{drug},failed {stage},{length},{trial},1 - {success},0\n"
            tables["resource_use"] += f"{drug},{trial},first,{first}\n{drug},{trial},second,{second}\n"
    return tables


def test_a_field_that_can_be_built_in_any_year(tmp_path):
    problem = cv.read_problem(save_tables(tmp_path, FIELD))
    assert neutral_price(problem) == pytest.approx(58.9695, abs=1e-4)
    assert round_trips(problem, tmp_path) == [problem] * 3


def test_ages_across_the_top(tmp_path):
    across = "project,action,Age 1,Age 2,Age 3,Age 4\nField,built,-,4*margin,3*margin,2*margin"
    assert cv.read_problem(save_tables(tmp_path, FIELD, cash_flows=across)) == cv.read_problem(
        save_tables(tmp_path, FIELD)
    )


@pytest.mark.parametrize(("investor", "price"), [("neutral", 17.3687), ("exponential:0.005", 7.6558)])
def test_a_mine_that_runs_out(tmp_path, investor, price):
    problem = cv.read_problem(save_tables(tmp_path, MINE))
    assert cv.value(problem, investor).selling_price["Mine"] == pytest.approx(price, abs=1e-4)


@pytest.mark.parametrize(
    ("periods", "investor", "price"), [(16, "neutral", 1053.7042), (12, "exponential:0.001", 327.2028)]
)
def test_trials_that_may_wait(tmp_path, periods, investor, price):
    problem = cv.read_problem(save_tables(tmp_path, trials(periods)))
    assert cv.value(problem, investor, [["1", "2", "3"]]).selling_price.iloc[0] == pytest.approx(price, abs=1e-4)


def random_problem(seed):
    """Every new form, with formulas wherever one may stand, and ages mixed with periods in each table."""
    rng = random.Random(seed)

    def timed(*values):
        times = [2, (2, 3), "4", Age(1), Age(1, 9), Age("k"), Age(1, "k")]
        return {when: rng.choice(values) for when in rng.sample(times, rng.randint(1, 4))}

    length = rng.choice([1, "k"])
    amounts = [-1.125, "sales", "age * k", "ore", "0.5 * ore - sales", "previous(sales)"]
    parts = [
        cv.Action("own", uses={"ore": rng.choice([1, {Age(0): -1, 2: 1}])}),
        cv.Switch("own", "trial", 0, 1),
        cv.Outcome("pass", None, "trial", 0.5, age=length),
        cv.Outcome("fail", None, "trial", 0.5, age=length),
        cv.Action("build", after="pass", age=0, amount="-sales", uses={"ore": 2}),
        cv.Action("sell", after="pass", age=0, cash_flows={Age(1): 3}),
        cv.Switch("build", "run", None, rng.choice([None, 3, "k"]), age=1),
        cv.Mode("run", timed(*amounts), {"ore": rng.choice([1, timed(1, "k")])}),
    ]
    limit = rng.choice([None, 2, "k", {}, {(1, 2): 3, "4": 1}])
    return cv.Problem(
        cv.Periods(5),
        [cv.Project("P", parts)],
        resources=[cv.Resource("ore", limit, rng.choice([0, 5, "k"]), rng.choice([None, 9])), cv.Resource("crew", 1)],
        drivers=[cv.Driver("oil", 60, 0, 0.2)],
        parameters={"k": 2, "sales": "k * oil + period"},
        substeps=rng.choice([1, 4, "k"]),
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_round_trip_loses_nothing(tmp_path, seed):
    problem = random_problem(seed)
    for read in round_trips(problem, tmp_path):
        assert read == problem
        assert read.with_parameters(k=3) == problem.with_parameters(k=3)


def shop(amount=50, when=1, **more):
    return cv.Problem(cv.Periods(3), [cv.Project("P", [cv.Action("go", cash_flows={when: amount})])], **more)


@pytest.mark.parametrize(
    ("problem", "version"),
    [
        (shop(), 2),
        (shop("age", parameters={"age": 4}), 2),
        (shop("age"), 3),
        (shop(when=Age(1)), 3),
        (shop(substeps=2), 3),
        (shop("line", parameters={"line": "2 * period"}), 3),
        (shop(resources=[cv.Resource("ore", stock=1)]), 3),
    ],
)
def test_the_lowest_format_is_written(problem, version):
    tables = cv.write_problem(problem)
    assert tables["settings"].to_numpy().tolist()[0] == ["format_version", version]
    assert cv.read_problem(tables) == problem


def test_a_column_that_no_row_needs_is_left_out(tmp_path):
    tables = cv.write_problem(
        cv.read_problem(save_tables(tmp_path, trials(12), resources="resource,stock\nfirst,1\nsecond,1"))
    )
    assert list(tables["outcomes"]) == ["project", "outcome", "age", "after", "probability", "amount"]
    assert list(tables["resources"]) == ["resource", "stock"]
    assert "age" not in tables["switches"]


@pytest.fixture
def save(tmp_path):
    return partial(save_tables, tmp_path, SHOP)


OWN_COLUMNS = [
    {"cash_flows": ("amount", "amount,age", "50", "50,7")},
    {"actions": ("amount", "amount,Age", "-100", "-100,7")},
    {"resources": "resource,limit,stock\nore,1,0", "resource_use": "project,action,resource,amount\nP,go,ore,1"},
    {"resources": "resource,limit,capacity\nore,1,0"},
    {"resources": "resource,limit\nore,1", "resource_use": "project,action,resource,amount,age\nP,go,ore,1,9"},
]


@pytest.mark.parametrize("tables", OWN_COLUMNS)
@pytest.mark.parametrize("declared", ["", "format_version,2\n"])
def test_an_older_file_may_have_its_own_column_of_a_new_name(save, tables, declared):
    problem, notices = heard(save(settings=f"+{declared}", **tables))
    assert not problem.has_ages and not problem.stocks
    assert "was not read" in notices and "set format_version to 3" in notices


def test_a_stock_beside_a_limit_is_read_in_format_3(save):
    resources = "resource,limit,stock,capacity\nore,1,15,20"
    for sign in "format_version,3", "substeps,1":
        problem = cv.read_problem(save(settings=f"+{sign}", resources=resources))
        assert problem.resources == (cv.Resource("ore", 1, 15, 20),)


def test_a_stock_beside_limits_across(save):
    problem = cv.read_problem(save(settings="+format_version,3", resources="resource,stock,1,2\nore,15,3,4\ngas,7,,"))
    assert problem.resources == (cv.Resource("ore", {"1": 3, "2": 4}, 15), cv.Resource("gas", stock=7))


MISTAKES = [
    (
        {"cash_flows": "project,action,period,age,amount\nP,go,1,1,50"},
        "row 2, column 'age'",
        "both an age and a period",
    ),
    ({"cash_flows": "project,action,age,until,amount\nP,go,1,,5\nP,go,2,1,5"}, "row 3, column 'until'", "2 or more"),
    ({"cash_flows": "project,action,age,amount\nP,go,1,5\nP,go,-1,5"}, "row 3, column 'age'", "-1"),
    ({"cash_flows": "project,action,age,amount\nP,go,1.5,5"}, "row 2, column 'age'", "whole number"),
    ({"cash_flows": "project,action,age,amount\nP,go,1,5\nP,go,2,2*agee"}, "row 3, column 'amount'", "'age'?"),
    ({"cash_flows": ("1,3", "Age 1,3")}, "row 2, column 'period'", "is an age"),
    ({"actions": "project,action,period,age,after,amount\nP,go,0,,,-1\nP,on,1,1,go,0"}, "row 3", "period and an age"),
    ({"actions": "project,action,period,age,amount\nP,go,,,-1"}, "actions.csv, row 2", "period"),
    ({"resources": "resource,period,limit,stock\nore,,,5\ncrew,1,,"}, "row 3, column 'limit'", "or else a stock"),
    ({"resources": "resource,stock\nore,5\nore,6"}, "row 3, column 'stock'", "has a stock of 5 already"),
    ({"resources": "resource,period,stock\nore,2,5"}, "row 2, column 'stock'", "negative use"),
    ({"resources": "resource,stock,capacity\nore,5,4"}, "resources.csv, row 2", "capacity"),
    ({"settings": "+format_version,3\nsubsteps,0"}, "row 4, column 'value'", "0"),
    ({"parameters": "name,value\nx,2*period", "actions": (",0,", ",x,")}, "row 2, column 'period'", "amount of money"),
    ({"parameters": "name,value\nx,2*peroid", "cash_flows": ("50", "50*1")}, "parameters.csv, row 2", "'period'?"),
]


@pytest.mark.parametrize(("tables", "place", "cause"), MISTAKES)
def test_one_mistake_gives_one_placed_message(save, tables, place, cause):
    message = refusal(save(**{"settings": "+format_version,3", **tables}), mistakes=1)
    assert place in message and cause in message
