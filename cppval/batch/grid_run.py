"""Run a notebook once for each row of a grid, skipping the runs that are already done."""

from __future__ import annotations

import numbers
import os
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cppval.batch import store
from cppval.batch.plan import Inputs, Job, plan
from cppval.batch.runner import TIMEOUT, Run
from cppval.batch.source import find, read_source
from cppval.errors import InputError, require_number

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
REFRESH_SECONDS = 2.0


def run_batch(
    notebook: PathLike,
    grid: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = TIMEOUT,
    inputs: Iterable[PathLike] | PathLike = (),
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a notebook for each row of `grid`, and return the table that `out/results.csv` holds.

    `notebook` is a path or the name of a shipped notebook. `grid` is a CSV file, a workbook or a DataFrame
    with a column per parameter; an empty cell means the default. `workers` runs go at a time: by default
    one per core, or as many as the Dask cluster at `scheduler` takes. `timeout` is in seconds per run.
    `inputs` are files or folders that the notebook reads and no parameter names.

    A mistake in the arguments raises `InputError` before anything runs. A run that fails does not raise:
    see the columns `status` and `error`. A run that succeeded earlier in `out`, with the same notebook,
    parameters and inputs, is not repeated; `attrs["reused"]` of the table counts these.
    """
    from tqdm import tqdm

    from cppval.batch.cluster import run_on_cluster
    from cppval.batch.grid import read_grid
    from cppval.batch.local import run_locally
    from cppval.batch.results import tabulate, write_results

    if workers is not None and not (isinstance(workers, numbers.Integral) and workers > 0):
        raise InputError(f"workers must be a whole number above 0, not {workers!r}.")
    if timeout is not None:
        require_number("timeout", timeout, above=0)
    folder, extra = Path(out).expanduser(), _existing(inputs)
    results = folder / "results.csv"
    grid_files = [Path(grid).expanduser()] if isinstance(grid, str | os.PathLike) else []
    if any(file.resolve() == results.resolve() for file in grid_files):
        raise InputError(f"The results would overwrite the grid {results}. Choose another folder.")
    source = read_source(notebook)
    data = Inputs(ignored=[folder, results, folder / "runs", find(notebook), *grid_files])
    jobs = plan(source, read_grid(grid, source), extra, data)

    with store.locked(folder):
        records = {job.key: record for job in jobs if (record := store.finished(folder, job.key))}
        waiting = [job for job in jobs if job.key not in records]
        write_results(results, tabulate(jobs, records))
        shown = bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress
        bar = tqdm(desc=source.name, total=len(jobs), initial=len(records), unit="run", disable=not shown)
        guard, refresh_at = threading.Lock(), time.monotonic() + REFRESH_SECONDS

        def keep(job: Job, run: Run, executed: str) -> None:
            nonlocal refresh_at
            record = store.save(folder, job.key, _record(job, run, source.digest, data), executed)
            with guard:
                records[job.key] = record
                if failures := sum(record["status"] != "ok" for record in records.values()):
                    bar.set_postfix(failed=failures, refresh=False)
                bar.update()
                if (began := time.monotonic()) > refresh_at:
                    with suppress(InputError):  # A spreadsheet may have it open. The last write does report.
                        write_results(results, tabulate(jobs, records))
                    refresh_at = time.monotonic() + max(REFRESH_SECONDS, 20 * (time.monotonic() - began))

        try:
            if waiting and scheduler:
                run_on_cluster(source, waiting, keep, timeout, workers, scheduler, data)
            elif waiting:
                run_locally(source, waiting, keep, timeout, workers)
        finally:
            bar.close()
            with guard:
                table = tabulate(jobs, records)
                write_results(results, table)
    table.attrs["reused"] = len(jobs) - len(waiting)
    return table


def _existing(inputs: Iterable[PathLike] | PathLike) -> list[Path]:
    paths = [Path(path).expanduser() for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no input {path}. Give the path of a file or folder.")
    return sorted({Path(os.path.abspath(path)) for path in paths})


def _record(job: Job, run: Run, notebook_hash: str, data: Inputs) -> dict[str, Any]:
    """What is kept of a run. If an input changed meanwhile, the run may have read either version."""
    steady = False
    with suppress(InputError):
        steady = data.hash(job.inputs) == job.input_hash
    return asdict(run) | {
        "parameters": job.parameters,
        "inputs": [str(path) for path in job.inputs],
        "notebook_hash": notebook_hash,
        "input_hash": job.input_hash if steady else "changed during the batch",
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "reusable": run.ok and steady,
    }
