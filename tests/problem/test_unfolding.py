"""Problems with outcomes, modes and drivers, solved on the unfolded state tree."""

import math
import pickle
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from helpers import drawn_trees
from helpers.builders import drug, prices, wildcatter
from pytest import approx

import cppval as cv
from cppval import Action, Driver, Mode, Outcome, Periods, Problem, Project, Switch
from cppval.engines.models.strategies import Strategies

PUT = Project("Put", [Action("own"), Switch("own", "used", 0, 2, "52 - stock")])
DRUGS = [
    drug("1", (10, 90, 220), (0.3, 0.5, 0.8), 3100),
    drug("2", (10, 80, 200), (0.4, 0.6, 0.8), 3250),
    drug("3", (10, 90, 180), (0.3, 0.6, 0.9), 3300),
    drug("4", (10, 100, 170), (0.4, 0.6, 0.8), 3000),
    drug("5", (10, 70, 210), (0.35, 0.5, 0.9), 3150),
]


pytestmark = pytest.mark.usefixtures("the_search_alone")


def optimum(problem, investor):
    best = cv.solve(problem, investor, solver="open")
    assert best.status == "optimal"
    assert best.investor.worth(best.wealth.to_numpy(), best.probability.to_numpy()) == approx(
        best.certainty_equivalent, abs=0.005
    )
    return best.certainty_equivalent


def price(problem, investor, project):
    selling, buying = prices(problem, investor, project, solver="open")
    assert selling == approx(buying, abs=0.005)
    return selling


def pipeline(count):
    return Problem(Periods(3), DRUGS[:count], resources=[cv.Resource("spending", 60 * count)])


def test_she_does_not_see_a_survey_that_she_did_not_buy():
    assert price(wildcatter(), "neutral", "Well") == approx(22.5)
    blind = replace(wildcatter(), links=[cv.MustDo(("Well", "blind"))])
    assert optimum(blind, "neutral") == approx(20)
    best = cv.solve(blind, "neutral")
    assert list(best.wealth.items()) == [
        (f"2 (Well: {x} blind)", w) for x, w in [("soaking", 200), ("wet", 50), ("dry", -70)]
    ]
    assert list(best.probability) == approx([0.2, 0.3, 0.5]) and best.tree.at(1) == ("1",)


def test_a_solution_speaks_in_her_own_names():
    best = cv.solve(wildcatter(), "neutral")
    assert best.describe()["Well"].startswith("At time 0: survey. At time 1, after closed: drill closed.")
    assert best.strategy.Well["1 (Well: diffuse)"] == "leave diffuse"
    assert best.probability["2 (Well: diffuse)"] == approx(0.41) and len(best.wealth) == 7
    assert set(best.outcomes.action[best.outcomes.period == 1]) == {"closed", "open", "diffuse"}


def test_an_exported_model_speaks_in_her_own_names():
    with cv.gurobi_model(wildcatter(), "neutral", form="table2") as model:
        assert "action[Well,drill_closed,1__Well__closed_]" in [variable.VarName for variable in model.getVars()]
        model.optimize()
        assert model.ObjVal == approx(22.5)


def test_a_call_on_a_share_with_a_yield():
    call = Project("Call", [Action("own"), Switch("own", "used", 0, 10, "stock - 100")])
    stock = Driver("stock", 100, up="exp(0.2 * sqrt(1 / 10))", traded=True, dividend_yield="payout")
    problem = Problem(
        Periods(10, 0.05, per_year=10, continuous=True), [call], drivers=[stock], parameters={"payout": 0.08}
    )
    assert price(problem, "exponential:0.1", "Call") == approx(6.4470, abs=5e-5)
    assert cv.price_bounds(problem.with_parameters(payout=0)).iloc[0].tolist() == approx([10.2534] * 2, abs=5e-4)


