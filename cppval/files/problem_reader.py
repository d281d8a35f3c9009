"""From tables to a problem, or to every mistake in them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from cppval.errors import InputError, Mistake, Notice, is_finite, notice, raise_together
from cppval.files import world_reader
from cppval.files.find_tables import Origin
from cppval.files.schema import DEFINED_IN, LINKS, TABLES, TRADING
from cppval.files.typed_tables import TypedTable, TypedTables
from cppval.problem import checks
from cppval.problem.links import Choice, JointCashFlows, Link, Resource
from cppval.problem.parameters import spelling, worked_out
from cppval.problem.problem import Problem
from cppval.problem.projects import Action, Outcome, Project, Switch
from cppval.problem.states import periods, state_mistakes
from cppval.problem.timing import periods_of
from cppval.problem.tree import StateTree

EXAMPLES = Path(__file__).with_name("examples")
"""The commented workbooks that `cppval init` hands out, one in each version of the format."""
ALWAYS = ""
"""The key of a row that names neither a state nor a period."""


def read_problem(source: Origin) -> Problem:
    """Read a folder of CSV files, an .xlsx, .ods or .xls workbook, or a mapping from table names to DataFrames.

    Raises one `InputError` that lists the mistakes, each with its file, row and column.
    """
    tables = TypedTables(source)
    tables.parameters = world_reader.read_parameters(tables["parameters"])
    settings = world_reader.read_settings(tables["settings"])
    tables.report_unread()
    for name in ("actions", *["cash_flows"] * (tables.declared == 1)):
        if name not in tables.found and name not in tables.broken:
            columns = ", ".join(column.name for column in TABLES[name].columns.values() if not column.rare)
            tables.refuse(name, tables.label, f"there is no table {name!r}. Add one, with the columns {columns}.")
    sure = None if "states" in tables.found else world_reader.read_chain(tables, settings)
    states = sure.states if sure else world_reader.read_states(tables["states"])
    tables.period = dict.fromkeys(state.name for state in states) | periods(states)
    tables.yearly = settings["periods_per_year"] == 1
    securities = world_reader.read_by_security(tables["prices"])
    tables.securities = securities.keys()
    projects = _projects(tables)
    raise_together(map(tables.placed, checks.size_mistakes(tables.period, projects)))
    parts: dict[str, Any] = {
        "securities": securities,
        "dividends": world_reader.read_by_security(tables["dividends"]),
        "drivers": world_reader.read_drivers(tables, settings["bins"]),
        "parameters": tables.parameters,
        "projects": _with_flows(projects, tables),
        "resources": [Resource(r, _quantity(x, tables)) for (r,), x in _timed(tables["resources"]).items()],
        "links": _links(tables["links"], tables["joint_cash_flows"]),
        **{name: settings[name] for name in TRADING},
    }
    _check_lookalikes(tables)
    found: Iterable[Mistake] = ()
    if not tables.mistakes:
        try:
            return Problem(sure or StateTree(states), **parts)
        except InputError as error:
            if not (found := error.mistakes):
                raise
    if states and not tables.broken & {"actions", "resources", "parameters", "drivers", "outcomes", "switches"}:
        found = chain(found, checks.problem_mistakes(tables.period, **parts))
    if "states" in tables.found and "states" not in tables.broken:
        found = chain(state_mistakes(states), found)
    raise_together(_distinct(tables, found))
    raise AssertionError("A problem that cannot be built has a mistake.")


def example_problem() -> Problem:
    """A maker of heat pumps with three staged projects, an index fund and scarce engineers, on 21 states."""
    return read_problem(EXAMPLES / "example.xlsx")


def located(error: InputError, source: Origin) -> InputError:
    """An error of the same type whose mistakes name their file and row in `source`."""
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=Notice):
        tables = TypedTables(source)
        tables.parameters = world_reader.read_parameters(tables["parameters"])
        if mistakes := [tables.placed(mistake) for mistake in error.mistakes]:
            return type(error)("\n".join(map(str, mistakes[:30])), mistakes)
    return error


def _distinct(tables: TypedTables, found: Iterable[Mistake]) -> Iterator[Mistake]:
    """The mistakes in reading, then those in the problem, except where they only repeat the former."""
    unread = {(mistake.place, mistake.column) for mistake in tables.mistakes}
    seen = set()
    for mistake in chain(list(tables.mistakes), found):
        placed = tables.placed(mistake)
        if str(placed) not in seen and (mistake.place or (placed.place, placed.column) not in unread):
            seen.add(str(placed))
            yield placed


def _projects(tables: TypedTables) -> list[Project]:
    """The projects, as yet without their cash flows and use of resources."""
    parts: dict[str, list[Any]] = {name: [] for name in tables["actions"]["project"] if name}
    for name, kind in ("actions", Action), ("outcomes", Outcome), ("switches", Switch):
        table = tables[name]
        for row, (project, record) in enumerate(zip(table["project"], table.records("project"))):
            if project and project not in parts and "actions" not in tables.broken:
                table.unknown(row, "project", "project in 'actions' called", parts)
            elif project in parts and all(table[column][row] for column in table.layout.key):
                parts[project].append(kind(**record))
    return [Project(name, listed) for name, listed in parts.items()]


def _with_flows(projects: list[Project], tables: TypedTables) -> list[Project]:
    known = {project.name: {part.name: part for part in project.parts} for project in projects}
    cash, use = tables["cash_flows"], tables["resource_use"]
    flows, quantities = _timed(cash), _timed(use)
    for table, groups in (cash, flows), (use, quantities):
        wrong = {key[:2] for key in groups if key[1] not in known.get(key[0], ())}
        if wrong and not tables.broken & set(DEFINED_IN["action"]):
            for row, (project, name) in enumerate(zip(table["project"], table["action"])):
                if (project, name) in wrong and project not in known:
                    table.unknown(row, "project", "project", known)
                elif (project, name) in wrong:
                    kind = "action" if tables.version == 1 else "action, outcome or mode"
                    table.unknown(row, "action", f"{kind} of {project!r} called", known[project])
    uses: dict[tuple[str, str], dict[str, Any]] = {}
    for (project, name, resource), given in quantities.items():
        period = getattr(known.get(project, {}).get(name), "period", None)
        uses.setdefault((project, name), {})[resource] = _quantity(given, tables, period)

    def completed(project: Project) -> Iterator[Any]:
        for part in project.parts:
            key = project.name, part.name
            yield replace(part, cash_flows=flows.get(key, {}), uses=uses.get(key, {}))

    return [Project(project.name, list(completed(project)), switches=project.switches) for project in projects]


def _links(links: TypedTable, joint: TypedTable) -> list[Link]:
    found: list[tuple[float, Link]] = []
    for row, (kind, position, *key) in enumerate(zip(*(links[c] for c in ("kind", "position", *links.layout.key)))):
        if kind == "must" and any(key[2:]):
            column = "other_project" if key[2] else "other_action"
            links.fault(row, column, f"a link of kind 'must' has no use for {key[2] or key[3]!r}. Remove it.")
        elif kind and kind != "must" and key[2] is None:
            links.fault(row, "other_project", f"the cell is empty. Name the project that {key[0]!r} is linked to.")
        elif kind and "" not in key:
            found.append((position, LINKS[kind](*_choices(key))))
    for (*key, position), flows in _timed(joint, "position").items():
        first, second = _choices(key)
        found.append((position, JointCashFlows(first, second, {w: x for w, x in flows.items() if x is not None})))
    return [link for _, link in sorted(found, key=lambda pair: pair[0])]


def _choices(key: list[str]) -> list[Choice]:
    return [(project, action) if action else project for project, action in (key[:2], key[2:4]) if project]


def _timed(table: TypedTable, *more: str) -> dict[Any, dict[Any, Any]]:
    """The values of a table by the key of their rows, and then by state, by period or by (period, until)."""
    groups: dict[Any, dict[Any, Any]] = {}
    period_of = table.tables.period
    keys = zip(*(table[name] for name in (*table.layout.key, *more)))
    rows = zip(keys, table["state"], table["period"], table["until"], table[table.layout.value])
    for row, (key, state, first, last, value) in enumerate(rows):
        when = state or ALWAYS
        if first is not None or last is not None:
            if first is None:
                table.fault(row, "period", "the cell is empty, though `until` is not. Give the first period.")
            elif state and (last not in (None, first) or period_of.get(state) not in (None, first)):
                table.fault(row, "period", f"{state!r} is in period {period_of.get(state)}. Give a state or periods.")
            if not all(x is None or is_finite(x) for x in (first, last)) or first is None:
                continue
            span = spelling(first), spelling(first if last is None else last)
            when = state or (span[0] if span[0] == span[1] and isinstance(span[0], int) else span)
        if "" in key or state == "":
            continue
        if when == ALWAYS and value is not None and table.layout.paid:
            table.fault(row, "state", "the cell is empty. Give the state, or the period, in which the amount is paid.")
        elif when in (group := groups.setdefault(key, {})):
            names = ", ".join(repr(name) for name in (*key[: len(table.layout.key)], when) if name not in ("", None))
            where = "state" if isinstance(when, str) else "period"
            table.fault(row, where, f"there is a row for {names} already. Merge the two, or remove one.")
        else:
            group[when] = value
    return groups


def _quantity(given: Mapping[Any, float | None], tables: TypedTables, period: int | None = None) -> Any:
    """One number, or numbers by state and period. The row with neither covers the rest of `period`, or of the tree."""
    if (usual := given.get(ALWAYS)) is not None:
        if len(given) == 1:
            return usual
        spread: dict[Any, Any] = {state: usual for state, t in tables.period.items() if period in (None, t)}
        for when, value in given.items():
            if not isinstance(when, str):
                span = periods_of(worked_out(when, tables.parameters))
                states = [state for state, t in tables.period.items() if t in span]
                sound = states and span[-1] in tables.period.values()  # If not, the checks will say so.
                spread |= dict.fromkeys(states if sound else [when], value)
        spread = {when: value for when, value in spread.items() if is_finite(value)}  # A bad cell is one mistake.
        given = spread | {when: value for when, value in given.items() if isinstance(when, str)}
    return {when: value for when, value in given.items() if when != ALWAYS and value is not None}


def _check_lookalikes(tables: TypedTables) -> None:
    """Of two names that differ only in case, one that nothing refers to is probably a slip for the other."""
    for kind in ("resource", "project", "action", "parameter"):
        defined: dict[tuple[str, str], dict[str, tuple[TypedTable, str, int]]] = {}
        used = {("", name) for name in tables.in_formulas}
        for table in map(tables.__getitem__, TABLES):
            for column in (name for name, column in table.layout.columns.items() if column.holds == kind):
                owner = "other_project" if column == "other_action" else "project"
                pairs = zip(table[owner] if kind == "action" else repeat(""), table[column])
                if not table.layout.columns[column].defines:
                    used.update(pairs)
                    continue
                for row, (scope, name) in enumerate(pairs):
                    defined.setdefault((scope, name.casefold()), {}).setdefault(name, (table, column, row))
        for (scope, _), spellings in defined.items():
            twin = next((name for name in spellings if (scope, name) in used), None)
            for name, (table, column, row) in spellings.items():
                if twin and (scope, name) not in used:
                    message = f"{name!r} is never used, and differs only in case from {twin!r}. Spell them alike"
                    if kind == "resource":  # Its limit would bind nothing.
                        table.fault(row, column, f"{message}, or rename one.")
                    else:
                        notice(f"{table.place(row)}: {message}, if they are the same.")
