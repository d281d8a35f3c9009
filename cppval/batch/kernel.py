"""A kernel of this interpreter, on loopback and on one thread, that cannot outlive its caller."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

START_SECONDS = 60
EXIT_SECONDS = 5
# Dropping the variables flushes the notebook's open files. ipykernel's own shutdown hangs now and then.
EXIT = "get_ipython().reset(new_session=False); import gc, os; gc.collect(); os._exit(0)"
THREAD_LIMITS = (
    "CPPVAL_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class StartError(Exception):
    """The kernel did not start, so no cell has run."""


class _Manager(AsyncKernelManager):
    """Starts our supervisor, whatever kernels are installed."""

    @property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec(language="python")

    def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
        supervisor, scratch = Path(__file__).with_name("supervisor.py"), Path(self.connection_file).parent
        options = ["-f", self.connection_file, "--HistoryManager.hist_file=:memory:"]
        return [sys.executable, "-I", "-S", str(supervisor), str(scratch), *options]


@contextmanager
def kernel(lifeline: BinaryIO, cwd: Path | None) -> Iterator[tuple[Any, Any]]:
    """A manager and client of a ready kernel, which is killed when the far end of `lifeline` is closed."""
    environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
    environment.pop("MPLBACKEND", None)  # Any backend but the kernel's own would drop the plots.
    with tempfile.TemporaryDirectory(prefix="cppval-kernel-") as scratch, tempfile.TemporaryFile() as log:
        manager = _Manager(ip="127.0.0.1", connection_file=str(Path(scratch, "kernel.json")))
        client = None
        try:
            try:
                start = run_sync(manager.start_kernel)
                start(stdin=lifeline, stdout=subprocess.DEVNULL, stderr=log, env=environment, cwd=cwd)
                client = manager.client()
                client.start_channels(hb=False)
                client.allow_stdin = False
                run_sync(client.wait_for_ready)(timeout=START_SECONDS)
            except (RuntimeError, OSError) as error:
                log.seek(0)
                last_words = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise StartError(f"{error}. {last_words}".strip()) from None
            yield manager, client
            client.execute(EXIT, silent=True)
            with suppress(subprocess.TimeoutExpired):
                manager.provisioner.process.wait(EXIT_SECONDS)  # type: ignore[union-attr]
        finally:
            if client is not None:
                client.stop_channels()
            if run_sync(manager.is_alive)():
                run_sync(manager.provisioner.kill)()  # type: ignore[union-attr]
                run_sync(manager.provisioner.wait)()  # type: ignore[union-attr]
            run_sync(manager.cleanup_resources)()
