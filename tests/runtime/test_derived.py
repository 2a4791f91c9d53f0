"""Whatever is derived from a random recursion agrees with plain simulation, or is refused with a reason."""

import random

import numpy as np
import pytest

import pymodels as pm

pytestmark = pytest.mark.filterwarnings("error")

MARKET, LEVEL = pm.Market(100, 0.06), 1e-4
LAWS = {"normal": {}, "t": {"nu": 9}, "skew-t": {"nu": 9, "skew": -0.2}, "ged": {"nu": 1.5}}


def signed_lags(a, b):
    class SignedLags(pm.VolatilityModel):
        def p_recursion(self, h, z):
            week = pm.LagPolynomial([1, -0.5, 1, 1])(pm.sqrt(h) * z)
            return LEVEL * (1 - a - b) + b * h + a * week**2 / 3.25

    return SignedLags, a + b


def cross_term(a, b):
    class CrossTerm(pm.VolatilityModel):
        def p_recursion(self, h, z):
            e = pm.sqrt(h) * z
            return LEVEL * (1 - a - b) + b * h + a * (e**2 + e * pm.L(e) + pm.L(e) ** 2) / 2

    return CrossTerm, a + b


def squared_state(a, b):
    class SquaredState(pm.VolatilityModel):
        trend: float = pm.state(start=0.0)

        def p_recursion(self, h, z):
            self.trend = 0.7 * self.trend + pm.sqrt(h) * z
            return LEVEL * (1 - a - b) + b * h + a * 0.51 * self.trend**2

    return SquaredState, np.linalg.eigvals([[b + 0.51 * a, 0.51 * a * 0.49], [1, 0.49]]).max()


def threshold(a, b):
    class Threshold(pm.VolatilityModel):
        def p_recursion(self, h, z):
            return LEVEL * (1 - a - b) + (b + a * pm.where(abs(z) > 1, 1.2, 0.2) * z**2) * h

    return Threshold, None


def jumping(a, b):
    class Jumping(pm.MixtureModel):
        h: float = pm.state(start=lambda self, variance: variance)

        def components(self):
            return pm.jumps(self.h, 0.02, -0.02, 0.02, most=3)

        def update(self, e, posterior):
            self.h = LEVEL * (1 - a - b) + b * self.h + a * e**2

    return Jumping, a + b


KINDS = [signed_lags, cross_term, squared_state, threshold, jumping]


@pytest.mark.parametrize("seed", range(20))
def test_a_random_recursion(seed):
    draw = random.Random(seed)
    model, rate = KINDS[seed % len(KINDS)](draw.uniform(0.03, 0.15), draw.uniform(0.5, 0.8))
    model.name, law = f"random-{seed}", draw.choice(sorted(LAWS))
    process = pm.get_model(model, mean="duan", shocks=law).specify({"lam": 0.05} | LAWS[law])
    if rate is not None:
        assert process.persistence("P") == pytest.approx(rate, abs=2e-3)
    later = pm.simulate(process, MARKET, 120, 20_000, measure="P").variances[:, -1]
    assert process.variance == pytest.approx(later.mean(), rel=0.03)

    process = process.replace(variance=3 * process.variance)
    for measure in "PQ":
        returns = pm.simulate(process, MARKET, 21, 100_000, measure=measure).returns
        assert process.forecast(21, measure).mean() == pytest.approx(returns.var(axis=0).mean(), rel=0.02)
    assert process.vix() == pytest.approx(100 * np.sqrt(252 * returns.var(axis=0).mean()), rel=0.01)

    paid = np.exp(-0.06 / 12) * np.maximum(103 - 100 * np.exp(returns.sum(axis=1)), 0)
    european = pm.price(process, pm.Option("put", 103, days=21), MARKET)
    assert european.value == pytest.approx(paid.mean(), abs=4 * paid.std() / len(paid) ** 0.5)
    put = pm.Option("put", 103, days=21, exercise="american")
    found, other = (pm.price(process, put, MARKET, by) for by in (pm.Lattice(0.005), pm.LeastSquares(30_000)))
    assert found.value == pytest.approx(
        other.value, abs=4 * (found.stderr + other.stderr) + 0.002 * other.value
    )


