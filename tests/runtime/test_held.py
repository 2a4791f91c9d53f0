"""Today's variance reaches every state that holds it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests import strangers
from tests.strangers import Level, process

MARKET, PUT = pm.Market(100, 0.02), pm.Option("put", 100, days=42)


def variances(source):
    return pm.simulate(source, MARKET, 30, 4, seed=1).variances


@pytest.mark.parametrize("variance", [2e-5, 9e-4])
@pytest.mark.parametrize("declared", strangers.SPELLINGS)
def test_specify_and_replace_give_the_paths_of_the_plain_model(declared, variance):
    wanted, moved_on = variances(process(Level, variance)), process(declared, 1e-4).update(returns=[0.03, 0])
    assert_allclose(variances(process(declared, variance)), wanted, rtol=1e-9)
    assert_allclose(variances(moved_on.replace(variance=variance)), wanted, rtol=1e-9)


@pytest.mark.parametrize("declared", strangers.SPELLINGS)
def test_vega_is_that_of_the_plain_model(declared):
    found, wanted = (
        pm.greeks(process(one, 2e-4), PUT, MARKET, pm.MonteCarlo(512)) for one in (declared, Level)
    )
    assert found.vega == pytest.approx(wanted.vega, rel=1e-6)


def test_a_long_run_level_stays_where_it_is():
    midas = process(strangers.Midas, 1e-4, slope=0.5, level=5e-5).update(returns=[0.05, -0.04])
    assert midas.replace(variance=3 * midas.variance).states["g"] == pytest.approx(3 * midas.states["g"])
    for declared, name in (("SlowFactor", "tau"), ("Components", "q"), ("TwoLogComponents", "slow")):
        start = process(getattr(strangers, declared), 1e-4, slope=0.005)
        assert start.replace(variance=4e-4).states[name] == start.states[name]


def test_the_terms_of_a_sum_move_together():
    start = process(strangers.TwoGarches, states={"quick": 3e-4, "slow": 1e-4})
    assert start.variance == pytest.approx(1.8e-4)
    assert dict(start.replace(variance=9e-5).states) == pytest.approx({"quick": 1.5e-4, "slow": 5e-5})


def test_replace_sets_states_and_the_variance_follows_those_that_hold_it():
    start = process(strangers.Ratio, 1e-4)
    assert_allclose(variances(start.replace(states={"g": 3})), variances(process(Level, 3e-4)), rtol=1e-9)
    assert start.replace({"level": 2e-4}).states["g"] == pytest.approx(0.5)
    moved = process(strangers.Components, 1e-4).replace(states={"q": 2e-4})
    assert (moved.variance, moved.states["q"]) == (1e-4, 2e-4)
    for states, message in (({"q": 1}, "no state 'q'"), ({"g": -1}, "variance of -"), ([1], "must map")):
        with pytest.raises(pm.InputError, match=message):
            start.replace(states=states)


def test_a_probability_stays_one():
    start = process(strangers.Hamilton, 1e-4)
    assert start.states["calm"] == pytest.approx(3 / 3.5)
    assert [start.replace(variance=v).states["calm"] for v in (1e-5, 1e-3)] == [1, 0]


def test_calibration_finds_a_variance_that_a_state_holds_and_a_parameter_named_variance():
    class Named(pm.VolatilityModel):
        name = "named"
        variance: float = pm.param(gt=0, start=1, unit="variance")
        g: float = pm.state(start=1.0)

        def p_recursion(self, h, z):
            self.g = 0.04 + (0.06 * z * z + 0.9) * self.g
            return self.variance * self.g

    strike, expiry = np.tile([95.0, 100, 105], 2), np.busday_offset("2020-01-02", np.repeat([10, 63], 3))
    truth = pm.get_model(Named, mean="risk-neutral").specify({"variance": 1.5e-4}, variance=4e-4)
    puts, market = pm.Option("put", strike, expiry=expiry), pm.Market(100, date="2020-01-02")
    prices = pm.price(truth, puts, market).value
    quotes = pd.DataFrame({"date": "2020-01-02", "expiry": expiry, "type": "put", "strike": strike})
    start = truth.model.specify({"variance": 1e-4})
    found = pm.calibrate(start, quotes.assign(price=prices), spot=100, rate=0, dividend=0)
    assert (found.process.variance, found.params["variance"]) == pytest.approx((4e-4, 1.5e-4), rel=1e-3)
    assert found.free == ("params.variance", "variance")
    assert "held" not in found.summary().split("variance_premium")[0]
