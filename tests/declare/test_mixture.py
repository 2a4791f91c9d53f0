"""What a plugin can say with `pm.MixtureModel`, and what it is told when it says it wrongly."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import pymodels as pm
from pymodels.models.jumps import Merton
from pymodels.models.regimes import RegimeSwitching
from tests.mixture_loops import CASES, case

MARKET = pm.Market(100.0, rate=0.03)
STRIKES = np.array([85.0, 100.0, 110.0])
PUTS = pm.Option("put", STRIKES, days=21)
REGIMES, JUMPS = CASES["regime-switching"][2], CASES["merton"][2]


class FearedJumps(Merton):
    name = "feared-jumps"
    tilt: float = pm.param(start=0)

    def q_components(self):
        return pm.esscher(self.components(), self.tilt)


class FearedRegime(RegimeSwitching):
    name = "feared-regime"
    q12: float = pm.param(ge=0, le=1, start=0.02)

    def q_update(self, e, posterior):
        self.calm = (1 - self.q12) * posterior[0] + self.p21 * posterior[1]


def merton_puts(diffusion, intensity, jump_mean, jump_sd, extra=0.0, days=21):
    """Merton's (1976) series."""
    n, growth = np.arange(40)[:, None], jump_mean + jump_sd**2 / 2
    forward = 100 * np.exp(0.03 * days / 252 + n * growth - days * intensity * np.expm1(growth))
    sd = np.sqrt(days * diffusion + extra + n * jump_sd**2)
    d = np.log(STRIKES / forward) / sd + sd / 2
    puts = STRIKES * norm.cdf(d) - forward * norm.cdf(d - sd)
    return np.exp(-0.03 * days / 252) * (poisson.pmf(n, days * intensity) * puts).sum(axis=0)


def value(process, market=MARKET):
    return pm.price(process, PUTS, market, pm.Fourier(1e-6)).value


def assert_simulates_to(process, wanted, market=MARKET):
    found = pm.price(process, PUTS, market, pm.MonteCarlo(1 << 15, ems=False, sobol=True))
    assert np.all(np.abs(found.value - wanted) < 4 * found.stderr)


def test_an_esscher_tilt_gives_merton_with_other_jumps():
    tilt, mean, sd = -20.0, JUMPS["jump_mean"], JUMPS["jump_sd"]
    process = pm.get_model(FearedJumps).specify({**JUMPS, "tilt": tilt})
    intensity = JUMPS["intensity"] * np.exp(tilt * mean + (tilt * sd) ** 2 / 2)
    wanted = merton_puts(JUMPS["diffusion"], intensity, mean + tilt * sd**2, sd)
    assert_allclose(value(process), wanted, atol=2e-6)
    assert_simulates_to(process, wanted)
    variance = JUMPS["diffusion"] + intensity * ((mean + tilt * sd**2) ** 2 + sd**2)
    assert_allclose(process.forecast(3, "Q"), variance)


def test_a_regime_premium_is_held_in_a_fit_and_prices_as_another_chain():
    process = pm.get_model(FearedRegime).specify({**REGIMES, "q12": 0.05})
    other = pm.get_model("regime-switching").specify({**REGIMES, "p12": 0.05}, states=process.states)
    assert_allclose(value(process), value(other), atol=2e-6)
    returns = pm.simulate(process, MARKET, 1500, 1, measure="P").returns[0]
    fit, plain = (pm.fit(model, returns=returns) for model in (FearedRegime, "regime-switching"))
    assert (fit.fixed, fit.params["q12"]) == (("q12",), 0.02)
    assert fit.aic == pytest.approx(plain.aic)


def test_a_calibration_finds_a_premium_and_the_regime():
    model = pm.get_model(FearedRegime)
    truth = model.specify({**REGIMES, "q12": 0.05}, states={"calm": 0.3})
    market = pm.Market(100.0, 0.03, date="2024-01-02")
    strikes, expiries = np.tile([90.0, 95, 100], 2), np.repeat(["2024-01-19", "2024-04-19"], 3)
    prices = pm.price(truth, pm.Option("put", strikes, expiry=expiries), market, pm.Fourier(1e-6)).value
    quotes = {"date": "2024-01-02", "expiry": expiries, "type": "put", "strike": strikes, "price": prices}
    found = pm.calibrate(
        model.specify({**REGIMES, "q12": 0.02}),
        pd.DataFrame({**quotes, "underlying": 100.0, "rate": 0.03}),
        free=["q12", "variance"],
        shrinkage=0,
    ).process
    assert (found.params["q12"], found.states["calm"]) == pytest.approx((0.05, 0.3), abs=2e-3)


