"""Problems built in Python meet the checks that files do."""

import math
from contextlib import suppress
from dataclasses import fields, replace

import pytest

import cppval as cv
from cppval import (
    Action,
    Driver,
    JointCashFlows,
    Mode,
    Outcome,
    Periods,
    Problem,
    Project,
    Requires,
    Resource,
    State,
    StateTree,
    Switch,
)
from cppval.errors import InputError, Notice

TREE = StateTree([State("now"), State("up", "now", 0.5), State("down", "now", 0.5)])
START = Action("start")


def fan(*probabilities):
    return [State("now"), *(State(f"s{i}", "now", p) for i, p in enumerate(probabilities))]


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([], "no root"),
        ([State("a"), State("b")], "'a' is the root already"),
        (fan(0.5, 0.4), "sum to 0.9"),
        (fan(0.5, 0.49), "sum to 0.99"),
        (fan(0.3, 0.3, 0.3), "sum to 0.9"),
        (fan(1.5, -0.5), "-0.5 is not a probability"),
        (fan(math.nan), "nan is not a finite number"),
        ([State("now"), State("a", "now", rate=-1)], "wipes cash out"),
        ([State("now", rate=0.1), State("a", "now", rate=0.1), State("b", "a")], "move each rate"),
        ([*fan(1), State("s0", "now", 0)], "'s0' is used twice"),
        ([*fan(1), State("a", "b"), State("b", "a")], "'a' -> 'b' -> 'a' is a cycle"),
        ([*fan(0.5, 0.5), State("late", "s0")], "'s1' is a leaf in period 1"),
        ([State("now"), State("a", "nwo")], "Did you mean 'now'?"),
        ([State(" now")], "is not a name"),
        ([State(0)], "is not a name"),
        ([State("a\0")], "control character"),
    ],
)
def test_mistakes_in_a_tree(states, message):
    with pytest.raises(InputError) as caught:
        StateTree(states)
    assert message in str(caught.value)


@pytest.mark.parametrize("given", [(0.333,) * 3, (0.33,) * 3, (0.167,) * 6, (0.167, 0.167, 0.667)])
def test_rounded_probabilities_are_rescaled(given):
    with pytest.warns(Notice, match="rescaled"):
        tree = StateTree(fan(*given))
    assert [state.probability for state in tree.states[1:]] == pytest.approx([p / sum(given) for p in given])


@pytest.mark.parametrize(
    ("actions", "parts", "place", "message"),
    [
        ([START, START], {}, ("actions", "action"), "used twice"),
        ([START, Action("go", 2, "start")], {}, ("actions", "period"), "from 0 to 1"),
        ([START, Action("go", [1], "start")], {}, ("actions", "period"), "not a period"),
        ([START, Action("go", 1)], {}, ("actions", "after"), "can have only one"),
        ([START, Action("go", 1, "go")], {}, ("actions", "after"), "is a cycle"),
        ([Action("go", 1, cash_flows={"now": 1})], {}, ("cash_flows", "state"), "before the action"),
        ([Action("go", cash_flows={"up": math.inf})], {}, ("cash_flows", "amount"), "inf is not"),
        (
            [Action("go", uses={"staf": 1})],
            {"resources": [Resource("staff", 1)]},
            ("resource_use", "resource"),
            "'staff'?",
        ),
        ([START], {"securities": {"S": {"now": 1, "up": 2}}}, ("prices", "S"), "no price in state 'down'"),
        ([START], {"links": [Requires("A", "A")]}, ("links", "other_project"), "linked to itself"),
        ([START], {"links": [JointCashFlows("A", "B", {})]}, ("joint_cash_flows", "other_project"), "'B'"),
        ([START], {"borrowing_limit": -1}, ("settings", "value"), "not a limit"),
    ],
)
def test_mistakes_in_a_problem(actions, parts, place, message):
    with pytest.raises(InputError) as caught:
        Problem(TREE, [Project("A", actions)], **parts)
    (mistake,) = caught.value.mistakes
    assert (mistake.table, mistake.column) == place
    assert message in mistake.message


