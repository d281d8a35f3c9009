"""Our figures scored against the printed ones: as a table, as text, and as the front page of the notebooks."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd

from cppval import __version__
from cppval.paper.printed_figures import KEY, decimals, printed, shown, verdict

ROLES = {"deduced": "used to deduce inputs", "fitted": "used to fit C", "predicted": "predicted"}


def scorecard(results: Mapping[str, Any]) -> pd.DataFrame:
    """Every printed figure with `ours` from the notebooks' recorded results, and a `verdict`."""
    figures = printed()
    ours = [results.get("_" + ".".join(key)) for key in figures[KEY].itertuples(index=False)]
    verdicts = [verdict(figure, value) for figure, value in zip(figures.itertuples(), ours)]
    return figures.assign(ours=pd.Series(ours, dtype=object), verdict=verdicts)


def _totals(card: pd.DataFrame) -> pd.DataFrame:
    verdicts = ["match", "erratum", "DIFFERS", "missing"]
    totals = pd.crosstab(card.role, card.verdict).reindex(index=list(ROLES), columns=verdicts, fill_value=0)
    totals.loc["all"] = totals.sum()
    return totals.rename(index=ROLES, columns=str.lower).rename_axis(index=None, columns=None)


def _differences(card: pd.DataFrame) -> list[str]:
    return [
        f"{'Erratum' if f.verdict == 'erratum' else f.verdict}: {f.table}, {f.row}, {f.column}: "
        f"printed {f.printed}, ours {shown(f.ours, decimals(f.printed))}. {f.reason}".strip()
        for f in card[card.verdict.isin(["erratum", "DIFFERS"])].itertuples()
    ]


def _conclusion(card: pd.DataFrame) -> str:
    if bad := card.verdict.isin(["DIFFERS", "missing"]).sum():
        return f"FAILED: {bad} of {len(card)} figures differ or are missing."
    return f"All {len(card)} figures and strategies match the paper or are known errata."


def _tables(card: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each table's figures, with one more digit of ours than was printed."""
    ours = [shown(f.ours, decimals(f.printed) + 1) for f in card.itertuples()]
    listed = card.assign(ours=ours, role=card.role.map(ROLES))[["row", "column", "printed", "ours", "role", "verdict"]]
    return dict(list(listed.groupby(card.table, sort=False)))


def report(card: pd.DataFrame) -> str:
    """Every figure, then the totals and whatever does not simply match."""
    tables = [f"{name}\n{figures.to_string(index=False)}" for name, figures in _tables(card).items()]
    return "\n\n".join([*tables, f"Scorecard\n{_totals(card)}", "\n".join(_differences(card)), _conclusion(card)])


def front_page(card: pd.DataFrame, titles: Mapping[str, str], solver: str) -> str:
    """The same in Markdown, with a link to each notebook. `titles` are by file name."""
    tables = [
        f"<details><summary>{name}</summary>{figures.to_html(index=False)}</details>"
        for name, figures in _tables(card).items()
    ]
    return Template(Path(__file__).with_name("front_page.md").read_text(encoding="utf-8")).substitute(
        verdict=_conclusion(card),
        date=date.today(),
        version=__version__,
        solver=solver,
        contents="\n".join(f"0. [{title}]({name})" for name, title in titles.items()),
        totals=_totals(card).to_html(),
        differences="\n".join(f"- {line}" for line in _differences(card)),
        tables="\n".join(tables),
    )
