"""Quotes that a known model made, as they trade, come back alike from every call that reads them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests import loops

pytestmark = pytest.mark.filterwarnings("error")

VARIANCE, DATES = 2e-4, pd.to_datetime(["2026-03-17", "2026-03-18"])
TRUTH = pm.get_model("constant", mean="risk-neutral").specify({"variance": VARIANCE})
KNOWN = {
    "calendar": "XNYS",
    "dividends": [pm.Dividend(fraction=0.01, date="2026-04-08")],
    "events": [pm.Event("2026-03-24 14:00", 0.03)],
}
SERIES = {"2026-03-20 09:30": "SPX", "2026-03-20": "SPXW", "2026-03-27": "SPXW", "2026-04-17 09:30": "SPX"}


def chain(date, time="11:00"):
    market, parts = pm.Market(100, 0.04, date=f"{date:%Y-%m-%d} {time}", **KNOWN), []
    for expiry, root in SERIES.items():
        found = pm.price(TRUTH, pm.Option([["put"], ["call"]], np.arange(96.0, 105), expiry=expiry), market)
        rows = found.to_frame()[["type", "strike"]].assign(expiry=expiry[:10], settles=expiry, root=root)
        parts.append(rows.assign(bid=found.value.ravel() - 0.005, ask=found.value.ravel() + 0.005))
    rows = pd.concat(parts, ignore_index=True).query("bid > 0")
    return rows.assign(date=date, time=time, underlying=100.0, rate=0.04)


@pytest.fixture(scope="module")
def quotes():
    return pd.concat(map(chain, DATES), ignore_index=True)


def test_a_calibration_and_a_surface_give_the_quotes_back_also_once_saved(quotes, tmp_path):
    last = quotes[quotes["date"] == DATES[-1]]
    options = pm.Option(last["type"], last["strike"], expiry=last["settles"])
    calibration = pm.calibrate(TRUTH.replace({"variance": 1e-4}), last, **KNOWN)
    surface = pm.anchor(TRUTH, quotes, **KNOWN)
    assert calibration.params["variance"] == pytest.approx(VARIANCE, rel=2e-3)
    assert surface.market.date == pd.Timestamp("2026-03-18 11:00")
    for subject in (calibration.process, surface):
        subject.save(tmp_path / "saved.json")
        for one in (subject, pm.load(tmp_path / "saved.json")):
            assert_allclose(pm.price(one, options).value, (last["bid"] + last["ask"]) / 2, atol=0.005)
    pd.testing.assert_frame_equal(pm.load(tmp_path / "saved.json").errors, surface.errors, check_dtype=False)


def test_a_backtest_gives_them_back(quotes):
    days = pd.bdate_range(end=DATES[-1], periods=301)
    moves = np.append(np.random.default_rng(0).normal(0, VARIANCE**0.5, 300), 0).cumsum()
    closes = pd.Series(100 * np.exp(moves - moves[-1]), days)
    entries = {"calibrated": pm.Calibrated(TRUTH.model, shrinkage=0), "anchored": "anchored"}
    prices = pm.backtest(closes, quotes, entries, window=250, workers=1, start=DATES[-1], **KNOWN).prices
    assert_allclose(prices["calibrated"], prices["market"], atol=0.005)
    assert_allclose(prices["anchored"], prices["market"], atol=0.06)


def test_every_call_drops_the_same_quotes(quotes):
    rows = quotes[quotes["date"] == DATES[-1]].reset_index(drop=True)
    rows.loc[0, "bid"], rows.loc[1, ["bid", "ask"]], rows.loc[2, ["bid", "ask"]] = 0, np.nan, [150, 151]
    closes = pd.Series(100 * np.exp(0.01 * (np.arange(301) % 2)), pd.bdate_range(end=DATES[-1], periods=301))
    study = pm.backtest(closes, rows, ["black-scholes"], workers=1, window=250, **KNOWN)
    expected = {"zero bid": 1, "no price": 1, "outside the no-arbitrage bounds": 1}
    assert dict(study.dropped) == dict(pm.calibrate(TRUTH, rows, **KNOWN).dropped) == expected


def test_a_coins_futures_are_forwards_and_its_options_end_at_eight():
    now, parts = "2026-06-21 20:00", []
    for day, code in (("2026-06-22", "22JUN26"), ("2026-07-31", "31JUL26"), ("2026-12-25", "25DEC26")):
        years = (pd.Timestamp(f"{day} 08:00") - pd.Timestamp(now)) / pd.Timedelta(days=365)
        future, strikes = 60_000 * np.exp(0.1 * years), np.array([59_000, 60_000, 61_000])
        market = pm.Market(future, date=now, calendar="24/7")
        prices = pm.black_scholes(0.5, pm.Option("call", strikes, expiry=f"{day} 08:00"), market)
        symbols = [f"BTC-{code}-{strike}-C" for strike in strikes]
        parts.append(
            pd.DataFrame(
                {"expiry": day, "strike": strikes, "price": prices, "symbol": symbols, "underlying": future}
            )
        )
    rows = pd.concat(parts).assign(date=now[:10], time=now[11:], type="call")
    found = pm.calibrate(pm.constant_volatility(0.4), rows)
    assert_allclose(found.errors["market_vol"], 0.5, atol=1e-6)
    assert found.market.spot == pytest.approx(60_000, rel=2e-4)


def test_parity_gives_the_rate_that_the_spreads_demand():
    options = pm.Option([["put"], ["call"]], np.arange(70.0, 131, 2), expiry="2027-03-19")
    rows = pm.price(TRUTH, options, pm.Market(100, 0.05, date=DATES[0])).to_frame()
    rows = rows.assign(date=DATES[0], bid=rows["value"] - 0.02, ask=rows["value"] + 0.02)
    found = pm.calibrate(TRUTH, rows[["date", "expiry", "type", "strike", "bid", "ask"]], rate=0.03)
    assert found.market.rate == pytest.approx(0.05)
    assert "parity refutes a rate of 3.00%" in found.summary()


def test_quotes_leave_the_law_under_p_as_it_was(tmp_path):
    start, market = loops.process("gjr"), pm.Market(100, date=DATES[0])
    puts = pm.Option("put", np.arange(88.0, 103, 2), expiry="2026-05-15")
    prices = pm.black_scholes(0.22 - 0.9 * np.log(puts.strike / 100), puts, market)
    rows = pd.DataFrame({"type": "put", "strike": puts.strike, "price": prices, "underlying": 100.0})
    found = pm.calibrate(start, rows.assign(date=DATES[0], expiry="2026-05-15"))
    found.process.save(tmp_path / "saved.json")
    for process in (found.process, pm.load(tmp_path / "saved.json")):
        assert process.quantile(0.01, days=10) == start.quantile(0.01, days=10)
        assert process.update(returns=[-0.02]).forecast(1) == start.update(returns=[-0.02]).forecast(1)

    # The options are revalued in the calibrated state that the worst return leads to.
    risk, fall = pm.portfolio_risk(found, puts, quantity=-1, days=1, vol_noise=0), start.quantile(0.01)
    later = pm.Market(100 * np.exp(fall), date=DATES[1])
    loss = pm.price(found.process.update(returns=[fall]), puts, later).value.sum() + risk.value
    assert risk.value_at_risk == pytest.approx(loss, rel=0.03)


def test_a_parameter_that_moves_no_price_is_held(quotes):
    start = loops.process("constant", mean="duan")
    found = pm.calibrate(start, quotes[quotes["date"] == DATES[-1]], free=["variance", "lam"], **KNOWN)
    assert (found.free, found.params["lam"]) == (("variance",), start.params["lam"])
    assert "no price depends on lam" in found.summary()


def test_a_surface_takes_an_event_after_its_last_expiry_from_the_market(quotes):
    surface, put = pm.anchor(TRUTH, quotes, **KNOWN), pm.Option("put", 100, expiry="2026-06-19")
    later = pm.Market(**vars(surface.market) | {"events": [pm.Event("2026-05-01", 0.08)]})
    vols = [pm.price(surface, put, one).implied_vol for one in (None, later)]
    assert (vols[1] ** 2 - vols[0] ** 2) * 93.2 / 365 == pytest.approx(0.08**2, rel=0.05)
