"""The figures of a tree that need her best trades get a fixed effort, and never go by the clock."""

from helpers.clock import FakeClock

import cppval as cv
from cppval.plots import path_worth
from cppval.plots.branches import Grower
from cppval.plots.node_values import NodeValues


def figures(solution):
    root = Grower(NodeValues(solution.problem, "B", solution.investor, solution), marked=True).fitted()
    return [branch.figure for branch in root.everything()]


def test_the_same_figures_are_estimated_on_any_clock(monkeypatch):
    problem = cv.paper.problem().only("B").with_limits(borrowing=0, short_sales=0)
    solution = cv.solve(problem, "tolerance:300", solver="open")
    clock = FakeClock(monkeypatch, tick=1e6)
    in_full = figures(solution)
    assert all(figure.is_exact for figure in in_full)

    monkeypatch.setattr(path_worth, "SOLVING_EFFORT", 0)
    unsolved = figures(solution)
    monkeypatch.setattr(path_worth, "SOLVING_EFFORT", 0.1)
    on_a_slow_machine = figures(solution)
    clock.tick = 0
    assert figures(solution) == on_a_slow_machine

    exact = [figure for figure in on_a_slow_machine if figure.is_exact]
    assert sum(figure.is_exact for figure in unsolved) < len(exact) < len(in_full)
    assert set(exact) <= set(in_full)
