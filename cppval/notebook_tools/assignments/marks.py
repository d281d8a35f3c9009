"""The verdict on each answer, and the table of marks.

Two promises hold. Every row that was handed in is either counted for a student or listed with its answers. And a
student gets 0 for handing in nothing only if no row that is left over could be hers; otherwise her mark stays empty.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cppval.errors import InputError, notice
from cppval.files import Unreadable, read_table, write_csv, write_workbook
from cppval.files.overwriting import result_path
from cppval.files.spreadsheets.workbook_reader import Workbook
from cppval.notebook_tools.assignments.key import Key
from cppval.notebook_tools.assignments.owners import Placing, answers_fit, place_rows
from cppval.notebook_tools.assignments.people import PathLike
from cppval.notebook_tools.assignments.submissions import HandedIn, Submission, is_blank, readings

NOTHING_HANDED_IN = "Nothing handed in."

_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers")
_LEAST_TO_DOUBT_THE_KEY = 3  # Answers to one question that are all wrong. Fewer may well be.
_MOST_LISTED = 5  # Rows named in one note.

Line = dict[str, object]
"""A row of the table of marks, by its headings."""


def mark(handed_in: HandedIn, key: Key) -> pd.DataFrame:
    """Mark every student of the key. Each right answer earns one mark.

    Returns:
        A row for each student, by name, and then one for each row of the answers that was not counted. The columns
        are `mark`, a verdict for each question, `note`, what was given for each question, the key's answer to each,
        and the student's identifiers. `mark` is empty wherever the teacher must decide.
    """
    placings = place_rows(handed_in, key)
    attempts = defaultdict(list)
    for placing in placings:
        if placing.owner is not None:
            attempts[placing.owner].append(placing)
    counted = {student: _attempt_that_counts(own) for student, own in attempts.items()}

    unplaced = [placing for placing in placings if placing.owner is None]
    replaced = [
        placing
        for placing in placings
        if placing.owner is not None and placing is not counted[placing.owner] and placing.row.has_answers
    ]
    claims = _possible_owners(placings, key)

    lines = []
    for student in key.answers.index:
        if student in counted and (counted[student].row.has_answers or not _rows_for(student, claims)):
            line = _marked(student, counted[student], attempts[student], key)
        else:
            line = _empty_handed(_rows_for(student, claims), key)
        right_answers = {f"{question} key": key.answers.at[student, question] for question in key.questions}
        lines.append({"student": student} | line | right_answers | key.identifiers[student])
    lines += [_left_over(placing, _why_unplaced(placing, key), key) for placing in unplaced]
    lines += [_left_over(placing, _why_replaced(placing, counted, key), key) for placing in replaced]

    given = [f"{question} given" for question in key.questions]
    first_columns = ["student", "mark", *key.questions, "note", *given]
    table = pd.DataFrame(lines, dtype=object)
    table = table.reindex(columns=list(dict.fromkeys([*first_columns, *table.columns]))).astype(object)
    table = table.where(table.notna(), "").set_index("student")
    _doubt_the_key(table, handed_in)
    return table


def summary(marks: pd.DataFrame, key: Key) -> str:
    """The counts, and the name of everyone whom the teacher should look at."""
    students = marks.iloc[: len(key.answers)]
    verdicts = students[key.questions]
    counts = [f"{(verdicts == verdict).sum().sum()} {verdict}" for verdict in ("right", "wrong", "blank", "unreadable")]
    groups = {
        "Handed in nothing, and get 0": students.note == NOTHING_HANDED_IN,
        "Handed in, but got nothing right": (students["mark"] == 0) & (students.note != NOTHING_HANDED_IN),
        "Have no mark until you have placed the rows that are left over": students["mark"] == "",
        "Have an answer that you must read yourself": (verdicts == "unreadable").any(axis=1),
    }
    lines = [f"Students: {len(students)}. Answers: {', '.join(counts)}."]
    lines += [f"{words}: {'; '.join(students.index[among])}." for words, among in groups.items() if among.any()]
    lines.append(f"Rows that were not counted, and are listed last: {len(marks) - len(students)}.")
    return "\n".join(lines)


def marks_path(out: PathLike, key: PathLike, answers: PathLike) -> Path:
    """Where the marks may go. They replace earlier marks, and no other file."""
    path = result_path(out, {"the key": key, "the table of answers": answers}, replaces=_is_table_of_marks)
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise InputError(f"Cannot write {out}: marks are saved as CSV or as a workbook. End it with .csv or .xlsx.")
    return path


def save_marks(marks: pd.DataFrame, path: Path) -> None:
    """Write a workbook if the name ends with .xlsx, and otherwise a CSV file."""
    table = marks.reset_index()
    if path.suffix.lower() == ".xlsx":
        write_workbook({"marks": table.where(table != "", None)}, path, rounded=False)
    else:
        write_csv(table, path)


def _is_table_of_marks(path: Path) -> bool:
    """Whether a file looks like the marks of an earlier run, and so may be overwritten."""
    if path.read_bytes().removeprefix(b"\xef\xbb\xbf").startswith(b"student,mark,Q1,"):
        return True  # Release 0.2.0 wrote CSV under any name.
    try:
        if path.suffix.lower() == ".xlsx" and len(Workbook(path).sheets) > 1:
            return False  # The teacher has added a sheet of her own.
        headings = read_table(path, ["student", "mark", "note"]).headings
    except InputError:
        return False
    return {"student", "mark", "note"} <= set(headings) and any(heading.endswith(" given") for heading in headings)


def _attempt_that_counts(attempts: Sequence[Placing]) -> Placing:
    """The latest that answers anything. An attempt that was opened and left empty replaces none."""
    answered = [attempt for attempt in attempts if attempt.row.has_answers]
    return (answered or attempts)[-1]


def _possible_owners(placings: Sequence[Placing], key: Key) -> dict[str | None, list[str]]:
    """For each student, the rows that are not hers for certain but may be. Under None are those of anyone."""
    claims = defaultdict(list)
    for placing in placings:
        if not placing.row.has_answers or (placing.owner is None and placing.row.is_nobody):
            continue
        possible: list[str | None] = [*placing.others]
        if not placing.by_identifier:
            fitting = answers_fit(placing.row, key)
            if placing.owner not in fitting:
                possible += fitting
            if placing.may_be_anyone and not fitting:
                possible.append(None)
        for student in dict.fromkeys(possible):
            claims[student].append(placing.row.place)
    return claims


def _rows_for(student: str, claims: dict[str | None, list[str]]) -> list[str]:
    """The rows that point to this student, or else those that could be anyone's."""
    return claims.get(student) or claims.get(None, [])


