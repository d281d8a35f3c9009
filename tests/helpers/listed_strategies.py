"""Every strategy of a problem, one at a time and in plain Python, for `brute_force`."""

import itertools

import numpy as np

import cppval as cv


class ListedStrategies:
    """A strategy is a frozen set of the names of (project, action, state), for every action that it takes.

    Attributes:
        state: Each state by its name.
        path: For each state's name, the names of the states from today up to it.
        leaves: The names of the states at the horizon, which are the scenarios.
        probabilities: By scenario.
        strategies: All of them, whether or not links and resources allow them.
    """

    def __init__(self, problem):
        self.problem = problem
        self.state = {state.name: state for state in problem.tree.states}
        self.path = {name: self._path(name) for name in self.state}
        horizon = max(len(path) for path in self.path.values()) - 1
        self.leaves = self.at(horizon)
        self.probabilities = np.array([self._probability(leaf) for leaf in self.leaves])
        plans_by_project = [self._plans(project, None, None) for project in problem.projects]
        self.strategies = _one_of_each(plans_by_project)

    def _path(self, name):
        if name is None:
            return []
        return [*self._path(self.state[name].parent), name]

    def _probability(self, name):
        return np.prod([self.state[step].probability for step in self.path[name]])

    def at(self, period):
        return [name for name, path in self.path.items() if len(path) == period + 1]

    def _plans(self, project, after, where):
        """Every set of (project, action, state) that can follow the action `after`, taken in the state `where`."""
        offered = [action for action in project.actions if action.after == after]
        decisions = []
        for period in {action.period for action in offered}:
            due = [action for action in offered if action.period == period]
            for state in self.at(period):
                if where is not None and where not in self.path[state]:
                    continue
                options = []
                if after is None:  # Only a project's start can be declined.
                    options.append(frozenset())
                for action in due:
                    step = (project.name, action.name, state)
                    options += [rest | {step} for rest in self._plans(project, action.name, state)]
                decisions.append(options)
        return _one_of_each(decisions)

    def chosen(self, strategy, choice, state):
        """Whether a project, or a (project, action), has been taken by the time of a state."""
        if isinstance(choice, str):
            choice = (choice, None)
        wanted_project, wanted_action = choice
        return any(
            project == wanted_project and wanted_action in (None, action) and where in self.path[state]
            for project, action, where in strategy
        )

    def _total(self, strategy, state, amounts_of):
        """The sum in a state of `amounts_of(action)`, which gives numbers (paid when taken) and dictionaries."""
        total = 0.0
        for project, name, where in strategy:
            (action,) = (action for action in self.problem.project(project).actions if action.name == name)
            for amount in amounts_of(action):
                if isinstance(amount, dict):
                    if where in self.path[state]:
                        total += amount.get(state, 0)
                elif where == state:
                    total += amount
        return total

    def flows(self, strategy):
        """By state, the cash that budgets, projects and joint cash flows bring."""
        joint_links = [link for link in self.problem.links if isinstance(link, cv.JointCashFlows)]
        flows = []
        for name, state in self.state.items():
            flow = state.budget + self._total(strategy, name, lambda action: [action.amount, action.cash_flows])
            for link in joint_links:
                if self.chosen(strategy, link.project, name) and self.chosen(strategy, link.other, name):
                    flow += link.cash_flows.get(name, 0)
            flows.append(flow)
        return np.array(flows)

    def allowed(self, strategy, waived=None):
        """Whether a strategy keeps every rule, but for a duty to do the project named `waived`."""
        for link, leaf in itertools.product(self.problem.links, self.leaves):
            if self._breaks(strategy, link, leaf, waived):
                return False
        for resource, state in itertools.product(self.problem.resources, self.state):
            if self._overuses(strategy, resource, state):
                return False
        return True

    def _breaks(self, strategy, link, leaf, waived):
        """Whether a strategy breaks a link in one scenario."""
        first = self.chosen(strategy, link.project, leaf)
        if isinstance(link, cv.MustDo):
            return not first and link.project != waived
        if isinstance(link, cv.Requires):
            return first and not self.chosen(strategy, link.other, leaf)
        if isinstance(link, cv.Excludes):
            return first and self.chosen(strategy, link.other, leaf)
        return False

    def _overuses(self, strategy, resource, state):
        limit = resource.limit
        if isinstance(limit, dict):
            limit = limit.get(state, np.inf)
        return self._total(strategy, state, lambda action: [action.uses.get(resource.name, 0)]) > limit

    def sides(self, name):
        """The strategies that hold a project, and those that lack it. An option may be held and never started."""
        is_option = min(action.period for action in self.problem.project(name).actions) > 0
        having = []
        lacking = []
        for strategy in self.strategies:
            started = any(project == name for project, _, _ in strategy)
            if (started or is_option) and self.allowed(strategy):
                having.append(strategy)
            if not started and self.allowed(strategy, waived=name):
                lacking.append(strategy)
        return having, lacking


def _one_of_each(lists_of_sets):
    """Every union of one set from each list."""
    return [frozenset().union(*sets) for sets in itertools.product(*lists_of_sets)]
