"""Numbers as people type them."""

import pytest

from cppval.errors import InputError
from cppval.files.numbers import Marks, parse_number

READ = {
    "8%": 0.08, "8,5 %": 0.085, "1.1%": 0.011, "1/8": 0.125, "-1/4": -0.25, "⅛": 0.125, "$1,200.00": 1200,
    "$1,200": 1200, "(150)": -150, "($1,200.50)": -1200.5, "−150": -150, "-$5": -5, "150-": -150, "+3": 3,
    "1.200,50 €": 1200.5, "1\u202f200,5": 1200.5, "1'200.5": 1200.5, "1,200,000": 1.2e6, "1,20,000": 1.2e5,
    "0,125": 0.125, "1.125": 1.125, "1234,567": 1234.567, "1,25E-01": 0.125, ".5": 0.5, "$ -": 0, "１２": 12,
}  # fmt: skip
REFUSED = ["", "-", "nan", "inf", "1e999", "1/0", "1_000", "1,2,3", "12 5", "--5", "(5", "(-5)", "10²", "1½"]


@pytest.mark.parametrize(("text", "value"), READ.items())
def test_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("cell", [*REFUSED, True, None, float("nan")])
def test_what_is_not_a_number(cell):
    with pytest.raises(InputError, match="not a finite number"):
        parse_number(cell)


@pytest.mark.parametrize("text", ["08-Jan", "1-Aug", "Jan-08", "1/8/2025", "2025-01-08 00:00:00", "01.08.2025"])
def test_dates(text):
    with pytest.raises(InputError, match="is a date"):
        parse_number(text)


@pytest.mark.parametrize(
    ("text", "others", "delimiter", "value"),
    [
        ("1,200", [], ",", None),
        ("1,200", ["0.5"], ",", None),
        ("1,200", ["3,400.00"], ",", 1200),
        ("1,200", [], ";", None),
        ("1,200", ["0,5"], ";", 1.2),
        ("1,200", ["0,5", "3,400.00"], ";", None),
        ("1.200", [], ",", 1.2),
        ("1.200", [], "\t", None),
        ("1.200", ["0,5"], ";", None),
        ("1.200", ["0.5"], ";", 1.2),
        ("1.200", ["3.400,00"], ";", 1200),
    ],
)
def test_three_digits_after_a_mark_need_evidence(text, others, delimiter, value):
    marks = Marks.of([text, *others], delimiter)
    if value is None:
        with pytest.raises(InputError, match=r"ambiguous: it may mean 1200 or 1\.2\."):
            parse_number(text, marks)
    else:
        assert parse_number(text, marks) == value
