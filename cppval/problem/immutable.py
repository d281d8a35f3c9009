"""Immutable containers, so that a problem stays as it was checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields
from itertools import islice
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cppval.errors import InputError

Array = NDArray[Any]
Numbers = float | Array
"""One number for all, or a number for each."""
Changes = dict[str, object]
"""New values for some fields of a dataclass, by their names."""
K = TypeVar("K")
V = TypeVar("V")
NAMING = ("name", "parent", "after", "source", "target")
"""The fields that hold a name."""


class FrozenDict(dict[Any, V]):
    """A dictionary that can be hashed and pickled, but not changed."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("Problems are immutable. Build a changed copy instead.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[Any, V]]]:
        return FrozenDict, (dict(self),)


def frozen(mapping: Mapping[str, V], what: str) -> FrozenDict[V]:
    """A frozen copy of a mapping or pandas Series. `what` names it in an error."""
    if isinstance(mapping, FrozenDict):
        return mapping
    if not hasattr(mapping, "items"):
        raise InputError(f"{what} must be a dictionary or pandas Series, not {type(mapping).__name__}.")
    copy = FrozenDict(mapping.items())
    if len(copy) < len(mapping.keys()):
        raise InputError(f"{what} has a label twice. Keep one entry for each.")
    return copy


def collected(items: Iterable[V], kind: type | tuple[type, ...], what: str, most: int = 1_000_000) -> tuple[V, ...]:
    """The items as a tuple, refusing the wrong type, too many, and a list in place of a name."""
    usual = kind
    if isinstance(usual, tuple):
        usual = usual[0]
    if not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list of {usual.__name__} objects. Put [ ] around a single one.")
    found = tuple(islice(items, most + 1))
    if len(found) > most:
        raise InputError(f"{what} number more than the limit of {most:,}. Use a coarser model.")
    for item in found:
        if not isinstance(item, kind):
            raise InputError(f"{what} must be {usual.__name__} objects, but one is {item!r}.")
        for field in NAMING:
            value = getattr(item, field, None)
            if value is not None and not isinstance(value, str) and np.iterable(value):
                raise InputError(
                    f"{what}: `{field}` takes one name, not {value!r}, in {item!r}. "
                    "To follow any of several, repeat what follows for each, under different names."
                )
    return found


def grouped(items: Iterable[V], key: Callable[[V], K]) -> dict[K, list[V]]:
    """The items by their key, both in the order in which they come."""
    groups: dict[K, list[V]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def read_only(values: ArrayLike, dtype: type = float) -> Array:
    """A copy as an array that cannot be written to."""
    array: Array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def spelt(instance: Any) -> str:
    """A dataclass as one would type it, without the arguments that are at their defaults."""
    arguments = []
    for field in fields(instance):
        value = getattr(instance, field.name)
        if isinstance(value, float):
            text = f"{value:.12g}"
        else:
            text = getattr(value, "__name__", repr(value))
        if field.default is MISSING:
            arguments.append(text)
        elif value != field.default:
            arguments.append(f"{field.name}={text}")
    return f"{type(instance).__name__}({', '.join(arguments)})"


def assign(instance: object, **values: object) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def altered(instance: V, **changes: object) -> V:
    """A copy of a dataclass with changes that need no checking, and without what was cached."""
    values = {field.name: getattr(instance, field.name) for field in fields(instance)}  # type: ignore[arg-type]
    copy = object.__new__(type(instance))
    assign(copy, **values | changes)
    return copy
