"""The best strategy of an investor, checked and labelled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cppval.description import spellings
from cppval.description.investors import Investor
from cppval.description.problem import Problem, facts_html
from cppval.description.projects import MustDo
from cppval.errors import CppvalError, InfeasibleError, SolverError, TimeLimitError
from cppval.optimisation.engine import Clock
from cppval.optimisation.formulation import Formulation
from cppval.optimisation.optimiser import Optimiser
from cppval.optimisation.search import Optimum
from cppval.optimisation.workers import Work

DECLINE = "decline"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A strategy for projects, securities and cash, and the wealth that it leads to."""

    problem: Problem
    investor: Investor
    actions: pd.DataFrame
    """A row for each action taken: state, period, project, after, action. Declining is an action of ""."""
    holdings: pd.DataFrame
    """Shares held from each state to the next."""
    cash_flows: pd.DataFrame
    """What each project brings in each state, without joint cash flows."""
    cash: pd.Series
    """The cash surplus in each state. Negative is borrowing."""
    wealth: pd.Series
    probability: pd.Series
    objective: float
    """The preference on its own scale: expected utility, or the mean less any penalty."""
    certainty_equivalent: float
    status: str
    """"optimal", or "unproven" if a better strategy has not been ruled out."""
    gap: float
    """How much higher the best certainty equivalent might be."""
    solver: str

    @property
    def strategy(self) -> pd.DataFrame:
        """The action of each project in each state with a decision. Empty where none is reached."""
        tree = self.problem.tree
        periods = sorted({action.period for project in self.problem.projects for action in project.actions})
        taken: dict[str, dict[str, str]] = {name: {} for name in self.problem.project_names}
        for state, project, action in self.actions[["state", "project", "action"]].itertuples(index=False):
            taken[project][state] = ", ".join(filter(None, [taken[project].get(state), action or DECLINE]))
        states = pd.Index([state for period in periods for state in tree.at(period)], name="state")
        table = {project: [chosen.get(state, "") for state in states] for project, chosen in taken.items()}
        return pd.DataFrame(table, index=states).rename_axis(columns="project")

    @property
    def mean(self) -> float:
        return float(self.probability @ self.wealth)

    @property
    def stdev(self) -> float:
        return float(np.sqrt(self.probability @ (self.wealth - self.mean) ** 2))

    def describe(self) -> dict[str, str]:
        """Each project's strategy in words."""
        sentences: dict[str, list[str]] = {name: [] for name in self.problem.project_names}
        for (project, period, after), decision in self.actions.groupby(["project", "period", "after"], sort=False):
            groups = [(action or DECLINE, list(rows.state)) for action, rows in decision.groupby("action", sort=False)]
            *rare, (usual, _) = sorted(groups, key=lambda group: len(group[1]))
            parts = [f"{action} in {_listed(states)}" for action, states in rare]
            parts.append(f"otherwise {usual}" if rare else f"{usual} in every case" if len(decision) > 1 else usual)
            sentences[project].append(f"At time {period}{f', after {after}' if after else ''}: {'; '.join(parts)}.")
        return {project: " ".join(parts) for project, parts in sentences.items()}

    def _facts(self) -> dict[str, str]:
        proof = "optimal" if self.status == "optimal" else f"unproven: up to {self.gap:,.2f} more may be possible"
        facts = {
            "Investor": repr(self.investor),
            "Status": proof,
            "Certainty equivalent": f"{self.certainty_equivalent:,.2f}",
            "Terminal wealth": f"mean {self.mean:,.2f}, standard deviation {self.stdev:,.2f}",
        }
        words = [(f"Project {name}", text) for name, text in self.describe().items()]
        return facts | dict(words[:12]) | ({"And": f"{len(words) - 12} more projects"} if len(words) > 12 else {})

    def __repr__(self) -> str:
        return "\n".join(["Solution", *(f"  {label}: {text}" for label, text in self._facts().items())])

    def _repr_html_(self) -> str:
        return facts_html("Solution", self._facts())


def _listed(states: Sequence[str]) -> str:
    return ", ".join(states) if len(states) <= 6 else f"{len(states)} states ({', '.join(states[:3])}, ...)"


