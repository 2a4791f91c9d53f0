from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymodels as pm
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import resolve

SIDES, STRIKES = [["call"], ["put"]], [85, 95, 100, 104, 112]
CASH = [pm.Dividend(cash=1.5, days=20), pm.Dividend(cash=1.5, days=83)]
MIXED = [pm.Dividend(fraction=0.02, days=1), pm.Dividend(cash=1, days=1), pm.Dividend(cash=2, days=126)]
MARKETS = {
    "interest": pm.Market(100, 0.06),
    "yield": pm.Market(100, 0.02, 0.07),
    "negative rate": pm.Market(100, -0.02),
    "two boundaries": pm.Market(100, -0.01, -0.04),
    "cash": pm.Market(100, 0.05, dividends=CASH),
    "cash under a negative rate": pm.Market(100, -0.01, 0.01, dividends=CASH),
    "tomorrow and at the expiry": pm.Market(100, 0.04, dividends=MIXED),
}


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
@pytest.mark.parametrize(
    "terms", [{"exercise": "american"}, {"exercise": "bermudan", "exercise_days": [0, 20, 60, 61]}]
)
def test_the_lattices_prices_give_back_their_volatility(market, terms):
    options = pm.Option(SIDES, STRIKES, days=126, **terms)
    prices = pm.price(pm.constant_volatility(0.27), options, market).value
    assert_allclose(pm.implied_vol(prices, options, market), 0.27, atol=1e-4)


def test_a_random_chain_round_trips_with_its_own_rates_and_forwards():
    rng, count = np.random.default_rng(0), 300
    vols, years = np.exp(rng.uniform(np.log([[0.08], [0.004]]), np.log([[1.5], [3]]), (2, count)))
    strikes = 100 * np.exp(rng.uniform(-3, 3, count) * vols * np.sqrt(years))
    carry = {
        "rate": rng.uniform(-0.02, 0.09, count),
        "forward": 100 * np.exp(rng.uniform(-0.05, 0.08, count) * years),
    }
    options = pm.Option(
        rng.choice(["call", "put"], count), strikes, years=years, exercise="american", **carry
    )
    batch = resolve(options, pm.Market(100))
    chain = Americans.of(batch)
    prices = chain.value(vols)
    found = pm.implied_vol(prices, options, pm.Market(100))
    assert_array_equal(np.isnan(found), prices == batch.intrinsic)
    assert np.isfinite(found).sum() > 250
    # `value` takes one tree, whose own error shows near the boundary of exercise.
    assert np.nanquantile(np.abs(found - vols), 0.95) < 1e-4
    assert np.nanmax(np.abs(found - vols)) < 1e-3
    assert np.all(chain.premium(vols) > -1e-4)
    assert_array_equal(
        replace(chain, threads=1).implied_vol(prices), replace(chain, threads=3).implied_vol(prices)
    )


@pytest.mark.parametrize(("rate", "cash"), [(0.05, 0.0), (0.05, 1.2), (-0.01, 1.2)])
def test_quantlibs_finite_differences_give_back_their_volatility(rate, cash):
    ql = pytest.importorskip("QuantLib")
    today, count, paid = ql.Date(2, 3, 2026), ql.Actual365Fixed(), (30, 121)
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, count)),
    )
    theirs = ql.DividendVector([today + days for days in paid], [cash] * 2)
    engines = [ql.FdBlackScholesVanillaEngine(process, theirs, steps, 600) for steps in (400, 800)]
    dividends = [pm.Dividend(cash=cash, years=days / 365) for days in paid]
    market = pm.Market(100, rate, date=today.ISO(), dividends=dividends)
    for side, kind in (("call", ql.Option.Call), ("put", ql.Option.Put)):
        for strike in (88, 100, 113):
            peer = ql.VanillaOption(
                ql.PlainVanillaPayoff(kind, strike), ql.AmericanExercise(today, today + 182)
            )
            coarse, fine = (peer.setPricingEngine(engine) or peer.NPV() for engine in engines)
            option = pm.Option(side, strike, expiry=(today + 182).ISO(), exercise="american")
            # Their error is of first order in the time step.
            assert pm.implied_vol(2 * fine - coarse, option, market) == pytest.approx(0.3, abs=5e-5)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_bad_quote_is_nan_by_itself(exercise):
    puts = pm.Option("put", 110, days=[63, 63, 63, 63, 63, 0], exercise=exercise)
    prices = pd.Series([11.5, None, 0, 5, 120, 10], dtype="Float64")
    for given in (prices, prices.to_numpy(float, na_value=np.nan), [11.5, None, 0, 5, 120, 10]):
        found = pm.implied_vol(given, puts, pm.Market(100, 0.05))
        assert found[0] == pm.implied_vol(
            11.5, pm.Option("put", 110, days=63, exercise=exercise), pm.Market(100, 0.05)
        )
        assert np.isnan(found[1:]).all()


def test_a_price_at_the_exercise_value_has_no_volatility_and_one_a_cent_above_has():
    put, market = pm.Option("put", 130, days=126, exercise="american"), pm.Market(100, 0.05)
    at, under, above = pm.implied_vol([30, 29.9, 30.01], put, market)
    assert np.isnan([at, under]).all()
    assert pm.price(pm.constant_volatility(above), put, market).value == pytest.approx(30.01, abs=2e-4)


def test_a_price_under_that_of_waiting_for_the_dividend_has_no_volatility():
    put, market = pm.Option("put", 130, days=63, exercise="american"), pm.Market(100, 0.02, dividends=CASH)
    assert np.isnan(pm.implied_vol(31, put, market))


def test_a_call_that_is_never_exercised_has_blacks_volatility():
    american, european = (
        pm.Option("call", STRIKES, days=30, exercise=one) for one in ("american", "european")
    )
    prices = pm.black_scholes(0.4, european, MARKETS["interest"])
    assert_allclose(pm.implied_vol(prices, american, MARKETS["interest"]), 0.4, rtol=1e-10)


def test_another_forward_is_another_cost_of_borrowing():
    options = pm.Option(SIDES, STRIKES, days=[[10], [126]], exercise="american")
    free, costly = (resolve(options, pm.Market(100, 0.05, cost, dividends=CASH)) for cost in (0, 0.03))
    moved = Americans.of(free).at_forward(costly.forward)
    assert_allclose(moved.carry, 0.02, rtol=1e-9)
    assert_allclose(moved.value(np.full(10, 0.3)), Americans.of(costly).value(np.full(10, 0.3)), rtol=1e-9)
