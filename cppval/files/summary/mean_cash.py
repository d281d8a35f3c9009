"""The cash of each branch, switch and mode by period, with every driver and price at its mean level.

No lattice is built, so this is quick at any horizon. It is not the mean of the cash: max(oil - 50, 0) at the mean
level of oil may be 0 where its mean is not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cppval.problem.driver_moments import mean_levels
from cppval.problem.formulas import parse
from cppval.problem.immutable import Array, grouped
from cppval.problem.links import JointCashFlows
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Outcome, Project, Switch
from cppval.problem.timing import Age, Amount, Timed, periods_of

MOST_SHOWN = 16
"""Periods in a table. Of more, those are shown in which a cash flow begins, ends or is largest."""
MOST_WORKED_OUT = 2000
"""Of a longer horizon, so many periods are worked out, to find where the cash is largest."""


class Payment(NamedTuple):
    """An amount in each period from `first` to `last`, or else in one `state`, which is in those periods."""

    first: int
    last: int
    amount: float | str
    state: str | None = None


class Stream(NamedTuple):
    """The payments of a branch, switch or mode, whose age counts from the period `since`."""

    label: str
    payments: list[Payment]
    since: int = 0


class CashTable(NamedTuple):
    """The `periods` shown, and for each stream its cash in them, with None where it pays nothing."""

    periods: list[int]
    rows: list[list[float | None]]
    complete: bool = True
    """Whether every period in which something is paid is shown."""


class MeanCash:
    """Works out the streams of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tree = problem.tree
        self.levels = {driver.name: mean_levels(driver, self.tree) for driver in problem.drivers}
        """The mean level of each driver and security, by period."""
        for name, prices in problem.securities.items():
            by_state = np.array([prices[state] for state in self.tree.names])
            self.levels[name] = np.bincount(self.tree.period, self.tree.probability * by_state)
        self._stocks = {resource.name: resource.stock for resource in problem.stocks}

    def streams(self, project: Project) -> Iterator[Stream]:
        """Each part of a project that has any cash, as if the project came to it as early as it can."""
        earliest = earliest_periods(project, self.tree.horizon)
        for branch in project.branches:
            since = earliest.get(branch.name)
            if since is not None and (branch.amount or branch.cash_flows):
                payments = [*self._own(branch.amount, since, since), *self._payments(branch.cash_flows, since)]
                yield Stream(branch.name, payments, since)
        for switch in project.switches:
            since = earliest.get(switch.source)
            if since is not None and switch.amount:
                first, last = _window(switch, since)
                payments = self._own(switch.amount, max(first, since), last)
                yield Stream(f"{switch.source} to {switch.target}", payments, since)
        for mode in project.modes:
            since = earliest.get(mode.name)
            if since is not None and mode.cash_flows:
                payments = self._payments(mode.cash_flows, since)
                payable = [payment._replace(first=max(payment.first, since + 1)) for payment in payments]
                yield Stream(mode.name, payable, since)

    def joint_stream(self, label: str, link: JointCashFlows) -> Stream:
        return Stream(label, self._payments(link.cash_flows, 0))

    def table(self, streams: list[Stream]) -> CashTable:
        """The cash of some streams, in every period in which any pays, or in the most telling of those."""
        horizon = self.tree.horizon
        ends = set()
        for stream in streams:
            for first, last in {payment[:2] for payment in stream.payments}:
                if first <= min(last, horizon):
                    ends |= {first, min(last, horizon)}
        if not ends:
            return CashTable([], [[] for _ in streams])
        evenly = np.linspace(min(ends), max(ends), MOST_WORKED_OUT).round().astype(int)
        periods = np.union1d(evenly, _spaced(sorted(ends), MOST_WORKED_OUT))
        worked_out = [self._cash(stream, periods) for stream in streams]
        cash = np.array([amounts for amounts, _ in worked_out])  # [stream, period]
        pays = np.array([paid for _, paid in worked_out])

        columns = _telling_columns(cash, pays, np.flatnonzero(np.isin(periods, list(ends))).tolist())
        rows = []
        for amounts, paid in zip(cash, pays):
            rows.append([float(amounts[column]) if paid[column] else None for column in columns])
        return CashTable(periods[columns].tolist(), rows, complete=len(columns) == pays.any(axis=0).sum())

    def _own(self, amount: Amount, first: int, last: int) -> list[Payment]:
        """The `amount` of a branch or switch. On an unfolded problem, that of a switch is by state."""
        if isinstance(amount, Mapping):
            return self._payments(amount, first)
        if not amount:
            return []
        return [Payment(first, last, amount)]

    def _payments(self, cash_flows: Timed, since: int) -> list[Payment]:
        """Cash flows by state, age or period, of a part that is reached in the period `since`."""
        payments = []
        for when, amount in cash_flows.items():
            if isinstance(when, str):
                period = int(self.tree.period[self.tree.position[when]])
                payments.append(Payment(period, period, amount, when))
            elif isinstance(when, Age):
                payments.append(Payment(since + when.first, since + when.last, amount))
            else:
                span = periods_of(when)
                payments.append(Payment(span[0], span[-1], amount))
        return payments

    def _cash(self, stream: Stream, periods: Array) -> tuple[Array, Array]:
        """A stream's cash in each of some sorted periods, and whether it has a payment there."""
        cash = np.zeros(len(periods))
        paid = np.zeros(len(periods), bool)
        for (first, last), payments in grouped(stream.payments, lambda payment: payment[:2]).items():
            covered = slice(*np.searchsorted(periods, [first, last + 1]))
            if covered.start >= covered.stop:
                continue
            paid[covered] = True
            with np.errstate(all="ignore"):
                cash[covered] += sum(self._value(payment, periods[covered], stream.since) for payment in payments)
        return cash, paid

    def _value(self, payment: Payment, periods: Array, since: int) -> float | Array:
        """What a payment adds to the mean in each of these periods. One in a state counts with its probability."""
        weight = 1.0
        if payment.state is not None:
            weight = self.tree.probability[self.tree.position[payment.state]]
        if not isinstance(payment.amount, str):
            return weight * payment.amount

        def value_of(asked: str | tuple[str]) -> float | Array:
            """Parameters, drivers and securities come before a stock or `age` of the same name."""
            if isinstance(asked, tuple):
                return self.levels[asked[0]][np.maximum(periods - 1, 0)]
            if payment.state is not None and asked in self.problem.securities:
                return self.problem.securities[asked][payment.state]
            if asked in self.levels:
                return self.levels[asked][periods]
            if asked in self.problem.parameters:
                return float(self.problem.parameters[asked])
            if asked == "period":
                return periods.astype(float)
            if asked in self._stocks:
                return float(self._stocks[asked])
            return (periods - since).astype(float)  # Only `age` is left.

        return weight * parse(payment.amount)(value_of)


