"""Each trap for a plugin's author, shown by a faulty model that its check catches."""

import math

import pytest

import pymodels as pm
from pymodels.models.heston_nandi import HestonNandi
from pymodels.models.shocks import Normal
from pymodels.testing import assert_conforms, run_checks
from tests import strangers
from tests.strangers import Level


class HiddenHolder(strangers.Ratio):
    """The state and the variance are worked out apart, so that nothing shows how they are tied."""

    def p_recursion(self, h, z):
        following = self.garch(self.level * self.g, z)
        self.g = 1 - self.a - self.b + self.g * (self.b + self.a * z**2)
        return following


class WrongPersistence(Level):
    def persistence(self, z):
        return self.b


class InheritsItsFormula(HestonNandi):
    def p_recursion(self, h, z):
        return super().p_recursion(h, z) + 1e-4 * h * z * z

    def q_recursion(self, h, z, risk_price):
        return self.p_recursion(h, z - risk_price)


class NormalByBirth(Normal):
    """It departs from the normal only past the fourth moment, and inherits `is_normal`."""

    name = "normal-by-birth"

    def log_density(self, z):
        wave = pm.exp(-z * z / 2) * (z**6 - 7.5 * z**4 + 11.25 * z**2 - 1.875)
        return super().log_density(z) + pm.log(1 + 0.1 * wave)

    def mean_abs(self):
        return pm.ShockLaw.mean_abs(self)


class HiddenDraw(Level):
    """Stochastic volatility, with a column of zeros in place of the shock that no fit can see."""

    def draw_variance(self, expected):
        return expected * pm.exp(0.3 * pm.observe("zeros", mean=0.0, sd=1.0))


class Reweighted(Level):
    """A dummy column turns the likelihood into Laplace's, while simulation stays normal."""

    def p_recursion(self, h, z):
        pm.observe("zeros", mean=0.0, sd=pm.exp(math.sqrt(2) * abs(z) - z * z / 2))
        return self.garch(h, z)


class Wide(pm.ShockLaw):
    name = "wide"

    def log_density(self, z):
        return -0.9686195890547241 - 3 * pm.log(1 + z * z / 5)


class NeedsItsLaw(Level):
    def p_recursion(self, h, z):
        return self.garch(h, z / pm.sqrt(1 + z * z / self.shocks.nu))


@pytest.mark.parametrize(
    ("model", "shocks", "check", "advice"),
    [
        (HiddenHolder, None, "held-variance", "miss a state that holds it"),
        (WrongPersistence, None, "persistence", "the recursion passes on 0.9"),
        (InheritsItsFormula, None, "closed-form", "does not describe its recursion"),
        (Level, NormalByBirth, "one-law", "is_normal = False"),
        (HiddenDraw, None, "one-law", "simulation draws noise"),
        (Reweighted, None, "one-law", "reweights returns"),
        (Level, Wide, "shock-law", "variance 1.6667"),
        (NeedsItsLaw, None, "declaration", "default_shocks"),
    ],
)
def test_each_trap_is_caught(model, shocks, check, advice):
    (result,) = run_checks(model, check, shocks=shocks)
    assert (result.check, result.status) == (check, "failed")
    assert advice in result.detail


@pytest.mark.parametrize("name", ["Ratio", "Root", "Midas", "Components", "TwoGarches", "Heavy", "Hamilton"])
def test_sound_strangers_fall_into_none(name):
    assert_conforms(getattr(strangers, name), "held-variance", "persistence", "one-law", "closed-form")
