"""Parameters, and the numbers of a problem that follow them because they were given as formulas.

Each class names such fields in `FIGURES`. The number is worked out at once, and remembers its formula. Amounts of
money stay as text, since they may depend on drivers.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from cppval.errors import InputError, is_finite
from cppval.problem.formulas import bare, parse
from cppval.problem.immutable import FrozenDict, V, altered

AMOUNTS = ("amount", "cash_flows")
"""The fields that hold money."""
PLAIN = {float, int, np.float64, np.int64, type(None)}
"""Types that hold no formula. Telling them at a glance keeps a million cash flows quick."""
LARGEST_WHOLE = 2**31
"""A whole number beyond this is no period or count, and stays a float."""

NumberOrFormula = Any
"""A field that the user may give as a formula in parameters, and that is a number once the problem is made.

No one type is true both before and after, so such fields go unchecked by mypy. The problem's own checks see to them.
"""
Parameters = Mapping[str, NumberOrFormula]
"""By name. Once they are `settled`, each is a number, a `Line` or `Faulty`."""
Bind = Callable[[str], str]
"""What gives the names in the formula of an amount their meaning. See `lines.Scope.bind`."""


class Figure(float):
    """A number that remembers the formula that it came from, so that it can follow the parameters."""

    formula: str


class WholeFigure(int):
    """The same for a period."""

    formula: str


class Faulty(str):
    """A formula that could not be worked out. The checks report it in its place."""

    reason: str


class Line(str):
    """A parameter that has no one value, because its formula names a driver, the period or the like."""

    @property
    def formula(self) -> str:
        return str(self)


def spelling(number: NumberOrFormula) -> NumberOrFormula:
    """A number as it was given: its formula, if it has one."""
    return getattr(number, "formula", number)


def faulty(text: str, reason: str) -> Faulty:
    """The text, marked with the reason why it cannot be worked out."""
    marked = Faulty(text)
    marked.reason = reason
    return marked


def figure(text: str, parameters: Parameters) -> Figure | WholeFigure:
    """The value of a formula in parameters, which is an `int` if it is whole.

    Raises:
        InputError: If the formula is malformed, names anything else, or has no finite value.
    """
    formula = parse(text)
    formula.require(parameters)
    subject = f"the formula {text[:80]!r}"
    if formula.lagged:
        raise InputError(f"{subject} asks for an earlier level. Use `previous` on drivers alone.")
    for name in sorted(formula.names):
        if isinstance(parameters[name], Line):
            raise InputError(
                f"{subject} needs the parameter {name!r}, which rests on more than parameters. Such a line can stand "
                "only where an amount of money can. Correct that first, or give a number here."
            )
        if not is_finite(parameters[name]):
            raise InputError(f"{subject} needs the parameter {name!r}. Correct that first.")
    value = float(formula(lambda name: float(parameters[name])))
    if not is_finite(value):
        raise InputError(f"{subject} comes to {value}. Check its powers, divisions and logarithms.")
    number: Figure | WholeFigure = Figure(value)
    if value.is_integer() and abs(value) < LARGEST_WHOLE:
        number = WholeFigure(value)
    number.formula = bare(text)
    return number


def attempt(text: str, parameters: Parameters) -> Figure | WholeFigure | Faulty:
    """`figure`, or the text marked as `Faulty`."""
    try:
        return figure(text, parameters)
    except InputError as error:
        return faulty(text, str(error))


def names_in(text: str) -> set[str]:
    """The names in a formula. A malformed one has none, and is reported by the checks."""
    try:
        return parse(text).names
    except InputError:
        return set()


def settled(parameters: Parameters) -> dict[str, NumberOrFormula]:
    """Parameters with those that are formulas in the others worked out, in whatever order they come.

    One that names anything else, directly or through others, becomes a `Line`.
    """
    values = {name: spelling(value) for name, value in parameters.items()}
    waiting = {name: text for name, text in values.items() if isinstance(text, str)}
    order = TopologicalSorter({name: sorted(names_in(text) & waiting.keys()) for name, text in waiting.items()})
    with suppress(CycleError):
        order.prepare()  # It still gives all that can be worked out.
    while ready := order.get_ready():
        for name in ready:
            values[name] = _number_or_line(waiting.pop(name), values)
        order.done(*ready)
    for name, text in waiting.items():
        reason = f"the formula {text[:80]!r} rests on parameters defined in a circle. Give one a number."
        values[name] = faulty(text, reason)
    return values


def _number_or_line(text: str, parameters: Parameters) -> float | Line | Faulty:
    for name in names_in(text):
        if name not in parameters or isinstance(parameters[name], Line):
            return Line(bare(text))
    return attempt(text, parameters)


class Span(tuple[NumberOrFormula, NumberOrFormula]):
    """(period, until) with a formula in it. As a key it stays apart from others that have the same value."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and tuple(map(spelling, self)) == tuple(map(spelling, other))

    def __hash__(self) -> int:
        return hash(tuple(map(spelling, self)))


def worked_out(value: Any, parameters: Parameters, bind: Bind = str, money: bool = False) -> Any:
    """The value with every formula in it worked out, or the very same object if it has none.

    Args:
        value: A number, a formula, a tuple or mapping of such values, or a dataclass that has `FIGURES`.
        parameters: As `settled` gives them.
        bind: Applied to each formula for an amount.
        money: Whether the value is an amount, whose formulas stay text.
    """
    if type(value) in PLAIN:
        return value
    if isinstance(value, (str, Figure, WholeFigure)):
        if money:
            return _amount(spelling(value), bind)
        return attempt(spelling(value), parameters)
    if isinstance(value, tuple):
        items = [worked_out(item, parameters, bind) for item in value]
        if all(new is old for new, old in zip(items, value)):
            return value
        return tuple(items)
    if isinstance(value, Mapping):
        if {*map(type, value.values())} <= PLAIN and {*map(type, value)} <= {str, int}:
            return value
        return FrozenDict({_key(key, parameters): worked_out(x, parameters, bind, money) for key, x in value.items()})
    return _with_fields_worked_out(value, parameters, bind)


def _with_fields_worked_out(instance: V, parameters: Parameters, bind: Bind) -> V:
    """`worked_out` for a dataclass."""
    changes = {}
    for name in getattr(instance, "FIGURES", ()):
        old = getattr(instance, name)
        if type(old) in PLAIN or (isinstance(old, dict) and not old):
            continue
        new = worked_out(old, parameters, bind, money=name in AMOUNTS)
        if new is not old:
            changes[name] = new
    if changes:
        return altered(instance, **changes)
    return instance


def _amount(text: str, bind: Bind) -> float | str:
    """The formula in one spelling, or its value if it names nothing."""
    constant = attempt(text, {})
    if isinstance(constant, Faulty):
        return bind(bare(text))
    return float(constant)


def _key(key: Hashable, parameters: Parameters) -> Hashable:
    """A key of cash flows, uses or limits. Text is the name of a state, and no formula."""
    if isinstance(key, str | int):
        return key
    new = worked_out(key, parameters)
    if isinstance(new, tuple) and new is not key:
        return Span(new)
    return new
