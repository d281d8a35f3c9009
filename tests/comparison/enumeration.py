"""Every strategy of a problem, with its cash flows, read from the problem's plain data alone."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

import cppval as cv


class Enumeration:
    """A plan is a list of (action, state) for one project, and a strategy is one plan for each project.

    States go by their positions, and every parent comes before its children. A set of strategies is a mask.

    Attributes:
        follows: [i, j] is whether state j is state i, or comes after it.
        leaves: The states at the horizon, which are the scenarios.
        probabilities: By scenario.
        plans: For each project's name, all of its plans.
        plan_of: For each project's name, the position of its plan in each strategy.
        flows: By strategy and state, the cash that projects and budgets bring.
        possible: The strategies that keep within the resources, and keep every link other than a duty.
        duties: For each `MustDo`, what it names and the strategies that do that.
    """

    def __init__(self, problem):
        self.problem = problem
        self.states = problem.tree.states
        self.names = [state.name for state in self.states]
        self.parent = [None] + [self.names.index(state.parent) for state in self.states[1:]]
        self.follows = np.eye(len(self.states), dtype=bool)
        for state in range(1, len(self.states)):
            self.follows[:, state] |= self.follows[:, self.parent[state]]
        self.period = self.follows.sum(axis=0) - 1
        self.leaves = np.flatnonzero(self.period == self.period.max())
        given_parent = np.array([state.probability for state in self.states])
        self.probabilities = np.array([given_parent[self.follows[:, leaf]].prod() for leaf in self.leaves])

        self.plans = {project.name: self._plans(project, None, 0) for project in problem.projects}
        counts = [len(plans) for plans in self.plans.values()]
        combinations = np.indices(counts).reshape(len(counts), math.prod(counts))  # By project and strategy.
        self.plan_of = dict(zip(self.plans, combinations))

        budgets = [state.budget for state in self.states]
        self.flows = self._total(lambda action: [action.amount, action.cash_flows]) + budgets
        self.possible = np.ones(len(self.flows), dtype=bool)
        self.duties = []
        for resource in problem.resources:
            self._add_resource(resource)
        for link in problem.links:
            self._add_link(link)

    def by_state(self, values, missing=0.0):
        """An array by state, from one number for all states or from a mapping by their names."""
        if isinstance(values, Mapping):
            return np.array([values.get(name, missing) for name in self.names], dtype=float)
        return np.full(len(self.names), values, dtype=float)

    def _plans(self, project, after, where):
        """Every list of (action, state) that can follow the action named `after`, taken in the state `where`.

        Each later state in which actions are on offer is a decision, and a plan makes one choice at each.
        """
        offered = [action for action in project.actions if action.after == after]
        decisions = []
        for period in sorted({action.period for action in offered}):
            due = [action for action in offered if action.period == period]
            for state in np.flatnonzero(self.follows[where] & (self.period == period)).tolist():
                choices = []
                if after is None:  # Only a project's start can be declined.
                    choices.append([])
                for action in due:
                    for rest in self._plans(project, action.name, state):
                        choices.append([(action, state), *rest])
                decisions.append(choices)
        return [list(itertools.chain(*choices)) for choices in itertools.product(*decisions)]

    def _total(self, amounts_of):
        """By strategy and state, the sum of `amounts_of(action)` over the actions that are taken.

        That is a list of numbers, which are due where the action is taken, and of mappings by state.
        """
        total = np.zeros((1, len(self.states)))
        for name, plans in self.plans.items():
            by_plan = np.array([self._plan_total(plan, amounts_of) for plan in plans])
            total = total + by_plan[self.plan_of[name]]
        return total

    def _plan_total(self, plan, amounts_of):
        """The same for one plan, by state."""
        total = np.zeros(len(self.states))
        for action, state in plan:
            for amount in amounts_of(action):
                if isinstance(amount, Mapping):
                    total += np.where(self.follows[state], self.by_state(amount), 0)
                else:
                    total[state] += amount
        return total

    def _add_resource(self, resource):
        used = self._total(lambda action: [action.uses.get(resource.name, 0)])
        limit = self.by_state(resource.limit, missing=np.inf)
        self.possible &= (used <= limit).all(axis=1)

    def _add_link(self, link):
        """Joint cash flows fall where both sides have been chosen. Other links are judged in each scenario."""
        first = self._chosen(link.project)
        if isinstance(link, cv.MustDo):
            self.duties.append((link.project, first[:, self.leaves].all(axis=1)))
            return
        second = self._chosen(link.other)
        if isinstance(link, cv.JointCashFlows):
            self.flows += np.where(first & second, self.by_state(link.cash_flows), 0)
            return
        if isinstance(link, cv.Excludes):
            broken = first & second
        else:
            broken = first & ~second
        self.possible &= ~broken[:, self.leaves].any(axis=1)

    def _chosen(self, choice):
        """By strategy and state, whether a project, or a (project, action), has been taken by then."""
        if isinstance(choice, str):
            choice = (choice, None)
        name, wanted = choice
        by_plan = []
        for plan in self.plans[name]:
            taken_in = [state for action, state in plan if wanted in (None, action.name)]
            by_plan.append(self.follows[taken_in].any(axis=0))
        return np.array(by_plan)[self.plan_of[name]]

    def allowed(self, waived=None):
        """The strategies that keep every rule, but for a duty to do the project named `waived`."""
        dutiful = [done for choice, done in self.duties if choice != waived]
        return np.all([self.possible, *dutiful], axis=0)

    def sides(self, name):
        """The strategies that hold a project, and those that lack it. An option may be held and never started."""
        started = self._chosen(name).any(axis=1)
        is_option = min(action.period for action in self.problem.project(name).actions) > 0
        having = self.allowed()
        if not is_option:
            having &= started
        lacking = self.allowed(waived=name) & ~started
        return having, lacking

    def row_of(self, taken):
        """The strategy that takes exactly this set of names of (project, action, state), or None."""
        matches = np.ones(len(self.flows), dtype=bool)
        for name, plans in self.plans.items():
            wanted = {(action, state) for project, action, state in taken if project == name}
            named_plans = [{(action.name, self.names[state]) for action, state in plan} for plan in plans]
            is_wanted = np.array([plan == wanted for plan in named_plans])
            matches &= is_wanted[self.plan_of[name]]
        if not matches.any():
            return None
        return int(matches.argmax())
