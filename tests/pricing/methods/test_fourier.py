import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import pymodels as pm
from pymodels import _engine
from pymodels.model import dynamics_of
from pymodels.runtime.transform import Horizons, invert, walk_of
from tests import loops, transform_sweep
from tests.shared import reference, shared_file

MARKET = pm.Market(100, 0.04, dividend=0.01)
SIMULATION = pm.MonteCarlo(1 << 17, seed=3, sobol=True)
CHAIN = pm.Option(["put", "put", "call"], [94, 100, 104], days=[[10], [63]])
LAWS = {"t": {"nu": 6}, "skew-t": {"nu": 7, "skew": -0.2}, "ged": {"nu": 1.3}, "empirical": {}}
GREEKS = ("value", "delta", "gamma", "vega", "theta", "rho")


class Stepped(pm.VolatilityModel):
    """Unlike any bundled model: a jump in the variance beyond a threshold, and a kink off the centre."""

    name = "stepped"
    omega: float = pm.param(gt=0, start=1e-5)

    def p_recursion(self, h, z):
        return self.omega + h * (0.8 + 0.1 * abs(z - 0.7) + 0.4 * (z < -1.3))


class Negative(pm.VolatilityModel):
    name = "negative"
    omega: float = pm.param(gt=0, start=1e-5)

    def p_recursion(self, h, z):
        return self.omega + h * (0.9 + 0.19 * z)


def with_law(key, mean, law):
    model, params = loops.case(key, mean, law, **LAWS[law])
    residuals = np.random.default_rng(1).standard_t(5, 1000) if law == "empirical" else None
    return model.specify(params, variance=1.2e-4, residuals=residuals)


def assert_agrees(found, other):
    assert (np.abs(found.value - other.value) <= 5 * other.stderr + found.stderr).all()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_the_reference_surface(tolerance):
    table = reference("gjr_surface")
    params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}
    puts = pm.Option("put", np.linspace(80, 120, 50), days=np.array(table["parameters"]["days"])[:, None])
    found = pm.price(
        pm.get_model("gjr").specify(params, variance=1e-4), puts, pm.Market(100), pm.Fourier(tolerance)
    )
    # The reference has five places.
    assert (np.abs(found.value - table["recomputed"]) <= found.stderr + 6e-6).all()
    assert found.stderr.max() <= tolerance


def test_published_tables():
    table = reference("duan_simonato2001_puts")["recomputed"]
    process = pm.get_model("ngarch").specify(
        {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}
    )
    puts = pm.Option("put", [row["K"] for row in table], days=[row["days"] for row in table])
    found = pm.price(process, puts, pm.Market(50, 0.05, days_per_year=365), pm.Fourier(1e-5))
    assert_allclose(found.value, [row["european"] for row in table], atol=6e-5)

    table = reference("duan1995_table4_1")
    given = table["parameters"]
    params = {
        "omega": given["alpha0"],
        "alpha": given["alpha1"],
        "beta": given["beta1"],
        "lam": given["lambda"],
    }
    spots, resting = np.array(given["S_over_K"]), given["alpha0"] / (1 - given["alpha1"] - given["beta1"])
    for row in table["published"]:
        process = pm.get_model("garch").specify(params, variance=row["vol_ratio"] ** 2 * resting)
        found = pm.price(process, pm.Option("call", 1 / spots, days=row["days"]), pm.Market(1), pm.Fourier())
        # Duan simulated them.
        assert_allclose(1e4 * spots * found.value, row["call"], atol=1.5)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_heston_nandi_meets_its_closed_form_without_using_it(tolerance, monkeypatch):
    process = loops.process("heston-nandi")
    chain = pm.Option([["put"], ["call"]], np.linspace(70, 130, 13), days=[[[1]], [[5]], [[63]], [[500]]])
    exact = pm.price(process, chain, MARKET, pm.ClosedForm())
    monkeypatch.setattr("pymodels.models.heston_nandi.HestonNandi.log_mgf", lambda *_: 1 / 0)
    found = pm.price(process, chain, MARKET, pm.Fourier(tolerance))
    assert (np.abs(found.value - exact.value) <= found.stderr + 1e-10).all()
    assert found.stderr.max() <= tolerance


