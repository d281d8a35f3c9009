"""`cppval report` and the saved workbook, read as their readers would."""

import datetime
import json
import math
import re
from dataclasses import replace
from html import unescape
from urllib.parse import unquote

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from comparison.verdicts import AMPLE_TIME
from helpers import advice_cases, real_cases
from helpers.builders import bet, lottery
from helpers.followers import Follower, from_table
from helpers.textbook_trees import mine, wildcatter
from pytest import approx

import cppval as cv
from cppval import cli
from cppval.files.overwriting import is_saved_workbook
from cppval.notebook_tools.report import Calculations, save_results

HOSTILE = r"<script>$\foo$ *a* {0} =1|2"


@pytest.fixture
def report(tmp_path, capsys):
    """Runs the command on a problem, and gives the page's text, its HTML, and what was printed."""

    def report(problem, investor, *words):
        cv.write_problem(problem, tmp_path / "in")
        command = ["report", tmp_path / "in", "--investor", investor, "--solver", "open", "--out", tmp_path / "r.html"]
        assert cli.main(list(map(str, [*command, *words]))) == 0
        html = (tmp_path / "r.html").read_text(encoding="utf-8")
        return (
            " ".join(unescape(re.sub(r"<[^>]*>", " ", html.partition("<body>")[2])).split()),
            html,
            capsys.readouterr(),
        )

    return report


def assert_in_order(text, phrases):
    places = [text.index(phrase) for phrase in phrases]
    assert places == sorted(places)


def test_the_page_leads_with_the_advice_and_stands_alone(report):
    words = ["--hurdle-rate", "25%", "--project", "Compressor", "--package", "Export", "Service", "--json"]
    text, html, printed = report(cv.example_problem(), "exponential:0.003", *words)
    fixed, flexible = cv.compare_methods(cv.example_problem(), "log", "Compressor", discount_rate=0.25).value.iloc[:2]
    package = json.loads(printed.out)["projects"]["Export + Service"]["selling_price"]
    in_order = [
        "Spend 75.00 on the projects today. Take the first step with Compressor, Export and Service.",
        "Compressor: Spend 50.00 today on “trial”.",
        "choose “build” (pay 320) in the state “boom/pass”",
        "It would not be worth starting with its revenues 10% lower.",
        "Compressor trial 12.47",
        f"Export + Service (priced as one package) {package:.2f}",
        f"Compressor {fixed:.2f} {flexible - fixed:+.2f}".replace("-", "−"),
        "The NPV rule would reject it",
        "1 “trial” choose “build” (pay 320) in the state “boom/pass” 30%",
        "Hedge for the projects Held even with no project",
        "1,142",
        "Which inputs matter most",
        f"{datetime.date.today():%Y-%m-%d} Version cppval {cv.__version__}",
        "How the inputs were understood",
    ]
    assert_in_order(text, in_order)
    assert html.count('src="data:image/') == 5 and not re.search(r"<script|<link|https?:", html)
    assert not re.search(r"\.\d{7}|Exponential\(|\bnan\b|_price", text)
    poorer = cv.example_problem().with_project(cv.example_problem().project("Compressor").scaled(revenues=0.9))
    assert cv.solve(poorer, "exponential:0.003", solver="open").strategy.Compressor.iloc[0] == "decline"


def test_an_option_that_should_wait_is_not_told_to_go_ahead(report, tmp_path):
    problem = advice_cases.idle_plant(per_year=2)
    text, html, _ = report(problem, "neutral", "--save", tmp_path / "r.xlsx")
    assert "Plant: Wait. Spend nothing today, and do not switch to “open” yet." in text and "Go ahead" not in text
    level, year = re.search(
        r"\(pay 400\) if price is above ([\d.]+)\. That is the rule for year ([\d.]+)\. ", text
    ).groups()
    assert float(level) == approx(145, abs=3) and f" {year} above {level} " in text  # The table's first row.
    assert level in unquote(html).partition("act when price passes a line")[2] and not re.search(
        r"\btime \d", text.partition("Inputs, date")[0]
    )
    assert "Lattice error" in text and "simulated paths" in text and "left out" not in text

    ever_opened = float(re.search(r"ever taking this step is (\d+)%", text)[1]) / 100
    assert ever_opened == approx((cv.solve(problem, "neutral").wealth != 0).mean(), abs=0.02)
    book = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None)
    assert "simulated" in set(book["summary"].item) and book["strategy"].year.max() > 48
    assert dict(book["summary"].to_numpy())["project Plant"].endswith("the sheet 'strategy' has every rule.")


