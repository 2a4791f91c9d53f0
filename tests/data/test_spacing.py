"""A history's clock, and days that are missing from it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from pymodels.data.calendars import sessions
from tests.study.market import black, market

pytestmark = pytest.mark.filterwarnings("error::pymodels.PymodelsWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"


def walk(dates, sd=0.01):
    return pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, sd, len(dates)).cumsum()), dates)


@pytest.fixture(scope="module")
def coin():
    return walk(pd.date_range(end="2024-03-01", periods=400), 0.03)


@pytest.mark.parametrize(
    ("step", "message"), [("W", "weekly"), ("MS", "monthly"), ("5min", "5 minutes"), ("4h", "4 hours")]
)
def test_rows_that_are_not_days_warn_everywhere(step, message):
    rows = walk(pd.date_range("2022-01-03", periods=300, freq=step))
    daily = pm.fit("constant", walk(pd.bdate_range(end="2021-12-31", periods=300)))
    for call in (
        lambda: pm.fit("constant", rows),
        lambda: pm.fit("constant", returns=np.log(rows).diff()[1:]),
        lambda: daily.apply(rows),
        lambda: daily.process.update(returns=np.log(rows).diff()[1:]),
    ):
        with pytest.warns(pm.PymodelsWarning, match=message):
            call()


def test_weekly_rows_step_by_the_week_once_that_is_said():
    fit = pm.fit(
        "constant", walk(pd.date_range(end="2024-03-01", periods=300, freq="W-FRI")), days_per_year=52
    )
    by_rows = pm.price(fit, pm.Option("put", 100, days=13), pm.Market(100))
    assert by_rows.implied_vol == pytest.approx(np.sqrt(52 * fit.next_variance))
    by_date = pm.price(fit, pm.Option("put", 100, expiry="2024-05-29"), pm.Market(100, date="2024-03-01"))
    assert by_date.value == pytest.approx(by_rows.value)


@pytest.mark.parametrize("calendar", ["weekdays", "24/7", "XNYS"])
def test_seven_day_data_steps_on_every_day(coin, calendar, tmp_path):
    fit = pm.fit("constant", coin)
    fit.save(tmp_path / "fit.json")
    fit.process.save(tmp_path / "process.json")
    today, volatility = pm.Market(100, date="2024-03-01", calendar=calendar), np.sqrt(365 * fit.next_variance)
    for one in (fit, pm.load(tmp_path / "fit.json"), pm.load(tmp_path / "process.json").update(coin)):
        found = pm.price(one, pm.Option("put", 100, expiry=["2024-03-03", "2024-03-29"]), today)
        assert found.value == pytest.approx(
            black(100, 100, np.sqrt(fit.next_variance * np.array([2, 28])), -1)
        )
        assert pm.price(one, pm.Option("put", 100, days=30), pm.Market(100)).implied_vol == pytest.approx(
            volatility
        )
    assert f"{volatility:.2%}" in fit.summary()
    assert fit.process.vix() == pytest.approx(100 * volatility)


def test_a_given_year_is_kept(coin, tmp_path):
    fit = pm.fit("constant", coin, days_per_year=360)
    fit.apply(coin).save(tmp_path / "fit.json")
    assert pm.load(tmp_path / "fit.json").process.vix() == pytest.approx(
        100 * np.sqrt(360 * fit.next_variance)
    )
    given = pm.price(fit, pm.Option("put", 100, days=30), pm.Market(100, days_per_year=252))
    assert given.implied_vol == pytest.approx(np.sqrt(252 * fit.next_variance))


def test_a_version_1_file_finds_its_clock_in_its_dates(coin, tmp_path):
    fit, path = pm.fit("constant", coin), tmp_path / "fit.json"
    fit.save(path)
    file = json.loads(path.read_text()) | {"version": 1}
    for name in ("clock", "closes", "first_date"):
        del file["fit"]["data"][name]
    path.write_text(json.dumps(file))
    assert pm.load(path).process.vix() == fit.process.vix()


def test_version_2_files_open():
    """Written from simulated seven-day closes at a rate of 5%. Never write them again."""
    fit, process = pm.load(FIXTURES / "fit-v2.json"), pm.load(FIXTURES / "process-v2.json")
    assert (
        process.vix()
        == pytest.approx(fit.process.vix())
        == pytest.approx(100 * np.sqrt(365 * process.variance))
    )
    quotes = pd.DataFrame(
        {"date": process.date, "expiry": "2024-03-31", "type": "put", "strike": [95], "price": 9}
    )
    assert pm.calibrate(fit, quotes, free=["variance_premium"]).errors["days"].tolist() == [30]


def test_calibrations_and_studies_step_on_every_day(coin):
    today, spot = coin.index[-1], coin.iloc[-1]
    quotes = pd.DataFrame(
        {"date": today, "expiry": "2024-03-29", "type": "put", "strike": [spot], "price": 0.06 * spot}
    )
    study = pm.backtest(coin, quotes, ["constant"], window=300, workers=1, progress=False)
    calibration = pm.calibrate(pm.fit("constant", coin), quotes, free=["variance_premium"])
    assert study.prices["days"].tolist() == calibration.errors["days"].tolist() == [28]


def test_gaps_warn():
    history = market()[0]
    closes, returns = history["close"], np.log(history["close"]).diff()
    process = pm.fit("ewma", closes[:260], fixed={"decay": 0.94}).process
    holed = closes.drop(closes.index[265:270])
    for call in (
        lambda: process.update(returns=returns[270:]),
        lambda: process.update(holed),
        lambda: pm.fit("ewma", holed),
        lambda: pm.fit("ewma", closes.drop(closes.index[50:80])),
    ):
        with pytest.warns(pm.PymodelsWarning, match="the data skip from"):
            call()


def test_a_missing_day_of_a_coin_warns(coin):
    with pytest.warns(pm.PymodelsWarning, match="skip from 2024-02-27 to 2024-02-29"):
        pm.fit("constant", coin[:-3]).process.update(returns=np.log(coin).diff()[-2:])
    with pytest.warns(pm.PymodelsWarning, match="lack weekends"):
        pm.fit("constant", coin).apply(coin[coin.index.day_of_week < 5])


@pytest.mark.parametrize(
    ("calendar", "end"), [("XTKS", "2019-05-10"), ("XSHG", "2024-02-23"), ("XNYS", "2001-09-21")]
)
def test_long_holidays_are_no_gap(calendar, end):
    closes = walk(sessions(calendar, pd.Timestamp(end) - pd.Timedelta(days=500), end))
    assert (
        pm.fit("constant", closes[:-12]).process.update(closes).date
        == pm.fit("constant", closes).process.date
    )


def test_a_run_without_realized_variance_warns():
    history = market()[0]
    fit = pm.fit("har", history[:260])
    blind = history.assign(rv=history["rv"][:-6])
    for call in (fit.process.update, fit.apply, lambda data: pm.fit("har", data)):
        with pytest.warns(pm.PymodelsWarning, match="rv is missing on 6 days"):
            call(blind)
    assert fit.process.update(history.assign(rv=history["rv"][:-1])).date == history.index[-1]


def test_a_calendar_warns_past_its_listed_holidays():
    assert len(sessions("XIDX", "2025-01-01", "2025-12-31")) < 245
    with pytest.warns(pm.PymodelsWarning, match="XIDX.*2045"):
        pm.price(
            pm.constant_volatility(0.2),
            pm.Option("put", 100, expiry="2045-06-01"),
            pm.Market(100, date="2045-01-10", calendar="XIDX"),
        )
