"""A small language for conic constraints, in which an affine expression is a row of coefficients.

Expressions are therefore added and scaled by NumPy, and a vector of them is a matrix.
"""

import clarabel
import numpy as np

WIDTH = 200
"""An expression is a row of this many coefficients: of the number 1, of the parameters, and then of the variables."""

ONE = np.eye(1, WIDTH)[0]
"""The number 1 as an expression."""


class Model:
    """Constraints on affine expressions, all in money. `unit` is a typical sum.

    Parameters are numbers that are given anew for each solution, such as a strategy's cash flows.
    """

    def __init__(self, parameter_count, unit):
        self.unit = unit
        self.columns_used = 1
        self.sizes = np.ones(WIDTH)  # By column, how many typical sums a variable may well come to.
        self.parameters = self.variables(parameter_count)
        self.first_variable = self.columns_used
        self.zeros = []
        self.nonnegatives = []
        self.cones = []  # Pairs of a cone and the expressions that must lie in it.

    def variables(self, count, signed=True, size=1.0):
        """New variables, as a row for each. `size` is no limit, but tells the solver what to expect of them."""
        rows = np.eye(count, WIDTH, self.columns_used)
        self.sizes[self.columns_used : self.columns_used + count] = size
        self.columns_used += count
        assert self.columns_used <= WIDTH
        if not signed:
            self.nonnegative(rows)
        return rows

    def variable(self):
        return self.variables(1)[0]

    def zero(self, rows):
        self.zeros.append(np.atleast_2d(rows))

    def nonnegative(self, rows):
        self.nonnegatives.append(np.atleast_2d(rows))

    def positive_part(self, rows):
        """Variables that are at least max(row, 0). They equal it wherever less of them is better."""
        above = self.variables(len(rows), signed=False)
        self.nonnegative(above - rows)
        return above

    def norm_within(self, rows, most):
        """sqrt(sum(rows^2)) <= most"""
        self.cones.append((clarabel.SecondOrderConeT(len(rows) + 1), np.vstack([most, rows])))

    def exponential(self, exponent, scale, most):
        """scale exp(exponent / scale) <= most"""
        self.cones.append((clarabel.ExponentialConeT(), np.array([exponent, scale, most])))

    def geometric_mean(self, first, second, share, least):
        """first^share second^(1 - share) >= |least|"""
        self.cones.append((clarabel.PowerConeT(share), np.array([first, second, least])))
