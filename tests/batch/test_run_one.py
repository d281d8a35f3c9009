import json
import math
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers.batches import has_ended, wait_until, write_notebook

from cppval.batch import Run, papermill_client, run_notebook
from cppval.errors import InputError
from cppval.notebook_tools.recording import recorded

SURROUNDINGS = """\
import sys, psutil
from cppval.notebook_tools.recording import check_parameters, record
check_parameters(globals(), positive=["x"])
record(third=x / 3, missing=float("nan"), python=sys.executable, pid=os.getpid())
record(threads=os.environ["CPPVAL_THREADS"] + os.environ["OPENBLAS_NUM_THREADS"], folder=os.getcwd())
record(hosts=sorted({c.laddr.ip for c in psutil.Process().net_connections()}))
import neighbour
unclosed = open(f"{x}.txt", "w")
unclosed.write("flushed")
import ipywidgets
with ipywidgets.Output():
    record(in_a_widget=True)
"""
CLEARED_ERROR = """\
from IPython.display import clear_output
try:
    1 / 0
except ZeroDivisionError:
    get_ipython().showtraceback()
clear_output()
"""


def test_runs_from_threads_with_this_interpreter_on_one_thread_and_loopback(tmp_path, monkeypatch):
    decoy = tmp_path / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(json.dumps({"argv": ["no-such-python"], "language": "python"}))
    (tmp_path / "neighbour.py").touch()
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    path = write_notebook(tmp_path / "{odd}.ipynb", "x: float = 1", SURROUNDINGS)
    with ThreadPoolExecutor(2) as pool:
        good, bad = pool.map(lambda x: run_notebook(path, f"{{out}}/{x}.ipynb", {"x": x}), ["2", -1])

    assert (good.status, good.error) == ("ok", "")
    results = good.results
    assert (results["third"], results["python"], results["threads"]) == (2 / 3, sys.executable, "11")
    assert math.isnan(results["missing"]) and os.path.samefile(results["folder"], tmp_path)
    assert [value for name, value in results.items() if name.startswith("hosts")] == ["127.0.0.1"]
    assert recorded("{out}/2.ipynb")["third"] == 2 / 3 and results["in_a_widget"]
    assert has_ended(results["pid"]) and (tmp_path / "2.0.txt").read_text() == "flushed"
    assert (bad.status, bad.error) == (
        "failed",
        "InputError in cell [4]: Parameter 'x' must be above 0, not -1.0.",
    )
    with pytest.raises(InputError, match="has no parameter 'xx'"):
        run_notebook(path, "never.ipynb", {"xx": 1})


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("new/../a.ipynb", "it is the notebook"),
        ("form.csv", "an input of the run"),
        ("data/a.csv", "a file of an input"),
    ],
)
def test_the_executed_copy_replaces_nothing_that_the_run_reads(tmp_path, monkeypatch, output, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    for name in "form.csv", "data/a.csv":
        (tmp_path / name).write_text("mine")
    write_notebook("a.ipynb", "answers: str = ''\nfolder: str = 'data'")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        run_notebook("a.ipynb", output, {"answers": str(tmp_path / "form.csv")})
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(("failures", "status"), [(2, "ok"), (3, "failed")])
def test_a_failed_start_is_tried_again(tmp_path, monkeypatch, failures, status):
    real = papermill_client._Manager.format_kernel_cmd
    broken = [[sys.executable, "-c", "raise SystemExit('Address already in use')"]] * failures
    monkeypatch.setattr(
        papermill_client._Manager, "format_kernel_cmd", lambda m, **_: broken.pop() if broken else real(m)
    )
    run = run_notebook(write_notebook(tmp_path / "a.ipynb", ""), tmp_path / "out.ipynb")
    assert run.status == status
    assert run.ok or "Address already in use" in run.error


def test_a_kernel_that_dies_is_not_started_again(tmp_path):
    count = tmp_path / "count"
    cells = "record(early=1)", f"with open({str(count)!r}, 'a') as f: f.write('x')\nos._exit(1)"
    run = run_notebook(write_notebook(tmp_path / "a.ipynb", "", *cells), tmp_path / "out.ipynb")
    assert (run.status, run.results, count.read_text()) == ("failed", {"early": 1}, "x")
    assert "kernel died" in run.error and recorded(tmp_path / "out.ipynb") == {"early": 1}


def test_killing_the_caller_ends_a_kernel_that_is_stuck_in_compiled_code_and_its_children(tmp_path):
    stuck = """\
import subprocess, sys
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
pathlib.Path("new").write_text(f"{os.getpid()} {child.pid}")
os.rename("new", "pids")
sum(range(10**11))
"""
    write_notebook(tmp_path / "a.ipynb", "", stuck)
    script = "from cppval.batch import run_notebook; run_notebook('a.ipynb', 'out.ipynb')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as caller:
        try:
            wait_until((tmp_path / "pids").exists)
        finally:
            caller.kill()
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    assert wait_until(lambda: all(map(has_ended, pids)))


def test_nbval_accepts_the_calls_whatever_digits_were_recorded(tmp_path):
    calls = "from cppval.notebook import *\ncheck_parameters(globals())\nrecord(now=time.time())\nprint(x)"
    run = run_notebook(write_notebook(tmp_path / "a.ipynb", "x: float = 1", calls), tmp_path / "out.ipynb")
    assert list(run.results) == ["now"]
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "out.ipynb"]
    assert "3 passed" in subprocess.check_output(command, cwd=tmp_path, text=True)


