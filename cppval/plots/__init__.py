"""Pictures of problems, strategies and prices.

Each picture is drawn on `ax`, or on a new figure, and its axes are returned. None of them solves anything.
`table` lays out figures for a notebook.
"""

from cppval.plots.attitudes import risk_attitude
from cppval.plots.boundaries import boundaries
from cppval.plots.decisions import decision_tree
from cppval.plots.prices import tornado, waterfall
from cppval.plots.risks import frontier, wealth
from cppval.plots.states import state_tree
from cppval.plots.strategies import strategy_grid
from cppval.plots.style import COLOURS, axes
from cppval.plots.tables import table

__all__ = [
    "COLOURS",
    "axes",
    "boundaries",
    "decision_tree",
    "frontier",
    "risk_attitude",
    "state_tree",
    "strategy_grid",
    "table",
    "tornado",
    "waterfall",
    "wealth",
]
