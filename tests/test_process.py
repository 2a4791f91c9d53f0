import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pymodels as pm
from tests import loops

LAM = loops.MEANS["duan"]["lam"]


@pytest.mark.parametrize(
    ("key", "physical", "risk_neutral"),
    [
        ("garch", 0.98, 0.9 + 0.08 * (1 + LAM**2)),
        ("gjr", 0.975, 0.89 + (1 + LAM**2) * (0.03 + 0.11 * norm.cdf(LAM)) + 0.11 * LAM * norm.pdf(LAM)),
        ("ngarch", 0.87 + 0.07 * 1.49, 0.87 + 0.07 * (1 + (0.7 + LAM) ** 2)),
        ("heston-nandi", 0.8 + 4e-6 * 190**2, 0.8 + 4e-6 * 193.5**2),
        ("egarch", 0.96, 0.96),
        ("garch-2-2", 0.96, 0.83 + 0.13 * (1 + LAM**2)),
        ("har", 0.92, 0.92),
        ("realized-garch", 0.6 + 0.98 * 0.37, 0.6 + 0.98 * 0.37),
    ],
)
def test_persistence_matches_its_formula(key, physical, risk_neutral):
    process = loops.process(key)
    assert (process.persistence("P"), process.persistence("Q")) == pytest.approx(
        (physical, risk_neutral), abs=1e-7
    )


@pytest.mark.parametrize("measure", ["P", "Q"])
def test_forecasts_and_the_vix_match_the_closed_form(measure):
    process = loops.process("ngarch", variance=4e-4, lam=0.1)
    persistence = 0.87 + 0.07 * (1 + (0.7 + 0.1 * (measure == "Q")) ** 2)
    resting = 2e-6 / (1 - persistence)
    exact = resting + (4e-4 - resting) * persistence ** np.arange(30)
    assert_allclose(process.forecast(30, measure), exact, rtol=1e-10)
    if measure == "Q":
        assert process.vix() == pytest.approx(100 * np.sqrt(252 * exact[:21].mean()), rel=1e-10)


@pytest.mark.parametrize("key", ["garch-2-2", "arch-1", "figarch"])
def test_forecasts_with_lags_replace_each_squared_shock_by_one(key):
    loop = loops.Loop(*loops.case(key), 5e-4)
    assert_allclose(
        loops.process(key, variance=5e-4).forecast(60), loop.run("P", np.ones((1, 60, 1)))[1, 0], rtol=1e-10
    )


def test_fat_tails_leave_a_linear_forecast_smooth():
    process = loops.process("gjr", shocks="t", nu=3.5, gamma=0.3, beta=0.78)
    gaps = process.forecast(252) - 2e-6 / (1 - process.persistence())
    assert_allclose(gaps[1:40] / gaps[:39], process.persistence(), rtol=1e-6)


def test_a_recursion_that_only_looks_linear_is_simulated():
    class Late(pm.VolatilityModel):
        name = "late"
        omega: float = pm.param(gt=0)

        def p_recursion(self, h, z):
            return self.omega + 0.8 * h - 1e-4 * pm.minimum(pm.lag(z, start=0), 0)

    forecast = pm.get_model(Late, mean="zero").specify({"omega": 1e-5}, variance=1e-4).forecast(60)
    assert forecast[-1] == pytest.approx((1e-5 + 1e-4 * norm.pdf(0)) / 0.2, rel=1e-3)


def test_the_egarch_forecast_matches_its_product_formula():
    p, horizon = loops.EGARCH, np.arange(30)
    up, down = (p["phi"] ** horizon * (p["gamma"] + side * p["theta"]) for side in (1, -1))
    moments = np.exp(up**2 / 2) * norm.cdf(up) + np.exp(down**2 / 2) * norm.cdf(down)
    news = np.cumprod(moments * np.exp(-(p["phi"] ** horizon) * p["gamma"] * loops.MEAN_ABS))
    exact = np.exp(p["omega"] + p["phi"] ** (horizon + 1) * (np.log(1.2e-4) - p["omega"])) * news
    assert_allclose(loops.process("egarch").forecast(31)[1:], exact, rtol=1e-3)


def test_the_vix_of_a_constant_volatility_is_that_volatility():
    assert pm.constant_volatility(0.2).vix(30, days_per_year=365) == pytest.approx(20)


def test_a_process_is_immutable_and_picklable():
    process = loops.process("fiegarch").update(returns=[0.01, -0.03])
    assert pickle.loads(pickle.dumps(process)) == process != process.replace({"d": 0.3})
    with pytest.raises(TypeError, match="read-only"):
        process.params["d"] = 0.3
    with pytest.raises(AttributeError):
        process.variance = 1e-4
