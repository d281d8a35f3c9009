"""Formulas: arithmetic on names, read by a parser of our own, so that a formula can never run code."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import lru_cache, reduce
from typing import Any, NoReturn

import numpy as np

from cppval.errors import InputError, is_finite, suggest

MAX_LENGTH, MAX_DEPTH = 2000, 50
"""Characters, and levels of nesting. Both are far beyond what a person can read, and keep the work small."""

EQUAL = 1e-12
"""Numbers that differ by less than this share are equal. On a lattice, 100 times 1.2 may fall just short of 120."""


def _excess(a: Any, b: Any) -> Any:
    """a - b, or 0 where they differ by rounding alone."""
    return np.where(np.abs(a - b) < EQUAL * np.abs(b), 0.0, a - b)


OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "<": (1, lambda a, b: np.heaviside(_excess(b, a), 0)),
    "<=": (1, lambda a, b: np.heaviside(_excess(b, a), 1)),
    ">": (1, lambda a, b: np.heaviside(_excess(a, b), 0)),
    ">=": (1, lambda a, b: np.heaviside(_excess(a, b), 1)),
    "=": (1, lambda a, b: 1 - np.abs(np.sign(_excess(a, b)))),
    "<>": (1, lambda a, b: np.abs(np.sign(_excess(a, b)))),
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (3, np.multiply),
    "/": (3, np.divide),
    "^": (4, np.power),
}
"""How tightly each binds, and what it does. A comparison is worth 1 or 0, and passes on what is not a number."""
COMPARISON, POWER = 1, 4
SYNONYMS = {"**": "^", "==": "=", "!=": "<>", "\u2212": "-", "\u00d7": "*", ";": ","}
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "min": (None, lambda *values: reduce(np.minimum, values)),
    "max": (None, lambda *values: reduce(np.maximum, values)),
    "abs": (1, np.abs),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "ln": (1, np.log),
    "sqrt": (1, np.sqrt),
    "if": (3, lambda test, yes, no: np.where(test != 0, yes, no) + 0 * test),
    "scaled": (3, lambda amount, costs, revenues: amount * np.where(amount < 0, costs, revenues)),
}
"""The number of arguments of each (None for two or more), and what it does."""
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*|\[[^\]]+\])|\*\*|[<>=!]=|<>|\S"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]+")


def bare(text: str) -> str:
    """A formula without outer spaces, or the "=" with which a spreadsheet begins it."""
    return text.strip().removeprefix("=").strip()


class Formula:
    """A formula in postfix order, to be called with a function that gives the value of each name.

    `names` are those that it uses, and `lagged` those in `previous(name)`, which it asks for as (name,).
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: set[str] = set()
        self.lagged: set[str] = set()
        if len(text) > MAX_LENGTH:
            self._refuse(f"has over {MAX_LENGTH:,} characters", "Move parts of it into parameters")
        found = _TOKEN.finditer(bare(text))
        self._tokens = [("end", ""), *reversed([(m.lastgroup, SYNONYMS.get(m[0], m[0])) for m in found])]
        self._steps: list[Any] = []
        self._compares = any(token in ("<", "<=", ">", ">=", "=", "<>") for _, token in self._tokens)
        self._expression(0, 0)
        self._expect("")

    def __call__(self, value_of: Callable[[Any], Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for count, step in self._steps:
                if count:
                    stack[-count:] = [step(*stack[-count:])]
                else:
                    stack.append(step if isinstance(step, float) else value_of(step))
        return stack[0]

    def require(self, known: Collection[str]) -> None:
        """Refuse any other name."""
        for name in sorted(name for name in self.names if name not in known):
            remedy = suggest(name, known) if known else "Give a number, or add it to the parameters."
            self._refuse(f"names {name[:60]!r}, which is unknown here", remedy.removesuffix("."))

    def _refuse(self, fault: str, remedy: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise InputError(f"the formula {shown!r} {fault}. {remedy}{'' if remedy.endswith('?') else '.'}")

    def _take(self, token: str) -> bool:
        return self._tokens[-1][1] == token and bool(self._tokens.pop())

    def _expect(self, token: str) -> None:
        if not self._take(token):
            self._stumble(f"an operator or {token!r}" if token else "an operator")

    def _stumble(self, wanted: str) -> NoReturn:
        found = self._tokens[-1][1][:60]
        remedy = "Write arithmetic such as 0.1 * max(oil - 20, 0), with a name that has spaces in [ ]"
        if found == ",":
            remedy = "Write numbers with a decimal point, and nothing between thousands"
        self._refuse(f"{f'has {found!r}' if found else 'ends'} where {wanted} should be", remedy)

    def _apply(self, function: Callable[..., Any], count: int) -> None:
        """Add a step. One on plain numbers is done now, so that 9^9^9 is refused at once."""
        arguments = [step for _, step in self._steps[-count:]]
        if not all(isinstance(argument, float) for argument in arguments):
            self._steps.append((count, function))
            return
        del self._steps[-count:]
        with np.errstate(all="ignore"):
            self._number(float(function(*arguments)))

    def _number(self, number: float) -> None:
        if not is_finite(number):
            self._refuse("has a part that is too large, or is not a number", "Check its powers and divisions")
        self._steps.append((0, number))

    def _expression(self, looser: int, depth: int) -> None:
        """Read on until an operator that binds no more tightly than `looser`."""
        if depth > MAX_DEPTH:
            self._refuse(f"is nested over {MAX_DEPTH} deep", "Move parts of it into parameters")
        self._operand(depth + 1)
        while (token := self._tokens[-1][1]) in OPERATORS and OPERATORS[token][0] > looser:
            binding, function = OPERATORS[self._tokens.pop()[1]]
            self._expression(binding - (binding == POWER), depth + 1)
            self._apply(_excess if token == "-" and self._compares else function, 2)  # For `oil - 120 >= 0`.
            if binding == COMPARISON and self._tokens[-1][1] in OPERATORS:
                self._refuse("has two comparisons in a row", "Multiply them, as in (1 < x) * (x < 2)")

    def _operand(self, depth: int) -> None:
        if self._tokens[-1][0] not in ("number", "name") and self._tokens[-1][1] not in ("(", "-", "+"):
            self._stumble("a number or a name")
        kind, token = self._tokens.pop()
        if kind == "number":
            self._number(float(token) / (100 if self._take("%") else 1))
        elif token == "(":
            self._expression(0, depth)
            self._expect(")")
        elif kind != "name":
            self._expression(POWER - 1, depth)
            self._apply(np.negative if token == "-" else np.positive, 1)
        elif self._take("("):
            self._call(token.lower(), depth)
            self._expect(")")
        else:
            self._steps.append((0, self._name(token)))

    def _name(self, token: str) -> str:
        name = token[1:-1].strip() if token.startswith("[") else token
        self.names.add(name)
        return name

    def _call(self, name: str, depth: int) -> None:
        if name == "previous":
            if self._tokens[-1][0] != "name" or self._tokens[-2][1] != ")":
                self._refuse("gives `previous` something other than one name", "Write previous(gold)")
            self.lagged.add(name := self._name(self._tokens.pop()[1]))
            self._steps.append((0, (name,)))
            return
        if name not in FUNCTIONS:
            remedy = suggest(name, [*FUNCTIONS, "previous"]).removesuffix(".")
            self._refuse(f"calls {name[:60]!r}, which is not a function", remedy)
        (wanted, function), count = FUNCTIONS[name], 0
        while not count or self._take(","):
            self._expression(0, depth)
            count += 1
        if count != (wanted or max(count, 2)):
            self._refuse(f"gives `{name}` the wrong number of arguments", f"Give it {wanted or '2 or more'}")
        # As max(x - 1,000, 0) and max(x - 0,5; 0) would be misread in silence, a comma must show what it is.
        if count > 2 and not wanted and (number := _DECIMAL_COMMA.search(self.text)):
            remedy = "Use a decimal point and nothing between thousands, or a space after a comma between arguments"
            self._refuse(f"has {number[0][:60]!r}, which may be one number or two", remedy)
        self._apply(function, count)


parse = lru_cache(maxsize=10_000)(Formula)
