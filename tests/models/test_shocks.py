"""Non-normal shocks and the variance premium."""

import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent, StudentsT
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import ndtri

import pymodels as pm
from tests import loops

MARKET = pm.Market(100, rate=0.03)
LAWS = {"t": {"nu": 5.0}, "skew-t": {"nu": 6.0, "skew": -0.3}, "ged": {"nu": 1.2}}
IN_ARCH = {"t": StudentsT, "skew-t": SkewStudent, "ged": GeneralizedError}


def with_law(key, law, mean=None, **settings):
    model, params = loops.case(key, mean, law, **LAWS.get(law, {}))
    residuals = -np.random.default_rng(1).gamma(4, size=1500) if law == "empirical" else None
    return model.specify(params, variance=4e-4, residuals=residuals, **settings)


@pytest.mark.parametrize("law", [*LAWS, "empirical"])
@pytest.mark.parametrize(("key", "mean"), [("gjr", "duan"), ("egarch", "ar1"), ("arfimax", "duan")])
def test_the_discounted_price_is_a_martingale_without_ems(law, key, mean):
    # A call that is sure to be exercised is worth the spot.
    result = pm.price(
        with_law(key, law, mean),
        pm.Option("call", 1e-9, days=[1, 21]),
        MARKET,
        pm.MonteCarlo(1 << 16, ems=False, sobol=True),
    )
    assert np.all(np.abs(result.value - 100) < 4 * result.stderr)
    assert result.stderr.max() < 0.02


@pytest.mark.parametrize("law", LAWS)
def test_shocks_are_the_laws_quantiles(law):
    scores = np.linspace(-4.9, 4.9, 201)
    process = with_law("constant", law, "zero")
    shocks = pm.simulate(process, MARKET, 1, measure="P", normals=scores[:, None]).returns[:, 0] / 0.02
    assert_allclose(
        shocks, IN_ARCH[law]().ppf(stats.norm.cdf(scores), list(LAWS[law].values())), rtol=1e-4, atol=1e-5
    )


def test_the_generalised_lrnvr_matches_a_loop_with_exact_moments(simd_level):
    process, law = with_law("gjr", "t"), stats.t(5, scale=np.sqrt(3 / 5))
    p, normals = process.params, np.random.default_rng(2).standard_normal((8, 10))
    grid = np.linspace(-9, 9, 6001)

    def shock(normal):
        return law.ppf(stats.norm.cdf(np.clip(normal - p["lam"], -5, 5)))

    h, log_price, outcomes = np.full(8, 4e-4), np.zeros(8), shock(grid)
    for z in shock(normals.T):
        growth = integrate.trapezoid(np.exp(np.sqrt(h)[:, None] * outcomes) * stats.norm.pdf(grid), grid)
        log_price += 0.03 / 252 - np.log(growth) + np.sqrt(h) * z
        h = p["omega"] + (p["alpha"] + p["gamma"] * (z < 0)) * h * z * z + p["beta"] * h
    assert_allclose(
        pm.simulate(process, MARKET, 10, normals=normals).prices[:, -1], 100 * np.exp(log_price), rtol=3e-6
    )


def test_t_with_many_degrees_of_freedom_approaches_the_normal():
    puts = pm.Option("put", [90, 100], days=42)
    normal = pm.price(loops.process("gjr"), puts, MARKET).value
    gaps = [
        np.abs(pm.price(loops.process("gjr", shocks="t", nu=nu), puts, MARKET).value - normal).max()
        for nu in (5, 50, 5000)
    ]
    assert gaps[0] > 5 * gaps[1] > 50 * gaps[2]
    assert gaps[2] < 2e-4


@pytest.mark.parametrize("law", LAWS)
def test_the_mean_absolute_shock_is_the_laws(law):
    model, params = loops.case("egarch", shocks=law, **LAWS[law])
    shocks = model._parts.bind([params[name] for name in model.parameters]).shocks
    exact = sum(
        integrate.quad(lambda z: abs(z) * np.exp(shocks.log_density(z)), *side)[0]
        for side in ((-np.inf, 0), (0, np.inf))
    )
    assert shocks.mean_abs() == pytest.approx(exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*on a bound")
def test_filtered_historical_simulation_resamples_the_fits_residuals():
    fit = pm.fit(
        pm.get_model("gjr", mean="zero", shocks="empirical"), loops.history(with_law("gjr", "skew-t"), 1500)
    )
    paths = pm.simulate(fit, MARKET, 1, 100_000, measure="P")
    shocks, residuals = paths.returns[:, 0] / np.sqrt(fit.next_variance), stats.zscore(fit.residuals)
    assert stats.ks_2samp(shocks, residuals).statistic < 0.007
    assert stats.skew(shocks) == pytest.approx(stats.skew(residuals), abs=0.1)


@pytest.mark.parametrize("law", ["normal", "t"])
def test_the_variance_premium_raises_q_alone_and_keeps_the_martingale(law):
    plain, dearer = with_law("gjr", law), with_law("gjr", law, variance_premium=0.2)
    assert_allclose(dearer.forecast(10), plain.forecast(10))
    # Under Q the shifted shock has a variance of 1 only if it is normal.
    even = ndtri((np.arange(2_000_000) + 0.5) / 2_000_000)[:, None]
    neutral, physical = (
        pm.simulate(dearer, MARKET, 1, normals=even, measure=one).returns.var() for one in "QP"
    )
    assert dearer.forecast(10, "Q")[0] == pytest.approx(4e-4 * neutral / physical, rel=2e-4)
    assert dearer.persistence("Q") > plain.persistence("Q")
    assert pm.simulate(dearer, MARKET, 1, 200_000).returns.var() == pytest.approx(1.2 * 4e-4, rel=0.03)
    result = pm.price(dearer, pm.Option("call", 1e-9, days=21), MARKET, pm.MonteCarlo(ems=False, sobol=True))
    assert abs(result.value - 100) < 4 * result.stderr


def test_the_premium_on_a_constant_variance_is_black_scholes():
    put = pm.Option("put", 95, days=40)
    result = pm.price(pm.constant_volatility(0.2).replace(variance_premium=0.21), put, MARKET)
    assert abs(result.value - pm.black_scholes(0.22, put, MARKET)) < 4 * result.stderr < 0.004
