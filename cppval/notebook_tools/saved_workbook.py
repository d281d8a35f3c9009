"""The workbook of `--save`. Programs read its sheets and headings, so those stay, and a last sheet explains them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from cppval import files
from cppval.engines.common.solution import Solution
from cppval.engines.common.wording import Calendar
from cppval.engines.rollback.policy import Policy
from cppval.notebook_tools.report_risks import certainty_in_words
from cppval.problem.problem import unfolding_of

MOST_RULES = 100_000
"""The rows of rules on a sheet. So many take about half a minute to write."""
MOST_CHARACTERS = 32_000
"""A cell of a spreadsheet holds little more than this."""
FIGURES = ["status", "gap", "certainty_equivalent", "mean", "stdev"]
GUIDE = Path(__file__).with_name("report_guide.csv")


def rules_sheet(best: Solution | Policy) -> str:
    """The name of the sheet that has the rules."""
    return "strategy" if isinstance(best, Policy) else "rules"


def save_results(prices: pd.DataFrame, best: Solution | Policy, path: Path) -> None:
    """Write the prices and the strategy as a workbook."""
    rules = _rules(best)
    tables = {
        "prices": prices,
        "summary": _summary(best, len(rules)),
        "strategy": rules if isinstance(best, Policy) else best.strategy,
        "holdings": pd.concat([best.holdings, best.cash.loc[best.holdings.index]], axis=1),
        "wealth": pd.concat([best.probability, best.wealth], axis=1),
    }
    if isinstance(best, Solution):
        tables["rules"] = rules
        if best.problem.unfolding and best.problem.unfolding.levels:
            tables["states"] = _levels(best)
    guide = pd.read_csv(GUIDE)
    tables["guide"] = guide[guide.sheet.isin(["rules", *tables])].replace({"sheet": {"rules": rules_sheet(best)}})
    files.write_workbook(tables, path)


def _rules(best: Solution | Policy) -> pd.DataFrame:
    """The rules, with the year of each if a period is not a year. Of too many, the likeliest for each step."""
    rules = best.rules
    if len(rules) > MOST_RULES:
        rank = rules.groupby(["project", "period", "at", "action"]).probability.rank(method="first", ascending=False)
        rules = rules.loc[rank.nsmallest(MOST_RULES).index.sort_values()].reset_index(drop=True)
    calendar = Calendar.of(best.problem)
    if calendar.in_years:
        rules = rules.assign(year=rules.period / calendar.per_year)
    return rules


def _summary(best: Solution | Policy, rules_saved: int) -> pd.DataFrame:
    """A row for the investor, each figure, each project's strategy in words, and any caution."""
    sheet = f"the sheet '{rules_sheet(best)}'"
    is_whole = rules_saved == len(best.rules)
    summary = {"investor": f"She {best.investor.describe()}."}
    summary |= {name: getattr(best, name) for name in FIGURES}
    every_rule = sheet
    if not is_whole:
        every_rule = "`cppval.solve(...).rules` in Python"
    for name, words in best._in_words(every_rule).items():
        if len(words) > MOST_CHARACTERS:
            words = f"Its rules are too long for a cell. They are on {sheet}."
        summary[f"project {name}"] = words
    summary["note"] = certainty_in_words(best)
    if isinstance(best, Policy):
        summary["simulated"] = f"The stdev and the sheet 'wealth' come from {best.paths:,} simulated paths."
    if not is_whole:
        summary["left out"] = (
            f"Of the {len(best.rules):,} rules, {sheet} has only the {rules_saved:,} likeliest. "
            f"{every_rule} has them all."
        )
    return pd.DataFrame(summary.items(), columns=["item", "value"])


def _levels(solution: Solution) -> pd.DataFrame:
    """By state, the level of each driver. The names of the states only count their ups and downs."""
    origin = np.unique(solution.place, return_index=True)[1]
    levels = {name: level[origin] for name, level in unfolding_of(solution.problem).levels.items()}
    return pd.DataFrame(levels, pd.Index(solution.tree.names, name="state"))