@pytest.mark.parametrize("investor", ["market", "tolerance:100"])
def test_a_plants_options_and_its_risk_stand_apart_from_her_bets(report, investor):
    problem = advice_cases.plant_with_options()
    text, _, _ = report(problem, investor)
    plant = problem.project("Plant")
    no_exit = replace(plant, switches=[one for one in plant.switches if one.target != "abandon"], modes=())
    without = cv.value(problem.with_project(no_exit), "maximin").selling_price.iloc[0]
    in_order = [
        "To hedge, sell short 102.99 worth of V today.",
        "Plant 115.00 4.03 119.03",  # The best fixed plan is to contract at once.
        f"“abandon” {without:.2f} {119.0291 - without:.2f}",
        "“expand”, “contract” and “abandon” together 100.00 19.03",
        f"All, with no hedge {100 * math.exp(-0.2):.2f}",
        "All, with the hedge 119.03 119.03 119.03 119.03 119.03 0.00",
    ]
    assert_in_order(text, in_order)
    assert ("This is not the projects' risk." in text) == (investor != "market") and "up-" not in text


def test_a_survey_is_compared_with_doing_without(report):
    text, _, _ = report(wildcatter(), "neutral")
    assert (
        "Well: Spend 10.00 today on “survey”." in text and "if the result is “diffuse”: choose “quit diffuse”." in text
    )
    assert "With “skip” today in place of “survey”, it would be worth 20.00." in text and "Flexibility adds" not in text


def test_a_rare_disaster_is_in_the_headline(report):
    text, _, _ = report(advice_cases.leaking_tank(), "tolerance:100")
    assert_in_order(
        text, ["if the result is “leak”: choose “seal” (pay 20).", "What each project is worth", "1 in 50,000"]
    )


def test_the_table_of_a_mine_that_runs_out_agrees_with_its_decisions(report):
    problem = real_cases.depleting_mine(years=24, ore=12)
    text, html, _ = report(problem, "neutral")
    period = int(re.search(r"These are the ones for time (\d+)", text)[1])
    (table,) = [table for table in BeautifulSoup(html, "html.parser")("table") if "What is left of ore" in table.text]
    headings, *rows = [[cell.text for cell in row] for row in table("tr")]
    decisions = cv.policy(problem, "neutral").decisions("Mine", period)
    for ore, *cells in rows:
        least = float(ore.split()[0])
        most = float(ore.split()[-1])
        for heading, cell in zip(headings[1:], cells):
            at, action = re.findall("“(.+?)”", heading)
            nodes = decisions[(decisions["at"] == at) & decisions.ore.between(least, most)]
            bounds = dict(re.findall(r"(above|below) ([\d.]+)", cell))
            told = nodes.copper.between(float(bounds.get("above", 0)), float(bounds.get("below", "inf"))) & (
                cell != "–"
            )
            assert len(nodes) and list(told) == list(nodes.action == action)


def test_names_stay_text_and_notices_and_missing_prices_are_shown(report):
    projects = [bet(HOSTILE, [300, -100], 10)]
    text, html, _ = report(replace(lottery([0, 0], [0.5, 0.5], 100), projects=projects), "stdev:5")
    assert f"{HOSTILE}: Decline it." in text and "<script>" not in html and "<math" not in html
    assert "cannot be taken within the limits" in text and "because no risk is left" in text


def test_a_notice_reaches_the_page_and_the_terminal_once(report, monkeypatch):
    def value(*arguments, **options):
        for _ in range(2):
            cv.errors.notice("Check <this>.")
        return true_value(*arguments, **options)

    true_value = cv.value
    monkeypatch.setattr(cv, "value", value)
    text, _, printed = report(cv.Problem(cv.Periods(1)), "neutral")
    assert text.count("Check <this>.") == printed.err.count("Check <this>.") == 1 and "has no projects" in text


