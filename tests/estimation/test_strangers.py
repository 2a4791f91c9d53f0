"""Fits of models and data unlike the usual ones."""

import numpy as np
import pytest
from scipy import stats

import pymodels as pm
from tests import loops, strangers
from tests.shared import shared_file


class BetaT(pm.VolatilityModel):
    """Harvey and Chakravarty's (2008) Beta-t-EGARCH."""

    name = "beta-t"
    default_shocks = "t"
    omega: float = pm.param(unit="log-variance")
    phi: float = pm.param(gt=-1, lt=1, start=0.98)
    kappa: float = pm.param(ge=0, start=0.04)
    leverage: float = pm.param(start=0.03)

    def p_recursion(self, h, z):
        score = (self.shocks.nu + 1) * z**2 / (self.shocks.nu - 2 + z**2) - 1
        news = self.kappa * score + self.leverage * np.sign(-z) * (score + 1)
        return pm.exp(self.omega + self.phi * (pm.log(h) - self.omega) + 2 * news)


class PlainT(pm.ShockLaw):
    name = "plain-t"

    def log_density(self, z):
        return float(stats.t.logpdf(0, 5)) - 3 * pm.log(1 + z * z / 5)


@pytest.fixture(scope="module")
def returns():
    return np.diff(np.log(loops.history(loops.process("gjr"), 1500)["close"]))


def test_a_model_names_its_shock_law(tmp_path):
    assert (pm.get_model(BetaT).shocks, pm.get_model(BetaT, shocks="skew-t").shocks) == ("t", "skew-t")
    with pytest.raises(pm.DeclarationError, match="default_shocks"):
        pm.get_model(BetaT, shocks="normal")
    older = type("Older", (strangers.Level,), {"default_shocks": pm.param()})
    assert pm.get_model(older).shocks == "normal"


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
def test_a_search_lost_in_a_chaotic_likelihood_is_not_called_converged():
    history = pm.read_history(shared_file("data/sp500_daily.csv")).loc["2000":"2019"]
    fit = pm.fit(pm.get_model(BetaT, shocks="ged"), history)
    assert not fit.converged or fit.loglik > pm.fit(pm.get_model("constant", shocks="ged"), history).loglik


def test_a_law_without_unit_variance_is_named(returns):
    model = pm.get_model("egarch", shocks=PlainT)
    with pytest.warns(pm.PymodelsWarning, match=r"'plain-t' has variance 1\.6667, not 1"):
        fit = pm.fit(model, returns=returns)
    with pytest.warns(pm.PymodelsWarning, match="'plain-t' has variance"):
        model.specify(fit.params)


@pytest.mark.parametrize(
    ("shocks", "shape"),
    [("t", {"nu": 2.05}), ("skew-t", {"nu": 2.05, "skew": -0.99}), ("ged", {"nu": 0.5}), ("ged", {"nu": 50})],
)
def test_the_bundled_laws_pass_at_their_bounds(shocks, shape):
    assert loops.process("gjr", shocks=shocks, **shape).params["nu"] == shape["nu"]


@pytest.mark.parametrize("in_logs", [True, False])
def test_the_comparable_likelihood_is_the_density_of_the_data_as_given(returns, in_logs):
    class Scored(strangers.Level):
        def draw_variance(self, expected):
            pm.observe("rv", mean=-9.0 if in_logs else 1e-4, sd=0.8 if in_logs else 2e-4, log=in_logs)
            return expected

    rv = np.random.default_rng(0).lognormal(-9.6, 0.5, len(returns))
    rv[7] = np.nan
    fit = pm.fit(Scored, returns=returns, observed={"rv": rv})
    scale = fit.rv_scale
    law = stats.lognorm(0.8, scale=np.exp(-9) / scale) if in_logs else stats.norm(1e-4 / scale, 2e-4 / scale)
    assert fit.comparable_loglik == pytest.approx(fit.return_loglik + np.nansum(law.logpdf(rv)))
    assert f"{fit.comparable_loglik:.2f} of the columns as given" in fit.summary()


def test_a_plugins_methods_run_only_when_first_used():
    calls = []

    class Counted(pm.Mean):
        name = "counted"

        def expected_return(self, h, carry, previous):
            return carry - h / 2

        def risk_price(self, h, carry, previous):
            calls.append("risk_price")
            return 0.0

    model, params = pm.get_model("gjr", mean=Counted, shocks="t"), loops.CASES["gjr"][2]
    counts = []
    for nu in (5, 6):
        pm.simulate(model.specify(params | {"nu": nu}), pm.Market(100, nu / 100), 2, 2)
        counts.append(len(calls))
    assert counts[0] == counts[1]


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
@pytest.mark.parametrize(("file", "end"), [("dax", "2007-06-28"), ("sp500", "2019-12-31")])
def test_figarch_finds_the_peak_near_garch(file, end):
    closes = pm.read_history(shared_file(f"data/{file}_daily.csv"))["close"][:end][-1201:]
    garch = pm.fit("garch", closes).params
    near = {"omega": garch["omega"], "phi": garch["alpha"] + garch["beta"], "beta": garch["beta"]}
    assert (
        pm.fit("figarch", closes).loglik
        >= pm.fit("figarch", closes, fixed={"d": 0}, start=near).loglik - 1e-6
    )


def test_a_fit_through_a_suspension_says_that_it_is_degenerate(returns):
    stale = np.where(np.arange(300) < 170, 0.0, returns[:300])
    with pytest.warns(pm.PymodelsWarning, match="degenerate: 170 of 300 closes are unchanged"):
        pm.fit(pm.get_model("gjr", shocks="t"), returns=stale)
    assert not pm.fit("gjr", returns=np.where(np.arange(1500) % 20, returns, 0.0)).notes
