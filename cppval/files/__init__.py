"""Problems and results as folders of CSV files, workbooks and DataFrames."""

from cppval.files.reading import located, read_problem

__all__ = ["located", "read_problem"]
