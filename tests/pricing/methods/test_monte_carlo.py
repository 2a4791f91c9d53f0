import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pymodels as pm
from tests import loops

MARKET = pm.Market(100, rate=0.04, dividend=0.015)
SWITCHES = [
    dict(zip(("ems", "antithetic", "control", "sobol"), values, strict=True))
    for values in itertools.product([False, True], repeat=4)
]


def label(switches):
    return "-".join(name for name, on in switches.items() if on) or "plain"


def coverage(method_for, seeds, days):
    """The share of 95% intervals that hold the closed-form price, for a put and a call."""
    process, options = loops.process("heston-nandi"), pm.Option(["put", "call"], [100, 102], days=days)
    exact = pm.price(process, options, MARKET).value
    results = [pm.price(process, options, MARKET, method_for(seed)) for seed in range(seeds)]
    return np.mean([np.abs(one.value - exact) < 1.96 * one.stderr for one in results], axis=0)


@pytest.mark.parametrize(("ems", "control"), list(itertools.product([False, True], repeat=2)))
def test_intervals_cover_the_true_price(ems, control):
    share = coverage(lambda seed: pm.MonteCarlo(4096, seed, ems=ems, control=control, threads=1), 1000, 15)
    assert np.all((share >= 0.93) & (share <= 0.97))


def test_the_default_methods_intervals_cover_the_true_price():
    default = pm.price(loops.process("gjr"), pm.Option("put", 100, days=5), MARKET).method
    share = coverage(lambda seed: pm.MonteCarlo(**vars(default) | {"seed": seed, "threads": 1}), 500, 10)
    assert np.all((share >= 0.92) & (share <= 0.98))


@pytest.mark.parametrize("switches", SWITCHES, ids=label)
def test_every_combination_finds_the_closed_form_on_any_number_of_threads(switches):
    process, chain = (
        loops.process("heston-nandi"),
        pm.Option([[["put"]], [["call"]]], [95, 100, 104], days=[[9], [70]]),
    )
    one, *others = (
        pm.price(process, chain, MARKET, pm.MonteCarlo(20_001, 3, threads=threads, **switches))
        for threads in (1, 2, 5)
    )
    assert np.all(np.abs(one.value - pm.price(process, chain, MARKET).value) < 4 * one.stderr)
    for other in others:
        assert_array_equal(other.value, one.value)
        assert_array_equal(other.stderr, one.stderr)
    if switches["ems"]:
        years = np.array([[9], [70]]) / 252
        parity = 100 * np.exp(-0.015 * years) - np.array([95, 100, 104]) * np.exp(-0.04 * years)
        assert_allclose(one.value[1] - one.value[0], parity, rtol=0, atol=1e-10 * 100)


@pytest.mark.parametrize("ems", [False, True])
def test_a_price_is_the_mean_payoff_on_the_simulated_paths(ems, simd_level):
    process, strikes = loops.process("realized-garch"), np.random.default_rng(0).uniform(70, 130, 80)
    prices = pm.simulate(process, MARKET, 30, 5000, seed=9).prices
    if ems:
        # Duan and Simonato's recursive definition.
        growth, prices = prices[:, 1:] / prices[:, :-1], prices.copy()
        for day in range(1, 31):
            grown = prices[:, day - 1] * growth[:, day - 1]
            prices[:, day] = 100 * np.exp(0.025 * day / 252) * grown / grown.mean()
        assert_allclose(pm.simulate(process, MARKET, 30, 5000, seed=9, ems=True).prices, prices, rtol=1e-12)
    payoffs = np.exp(-0.04 * 30 / 252) * np.maximum(prices[:, -1:] - strikes, 0)
    result = pm.price(process, pm.Option("call", strikes, days=30), MARKET, pm.MonteCarlo(5000, 9, ems=ems))
    assert_allclose(result.value, payoffs.mean(axis=0), rtol=1e-11, atol=1e-13)


