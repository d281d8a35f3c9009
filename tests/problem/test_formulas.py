"""Formulas are arithmetic and nothing else."""

import math
import random

import numpy as np
import pytest

import cppval as cv
from cppval.problem.formulas import Formula, as_parsed, substituted, terms
from cppval.problem.parameters import figure

NAMES = {"x": 3.0, "y": -2.0, "oil price": 7.0, "yield": 0.5, "Zürich": 4.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * x ^ 2", 19),
        ("= -x**2 / 2 / 3", -1.5),
        ("2 ^ x ^ 2", 512),
        ("2 ^ -1 * x", 1.5),
        ("x - y - 1", 4),
        ("MAX(x, y, 5) + min(x; y)", 3),
        ("max(x-1,0)", 2),
        ("10% * [oil price] + yield + Zürich", 5.2),
        ("if(x > 3, log(y), 1e2)", 100),
        ("(x >= 3) + (x <> 3) + (y = -2) + (x < y + 6)", 3),
        ("abs(y) * sqrt(4) * exp(ln(x))", 12),
        ("POWER(x, 2) + LOG10(1000) + log(x + 5, 2)", 15),
        ("IF(x≥3,7,0) + (x ≠ 3) + (y ≤ 0) + 6 ÷ x", 10),
        ("+".join(["x"] * 1000), 3000),
    ],
)
def test_arithmetic(text, value):
    assert figure(text, NAMES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "is not a function"),
        ("x.real", "where an operator should be"),
        ("x[0]", "where an operator should be"),
        ("lambda: 1", "where an operator should be"),
        ("", "ends where a number or a name should be"),
        ("2 x", "has 'x' where an operator"),
        ("(x", r"or '\)'"),
        ("maxx(x, 1)", "Did you mean 'max'"),
        ("SUM(x, y)", "Write a \\+ b"),
        ("AND(x > 1, y > 1)", "Multiply the tests"),
        ("x% * 2", "Divide by 100"),
        ("log(x, 2, 3)", "Give it 1 or 2"),
        ("yeild", "Did you mean 'yield'"),
        ("max(x)", "2 or more"),
        ("1,5 * x", "decimal point"),
        ("max(x - 1,000, 0)", "one number or two"),
        ("1 < x < 5", "two comparisons"),
        ("previous(x + 1)", "one name"),
        ("x * 9^9^9", "too large"),
        ("1e999", "too large"),
        ("x^x^x^x^x", "comes to inf"),
        ("log(y) > 0", "comes to nan"),
        ("(" * 900 + "x" + ")" * 900, "nested over 50 deep"),
        ("-" * 1900 + "x", "nested over 50 deep"),
        ("x+" * 10**6 + "x", "over 2,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_is_refused_with_a_remedy(text, message):
    with pytest.raises(cv.InputError, match=message) as caught:
        figure(text, NAMES)
    assert len(str(caught.value)) < 300


def test_any_text_gives_a_number_or_an_input_error():
    rng = random.Random(0)
    read = 0
    pieces = [
        *"xy()+-*/^,%<>=.e019 [];'\\\0é²٣",
        "**",
        "max(",
        "if(",
        "previous(",
        "log(",
        "1e308",
        "__class__",
        "[oil price]",
    ]
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        try:
            assert math.isfinite(figure(text, NAMES))
            read += 1
        except cv.InputError:
            pass
    assert read > 300


def test_random_formulas_agree_with_python_on_arrays():
    rng = random.Random(1)
    levels = np.array([0.5, 2.0, 3.25])

    def expression(depth):
        if not depth:
            return rng.choice(["x", "2.0", "0.3", "x"])
        a = expression(depth - 1)
        b = expression(rng.randrange(depth))
        return rng.choice(
            [
                f"{a} + {b}",
                f"{a} - {b}",
                f"{a} * {b}",
                f"{a} / x",
                f"-{a}",
                f"({a})",
                f"max({a}, {b})",
                f"x ** -x * {a}",
            ]
        )

    for _ in range(500):
        text = expression(4)
        expected = [eval(text, {"x": x}) for x in levels.tolist()]
        assert np.broadcast_to(Formula(text)(lambda _: levels), 3) == pytest.approx(expected)
        assert np.broadcast_to(Formula(as_parsed(text))(lambda _: levels), 3) == pytest.approx(expected)
        assert np.broadcast_to(sum(Formula(term)(lambda _: levels) for term in terms(text)), 3) == pytest.approx(
            expected
        )
        shifted = Formula(substituted(text, {"x": "[y 1] - 1"}))
        assert np.broadcast_to(shifted(lambda _: levels + 1), 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [("-2^2", "-(2 ^ 2)"), ("2**3**2", "2 ^ (3 ^ 2)"), ("(-x)^2", "(-x) ^ 2"), ("(x<1)<2", "(x < 1) < 2")],
)
def test_a_formula_is_said_back_with_brackets_where_readers_differ(text, said):
    assert as_parsed(text) == said


def test_a_long_product_of_sums_is_not_multiplied_out_without_end():
    text = "*".join(["(x - 2)"] * 200)
    assert len(terms(text)) <= 64


def test_a_formula_that_fails_in_one_state_is_placed():
    project = cv.Project("P", [cv.Action("go", cash_flows={(1, 2): "log(x - 9)"})])
    with pytest.raises(cv.InputError, match=r"no finite value in some state of period [12]") as caught:
        cv.value(cv.Problem(cv.Periods(2), [project], drivers=[cv.Driver("x", 10, 0, 0.3)]), "neutral")
    assert (caught.value.mistakes[0].table, caught.value.mistakes[0].key) == ("cash_flows", ("P", "go", "1", "2"))


@pytest.mark.parametrize(
    ("test", "price"),
    [("s >= 120", 50), ("s - 120 >= 0", 50), ("s = 120", 50), ("s > 120", 0), ("s < 120", 50), ("s <= 80", 50)],
)
def test_a_level_on_a_threshold_is_not_missed_by_rounding(test, price):
    digital = cv.Project("P", [cv.Action("own", cash_flows={1: f"100 * ({test})"})])
    problem = cv.Problem(cv.Periods(1), [digital], drivers=[cv.Driver("s", 100, up=1.2, down=0.8)])
    assert cv.value(problem, "neutral").selling_price["P"] == pytest.approx(price)


@pytest.mark.parametrize("shared", [False, True])
def test_rescaled_probabilities_still_follow_their_parameters(shared):
    chances = {"x": "p", "y": "q", "z": 0.33}
    if shared:
        world = [cv.State("0"), *(cv.State(name, "0", p) for name, p in chances.items())]
        rows = [cv.Action("go", cash_flows={"x": 90})]
    else:
        world = cv.Periods(1)
        rows = [cv.Action("go"), *(cv.Outcome(name, 1, "go", p, 90 * (name == "x")) for name, p in chances.items())]
    with pytest.warns(cv.Notice, match="rescaled"):
        problem = cv.Problem(world, [cv.Project("P", rows)], parameters={"p": 0.33, "q": 0.33})
        assert cv.value(problem, "neutral").selling_price["P"] == pytest.approx(30)
    assert cv.value(problem.with_parameters(p=0.5, q=0.17), "neutral").selling_price["P"] == pytest.approx(45)


def test_the_end_of_a_switch_follows_its_parameter_though_it_starts_there():
    option = cv.Project("P", [cv.Action("own"), cv.Switch("own", "used", 1, figure("T", {"T": 1}), "period")])
    problem = cv.Problem(cv.Periods(3), [option], parameters={"T": 1})
    assert cv.value(problem.with_parameters(T=3), "neutral").selling_price["P"] == pytest.approx(3)
