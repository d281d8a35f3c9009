"""A project's decision tree, with what it is worth at every node."""

from __future__ import annotations

import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cppval.engines.common.solution import Solution
from cppval.engines.common.wording import Calendar, read_number
from cppval.engines.rollback.policy import Policy
from cppval.errors import InfeasibleError, InputError, TooLargeError
from cppval.investors.market import Market
from cppval.investors.utilities import Neutral
from cppval.plots.branches import Branch, Grower, short
from cppval.plots.node_values import NodeValues
from cppval.plots.states import MOST_UNFOLDED
from cppval.plots.style import BLUE, GREY, INK, diagram, key, legend, nothing, plain, room, write
from cppval.problem.links import JointCashFlows
from cppval.problem.problem import Problem, substeps_of
from cppval.valuation.asking import project_names
from cppval.valuation.search_or_rollback import listable, strategy
from cppval.valuation.variants import by_itself

NOISE = 1e-7
"""Beside the largest cash flow, a figure this small is what rounding has left of 0."""
LAST_DIGIT = 0.005
"""A difference that the figures are too coarse to show, unless they are tiny themselves."""
TAKEN: dict[str, Any] = {"color": BLUE, "linewidth": 2.4, "zorder": 2}
UNTAKEN: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
FAN = 0.14
"""The part of a column in which branches fan out from their node. Their labels begin just after it."""
FINE_PRINT = 7
"""The size in points of what stands below a line."""
LEFT_MARGIN = 9
RIGHT_MARGIN = 24
"""The characters of room for the figure at the root, and for those at the leaves."""


