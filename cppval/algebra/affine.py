"""Vectors of linear expressions.

An `Affine` is to a program what a NumPy array is to a calculation. Models add, scale, index and sum them, and a whole
block of constraints is then one line. The search makes thousands of small ones, so the common operations work on plain
arrays, and a SciPy matrix is set up only when one is needed.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cppval.problem.immutable import Array, Numbers

SMALL_MATRIX = 30_000
"""Up to this many cells, NumPy adds rows up sooner than SciPy can set up a sparse matrix."""


class Terms(NamedTuple):
    """A matrix in compressed sparse rows. Row i holds the terms from `starts[i]` up to `starts[i + 1]`."""

    values: Array
    """The coefficient of each term."""
    columns: Array
    """The variable of each term."""
    starts: Array
    width: int
    """The number of variables. A program may have gained more since."""


class Affine:
    """The vector `matrix @ variables + constant`. One of length 1 broadcasts in a sum."""

    __array_ufunc__ = None  # Makes NumPy leave `array - affine` to us.

    def __init__(self, matrix: Terms | Array | sparse.sparray, constant: Numbers = 0.0) -> None:
        if isinstance(matrix, Terms):
            terms = matrix
        else:
            if not isinstance(matrix, sparse.csr_array):
                matrix = sparse.csr_array(matrix)
            self.matrix = matrix
            terms = Terms(self.matrix.data, self.matrix.indices, self.matrix.indptr, self.matrix.shape[1])
        self.values, self.columns, self.starts, self.width = terms
        self.constant: Array = np.zeros(len(self.starts) - 1) + constant

    @staticmethod
    def of(value: Affine | Numbers) -> Affine:
        """A number or an array as expressions without variables. An `Affine` stays as it is."""
        if isinstance(value, Affine):
            return value
        no_terms = Terms(np.zeros(0), np.zeros(0, int), np.zeros(np.size(value) + 1, int), width=0)
        return Affine(no_terms, value)

    @staticmethod
    def of_variables(first: int, count: int = 1) -> Affine:
        """The variables numbered from `first` on, each as an expression of its own."""
        starts = np.arange(count + 1)
        return Affine(Terms(np.ones(count), first + starts[:-1], starts, width=first + count))

    @staticmethod
    def stack(parts: Iterable[Affine]) -> Affine:
        """These vectors, one after another."""
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        terms = Terms(
            values=np.concatenate([part.values for part in parts]),
            columns=np.concatenate([part.columns for part in parts]),
            starts=_starts(np.concatenate([part.counts for part in parts])),
            width=max(part.width for part in parts),
        )
        return Affine(terms, np.concatenate([part.constant for part in parts]))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The coefficients, by expression and variable."""
        return self.padded(self.width)

    def padded(self, width: int) -> sparse.csr_array:
        """The matrix, with a column for each of `width` variables."""
        return sparse.csr_array((self.values, self.columns, self.starts), shape=(len(self), width))

    @cached_property
    def counts(self) -> Array:
        """How many terms each expression has."""
        return np.asarray(self.starts[1:] - self.starts[:-1])

    @cached_property
    def _row_of_term(self) -> Array:
        return np.arange(len(self)).repeat(self.counts)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Array | slice) -> Affine:
        """The expressions that a slice, a mask or an array of positions picks."""
        counts = self.counts[rows]
        starts = _starts(counts)
        shift_of_row = self.starts[:-1][rows] - starts[:-1]  # From a row's new place among the terms to its old one.
        picked = shift_of_row.repeat(counts) + np.arange(starts[-1])
        return Affine(Terms(self.values[picked], self.columns[picked], starts, self.width), self.constant[rows])

    def __add__(self, other: Affine | Numbers) -> Affine:
        if not isinstance(other, Affine) and np.size(other) in (1, len(self)):
            return Affine(Terms(self.values, self.columns, self.starts, self.width), self.constant + other)

        left = self
        right = Affine.of(other)
        if len(left) == 1 and len(right) != 1:
            left = left.repeated(len(right))
        elif len(left) != len(right):
            right = right.repeated(len(left))
        places = np.arange(2 * len(left)) % max(len(left), 1)
        return Affine.stack([left, right]).summed(places, len(left))

    def __mul__(self, factor: Numbers) -> Affine:
        if np.ndim(factor):
            values = self.values * np.asarray(factor).repeat(self.counts)
        else:
            values = self.values * factor
        return Affine(Terms(values, self.columns, self.starts, self.width), self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | Numbers) -> Affine:
        return self + -other

    def __rsub__(self, other: Affine | Numbers) -> Affine:
        return -self + other

    def repeated(self, count: int) -> Affine:
        """The first expression, this many times."""
        return self[np.zeros(count, int)]

    def summed(self, places: Array, length: int, weights: Numbers = 1.0) -> Affine:
        """A vector of this length, in which each expression, times its weight, is added at its place."""
        weight_of_row = np.zeros(len(self)) + weights
        constant = np.bincount(places, weight_of_row * self.constant, length)
        width = max(self.width, 1)
        if length * width > SMALL_MATRIX:
            mixer = sparse.csc_array((weight_of_row, places, np.arange(len(self) + 1)), shape=(length, len(self)))
            return Affine(mixer.tocsr() @ self.matrix, constant)

        # Add the terms up in a dense table, laid out row after row, and read off the cells that are not 0.
        cell_of_term = places[self._row_of_term] * width + self.columns
        table = np.bincount(cell_of_term, self.values * weight_of_row[self._row_of_term], length * width)
        (filled,) = (table != 0).nonzero()
        starts = filled.searchsorted(np.arange(length + 1) * width)
        return Affine(Terms(table[filled].astype(float), filled % width, starts, self.width), constant)

    def mix(self, weights: Array | sparse.sparray) -> Affine:
        """`weights @ self`, for a vector or a matrix of weights."""
        if sparse.issparse(weights):
            return Affine(weights @ self.matrix, weights @ self.constant)
        if np.ndim(weights) == 1:
            return self.summed(np.zeros(len(self), int), 1, weights)
        places, rows = np.nonzero(weights)
        return self[rows].summed(places, len(weights), weights[places, rows])

    def at(self, point: Array) -> Array:
        """The value of each expression, given a value for each variable."""
        if len(self.values) > SMALL_MATRIX:
            return np.asarray(self.matrix @ point[: self.width] + self.constant)
        return np.bincount(self._row_of_term, self.values * point[self.columns], len(self)) + self.constant


def _starts(counts: Array) -> Array:
    """Where rows with these numbers of terms start, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, int)
    counts.cumsum(out=starts[1:])
    return starts