def _marked(student: str, counted: Placing, attempts: Sequence[Placing], key: Key) -> Line:
    """The line of a student who has a row."""
    if all(cell == "" for cell in counted.row.given.values()):
        return _empty_handed([], key)
    notes = [counted.remark]
    places = [attempt.row.place for attempt in attempts if attempt.row.has_answers]
    if len(places) > 1:
        notes.append(f"Handed in more than once ({', '.join(places)}); the last counts.")

    verdicts = {}
    for question, cell in counted.row.given.items():
        verdicts[question], note = _judge(student, question, cell, key)
        notes.append(note)
    right = list(verdicts.values()).count("right")
    return {"mark": right, **verdicts, "note": " ".join(filter(None, notes)), **_as_given(counted.row)}


def _empty_handed(possible_rows: Sequence[str], key: Key) -> Line:
    """The line of a student who has no row, or none for certain."""
    verdicts: Line = dict.fromkeys(key.questions, "missing")
    if not possible_rows:
        return {"mark": 0, **verdicts, "note": NOTHING_HANDED_IN}
    rows = " or ".join(possible_rows[:_MOST_LISTED])
    if len(possible_rows) > _MOST_LISTED:
        rows += " or another"
    return {"mark": "", **verdicts, "note": f"No mark yet: {rows} may be this student's."}


def _judge(student: str, question: str, cell: object, key: Key) -> tuple[str, str]:
    """A verdict on one answer, and a note for the teacher."""
    if is_blank(cell):
        return "blank", ""
    numbers = readings(cell)
    if not numbers:
        return "unreadable", f"{question} is not a number: mark it yourself."
    right_for = key.right_for(question, numbers)
    if student in right_for:
        return "right", ""
    if student in key.right_for(question, [-number for number in numbers]):
        return "wrong", f"{question} has the wrong sign."
    if right_for:
        return "wrong", f"{question} is the answer of {right_for[0]}."
    return "wrong", ""


def _left_over(placing: Placing, reason: str, key: Key) -> Line:
    """The line of a row that was not counted. It never has a student's own name, which a gradebook would match."""
    row = placing.row
    name = row.name
    if name in key.answers.index:
        name = f"{name} ({row.place})"
    where = ", ".join([row.place, *row.identifiers.values()])
    return {"student": name, "note": f"Not marked: {where}. {reason}", **_as_given(row)}


def _why_unplaced(placing: Placing, key: Key) -> str:
    """The note for a row of answers that belongs to no student for sure, with any hints of whose it is."""
    if placing.row.is_nobody:
        return "A gradebook adds such a row, which is no student's."
    sentences = [placing.remark]
    if placing.others:
        sentences.append(f"Is it {' or '.join(placing.others)}?")
    else:
        sentences.append("Nobody in the key has such a name or identifier.")
    fitting = answers_fit(placing.row, key)
    if fitting:
        sentences.append(f"It has a right answer of {' and of '.join(fitting[:_MOST_LISTED])}.")
    return " ".join(filter(None, sentences))


def _why_replaced(placing: Placing, counted: dict[str, Placing], key: Key) -> str:
    student = str(placing.owner)
    would_earn = _marked(student, placing, [], key)["mark"]
    return f"It would earn {student} {would_earn}, but {counted[student].row.place} counts instead."


def _as_given(row: Submission) -> Line:
    """What was typed for each question, or what a cell that cannot be read shows."""
    cells = {}
    for question, cell in row.given.items():
        cells[f"{question} given"] = cell.message if isinstance(cell, Unreadable) else cell
    return cells


def _doubt_the_key(marks: pd.DataFrame, handed_in: HandedIn) -> None:
    """A question that everyone gets wrong is more likely a wrong column, or the key of another assignment."""
    for question, heading in handed_in.headings.items():
        verdicts = list(marks[question])
        attempts = verdicts.count("wrong") + verdicts.count("unreadable")
        if "right" not in verdicts and attempts >= _LEAST_TO_DOUBT_THE_KEY:
            remedy = f"Check that the column {heading!r} holds its answers, and that the key is this assignment's."
            notice(f"Nobody has {question} right. {remedy}")
