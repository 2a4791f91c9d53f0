import numpy as np
import pytest
from scipy import signal, special

import pymodels as pm
from pymodels import L
from tests.declare.helpers import declare, variances

SHOCKS = np.random.default_rng(0).standard_normal(30)
IMPULSE = np.eye(12)[0]


@pytest.mark.parametrize("seed", range(10))
def test_algebra_matches_scipy(seed):
    random = np.random.default_rng(seed)
    a, b, d = random.normal(size=3), np.array([1.5, *random.uniform(-0.5, 0.5, 2)]), random.uniform(-1, 1)
    top, bottom = pm.LagPolynomial(a), pm.LagPolynomial(b)
    fractional = special.binom(d, np.arange(12)) * (-1.0) ** np.arange(12)
    cases = [
        (top * bottom, signal.lfilter(np.convolve(a, b), 1, IMPULSE)),
        (2 - top / bottom, 2 * IMPULSE - signal.lfilter(a, b, IMPULSE)),
        (bottom**-2, signal.lfilter(1, np.convolve(b, b), IMPULSE)),
        (top**3, signal.lfilter(np.convolve(a, np.convolve(a, a)), 1, IMPULSE)),
        ((1 - L) ** d * -top, signal.lfilter(-a, 1, fractional)),
        (bottom**d * bottom ** (1 - d), signal.lfilter(b, 1, IMPULSE)),
        (L**2.0 * top / L, signal.lfilter([0, *a], 1, IMPULSE)),
    ]
    for polynomial, wanted in cases:
        np.testing.assert_allclose(polynomial.coefficients(12), wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("applied", "wanted"),
    [
        (lambda a, z: pm.lag(z, 0), SHOCKS),
        (lambda a, z: pm.lag(z, np.int64(2), start=3), [3, 3, *SHOCKS[:-2]]),
        (lambda a, z: pm.lag(z**2), [1, *SHOCKS[:-1] ** 2]),
        (lambda a, z: pm.lag(~(z < 0)), [0.5, *(SHOCKS[:-1] >= 0)]),
        (lambda a, z: pm.lag(pm.lag(z, start=0), start=a), [0.5, 0, *SHOCKS[:-2]]),
        (lambda a, z: (1 / (1 - a * L))(z, start=0), signal.lfilter(1, [1, -0.5], SHOCKS)),
        (lambda a, z: (1 / (1 - a * L))(z, terms=3, start=0), signal.lfilter([1, 0.5, 0.25], 1, SHOCKS)),
    ],
)
def test_lags_on_the_engine(applied, wanted):
    declared = declare(lambda self, h, z: 1e-4 * (20 + applied(self.a, z)))
    np.testing.assert_allclose(variances(declared, SHOCKS)[0] / 1e-4 - 20, wanted, atol=1e-11)


def test_a_state_reads_as_tomorrows_once_assigned():
    def recursion(self, h, z):
        before = self.total
        self.total += z
        return 1e-4 * (50 + before + self.total)

    declared = declare(recursion, total=pm.state(start=lambda self, h: self.a))
    totals = 0.5 + np.cumsum(SHOCKS)
    np.testing.assert_allclose(variances(declared, SHOCKS)[0], 1e-4 * (50 + 2 * totals - SHOCKS))