def test_only_the_first_unknown_names_are_searched_for():
    flows = {f"down{i}": 1 for i in range(40)}
    with pytest.raises(InputError, match="has 40 mistakes") as caught:
        Problem(TREE, [Project("A", [Action("go", cash_flows=flows)])])
    assert ["Did you mean 'down'?" in m.message for m in caught.value.mistakes] == [True] * 30 + [False] * 10


def test_an_endless_supply_of_states_is_refused(monkeypatch):
    monkeypatch.setattr("cppval.problem.tree.MAX_STATES", 10)
    with pytest.raises(InputError, match="limit of 10"):
        StateTree(iter(lambda: State("a"), None))


WIN = Outcome("win", 1, "start", 0.5)
LOSE = Outcome("lose", 1, "start", 0.5)
RUN = Switch("start", "run", 0, 1)


@pytest.mark.parametrize(
    ("rows", "parts", "place", "message"),
    [
        ([WIN], {}, ("outcomes", ("A", "win"), "probability"), "sum to 0.5"),
        ([Outcome("win", 0, "start", 1)], {}, ("outcomes", ("A", "win"), "period"), "Give period 1 or later"),
        ([Outcome("win", 1, None, 1)], {}, ("outcomes", ("A", "win"), "after"), "must follow something"),
        ([Outcome("win", 1, "strat", 1)], {}, ("outcomes", ("A", "win"), "after"), "Did you mean 'start'"),
        ([Outcome("win", 1, "start", "q")], {"parameters": {"p": 1}}, ("outcomes", ("A", "win"), "probability"), "'q'"),
        ([WIN, LOSE, Action("win", 1, "lose")], {}, ("outcomes", ("A", "win"), "outcome"), "used twice"),
        ([WIN, LOSE], {"links": [cv.MustDo(("A", "win"))]}, ("links", ("A", "win"), "action"), "up to chance"),
        ([RUN, Action("go", 1, "run")], {}, ("actions", ("A", "go"), "after"), "only a switch can follow"),
        ([RUN, Mode("rum", {1: 5})], {}, ("cash_flows", ("A", "rum"), "action"), "Did you mean 'run'"),
        ([RUN, Switch("start", "run", 1)], {}, ("switches", ("A", "start", "run"), "period"), "given twice"),
        ([RUN, Switch("run", "start", 1)], {}, ("switches", ("A", "run", "start"), "to"), "another mode"),
        ([Switch("idle", "run", 0)], {}, ("switches", ("A", "idle", "run"), "from"), "no action, outcome or mode"),
        ([Switch("start", "run", 1, 3)], {}, ("switches", ("A", "start", "run"), "until"), "from 1 to 2"),
        ([WIN, LOSE, Switch("start", "run", 1)], {}, ("switches", ("A", "start", "run"), "period"), "moved on"),
        ([WIN, LOSE, Action("go", 2, "start"), RUN], {}, ("switches", ("A", "start", "run"), "from"), "no one place"),
        (
            [Action("go", 1, "start", cash_flows={(0, 2): 1})],
            {},
            ("cash_flows", ("A", "go", "0", "2"), "period"),
            "before",
        ),
        ([Action("go", cash_flows={3: 1})], {}, ("cash_flows", ("A", "go", "3"), "period"), "from 0 to 2"),
        (
            [Action("go", amount="2 * oli")],
            {"drivers": [Driver("oil", 1)]},
            ("actions", ("A", "go"), "amount"),
            "'oil'?",
        ),
        (
            [Action("go", amount="previous(x)")],
            {"drivers": [Driver("x", 1)]},
            ("actions", ("A", "go"), "amount"),
            "a mode",
        ),
        ([Action("go", amount="1 / p")], {"parameters": {"p": 0}}, ("actions", ("A", "go"), "amount"), "comes to inf"),
        ([], {"parameters": {"a": "a + 1"}}, ("parameters", ("a",), "value"), "in a circle"),
        ([], {"parameters": {"x": 1}, "drivers": [Driver("x", 1)]}, ("parameters", ("x",), "name"), "a driver already"),
        ([], {"drivers": [Driver("x", 1, 0, 20)]}, ("drivers", ("x",), "volatility"), "0.2 for 20%"),
        ([], {"drivers": [Driver("x", 1, 0.1, up=2)]}, ("drivers", ("x",), "up"), "given twice"),
        ([], {"drivers": [Driver("x", 1, 0, 0.2, True, reversion=0.1)]}, ("drivers", ("x",), "reversion"), "arbitrage"),
        (
            [],
            {"drivers": [Driver(x, 1, 0, 0.2, correlations={y: -0.9}) for x, y in ("ab", "bc", "ca")]},
            ("correlations", ("c", "a"), "correlation"),
            "contradict",
        ),
        ([], {"dividends": {"S": {"1": 1}}}, ("dividends", (), "S"), "no security"),
        ([], {"resources": [Resource("r", {(0, 2): 5, 1: 2})]}, ("resources", ("r", "1"), "limit"), "another row"),
        ([], {"trading_cost": 2}, ("settings", ("trading_cost",), "value"), "0.01 for 1%"),
    ],
)
def test_mistakes_in_outcomes_switches_drivers_and_formulas(rows, parts, place, message):
    with pytest.raises(InputError) as caught:
        Problem(Periods(2), [Project("A", [START, *rows])], **parts)
    (mistake,) = caught.value.mistakes
    assert (mistake.table, mistake.key, mistake.column) == place
    assert message in mistake.message


