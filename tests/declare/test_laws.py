"""Observed columns that are not normal, and means and shock laws with states."""

import numpy as np
import pytest
from scipy import stats

import pymodels as pm

MARKET = pm.Market(100, 0.03)
GARCH = {"omega": 3e-6, "alpha": 0.08, "beta": 0.89}


class Columns(pm.VolatilityModel):
    name = "columns"
    default_mean = "zero"
    spread: float = pm.param(gt=0, start=0.5)
    nu: float = pm.param(gt=2.1, start=6)

    def p_recursion(self, h, z):
        size = pm.observe("size", mean=2.0, sd=2 * self.spread, law="gamma")
        pm.observe("level", mean=z, sd=0.3, log=True, law="t", nu=self.nu)
        return 5e-5 + 0.3 * h + 1e-5 * size


@pytest.mark.parametrize("shocks", ["normal", "ged"])
@pytest.mark.parametrize("spread", [0.05, 0.6, 2.0])
def test_columns_are_drawn_from_their_laws(spread, shocks):
    params = {"spread": spread, "nu": 5} | ({"shocks_nu": 2} if shocks == "ged" else {})
    process = pm.get_model(Columns, shocks=shocks).specify(params)
    scores = np.linspace(-3.5, 4.5, 41)
    normals = np.stack([0 * scores, scores, scores], axis=1)[:, None]
    drawn = pm.simulate(process, MARKET, 1, measure="P", normals=normals).observed
    sizes = stats.gamma.cdf(drawn["size"][:, 0], spread**-2, scale=2 * spread**2)
    levels = stats.t.cdf(np.log(drawn["level"][:, 0]), 5, scale=0.3 * np.sqrt(3 / 5))
    np.testing.assert_allclose(stats.norm.ppf([sizes, levels]), [scores, scores], atol=2e-3)


def test_columns_are_scored_by_their_laws_and_may_have_gaps():
    random = np.random.default_rng(0)
    returns, size, level = (
        0.01 * random.normal(size=300),
        random.gamma(4, 0.5, 300),
        random.lognormal(size=300),
    )
    size[[5, 100]] = level[7] = np.nan
    fit = pm.fit(Columns, returns=returns, observed={"size": size, "level": level}, fixed={"nu": 5})
    spread = fit.params["spread"]
    of_size = stats.gamma.logpdf(size, spread**-2, scale=2 * spread**2)
    of_level = stats.t.logpdf(np.log(level), 5, fit.residuals, 0.3 * np.sqrt(3 / 5))
    assert fit.loglik - fit.return_loglik == pytest.approx(np.nansum([of_size, of_level]), rel=1e-11)
    assert abs(spread - 0.5) < 3 * fit.stderr["spread"]
    with pytest.raises(pm.InputError, match="size is 0 at 3"):
        pm.fit(Columns, returns=returns, observed={"size": size * (np.arange(300) != 3), "level": level})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"law": "gamma", "log": True}, "leave log=True out"),
        ({"law": "t"}, "takes nu="),
        ({"nu": 5}, "pm.observe got nu"),
        ({"law": 3}, "a shock law's name or class"),
        ({"law": "empirical"}, "needs a fixed density"),
    ],
)
def test_a_bad_law_is_refused_at_its_line(arguments, message):
    class Bad(pm.VolatilityModel):
        name = "bad"

        def p_recursion(self, h, z):
            return 1e-4 * pm.observe("x", mean=1.0, sd=0.5, **arguments)

    with pytest.raises(pm.DeclarationError, match=message + r".*test_laws\.py"):
        pm.get_model(Bad).specify({"lam": 0})


class MovingT(pm.ShockLaw):
    name = "moving-t"
    response: float = pm.param(ge=0, start=3)
    nu: float = pm.state(start=6.0, ge=2.5, le=40)

    def log_density(self, z):
        peak = pm.lgamma((self.nu + 1) / 2) - pm.lgamma(self.nu / 2) - pm.log(np.pi * (self.nu - 2)) / 2
        return peak - (self.nu + 1) / 2 * pm.log(1 + z**2 / (self.nu - 2))

    def update(self, h, z):
        self.nu = 6 + self.response * z