def earliest_periods(project: Project, horizon: int) -> dict[str | None, int]:
    """The first period in which the project can come to each of its parts. One that it cannot reach is left out."""
    following = grouped(project.branches, lambda branch: branch.after)
    leaving: dict[str | None, list[Switch]] = grouped(project.switches, lambda switch: switch.source)
    modes = {mode.name for mode in project.modes}
    earliest: dict[str | None, int] = {None: 0}
    waiting: list[str | None] = [None]
    for place in waiting:  # A place is added again whenever a quicker way to it is found.
        since = earliest[place]
        arrivals = [(branch.name, _period_of(branch, since)) for branch in following.get(place, ())]
        for switch in leaving.get(place, ()):
            first, last = _window(switch, since)
            ready = since + 1 if place in modes else since  # A project makes at most one switch in a period.
            if max(first, ready) <= last:
                arrivals.append((switch.target, max(first, ready)))
        for name, period in arrivals:
            if period <= horizon and period < earliest.get(name, math.inf):
                earliest[name] = period
                waiting.append(name)
    return earliest


def _period_of(branch: Action | Outcome, since: int) -> int:
    if branch.age is None:
        return int(branch.period)
    return since + int(branch.age)


def _window(switch: Switch, since: int) -> tuple[int, int]:
    """The first and last period of a switch, if the project came to its source in the period `since`."""
    start = 0
    first = switch.period
    if switch.age is not None:
        start = since
        first = switch.age
    last = first if switch.until is None else switch.until
    return start + int(first), start + int(last)


def _telling_columns(cash: Array, pays: Array, ends: list[int]) -> list[int]:
    """The columns to show of `cash` [stream, period]: all in use, or else the `ends` of payments and their peaks."""
    in_use = np.flatnonzero(pays.any(axis=0)).tolist()
    if len(in_use) <= MOST_SHOWN:
        return in_use
    sizes = np.where(pays, np.nan_to_num(np.abs(cash), nan=np.inf), -1)
    peaks = sizes.argmax(axis=1)[np.argsort(-sizes.max(axis=1), kind="stable")].tolist()  # The largest first.
    half = MOST_SHOWN // 2
    wanted = [in_use[0], in_use[-1], *peaks[:half], *_spaced(ends, half), *in_use[:4], *_spaced(in_use, half)]
    return sorted(list(dict.fromkeys(wanted))[:MOST_SHOWN])


def _spaced(items: list[int], most: int) -> list[int]:
    """At most so many of the items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return items
    return [items[round(position)] for position in np.linspace(0, len(items) - 1, most)]
