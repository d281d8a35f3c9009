"""A notebook's parameters: what a cell declares, and how a value that is given for one becomes its type."""

from __future__ import annotations

import ast
import math
import numbers
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field

from cppval.errors import InputError
from cppval.notebook_tools.literals import list_items, read_literal

INJECTED = "# Parameters\n"
"""How papermill begins the cell that sets a run's parameters."""

_WANTED = {
    "float": "a finite number",
    "number": "a finite number",  # The kind of `budget = 500`, which may be whole or not.
    "int": "a whole number",
    "bool": "true or false",
    "str": "text",
}
"""The kinds that we check, and what a message calls a value of each."""

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_COLLECTION = re.compile(r"\b(list|tuple|set|dict|sequence|mapping)\b", re.IGNORECASE)  # In Optional[Tuple[int]]
_MAGIC_LINE = re.compile(r"^[%!].*", re.MULTILINE)  # %matplotlib inline, or !ls
_NOISE_IN_ANNOTATION = re.compile(r"['\" ]|typing\.")  # All but the type in 'typing.List[float] | None'


@dataclass(frozen=True)
class Parameter:
    """A line of a parameters cell.

    Args:
        name: The variable that it sets.
        kind: Its annotation as text without spaces, such as `list[float]|None`, or else the type of its default.
        default: Its value in the cell, or None if that is not a literal.
    """

    name: str
    kind: str
    default: object = field(default=None, hash=False)

    @property
    def item_kind(self) -> str:
        """The type of the value, or of each element of a list."""
        return self.kind.removesuffix("|None").removeprefix("list[").removesuffix("]")

    @property
    def is_list(self) -> bool:
        """Whether it is a list whose elements have a stated type."""
        return self.kind.startswith("list[")

    @property
    def is_typed(self) -> bool:
        """Whether the type is one that we can check."""
        return self.item_kind in _WANTED

    @property
    def is_collection(self) -> bool:
        """Whether it holds several values, in whatever way."""
        return bool(_COLLECTION.search(self.kind))

    @property
    def typed_default(self) -> object:
        """The default as the declared type. One that is computed, or of another type, is the notebook's affair."""
        try:
            return self.convert(self.default)
        except InputError:
            return self.default

    def convert(self, value: object) -> object:
        """The value as the declared type, read from text if need be. Other types pass unchanged."""
        try:
            return self._converted(value)
        except InputError as error:
            raise InputError(f"Parameter {self.name!r}: {error}") from None
        except (ValueError, OverflowError):
            raise InputError(f"Parameter {self.name!r} must be {self._wanted}, not {value!r}.") from None

    def _converted(self, value: object) -> object:
        """The same, but a value of the wrong kind raises a bare `ValueError`."""
        if value is None and self.kind.endswith("|None"):
            return None
        if self.is_typed and self.is_list:
            return [_scalar(item, self.item_kind) for item in list_items(value, self.item_kind)]
        if self.is_typed:
            return _scalar(value, self.item_kind)
        if self.is_collection:
            return _collection(value)
        return value

    @property
    def _wanted(self) -> str:
        """What a value must be, in words."""
        if not self.is_typed:
            return "a value such as (1, 2) or {'A': 0.5}"
        if self.is_list:
            return f"a list in which each element is {_WANTED[self.item_kind]}"
        return _WANTED[self.item_kind]


def declared_in(source: str) -> dict[str, Parameter]:
    """The parameters that the source of a cell assigns.

    Example:
        >>> declared_in("rate: float = 0.08")
        {'rate': Parameter(name='rate', kind='float', default=0.08)}
    """
    found = {}
    for statement in statements(source):
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name), annotation=annotation, value=value):
                kind = _NOISE_IN_ANNOTATION.sub("", ast.unparse(annotation)).replace("List[", "list[")
                found[name] = Parameter(name, kind, _literal_or_none(value))
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                default = _literal_or_none(value)
                found[name] = Parameter(name, kind_of(default), default)
    return found


def statements(source: str) -> list[ast.stmt]:
    """The statements of a cell, less IPython's magics. A cell that cannot be parsed has none."""
    for text in (source, _MAGIC_LINE.sub("", source)):
        with suppress(SyntaxError, ValueError):
            return ast.parse(text).body
    return []


def kind_of(value: object) -> str:
    """The type that an unannotated default suggests. `budget = 500` does not rule out 500.5."""
    if type(value) is int:
        return "number"
    if isinstance(value, list):
        kinds = {kind_of(item) for item in value}
        if kinds == {"number", "float"}:
            return "list[float]"
        if len(kinds) == 1:
            return f"list[{kinds.pop()}]"
    return type(value).__name__


def _literal_or_none(expression: ast.expr | None) -> object:
    """The value of a default, or None if it is missing or would have to be run."""
    if expression is None:
        return None
    try:
        return ast.literal_eval(expression)
    except (ValueError, TypeError):
        return None


def _collection(value: object) -> object:
    """Text in brackets as the collection that it spells. `(5)` is not one."""
    if not isinstance(value, str) or not value.startswith(("(", "[", "{")):
        return value
    collection = read_literal(value)
    if not isinstance(collection, list | tuple | set | dict):
        raise ValueError
    return collection


def _scalar(value: object, kind: str) -> object:
    """A single value as one of the kinds that we check. Raises `ValueError` if it is no such thing."""
    if hasattr(value, "item"):  # One of NumPy's.
        value = value.item()
    if not isinstance(value, str | numbers.Real | os.PathLike):
        raise ValueError
    if kind == "str":
        return str(value)
    if kind == "bool":
        return _truth(value)
    if isinstance(value, bool | os.PathLike):
        raise ValueError
    return _number(value, kind)


def _truth(value: object) -> bool:
    word = str(value).strip().lower().removesuffix(".0")  # A workbook holds 1 as 1.0.
    if word not in _TRUTH:
        raise ValueError
    return _TRUTH[word]


def _number(value: str | numbers.Real, kind: str) -> float | int:
    """A `float`, an `int`, or for the kind `number` whichever fits."""
    number = float(value)
    if not math.isfinite(number):
        raise ValueError
    if kind == "float":
        return number
    if not number.is_integer():
        if kind == "int":
            raise ValueError
        return number
    try:
        return int(str(value))  # Exact beyond the 53 bits of a float.
    except ValueError:  # It is written like 3.0 or 1e3.
        return int(number)
