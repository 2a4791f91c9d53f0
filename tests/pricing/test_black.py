import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pymodels as pm

MARKET = pm.Market(100, 0.03, 0.01)


def test_prices_follow_the_formula_and_invert():
    rng = np.random.default_rng(0)
    vols, years, signs = rng.uniform(0.03, 1.5, 2000), rng.uniform(0.003, 5, 2000), rng.choice([-1, 1], 2000)
    forwards, total = 100 * np.exp(0.02 * years), vols * np.sqrt(years)
    strikes = forwards * np.exp(rng.uniform(-4, 4, 2000) * total)
    options = pm.Option(np.where(signs > 0, "call", "put"), strikes, years=years)
    d1 = np.log(forwards / strikes) / total + total / 2
    exact = (
        np.exp(-0.03 * years)
        * signs
        * (forwards * norm.cdf(signs * d1) - strikes * norm.cdf(signs * (d1 - total)))
    )
    assert_allclose(pm.black_scholes(vols, options, MARKET), exact, rtol=1e-9)
    assert_allclose(pm.implied_vol(exact, options, MARKET), vols, rtol=1e-6)


def test_a_price_outside_the_bounds_has_no_implied_volatility():
    assert np.isnan(pm.implied_vol([5, 150], pm.Option("call", 80, days=20), MARKET)).all()


@pytest.mark.parametrize("days_per_year", [252, 365])
def test_constant_volatility_is_black_scholes_on_any_clock(days_per_year):
    market, options = (
        pm.Market(100, 0.03, days_per_year=days_per_year),
        pm.Option("put", 99, days=[0.5, 30, 400]),
    )
    assert_allclose(pm.price(pm.constant_volatility(0.25), options, market).implied_vol, 0.25, rtol=1e-10)
