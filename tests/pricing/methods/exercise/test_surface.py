"""Contracts that share an induction get the values that they would get alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from pymodels import _engine
from tests.pricing.methods.exercise.cases import american

GJR = pm.get_model("gjr").specify(
    {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}, variance=2e-4
)
STRIKES, DAYS = np.array([90.0, 100, 106]), np.array([3, 9, 21, 40])
MARKET = pm.Market(100, 0.08, 0.03)
METHOD = pm.Lattice(0.002)


def assert_agree(together, row, alone):
    gap = np.abs(together.value[row] - alone.value)
    assert np.all(gap <= together.stderr[row] + alone.stderr + 2e-5), gap


@pytest.mark.parametrize(
    ("market", "terms"),
    [
        (MARKET, {}),
        (
            pm.Market(
                100, 0.08, dividends=[pm.Dividend(cash=1, days=15), pm.Dividend(fraction=0.01, days=4)]
            ),
            {},
        ),
        (pm.Market(100, 0.08, events=[pm.Event(days=15, move=0.05)]), {}),
        (MARKET, {"exercise": "bermudan", "exercise_days": [2, 15, 30]}),
    ],
)
def test_expiries_together_are_as_alone(market, terms):
    terms = {"exercise": "american", **terms}
    sides = ["put", "call", "put"]
    together = pm.price(GJR, pm.Option(sides, STRIKES, days=DAYS[:, None], **terms), market, METHOD)
    for row, days in enumerate(DAYS):
        assert_agree(
            together, row, pm.price(GJR, pm.Option(sides, STRIKES, days=days, **terms), market, METHOD)
        )


def test_expiries_keep_their_own_interest():
    market = pm.Market(100, 0.15, date="2026-01-02", calendar="XNYS")
    expiries, rates = np.array(["2026-01-20", "2026-01-30", "2026-03-02"]), np.array([0.15, 0.15, 0.02])
    together = pm.price(
        GJR, american("put", STRIKES, expiry=expiries[:, None], rate=rates[:, None]), market, METHOD
    )
    for row, (expiry, rate) in enumerate(zip(expiries, rates, strict=True)):
        assert_agree(
            together, row, pm.price(GJR, american("put", STRIKES, expiry=expiry, rate=rate), market, METHOD)
        )


def test_a_surface_and_its_vega_and_theta_take_one_induction(monkeypatch):
    solve, long = _engine.solve_grid, []

    def counted(grid, stretches, *others):
        long.extend(len(grid.states) for one in stretches if len(one.steps) > 20)
        return solve(grid, stretches, *others)

    monkeypatch.setattr(_engine, "solve_grid", counted)
    pm.greeks(GJR, american("put", STRIKES, days=[[42], [63], [130]]), MARKET, pm.Lattice(0.05))
    # At each of three levels: that one, and one for each changed rate.
    assert len(long) == 9


def test_shared_greeks_are_differences_of_prices():
    def price(process=GJR, less=0, rate=0.08):
        puts = american("put", [95, 100], days=np.array([[20], [45]]) - less)
        return pm.price(process, puts, pm.Market(100, rate, 0.03), pm.Lattice(3e-4)).value

    found = pm.greeks(GJR, american("put", [95, 100], days=[[20], [45]]), MARKET)
    up, down = (price(GJR.replace(variance=2e-4 * factor**2)) for factor in (1.03, 0.97))
    assert_allclose(found.vega, (up - down) / (0.06 * np.sqrt(252 * 2e-4)), rtol=3e-3)
    assert_allclose(found.theta, 252 * (price(less=1) - price()), rtol=5e-3)
    assert_allclose(found.rho, (price(rate=0.09) - price(rate=0.07)) / 0.02, rtol=1e-2)


def test_many_strikes_with_cash_are_interpolated_within_the_error():
    market, strikes = (
        pm.Market(100, 0.05, dividends=[pm.Dividend(cash=1.5, days=12)]),
        np.linspace(85, 115, 31),
    )
    together = pm.price(GJR, american([["call"], ["put"]], strikes, days=25), market, METHOD)
    few = pm.price(GJR, american([["call"], ["put"]], strikes[::10], days=25), market, METHOD)
    assert_agree(together, np.s_[:, ::10], few)


def test_a_long_life_takes_its_european_from_the_transform():
    options = american([["call"], ["put"]], STRIKES, days=130)
    found = pm.price(GJR, options, pm.Market(100, 0.05), METHOD)
    twins = pm.price(GJR, pm.Option([["call"], ["put"]], STRIKES, days=130), pm.Market(100, 0.05), METHOD)
    assert np.all(np.abs(found.european - twins.value) <= twins.stderr + 1e-4)
    assert np.all(found.early_exercise_premium[0] == 0)
    assert np.all(found.early_exercise_premium[1] > 0.02)


def test_in_a_crisis_the_premium_is_added_to_the_best_european():
    params = {"omega": 3e-6, "alpha": 0.001, "gamma": 0.4, "beta": 0.77, "lam": 0.1, "nu": 4.9}
    crisis, market = pm.get_model("gjr", shocks="t").specify(params, variance=0.011), pm.Market(100, 0.05)
    found = pm.price(crisis, american("put", [100, 150], days=21), market)
    exact = pm.price(crisis, pm.Option("put", [100, 150], days=21), market)
    assert "beyond the lattice" in found.notes[0]
    assert_allclose(found.european, exact.value, atol=1e-6)
    # Waiting costs at most the interest on the strike.
    assert np.all(found.early_exercise_premium > 0)
    assert np.all(found.early_exercise_premium < np.array([100, 150]) * 0.05 / 12)
    assert found.stderr.max() < 0.05
