"""The explorer's callbacks without a browser, and what its notebook says will happen."""

import pytest
from pytest import approx

import cppval as cv
from cppval.notebook_tools.explorer import Explorer


@pytest.fixture
def explorer(monkeypatch):
    """An explorer that leaves out the drawing, which is slow."""
    monkeypatch.setattr("cppval.notebook_tools.explorer.Figure.savefig", lambda *args, **options: None)
    return Explorer()


def test_the_picture_table_and_message_follow_a_slider():
    explorer = Explorer()
    before = bytes(explorer.picture.value), explorer.message.value
    assert before[0].startswith(b"\x89PNG") and "15.56" in explorer.table.value
    explorer.rate.value = 0.03
    expected = cv.value(cv.paper.problem(risk_free_rate=0.03), "exponential:0.003", solver="open").selling_price
    assert list(explorer.prices.selling_price) == approx(list(expected))
    assert f"{expected['D']:.2f}" in explorer.table.value
    assert bytes(explorer.picture.value) != before[0] and explorer.message.value != before[1]


def test_risk_aversion_raises_the_insuring_project_and_spares_the_replicated_one(explorer):
    before = explorer.prices.selling_price
    explorer.attitudes["exponential"].value = 0.05
    after = explorer.prices.selling_price
    assert after["A"] > before["A"] + 1 and after["D"] == approx(15.5556, abs=1e-3)
    explorer.securities.value = False
    assert abs(explorer.prices.selling_price["D"] - 15.5556) > 1


def test_higher_costs_make_her_decline_what_has_a_negative_price(explorer):
    explorer.costs.value = 1.1
    declined = explorer.solution.strategy.loc["0"] == "decline"
    assert 0 < declined.sum() < 4 and list(declined) == list(explorer.prices.selling_price < 0)


def test_each_kind_shows_its_own_slider(explorer):
    explorer.kind.value = "power"
    assert [kind for kind, slider in explorer.attitudes.items() if slider.layout.display != "none"] == ["power"]
    assert (explorer.prices.selling_price - explorer.prices.buying_price).abs().max() > 0.01


def test_projects_can_all_be_switched_off(explorer):
    for left, switch in zip(["BCD", "CD", "D", ""], explorer.projects.values()):
        switch.value = False
        assert list(explorer.prices.index) == list(left)
    assert explorer.solution.mean > 500 * 1.08**2


def test_an_error_replaces_the_answer_until_it_is_mended(explorer):
    explorer.kind.value = "neutral"
    assert "UnboundedError" in explorer.message.value
    assert (explorer.prices, explorer.table.value, explorer.picture.layout.display) == (None, "", "none")
    explorer.securities.value = False
    assert "Error" not in explorer.message.value and explorer.picture.layout.display is None
    assert explorer.prices.selling_price["A"] == approx(-10 + 0.5 * (100 / 1.08 - 60) / 1.08)


def test_a_bug_is_shown_and_raised(explorer, monkeypatch):
    monkeypatch.setattr("cppval.notebook_tools.explorer.value", lambda *args, **options: {}["<key>"])
    with pytest.raises(KeyError):
        explorer.update()
    assert "KeyError" in explorer.message.value and "&lt;key&gt;" in explorer.message.value


def test_the_last_answer_gives_way_to_a_busy_sign_while_it_works(explorer, monkeypatch):
    seen = []

    def value(*arguments, **options):
        seen.append((explorer.message.value, explorer.table.layout.visibility, explorer.picture.layout.visibility))
        return cv.value(*arguments, **options)

    monkeypatch.setattr("cppval.notebook_tools.explorer.value", value)
    explorer.costs.value = 1.1
    assert "Working" in seen[0][0] and seen[0][1:] == ("hidden", "hidden")
    assert "Working" not in explorer.message.value and explorer.table.layout.visibility is None


def test_the_advice_to_limit_her_trading_can_be_followed(explorer):
    explorer.kind.value = "neutral"
    assert "borrowing and short sales" in explorer.message.value
    explorer.borrowing.value = explorer.short_sales.value = False
    assert len(explorer.prices) == 4 and "equals the mean" in explorer.message.value


def test_the_market_investor_needs_no_number_and_agrees_on_what_is_replicated(explorer):
    explorer.kind.value = "market"
    assert explorer.prices.selling_price["D"] == approx(15.5556, abs=1e-3)
    assert all(slider.layout.display == "none" for slider in explorer.attitudes.values())


def test_her_own_problem_has_her_parameters_and_sliders_on_her_scale():
    results = [cv.Outcome("oil", 1, "drill", "p", 9e6), cv.Outcome("dry", 1, "drill", "1 - p")]
    well = cv.Project(r"$\foo$", [cv.Action("drill", amount=-1e6), *results])
    explorer = Explorer(problem=cv.Problem(cv.Periods(1), [well], parameters={"p": 0.5}))
    assert 1e6 < explorer.investor.risk_tolerance < 1e7
    explorer.kind.value = "neutral"
    explorer.parameters["p"].value = 0.25
    assert explorer.prices.selling_price.iloc[0] == approx(1.25e6)
    explorer.parameters["p"].value = 2
    assert explorer.prices is None and "probability" in explorer.message.value
