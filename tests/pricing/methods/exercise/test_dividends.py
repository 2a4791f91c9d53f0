import numpy as np
import pytest
from scipy.stats import norm

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato, garch22

FLAT = pm.constant_volatility(0.2)
METHODS = [pm.Lattice(), pm.Tree(steps=2800), pm.Tree("log-trinomial", 1400), pm.LeastSquares(50_000)]


def black(sign, spot, strike, rate, years):
    total = 0.2 * np.sqrt(years)
    d1 = (np.log(spot / strike) + rate * years) / total + total / 2
    return sign * (
        spot * norm.cdf(sign * d1) - strike * np.exp(-rate * years) * norm.cdf(sign * (d1 - total))
    )


def integrated(sign, spot, strike, rate, cash, paid, expiry, early=False):
    """Haug, Haug and Lewis's integral over the price just before the one dividend."""
    z, step = np.linspace(-9, 9, 200_001, retstep=True)
    before = spot * np.exp((rate - 0.02) * paid + 0.2 * np.sqrt(paid) * z)
    held = black(sign, np.maximum(before - cash, 1e-9), strike, rate, expiry - paid)
    value = np.maximum(held, before - strike) if early else held
    return np.exp(-rate * paid) * (value * norm.pdf(z)).sum() * step


@pytest.mark.parametrize("method", METHODS)
def test_a_call_is_exercised_just_before_a_dividend_on_its_last_day_but_one(method):
    exact = integrated(1, 2900, 2800, 0, 40, 27 / 365, 28 / 365, early=True)
    assert exact == pytest.approx(124.3, abs=0.01)
    by_days = pm.Market(2900, days_per_year=365, dividends=[pm.Dividend(cash=40, days=27)])
    # The last chance is the close before the ex-date.
    by_dates = pm.Market(2900, date="2024-03-01", dividends=[pm.Dividend(cash=40, date="2024-03-29")])
    for when, market in (({"days": 28}, by_days), ({"expiry": "2024-03-29"}, by_dates)):
        result = pm.price(FLAT, american("call", 2800, **when), market, method)
        assert abs(result.value - exact) < 3 * result.stderr < 0.4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("paid", [0.002, 0.5, 0.95])
def test_europeans_with_cash(method, paid):
    market = pm.Market(100, 0.06, dividends=[pm.Dividend(cash=7, years=paid)])
    result = pm.price(FLAT, pm.Option(["call", "put"], 95, years=1), market, method)
    exact = [integrated(sign, 100, 95, 0.06, 7, paid, 1) for sign in (1, -1)]
    assert np.all(np.abs(result.value - exact) < 4 * result.stderr + 1e-6)
    assert result.stderr.max() < 0.01


def test_americans_with_several_dividends_agree_across_methods():
    dividends = [
        pm.Dividend(cash=2, days=21),
        pm.Dividend(fraction=0.03, days=42),
        pm.Dividend(cash=1, days=63),
    ]
    market, option = (
        pm.Market(100, 0.08, 0.01, dividends=dividends),
        american([["call"], ["put"]], [90, 108], days=63),
    )
    for process in (FLAT, duan_simonato(), garch22()):
        lattice = pm.price(process, option, market)
        for method in (pm.LeastSquares(20_000), pm.Tree(steps=3000))[: 1 + (process is FLAT)]:
            other = pm.price(process, option, market, method)
            assert np.all(
                np.abs(other.value - lattice.value) < 4 * np.hypot(other.stderr, lattice.stderr) + 0.003
            )
        assert lattice.early_exercise_premium[0, 0] > 1


def test_cash_under_garch_matches_a_plain_loop():
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(cash=20, days=10)])
    for process in (duan_simonato(), garch22()):
        prices = pm.simulate(process, pm.Market(100, 0.05), 20, 200_000, ems=True).prices
        payoffs = np.maximum(78 - (prices[:, 10] - 20) * prices[:, 20] / prices[:, 10], 0) * np.exp(
            -0.05 * 20 / 252
        )
        result = pm.price(process, pm.Option("put", 78, days=20), market)
        assert result.method == pm.Lattice()
        assert result.value == pytest.approx(payoffs.mean(), abs=4 * payoffs.std() / len(payoffs) ** 0.5)


@pytest.mark.parametrize("method", [None, pm.MonteCarlo(), *METHODS])
def test_a_fraction_is_a_lower_spot_to_a_european(method):
    times = ({"days": 10}, {"days": 0}, {"days": -3}, {"years": 0.2})
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(fraction=0.04, **when) for when in times])
    result = pm.price(FLAT, pm.Option("call", 97, days=[9, 10, 30]), market, method)
    exact = black(1, np.array([100, 96, 96]), 97, 0.05, np.array([9, 10, 30]) / 252)
    assert np.all(np.abs(result.value - exact) < 4 * result.stderr + 1e-7)


def test_what_cannot_take_dividends_says_so():
    cash, fraction = (
        pm.Market(100, dividends=[pm.Dividend(days=5, **size)]) for size in ({"cash": 1}, {"fraction": 0.01})
    )
    put = pm.Option("put", 100, days=9)
    refusals = [
        (put, cash, pm.ClosedForm(), r"use pm\.Lattice"),
        (pm.Digital("put", 100, days=9), cash, pm.Fourier(), "as fractions"),
        (pm.Option("put", 100, days=9, forward=99), fraction, None, "already allows"),
        (put, pm.Market(1, dividends=cash.dividends), None, "check its units"),
        (put, pm.Market(100, dividends=[pm.Dividend(cash=1, date="2024-01-05")]), None, "valuation date"),
    ]
    for option, market, method, message in refusals:
        with pytest.raises(pm.InputError, match=message):
            pm.price(FLAT, option, market, method)
    assert pm.price(FLAT, pm.Option("put", 100, days=4), cash).method == pm.ClosedForm()


@pytest.mark.parametrize(
    "given",
    [
        {"cash": 1},
        {"days": 1},
        {"cash": 1, "fraction": 0.1, "days": 1},
        {"cash": -1, "days": 1},
        {"fraction": 2, "days": 1},
    ],
)
def test_bad_dividends(given):
    with pytest.raises(pm.InputError, match="dividend's"):
        pm.Dividend(**given)
    with pytest.raises(pm.InputError, match="a yield is dividend="):
        pm.Market(100, dividends=0.02)


def test_a_call_deep_in_the_money_is_exercised_on_the_eve_of_its_ex_date():
    market = pm.Market(50, 0.05, date="2026-05-12", dividends=[pm.Dividend(cash=2.0, date="2026-05-13")])
    calls = pm.Option("call", [40, 55], expiry="2026-05-15", exercise="american")
    assert pm.price(pm.constant_volatility(0.3), calls, market).exercise_now.tolist() == [True, False]
