"""Tables as a reader wants them in a notebook."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cppval.plots.style import require


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Formatted cells, of which none is elided. In Jupyter, names are neither markup nor mathematics."""

    cells: pd.DataFrame

    def __repr__(self) -> str:
        return "Nothing to show." if self.cells.empty else self.cells.to_string()

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            html = repr(self) if self.cells.empty else self.cells.to_html(border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def table(figures: pd.DataFrame | pd.Series, decimals: int = 2) -> Table:
    """The whole table for display: rounded, with no negative zero, and a dash for what is missing."""
    require(figures, pd.DataFrame | pd.Series, [], "table shows a DataFrame or a Series")

    def cell(entry: Any) -> str:
        return "–" if pd.isna(entry) else f"{entry:z,.{decimals}f}" if isinstance(entry, float) else str(entry)

    cells = pd.DataFrame(figures).map(cell)
    return Table(cells.rename_axis(index=[None] * cells.index.nlevels))
