"""Files as people save them, mistakes in them, and limits."""

import datetime
import re
import subprocess
import sys
import zipfile
from functools import partial

import openpyxl
import pandas as pd
import pytest
from helpers.problem_files import needs_libreoffice, no_notices, refusal, save_tables, save_with_libreoffice

from cppval import Action, Problem, Project, Resource, State, StateTree
from cppval.errors import ArbitrageError, InputError, Mistake, Notice
from cppval.files import find_tables, located, read_problem, write_problem
from cppval.files.spreadsheets import csv_files, table, workbook_reader
from cppval.problem import checks
from cppval.shipped import PAPER

pytestmark = no_notices

CLEAN = {
    "states": "state,parent,probability,rate,budget\n001,,1,,1200\nNA,001,0.125,0.08,\ndown,001,0.875,0.08,\n",
    "prices": "state,Fund\n001,10\nNA,12.5\ndown,9\n",
    "actions": "project,action,period,after,amount\nZürich,start,0,,-150\nZürich,sell,1,start,5\n",
    "cash_flows": "project,action,state,amount\nZürich,start,NA,300.5\nZürich,start,down,100\n",
}
EXPECTED = Problem(
    StateTree([State("001", budget=1200), State("NA", "001", 0.125, 0.08), State("down", "001", 0.875, 0.08)]),
    [
        Project(
            "Zürich",
            [Action("start", 0, None, -150, {"NA": 300.5, "down": 100}), Action("sell", 1, "start", 5)],
        )
    ],
    {"Fund": {"001": 10, "NA": 12.5, "down": 9}},
)


@pytest.fixture
def save(tmp_path):
    return partial(save_tables, tmp_path, CLEAN)


@pytest.fixture
def workbook(tmp_path):
    """Save the clean problem as a workbook, after `edit(book)` and replacements in the XML of its sheets."""

    def saved(edit=id, *replacements):
        path = tmp_path / "problem.xlsx"
        write_problem(EXPECTED, path)
        book = openpyxl.load_workbook(path)
        edit(book)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for old, new in replacements:
            sheets = [name for name, text in parts.items() if "worksheets" in name and re.search(old, text)]
            assert sheets, f"No sheet has {old!r}."
            parts |= {name: re.sub(old, new, parts[name]) for name in sheets}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return path

    return saved


def put(sheet, at, value):
    return lambda book: book[sheet].__setitem__(at, value)


def test_the_papers_problem():
    problem = read_problem(PAPER / "problem")
    assert (len(problem.tree), problem.project_names) == (73, ("A", "B", "C", "D"))
    assert problem.securities["Security 2"]["M1/P1"] == 20
    assert problem.project("A").actions[1].cash_flows["M1/P1-M1/P1"] == 150


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(save, encoding):
    assert read_problem(save(encoding=encoding)) == EXPECTED


def test_a_code_page_is_read_with_a_notice(save):
    with pytest.warns(Notice, match="Windows-1252. If 'Zürich'"):
        assert read_problem(save(encoding="cp1252")) == EXPECTED


def test_a_stray_byte_does_not_garble_the_rest(save):
    file = save() / "actions.csv"
    file.write_bytes(file.read_bytes() + "Zürich,".encode() + b"caf\xe9,1,start,0\n")
    assert "actions.csv, row 4: the byte 0xe9" in refusal(file.parent)


SAVED = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "declared delimiter": lambda text: "sep=;\n" + text.replace(",", ";"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "Plan, second draft\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\r\n,,\r\n\r\n"),
    "spaces": lambda text: text.replace(",", " ,\xa0"),
    "capitals": lambda text: re.sub("state|amount|rate", lambda word: word[0].upper(), text),
    "notes": lambda text: text.replace("\n", ',"see\nbelow, 2"\n').replace('"see\nbelow, 2"', "Notes", 1),
    "row of notes": lambda text: "note," + text.replace("\n", "\n,").removesuffix(",") + "to check\n",
    "trailing delimiters": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "typed numbers": lambda text: (
        text.replace("0.08", "8%").replace("0.125", "1/8").replace("1200", '"$1,200.00"').replace("-150", "(150)")
    ),
    "one accent apart": lambda text: text.replace("ürich,sell", "u\u0308rich,sell"),
}


