"""Each student's numbers: near the lesson's, fit to set, and with answers far from everyone else's.

A draw depends only on the seed, the lesson, the student's name and the answers that are already taken.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cppval.errors import InputError, notice
from cppval.notebook_tools.assignments import markets
from cppval.notebook_tools.assignments.lessons import Answers, Lesson, Numbers
from cppval.notebook_tools.assignments.students import Student

FAR = 20
"""How many tolerances apart two answers should be, if the class is small enough."""

FAR_ENOUGH = 5
"""How many they must be."""

TRIES = 1500
"""Sets of numbers whose answers are worked out for one student, before we give up."""

MARKET_TRIES = 300
"""Draws in search of one that is fit to set. In the course about half or more are, unless numbers are fixed."""

SPREAD = 0.2
"""The most by which a number moves, as a fraction of itself."""

SMALLEST_FACTOR = 3
LARGEST_FACTOR = 1000
"""All sums of money are multiplied by one factor between these, which is what keeps the answers far apart."""

_ROUNDING = 0.005  # The most that an answer loses by being given to two decimals.


@dataclass(frozen=True)
class Recipe:
    """How to draw the numbers of an assignment.

    Args:
        lesson: Whose numbers are varied.
        seed: Other words give other numbers.
        tolerance: The fraction by which an answer may miss the key.
        choices: The parameters that are picked from a list, and the list of each.
        not_money: The other parameters that are not sums of money.
    """

    lesson: Lesson
    seed: str
    tolerance: float
    choices: Mapping[str, Sequence[float]]
    not_money: Collection[str]

    @property
    def fixable(self) -> list[str]:
        """The parameters that a class list may set."""
        return [name for name in self.lesson.numbers if name in self.choices or name in self.not_money]


@dataclass(frozen=True)
class Drawn:
    """Numbers and answers by the student's name. They include any student who has left since she got a sheet."""

    numbers: dict[str, Numbers]
    answers: dict[str, Answers]
    closest: float
    """The least `distance` between two students' answers, or one's and the lesson's."""


def draw_for(students: Sequence[Student], recipe: Recipe, earlier: Mapping[str, Numbers]) -> Drawn:
    """Numbers for every student. One who is among the `earlier` keeps hers."""
    lesson = recipe.lesson
    numbers = dict(earlier)
    answers = {name: lesson.answers_to(kept) for name, kept in numbers.items()}
    _tell_of_unfit([student for student in students if student.name in earlier], earlier)

    for student in students:
        if student.name in numbers:
            continue
        taken = [lesson.printed, *answers.values()]
        try:
            numbers[student.name], answers[student.name] = _draw_apart(student, recipe, taken, len(students))
        except InputError as error:
            raise InputError(f"{student.place}: {error}") from None

    everyone = [lesson.printed, *answers.values()]
    closest = min(distance(everyone[position], everyone[:position]) for position in range(1, len(everyone)))
    if closest < FAR_ENOUGH * recipe.tolerance:
        remedy = "Lower it, or delete the assignment's folder."
        raise InputError(f"The numbers that the students already have were drawn for a tighter tolerance. {remedy}")
    return Drawn(numbers, answers, closest)


def distance(answers: Answers, others: Sequence[Answers]) -> float:
    """The least gap between one of these answers and the same answer of another, as a fraction of the larger."""
    mine = np.array(list(answers.values()))  # [question]
    theirs = np.array([list(other.values()) for other in others])  # [other, question]
    return float(np.min(abs(mine - theirs) / np.maximum(abs(mine), abs(theirs))))


def draw(recipe: Recipe, dice: random.Random, fixed: Numbers) -> Numbers:
    """One set of numbers that is fit to set, if the `fixed` ones and the lesson's own allow any."""
    for _ in range(MARKET_TRIES):
        numbers = markets.with_share_priced(_near_the_lesson(recipe, dice) | fixed, dice) | fixed
        if markets.is_fit_to_set(numbers, fixed):
            break
    return numbers


def _near_the_lesson(recipe: Recipe, dice: random.Random) -> Numbers:
    """Each number moved a little and rounded to two digits, so that it is easy to work with."""

    def moved(number: float, factor: float) -> float:
        return float(f"{number * factor * dice.uniform(1 - SPREAD, 1 + SPREAD):.2g}")

    def near(value: float | list[float], factor: float) -> float | list[float]:
        if isinstance(value, list):
            return [moved(item, factor) for item in value]
        return moved(value, factor)

    money_factor = SMALLEST_FACTOR * (LARGEST_FACTOR / SMALLEST_FACTOR) ** dice.random()  # Even in its logarithm.
    not_money = recipe.fixable
    numbers = {}
    for name, value in recipe.lesson.numbers.items():
        numbers[name] = near(value, 1 if name in not_money else money_factor)
    for name, values in recipe.choices.items():
        if name in numbers:
            numbers[name] = dice.choice(values)
    return numbers


def _draw_apart(student: Student, recipe: Recipe, taken: Sequence[Answers], class_size: int) -> tuple[Numbers, Answers]:
    """Draw until every answer is far from those that are taken, asking a little less of each draw than of the last."""
    dice = random.Random(f"{recipe.seed}/{recipe.lesson.path.stem}/{student.name}")
    least_gap = FAR_ENOUGH * recipe.tolerance
    room_for_each = np.log(LARGEST_FACTOR / SMALLEST_FACTOR) / class_size / 2  # Random draws fill half their range.
    first_gap = max(min(room_for_each, FAR * recipe.tolerance), least_gap)

    remedy = "Lower the tolerance, split the class in two, or fix fewer numbers in the class list."
    for gap in np.geomspace(first_gap, least_gap, TRIES):
        numbers = draw(recipe, dice, student.fixed)
        try:
            answers = recipe.lesson.answers_to(numbers)
        except AssertionError as refusal:  # The lesson's own checks rule these numbers out.
            remedy = str(refusal) or remedy
            continue
        if _is_worth_asking(numbers, answers, recipe) and distance(answers, taken) >= gap:
            if not markets.is_fit_to_set(numbers, student.fixed):
                cause = "Change what the class list fixes for her, or the lesson's own numbers."
                notice(f"{student.place}: in every draw, {markets.objection_to(numbers)}. {cause}")
            return numbers, answers
    raise InputError(f"No numbers keep the answers of {student.name} apart from {len(taken)} other sets. {remedy}")


def _is_worth_asking(numbers: Numbers, answers: Answers, recipe: Recipe) -> bool:
    """Whether rounding cannot spoil an answer, and something in the problem is worth doing."""
    smallest_answer = min(abs(answer) for answer in answers.values())
    largest_number = max(np.max(np.abs(value)) for value in numbers.values())
    two_decimals_are_ample = smallest_answer >= 10 * _ROUNDING / recipe.tolerance
    is_a_sliver = smallest_answer < 0.01 * largest_number  # Of the sums that it comes from.
    is_dull = max(answers.values()) < 0 < max(recipe.lesson.printed.values())
    return two_decimals_are_ample and not is_a_sliver and not is_dull


def _tell_of_unfit(students: Sequence[Student], numbers: Mapping[str, Numbers]) -> None:
    """Numbers that are kept may have been drawn by release 0.2.0, which had no rules for markets."""
    unfit = [student.name for student in students if not markets.is_fit_to_set(numbers[student.name], student.fixed)]
    if unfit:
        notice(
            f"Students who keep numbers that a teacher would hardly set: {len(unfit)}. For {unfit[0]}, "
            f"{markets.objection_to(numbers[unfit[0]])}. If no sheet has gone out, delete the assignment's folder."
        )
