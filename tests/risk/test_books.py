import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymodels as pm
from tests.risk.cases import MARKET, gjr

FLAT = pm.constant_volatility(0.2)
BOOK = pd.DataFrame(
    {
        "type": ["put", "call", "stock"],
        "strike": [95, 105, None],
        "days": [63, 21, None],
        "quantity": [-10, 4, -3],
    }
)
OPTIONS = pm.Option(["put", "call"], [95, 105], days=[63, 21])


def test_a_books_greeks_are_its_positions():
    found, unit = pm.greeks(gjr(), BOOK, MARKET), pm.greeks(gjr(), OPTIONS, MARKET)
    for name, stock in {"value": 100, "delta": 1, "vega": 0, "vanna": 0, "min_variance_delta": 1}.items():
        assert_allclose(getattr(found, name), np.append(getattr(unit, name), stock) * [-10, 4, -3])
        assert found.total[name] == pytest.approx(getattr(found, name).sum())
    assert dict(pickle.loads(pickle.dumps(found)).total) == dict(found.total)
    assert found.to_frame()["quantity"].tolist() == [-10, 4, -3]


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_the_second_order_has_closed_forms(exercise):
    strikes, years = np.array([85.0, 95, 110, 130]), np.array([[0.25], [2.0]])
    found = pm.greeks(FLAT, pm.Option("call", strikes, years=years, exercise=exercise), pm.Market(100, 0.03))
    total = 0.2 * years**0.5
    d1 = (np.log(100 / strikes) + 0.03 * years) / total + total / 2
    d2, density = d1 - total, stats.norm.pdf(d1)
    assert_allclose(found.vanna, -density * d2 / 0.2, rtol=5e-3, atol=2e-3)
    assert_allclose(found.volga, 100 * density * years**0.5 * d1 * d2 / 0.2, rtol=5e-3, atol=0.2)
    assert_allclose(found.charm, -density * (0.03 / total - d2 / (2 * years)), rtol=5e-3, atol=1e-3)


def test_a_models_vanna_and_charm_are_changes_in_its_delta():
    process, found = gjr(), pm.greeks(gjr(), OPTIONS, MARKET)
    up, down = (
        pm.greeks(process.replace(variance=process.variance * x**2), OPTIONS, MARKET) for x in (1.02, 0.98)
    )
    step = 0.04 * (252 * process.variance) ** 0.5
    assert_allclose(found.vanna, (up.delta - down.delta) / step, rtol=0.01)
    assert_allclose(found.volga, (up.vega - down.vega) / step, rtol=0.02)
    later = pm.greeks(process, pm.Option(["put", "call"], [95, 105], days=[62, 20]), MARKET)
    assert_allclose(found.charm, (later.delta - found.delta) * 252, rtol=0.01)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_stress_is_a_new_price(exercise):
    book = BOOK.assign(exercise=exercise)
    risk = pickle.loads(pickle.dumps(pm.portfolio_risk(FLAT, book, MARKET, scenarios=2000)))
    grid = risk.stress(spot=[-0.3, 0, 0.1], vol=[-0.05, 0, 0.1])
    for (move, shift), gain in grid.stack().items():
        moved = pm.greeks(pm.constant_volatility(0.2 + shift), book, pm.Market(100 * (1 + move), 0.03))
        assert gain == pytest.approx(moved.total["value"] - risk.value, abs=0.01)


@pytest.mark.parametrize("kind", [pm.Option, pm.Digital])
def test_the_noise_is_a_plain_loop_over_volatilities(kind):
    rng, count = np.random.default_rng(1), 400_000
    spots = 100 * np.exp(-0.02 / 252 + 0.2 / 252**0.5 * rng.standard_normal(count))
    total = 0.2 * np.exp(0.08 * (rng.standard_t(5, count) * 0.6**0.5).clip(-6, 6)) * (29 / 252) ** 0.5
    d1 = np.log(spots / 108) / total
    later = stats.norm.cdf(d1 - total / 2)
    later = later if kind is pm.Digital else spots * stats.norm.cdf(d1 + total / 2) - 108 * later
    call, market = kind("call", 108, days=30), pm.Market(100)
    today = pm.greeks(FLAT, call, market)
    losses = later - today.value - today.delta * (spots - 100)
    risk = pm.portfolio_risk(FLAT, call, market, -1, stock=today.delta, days=1, vol_noise=0.08)
    assert abs(risk.value_at_risk - np.quantile(losses, 0.99)) < 4 * risk.stderr["value_at_risk"]
    assert "of its log is 0.08" in risk.summary()


