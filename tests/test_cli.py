import json
import re
import shutil
from dataclasses import replace

import openpyxl
import pytest
from comparison.verdicts import AMPLE_TIME
from helpers.builders import bet, lottery
from helpers.problem_files import SHOP, save_tables
from pytest import approx

import cppval as cv
from cppval import cli, shipped
from cppval.errors import notice

PAPER = shipped.PAPER / "problem"


@pytest.fixture
def run(capsys):
    def run(*words):
        code = cli.main(list(map(str, words)))
        return code, *capsys.readouterr()

    return run


def test_value_prints_a_table(run, solver):
    code, out, err = run("value", PAPER, "--investor", "stdev:75", "--solver", solver)
    assert (code, err) == (0, "")
    assert ["A", "10.42", "10.42", "optimal"] in [line.split() for line in out.splitlines()]


def test_json_is_one_unrounded_object_of_the_chosen_projects(run):
    code, out, _ = run("value", PAPER, "--investor", "stdev:250", "--project", "D", "--project", "A", "--json")
    projects = json.loads(out)["projects"]
    assert code == 0 and list(projects) == ["D", "A"]
    assert projects["A"]["buying_price"] == approx(6.2075, abs=1e-4)
    assert projects["D"]["selling_price"] == approx(60 / 1.08 - 40, abs=1e-9)


def test_the_limit_flags_reach_the_problem(run):
    _, out, _ = run("value", PAPER, "--investor", "neutral", "--no-borrowing", "--no-short-sales", "--json")
    known = cv.value(cv.paper.problem().with_limits(borrowing=0, short_sales=0), "neutral")
    assert [row["selling_price"] for row in json.loads(out)["projects"].values()] == approx(list(known.selling_price))


def test_a_missing_price_is_null_with_its_reason(run, tmp_path):
    cv.write_problem(lottery([300, -100], [0.5, 0.5], 100), tmp_path)
    code, out, _ = run("value", tmp_path, "--investor", "stdev:5", "--json", "--time-limit", AMPLE_TIME)
    row = json.loads(out, parse_constant=pytest.fail)["projects"]["L"]
    assert code == 0 and row["selling_price"] is None and "cannot be taken" in row["status"]


def test_results_are_saved_with_names_as_text(run, tmp_path):
    cv.write_problem(replace(lottery([0], [1], 100), projects=[bet("=1+1", [30], 10)]), tmp_path / "in")
    assert run("value", tmp_path / "in", "--investor", "log", "--save", tmp_path / "out.xlsx")[0] == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames[:5] == ["prices", "summary", "strategy", "holdings", "wealth"]
    assert book.sheetnames[-1] == "guide"
    name = book["prices"]["A2"]
    price = book["prices"]["B2"]
    assert (name.value, name.data_type, price.value) == ("=1+1", "s", approx(20))
    assert book["wealth"]["C2"].value == approx(120)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["value", "nowhere", "--investor", "log"], "nowhere"),
        (["value", PAPER, "--investor", "exponential"], "needs a plain number"),
        (["value", PAPER, "--investor", "log", "--project", "a"], "Did you mean 'A'"),
        (["value", PAPER, "--investor", "neutral"], "limit borrowing"),
        (["value", "mine.xlsx", "--investor", "log", "--save", "mine.xlsx"], "the problem's own"),
        (["batch", "3_full_portfolio", PAPER / "actions.csv", "--out", "unused"], "project"),
        (["reproduce", "--out", shipped.NOTEBOOKS / "paper"], "another folder"),
        (["reproduce", "--out", PAPER / "states.csv"], "Cannot write"),
    ],
)
def test_a_mistake_exits_2_with_a_message(run, words, message):
    code, out, err = run(*words)
    assert (code, out) == (2, "") and message in err


def test_an_arbitrage_names_its_file_and_row(run, tmp_path):
    folder = shutil.copytree(PAPER, tmp_path / "problem")
    (folder / "prices.csv").write_text((PAPER / "prices.csv").read_text().replace("18.5185185185185", "18.52"))
    code, _, err = run("value", folder, "--investor", "stdev:250")
    assert code == 2 and all(
        part in err for part in ("prices.csv", "row 2", "'Security 2'", "arbitrage", "more digits")
    )