@pytest.mark.parametrize(
    ("cell", "error"),
    [
        ("import sys; sys.exit(0)", "SystemExit in cell [4]: the notebook exited before its end"),
        ("exit()", "SystemExit in cell [4]: the notebook exited before its end"),
        ("%%capture\nraise SystemExit", "SystemExit in cell [4]"),
        ("# A comment\n%%time\n1", "UsageError in cell [4]: Line magic function `%%time` not found"),
        ("display({'text/plain': 1}, raw=True)", "ValidationError in cell [4]"),
        ("import ipywidgets\nwith ipywidgets.Output(): 1 / 0", "ZeroDivisionError in cell [4]"),
        ("import ipywidgets\nipywidgets.interact(lambda n: {}[n], n=7)", "KeyError in cell [4]: 7"),
        (CLEARED_ERROR, "ZeroDivisionError in cell [4]"),
    ],
)
def test_a_run_that_does_not_reach_its_end_fails_with_the_reason_and_keeps_its_notebook(tmp_path, cell, error):
    path = write_notebook(tmp_path / "a.ipynb", "x = 1", "record(early=1)", cell, "record(late=1)")
    run = run_notebook(path, tmp_path / "out.ipynb")
    assert run.status == "failed" and error in run.error
    assert recorded(tmp_path / "out.ipynb") == {"early": 1}


def test_a_flood_of_output_loses_no_result_however_slowly_it_is_read(tmp_path, monkeypatch):
    real = papermill_client.Client.output
    delays = [5]  # Longer than nbclient waits, while the queues fill.

    def slow(*arguments):
        if delays:
            time.sleep(delays.pop())
        return real(*arguments)

    monkeypatch.setattr(papermill_client.Client, "output", slow)
    monkeypatch.setattr(papermill_client, "MAX_SHOWN", 100_000)
    flood = "for n in range(3000): print(n, 'x' * 5000, flush=True)\nrecord(last=n)"
    run = run_notebook(write_notebook(tmp_path / "a.ipynb", "", flood), tmp_path / "out.ipynb")
    assert (run.status, run.results) == ("ok", {"last": 2999})
    saved = (tmp_path / "out.ipynb").read_text()
    assert len(saved) < 120_000 and "Later output is left out" in saved


def test_a_run_that_release_0_1_0_pickled_loads():
    stored = pickle.dumps(Run("ok"), protocol=0).replace(Run.__module__.encode(), b"cppval.batch.runner")
    script = f"import pickle; print(pickle.loads({stored!r}).ok)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "True"
