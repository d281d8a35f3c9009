"""The reproduction: its scorecard, its guard against wrong figures, and the fit of project C."""

import shutil
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from pytest import approx

import cppval as cv
from cppval import cli, shipped
from cppval.batch import Run, run_notebook
from cppval.notebook_tools.recording import recorded
from cppval.paper import reproduce, scorecard, two_ways

NOTEBOOKS = shipped.NOTEBOOKS / "paper"


@pytest.fixture(scope="module")
def results():
    return {key: value for path in NOTEBOOKS.glob("*.ipynb") for key, value in recorded(path).items()}


def test_every_printed_figure_is_reproduced(solver, tmp_path, capsys):
    assert cli.main(["reproduce", "--solver", solver, "--out", str(tmp_path)]) == 0
    card = pd.read_csv(tmp_path / "scorecard.csv", dtype=str).set_index(["table", "row", "column"])
    assert card.verdict.value_counts().to_dict() == {"match": 523, "erratum": 6}
    assert float(card.ours["Table 12", "75", "A"]) == approx(10.42, abs=0.005)
    pages = {path.name: BeautifulSoup(path.read_bytes(), "html.parser") for path in tmp_path.glob("*.html")}
    links = {name: {a["href"].partition("#")[0] for a in page.select("a")} - {""} for name, page in pages.items()}
    front = links.pop("index.html")
    assert front == {*links, "scorecard.csv"} and len(links) == len(list(tmp_path.glob("*.ipynb"))) == 9
    assert all("index.html" in found and found <= pages.keys() for found in links.values())
    assert "4_sensitivity.html" in links["3_full_portfolio.html"] and pages["3_full_portfolio.html"].select("math")
    assert "All 529 figures" in pages["index.html"].text and len(pages["index.html"].select("details tbody tr")) == 529
    printed = capsys.readouterr().out
    assert "All 529 figures" in printed
    sources = dict(line.split(": ") for line in printed.partition("Computed by\n")[2].partition("\n\n")[0].split("\n"))
    assert all(f"{table}: {source}" in pages["index.html"].text for table, source in sources.items())
    for table in ("values of Table 8", "values of Table 10", "Table 9", "Table 11", "Table 12"):
        found = {source for name, source in sources.items() if table in name}
        assert found == {two_ways.PLAIN_MODEL if solver == "gurobi" else two_ways.ENGINES}, table
    if solver == "gurobi":
        assert "7 of 8 cases" in sources["Table 13"]


@pytest.mark.parametrize(
    ("key", "wrong"),
    [
        ("Table 12.250.A", 6.221),
        ("Table 12.75.A", 11.70),
        ("Table 9.0.shares 1", 16.5595),
        ("Table 9.0.cash", -275.64),
        ("Table 10 strategy, exponential.M1/P1.B", "continue"),
        ("Table 8.exponential.C", float("nan")),
        ("Table 13.0.003.B", None),
    ],
)
def test_any_other_difference_exits_non_zero(results, monkeypatch, tmp_path, capsys, key, wrong):
    assert f"_{key}" in results

    def stored(path, output, parameters, stop):
        nbformat.write(nbformat.v4.new_notebook(metadata={"papermill": {}}), output)
        return Run("ok", results=results | {f"_{key}": wrong})

    monkeypatch.setattr(reproduce, "run_notebook", stored)
    assert cli.main(["reproduce", "--out", str(tmp_path)]) == 1
    assert "FAILED: 1 of 529" in capsys.readouterr().out
    assert "FAILED: 1 of 529" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_the_committed_notebooks_hold_a_clean_scorecard(results):
    assert set(scorecard.scorecard(results).verdict) == {"match", "erratum"}


def test_a_users_own_files_are_not_replaced(tmp_path, capsys):
    shutil.copy(NOTEBOOKS / "4_sensitivity.ipynb", tmp_path)
    assert cli.main(["reproduce", "--out", str(tmp_path)]) != 0
    assert "4_sensitivity.ipynb" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["4_sensitivity.ipynb"]


def test_the_readme_shows_every_erratum():
    readme = (shipped.PAPER / "README.md").read_text(encoding="utf-8")
    errata = cv.paper.printed().query("corrected != ''")
    assert len(errata) == 6
    for erratum in errata.itertuples():
        assert f"| {erratum.printed} | {erratum.corrected} | {erratum.reason} |" in readme


def test_a_batch_can_give_the_limit_under_its_new_name(tmp_path):
    parameters = {"risk_limit": 100, "solver": "open"}
    run = run_notebook(NOTEBOOKS / "3_full_portfolio.ipynb", tmp_path / "out.ipynb", parameters)
    assert run.results["values.mean-variance.A"] == approx(8.49, abs=0.005), run.error


@pytest.mark.parametrize(("name", "value"), [("risk_limit", "-5"), ("risk_tolerence", "100"), ("risk_free_rate", "8")])
def test_plain_papermill_stops_on_a_bad_parameter(tmp_path, name, value):
    words = ["papermill", NOTEBOOKS / "3_full_portfolio.ipynb", tmp_path / "out.ipynb", "-p", name, value]
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    assert done.returncode and name in done.stderr.rpartition("InputError")[2]


def test_the_second_fit_can_be_made_again_and_changes_no_conclusion():
    again = cv.paper.fit_project_c(seed=1)
    first = pd.Series(cv.paper.problem().project("C").actions[1].cash_flows)
    assert again.corr(cv.paper.second_fit()) > 0.99 and again.corr(first) < 0.6
    investors = ["stdev:100", "stdev:1000", "exponential:0.004", "exponential:0.001"]  # None was fitted to.
    tables = [cv.sweep(cv.paper.problem(project_c=c), investors, solver="open").selling_price for c in (first, again)]
    np.testing.assert_allclose(*tables, atol=0.01, rtol=0)


def test_nbval_fails_a_changed_number_and_cleared_outputs(tmp_path):
    source = NOTEBOOKS / "1_single_project.ipynb"
    shutil.copy(shipped.NOTEBOOKS.parent / "conftest.py", tmp_path)
    assert "33.69" in source.read_text(encoding="utf-8")
    (tmp_path / "changed.ipynb").write_text(
        source.read_text(encoding="utf-8").replace("33.69", "33.68"), encoding="utf-8"
    )
    for name, forget_counts in (("cleared", True), ("emptied", False)):
        notebook = nbformat.read(source, 4)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = []
            if forget_counts:
                cell.execution_count = None
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    words = ["pytest", "--nbval", "--nbval-current-env", "-rf", "-p", "no:cacheprovider"]
    out = subprocess.run([sys.executable, "-m", *words], cwd=tmp_path, capture_output=True, text=True).stdout
    assert all(f"FAILED {name}.ipynb" in out for name in ("changed", "cleared", "emptied"))
