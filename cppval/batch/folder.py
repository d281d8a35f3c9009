"""The output folder of a batch: its lock, a notebook and a record for each run, and the table of results."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.batch.jobs import Job, Record
from cppval.errors import InputError
from cppval.files import write_csv
from cppval.files.atomic import copy_file, explained, save_file

RESULTS, RESULTS_SO_FAR = "results.csv", "results-so-far.csv"
RUNS, NAMED, EARLIER = "runs", "named", "earlier"
CONTENTS = (RESULTS, RESULTS_SO_FAR, RUNS, NAMED, EARLIER)

# The batch's own columns, as they read for a run that has not ended.
_OWN = {"status": "pending", "error": "", "notebook": "", "seconds": None, "finished": ""}
_OWN |= {"notebook_hash": "", "input_hash": ""}


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold the folder. The system releases the lock when a process dies, so it is never stale."""
    from filelock import FileLock, Timeout

    try:
        (out / RUNS).mkdir(parents=True, exist_ok=True)
        held = FileLock(out / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another batch is using {out}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}. Choose another folder.") from None
    with held:
        yield


def succeeded(out: Path) -> Iterator[Record]:
    """The records of the runs that may be used again. A damaged or incomplete one does not count."""
    for path in (out / RUNS).glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(path.read_bytes())
            whole = {*_OWN, "parameters", "results"} <= set(record) and record["versions"]["cppval"]
            if whole and record["reusable"] and (out / record["notebook"]).is_file():
                yield record


def save_run(out: Path, job: Job, record: Record, notebook: bytes) -> None:
    """Keep a run. The record is written last, so a run counts only once its notebook is there."""
    path = out / record["notebook"]
    save_file(path, notebook)
    save_file(path.with_suffix(".json"), json.dumps(record, indent=1).encode())
    job.record = record
    name_notebook(out, job)


def name_notebook(out: Path, job: Job) -> None:
    """Copy a job's notebook to where its name finds it, if it has both."""
    if job.record and job.row.name:
        named = f"{NAMED}/{job.row.file_name}.ipynb"
        copy_file(out / job.record["notebook"], out / named)
        job.record = job.record | {"notebook": named}


def set_aside(out: Path, reused: int) -> Path | None:
    """If the table as it stands has more successes than are reused, copy it under the time when it was written."""
    table = out / RESULTS
    with explained(table):
        if not table.is_file() or len(re.findall(rb"[,;]ok[,;]", table.read_bytes())) <= reused:
            return None
    copy = out / EARLIER / f"results-{datetime.fromtimestamp(table.stat().st_mtime):%Y-%m-%d-%H%M%S.%f}.csv"
    copy_file(table, copy)
    return copy


def save_table(out: Path, name: str, jobs: Sequence[Job]) -> pd.DataFrame:
    """Write the table of these jobs under this name, and return it."""

    def cell(value: Any) -> Any:
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
        return text.encode(errors="backslashreplace").decode() if isinstance(text, str) else text

    table = _tabulate(jobs)
    cells = {cell(heading): [cell(value) for value in column.tolist()] for heading, column in table.items()}
    write_csv(pd.DataFrame(cells, dtype=object), out / name)
    return table


def _tabulate(jobs: Sequence[Job]) -> pd.DataFrame:
    """The runs in the grid's order. A parameter or result whose name is taken gets a prefix."""
    records = [job.record for job in jobs]
    columns: dict[str, list[Any]] = {"run": list(range(1, len(jobs) + 1))}
    if any(job.row.name for job in jobs):
        columns["run_name"] = [job.row.name for job in jobs]
    own = {name: [record.get(name, absent) for record in records] for name, absent in _OWN.items()}
    for package in dict.fromkeys(name for record in records for name in record.get("versions", ())):
        own[f"{package}_version"] = [record.get("versions", {}).get(package, "") for record in records]
    results = [{name: x for name, x in record.get("results", {}).items() if name[:1] != "_"} for record in records]
    for prefix, rows in ("parameter", [job.parameters for job in jobs]), ("result", results):
        for name in dict.fromkeys(name for row in rows for name in row):
            column = name
            while column in columns or column in own:
                column = f"{prefix}.{column}"
            columns[column] = [row.get(name) for row in rows]
    return pd.DataFrame({name: _column(values) for name, values in (columns | own).items()})


def _column(values: list[Any]) -> pd.Series:
    """Beside a gap pandas makes floats of whole numbers, which beyond 53 bits would change them."""
    exact = any(isinstance(value, int) and abs(value) > 2**53 for value in values)
    return pd.Series(values, dtype=object if exact else None)
