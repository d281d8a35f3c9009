"""Cash flows, uses and limits that are given by state, by period, or by a run of periods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from cppval.errors import InputError
from cppval.problem.immutable import FrozenDict, frozen

Timed = Mapping[Any, Any]
"""Values by state, by period, or by (period, until)."""


def periods_of(key: Any) -> range:
    """The periods that a key of `cash_flows` covers: one period, or (period, until)."""
    first, last = key if isinstance(key, tuple) else (key, key)
    return range(first, last + 1)


def retimed(owner: Any, change: Callable[[Timed], Timed]) -> dict[str, Any]:
    """New fields for a part, resource or link, with `change` made to all that it gives by state or period."""

    def new(quantity: Any) -> Any:
        return change(quantity) if isinstance(quantity, dict) else quantity

    fields = {name: new(getattr(owner, name)) for name in ("cash_flows", "limit") if hasattr(owner, name)}
    if hasattr(owner, "uses"):
        fields["uses"] = FrozenDict({resource: new(use) for resource, use in owner.uses.items()})
    return fields


def timed(quantity: Any) -> Any:
    """A number as it is, or a frozen mapping in which each period or run of periods is spelt in one way."""
    if not hasattr(quantity, "items"):
        return quantity
    quantity = frozen(quantity, "A quantity by state")
    if {*map(type, quantity)} <= {str, int}:
        return quantity
    spelt = FrozenDict({_spelt(key): value for key, value in quantity.items()})
    if len(spelt) < len(quantity):
        raise InputError(f"Two of the keys {list(quantity)[:10]} are the same periods. Add their values up.")
    return spelt


def _spelt(key: Any) -> Any:
    if isinstance(key, range) and key.step == 1:
        key = (key.start, key.stop - 1)
    if isinstance(key, tuple) and [*map(type, key)] == [int, int] and key[0] == key[1]:
        return key[0]
    return key
