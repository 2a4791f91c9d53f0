import numpy as np
import pytest

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato
from tests.shared import reference

KINDS = ["crr", "log-binomial", "log-trinomial"]
FLAT = pm.constant_volatility(0.2)


def test_hyodo_ukai_table_4():
    for row in reference("hyodo_ukai_table4")["published"]:
        process, tree = pm.constant_volatility(row["vol"]), pm.Tree(row["tree"], steps=150)
        result = pm.price(process, american("put", 10_000, years=50), pm.Market(10_000, 0.05), tree)
        assert result.value == pytest.approx(row["american_put"], abs=0.005)


def test_calls_on_given_factors_with_simple_interest_and_dividends():
    table, tree = reference("crr_dividend_calls"), pm.Tree("crr", 50, up=1.2, interest="simple")
    for k, growth in enumerate(table["parameters"]["g"]):
        market = pm.Market(10_000, 0.05, growth - 1)
        for exercise in ("european", "american"):
            result = pm.price(FLAT, pm.Option("call", 10_000, years=50, exercise=exercise), market, tree)
            assert result.value == pytest.approx(table["recomputed"][exercise][k], abs=0.005)
            assert result.stderr == 0


def test_clewlow_strickland_three_steps():
    published, tree = reference("clewlow_strickland_multiplicative")["published"], pm.Tree(steps=3, up=1.1)
    market = pm.Market(100, 0.06)
    call = pm.price(FLAT, pm.Option("call", 100, years=1), market, tree)
    assert call.value == pytest.approx(published["european_call"], abs=1e-12)
    put = pm.price(FLAT, american("put", 100, years=1), market, tree)
    assert put.value == pytest.approx(published["american_put"], abs=1e-12)


@pytest.mark.parametrize(("kind", "name"), [("crr", "crr"), ("log-binomial", "trigeorgis")])
def test_additive_trees_of_100_steps(kind, name):
    option = pm.Option(["call", "put"], 110, years=0.5)
    result = pm.price(pm.constant_volatility(0.3), option, pm.Market(100, 0.06), pm.Tree(kind, 100))
    assert result.value == pytest.approx(
        reference("additive_binomial_100_steps")["published"][name], abs=1e-10
    )


def test_uneven_factors_match_a_plain_loop():
    up, down, steps, rate = 1.07, 0.96, 40, 0.04
    p = (np.exp(rate / steps) - down) / (up - down)
    values = np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        prices = 100 * up ** np.arange(step + 1) * down ** np.arange(step, -1, -1)
        values = np.maximum(105 - prices, np.exp(-rate / steps) * (p * values[1:] + (1 - p) * values[:-1]))
    tree = pm.Tree(steps=steps, up=up, down=down)
    result = pm.price(FLAT, american("put", 105, years=1), pm.Market(100, rate), tree)
    assert result.value == pytest.approx(values[0], abs=1e-11)


@pytest.mark.parametrize("tree", [*(pm.Tree(kind, 400) for kind in KINDS), pm.Tree(KINDS[2], 400, dx=0.014)])
def test_the_error_estimate_covers_the_distance_to_the_limit(tree):
    option, market = (
        american([["put"], ["call"]], np.linspace(80, 120, 17), years=1),
        pm.Market(100, 0.05, 0.04),
    )
    result, limit = pm.price(FLAT, option, market, tree), pm.price(FLAT, option, market)
    assert np.all(np.abs(result.value - limit.value) <= 2 * result.stderr)
    assert result.stderr.max() < 0.03


def test_a_drift_beyond_the_volatility_is_refused_with_a_remedy_that_works():
    quiet, option, market = pm.constant_volatility(0.01), american("put", 300, years=1), pm.Market(100, 0.1)
    with pytest.raises(pm.InputError, match=r"leave \[0, 1\].*302 steps or more"):
        pm.price(quiet, option, market, pm.Tree("crr", 50))
    for method in (pm.Tree("crr", 302), pm.Tree("log-binomial", 50), pm.Lattice(), pm.LeastSquares(2000)):
        result = pm.price(quiet, option, market, method)
        assert result.value == 200
        assert result.european == pytest.approx(300 * np.exp(-0.1) - 100, abs=0.01)


def test_a_tree_whose_far_nodes_would_overflow_stays_finite():
    result = pm.price(
        FLAT, american("call", 100, years=10), pm.Market(100, 0.05, 0.02), pm.Tree(steps=5000, up=1.2)
    )
    assert 95 < result.value < 100


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "jarrow"}, "kind must be"),
        ({"steps": 0}, "steps must be"),
        ({"steps": 10**6}, "above the limit"),
        ({"up": 0.9}, "up must be above down"),
        ({"dx": 0.1}, "is for the 'log-trinomial'"),
        ({"interest": "daily"}, "interest must be"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Tree(**settings)


def test_only_a_constant_volatility_will_do():
    option, market = american("put", 100, days=63), pm.Market(100, 0.05)
    with pytest.raises(pm.InputError, match=r"use pm\.Lattice"):
        pm.price(duan_simonato(), option, market, pm.Tree())
    daily = pm.get_model("constant").specify({"variance": 0.04 / 252})
    expected = pm.price(FLAT, option, market, pm.Tree()).value
    assert pm.price(daily, option, market, pm.Tree()).value == pytest.approx(expected, rel=1e-6)


def test_a_log_binomial_tree_takes_its_step():
    steps, dx, drift = 4, 0.1, (0.06 - 0.02) / 4
    up, values = 0.5 + drift / (2 * dx), np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        held = np.exp(-0.06 / steps) * (up * values[1:] + (1 - up) * values[:-1])
        values = np.maximum(held, 100 - 100 * np.exp(dx * np.arange(-step, step + 1, 2)))
    put, tree = pm.Option("put", 100, years=1, exercise="american"), pm.Tree("log-binomial", steps, dx=dx)
    assert pm.price(pm.constant_volatility(0.2), put, pm.Market(100, 0.06), tree).value == pytest.approx(
        values[0]
    )


@pytest.mark.parametrize("method", [pm.Lattice(), pm.Tree()])
def test_a_variance_premium_raises_a_constant_volatility(method):
    put, market = pm.Option("put", 100, years=0.5, exercise="american"), pm.Market(100, 0.05)
    raised, plain = pm.constant_volatility(0.2).replace(variance_premium=0.21), pm.constant_volatility(0.22)
    found, expected = (pm.greeks(process, put, market, method) for process in (raised, plain))
    assert (found.value, found.vega) == pytest.approx((expected.value, expected.vega))
