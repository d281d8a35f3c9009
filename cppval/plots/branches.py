"""The part of a project's decision tree that fits on a page, with a label and a figure for each branch.

Masks are by scenario, and cash is by period and scenario.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cppval.engines.common.solution import DECLINE
from cppval.engines.common.wording import state_labels
from cppval.plots.node_values import NodeValues
from cppval.plots.path_worth import Figure
from cppval.plots.style import counted, money
from cppval.problem.immutable import Array
from cppval.valuation.project_walk import Move, Node

MOST_ROWS = 36
MOST_COLUMNS = 7
MOST_ACTIONS = 12
"""Of a decision with more actions, the first so many are shown, and any that she takes."""
MOST_ENDINGS = 6
"""With no more endings than this, the tree goes on past the last decision to each of them."""


@dataclass(eq=False)
class Branch:
    """A line of the picture, and the node or leaf that it leads to."""

    node: Node | None
    here: Array
    """The scenarios in which the project can come this way."""
    reached: Array
    """Those in which she does."""
    past: Array
    """The project's cash on the way."""
    period: int = 0
    """The period as far as which the shared states have been drawn."""
    known: int = 0
    """The same as far as they have been told apart."""
    name: str = ""
    detail: str = ""
    odds: float = 1.0
    """Its weight among the branches of a chance node."""
    real_odds: str = ""
    """Its probability, if that differs from its risk-neutral `odds`."""
    move: Move | None = None
    children: list[Branch] = field(default_factory=list)
    decides: bool = False
    """Whether its children are her choices."""
    cash: Array = field(default_factory=lambda: np.zeros(0))
    """All the project's cash, past and future."""
    figure: Figure = field(default=Figure(0.0))

    @property
    def rows(self) -> int:
        return sum(child.rows for child in self.children) or 1

    @property
    def columns(self) -> int:
        return 1 + max((child.columns for child in self.children), default=0)

    def onward(self, here: Array, name: str, detail: str = "") -> Branch:
        """A child in some of its scenarios, at which nothing has changed yet."""
        return Branch(self.node, here, here & self.reached, self.past, self.period, self.known, name, detail)

    def everything(self) -> Iterator[Branch]:
        """Itself and all that follows it."""
        yield self
        for child in self.children:
            yield from child.everything()


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def short(amount: float, sign: str = "-") -> str:
    """An amount with two decimals unless it is large or tiny, and without zeros at its end."""
    usual = 1 <= abs(amount) < 10_000
    text = money(amount, 1 if usual else amount, sign)
    if "." in text:
        return text.rstrip("0").removesuffix(".")
    return text


