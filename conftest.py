"""Settings for every test, including the notebooks that nbval runs."""

import os

import pytest

os.environ["CPPVAL_PROGRESS"] = "0"  # A progress bar would be output that comes and goes.


@pytest.fixture(params=["open", "gurobi"])
def solver(request):
    return request.param
