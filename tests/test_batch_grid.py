import re
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from test_batch_tools import write_notebook

from cppval import shipped
from cppval.batch import run_batch
from cppval.batch.grid import read_grid
from cppval.batch.local import cores
from cppval.batch.plan import Inputs, plan
from cppval.batch.source import find, read_source
from cppval.errors import InputError

PARAMETERS = """\
risk_tolerance: float = 250
rate: float = 0.08
periods: int = 2
borrow: bool = True
problem: str = ""
limits: list[float] = [50]
budget = 500
anything = None
"""


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return read_source(write_notebook(tmp_path / "a.ipynb", PARAMETERS))


@pytest.mark.parametrize(
    ("text", "encoding", "rows"),
    [
        (
            'My sweep\n\n Risk Tolerance ,rate,notes,\n"$1,200.00",8%,first,\n,1/8,,\n,,,\n',
            "utf-8-sig",
            [{"risk_tolerance": 1200.0, "rate": 0.08}, {"rate": 0.125}],
        ),
        ("rate;periods;borrow\n0,05;3;FALSE\n", "utf-16", [{"rate": 0.05, "periods": 3, "borrow": False}]),
        ("rate\n0.125\n1.125\n", "ascii", [{"rate": 0.125}, {"rate": 1.125}]),
        (
            'limits,problem\n"[1, 2e3]",007\n"0,5; 8%",é\n75,\n',
            "utf-8",
            [
                {"limits": [1.0, 2000.0], "problem": "007"},
                {"limits": [0.5, 0.08], "problem": "é"},
                {"limits": [75.0]},
            ],
        ),
        (
            "budget,anything\n7,{'a': 1}\n0.5,text\n",
            "ascii",
            [{"budget": 7, "anything": {"a": 1}}, {"budget": 0.5, "anything": "text"}],
        ),
    ],
)
def test_reads_tables_as_people_save_them(tmp_path, source, text, encoding, rows):
    (tmp_path / "grid.csv").write_text(text, encoding)
    assert repr(read_grid("grid.csv", source)) == repr(rows)


def test_reads_workbooks_and_frames(source):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Grid")
    for row in ["periods", "borrow", "problem", "limits"], [3, False, 2024, 5], [4]:
        sheet.append(row)
    book.save("grid.xlsx")
    rows = [{"periods": 3, "borrow": False, "problem": "2024", "limits": [5.0]}, {"periods": 4}]
    assert repr(read_grid("grid.xlsx", source)) == repr(rows)
    frame = pd.DataFrame([rows[0] | {"limits": np.array([5])}, rows[1]])
    assert repr(read_grid(frame, source)) == repr(rows)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "risk_tolerence\n1\n",
            {},
            "row 1: a.ipynb has no parameter 'risk_tolerence'. Did you mean 'risk_tol",
        ),
        ("rate\n1\nhigh\n", {}, "grid.csv, row 3, column 'rate': 'high' is not a finite number"),
        ("budget\nnan\n", {}, "not a finite number"),
        ("periods,borrow\n1.5,perhaps\n", {}, "The grid has 2 mistakes"),
        ('limits,rate\n"1,200",1\n', {}, "may be one number or two"),
        ("rate,Rate\n1,2\n", {}, "there twice"),
        ("rate,\n1,2\n", {}, "no heading"),
        ("rate\n", {}, "has no runs"),
        ("rate\n1\n", {"grid": "absent.csv"}, "There is no file absent.csv"),
        ("rate\n1\n", {"notebook": "absent.ipynb"}, "There is no notebook 'absent.ipynb'"),
        ("rate\n1\n", {"notebook": "grid.csv"}, "not a Jupyter notebook"),
        ("[1]", {"notebook": "grid.csv"}, "not a Jupyter notebook"),
        ("rate\n1\n", {"workers": 0}, "workers must be"),
        ("rate\n1\n", {"timeout": -1}, "timeout must be"),
        ("rate\n1\n", {"inputs": ["absent"]}, "There is no input absent"),
        ("rate\n1\n", {"out": "grid.csv"}, "Cannot write in grid.csv"),
        ("rate\n1\n", {"grid": "out/results.csv"}, "would overwrite the grid"),
    ],
)
def test_refuses_before_anything_runs(tmp_path, text, options, message):
    (tmp_path / "grid.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        run_batch(**{"notebook": "a.ipynb", "grid": "grid.csv", "out": "out"} | options)
    assert not (tmp_path / "out").exists()


def test_finds_a_shipped_notebook_by_its_bare_name(tmp_path, monkeypatch):
    (tmp_path / "paper").mkdir()
    path = write_notebook(tmp_path / "paper" / "0_setup.ipynb", "")
    monkeypatch.setattr(shipped, "NOTEBOOKS", tmp_path)
    assert find("0_setup") == find("0_setup.ipynb") == path
    with pytest.raises(InputError, match="Did you mean '0_setup'"):
        find("0_stup")


def test_a_key_changes_with_what_results_depend_on_and_with_nothing_else(tmp_path, monkeypatch):
    for name in "data", "paper":
        (tmp_path / name).mkdir()
    (tmp_path / "extra.txt").touch()
    monkeypatch.setattr(shipped, "PAPER", tmp_path / "paper")
    source = read_source(write_notebook(tmp_path / "b.ipynb", "problem: str = 'data'\nx: float = 1"))

    def keys(*rows):
        return [job.key for job in plan(source, rows, [tmp_path / "extra.txt"], Inputs())]

    seen, elsewhere = keys({}), keys({"problem": ""}, {"problem": "/"})
    for name in "data/states.csv", "extra.txt", "paper/prices.csv":
        (tmp_path / name).write_text("changed")
        seen += keys({})
        assert (keys({"problem": ""}, {"problem": "/"}) == elsewhere) == name.startswith("data")
    monkeypatch.setattr("cppval.__version__", "99")
    seen += keys({})
    assert len(set(seen)) == 5

    (tmp_path / "data" / "~$states.xlsx").touch()
    (tmp_path / "data" / "states.csv").write_text("changed")
    _, same, repeat = keys({"x": 2.0}, {"x": 1.0}, {})
    assert same == seen[-1] != repeat


def test_a_batch_within_a_batch_takes_one_core(monkeypatch):
    monkeypatch.setenv("CPPVAL_THREADS", "1")
    assert cores() == 1


def test_the_command_imports_lightly():
    heavy = {"papermill", "nbformat", "distributed", "dask", "jupyter_client", "IPython"}
    script = f"import sys, cppval.batch.command; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
