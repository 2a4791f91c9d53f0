import numpy as np
import pytest

import pymodels as pm

PARAMS = {"omega": 1e-6, "rho": 0.99, "phi": 0.04, "alpha": 0.1, "beta": 0.75, "lam": 0.1}
MARKET = pm.Market(100, rate=0.03)
NORMALS = np.random.default_rng(1).standard_normal((5, 60))


def variances(model, params, measure, **start):
    process = pm.get_model(model).specify(params, variance=2e-4, **start)
    return pm.simulate(process, MARKET, 60, measure=measure, normals=NORMALS).variances


@pytest.mark.parametrize("check", pm.testing.CHECKS)
def test_conforms(check):
    pm.testing.assert_conforms("component-garch", check)


@pytest.mark.parametrize(("measure", "shift"), [("P", 0.0), ("Q", 0.1)])
def test_matches_a_plain_loop(measure, shift):
    found = variances("component-garch", PARAMS, measure, states={"q": 1.5e-4})
    h, q = np.full(5, 2e-4), 1.5e-4
    for day, z in enumerate(NORMALS.T):
        np.testing.assert_allclose(found[:, day], h, rtol=1e-11)
        square = h * (z - shift) ** 2
        following = 1e-6 + 0.99 * q + 0.04 * (square - h)
        h, q = following + 0.1 * (square - q) + 0.75 * (h - q), following


def test_is_garch_when_the_long_run_stands_still():
    found = variances("component-garch", PARAMS | {"phi": 0.0}, "Q", states={"q": 1e-4})
    garch = {"omega": 1e-4 * (1 - 0.85), "alpha": 0.1, "beta": 0.75, "lam": 0.1}
    np.testing.assert_allclose(found, variances("garch", garch, "Q"), rtol=1e-11)


def test_forecast_decays_at_two_speeds():
    process = pm.get_model("component-garch").specify(PARAMS, variance=4e-4, states={"q": 2e-4})
    days = np.arange(100)
    expected = 1e-4 + 1e-4 * 0.99**days + 2e-4 * 0.85**days
    np.testing.assert_allclose(process.forecast(100), expected, rtol=0.01)
