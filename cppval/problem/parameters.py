"""Parameters, and the numbers of a problem that follow them because they were given as formulas.

Each class names such fields in `FIGURES`. The number is worked out at once, and remembers its formula. Amounts of
money stay as text, since they may depend on drivers.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from cppval.errors import InputError, is_finite
from cppval.problem.formulas import bare, parse
from cppval.problem.immutable import FrozenDict, altered

AMOUNTS = ("amount", "cash_flows")
"""The fields that hold money."""
PLAIN = {float, int, np.float64, np.int64, type(None)}
"""Types that hold no formula. Telling them at a glance keeps a million cash flows quick."""


class Figure(float):
    """A number that remembers the formula that it came from, so that it can follow the parameters."""

    formula: str


class WholeFigure(int):
    """The same for a period."""

    formula: str


class Faulty(str):
    """A formula that could not be worked out. The checks report it in its place."""

    reason: str


def spelling(number: Any) -> Any:
    """A number as it was given: its formula, if it has one."""
    return getattr(number, "formula", number)


def figure(text: str, parameters: Mapping[str, Any]) -> Any:
    """The value of a formula in parameters, which is an `int` if it is whole."""
    formula = parse(text)
    formula.require(parameters)
    if formula.lagged:
        raise InputError(f"the formula {text[:80]!r} asks for an earlier level. Use `previous` on drivers alone.")
    if faulty := sorted(name for name in formula.names if not is_finite(parameters[name])):
        raise InputError(f"the formula {text[:80]!r} needs the parameter {faulty[0]!r}. Correct that first.")
    value = float(formula(lambda name: float(parameters[name])))
    if not is_finite(value):
        raise InputError(f"the formula {text[:80]!r} comes to {value}. Check its powers, divisions and logarithms.")
    number = WholeFigure(value) if value.is_integer() and abs(value) < 2**31 else Figure(value)
    number.formula = bare(text)
    return number


def attempt(text: str, parameters: Mapping[str, Any]) -> Any:
    """`figure`, or the text marked as `Faulty`."""
    try:
        return figure(text, parameters)
    except InputError as error:
        faulty = Faulty(text)
        faulty.reason = str(error)
        return faulty


def settled(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters with those that are formulas in the others worked out, in whatever order they come."""
    values = {name: spelling(value) for name, value in parameters.items()}
    texts = {name: text for name, text in values.items() if isinstance(text, str)}
    needs: dict[str, list[str]] = {name: [] for name in texts}
    for name, text in texts.items():
        with suppress(InputError):
            needs[name] = sorted(name for name in parse(text).names if name in texts)
    order = TopologicalSorter(needs)
    with suppress(CycleError):
        order.prepare()  # It still gives all that can be worked out.
    while ready := order.get_ready():
        values |= {name: attempt(texts.pop(name), values) for name in ready}
        order.done(*ready)
    for name, text in texts.items():
        values[name] = Faulty(text)
        values[name].reason = f"the formula {text[:80]!r} rests on parameters defined in a circle. Give one a number."
    return values


class Span(tuple[Any, Any]):
    """(period, until) with a formula in it. As a key it stays apart from others that now have the same value."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and tuple(map(spelling, self)) == tuple(map(spelling, other))

    def __hash__(self) -> int:
        return hash(tuple(map(spelling, self)))


def with_figures(parts: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a problem, with the numbers that were given as formulas worked out."""
    parameters = FrozenDict(settled(parts.get("parameters", {})))
    given = {name: tuple(part) if isinstance(part, list) else part for name, part in parts.items()}
    return {name: worked_out(part, parameters) for name, part in given.items()} | {"parameters": parameters}


def worked_out(value: Any, parameters: Mapping[str, Any], amounts: bool = False) -> Any:
    """The value with every formula in it worked out, or the very same object if it has none."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, str | Figure | WholeFigure):
        return _amount(spelling(value)) if amounts else attempt(spelling(value), parameters)
    if isinstance(value, tuple):
        items = [worked_out(item, parameters) for item in value]
        return value if all(new is old for new, old in zip(items, value)) else tuple(items)
    if isinstance(value, Mapping):
        if {*map(type, value.values())} <= PLAIN and {*map(type, value)} <= {str, int}:
            return value
        return FrozenDict({_key(key, parameters): worked_out(x, parameters, amounts) for key, x in value.items()})
    changes = {}
    for name in getattr(value, "FIGURES", ()):
        old = getattr(value, name)
        if type(old) in PLAIN or (isinstance(old, dict) and not old):
            continue
        if (new := worked_out(old, parameters, name in AMOUNTS)) is not old:
            changes[name] = new
    return altered(value, **changes) if changes else value


def _amount(text: str) -> Any:
    """The formula in one spelling, or its value if it names nothing."""
    constant = attempt(text, {})
    return bare(text) if isinstance(constant, Faulty) else float(constant)


def _key(key: Any, parameters: Mapping[str, Any]) -> Any:
    new = worked_out(key, parameters) if isinstance(key, tuple) else key
    return key if new is key else Span(new)
