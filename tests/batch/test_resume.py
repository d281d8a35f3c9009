"""What a batch reuses and keeps. A stand-in takes the kernel's place wherever the kernel is not the point."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers.batches import write_notebook

from cppval import shipped
from cppval.batch import Run, run_batch, run_many
from cppval.batch.fingerprints import Fingerprints, installation, versions
from cppval.batch.run_one import Executed
from cppval.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("error::cppval.errors.Notice")
GRID = pd.DataFrame({"x": [1, 2]})


@pytest.fixture(autouse=True)
def _in_a_scratch_folder_with_a_small_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "package/model.py", "paper/prices.csv", "data/states.csv", "extra.txt", "script.py":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(b"a\nb\n")
    monkeypatch.setattr(shipped, "PACKAGE", tmp_path / "package")
    monkeypatch.setattr(shipped, "PAPER", tmp_path / "paper")
    write_notebook("a.ipynb", "x: float = 1\nproblem: str = 'data'\nanything = len([])", "%run -i script")


@pytest.fixture
def kernel(monkeypatch):
    """Set `results` to a function of a run's parameters. `calls` lists the runs."""

    def execute(source, given, timeout, stop):
        execute.calls.append(given)
        results = execute.results(given)
        run = Run("failed" if results is None else "ok", "", results or {}, 1.0, versions())
        return Executed(run, repr(given).encode(), ["pandas"])

    execute.calls = []
    execute.results = lambda given: {"price": 10.0}
    monkeypatch.setattr(run_many, "execute", execute)
    return execute


def batch(grid=GRID):
    return run_batch("a.ipynb", grid, "out", inputs="extra.txt", workers=1)


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        ("package/model.py", "cppval's code"),
        ("paper/prices.csv", "the paper's data"),
        ("data/states.csv", "the input data"),
        ("extra.txt", "the input data"),
        ("script.py", "the input data"),
    ],
)
def test_a_change_repeats_the_runs_with_a_word_and_undoing_it_brings_them_back(kernel, file, reason):
    first = batch()
    Path(file).write_text("changed")
    with pytest.warns(Notice, match=f"2 after a change in {reason}[.]"):
        assert batch().attrs["reused"] == 0
    Path(file).write_bytes(b"a\nb\n")
    pd.testing.assert_frame_equal(batch(), first)
    assert len(kernel.calls) == 4


def test_only_new_failed_changed_or_damaged_runs_are_repeated(kernel, capsys):
    def read(given):
        file = Path(given.get("data", "one.txt"))
        return {"text": file.read_text()} if file.exists() else None

    kernel.results = read
    write_notebook("a.ipynb", "x: float = 1\ndata: str = 'one.txt'")
    Path("one.txt").write_text("first")
    grid = GRID.assign(data=[None, "two.txt"])
    assert list(batch(grid)["status"]) == list(batch(grid)["status"]) == ["ok", "failed"]
    assert [given["x"] for given in kernel.calls] == [1, 2, 2]

    Path("one.txt").write_text("other")
    Path("two.txt").write_text("second")
    with pytest.warns(Notice, match="1 after a change in the input data"):
        assert list(batch(grid)["text"]) == ["other", "second"]
    table = batch(grid[::-1])
    assert (list(table["text"]), table.attrs["reused"]) == (["second", "other"], 2)

    Path("out", table["notebook"][1]).with_suffix(".json").write_text("{")
    with pytest.warns(Notice):
        assert batch(grid).attrs["reused"] == 1
    write_notebook("a.ipynb", "x: float = 1\ndata: str = 'one.txt'", "'another cell'")
    with pytest.warns(Notice, match="a change in the notebook"):
        assert batch(grid[:1]).attrs["reused"] == 0
    assert capsys.readouterr() == ("", "")


def test_a_run_whose_input_changed_under_it_is_not_reused(kernel):
    kernel.results = lambda given: {"size": Path("extra.txt").write_text("edited")}
    for _ in range(2):
        Path("extra.txt").write_text("original")
        table = batch(GRID[:1])
        assert (table.attrs["reused"], table["input_hash"][0]) == (0, "changed during the batch")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": "~/out/results.csv"}, "it is the grid"),
        ({"inputs": "data/../out/results.csv"}, "it is input 3 of the runs"),
        ({"grid": pd.DataFrame({"problem": ["link.csv"]})}, "it is input 1 of the runs"),
        ({"notebook": "out/named/low.ipynb", "grid": GRID.assign(name=["low", "high"])}, "it is the notebook"),
        ({"out": "."}, "not an earlier result"),
    ],
)
def test_no_result_replaces_an_input_or_a_file_of_the_user_s(kernel, monkeypatch, tmp_path, arguments, message):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    batch()
    Path("link.csv").hardlink_to("out/results.csv")
    Path("results.csv").write_text("student,mark\ns01,3\n")
    Path("out/named").mkdir()
    shutil.copy("a.ipynb", "out/named/low.ipynb")
    before = {path: path.read_bytes() for path in Path().rglob("*.*") if path.is_file()}
    with pytest.raises(InputError, match=message):
        run_batch(**{"notebook": "a.ipynb", "grid": GRID, "out": "out"} | arguments)
    assert {path: path.read_bytes() for path in before} == before


def test_a_newer_library_that_the_run_imported_repeats_it(kernel, monkeypatch):
    batch()
    assert Fingerprints().of_import("pandas") == pd.__version__
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    with pytest.warns(Notice, match="a change in pandas"):
        assert batch().attrs["reused"] == 0


