"""Turn parameter sets into jobs, each named by a hash of everything that its results depend on."""

from __future__ import annotations

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cppval import shipped
from cppval.batch.source import Source
from cppval.errors import InputError


@dataclass(frozen=True)
class Job:
    """One run. `given` is what the grid sets, and `parameters` adds the notebook's defaults."""

    key: str
    given: dict[str, Any]
    parameters: dict[str, Any]
    inputs: tuple[Path, ...]
    input_hash: str


def digest(value: object) -> str:
    """A hash of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def named_path(value: object) -> Path | None:
    """The file or folder that a parameter's value names, if it names one. "" and "/" are only text."""
    if isinstance(value, str) and value.strip("/\\ ") and os.path.exists(path := os.path.expanduser(value)):
        return Path(os.path.abspath(path))
    return None


class Inputs:
    """Lists and hashes input data. `ignored` is what the batch itself owns: its folder, grid and notebook."""

    def __init__(self, ignored: Iterable[Path] = ()) -> None:
        self.ignored = {path.resolve() for path in ignored}
        self._hashes: dict[tuple[Path, int, int, int], str] = {}

    def files(self, path: Path) -> Iterator[Path]:
        """A file, or the files in a folder. The current folder and those above it are not searched deeper."""
        if path.is_file():
            yield path
        seen, shallow = set(self.ignored), Path.cwd().resolve().is_relative_to(path.resolve())
        for folder, folders, names in os.walk(path, followlinks=True):
            seen.add(Path(folder).resolve())
            folders[:] = [] if shallow else [name for name in sorted(folders) if _counts(Path(folder, name), seen)]
            found = (Path(folder, name) for name in sorted(names))
            yield from (file for file in found if _counts(file, seen) and file.is_file())

    def hash(self, paths: Iterable[Path]) -> str:
        """A hash of the names and contents below these paths, wherever they lie."""
        return digest([[(f.relative_to(p).as_posix(), self._of(f)) for f in self.files(p)] for p in paths])

    def _of(self, file: Path) -> str:
        try:
            stat = file.stat()
            if (version := (file, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)) not in self._hashes:
                with file.open("rb") as stream:
                    self._hashes[version] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read the input {file}: {error.strerror}. Check that it opens.") from None
        return self._hashes[version]


def _counts(path: Path, ignored: set[Path]) -> bool:
    """Hidden files, Excel's lock files and Python's caches change without the data changing."""
    return not path.name.startswith((".", "~$", "__pycache__")) and path.resolve() not in ignored


def installation() -> tuple[str, str]:
    """The version of cppval, and a hash of the paper's data that came with it."""
    from cppval import __version__

    return __version__, Inputs().hash([shipped.PAPER])


def plan(source: Source, rows: Sequence[dict[str, Any]], extra: Sequence[Path], inputs: Inputs) -> list[Job]:
    """A job for each row. Its key does not depend on the row's place, and equal rows are separate runs."""
    defaults = {name: _default(source, name) for name in source.parameters}
    version, paper = installation()
    repeats: Counter[str] = Counter()
    hashes: dict[tuple[Path, ...], str] = {}
    jobs = []
    for given in rows:
        parameters = defaults | given
        values = [v for value in parameters.values() for v in (value if isinstance(value, list) else [value])]
        paths = tuple(dict.fromkeys([*filter(None, map(named_path, values)), *extra]))
        if paths not in hashes:
            hashes[paths] = inputs.hash(paths)
        identity = digest([source.digest, parameters, hashes[paths], version, paper])
        repeats[identity] += 1
        jobs.append(Job(digest([identity, repeats[identity]])[:16], given, parameters, paths, hashes[paths]))
    return jobs


def _default(source: Source, name: str) -> Any:
    """A default as its declared type. One that is computed, or of another type, is the notebook's affair."""
    parameter = source.parameters[name]
    try:
        value = parameter.convert(parameter.default)
    except InputError:
        value = parameter.default
    return sorted(value, key=repr) if isinstance(value, set) else value
