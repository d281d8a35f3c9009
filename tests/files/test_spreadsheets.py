"""The spreadsheets that analysts have: each gives the clean problem, or a message that names the cause."""

import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers.problem_files import heard, needs_libreoffice, save_tables, save_with_libreoffice

import cppval as cv
from cppval.files import Marks, parse_number, read_table

CLEAN = {
    "states": "state,parent,probability,rate\nnow,,,\nup,now,50%,4%\ndown,now,50%,4%\n",
    "actions": "project,action,period,after,amount\nP,go,0,,-500\n",
    "cash_flows": "project,action,state,amount\nP,go,up,1200\nP,go,down,800\n",
}
TREE = cv.StateTree([cv.State("now"), cv.State("up", "now", 0.5, 0.04), cv.State("down", "now", 0.5, 0.04)])
FUND = {"Fund": {"now": 10, "up": 12, "down": 9}}
PRICES = "state,Fund\nnow,10\nup,12\ndown,9\n"


def clean(flows=None, cost=-500, name="P", **parts):
    action = cv.Action("go", 0, None, cost, {"up": 1200, "down": 800} if flows is None else flows)
    return cv.Problem(TREE, [cv.Project(name, [action])], **parts)


@pytest.fixture
def read(tmp_path):
    return lambda *how, **given: heard(save_tables(tmp_path, CLEAN, *how, **given))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, text in (CLEAN | sheets).items():
        sheet = book.create_sheet(name)
        for row in text.splitlines() if isinstance(text, str) else text:
            sheet.append([cell or None for cell in row.split(",")] if isinstance(row, str) else row)
    book.save(path)
    return path


def test_the_clean_problem(read):
    problem, notices = read()
    assert (problem, notices) == (clean(), "")
    assert cv.value(problem, "neutral", solver="open").loc["P", "selling_price"] == pytest.approx(461.54, abs=0.005)


@pytest.mark.parametrize(
    "tables",
    [
        {"actions": ("-500", "EUR -500"), "parameters": "name,value\nEUR,1.1"},
        {"actions": ("-500", "EUR - 500"), "parameters": "name,value\nEUR,1.1\nauthor,Finance"},
        {"actions": ("-500", "USD -500"), "drivers": "driver,start,drift,volatility\nUSD,1,0,0.1"},
        {"settings": "setting,value\nborrowing_limit,none", "parameters": "name,value\nnone,x"},
        {"prices": "state,case\nnow,base\nup,high\ndown,low", "parameters": "name,value\nbase,1"},
    ],
)
def test_only_a_formula_makes_a_sheet_of_parameters_count(read, tables):
    problem, notices = read(**tables)
    assert problem == clean() and "set format_version to 2" in notices


def test_a_stray_zero_byte_is_not_taken_for_utf_16(read):
    with pytest.raises(cv.InputError, match="not text in an encoding"):
        read(cash_flows=("1200", "12\x0000"))


def test_a_security_with_the_name_of_a_currency(read):
    problem, notices = read(prices=PRICES.replace("Fund", "EUR"), actions=("-500", "EUR - 500"))
    assert problem == clean(securities={"EUR": FUND["Fund"]}) and "write it as [EUR]" in notices
    assert read(actions=("-500", "[EUR] - 500"))[0].projects[0].actions[0].amount == "[EUR] - 500"


@pytest.mark.parametrize("heading", ['"amount (source: plan, in thousands)"', "amount (R$ mil)", "amount (T$)"])
def test_a_scale_in_doubt_is_refused(read, heading):
    with pytest.raises(cv.InputError, match="may scale the numbers"):
        read(cash_flows=("amount", heading))


@pytest.mark.parametrize("cell", ["R$ 750 mil", "5 T$"])
def test_a_scale_that_differs_by_country_is_refused(cell):
    with pytest.raises(cv.InputError, match="not a finite number"):
        parse_number(cell)


