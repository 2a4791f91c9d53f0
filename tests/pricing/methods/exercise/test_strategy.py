import numpy as np
import pytest

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato, garch22

FLAT = pm.constant_volatility(0.2)
MARKET = pm.Market(100, 0.05)


def test_a_long_put_starts_at_the_perpetual_boundary_and_ends_at_the_strike():
    table = pm.price(FLAT, american("put", 100, years=40), pm.Market(100, 0.1)).boundary
    assert table["boundary"].iloc[0] == pytest.approx(100 / (1 + 0.04 / 0.2), rel=0.002)
    assert table["boundary"].iloc[-1] == pytest.approx(100, rel=1e-4)
    assert np.all(table["far_boundary"] == 0)


@pytest.mark.parametrize(("side", "payout"), [("put", 0.0), ("call", 0.09), ("call", 0.03)])
def test_the_tree_and_the_lattice_draw_the_same_boundary(side, payout):
    option, market = american(side, 100, years=1), pm.Market(100, 0.05, payout)
    lattice, tree = (
        pm.price(FLAT, option, market, method).boundary for method in (None, pm.Tree(steps=8000))
    )
    days = [60, 126, 200]
    expected = np.interp(days, tree["day"], tree["boundary"])
    assert np.interp(days, lattice["day"], lattice["boundary"]) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("process", [FLAT, duan_simonato(), garch22()])
def test_exercise_now_switches_at_todays_boundary(process):
    option = american("put", 100, days=40)
    critical = pm.price(process, option, MARKET).boundary["boundary"].iloc[0]
    below, above = (pm.price(process, option, pm.Market(critical * shift, 0.05)) for shift in (0.996, 1.004))
    assert (below.exercise_now, above.exercise_now) == (True, False)
    assert below.value == 100 - critical * 0.996
    assert above.value > 100 - critical * 1.004


def test_a_higher_variance_and_more_time_both_delay_exercise():
    table = pm.price(duan_simonato(), american("put", [90, 100], days=30), MARKET).boundary
    assert list(table) == ["type", "strike", "days", "day", "variance", "boundary", "far_boundary"]
    surface = table.loc[1].query("0 < day < 30").pivot(index="day", columns="variance", values="boundary")
    assert surface.shape[1] > 5
    assert np.all(np.diff(surface, axis=0) > 0)
    assert np.all(np.diff(surface, axis=1) < 0)
    assert table.loc[0, "boundary"].to_numpy() == pytest.approx(0.9 * table.loc[1, "boundary"].to_numpy())


def test_negative_rates_give_a_band():
    process, option = pm.constant_volatility(0.08), american("put", 100, years=1)
    high, low = pm.price(process, option, pm.Market(100, -0.02, -0.05)).boundary.iloc[0][
        ["boundary", "far_boundary"]
    ]
    assert 40 < low < 45 < 85 < high < 95
    for spot, now in ((0.97 * low, False), (60, True), (1.03 * high, False)):
        for method in (pm.Lattice(), pm.Tree()):
            assert pm.price(process, option, pm.Market(spot, -0.02, -0.05), method).exercise_now == now


def test_a_call_has_a_boundary_on_its_dividend_days_only():
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(cash=3, days=15)])
    table = pm.price(duan_simonato(), american("call", 100, days=20), market).boundary
    assert set(table.dropna()["day"]) == {15, 20}


def test_the_plot_has_a_panel_an_option():
    pytest.importorskip("matplotlib")
    result = pm.price(duan_simonato(), american(["put", "call"], 100, days=20), MARKET, pm.LeastSquares(2000))
    put, call = result.plot_boundary().axes
    assert "exercise below" in put.get_title()
    assert "never" in call.get_title()
    assert sum(line.get_label().startswith("volatility") for line in put.lines) == 6


def test_a_european_has_no_strategy():
    result = pm.price(FLAT, pm.Option("put", 200, days=20), MARKET)
    assert (result.early_exercise_premium, result.exercise_now) == (0, False)
    assert "exercise_now" not in result.to_frame()
    with pytest.raises(pm.InputError, match="american"):
        result.plot_boundary()
