"""One step back: the certainty equivalent of values over some moves, after the best hedge.

Values have the shape (..., moves, nodes). What is the same in every node has one column. In `einsum`, c stands for
cells, k for moves or classes of them, n for nodes, m for securities, and r and s for independent trades.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import overload

import numpy as np

from cppval.engines.programs import highs
from cppval.engines.rollback.best_hedges import block_diagonal, exponential_gains, extreme_measures, safest_gains
from cppval.problem.immutable import Array, Numbers

REDUNDANT = 1e-7
"""A security that cash and the others copy to within this part of its price adds nothing, as in the search."""
ROUNDING = 1e-12
"""Two results that differ by no more than this part of their size differ by rounding."""
NEGLIGIBLE = 1e-6
"""Money that no price could show. A larger risk counts as one, however vast the amounts beside it."""
MILD = 1e-3
"""Above this aversion, rounding in a logarithm is under 1e-12 in money."""
MOST_CORNERS = 2**21
"""The weights of all candidates for one step's extreme martingale measures. Beyond that a solver is quicker."""
CACHE = 2**20
"""The numbers that the search for hedges works on at once, so that they stay in the processor's cache."""
Nodes = slice | Array | list[int]
"""Some of the nodes of a period, as an index into the last axis of an array."""
EVERY = slice(None)
"""In place of an array of nodes: all of them."""


@overload
def at(array: Array, nodes: Nodes) -> Array: ...
@overload
def at(array: float, nodes: Nodes) -> float: ...
def at(array: Numbers, nodes: Nodes) -> Numbers:
    """The columns of these nodes, from a number or an array that may have just one for them all."""
    if nodes is EVERY or not isinstance(array, np.ndarray) or array.shape[-1:] in ((), (1,)):
        return array
    return array[..., nodes]


def mean(values: Array, weights: Array) -> Array:
    """The weighted mean over the moves. With the same weights in every node it is a product of matrices."""
    if weights.shape[-1] > 1 or values.shape[-1] == 1:
        return np.einsum("...kn,...kn->...n", values, weights)  # type: ignore[no-any-return]
    if weights.ndim == 2:
        return weights[:, 0] @ values  # type: ignore[no-any-return]
    return (weights.swapaxes(-1, -2) @ values)[..., 0, :]


def certainty(values: Array, weights: Array, aversion: float) -> Array:
    """The certainty equivalent of finite values over the moves: -ln E[exp(-aversion * values)] / aversion.

    It is the mean at an aversion of 0, the worst at infinity, and the best at minus infinity.
    """
    if not aversion:
        return mean(values, weights)
    if aversion < 0:
        return -certainty(-values, weights, -aversion)
    if not weights.all():  # A move that cannot happen must not count as the worst.
        values = np.where(weights > 0, values, values.max(axis=-2, keepdims=True))
    worst: Array = values.min(axis=-2)
    if aversion == np.inf:
        return worst
    if values.shape[-2] == 2 and (weights == 0.5).all():
        return _fair_certainty(worst, values.max(axis=-2), aversion)

    exponents = worst[..., None, :] - values  # Never positive, so nothing overflows.
    exponents *= aversion
    if aversion >= MILD:
        logarithm = mean(np.exp(exponents, out=exponents), weights)
        np.log(logarithm, out=logarithm)
    else:
        logarithm = _fine_logarithm(exponents, weights)
    logarithm /= aversion
    return np.subtract(worst, logarithm, out=logarithm)  # type: ignore[no-any-return]


def _fair_certainty(worst: Array, best: Array, aversion: float) -> Array:
    """That of a fair coin, which takes half the work. Both arrays are used up."""
    term = np.subtract(worst, best, out=best)
    term *= aversion
    np.expm1(term, out=term)
    term *= 0.5
    np.log1p(term, out=term)
    term /= aversion
    worst -= term
    return worst


def _fine_logarithm(exponents: Array, weights: Array) -> Array:
    """ln E[exp(exponents)]. Near neutrality the digits that matter are those of exp(x) - 1."""
    shortfall = mean(np.expm1(exponents), weights)
    logarithm: Array = np.log1p(np.maximum(shortfall, -0.5))
    steep = shortfall < -0.5
    if steep.any():
        np.log(mean(np.exp(exponents, out=exponents), weights), out=logarithm, where=steep)
    return logarithm