SAME = {
    "a scale before the dollar": ({"cash_flows": ("1200", "0.0012 M$", "800", "0.8K$")}, ""),
    "that in a heading": ({"cash_flows": ("amount", "amount (K$)", "1200", "1.2", "800", "0.8")}, "by 1,000"),
    "a source in a heading across": ({"cash_flows": "project,action,up,down (source: plan)\nP,go,1200,800"}, ""),
    "units across": ({"cash_flows": "project,action,up (kEUR),down (kEUR)\nP,go,1.2,0.8"}, "by 1,000"),
    "euros with commas between cells": ({"cash_flows": ("1200", "1.200 €", "800", "800 €")}, "read as 1200"),
    "euros in front": ({"cash_flows": ("1200", "€ 1.200", "800", "€ 800")}, "read as 1200"),
    "grouped beside a decimal point": ({"cash_flows": ("1200", '"1,200"'), "states": ("50%", "0.5")}, "read as 1200"),
    "a source in a heading": ({"states": ("rate", "Rate (source: ECB)")}, ""),
    "a source after a dash": ({"states": ("rate", "Rate - source ECB")}, ""),
    "a currency in a heading": ({"cash_flows": ("amount", "Amount (EUR)"), "actions": ("amount", "amount_usd")}, ""),
    "a remark in a heading": ({"cash_flows": ("amount", "Amount [see note 1]")}, "taken as they stand"),
    "two currencies": ({"cash_flows": ("1200", "$1200", "800", "800 EUR")}, "in EUR and USD, which were not"),
    "a footnote with a comma": ({"cash_flows": "+Source: ECB, 2030\n"}, "as a heading or footnote"),
    "prices under a note's name": ({"Price sources": PRICES}, "It has the columns of 'prices'"),
    "thousands in a heading": ({"cash_flows": ("amount", "Amount (k€)", "1200", "1.2", "800", "0.8")}, "by 1,000"),
    "percent in a heading": ({"states": ("%", "", "rate", "Rate (%)", "probability", "Probability in %")}, ""),
    "percent twice": ({"states": ("rate", "Rate (%)", "50%", "0.5", "probability", "Probability (%)")}, ""),
    "scales in cells": ({"cash_flows": ("1200", "1.2k", "800", "CAD 800"), "actions": ("-500", "(500 kr)")}, ""),
    "dashes": ({"states": ("now,,,", "now, - , - , - "), "actions": ("0,,", " - ,-,")}, ""),
    "n/a": ({"states": ("now,,,", "now,n/a,N/A,n/a"), "actions": ("0,,", "0,none,")}, ""),
    "a total": ({"cash_flows": "+Total,,,2000\n", "actions": "+Grand total,,,,-500\n"}, "row 4 ('Total') as a total"),
    "subtotals": ({"cash_flows": "+P Total,,,2000\nP,Sum,,2000\nP,go,Total,2000\n"}, "row 6 ('P') as a total"),
    "a total with dashes": (
        {"cash_flows": "+Summe,-,-,2000\n", "actions": "+Total,-,-,-,-500\n", "states": "+Total,-,100%,-\n"},
        "as a total",
    ),
    "a total with no word": ({"cash_flows": "+,,,2000\n"}, "as a total"),
    "footnotes": (dict.fromkeys(CLEAN, "+* Source: plan of 2031\n"), "states.csv: passed over row 5"),
    "a section heading": ({"states": ("up,now", "Year one,,,\nup,now"), "actions": ("P,go", "Plants\nP,go")}, "Plants"),
    "a second header": ({"cash_flows": ("P,go,down", "project,action,state,amount\nP,go,down")}, "a second header"),
    "units": (
        {"states": ("rate\n", "rate\n,,%,% p.a.\n"), "actions": ("amount\n", "amount\n,,(year),,EUR\n")},
        "units",
    ),
    "a row of dashes": ({"states": ("rate\n", "rate\n,,-,-\n")}, ""),
    "units that scale": ({"cash_flows": ("amount\n", "amount\n,,,000s\n", "1200", "1.2", "800", "0.8")}, "by 1,000"),
    "a title that scales": ({"actions": "In thousands\n" + CLEAN["actions"]}, "was not read or applied"),
    "an index": ({"cash_flows": ",project,action,state,amount\n0,P,go,up,1200\n1,P,go,down,800\n"}, "numbers the rows"),
    "states across": ({"cash_flows": "project,action,now,up,down,Total\nP,go, - ,1200,800,2000\n"}, "'Total' was not"),
    "states across, and totals": (
        {"cash_flows": "project,action,up,down\nP,go,1200,800\nTotal,,1200,800\n"},
        "a total",
    ),
    "states down, years across": ({"cash_flows": "project,action,state,0,1\nP,go,up,0,1200\nP,go,down,,800\n"}, ""),
    "a year of one's own": ({"cash_flows": ("amount", "amount,period", "00\n", "00,2031\n")}, "'period' was not read"),
    "a budget put aside": ({"states": ("rate", "rate,Budget (note)", "now,,,", "now,,,,5")}, "was not read"),
    "a column of one's own": ({"actions": ("amount", "amount,owner", "-500", "-500,Sales")}, "'owner' was not read"),
    "a file of one's own": ({"Sheet4": "kind,project\nmust,P\n"}, "It has the columns of 'links'"),
    "a table called a note": ({"Sources": "kind,project\nmust,P\n"}, "It has the columns of 'links'"),
    "a title": ({"actions": "Plan B\n" + CLEAN["actions"]}, ""),
    "prices put aside": ({"old prices notes": PRICES}, "was not read"),
    "notes": ({"Notes on prices": "From the bank\n", "Sheet2": ""}, ""),
}


