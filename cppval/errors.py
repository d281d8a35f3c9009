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
from typing import TypeGuard

MOST_MISTAKES = 1000
"""The search for mistakes stops here. A file with more has one cause for most of them."""
MOST_KNOWN = 20_000
"""The names among which a suggestion is sought, so that a huge problem is still refused at once."""
MOST_COMPARED = 200
"""The likeliest of those, which alone get the slow comparison."""
MOST_LISTED = 10
"""The names that a message lists when none is near."""
LETTERS_COMPARED = 99
"""The letters of a name that count in finding the likeliest."""


class CppvalError(Exception):
    """The base of every error that cppval raises on purpose.

    Its message names the cause, the place and a remedy, so it can be shown to a user as it is.

    Example:
        >>> import cppval as cv
        >>> try:
        ...     cv.paper.problem().project("b")
        ... except cv.CppvalError as error:
        ...     print(error)
        There is no project 'b'. Did you mean 'B'?
    """


@dataclass(frozen=True)
class Mistake:
    """One fault in a problem, placed as the problem format would place it.

    Args:
        table: The table that holds the fault, such as "actions".
        key: The names that identify its row, such as the project and the action.
        column: The column, or "" if the whole row is at fault.
        message: The cause and a remedy.
        occurrence: Which of several rows with that key is meant, counted from 0.
        place: The file and row, which a file reader fills in.
    """

    table: str
    key: tuple[str, ...]
    column: str
    message: str
    occurrence: int = 0
    place: str = ""

    def __str__(self) -> str:
        where = self.place or self.table
        if self.key and not self.place:
            where += f" ({', '.join(map(repr, self.key))})"
        if self.column:
            where += f", column {self.column!r}"
        return f"{where}: {self.message}"


class InputError(CppvalError, ValueError):
    """A problem, investor, file or argument is wrong.

    Args:
        message: The cause, the place and a remedy.
        mistakes: Every fault that was found in a problem, each with its `table`, `key`, `column` and `message`.
            They are kept as the attribute `mistakes`.

    Example:
        >>> import cppval as cv
        >>> late = cv.Project("Plant", [cv.Action("build", period=5)])
        >>> try:
        ...     cv.Problem(cv.Periods(2), [late])
        ... except cv.InputError as error:
        ...     print(error.mistakes[0].table, error.mistakes[0].column)
        actions period
    """

    def __init__(self, message: str, mistakes: Sequence[Mistake] = ()) -> None:
        super().__init__(message)
        self.mistakes = tuple(mistakes)


class TooLargeError(InputError):
    """The problem is sound, but too large for the method that the question needs. The message says what would work.

    Example:
        >>> import cppval as cv
        >>> oil = cv.Driver("oil", 50, volatility=0.2)
        >>> try:
        ...     cv.Problem(cv.Periods(100), drivers=[oil]).unfolded()
        ... except cv.TooLargeError:
        ...     print("2 ** 100 paths cannot be listed")
        2 ** 100 paths cannot be listed
    """


class InfeasibleError(CppvalError):
    """No strategy keeps within the limits.

    Example:
        >>> import cppval as cv
        >>> in_debt = cv.Problem(cv.Periods(1, budget=-10), borrowing_limit=0)
        >>> try:
        ...     cv.solve(in_debt, "neutral", solver="open")
        ... except cv.InfeasibleError:
        ...     print("She owes 10 and may not borrow")
        She owes 10 and may not borrow
    """


class UnboundedError(CppvalError):
    """There is no best strategy, because the investor always wants a larger position.

    Example:
        >>> import cppval as cv
        >>> try:
        ...     cv.solve(cv.paper.problem(), "neutral", solver="open")
        ... except cv.UnboundedError:
        ...     print("Shares earn more than cash, and she does not mind risk")
        Shares earn more than cash, and she does not mind risk
    """


class ArbitrageError(UnboundedError, InputError):
    """The prices offer something for nothing. The message names the state and the trade.

    Example:
        >>> import cppval as cv
        >>> share = cv.Driver("share", 100, up=1.3, down=1.1, traded=True)
        >>> try:
        ...     cv.solve(cv.Problem(cv.Periods(1), drivers=[share]), "maximin", solver="open")
        ... except cv.ArbitrageError:
        ...     print("The share always beats cash")
        The share always beats cash
    """