def test_unproven_prices_and_sections_left_out_say_so(report, monkeypatch):
    def late(*arguments, **options):
        raise cv.TimeLimitError("Time ran out.")

    value = cv.value
    solve = cv.solve
    monkeypatch.setattr(cv, "value", lambda *a, **k: value(*a, **k).assign(status="unproven", selling_high=99.0))
    monkeypatch.setattr(cv, "solve", lambda *a, **k: replace(solve(*a, **k), status="unproven", gap=7.0))
    monkeypatch.setattr(cv, "breakdown", late)
    monkeypatch.setattr(cv, "sensitivity", late)
    text, _, _ = report(wildcatter(), "neutral", "--time-limit", AMPLE_TIME)
    assert "This advice is unproven" in text and "up to 7.00 more" in text and "worth 22.50 to 99.00" in text
    assert text.count("reason is: Time ran out.") == 2 and "charges nothing for risk" in text


def test_a_long_report_says_what_it_is_doing(monkeypatch, capsys):
    clock = iter([0.0, 0.1, 60.0])
    monkeypatch.setattr("cppval.notebook_tools.report.now", lambda: next(clock))
    monkeypatch.delenv("CPPVAL_PROGRESS")
    calculations = Calculations()
    assert [calculations.attempt(doing, abs, -1) for doing in ("the first", "the second")] == [1, 1]
    assert capsys.readouterr().err == "Working out the second ...\n"


def test_the_saved_rules_of_a_listed_strategy_can_be_followed(tmp_path):
    problem = mine(4)
    save_results(cv.value(problem, "neutral"), cv.solve(problem, "neutral"), tmp_path / "r.xlsx")
    book = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None, keep_default_na=False)
    follower = Follower(problem, from_table(book["rules"]), step_by_step=True)
    assert follower.worth("neutral") == approx(book["prices"].selling_price[0] * 1.1**4)
    assert book["states"].set_index("state").gold["up-down"] == approx(432) and is_saved_workbook(tmp_path / "r.xlsx")


def test_a_workbook_that_cannot_hold_every_rule_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("cppval.notebook_tools.saved_workbook.MOST_RULES", 30)
    problem = real_cases.mine(8)
    policy = cv.policy(problem, "exponential:0.01", paths=10)
    save_results(cv.value(problem, "exponential:0.01"), policy, tmp_path / "r.xlsx")
    book = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None)
    assert (
        f"Of the {len(policy.rules)} rules" in dict(book["summary"].to_numpy())["left out"]
        and len(book["strategy"]) == 30
    )


def test_the_workbook_keeps_its_sheets_and_exact_figures_and_explains_them(tmp_path):
    cv.write_problem(cv.example_problem(), tmp_path / "in")
    assert cli.main(["value", str(tmp_path / "in"), "--investor", "stdev:250", "--save", str(tmp_path / "r.xlsx")]) == 0
    book = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None)
    summary = dict(book["summary"].to_numpy())
    assert list(book) == ["prices", "summary", "strategy", "holdings", "wealth", "rules", "guide"]
    assert list(book["prices"]) == ["project", "selling_price", "buying_price", "status"]
    assert book["prices"].selling_price[0] == approx(17.69245, abs=1e-3)
    assert summary["certainty_equivalent"] == approx(summary["mean"]) and "equals the mean" in summary["note"]
    assert "standard deviation" in summary["investor"] and "MeanRisk" not in summary["investor"]


@pytest.mark.parametrize(
    "words",
    [
        ["--investor", "neutral"],
        ["--investor", "log", "--package", "A", "b"],
        ["--investor", "log", "--time-limit", "0"],
    ],
)
def test_a_mistake_reads_as_in_value_and_spares_the_last_page(words, tmp_path, capsys):
    last_week = '<meta name="generator" content="cppval">'
    (page := tmp_path / "r.html").write_text(last_week)
    problem = str(cv.shipped.PAPER / "problem")
    assert cli.main(["value", problem, *words]) == 2
    expected = capsys.readouterr()
    assert cli.main(["report", problem, "--out", str(page), *words]) == 2
    assert capsys.readouterr() == expected and page.read_text() == last_week


@pytest.mark.parametrize("rate", ["12", "nan", "-100%", "twelve"])
def test_a_hurdle_rate_must_be_a_rate(rate, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["report", "x", "--investor", "log", "--out", "r.html", f"--hurdle-rate={rate}"])
    assert "Write 0.12 or 12%" in capsys.readouterr().err