@pytest.mark.parametrize(("given", "said"), SAME.values(), ids=SAME)
def test_an_ordinary_file_gives_the_clean_problem(read, given, said):
    problem, notices = read(**given)
    assert problem == clean()
    assert said in notices
    assert bool(said) == bool(notices), notices


REFUSED = [
    ({"cash_flows": ("1200", "1.200 €", "800", "800 €"), "states": ("50%", "0.5")}, "'1.200 €' is ambiguous"),
    ({"states": ("4%", "0.04", "rate", "Rate (%)")}, "0.04 may be a fraction or 0.04%"),
    ({"cash_flows": ("amount", "Amount (thousands)", "1200", "1.2M")}, "a scale of its own"),
    ({"cash_flows": ("amount", "Amount (EUR),Amount (USD)")}, "there twice"),
    ({"cash_flows": ("amount", "Amount (lakh)")}, "the heading may scale the numbers"),
    ({"states": ("rate", "Interest rate (source: ECB)")}, "Did you mean 'rate'?"),
    ({"cash_flows": "project,action,Up,Down\nP,go,1200,800\n"}, "there is no state 'Up'. Did you mean 'up'?"),
    ({"cash_flows": ("amount", "Amount (plan B)")}, "the heading may scale the numbers"),
    ({"settings": "setting,value\nborrowing_limit,-\n"}, "a limit of 0, or no limit"),
    (
        {"cash_flows": "project,action,up,dwon\nP,go,1200,800\n"},
        "row 2 under 'dwon', column 'state': there is no state",
    ),
    ({"cash_flows": "project,action,2030,2031,2032\nP,go,1,2,3\n"}, "do not match the periods 0 to 1"),
    ({"cash_flows": "project,action,state,0\nP,go,up,5\n"}, "'up' is in period 1"),
    ({"cash_flows": "+Total Gas,go,up,5\n"}, "there is no project 'Total Gas'"),
    ({"cash_flows": "+P,go,,5\n"}, "row 4, column 'state': the cell is empty"),
    ({"cash_flows": ("1200", "1000-1400")}, "is not a finite number"),
    ({"cash_flows": ("1200", "1/8/2031")}, "is a date"),
    (
        {
            "resources": "resource,state,limit\nstaff,,10\nStaff,now,2\n",
            "resource_use": "project,action,resource,amount\nP,go,staff,5\n",
        },
        "row 3, column 'resource': 'Staff' is never used, and differs only in case from 'staff'",
    ),
]


@pytest.mark.parametrize(("given", "message"), REFUSED)
def test_an_ambiguous_file_is_refused_with_the_cause(read, given, message):
    with pytest.raises(cv.InputError) as caught:
        read(**given)
    assert message in str(caught.value)


