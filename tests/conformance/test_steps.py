"""Each check of what is derived from a step fails on a model with that fault."""

import math

import numpy as np
import pytest

import pymodels as pm


class HalfScaled(pm.Component):
    """Its density follows the variance, and its draws do not."""

    def outcomes(self, normal):
        return [(1.0, 0.01 * normal)]


class Deaf(pm.MixtureModel):
    name = "deaf"

    def components(self):
        return [HalfScaled(1.0, 1e-4)]


class Wide(pm.ShockLaw):
    name = "wide"

    def log_density(self, z):
        return -(z**2) / 3 - math.log(3 * math.pi) / 2


class AssumesNormal(pm.VolatilityModel):
    name = "assumes-normal"

    def p_recursion(self, h, z):
        return pm.exp(-0.9 + 0.9 * pm.log(h) + 0.1 * (abs(z) - self.shocks.mean_abs()))

    def q_recursion(self, h, z, risk_price):
        return pm.exp(-0.9 + 0.9 * pm.log(h) + 0.1 * (abs(z - risk_price) - math.sqrt(2 / math.pi)))


class ForgetsToday(pm.VolatilityModel):
    name, default_mean = "forgets-today", "risk-neutral"

    def p_recursion(self, h, z):
        return 1e-5 + 0.9 * h

    def log_mgf(self, u, days, variance):
        return np.asarray(u * (u - 1) / 2 * days * 1e-4)


@pytest.mark.parametrize(
    ("check", "model"),
    [
        ("events", Deaf),
        ("part-day", Deaf),
        ("premium", Deaf),
        ("forecasts", lambda: pm.get_model("constant", shocks=Wide)),
        ("other-shocks", AssumesNormal),
        ("greeks", ForgetsToday),
    ],
)
def test_a_check_fails_on_its_fault(check, model):
    (found,) = pm.testing.run_checks(model if isinstance(model, type) else model(), check)
    assert found.status == "failed", found
