import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from pymodels.data.tidy import tidy_quotes
from pymodels.quotes.chain import Underlying
from pymodels.quotes.completion import complete
from tests import loops, published
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")
TRUE = {"omega": 3e-6, "alpha": 0.06, "beta": 0.8, "theta": 1.3}


def chain(process, date="2024-03-01", spot=100.0, weeks=(2, 6, 12)):
    """Puts priced by the process."""
    strikes, expiries = np.meshgrid(
        spot * np.linspace(0.92, 1.04, 9), [pd.Timestamp(date) + pd.Timedelta(weeks=n) for n in weeks]
    )
    option = pm.Option("put", strikes.ravel(), expiry=expiries.ravel())
    market = pm.Market(spot, 0.03, date=date)
    prices = pm.price(process, option, market).value
    frame = pd.DataFrame({"date": date, "expiry": option.expiry, "type": "put", "strike": option.strike})
    return frame.assign(bid=0.98 * prices, ask=1.02 * prices, underlying=spot, rate=0.03)


@pytest.fixture(scope="module")
def quotes():
    return chain(loops.process("ngarch", variance=2e-4, **TRUE))


@pytest.fixture(scope="module")
def start():
    return loops.process("ngarch")


def test_known_parameters_are_recovered(start, quotes):
    result = pm.calibrate(start, quotes, free=[*TRUE, "variance"], loss="vega", paths=1 << 18)
    assert result.converged
    assert result.params == pytest.approx({**TRUE, "lam": 0.06}, rel=2e-3)
    assert result.process.variance == pytest.approx(2e-4, rel=5e-4)
    assert result.implied_vol_rmse < 2e-5


def test_a_closed_form_recovers_them_closely():
    true = loops.process("heston-nandi", variance=2e-4, gamma=205.0, omega=2e-6)
    quotes = chain(true).drop(columns=["bid", "ask"])
    option = pm.Option("put", quotes["strike"], expiry=quotes["expiry"])
    quotes["price"] = pm.price(true, option, pm.Market(100, 0.03, date="2024-03-01")).value
    result = pm.calibrate(loops.process("heston-nandi"), quotes, free=["omega", "gamma", "variance"])
    assert result.params == pytest.approx(true.params, rel=1e-4)


@pytest.mark.parametrize("loss", ["price", "implied-vol", "vega", "spread"])
def test_every_loss_finds_the_premium_and_the_variance(start, loss):
    quotes = chain(start.replace(variance=1.6e-4, variance_premium=0.1), weeks=(2, 8))
    process = pm.calibrate(start, quotes, free=["variance_premium", "variance"], loss=loss).process
    assert (process.variance, process.variance_premium) == pytest.approx((1.6e-4, 0.1), rel=2e-3)
    assert process.params == start.params


@pytest.mark.parametrize(
    "key", ["constant", "gjr", "aparch", "fiegarch", "figarch", "har-leverage", "realized-garch"]
)
def test_any_model_moves_toward_the_quotes(key, quotes):
    process, near = loops.process(key), quotes[:18]
    held, moved = (pm.calibrate(process, near, shrinkage=pull) for pull in (1e9, 0.3))
    assert held.params == pytest.approx(process.params, rel=1e-3)
    assert moved.rmse < 0.7 * held.rmse
    assert moved.process.replace(moved.params) == moved.process


def test_shrinkage_pulls_toward_the_prior(start, quotes):
    thetas = [
        pm.calibrate(start, quotes, free=["theta"], shrinkage=pull).params["theta"] for pull in (0, 100, 1e4)
    ]
    assert thetas[0] > thetas[1] > thetas[2] > start.params["theta"]
    prior = start.replace({"theta": 0.2})
    assert pm.calibrate(start, quotes, free=["theta"], shrinkage=1e9, prior=prior).params[
        "theta"
    ] == pytest.approx(0.2, abs=1e-4)