def test_a_bare_number_stays_a_decimal_beside_grouped_money(read):
    problem, _ = read(cash_flows=("1200", "1.200 €", "800", "1.125"))
    assert problem == clean({"up": 1200, "down": 1.125})


def test_a_quotation_in_dollars_stays_a_decimal(read):
    problem, notices = read(cash_flows=("1200", "$1.125"))
    assert problem == clean({"up": 1.125, "down": 800})
    assert "was read as 1.125, not 1125" in notices


def test_money_has_no_three_decimals(read):
    flows = ("1200", "12.000 €", "800", "8.000 €")
    got = read(lambda text: text.replace(",", ";"), cash_flows=flows, actions=("-500", "-3.200 €"))
    assert got == (clean({"up": 12000, "down": 8000}, -3200), "")
    with pytest.raises(cv.InputError, match=r"Write -3200 or -3\.2000"):
        read(lambda text: text.replace(",", ";"), actions=("-500", "-3.200"))


def test_one_column_cannot_show_its_decimal_mark(tmp_path):
    (tmp_path / "grid.csv").write_text("budget\n250\n1.125\n2.500\n")
    table = read_table(tmp_path / "grid.csv")
    marks = Marks.of(table.columns[0], table.delimiter)
    with pytest.warns(cv.Notice, match="'1.125' is ambiguous") as notices:
        assert [parse_number(cell, marks) for cell in table.columns[0]] == [250, 1.125, 2.5]
    assert len(notices) == 1


def test_names_that_look_like_furniture_keep_their_meaning(read):
    problem, notices = read(lambda text: text.replace("P,", "Total,").replace("now", "-").replace("down", "n/a"))
    assert problem.tree.names == ("-", "up", "n/a")
    assert problem.project("Total").actions[0].cash_flows == {"up": 1200, "n/a": 800}
    assert not notices
    problem, notices = read(lambda text: text.replace("down", "Total"), prices=PRICES)
    assert (problem.securities["Fund"]["Total"], notices) == (9, "")


def test_a_project_that_differs_only_in_case(read):
    assert "'p' is never used, and differs only in case from 'P'" in read(actions="+p,wait,0,,0\n")[1]


@pytest.mark.parametrize("years", ["0,1", "Year 0,Year 1", "t=0,t=1", "2030,2031"])
def test_years_across(read, years):
    problem, _ = read(cash_flows=f"project,action,{years}\nP,go,,1000\n")
    assert problem == clean({1: 1000})


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"Prices and sources": "state,Fund,source\nnow,10,bank\nup,12,\ndown,9,\n"}, ""),
        ({"Sources and prices": PRICES}, ""),
        ({"prices": "state,year,Fund\nnow,2030,10\nup,2031,12\ndown,2031,9\n"}, "'year' tells the time"),
        ({"prices": "state,period,Fund\nnow,0,10\nup,1,12\ndown,1,9\n"}, "'period' tells the time"),
        ({"prices": "Unnamed: 0,state,Fund\n0,now,10\n4,up,12\n7,down,9\n"}, "'Unnamed: 0' numbers the rows"),
        (
            {"prices": "state,Fund\n,EUR\nnow,10\nup,12\ndown,9\nTotal,31\nSource: bank,\n"},
            "row 6 ('Total') as a total",
        ),
        ({"prices": "security,now,up,down\nFund,10,12,9\n"}, ""),
    ],
)
def test_prices(read, given, said):
    problem, notices = read(**given)
    assert problem == clean(securities=FUND)
    assert said in notices
    assert bool(said) == bool(notices), notices


