import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests.risk.cases import MARKET, gjr, one_day

STRIKES = np.array([92.0, 100.0, 106.0])


def changes(process, kind, days, count, **terms):
    """Tomorrow's spots and values, each filtered and priced on its own."""
    returns, later = one_day(process, MARKET, count), kind("put", STRIKES, days=days - 1, **terms)
    spots = 100 * np.exp(returns)
    values = [
        pm.price(process.update(returns=[y], rate=0.03), later, pm.Market(spot, 0.03)).value
        for y, spot in zip(returns, spots, strict=True)
    ]
    return spots, np.array(values)


@pytest.mark.parametrize(
    ("kind", "days"), [(pm.Option, 1), (pm.Option, 3), (pm.Option, 40), (pm.Digital, 20)]
)
def test_no_multiple_of_it_leaves_less_variance(kind, days):
    spots, values = changes(gjr(), kind, days, 300)
    ratios = pm.greeks(gjr(), kind("put", STRIKES, days=days), MARKET).min_variance_delta
    assert_allclose(ratios, np.polyfit(spots, values, 1)[0], atol=2e-3 * np.abs(ratios).max() + 1e-3)
    left = [np.var(values[:, 1] - multiple * ratios[1] * spots) for multiple in (0.98, 1, 1.02)]
    assert np.argmin(left) == 1


def test_leverage_lowers_it_and_parity_holds():
    found = pm.greeks(gjr(), pm.Option([["call"], ["put"]], STRIKES, days=63), MARKET)
    assert (found.min_variance_delta < found.delta - 0.02).all()
    assert_allclose(found.min_variance_delta[0] - found.min_variance_delta[1], 1, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(found)).min_variance_delta, found.min_variance_delta)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_at_constant_volatility_it_is_the_delta(exercise):
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(cash=1, days=30)])
    found = pm.greeks(
        pm.constant_volatility(0.3), pm.Option("put", STRIKES, days=126, exercise=exercise), market
    )
    assert_allclose(found.min_variance_delta, found.delta, atol=2e-3)


def test_an_expired_option_keeps_its_delta():
    found = pm.greeks(gjr(), pm.Option("put", 110, days=[0, 5]), MARKET)
    assert found.min_variance_delta[0] == -1


@pytest.mark.filterwarnings("error::pymodels.PymodelsWarning")
def test_a_surface_hedges_as_it_moves():
    process, today = gjr(), pd.Timestamp("2026-03-02")
    grid = pd.MultiIndex.from_product([pd.to_datetime(["2026-04-17", "2026-06-19"]), np.arange(85.0, 116, 3)])
    quotes = grid.to_frame(index=False, name=["expiry", "strike"]).assign(
        date=today, type="put", underlying=100.0
    )
    market, chain = pm.Market(100, date=today), pm.Option("put", quotes["strike"], expiry=quotes["expiry"])
    surface = pm.anchor(process, quotes.assign(price=pm.price(process, chain, market).value, forward=100.0))
    puts, returns = pm.Option("put", STRIKES, expiry="2026-04-17"), one_day(surface.process, market, 24)
    tomorrow = [pm.Market(100 * np.exp(y), date="2026-03-03") for y in returns]
    values = [
        pm.price(surface.update(returns=[y]), puts, one).value
        for y, one in zip(returns, tomorrow, strict=True)
    ]
    wanted = np.polyfit(100 * np.exp(returns), np.array(values), 1)[0]
    assert_allclose(pm.greeks(surface, puts, market).min_variance_delta, wanted, atol=0.01)


def test_the_greeks_are_drawn():
    figure = pm.greeks(gjr(), pm.Option("put", STRIKES, days=[[21], [63]]), MARKET).plot()
    assert [len(panel.lines) for panel in figure.axes] == [2] * 6
