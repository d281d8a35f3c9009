"""Round trips, reports and interrupted writes."""

import os
import random
import shutil
import warnings
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers.problem_files import no_notices, round_trips

import cppval as cv
from cppval.errors import InputError, Notice
from cppval.files import EXAMPLES, example_problem, read_problem, write_problem, write_workbook
from cppval.files.atomic import save_file
from cppval.files.spreadsheets.table import as_text, from_text

pytestmark = no_notices

NAMES = ["=SUM(1)", "'x", "'=x", "-5", "+a", "@a", "NA", "nan", "none", "001", "1", "1.0", "1e3", "Zürich", "日本"]
NAMES += ["a,b;c", 'a "b"', "a\nb", "a\r\nb", "a\tb", "_x0041_", "#N/A", "TRUE", "state", "note", "sep=;", "<b>&"]


def random_problem(seed):
    rng = random.Random(seed)

    def number():
        return rng.choice([0, 1.125, 1200, 0.1 + 0.2, rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 30)])

    def by_state(names):
        return {name: number() for name in rng.sample(names, rng.randint(0, len(names)))}

    def quantity(names):
        return rng.choice([number(), by_state(names), {}])

    names = rng.sample(NAMES, 7)
    states = [cv.State(names[0], budget=number())]
    for i, parent in enumerate(names[:3]):
        p = rng.random()
        for name, probability in zip(names[2 * i + 1 :], (p, 1 - p)):
            states.append(cv.State(name, parent, probability, rng.choice([rng.uniform(-0.9, 9), 1]), number()))
    resources = [cv.Resource(name, quantity(names)) for name in rng.sample(NAMES, rng.randint(0, 2))]
    projects = []
    for name in rng.sample(NAMES, rng.choice([0, 2, 3, 3])):
        first, *later = rng.sample(NAMES, 3)
        actions = [cv.Action(first, 0, None, number(), by_state(names))]
        actions += [
            cv.Action(a, 1, first, number(), {}, {r.name: quantity(names[1:]) for r in resources}) for a in later
        ]
        projects.append(cv.Project(name, rng.sample(actions, 3)))
    links = []
    for _ in range(rng.randint(0, 6) if projects else 0):
        a, b = (rng.choice([p.name, (p.name, p.actions[0].name)]) for p in projects[:2])
        joint = cv.JointCashFlows(a, b, by_state(names[1:]))
        links.append(rng.choice([cv.Requires(a, b), cv.Excludes(b, a), cv.MustDo(a), joint, joint]))
    securities = {s: {name: number() for name in names} for s in rng.sample(NAMES, rng.randint(0, 4))}
    limits = [rng.choice([None, 0, rng.random()]) for _ in range(2)]
    return cv.Problem(cv.StateTree(states), projects, securities, resources, links, *limits)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("seed", range(40))
def test_a_round_trip_loses_nothing(tmp_path, seed):
    warnings.filterwarnings("ignore", ".*Did you mean", Notice)  # The odd names are much alike.
    problem = random_problem(seed)
    assert round_trips(problem, tmp_path) == [problem] * 3


def test_overwriting_removes_stale_tables_and_nothing_else(tmp_path):
    write_problem(example_problem(), tmp_path)
    (tmp_path / "prices.csv").rename(tmp_path / "Prices.CSV")
    (tmp_path / "notes.csv").write_text("mine")
    plain = cv.Problem(example_problem().tree)
    write_problem(plain, tmp_path)
    assert set(contents(tmp_path)) == {
        "states.csv",
        "actions.csv",
        "cash_flows.csv",
        "settings.csv",
        "notes.csv",
    }
    assert read_problem(tmp_path) == plain


def test_a_file_that_only_has_the_name_of_a_table_is_kept(tmp_path):
    (tmp_path / "links.csv").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        write_problem(example_problem(), tmp_path)
    assert contents(tmp_path) == {"links.csv": b"mine"}


def test_a_write_stopped_at_any_step_leaves_the_old_problem(tmp_path, monkeypatch):
    old = example_problem()
    new = random_problem(3)
    folder = tmp_path / "problem"
    write_problem(old, folder)
    before = contents(folder)
    replace = os.replace
    for step in range(100):
        calls = iter(range(1000))

        def interrupted(source, target, step=step, calls=calls):
            if Path(source).is_file() and next(calls) == step:
                shutil.copytree(folder, tmp_path / "killed")
                raise KeyboardInterrupt
            replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", interrupted)
            try:
                write_problem(new, folder)
                break
            except KeyboardInterrupt:
                assert contents(folder) == before
        killed = (tmp_path / "killed").rename(tmp_path / f"killed {step}")
        with warnings.catch_warnings(action="ignore", category=Notice):
            assert read_problem(killed) == old
    assert read_problem(folder) == new
    with pytest.warns(Notice, match="was interrupted"):
        read_problem(killed)
    write_problem(new, killed)
    assert read_problem(killed) == new


def test_a_failed_write_keeps_the_file(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("old")
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError("disk full")))
    with pytest.raises(InputError, match=r"Cannot write.*disk full"):
        save_file(tmp_path / "a.txt", b"new")
    assert contents(tmp_path) == {"a.txt": b"old"}


def test_names_stay_text_in_csv():
    assert [as_text(text) for text in ("=1", "-a", "@a", "'=1", "'x", "a=")] == [
        "'=1",
        "'-a",
        "'@a",
        "''=1",
        "'x",
        "a=",
    ]
    assert [from_text(as_text(name)) for name in NAMES] == NAMES


def test_a_report_workbook(tmp_path):
    index = pd.Index(["=SUM(1)", "#N/A", "a rather long name for a project"], name="project")
    table = pd.DataFrame({"=price": [0.1 + 0.2, np.nan, np.inf], "taken": [True, False, True]}, index=index)
    write_workbook({"prices": table, "cash": table["=price"]}, tmp_path / "new" / "report.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "new" / "report.xlsx")["prices"]
    rows = [("project", "=price", "taken"), ("=SUM(1)", 0.1 + 0.2, True), ("#N/A", None, False)]
    assert list(sheet.values) == [*rows, (index[2], "inf", True)]
    assert {sheet[at].data_type for at in ("B1", "A2", "A3")} == {"s"}
    assert sheet.freeze_panes == "A2"
    assert sheet.column_dimensions["A"].width > len(index[2])


def test_a_report_shows_sensible_digits_and_keeps_the_rest(tmp_path):
    table = pd.DataFrame({"price": [1717.69245394667659, 2], "period": [0, 2030], "shares": [0.001234, 0]})
    table = table.assign(probability=[0.25, 0.75], mixed=["optimal", 12.3456])
    write_workbook({"prices": table}, tmp_path / "report.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "report.xlsx")["prices"]
    assert [cell.number_format for cell in sheet[3]] == ["#,##0.00", "0", "#,##0.00000", "0.00%", "#,##0.00"]
    assert sheet["A2"].value == 1717.69245394667659


@pytest.mark.parametrize(
    ("name", "projects"),
    [("example", ("Compressor", "Export", "Service")), ("example_drivers", ("Mine", "Recycling"))],
)
def test_the_examples(name, projects):
    assert read_problem(EXAMPLES / f"{name}.xlsx").project_names == projects
    guide, *sheets = openpyxl.load_workbook(EXAMPLES / f"{name}.xlsx")
    assert {sheet.title for sheet in sheets} < {row[0] for row in guide.values}
    assert all(heading.comment for sheet in sheets for heading in sheet[1])