def test_an_unlikely_security_is_named(read):
    problem, notices = read(prices="state,Index,probability\nnow,2,1\nup,3,0.5\ndown,1,0.5\n")
    assert list(problem.securities) == ["Index", "probability"]
    assert "'probability' was read as a security" in notices


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[("cp932", name) for name in ("工場", "プロジェクト", "新製品")],
        *[("gbk", name) for name in ("新工厂", "项目甲", "发电厂")],
        *[("cp1250", name) for name in ("Łódź", "Elektrownia Śląsk", "Šťastný")],
        *[("cp1251", name) for name in ("Завод", "Новый проект")],
        *[("cp1252", name) for name in ("Größe", "Usine créée", "Gas m³", "Ação “A”", "£m fund", "Þýðing")],
    ],
)
def test_code_pages(read, encoding, name):
    problem, notices = read(lambda text: text.replace("P,", f"{name},"), encoding)
    assert problem == clean(name=name)
    assert "save the file as CSV UTF-8" in notices


def test_chinese_that_happens_to_be_valid_utf8_gets_a_notice(read):
    assert "CSV UTF-8" in read(lambda text: text.replace("P,", "石英,"), "gbk")[1]


def test_every_filled_sheet_that_is_not_read_gets_a_notice(tmp_path):
    sheets = {"Sheet4": "kind,project\nmust,P", "Tabelle1": "", "Notes": "x"}
    sheets["actions"] = CLEAN["actions"].replace("-500", "-500,,7")
    problem, notices = heard(workbook(tmp_path / "a.xlsx", **sheets))
    assert problem == clean()
    assert ["'Sheet4'" in line or "starts with '7'" in line for line in notices.splitlines()] == [True, True]


@pytest.mark.parametrize("name", ["a.xlsx", "states.csv"])
def test_a_locked_file(read, tmp_path, monkeypatch, name):
    read(), workbook(tmp_path / "a.xlsx")
    opened = Path.read_bytes

    def locked(path):
        if path.name == name:
            raise PermissionError(13, "Permission denied")
        return opened(path)

    monkeypatch.setattr(Path, "read_bytes", locked)
    with pytest.raises(cv.InputError, match=rf"^\S*{name}: it is open in another program"):
        cv.read_problem(tmp_path / name if name == "a.xlsx" else tmp_path)


def test_replacing_waits_for_a_file_that_is_held_for_a_moment(tmp_path, monkeypatch):
    refusals = [PermissionError(13, "Access is denied")] * 2
    replace = os.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    cv.write_problem(clean(), tmp_path / "a.xlsx")
    refusals += [PermissionError(13, "Access is denied")] * 9
    with pytest.raises(cv.InputError, match="open in another program"):
        cv.write_problem(clean(cost=-1), tmp_path / "a.xlsx")
    assert cv.read_problem(tmp_path / "a.xlsx") == clean()
    assert os.listdir(tmp_path) == ["a.xlsx"]


def test_frames_with_their_index_as_a_column():
    frames = {name: frame.reset_index() for name, frame in cv.write_problem(clean(securities=FUND)).items()}
    frames["cash_flows"] = frames["cash_flows"].pivot(index=["project", "action"], columns="state", values="amount")
    assert heard(frames | {"prices": pd.DataFrame(FUND).T})[0] == clean(securities=FUND)


@needs_libreoffice
@pytest.mark.parametrize("suffix", ["ods", "xls"])
def test_other_kinds_of_workbook(tmp_path, suffix):
    header = ["project", "action", "state", "amount"]
    good = workbook(
        tmp_path / "good.xlsx", cash_flows=[header, ["P", "go", "up", "=1000+200"], [None, None, "down", 800]]
    )
    book = openpyxl.load_workbook(good)
    book["cash_flows"].merge_cells("A2:A3"), book["cash_flows"].merge_cells("B2:B3")
    book.save(good)
    bad = workbook(tmp_path / "bad.xlsx", actions=CLEAN["actions"] + "P,a,0,,=1/0\nP,b,0,,")
    book = openpyxl.load_workbook(bad)
    book["actions"]["E4"] = pd.Timestamp("2031-01-08")
    book.save(bad)
    save_with_libreoffice(suffix, tmp_path, good, bad)
    assert heard(good.with_suffix(f".{suffix}")) == (clean(), "")
    with pytest.raises(cv.InputError, match=r"(?s)row 3, column 'amount': .*#DIV/0!.*row 4.*the date 2031-01-08"):
        cv.read_problem(bad.with_suffix(f".{suffix}"))