def test_a_put_on_an_asset_that_cannot_be_traded():
    drivers = [Driver("asset", 100, 0.08, 0.3), Driver("share", 1, 0.1, 0.25, True, correlations={"asset": 0.75})]
    put = Project("Put", [Action("own", cash_flows={("n", "n"): "max(100 - asset, 0)"})])
    problem = Problem(Periods("n", per_year="n", continuous=True), [put], drivers=drivers, parameters={"n": 9})

    def recursion(steps):
        """On a table by the share's downs and the asset's. They fall alike with probability (1 + 0.75) / 2."""
        shock = 0.3 / steps**0.5
        asset = 100 * math.exp(0.08) * np.exp(shock * (steps - 2 * np.arange(steps + 1))) / math.cosh(shock) ** steps
        up, down = np.exp(0.1 / steps + np.array([0.25, -0.25]) / steps**0.5) / math.cosh(0.25 / steps**0.5)
        weight = (1 - down) / (up - down)
        worth = np.tile(np.maximum(100 - asset, 0), (steps + 1, 1))
        for _ in range(steps):
            loss = np.exp(-0.1 * worth)
            if_up = -10 * np.log(0.875 * loss[:-1, :-1] + 0.125 * loss[:-1, 1:])
            if_down = -10 * np.log(0.125 * loss[1:, :-1] + 0.875 * loss[1:, 1:])
            worth = weight * if_up + (1 - weight) * if_down
        return worth.item()

    assert recursion(9) == approx(8.6456, abs=5e-5)
    assert price(problem.with_parameters(n=4), "exponential:0.1", "Put") == approx(recursion(4), abs=0.002)


def test_four_drugs_under_a_spending_cap():
    assert optimum(pipeline(4), "neutral") == approx(1290.877, abs=0.002)
    assert len(pipeline(5).unfolded().tree.scenarios) == 4**5


@pytest.mark.parametrize(("cost", "opening", "closing", "worth"), [(450, 0.3, 0.2, 9.6405), (200, 0, 0, 24.0745)])
def test_a_mine_that_opens_and_closes(cost, opening, closing, worth):
    rows = [Action("own"), Mode("open", {(1, 10): f"0.01 * (previous(gold) - {cost})"})]
    rows += [Switch(shut, "open", 0, 9, -opening) for shut in ("own", "closed")] + [
        Switch("open", "closed", 1, 9, -closing)
    ]
    problem = Problem(
        Periods(10, 0.1), [Project("Mine", rows)], drivers=[Driver("gold", 400, up=1.2, down=0.9, probability=2 / 3)]
    )
    assert price(problem, "neutral", "Mine") == approx(worth, abs=5e-5)
    assert Strategies(problem.unfolded()).count <= 2 + 6 * len(problem.unfolded().tree)


def test_formulas_may_name_the_prices_of_a_state_tree():
    lattice = cv.lattice("stock", 50, {"u": (0.6, 1.2), "d": (0.4, 0.8)}, 2, rate=math.expm1(0.05))
    problem = Problem(lattice.tree, [PUT], lattice.levels)
    assert price(problem, "exponential:0.1", "Put") == approx(5.0896324742, abs=1e-4)
    assert "At time 1, switch from own to used in d." in cv.solve(problem, "exponential:0.1").describe()["Put"]
    assert price(problem.without_securities(), "neutral", "Put") == approx(4.8 / math.exp(0.05) + 0.96 / math.exp(0.1))


def gamble(period):
    """Its deviation is 60 if she takes it for sure, and less if she takes it only now and then."""
    return Project(
        "Bet", [Action("take", period), Outcome("win", 2, "take", 0.5, 100), Outcome("lose", 2, "take", 0.5, -20)]
    )


@pytest.mark.filterwarnings("ignore:Nothing is decided before:cppval.Notice")
def test_an_unseen_outcome_is_no_coin_to_toss():
    def coin(cost):
        return Project(
            "Coin", [Action("toss", amount=-cost), *(Outcome(x, 1, "toss", 0.5) for x in ("heads", "tails"))]
        )

    assert optimum(Problem(Periods(2), [coin(1), gamble(1)]), "stdev:50") == approx(19)
    assert optimum(Problem(Periods(2), [coin(100), gamble(1)]), "stdev:50") == approx(0)
    assert optimum(Problem(Periods(2), [coin(1), gamble(1)]).unfolded().only("Bet"), "stdev:50") == approx(0)


