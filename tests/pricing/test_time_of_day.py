"""Options that start, or end, within a day."""

import datetime as dt
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests import loops
from tests.study.market import black, market

pytestmark = pytest.mark.filterwarnings("error::pymodels.PymodelsWarning")

H = 4e-4
OMEGA, ALPHA, GAMMA, BETA, LAM = 2e-6, 0.03, 0.2, 0.85, 0.05
GJR = {"omega": OMEGA, "alpha": ALPHA, "gamma": GAMMA, "beta": BETA, "lam": LAM}
#: On a Tuesday, with 0.8 of half a session left.
NOON, LEFT = pm.Market(100, date="2024-03-05 12:45", calendar="XNYS"), 0.4
STRIKES = np.array([97.0, 100, 103])


def gjr(**more):
    return pm.get_model("gjr", **more).specify(GJR | ({"nu": 6} if more else {}), variance=H)


def days_left(date, expiry, calendar):
    flat = pm.get_model("constant").specify({"variance": H})
    found = pm.price(flat, pm.Option("put", 100, expiry=expiry), pm.Market(100, date=date, calendar=calendar))
    days = found.to_frame()["days"].item()
    assert found.value == pytest.approx(black(100, 100, np.sqrt(H * days), -1) if days else 0)
    return days


@pytest.mark.parametrize(
    ("date", "expiry", "calendar", "days"),
    [
        ("2024-03-05 08:00", "2024-03-05", "XNYS", 1),
        ("2024-03-05 09:30", "2024-03-05 16:00", "XNYS", 0.8),
        ("2024-03-05 09:30", "2024-03-05 12:45", "weekdays", 0.4),
        ("2024-03-05 17:45Z", "2024-03-06", "XNYS", 1.4),
        ("2024-03-05 16:00", "2024-03-05", "XNYS", 0),
        ("2024-03-05 20:00", "2024-03-07 16:00", "XNYS", 2),
        ("2024-03-05", "2024-03-05 09:30", "XNYS", 0),
        ("2024-03-05", "2024-03-07 09:30", "XNYS", 1.2),
        ("2024-03-09 11:00", "2024-03-11", "XNYS", 1),
        ("2024-11-29 11:15", "2024-11-29", "XNYS", 0.4),  # Closes at 13:00.
        ("2024-03-05 12:00", "2024-03-05", "XTKS", 0.4),  # At lunch.
        ("2024-03-04 23:00Z", "2024-03-05", "XTKS", 1),
        ("2024-03-09 20:00", pd.Timestamp("2024-03-10 09:00", tz="Europe/Berlin"), "24/7", 0.5),
        (dt.datetime(2024, 3, 5, 12, 45), np.datetime64("2024-03-05T16:00"), "XNYS", 0.4),
        (pd.Timestamp("2024-03-05", tz="UTC"), pd.Timestamp("2024-03-07", tz="Asia/Tokyo"), "XNYS", 2),
    ],
)
def test_the_share_of_the_day(date, expiry, calendar, days):
    assert days_left(date, expiry, calendar) == pytest.approx(days)


def test_a_constant_volatility_runs_by_the_clock():
    puts = pm.Option("put", 100, expiry=["2024-03-05", "2024-03-06 09:30"])
    expected = black(100, 100, 0.2 * np.sqrt(np.array([3.25, 20.75]) / 24 / 365), -1)
    for today in (NOON, replace(NOON, rate=0.0), pickle.loads(pickle.dumps(NOON))):
        assert pm.price(pm.constant_volatility(0.2), puts, today).value == pytest.approx(expected)
        assert pm.implied_vol(expected, puts, today) == pytest.approx(0.2)


def by_quadrature(left, following):
    """Puts that expire tomorrow: Black's value for tomorrow, averaged over the rest of today."""
    z = np.linspace(-9, 9, 20_001)[:, None]
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    spots = 100 * np.exp(np.sqrt(left * H) * z - left * H / 2)
    return (weights * black(spots, STRIKES, np.sqrt(following(z)), -1)).sum(axis=0)


def next_gjr(z):
    return OMEGA + (ALPHA + GAMMA * (z < LAM)) * H * (z - LAM) ** 2 + BETA * H