class Grower:
    """Grows the tree of a project. If it is `marked`, the branches say where she comes."""

    def __init__(self, values: NodeValues, marked: bool) -> None:
        self.values = values
        self.walk = values.walk
        self.worth = values.worth
        self.marked = marked
        self.horizon = values.problem.tree.horizon
        self.labels = np.array(state_labels(values.problem))[self.walk.path]

    def fitted(self) -> Branch:
        """The fullest tree that fits, with its figures. Later states are merged first, and then it is cut short."""
        attempts = []
        if not self.walk.project.switches:  # A tree of modes says more when it is cut short.
            periods = sorted({0, *(node.period for node in self.walk.moves)})[: MOST_COLUMNS + 1]
            attempts += [(last_split, MOST_COLUMNS) for last_split in reversed(periods)]
        attempts += [(self.horizon, depth) for depth in range(MOST_COLUMNS, 0, -1)]
        for last_split, depth in attempts:
            root = self._grown(last_split, depth)
            if root.rows <= MOST_ROWS:
                break
        self._add_figures(root, {})
        return root

    # The branches.

    def _grown(self, last_split: int, depth: int) -> Branch:
        """The tree to a depth, unless it outgrows the page. After the period `last_split`, states share one branch."""
        everywhere = np.ones(self.walk.count, bool)
        root = Branch(self.walk.root, everywhere, everywhere & self.marked, self.values.rest[None])
        level = [root]
        for _ in range(depth):
            for branch in level:
                self._add_children(branch, last_split)
            level = [child for branch in level for child in branch.children]
            if root.rows > MOST_ROWS:
                break
        return root

    def _add_children(self, branch: Branch, last_split: int) -> None:
        """Grow a branch by one step: into the project's own outcomes, the shared states, or her choices."""
        node = branch.node
        if node is None:
            is_risky = np.ptp(self.worth.discounted(branch.past)[branch.here]) > 0
            if is_risky and self.walk.count <= MOST_ENDINGS:
                branch.children = self._states(branch, self.horizon, apart=True)
        elif node.is_chance:  # An own outcome tells nothing of the shared state, so that can wait.
            branch.children = self._outcomes(branch, node)
        else:
            if node.period > branch.period:
                branch.children = self._states(branch, node.period, apart=node.period <= last_split)
            if not branch.children:
                branch.children = self._choices(branch, node)
                branch.decides = True

    def _states(self, branch: Branch, period: int, apart: bool) -> list[Branch]:
        """The shared states of a period that can follow the branch: a branch for each, or one for them all."""
        labels = self.labels[period]
        found = list(dict.fromkeys(labels[branch.here].tolist()))
        if len(found) == 1:
            return []
        if not apart or len(found) > MOST_ROWS:
            return [replace(branch.onward(branch.here, counted(len(found), "state")), period=period)]
        children = [self._by_chance(branch, branch.here & (labels == label), label) for label in found]
        return [replace(child, period=period, known=period) for child in children]

    def _by_chance(self, branch: Branch, here: Array, name: str) -> Branch:
        """A child with its odds. They are the risk-neutral ones, with the real ones beside them if those differ."""
        child = branch.onward(here, name)
        child.odds = self.worth.odds @ here / (self.worth.odds @ branch.here)
        child.detail = percent(child.odds)
        real = percent(self.worth.probability @ here / (self.worth.probability @ branch.here))
        if real != child.detail:
            child.real_odds = real
        return child

    def _outcomes(self, branch: Branch, node: Node) -> list[Branch]:
        """A branch for each of the project's own outcomes that can follow this one."""
        children = []
        for move in self.walk.moves[node]:
            here = branch.here & self.values.taken[move]
            if here.any():
                children.append(self._by_move(self._by_chance(branch, here, move.name), move))
        return children

    def _choices(self, branch: Branch, node: Node) -> list[Branch]:
        """A branch for each action. Beyond the first `MOST_ACTIONS`, only those that she takes are shown."""
        moves = self.walk.moves[node]
        moves = [move for move in moves if not move.impossible] or moves
        children = []
        for position, move in enumerate(moves):
            taken = self.values.taken[move]
            if position >= MOST_ACTIONS and not (branch.here & taken).any():
                continue
            child = self._by_move(branch.onward(branch.here, move.name or ("stay" if node.at else DECLINE)), move)
            child.period = node.period
            child.reached = branch.reached & taken
            if child.reached.any() and (child.reached != branch.reached).any():
                share = self.worth.probability @ child.reached / (self.worth.probability @ branch.reached)
                child.detail = f"{child.detail}  ({percent(share)})".strip()
            children.append(child)
        hidden = len(moves) - len(children)
        if hidden:
            children[-1].detail += f"  ({hidden:,} others not shown)"
        return children

    def _by_move(self, child: Branch, move: Move) -> Branch:
        """The child once a move is made. It shows the amount, if that is the same in all its scenarios."""
        amounts = move.amount[child.here]
        if amounts[0] and np.allclose(amounts, amounts[0], rtol=1e-12, atol=0):
            child.detail = f"{child.detail}  {short(amounts[0], '+')}".strip()
        child.move = move
        child.node = move.then
        child.past = self.values.after(child.past, move)
        return child

    # The figures.

    def _add_figures(self, branch: Branch, found: dict[tuple[bytes, bytes, int], Figure]) -> None:
        """Give a branch and all that follows it their cash and figures. Those `found` are not worked out again."""

        def figure_of(cash: Array) -> Figure:
            key = cash[:, branch.here].tobytes(), branch.here.tobytes(), branch.known
            if key not in found:
                found[key] = self.worth.figure(cash, branch.here, branch.known)
            return found[key]

        branch.cash = branch.past + self.values.rest[branch.node]
        if branch.reached[branch.here].all():  # Her own way comes first, while there is time to be exact.
            branch.figure = figure_of(branch.cash)
        for child in branch.children:
            self._add_figures(child, found)
        if branch.children and not branch.reached.any():
            branch.cash = self._as_drawn(branch)
        branch.figure = figure_of(branch.cash)

    def _as_drawn(self, branch: Branch) -> Array:
        """The cash of a branch that she never comes to, if she chooses there by the figures that are drawn."""
        children = branch.children
        if not branch.decides:
            return np.select([child.here[None] for child in children], [child.cash for child in children])
        chosen = [child for child in children if child.move and self.values.taken[child.move][branch.here].all()]
        if not chosen:  # Her choice differs between the states that share this branch.
            return branch.cash
        allowed = [child for child in children if child.move and self.values.viable[child.move][branch.here].all()]
        return max([*chosen, *allowed], key=lambda child: child.figure.amount).cash