def test_nor_are_the_finer_cells_of_a_shared_draw():
    rows = [Action("fair"), Outcome("heads", 1, "fair", 0.5), Outcome("tails", 1, "fair", 0.5)]
    rows += [Action("bent", amount=-100), Outcome("rare", 1, "bent", 0.25), Outcome("usual", 1, "bent", 0.75)]
    problem = Problem(Periods(2), [Project("Coin", rows), gamble(1)])
    assert len(problem.unfolded().tree.at(1)) == 3
    assert optimum(problem, "stdev:56") == approx(20)  # Betting in three quarters of the cases would give 30.


def test_holdings_do_not_depend_on_what_she_has_not_seen():
    problem = replace(wildcatter(), drivers=[Driver("oil", 1, 0.05, 0.2, True)], links=[cv.MustDo(("Well", "blind"))])
    best = cv.solve(problem, "stdev:150")
    assert list(best.holdings.index) == ["0", "up", "down"] and best.stdev == approx(150, rel=1e-4)
    assert best.mean == approx(best.certainty_equivalent)


def test_events_that_exclude_each_other_share_a_draw():
    rows = []
    places = [None]
    for t in range(3):
        before = places
        places = []
        for after in before:
            for action in (f"{after} test", f"{after} treat"):
                rows.append(Action(action, t, after))
                p = (len(rows) % 17 + 1) / 19
                rows += [Outcome(f"{action} {x}", t + 1, action, q) for x, q in (("+", p), ("-", 1 - p))]
                places += [f"{action} +", f"{action} -"]
    tree = Problem(Periods(3), [Project("Patient", rows)]).unfolded().tree
    assert len(tree.scenarios) <= 3 * 5 * 9 and tree.probability[tree.span(3)].sum() == approx(1)


def test_a_rigid_plan_fixes_each_decision_and_switch():
    problem = Problem(Periods(2), [PUT], drivers=[Driver("stock", 50, up=1.2, down=0.8, probability=0.6)])
    assert list(cv.flexibility(problem, "neutral").loc["Put"])[:3] == approx([5.76, 2, 3.76])


ODDITIES = pytest.mark.filterwarnings(
    "ignore:The cash flow of the mode .* is never paid:cppval.Notice",
    "ignore:Nothing is decided before:cppval.Notice",
    "ignore:The limit of .* never binds:cppval.Notice",
)
SEEDS = [seed for seed in range(25) if drawn_trees.random_problem(seed).unfolded_size() < 120]


@pytest.mark.parametrize("seed", SEEDS)
@ODDITIES
def test_random_drawn_trees_agree_with_a_plain_recursion(seed):
    problem = drawn_trees.random_problem(seed)
    traded = drawn_trees.random_problem(seed, traded=True)
    assert optimum(problem, "log") == approx(drawn_trees.log_optimum(problem), abs=0.005)
    if traded.unfolded_size() < 120:
        assert optimum(traded, "exponential:0.02") == approx(drawn_trees.hedged_optimum(traded, 0.02), abs=0.005)


@pytest.mark.parametrize("seed", SEEDS)
@ODDITIES
def test_a_duty_may_name_a_late_action_or_a_mode(seed):
    problem = drawn_trees.random_problem(seed)
    part = (problem.projects[0].modes or problem.projects[0].actions)[-1]
    problem = replace(problem, links=[*problem.links, cv.MustDo(("A", part.name))])
    best = drawn_trees.log_optimum(problem)
    if best:
        assert optimum(problem, "log") == approx(best, abs=0.005)
    else:
        with pytest.raises(cv.InfeasibleError):
            optimum(problem, "log")


@ODDITIES
def test_random_drawn_trees_agree_with_enumeration_under_a_risk_limit():
    compared = 0
    for seed in SEEDS:
        problem = drawn_trees.random_problem(seed)
        with suppress(OverflowError):  # There are too many strategies to list.
            mean, deviation = drawn_trees.frontier(problem)
            limit = max(0.6 * deviation[mean.argmax()], 0.1)
            best = mean[deviation <= limit].max()
            assert optimum(problem, cv.MeanRisk(cv.StDev(), limit)) == approx(best, abs=0.005), seed
            compared += 1
    assert compared >= 15