@pytest.mark.parametrize("mean", [("duan", {"lam": 0.2}), ("constant", {"mu": 0.002})], ids=lambda m: m[0])
@pytest.mark.parametrize("key", ["regime-switching", "merton"])
def test_the_mean_under_p_leaves_the_prices_alone(key, mean):
    (plain, params), (model, more) = case(key), case(key, mean[1], mean=mean[0])
    assert_allclose(value(model.specify(more)), value(plain.specify(params)), atol=2e-6)


def test_a_constant_mean_is_that_of_the_whole_return():
    process = pm.get_model("merton", mean="constant").specify({**JUMPS, "jump_mean": -0.2, "mu": 0.001})
    returns = pm.simulate(process, MARKET, 20, 20_000, measure="P").returns
    assert returns.mean() == pytest.approx(0.001, abs=4 * returns.std() / returns.size**0.5)
    assert returns.var() == pytest.approx(process.variance, rel=0.02)


def test_events_and_the_variance_premium_reach_every_component():
    process, market = (
        pm.get_model("merton").specify(JUMPS),
        pm.Market(100.0, 0.03, events=[pm.Event(days=3, move=0.05)]),
    )
    assert_allclose(value(process, market), merton_puts(**JUMPS, extra=0.05**2), atol=2e-6)
    assert_simulates_to(process, merton_puts(**JUMPS, extra=0.05**2), market)
    wider = merton_puts(1.44 * JUMPS["diffusion"], 0.1, 1.2 * JUMPS["jump_mean"], 1.2 * JUMPS["jump_sd"])
    assert_allclose(value(process.replace(variance_premium=0.44)), wider, atol=2e-6)


def test_the_transform_and_simulation_agree_with_t_shocks():
    model, params = case("regime-switching", {"nu": 5.0}, shocks="t")
    assert_simulates_to(
        model.specify(params), pm.price(model.specify(params), PUTS, MARKET, pm.Fourier()).value
    )


def test_the_forecast_of_a_chain_is_exact():
    process = pm.get_model("regime-switching").specify(REGIMES, states={"calm": 0.1})
    calm = 7 / 9 + (0.1 - 7 / 9) * 0.91 ** np.arange(60)
    assert_allclose(process.forecast(60), calm * 6e-5 + (1 - calm) * 3.6e-4, rtol=1e-7)
    assert process.persistence() == pytest.approx(0.91, abs=1e-6)


def test_the_variance_follows_the_states_and_moves_them():
    regimes, merton, garji = (
        model.specify(p) for model, p in map(case, ("regime-switching", "merton", "garji"))
    )
    assert regimes.replace(variance=2.1e-4).states["calm"] == pytest.approx(0.5)
    assert regimes.replace({"level2": 6e-5}).variance == pytest.approx(6e-5)
    moved = garji.replace(variance=2 * garji.variance)
    assert moved.states["diffusion"] == pytest.approx(garji.states["diffusion"] + garji.variance)
    assert_allclose(garji.forecast(50), garji.variance, rtol=1e-5)
    for process in (regimes, merton, garji):
        with pytest.raises(pm.InputError, match="nearest to 1e-06"):
            process.replace(variance=1e-6)
    with pytest.raises(pm.InputError, match=r"calm=1.2.*a weight of -0.2"):
        regimes.replace(states={"calm": 1.2})


def test_vega_of_fixed_levels_scales_every_move():
    process = pm.get_model("merton").specify(JUMPS)
    up, down = (value(process.replace(variance_premium=scale**2 - 1)) for scale in (1.01, 0.99))
    wanted = (up - down) / (0.02 * np.sqrt(252 * process.variance))
    assert_allclose(pm.greeks(process, PUTS, MARKET).vega, wanted, rtol=5e-3)


