from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from pymodels.surface.drivers import PRIOR
from pymodels.surface.forecast import Forecast
from pymodels.surface.learning import NormalEquations
from tests.shared import shared_file
from tests.study.market import QUICK, RATE, black, contracts, market

ENTRIES = ["anchored", "anchored(har)", "sticky-strike", "sticky-moneyness"]


@cache
def plain():
    return pm.backtest(*market(4), ENTRIES, **QUICK)


def test_later_closes_later_quotes_and_the_days_own_prices_change_no_forecast():
    history, quotes = market(4)
    date, rng = history.index[-2], np.random.default_rng(1)
    history[history.index > date] *= 0.93
    quotes.loc[quotes["date"] > date, ["strike", "underlying", "forward", "rate"]] *= 0.95
    own = quotes["date"] >= date
    quotes.loc[own, ["bid", "ask"]] *= rng.uniform(1.1, 1.5, (own.sum(), 1))
    before, after = plain().prices, pm.backtest(history, quotes, ENTRIES, **QUICK).prices
    early = before["date"] <= date
    pd.testing.assert_frame_equal(after[ENTRIES][early], before[ENTRIES][early], check_exact=True)
    assert (after[ENTRIES] != before[ENTRIES])[~early].all().all()
    assert plain().notes.empty


def test_it_resumes_and_runs_on_an_executor_to_the_same_bits(tmp_path):
    history, quotes = market(4)
    pm.backtest(history, quotes, ["anchored"], end=history.index[-2], store=tmp_path, **QUICK)
    with ThreadPoolExecutor(2) as executor:
        settings = QUICK | {"workers": None, "executor": executor}
        resumed = pm.backtest(history, quotes, ["anchored"], store=tmp_path, **settings)
    assert len(list(tmp_path.glob("*/*.json"))) == 4
    pd.testing.assert_series_equal(resumed.prices["anchored"], plain().prices["anchored"], check_exact=True)


def test_the_weights_start_at_the_prior_and_find_a_true_one():
    table = plain().params["anchored"]
    assert table.iloc[1].to_dict() == pytest.approx({name: mean for name, (mean, _) in PRIOR.items()})
    assert (table.iloc[2] != table.iloc[1]).all()

    rng, evidence = np.random.default_rng(0), NormalEquations()
    for _ in range(150):
        forecast = Forecast(np.full(20, -3.0), np.eye(1, len(PRIOR)) * rng.normal(0, 0.1) + np.zeros((20, 1)))
        truth = forecast.log_vols({"model": 0.8}) + rng.normal(0, 0.02)
        evidence = evidence.after(forecast, np.full(20, 30.0), np.linspace(-0.1, 0.1, 20), truth)
    assert evidence.weights["model"] == pytest.approx(0.8, abs=0.08)


def test_a_surface_with_the_learned_weights_gives_the_same_forecast():
    (history, quotes), study = market(4), plain()
    fit = pm.fit(pm.get_model("ngarch", mean="risk-neutral"), history.iloc[-252:-1])
    surface = pm.anchor(
        fit, quotes[quotes["date"] == history.index[-2]], response=study.params["anchored"].iloc[-1]
    )
    rows = study.prices[study.prices["date"] == history.index[-1]]
    ours = pm.price(surface.update(history), *contracts(rows))
    np.testing.assert_allclose(ours.implied_vol, study.implied_vols["anchored"][rows.index], atol=0.004)


def test_an_event_is_sized_from_the_quotes_and_taken_out_once_it_has_passed():
    history = market(2)[0]
    before, event = history.index[-2:]
    history.loc[event, "close"] = history.loc[before, "close"] * 0.94
    rows = []
    for date in (before, event):
        spot = history.loc[date, "close"]
        for days in (7, 12, 22, 42, 62):
            expiry = before + pd.offsets.BDay(days)
            years = (expiry - date).days / 365
            for strike in np.arange(0.8, 1.2, 0.02) * history.loc[before, "close"]:
                total, sign = (
                    np.sqrt(0.2**2 * years + 0.06**2 * (date < event)),
                    np.sign(strike - spot + 1e-9),
                )
                price = np.exp(-RATE * years) * black(spot, strike, total, sign)
                rows.append((date, expiry, "call" if sign > 0 else "put", strike, price, spot, RATE))
    quotes = pd.DataFrame(rows, columns=["date", "expiry", "type", "strike", "price", "forward", "rate"])
    study = pm.backtest(history, quotes, ["anchored", "sticky-strike"], events=[event], **QUICK)
    rmse = study.losses()["rmse"]
    assert rmse["anchored"] < 0.15 * rmse["sticky-strike"]


def test_it_hedges_a_market_whose_volatility_rises_in_a_fall_with_less_than_the_black_scholes_delta():
    hedges = pm.backtest(*market(14), ["anchored", "sticky-strike"], hedge=True, **QUICK).hedges.dropna()
    near = hedges[(hedges["strike"] / hedges["underlying"] - 1).abs() < 0.01]
    first, later = (near[(near["date"] == near["date"].min()) == is_first] for is_first in (True, False))
    assert len(later)
    np.testing.assert_allclose(first["anchored"], first["black-scholes-delta"])
    assert later["anchored"].mean() < later["black-scholes-delta"].mean()
    np.testing.assert_allclose(hedges["sticky-strike"], hedges["black-scholes-delta"])


def test_it_beats_the_desks_rule_through_a_real_sell_off():
    closes = pd.read_csv(shared_file("data/sp500_daily.csv"), parse_dates=["date"], index_col="date")
    quotes = pd.read_csv(
        shared_file("data/spx_options_2019.csv"), parse_dates=["date", "expiry"], nrows=10_000
    )
    settings = {"calendar": "XNYS", "moneyness": (0.85, 1.1), "start": "2019-05-03", "end": "2019-05-08"}
    rmse = pm.backtest(closes, quotes, ["anchored", "sticky-strike"], workers=1, **settings).losses()["rmse"]
    assert rmse["anchored"] < 0.9 * rmse["sticky-strike"]
