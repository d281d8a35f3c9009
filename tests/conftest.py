"""Fixtures that choose the engine. Left to itself the rollback answers many questions, whichever solver is named."""

import pytest

ROLLBACK = "cppval.valuation.search_or_rollback.ROLLBACK"


@pytest.fixture
def the_search_alone(monkeypatch):
    monkeypatch.setattr(ROLLBACK, False)


@pytest.fixture(params=["usual engine", "search"])
def either_engine(request, monkeypatch):
    """Runs a test as a user would, and again with the search alone, so that its solver is sure to be used."""
    if request.param == "search":
        monkeypatch.setattr(ROLLBACK, False)