def test_what_results_do_not_depend_on_repeats_nothing(kernel):
    batch()
    for name in "data/~$states.xlsx", "data/Thumbs.db", "package/model.py~", "package/model.pyc":
        Path(name).touch()
    assert batch(pd.DataFrame({"x": [2, None, 1], "name": ["a", "b", "c"]})).attrs["reused"] == 2
    assert kernel.calls[2:] == [{"x": 1.0}]  # Equal rows are separate runs.


def test_values_that_look_alike_are_different_runs(kernel):
    for cell in "", "None", "(1, 2)", "[1, 2]", "'(1, 2)'", "{1: 2}", "{'1': 2}", "1", "True":
        assert batch(pd.DataFrame({"x": [1], "anything": [cell]})).attrs["reused"] == 0


def test_a_clone_with_windows_line_endings_is_the_same_installation():
    before = installation()
    for name in "package/model.py", "paper/prices.csv":
        Path(name).write_bytes(b"a\r\nb\r\n")
    Path("package/_shipped").mkdir()
    shutil.copy("paper/prices.csv", "package/_shipped")
    assert installation() == before


def test_code_that_changes_under_a_run_is_not_trusted(kernel):
    kernel.results = lambda given: {"size": Path("package/model.py").write_text("edited")}
    batch()
    Path("package/model.py").write_bytes(b"a\nb\n")
    assert batch().attrs["reused"] == 0


def test_an_upgrade_keeps_the_old_table_until_it_is_replaced_and_after(kernel, monkeypatch):
    monkeypatch.setattr("cppval.__version__", "0.1.0")
    batch()
    for path in Path("out/runs").glob("*.json"):  # As that release wrote them.
        record = json.loads(path.read_text())
        path.write_text(json.dumps({k: x for k, x in record.items() if k not in ("identity", "state", "imported")}))
    old = {path: path.read_bytes() for path in [Path("out/results.csv"), *Path("out/runs").iterdir()]}
    monkeypatch.setattr("cppval.__version__", "9.0")
    write_notebook("a.ipynb", "x: float = 1\nnew: int = 0")

    def interrupted(given):
        if given["x"] == 2:
            raise KeyboardInterrupt
        return {"price": 11.0}

    kernel.results = interrupted
    with (
        pytest.warns(Notice, match=r"2 after a change in cppval \(from 0.1.0 to 9.0\)"),
        pytest.raises(KeyboardInterrupt),
    ):
        batch()
    assert {path: path.read_bytes() for path in old} == old
    assert list(pd.read_csv("out/results-so-far.csv")["status"]) == ["ok", "pending"]

    kernel.results = lambda given: None
    with pytest.warns(Notice, match="1 after a change in cppval"):
        assert list(batch()["status"]) == ["ok", "failed"]
    assert [path.read_bytes() for path in Path("out/earlier").iterdir()] == [old.pop(Path("out/results.csv"))]
    assert {path: path.read_bytes() for path in old} == old and not Path("out/results-so-far.csv").exists()


def test_a_table_whose_runs_are_gone_is_not_lost(kernel):
    batch(), batch()
    assert not Path("out/earlier").exists()
    old = Path("out/results.csv").read_bytes()
    shutil.rmtree("out/runs")
    kernel.results = lambda given: None
    batch(), batch()
    assert [path.read_bytes() for path in Path("out/earlier").iterdir()] == [old]


def test_notebooks_are_found_by_name(kernel):
    table = batch(GRID.assign(name=["Zürich: low", None]))
    assert list(table.columns[:3]) == ["run", "run_name", "x"] and list(table["run_name"]) == ["Zürich: low", ""]
    assert table["notebook"][0] == "named/Zürich_ low.ipynb" and table["notebook"][1].startswith("runs/")
    assert batch(GRID.assign(name=["high", "Zürich: low"])).attrs["reused"] == 2
    assert [Path("out/named", name).read_text() for name in ("high.ipynb", "Zürich_ low.ipynb")] == [
        "{'x': 1.0}",
        "{'x': 2.0}",
    ]


def test_the_table_holds_whatever_was_recorded_and_opens_in_excel(kernel):
    odd = {"town": "Zürich", "seed": 2**64 + 1, "huge": 10**400, "bytes\udce9": "\udce9"}
    kernel.results = lambda given: odd if given["x"] == 1 else {}
    batch(GRID.assign(anything=["{1: (2,)}", "['é']"]))
    assert Path("out/results.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    table = pd.read_csv("out/results.csv", dtype=str)
    assert list(table.loc[0, ["town", "seed", "huge"]]) == ["Zürich", str(2**64 + 1), str(10**400)]
    assert list(table["anything"]) == ["{1: (2,)}", '["é"]']


def test_a_module_of_her_own_counts_as_code():
    write_notebook("a.ipynb", "x: float = 1", "import helper, tqdm\nrecord(price=helper.PRICE)")
    Path("helper.py").write_text("PRICE = 1")
    assert [batch(GRID[:1]).attrs["reused"] for _ in range(2)] == [0, 1]
    (record,) = Path("out/runs").glob("*.json")
    assert {"helper.py", "tqdm"} <= set(json.loads(record.read_text())["imported"])
    Path("helper.py").write_text("PRICE = 22")
    with pytest.warns(Notice, match=r"a change in helper\.py"):
        assert list(batch(GRID[:1])["price"]) == [22]
