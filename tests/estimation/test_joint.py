"""Estimates from returns together with the VIX and with quotes."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pymodels as pm
from benchmarks.markets import PREMIUM, TRUTH, SimulatedMarket, SmoothGarch
from tests import strangers

MARKET = SimulatedMarket(1500, seed=3, rho=0.5)
NGARCH = {"omega": 2e-6, "alpha": 0.06, "beta": 0.85, "theta": 1.0, "lam": 0.05}


@pytest.fixture(scope="module")
def vix():
    return MARKET.vix()


@pytest.fixture(scope="module")
def quotes():
    return MARKET.quotes(30, strikes=4, lives=(10, 42))


@pytest.fixture(scope="module")
def both(vix, quotes):
    return pm.fit(SmoothGarch, MARKET.closes, vix=vix, vix_errors="ar1", quotes=quotes, premium=True)


def misses(fit):
    """In standard errors."""
    found = {**fit.params, "variance_premium": fit.process.variance_premium}
    return [
        (found[name] - x) / fit.stderr[name] for name, x in (TRUTH | {"variance_premium": PREMIUM}).items()
    ]


def gaussian(errors):
    return -len(errors) / 2 * (np.log(2 * np.pi * np.mean(errors**2)) + 1)


def test_a_plugin_gives_back_its_parameters_and_premium(both):
    assert both.converged
    assert np.abs(misses(both)).max() < 3
    assert both.stderr["variance_premium"] < 0.08
    assert both.parts.loc["vix", "rho"] == pytest.approx(0.5, abs=0.07)
    assert both.loglik == pytest.approx(both.parts["loglik"].sum(), abs=1e-6)
    assert both.loglik == pytest.approx(both.logliks.sum(), abs=1e-6)
    assert (np.abs(both.scores.sum()) < 0.05 * np.sqrt((both.scores**2).sum())).all()


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
def test_intervals_cover_when_errors_last_for_weeks():
    markets = [SimulatedMarket(1000, seed, rho=0.95) for seed in range(12)]
    found = np.abs([misses(pm.fit(SmoothGarch, one.closes, vix=one.vix(), premium=True)) for one in markets])
    assert np.mean(found < 1.96) >= 0.85
    assert np.mean(found) > 0.4


@pytest.mark.parametrize("kind", ["iid", "ar1"])
def test_the_likelihood_is_that_of_the_closed_form(vix, kind):
    fit = pm.fit("ngarch", MARKET.closes, vix=vix, vix_errors=kind, fixed=NGARCH)
    kept = NGARCH["beta"] + NGARCH["alpha"] * (1 + (NGARCH["theta"] + NGARCH["lam"]) ** 2)
    level, share = NGARCH["omega"] / (1 - kept), np.mean(kept ** np.arange(21))
    model = 100 * np.sqrt(252 * (level + share * (fit.variances.shift(-1) - level))).dropna()
    errors = (vix - model).dropna().to_numpy()
    if kind == "ar1":
        errors = errors[1:] - errors[:-1] * (errors[1:] @ errors[:-1]) / (errors[:-1] @ errors[:-1])
    assert fit.vix().iloc[:-1].to_numpy() == pytest.approx(model.to_numpy(), rel=1e-4)
    assert fit.loglik - fit.return_loglik == pytest.approx(gaussian(errors), abs=0.2)


@pytest.mark.parametrize(
    ("model", "params", "tolerance"),
    [
        ("ngarch", NGARCH, 1e-3),
        (pm.get_model("ngarch", mean="ar1"), NGARCH | {"mu": 2e-4, "psi": 0.05}, 0.02),
    ],
    ids=["one pass", "simulated"],
)
def test_the_quotes_errors_are_those_of_pricing_date_by_date(quotes, model, params, tolerance):
    params = {name: params.get(name, 0.0) for name in pm.get_model(model).parameters}
    fit, errors = pm.fit(model, MARKET.closes, quotes=quotes, fixed=params), []
    for date, rows in quotes.groupby("date"):
        option, market = (
            pm.Option(rows["type"], rows["strike"], expiry=rows["expiry"]),
            pm.Market(MARKET.closes[date], date=date),
        )
        vols, years = pm.implied_vol(rows["price"], option, market), (rows["expiry"] - date).dt.days / 365
        width = vols * np.sqrt(years)
        vega = (
            market.spot * norm.pdf(np.log(market.spot / rows["strike"]) / width + width / 2) * np.sqrt(years)
        )
        errors += list(
            100 * (rows["price"] - pm.price(fit.apply(MARKET.closes[:date]), option, market).value) / vega
        )
    assert fit.parts.loc["quotes", "rmse"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors))), rel=tolerance
    )


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
@pytest.mark.parametrize("model", ["egarch", "tgarch", "figarch", "regime-switching", strangers.TwoGarches])
def test_the_last_vix_is_that_of_the_process(model):
    fit = pm.fit(model, MARKET.closes[:300])
    assert fit.vix().iloc[-1] == pytest.approx(fit.process.vix(), rel=3e-3)


def test_a_parameter_of_q_is_estimated_and_an_idle_one_is_named(vix):
    class Tilted(SmoothGarch):
        name = "tilted"
        extra: float = pm.param(start=0.0)
        departs_from_lrnvr = "The variance lasts longer under Q."

        def q_recursion(self, h, z, risk_price):
            return self.p_recursion(h, z - risk_price) + self.extra * h

    assert pm.fit(Tilted, MARKET.closes, vix=vix).params["extra"] > 0.003
    with pytest.warns(pm.PymodelsWarning, match=r"do not identify level\."):
        pm.fit(strangers.SmoothTransition, MARKET.closes, vix=vix)


def test_it_comes_back_whole_from_a_file_and_a_pickle(both, tmp_path):
    both.save(tmp_path / "fit.json")
    for copy in (pm.load(tmp_path / "fit.json", model=SmoothGarch), pickle.loads(pickle.dumps(both))):
        assert copy.process == both.process
        assert dict(copy.stderr) == pytest.approx(dict(both.stderr))
        assert copy.summary() == both.summary()


def test_bad_market_data_is_named(vix, quotes):
    later = pd.Timedelta(days=7000)
    faults = {
        "multiply decimals by 100": {"vix": vix / 100},
        "0 of the days of the closes": {"vix": vix.shift(freq=later)},
        "none is on a date": {
            "quotes": quotes.assign(date=quotes["date"] + later, expiry=quotes["expiry"] + later)
        },
        "give vix= or quotes=": {"premium": True},
        "needs vix=": {"vix_errors": "ar1"},
        "vix_errors": {"vix": vix, "vix_errors": "ar2"},
    }
    for message, data in faults.items():
        with pytest.raises(pm.InputError, match=message):
            pm.fit("ngarch", MARKET.closes, **data)
    with pytest.warns(pm.PymodelsWarning, match="so few dates"):
        pm.fit(SmoothGarch, MARKET.closes, quotes=quotes[-16:])


def test_the_summary_counts_the_quotes_left_out(quotes):
    fit = pm.fit(SmoothGarch, MARKET.closes[:-6], quotes=quotes, fixed=TRUTH)
    assert "8 quotes dropped: no close on the date" in pickle.loads(pickle.dumps(fit)).summary()


def test_a_target_sets_the_resting_variance():
    params = pm.fit("garch", MARKET.closes, target_variance=1e-4).params
    assert params["omega"] / (1 - params["alpha"] - params["beta"]) == pytest.approx(1e-4, rel=1e-4)


def test_the_table_has_every_estimate(both):
    table = pm.compare({"joint": both, "plain": (plain := pm.fit("garch", MARKET.closes))})
    assert table.loc["beta (s.e.)"].tolist() == [both.stderr["beta"], plain.stderr["beta"]]
    assert table.loc["variance_premium"].isna().tolist() == [False, True]
    assert table.loc["bic", "plain"] == plain.bic


def test_the_density_has_the_moments_and_prices_a_put(both):
    x = np.linspace(-0.6, 0.3, 1801)
    mass, moments = both.process.density(x) * (x[1] - x[0]), both.process.moments()
    put = pm.price(both, pm.Option("put", 98, days=21), pm.Market(100)).value
    assert [mass.sum(), mass @ np.exp(x)] == pytest.approx([1, 1], abs=1e-4)
    assert mass @ np.maximum(98 - 100 * np.exp(x), 0) == pytest.approx(put, abs=2e-3)
    assert mass @ (x - mass @ x) ** 2 == pytest.approx(moments["variance"], rel=5e-3)


def test_a_backtest_holds_the_parameters_and_warns_in_sample(both, quotes):
    with pytest.warns(pm.PymodelsWarning, match="in sample"):
        study = pm.backtest(MARKET.closes, quotes, {"joint": both}, workers=1)
    assert (study.params["joint"]["beta"] == both.params["beta"]).all()
    assert study.losses().loc["joint", "iv_rmse"] < 0.007
    assert study.losses(by=["date", "type"]).index.names == ["model", "date", "type"]


def test_a_stored_joint_fit_opens():
    """Never write the file again."""
    fit = pm.load(Path(__file__).parents[1] / "fixtures" / "joint-v3.json")
    assert fit.parts["count"].to_dict() == {"returns": 300, "vix": 299, "quotes": 32}
    assert fit.logliks.sum() == pytest.approx(fit.loglik, abs=0.05)
    assert fit.stderr["variance_premium"] > 0
