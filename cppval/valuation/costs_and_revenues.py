"""Scales a project's costs apart from its revenues, also where one formula nets them.

A formula is read as a tree, with named lines and derived parameters written out. The scaling goes down through sums,
through the factor of a product that holds the money, and into the alternatives of `max`, `min` and `if`. What is left
at the bottom is a cost where it takes cash away, and a revenue where it brings cash. So with costs up a tenth,

    gold - 90                       becomes   gold - 99
    (1 - tax) * max(gold - 90, 0)   becomes   (1 - tax) * max(gold - 99, 0)
    profit - 0.3 * profit           becomes   (gold - 99) - 0.3 * (gold - 99),   if profit is the line gold - 90

In the last, a difference is both received and partly paid away. Its terms then keep one role throughout, provided
that higher costs still bring less and higher revenues more.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from cppval.errors import InputError
from cppval.problem.formula_functions import COMPARISON, OPERATORS
from cppval.problem.formulas import parse
from cppval.problem.immutable import Array, Changes, FrozenDict, Numbers
from cppval.problem.parameters import AMOUNTS
from cppval.problem.parts import ProjectRow
from cppval.problem.problem import Problem
from cppval.problem.projects import Project
from cppval.problem.timing import Amount
from cppval.valuation.formula_tree import Node, Unsplittable, formula_tree, joined

NEVER_NEGATIVE = {"exp", "sqrt", "abs"}
ALTERNATIVES = {"max", "min", "if"}
"""The functions whose value is one of their arguments."""
SAMPLES = 200
"""The points at which a formula is tried, to see which way its costs move it."""


class _Splitter:
    """Scales the costs and revenues of a problem's formulas.

    The sums in `profits` count as received wherever they stand.
    """

    def __init__(self, problem: Problem, costs: float, revenues: float, profits: Collection[str] = ()) -> None:
        self.parameters = problem.parameters
        self.prices = {*(driver.name for driver in problem.drivers), *problem.securities}
        self.costs = costs
        self.revenues = revenues
        self.profits = profits

    def text(self, formula: Node) -> str:
        return self._scaled(formula, received=True).text

    def _scaled(self, node: Node, received: bool) -> Node:
        """A node that is `received`, or else paid, with its costs and revenues scaled."""
        if not self._nets(node):
            factors = [self.costs, self.revenues] if received else [self.revenues, self.costs]
            return joined("scaled", node, *(Node(repr(factor)) for factor in factors))
        if node.symbol == "negative":
            return joined("negative", self._scaled(node.arguments[0], not received))
        if node.symbol == "+":
            received = received or node.text in self.profits
            return joined("+", *(self._scaled(term, received) for term in node.arguments))
        if node.symbol in ALTERNATIVES:
            tests, alternatives = _tests_and_alternatives(node)
            return joined(node.symbol, *tests, *(self._scaled(each, received) for each in alternatives))
        if node.symbol in ("*", "/"):
            return self._scaled_product(node, received)
        raise Unsplittable(f"has a difference under `{node.symbol}`")

    def _scaled_product(self, node: Node, received: bool) -> Node:
        """A product or quotient, of which one side holds the money and the other is a quantity."""
        money, quantity = node.arguments
        if node.symbol == "*":
            if self._is_quantity(money, beside=quantity):
                money, quantity = quantity, money
            elif not self._is_quantity(quantity, beside=money):
                raise Unsplittable("multiplies one difference by another")
        sign = self._sign(quantity)
        if sign is not None:
            return joined(node.symbol, self._scaled(money, received == (sign >= 0)), quantity)
        if_negative = self._scaled(money, not received)
        either = joined("if", joined("<", quantity, Node("0")), if_negative, self._scaled(money, received))
        return joined(node.symbol, either, quantity)

    # What kind of thing a node is.

    def _nets(self, node: Node) -> bool:
        """Whether it holds a sum of money in which costs may be set against revenues."""
        if node.symbol == "+":
            return self._common_sign(node.arguments) is None or any(map(self._nets, node.arguments))
        if node.symbol == "negative":
            return self._nets(node.arguments[0])
        if node.symbol in ALTERNATIVES:
            return any(map(self._nets, _tests_and_alternatives(node)[1]))
        if node.symbol == "*":
            return any(self._nets(factor) and not self._is_share(factor) for factor in node.arguments)
        if node.symbol == "/":
            return self._nets(node.arguments[0]) and not self._is_share(node.arguments[0])
        if not node.arguments or node.symbol == "exp" or _compares(node):
            return False
        inside = node.arguments[0]  # The base of a power, or the argument of a function.
        return self._nets(inside) and not self._is_share(inside) and not self._is_schedule(inside)

    def _is_quantity(self, factor: Node, beside: Node) -> bool:
        """Whether a factor of a product that nets is the one which does not hold the money."""
        if not self._nets(factor) or self._is_share(factor):
            return True
        return self._is_schedule(factor) and self._nets(beside) and not self._is_share(beside)

    def _is_share(self, node: Node) -> bool:
        """Whether it is of the form 1 - tax or 1 + growth."""
        return node.symbol == "+" and node.arguments[0].text in ("1", "1.0") and not node.names & self.prices

    def _is_schedule(self, node: Node) -> bool:
        """Whether it follows the period, an age or a stock, and no driver or price, as 20 - period does."""
        return bool(node.names) and not node.names & self.prices

    def _sign(self, node: Node) -> int | None:
        """1 if it is never negative, -1 if never positive, 0 if it is 0, and None if it may be either."""
        if not node.names:
            number = parse(node.text)(lambda name: float(self.parameters[name]))
            return int(np.sign(np.nan_to_num(number)))
        if not node.arguments or node.symbol in NEVER_NEGATIVE or _compares(node):
            return 1
        signs = [self._sign(argument) for argument in node.arguments]
        if node.symbol == "max" and (1 in signs or 0 in signs):
            return 1
        if node.symbol == "min" and (-1 in signs or 0 in signs):
            return -1
        if node.symbol in ALTERNATIVES:
            return self._common_sign(_tests_and_alternatives(node)[1])
        if node.symbol == "+":
            return _common(signs)
        if node.symbol in ("^", "power"):
            return 1 if signs[0] == 1 else None
        if node.symbol in ("negative", "*", "/") and None not in signs:
            product = -1 if node.symbol == "negative" else 1
            for sign in signs:
                product *= sign or 0
            return product
        return None

    def _common_sign(self, nodes: tuple[Node, ...]) -> int | None:
        return _common([self._sign(node) for node in nodes])


def _common(signs: list[int | None]) -> int | None:
    """The sign that all have but those of 0, or None."""
    distinct = set(signs) - {0}
    if len(distinct) > 1:
        return None
    return next(iter(distinct), 0)


def _compares(node: Node) -> bool:
    return node.symbol in OPERATORS and OPERATORS[node.symbol].binding == COMPARISON


def _tests_and_alternatives(node: Node) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    """The arguments of `max`, `min` or `if`, in two parts. A test is no amount, and stays as it is."""
    if node.symbol == "if":
        return node.arguments[:1], node.arguments[1:]
    return (), node.arguments


def _sums(node: Node) -> Iterator[Node]:
    """Every sum within a node."""
    if node.symbol == "+":
        yield node
    for argument in node.arguments:
        yield from _sums(argument)


def _profits(problem: Problem, formula: Node) -> set[str]:
    """The sums that repeat a difference, as a profit and the base of its tax do.

    There are none unless, with all of them counted as received, higher costs bring less and higher revenues more.
    """
    repeated = set()
    for one, other in combinations(_sums(formula), 2):
        shared = set(one.arguments) & set(other.arguments)
        if {term.symbol == "negative" for term in shared} == {True, False}:
            repeated |= {one.text, other.text}
    if not repeated:
        return repeated

    samples = _samples(problem, formula.names)

    def value(costs: float, revenues: float) -> Array:
        text = _Splitter(problem, costs, revenues, repeated).text(formula)
        return np.nan_to_num(parse(text)(lambda name: samples[name[0] if isinstance(name, tuple) else name]))

    base = value(1.0, 1.0)
    rounding = 1e-9 * np.abs(base).max()
    if np.all(value(1.1, 1.0) <= base + rounding) and np.all(value(1.0, 1.1) >= base - rounding):
        return repeated
    return set()


def _samples(problem: Problem, names: Collection[str]) -> dict[str, Numbers]:
    """The parameters, and for each of these other names a fixed spread of values that it might take."""
    typical = {resource.name: resource.stock for resource in problem.stocks}
    for name in (*problem.securities, *(driver.name for driver in problem.drivers)):
        typical[name] = problem.world.level(name, 0)[0]
    random = np.random.default_rng(0)
    samples = dict(problem.parameters)
    for name in sorted(names):
        if name in typical:
            samples[name] = typical[name] * np.exp(random.uniform(-2, 2, SAMPLES))
        else:  # The period, or an age.
            samples[name] = random.integers(0, problem.tree.horizon + 1, SAMPLES).astype(float)
    return samples


def _scaled_amount(problem: Problem, amount: Amount, costs: float, revenues: float) -> Amount:
    """A number, a formula or a mapping of them, scaled."""
    if isinstance(amount, dict):
        return FrozenDict({key: _scaled_amount(problem, entry, costs, revenues) for key, entry in amount.items()})
    if not isinstance(amount, str):
        return amount * (costs if amount < 0 else revenues)
    try:
        formula = formula_tree(amount, problem.parameters)
        text = _Splitter(problem, costs, revenues, _profits(problem, formula)).text(formula)
        parse(text)
    except Unsplittable as reason:
        raise Unsplittable(f"the formula {amount[:80]!r} {reason}") from None
    except InputError:
        raise Unsplittable(f"the formula {amount[:80]!r} is too deeply nested once it is written out") from None
    return text


def scaled_apart(problem: Problem, project: Project, costs: float = 1.0, revenues: float = 1.0) -> Project:
    """A project of the problem with its costs and its revenues multiplied, each by its own factor.

    Raises:
        Unsplittable: A formula nets the two in a way that cannot be undone.
    """

    def scaled_amounts(part: ProjectRow) -> Changes:
        fields = [field for field in AMOUNTS if hasattr(part, field)]
        return {field: _scaled_amount(problem, getattr(part, field), costs, revenues) for field in fields}

    return project.changed(scaled_amounts)
