import pickle

import numpy as np
import pandas as pd
import pytest

import pymodels as pm

DAYS = pd.bdate_range("2015-01-01", periods=2101)
MONDAY = pd.Series(DAYS.day_of_week == 0, DAYS, dtype=float)
CARRY = pd.Series(np.sin(np.arange(len(DAYS)) / 5), DAYS)
KNOWN = {"monday": MONDAY, "x": CARRY}
PARAMS = {"omega": 4e-6, "alpha": 0.08, "beta": 0.88, "weekend": 0.6, "slope": 1e-3}
TODAY = DAYS[2000]


class Regression(pm.Mean):
    name = "regression"
    slope: float = pm.param(unit="volatility")
    x: float = pm.known()

    def expected_return(self, h, carry, previous):
        return self.slope * self.x


class Weekdays(pm.VolatilityModel):
    name = "weekdays"
    default_mean = Regression
    omega: float = pm.param(gt=0, start=0.05, unit="variance")
    alpha: float = pm.param(ge=0, start=0.08)
    beta: float = pm.param(ge=0, start=0.87)
    weekend: float = pm.param(gt=-1, start=0.2)
    monday: float = pm.known()

    def draw_variance(self, expected):
        return expected * (1 + self.weekend * self.monday)

    def p_recursion(self, h, z):
        return self.omega + (self.alpha * z**2 + self.beta) * h / (1 + self.weekend * self.monday)


@pytest.fixture(scope="module")
def closes():
    process = pm.get_model(Weekdays).specify(PARAMS, known=KNOWN)
    return pd.Series(
        pm.simulate(process, pm.Market(100, date=DAYS[0]), 2000, 1, measure="P").prices[0], DAYS[:2001]
    )


@pytest.fixture(scope="module")
def fit(closes):
    return pm.fit(Weekdays, closes, known=KNOWN)


@pytest.mark.parametrize("shocks", ["normal", "t"])
def test_conforms(shocks):
    pm.testing.assert_conforms(Weekdays, "engine", "scores", "martingale", "lrnvr", "pickling", shocks=shocks)


@pytest.mark.parametrize("measure", ["P", "Q"])
def test_paths_match_a_plain_loop(measure):
    normals = np.random.default_rng(0).standard_normal((4, 30))
    process = pm.get_model(Weekdays).specify(PARAMS, variance=1e-4, known=KNOWN)
    market = pm.Market(100, date=DAYS[7], events=[pm.Event(days=4, move=0.03)])
    paths, g = pm.simulate(process, market, 30, measure=measure, normals=normals), 1e-4
    for day, z in enumerate(normals.T):
        h, mean = g * (1 + 0.6 * MONDAY.iloc[8 + day]) + 0.03**2 * (day == 3), 1e-3 * CARRY.iloc[8 + day]
        y = (mean if measure == "P" else -h / 2) + np.sqrt(h) * z
        np.testing.assert_allclose(paths.returns[:, day], y, atol=1e-14)
        g = 4e-6 + (0.08 * (y - mean) ** 2 / h + 0.88) * g


def test_a_fit_recovers_the_effects_from_series_columns_or_arrays(fit, closes):
    assert all(abs(fit.params[name] - true) < 3.5 * fit.stderr[name] for name, true in PARAMS.items())
    frame = pd.DataFrame({"close": closes, **KNOWN}).dropna()
    arrays = {name: series.to_numpy() for name, series in KNOWN.items()}
    for other in (pm.fit(Weekdays, frame[::-1]), pm.fit(Weekdays, closes.to_numpy(), known=arrays)):
        assert other.loglik == pytest.approx(fit.loglik, abs=1e-8)
    np.testing.assert_allclose(other.forecast(10), fit.forecast(10), rtol=1e-6)


def test_a_forecast_has_the_weekdays_in_it(fit):
    ratios = fit.forecast(10) / fit.process.replace(known={"monday": 0.0}).forecast(10)
    np.testing.assert_allclose(ratios, 1 + fit.params["weekend"] * MONDAY.iloc[2001:2011], rtol=1e-6)


