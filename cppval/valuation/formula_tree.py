"""A formula as a tree that can be taken apart and written back as text."""

from __future__ import annotations

from dataclasses import dataclass

from cppval.problem.formula_functions import OPERATORS
from cppval.problem.formula_parser import TYPED
from cppval.problem.formulas import parse
from cppval.problem.parameters import Parameters


class Unsplittable(Exception):
    """A formula nets costs and revenues in a way that cannot be undone. The text says why, as a clause."""


@dataclass(frozen=True)
class Node:
    """Part of a formula. `symbol` is its operator or function, "negative", or "" for a number or a name."""

    text: str
    symbol: str = ""
    arguments: tuple[Node, ...] = ()
    names: frozenset[str] = frozenset()
    """The names in it that are not parameters."""

    @property
    def operand(self) -> str:
        """Its text, in brackets if an operator beside it would need them."""
        if self.symbol in OPERATORS or self.symbol == "negative":
            return f"({self.text})"
        return self.text


def joined(symbol: str, *arguments: Node) -> Node:
    """An operator or function with its arguments. A sum holds all its terms side by side, each with its sign."""
    if symbol == "-":
        return joined("+", arguments[0], joined("negative", arguments[1]))
    if symbol == "+":
        terms: list[Node] = []
        for argument in arguments:
            terms += argument.arguments if argument.symbol == "+" else [argument]
        arguments = tuple(terms)
        text = " + ".join(term.operand for term in terms)
    elif symbol == "negative":
        text = f"-{arguments[0].operand}"
    elif symbol in OPERATORS:
        text = f"{arguments[0].operand} {symbol} {arguments[1].operand}"
    else:
        text = f"{symbol}({', '.join(argument.text for argument in arguments)})"
    if len(text) > TYPED.length:
        raise Unsplittable("is too long once it is written out")
    return Node(text, symbol, arguments, frozenset().union(*(argument.names for argument in arguments)))


def formula_tree(text: str, parameters: Parameters) -> Node:
    """A formula as a tree, in which a parameter that is itself a formula is written out."""
    stack: list[Node] = []
    for kind, symbol, arity in parse(text).steps:
        arguments = [stack.pop() for _ in range(arity)][::-1]
        if kind == "number":
            node = Node(symbol)
        elif kind == "previous":
            node = Node(f"previous([{symbol}])", names=frozenset([symbol]))
        elif kind == "name" and hasattr(parameters.get(symbol), "formula"):
            node = formula_tree(parameters[symbol].formula, parameters)
        elif kind == "name":
            node = Node(f"[{symbol}]", names=frozenset([symbol]).difference(parameters))
        elif kind == "sign" and symbol == "+":
            node = arguments[0]
        elif kind == "sign":
            node = joined("negative", *arguments)
        else:
            node = joined(symbol, *arguments)
        stack.append(node)
    return stack[0]
