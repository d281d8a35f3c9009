"""Run jobs on this machine's cores."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

from cppval.batch.plan import Job
from cppval.batch.runner import Run, execute
from cppval.batch.source import Source

Keep = Callable[[Job, Run, str], None]


def cores() -> int:
    """The cores that this process may use, given its affinity, a container's quota and `CPPVAL_THREADS`."""
    limits = [os.cpu_count() or 1]
    with suppress(AttributeError):  # macOS has no affinity.
        limits.append(len(psutil.Process().cpu_affinity()))
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["CPPVAL_THREADS"]))
    return max(1, min(limits))


def run_locally(
    source: Source, jobs: Sequence[Job], keep: Keep, timeout: float | None, workers: int | None
) -> None:
    """Hand each finished run to `keep`, from the thread that ran it, where Ctrl-C cannot lose it."""
    stop = threading.Event()

    def work(job: Job) -> None:
        try:
            if not stop.is_set():
                run, executed = execute(source, job.given, timeout, stop.is_set)
                if run.status != "stopped":
                    keep(job, run, executed)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(workers or cores()) as pool:
        try:
            for future in [pool.submit(work, job) for job in jobs]:
                while True:
                    with suppress(TimeoutError):  # On Windows, Ctrl-C cannot break an endless wait.
                        future.exception(0.2)
                        break
                future.result()
        finally:
            stop.set()
