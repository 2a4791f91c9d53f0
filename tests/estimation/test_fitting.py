import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymodels as pm
from tests import loops
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")


@pytest.fixture(scope="module")
def history():
    return loops.history(loops.process("gjr"), 2000)


@pytest.mark.parametrize(
    ("key", "mean", "shocks", "extra"),
    [
        # The variance of ewma dies out over so many days.
        *((key, None, None, {}) for key in loops.CASES if key != "ewma"),
        ("gjr", "ar1", None, {}),
        ("garch", "constant", None, {}),
        ("gjr", None, "t", {"nu": 7.0}),
        ("egarch", None, "skew-t", {"nu": 7.0, "skew": -0.2}),
        ("ngarch", None, "ged", {"nu": 1.4}),
    ],
)
def test_simulating_and_refitting_recovers_the_parameters(key, mean, shocks, extra):
    model, params = loops.case(key, mean, shocks, **extra)
    days = 4000 if key.startswith("arfima") else 20_000
    fit = pm.fit(model, loops.history(model.specify(params), days), scale_rv=False)
    assert fit.converged
    assert not {
        name for name, true in params.items() if not abs(fit.params[name] - true) < 4 * fit.stderr[name]
    }
    if model.mean == "duan":
        assert fit.stderr["lam"] < 0.01


@pytest.mark.parametrize("key", loops.CASES)
def test_scores_equal_finite_differences(key):
    model, params = loops.case(key)
    problem = pm.fit(model, loops.history(loops.process(key), 300), fixed=params)._problem
    values = np.array([params[name] for name in model.parameters])

    def likelihood(at):
        return problem.engine.likelihood(problem.parameters(at), problem.columns())

    steps = 1e-6 * np.diag(values)
    slopes = [(likelihood(values + step).value - likelihood(values - step).value) / 2e-6 for step in steps]
    assert_allclose(likelihood(values).gradient * values, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["garch", "gjr", "ngarch", "aparch", "egarch", "figarch", "heston-nandi"])
def test_the_result_does_not_depend_on_the_scale_of_the_data(history, name):
    returns, model = np.diff(np.log(history["close"])), pm.get_model(name, mean="constant")
    usual = pm.fit(model, returns=returns)
    for scale in (1e-3, 3.0):
        scaled = pm.fit(model, returns=returns * scale)
        assert scaled.loglik + len(returns) * np.log(scale) == pytest.approx(usual.loglik, abs=1e-5)
        assert_allclose(scaled.variances / scale**2, usual.variances, rtol=1e-4)


def test_the_likelihood_and_criteria_follow_from_the_residuals(history):
    fit = pm.fit("gjr", history, fixed={"lam": 0.05})
    assert fit.loglik == pytest.approx(np.sum(stats.norm.logpdf(fit.residuals) - np.log(fit.variances) / 2))
    assert (fit.aic, fit.bic) == pytest.approx((8 - 2 * fit.loglik, 4 * np.log(2000) - 2 * fit.loglik))
    assert (fit.params["lam"], fit.stderr["lam"], fit.fixed) == (0.05, 0, ("lam",))
    assert "fixed" in fit.summary()


def test_diagnostics_notice_clustering_that_a_model_leaves(history):
    left, explained = (pm.fit(name, history).diagnostics()["p_value"] for name in ("constant", "gjr"))
    assert left[["Ljung-Box on squares", "ARCH-LM"]].max() < 1e-6
    assert explained.min() > 0.001
    fit = pm.fit("constant", history)
    assert fit.diagnostics().loc["Jarque-Bera", "statistic"] == pytest.approx(
        stats.jarque_bera(fit.residuals).statistic
    )