class SolverError(CppvalError):
    """A solver failed, or its answer did not survive our check, and no other way of solving got round that.

    It is also the base of `LicenceError` and `TimeLimitError`.

    Example:
        >>> import cppval as cv
        >>> try:
        ...     status = cv.solve(cv.paper.problem(), "stdev:250", solver="open").status
        ... except cv.SolverError as error:
        ...     status = str(error)
        >>> status
        'optimal'
    """


class LicenceError(SolverError):
    """Gurobi's licence is missing, expired or too small for the model.

    With `solver="auto"` or `solver="open"`, `value` and `solve` never raise it.

    Example:
        >>> import cppval as cv
        >>> try:
        ...     best = cv.solve(cv.paper.problem(), "lsad:40", solver="gurobi")
        ... except cv.LicenceError:
        ...     best = cv.solve(cv.paper.problem(), "lsad:40", solver="open")
        >>> best.status
        'optimal'
    """


class TimeLimitError(SolverError):
    """Time ran out before any strategy was found. Once there is one, it comes back marked "unproven" instead.

    Example:
        >>> import cppval as cv
        >>> try:
        ...     best = cv.solve(cv.paper.problem(), "stdev:250", solver="open", time_limit=30)
        ... except cv.TimeLimitError:
        ...     print("Give it more time")
    """


class Notice(UserWarning):
    """A warning that something was handled for you, or that an exact answer may not be what you meant to ask.

    Python's `warnings` module can silence notices, or turn them into errors.

    Example:
        >>> import warnings
        >>> import cppval as cv
        >>> with warnings.catch_warnings(action="error", category=cv.Notice):
        ...     problem = cv.paper.problem()
    """

    about_input = True
    """False for a notice about how an answer was found, such as which solver did the work. `--strict` lets it pass."""


def notice(message: str, about_input: bool = True) -> None:
    """Warn the user, without the source line and path that would clutter a notebook."""
    warning = Notice(message)
    warning.about_input = about_input
    warnings.warn_explicit(warning, Notice, "cppval", 0, module="cppval")


def raise_together(mistakes: Iterable[Mistake], shown: int = 30, subject: str = "problem") -> None:
    """Raise one `InputError` that lists the first `shown` mistakes and carries them all, if there are any."""
    found = list(islice(mistakes, MOST_MISTAKES))
    if not found:
        return
    if len(found) == 1:
        raise InputError(str(found[0]), found)
    count = str(len(found))
    if len(found) == MOST_MISTAKES:
        count += " or more"
    lines = [f"The {subject} has {count} mistakes:"]
    lines += [f"- {mistake}" for mistake in found[:shown]]
    if len(found) > shown:
        lines.append(f"These are the first {shown}.")
    raise InputError("\n".join(lines), found)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or a list of them."""
    spellings = {str(candidate).casefold(): candidate for candidate in islice(known, MOST_KNOWN)}
    if not spellings:
        return "There are none to choose from."
    typed = str(name).casefold()

    def letters_in_place(other: str) -> int:
        return sum(mine == theirs for mine, theirs in zip(typed[:LETTERS_COMPARED], other))

    likeliest = sorted(spellings, key=letters_in_place, reverse=True)[:MOST_COMPARED]
    nearest = difflib.get_close_matches(typed, likeliest, n=1)
    if nearest:
        return f"Did you mean {spellings[nearest[0]]!r}?"
    listed = ", ".join(map(repr, islice(spellings.values(), MOST_LISTED)))
    if len(spellings) > MOST_LISTED:
        return f"Choose from {listed}, ..."
    return f"Choose from {listed}."


def is_finite(value: object) -> TypeGuard[float]:
    """Whether this is a real number, and not a truth value, NaN or infinity."""
    if type(value) is float:  # The commonest case first, since a problem may hold millions of numbers.
        return math.isfinite(value)
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real) and math.isfinite(value)


def is_whole(number: object) -> TypeGuard[int]:
    """Whether this could be a period: an integer from 0 up, and not a truth value."""
    if type(number) is int:
        return number >= 0
    return isinstance(number, numbers.Integral) and not isinstance(number, bool) and int(number) >= 0


def require_number(name: str, value: object, *, above: float | None = None, least: float | None = None) -> None:
    """Refuse an argument that is not a finite number in its range."""
    if not is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if above is not None and float(value) <= above:
        raise InputError(f"{name} must be above {above:g}, not {value}.")
    if least is not None and float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, not {value}.")


def require_whole(name: str, value: object, least: int, most: int, remedy: str = "") -> None:
    """Refuse an argument that is not a whole number in its range."""
    if isinstance(value, numbers.Integral) and is_whole(value) and least <= int(value) <= most:
        return
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}. {remedy}".rstrip())
