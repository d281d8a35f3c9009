"""The folder of a batch: a notebook and a record for each run, and the lock that keeps others out."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cppval.errors import InputError


def write(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    from cppval.files.safe import atomic_write

    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold the folder. The system releases the lock when a process dies, so it is never stale."""
    from filelock import FileLock, Timeout

    lock = FileLock(out / ".lock", timeout=0)
    try:
        (out / "runs").mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another batch is using {out}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


def save(out: Path, key: str, record: dict[str, Any], executed: str) -> dict[str, Any]:
    """Keep a run. The record is written last, so a run counts only once its notebook is there."""
    record = record | {"notebook": f"runs/{key}.ipynb" if executed else ""}
    if executed:
        write(out / record["notebook"], executed)
    write(out / "runs" / f"{key}.json", json.dumps(record, indent=1, default=str) + "\n")
    return record


def finished(out: Path, key: str) -> dict[str, Any] | None:
    """The record of a run that need not be repeated. A damaged or incomplete one does not count."""
    try:
        record = json.loads((out / "runs" / f"{key}.json").read_bytes())
        return record if record["reusable"] and (out / record["notebook"]).is_file() else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
