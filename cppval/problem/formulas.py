"""Formulas: arithmetic on names. They can be worked out, said back, split into terms and put into one another.

`formula_parser` gives the steps of a formula, and `formula_functions` says what each step does.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cppval.errors import is_finite, suggest
from cppval.problem.formula_functions import (
    COMPARISON,
    FUNCTIONS,
    OPERATORS,
    POWER,
    PRODUCT,
    SUM,
    Value,
    excess,
)
from cppval.problem.formula_parser import PLAIN_NAME, TYPED, WRITTEN_OUT, Limits, Step, bare, refuse, steps_of
from cppval.problem.immutable import V

__all__ = ["MAX_LENGTH", "Formula", "as_parsed", "bare", "outer_call", "parse", "substituted", "terms"]

MAX_LENGTH = TYPED.length

MOST_TERMS = 64
"""A product of sums is multiplied out only up to this many terms, since their number can grow exponentially."""

_WHOLE = POWER + 1
"""The binding of what never needs brackets: a number, a name or a call."""


class Formula:
    """A formula, to be called with a function that gives the value of each name.

    `names` are those that it uses, and `lagged` those in `previous(name)`, which it asks for as (name,).
    """

    def __init__(self, text: str, limits: Limits = TYPED) -> None:
        self.text = text
        self.steps = steps_of(text, limits)
        self.lagged = {step.symbol for step in self.steps if step.kind == "previous"}
        self.names = {step.symbol for step in self.steps if step.kind == "name"} | self.lagged
        self._program: list[tuple[int, Any]] = []
        """In postfix order: (count, a function of so many values), or (0, a number or what to ask for)."""
        with np.errstate(all="ignore"):
            self._compile()

    def __call__(self, value_of: Callable[[Any], Value]) -> Value:
        stack: list[Value] = []
        with np.errstate(all="ignore"):
            for count, item in self._program:
                if count:
                    stack[-count:] = [item(*stack[-count:])]
                elif isinstance(item, float):
                    stack.append(item)
                else:
                    stack.append(value_of(item))
        return stack[0]

    def require(self, known: Collection[str]) -> None:
        """Refuse any other name."""
        unknown = [name for name in self.names if name not in known]
        if not unknown:
            return
        name = min(unknown)
        remedy = "Give a number, or add it to the parameters"
        if known:
            remedy = suggest(name, known)
        refuse(self.text, f"names {name[:60]!r}, which is unknown here", remedy)

    def _compile(self) -> None:
        """Turn the steps into the program."""
        operators = {step.symbol for step in self.steps if step.kind == "operator"}
        compares = any(OPERATORS[symbol].binding == COMPARISON for symbol in operators)
        for kind, symbol, count in self.steps:
            if kind == "number":
                self._add_number(_number_in(symbol))
            elif kind == "name":
                self._program.append((0, symbol))
            elif kind == "previous":
                self._program.append((0, (symbol,)))
            elif kind == "function":
                self._add_function(FUNCTIONS[symbol].apply, count)
            elif kind == "operator" and symbol == "-" and compares:
                self._add_function(excess, count)  # So that `oil - 120 >= 0` agrees with `oil >= 120`.
            elif kind == "operator":
                self._add_function(OPERATORS[symbol].apply, count)
            elif symbol == "-":
                self._add_function(np.negative, count)

    def _add_function(self, function: Callable[..., Value], count: int) -> None:
        """One of plain numbers is worked out now, so that 9^9^9 is refused at once."""
        arguments = [item for _, item in self._program[-count:]]
        if all(isinstance(argument, float) for argument in arguments):
            del self._program[-count:]
            self._add_number(float(function(*arguments)))
        else:
            self._program.append((count, function))

    def _add_number(self, number: float) -> None:
        if not is_finite(number):
            refuse(self.text, "has a part that is too large, or is not a number", "Check its powers and divisions")
        self._program.append((0, number))


_cached = lru_cache(maxsize=10_000)(Formula)


def parse(text: str) -> Formula:
    """The formula of a text. If the text carries its named lines written out, as `expanded`, that is what is read."""
    expanded = getattr(text, "expanded", None)
    if expanded is None:
        return _cached(text)
    return _cached(str(expanded), WRITTEN_OUT)


def _number_in(text: str) -> float:
    if text.endswith("%"):
        return float(text.removesuffix("%")) / 100
    return float(text)


class _Text(NamedTuple):
    """Part of a formula, and how tightly its outermost operator binds."""

    text: str
    binding: int = _WHOLE

    def binding_at_least(self, binding: int) -> str:
        """The text, in brackets if it needs them."""
        if self.binding < binding:
            return f"({self.text})"
        return self.text


def _written(step: Step, arguments: list[_Text]) -> _Text:
    """A step with its arguments as text, with a bracket wherever two readers might differ."""
    kind, symbol, count = step
    if kind == "number":
        return _Text(symbol)
    if kind in ("name", "previous"):
        if not PLAIN_NAME.fullmatch(symbol):
            symbol = f"[{symbol}]"
        if kind == "previous":
            symbol = f"previous({symbol})"
        return _Text(symbol)
    if kind == "function":
        if symbol == "log" and count == 1:
            symbol = "ln"
        return _Text(f"{symbol}({', '.join(argument.text for argument in arguments)})")
    if kind == "sign":
        return _Text(symbol + arguments[0].binding_at_least(_WHOLE), PRODUCT)
    left, right = arguments
    binding = OPERATORS[symbol].binding
    leftmost = binding
    if binding in (COMPARISON, POWER):
        leftmost += 1
    return _Text(f"{left.binding_at_least(leftmost)} {symbol} {right.binding_at_least(binding + 1)}", binding)


def _popped(stack: list[V], count: int) -> list[V]:
    """The last `count` items, taken off the stack."""
    return [stack.pop() for _ in range(count)][::-1]


def as_parsed(text: str) -> str:
    """A formula as it is understood, in one spelling.

    Example:
        >>> as_parsed("=-x^2+LOG(y;10)*log(2)")
        '-(x ^ 2) + log(y, 10) * ln(2)'
    """
    stack: list[_Text] = []
    for step in parse(text).steps:
        stack.append(_written(step, _popped(stack, step.arity)))
    return stack[0].text


def substituted(text: str, lines: Mapping[str, str], earlier: Mapping[str, str] | None = None) -> str:
    """A formula with other formulas in place of some names. It is the very same text if it has none of them.

    `lines` stand in for a name, and `earlier` for `previous(name)`. Names within those are left as they are.

    Example:
        >>> substituted("0.7 * sales", {"sales": "price * 3 - 1"})
        '0.7 * (price * 3 - 1)'
    """
    formula = parse(text)
    stand_ins = {"name": lines, "previous": earlier or {}}
    if not any(step.symbol in stand_ins.get(step.kind, ()) for step in formula.steps):
        return text
    stack: list[_Text] = []
    for step in formula.steps:
        if step.symbol in stand_ins.get(step.kind, ()):
            stack.append(_Text(f"({as_parsed(stand_ins[step.kind][step.symbol])})"))
        else:
            stack.append(_written(step, _popped(stack, step.arity)))
        if len(stack[-1].text) > WRITTEN_OUT.length:
            fault = f"has over {WRITTEN_OUT.length:,} characters once the lines that it names are written out"
            refuse(text, fault, "Split it over several rows, which add up")
    return stack[0].text


class _Term(NamedTuple):
    """Something that is added (`sign` 1) or subtracted (-1)."""

    sign: int
    body: _Text


def terms(text: str) -> list[str]:
    """The terms that add up to a formula. Products and quotients are multiplied out, and a call stays one term.

    Example:
        >>> terms("0.1 * (gold - 90) + max(oil - 5, 0)")
        ['0.1 * gold', '-(0.1 * 90)', 'max(oil - 5, 0)']
    """
    wholes: list[_Text] = []
    sums: list[list[_Term]] = []
    for step in parse(text).steps:
        arguments = _popped(wholes, step.arity)
        wholes.append(_written(step, arguments))
        split = _terms_of(step, _popped(sums, step.arity), arguments)
        sums.append(split or [_Term(1, wholes[-1])])
    return [_signed(term) for term in sums[0]]


def _terms_of(step: Step, sums: list[list[_Term]], arguments: list[_Text]) -> list[_Term]:
    """The terms of a step, from the `sums` that its `arguments` are. There are none if it cannot be split."""
    if step.kind not in ("sign", "operator"):
        return []
    if step.kind == "sign" or OPERATORS[step.symbol].binding == SUM:
        last = sums[-1]
        if step.symbol == "-":
            last = [_Term(-term.sign, term.body) for term in last]
        if step.kind == "sign":
            return last
        return sums[0] + last
    left, right = sums
    if step.symbol == "/":
        right = [_Term(1, arguments[1])]
    if OPERATORS[step.symbol].binding != PRODUCT or len(left) * len(right) > MOST_TERMS:
        return []
    products = []
    for first in left:
        for second in right:
            products.append(_Term(first.sign * second.sign, _written(step, [first.body, second.body])))
    return products


def _signed(term: _Term) -> str:
    if term.sign < 0:
        return "-" + term.body.binding_at_least(_WHOLE)
    return term.body.text


class Call(NamedTuple):
    """`factor` times the `function` of some `arguments`."""

    factor: str
    function: str
    arguments: list[str]


def outer_call(text: str) -> Call | None:
    """A term as a factor times a call, or None if it is not one. Of several calls in a product, it gives the first.

    Example:
        >>> outer_call("-2 * max(gold - 90, 0) / 4")
        Call(factor='-2 * 1 / 4', function='max', arguments=['gold - 90', '0'])
    """
    wholes: list[_Text] = []
    found: list[tuple[_Text, Step, list[_Text]] | None] = []  # For each: its text with 1 for the call, and the call.
    for step in parse(text).steps:
        arguments = _popped(wholes, step.arity)
        within = _popped(found, step.arity)
        wholes.append(_written(step, arguments))
        if step.kind == "function":
            found.append((_Text("1"), step, arguments))
            continue
        found.append(None)
        if step.kind == "operator" and step.symbol == "/":
            within = within[:1]
        elif step.kind == "operator" and step.symbol != "*":
            within = []
        for position, inner in enumerate(within):
            if inner is not None:
                arguments[position] = inner[0]
                found[-1] = (_written(step, arguments), inner[1], inner[2])
                break
    if found[0] is None:
        return None
    factor, call, arguments = found[0]
    return Call(factor.text, call.symbol, [argument.text for argument in arguments])
