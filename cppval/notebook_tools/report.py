"""The page of `cppval report`, which is notebooks/report.ipynb without its code.

The notebook makes the calculations and holds the fixed text. The modules `report_*` turn results into sentences,
tables and pictures, a section each. This one runs the notebook, and keeps track of its notices and its progress.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TextIO, TypeVar

import pandas as pd

from cppval import shipped
from cppval.engines.common.solution import Solution
from cppval.engines.common.workers import PATIENCE
from cppval.engines.programs.clock import now
from cppval.engines.rollback.policy import Policy
from cppval.errors import CppvalError, Notice
from cppval.notebook_tools.recording import Namespace
from cppval.notebook_tools.report_risks import certainty_in_words as certainty_in_words
from cppval.notebook_tools.saved_workbook import save_results as save_results

TIMES_AS_LONG = 20
"""An explanation such as a tornado values the problem about this many times."""
LEAST_TIME = 10.0
MOST_TIME = 60.0
"""The seconds within which the time for one explanation is kept."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def write_report(path: Path, **parameters: object) -> tuple[pd.DataFrame, Solution | Policy]:
    """Write the report as a page, with these values for the notebook's parameters. Returns its prices and strategy.

    Its cells run in this process, so that errors, progress and Ctrl-C are those of any other command.
    """
    import nbformat

    from cppval.notebook_tools.pages import write_page

    def display(data: dict[str, str], metadata: dict[str, str], raw: bool) -> None:
        """Stands in for IPython's, and adds an output to the cell that is running."""
        cell.outputs.append(nbformat.v4.new_output("display_data", data, metadata=metadata))

    notebook = nbformat.read(shipped.NOTEBOOKS / "report.ipynb", 4)
    names: Namespace = {"display": display}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", ()):
                names |= parameters
    write_page(notebook, path, code=False, title=f"Valuation of {names['source']}")
    return names["prices"], names["solution"]


class Calculations:
    """Keeps the `notices` of a report's calculations for its page, and says which is under way if they take long."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self.unproven: set[str] = set()
        """The stages of explanation in which some price was not proven."""
        self._started = now()

    @contextmanager
    def stage(self, doing: str) -> Iterator[None]:
        """A part of the valuation itself. Its notices go on the page, and are shown as usual too."""
        self._announce(doing)
        show_warning = warnings.showwarning

        def keep_and_show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            """Stands in for `warnings.showwarning`."""
            if issubclass(category, Notice) and str(message) not in self.notices:
                self.notices.append(str(message))
            show_warning(message, category, filename, lineno, file, line)

        warnings.showwarning = keep_and_show
        try:
            yield
        finally:
            warnings.showwarning = show_warning

    def attempt(
        self, doing: str, calculate: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result | str:
        """The result of an explanation, or else the reason why there is none.

        Its notices are dropped, since they repeat earlier ones or are about variants of the problem that no one gave.
        """
        self._announce(doing)
        with warnings.catch_warnings(record=True, action="always", category=Notice) as asides:
            try:
                result = calculate(*args, **kwargs)
            except CppvalError as error:
                return str(error)
        if any("unproven" in str(aside.message) for aside in asides):
            self.unproven.add(doing)
        return result

    def time_for_each(self) -> float:
        """The seconds that an explanation may take, given how long the valuation itself has taken so far."""
        return min(LEAST_TIME + TIMES_AS_LONG * (now() - self._started), MOST_TIME)

    def _announce(self, doing: str) -> None:
        if now() > self._started + PATIENCE and os.environ.get("CPPVAL_PROGRESS") != "0":
            print(f"Working out {doing} ...", file=sys.stderr, flush=True)


def largest(prices: pd.Series, count: int) -> list[str]:
    """The names of the projects whose prices are furthest from 0, in their own order."""
    chosen = prices.abs().sort_values(ascending=False, kind="stable").index[:count]
    return [name for name in prices.index if name in chosen]