def solve(
    problem: Problem,
    investor: Investor | str,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """The investor's best strategy. After `time_limit` seconds, the best found so far, marked "unproven"."""
    investor = spellings.investor(investor)
    with Work("Solving", 1, time_limit, progress) as work:
        formulation = Formulation(problem)

        def job(_: Any) -> Iterator[Solution]:
            with Optimiser(formulation, investor, solver) as optimiser:
                optimum = optimiser.best(formulation.strategies.bounds(), work.clock, polish=True)
                if optimum.plan is None:
                    raise failure(optimiser, optimum, work.clock)
                yield checked_solution(formulation, investor, optimum, optimiser.solver)

        return work.map(job, [None])[0]


def failure(optimiser: Optimiser, optimum: Optimum, clock: Clock) -> CppvalError:
    """Why there is no strategy, and what to change."""
    if not optimum.infeasible and not clock.left:
        return TimeLimitError("Time ran out before any strategy was found. Raise the time limit.")
    if not optimum.infeasible:
        return SolverError("The solver found no strategy that passes our check. Try the other solver.")
    formulation, investor = optimiser.formulation, optimiser.investor
    problem, cash = formulation.problem, formulation.idle_cash
    remedies = []
    if investor._floor > -np.inf:
        remedies.append(f"raise the budget, since her utility needs wealth above {investor._floor:g} in every scenario")
    if problem.borrowing_limit is not None:
        short = cash < -problem.borrowing_limit
        where = f" (cash runs out in state {formulation.tree.names[short.argmax()]!r})" if short.any() else ""
        remedies.append(f"raise the budget or the borrowing limit{where}")
    if any(limit is not None for _, limit, _ in getattr(investor, "terms", ())):
        remedies.append("raise the risk limit, or move its target")
    if any(isinstance(link, MustDo) for link in problem.links):
        remedies.append("drop a project that must be done, or loosen the links and resource limits that it meets")
    elif not remedies:
        remedies.append("make every resource limit 0 or more")
    return InfeasibleError(
        f"No strategy keeps within the limits for {investor!r}. To mend it, {', or '.join(remedies)}."
    )


def checked_solution(formulation: Formulation, investor: Investor, optimum: Optimum, solver: str) -> Solution:
    """Recompute the cash from the strategy and the holdings, and refuse a plan that it does not bear out."""
    plan, problem, tree, strategies = (
        optimum.plan,
        formulation.problem,
        formulation.tree,
        formulation.strategies,
    )
    assert plan is not None
    cash = formulation.cash(plan.strategy, 0.0, plan.shares)
    wealth, probability = cash[formulation.leaves], formulation.probability
    allowed = formulation.tolerance / 10 + 1e-12 * np.abs(cash).max()
    faults = {
        "the actions are not a strategy": not strategies.allows(plan.strategy, strategies.bounds()),
        "the wealth does not follow from the trades": not np.abs(wealth - plan.wealth).max() <= allowed,
        "a risk limit is broken": investor._excess(wealth, probability) > allowed,
        "she borrows too much": problem.borrowing_limit is not None and cash.min() < -problem.borrowing_limit - allowed,
        "she sells too much short": problem.short_sale_limit is not None
        and (formulation.trading.in_money(plan.shares + problem.short_sale_limit) < -allowed).any(),
    }
    for fault, found in faults.items():
        if found:
            raise SolverError(f"The solver's answer failed our check: {fault}. Try the other solver.")

    noise = 1e-13 * max(formulation.size, np.abs(cash).max())
    cash[np.abs(cash) < noise] = 0
    shares = np.where(np.abs(formulation.trading.in_money(plan.shares)) < noise, 0, plan.shares)
    states = pd.Index(tree.names, name="state")
    after: dict[Any, str | None] = {
        (project.name, action.name): action.after for project in problem.projects for action in project.actions
    }
    taken = [
        (tree.names[state], period, key[0], after.get(key) or "", key[1] or "")
        for key, period in strategies.period.items()
        for state in tree.span(period).start
        + np.flatnonzero(plan.strategy[strategies.taken(key, strategies.states(period))])
    ]
    columns = strategies.flows.tocsc()
    flows = {name: columns[:, part] @ plan.strategy[part] for name, part in strategies.of_project.items()}
    return Solution(
        problem,
        investor,
        actions=pd.DataFrame(taken, columns=["state", "period", "project", "after", "action"]),
        holdings=pd.DataFrame(shares, index=states[: len(plan.shares)], columns=list(problem.securities)),
        cash_flows=pd.DataFrame(flows, index=states),
        cash=pd.Series(cash, index=states, name="cash"),
        wealth=pd.Series(wealth, index=states[formulation.leaves], name="wealth"),
        probability=pd.Series(probability, index=states[formulation.leaves], name="probability"),
        objective=investor._utility_of(plan.certainty),
        certainty_equivalent=plan.certainty,
        status="optimal" if optimum.gap <= formulation.tolerance else "unproven",
        gap=optimum.gap,
        solver=solver,
    )
