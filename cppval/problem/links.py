"""What ties projects together: links, and resources that they share."""

from __future__ import annotations

from dataclasses import dataclass, field

from cppval.errors import InputError
from cppval.problem.cell_checks import Row
from cppval.problem.immutable import assign, frozen
from cppval.problem.parameters import NumberOrFormula
from cppval.problem.timing import Quantity, Timed, timed

Choice = str | tuple[str, str]
"""A project's name (it is started), or that and one of its actions, outcomes or modes (it is reached)."""


@dataclass(frozen=True, repr=False)
class Resource:
    """Something besides money that projects use, such as staff or ore. Give it a `limit`, a `stock`, or both.

    A limit holds afresh in each state, as for the places in a laboratory. A stock runs out, as ore does.

    Args:
        name: Its name in `uses`. In the formula of an amount, the name of a stock is its level before that
            period's use.
        limit: The most that all projects together may use in one state. One number, or numbers by state or period.
            A state that is left out has no limit.
        stock: What there is at time 0. Each use draws it down along the path, and a negative use fills it. No
            choice may lead to less than 0.
        capacity: The most that the stock may be filled to. Without it there is no most.

    Example:
        Two of these three projects fit within a total of 10, though they fall in different periods:

        >>> import cppval as cv
        >>> projects = [cv.Project(f"P{t}", [cv.Action("go", t, amount=t + 1, uses={"steel": 4})]) for t in range(3)]
        >>> problem = cv.Problem(cv.Periods(2), projects, resources=[cv.Resource("steel", stock=10)])
        >>> cv.solve(problem, "neutral").certainty_equivalent
        5.0
    """

    name: str
    limit: Quantity | None = None
    stock: NumberOrFormula = None
    capacity: NumberOrFormula = None

    FIGURES = ("limit", "stock", "capacity")

    def __post_init__(self) -> None:
        assign(self, limit=timed(self.limit))

    def __repr__(self) -> str:
        given = [name for name in ("name", *self.FIGURES) if getattr(self, name) is not None]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in given)
        return f"Resource({arguments})"


class Link:
    """A tie between projects."""

    @property
    def choices(self) -> tuple[tuple[str, str | None], ...]:
        """The (project, action) pairs that it ties. No action stands for starting the project."""
        pairs: list[tuple[str, str | None]] = []
        for side in ("project", "other"):
            if not hasattr(self, side):
                continue
            choice = getattr(self, side)
            if isinstance(choice, str):
                choice = (choice, None)
            pairs.append(choice)
        return tuple(pairs)

    @property
    def row(self) -> Row:
        """Its row in the problem format, whose key has "" for no action."""
        key = tuple(name or "" for choice in self.choices for name in choice)
        if isinstance(self, JointCashFlows):
            return Row("joint_cash_flows", key)
        return Row("links", key)

    def __post_init__(self) -> None:
        for choice in self.choices:
            is_pair = isinstance(choice, tuple) and len(choice) == 2
            if not is_pair or not all(isinstance(name, str | None) for name in choice):
                raise InputError(f"A link takes a project's name or a (project, action) pair, not {choice!r}.")


@dataclass(frozen=True)
class Requires(Link):
    """On every path where `project` is chosen, so is `other`, whether earlier or later.

    Args:
        project: A project's name, for starting it. Or a pair of that name and one of its actions, outcomes or
            modes, for reaching that.
        other: Likewise.

    Example:
        >>> import cppval as cv
        >>> road = cv.Project("Road", [cv.Action("build", amount=-4)])
        >>> shop = cv.Project("Shop", [cv.Action("build", amount=10)])
        >>> problem = cv.Problem(cv.Periods(1), [road, shop], links=[cv.Requires("Shop", "Road")])
        >>> cv.solve(problem, "neutral").certainty_equivalent
        6.0
    """

    project: Choice
    other: Choice


@dataclass(frozen=True)
class Excludes(Link):
    """On no path are both chosen.

    Args:
        project: A project's name, or a pair of that and one of its actions, outcomes or modes.
        other: Likewise.

    Example:
        >>> import cppval as cv
        >>> flats = cv.Project("Flats", [cv.Action("build", amount=7)])
        >>> shop = cv.Project("Shop", [cv.Action("build", amount=10)])
        >>> problem = cv.Problem(cv.Periods(1), [flats, shop], links=[cv.Excludes("Flats", "Shop")])
        >>> cv.solve(problem, "neutral").certainty_equivalent
        10.0
    """

    project: Choice
    other: Choice


@dataclass(frozen=True)
class MustDo(Link):
    """`project` is chosen on every path.

    When that project itself is priced, the duty is lifted on the side where the investor is without it. It stays in
    force on the side where she has it.

    Args:
        project: A project's name, or a pair of that and one of its actions or modes.

    Example:
        >>> import cppval as cv
        >>> cleanup = cv.Project("Cleanup", [cv.Action("do", amount=-4)])
        >>> problem = cv.Problem(cv.Periods(1), [cleanup], links=[cv.MustDo("Cleanup")])
        >>> cv.solve(problem, "neutral").certainty_equivalent
        -4.0
    """

    project: Choice


@dataclass(frozen=True)
class JointCashFlows(Link):
    """Extra cash, received in a state if both were chosen on the path there: synergy or cannibalisation.

    A mode counts in the periods in which it would pay its own cash flows.

    Args:
        project: A project's name, or a pair of that and one of its actions, outcomes or modes.
        other: Likewise.
        cash_flows: Numbers or formulas, by state, by period or by (period, until).

    Example:
        >>> import cppval as cv
        >>> cafe = cv.Project("Cafe", [cv.Action("open", amount=-1)])
        >>> shop = cv.Project("Shop", [cv.Action("open", amount=10)])
        >>> problem = cv.Problem(cv.Periods(1), [cafe, shop], links=[cv.JointCashFlows("Cafe", "Shop", {1: 3})])
        >>> cv.solve(problem, "neutral").certainty_equivalent
        12.0
    """

    project: Choice
    other: Choice
    cash_flows: Timed = field(repr=False)

    FIGURES = ("cash_flows",)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, cash_flows=timed(frozen(self.cash_flows, "`cash_flows` of a link")))
