import numpy as np
import pandas as pd
import pytest

import pymodels as pm

VARIANCE = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.08, "beta": 0.7, "delta": 2e-5}
PARAMS = VARIANCE | {"mu": 3.0, "rho": 0.95, "tau": -0.04, "sigma": 0.06, "lam": 0.05}
MARKET = pm.Market(100)
MODEL = pm.get_model("garch-x", column="vix", power=2)


@pytest.fixture(scope="module")
def history():
    paths = pm.simulate(MODEL.specify(PARAMS), MARKET, 3000, 1, measure="P", seed=1)
    return pd.DataFrame({"close": paths.prices[0, 1:], "vix": paths.observed["vix"][0]})


@pytest.mark.parametrize("check", pm.testing.CHECKS)
def test_conforms(check):
    pm.testing.assert_conforms("garch-x", check)


@pytest.mark.parametrize(("measure", "shift"), [("P", 0.0), ("Q", 0.05)])
def test_matches_a_plain_loop(measure, shift):
    normals = np.random.default_rng(2).standard_normal((5, 50, 2))
    paths = pm.simulate(MODEL.specify(PARAMS, variance=1e-4), MARKET, 50, measure=measure, normals=normals)
    h, log_x = np.full(5, 1e-4), 3.0
    for day in range(50):
        z, u = normals[:, day, 0] - shift, normals[:, day, 1]
        log_x = 3.0 + 0.95 * (log_x - 3.0) - 0.04 * z + 0.06 * u
        np.testing.assert_allclose(paths.variances[:, day], h, rtol=1e-11)
        np.testing.assert_allclose(paths.observed["vix"][:, day], np.exp(log_x), rtol=1e-11)
        h = 2e-6 + (0.02 + 0.08 * (z < 0)) * h * z**2 + 0.7 * h + 2e-5 * np.exp(2 * (log_x - 3.0))


def test_recovers_the_regressor_and_beats_gjr(history):
    fit = pm.fit(MODEL, history)
    assert abs(fit.params["delta"] - 2e-5) < 4 * fit.stderr["delta"]
    assert fit.return_loglik > pm.fit("gjr", history).loglik + 10


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_the_column_does_not_matter(history, unit):
    plain, scaled = pm.fit(MODEL, history), pm.fit(MODEL, history.assign(vix=history["vix"] * unit))
    assert scaled.next_variance == pytest.approx(plain.next_variance, rel=1e-4)


def test_days_without_the_column_are_filled(history):
    gaps = history.assign(vix=history["vix"].mask(history.index % 100 == 50))
    assert pm.fit(MODEL, gaps).filled == {"vix": 30}


def test_a_missing_column_is_named(history):
    with pytest.raises(pm.PymodelsError, match="needs the column 'vix'"):
        pm.fit(MODEL, history[["close"]])
