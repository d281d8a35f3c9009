"""Reading the projects, and the resources and links that tie them together."""

from __future__ import annotations

from dataclasses import replace

from cppval.errors import is_finite
from cppval.files.schema import DEFINED_IN, LINKS
from cppval.files.timed_rows import ALWAYS, Key, When, quantity, timed_values
from cppval.files.typed_numbers import Value
from cppval.files.typed_tables import TypedTable, TypedTables
from cppval.problem.links import Choice, JointCashFlows, Link, Resource
from cppval.problem.parameters import spelling
from cppval.problem.parts import AnyPart
from cppval.problem.projects import Action, Outcome, Part, Project, Switch
from cppval.problem.timing import Age


def read_projects(tables: TypedTables) -> list[Project]:
    """The projects, as yet without their cash flows and use of resources."""
    parts: dict[str, list[Action | Outcome | Switch]] = {name: [] for name in tables["actions"]["project"] if name}
    for name, kind in (("actions", Action), ("outcomes", Outcome), ("switches", Switch)):
        table = tables[name]
        for row, (project, fields) in enumerate(zip(table["project"], table.records("project"))):
            if project in parts:
                if all(table[column][row] for column in table.layout.key):
                    parts[project].append(kind(**fields))
            elif project and "actions" not in tables.broken:
                table.unknown(row, "project", "project in 'actions' called", parts)
    return [Project(name, listed) for name, listed in parts.items()]


def with_flows(projects: list[Project], tables: TypedTables) -> list[Project]:
    """The projects with their cash flows and their use of resources."""
    known = {project.name: {part.name: part for part in project.parts} for project in projects}
    flows = timed_values(tables["cash_flows"])
    used = timed_values(tables["resource_use"])
    _refuse_unknown_owners(tables["cash_flows"], list(flows), known)
    _refuse_unknown_owners(tables["resource_use"], list(used), known)

    uses: dict[Key, dict[str, Value]] = {}
    for (project, name, resource), given in used.items():
        part = known.get(project, {}).get(name)
        uses.setdefault((project, name), {})[resource] = _use(given, part, tables)

    completed = []
    for project in projects:
        parts = []
        for part in project.parts:
            key = (project.name, part.name)
            parts.append(replace(part, cash_flows=flows.get(key, {}), uses=uses.get(key, {})))
        completed.append(Project(project.name, parts, switches=project.switches))
    return completed


def _refuse_unknown_owners(table: TypedTable, keys: list[Key], known: dict[str, dict[str, AnyPart]]) -> None:
    """Refuse each row whose project, or whose action, outcome or mode, is not `known`."""
    wrong = {key[:2] for key in keys if key[1] not in known.get(key[0], ())}
    if not wrong or not table.tables.broken.isdisjoint(DEFINED_IN["action"]):
        return
    kind = "action" if table.tables.version == 1 else "action, outcome or mode"
    for row, (project, name) in enumerate(zip(table["project"], table["action"])):
        if (project, name) not in wrong:
            continue
        if project in known:
            table.unknown(row, "action", f"{kind} of {project!r} called", known[project])
        else:
            table.unknown(row, "project", "project", known)


def _use(given: dict[When, Value], part: Part | None, tables: TypedTables) -> Value:
    """A part's use of one resource. The row with no time is for where it is reached, or for all its time in a mode."""
    is_branch = isinstance(part, Action | Outcome)
    by_age = getattr(part, "age", None) is not None or any(isinstance(when, Age) for when in given)
    if is_branch and by_age and len(given) > 1 and given.get(ALWAYS) is not None:
        given = {Age(0): given[ALWAYS]} | {when: value for when, value in given.items() if when != ALWAYS}
    return quantity(given, tables, getattr(part, "period", None))


def read_resources(table: TypedTable) -> list[Resource]:
    """Each resource with its limits, and with the stock and capacity that any of its rows gives."""
    limits = timed_values(table)
    stocks = _one_for_each_resource(table, "stock")
    capacities = _one_for_each_resource(table, "capacity")
    for row, (name, stock) in enumerate(zip(table["resource"], table["stock"])):
        if table.cells["limit"][row] != "" or table["limit"][row] is not None:
            continue
        if name not in stocks:
            table.fault(row, "limit", "the cell is empty. Give a number or 'none', or else a stock.")
        elif stock is not None and (
            table["period"][row] or table["until"][row] or table.tables.period.get(table["state"][row])
        ):
            remedy = "Leave its period and state empty. To add to it later, give an action a negative use."
            table.fault(row, "stock", f"a stock is what there is at time 0. {remedy}")

    resources = []
    for name in dict.fromkeys(filter(None, table["resource"])):
        limit = None
        if (name,) in limits or name not in stocks:
            limit = quantity(limits.get((name,), {}), table.tables)
        resources.append(Resource(name, limit, stocks.get(name), capacities.get(name)))
    return resources


def _one_for_each_resource(table: TypedTable, column: str) -> dict[str, Value]:
    """The figure in this column for each resource. It may be repeated in all its rows, but may not differ."""
    found: dict[str, Value] = {}
    for row, (name, value) in enumerate(zip(table["resource"], table[column])):
        if value is None:
            continue
        first = found.setdefault(name, value)
        if is_finite(first) and is_finite(value) and spelling(first) != spelling(value):
            table.fault(row, column, f"{name!r} has a {column} of {first:g} already. Keep one of the two.")
    return found


def read_links(links: TypedTable, joint: TypedTable) -> list[Link]:
    """The links and then the joint cash flows, unless a column `position` gives another order."""
    found: list[tuple[float, Link]] = []
    for row, key in enumerate(zip(*(links[name] for name in links.layout.key))):
        kind = links["kind"][row]
        project, _, other_project, other_action = key
        if kind == "must" and (other_project or other_action):
            column = "other_project" if other_project else "other_action"
            links.fault(row, column, f"a link of kind 'must' has no use for {links[column][row]!r}. Remove it.")
        elif kind in ("requires", "excludes") and other_project is None:
            links.fault(row, "other_project", f"the cell is empty. Name the project that {project!r} is linked to.")
        elif kind and "" not in key:
            found.append((links["position"][row], LINKS[kind](*_choices(key))))

    for key, flows in timed_values(joint, "position").items():
        first, second = _choices(key[:-1])
        paid = {when: amount for when, amount in flows.items() if amount is not None}
        found.append((key[-1], JointCashFlows(first, second, paid)))
    return [link for _, link in sorted(found, key=lambda pair: pair[0])]


def _choices(key: Key) -> list[Choice]:
    """The one or two sides of (project, action, other_project, other_action)."""
    choices: list[Choice] = []
    for project, action in (key[:2], key[2:]):
        if project and action:
            choices.append((project, action))
        elif project:
            choices.append(project)
    return choices