@pytest.mark.parametrize("change", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(save, change):
    assert any(change(text) != text for text in CLEAN.values())
    assert read_problem(save(change)) == EXPECTED


def test_any_file_name_case_and_row_order(save):
    header, *rows = CLEAN["states"].splitlines(keepends=True)
    folder = save(states="".join([header, *rows[1:], rows[0]]))
    (folder / "cash_flows.csv").rename(folder / "Cash Flows.CSV")
    assert read_problem(folder) == EXPECTED


def test_probabilities_show_the_decimal_mark_for_the_other_files(save):
    problem = read_problem(save(SAVED["decimal commas"], actions=("-150", "-1.125")))
    assert problem.projects[0].actions[0].amount == -1.125


def test_rounded_probabilities(save):
    states = "state,parent,probability\n001,,\nNA,001,0.333\ndown,001,0.333\nflat,001,0.333\n"
    with pytest.warns(Notice, match="rescaled"):
        assert read_problem(save(states=states, prices=None)).tree.states[1].probability == pytest.approx(1 / 3)


MISTAKES = [
    (
        "states",
        ("0.875", "0.5"),
        "states.csv, row 3, column 'probability': the probabilities after '001' sum",
    ),
    ("states", ("0.875", "-0.875"), "states.csv, row 4, column 'probability': -0.875 is not a probability"),
    ("states", ("0.875", ""), "row 4, column 'probability': the cell is empty"),
    ("states", ("0.125", "08-Jan"), "row 3, column 'probability': '08-Jan' is a date"),
    ("states", ("0.125,0.08", "0.125,8"), "row 3, column 'rate': a rate of 8 is ambiguous"),
    ("states", 'state,parent,probability,budget\n001,,,"1,200"\nNA,001,1/8,\ndown,001,7/8,', "'1,200' is ambiguous"),
    ("states", ("1200", "1,200"), "states.csv, row 2: '001,,1,,1,200' has 6 cells"),
    ("states", ("1200", "NaN"), "row 2, column 'budget': 'NaN' is not a finite number"),
    (
        "states",
        ("down,001", "down,01"),
        "row 4, column 'parent': there is no state '01'. Did you mean '001'?",
    ),
    (
        "states",
        ("budget", "budgte"),
        "row 1, column 'budgte': there is no such column. Did you mean 'budget'?",
    ),
    ("states", ("rate", "rates"), "Did you mean 'rate'?"),
    ("states", ("budget", "Rate"), "column 'Rate': the column is there twice"),
    ("prices", ("12.5", "12.S"), "prices.csv, row 3, column 'Fund': '12.S' is not"),
    ("prices", ("12.5", ""), "prices.csv, row 3, column 'Fund': there is no price in state 'NA'"),
    ("prices", ("down,9\n", ""), "prices.csv, column 'Fund': there is no price in state 'down'"),
    ("prices", ("down,9\n", "down,9\ndown,8\n"), "row 5, column 'state': there is a row for 'down' already"),
    ("prices", ("Fund", ""), "the column that starts with '10' has no heading"),
    ("prices", "state,Fund\n001,10\nNA,later\ndown,later\n", "mixes numbers with text such as 'later'"),
    ("prices", "", "prices.csv: it is empty"),
    ("actions", ("1,start", "1,strat"), "actions.csv, row 3, column 'after': there is no action of"),
    ("actions", ("sell,1,", "sell,1.5,"), "row 3, column 'period': 1.5 is not a period"),
    ("actions", ("sell,1,", "sell,x,"), "row 3, column 'period': 'x' is not a finite number"),
    ("actions", ("sell", '"sell'), "actions.csv, row 3: a quotation mark is not closed"),
    ("cash_flows", ("Zürich,start,NA", "Zurich,start,NA"), "row 2, column 'project': there is no project"),
    (
        "cash_flows",
        ("start,down", "sell,001"),
        "row 3, column 'state': '001' is in period 0, before the action",
    ),
    ("cash_flows", ("down", "dwon"), "row 3, column 'state': there is no state 'dwon'. Did you mean 'down'?"),
    ("cash_flows", ("down,100", "NA,300.5"), "row 3, column 'state': the row repeats row 2 exactly"),
    ("actions", None, "there is no table 'actions'"),
    ("settings", "setting,value\nformat_version,4\n", "reads up to version 3. Upgrade cppval"),
    ("settings", "setting,value\nborowing_limit,2\n", "Did you mean 'borrowing_limit'?"),
    ("settings", "setting,value\nBorrowing limit,-2\n", "settings.csv, row 2, column 'value': -2.0 is not a"),
    ("resources", "resource,limit\nstaff,\n", "row 2, column 'limit': the cell is empty"),
    ("resource_use", "project,action,resource,amount\nZürich,sell,staff,1\n", "row 2, column 'resource'"),
    ("links", "kind,project\nmust,Zurich\n", "links.csv, row 2, column 'project': there is no project"),
    ("links", "kind,project\nrequire,Zürich\n", "Did you mean 'requires'?"),
    ("links", "kind,project\nexcludes,Zürich\n", "row 2, column 'other_project': the cell is empty"),
]


@pytest.mark.parametrize(("table", "change", "message"), MISTAKES)
def test_one_mistake_gives_one_placed_message(save, table, change, message):
    assert message in refusal(save(**{table: change}), mistakes=1)


def test_mistakes_come_together(save):
    states = CLEAN["states"] + "down,001,0,,\nx,y,1,,\ny,x,1,,\nlate,NA,1,,\n"
    text = refusal(save(states=states, prices=None, actions=("-150", "inf"), cash_flows=("down", "dwn")))
    for part in ("row 5, column 'state': 'down' is used twice", "is a cycle", "is a leaf", "'inf'", "'dwn'"):
        assert part in text


def test_a_misspelt_table_is_not_passed_over(save):
    assert "Did you mean 'prices'?" in refusal(save(prices=None, price=CLEAN["prices"]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cash_flows2": "a,b\n"}, "cash_flows2.csv is not a table"),
        ({"states": ("budget", "money")}, "no column 'budget', and its column 'money' was not read"),
        ({"prices": "state,Fund,checked\n001,10,yes\nNA,12.5,\ndown,9,no\n"}, "'checked' holds no numbers"),
    ],
)
def test_what_is_not_read_gets_a_notice(save, given, message):
    with pytest.warns(Notice, match=message):
        assert list(read_problem(save(**given)).securities) == ["Fund"]


def test_a_row_with_a_state_overrides_the_row_without(save):
    resources = "resource,state,limit\nstaff,NA,7\nstaff,,5\nstaff,001,none\n"
    use = "project,action,resource,state,amount\nZürich,sell,staff,,2\nZürich,sell,staff,down,3\n"
    problem = read_problem(save(resources=resources, resource_use=use))
    assert problem.resources == (Resource("staff", {"NA": 7, "down": 5}),)
    assert problem.projects[0].actions[1].uses == {"staff": {"NA": 2, "down": 3}}


def test_dataframes_as_pandas_reads_them():
    frames = {file.stem: pd.read_csv(file) for file in (PAPER / "problem").iterdir()}
    frames["prices"] = frames["prices"].set_index("state").rename_axis(None)
    frames["actions"] = frames["actions"].set_index(["project", "action"])
    problem = read_problem(frames)
    expected = read_problem(PAPER / "problem")
    assert (problem.tree, problem.projects) == (expected.tree, expected.projects)
    pd.testing.assert_frame_equal(problem.prices, expected.prices, rtol=1e-14)
    frames["cash_flows"].loc[7, "amount"] = None
    assert "DataFrame 'cash_flows', index 7, column 'amount': the cell is empty" in refusal(frames)


def test_a_workbook_as_people_keep_it(workbook):
    def edit(book):
        book["cash_flows"].title = " Cash Flows "
        book["actions"].merge_cells("A2:A3")
        book["states"]["D3"].number_format = "0%"
        book["states"]["E2"] = "=1000+200"
        book["states"]["E3"] = "=1-1"
        book["prices"].move_range("A1:B4", rows=2, cols=1)
        book["prices"]["A1"] = "Forecast"
        book.create_sheet("Notes", 0)["A1"] = "=1+1"

    stored = [
        (r"(1000\+200</f>)<v ?/?>(</v>)?", r"\1<v>1200</v>"),
        (r"(1-1</f>)<v ?/?>(</v>)?", r"\1<v>0</v>"),
    ]
    assert read_problem(workbook(edit, *stored)) == EXPECTED


@pytest.mark.parametrize("stored", [(), [(r"</f><v ?/?>(</v>)?", "</f><v>0</v>")]])
def test_a_formula_that_was_never_calculated(workbook, stored):
    text = refusal(workbook(put("states", "E2", "=1000+200"), *stored))
    assert "sheet 'states', row 2, column 'budget': the formula '=1000+200' has no stored value" in text


@pytest.mark.parametrize(
    ("value", "message"), [(datetime.date(2025, 1, 8), "the date 2025-01-08"), ("#REF!", "the error #REF!")]
)
def test_cells_that_are_not_numbers(workbook, value, message):
    text = refusal(workbook(put("states", "C3", value)))
    assert "row 3, column 'probability'" in text and message in text


def test_a_rate_shown_as_a_percentage_is_not_ambiguous(workbook):
    def edit(book):
        book["states"]["D3"] = 1.5
        book["states"]["D3"].number_format = "0.0%"

    assert read_problem(workbook(edit)).tree.states[1].rate == 1.5


@needs_libreoffice
def test_a_workbook_calculated_and_saved_by_libreoffice(workbook, tmp_path):
    path = workbook(put("states", "E2", "=1000+200"))
    save_with_libreoffice("xlsx", tmp_path / "out", path)
    assert read_problem(tmp_path / "out" / path.name) == EXPECTED


def test_wrong_paths(save):
    folder = save()
    (folder / "broken.xlsx").write_text("text")
    assert "is not an .xlsx workbook" in refusal(folder / "broken.xlsx")
    assert "Did you mean 'broken.xlsx'?" in refusal(folder / "brokn.xlsx")
    assert "Give the folder" in refusal(folder / "states.csv")


def test_limits(save, workbook, monkeypatch):
    folder = save()
    book = workbook()
    for module, name, limit, source, message in [
        (table, "MAX_FILE_BYTES", 50, folder, "bytes, over the limit of 50"),
        (table, "MAX_CELLS", 10, folder, "over the limit of 10 cells"),
        (csv_files, "MAX_LINE", 20, folder, "a line over the limit of 20"),
        (workbook_reader, "MAX_UNPACKED_BYTES", 5000, book, "over the limit of 5,000"),
        (find_tables, "_MOST_ROWS", {"states": 2}, book, "over the limit of 2 rows"),
        (checks, "MAX_ACTION_VARIABLES", 2, folder, "need 3 action variables"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(module, name, limit)
            assert message in refusal(source)


def test_xml_entities_are_refused(workbook):
    assert "document type" in refusal(workbook(id, ("<worksheet", '<!DOCTYPE x [<!ENTITY a "a">]><worksheet')))


def test_an_error_found_later_is_located(save):
    folder = save()
    error = located(ArbitrageError("free money", [Mistake("prices", ("NA",), "Fund", "free money")]), folder)
    assert isinstance(error, ArbitrageError)
    assert str(error) == f"{folder / 'prices.csv'}, row 3, column 'Fund': free money"
    plain = InputError("no place")
    assert located(plain, folder) is plain


def test_reading_does_not_import_openpyxl(workbook):
    code = "import sys, cppval.files as f; f.read_problem(sys.argv[1]); assert 'openpyxl' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, workbook()], check=True)
