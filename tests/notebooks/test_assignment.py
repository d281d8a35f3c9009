"""The two notebooks that set an assignment and mark it, from the class list to the saved marks."""

import json
import re
import shutil

import pandas as pd
import pytest
from helpers.lessons import COURSE, TEACHING, drawn, running, written

import cppval as cv
from cppval.notebook_tools.class_list import read_class_list

ROLL = "Name;E-mail;Rate;Group\nStudent <b>Ü/1</b>;s1@example.org;4,5%;x\n=Student $2$;s2@example.org;;y\n"


@pytest.fixture(scope="module")
def assignment(tmp_path_factory):
    """Lesson 3, set in earnest for two students with awkward names."""
    root = tmp_path_factory.mktemp("assignment")
    with running("assignment", lesson="3_replication", class_list=written(root / "a.csv", ROLL), out=str(root)) as run:
        return root / "3_replication", run


@pytest.fixture
def redrawn(assignment, tmp_path):
    """Everyone's numbers when a copy of that assignment is set again for another class list."""
    folder, _ = assignment
    shutil.copytree(folder, tmp_path / folder.name, ignore=shutil.ignore_patterns("batch"))
    return lambda roll: drawn(folder.name, written(tmp_path / "a.csv", roll), out=str(tmp_path), seed="other").numbers


def test_the_key_is_short_and_right_and_keeps_the_addresses(assignment):
    folder, run = assignment
    key = pd.read_csv(folder / "key.csv", dtype=str, index_col="student")
    assert list(key) == ["Q1", "Q2", "Q3", "tolerance", "E-mail"]
    assert list(key["E-mail"]) == ["s1@example.org", "s2@example.org"]
    assert all(re.fullmatch(r"-?\d+(\.\d\d?)?", cell) for cell in key[["Q1", "Q2", "Q3"]].stack())
    numbers = run.variables["grid"]
    assert numbers.rate.iloc[0] == 0.045 and "Columns not used: Group." in run.printed

    growth = 1 + numbers.rate
    q = (numbers.share_now * growth - numbers.share_low) / (numbers.share_high - numbers.share_low)
    boom, slump = ((worth / growth - numbers.cost).clip(lower=0) for worth in (numbers.high, numbers.low))
    assert list(key.Q3.astype(float)) == pytest.approx(list(q * boom + (1 - q) * slump), abs=0.005)


def test_a_marking_notebook_of_release_0_2_0_finds_only_numbers_in_the_key(assignment):
    folder, _ = assignment
    key = read_class_list(folder / "key.csv").droplevel("place").map(cv.files.parse_number)
    assert list(key.index) == ["Student <b>Ü/1</b>", "=Student $2$"] and list(key) == ["Q1", "Q2", "Q3", "tolerance"]


def test_a_sheet_has_its_student_s_name_and_numbers_and_no_answer(assignment):
    folder, run = assignment
    kit = run.variables["drawn"]
    together = (folder / "all_sheets.html").read_text(encoding="utf-8")
    for student, copy in zip(kit.numbers, run.variables["runs"].notebook, strict=True):
        file = (folder / copy).with_suffix(".html").name
        sheet, worked = ((folder / kind / file).read_text(encoding="utf-8") for kind in ("sheets", "worked"))
        assert "Student" in re.search("<h1.*?</h1>", sheet)[0] and "<b>" not in sheet + worked
        assert f"costs {kit.numbers[student]['cost']:,.0f} today" in " ".join(sheet.split())
        for answer in kit.answers[student].values():
            figure = f"{abs(answer):.2f}"
            assert figure in worked.replace(",", "") and figure not in (sheet + together).replace(",", "")
        assert not re.search("Solution|<script|<img|<pre|example.org", sheet + together)


def test_a_change_to_the_class_leaves_everyone_s_numbers_alone(assignment, redrawn):
    before = assignment[1].variables["drawn"].numbers
    after = redrawn("student\nLatecomer\n=Student $2$\n")
    assert after == before | {"Latecomer": after["Latecomer"]}


def test_an_address_keeps_a_student_her_numbers_when_she_is_respelt_or_a_namesake_joins(assignment, redrawn):
    first, second = assignment[1].variables["drawn"].numbers.values()
    after = redrawn("name,E-mail\n=Student $2$,new@example.org\n=Student $2$,S2@example.org\nOne,s1@example.org\n")
    assert (after["One"], after["=Student $2$ (S2@example.org)"]) == (first, second)
    assert len(after) == 3 and after["=Student $2$ (new@example.org)"] not in (first, second)
    with pytest.raises(cv.InputError, match="has a sheet, but several students have that name"):
        redrawn("name,ID\n=Student $2$,1\n=Student $2$,2\n")


