"""Execute one notebook, and say how it went."""

from __future__ import annotations

import json
import logging
import math
import os
import platform
import re
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO, Literal

from cppval.batch.source import Source, read_source
from cppval.batch.store import write
from cppval.errors import require_number
from cppval.notebook import Result, recorded

TIMEOUT = 1800.0
STARTS = 3

_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())  # What papermill logs about a failure is in `Run.error` too.
_ANSI = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@dataclass(frozen=True)
class Run:
    """How a notebook ran. `results` holds what it recorded, also before a failure."""

    status: Literal["ok", "failed", "timeout", "stopped"]
    error: str = ""
    results: dict[str, Result] = field(default_factory=dict)
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether every cell ran."""
        return self.status == "ok"


def run_notebook(
    notebook: str | os.PathLike[str],
    output: str | os.PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    timeout: float | None = TIMEOUT,
    stop: Callable[[], bool] = lambda: False,
) -> Run:
    """Execute a notebook in the current folder with this interpreter, and save it as `output`.

    A notebook that fails, or takes more than `timeout` seconds in all, is saved as far as it got and
    reported in the result. An unknown parameter or a value of the wrong type raises `InputError`.
    Several threads may call this at once. Ctrl-C reaches only the main thread, so give the others a
    `stop`, such as the `is_set` of an event: the run ends as soon as it returns true.
    """
    if timeout is not None:
        require_number("timeout", timeout, above=0)
    source = read_source(notebook)
    run, executed = execute(source, source.convert(parameters or {}), timeout, stop)
    write(Path(output), executed)
    return run


@cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a result depends on, without importing them."""
    from cppval import __version__

    found = {"cppval": __version__, "python": platform.python_version()}
    for package in "gurobipy", "highspy", "numpy", "scipy", "pandas", "papermill":
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def execute(
    source: Source,
    parameters: dict[str, Any],
    timeout: float | None,
    stop: Callable[[], bool],
    cwd: Path | None = None,
) -> tuple[Run, str]:
    """Run papermill in a thread of its own while this one keeps the time. Returns the notebook as text."""
    import nbformat
    from papermill.iorw import load_notebook_node
    from papermill.parameterize import parameterize_notebook

    began, deadline = time.monotonic(), math.inf
    notebook = load_notebook_node(nbformat.from_dict(json.loads(source.text)))
    if parameters:
        notebook = parameterize_notebook(notebook, parameters, kernel_name="python3", language="python")
    ready, ending = threading.Event(), threading.Event()
    cut_short: Literal["timeout", "stopped", None] = None
    reading, writing = os.pipe()
    # Leaving this block closes the pipe, which kills the kernel, and then waits for the thread.
    with open(reading, "rb") as lifeline, ThreadPoolExecutor(1) as pool, open(writing, "wb"):
        try:
            work = pool.submit(_drive, notebook, lifeline, cwd, ready, ending)
            while not cut_short and not wait([work], 0.05).done:
                if timeout is not None and ready.is_set():
                    deadline = min(deadline, time.monotonic() + timeout)
                cut_short = "stopped" if stop() else "timeout" if time.monotonic() > deadline else None
        finally:
            ending.set()
    error = _ANSI.sub("", work.result())
    status = (cut_short or "failed") if error else "ok"
    if status == "timeout":
        error = f"Still running{_place(notebook)} after {timeout:g} s. Allow a longer timeout."
    elif status == "stopped":
        error = f"Stopped{_place(notebook)}."
    notebook.metadata["cppval"] = {"notebook_hash": source.digest, "versions": versions()}
    run = Run(status, error, recorded(notebook), time.monotonic() - began, versions())
    return run, nbformat.writes(notebook) + "\n"


def _drive(notebook: Any, lifeline: BinaryIO, cwd: Path | None, ready: threading.Event, ending: threading.Event) -> str:
    """Execute the notebook in place, and return what went wrong, if anything."""
    from jupyter_core.utils import ensure_event_loop
    from nbclient.exceptions import DeadKernelError
    from papermill.clientwrap import PapermillNotebookClient
    from papermill.engines import NotebookExecutionManager
    from papermill.exceptions import PapermillExecutionError
    from papermill.execute import raise_for_execution_errors

    from cppval.batch.kernel import StartError, kernel

    progress = NotebookExecutionManager(notebook, progress_bar=False)
    progress.notebook_start()
    with closing(ensure_event_loop(prefer_selector_loop=True)):
        for attempt in range(1, STARTS + 1):
            try:
                with kernel(lifeline, cwd) as (manager, connection):
                    client = PapermillNotebookClient(progress, km=manager, log=_LOG)
                    client.kc = connection
                    ready.set()
                    client.execute()
                break
            except StartError as error:  # Kernels that start together can race for a port.
                if attempt == STARTS or ending.is_set():
                    return f"The kernel did not start: {error} Check that `python -m ipykernel` works."
            except DeadKernelError:
                return f"The kernel died{_place(notebook)}. If memory ran out, use fewer workers."
    progress.notebook_complete()
    try:
        raise_for_execution_errors(notebook, None)
    except PapermillExecutionError as error:
        return f"{error.ename} in cell [{error.exec_count}]: {error.evalue}".removesuffix(": ")
    return ""


def _place(notebook: Any) -> str:
    """The last cell that began to run, by the number that Jupyter shows."""
    counts = [cell.execution_count for cell in notebook.cells if cell.get("execution_count")]
    return f" in cell [{counts[-1]}]" if counts else ""