def test_a_plain_process_says_what_it_leaves_out():
    risk = pm.portfolio_risk(FLAT, BOOK, MARKET, scenarios=2000)
    assert risk.vol_noise is None
    assert "vol_noise=" in risk.summary()


@pytest.mark.parametrize("seed", range(8))
def test_no_bought_option_loses_more_than_it_cost(seed):
    rng = np.random.default_rng(seed)
    market = pm.Market(100, date=f"2026-07-28 {rng.integers(10, 16)}:45", calendar="XNYS")
    contract = [pm.Option, pm.Digital][seed % 2]("call", rng.uniform(95, 110, 3), expiry="2026-08-11")
    risk = pm.portfolio_risk(gjr(), contract, market, 1, scenarios=4000, vol_noise=0.1 * (seed > 3))
    assert max(risk.value_at_risk, risk.shortfall) <= risk.value * (1 + 1e-9)
    assert (risk.positions["shortfall"] <= risk.positions["value"] * (1 + 1e-9)).all()


def test_a_study_measures_the_noise_of_its_quotes():
    rng, dates = np.random.default_rng(2), pd.bdate_range("2025-01-01", periods=230)
    returns = rng.normal(0, 0.01, len(dates))
    closes = pd.Series(100 * np.exp(returns.cumsum()), dates)
    vols = 0.2 * np.exp((rng.normal(0, 0.03, len(dates)) - 2 * returns).cumsum())
    frames = []
    for date, vol in zip(dates[30:], vols[30:], strict=True):
        rows = pd.DataFrame(
            {
                "date": date,
                "expiry": dates[-1] + pd.offsets.BDay(170),
                "type": "put",
                "strike": range(70, 140, 4),
            }
        )
        puts = pm.Option("put", rows["strike"], expiry=rows["expiry"])
        frames.append(rows.assign(price=pm.black_scholes(vol, puts, pm.Market(closes[date], date=date))))
    study = pm.backtest(closes, pd.concat(frames, ignore_index=True), ["black-scholes"], rate=0.0, workers=1)
    assert_allclose(study.vol_noise, 0.03, rtol=0.15)
    risk = pm.portfolio_risk(FLAT, BOOK, MARKET, scenarios=2000, vol_noise=study)
    assert risk.vol_noise == study.vol_noise.to_dict()


def test_the_upper_tail_mirrors_the_lower():
    returns = np.random.default_rng(3).standard_t(6, 900) * 0.01
    model = pm.get_model("garch", mean="zero", shocks="t")
    rolled = pm.rolling_forecast(
        model, returns=returns, window=600, refit=300, levels=[0.05, 0.95], workers=1
    )
    days = rolled.forecasts
    assert_allclose(
        days[["quantile_0.95", "shortfall_0.95"]], -days[["quantile_0.05", "shortfall_0.05"]], rtol=1e-6
    )
    assert rolled.tests().loc[0.95, "breaches"] == (days["return"] > days["quantile_0.95"]).sum()
    assert rolled.tests()["expected"].tolist() == [15, 15]


def test_a_rolling_forecast_holds_parameters_and_knows_events():
    returns = pd.Series(
        np.random.default_rng(4).normal(0, 0.01, 130), pd.bdate_range("2025-01-01", periods=130)
    )
    model, day = pm.get_model("constant", mean="zero"), returns.index[110]
    settings = {"window": 100, "levels": [0.01, 0.99], "fixed": {"variance": 1e-4}, "events": {day: 0.05}}
    days = pm.rolling_forecast(model, returns=returns, workers=1, **settings).forecasts
    assert_allclose(days["variance"], 1e-4 + 0.0025 * (days.index == day))
    assert_allclose(
        days["quantile_0.99"] - days["quantile_0.01"], 2 * stats.norm.ppf(0.99) * days["variance"] ** 0.5
    )
    assert_allclose(
        days["shortfall_0.99"] - days["shortfall_0.01"], 2 * 2.66521 * days["variance"] ** 0.5, rtol=1e-5
    )
