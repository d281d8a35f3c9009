"""A quick share of `python tests/comparison`."""

import pytest

from comparison.command import compare, main

SOLVERS = ["open", "gurobi"]
ONCE_WRONG = [2, 54, 143, 151, 362, 471, 692, 764, 1171]
"""Seeds on which release 0.1.0 gave a wrong price, a false status, an error or dominated advice."""
ON_THE_EDGE = [23905, 25005]
"""Seeds in which a state of one in a million magnifies the last digit of a limit on risk."""


@pytest.mark.parametrize("seed", sorted({*range(50), *ONCE_WRONG, *ON_THE_EDGE}))
def test_every_answer_is_right_and_proven(seed):
    found, _ = compare(seed, SOLVERS)
    assert not found


@pytest.mark.parametrize("seed", range(50, 65))
def test_so_is_every_answer_when_the_solver_branches(seed):
    found, _ = compare(seed, SOLVERS, large=True)
    assert not found


def test_a_best_plan_that_rounding_takes_past_its_limit_is_not_passed_over():
    """She holds ten million shares, and her best plan without the project breaks a limit of 15 by 1e-8."""
    found, _ = compare(550, SOLVERS, harsh=True)
    assert not found


def test_nor_is_it_ruled_out_where_it_cannot_be_mended(monkeypatch):
    monkeypatch.setattr("cppval.engines.solving.relaxation.mended", lambda model, plan, most: plan)
    found, _ = compare(550, SOLVERS, harsh=True)
    assert {kind for kind, _, _ in found} == {"unproven"}


def test_a_limit_that_can_only_just_be_kept_gives_no_false_proof():
    """The least risk that she can have with the project is exactly her limit, so a breach of 5e-8 is worth a cent."""
    found, _ = compare(4341, SOLVERS)
    assert {kind for kind, _, _ in found} <= {"unproven"}


def test_a_position_of_billions_gives_true_bounds():
    found, _ = compare(913, SOLVERS, harsh=True)
    assert {kind for kind, _, _ in found} == {"unproven"}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(30816, id="the interior point method never ends"),
        pytest.param(31320, id="only the two sides of a price are proven infeasible"),
        pytest.param(32755, id="a security comes within a hair of an arbitrage"),
        pytest.param(32973, id="the simplex method sees a false ray"),
    ],
)
def test_numerical_trouble_gives_no_false_answer(seed):
    found, _ = compare(seed, SOLVERS, harsh=True)
    assert {kind for kind, _, _ in found} <= {"unproven"}


def test_the_command_counts_faults_and_fails_on_them(tmp_path, capsys):
    words = ["--seeds", "151", "--solvers", "open", "--workers", "1", "--cache", str(tmp_path)]
    assert main(words) == 0
    assert "false status: 0" in capsys.readouterr().out
    (stored,) = tmp_path.glob("*/151.json")
    stored.write_text('{"outcome": "infeasible"}')
    assert main(words) == 1
    assert "false status: 1 in seeds 151" in capsys.readouterr().out
