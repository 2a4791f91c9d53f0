import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats

import pymodels as pm
from pymodels.risk.coverage import breach_tests
from tests.study.market import market

CLOSES = sp500.load()["Adj Close"]


@pytest.mark.parametrize("shocks", ["normal", "t"])
def test_forecasts_match_arch(shocks):
    closes = CLOSES.iloc[1500:2541]
    ours = pm.rolling_forecast(
        pm.get_model("gjr", mean="constant", shocks=shocks), closes, levels=0.01
    ).forecasts
    percent = 100 * np.diff(np.log(closes.to_numpy()))
    for first in (0, 20):
        model = arch_model(percent[first : first + 1019], o=1, dist=shocks)
        fit = model.fit(disp="off", last_obs=1000, backcast=percent[first : first + 1000].var())
        ahead, days = fit.forecast(start=999), ours.iloc[first : first + 20]
        variance, score = ahead.variance["h.1"], model.distribution.ppf(0.01, fit.params.to_numpy()[5:])
        assert_allclose(1e4 * days["variance"], variance, rtol=2e-3)
        assert_allclose(100 * days["quantile_0.01"], ahead.mean["h.1"] + score * variance**0.5, rtol=2e-3)


@pytest.mark.parametrize("model", ["gjr", "har", "regime-switching", "realized-garch"])
def test_a_forecast_is_that_of_the_evening_before(model):
    history = market()[0]
    rolled = pm.rolling_forecast(model, history, window=275, refit=30, levels=0.05)
    fit = pm.fit(model, history.iloc[:276], fixed=rolled.params.drop(columns="note").iloc[0].to_dict())
    process = fit.process.update(history.iloc[:280])
    wanted = [process.variance, process.quantile(0.05), process.shortfall(0.05)]
    assert_allclose(rolled.forecasts.loc[history.index[280]].iloc[1:], wanted, rtol=1e-8)


@pytest.mark.parametrize("model", ["gjr", "har"])
def test_later_days_change_no_earlier_forecast(model):
    history, changed = market()[0], market()[0]
    changed.iloc[270:] *= [0.9, 3]
    first, second = (
        pm.rolling_forecast(model, one, window=250, refit=7).forecasts for one in (history, changed)
    )
    day = history.index[270]
    pd.testing.assert_frame_equal(first.loc[:day].iloc[:, 1:], second.loc[:day].iloc[:, 1:], check_exact=True)
    assert (first.loc[day:].iloc[1, 1:] != second.loc[day:].iloc[1, 1:]).all()


def test_the_work_can_be_shared_out():
    settings = {"window": 500, "refit": 5, "progress": False}
    alone = pm.rolling_forecast("garch", CLOSES.iloc[:800], workers=1, **settings)
    with ThreadPoolExecutor(2) as pool:
        shared = pm.rolling_forecast("garch", CLOSES.iloc[799::-1], executor=pool, **settings)
    pd.testing.assert_frame_equal(
        alone.forecasts, pickle.loads(pickle.dumps(shared)).forecasts, check_exact=True
    )
    assert len(alone.plot().axes[0].lines) == 5


def test_the_tests_hold_their_size():
    breaches = np.random.default_rng(0).random((1000, 4000)) < 0.05
    found = pd.DataFrame([breach_tests(one, 0.05) for one in breaches])
    rejections = (found[["kupiec_p", "christoffersen_p", "joint_p"]] < 0.05).mean()
    assert_allclose(rejections, 0.05, atol=3 * np.sqrt(0.05 * 0.95 / 1000))


def test_the_statistics_are_the_likelihood_ratios():
    breaches = np.array([0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0], dtype=bool)
    found, binomial = breach_tests(breaches, 0.1), stats.binom.logpmf
    assert found["kupiec"] == pytest.approx(2 * (binomial(3, 12, 0.25) - binomial(3, 12, 0.1)))
    table = stats.chi2_contingency([[6, 2], [2, 1]], correction=False, lambda_="log-likelihood")
    assert (found["christoffersen"], found["christoffersen_p"]) == pytest.approx(
        (table.statistic, table.pvalue)
    )
    assert breach_tests(np.zeros(50, bool), 0.01)["christoffersen_p"] == 1


def test_constant_volatility_is_rejected_on_the_index():
    constant, gjr = (pm.rolling_forecast(name, CLOSES, refit=100) for name in ("constant", "gjr"))
    assert (constant.tests()[["christoffersen_p", "joint_p"]] < 0.001).all(axis=None)
    assert gjr.qlike < constant.qlike - 0.3


def test_a_window_that_cannot_be_fitted_costs_only_its_days():
    returns = np.append(np.zeros(100), np.random.default_rng(0).normal(0, 0.01, 200))
    with pytest.warns(pm.PymodelsWarning, match="1 of 2 refits .* constant"):
        rolled = pm.rolling_forecast("constant", returns=returns, window=100, refit=100)
    assert rolled.tests()["days"].tolist() == [100, 100]


@pytest.mark.parametrize(("settings", "message"), [({"levels": 99}, "levels"), ({"window": 6000}, "window=")])
def test_bad_settings(settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.rolling_forecast("gjr", CLOSES, **settings)
