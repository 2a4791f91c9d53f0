"""Simulated prices after a crash, and far from the money."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymodels as pm
from tests import loops, strangers

MARKET = pm.Market(100)
SOBOL = pm.MonteCarlo(8192, sobol=True)

pytestmark = pytest.mark.filterwarnings("ignore:The variance of .* explodes")


def wild(key="garch"):
    """Integrated, at 110% a year. Rare paths carry a good part of its mean price."""
    changes = {
        "garch": {"alpha": 0.2, "beta": 0.8},
        "garch-2-2": {"alpha": 0.2, "alpha2": 0.15, "beta2": 0.15},
    }
    return loops.process(key, variance=5e-3, **changes[key])


def plain_put(process, days, paths=60_000):
    """A NumPy loop's mean payoff and its error, with the variance held where the price is long gone."""
    loop, random = loops.Loop(process.model, process.params, process.variance), np.random.default_rng(5)
    log_price = np.zeros(paths)
    for _ in range(days):
        log_price += loop.day("Q", random.standard_normal(paths))[0]
        loop.h = np.minimum(loop.h, 1e6)
    payoffs = 100 * np.maximum(1 - np.exp(np.minimum(log_price, 0)), 0)
    return payoffs.mean(), payoffs.std() / np.sqrt(paths)


@pytest.mark.parametrize("switches", [{}, {"sobol": True}, {"control": True}], ids=str)
def test_error_bars_cover_where_rare_paths_carry_the_mean(switches):
    both = pm.Option(["put", "call"], 100, days=63)
    right = pm.price(wild(), both, MARKET, pm.Fourier()).value
    found = [pm.price(wild(), both, MARKET, pm.MonteCarlo(8192, seed, **switches)) for seed in range(40)]
    assert np.mean([np.abs(one.value - right) < 1.96 * one.stderr for one in found]) >= 0.85
    assert "without EMS" in found[0].notes[0]


def test_a_model_with_more_states_agrees_with_a_plain_loop_there():
    right, error = plain_put(wild("garch-2-2"), 63)
    found = pm.price(wild("garch-2-2"), pm.Option("put", 100, days=63), MARKET)
    assert abs(found.value - right) < 3 * np.hypot(found.stderr, error) < 0.5


def test_short_expiries_keep_their_estimator_beside_a_heavy_one():
    method = pm.MonteCarlo(8192)
    alone = pm.price(wild(), pm.Option("call", 110, days=2), MARKET, method)
    chain = pm.price(wild(), pm.Option("call", 110, days=[2, 126]), MARKET, method)
    assert not alone.notes
    assert (chain.value[0], chain.stderr[0]) == pytest.approx((alone.value, alone.stderr), rel=1e-9)


def test_a_variance_that_overflows_leaves_every_bounded_payoff_a_price():
    process = loops.process("realized-garch", shocks="t", nu=2.5, tau2=0.3, variance=1e-3)
    with pytest.raises(pm.NumericalError):
        pm.simulate(process, MARKET, 21, 8192)
    put, steps = pm.Option("put", 100, days=21), pm.Option("put", [99.9, 100.1], days=21)
    greeks, prices = pm.greeks(process, put, MARKET, SOBOL), pm.price(process, steps, MARKET, SOBOL)
    digital = pm.price(process, pm.Digital("put", 100, days=21), MARKET, SOBOL)
    assert greeks.value == pytest.approx(prices.value.mean(), abs=0.01)
    assert greeks.vega > 0
    assert digital.value == pytest.approx(np.diff(prices.value)[0] / 0.2, abs=0.01)
    assert 0 < pm.price(process, pm.Asian("put", 100, days=21), MARKET, SOBOL).value < greeks.value


def test_least_squares_prices_an_american_put_where_some_paths_explode():
    process = loops.process("gjr", variance=5e-3, alpha=0.05, gamma=0.4, beta=0.75, lam=0.2)
    with pytest.raises(pm.NumericalError):
        pm.simulate(process, MARKET, 63, 8192)
    put = pm.Option("put", 100, days=63, exercise="american")
    found = pm.price(process, put, pm.Market(100, 0.05), pm.LeastSquares(8192))
    assert found.european <= found.value < found.european + 100 * 0.05 / 4


def test_a_negative_variance_is_still_an_error():
    class Careless(strangers.Level):
        def p_recursion(self, h, z):
            return self.garch(h, z) - 0.6 * h * z

    with pytest.raises(pm.NumericalError, match="negative"):
        pm.price(strangers.process(Careless, 1e-4), pm.Option("put", 100, days=21), MARKET, SOBOL)


def test_one_day_far_out_is_integrated():
    far = pm.Option(["put", "put", "call"], [80, 93, 110], days=1)
    found = pm.price(loops.process("garch-2-2"), far, MARKET)
    assert_allclose(found.value, pm.black_scholes(np.sqrt(252 * 1.2e-4), far, MARKET), rtol=1e-4)
    # HAR draws the day's variance, which makes the price a lognormal mixture of Black's.
    scores = np.linspace(-12, 12, 481)
    vols = np.sqrt(252 * 1.2e-4 * np.exp(0.5 * scores - 0.125))
    mixed = np.average([pm.black_scholes(v, far, MARKET) for v in vols], 0, stats.norm.pdf(scores))
    assert_allclose(pm.price(loops.process("har"), far, MARKET).value, mixed, rtol=1e-3)


def test_far_wings_agree_with_the_closed_form_down_to_tiny_values():
    process = loops.process("heston-nandi")
    far = pm.Option(["put"] * 3 + ["call"] * 2, [55, 65, 72, 120, 130], days=[[5], [10]])
    exact = pm.price(process, far, MARKET, pm.ClosedForm())
    found = pm.price(process, far, MARKET, pm.MonteCarlo(131_072))
    assert exact.value.min() < 1e-20
    assert np.mean(np.abs(found.value - exact.value) < 2.5 * found.stderr) >= 0.8
    assert_allclose(found.implied_vol, exact.implied_vol, rtol=0.15)
    is_reached = exact.value > 1e-10
    assert_allclose(found.implied_vol[is_reached], exact.implied_vol[is_reached], rtol=0.02)


def test_a_chain_stays_convex_across_the_last_path():
    strikes = np.linspace(70, 100, 121)
    values = pm.price(loops.process("har"), pm.Option("put", strikes, days=5), MARKET, SOBOL).value
    assert (values > 0).all()
    assert (np.diff(values) > 0).all()
    assert (np.diff(values, 2) > -1e-12).all()


def test_a_true_zero_has_a_note():
    model, params = loops.case("garch-2-2", shocks="empirical")
    process = model.specify(params, variance=1e-4, residuals=np.linspace(-2, 2, 50))
    found = pm.price(process, pm.Option("put", 80, days=[1, 2]), MARKET, SOBOL)
    assert (found.value < 1e-100).all()
    assert "out of the model's reach" in found.notes[0]