def test_two_days_of_a_strangers_model_against_direct_integration():
    process = pm.get_model(Stepped).specify({"omega": 1e-5, "lam": 0.1}, variance=2e-4)
    strikes = np.array([[0.95], [1.0], [1.03]])
    # The step and the kink lie on edges of the cells, and the second day is Black's formula.
    z = np.arange(-8, 8, 1e-4) + 5e-5
    forward = np.exp(np.sqrt(2e-4) * z - 1e-4)
    vol = np.sqrt(1e-5 + 2e-4 * (0.8 + 0.1 * np.abs(z - 0.8) + 0.4 * (z < -1.2)))
    d = np.log(strikes / forward) / vol + vol / 2
    weights = np.exp(-(z**2) / 2) * 1e-4 / np.sqrt(2 * np.pi)
    for kind, payoff in ((pm.Option, strikes * ndtr(d) - forward * ndtr(d - vol)), (pm.Digital, ndtr(d))):
        found = pm.price(process, kind("put", strikes.ravel(), days=2), pm.Market(1), pm.Fourier(1e-7))
        assert_allclose(found.value, payoff @ weights, atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    "process",
    [
        *(
            loops.process(key)
            for key in ("garch", "arch-1", "gjr", "ngarch", "aparch", "egarch", "tgarch", "ewma")
        ),
        *(with_law("gjr", None, law) for law in LAWS),
        with_law("egarch", "constant", "empirical"),
        with_law("heston-nandi", None, "t"),
        with_law("aparch", "zero", "ged").replace(variance_premium=0.2),
        loops.process("gjr", "constant").replace(variance_premium=-0.1),
        pm.get_model(Stepped).specify({"omega": 1e-5, "lam": 0.1}, variance=2e-4),
    ],
    ids=lambda process: f"{process.model.name}-{process.model.mean}-{process.model.shocks}",
)
def test_it_is_the_default_and_agrees_with_simulation(process):
    found = pm.price(process, CHAIN, MARKET)
    assert isinstance(found.method, pm.Fourier)
    assert (found.paths, found.notes) == (0, ())
    assert_agrees(found, pm.price(process, CHAIN, MARKET, SIMULATION))


def test_digitals_are_the_slope_of_the_price_in_the_strike():
    process, strikes, method = with_law("gjr", None, "t"), np.array([90.0, 100.0, 106.0]), pm.Fourier(1e-6)
    for side, sign in (("put", 1), ("call", -1)):
        low, high = pm.price(
            process, pm.Option(side, strikes + np.array([[-0.01], [0.01]]), days=21), MARKET, method
        ).value
        digital = pm.Digital(side, strikes, days=21)
        assert_allclose(
            pm.price(process, digital, MARKET, method).value, sign * (high - low) / 0.02, atol=3e-6
        )
        assert_agrees(pm.price(process, digital, MARKET), pm.price(process, digital, MARKET, SIMULATION))


def test_each_contract_has_its_own_rate_and_forward():
    process, rates, forwards = loops.process("gjr"), [0.01, 0.06], [99.0, 104.0]
    found = pm.price(process, pm.Option("put", 100, days=[21, 63], rate=rates, forward=forwards), MARKET)
    for k, days in enumerate([21, 63]):
        market = pm.Market(forwards[k], rates[k], dividend=rates[k])
        assert found.value[k] == pytest.approx(
            pm.price(process, pm.Option("put", 100, days=days), market).value, abs=1e-3
        )


def test_greeks_meet_those_of_the_closed_form():
    process, chain = (
        loops.process("heston-nandi"),
        pm.Option([["put"], ["call"]], [90, 100, 108], days=[[[2]], [[21]], [[252]]]),
    )
    found, exact = (pm.greeks(process, chain, MARKET, method) for method in (pm.Fourier(), pm.ClosedForm()))
    for name in GREEKS:
        size = np.abs(getattr(exact, name)).max()
        assert (
            np.abs(getattr(found, name) - getattr(exact, name)) <= found.stderr[name] + 1e-6 * size
        ).all(), name
        assert_allclose(getattr(found, name), getattr(exact, name), atol=5e-4 * size, err_msg=name)
        assert found.stderr[name].max() < 0.01 * size, name


def test_a_digitals_greeks_are_differences_of_its_price():
    process, method = loops.process("gjr", "constant"), pm.Fourier(1e-8)

    def value(spot=100.0, rate=0.04, days=21, scale=1.0):
        digital = pm.Digital(["put", "call", "call"], [96, 100, 103], days=days)
        moved = process.replace(variance=process.variance * scale**2)
        return pm.price(moved, digital, pm.Market(spot, rate), method).value

    expected = {
        "value": value(),
        "delta": (value(100.05) - value(99.95)) / 0.1,
        "gamma": (value(100.05) - 2 * value() + value(99.95)) / 0.05**2,
        "vega": (value(scale=1.01) - value(scale=0.99)) / 0.02 / np.sqrt(252 * process.variance),
        "theta": (value(days=20) - value()) * 252,
        "rho": (value(rate=0.041) - value(rate=0.039)) / 0.002,
    }
    found = pm.greeks(
        process, pm.Digital(["put", "call", "call"], [96, 100, 103], days=21), pm.Market(100, 0.04)
    )
    for name, wanted in expected.items():
        assert_allclose(getattr(found, name), wanted, atol=1e-3 * np.abs(wanted).max(), err_msg=name)


def test_the_reported_error_covers_the_true_one_over_a_sweep():
    outcomes = [transform_sweep.outcome(seed) for seed in range(16)]
    assert np.mean([one.ratios <= 1 for one in outcomes]) >= 0.99
    assert all(one.is_met and one.is_monotone and one.is_convex for one in outcomes)


def test_far_wings_are_positive_and_fall_away():
    process = loops.process("gjr")
    for side, strikes in (("put", np.linspace(95, 70, 26)), ("call", np.linspace(105, 130, 26))):
        found = pm.price(process, pm.Option(side, strikes, days=[[1], [3], [10]]), MARKET)
        assert (found.value > 0).all()
        assert (np.diff(found.value) <= found.stderr[:, 1:]).all()
        assert np.isfinite(found.implied_vol).all()
        # One normal day is Black and Scholes's.
        assert_allclose(found.implied_vol[0], np.sqrt(252 * process.variance), rtol=0.03)


