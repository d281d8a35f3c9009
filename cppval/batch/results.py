"""The table of a batch: a row for each run, with its parameters, results, status and provenance."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cppval.batch.plan import Job
from cppval.batch.store import write
from cppval.files.safe import as_text

_OWN = {"status": "pending", "error": "", "notebook": "", "seconds": None, "finished": ""}
_OWN |= {"notebook_hash": "", "input_hash": ""}


def tabulate(jobs: Sequence[Job], records: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    """The runs in the grid's order. A parameter or result whose name is taken gets a prefix."""
    kept = [records.get(job.key, {}) for job in jobs]
    columns: dict[str, list[Any]] = {"run": list(range(1, len(jobs) + 1))}
    own = {name: [record.get(name, absent) for record in kept] for name, absent in _OWN.items()}
    for package in dict.fromkeys(name for record in kept for name in record.get("versions", ())):
        own[f"{package}_version"] = [record.get("versions", {}).get(package, "") for record in kept]

    def add(prefix: str, rows: list[dict[str, Any]]) -> None:
        for name in dict.fromkeys(name for row in rows for name in row):
            column = name
            while column in columns or column in own:
                column = f"{prefix}.{column}"
            columns[column] = [row.get(name) for row in rows]

    add("parameter", [job.parameters for job in jobs])
    add("result", [{k: x for k, x in record.get("results", {}).items() if k[:1] != "_"} for record in kept])
    return pd.DataFrame(columns | own)


def write_results(path: Path, table: pd.DataFrame) -> None:
    """Write numbers in full, and text so that a spreadsheet does not run it as a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, list | dict):
            return json.dumps(value, ensure_ascii=False, default=str)
        return as_text(value) if isinstance(value, str) else value

    cells = pd.DataFrame([[cell(value) for value in row] for row in table.astype(object).to_numpy()], dtype=object)
    write(
        path,
        cells.to_csv(index=False, header=[as_text(name) for name in table.columns], lineterminator="\r\n"),
    )