def test_ctrl_c_exits_130(run, monkeypatch):
    def interrupted(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(cv, "read_problem", interrupted)
    assert run("value", PAPER, "--investor", "log") == (130, "", "Stopped.\n")


def test_init_gives_a_working_example_and_overwrites_nothing(run, tmp_path):
    (tmp_path / "your_project.ipynb").write_text("mine")
    assert run("init", tmp_path)[0] == 0
    assert (tmp_path / "your_project.ipynb").read_text() == "mine" and (tmp_path / "course" / "students.csv").exists()
    out = run("init", tmp_path)[1]
    assert "created" not in out and f"jupyter lab {tmp_path / 'start.ipynb'}" in out
    assert (tmp_path / "start.ipynb").exists()


@pytest.mark.parametrize("name", ["example.xlsx", "example_drivers.xlsx"])
def test_an_example_works_with_every_investor_that_its_notes_suggest(run, name):
    book = cv.files.EXAMPLES / name
    notes = dict(openpyxl.load_workbook(book)["Read me"].values)["Try it"]
    first, others = re.search(r"--investor (\S+) .* Other investors are (.*?)\.(?: |$)", notes).groups()
    assert run("check", book, "--strict")[0] == 0
    for investor in [first, *re.split(", | and ", others)]:
        code, out, _ = run("value", book, "--investor", investor, "--json", "--strict", "--solver", "open")
        assert code == 0 and {row["status"] for row in json.loads(out)["projects"].values()} == {"optimal"}


def test_a_number_split_into_a_note_column_is_not_misread(run, tmp_path):
    cv.write_problem(lottery([1200, 7], [0.5, 0.5], 100), tmp_path)
    rows = ["project,action,state,amount,note", "L,take,1,1,200", "L,take,2,7,small"]
    (tmp_path / "cash_flows.csv").write_text("\n".join(rows))
    code, _, err = run("value", tmp_path, "--investor", "neutral")
    assert code == 2 and "'1,200' may be one number" in err and "row 2" in err


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop").mkdir()
    return lambda **tables: save_tables(tmp_path / "shop", SHOP, **tables)


PUT = {
    "settings": "setting,value\nperiods,1",
    "drivers": "driver,start,volatility\nstock,100,0.3",
    "actions": ("-100", "0"),
    "cash_flows": ("1,3,50", '1,,"max(100 - stock, 0)"'),
}


def test_check_says_back_the_problem_and_its_notices(run, shop):
    code, out, err = run("check", shop(parameters="name,value\ntax,30%"))
    assert (code, err) == (0, "")
    assert ["go", "-100", "50", "50", "50"] in [line.split() for line in out.splitlines()]
    assert "'tax' is never used" in " ".join(out.split())


def test_check_exits_2_after_a_mistake_and_gives_the_notices_that_explain_it(run, shop):
    code, out, err = run("check", shop(cash_flows=("1,3,50", "1,9,50\nSource: plan")))
    assert (code, out) == (2, "") and "column 'until'" in err and "as a heading or footnote" in err


@pytest.mark.parametrize("command", ["check", "value", "report"])
def test_strict_makes_a_notice_on_reading_an_error_and_writes_nothing(run, shop, tmp_path, command):
    options = {
        "check": [],
        "value": ["--investor", "neutral", "--save", tmp_path / "a.xlsx"],
        "report": ["--investor", "neutral", "--save", tmp_path / "a.xlsx", "--out", tmp_path / "a.html"],
    }
    code, out, err = run(command, shop(parameters="name,value\nx,1\ny,2"), "--strict", *options[command])
    assert (code, out) == (2, "") and "'x' is never used" in err and "'y' is never used" in err
    assert [path.name for path in tmp_path.iterdir()] == ["shop"]


@pytest.mark.parametrize("command", [["value"], ["report", "--out", "a.html"]])
def test_strict_makes_a_notice_on_solving_an_error(run, shop, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    code, out, err = run(*command, shop(), "--investor", "tolerance:0.1", "--save", "a.xlsx", "--strict")
    assert (code, out) == (2, "") and "With --strict" in err and "risk tolerance" in err
    assert [path.name for path in tmp_path.iterdir()] == ["shop"]


def test_strict_lets_a_notice_about_the_solving_pass(run, shop, tmp_path, monkeypatch):
    value = cv.value

    def with_a_word(*arguments, **options):
        notice("Another solver takes over.", about_input=False)
        return value(*arguments, **options)

    monkeypatch.setattr(cv, "value", with_a_word)
    code, _, err = run("value", shop(), "--investor", "neutral", "--strict", "--save", tmp_path / "a.xlsx")
    assert code == 0 and "Notice: Another solver" in err
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["prices"]["B2"].value == approx(50)


def test_a_coarse_lattice_is_named_and_substeps_mend_it(run, shop):
    black_scholes = 11.9235
    code, out, err = run("value", shop(**PUT), "--investor", "neutral", "--json")
    assert code == 0 and json.loads(out)["projects"]["P"]["selling_price"] > 1.2 * black_scholes
    assert "coarse" in err and "--substeps" in err
    code, out, err = run("value", shop(**PUT), "--investor", "neutral", "--json", "--substeps", 200)
    assert (code, err) == (0, "")
    assert json.loads(out)["projects"]["P"]["selling_price"] == approx(black_scholes, rel=0.002)


def test_substeps_on_the_command_line_override_the_setting(run, shop):
    folder = shop(**PUT | {"settings": PUT["settings"] + "\nsubsteps,8"})
    assert "8 moves of the drivers" in run("check", folder)[1]
    assert "3 moves of the drivers" in run("check", folder, "--substeps", 3)[1]


def test_substeps_reach_the_report(run, shop, tmp_path):
    options = [shop(**PUT), "--investor", "neutral", "--json", "--substeps", 7]
    in_report = json.loads(run("report", *options, "--out", tmp_path / "a.html")[1])["projects"]["P"]
    assert in_report["selling_price"] == approx(json.loads(run("value", *options)[1])["projects"]["P"]["selling_price"])


def test_a_formula_that_fails_on_solving_names_its_file_and_row(run, shop):
    folder = shop(**PUT | {"cash_flows": ("1,3,50", "1,,ln(stock - 90)")})
    code, _, err = run("value", folder, "--investor", "neutral")
    assert code == 2 and "cash_flows.csv, row 2, column 'amount'" in err


def test_results_replace_earlier_results_and_nothing_else(run, shop, tmp_path):
    other = shutil.copy(cv.files.EXAMPLES / "example.xlsx", tmp_path / "other.xlsx")
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    value = ["value", shop(), "--investor", "neutral"]
    assert [run(*value, "--save", tmp_path / "results.xlsx")[0] for _ in range(2)] == [0, 0]
    assert run(*value, "--save", other)[:2] == (2, "")
    assert run("report", *value[1:], "--out", tmp_path / "mine.html")[:2] == (2, "")
    assert cv.read_problem(other) == cv.example_problem()
    assert (tmp_path / "mine.html").read_text() == "<p>mine</p>"
