"""Against the equations of Christoffersen, Heston and Jacobs (2006), in their own parameters."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymodels_literature.ig_garch import InverseGaussianGarch
from scipy import integrate, stats

import pymodels as pm

OMEGA, ALPHA, BETA, GAMMA, ETA, LAM = 1e-6, 3e-6, 0.8, 220.0, -1.5e-3, 4.0
PARAMS = {"omega": OMEGA, "alpha": ALPHA, "beta": BETA, "gamma": GAMMA, "eta": ETA, "lam": LAM}
# y = r + NU h + ETA x and h' = OMEGA + B h + C x + A h^2 / x, with x inverse Gaussian of mean h / ETA^2.
NU, A, C = LAM - 1 / ETA, ALPHA / ETA**4, ALPHA - 2 * ETA * ALPHA * GAMMA
B = BETA + ALPHA * GAMMA**2 - 2 * ALPHA / ETA**2 + 2 * ALPHA * GAMMA / ETA
MARKET, H = pm.Market(100), 1e-4
PROCESS = pm.get_model(InverseGaussianGarch).specify(PARAMS, variance=H)


def test_the_likelihood_matches_a_loop():
    returns, h, total = pm.simulate(PROCESS, MARKET, 300, 1, measure="P").returns[0], H, 0.0
    for y in returns:
        x, delta = (y - NU * h) / ETA, h / ETA**2
        total += stats.invgauss.logpdf(x, 1 / delta, scale=delta**2) - np.log(-ETA)
        h = OMEGA + B * h + C * x + A * h**2 / x
    fit = pm.fit(InverseGaussianGarch, returns=returns, fixed=PARAMS, presample=H)
    assert fit.loglik == pytest.approx(total, abs=1e-6)


def closed_form_put(strike, days):
    """Their generating function under Q, inverted by Lewis's integral."""
    eta = NU**2 * ETA**3 / (1 + NU**2 * ETA**3 / 2) ** 2
    ratio = eta / ETA
    nu, w, c, a = NU / ratio**1.5, OMEGA * ratio**1.5, C * ratio**2.5, A / ratio**2.5

    def integrand(u):
        phi, constant, slope = 0.5 + 1j * u, 0j, 0j
        for _ in range(days):
            damping = 1 - 2 * a * eta**4 * slope
            constant += w * slope - np.log(damping) / 2
            slope = (
                B * slope + phi * nu + (1 - np.sqrt(damping * (1 - 2 * c * slope - 2 * eta * phi))) / eta**2
            )
        return (np.exp(constant + slope * H * ratio**1.5) * (strike / 100) ** (-1j * u)).real / (u * u + 0.25)

    return strike - np.sqrt(100 * strike) / np.pi * integrate.quad(integrand, 0, 600, limit=200)[0]


@pytest.mark.parametrize(
    "method", [pm.Fourier(1e-4), pm.Lattice(), pm.MonteCarlo(32_768, sobol=True)], ids=repr
)
def test_puts_match_the_closed_form(method):
    strikes = [90.0, 100.0, 105.0]
    found = pm.price(PROCESS, pm.Option("put", strikes, days=21), MARKET, method)
    assert np.all(
        np.abs(found.value - [closed_form_put(one, 21) for one in strikes]) < 1e-5 + 4 * found.stderr
    )


def test_it_is_heston_nandi_without_skew():
    put, own = pm.Option("put", [90.0, 100.0], days=42), {k: x for k, x in PARAMS.items() if k != "eta"}
    wanted = pm.price(pm.get_model("heston-nandi").specify(own, variance=H), put, MARKET).value
    assert_allclose(
        pm.price(PROCESS.replace({"eta": 0.0}), put, MARKET, pm.Fourier(1e-5)).value, wanted, atol=1e-5
    )


def test_it_conforms():
    pm.testing.assert_conforms(InverseGaussianGarch)


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("index", ["sp500", "nikkei225", "dax", "wig20"])
def test_it_fits_an_index_no_worse_than_heston_nandi(index):
    shared = Path(os.environ.get("PYMODELS_SHARED", Path(__file__).resolve().parents[4] / "shared"))
    if not shared.exists():
        pytest.skip("the market data is not redistributable and is absent here")
    history = pm.read_history(shared / "data" / f"{index}_daily.csv")
    fit = pm.fit(InverseGaussianGarch, history)
    assert fit.converged
    assert fit.loglik >= pm.fit("heston-nandi", history).loglik
