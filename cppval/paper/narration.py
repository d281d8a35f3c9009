"""What the paper's notebooks share to read their parameters, and to keep their text true for any of them."""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Iterable
from typing import TypeVar

import pandas as pd
from IPython.display import Markdown

from cppval import shipped
from cppval.errors import InputError
from cppval.problem.money import HALF_A_CENT as HALF_A_CENT

Limit = TypeVar("Limit", float, list[float])

TABLE_12_LIMITS = [75, 100, 125, 150, 175, 200, 225, 250, 300, 350, 400, 450, 500, 1000, 1500, 2500, 5000, 50000]
"""The default of `risk_tolerances` in the notebook on Table 12."""


def limit_given(risk_limit: Limit | None, risk_tolerance: Limit, default: Limit) -> Limit:
    """The risk limit, or list of them, under whichever of its two names it was given.

    Args:
        risk_limit: The parameter under the name that the package uses, or None if it was not given.
        risk_tolerance: The same under the paper's name.
        default: What `risk_tolerance` is unless it was given.
    """
    if risk_limit is None:
        return risk_tolerance
    if risk_tolerance not in (default, risk_limit):
        plural = "s" if isinstance(default, list) else ""
        raise InputError(
            f"Parameters 'risk_limit{plural}' and 'risk_tolerance{plural}' are two names for one thing here, but are "
            f"{risk_limit} and {risk_tolerance}. Give only 'risk_limit{plural}'."
        )
    return risk_limit


def listed(names: Iterable[object], nothing: str = "none") -> str:
    """Names as a sentence has them: "A, B and C"."""
    words = [str(name) for name in names]
    if len(words) < 2:
        return "".join(words) or nothing
    return f"{', '.join(words[:-1])} and {words[-1]}"


def in_words(strategy: pd.DataFrame) -> str:
    """A strategy for the paper's projects, to follow "she": what she starts and declines, and where she stops."""
    started = strategy.columns[strategy.loc["0"] == "start"]
    declined = strategy.columns.difference(started)
    if started.empty:
        return "declines every project."
    opening = "starts every project" if declined.empty else f"starts {listed(started)} and declines {listed(declined)}"
    stops = []
    for project in started:
        stops += [(project, state) for state in strategy.index[strategy[project] == "stop"]]
    if not stops:
        return f"{opening}, and never stops."
    return f"{opening}. She stops {places(stops)}."


def differences(first: pd.DataFrame, second: pd.DataFrame) -> list[tuple[str, str]]:
    """The (project, state) of each decision that two strategies both come to, and take differently."""
    found = []
    for project in first.columns:
        both_decide = (first[project] != "") & (second[project] != "")
        for state in first.index[both_decide & (first[project] != second[project])]:
            found.append((project, state))
    return found


def places(decisions: Iterable[tuple[str, str]]) -> str:
    """Some (project, state) pairs in words: "A at time 0; and B in M1/P1 and M2/P1"."""
    at_time_0 = []
    later: dict[str, list[str]] = {}
    for project, state in decisions:
        if state == "0":
            at_time_0.append(project)
        else:
            later.setdefault(project, []).append(state)
    phrases = [f"{project} in {listed(states)}" for project, states in later.items()]
    if at_time_0:
        phrases.insert(0, f"{listed(at_time_0)} at time 0")
    return "; and ".join(phrases) or "nothing"


def trends(values: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that, from row to row, only "rise", only "fall", "stay" within half a cent, or "turn"."""
    found: dict[str, list[str]] = {"rise": [], "fall": [], "stay": [], "turn": []}
    for project, column in values.items():
        ever_rises = (column - column.cummin()).max() > HALF_A_CENT
        ever_falls = (column.cummax() - column).max() > HALF_A_CENT
        if ever_rises and ever_falls:
            found["turn"].append(project)
        elif ever_rises:
            found["rise"].append(project)
        elif ever_falls:
            found["fall"].append(project)
        else:
            found["stay"].append(project)
    return found


def listing(*methods: str) -> Markdown:
    """The source of these methods of `maps.Model`. It is read and not imported, so it needs no gurobipy."""
    source = (shipped.PACKAGE / "maps.py").read_text(encoding="utf-8")
    functions = {node.name: node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)}
    lines = source.splitlines()
    blocks = []
    for name in methods:
        function = functions[name]
        blocks.append(textwrap.dedent("\n".join(lines[function.lineno - 1 : function.end_lineno])))
    code = "\n\n".join(blocks)
    return Markdown(f"```python\n{code}\n```")
