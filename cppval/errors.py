"""What can go wrong, and how it is said."""

from __future__ import annotations

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any


class CppvalError(Exception):
    """Base of every error that cppval raises on purpose."""


@dataclass(frozen=True)
class Mistake:
    """One fault in a problem, placed by the table, row key and column of the problem format.

    A file reader fills in `place` with the file and row. `occurrence` tells rows with one key apart.
    """

    table: str
    key: tuple[str, ...]
    column: str
    message: str
    occurrence: int = 0
    place: str = ""

    def __str__(self) -> str:
        row = f" ({', '.join(map(repr, self.key))})" if self.key else ""
        column = f", column {self.column!r}" if self.column else ""
        return f"{self.place or self.table + row}{column}: {self.message}"


class InputError(CppvalError, ValueError):
    """A problem, investor, file or argument is wrong. `mistakes` lists every fault found in a problem."""

    def __init__(self, message: str, mistakes: Sequence[Mistake] = ()) -> None:
        super().__init__(message)
        self.mistakes = tuple(mistakes)


class TooLargeError(InputError):
    """The problem is sound, but too large for the method that the question needs."""


class InfeasibleError(CppvalError):
    """No strategy keeps within the limits."""


class UnboundedError(CppvalError):
    """There is no best strategy, because the investor always wants a larger position."""


class ArbitrageError(UnboundedError, InputError):
    """The prices offer something for nothing."""


class SolverError(CppvalError):
    """A solver failed, or its answer did not survive our check."""


class LicenceError(SolverError):
    """Gurobi's licence is missing, expired or too small for the model."""


class TimeLimitError(SolverError):
    """Time ran out before any strategy was found."""


class Notice(UserWarning):
    """Something was handled for you, and you should know."""


def notice(message: str) -> None:
    """Warn the user, without the source line and path that would clutter a notebook."""
    warnings.warn_explicit(message, Notice, "cppval", 0, module="cppval")


def raise_together(mistakes: Iterable[Mistake], shown: int = 30, subject: str = "problem") -> None:
    """Raise one `InputError` that lists the mistakes, if there are any."""
    found = list(islice(mistakes, 1000))
    if len(found) == 1:
        raise InputError(str(found[0]), found)
    if found:
        count = f"{len(found)}{' or more' if len(found) == 1000 else ''}"
        lines = [f"- {mistake}" for mistake in found[:shown]]
        rest = [f"These are the first {shown}."] if len(found) > shown else []
        raise InputError("\n".join([f"The {subject} has {count} mistakes:", *lines, *rest]), found)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or a list of them."""
    names = {str(candidate).casefold(): candidate for candidate in islice(known, 20_000)}
    text = str(name).casefold()
    near = sorted(names, key=lambda other: -len(set(zip(other, range(99))) & set(zip(text, range(99)))))
    if close := difflib.get_close_matches(text, near[:200], n=1):
        return f"Did you mean {names[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    listed = ", ".join(map(repr, islice(names.values(), 10)))
    return f"Choose from {listed}{', ...' if len(names) > 10 else '.'}"


def is_finite(value: object) -> bool:
    """Whether this is a real number, and not a truth value, NaN or infinity."""
    if type(value) is float:
        return math.isfinite(value)
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real) and math.isfinite(value)


def is_whole(number: object) -> bool:
    """Whether this could be a period."""
    if type(number) is int:
        return number >= 0
    return isinstance(number, numbers.Integral) and not isinstance(number, bool) and int(number) >= 0


def require_number(name: str, value: object, *, above: float | None = None, least: float | None = None) -> None:
    """Refuse an argument that is not a finite number in its range."""
    if not is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    assert isinstance(value, numbers.Real)
    if above is not None and float(value) <= above:
        raise InputError(f"{name} must be above {above:g}, not {value}.")
    if least is not None and float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, not {value}.")


def require_whole(name: str, value: Any, least: int, most: int, remedy: str = "") -> None:
    """Refuse an argument that is not a whole number in its range."""
    if not is_whole(value) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}. {remedy}".rstrip())
