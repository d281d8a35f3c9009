"""Run notebooks through papermill: one, or one for each row of a grid."""

from cppval.batch.grid_run import run_batch
from cppval.batch.runner import Run, run_notebook
from cppval.shipped import NOTEBOOKS

EXAMPLE_GRID = NOTEBOOKS / "grid.csv"

__all__ = ["EXAMPLE_GRID", "Run", "run_batch", "run_notebook"]