def test_a_fit_applied_to_newer_data_keeps_its_estimates_and_its_past(history):
    fit = pm.fit("gjr", history[:1500])
    grown = fit.apply(history)
    assert (grown.params, grown.stderr) == (fit.params, fit.stderr)
    assert_allclose(grown.variances[:1499], fit.variances, rtol=1e-12)
    assert grown.variances.iloc[1499] == pytest.approx(fit.next_variance)
    assert fit.process.update(history).variance == pytest.approx(grown.next_variance, rel=1e-12)
    with pytest.raises(pm.InputError, match="lacks that day's close"):
        fit.process.update(history[1600:])


def test_every_form_of_the_data_gives_the_same_fit(history):
    closes = history["close"]
    returns = np.diff(np.log(closes.to_numpy()))
    frozen = returns.copy()
    frozen.flags.writeable = False
    expected = pm.fit("garch", history).params
    for data in (
        {"history": closes},
        {"history": list(closes)},
        {"returns": frozen},
        {"returns": np.repeat(returns, 2)[::2]},
    ):
        assert pm.fit("garch", **data).params == expected
    assert pm.fit("garch", returns=returns.astype(np.float32)).params == pytest.approx(expected, rel=1e-4)
    assert pm.fit("garch", np.rint(closes.to_numpy() * 1e7).astype(np.int64)).params == pytest.approx(
        expected, rel=1e-4
    )


def test_rates_enter_the_mean(history):
    rates = pd.Series([0.05, 0.05], history.index[[0, 700]])
    plain, constant, dated = (
        pm.fit("gjr", history, rate=rate, dividend=0.01) for rate in (0.01, 0.05, rates)
    )
    assert dated.params == constant.params
    shift = np.mean(0.04 / 252 / np.sqrt(plain.variances))
    assert plain.params["lam"] - constant.params["lam"] == pytest.approx(shift, rel=0.15)


def test_a_fit_pickles_and_plots(history):
    fit = pm.fit("gjr", history)
    assert pickle.loads(pickle.dumps(fit)).process == fit.process
    assert_allclose(fit.plot().axes[1].lines[0].get_ydata(), 100 * np.sqrt(252 * fit.variances))


