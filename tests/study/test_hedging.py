import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests.study.market import RATE, WINDOW, black, contracts, market

SETTINGS = {"window": WINDOW, "workers": 1, "hedge": True}
MODELS = ["gjr", "sticky-strike", "anchored"]


@pytest.fixture(scope="module")
def study():
    return pm.backtest(*market(), MODELS, **SETTINGS)


def test_the_gain_is_that_over_the_black_scholes_delta(study):
    quotes = study.prices.assign(
        vol=study.implied_vols["market"], sign=lambda x: np.where(x.type == "call", 1, -1)
    )
    later = quotes.groupby(["expiry", "type", "strike"])[["market", "underlying", "days"]].shift(-1)
    terms = (quotes["strike"], quotes["vol"] * quotes["years"] ** 0.5, quotes["sign"])
    up, down = (black(quotes["forward"] * factor, *terms) for factor in (1 + 1e-6, 1 - 1e-6))
    delta = np.exp(-RATE * quotes["years"]) * (up - down) / (2e-6 * quotes["underlying"])
    hedges = study.hedges
    assert hedges.index.equals(quotes.index[(later["days"] == quotes["days"] - 1) & delta.notna()])
    assert_allclose(hedges["black-scholes-delta"], delta[hedges.index], atol=1e-6)
    rows = hedges.dropna().index
    change, move = ((later[name] - quotes[name])[rows] for name in ("market", "underlying"))
    ours, theirs = (((change - ratio[rows] * move) ** 2).sum() for ratio in (hedges["gjr"], delta))
    gains = study.hedging()["gain"]
    assert gains["gjr"] == pytest.approx(1 - ours / theirs, abs=1e-5)
    assert list(gains.index) == [*MODELS, "black-scholes-delta", "hull-white"]
    assert gains["sticky-strike"] == gains["black-scholes-delta"] == 0


def test_a_models_hedge_is_its_min_variance_delta(study):
    history, day = market()[0], study.hedges["date"].iloc[0]
    params = study.params["gjr"].loc[day].drop("next_variance").to_dict()
    process = pm.fit("gjr", history.loc[:day].iloc[-WINDOW - 2 : -1], fixed=params).process
    hedges = study.hedges[study.hedges["date"] == day]
    found = pm.greeks(process.update(history.loc[:day]), *contracts(study.prices.loc[hedges.index]))
    assert_allclose(hedges["gjr"], found.min_variance_delta, atol=1e-4)


def test_later_data_change_no_earlier_hedge(study):
    history, quotes = market()
    day = history.index[-3]
    history.loc[history.index > day, "close"] *= 0.97
    quotes.loc[quotes["date"] > day, ["underlying", "forward"]] *= 0.97
    quotes.loc[quotes["date"] > day, ["bid", "ask"]] *= 1.2
    changed = pm.backtest(history, quotes, MODELS, **SETTINGS).hedges
    first, second = (one[one["date"] <= day][[*MODELS, "hull-white"]] for one in (study.hedges, changed))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_hull_and_white_learn_a_volatility_that_follows_the_spot():
    days = pd.bdate_range("2024-01-01", periods=150)
    closes = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.005, 150).cumsum()), days)
    grid = pd.MultiIndex.from_product([days[25:], [90.0, 100.0, 110.0]], names=["date", "strike"])
    quotes = grid.to_frame(index=False).assign(expiry=pd.Timestamp("2025-06-20"), type="call")
    spots, years = closes[quotes["date"]].to_numpy(), (quotes["expiry"] - quotes["date"]).dt.days / 365
    prices = black(spots, quotes["strike"], (0.2 - 0.5 * np.log(spots / 100)) * years**0.5, 1)
    study = pm.backtest(closes, quotes.assign(price=prices, forward=spots), ["black-scholes"], hedge=True)
    assert study.hedging().loc["hull-white", "gain"] > 0.75


def test_hedges_are_grouped_and_reported(study, tmp_path):
    by_moneyness = study.hedging("moneyness")
    assert by_moneyness.loc["gjr", "quotes"].sum() == study.hedging().loc["gjr", "quotes"]
    study.save(tmp_path / "report.html")
    assert "hull-white" in (tmp_path / "report.html").read_text("utf-8")


def test_without_hedges_the_remedy_is_named():
    with pytest.raises(pm.InputError, match="hedge=True"):
        pm.backtest(*market(), ["black-scholes"]).hedging()
    with pytest.raises(pm.InputError, match="two trading days in a row"):
        pm.backtest(*market(1), ["black-scholes"], hedge=True).hedging()
