"""The experiment of Gustafsson and Salo (2005), section 7: its inputs, and its printed figures to compare with."""

from cppval.paper.inputs import PRICE_OF_RISK, SHARES, problem, second_fit
from cppval.paper.printed_figures import compare, portfolio, printed
from cppval.paper.project_c import fit_project_c

__all__ = ["PRICE_OF_RISK", "SHARES", "compare", "fit_project_c", "portfolio", "printed", "problem", "second_fit"]
