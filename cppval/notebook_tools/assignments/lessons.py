"""A lesson's numbers, and its answers for other numbers.

A lesson marks three cells with tags: its `parameters`, the `question`, and the cell that works out the `answers`.
To try a set of numbers we run the lesson's own code as far as that cell, so its formulas are written only once.
"""

from __future__ import annotations

from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from cppval.errors import InputError
from cppval.notebook_tools.parameters import declared_in
from cppval.notebook_tools.recording import Namespace
from cppval.shipped import NOTEBOOKS

Numbers = dict[str, Any]
"""Values for a lesson's parameters. Each is a number or a list of numbers."""

Answers = dict[str, float]
"""The answer to each question, by a label such as `Q1`."""


def course_folder() -> Path:
    """The teacher's own copy of the course, beside her folder `teaching`, or else the one that comes with cppval."""
    own_copy = Path("../course")
    if own_copy.is_dir():
        return own_copy
    return NOTEBOOKS / "course"


class Lesson:
    """A notebook on which an assignment can be set, found by its path or by its name in the course.

    Attributes:
        path: Its file.
        notebook: Its content, as it was saved.
        numbers: The defaults of those of its parameters that are numbers.
        printed: Its answers for those.
    """

    def __init__(self, lesson: str) -> None:
        self.path = _find(lesson)
        try:
            self.notebook = nbformat.read(self.path, 4)
        except (ValueError, AttributeError, nbformat.ValidationError):
            raise InputError(f"{self.path} is not a Jupyter notebook. Give an .ipynb file saved by Jupyter.") from None
        parameters, _, answers = (self.tagged(tag) for tag in ("parameters", "question", "answers"))
        self._defaults = {name: found.default for name, found in declared_in(parameters.source).items()}
        self.numbers: Numbers = {name: value for name, value in self._defaults.items() if _is_numeric(value)}

        cells = self.notebook.cells
        working = cells[cells.index(parameters) + 1 : cells.index(answers) + 1]
        self._steps = [
            compile(cell.source, self.path.name, "exec")
            for cell in working
            if cell.cell_type == "code" and "say(" not in cell.source  # Sentences change no answer.
        ]
        self.printed = self.answers_to({})

    @property
    def title(self) -> str:
        """The first line of the notebook."""
        return self.notebook.cells[0].source.partition("\n")[0].lstrip("# ")

    @property
    def takes_a_student(self) -> bool:
        """Whether it has a parameter for the student's name."""
        return "student" in self._defaults

    def tagged(self, tag: str, executed: NotebookNode | None = None) -> NotebookNode:
        """The first cell with this tag, in the lesson or in an `executed` copy of it."""
        for cell in (executed or self.notebook).cells:
            if tag in cell.metadata.get("tags", []):
                return cell
        raise InputError(f"{self.path} has no cell tagged {tag!r}. Choose a lesson of the course, or add the tag.")

    def answers_to(self, numbers: Numbers) -> Answers:
        """The answers for these numbers. The lesson's own `assert` may refuse them."""
        variables: Namespace = self._defaults | numbers
        try:
            with redirect_stdout(None):
                for step in self._steps:
                    exec(step, variables)
            return variables["answers"]
        finally:
            variables.clear()  # This gives back a solver's licence at once.


def _find(lesson: str) -> Path:
    """The notebook at this path, or else the course's lesson of this name."""
    path = Path(lesson).expanduser()
    if path.is_file():
        return path
    lessons = {file.stem: file for file in sorted(course_folder().glob("*.ipynb"))}
    if path.stem not in lessons:
        raise InputError(f"There is no lesson {lesson!r}. Choose from {', '.join(lessons)}.")
    return lessons[path.stem]


def _is_numeric(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(map(_is_numeric, value))
    return type(value) in (int, float)