@pytest.mark.parametrize("seed", SEEDS)
def test_rounding_gives_strategies_that_use_only_what_she_knows(seed):
    strategies = Strategies(replace(drawn_trees.random_problem(seed), resources=[cv.Resource("staff", 99)]).unfolded())
    preferences = np.random.default_rng(seed).random((5, strategies.count))
    bounds = strategies.bounds("A")
    for preference, strategy in zip(preferences, strategies.rounded(preferences, bounds)):
        assert (strategy == strategies.rounded(preference, bounds)).all()
        assert not strategies.consistency.at(strategy).any()
        ties = [rows for rows in strategies.couplings if rows.name.startswith(("unseen", "joint", "entered"))]
        assert all((rows.expression.at(strategy) <= 0).all() for rows in ties)
    assert len(strategies.labels()) == len(set(strategies.labels())) == strategies.count


@pytest.mark.parametrize(
    "problem",
    [
        Problem(Periods(1000), drivers=[Driver("x", 1, 0, 0.1)]),
        Problem(Periods(2), drivers=[Driver(f"x{i}", 1, 0, 0.1) for i in range(40)]),
        Problem(
            Periods(3), [replace(DRUGS[0], name=str(i)) for i in range(50)], resources=[cv.Resource("spending", 1)]
        ),
        Problem(
            Periods(40),
            [Project("P", [Action("a"), *(Outcome(f"{x}{t}", t, "a", 0.5) for t in range(1, 41) for x in "xy")])],
        ),
    ],
)
def test_a_problem_too_large_to_unfold_is_refused_before_it_is_listed(problem):
    assert problem.unfolded_size() == math.inf
    with pytest.raises(cv.TooLargeError, match="over 500,000 states"):
        problem.unfolded()


def test_the_methods_of_a_problem_work_on_every_form():
    well = Project("Well", [Action("drill", amount="-cost"), Outcome("dry", 1, "drill", "1 - p")])
    well = replace(
        well, outcomes=[*well.outcomes, Outcome("wet", 1, "drill", "p", cash_flows={(1, "life"): "oil", (1, 2): -5})]
    )
    given = {"cost": "2 * rig", "rig": 10, "p": 0.4, "r": 0, "life": 1}
    problem = Problem(Periods(2, "r", 7), [well], drivers=[Driver("oil", 60, 0, 0.3)], parameters=given)
    assert price(problem, "neutral", "Well") == approx(0.4 * 50 - 20)
    changed = problem.with_parameters({"rig": 5}, p=0.5, r="10%", life=2)
    assert price(changed, "neutral", "Well") == approx(0.5 * 55 * (1 / 1.1 + 1 / 1.21) - 10)
    assert changed.with_parameters(given) == problem == pickle.loads(pickle.dumps(problem)) != changed
    assert pickle.loads(pickle.dumps(problem)).with_parameters(p=1).projects[0].outcomes[0].probability == 0
    assert price(problem.with_project(well.scaled(costs=2, revenues=3)), "neutral", "Well") == approx(0.4 * 160 - 40)
    assert optimum(problem.only().with_budget(100).with_rate(0.1), "neutral") == approx(121)
    assert "Parameters: cost = 20, rig = 10" in repr(problem) and problem.unfolded_size() == len(
        problem.unfolded().tree
    )
    with pytest.raises(cv.InputError, match="Did you mean 'rig'"):
        problem.with_parameters(rigs=1)
    with pytest.raises(cv.InputError, match="changed after it was unfolded"):
        cv.solve(problem.unfolded().with_project(gamble(1)), "neutral")


def test_drivers_move_beside_a_state_tree():
    states = [
        cv.State("now"),
        cv.State("boom", "now", 0.25, 0.1),
        cv.State("bust", "now", 0.75),
        cv.State("never", "now", 0),
    ]
    project = Project("P", [Action("go", cash_flows={"boom": "x", 1: "previous(x)", "never": 5})])
    problem = Problem(cv.StateTree(states), [project], drivers=[Driver("x", 10, up=2, down=0.5, traded=True)])
    assert dict(problem.prices.x) == approx({"now": 10, "boom/up": 20, "boom/down": 5, "bust/up": 20, "bust/down": 5})
    flows = problem.unfolded().projects[0].actions[0].cash_flows
    assert flows == approx({"boom/up": 30, "boom/down": 15, "bust/up": 10, "bust/down": 10})


