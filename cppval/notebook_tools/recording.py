"""What a notebook calls to be run in a batch: `check_parameters` at its start, `record` for its results."""

from __future__ import annotations

import ast
import json
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

from cppval.errors import InputError, suggest
from cppval.notebook_tools.parameters import INJECTED, Parameter, kind_of, statements
from cppval.notebook_tools.parameters import declared_in as declared_in  # Users' notebooks import it from here.

Result = float | int | bool | str | None

Namespace = dict[str, Any]
"""A notebook's variables, as `globals()` gives them."""


def check_parameters(
    namespace: Namespace,
    *,
    positive: Collection[str] = (),
    rates: Collection[str] = (),
    choices: Mapping[str, Collection[object]] = MappingProxyType({}),
) -> None:
    """Convert a notebook's parameters in place to their annotated types, and refuse bad ones.

    Call it in the cell after the one tagged `parameters`. For a list, each rule holds of every element. A list may be
    empty only if its default is, and never if it is named in `positive`.

    Args:
        namespace: The notebook's variables, which are `globals()`.
        positive: The parameters that must be above 0.
        rates: The parameters that must lie between -1 and 1, so that 8 is not taken for 800%.
        choices: For each parameter named here, the values that it may have.

    Raises:
        InputError: A value has the wrong type or breaks a rule, or a parameter was passed that the notebook does not
            declare. The message lists every such fault.

    Example:
        >>> import cppval as cv
        >>> rate = 8
        >>> cv.check_parameters(globals(), rates=["rate"])
        Traceback (most recent call last):
        cppval.errors.InputError: Parameter 'rate' must lie between -1 and 1, not 8. For 8% write 0.08.
    """
    declared, injected = _declared_and_injected(namespace)
    rules = _Rules(_as_names(positive), _as_names(rates), choices)

    unknown = [name for name in injected if name not in declared]
    unknown += [name for name in rules.names if name not in namespace]
    faults = [f"The notebook has no parameter {name!r}. {suggest(name, declared)}" for name in unknown]

    for name in dict.fromkeys([*declared, *rules.names]):
        if name not in namespace:
            continue
        parameter = declared.get(name) or Parameter(name, kind_of(namespace[name]))
        try:
            namespace[name] = parameter.convert(namespace[name])
        except InputError as error:
            faults.append(str(error))
        else:
            faults += rules.broken_by(parameter, namespace[name])
    if faults:
        raise InputError("\n".join(faults))


def record(**results: object) -> None:
    """Keep results, unrounded and unseen, in the notebook that is running. A batch makes a column of each.

    A later call adds to the earlier ones, and replaces results of the same name. Outside a notebook it keeps nothing.

    Args:
        **results: Numbers and text, or Series, DataFrames, dicts and lists of them. These become one result for each
            element, named like `prices.A.selling_price`: the row's label, then the column's. A name that starts with
            an underscore stays out of a batch's table.

    Raises:
        InputError: A value is of another kind, or two elements would have the same name.

    Example:
        >>> import cppval as cv
        >>> cv.record(best="A", prices={"A": 12.5, "B": 3.0})  # Columns: best, prices.A, prices.B
    """
    flat: dict[str, Result] = {}
    for given_name, given in results.items():
        for name, value in _flatten(given_name, given):
            if name in flat:
                raise InputError(f"Cannot record two values as {name!r}. Give the rows and columns unique labels.")
            flat[name] = value

    if "IPython" not in sys.modules:
        return
    shell = sys.modules["IPython"].get_ipython()
    if hasattr(shell, "kernel"):
        # nbval does not compare an output's metadata. As text, the results keep their order and their NaNs.
        shell.display_pub.publish({"text/html": "", "text/plain": ""}, {"cppval": json.dumps(flat)})


def recorded(notebook: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Result]:
    """The results that an executed notebook recorded.

    Args:
        notebook: Its path, or its content as nbformat reads it.

    Returns:
        Each result by its name, in the order of recording.

    Example:
        >>> from cppval.notebook_tools.recording import recorded
        >>> from cppval.shipped import NOTEBOOKS
        >>> round(recorded(NOTEBOOKS / "course" / "1_flexibility.ipynb")["price"], 2)
        772.73
    """
    content = notebook if isinstance(notebook, Mapping) else json.loads(Path(notebook).read_bytes())
    results: dict[str, Result] = {}
    for cell in content["cells"]:
        for output in cell.get("outputs", ()):
            with suppress(KeyError, TypeError, ValueError):  # Most outputs are not ours.
                results |= json.loads(output["metadata"]["cppval"])
    return results


