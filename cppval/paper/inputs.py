"""The recovered inputs. Project C's payoffs are fitted; the rest is deduced from the printed tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import pandas as pd

from cppval import shipped
from cppval.errors import require_number
from cppval.files import read_problem
from cppval.problem.capm import capm_prices
from cppval.problem.problem import Problem
from cppval.problem.projects import Project

SHARES = {"Security 1": 15_000_000, "Security 2": 10_000_000}
PRICE_OF_RISK = 0.2523264533
"""The market price of risk, printed as 0.252, to the digits at which security 2 costs 20 at time 1."""


@cache
def _stored() -> Problem:
    return read_problem(shipped.PAPER / "problem")


def problem(
    risk_free_rate: float = 0.08,
    budget: float = 500.0,
    project_c: Mapping[str, float] | pd.Series | None = None,
) -> Problem:
    """The paper's four projects and two securities. At another rate, the CAPM prices the securities anew.

    `project_c` replaces the fitted payoffs of project C.
    """
    require_number("risk_free_rate", risk_free_rate, above=-1)
    found = _stored()
    if risk_free_rate != found.tree.rate[-1]:
        found = found.with_rate(risk_free_rate)
        found = replace(found, securities=capm_prices(found.tree, found.securities, SHARES, PRICE_OF_RISK))
    if project_c is not None:
        actions = [replace(a, cash_flows=project_c) if a.cash_flows else a for a in found.project("C").actions]
        found = found.with_project(Project("C", actions))
    return found if budget == found.tree.budget[0] else found.with_budget(budget)


def second_fit() -> pd.Series:
    """Other payoffs for project C that fit the same printed figures: `fit_project_c(seed=1)`, stored."""
    return pd.read_csv(shipped.PAPER / "project_c_second_fit.csv", index_col="state")["amount"]