def test_rolling_forecasts_have_the_weekdays_in_them(closes):
    history = pd.DataFrame({"close": closes, **KNOWN}).dropna()
    rolled = pm.rolling_forecast(Weekdays, history, window=1990, refit=10, workers=1).forecasts
    wanted = pm.fit(Weekdays, history[:1991]).apply(history).variances[-10:]
    np.testing.assert_allclose(rolled["variance"], wanted, rtol=1e-6)


def test_an_update_uses_what_the_process_knows(fit, closes):
    early = fit.apply(closes[:1500]).process
    assert early.update(closes) == fit.apply(closes).process
    undated = early.update(returns=np.diff(np.log(closes[1499:])))
    np.testing.assert_allclose(undated.forecast(5), fit.forecast(5), rtol=1e-9)


def test_steps_follow_the_markets_date_and_theta_moves_them(fit, closes):
    spot = closes.iloc[-1]

    def value(passed):
        market = pm.Market(spot, date=DAYS[2000 + passed])
        return pm.price(fit, pm.Option("put", spot, days=4 - passed), market)

    found = pm.greeks(fit, pm.Option("put", spot, days=4), pm.Market(spot, date=TODAY))
    error = np.hypot(found.stderr["theta"], 252 * np.hypot(value(0).stderr, value(1).stderr))
    assert abs(found.theta - 252 * (value(1).value - value(0).value)) < 4 * error
    assert value(0).value == pm.price(fit, pm.Option("put", spot, days=4), pm.Market(spot)).value


def test_americans_agree_between_the_lattice_and_least_squares(fit):
    put, market = pm.Option("put", 103, days=21, exercise="american"), pm.Market(100, 0.08, date=TODAY)
    gridded, simulated = (pm.price(fit, put, market, by) for by in (pm.Lattice(), pm.LeastSquares(20_000)))
    assert abs(gridded.value - simulated.value) < 4 * np.hypot(gridded.stderr, simulated.stderr)
    with pytest.raises(pm.InputError, match="MonteCarlo"):
        pm.price(fit, pm.Option("put", 100, days=5), market, pm.Fourier())


def test_a_missing_value_is_named_by_its_date(fit, closes):
    with pytest.raises(pm.InputError, match=f"'x' has no value for {DAYS[77]:%Y-%m-%d}"):
        pm.fit(Weekdays, closes, known=KNOWN | {"x": CARRY.drop(DAYS[77])})
    beyond = f"no value for {DAYS[-1] + pd.offsets.BDay():%Y-%m-%d}"
    for market in (pm.Market(100), pm.Market(100, date=TODAY)):
        with pytest.raises(pm.InputError, match=beyond):
            pm.price(fit, pm.Option("put", 100, days=101), market)
    with pytest.raises(pm.InputError, match="no known input 'tuesday'"):
        fit.process.replace(known={"tuesday": 1.0})
    with pytest.raises(pm.InputError, match=f"no value for {DAYS[1]:%Y-%m-%d}"):
        pm.fit(Weekdays, closes)


def test_inputs_are_saved(fit, tmp_path):
    for saved in (fit, fit.process.replace(known={"x": [0.1, np.nan], "monday": 1})):
        saved.save(tmp_path / "saved.json")
        for copy in (pm.load(tmp_path / "saved.json", model=Weekdays), pickle.loads(pickle.dumps(saved))):
            assert getattr(copy, "process", copy) == getattr(saved, "process", saved)


def test_calibrations_and_backtests_know_the_days_ahead(fit, closes):
    strikes, expiry = closes.iloc[-1] * np.array([0.97, 1.0, 1.03]), DAYS[2008]
    market = pm.Market(closes.iloc[-1], date=TODAY)
    prices = pm.price(
        fit.process.replace(variance=3e-4), pm.Option("put", strikes, expiry=expiry), market
    ).value
    quotes = pd.DataFrame(
        {"date": TODAY, "expiry": expiry, "type": "put", "strike": strikes, "price": prices}
    )
    for source in (fit, fit.process):
        found = pm.calibrate(source, quotes.assign(underlying=market.spot), free=["variance"])
        assert found.process.variance == pytest.approx(3e-4, rel=0.02)
    study = pm.backtest(closes, quotes, [Weekdays], window=1999, known=KNOWN, workers=1)
    wanted = pm.price(fit, pm.Option("put", strikes, expiry=expiry), market).value
    np.testing.assert_allclose(study.prices["weekdays"], wanted, rtol=0.02)
