"""Problems and results as folders of CSV files, workbooks and DataFrames."""

from cppval.files.example import example_problem, write_example
from cppval.files.reading import located, read_problem
from cppval.files.workbook import write_workbook
from cppval.files.writing import problem_tables, write_problem

__all__ = [
    "example_problem",
    "located",
    "problem_tables",
    "read_problem",
    "write_example",
    "write_problem",
    "write_workbook",
]