@pytest.mark.parametrize(
    "method",
    [
        pm.Fourier(1e-5),
        pm.MonteCarlo(1 << 16, sobol=True),
        pm.MonteCarlo(50_000, control=True),
        pm.Lattice(1e-3),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("time", "left"), [("12:45", 0.4), ("15:50", 0.8 / 39)])
def test_every_method_prices_the_rest_of_today(method, time, left):
    puts = pm.Option("put", STRIKES, expiry=[["2024-03-05"], ["2024-03-06"]])
    found = pm.price(gjr(), puts, replace(NOON, date=f"2024-03-05 {time}"), method)
    expected = [black(100, STRIKES, np.sqrt(left * H), -1), by_quadrature(left, next_gjr)]
    assert np.all(np.abs(found.value - expected) <= 4 * found.stderr + 2e-5)
    assert found.stderr.max() < 5e-3


def test_so_does_the_closed_form():
    params = {"omega": 1e-6, "alpha": 3e-5, "beta": 0.6, "gamma": 100.0, "lam": 1.0}
    process = pm.get_model("heston-nandi").specify(params, variance=H)
    expected = by_quadrature(LEFT, lambda z: 1e-6 + 0.6 * H + 3e-5 * (z - 101.5 * np.sqrt(H)) ** 2)
    puts = pm.Option("put", STRIKES, expiry=[["2024-03-06"], ["2024-04-05"]])
    found = pm.price(process, puts, NOON, pm.ClosedForm()).value
    assert found[0] == pytest.approx(expected, abs=1e-6)
    assert found == pytest.approx(pm.price(process, puts, NOON, pm.Fourier(1e-5)).value, abs=2e-5)


def test_fat_tails_agree_between_methods():
    puts = pm.Option("put", STRIKES, expiry=[["2024-03-05"], ["2024-03-12"]])
    exact, simulated = (
        pm.price(gjr(shocks="t"), puts, NOON, one) for one in (None, pm.MonteCarlo(1 << 16, sobol=True))
    )
    assert np.all(np.abs(exact.value - simulated.value) < 4 * simulated.stderr + 1e-3)


@pytest.mark.parametrize("key", ["fiegarch", "har"])
def test_models_with_memory_scale_their_first_day(key):
    process, method = loops.process(key), pm.MonteCarlo(16_384, sobol=True)
    whole = pm.price(process, pm.Option("put", 100, days=1), pm.Market(100), method).value
    part = pm.price(process, pm.Option("put", 100, expiry="2024-03-05"), NOON, method).value
    assert part == pytest.approx(np.sqrt(LEFT) * whole, rel=1e-3)


def test_the_value_runs_from_one_whole_day_to_the_next():
    put = pm.Option("put", 100, expiry="2024-03-08")
    times = ("09:00", "09:30", "12:00", "15:59", "16:00")
    values = [pm.price(gjr(), put, replace(NOON, date=f"2024-03-05 {time}")).value for time in times]
    assert np.all(np.diff(values[:-1]) < 0)
    assert values[0] == pm.price(gjr(), pm.Option("put", 100, days=4), pm.Market(100)).value
    assert values[-2] == pytest.approx(values[-1], rel=0.02)


@pytest.mark.parametrize("key", ["gjr", "garch-2-2"])
def test_americans_agree_between_methods_with_a_dividend_tomorrow(key):
    today = replace(NOON, rate=0.05, dividends=[pm.Dividend(cash=1.5, date="2024-03-06")])
    options = pm.Option(["call", "put"], [99, 101], expiry="2024-03-08", exercise="american")
    lattice, squares = (
        pm.price(loops.process(key), options, today, one) for one in (None, pm.LeastSquares(20_000))
    )
    assert lattice.value == pytest.approx(squares.value, abs=0.02)
    assert lattice.early_exercise_premium[0] > 0.3
    assert len(lattice.boundary)


def test_dividends_count_by_their_day():
    def forward(date, expiry):
        today = replace(NOON, dividends=[pm.Dividend(cash=2, date=date)])
        return pm.black_scholes(0.2, pm.Option("call", 1, expiry=expiry), today) + 1

    assert forward("2024-03-05", "2024-03-08") == pytest.approx(100)
    assert forward("2024-03-08", "2024-03-08 09:30") == pytest.approx(98)
    assert forward("2024-03-09", "2024-03-08 23:00") == pytest.approx(100)


def test_events_keep_their_day_and_their_size():
    flat = pm.get_model("constant").specify({"variance": H})
    today = replace(NOON, events=[pm.Event("2024-03-05", 0.09), pm.Event("2024-03-07", 0.05)])
    puts = pm.Option("put", 100, expiry=["2024-03-06", "2024-03-07 09:30", "2024-03-07"])
    expected = black(100, 100, np.sqrt([1.4 * H, 1.6 * H + 0.05**2, 2.4 * H + 0.05**2]), -1)
    for method in (None, pm.Fourier(), pm.MonteCarlo(1 << 15, sobol=True)):
        assert pm.price(flat, puts, today, method).value == pytest.approx(expected, rel=1e-3)


def test_greeks():
    puts = pm.Option("put", 100, expiry=["2024-03-05", "2024-03-07"])
    found, tight = pm.greeks(gjr(), puts, NOON), pm.Fourier(1e-6)
    up, down = (pm.price(gjr(), puts, replace(NOON, spot=spot), tight).value for spot in (100.01, 99.99))
    assert found.delta == pytest.approx((up - down) / 0.02, abs=1e-3)
    # A day later at the same time, or at the expiry if that comes first.
    later = pm.price(gjr(), pm.Option("put", 100, expiry="2024-03-06"), NOON).value
    assert found.theta / 252 == pytest.approx([0, later] - found.value, abs=1e-3)


def test_the_stamp_of_the_last_row_is_its_close():
    closes = market()[0]["close"]
    stamped = closes.set_axis((closes.index + pd.Timedelta(hours=14.5)).tz_localize("UTC"))
    fit, put = pm.fit("ewma", stamped), pm.Option("put", 100, expiry=closes.index[-1] + pd.Timedelta(days=7))
    by_stamp, by_day = (
        pm.price(fit, put, pm.Market(100, date=one.index[-1])).value for one in (stamped, closes)
    )
    assert by_stamp == by_day


def test_hours_in_another_zone_ask_for_the_exchange():
    with pytest.warns(pm.PymodelsWarning, match="calendar="):
        pm.price(gjr(), pm.Option("put", 100, expiry="2024-03-06"), pm.Market(100, date="2024-03-05 15:00Z"))


def test_a_date_that_closes_early_earns_the_same_interest_among_timed_expiries():
    market, process = pm.Market(100, 0.06, date="2018-06-27", calendar="XNYS"), pm.constant_volatility(0.2)
    alone = pm.price(process, pm.Option("put", 100, expiry="2018-07-03"), market)
    chain = pm.price(process, pm.Option("put", 100, expiry=["2018-07-03", "2018-07-13 09:30"]), market)
    assert chain.value[0] == pytest.approx(alone.value, abs=1e-12)
