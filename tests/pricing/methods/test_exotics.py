import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import pymodels as pm
from tests import loops

MARKET, DAYS = pm.Market(100, 0.05, 0.01), 30
DISCOUNT = np.exp(-0.05 * DAYS / 252)


def contracts(prices):
    """Each contract with its payoff on the paths."""
    last, low, high = prices[:, -1], prices.min(axis=1), prices.max(axis=1)
    for side, sign in (("call", 1), ("put", -1)):
        gain = np.maximum(sign * (last - 101), 0)
        yield pm.Digital(side, 101, days=DAYS), gain > 0
        yield pm.Asian(side, 101, days=DAYS), np.maximum(sign * (prices[:, 1:].mean(axis=1) - 101), 0)
        for way, level, touched in (("up", 104, high >= 104), ("down", 96, low <= 96)):
            yield pm.Barrier(side, 101, days=DAYS, barrier=level, kind=f"{way}-and-in"), gain * touched
            yield pm.Barrier(side, 101, days=DAYS, barrier=level, kind=f"{way}-and-out"), gain * ~touched


def test_payoffs_match_an_independent_numpy_simulation():
    loop = loops.Loop(*loops.case("gjr"), 1.2e-4, 0.04 / 252)
    returns = loop.run("Q", np.random.default_rng(4).standard_normal((200_000, DAYS, 1)))[0]
    for contract, payoffs in contracts(100 * np.exp(np.pad(returns.cumsum(axis=1), [(0, 0), (1, 0)]))):
        result, error = (
            pm.price(loops.process("gjr"), contract, MARKET),
            payoffs.std() / np.sqrt(len(payoffs)),
        )
        assert abs(result.value - DISCOUNT * payoffs.mean()) < 4 * np.hypot(result.stderr, error)


def test_payoffs_are_exact_on_the_engines_own_paths(simd_level):
    process = loops.process("arfimax")
    for contract, payoffs in contracts(pm.simulate(process, MARKET, DAYS, 5000, seed=2).prices):
        value = pm.price(process, contract, MARKET, pm.MonteCarlo(5000, 2, ems=False)).value
        assert value == pytest.approx(DISCOUNT * payoffs.mean(), rel=1e-10)


def test_digitals_match_their_closed_form():
    strikes, total = np.array([92, 100, 107]), 0.2 * np.sqrt(DAYS / 252)
    exact = DISCOUNT * norm.cdf((np.log(100 / strikes) + 0.04 * DAYS / 252) / total - total / 2)
    result = pm.price(pm.constant_volatility(0.2), pm.Digital("call", strikes, days=DAYS), MARKET)
    assert np.all(np.abs(result.value - exact) < 4 * result.stderr)


def test_ems_makes_asian_parity_exact_on_any_number_of_threads():
    one, five = (
        pm.price(
            loops.process("gjr"),
            pm.Asian(["call", "put"], 100, days=DAYS),
            MARKET,
            pm.MonteCarlo(9000, threads=threads),
        ).value
        for threads in (1, 5)
    )
    assert_array_equal(one, five)
    assert_allclose(
        one[0] - one[1], DISCOUNT * (100 * np.exp(0.04 * np.arange(1, DAYS + 1) / 252).mean() - 100)
    )


def test_a_barrier_already_touched_has_knocked():
    def value(kind):
        return pm.price(
            loops.process("heston-nandi"), pm.Barrier("put", 100, days=5, barrier=100, kind=kind), MARKET
        )

    plain = pm.price(loops.process("heston-nandi"), pm.Option("put", 100, days=5), MARKET).value
    assert value("down-and-out").value == 0
    assert abs(value("down-and-in").value - plain) < 4 * value("down-and-in").stderr
