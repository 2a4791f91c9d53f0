"""A market against the state that prices in it, and contracts with a rate or a forward of their own."""

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests.study.market import market

pytestmark = pytest.mark.filterwarnings("error::pymodels.PymodelsWarning")

GJR = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9}
PUT = pm.Option("put", 100, days=5)


@pytest.fixture(scope="module")
def fit():
    """Up to Friday 2022-01-14, before a holiday in New York, at a close of 100."""
    closes = market()[0]["close"][:"2022-01-14"]
    return pm.fit("ewma", 100 * closes / closes.iloc[-1])


@pytest.mark.parametrize(
    ("date", "spot", "message"),
    [
        ("2022-01-19", 100, "days between"),
        ("2022-06-01", 100, "days between"),
        ("2022-01-13", 100, "later returns"),
        ("2022-01-18", 92, "move of -8.0%"),
    ],
)
def test_a_state_of_another_day_warns_everywhere(fit, date, spot, message):
    today = pm.Market(spot, date=date, calendar="XNYS")
    for call in (pm.price, pm.greeks, lambda *given: pm.simulate(given[0], given[2], 5, 2)):
        with pytest.warns(pm.PymodelsWarning, match=message):
            call(fit, PUT, today)


@pytest.mark.parametrize("calendar", ["XNYS", "weekdays"])
@pytest.mark.parametrize("date", [None, "2022-01-14", "2022-01-16", "2022-01-18", "2022-01-18 10:00"])
def test_the_last_close_serves_until_the_next(fit, date, calendar):
    today = pm.Market(100.5, date=date, calendar=calendar)
    assert pm.price(fit, PUT, today).value == pm.price(fit, PUT, pm.Market(100.5)).value


def test_a_constant_variance_has_no_state_to_grow_old():
    fit = pm.fit("constant", market()[0])
    assert pm.price(fit, PUT, pm.Market(100, date="2030-01-02")).value > 0


def process(mean):
    params = {"constant": {"mu": 4e-4}, "ar1": {"mu": 4e-4, "rho": -0.05}}[mean]
    return pm.get_model("gjr", mean=mean).specify(GJR | params, variance=1e-4)


@pytest.mark.parametrize(
    ("mean", "exercise", "method"),
    [
        ("constant", "european", None),
        ("constant", "american", pm.Lattice(0.01)),
        ("ar1", "european", pm.MonteCarlo(4096)),
        ("ar1", "american", pm.LeastSquares(2000)),
    ],
)
def test_own_rates_price_as_those_markets_do(mean, exercise, method):
    rates, terms = [0.08, 0.0, 0.04], {"days": 30, "exercise": exercise}
    own = pm.greeks(process(mean), pm.Option("put", 100, rate=rates, **terms), pm.Market(100, 0.01), method)
    for k, rate in enumerate(rates):
        alone = pm.greeks(process(mean), pm.Option("put", 100, **terms), pm.Market(100, rate), method)
        for name in ("value", "delta", "vega", "theta", "rho"):
            assert getattr(own, name)[k] == pytest.approx(getattr(alone, name), rel=1e-6)


def test_own_forwards_price_as_those_yields_do():
    yields, days = np.array([0.0, 0.06]), np.array([126, 63])
    puts = pm.Option("put", 100, days=days, forward=100 * np.exp((0.05 - yields) * days / 252))
    alone = [
        pm.price(process("constant"), pm.Option("put", 100, days=n), pm.Market(100, 0.05, q)).value
        for n, q in zip(days, yields, strict=True)
    ]
    assert pm.price(process("constant"), puts, pm.Market(100, 0.05)).value == pytest.approx(alone, rel=1e-9)


def test_the_forwards_of_quotes_reach_the_risk_price():
    today, true = pm.Market(100, 0.02, 0.08, date="2024-03-01"), process("constant")
    quotes = pd.DataFrame({"date": "2024-03-01", "expiry": "2024-08-30", "type": "put", "strike": [90, 100]})
    quotes["price"] = pm.price(true, pm.Option("put", quotes["strike"], expiry="2024-08-30"), today).value
    quotes["forward"] = 100 * np.exp(-0.06 * 182 / 365)
    found = pm.calibrate(true.replace(variance=2e-4), quotes, free=["variance"], spot=100, rate=0.02)
    assert found.process.variance == pytest.approx(1e-4, rel=2e-3)


def test_vix_takes_the_rate_of_the_fit(tmp_path):
    model = pm.get_model("gjr", mean="constant")
    fit = pm.fit(model, market()[0], rate=0.08, fixed=GJR | {"mu": 8e-4})
    simulated = pm.simulate(fit, pm.Market(100, 0.08), 42, 40_000, antithetic=True).variances
    fit.process.save(tmp_path / "process.json")
    assert fit.process.vix(42) == pytest.approx(100 * np.sqrt(252 * simulated.mean()), rel=5e-3)
    assert pm.load(tmp_path / "process.json").vix(42) == pytest.approx(fit.process.vix(42, rate=0.08))
    assert fit.process.vix(42, rate=0) > 1.02 * fit.process.vix(42)


@pytest.mark.parametrize("life", [{"expiry": "2040-12-20"}, {"days": 13}])
def test_nothing_after_the_expiry_needs_the_calendar(life):
    today, flat = {"date": "2040-12-03", "calendar": "XTKS"}, pm.constant_volatility(0.2)
    put = pm.Option("put", 100, **life)
    news = [pm.Event("2040-12-18", 0.05)]
    later = {
        "dividends": [pm.Dividend(cash=1, date="2041-01-10")],
        "events": [*news, pm.Event("2041-01-10", 0.1)],
    }
    expected = pm.price(flat, put, pm.Market(100, **today, events=news), pm.MonteCarlo(1000)).value
    assert pm.price(flat, put, pm.Market(100, **today, **later), pm.MonteCarlo(1000)).value == expected


def test_a_calibration_takes_its_spot_from_the_fit_unless_that_is_in_other_units(fit):
    terms = {"date": "2022-01-14", "expiry": "2022-02-18"}
    settings = {"free": ["variance"], "max_persistence": 1.1}
    quotes = pd.DataFrame({**terms, "type": ["put", "call"], "strike": 100, "price": 2.0})
    given = pm.calibrate(fit, quotes[:1], **settings, spot=100).process.variance
    for source in (fit, fit.process):
        assert pm.calibrate(source, quotes[:1], **settings).process.variance == pytest.approx(given)
    index = pm.calibrate(fit, quotes.assign(strike=1000, price=20.0), dividend=0.0, **settings)
    assert index.process.variance == pytest.approx(given, rel=1e-3)
