"""The bundled regime and jump models, against loops, published values and a peer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from pymodels.data.sample import Sample
from pymodels.model import dynamics_of, programs_of
from pymodels.models.regimes import MsGarch
from pymodels.runtime.filter import Problem
from tests.mixture_loops import CASES, Loop, case
from tests.shared import reference, shared_file

MARKET = pm.Market(100.0, rate=0.0504)
CARRY = 0.0002
ONE_STATE = {"regime-switching": "regime_switching_puts", "merton": "merton_jump_puts"}


def process_of(key):
    model, params = case(key)
    holders = {"ms-garch": ("h1", "h2"), "garji": ("diffusion",)}.get(model.name, ())
    return model.specify(params, states=dict.fromkeys(holders, 1.5e-4))


def simulated(key, days, seed=0):
    return pm.simulate(process_of(key), MARKET, days, 1, measure="P", seed=seed).returns[0]


@pytest.mark.parametrize("measure", ["P", "Q"])
@pytest.mark.parametrize("key", CASES)
def test_paths_match_the_loop(key, measure):
    normals = np.random.default_rng(1).standard_normal((259, 12, 2))
    paths = pm.simulate(process_of(key), MARKET, 12, measure=measure, normals=normals)
    # The loop does not rescale the Poisson weights for the counts that it leaves out.
    assert_allclose(paths.returns, Loop(CASES[key][2], 1.5e-4, CARRY).simulate(normals), atol=1e-8)


@pytest.mark.parametrize("key", CASES)
def test_the_likelihood_and_the_posterior_match_the_loop(key):
    (model, params), returns = case(key), simulated(key, 300)
    fit = pm.fit(model, returns=returns, rate=MARKET.rate, fixed=params, presample=1.5e-4)
    loop = Loop(params, 1.5e-4, CARRY)
    densities, posteriors = zip(*map(loop.observe, returns), strict=True)
    assert fit.loglik == pytest.approx(np.sum(densities), abs=1e-6)
    assert_allclose(fit.regimes("filtered"), np.array(posteriors)[..., 0], atol=1e-7)


def test_msgarch_on_the_smi_meets_the_published_values():
    given, model = reference("msgarch_smi"), pm.get_model("ms-garch", mean="zero")
    published = given["published"]
    p = {name: x / 1e4 if "omega" in name else x for name, x in given["parameters"].items()}
    returns = pd.read_csv(shared_file("data/smi_returns.csv")).iloc[:, -1].to_numpy() / 100
    # Their start: the long-run variances, moved by a first return that is not scored.
    starts = {}
    for state, k in (("h1", ""), ("h2", "2")):
        omega, alpha, beta = p[f"omega{k}"], p[f"alpha{k}"], p[f"beta{k}"]
        starts[state] = omega + alpha * returns[0] ** 2 + beta * omega / (1 - alpha - beta)
    process, later = model.specify(p, states=starts), returns[1:]
    sample = Sample(later, np.zeros(len(later)), {}, None)
    days = Problem(programs_of(model).parts, sample, {}).run(p, dynamics_of(process).state)
    assert days.loglik - len(later) * np.log(100) == pytest.approx(published["loglik"], abs=1e-4)

    fit, day = pm.fit(model, returns=returns, fixed=p), published["day_2000"]
    for kind in ("predicted", "filtered", "smoothed"):
        assert fit.regimes(kind).iloc[1999, 0] == pytest.approx(day[kind], abs=1e-4)
    assert 100 * days.variances[1998] ** 0.5 == pytest.approx(day["volatility"], abs=1e-6)
    process = process.update(returns=later)
    assert 100 * process.variance**0.5 == pytest.approx(published["next_volatility"], abs=1e-6)
    tomorrow = 100 * np.sort(pm.simulate(process, pm.Market(1.0), 1, 400_000, measure="P").returns[:, 0])
    assert tomorrow[4000] == pytest.approx(published["next_day_quantile_1_percent"], abs=0.05)
    assert tomorrow[:20_000].mean() == pytest.approx(published["next_day_shortfall_5_percent"], abs=0.05)


@pytest.mark.filterwarnings("ignore:.*on a bound")
def test_a_free_fit_from_their_start_does_as_well_as_msgarch():
    first, *later = pd.read_csv(shared_file("data/smi_returns.csv")).iloc[:, -1] / 100

    def start(omega, alpha, beta):
        return omega + alpha * first**2 + beta * omega / (1 - alpha - beta)

    class TheirStart(MsGarch):
        h1: float = pm.state(start=lambda self, h: start(self.omega, self.alpha, self.beta))
        h2: float = pm.state(start=lambda self, h: start(self.omega2, self.alpha2, self.beta2))

    fit = pm.fit(pm.get_model(TheirStart, mean="zero"), returns=later)
    assert fit.loglik - len(later) * np.log(100) >= reference("msgarch_smi")["published"]["loglik"]


@pytest.mark.parametrize("name", ONE_STATE)
@pytest.mark.parametrize(
    "method", [pm.Fourier(1e-4), pm.MonteCarlo(16_384, sobol=True), pm.Lattice()], ids=repr
)
def test_puts_meet_the_exact_values(name, method):
    given, model = reference(ONE_STATE[name]), pm.get_model(name)
    p = given["parameters"]
    process = model.specify({one: p[one] for one in model.parameters})
    for days, exact in given["recomputed"].items():
        found = pm.price(process, pm.Option("put", p["K"], days=int(days)), pm.Market(p["S"], p["r"]), method)
        allowed = 1e-4 if isinstance(method, pm.Fourier) else 1e-4 + 4 * found.stderr
        assert np.all(np.abs(found.value - exact) <= allowed)


@pytest.mark.parametrize("name", ONE_STATE)
def test_an_american_put_agrees_between_the_lattice_and_least_squares(name):
    put = pm.Option("put", [95, 100, 108], days=42, exercise="american")
    gridded, fitted = (
        pm.price(process_of(name), put, MARKET, method) for method in (pm.Lattice(), pm.LeastSquares(30_000))
    )
    # Least squares errs low by about 0.1%.
    assert np.all(np.abs(gridded.value - fitted.value) < 3 * fitted.stderr + 1e-3 * gridded.value)


def test_a_crash_regime_a_hundred_times_the_calm_one_prices_on_the_lattice():
    params = {"level": 6.7e-5, "level2": 7.6e-3, "p12": 0.003, "p21": 0.29}
    process = pm.get_model("regime-switching").specify(params, states={"calm": 0.29})
    gridded, exact = (
        pm.price(process, pm.Option("put", 100, days=21), MARKET, by) for by in (pm.Lattice(), None)
    )
    assert gridded.value == pytest.approx(exact.value, abs=1e-3)


def test_regime_switching_agrees_with_statsmodels():
    tsa = pytest.importorskip("statsmodels.tsa.regime_switching.markov_regression")
    returns = simulated("regime-switching", 1500)
    fit = pm.fit(pm.get_model("regime-switching", mean="constant"), returns=returns)
    peer = tsa.MarkovRegression(100 * returns, 2, switching_trend=False, switching_variance=True)
    p = fit.params
    ours = np.array([1 - p["p12"], p["p21"], 100 * p["mu"], 1e4 * p["level"], 1e4 * p["level2"]])
    at_ours = peer.smooth(ours, cov_type="none")
    assert fit.loglik - 1500 * np.log(100) == pytest.approx(at_ours.llf, abs=1e-7)
    for kind in ("predicted", "filtered", "smoothed"):
        assert_allclose(fit.regimes(kind), getattr(at_ours, f"{kind}_marginal_probabilities"), atol=1e-9)
    assert_allclose(
        peer.fit(1.05 * ours - [0.06, 0, 0, 0, 0], em_iter=0, cov_type="none").params, ours, rtol=2e-3
    )


@pytest.mark.parametrize("index", ["sp500", "nikkei225", "dax", "wig20"])
@pytest.mark.filterwarnings("ignore:.*on a bound")
def test_fits_converge_and_none_ends_below_a_model_that_it_nests(index):
    history = pm.read_history(shared_file(f"data/{index}_daily.csv")).iloc[-600:]
    nested = {"regime-switching": ["constant"], "merton": ["constant"]}
    nested |= {"ms-garch": ["regime-switching", "garch"], "garji": ["merton", "garch"]}
    fits = {
        name: pm.fit(pm.get_model(name, mean="risk-neutral"), history)
        for name in ["constant", "garch", *nested]
    }
    for name, others in nested.items():
        assert fits[name].converged
        assert all(fits[name].loglik >= fits[other].loglik for other in others)


def test_equal_regimes_and_no_jumps_price_as_garch_does():
    garch = {"omega": 2e-6, "alpha": 0.08, "beta": 0.9}
    twins = {**garch, **{f"{name}2": x for name, x in garch.items()}, "p12": 0.1, "p21": 0.3}
    still = {**garch, "jump_mean": -0.1, "jump_sd": 0.1, "a": 0.0, "rho": 0.5, "g": 0.2}
    normals = np.random.default_rng(2).standard_normal((50, 20, 2))
    plain = pm.get_model("garch").specify({**garch, "lam": 0.1})
    wanted = pm.simulate(plain, MARKET, 20, normals=normals[..., 0]).prices
    for name, params in (("ms-garch", twins), ("garji", still)):
        process = pm.get_model(name, mean="duan").specify({**params, "lam": 0.1})
        assert_allclose(pm.simulate(process, MARKET, 20, normals=normals).prices, wanted, rtol=1e-9)
