"""A script that runs a kernel for as long as its own standard input stays open.

The system closes that pipe however the caller ends, SIGKILL included. The watch is kept from outside the
kernel because a kernel that is busy in compiled code runs none of its own threads.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading

# Nobody debugs a batch, and importing debugpy is a large share of a kernel's start.
KERNEL = """\
import sys
sys.path[:] = filter(None, sys.path)  # IPython puts the current folder back after its own imports.
sys.modules["debugpy"] = None
from ipykernel.kernelapp import launch_new_instance
launch_new_instance()
"""


def supervise(scratch: str, *arguments: str) -> None:
    """Run the kernel, then remove its scratch folder and every process that it started."""
    if sys.platform != "win32":
        os.environ["JPY_PARENT_PID"] = str(os.getpid())
    command = [sys.executable, "-c", KERNEL, *arguments]
    kernel = subprocess.Popen(command, stdin=subprocess.DEVNULL, close_fds=False)

    def watch() -> None:
        os.read(0, 1)
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(kernel.pid)], capture_output=True)
        with contextlib.suppress(OSError):
            kernel.kill()

    threading.Thread(target=watch, daemon=True).start()
    kernel.wait()
    shutil.rmtree(scratch, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    supervise(*sys.argv[1:])
