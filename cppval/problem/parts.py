"""What a project is made of: actions, outcomes, modes, and the switches into modes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from cppval.problem.immutable import FrozenDict, assign, frozen
from cppval.problem.parameters import NumberOrFormula, spelling
from cppval.problem.timing import Age, Amount, Quantity, Timed, depends_on_age, timed

Period = NumberOrFormula
"""A whole number, or a formula in parameters that comes to one. It is None where an age stands in its place."""


class _Default(int):
    """A default period, which can be told from the same period given on purpose."""


_TIME_0 = _Default(0)


def _as_typed(row: Scheduled) -> str:
    """An action, outcome or switch as one would type it, with either its period or its age."""
    hidden = "age"
    if row.age is not None:
        hidden = "period"
    shown = [column.name for column in fields(row) if column.repr and column.name != hidden]
    arguments = ", ".join(f"{name}={getattr(row, name)!r}" for name in shown)
    return f"{type(row).__name__}({arguments})"


class Part:
    """Something that a project can reach, and that then brings cash flows and uses resources.

    Each kind has the `TABLE` and `COLUMN` in which a file names it, and the `FIGURES` that may be formulas.
    """

    name: str
    cash_flows: Timed
    uses: Mapping[str, Quantity]

    def __post_init__(self) -> None:
        uses = frozen(self.uses, f"`uses` of {self.name!r}")
        if uses:
            uses = FrozenDict({resource: timed(use) for resource, use in uses.items()})
        cash_flows = timed(frozen(self.cash_flows, f"`cash_flows` of {self.name!r}"))
        assign(self, cash_flows=cash_flows, uses=uses)

    @property
    def runs_by_age(self) -> bool:
        """Whether some cash flow or use of it depends on its age."""
        return depends_on_age(self.cash_flows) or any(map(depends_on_age, self.uses.values()))


class Branch(Part):
    """An action or an outcome. It comes in a `period`, or at an `age` of what it comes `after`."""

    period: Period
    age: Period

    @property
    def when(self) -> int | Age:
        """Its period, or else its age as an `Age`."""
        if self.age is None:
            return self.period
        return Age(self.age)


@dataclass(frozen=True, repr=False)
class Action(Branch):
    """One alternative of a decision. Actions with the same `after`, and the same `period` or `age`, form the decision.

    The investor must take one of them, so give a later decision an action for stopping. Only the first decision of
    a project can always be declined.

    Args:
        name: Different from that of every other action, outcome and mode of its project.
        period: When the decision is made.
        after: The action or outcome that it follows, or with an `age` also a mode. None for the first decision.
        amount: Received when the action is taken, and negative for a payment. A number or a formula.
        cash_flows: Further amounts, received if the action was taken on the way there. The keys are states,
            periods, pairs (period, until) and `Age`s.
        uses: For each resource, the quantity used when the action is taken, or quantities keyed like `cash_flows`.
        age: In place of `period`, how many periods after reaching `after` the decision is made.

    Example:
        >>> import cppval as cv
        >>> shop = cv.Project("Shop", [
        ...     cv.Action("open", amount=-100, cash_flows={(1, 2): 40}),
        ...     cv.Action("sell", after="open", age=2, amount=50),
        ...     cv.Action("keep", after="open", age=2, cash_flows={3: 40}),
        ... ])
        >>> float(cv.value(cv.Problem(cv.Periods(3), [shop]), "neutral").selling_price["Shop"])
        30.0
    """

    name: str
    period: Period = _TIME_0
    after: str | None = None
    amount: Amount = 0.0
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Quantity] = field(default=FrozenDict(), repr=False)
    age: Period = None

    TABLE = "actions"
    COLUMN = "action"
    FIGURES = ("period", "amount", "cash_flows", "uses", "age")
    __repr__ = _as_typed

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is _TIME_0 and self.age is None:
            assign(self, period=0)
        elif self.period is _TIME_0:
            assign(self, period=None)


@dataclass(frozen=True, repr=False)
class Outcome(Branch):
    """One result of a project's own chance event. Those with the same `after`, and `period` or `age`, form the event.

    Exactly one of them happens, independently of all else, and only if `after` was reached. An event that the
    project comes to again is drawn afresh.

    Args:
        name: Different from that of every other action, outcome and mode of its project.
        period: When it happens. That is later than an action that it follows.
        after: The action or outcome that it follows, or with an `age` also a mode, which the project then leaves.
        probability: A number, or a formula in parameters. Those of one event sum to 1.
        amount: Received when it happens.
        cash_flows: As for `Action`.
        uses: As for `Action`.
        age: In place of `period`, how many periods after reaching `after` it happens.

    Example:
        >>> import cppval as cv
        >>> well = cv.Project("Well", [
        ...     cv.Action("drill", amount=-70),
        ...     cv.Outcome("strike", 1, "drill", 0.4, amount=200),
        ...     cv.Outcome("dry", 1, "drill", 0.6),
        ... ])
        >>> float(cv.value(cv.Problem(cv.Periods(1), [well]), "neutral").selling_price.round(2)["Well"])
        10.0
    """

    name: str
    period: Period = None
    after: str | None = None
    probability: NumberOrFormula = None
    amount: Amount = 0.0
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Quantity] = field(default=FrozenDict(), repr=False)
    age: Period = None

    TABLE = "outcomes"
    COLUMN = "outcome"
    FIGURES = ("period", "probability", "amount", "cash_flows", "uses", "age")
    __repr__ = _as_typed


@dataclass(frozen=True)
class Mode(Part):
    """A way of running that a `Switch` leads to. A mode that neither pays nor uses anything need not be listed.

    Args:
        name: The `target` of some switch.
        cash_flows: Keyed as for `Action`. A mode pays in period t if the project was in it from t - 1 to t, so it
            first pays at age 1.
        uses: For each resource, the quantity used in every state in which the project is in the mode, once that
            state's switch has been made. Or quantities keyed like `cash_flows`, which begin at age 0.

    Example:
        A quarry with stone for two periods of work, which is best kept for the last two:

        >>> import cppval as cv
        >>> quarry = cv.Project("Quarry", [
        ...     cv.Action("own"),
        ...     cv.Switch("own", "working", 0, 3),
        ...     cv.Switch("working", "shut", 1, 4),
        ...     cv.Mode("working", cash_flows={(1, 4): "10 * period"}, uses={"stone": 1}),
        ... ])
        >>> problem = cv.Problem(cv.Periods(4), [quarry], resources=[cv.Resource("stone", stock=2)])
        >>> float(cv.value(problem, "neutral").selling_price["Quarry"])
        70.0
    """

    name: str
    cash_flows: Timed = field(default=FrozenDict(), repr=False)
    uses: Mapping[str, Quantity] = field(default=FrozenDict(), repr=False)

    TABLE = "cash_flows"
    COLUMN = "action"
    FIGURES = ("cash_flows", "uses")


@dataclass(frozen=True, repr=False)
class Switch:
    """An option to move to a mode. A project makes one switch a period at most.

    If a decision after `source` is due in the same period, the switch can be made in its place.

    Args:
        source: The action, outcome or mode at which the project must stand.
        target: The mode that it moves to.
        period: The first period in which it may.
        until: The last period, or with an `age` the last age. Without it, the switch is open only once.
        amount: Received on switching, and negative for a payment. In its formula, `age` is that of `source`.
        age: In place of `period`, the first age of `source` at which it may.

    Example:
        A lease that loses 5 a period, and can be ended for 2 once it has run for two periods:

        >>> import cppval as cv
        >>> lease = cv.Project("Lease", [
        ...     cv.Action("own"),
        ...     cv.Switch("own", "renting", 0, amount=20),
        ...     cv.Switch("renting", "ended", age=2, until=9, amount=-2),
        ...     cv.Mode("renting", cash_flows={(1, 9): -5}),
        ... ])
        >>> float(cv.value(cv.Problem(cv.Periods(9), [lease]), "neutral").selling_price["Lease"])
        8.0
    """

    source: str
    target: str
    period: Period = None
    until: Period = None
    amount: Amount = 0.0
    age: Period = None

    TABLE = "switches"
    FIGURES = ("period", "until", "amount", "age")
    __repr__ = _as_typed

    def __post_init__(self) -> None:
        if spelling(self.until) == spelling(self.first):
            assign(self, until=None)

    @property
    def first(self) -> Period:
        """The first period in which it is open, or the first age if it goes by age."""
        if self.age is None:
            return self.period
        return self.age

    @property
    def last(self) -> Period:
        """The last such period or age."""
        if self.until is None:
            return self.first
        return self.until

    @property
    def periods(self) -> range:
        """The periods in which it is open, if it goes by period. `Timetable.periods` serves either kind."""
        return range(self.period, self.last + 1)

    def is_open(self, age: int, period: int) -> bool:
        """Whether it is open in this period, to a project that has stood at `source` for `age` periods."""
        if self.age is None:
            return bool(self.period <= period <= self.last)
        return bool(self.age <= age <= self.last)


AnyBranch = Action | Outcome
AnyPart = Action | Outcome | Mode
"""What has a name, cash flows and uses."""
Scheduled = Action | Outcome | Switch
"""What comes in a period or at an age, and has an amount of its own."""
ProjectRow = Action | Outcome | Mode | Switch
"""Anything that a project is made of."""
