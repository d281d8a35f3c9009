"""The best hedge of one step where the securities do not span it, for many rows of values at once.

A row is one cell in one node. `basis` has, by row and class of moves, the orthonormal gains that trades can earn.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np
from scipy import sparse

from cppval.engines.programs import highs
from cppval.engines.rollback import NoRollback
from cppval.problem.immutable import Array

FLAT = 1e-11
"""The slope at which Newton's method stops. The error in money is at most this slope times that of the hedge."""
MOST_ROUNDS = 400
"""Newton's method needs about ten rounds, and ten more for each power of ten in risk aversion times money."""
FIRST_RADIUS = 8.0
"""How far the first step of Newton's method may change an exponent."""
SINGULAR = 1e10
"""The condition number from which a small system of equations has too few digits left to count as solvable."""
NEGATIVE = -1e-12
"""A weight below this is negative by more than rounding."""


def block_diagonal(matrices: Array) -> sparse.csr_array:
    """One sparse matrix with these along its diagonal."""
    places = np.arange(len(matrices) + 1)
    return sparse.bsr_array((matrices, places[:-1], places)).tocsr()


def safest_gains(values: Array, possible: Array, basis: Array) -> Array:
    """For each row, the gains that raise the least of its possible values most: one linear program for all.

    A row's variables are its floor and the size of each trade, and it maximises the floor subject to
    floor - basis @ sizes <= values.
    """
    values = values * possible
    scale = np.abs(values).max(axis=1, keepdims=True) / 1000 + np.finfo(float).tiny  # Far above a solver's tolerance.
    constraints = block_diagonal(np.concatenate([possible[..., None], -basis], axis=2))
    objective = np.zeros((len(values), 1 + basis.shape[2]))
    objective[:, 0] = 1
    best = highs.linear_program(objective.ravel(), constraints, -np.inf, (values / scale).ravel(), -np.inf, np.inf)
    sizes = best.reshape(objective.shape)[:, 1:]
    return np.asarray(scale * np.einsum("nkr,nr->nk", basis, sizes))


def exponential_gains(values: Array, weights: Array, basis: Array, aversion: float) -> Array:
    """For each row, the gains that minimise ln E[exp(-aversion * (values + gains))].

    This is Newton's method in a trust region. Under the tilted weights, which are proportional to the terms of that
    mean, the slope is the mean of each trade's gains and the curvature is their covariance. Rows leave as they finish.
    """
    with np.errstate(divide="ignore"):
        exponents, _ = _normalised(np.log(weights) - aversion * values)
    gains = np.zeros(values.shape)
    rows = np.arange(len(values))
    radius = np.full(len(values), FIRST_RADIUS)
    for _ in range(MOST_ROUNDS):
        tilted = np.exp(exponents)
        slope = np.einsum("nk,nkr->nr", tilted, basis)
        steepness = np.sqrt(np.einsum("nr,nr->n", slope, slope))
        unfinished = ~(steepness < FLAT)
        if not unfinished.any():
            return gains / aversion
        if not unfinished.all():
            by_row = (exponents, tilted, slope, steepness, basis, rows, radius)
            exponents, tilted, slope, steepness, basis, rows, radius = (array[unfinished] for array in by_row)

        centred = basis - slope[:, None]
        curvature = (centred.swapaxes(1, 2) * tilted[:, None]) @ centred
        damping = (steepness / radius + FLAT / 1000)[:, None, None] * np.eye(basis.shape[2])
        step = np.linalg.solve(curvature + damping, slope[..., None])
        change = (basis @ step)[..., 0]

        # A step is taken if it brings a quarter of what its slope promises, but for rounding.
        trial, rise = _normalised(exponents - change)
        promised = np.einsum("nr,nr->n", slope, step[..., 0])
        better = rise < 8 * np.finfo(float).eps - promised / 4
        gains[rows[better]] += change[better]
        exponents = np.where(better[:, None], trial, exponents)
        radius = radius * np.where(better, 3, 1 / 4)
    raise NoRollback("her best hedge was not found in one step of the rollback")


def _normalised(exponents: Array) -> tuple[Array, Array]:
    """Each row shifted so that its exponentials add up to 1, and by how much it was lowered."""
    top = exponents.max(axis=1, keepdims=True)
    total = np.log(np.exp(exponents - top).sum(axis=1, keepdims=True))
    return exponents - top - total, (top + total)[:, 0]


def extreme_measures(possible: Array, basis: Array, rank: Array, most: int) -> Array | None:
    """By node, corner and class, the extreme martingale measures.

    Weights are a martingale measure if they add up to 1 and give every trade a mean of 0. Those are `rank` + 1
    equations, so each corner puts weight on that many classes. Every such set of classes is tried. A node with fewer
    corners than another repeats its first. The result is None if that takes more than the `most` numbers, or if some
    node has no corner.
    """
    node_count, class_count = possible.shape
    sizes = (np.unique(rank) + 1).tolist()
    if node_count * class_count * sum(math.comb(class_count, size) for size in sizes) > most:
        return None

    equations = np.concatenate([possible[..., None], basis], axis=2)  # By node, class and equation.
    candidates = []
    for size in sizes:
        supports = np.array(list(combinations(range(class_count), size)))
        square = equations[:, supports, :size]
        solvable = (rank == size - 1)[:, None] & (np.linalg.cond(square) < SINGULAR)
        # In place of a system that cannot be solved stands one whose answer is negative, and so is dropped below.
        weights = np.linalg.inv(np.where(solvable[..., None, None], square, -np.eye(size)))[:, :, 0]
        measures = np.zeros((node_count, len(supports), class_count))
        np.put_along_axis(measures, supports[None], weights, axis=2)
        candidates.append(measures)

    corners = np.concatenate(candidates, axis=1)
    valid = corners.min(axis=2) > NEGATIVE
    if not valid.any(axis=1).all():
        return None
    order = np.argsort(~valid, axis=1, kind="stable")[:, : valid.sum(axis=1).max()]
    order = np.where(np.take_along_axis(valid, order, axis=1), order, order[:, :1])
    return np.take_along_axis(corners, order[..., None], axis=1)
