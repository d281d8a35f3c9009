"""The experiment of Gustafsson and Salo (2005), section 7: its inputs, and its printed figures to compare with."""

from cppval.paper.inputs import PRICE_OF_RISK, SHARES, problem

__all__ = ["PRICE_OF_RISK", "SHARES", "problem"]
