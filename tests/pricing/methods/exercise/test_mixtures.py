import numpy as np
import pytest

import pymodels as pm
from tests.pricing.methods.exercise.cases import american

PARAMS = {
    "regime-switching": {"level": 5e-5, "level2": 4e-4, "p12": 0.02, "p21": 0.05},
    "merton": {"diffusion": 1e-4, "intensity": 0.01, "jump_mean": -0.05, "jump_sd": 0.04},
    "ms-garch": {
        "omega": 2e-6,
        "alpha": 0.03,
        "beta": 0.92,
        "omega2": 2e-5,
        "alpha2": 0.1,
        "beta2": 0.85,
        "p12": 0.02,
        "p21": 0.05,
    },
}
STRIKES = [94, 100, 105]


@pytest.mark.parametrize("events", [[], [pm.Event(days=12, move=0.04)]])
@pytest.mark.parametrize("name", PARAMS)
def test_an_american_put_agrees_between_the_lattice_and_least_squares(name, events):
    process, puts = pm.get_model(name).specify(PARAMS[name]), american("put", STRIKES, days=42)
    market = pm.Market(100, 0.08, events=events)
    lattice, paths = (pm.price(process, puts, market, one) for one in (pm.Lattice(), pm.LeastSquares(50_000)))
    assert bool(lattice.notes) == (name == "ms-garch")
    assert np.all(lattice.early_exercise_premium > 0)
    # Least squares errs low by about 0.1%.
    gap, noise = lattice.value - paths.value, 3 * paths.stderr + lattice.stderr
    assert np.all((-noise < gap) & (gap < noise + 2e-3 * lattice.value))


@pytest.mark.parametrize("name", ["regime-switching", "merton"])
def test_the_lattices_europeans_and_greeks_are_the_transforms(name):
    process, puts = pm.get_model(name).specify(PARAMS[name]), pm.Option("put", STRIKES, days=[[3], [30]])
    market = pm.Market(100, 0.08, events=[pm.Event(days=12, move=0.04)])
    lattice, exact = (pm.greeks(process, puts, market, one) for one in (pm.Lattice(), pm.Fourier()))
    assert np.all(np.abs(lattice.value - exact.value) < lattice.stderr["value"] + 5e-5)
    for greek in ("delta", "gamma", "vega", "theta", "rho"):
        np.testing.assert_allclose(getattr(lattice, greek), getattr(exact, greek), rtol=5e-3, atol=1e-3)