def test_rounded_probabilities_of_outcomes_are_rescaled():
    with pytest.warns(Notice, match="rescaled"):
        problem = Problem(Periods(1), [Project("A", [START, *(Outcome(x, 1, "start", 0.333) for x in "abc")])])
    assert [outcome.probability for outcome in problem.projects[0].outcomes] == pytest.approx([1 / 3] * 3)


@pytest.mark.filterwarnings("ignore::cppval.Notice")
@pytest.mark.parametrize(
    "junk", [["a", "b"], ("a", "b"), {"a": ["b"]}, {(1, 2, 3): 1}, None, 1.5, -1, True, math.nan, "?", ""], ids=repr
)
def test_a_value_of_the_wrong_kind_in_any_field_gets_an_input_error(junk):
    states = [State("now"), State("a", "now"), State("b", "a")]
    rows = [
        START,
        WIN,
        LOSE,
        Action("go", 1, "win", uses={"staff": 1}),
        Switch("go", "run", 1, 2),
        Mode("run", {2: "x"}),
    ]
    parts = {
        "drivers": [Driver("x", 1, 0, 0.2), Driver("y", 1, 0, 0.2, correlations={"x": 0.5})],
        "resources": [Resource("staff", 1)],
        "links": [Requires("B", ("A", "run")), JointCashFlows("A", "B", {2: 1})],
    }
    other = Project("B", [START])

    def spoilt(items):
        for i, item in enumerate(items):
            for field in fields(item):
                with suppress(InputError):
                    yield [*items[:i], replace(item, **{field.name: junk}), *items[i + 1 :]]

    def attempt(states=states, rows=rows, other=other, **changes):
        with suppress(InputError):
            return Problem(StateTree(states), [Project("A", rows), other], **parts | changes).unfolded()

    assert attempt()
    cases = [
        {name: changed}
        for name, items in {"states": states, "rows": rows, **parts}.items()
        for changed in spoilt(items)
    ]
    cases += [{"other": project} for (project,) in spoilt([other])] + [
        {field.name: junk} for field in fields(Problem)[2:] if not field.kw_only
    ]
    assert sum(attempt(**case) is None for case in cases) > 20
    for place in range(4):
        with suppress(InputError):
            Problem(Periods(*[2, 0.1, 5, 1][:place], junk))


def test_a_list_in_place_of_one_name_gets_a_remedy():
    with pytest.raises(InputError, match=r"actions of 'A': `after` takes one name.*repeat what follows"):
        Project("A", [START, WIN, LOSE, Action("go", 1, ["win", "lose"])])
