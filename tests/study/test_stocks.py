import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests.calibration import stock
from tests.calibration.stock import BORROW, EVENT, RATE

pytestmark = pytest.mark.filterwarnings("error")
VARIANCE, DIVIDENDS = 2.5e-4, [pm.Dividend(cash=0.8, date="2026-07-07")]
DATES = pd.to_datetime(["2026-07-06", "2026-07-07", "2026-07-13", "2026-07-14"])
SETTINGS = {"dividends": DIVIDENDS, "window": 100, "workers": 1}


def market_on(date, spot, events=(EVENT,)):
    return pm.Market(spot, RATE, BORROW, date=date, dividends=DIVIDENDS, events=events)


@pytest.fixture(scope="module")
def data():
    """A constant variance, through an ex-date and an event."""
    days = pd.bdate_range(end=DATES[-1], periods=120)
    returns = VARIANCE**0.5 * np.resize([0.2, -1.4, -0.2, 1.4], 120) + 0.06 * (days == EVENT.date)
    closes, parts = pd.Series(100 * np.exp(returns.cumsum()), days), []
    for date in DATES:
        market = market_on(date, closes[date])
        rows = stock.grid(
            market, [one for one in stock.EXPIRIES if pd.Timestamp(one) > date], range(94, 113, 3)
        )
        process = pm.get_model("constant").specify({"variance": VARIANCE})
        parts.append(rows.assign(price=pm.price(process, stock.contracts(rows), market).value))
    return closes, pd.concat(parts, ignore_index=True).query("price > 0.01")


def test_a_fitted_model_gets_true_american_prices(data):
    study = pm.backtest(*data, ["constant"], events=[EVENT], **SETTINGS)
    assert_allclose(study.prices["constant"], study.prices["market"], atol=5e-3)
    european = pm.backtest(data[0], data[1].assign(exercise="european"), ["constant"], window=100, workers=1)
    assert european.losses()["rmse"].iloc[0] > 50 * study.losses()["rmse"].iloc[0]
    assert study.settings["events"] == {"2026-07-14": 0.05}


def test_an_events_size_comes_from_earlier_quotes_alone(data):
    models = ["constant", pm.Calibrated("constant", shrinkage=0)]
    study = pm.backtest(*data, models, events=[EVENT.date], **SETTINGS)
    for label in study.models:
        errors = study.losses(by="date")["rmse"].xs(label)
        assert errors.iloc[0] > 0.2
        assert errors.iloc[1:].max() < 0.02


def test_the_desks_rule_carries_american_volatilities_over_an_ex_date(data):
    prices = pm.backtest(*data, ["sticky-strike"], end=DATES[1], **SETTINGS).prices
    before, after = (rows.query("97 <= strike <= 103") for _, rows in prices.groupby("date"))
    then, now = (market_on(rows["date"].iloc[0], rows["underlying"].iloc[0], ()) for rows in (before, after))
    key = ["expiry", "type", "strike"]
    vols = before.assign(vol=pm.implied_vol(before["market"], stock.contracts(before), then))[[*key, "vol"]]
    both = after.merge(vols, on=key)
    assert_allclose(pm.implied_vol(both["sticky-strike"], stock.contracts(both), now), both["vol"], atol=3e-3)


def test_the_store_notices_other_dividends_and_events(data, tmp_path):
    settings = SETTINGS | {"store": tmp_path, "end": DATES[0], "forwards": "carry"}
    pm.backtest(*data, ["constant"], events=[EVENT], **settings)
    with pytest.warns(pm.PymodelsWarning, match="computed anew"):
        pm.backtest(*data, ["constant"], events=[pm.Event(EVENT.date, 0.03)], **settings)
    with pytest.warns(pm.PymodelsWarning, match="computed anew"):
        pm.backtest(*data, ["constant"], events=[EVENT], **settings | {"dividends": {"2026-07-08": 0.8}})