def test_persistence_under_q_stays_below_its_cap(start, quotes):
    assert start.persistence("Q") > 0.9
    result = pm.calibrate(start, quotes, max_persistence=0.9, shrinkage=0.1)
    assert 0.899 < result.process.persistence("Q") <= 0.9
    assert "persistence under Q <= 0.9" in result.at_bounds
    with pytest.raises(pm.InputError, match="free more parameters"):
        pm.calibrate(start, quotes, free=["variance"], max_persistence=0.9)


def test_several_dates_carry_the_state_by_the_returns_between():
    history = loops.history(loops.process("gjr"), 1000)
    fit = pm.fit("gjr", history[:-10], fixed={"alpha": 0.03})
    true, dates = fit.process.replace({"lam": 0.2}), history.index[[-11, -6, -1]]
    quotes = pd.concat(
        chain(true.update(history[:date]), date, history["close"][date], (4,)) for date in dates
    )
    result = pm.calibrate(fit, quotes.drop(columns="underlying"), history=history, free=["lam"])
    assert result.params["lam"] == pytest.approx(0.2, abs=0.01)
    assert result.process.date == dates[-1]
    assert result.process.variance == pytest.approx(true.update(history).variance, rel=0.01)
    with pytest.warns(pm.PymodelsWarning, match="history="):
        pm.calibrate(fit, quotes, free=["lam"])


def test_a_fit_that_runs_past_the_quotes_is_wound_back():
    history = loops.history(loops.process("gjr"), 600)
    fit, date = pm.fit("gjr", history, fixed={"alpha": 0.03}), history.index[400]
    then = fit.apply(history[:date]).process
    assert pm.calibrate(fit, chain(then, date), free=["lam"], shrinkage=1e9).process.variance == then.variance
    with pytest.raises(pm.InputError, match="after the quotes"):
        pm.calibrate(fit.process, chain(then, date))


def test_the_result_reports_errors_plots_pickles_and_prices(start, quotes):
    spoilt = quotes.copy()
    spoilt.loc[0, "bid"], spoilt.loc[8, ["bid", "ask"]] = 0, 0.5
    result = pickle.loads(pickle.dumps(pm.calibrate(start, spoilt, shrinkage=0.1)))
    assert result.dropped == {"zero bid": 1, "outside the no-arbitrage bounds": 1}
    errors = result.errors
    assert errors.index.tolist() == [k for k in quotes.index if k not in (0, 8)]
    option = pm.Option("put", errors["strike"], expiry=errors["expiry"])
    assert_allclose(pm.price(result, option, pm.Market(100, 0.03, date="2024-03-01")).value, errors["model"])
    assert "25 quotes of 2024-03-01" in result.summary()
    assert len(result.plot().axes[0].lines) == 6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"free": ["sigma"]}, "omega, alpha"),
        ({"free": 3}, "omega, alpha"),
        ({"history": np.arange(100.0, 130)}, "needs dates"),
        ({"loss": "mse"}, "'vega'"),
        ({"shrinkage": -1}, "at least 0"),
        ({"prior": pm.constant_volatility(0.2)}, "the prior is of"),
        ({"forwards": "parity"}, "no call and put"),
    ],
)
def test_bad_settings_name_their_cause(start, quotes, settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.calibrate(start, quotes, **settings)


def test_too_few_quotes_are_refused(start, quotes):
    with pytest.raises(pm.InputError, match="cannot settle 6 unknowns"):
        pm.calibrate(start, quotes[5:8])


def test_parity_gives_the_forward_where_quotes_have_none():
    option = pm.Option(["call"] * 3 + ["put"] * 3, [95, 100, 105] * 2, expiry="2024-06-03")
    prices = pm.black_scholes(0.2, option, pm.Market(100, 0.03, 0.05, date="2024-03-01"))
    frame = pd.DataFrame(
        {
            "date": "2024-03-01",
            "expiry": "2024-06-03",
            "type": option.type,
            "strike": option.strike,
            "price": prices,
        }
    )
    assert_allclose(
        complete(tidy_quotes(frame), Underlying(), rate=0.03)["forward"], 100 * np.exp(-0.02 * 94 / 365)
    )


def test_the_dax_surface_is_fitted_better_than_by_quantlib():
    (row,) = published.dax_surface(shared_file)
    assert row.ours < row.published
