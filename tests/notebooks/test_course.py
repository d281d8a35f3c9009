"""The lessons: their answers, their folded solutions, and whether their text stays true for other numbers."""

import itertools
import math
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers.lessons import COURSE, LESSONS, cells, drawn, execute, running

from cppval.notebook_tools.recording import declared_in, recorded

TEACHERS = (COURSE.parents[1] / "docs" / "teachers.md").read_text(encoding="utf-8")
STUDENTS = pd.read_csv(COURSE / "students.csv")

# The answers for the default parameters, from arithmetic that needs no solver where there is any.
ANSWERS = {
    "0_cost_of_capital": {"at_wacc": 1160 / 1.076 - 1000, "by_capm": 960 / 1.13 + 200 / 1.04 - 1000, "price": -17.99},
    "1_flexibility": {"build_now": 600, "price": 850 / 1.1, "flexibility": 850 / 1.1 - 600},
    "2_risk_attitude": {"selling_price": 100, "buying_price": 250 - np.sqrt(32500)},
    "3_replication": {"build_now": -4, "price": 0.4 * 67.68 / 1.08, "shares": 2.82},
    "4_incomplete_markets": {"price": 20 - 100 * np.log(np.cosh(0.4)) / 1.08},
    "5_portfolios": {"best_score": 15.5, "best_portfolio": "Cinema + Boats"},
    "6_inside_the_model": {"mean_without_share": 241.95, "price": 15.57},
    "7_information": {"price": 22.5, "survey": 12.5, "perfect_information": 35},
}

# Numbers for which the story changes: build at once, lose on the deal, meet the budget or the risk limit.
OTHER_NUMBERS = {
    "0_cost_of_capital": [{"cost": 1200, "beta": -0.3, "debt_share": 0}, {"cost": 900, "tolerance": 2000}],
    "1_flexibility": [{"cost": 1000, "income": 500}, {"cost": 4000}, {"cost": 2500}],
    "2_risk_attitude": [{"cash": 250, "prize": 180, "offer": 130}, {"offer": 20}],
    "3_replication": [{"cost": 70, "high": 150, "low": 90, "share_now": 25}, {"cost": 200}, {"probability": 0.4}],
    "4_incomplete_markets": [{"cost": 200, "exposure": 6, "tolerance": 60}, {"cost": 20, "rate": 0.25}],
    "5_portfolios": [{"cinema": [35, 80, 5], "budget": 50}, {"cinema": [40, 5, 20], "penalty": 0.1, "budget": 500}],
    "6_inside_the_model": [{"pilot_cost": 60, "low": 70, "risk_limit": 40, "budget": 150}, {"rate": 0.1}],
    "7_information": [{"fee": 0, "dry": -10}, {"fee": 30, "dry": -150}],
}