@dataclass(frozen=True)
class _Rules:
    """What `check_parameters` was asked to demand of the values."""

    positive: Collection[str]
    rates: Collection[str]
    choices: Mapping[str, Collection[object]]

    @property
    def names(self) -> list[str]:
        return [*self.positive, *self.rates, *self.choices]

    def broken_by(self, parameter: Parameter, value: object) -> Iterator[str]:
        """A sentence for each way in which the value breaks the rules."""
        if value is None:
            return
        name = parameter.name
        items = value if isinstance(value, list) else [value]
        if not items and (name in self.positive or parameter.default):
            yield f"Parameter {name!r} is an empty list. Give it at least one value."
        for item in items:
            is_positive = isinstance(item, int | float) and item > 0
            is_rate = isinstance(item, int | float) and abs(item) < 1
            if name in self.positive and not is_positive:
                yield f"Parameter {name!r} must be above 0, not {item!r}."
            elif name in self.rates and not is_rate:
                yield f"Parameter {name!r} must lie between -1 and 1, not {item!r}. For 8% write 0.08."
            elif name in self.choices and item not in self.choices[name]:
                remedy = suggest(item, map(str, self.choices[name]))
                yield f"Parameter {name!r} cannot be {item!r}. {remedy}"


def _as_names(names: Collection[str]) -> Collection[str]:
    """`positive="budget"` means one name, and not six letters."""
    if isinstance(names, str):
        return [names]
    return names


def _declared_and_injected(namespace: Namespace) -> tuple[dict[str, Parameter], list[str]]:
    """The parameters that the notebook declares, and the names that papermill has set since.

    The variables alone do not tell which cell set them, so this reads IPython's history of the cells that have run.
    """
    declared: dict[str, Parameter] = {}
    injected: list[str] = []
    previous_source = ""
    for source in namespace.get("_ih", ()):
        assigned = declared_in(source)
        if _is_injected(source):
            if not injected and not assigned.keys() <= declared.keys():
                # A parameters cell with no annotations went unnoticed, but papermill injects right after it.
                declared |= declared_in(previous_source)
            injected = list(assigned)
        elif _looks_like_parameters(source) and (not declared or assigned.keys() & declared.keys()):
            # It is the parameters cell, or that cell again after an edit, which also undoes the injection.
            declared |= assigned
            injected = []
        previous_source = source
    return declared or _annotated_at_first_call(namespace), injected


def _is_injected(source: str) -> bool:
    """Whether papermill wrote this cell."""
    return source.startswith(INJECTED) and all(isinstance(line, ast.Assign) for line in statements(source))


def _looks_like_parameters(source: str) -> bool:
    """Whether a cell assigns nothing but literals, some of them annotated."""
    lines = statements(source)
    return all(map(_assigns_a_literal, lines)) and any(isinstance(line, ast.AnnAssign) for line in lines)


def _assigns_a_literal(line: ast.stmt) -> bool:
    """Whether a statement is like `rate = 0.08` or `rate: float = 0.08`."""
    if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
        return False
    try:
        ast.literal_eval(line.value)
    except (ValueError, TypeError):
        return False
    return True


def _annotated_at_first_call(namespace: Namespace) -> dict[str, Parameter]:
    """The parameters where there is no history, as in nbval or a script. Later annotations are not parameters."""
    annotated = {}
    for name, hint in namespace.get("__annotations__", {}).items():
        kind = hint.__name__ if isinstance(hint, type) else str(hint).replace(" ", "")
        annotated[name] = Parameter(name, kind, namespace.get(name))
    return namespace.setdefault("_cppval_parameters", annotated)


def _flatten(name: str, value: object) -> Iterator[tuple[str, Result]]:
    """Each single value within this one, under a name with a part for each label on the way to it."""
    import numpy as np
    import pandas as pd

    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or value is pd.NA or value is pd.NaT:
        yield name, None
        return
    if isinstance(value, bool | int | float | str):
        yield name, value
        return

    elements: Iterable[tuple[object, object]]
    if isinstance(value, pd.DataFrame):
        elements = value.astype(object).iterrows()  # As objects, whole numbers stay whole beside floats.
    elif isinstance(value, pd.Series | Mapping):
        elements = value.items()
    elif isinstance(value, list | tuple):
        elements = enumerate(value)
    else:
        raise InputError(
            f"Cannot record {name!r}, which is a {type(value).__name__}. "
            "Record numbers, text, or a Series, DataFrame, dict or list of them."
        )
    for label, element in elements:
        parts = label if isinstance(label, tuple) else (label,)
        yield from _flatten(".".join([name, *map(str, parts)]), element)