def test_numbers_that_are_kept_get_a_notice_if_their_market_is_absurd(assignment, redrawn, tmp_path):
    numbers = assignment[1].variables["drawn"].numbers["=Student $2$"]
    absurd = numbers | {"share_now": 16, "share_high": 43, "share_low": 12, "probability": 0.7}
    (tmp_path / "3_replication" / "numbers.json").write_text(json.dumps({"A": absurd}))
    with pytest.raises(cv.Notice, match="For A, the share's expected return is unrealistic"):
        redrawn("name\nA\n")


@pytest.mark.parametrize(
    ("name", "is_the_list", "message"),
    [
        ("key.csv", True, "it is the class list"),
        ("numbers.json", True, "it is the class list"),
        ("key.csv", False, "not an earlier result"),
        ("lesson.html", False, "not an earlier result"),
        ("numbers.json", False, "does not hold the students' numbers"),
    ],
)
def test_an_assignment_replaces_no_file_of_the_teacher_s(tmp_path, name, is_the_list, message):
    (tmp_path / "1_flexibility").mkdir()
    own = written(tmp_path / "1_flexibility" / name, "student\nA\n")
    with pytest.raises(cv.InputError, match=message):
        drawn("1_flexibility", own if is_the_list else COURSE / "students.csv", out=str(tmp_path))
    assert (tmp_path / "1_flexibility" / name).read_text() == "student\nA\n"


@pytest.mark.parametrize(
    ("roll", "parameters", "message"),
    [
        ("Student 1\nStudent 2\n", {}, "row 1: no column holds the names"),
        ("student\n", {}, "has no students"),
        ("student,group\nA,1\n,2\na,3\n", {}, "row 2: A\nrow 3: no name\nrow 4: a"),
        ("student,rate\nA,8\n", {}, "row 2: Parameter 'rate' must lie between -1 and 1"),
        ("student,rate\nA,high\n", {}, "row 2, column 'rate': 'high' is not a finite number"),
        ("student,probability\nA,1.5\n", {}, "row 2: .* Give the probability as a fraction"),
        ("student\nA\n", {"tolerance": 0.9}, "Lower the tolerance"),
        ("student\nA\n", {"lesson": "flexibility"}, "Choose from 0_cost_of_capital, 1_flexibility"),
    ],
)
def test_a_mistake_is_refused_with_its_place(roll, parameters, message, tmp_path, monkeypatch):
    monkeypatch.setattr("cppval.notebook_tools.assignments.draws.TRIES", 20)
    with pytest.raises(cv.InputError, match=message):
        drawn(**{"lesson": "1_flexibility"} | parameters, class_list=written(tmp_path / "class.csv", roll))


def test_the_assignment_s_own_files_can_be_marked(assignment):
    folder, _ = assignment
    for answers, mark in [("answers.csv", 0), ("key.csv", 3)]:
        with running("marking", key=str(folder / "key.csv"), answers=str(folder / answers)) as run:
            assert list(run.variables["marks"].mark) == [mark, mark]


@pytest.fixture
def marking(tmp_path, monkeypatch):
    """Run the marking notebook on its example, in a folder that is also the home."""
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    shutil.copy(TEACHING / "example_key.csv", "key.csv")
    shutil.copy(TEACHING / "example_answers.csv", "form.csv")

    def run_it(out):
        with running("marking", key="key.csv", answers="form.csv", out=out) as run:
            return run

    return run_it


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("~/form.csv", "it is the table of answers"),
        ("new/../form.csv", "it is the table of answers"),
        ("link.csv", "it is the table of answers"),
        ("~/key.csv", "it is the key"),
        ("class.csv", "not an earlier result"),
        ("marks.ods", "End it with .csv or .xlsx"),
    ],
)
def test_marks_replace_no_input(marking, tmp_path, out, message):
    (tmp_path / "link.csv").hardlink_to("form.csv")
    written(tmp_path / "class.csv", "student,mark,note\ns01,3,from last week\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(cv.InputError, match=message):
        marking(out)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("name", "read"), [("marks.csv", pd.read_csv), ("marks.XLSX", pd.read_excel)])
def test_marks_are_saved_as_their_name_says_and_replace_earlier_marks(marking, tmp_path, name, read):
    marking(f"~/{name}")
    assert "no mark until you have placed the rows that are left over: s06." in marking(name).printed
    saved = read(tmp_path / name, index_col="student")
    assert list(saved.mark.fillna(-1)) == [3, 2, 2, 2, 2, -1, -1] and saved["Q1 key"]["s01"] == 79631.07
    assert (saved["Q2 given"]["s05"], str(saved["Q3 given"]["s6"])[:5]) == ("see my sheet", "35874")


def test_the_example_s_key_is_the_example_assignment_s():
    answers = pd.DataFrame(drawn("1_flexibility", COURSE / "students.csv").answers).T.round(2)
    assert pd.read_csv(TEACHING / "example_key.csv", index_col=0).drop(columns="tolerance").equals(answers)