def test_each_technique_cuts_the_error():
    def error(**switches):
        method = pm.MonteCarlo(1 << 15, **{"ems": False, **switches})
        return pm.price(loops.process("gjr"), pm.Option("put", 100, days=63), MARKET, method).stderr

    assert error() > 1.4 * error(ems=True) > 1.4 * 2.5 * error(ems=True, sobol=True)
    assert error() > 2 * error(control=True)
    assert error() > 1.1 * error(antithetic=True)


@pytest.mark.parametrize(("key", "days"), [("arfimax", 90), ("realized-garch", 90), ("gjr", 1260)])
def test_sobol_points_serve_two_shocks_and_long_horizons(key, days):
    put = pm.Option("put", 100, days=days)
    pseudo, sobol = (
        pm.price(loops.process(key), put, MARKET, pm.MonteCarlo(1 << 14, sobol=on)) for on in (False, True)
    )
    assert abs(pseudo.value - sobol.value) < 4 * np.hypot(pseudo.stderr, sobol.stderr)
    assert sobol.stderr < 0.7 * pseudo.stderr


@pytest.mark.parametrize("sobol", [False, True])
def test_sampling_goes_on_until_the_tolerance_or_the_cap(sobol):
    process, put = loops.process("heston-nandi"), pm.Option("put", 100, days=10)
    tolerance = 2e-4 if sobol else 2e-3
    result = pm.price(process, put, MARKET, pm.MonteCarlo(tolerance=tolerance, sobol=sobol))
    assert result.paths > 1 << 15
    assert tolerance / 3 < result.stderr <= tolerance
    assert abs(result.value - pm.price(process, put, MARKET).value) < 4 * result.stderr
    with pytest.warns(pm.PymodelsWarning, match="raise max_paths"):
        capped = pm.price(process, put, MARKET, pm.MonteCarlo(tolerance=1e-7, sobol=sobol, max_paths=100_000))
    assert 90_000 < capped.paths <= 100_000


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    alpha=st.floats(0, 0.12),
    gamma=st.floats(0, 0.15),
    share=st.floats(0, 0.99),
    lam=st.floats(-0.2, 0.2),
    volatility=st.floats(0.03, 0.9),
    rate=st.floats(-0.03, 0.15),
    days=st.integers(1, 90),
    shocks=st.sampled_from([("normal", {}), ("t", {"nu": 5.0})]),
)
def test_prices_leave_no_arbitrage(alpha, gamma, share, lam, volatility, rate, days, shocks):
    params = {"alpha": alpha, "gamma": gamma, "beta": share * (1 - alpha - gamma / 2), "lam": lam}
    process = loops.process("gjr", shocks=shocks[0], variance=volatility**2 / 252, **params, **shocks[1])
    strikes, discount = np.linspace(40, 200, 33), np.exp(-rate * days / 252)
    puts = pm.price(
        process, pm.Option("put", strikes, days=days), pm.Market(100, rate), pm.MonteCarlo(8192)
    ).value
    slopes = np.diff(puts) / 5
    assert np.all((puts >= np.maximum(strikes * discount - 100, 0) - 1e-11) & (puts <= strikes * discount))
    assert np.all((slopes >= -1e-12) & (slopes <= discount + 1e-12))
    assert np.all(np.diff(slopes) >= -1e-12)


def test_dates_count_trading_days_and_calendar_interest():
    market = pm.Market(100, 0.05, date="2024-07-01", calendar="XNYS")
    result = pm.price(
        loops.process("heston-nandi"), pm.Option(["call", "put"], 100, expiry="2024-07-08"), market
    )
    # The fourth of July is a holiday.
    assert result.to_frame()["days"].tolist() == [4, 4]
    assert -np.diff(result.value)[0] == pytest.approx(100 * (1 - np.exp(-0.05 * 7 / 365)))
    in_days = pm.Option(["call", "put"], 100, days=4, rate=0.05 * 7 / 365 * 252 / 4)
    assert_allclose(result.value, pm.price(loops.process("heston-nandi"), in_days, pm.Market(100)).value)


def test_an_expired_option_is_worth_its_payoff():
    result = pm.price(loops.process("gjr"), pm.Option("put", [90, 100, 110], days=0), MARKET)
    assert result.value.tolist() == [0, 0, 10]


