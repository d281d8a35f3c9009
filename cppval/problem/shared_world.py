"""The world that all projects share, period by period, and what each amount comes to in its nodes.

It is built in three layers: `nodes` has the lattice and its moves, `levels` the drivers, prices and interest on it,
and this module the amounts and formulas of projects. Arrays have moves first and nodes last.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from cppval.errors import InputError
from cppval.problem.drivers import Driver
from cppval.problem.factors import Step as Step
from cppval.problem.formulas import parse
from cppval.problem.immutable import Array, Numbers
from cppval.problem.levels import ByState, Levels
from cppval.problem.markov_drivers import MarkovDriver
from cppval.problem.timing import Amount, Timed, periods_of
from cppval.problem.tree import StateTree

TYPICAL_NODES = 100_000
"""On a larger lattice the typical size of a formula is found in an earlier period, which takes no time to speak of."""


class _Entries(NamedTuple):
    """What a mapping of amounts has for one period."""

    by_period: list[float | str]
    by_state: bool
    """Whether it also names some of the period's states."""


class _Term(NamedTuple):
    """One of the things that add up to an amount in some period."""

    amount: Numbers | str
    """A number, numbers by node, or a formula."""
    where: Array | None
    """For a formula, the nodes in which it counts, if not in all."""


class World(Levels):
    """The nodes, levels and amounts of a problem.

    Args:
        tree, drivers, prices, dividends, substeps, in_use: As for `Levels`.
        parameters: The numbers that formulas may name.
        refuse: It is called with a formula and a reason, if the formula has no finite value in some node.
    """

    def __init__(
        self,
        tree: StateTree,
        drivers: Sequence[Driver | MarkovDriver],
        prices: ByState,
        dividends: ByState,
        parameters: Mapping[str, float],
        refuse: Callable[[str, str], NoReturn],
        substeps: int = 1,
        in_use: Callable[[], Collection[str]] | None = None,
    ) -> None:
        super().__init__(tree, drivers, prices, dividends, substeps, in_use)
        self._refuse = refuse
        self._parameters = {name: float(value) for name, value in parameters.items()}
        self._indexes: dict[int, tuple[object, dict[int, _Entries]]] = {}

    def amount(self, amount: Amount, period: int, missing: float = 0.0) -> Numbers:
        """A number, a formula, or a mapping of them by state or period: as one number, or by node.

        A formula with `previous` gives an array by move of the period before, and by node of that period. Entries of
        a mapping that overlap add up, and `missing` stands where it has none.
        """
        if isinstance(amount, str):
            child = None
            if period and parse(amount).lagged:
                child = self.reached(period - 1, self.substeps)
            return self._evaluate(amount, period, child, None, {})
        if not isinstance(amount, dict):
            return float(amount)
        entries = self._indexed(amount).get(period)
        if entries is None:
            return missing
        if len(entries.by_period) == 1 and not entries.by_state:
            return self.amount(entries.by_period[0], period)
        return self._total(self._terms(amount, period, missing), period, {})

    def amounts_by_row(self, amount: Amount, period: int, extra: Mapping[str, Array]) -> Array:
        """An amount whose formulas also use `extra` names, each with a value for every row.

        The result is by row and node, or with `previous` by row, move and node. An axis of nodes or rows has a
        length of 1 if nothing differs along it.
        """
        if isinstance(amount, dict):
            terms = self._terms(amount, period, 0.0)
        else:
            terms = [_Term(amount, None)]
        total = self._total(terms, period, extra)
        axes = 3 if self._by_move(terms, period) else 2
        return np.reshape(total, (1,) * (axes - np.ndim(total)) + np.shape(total))

    def _terms(self, amounts: Timed, period: int, missing: float) -> list[_Term]:
        """What a mapping has for one period. Its numbers by state make one term, and each formula another."""
        entries = self._indexed(amounts).get(period, _Entries([], False))
        terms = [_Term(entry, None) for entry in entries.by_period]
        if not entries.by_state:
            return terms

        default = 0.0 if terms else missing
        start, end = self._starts[period : period + 2]
        given = [amounts.get(name, default) for name in self.tree.names[start:end]]
        if self.is_chain:
            return [*terms, _Term(given[0], None)]
        tick = period * self.substeps
        numbers = np.array([0.0 if isinstance(entry, str) else entry for entry in given], float)
        terms.append(_Term(self.over_nodes(numbers, 0, tick), None))
        for text in dict.fromkeys(entry for entry in given if isinstance(entry, str)):
            states = np.array([entry == text for entry in given])
            terms.append(_Term(text, self.over_nodes(states, 0, tick)))
        return terms

    def _by_move(self, terms: Sequence[_Term], period: int) -> bool:
        return period > 0 and any(self.lagged(term.amount) for term in terms)

    def _total(self, terms: Sequence[_Term], period: int, extra: Mapping[str, Array]) -> Numbers:
        """The sum of some terms. If one of them goes by move, they all do."""
        child = None
        if self._by_move(terms, period):
            child = self.reached(period - 1, self.substeps)
        total: Numbers = 0.0
        for amount, where in terms:
            if isinstance(amount, str):
                amount = self._evaluate(amount, period, child, where, extra)
            elif isinstance(amount, np.ndarray) and child is not None:
                amount = amount[child]
            total = total + amount
        return total

    def _indexed(self, amounts: Timed) -> dict[int, _Entries]:
        """The entries of a mapping, for each period that has any."""
        known = self._indexes.get(id(amounts))
        if known is not None and known[0] is amounts:
            return known[1]

        states = [self.tree.position[key] for key in amounts if isinstance(key, str)]
        index = {period: _Entries([], True) for period in set(self.tree.period[states].tolist())}
        if len(states) < len(amounts):
            for key, entry in amounts.items():
                if isinstance(key, str):
                    continue
                for period in periods_of(key):
                    if period not in index:
                        index[period] = _Entries([], False)
                    index[period].by_period.append(entry)
        self._indexes[id(amounts)] = (amounts, index)  # Keeping the mapping keeps its id from being used again.
        return index

    def _evaluate(
        self, text: str, period: int, child: Array | None, where: Array | None, extra: Mapping[str, Array]
    ) -> Numbers:
        """A formula's value by node, or given the `child` of each move into the period, by move.

        It is 0 in any node that `where` leaves out. Rows of `extra` values add an axis in front.
        """

        def value_of(name: str | tuple[str]) -> Numbers:
            """What a name in the formula stands for, in a shape that broadcasts with the others."""
            if name in self._parameters:
                return self._parameters[name]
            if name == "period":
                return float(period)
            if isinstance(name, tuple):  # That is how a formula asks for `previous(name)`.
                return self.level(name[0], max(period - 1, 0))
            if name in extra:
                rows = np.asarray(extra[name], float)[:, None]
                return rows if child is None else rows[:, None]
            if child is None:
                return self.level(name, period)
            return self.level(name, period)[child]

        value = parse(text)(value_of)
        if where is not None:
            if child is not None:
                where = where[child]
            value = np.where(where, value, 0.0)
        if not np.isfinite(value).all():
            self._refuse(text, f"has no finite value in some state of period {period}")
        if child is not None:
            return np.broadcast_to(value, np.shape(value)[:-2] + child.shape)
        if getattr(value, "ndim", 0):
            return value
        return float(value)

    def typical_size(self, formula: str, period: int) -> float:
        """The mean size of a formula over the likely nodes, or 0 if it has no value in some node.

        It is found with no substeps, and in an earlier period if this one has very many nodes.
        """
        if self.substeps > 1:
            return self.refined(1).typical_size(formula, period)
        while self.size(period) > TYPICAL_NODES:
            period -= 1
        try:
            sizes = np.abs(self.amount(formula, period))
        except InputError:  # It need have no value in a state or period to which it does not apply.
            return 0.0
        if sizes.ndim == 2:
            sizes = sizes[:, self.likely_nodes(period - 1)]
        elif sizes.ndim == 1:
            sizes = sizes[self.likely_nodes(period)]
        return float(sizes.mean())

    @staticmethod
    def lagged(amount: object) -> bool:
        """Whether an amount, or any in a mapping, uses `previous`."""
        entries = amount.values() if isinstance(amount, dict) else [amount]
        return any(isinstance(entry, str) and parse(entry).lagged for entry in entries)

    def periods(self, amounts: Timed) -> list[int]:
        """The periods in which a mapping has an entry, in order."""
        return sorted(self._indexed(amounts))

    def last(self, amounts: Timed) -> int:
        """The last of them, or -1."""
        return max(self._indexed(amounts), default=-1)
