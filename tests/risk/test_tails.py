import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pymodels as pm
from tests.risk.cases import GJR, gjr, har, regimes

LEVELS = np.array([0.001, 0.01, 0.05, 0.5, 0.9])


def test_a_normal_day_is_exact():
    mean, sd = 0.04 * 2e-4**0.5 - 1e-4, 2e-4**0.5
    scores = stats.norm.ppf(LEVELS)
    assert_allclose(gjr().quantile(LEVELS), mean + sd * scores, atol=1e-15)
    assert_allclose(gjr().shortfall(LEVELS), mean - sd * stats.norm.pdf(scores) / LEVELS, atol=1e-15)


@pytest.mark.parametrize("nu", [2.5, 4, 30])
def test_a_day_with_t_shocks_is_exact(nu):
    params = {name: value for name, value in GJR.items() if name != "lam"} | {"nu": nu}
    process = pm.get_model("gjr", mean="zero", shocks="t").specify(params, variance=1e-4)
    x, scale = stats.t.ppf(LEVELS, nu), 0.01 * np.sqrt(1 - 2 / nu)
    assert_allclose(process.quantile(LEVELS), scale * x, atol=1e-8)
    wanted = -scale * (nu + x**2) / (nu - 1) * stats.t.pdf(x, nu) / LEVELS
    assert_allclose(process.shortfall(LEVELS), wanted, rtol=1e-6)


def of_normals(weights, variances, level):
    """The quantile and the shortfall of a mixture of normals with risk-neutral means."""
    law = stats.norm(-variances / 2, np.sqrt(variances))
    quantile = optimize.brentq(lambda x: weights @ law.cdf(x) - level, -1, 1, xtol=1e-14)
    below = integrate.quad(lambda x: weights @ law.cdf(x), -0.5, quantile, epsabs=1e-13)[0]
    return quantile, quantile - below / level


def test_a_day_of_regimes_is_that_of_two_normals():
    wanted = of_normals(np.array([0.75, 0.25]), np.array([5e-5, 4e-4]), 0.01)
    assert_allclose([regimes().quantile(0.01), regimes().shortfall(0.01)], wanted, rtol=1e-5)


def test_a_drawn_variance_fattens_the_day():
    scores = np.linspace(-8, 8, 201)
    weights, variances = stats.norm.pdf(scores) * 0.08, 1e-4 * np.exp(0.55 * scores - 0.55**2 / 2)
    assert_allclose(
        [har().quantile(0.01), har().shortfall(0.01)], of_normals(weights, variances, 0.01), rtol=1e-5
    )


def test_resampled_shocks_give_the_residuals_own_quantile():
    residuals = np.random.default_rng(0).standard_t(5, 1000)
    params = {name: value for name, value in GJR.items() if name != "lam"}
    model = pm.get_model("gjr", mean="zero", shocks="empirical")
    worst = np.sort(stats.zscore(residuals))[:25] / 100
    process = model.specify(params, variance=1e-4, residuals=residuals)
    assert_allclose([process.quantile(0.025), process.shortfall(0.025)], [worst[-1], worst.mean()])


def test_constant_volatility_scales_with_the_root_of_time():
    variance = 0.04 * 30 / 252
    wanted = -variance / 2 + np.sqrt(variance) * stats.norm.ppf(LEVELS)
    assert_allclose(pm.constant_volatility(0.2).quantile(LEVELS, days=30), wanted, atol=1e-7)


@pytest.mark.parametrize("process", [gjr, har, regimes])
def test_ten_days_agree_with_simulation(process):
    count, process = 400_000, process()
    returns = np.log(pm.simulate(process, pm.Market(1), 10, count, measure="P", seed=1).prices[:, -1])
    for level in (0.01, 0.025):
        quantile = process.quantile(level, days=10)
        assert abs(np.mean(returns < quantile) - level) < 4 * np.sqrt(level / count)
        excess = np.maximum(quantile - returns, 0) / level
        assert abs(quantile - excess.mean() - process.shortfall(level, 10)) < 4 * excess.std() / count**0.5


def test_an_event_of_the_fit_widens_its_day():
    returns = pd.Series(
        np.random.default_rng(1).normal(0, 0.01, 300), pd.bdate_range("2024-01-01", periods=300)
    )
    event = pm.Event(date=returns.index[-1] + pd.offsets.BDay(2), move=0.05)
    fit = pm.fit(pm.get_model("constant", mean="zero"), returns=returns, events=[event])
    variance, score = fit.params["variance"], stats.norm.ppf(0.01)
    found = [fit.process.quantile(0.01, days) for days in (1, 2)]
    assert_allclose(found, score * np.sqrt([variance, 2 * variance + 0.05**2]), rtol=1e-4)


@pytest.mark.parametrize("level", [0, 1, 99, -0.01, np.nan, "1%", []])
def test_a_level_is_a_probability(level):
    with pytest.raises(pm.InputError, match="level"):
        gjr().quantile(level)
