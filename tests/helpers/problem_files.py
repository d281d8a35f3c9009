"""Saving and reading the small problems that the tests of files edit."""

import shutil
import subprocess
import warnings

import pytest

import cppval as cv

no_notices = pytest.mark.filterwarnings("error::cppval.errors.Notice")
LIBREOFFICE = shutil.which("soffice") or shutil.which("libreoffice")
needs_libreoffice = pytest.mark.skipif(not LIBREOFFICE, reason="LibreOffice is not installed")

SHOP = {
    "settings": "setting,value\nperiods,3\n",
    "actions": "project,action,period,amount\nP,go,0,-100\n",
    "cash_flows": "project,action,period,until,amount\nP,go,1,3,50\n",
}
"""The smallest problem by period. It is worth 50."""

MINE = {
    "settings": "setting,value\nperiods,60\nrate,4%",
    "parameters": "name,value\nprofit,10 * (copper - 0.5)",
    "drivers": "driver,start,up,probability\ncopper,0.7,1.33,0.447",
    "actions": "project,action,period,amount\nMine,own,0,0",
    "switches": """project,from,to,period,until,amount
        Mine,own,open,0,,0
        Mine,open,closed,0,60,-0.2
        Mine,closed,open,0,60,-0.2
        Mine,open,abandoned,0,60,0
        Mine,closed,abandoned,0,60,0""",
    "cash_flows": """project,action,period,until,amount
        Mine,open,1,60,"profit - 0.5 * max(profit, 0)"
        Mine,closed,1,60,-0.5""",
    "resources": "resource,stock\nore,15",
    "resource_use": "project,action,resource,amount\nMine,open,ore,1",
}
"""A mine with ore for 15 of its 60 years, after Brennan and Schwartz, as a user would type it."""


def save_tables(folder, clean, change=str, encoding="utf-8", **given):
    """Save the clean tables as CSV files, after a `change` to the text of each.

    A given table is replaced by a text, lengthened by one after a +, edited by (old, new, ...), or left out by None.
    """
    for name, text in (clean | given).items():
        if isinstance(text, tuple):
            pairs = text
            text = clean[name]
            for old, new in zip(pairs[::2], pairs[1::2]):
                assert old in text
                text = text.replace(old, new)
        if text is not None:
            text = clean[name] + text[1:] if text.startswith("+") else text
            (folder / f"{name}.csv").write_bytes(change(text).encode(encoding))
    return folder


def refusal(source, mistakes=None):
    """The message with which a source is refused, for so many `mistakes` if that is given."""
    with pytest.raises(cv.InputError) as caught:
        cv.read_problem(source)
    assert mistakes in (None, len(caught.value.mistakes))
    return str(caught.value)


def heard(source):
    """The problem and the text of its notices."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        return cv.read_problem(source), "\n".join(str(notice.message) for notice in notices)


def neutral_price(problem):
    """The selling price of the last project."""
    return cv.value(problem, "neutral", problem.project_names[-1], solver="open").selling_price.iloc[0]


def round_trips(problem, folder):
    """The problem as it is read back from DataFrames, from CSV files and from a workbook."""
    targets = None, folder / "folder", folder / "book.xlsx"
    return [cv.read_problem(cv.write_problem(problem, target) or target) for target in targets]


def save_with_libreoffice(suffix, folder, *workbooks):
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [LIBREOFFICE, profile, "--headless", "--convert-to", suffix, "--outdir", folder, *workbooks]
    subprocess.run(command, check=True, capture_output=True, timeout=180)
