"""The lessons, their folded solutions, the figures that their text quotes, and the page for teachers."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import cppval as cv
from cppval.batch import run_batch
from cppval.notebook import declared_in, recorded

ROOT = Path(__file__).resolve().parents[1]
COURSE = ROOT / "notebooks" / "course"
TEACHERS = (ROOT / "docs" / "teachers.md").read_text(encoding="utf-8")
STUDENTS = pd.read_csv(COURSE / "students.csv")

# The answers for the default parameters, from arithmetic that needs no solver where there is any.
ANSWERS = {
    "1_flexibility": {"build_now": 600, "price": 850 / 1.1, "flexibility": 850 / 1.1 - 600},
    "2_risk_attitude": {"selling_price": 100, "buying_price": 250 - np.sqrt(32500)},
    "3_replication": {"build_now": -4, "price": 0.4 * 67.68 / 1.08, "shares": 2.82},
    "4_incomplete_markets": {"price": 20 - 100 * np.log(np.cosh(0.4)) / 1.08},
    "5_portfolios": {"best_score": 15.5, "best_portfolio": "Cinema + Boats"},
    "6_inside_the_model": {"mean_without_share": 241.95, "price": 15.57},
}
LESSONS = list(ANSWERS)

# Numbers for which the story changes: build at once, lose on the deal, meet the budget or the risk limit.
OTHER_NUMBERS = {
    "1_flexibility": {"cost": 1400, "income": 500, "high": 3000, "low": 1200},
    "2_risk_attitude": {"cash": 250, "prize": 180, "offer": 130},
    "3_replication": {"cost": 70, "high": 150, "low": 90, "share_now": 50, "share_high": 70, "share_low": 40},
    "4_incomplete_markets": {"cost": 130, "exposure": 6, "swing": 55, "tolerance": 60},
    "5_portfolios": {"kiosk": [45, 90, 30], "cinema": [35, 5, 80], "penalty": 0.5, "budget": 50},
    "6_inside_the_model": {"pilot_cost": 10, "high": 170, "low": 70, "risk_limit": 40, "budget": 150},
}


def cells(name, kind):
    return [cell for cell in nbformat.read(COURSE / f"{name}.ipynb", 4).cells if cell.cell_type == kind]


def prose(name):
    return "\n\n".join(cell.source for cell in cells(name, "markdown"))


def solutions(name):
    """The words and the code of each folded solution."""
    return re.findall(r"<details>\n<summary>Solution</summary>\n\n(.*?)```python\n(.*?)```", prose(name), re.S)


def execute(code, namespace):
    """Run code as a notebook would, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, mock.patch.object(plt, "show", plt.close):
        exec(code, namespace)
    return printed.getvalue()


@contextlib.contextmanager
def lesson_run(name, **parameters):
    """The variables and the recorded answers after a lesson's cells have run."""
    first, *rest = (cell.source for cell in cells(name, "code"))
    run = SimpleNamespace(name=name, variables={}, answers={})
    with (
        pd.option_context("display.float_format", None),
        mock.patch.object(cv, "record", run.answers.update),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", cv.Notice)
        execute(first, run.variables)
        run.variables.update(parameters)
        for source in rest:
            execute(source, run.variables)
        yield run
    for licensed in ("model", "env"):
        if licensed in run.variables:
            run.variables[licensed].dispose()


def unsupported(text, output):
    """The bold figures of a text that no number in the output rounds to."""
    numbers = [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,]*\.?\d*", output)]
    return [
        figure
        for figure in re.findall(r"\*\*(-?[\d.]+)\*\*", text)
        if float(figure) not in {round(number, len(figure.partition(".")[2])) for number in numbers}
    ]


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_gives_the_known_answers_and_its_solutions_hold(name):
    assert len(solutions(name)) == prose(name).count("### Exercise") == prose(name).count("</details>") == 3
    with lesson_run(name) as run:
        assert {key: run.answers[key] for key in ANSWERS[name]} == pytest.approx(ANSWERS[name], abs=0.005)
        for words, code in solutions(name):
            assert "assert " in code
            assert not unsupported(words, execute(code, run.variables))


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_and_its_solutions_run_with_other_numbers(name):
    student = STUDENTS.to_dict("records")[LESSONS.index(name)]
    with lesson_run(name, **student, **OTHER_NUMBERS[name]) as run:
        assert {key: run.answers[key] for key in ANSWERS[name]} != pytest.approx(ANSWERS[name], abs=0.005)
        for _, code in solutions(name):
            execute(code, run.variables)


@pytest.mark.parametrize("name", LESSONS)
def test_the_text_quotes_the_stored_outputs(name):
    outputs = [output for cell in cells(name, "code") for output in cell.outputs]
    shown = "\n".join(output.get("text") or output.data.get("text/plain", "") for output in outputs)
    text = prose(name).partition("## Exercises")[0]
    assert unsupported(text, ""), "The text should quote some figure in bold."
    assert not unsupported(text, shown)
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("name", LESSONS)
def test_the_page_for_teachers_lists_the_parameters_and_answers(name):
    first = cells(name, "code")[0]
    assert first.metadata.tags == ["parameters"]
    row = re.search(rf"^\| {name[0]} \| (`.*?) \| (`.*?) \|$", TEACHERS, re.M)
    further, answers = (re.findall(r"`(.*?)`", column) for column in row.groups())
    assert {*further, *STUDENTS.columns, "solver"} == set(declared_in(first.source))
    assert answers == list(recorded(COURSE / f"{name}.ipynb"))
    assert f"(../notebooks/course/{name}.ipynb)" in TEACHERS


def test_the_first_five_lessons_never_import_gurobipy():
    code = ["import sys"]
    for name in LESSONS[:5]:
        code += [cell.source for cell in cells(name, "code")] + [solution for _, solution in solutions(name)]
    code.append("assert 'highspy' in sys.modules and 'gurobipy' not in sys.modules")
    done = subprocess.run(
        [sys.executable, "-"],
        input="\n".join(code),
        env=os.environ | {"MPLBACKEND": "template"},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 0, done.stderr


def test_the_batch_for_teachers_sets_each_student_a_different_problem(tmp_path, monkeypatch):
    assert (COURSE / "students.csv").read_text().startswith(re.search(r"```csv\n(.*?)```", TEACHERS, re.S)[1])
    notebook, grid, _, out = shlex.split(re.search(r"^cppval batch (.*)", TEACHERS, re.M)[1])
    for file in (notebook, grid):
        shutil.copy(COURSE / file, tmp_path)
    monkeypatch.chdir(tmp_path)

    run_batch(notebook, grid, out, workers=2, timeout=300)

    marks = pd.read_csv(Path(out) / "results.csv")
    assert list(marks.status) == ["ok"] * len(STUDENTS)
    assert list(marks.student) == list(STUDENTS.student)
    growth = 1 + STUDENTS.rate
    assert np.allclose(marks.price, (20 * growth - 12) / 24 * (180 - 104 * growth) / growth, atol=0.005)
    assert marks.price.round(2).is_unique
    assert all((Path(out) / copy).is_file() for copy in marks.notebook)
