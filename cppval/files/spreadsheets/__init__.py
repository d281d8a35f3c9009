"""Cells and numbers in CSV files, workbooks and DataFrames. Nothing here knows what a problem is."""
