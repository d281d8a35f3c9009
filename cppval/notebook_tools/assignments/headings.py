"""What a column of a class list or of a form holds, judged by its heading.

A heading may be a gradebook's, such as `SIS User ID`, or a question that a teacher typed, such as `What is your name?`.
"""

from __future__ import annotations

import re
from enum import Enum, auto


class Holds(Enum):
    """The ways in which a column can say who a row is about."""

    STUDENT = auto()
    FULL_NAME = auto()
    FIRST_NAME = auto()
    LAST_NAME = auto()
    NAME = auto()  # It may be the whole name, or the first beside a surname.
    ID = auto()
    EMAIL = auto()


_PHRASES = {
    Holds.FULL_NAME: "fullname displayname participant whoareyou firstlastname lastfirstname firstnamelastname "
    "lastnamefirstname firstnamesurname surnamefirstname namesurname",
    Holds.FIRST_NAME: "firstname firstnames givenname givennames forename forenames",
    Holds.LAST_NAME: "lastname surname familyname",
    Holds.NAME: "name",
    Holds.ID: "id idnumber idno identifier sisid sisuserid sisloginid integrationid orgdefinedid userid username "
    "login loginid netid canvasid matriculationnumber matriculationno registrationnumber "
    "registrationno candidatenumber rollnumber rollno",
}
_MEANINGS = {phrase: holds for holds, phrases in _PHRASES.items() for phrase in phrases.split()}
"""What is left of a heading without its filler and spaces, and what the column then holds."""

_STUDENT_PHRASES = {"": Holds.STUDENT, "name": Holds.FULL_NAME, "number": Holds.ID, "no": Holds.ID}
"""What is left where the word `student` changes the meaning."""

_FILLER = re.compile(
    r"what|whats|is|please|enter|type|write|give|your|my|the|of|and|or|here|below|students?"
    r"|university|college|school|campus|official|legal"
)
_ASKS_FOR_A_NAME = re.compile(r"\b(your|full) name\b")  # "Tell us your name", but not "Name your price"
_MAIL = re.compile(r"e?mail(address)?")
_SOMEONE_ELSE = re.compile(r"(supervisor|tutor|teacher|instructor|advis[eo]r|parent|guardian|partner)s?")
_WORKS_WITH = re.compile(r"\bwork(ed)? with\b", re.IGNORECASE)  # "Who did you work with?"
_WORD = re.compile(r"[^\W_]+")  # "user" and "id" in "user_id"

_BY_THE_FORM = re.compile(r".*\[(score|feedback)\]|(points|feedback) - .*", re.IGNORECASE | re.DOTALL)
"""What a form that is a quiz adds beside each question, such as `Your name [Score]`."""

_NUMBERING = re.compile(r"^(?:(?:q|question)? ?\d+[.):]?\s+)+", re.IGNORECASE)  # "1. " or Canvas's "5012: "
_ASIDE = re.compile(r"\([^()]*\)")  # (as on your card)
_AFTERTHOUGHT = re.compile(r"([?:\n]|\. | as | - ).*", re.DOTALL)  # All from the "?" of "Your name? Be exact."


def is_added_by_the_form(heading: str) -> bool:
    """Whether a column holds a form's own score or feedback, and nothing that a student typed."""
    return bool(_BY_THE_FORM.fullmatch(heading))


def is_of_someone_else(heading: str) -> bool:
    """Whether a column of identifiers or addresses may be a partner's, a tutor's or the like, and not the student's.

    This reads the whole heading. `what_it_holds` reads only its core, so that `Name (not your partner's)` is a name.
    """
    words = _WORD.findall(heading.casefold())
    return _mention_someone_else(words) or bool(_WORKS_WITH.search(heading))


def _mention_someone_else(words: list[str]) -> bool:
    return any(_SOMEONE_ELSE.fullmatch(word) for word in words)


def what_it_holds(heading: str) -> Holds | None:
    """How the column under this heading names a person, or None if it does not.

    Example:
        >>> what_it_holds("1. What is your full name? (Required)")
        <Holds.FULL_NAME: 2>
    """
    if is_added_by_the_form(heading):
        return None
    core = _AFTERTHOUGHT.sub("", _ASIDE.sub("", _NUMBERING.sub("", heading)))
    core = re.sub(r"['’]", "", core.casefold())
    words = _WORD.findall(re.sub(r"^student(?!s\b)", "student ", core))  # StudentID is two words.

    if _mention_someone_else(words):
        return None
    if any(map(_MAIL.fullmatch, words)):
        return Holds.EMAIL
    phrase = "".join(word for word in words if not _FILLER.fullmatch(word))
    if {"student", "students"} & set(words) and phrase in _STUDENT_PHRASES:
        return _STUDENT_PHRASES[phrase]
    if phrase not in _MEANINGS and _ASKS_FOR_A_NAME.search(" ".join(words)):
        return Holds.NAME
    return _MEANINGS.get(phrase)