def test_a_fit_is_saved_and_plotted_with_its_regimes(tmp_path):
    model, params = case("ms-garch")
    returns = pm.simulate(model.specify(params), MARKET, 300, 1, measure="P").returns[0]
    fit = pm.fit(model, returns=returns, fixed=params)
    fit.save(tmp_path / "fit.json")
    for copy in (pm.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.process == fit.process
        assert copy.regimes().equals(fit.regimes())
    assert len(fit.plot_regimes().axes[1].collections) == 2
    with pytest.raises(pm.InputError, match="garch has no regimes"):
        pm.fit("garch", returns=returns, fixed={"alpha": 0.05, "beta": 0.9}).regimes()


def mixture(**members):
    fields = {"name": "mine", "w": pm.param(gt=0, lt=1, start=0.5)}
    return type("Mine", (pm.MixtureModel,), {**fields, **members})


def halves(self):
    return [pm.Component(self.w, 1e-4), pm.Component(self.w, 2e-4)]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"components": halves}, r"sum to 0.995, not 1.*line \d+: `return \[pm.Component\(self.w"),
        ({"components": lambda self: [(1, 1e-4)]}, "list of 1 to 64 pm.Component"),
        ({"components": lambda self: [pm.Component(1, [1e-4])]}, "single numbers"),
        ({}, "does not define components"),
        ({"components": halves, "p_recursion": lambda self, h, z: h}, "p_recursion is never called"),
        ({"components": halves, "update": lambda self, e, posterior: e}, "returned a value"),
        ({"components": halves, "s": pm.state()}, "update never updates it"),
        ({"components": halves, "q_component": halves}, "did you mean q_components"),
    ],
)
def test_a_bad_declaration_is_refused(members, message):
    with pytest.raises(pm.DeclarationError, match=message):
        pm.get_model(mixture(**members))


class Drifting(pm.MixtureModel):
    name = "drifting"
    step: float = pm.param(start=0.1)
    w: float = pm.state(start=0.55)

    def components(self):
        return [pm.Component(self.w, 1e-4), pm.Component(1 - self.w, 2e-4)]

    def update(self, e, posterior):
        self.w = self.w + self.step


def test_weights_that_go_astray_later_give_no_number():
    process, line = pm.get_model(Drifting).specify({"step": 0.1}), r"line \d+: `return \[pm.Component"
    with pytest.raises(pm.NumericalError, match=f"at 5, .*a weight of -0.05.*{line}"):
        process.update(returns=[0.01] * 9)
    with pytest.raises(pm.NumericalError, match=line):
        pm.simulate(process, MARKET, 9)
    for method in (None, pm.MonteCarlo(1000), pm.Lattice()):
        with pytest.raises(pm.PymodelsError):
            pm.price(process, PUTS, MARKET, method)
    (result,) = pm.testing.run_checks(Drifting, "mixture", params={"step": 0.1})
    assert (result.status, "a weight of -0.05" in result.detail) == ("failed", True)


@dataclass(frozen=True)
class Mismatched(pm.Component):
    def outcomes(self, normal):
        return [(1.0, 1.1 * pm.sqrt(self.variance) * normal)]


def test_the_kit_catches_a_component_that_draws_from_another_law():
    (result,) = pm.testing.run_checks(
        mixture(components=lambda self: [Mismatched(1, self.w / 5e3)]), "mixture"
    )
    assert "Mismatched.outcomes the variance, over the stated one, is 1.21" in result.detail


def test_resampled_shocks_are_refused():
    with pytest.raises(pm.InputError, match="is a mixture"):
        pm.get_model("ms-garch", shocks="empirical")


def test_an_older_plugin_keeps_the_new_hooks_names():
    class Older(pm.VolatilityModel):
        name = "older"
        components: float = pm.param(gt=0, start=1, unit="variance")
        posterior: float = pm.state()

        def update(self, h):
            return h / 2

        def p_recursion(self, h, z):
            self.posterior = h
            return self.components + self.update(h)

    assert pm.get_model(Older, mean="zero").specify({"components": 1e-4}).variance == pytest.approx(2e-4)