class MovingAverage(pm.Mean):
    name = "ma1"
    theta: float = pm.param(gt=-1, lt=1, start=0.1)
    error: float = pm.state(start=0.0)

    def expected_return(self, h, carry, previous):
        return self.theta * self.error

    def update(self, h, z):
        self.error = pm.sqrt(h) * z


def test_a_moving_law_draws_each_day_from_that_days_shape():
    process = pm.get_model("garch", mean=MovingAverage, shocks=MovingT).specify(
        GARCH | {"theta": 0.3, "response": 3}, variance=1e-4
    )
    normals = np.random.default_rng(0).standard_normal((50, 20))
    paths, nu, error = pm.simulate(process, MARKET, 20, measure="P", normals=normals), 6.0, 0.0
    for day in range(20):
        error = paths.returns[:, day] - 0.3 * error
        z = error / np.sqrt(paths.variances[:, day])
        scores = stats.norm.ppf(stats.t.cdf(z, nu, scale=np.sqrt(1 - 2 / nu)))
        np.testing.assert_allclose(scores, normals[:, day], atol=2e-3)
        nu = np.clip(6 + 3 * z, 2.5, 40)


@pytest.mark.parametrize("premium", [0.0, 0.4])
@pytest.mark.parametrize(("nu", "error"), [(2.6, 0.0), (7.3, 0.02), (40, -0.03)])
def test_a_day_under_q_keeps_the_forward(nu, error, premium):
    process = pm.get_model("garch", mean=MovingAverage, shocks=MovingT).specify(
        GARCH | {"theta": 0.3, "response": 3},
        variance=4e-4,
        states={"nu": nu, "error": error},
        variance_premium=premium,
    )
    scores = np.linspace(-8, 8, 20_001)
    prices = pm.simulate(process, pm.Market(1), 1, normals=scores[:, None]).prices[:, 1]
    assert np.average(prices, weights=stats.norm.pdf(scores)) == pytest.approx(1, abs=2e-6)


def test_a_law_that_stands_still_prices_as_the_fixed_one():
    moving = pm.get_model("garch", shocks=MovingT).specify(
        GARCH | {"lam": 0.05, "response": 0}, variance=1e-4
    )
    fixed = pm.get_model("garch", shocks="t").specify(GARCH | {"lam": 0.05, "nu": 6}, variance=1e-4)
    puts, method = pm.Option("put", [90, 100, 105], days=21), pm.MonteCarlo(16_384, sobol=True)
    found, wanted = (pm.greeks(one, puts, MARKET, method) for one in (moving, fixed))
    np.testing.assert_allclose([found.value, found.vega], [wanted.value, wanted.vega], rtol=5e-3)
    assert moving.persistence("Q") == pytest.approx(fixed.persistence("Q"), abs=1e-4)


@pytest.mark.parametrize("recursion", ["gjr", "ms-garch"])
def test_a_mean_with_a_state_conforms_with_any_recursion(recursion):
    pm.testing.assert_conforms(
        recursion, "states", "engine", "scores", "martingale", "pickling", mean=MovingAverage
    )


def test_parts_with_states_are_held_to_their_rules():
    class Forgetful(MovingAverage):
        update = None

    class Unbounded(MovingT):
        nu: float = pm.state(start=6.0)

    with pytest.raises(pm.DeclarationError, match=r"def update\(self, h, z\)"):
        pm.get_model("garch", mean=Forgetful)
    with pytest.raises(pm.DeclarationError, match=r"ge=\.\.\., le="):
        pm.get_model("garch", shocks=Unbounded)


def test_an_older_plugin_may_use_the_new_names():
    class Older(pm.Mean):
        name = "older"
        update: float = pm.param()
        known: float = pm.param()

        def expected_return(self, h, carry, previous):
            return self.update + self.known * previous

    process = pm.get_model("garch", mean=Older).specify(GARCH | {"update": 0.01, "known": 0}, variance=1e-4)
    assert process.update(returns=[0.01]).variance == pytest.approx(3e-6 + 0.89e-4)
