import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato, garch22

FLAT, STRIKES = pm.constant_volatility(0.2), [92, 100, 108]


def market(*days, **more):
    return pm.Market(100, 0.1, events=[pm.Event(days=day, move=0.06) for day in days], **more)


@pytest.mark.parametrize("days", [[1], [5, 20], [30]])
@pytest.mark.parametrize("method", [pm.Lattice(), pm.Tree(steps=2000), pm.Tree("log-trinomial", 1000)])
def test_a_european_has_blacks_value_at_the_whole_variance(days, method):
    puts = pm.Option("put", STRIKES, days=30)
    exact = pm.black_scholes(np.sqrt(0.04 + len(days) * 0.06**2 * 252 / 30), puts, market())
    found = pm.price(FLAT, puts, market(*days), method)
    assert np.all(np.abs(found.value - exact) <= 2 * found.stderr + 1e-6)
    assert found.stderr.max() < 2e-3


@pytest.mark.parametrize("days", [[1], [5, 20], [30]])
def test_a_daily_models_european_is_the_transforms(days):
    puts = pm.Option("put", STRIKES, days=30)
    found, exact = (
        pm.price(duan_simonato(), puts, market(*days), one) for one in (pm.Lattice(), pm.Fourier())
    )
    assert np.all(np.abs(found.value - exact.value) <= found.stderr + exact.stderr + 2e-5)


@pytest.mark.parametrize("day", [2, 60])
def test_americans_agree_between_lattice_tree_and_implied_volatility(day):
    options = american([["call"], ["put"]], STRIKES, days=63)
    given = market(day, dividends=[pm.Dividend(cash=2, days=day)])
    lattice, tree = (pm.price(FLAT, options, given, one) for one in (pm.Lattice(), pm.Tree(steps=3000)))
    assert_allclose(tree.value, lattice.value, atol=2e-3)
    assert_allclose(pm.implied_vol(lattice.value, options, given), np.sqrt(0.04 + 0.06**2 * 4), atol=1e-4)


def test_an_event_shrinks_where_the_volatility_is_too_low_to_hold_it():
    put, variance = american("put", 100, days=10), 0.04 * 10 / 252
    shrunk = pm.Market(100, 0.1, events=[pm.Event(days=5, move=np.sqrt(0.95 * variance))])
    price = pm.price(pm.constant_volatility(0.2 * np.sqrt(0.05)), put, shrunk).value
    assert pm.implied_vol(price, put, market(5)) == pytest.approx(0.2, abs=1e-4)


@pytest.mark.parametrize("process", [duan_simonato, garch22])
def test_americans_agree_between_lattice_and_least_squares(process):
    puts = american("put", STRIKES, days=40)
    early, late = (pm.price(process(), puts, market(day)) for day in (3, 38))
    # Nobody exercises with the news still to come.
    assert np.all(late.early_exercise_premium < early.early_exercise_premium)
    for lattice, day in ((early, 3), (late, 38)):
        paths = pm.price(process(), puts, market(day), pm.LeastSquares(40_000))
        assert np.all(
            np.abs(lattice.value - paths.value) < 3 * paths.stderr + lattice.stderr + 2e-3 * paths.value
        )