def decision_tree(
    problem: Problem, project: str, solution: Solution | Policy | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a project's decisions and chance events, with what it is worth at each and the best policy in bold.

    The figure at a node or leaf is in money at time 0, net of all the project's cash on the path. It is the sure sum
    that she would take in its place once there, with her other projects as they stand. So for a lone project the first
    figure is its selling price, or 0 if she declines it. A chance node has the mean of its branches at the odds shown,
    and says what she takes off for risk. Where she trades freely, those odds are the risk-neutral ones.

    A large tree is cut short, or its later states share a branch. docs/analyses.md gives the details.

    Args:
        problem: The problem that has the project.
        project: The name of the project.
        solution: What `solve` gave for the problem. Without it, the figures are expected NPVs.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The solution is not one, or is of another problem.

    Example:
        >>> import cppval as cv
        >>> problem = cv.paper.problem()
        >>> ax = cv.plots.decision_tree(problem, "A", cv.solve(problem, "market"))
        >>> ax.get_title(loc="left")
        'A: the best policy is marked in bold'
    """
    project_names(problem, [project])
    if not isinstance(solution, Solution | Policy | None):
        kind = type(solution).__name__
        raise InputError(f"decision_tree draws a solution, not a {kind}. Pass solve(problem, investor), or nothing.")
    try:
        values = _rolled_back(problem, project, solution)
    except TooLargeError:
        ax = diagram(f"{plain(project)}: too many scenarios to draw as a tree", "", ax, (7.5, 1.2))
        return nothing(ax, "Its policy is a set of rules, which plots.boundaries draws.")
    grower = Grower(values, marked=solution is not None)
    root = grower.fitted()
    width = float(np.clip(2 + 1.9 * (root.columns - 1), 7.5, 11.5))
    height = 2 + 0.3 * max(root.rows, 4)
    ax = diagram(f"{plain(project)}: {_story(root, solution)}", "", ax, (width, height))
    _Drawing(ax, grower, root).draw()
    return ax


def _rolled_back(problem: Problem, project: str, solution: Solution | Policy | None) -> NodeValues:
    """The project in her portfolio if the solution lists its states, and otherwise by itself."""
    if isinstance(solution, Solution):
        return NodeValues(_solved(problem, project, solution).unfolded(), project, solution.investor, solution)
    alone = by_itself(problem, project)
    if alone.compact and alone.unfolded_size() > MOST_UNFOLDED:
        raise TooLargeError("Its scenarios are too many to draw.")
    if solution is None:
        return NodeValues(alone.unfolded(), project, None, None)
    investor = solution.investor
    choices_depend_on_trades = alone.security_names and not isinstance(investor, Market | Neutral)
    if choices_depend_on_trades and listable(alone):
        with suppress(InfeasibleError):
            return _rolled_back(alone, project, strategy(alone, investor, "open"))
    return NodeValues(alone.unfolded(), project, investor, None)


def _solved(problem: Problem, project: str, solution: Solution) -> Problem:
    """The solution's own problem, with the securities and limits that she had. It may lack other projects."""
    solved = solution.problem
    left_out = set(problem.project_names) - set(solved.project_names)
    if left_out:
        problem = problem.without(*left_out)  # Their chance events are no part of its states.
    if project not in solved.project_names or set(solved.tree.names) != set(problem.unfolded().tree.names):
        raise InputError(f"The solution is of a problem with other states or no {project!r}. Pass solve(problem, ...).")
    return solved


def _story(root: Branch, solution: Solution | Policy | None) -> str:
    """What the title says after the project's name."""
    if solution is None:
        return "its decisions, rolled back by expected NPV"
    policy = "the best policy"
    if solution.status != "optimal":
        policy += " found so far"
    if isinstance(solution, Policy):
        policy += " for it alone"
    if any(branch.move and branch.move.name and branch.reached.any() for branch in root.everything()):
        return f"{policy} is marked in bold"
    return f"{policy} is to decline it"


def _read(amount: str) -> float:
    return read_number(amount.replace("−", "-"))


class _Drawing:
    """Draws a tree with a column for each level and a row for each leaf, and notes what its legend must explain."""

    def __init__(self, ax: Axes, grower: Grower, root: Branch) -> None:
        self.ax = ax
        self.grower = grower
        self.root = root
        self.problem = grower.values.problem
        self.calendar = Calendar.of(self.problem)
        self.last_column = root.columns - 1
        self.column_width = max(room(ax)[0] - RIGHT_MARGIN - 2, 10) / self.last_column  # In characters.
        largest = max(np.abs(branch.cash).max() for branch in root.everything())
        self.noise = NOISE * largest
        self.visible = max(self.noise, min(LAST_DIGIT, largest / 1000))
        self.has_stars = False
        self.has_ranges = False
        self.has_charges = False

    def draw(self) -> None:
        """Draw the tree, the heading of its last column, and the explanations under it."""
        self._branch(self.root, column=0, top_row=0)
        heading = "Net value at time 0"
        if self.has_ranges:
            heading += " (range)"
        write(self.ax, heading, self.last_column, -0.9, (5, 0), style="italic")
        self.ax.set_xlim(-LEFT_MARGIN / self.column_width, self.last_column + RIGHT_MARGIN / self.column_width)
        self.ax.set_ylim(self.root.rows - 0.4, -1.4)
        self._explain()

    def _branch(self, branch: Branch, column: int, top_row: int, ceiling: float = np.inf) -> float:
        """Draw all that follows a branch, and then its node. Returns its row. A figure over `ceiling` gets a star."""
        rows = []
        row = top_row
        ceiling_of_children = np.inf
        if branch.decides:
            ceiling_of_children = branch.figure.amount
        for child in branch.children:
            rows.append(self._branch(child, column + 1, row, ceiling_of_children))
            row += child.rows
        text = self._figure_text(branch, ceiling)
        weight = "bold" if branch.reached.any() else "normal"
        if not rows:
            write(self.ax, text + self._leaf_note(branch), self.last_column, top_row, (5, 0), fontweight=weight)
            return top_row

        middle = (rows[0] + rows[-1]) / 2
        for child, child_row in zip(branch.children, rows):
            self._line(child, column, middle, child_row)
        if branch.decides:
            self._decision_node(branch, column, middle)
        else:
            self._chance_node(branch, column, middle)
        write(self.ax, text, column, middle, (-self._node_radius(branch), -3), ha="right", va="top", fontweight=weight)
        return middle

    def _line(self, child: Branch, column: int, from_row: float, to_row: float) -> None:
        """The line to a child, with its name above it. Its detail goes below if there is no room beside the name."""
        style = UNTAKEN
        colour = INK
        if child.reached.any():
            style = TAKEN
            colour = BLUE
        end = self.last_column
        separator = ", "
        if child.children:
            end = column + 1
            separator = "\n"  # The figure of its node needs the room beside them.
        self.ax.plot([column, column + FAN, end], [from_row, to_row, to_row], **style)
        space = self.column_width * (end - column - 0.2)
        above = f"{child.name}  {child.detail}"
        below = []
        names_levels = child.move is None and self.problem.unfolding and self.problem.unfolding.levels
        if len(above) > space or child.real_odds or names_levels:  # Odds right after a level would read as part of it.
            above = child.name
            below.append(child.detail)
        if child.real_odds:
            below.append(f"real {child.real_odds}")
        start = column + FAN + 0.02
        write(self.ax, plain(above, space), start, to_row, (0, 1.5), va="bottom", color=colour)
        write(self.ax, separator.join(below), start, to_row, (0, -2), va="top", color=colour, fontsize=FINE_PRINT)

    def _time_of(self, branch: Branch) -> str:
        return self.calendar.number(branch.children[0].period // substeps_of(self.problem))

    def _node_radius(self, branch: Branch) -> float:
        """About how many points a node reaches to its left. A decision's box grows with the time in it."""
        if branch.decides:
            return 5 + 2.5 * len(self._time_of(branch))
        return 7

    def _decision_node(self, branch: Branch, column: int, row: float) -> None:
        box = {"boxstyle": "square,pad=0.3", "facecolor": "white", "edgecolor": INK}
        write(self.ax, self._time_of(branch), column, row, (0, -0.5), ha="center", zorder=4, bbox=box)

    def _chance_node(self, branch: Branch, column: int, row: float) -> None:
        """A circle, and below its figure what that differs by from the mean of its branches."""
        self.ax.scatter(column, row, 60, marker="o", facecolor="white", edgecolor=INK, zorder=3)
        with np.errstate(invalid="ignore"):
            mean = sum(child.odds * child.figure.amount for child in branch.children)
            charge = branch.figure.amount - mean
        if np.isfinite(charge) and abs(charge) > self.visible and self._amount(mean) != self._amount(mean + charge):
            self.has_charges = True
            # The charge is that between the figures as they are printed, so that the sum holds to the last digit.
            printed = _read(self._amount(branch.figure.amount)) - _read(self._amount(mean))
            sum_in_words = f"= {self._amount(mean)} {'−' if charge < 0 else '+'} {short(abs(printed))}"
            write(self.ax, sum_in_words, column, row, (-7, -13), ha="right", va="top", fontsize=FINE_PRINT)

    def _amount(self, amount: float) -> str:
        if amount == -np.inf:
            return "ruin"
        if abs(amount) <= self.noise:
            return "0"
        return short(amount)

    def _figure_text(self, branch: Branch, ceiling: float) -> str:
        """A branch's figure, with a star if it is visibly above the `ceiling`, and ≈ if it is an estimate."""
        amount = branch.figure.amount
        text = self._amount(amount)
        if amount > ceiling + self.visible and text != self._amount(ceiling):
            self.has_stars = True
            text += "*"
        if not branch.figure.is_exact:
            return f"≈{text}"
        return text

    def _leaf_note(self, leaf: Branch) -> str:
        """That the tree is cut short, or else the range of the project's discounted cash if it is still at risk."""
        if leaf.node:
            return "  and so on"
        discounted = self.grower.worth.discounted(leaf.cash)[leaf.here]
        low = self._amount(discounted.min())
        high = self._amount(discounted.max())
        if low == high:
            return ""
        self.has_ranges = True
        return f"  ({low} to {high})"

    def _explain(self) -> None:
        """The legend, and above it a few sentences on how to read this tree."""
        hollow: dict[str, Any] = {"linestyle": "", "markerfacecolor": "white", "markersize": 8}
        entries: list[tuple[str, Artist]] = [
            (f"Decision, with its {self.calendar.unit}", key(marker="s", **hollow)),
            ("Chance", key(marker="o", **hollow)),
        ]
        if self.root.reached.any():
            entries.append(("Best policy", key(BLUE, linewidth=2.4)))
        lines = textwrap.wrap(" ".join(self._remarks()), int(1.2 * room(self.ax)[0]))
        self.ax.set_xlabel("\n".join(lines), fontsize=8, loc="left", multialignment="left")
        legend(self.ax, entries, columns=3, drop=6 + 10 * len(lines))

    def _remarks(self) -> list[str]:
        """The sentences that a reader needs for this tree. It must be drawn first, to know which marks it has."""
        remarks = []
        if self.problem.tree.rate.any():
            remarks.append("An amount on a branch is paid at that time, and every figure is discounted to time 0.")
        risk_neutral = any(branch.real_odds for branch in self.root.everything())
        if risk_neutral:
            remarks.append("The odds are risk-neutral: those at which each security would earn the short rate.")
        if self.has_charges:
            cause = "risk, limits and frictions" if self.problem.hindrance else "risk"
            remarks.append(f"A sum under a figure is the mean of its branches, and what she allows for {cause}.")
        elif risk_neutral:
            remarks.append("Each chance node is the mean of its branches at those odds.")
        if self.has_stars:
            remarks.append("A star marks a branch that is at odds with her limits, duties or other projects.")
        if not all(branch.figure.is_exact for branch in self.root.everything()):
            remarks.append("A figure with ≈ takes her trades as they are, since her best ones there were not found.")
        if len(self.problem.projects) > 1:
            remarks.append("Her other projects are held as they are, so the first figure need not be the price.")
        name = self.grower.walk.project.name
        joint = [link for link in self.problem.links if isinstance(link, JointCashFlows)]
        if any(project == name for link in joint for project, _ in link.choices):
            remarks.append("Joint cash flows are not counted.")
        return remarks