@pytest.mark.filterwarnings("error")
def test_a_fit_that_fails_or_ends_on_a_bound_says_so(history):
    with pytest.warns(pm.PymodelsWarning, match="did not converge"):
        stopped = pm.fit("gjr", history, max_iterations=1)
    assert not stopped.converged
    assert "NOT CONVERGED" in stopped.summary()
    with pytest.warns(pm.PymodelsWarning, match="on a bound"):
        assert "alpha + beta <= 1" in pm.fit("garch", history, fixed={"alpha": 0.5, "omega": 1e-9}).at_bounds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": [0.01, np.nan] * 50}, "(?i)nan|missing|finite"),
        ({"history": np.full(300, 100.0)}, "constant"),
        ({"returns": np.full(300, 0.001)}, "constant"),
        ({"returns": [0.01, -0.01, 0.02]}, "too few"),
        ({"history": "prices.csv"}, "read_history"),
        ({}, "either"),
        ({"returns": [0.01, -0.02] * 50, "fixed": {"alpah": 0.1}}, "alpah"),
        ({"returns": [0.01, -0.02] * 50, "fixed": {"alpha": -0.1}}, "must be >= 0"),
        ({"returns": [0.01, -0.02] * 50, "fixed": {"alpha": 0.5, "beta": 0.6}}, r"alpha \+ beta"),
        ({"returns": [0.01, -0.02] * 50, "rate": 5}, "0.05"),
        ({"returns": [1.0, -2.0] * 50}, "percent"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(pm.InputError, match=message):
        pm.fit("garch", **arguments)


def awkward_samples():
    history = loops.history(loops.process("realized-garch"), 1000)
    returns, rv = np.diff(np.log(history["close"].to_numpy())), history["rv"].to_numpy()[1:]
    stale = np.where(np.random.default_rng(3).random(1000) < 0.6, 0, returns)
    crash = np.where(np.arange(1000) == 600, np.log(0.75), returns)
    samples = {"13": returns[:13], "20": returns[:20], "100": returns[:100], "zeros": stale, "crash": crash}
    return {
        label: {"returns": values, "observed": {"rv": rv[: len(values)]}} for label, values in samples.items()
    }


@pytest.mark.parametrize("label", ["13", "20", "100", "zeros", "crash"])
@pytest.mark.parametrize("name", sorted({name for name, _, _ in loops.CASES.values()}))
def test_awkward_samples_give_a_finite_fit_or_a_clear_refusal(name, label):
    data = awkward_samples()[label]
    if len(data["returns"]) < 2 * len(pm.get_model(name).parameters):
        with pytest.raises(pm.InputError, match="too few"):
            pm.fit(name, **data)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = pm.fit(name, **data, max_iterations=200)
        summary = fit.summary()
    assert all(issubclass(one.category, pm.PymodelsWarning) for one in caught)
    assert np.isfinite([fit.loglik, fit.next_variance, *fit.params.values()]).all()
    assert fit.converged or "NOT CONVERGED" in summary
    assert fit.nobs >= 250 or len(fit.params) == 1 or "few for these estimates" in summary


def test_days_without_rv_are_filled_and_counted():
    history = loops.history(loops.process("har"), 1000)
    history.iloc[[100, 101, 500], 1] = np.nan
    fit = pm.fit("har", history)
    assert (fit.nobs, fit.filled["rv"]) == (1000, 3)
    assert "3 days without rv" in fit.summary()
    before = fit.apply(history[:500])
    assert fit.variances.iloc[499] == pytest.approx(
        before.next_variance * np.exp(-(fit.params["sigma"] ** 2) / 2)
    )


def test_the_hansen_lunde_scale_comes_from_the_estimation_window():
    history = loops.history(loops.process("arfima"), 1200).eval("rv = rv / 2")
    fit, window = pm.fit("arfima", history[:801]), history[:801]
    returns = np.diff(np.log(window["close"]))
    assert fit.rv_scale == pytest.approx(np.sum((returns - returns.mean()) ** 2) / window["rv"].sum())
    assert fit.apply(history).rv_scale == fit.rv_scale
    assert "Hansen-Lunde" in fit.summary()
    assert pm.fit("realized-garch", window).rv_scale == pm.fit("arfima", window, scale_rv=False).rv_scale == 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rv * 1e4", "percent"),
        ("rv * 252", "annual"),
        ("rv ** 0.5", "volatility"),
        ("rv * 0", "(?i)zero|positive"),
    ],
)
def test_rv_in_other_units_is_named(formula, message):
    with pytest.raises(pm.InputError, match=message):
        pm.fit("har", loops.history(loops.process("har"), 500).eval(f"rv = {formula}"))


@pytest.mark.parametrize("file", ["sp500_realized.csv", "nikkei225_realized.csv"])
def test_rolling_windows_converge_and_price(file):
    """Five windows here; `examples/validation.py` runs a hundred."""
    history = pm.read_history(shared_file(f"data/{file}"))
    for end in np.linspace(1201, len(history), 5).astype(int):
        fits = {name: pm.fit(name, history[end - 1201 : end]) for name, _, _ in loops.CASES.values()}
        assert all(fit.converged for fit in fits.values())
        assert fits["fiegarch"].loglik >= fits["egarch"].loglik - 1e-8
        for fit in fits.values():
            result = pm.price(fit, pm.Option("put", 100, days=21), pm.Market(100), pm.MonteCarlo(4096))
            assert 0.05 < result.implied_vol < 0.8


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
@pytest.mark.parametrize("seed", range(30))
def test_a_model_never_ends_below_one_that_it_nests(seed):
    returns = np.random.default_rng(seed).standard_t(4, 300) / 100
    garch = pm.get_model("garch", mean="constant")
    assert (
        pm.fit(garch, returns=returns).loglik > pm.fit(garch, returns=returns, fixed={"beta": 0}).loglik - 0.1
    )
