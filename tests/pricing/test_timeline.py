"""What happens when: each convention against a closed form or a plain loop."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import pymodels as pm
from tests import loops

pytestmark = pytest.mark.filterwarnings("error")

DAILY = 1e-4
STEADY = pm.get_model("constant", mean="risk-neutral").specify({"variance": DAILY})
FLAT = pm.constant_volatility(0.3)


def market(date, **more):
    return pm.Market(100, date=date, **{"calendar": "XNYS"} | more)


def variance(process, expiry, where):
    """Total and implied, at the money."""
    value = pm.price(process, pm.Option("put", 100, expiry=expiry), where).value
    return (2 * norm.ppf(0.5 + value / 200)) ** 2


@pytest.mark.parametrize(
    ("now", "news", "expiry", "counts"),
    [
        ("2026-07-29", "2026-07-30", "2026-07-30 09:31", True),
        ("2026-07-29 23:00", "2026-07-30", "2026-07-31", True),
        ("2026-07-30 08:00", "2026-07-30", "2026-07-31", False),
        ("2026-07-30 10:00", "2026-07-30", "2026-07-31", False),
        ("2026-07-30", "2026-07-30 16:30", "2026-07-31", True),
        ("2026-07-29", "2026-07-30 16:30", "2026-07-30", False),
        ("2026-07-30 13:00", "2026-07-30 14:00", "2026-07-30", True),
        ("2026-07-30 14:30", "2026-07-30 14:00", "2026-07-31", False),
        ("2026-07-31", "2026-08-01", "2026-08-03 10:00", True),
    ],
)
@pytest.mark.parametrize("process", [STEADY, FLAT])
def test_news_counts_between_the_valuation_and_the_expiry(process, now, news, expiry, counts):
    added = variance(process, expiry, market(now, events=[pm.Event(news, 0.05)]))
    assert added - variance(process, expiry, market(now)) == pytest.approx(0.0025 * counts, abs=1e-12)


def test_a_morning_expiry_runs_whole_days_and_then_a_night():
    process, where = loops.process("gjr", variance=9e-4), market("2026-07-27")
    paths = pm.simulate(process, where, 4, 400_000, antithetic=True)
    night = np.sqrt(0.2 * paths.variances[:, 3])
    spot = paths.prices[:, 3]
    high = np.log(spot / 100) / night + night / 2
    puts = 100 * norm.cdf(night - high) - spot * norm.cdf(-high)
    found = pm.price(process, pm.Option("put", 100, expiry="2026-07-31 09:30"), where)
    assert found.value == pytest.approx(puts.mean(), abs=4 * puts.std() / 400_000**0.5)


def test_a_written_midnight_is_that_instant():
    coin = {"calendar": "24/7"}
    assert variance(STEADY, "2026-07-30 00:00", market("2026-07-29 18:00", **coin)) == pytest.approx(
        DAILY / 4
    )
    assert variance(STEADY, "2026-07-30", market("2026-07-30 00:00", **coin)) == pytest.approx(DAILY)


def test_jumps_in_a_part_of_a_day_are_rarer_and_no_smaller():
    params = {"diffusion": DAILY, "intensity": 0.03, "jump_mean": -0.05, "jump_sd": 0.02}
    process = pm.get_model("merton", mean="risk-neutral").specify(params)
    where = market("2026-07-29 18:00", calendar="24/7")
    counts = np.arange(4)
    means, variances = -0.05 * counts, DAILY / 4 + 0.02**2 * counts
    chances = poisson.pmf(counts, 0.03 / 4)
    means = means - np.log(chances @ np.exp(means + variances / 2))
    below = chances @ norm.cdf((np.log(0.97) - means) / variances**0.5)
    found = pm.price(process, pm.Digital("put", 97, expiry="2026-07-29"), where)
    assert found.value == pytest.approx(below, rel=0.02)


def test_an_asians_closes_are_on_their_dates():
    # From a Friday: Monday's close is three days away.
    years = np.array([3, 4, 5, 6, 7]) / 365
    steps = 0.3**2 * np.diff(years, prepend=0)
    shocks = np.random.default_rng(0).standard_normal((400_000, 5))
    paid = np.maximum(
        100 * np.exp((steps**0.5 * shocks - steps / 2).cumsum(1) + 0.1 * years).mean(1) - 100, 0
    )
    found = pm.price(FLAT, pm.Asian("call", 100, expiry="2026-07-31"), market("2026-07-24", rate=0.1))
    assert found.value == pytest.approx(
        np.exp(-0.1 * years[-1]) * paid.mean(), abs=4 * paid.std() / 400_000**0.5
    )


@pytest.mark.parametrize("process", [STEADY, FLAT])
@pytest.mark.parametrize("method", [None, pm.LeastSquares(20_000)])
def test_the_eve_of_an_ex_date_is_the_last_chance(process, method):
    eve = market("2026-07-24", dividends=[pm.Dividend(cash=3, date="2026-07-27")])
    calls = pm.Option("call", [85, 104], expiry="2026-07-31", exercise="american")
    found, after = pm.greeks(process, calls, eve, method), pm.Market(97, date="2026-07-24", calendar="XNYS")
    held = pm.greeks(process, replace(calls, exercise="european"), after)
    assert_allclose(found.value, [15, held.value[1]], atol=2e-3)
    assert_allclose(found.delta, [1, held.delta[1]], atol=2e-3)


@pytest.mark.parametrize("side", ["put", "call"])
@pytest.mark.parametrize("ex_date", ["2026-07-02", "2026-07-06", "2026-07-07"])
def test_every_method_keeps_the_night_of_a_dividend(side, ex_date):
    where = market("2026-07-01", rate=0.08, dividends=[pm.Dividend(cash=1, date=ex_date)])
    option = pm.Option(side, 112 if side == "put" else 95, expiry="2026-07-24", exercise="american")
    value = pm.price(FLAT, option, where).value
    assert pm.price(FLAT, option, where, pm.Tree(steps=4000)).value == pytest.approx(value, abs=5e-4)
    assert pm.implied_vol(value, option, where) == pytest.approx(0.3, abs=1e-4)


def test_a_sold_put_over_earnings_has_the_risk_of_the_news():
    where = market("2026-07-29 12:45", events=[pm.Event("2026-07-30", 0.05)])
    put = pm.Option("put", 100, expiry="2026-07-30 09:30")
    risk, total = pm.portfolio_risk(STEADY, put, where, -1, days=1), variance(STEADY, put.expiry, where)
    worst = -100 * np.expm1(norm.ppf(0.01) * total**0.5 - total / 2)
    assert risk.value_at_risk - risk.value == pytest.approx(worst, abs=4 * risk.stderr["value_at_risk"])


def test_a_morning_expiry_shares_only_the_night_with_the_stock():
    # A deep call is a share until the open, so the book bears the session's 80% of the variance alone.
    call = pm.Option("call", 50, expiry="2026-07-30 09:30")
    risk = pm.portfolio_risk(STEADY, call, market("2026-07-29"), -1, stock=1, days=1)
    assert risk.value_at_risk == pytest.approx(
        -100 * np.expm1(norm.ppf(0.01) * (0.8 * DAILY) ** 0.5), rel=0.03
    )


def test_the_hedge_of_an_option_that_expires_today_ignores_tomorrows_news():
    put, now = pm.Option("put", 99.5, expiry="2026-07-29"), market("2026-07-29 15:00")
    found = pm.greeks(STEADY, put, replace(now, events=[pm.Event("2026-07-30", 0.1)]))
    assert found.min_variance_delta == pytest.approx(pm.greeks(STEADY, put, now).delta, abs=2e-3)


@pytest.fixture(scope="module")
def closes():
    import exchange_calendars

    days = exchange_calendars.get_calendar("XNYS").sessions_in_range("2022-01-03", "2025-07-03")
    return pd.Series(
        pm.simulate(loops.process("gjr"), pm.Market(100), len(days) - 1, 1, measure="P").prices[0], days
    )


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_fit_remembers_its_calendar_and_its_events(closes, calendar, tmp_path):
    news = [pm.Event("2025-07-07", 0.05)]
    pm.fit("constant", closes, events=news, calendar=calendar).save(tmp_path / "fit.json")
    fit, quiet = pm.load(tmp_path / "fit.json"), pm.fit("constant", closes)
    # The 4th of July is no step.
    found = pm.price(fit, pm.Option("put", 100, expiry="2025-07-08"), pm.Market(100, date="2025-07-03"))
    assert found.to_frame()["days"][0] == 2
    assert fit.process.quantile(0.01) < 3 * quiet.process.quantile(0.01)


def test_an_update_by_returns_meets_the_fits_event(closes):
    fit = pm.fit(
        "ewma", closes, fixed={"decay": 0.94}, events=[pm.Event("2025-07-07", 0.05)], calendar="XNYS"
    )
    later = pd.concat([closes, pd.Series(closes.iloc[-1] * np.exp(-0.06), pd.to_datetime(["2025-07-07"]))])
    assert fit.process.update(returns=[-0.06]).variance == pytest.approx(fit.process.update(later).variance)


def test_the_vix_of_a_coin_spans_thirty_days(closes):
    coin = pm.fit(
        "garch", closes.set_axis(pd.date_range("2022-01-01", periods=len(closes))), fixed={"beta": 0.8}
    ).process
    coin = coin.replace(variance=4 * coin.variance)
    assert coin.vix() == coin.vix(30)