class Market:
    """The moves of one substep, and what trading can do about them.

    Moves on which every security gains the same form a class. No hedge tells them apart, so she first takes her
    certainty equivalent within each class. Where the securities span the classes, what is left has one price.

    Args:
        gains: What each security earns over cash, by security, move and node.
        worth: The size of each security's price, by security and node.
        probability: By move and node.
    """

    def __init__(self, gains: Array, worth: Array, probability: Array) -> None:
        self.probability = probability
        gains = np.broadcast_to(gains, (len(gains), len(probability), gains.shape[2]))
        self._find_classes(gains)
        self.class_odds = self.split(probability)[0]
        """By class and node, its probability."""
        self._find_trades(gains[:, self.members[:, 0]], worth)

        self.complete = bool((self.rank + 1 == self.possible.sum(axis=1)).all())
        """Whether the securities span the classes."""
        self.spans_all = self.complete and self.members.shape[1] == 1
        """Whether they span the moves themselves."""
        self._original = self

    def _find_classes(self, gains: Array) -> None:
        """Group the moves whose gains are the same, for every security and in every node."""
        classes: dict[bytes, list[int]] = {}
        for move in range(gains.shape[1]):
            classes.setdefault(gains[:, move].tobytes(), []).append(move)
        counts = np.array([len(moves) for moves in classes.values()])
        width = int(counts.max())

        self.members = np.array([moves + moves[:1] * (width - len(moves)) for moves in classes.values()])
        """By class, its moves. A short class is padded with its first."""
        real = np.arange(width) < counts[:, None]
        self.real = real[..., None]
        """Which entries of `members` are not padding, with an axis for the nodes."""
        self.in_order = bool((self.members.ravel() == np.arange(self.members.size)).all())
        """Whether the moves already come class by class, and all classes are as large."""
        self.label = np.nonzero(real)[0][np.argsort(self.members[real])]
        """By move, its class."""

    def _find_trades(self, gains: Array, worth: Array) -> None:
        """From the gains by security, class and node, by a singular value decomposition in each node."""
        possible = self.class_odds > 0
        if possible.all():
            possible = possible[:, :1]
        scaled = (gains / worth[:, None] * possible).T  # Nodes first, for linear algebra.
        self.possible = np.broadcast_to(possible.T, scaled.shape[:2])
        """By node and class, whether it can happen."""

        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        useful = sizes > REDUNDANT * np.sqrt(self.possible.sum(axis=1, keepdims=True))
        self.rank = useful.sum(axis=1)
        """By node, the number of independent trades."""
        self.basis = left * useful[:, None] * self.possible[..., None]
        """By node, class and trade, orthonormal gains that trades can earn."""
        inverse = np.divide(1, sizes, out=np.zeros(sizes.shape), where=useful)
        self.recipe = np.einsum("nrm,nr,nkr->mkn", right, inverse, self.basis) / worth[:, None]
        """By security, class and node, the weight of each gain in the holding that earns given gains."""
        self.density = self.possible - np.einsum("nkr,nr->nk", self.basis, self.basis.sum(axis=1))
        """By node and class, what is left of a sure 1 after the nearest trade. Every trade is worth 0 under it."""

    def with_odds(self, probability: Array) -> Market:
        """The same market with other odds of the moves, which must leave those of the classes as they are."""
        market = copy(self)
        market.probability = probability
        return market

    @cached_property
    def measure(self) -> Array:
        """Weights of the classes that price every security. They are the only ones if the market is complete."""
        return np.ascontiguousarray((self.density / self.density.sum(axis=1, keepdims=True)).T)

    @cached_property
    def corners(self) -> Array | None:
        """By node, the extreme martingale measures. The worst case after hedging is the least of their means."""
        if self._original is not self:
            return self._original.corners
        return extreme_measures(self.possible, self.basis, self.rank, MOST_CORNERS)

    def arbitrage(self) -> int | None:
        """A node in which some trade cannot lose and can win. A positive `density` shows that there is none."""
        suspects = np.flatnonzero((self.possible & (self.density < 10 * REDUNDANT)).any(axis=1))
        if not len(suspects):
            return None
        gains = block_diagonal(self.basis[suspects])
        best_trade = highs.linear_program(gains.sum(axis=0), gains, 0, np.inf, -1, 1)
        won = gains @ best_trade > REDUNDANT / 10
        if not won.any():
            return None
        return int(suspects[won.argmax() // len(self.members)])

    def split(self, weights: Array) -> tuple[Array, Array]:
        """Weights of moves as those of the classes, and by class those of its members."""
        inner = weights[self.members] * self.real
        outer = inner.sum(axis=1, keepdims=True)
        even = np.full(inner.shape, 1 / inner.shape[1])
        return outer[:, 0], np.divide(inner, outer, out=even, where=outer > 0)

    def by_class(self, values: Array) -> Array:
        """Values by cell, move and node, as values by cell, class, member and node."""
        if self.in_order:
            return values.reshape(len(values), *self.members.shape, -1)
        return values[:, self.members]

    def spanned(self, values: Array, nodes: Nodes) -> Array | None:
        """The price of values that a trade pays exactly, or None if it cannot."""
        measure = at(self.measure, nodes)
        if self.spans_all:
            return mean(values, measure)
        probability = at(self.probability, nodes)
        class_means = mean(self.by_class(values), self.split(probability)[1])
        price = mean(class_means, measure)
        copied = price[:, None] + self.reachable(class_means - price[:, None], nodes)

        size = np.abs(values).max(axis=1, keepdims=True)
        allowed = np.clip(NEGLIGIBLE, ROUNDING / 100 * size, ROUNDING * size)
        missed = np.abs(values - copied[:, self.label]) > allowed
        if (missed & (probability > 0)).any():
            return None
        return price

    def reachable(self, values: Array, nodes: Nodes) -> Array:
        """The gains by class that come nearest to these values."""
        basis = at(self.basis.T, nodes)
        sizes = np.einsum("rkn,ckn->crn", basis, values)
        return np.asarray(np.einsum("rkn,crn->ckn", basis, sizes))

    def hedged(
        self, values: Array, weights: Array, aversion: float, nodes: Nodes, trades: bool = False
    ) -> tuple[Array, Array | None]:
        """The certainty equivalent after the best trade, and if asked for `trades`, its gains on each move.

        An exponential investor's `weights` must price the securities, so that she has no bet left to make.
        """
        if aversion < 0:
            return -self.hedged(-values, weights, -aversion, nodes)[0], None
        if len(self.members) == 1 and not trades:  # There is nothing to trade.
            return certainty(values, weights, aversion), None

        outer, inner = self.split(weights)
        values = certainty(self.by_class(values), inner, aversion)
        if self.complete:
            worth = mean(values, at(self.measure, nodes))
            if not trades:
                return worth, None
            return worth, (worth[:, None] - values)[:, self.label]

        if aversion == np.inf and not trades and self.corners is not None:
            corners = at(self.corners.T, nodes).T
            least = [(corners @ part.T).min(axis=1) for part in _parts(values, corners.shape[1])]
            return np.hstack(least).T, None
        parts = _parts(values, self.basis.shape[2])
        gains = np.vstack([self.best_gains(part, outer, aversion, nodes) for part in parts])
        return certainty(values + gains, outer, aversion), gains[:, self.label]

    def best_gains(self, values: Array, weights: Array, aversion: float, nodes: Nodes) -> Array:
        """The gains of her best trade, given values and weights by class.

        She first sells the nearest copy of the values, which leaves small numbers for the search.
        """
        centred = values - mean(values, at(self.measure, nodes))[:, None]
        copied = self.reachable(centred, nodes)
        rest, weights = np.broadcast_arrays(centred - copied, weights)

        # One row for each cell and node.
        cell_count, class_count, node_count = rest.shape
        rest = rest.swapaxes(1, 2).reshape(-1, class_count)
        weights = weights.swapaxes(1, 2).reshape(-1, class_count)
        basis = np.broadcast_to(at(self.basis.T, nodes).T, (node_count, *self.basis.shape[1:]))
        basis = np.tile(basis, (cell_count, 1, 1))
        if aversion == np.inf:
            gains = safest_gains(rest, weights > 0, basis)
        else:
            gains = exponential_gains(rest, weights, basis, aversion)
        return np.asarray(gains.reshape(cell_count, node_count, class_count).swapaxes(1, 2) - copied)


def _parts(values: Array, width: int) -> list[Array]:
    """The values, a few cells at a time, for work that takes `width` numbers for each of them."""
    return np.array_split(values, min(len(values), 1 + values.size * width // CACHE))