def test_cash_flows_that_outlive_a_switch_get_a_notice():
    with pytest.warns(cv.Notice, match="go on after a switch"):
        project = Project("P", [Action("build", cash_flows={(1, 2): 10}), Switch("build", "bigger", 1, amount=1)])
    assert price(Problem(Periods(2), [project]), "neutral", "P") == approx(21)


def test_the_numbers_of_states_may_be_formulas():
    states = [cv.State("now"), cv.State("up", "now", "p"), cv.State("down", "now", "1 - p")]
    problem = Problem(states, [Project("P", [Action("go", cash_flows={"up": 10})])], parameters={"p": 0.2})
    assert [price(each, "neutral", "P") for each in (problem, problem.with_parameters(p=0.7))] == approx([2, 7])


def test_a_strategy_in_words_leaves_out_outcomes_that_go_without_saying():
    outcomes = [cv.Outcome("open", 1, "survey", 0.5), cv.Outcome("closed", 1, "survey", 0.5)]
    actions = [cv.Action("survey"), cv.Action("drill", 1, "open", "oil - 100"), cv.Action("leave", 1, "open")]
    problem = Problem(cv.Periods(1), [cv.Project("Lease", actions, outcomes)], drivers=[cv.Driver("oil", 100, up=1.2)])
    words = cv.solve(problem, "neutral").describe()["Lease"]
    assert "after open: drill if oil is at least 120; otherwise leave." in words


def test_a_switch_added_after_unfolding_is_refused():
    unfolded = Problem(cv.Periods(1), drivers=[cv.Driver("oil", 100, up=1.2)]).unfolded()
    with pytest.raises(cv.InputError, match="changed after it was unfolded"):
        cv.value(
            unfolded.with_project(cv.Project("P", [cv.Action("own"), cv.Switch("own", "used", 1, amount=5)])), "log"
        )


@pytest.mark.parametrize("rollback", [False, True])
def test_outcomes_are_drawn_once_when_a_formula_names_a_dropped_security(rollback, monkeypatch):
    monkeypatch.setattr("cppval.valuation.search_or_rollback.ROLLBACK", rollback)
    lattice = cv.binomial("oil", 100, 0, 0.2, 1)
    rows = [cv.Action("drill"), cv.Outcome("wet", 1, "drill", 0.4, "oil"), cv.Outcome("dry", 1, "drill", 0.6)]
    problem = Problem(lattice.tree, [cv.Project("Well", rows)], lattice.levels).without_securities()
    assert cv.value(problem, "neutral").selling_price["Well"] == approx(40)
    assert cv.breakdown(problem, "neutral").npv["Well"] == approx(40)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(
    ("mode", "when", "first"),
    [
        ("on", 0, 1),
        ("on", "0", 1),
        ("on", (0, "T - 1"), 1),
        ("on", (0, "T"), None),
        ("on", "1", None),
        ("off", 1, 2),
        ("off", (0, 2), None),
        ("sold", 2, 3),
        ("sold", 3, None),
        ("lost", 3, "cannot be entered in time"),
    ],
)
def test_a_cash_flow_of_a_mode_gets_a_notice_just_if_it_can_never_be_paid(mode, when, first, joint, recwarn):
    switches = [("own", "on", 0, 2), ("on", "off", 0, 2), ("off", "sold", 0, 2), ("sold", "lost", 1)]
    rows = [Action("own"), *(Switch(*switch) for switch in switches), cv.Mode(mode, {} if joint else {when: 100})]
    links = [cv.JointCashFlows("Other", ("P", mode), {when: 100})] * joint
    projects = [Project("P", rows), Project("Other", [Action("go")])]
    worth = cv.value(Problem(Periods(3), projects, links=links, parameters={"T": 1}), "neutral", "P").selling_price["P"]
    notices = [str(warning.message) for warning in recwarn if warning.category is cv.Notice]
    if first is None:
        assert worth >= 100 and not notices
    else:
        (notice,) = notices
        assert worth == approx(0) and f"of the mode {mode!r} of 'P'" in notice and "is never paid" in notice
        assert (first if isinstance(first, str) else f"first pays in period {first}.") in notice
