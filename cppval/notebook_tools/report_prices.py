"""The report's table of prices, and its warnings about them."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from cppval.engines.common.solution import Solution
from cppval.engines.rollback.policy import Policy
from cppval.notebook_tools.report_page import MOST_LISTED, Page, figures, listed, scale_of
from cppval.notebook_tools.report_today import Today
from cppval.plots.style import money
from cppval.problem.money import HALF_A_CENT
from cppval.valuation.convergence import rounded_up


def show_doubts(page: Page, prices: pd.DataFrame, best: Solution | Policy, notices: Sequence[str]) -> None:
    """Whatever is unproven, and every notice."""
    if best.status != "optimal":
        more = f"up to {money(best.gap)} more" if best.gap < float("inf") else "more"
        page.stress(
            f"It is the best that was found, and another may be worth {more} to her.", "This advice is unproven."
        )
    unproven = prices.index[prices.status == "unproven"]
    if len(unproven):
        remedy = "The table gives the range in which each must lie. A longer time limit may narrow it."
        page.stress(remedy, f"The values of {listed(unproven)} are unproven.")
    for text in notices:
        page.stress(text, "Notice.")


def show_worth(page: Page, prices: pd.DataFrame, todays: Sequence[Today], errors: pd.DataFrame) -> None:
    """The table of prices. `errors` are those of the lattice, for the prices that rest on a volatility."""
    if prices.empty:
        return
    scale = scale_of(prices.drop(columns="status"))
    text = figures(prices.drop(columns="status"))
    orders = {today.project.name: today.in_short for today in todays}
    table = pd.DataFrame({"Project": prices.index}, prices.index)
    table["Today"] = [orders.get(name, "(priced as one package)") for name in prices.index]
    table["Worth to her"] = text.selling_price
    if (text.selling_price != text.buying_price).any():
        table["Most to pay for it"] = text.buying_price
    if len(errors):
        known = errors.error.dropna().map(lambda error: _error_in_words(error, scale))
        table["Lattice error"] = known.reindex(errors.index, fill_value="unknown").reindex(prices.index, fill_value="")
    notes = prices.status.replace("optimal", "")
    if "selling_low" in text:
        ranges = "unproven: worth " + text.selling_low + " to " + text.selling_high
        notes = notes.mask(notes == "unproven", ranges + "; pay " + text.buying_low + " to " + text.buying_high)
    if notes.any():
        table["Note"] = notes
    page.table(table, ["Worth to her", "Most to pay for it", "Lattice error"])
    page.terms(_meanings(table, prices))
    for name, note in errors.note.head(MOST_LISTED).items():
        page.note(f"{name}: {note}")


def _meanings(table: pd.DataFrame, prices: pd.DataFrame) -> dict[str, str]:
    """What the columns of the table of prices mean."""
    worth = (
        "is the least that she would take today to give the project up. It is net of all the project's costs, "
        "today's included, and assumes that she follows the policy below."
    )
    meanings = {"Worth to her": worth}
    if "Most to pay for it" in table:
        meanings["Most to pay for it"] = "is what she would pay to acquire it, on top of the project's own costs."
    else:
        meanings["Worth to her"] += " It is also the most that she would pay to acquire it, on top of those costs."
    if (prices.selling_price < 0).any():
        meanings["A negative figure"] = "is what she would lose if she had to start the project."
    if len(prices) > 1:
        meanings["The figures need not add up"] = (
            "to the worth of the projects together. Each is priced with the others in place, and run as well as "
            "they can be with it and without it."
        )
    if "Lattice error" in table:
        meanings["Lattice error"] = (
            "is an estimate of how far the figure may be off because the model moves prices in steps, and not "
            "continuously. Finer steps, called substeps, reduce it. "
            "It says nothing of errors in the inputs, or of the project's risk."
        )
    return meanings


def _error_in_words(error: float, scale: float) -> str:
    """A lattice error, with the very digits of the sentence that explains it."""
    if error >= HALF_A_CENT:
        return f"± {rounded_up(error)}"
    return f"± {money(error, min(scale, 10 * error))}"