def test_a_variance_that_only_grows_has_a_persistence_above_one():
    class Growing(pm.VolatilityModel):
        name = "growing"

        def p_recursion(self, h, z):
            return 2e-5 + 0.7 * h + 2000 * h**2 * z**2

    assert pm.get_model(Growing, mean="zero").specify({}, variance=1e-5).persistence("P") > 1


def test_a_mean_that_rests_on_rare_paths_gets_a_warning():
    params = {"omega": 1e-6, "alpha": 0.08, "beta": 0.72, "theta": 1.3, "lam": 0.03}
    process = pm.get_model("ngarch").specify(params, variance=6e-5, variance_premium=0.55)
    with pytest.warns(pm.PymodelsWarning, match="too rare"):
        process.vix(504)


@pytest.mark.parametrize("move", [0.05, 0.2])
def test_fat_tails_and_a_large_event_give_one_price(move):
    process = pm.get_model("constant", shocks="t").specify({"variance": 4e-4, "nu": 2.8})
    market, put = pm.Market(100, events=[pm.Event(days=2, move=move)]), pm.Option("put", 100, days=3)
    found, gridded = pm.price(process, put, market), pm.price(process, put, market, pm.Lattice())
    assert found.value == pytest.approx(gridded.value, abs=4 * (found.stderr + gridded.stderr) + 1e-3)
    assert found.value < pm.price(pm.constant_volatility(0.02 * 252**0.5), put, market).value


def test_jumps_that_are_cut_get_a_warning():
    class Crowded(pm.MixtureModel):
        name = "crowded"

        def components(self):
            return pm.jumps(5e-5, 8.0, 0.0, 0.002)

    with pytest.warns(pm.PymodelsWarning, match="cuts its jumps at 10"):
        pm.get_model(Crowded, mean="zero").specify({})


def test_a_regime_that_never_occurs_explains_nothing():
    class Never(pm.MixtureModel):
        name = "never"

        def components(self):
            return [pm.Component(1.0, 1e-6), pm.Component(0.0, 1e-2)]

    returns = np.append(np.full(99, 1e-3), 0.15)
    found = pm.fit(pm.get_model(Never, mean="zero"), returns=returns)
    assert found.loglik == pytest.approx(-0.5 * (returns**2 / 1e-6 + np.log(2e-6 * np.pi)).sum())


def test_an_undeclared_departure_gets_a_warning_and_its_parameter_is_held():
    class Departs(pm.VolatilityModel):
        name = "departs"
        alpha: float = pm.param(ge=0, start=0.1)
        extra: float = pm.param(start=0.01)

        def p_recursion(self, h, z):
            return 1e-5 + (0.8 + self.alpha * z**2) * h

        def q_recursion(self, h, z, risk_price):
            return self.p_recursion(h, z - risk_price) + self.extra * h

    with pytest.warns(pm.PymodelsWarning, match="departs_from_lrnvr"):
        fit = pm.fit(Departs, returns=np.random.default_rng(0).normal(0, 0.01, 500))
    assert "extra" in fit.fixed


def test_a_rate_of_zero_replaces_the_last_rate():
    start = pm.get_model("garch", mean="constant").specify(
        {"omega": 3e-6, "alpha": 0.1, "beta": 0.87, "mu": 3e-4}
    )
    dear = start.update(returns=[0.01], rate=0.15)
    assert dear.update(returns=[0.01], rate=0.0).vix() == dear.update(returns=[0.01]).vix(rate=0.0)
    assert dear.update(returns=[0.01]).vix() == dear.update(returns=[0.01]).vix(rate=0.15)
