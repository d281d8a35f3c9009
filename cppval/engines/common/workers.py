"""Runs independent solves on the machine's cores, with a progress bar, so that Ctrl-C is always heard."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cppval.engines.programs.clock import Clock, now
from cppval.engines.programs.engine import OWN_THREAD
from cppval.errors import InfeasibleError, InputError, UnboundedError, require_number

if TYPE_CHECKING:
    from tqdm import tqdm

Result = TypeVar("Result")

PATIENCE = 2.0
"""Seconds of work after which a progress bar appears."""
REFRESH = 0.2
"""Seconds between looks at the threads."""


def cores() -> int:
    """The threads to use: CPPVAL_THREADS, or every core that this process may run on."""
    setting = os.environ.get("CPPVAL_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) == 0:
            raise InputError(f"CPPVAL_THREADS is {setting!r}. Set it to a whole number above 0, or unset it.")
        return int(setting)

    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    with suppress(OSError, ValueError):  # A container may be allowed less.
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        count = min(count, math.ceil(int(quota) / int(period)))
    return count


class Work:
    """One call of `solve`, `value` or `sweep`: its clock and its progress bar. Use it in a `with`.

    Whoever does the work counts it in `done`, and may correct the total in `steps`.

    Args:
        label: What the bar says.
        steps: How many steps the work is expected to take.
        time_limit: The user's limit in seconds, if any.
        progress: True shows the bar at once, and False never. With None it appears if someone is kept waiting.
    """

    def __init__(self, label: str, steps: int, time_limit: float | None, progress: bool | None) -> None:
        self.started = now()
        self.clock = Clock()
        if time_limit is not None:
            require_number("time_limit", time_limit, above=0)
            self.clock = self.clock.within(time_limit)

        self.label = label
        self.steps = steps
        self.done = 0
        self.bar: tqdm | None = None
        self.shown = progress
        if progress is None:
            self.shown = _someone_is_watching()
        self.patience = 0.0 if progress else PATIENCE

    def __enter__(self) -> Work:
        return self

    def __exit__(self, *error: object) -> None:
        self.clock.stop.set()
        if self.bar is not None:
            self.bar.close()

    def show(self) -> None:
        """Bring the bar up to date, and open it if that is due."""
        if self.bar is None and self.shown and now() >= self.started + self.patience:
            from tqdm import tqdm

            self.bar = tqdm(desc=self.label, total=self.steps, initial=self.done, leave=False, unit="step")
        if self.bar is not None:
            self.bar.n = self.done
            self.bar.total = self.steps
            self.bar.refresh()

    def run(self, *jobs: Callable[[], Result]) -> list[Result]:
        """The results of these jobs, each in a thread, because Python hears Ctrl-C only while the main one is free."""
        pool = ThreadPoolExecutor(len(jobs) or 1, thread_name_prefix=OWN_THREAD)
        futures = [pool.submit(job) for job in jobs]
        pool.shutdown(wait=False)
        try:
            self.show()
            while wait(futures, REFRESH).not_done:
                self.show()
                if _any_failed(futures):
                    self.clock.stop.set()
        except KeyboardInterrupt:  # The user is not kept waiting, and the engines are left open.
            raise
        except BaseException:  # Such as a caller's alarm. The engines will be closed, so no job may be inside one.
            self.clock.stop.set()
            wait(futures)
            raise
        return [future.result() for future in futures]


def _someone_is_watching() -> bool:
    """Whether we run in a notebook or on a terminal, and bars have not been turned off."""
    if os.environ.get("CPPVAL_PROGRESS") == "0":
        return False
    in_notebook = "ipykernel" in sys.modules
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return in_notebook or on_terminal


def _any_failed(futures: Sequence[Future]) -> bool:
    """Whether a job has ended in an error that makes the others pointless.

    An unbounded or infeasible problem is no such error. It is one investor's answer, and a sweep goes on to the next.
    """
    errors = [future.exception() for future in futures if future.done()]
    return any(error and not isinstance(error, UnboundedError | InfeasibleError) for error in errors)