def test_puts_price_when_the_variance_explodes_under_q():
    process, puts = loops.process("ngarch", lam=1.0), pm.Option("put", [50, 100], days=100)
    assert process.persistence("Q") > 1.1
    rng, h, x = np.random.default_rng(2), np.full(100_000, process.variance), np.zeros(100_000)
    for _ in range(100):
        z = rng.standard_normal(len(h))
        x += np.sqrt(h) * z - h / 2
        h = 2e-6 + h * (0.87 + 0.07 * (z - 1.7) ** 2)
    payoffs = np.maximum(np.array([[50], [100]]) - 100 * np.exp(x), 0)
    found = pm.price(process, puts, pm.Market(100))
    assert (np.abs(found.value - payoffs.mean(axis=1)) < 4 * payoffs.std(axis=1) / len(h) ** 0.5).all()
    assert isinstance(found.method, pm.Fourier)


@pytest.mark.parametrize("day", ["1987-10-19", "2008-10-15", "2020-03-16"])
@pytest.mark.parametrize(("name", "law"), [("gjr", "t"), ("egarch", "empirical")])
def test_puts_price_after_a_crash(day, name, law):
    closes = pd.read_csv(shared_file("data/sp500_daily.csv"), index_col=0, parse_dates=True)["close"]
    with pm.errors.muted():
        fit = pm.fit(pm.get_model(name, shocks=law), closes[:day][-1201:])
    found = pm.price(fit, pm.Option("put", [50, 80, 100], days=[[1], [21], [252]]), pm.Market(100))
    assert isinstance(found.method, pm.Fourier)
    assert (found.value > 0).all()
    assert (np.diff(found.value, axis=0) > 0).all()
    assert found.stderr.max() <= 1e-3


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(pm.PymodelsWarning, match="above the tolerance of 1e-16"):
        found = pm.price(loops.process("gjr"), pm.Option("put", 100, days=2), MARKET, pm.Fourier(1e-16))
    assert found.stderr < 1e-7


def test_the_default_falls_back_where_no_grid_meets_the_tolerance():
    """A digital's price is a staircase when one day is drawn from a few residuals."""
    model, params = loops.case("gjr", None, "empirical")
    process = model.specify(params, variance=1e-4, residuals=np.random.default_rng(1).standard_normal(100))
    found = pm.price(process, pm.Digital("put", 100, days=1), MARKET)
    assert isinstance(found.method, pm.MonteCarlo)
    assert "Simulated" in found.notes[0]


def test_a_variance_that_turns_negative_is_an_error():
    process = pm.get_model(Negative).specify({"omega": 1e-5, "lam": 0.1}, variance=1e-3)
    with pytest.raises(pm.NumericalError, match="leaves its range"):
        pm.price(process, CHAIN, MARKET, pm.Fourier())


@pytest.mark.parametrize(
    ("key", "contract", "message"),
    [
        ("har", CHAIN, "one state"),
        ("gjr", pm.Asian("put", 100, days=5), "calls, puts and digitals"),
        ("gjr", pm.Option("put", 100, days=5, exercise="american"), "no early exercise"),
    ],
)
def test_it_says_where_it_does_not_apply(key, contract, message):
    with pytest.raises(pm.InputError, match=message):
        pm.price(loops.process(key), contract, MARKET, pm.Fourier())


def test_threads_change_no_bit_and_instruction_sets_hardly_any(monkeypatch):
    process, puts = with_law("gjr", "constant", "t"), pm.Option("put", [80, 100], days=[[5], [500]])
    one, three = (pm.price(process, puts, MARKET, pm.Fourier(threads=count)).value for count in (1, 3))
    assert_array_equal(one, three)
    for level in _engine.simd_levels():
        monkeypatch.setenv("PYMODELS_SIMD", level)
        assert_allclose(pm.price(process, puts, MARKET, pm.Fourier()).value, one, atol=1e-8)


def test_the_law_of_the_log_return_under_p_from_several_starts():
    process, starts, points = with_law("gjr", None, "t"), [2e-5, 1e-3], np.array([-0.15, -0.03, 0.02])
    horizons = Horizons()
    index = horizons.add(dynamics_of(process), np.full(3, 10), 1e-6)
    spectrum = _engine.Spectrum(walk_of(dynamics_of(process), "P", 0.0, starts, 1), horizons.all, order=1)
    for start, variance in enumerate(starts):
        paths = pm.simulate(
            process.replace(variance=variance), pm.Market(1), 10, 200_000, measure="P", seed=4
        )
        gaps = points - np.log(paths.prices[:, -1:])
        for found, samples in zip(
            invert(spectrum, index, start, points, 2)[:, 0], (gaps.clip(0), gaps > 0), strict=True
        ):
            assert (
                np.abs(found - samples.mean(axis=0)) < 4 * samples.std(axis=0) / len(gaps) ** 0.5 + 1e-5
            ).all()
