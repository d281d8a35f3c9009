"""The output folder of a batch: its lock, a notebook and a record for each run, and the table of results."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.batch.jobs import Job, Plan, Record
from cppval.errors import InputError, notice
from cppval.files import write_csv
from cppval.files.atomic import copy_file, explained, save_file

RESULTS, RESULTS_SO_FAR = "results.csv", "results-so-far.csv"
RUNS, NAMED, EARLIER = "runs", "named", "earlier"
CONTENTS = (RESULTS, RESULTS_SO_FAR, RUNS, NAMED, EARLIER)
REFRESH_SECONDS = 2.0
REFRESH_SHARE = 0.05  # The most of the time that rewriting a large table may take.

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


class Folder:
    """A `locked` folder. Opening it gives the plan's jobs the records that still hold, and says why others do not."""

    def __init__(self, out: Path, plan: Plan) -> None:
        self.out, self.jobs = out, plan.jobs
        outdated = plan.resume(self._succeeded())
        self.reused = sum(bool(job.record) for job in self.jobs)
        for job in self.jobs:
            self._name_notebook(job)
        copy = self._set_aside(0 if outdated else self.reused)
        if outdated:
            reasons = "; ".join(f"{count} after a change in {what}" for what, count in outdated.items())
            kept = f" The old {RESULTS} stays until the batch ends, and then as {copy}." if copy else ""
            notice(f"Runs that succeeded earlier must be repeated: {reasons}.{kept}")
        self._interim, self._due = RESULTS_SO_FAR if outdated else RESULTS, time.monotonic() + REFRESH_SECONDS
        self._save_table(self._interim)

    def save_run(self, job: Job, record: Record, notebook: bytes) -> None:
        """Keep a run. The record is written last, so a run counts only once its notebook is there."""
        path = self.out / record["notebook"]
        save_file(path, notebook)
        save_file(path.with_suffix(".json"), json.dumps(record, indent=1).encode())
        job.record = record
        self._name_notebook(job)

    def refresh(self, now: bool = False) -> None:
        """Write the table so far, `now` or if it is due."""
        if (began := time.monotonic()) > self._due or now:
            with suppress(InputError):  # A spreadsheet may have it open. `finish` does report that.
                self._save_table(self._interim)
            self._due = began + max(REFRESH_SECONDS, (time.monotonic() - began) / REFRESH_SHARE)

    def finish(self) -> pd.DataFrame:
        """Write the final table, and return it."""
        table = self._save_table(RESULTS)
        with suppress(OSError):
            (self.out / RESULTS_SO_FAR).unlink()
        table.attrs["reused"] = self.reused
        return table

    def _succeeded(self) -> Iterator[Record]:
        """The records of the runs that may be used again. A damaged or incomplete one does not count."""
        for path in (self.out / RUNS).glob("*.json"):
            with suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads(path.read_bytes())
                whole = {*_OWN, "parameters", "results"} <= set(record) and record["versions"]["cppval"]
                if whole and record["reusable"] and (self.out / record["notebook"]).is_file():
                    yield record

    def _name_notebook(self, job: Job) -> None:
        """Copy a job's notebook to where its name finds it, if it has both."""
        if job.record and job.row.name:
            named = f"{NAMED}/{job.row.file_name}.ipynb"
            copy_file(self.out / job.record["notebook"], self.out / named)
            job.record = job.record | {"notebook": named}

    def _set_aside(self, reused: int) -> Path | None:
        """If the table as it stands has more successes than are reused, copy it under the time when it was written."""
        table = self.out / RESULTS
        with explained(table):
            if not table.is_file() or len(re.findall(rb"[,;]ok[,;]", table.read_bytes())) <= reused:
                return None
        copy = self.out / EARLIER / f"results-{datetime.fromtimestamp(table.stat().st_mtime):%Y-%m-%d-%H%M%S.%f}.csv"
        copy_file(table, copy)
        return copy

    def _save_table(self, name: str) -> pd.DataFrame:
        def cell(value: Any) -> Any:
            text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
            return text.encode(errors="backslashreplace").decode() if isinstance(text, str) else text

        table = _tabulate(self.jobs)
        cells = {cell(heading): [cell(value) for value in column.tolist()] for heading, column in table.items()}
        write_csv(pd.DataFrame(cells, dtype=object), self.out / name)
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