def claims(name, p):
    """Phrases of a lesson, each with whether it is true of these parameters, worked out without the lesson's code."""
    chance = p["probability"]
    growth = 1 + p["rate"]
    match name[0]:
        case "0":
            wacc = p["rate"] + (1 - p["debt_share"]) * p["equity_beta"] * p["premium"]
            npv = (p["sales"] + chance * p["contract"]) / (1 + wacc) - p["cost"]
            return {r"WACC \|[^|]*\| run it": npv > 0, r"WACC \|[^|]*\| do not run it": npv <= 0}
        case "1":
            now = p["income"] - p["cost"] + (chance * p["high"] + (1 - chance) * p["low"]) / growth
            wait = (chance * max(p["high"] - p["cost"], 0) + (1 - chance) * max(p["low"] - p["cost"], 0)) / growth
            return {
                "the board is right": 0 < now >= wait,
                "you should wait": wait > max(now, 0),
                "positive NPV and all": wait > now > 0,
                "not worth building at either date": max(now, wait) <= 0,
                "walk away if they are cheap": p["low"] <= p["cost"],
            }
        case "2":

            def utility(cash, prize):
                return chance * math.log(cash * growth + prize) + (1 - chance) * math.log(cash * growth)

            cash = p["cash"]
            offer = p["offer"]
            prize = p["prize"]
            return {
                "would sell,": utility(cash + offer, 0) > utility(cash, prize),
                "would buy.": offer < cash and utility(cash - offer, prize) > utility(cash, 0),
            }
        case "3":
            premium = chance * p["share_high"] + (1 - chance) * p["share_low"] - growth * p["share_now"]
            return {"lies below the true": premium > 1e-9, "lies above the true": premium < -1e-9}
        case "4":
            copied = 20 * p["exposure"] - p["cost"]
            return {
                "do not even settle": abs(copied) < p["swing"] / growth,
                "should stay shut": copied <= -p["swing"] / growth,
                "like insurance": growth < 1.2,
            }
        case "5":

            def score(cost, hot, wet):
                risk = abs(hot - wet) * math.sqrt(chance * (1 - chance))
                return chance * hot + (1 - chance) * wet - cost * growth - p["penalty"] * risk

            kiosk, cinema, both = (score(*x) for x in (p["kiosk"], p["cinema"], np.add(p["kiosk"], p["cinema"])))
            return {
                "accountant is right": kiosk >= max(cinema, both, 0),
                "accountant is wrong": kiosk < max(cinema, both, 0),
                "It is insurance": both - max(kiosk, 0) > cinema + 0.01,
                "risks need not": (p["kiosk"][1] - p["kiosk"][2]) * (p["cinema"][1] - p["cinema"][2]) < 0,
                "has no price": max(p["kiosk"][0], p["cinema"][0], p["boats"][0]) > p["budget"],
            }
        case "6":
            risk = abs(p["high"] - p["launch_cost"] * growth) * math.sqrt(chance * (1 - chance))
            return {
                r"if it passes \|[^|]*\|[^|]*\| yes": risk <= p["risk_limit"],
                "earn no more than cash": p["rate"] == 0.1,
            }
        case "7":
            gains = np.array([1 - chance, 0.6 * chance, 0.4 * chance]) * [p["dry"], p["wet"], p["soaking"]] / growth**2
            by_report = np.array([[0.1, 0.3, 0.5], [0.3, 0.4, 0.4], [0.6, 0.3, 0.1]]) @ gains
            worth = by_report.clip(0).sum() - max(gains.sum(), 0)
            return {
                "you would drill": gains.sum() > 0,
                "you should buy it": worth > p["fee"] + 1e-9,
                "No report would change": worth < 1e-9,
                "too much": min(worth, p["fee"]) > 0.005,
            }


def fixed_text(name):
    return "\n\n".join(cell.source for cell in cells(name, "markdown"))


def solutions(name):
    """The words and the code of each folded solution."""
    return re.findall(r"<details>\n<summary>Solution</summary>\n\n(.*?)```python\n(.*?)```", fixed_text(name), re.S)


def numbers_in(text):
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,]*\.?\d*", text.replace("−", "-"))]


def unsupported(text, output):
    """The bold figures of a text that no number in the output rounds to."""
    return [
        figure
        for figure in re.findall(r"\*\*(-?[\d.]+)\*\*", text)
        if float(figure) not in {round(number, len(figure.partition(".")[2])) for number in numbers_in(output)}
    ]


def equations(text):
    """Each formula whose last two sides are plain arithmetic, with the value of each."""
    spellings = [(r"\\left|\\right", ""), (r"\\times|\\,", "*"), (r" \\ln", "*log"), (r"\s+", " ")]
    spellings += [(r"\\frac\{(.*?)\}\{(.*?)\}", r"((\1)/(\2))"), (r"\^\{(.*?)\}", r"**(\1)")]
    for formula in re.findall(r"\$+([^$]+)\$+", text):
        python = formula
        for latex, plain in spellings:
            python = re.sub(latex, plain, python)
        sides = python.split("=")[-2:]
        if len(sides) == 2 and all(re.fullmatch(r"([-+*/(). \de]|log)+", side) for side in sides):
            yield formula, *(eval(side, {"log": math.log, "e": math.e}) for side in sides)


def check_text(name, parameters, run):
    """Check a run's arithmetic and verdicts, and return the verdicts."""
    text = "\n\n".join(run.said)
    sums = list(equations(text))
    assert len(sums) >= 2 and not re.search(r"\b(nan|inf|None)\b|np\.float", text)
    for formula, left, right in sums:  # The figures that go in are rounded to cents, or to six decimals.
        assert left == pytest.approx(right, abs=0.02 + 1e-6 * max(map(abs, numbers_in(formula)))), formula
    truth = claims(name, run.variables | parameters)
    assert {phrase: bool(re.search(phrase, " ".join(text.split()))) for phrase in truth} == truth, parameters
    return truth


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_gives_the_known_answers_and_its_solutions_hold(name):
    assert len(solutions(name)) == fixed_text(name).count("### Exercise") == fixed_text(name).count("</details>") == 3
    with running(name) as run:
        assert {key: run.answers[key] for key in ANSWERS[name]} == pytest.approx(ANSWERS[name], abs=0.005)
        check_text(name, {}, run)
        for words, code in solutions(name):
            assert "assert " in code
            assert not unsupported(words, execute(code, run.variables))


