"""Copies of a problem with something forced in or taken away, whose prices the analyses compare."""

from __future__ import annotations

from dataclasses import replace

from cppval.problem.immutable import Changes, FrozenDict, altered
from cppval.problem.lines import stocks_in
from cppval.problem.links import Link, MustDo, Resource
from cppval.problem.parameters import AMOUNTS
from cppval.problem.parts import ProjectRow, Switch
from cppval.problem.problem import Problem, on_same_lattice
from cppval.problem.projects import Project
from cppval.problem.timing import Quantity
from cppval.problem.tree import Periods


def holding(problem: Problem, project: str) -> Problem:
    """The problem with the project forced in. One that starts after time 0 is an option, and stays one."""
    if problem.project(project).start > 0:
        return problem
    return replace(problem, links=[*problem.links, MustDo(project)])


def lacking(problem: Problem, project: str) -> Problem:
    """The problem with the project barred, and any duty to do it lifted. Its other links stay in force."""
    links = [link for link in problem.links if not _is_duty_of(link, project)]
    # Each of its actions needs a permit, of which there are none.
    permit = "permit" + "".join(resource.name for resource in problem.resources)  # A name that is not yet in use.
    own = problem.project(project)
    barred = altered(own, actions=tuple(replace(action, uses={permit: 1}) for action in own.actions))
    return replace(problem, links=links, resources=[*problem.resources, Resource(permit, 0)]).with_project(barred)


class OwnLimits:
    """The duties and the resources that bind each project of a problem when it stands by itself.

    A limit that another project raises ties it to that project as a link does, and is left out as links are. A stock
    always binds, at what there is without the others' refills, since otherwise it would never run out.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._suppliers: dict[str, set[str]] = {resource.name: set() for resource in problem.resources}
        for project in problem.projects:
            for resource in _supplies(project):
                self._suppliers[resource].add(project.name)

    def duties(self, project: str) -> list[Link]:
        return [link for link in self.problem.links if _is_duty_of(link, project)]

    def resources(self, project: str) -> list[Resource]:
        """Those that bind the project even when it stands alone: its stocks, and what no other project supplies."""
        own = self.problem.project(project)
        used = {resource for part in own.parts for resource in part.uses}
        binding = {resource for resource in used if self._suppliers[resource] <= {project}}
        if self.problem.stocks:
            binding |= _named_stocks(own)
            binding |= used.intersection(stock.name for stock in self.problem.stocks)
        return [resource for resource in self.problem.resources if resource.name in binding]

    def by_itself(self, project: str) -> Problem:
        """The problem with this project alone, under those limits."""
        kept = self.resources(project)
        dropped = {resource.name for resource in self.problem.resources if resource not in kept}
        return _without_resources(on_same_lattice(self.problem, project), dropped)


def by_itself(problem: Problem, project: str) -> Problem:
    """The project without the others, under its own limits."""
    return OwnLimits(problem).by_itself(project)


def _is_duty_of(link: Link, project: str) -> bool:
    return isinstance(link, MustDo) and link.choices[0][0] == project


def _supplies(project: Project) -> set[str]:
    """The resources of which some use by the project is negative."""
    supplied: set[str] = set()
    for part in project.parts:
        supplied.update(resource for resource, use in part.uses.items() if _least(use) < 0)
    return supplied


def _least(use: Quantity) -> float:
    """The least quantity of a use, which is a number or a mapping of uses."""
    if isinstance(use, dict):
        return min(map(_least, use.values()), default=0.0)
    return float(use)


def _named_stocks(project: Project) -> set[str]:
    """The stocks whose levels its amounts depend on."""
    named: set[str] = set()
    for row in (*project.parts, *project.switches):
        for field in AMOUNTS:
            named |= stocks_in(getattr(row, field, 0.0))
    return named


def without_limits(problem: Problem) -> Problem:
    """The problem with no limit on the use of a resource in one period. Stocks still run out."""
    unstored = {resource.name for resource in problem.resources if resource.stock is None}
    problem = _without_resources(problem, unstored)
    if not problem.resources:
        return problem
    return replace(problem, resources=[replace(stock, limit=None) for stock in problem.resources])


def _without_resources(problem: Problem, names: set[str]) -> Problem:
    """The problem without these resources, and their uses."""
    if not names:
        return problem

    def other_uses(part: ProjectRow) -> Changes:
        if isinstance(part, Switch):
            return {}
        return {"uses": FrozenDict({name: use for name, use in part.uses.items() if name not in names})}

    resources = [resource for resource in problem.resources if resource.name not in names]
    return replace(problem, projects=[project.changed(other_uses) for project in problem.projects], resources=resources)


def with_free_trading(problem: Problem) -> Problem:
    """The problem with no limit on borrowing or short sales, no trading cost and no spread."""
    if not problem.hindrance:
        return problem
    return replace(problem, borrowing_limit=None, short_sale_limit=None, trading_cost=0.0, borrowing_spread=0.0)


def unfunded(problem: Problem) -> Problem:
    """The problem with no budget, and no limit on borrowing or short sales. Frictions stay."""
    return scaled_budgets(problem, 0.0).with_limits(borrowing=None, short_sales=None)


def scaled_budgets(problem: Problem, factor: float) -> Problem:
    """The problem with the budget of every state multiplied."""
    tree = problem.tree
    if isinstance(tree, Periods):
        return problem.with_budget(float(tree.budget[0]) * factor)
    states = []
    for state in tree.states:
        if state.budget:
            state = replace(state, budget=state.budget * factor)
        states.append(state)
    return replace(problem, tree=replace(tree, states=states))


def without_switches(problem: Problem, project: str) -> Problem | None:
    """The problem in which a project makes no switch that is an option, or None if a link needs such a switch."""
    own = problem.project(project)
    switches = [switch for switch in own.switches if _names_next_mode(own, switch)]
    steps = [(branch.after, branch.name) for branch in own.branches]
    steps += [(switch.source, switch.target) for switch in switches]
    reached: set[str | None] = set()
    newly: set[str | None] = {None}
    while newly:
        reached |= newly
        newly = {target for source, target in steps if source in newly}
        newly -= reached

    lost = {(project, part.name) for part in own.parts if part.name not in reached}
    if any(lost.intersection(link.choices) for link in problem.links):
        return None
    fields = {"switches": tuple(switch for switch in switches if switch.source in reached)}
    for kind in "actions", "outcomes", "modes":
        fields[kind] = tuple(part for part in getattr(own, kind) if part.name in reached)
    passive = problem.with_project(altered(own, **fields))

    # Where the project can only begin by entering one mode, being passive is running in that mode, and not idling.
    first_actions = [action for action in own.actions if action.after is None]
    first_modes = [switch.target for switch in switches if switch.source == first_actions[0].name]
    if own.start == 0 and len(first_actions) == len(first_modes) == 1:
        return replace(passive, links=[*passive.links, MustDo((project, first_modes[0]))])
    return passive


def _names_next_mode(project: Project, switch: Switch) -> bool:
    """Whether a switch is open only at the moment when its source is reached. It is then no option for later."""
    for branch in project.branches:
        if branch.name == switch.source and switch.first == switch.last:
            return switch.age == 0 or (switch.age is None and switch.period == branch.period)
    return False