@pytest.mark.parametrize(
    "strikes",
    [
        np.array([90, 100]),
        np.float32([90, 100]),
        np.array([90.0, 0, 100])[::2],
        np.broadcast_to([90.0, 100], 2),
    ],
    ids=["integer", "float32", "strided", "read-only"],
)
def test_any_array_will_do(strikes):
    def values(given):
        return pm.price(
            loops.process("gjr"), pm.Option("put", given, days=np.int32(5)), MARKET, pm.MonteCarlo(1000)
        ).value

    assert_array_equal(values(strikes), values([90.0, 100.0]))


def test_integrated_garch_prices_from_a_given_variance():
    model, params = loops.case("garch", alpha=0.1, beta=0.9, lam=0.0)
    with pytest.raises(pm.InputError, match="variance="):
        model.specify(params)
    process = model.specify(params, variance=1e-4)
    assert_allclose(process.forecast(20), 1e-4 + 2e-6 * np.arange(20), rtol=2e-3)
    assert 0.15 < pm.price(process, pm.Option("put", 100, days=60), MARKET).implied_vol < 0.2


def test_a_model_stationary_under_p_alone_warns_of_long_options():
    process = loops.process("ngarch", lam=1.0)
    assert process.persistence("P") < 1 < process.persistence("Q")
    assert pm.price(process, pm.Option("put", 100, days=10), MARKET, pm.MonteCarlo()).stderr < 0.01
    with pytest.warns(pm.PymodelsWarning, match=r"explodes on .*persistence under Q is 1\.14"):
        put = pm.price(process, pm.Option("put", 100, days=252), MARKET, pm.MonteCarlo(4096))
    assert 80 < put.value < 100 * np.exp(-0.04)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pm.Option("put", -5, days=10), "strike must be finite and above 0"),
        (lambda: pm.Option("put", [100, np.nan], days=10), "position 1"),
        (lambda: pm.Option("pot", 100, days=10), "'call' or 'put'"),
        (lambda: pm.Option("put", 100), "exactly one"),
        (lambda: pm.Option("put", [1, 2, 3], days=[1, 2]), "broadcast"),
        (lambda: pm.Market(np.nan), "spot"),
        (lambda: pm.fit([100.0, 101.0], "gjr"), "the model comes first"),
        (lambda: pm.Market(100, rate=5), "0.05"),
        (lambda: pm.MonteCarlo(paths=0), "paths"),
        (lambda: pm.MonteCarlo(seed=-1), "seed"),
        (lambda: loops.process("garch", alpha=-0.1), "alpha"),
        (lambda: loops.process("garch", alpha=np.nan), "finite"),
        (lambda: loops.process("garch", alpha=0.3), r"alpha \+ beta <= 1"),
        (lambda: loops.process("garch", variance=4.0), "daily"),
        (lambda: pm.price("gjr", pm.Option("put", 100, days=1), MARKET), "pm.fit"),
        (lambda: pm.price(loops.process("gjr"), pm.Option("put", 100, days=0.4), MARKET), "whole"),
        (lambda: pm.price(loops.process("gjr"), pm.Option("put", 100, expiry="2030-01-01"), MARKET), "date="),
        (
            lambda: pm.price(loops.process("gjr"), pm.Option("put", 100, days=1), MARKET, pm.ClosedForm()),
            "no closed form",
        ),
        (lambda: pm.simulate(loops.process("gjr"), MARKET, 5, measure="R"), "measure"),
        (lambda: pm.simulate(loops.process("har"), MARKET, 5, normals=np.zeros((3, 5))), r"\(paths, 5, 2\)"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(pm.InputError, match=message):
        attempt()


def test_a_chain_plots_its_values_and_smile():
    result = pm.price(loops.process("heston-nandi"), pm.Option("put", [90, 100, 110], days=21), MARKET)
    values, smile = result.plot().axes
    assert_allclose(values.lines[0].get_ydata(), result.value)
    assert_allclose(smile.lines[0].get_ydata(), 100 * result.implied_vol)
