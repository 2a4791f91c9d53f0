"""The default simulation of models with more states, and the transform with a second shock."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests import loops, strangers

pytestmark = pytest.mark.filterwarnings("error")

MARKET = pm.Market(100, 0.03, 0.01)
PUTS = pm.Option("put", [90, 100, 106], days=[[21], [100]])
PLAIN = pm.MonteCarlo(1 << 17, seed=3, sobol=True)


class Hyperbolic(pm.VolatilityModel):
    """Long memory in the volatility itself, which no bundled model has."""

    name = "hyperbolic"

    def p_recursion(self, h, z):
        news = pm.sqrt(h) * (abs(z) - 0.4 * z)
        return (0.002 + ((1 - (1 - pm.L) ** 0.25) / pm.L)(news, terms=400)) ** 2


class Drawn(pm.VolatilityModel):
    """One state, and a second shock that sets the day's own variance."""

    name = "drawn"
    default_mean = "risk-neutral"

    def draw_variance(self, expected):
        return pm.observe("rv", mean=pm.log(expected) - 0.125, sd=0.5, log=True)

    def p_recursion(self, h, z):
        return pm.exp(-1.8 + 0.8 * pm.log(h) - 0.1 * z + 0.125)


MS_GARCH = {"omega": 1e-6, "alpha": 0.04, "beta": 0.9, "omega2": 8e-6, "alpha2": 0.1, "beta2": 0.87}
PROCESSES = {
    "fiegarch": lambda: loops.process("fiegarch"),
    "har": lambda: loops.process("har"),
    "ar1-t": lambda: pm.get_model("gjr", mean="ar1", shocks="t").specify(
        loops.CASES["gjr"][2] | {"mu": 3e-4, "rho": -0.1, "nu": 8}
    ),
    "ms-garch": lambda: pm.get_model("ms-garch").specify(MS_GARCH | {"p12": 0.4, "p21": 0.6}),
    "components": lambda: strangers.process(strangers.Components),
    "hyperbolic": lambda: pm.get_model(Hyperbolic).specify({"lam": 0.05}, variance=2e-4),
}


def assert_agree(first, second):
    assert (np.abs(first.value - second.value) < 4 * np.hypot(first.stderr, second.stderr)).all()


@pytest.mark.parametrize("name", PROCESSES)
def test_a_shadow_cuts_the_error_and_adds_no_bias(name):
    process = PROCESSES[name]()
    found, plain = pm.price(process, PUTS, MARKET), pm.price(process, PUTS, MARKET, PLAIN)
    assert_agree(found, plain)
    assert np.sum(found.stderr**2) < np.sum(plain.stderr**2) / 3


def test_the_error_covers_the_spread_over_seeds():
    process, method = PROCESSES["fiegarch"](), pm.MonteCarlo(16_384, sobol=True, control="shadow")
    found = [pm.price(process, PUTS, MARKET, replace(method, seed=seed)) for seed in range(20)]
    values, errors = np.array([(one.value, one.stderr) for one in found]).swapaxes(0, 1)
    assert np.mean(np.abs(values - values.mean(axis=0)) < 1.96 * errors) > 0.9


def test_parity_holds_and_far_strikes_keep_a_value():
    both = pm.Option([["call"], ["put"]], [55, 80, 100, 125, 150], days=30)
    found = pm.price(PROCESSES["fiegarch"](), both, pm.Market(100))
    assert_allclose(found.value[0] - found.value[1], 100 - both.strike, atol=1e-10)
    assert (found.value > 0).all()
    assert (np.diff(found.value[0]) < 0).all()


def test_the_bits_do_not_depend_on_the_threads_and_a_tolerance_is_met():
    process, method = PROCESSES["har"](), pm.MonteCarlo(tolerance=0.001, control="shadow")
    one, two = (pm.price(process, PUTS, MARKET, replace(method, threads=k)) for k in (1, 2))
    assert (one.value == two.value).all()
    assert one.stderr.max() < 0.001


def test_greeks_agree_with_those_of_plain_simulation():
    process, put = PROCESSES["hyperbolic"](), pm.Option("put", 100, days=42)
    found, plain = pm.greeks(process, put, MARKET), pm.greeks(process, put, MARKET, PLAIN)
    assert found.value == pytest.approx(pm.price(process, put, MARKET).value, abs=1e-6)
    for name, error in plain.stderr.items():
        assert abs(getattr(found, name) - getattr(plain, name)) < 4 * np.hypot(error, found.stderr[name])


def test_an_unknown_control_is_refused():
    with pytest.raises(pm.InputError, match="shadow"):
        pm.MonteCarlo(control="black")


@pytest.mark.parametrize("kind", ["realized-garch", Drawn])
def test_a_second_shock_needs_no_simulation(kind):
    process = loops.process(kind) if isinstance(kind, str) else pm.get_model(kind).specify({}, variance=2e-4)
    puts = pm.Option("put", [96, 100, 103], days=[[1], [5], [42]])
    found = pm.price(process, puts, MARKET)
    assert isinstance(found.method, pm.Fourier)
    plain = pm.price(process, puts, MARKET, replace(PLAIN, paths=1 << 20))
    assert (np.abs(found.value - plain.value) < 4 * np.hypot(found.stderr, plain.stderr) + 1e-6).all()

    americans = pm.Option("put", [96, 100, 103], days=42, exercise="american")
    lattice, fitted = (pm.price(process, americans, MARKET, one) for one in (None, pm.LeastSquares()))
    assert not lattice.notes
    assert_allclose(lattice.european, found.value[-1], atol=1e-3)
    assert_allclose(lattice.value, fitted.value, rtol=0.003)


def test_exponentials_leave_long_paths_as_the_plain_recursion_makes_them():
    process = PROCESSES["hyperbolic"]()
    paths = pm.simulate(process, pm.Market(100), 300, 4)
    shocks = (paths.returns + paths.variances / 2) / np.sqrt(paths.variances) - 0.05
    news, weights = np.sqrt(paths.variances) * (np.abs(shocks) - 0.4 * shocks), np.empty(400)
    weights[0] = 0.25
    for lag in range(1, 400):
        weights[lag] = weights[lag - 1] * (lag - 0.25) / (lag + 1)
    own = np.array([np.convolve(row, weights)[:299] for row in news])
    # What is left comes from the days before the first, which all paths share.
    assert np.ptp(np.sqrt(paths.variances[:, 1:]) - own, axis=0).max() < 1e-9