@pytest.mark.parametrize("name", LESSONS)
def test_the_text_is_true_for_every_student_and_when_the_story_changes(name):
    """The class list as it stands, then the largest numbers that the kit draws for it, then the other stories."""
    defaults = {key: found.default for key, found in declared_in(cells(name, "code")[0].source).items()}
    kit = drawn(name, COURSE / "students.csv")
    largest = max(kit.numbers, key=lambda student: abs(kit.answers[student]["Q1"]))
    code = [cell.source for cell in cells(name, "code")]
    after_text = [later for cell, later in itertools.pairwise(code) if "say(" in cell][-1]
    verdicts = []
    for numbers in [*STUDENTS.to_dict("records"), *OTHER_NUMBERS[name], kit.numbers[largest]]:
        with running(name, "" if numbers is kit.numbers[largest] else after_text, **numbers) as run:
            verdicts.append(check_text(name, defaults | numbers, run))
            if numbers is kit.numbers[largest]:
                assert run.variables["answers"] == pytest.approx(kit.answers[largest])
                assert not [
                    words for words, code in solutions(name) if unsupported(words, execute(code, run.variables))
                ]
    assert (pd.DataFrame(verdicts).nunique() == 2).all(), "Each phrase should be true in one case and false in another."


@pytest.mark.parametrize("name", LESSONS)
def test_fixed_text_quotes_only_numbers_that_no_parameter_moves(name):
    """Figures belong in `say`, unless the cell is tagged as telling of a case with numbers of its own."""
    outputs = [output for cell in cells(name, "code") for output in cell.outputs]
    shown = "\n".join(output.get("text") or output.data.get("text/plain", "") for output in outputs)
    for cell in itertools.takewhile(lambda cell: "## Exercises" not in cell.source, cells(name, "markdown")):
        if "own-numbers" in cell.metadata.get("tags", []):
            assert not unsupported(cell.source, shown)
        else:
            text = re.sub(r"^# \d\.|[Ll]essons? \d( and \d)?|\(\d{4}\)|\(\d_\w+\.ipynb\)", "", cell.source)
            assert set(numbers_in(text)) <= {0, 1, 2}, cell.source
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert "Gustafsson" in fixed_text(name).partition("## References")[2]


@pytest.mark.parametrize("name", LESSONS)
def test_the_page_for_teachers_lists_the_parameters_and_answers(name):
    first = cells(name, "code")[0]
    assert first.metadata.tags == ["parameters"]
    row = re.search(rf"^\| {name[0]} \| (`.*?) \| (`.*?) \|$", TEACHERS, re.M)
    further, answers = (re.findall(r"`(.*?)`", column) for column in row.groups())
    assert {*further, *STUDENTS.columns, "solver"} == set(declared_in(first.source))
    assert answers == list(recorded(COURSE / f"{name}.ipynb"))
    assert f"(../notebooks/course/{name}.ipynb)" in TEACHERS


@pytest.mark.parametrize("name", [*LESSONS, "assignment", "marking"])
def test_plumbing_is_folded_in_jupyter_and_on_the_site_and_code_fits_a_window(name):
    for cell in cells(name, "code"):
        folded = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert folded == ("hide-input" in cell.metadata.get("tags", [])), cell.source
        assert folded or not re.search(r"^(import|from) |\bsay\(|cv\.record", cell.source, re.M), cell.source
    code = [cell.source for cell in cells(name, "code")] + [solution for _, solution in solutions(name)]
    assert not [line for line in "\n".join(code).splitlines() if len(line) > 88]


def test_only_lesson_6_imports_gurobipy():
    code = ["import sys, cppval, unittest.mock", "cppval.plots = unittest.mock.MagicMock()"]
    for name in set(LESSONS) - {"6_inside_the_model"}:
        code += [cell.source for cell in cells(name, "code")] + [solution for _, solution in solutions(name)]
    code.append("assert 'highspy' in sys.modules and 'gurobipy' not in sys.modules")
    done = subprocess.run(
        [sys.executable, "-"],
        input="\n".join(code),
        env=os.environ | {"MPLBACKEND": "template"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
