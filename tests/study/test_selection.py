import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests.study.market import RATE, market


def run(history, quotes, **settings):
    return pm.backtest(history, quotes, ["black-scholes"], **settings)


@pytest.mark.parametrize("seed", range(8))
def test_every_quote_is_kept_or_counted_and_the_filters_keep_what_they_say(seed):
    rng = np.random.default_rng(seed)
    history, quotes = market(12)
    quotes.loc[rng.random(len(quotes)) < 0.1, "bid"] = 0.0
    quotes.loc[rng.random(len(quotes)) < 0.1, ["bid", "ask"]] = np.nan
    history = history.drop(history.index[-rng.integers(1, 12)])
    side, most, lowest = ["call", "put"][seed % 2], int(rng.integers(15, 30)), rng.uniform(0.95, 1)
    study = run(history, quotes, type=side, calendar_days=(10, most), moneyness=(lowest, None), min_price=0.3)
    expected = (
        (quotes["type"] == side)
        & (quotes["expiry"] - quotes["date"]).dt.days.between(10, most)
        & (quotes["strike"] / quotes["underlying"] >= lowest)
        & (quotes["bid"] > 0)
        & (quotes["bid"] + quotes["ask"] >= 0.6)
        & quotes["date"].isin(history.index)
    )
    assert study.prices.index.equals(quotes.index[expected])
    assert sum(study.dropped.values()) == (~expected).sum()


def test_each_reason_is_counted_once():
    history, quotes = market()
    quotes.loc[0, "bid"] = 0.0
    quotes.loc[[1, 2], ["bid", "ask"]] = np.nan
    quotes.loc[3, "expiry"] = quotes.loc[3, "date"]
    history = history.drop(history.index[-2])
    settings = {"end": history.index[-2]}
    expected = {"outside the dates": 56, "no trading day left": 1, "no price": 2, "zero bid": 1}
    assert run(history, quotes, **settings).dropped == expected
    assert run(history, quotes, zero_bids=True).dropped["no close on the date"] == 28
    assert run(history, quotes, zero_bids=True).prices.loc[0, "market"] == quotes.loc[0, "ask"] / 2


def test_an_intraday_study_refuses_a_stale_history():
    history, quotes = market()
    assert run(history.iloc[:-6], quotes, intraday=True).dropped == {"no recent close": 3 * 28}


def test_forwards_from_a_column_from_parity_and_from_constants_agree():
    history, quotes = market()
    expected = run(history, quotes).prices["black-scholes"]
    bare = quotes.drop(columns=["forward", "rate", "underlying"])
    rates = pd.Series(RATE, history.index[::20])
    for given, settings in (
        (quotes.assign(forward=quotes["forward"] * 1.1), {"forwards": "parity"}),
        (bare, {"rate": RATE}),
        (bare, {"rate": RATE + 0.01, "dividend": 0.01, "forwards": "carry"}),
        (bare.assign(dividend=0.0), {"rate": rates}),
    ):
        prices = run(history, given, **settings).prices
        discounted = prices["black-scholes"] * np.exp((prices["rate"] - RATE) * prices["years"])
        np.testing.assert_allclose(discounted, expected, atol=1e-10)


def test_a_rate_is_never_taken_from_a_later_date():
    history, quotes = market()
    study = run(history, quotes.drop(columns="rate"), rate=pd.Series([0.01, 0.04], history.index[[-4, -1]]))
    # At a rate that is too low, a few deep quotes are below their bounds.
    assert study.dropped == {"no rate on the date": 56, "outside the no-arbitrage bounds": 3}
    assert study.prices.groupby("date")["rate"].first().tolist() == [0.01, 0.01, 0.01, 0.04]


def test_a_history_with_times_and_a_zone_is_matched_by_its_own_dates():
    history, quotes = market()
    stamped = history.set_axis((history.index + pd.Timedelta(hours=6)).tz_localize("Asia/Tokyo"))
    pd.testing.assert_frame_equal(run(stamped, quotes).prices, run(history, quotes).prices)
