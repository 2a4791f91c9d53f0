"""The lattice and least squares against published values, each other and simulation."""

import functools
import warnings

import numpy as np
import pytest

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato, gjr, heston_nandi
from tests.shared import reference, shared_file

BUNDLED = (
    "aparch arfima arfimax constant egarch fiegarch figarch garch gjr har heston-nandi ngarch realized-garch"
)


def columns(rows, *names):
    return [np.array([row[name] for row in rows]) for name in names]


def test_duan_simonato():
    rows = reference("duan_simonato2001_puts")["recomputed"]
    days, strikes, european, expected = columns(rows, "days", "K", "european", "american")
    result = pm.price(
        duan_simonato(), american("put", strikes, days=days), pm.Market(50, 0.05, days_per_year=365)
    )
    assert result.method == pm.Lattice()
    assert result.value == pytest.approx(expected, abs=0.001)
    assert result.european == pytest.approx(european, abs=0.001)
    # The references are rounded to 1e-4, and their own grid moves by 5e-5.
    assert np.all(np.abs(result.value - expected) <= result.stderr + 1e-4)


def test_ritchken_trevor():
    rows = reference("ritchken_trevor1999_table4")["recomputed"]["puts"]
    days, european, expected = columns(rows, "days", "european", "american")
    params = {"omega": 6.575e-6, "alpha": 0.04, "beta": 0.9, "theta": 0, "lam": 0}
    process = pm.get_model("ngarch").specify(params, variance=1.096e-4)
    result = pm.price(
        process, american("put", 100, days=days), pm.Market(100, 0.1, days_per_year=365), pm.Lattice()
    )
    assert result.value == pytest.approx(expected, abs=0.001)
    assert result.european == pytest.approx(european, abs=0.001)


@pytest.mark.parametrize("name", ["garch", "figarch"])
def test_stentoft(name):
    table = reference(f"stentoft2005_table5_{name}")
    days, strikes, expected = columns(table["published"], "days", "K", "american")
    model = pm.get_model(name)
    given = table["parameters"] | {"lam": 0.05, "omega": table["parameters"]["omega"] / 1e4}
    process = model.specify({key: given[key] for key in model.parameters}, variance=0.25**2 / 252)
    option, market = american("put", strikes, days=days), pm.Market(100, 0.06)
    result = pm.price(process, option, market)
    # The paper's least squares errs low, by up to 0.02 at the longest expiry.
    allowed = 0.006 + 0.016 * np.array(days) / max(days)
    assert np.all(np.abs(result.value - expected) <= allowed)
    if "american" in table["recomputed"]:
        assert result.value == pytest.approx(table["recomputed"]["american"], abs=0.001)
    fitted = pm.price(process, option, market, pm.LeastSquares(20_000))
    assert np.all(np.abs(fitted.value - expected) <= allowed + 3 * fitted.stderr)


def test_andersen_lake_offengenden():
    option = american("put", 100, years=1, rate=[0.05, 0.075])
    result = pm.price(pm.constant_volatility(0.25), option, pm.Market(100, dividend=0.05))
    table = reference("andersen_lake_offengenden")
    assert result.early_exercise_premium == pytest.approx(table["published"]["premium"], abs=1e-4)
    exact = np.add(table["published"]["premium"], table["recomputed"]["european"])
    assert np.all(np.abs(result.value - exact) <= result.stderr)


def test_longstaff_schwartz_table_1():
    table = reference("longstaff_schwartz_table1")
    for k, row in enumerate(table["published"]):
        process, market, years = pm.constant_volatility(row["vol"]), pm.Market(row["S"], 0.06), row["T"]
        option = pm.Option("put", 40, years=years, exercise="bermudan", exercise_years=np.arange(1, 101) / 50)
        value, accurate = pm.price(process, option, market).value, table["recomputed"]["bermudan"][k]
        slack = 0.006 if (row["vol"], years) == (0.4, 2) else 0.001
        assert value == pytest.approx(row["finite_difference"], abs=slack)
        assert value == pytest.approx(accurate, abs=1e-4)
        if k % 5 == 0:
            continuous = pm.price(process, american("put", 40, years=years), market).value
            assert continuous == pytest.approx(table["recomputed"]["american"][k], abs=2e-4)
            assert pm.price(process, option, market, pm.Tree(steps=5000)).value == pytest.approx(
                accurate, abs=0.001
            )
            fitted = pm.price(process, option, market, pm.LeastSquares(20_000))
            assert abs(fitted.value - accurate) < 3 * fitted.stderr


def test_the_european_is_heston_and_nandis_within_the_reported_error():
    option, market = (
        pm.Option([[["call"]], [["put"]]], [85, 100, 115], days=[[1], [5], [63]]),
        pm.Market(100, 0.05),
    )
    exact = pm.price(heston_nandi(), option, market, pm.ClosedForm()).value
    for tolerance in (1e-3, 3e-5):
        result = pm.price(heston_nandi(), option, market, pm.Lattice(tolerance))
        assert result.stderr.max() <= tolerance
        assert np.all(np.abs(result.value - exact) <= result.stderr + 1e-6)


@pytest.mark.parametrize(("shocks", "premium"), [("t", 0), ("empirical", 0), ("normal", 0.2), ("t", 0.1)])
def test_shock_laws_and_the_variance_premium(shocks, premium):
    process, market, strikes = gjr(shocks, premium), pm.Market(100, 0.06), [92, 100, 104]
    lattice = pm.price(process, american("put", strikes, days=42), market)
    simulated = pm.price(process, pm.Option("put", strikes, days=42), market)
    assert np.all(np.abs(lattice.european - simulated.value) < 4 * np.hypot(simulated.stderr, lattice.stderr))
    fitted = pm.price(process, american("put", strikes, days=42), market, pm.LeastSquares(50_000))
    assert np.all(np.abs(lattice.value - fitted.value) < 4 * fitted.stderr)
    assert not lattice.notes


@functools.cache
def history():
    return pm.read_history(shared_file("data/sp500_realized.csv"))


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in BUNDLED.split()), ("garch", {"p": 2, "q": 2}), ("gjr", {"mean": "ar1"})],
)
def test_the_methods_agree_on_real_fits(name, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PymodelsWarning)
        fit = pm.fit(pm.get_model(name, **settings), history())
    option, market = american("put", [96, 100, 104], days=42), pm.Market(100, 0.05, 0.01)
    lattice, fitted = (pm.price(fit, option, market, method) for method in (None, pm.LeastSquares(40_000)))
    assert np.all(np.abs(lattice.value - fitted.value) <= np.maximum(0.01 * fitted.value, 3 * fitted.stderr))
    is_exact = (
        name in ("aparch", "constant", "egarch", "garch", "gjr", "heston-nandi", "ngarch") and not settings
    ) or name == "realized-garch"
    assert is_exact != any("approximation" in note for note in lattice.notes)
    simulated = pm.price(fit, pm.Option("put", [96, 100, 104], days=42), market, pm.MonteCarlo(sobol=True))
    assert np.all(np.abs(lattice.european - simulated.value) < 4 * np.hypot(simulated.stderr, lattice.stderr))
    european, early = (
        pm.greeks(fit, pm.Option("put", 100, days=5, exercise=style), market)
        for style in ("european", "american")
    )
    # With five days left at the money, the premium is too small to change the Greeks much.
    for greek in ("delta", "gamma", "vega", "theta"):
        assert getattr(early, greek) == pytest.approx(getattr(european, greek), rel=0.1)
