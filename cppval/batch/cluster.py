"""Run jobs on a Dask cluster whose workers share no files with the caller."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from cppval.batch.local import Keep
from cppval.batch.plan import Inputs, Job, installation, named_path
from cppval.batch.runner import Run, execute
from cppval.batch.source import Source
from cppval.errors import InputError, notice

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Parcel:
    """A file or folder in transit. Names are relative to the current folder, and may lie above it."""

    folders: list[str]
    files: dict[str, bytes]


@dataclass(frozen=True)
class Errand:
    """What a worker needs for one run, apart from its parcels."""

    source: Source
    parameters: dict[str, Any]
    timeout: float | None
    installation: tuple[str, str]


def connect(scheduler: str) -> Any:
    """A Dask client, which leaves the caller's default client as it is."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "cppval[dask]"') from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. "
            "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None


def run_on_cluster(
    source: Source,
    jobs: Sequence[Job],
    keep: Keep,
    timeout: float | None,
    workers: int | None,
    scheduler: str,
    inputs: Inputs,
) -> None:
    """Hand each finished run to `keep`. Dask repeats the runs of a worker that is lost."""
    with connect(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            notice(f"The scheduler at {scheduler} has no workers. Waiting for one.")
        here, waiting = installation(), iter(jobs)
        parcels: dict[Path, Any] = {}
        running: dict[Any, Job] = {}
        finished = as_completed(loop=client.loop)

        def submit(count: int | None) -> None:
            for job in islice(waiting, count):
                for path in set(job.inputs) - set(parcels):
                    # Scattered data would die with its worker. The scheduler can repeat a task.
                    parcels[path] = client.submit(_deliver, _pack(path, inputs), pure=False)
                errand = Errand(source, _portable(job), timeout, here)
                future = client.submit(_work, errand, *[parcels[path] for path in job.inputs], pure=False)
                running[future] = job
                finished.add(future)

        submit(workers)
        for future in finished:
            try:
                run, executed = future.result()
            except CancelledError:
                remedy = "When it is back, run the batch again to resume."
                raise InputError(f"Lost the scheduler at {scheduler}. {remedy}") from None
            except Exception as error:
                remedy = "Check the cluster's logs, and that its scheduler and workers have cppval installed."
                run, executed = Run("failed", f"{type(error).__name__} on the cluster: {error} {remedy}"), ""
            keep(running.pop(future), run, executed)
            future.release()
            submit(1)


def _relative(path: Path) -> str:
    with suppress(ValueError):
        return Path(os.path.relpath(path)).as_posix()
    return "drive-" + path.as_posix().replace(":", "")  # Windows has no relative path to another drive.


def _pack(path: Path, inputs: Inputs) -> Parcel:
    files = {_relative(file): file.read_bytes() for file in inputs.files(path)}
    return Parcel([_relative(path)] if path.is_dir() else [], files)


def _portable(job: Job) -> dict[str, Any]:
    """The parameters to pass, with each path that only this machine understands made relative."""

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(item) for item in value]
        path = named_path(value)
        return _relative(path) if path and _relative(path) != PurePosixPath(value).as_posix() else value

    return job.given | {name: moved(v) for name, v in job.parameters.items() if v != moved(v)}


def _deliver(parcel: Parcel) -> Parcel:
    return parcel


def _work(errand: Errand, *parcels: Parcel) -> tuple[Run, str]:
    """On a worker: unpack the inputs in a scratch folder, and run the notebook there."""
    from distributed import Reschedule, get_worker

    if (there := installation()) != errand.installation:
        cause = f"cppval {there[0]}" if there[0] != errand.installation[0] else "other data for the paper"
        return Run("failed", f"The worker has {cause}. Install the caller's cppval {errand.installation[0]}."), ""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def unwanted() -> bool:
        """Dask cannot end a running task, even when its caller has gone or its worker is closing."""
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    with tempfile.TemporaryDirectory(dir=worker.local_directory, ignore_cleanup_errors=True) as scratch:
        names = [name for parcel in parcels for name in [*parcel.folders, *parcel.files]]
        depth = max((name.split("/").count("..") for name in names), default=0)
        cwd = Path(scratch, *["_"] * depth)
        cwd.mkdir(parents=True, exist_ok=True)
        for parcel in parcels:
            for name in [*parcel.folders, *map(os.path.dirname, parcel.files)]:
                (cwd / name).mkdir(parents=True, exist_ok=True)
            for name, content in parcel.files.items():
                (cwd / name).write_bytes(content)
        run, executed = execute(errand.source, errand.parameters, errand.timeout, unwanted, cwd)
    if run.status == "stopped":
        raise Reschedule
    return run, executed
