"""The conformance kit passes every bundled model, and fails each planted fault by the right check."""

import dataclasses
import itertools
import math
import threading

import pytest

import pymodels as pm
from pymodels.pricing.methods.exercise.lattice import LatticePricer
from pymodels.pricing.methods.fourier import FourierPricer
from pymodels.testing import CHECKS, assert_conforms, run_checks


class Sound(pm.VolatilityModel):
    name = "sound"
    omega: float = pm.param(gt=0, start=0.03, unit="variance")
    alpha: float = pm.param(ge=0, start=0.08)
    beta: float = pm.param(ge=0, start=0.87)
    theta: float = pm.param(start=0.5)

    def p_recursion(self, h, z):
        return self.omega + self.beta * h + self.alpha * h * (z - self.theta) ** 2


class WrongSign(Sound):
    def q_recursion(self, h, z, risk_price):
        return self.p_recursion(h, z + risk_price)


class WrongSignHiddenByItsMean(WrongSign):
    default_mean = "risk-neutral"


class NoShift(Sound):
    def q_recursion(self, h, z, risk_price):
        return self.p_recursion(h, z)


class Departs(NoShift):
    departs_from_lrnvr = "the variance carries no premium"


class NegativeForSomeParameters(Sound):
    alpha: float = pm.param(start=0.08)


class NegativeForSomeShocks(Sound):
    theta: float = pm.param(ge=0, start=0.1)

    def p_recursion(self, h, z):
        return self.omega + h * (self.beta + self.alpha * z**2 - self.theta * z)


class Forgetful(Sound):
    level: float = pm.state()

    def p_recursion(self, h, z):
        level = 0.99 * self.level + 0.01 * h
        return super().p_recursion(h, z) + 0.01 * level


class ForgetfulUnderQ(Sound):
    level: float = pm.state()

    def p_recursion(self, h, z):
        self.level = 0.99 * self.level + 0.01 * h
        return super().p_recursion(h, z)

    def q_recursion(self, h, z, risk_price):
        return super().p_recursion(h, z - risk_price)


class Stuck(Sound):
    level: float = pm.state()

    def p_recursion(self, h, z):
        self.level = self.level
        return super().p_recursion(h, z)


class Branches(Sound):
    def p_recursion(self, h, z):
        if z < 0:
            return 2 * h
        return h


CALLS = itertools.count()


class CountsItsCalls(Sound):
    def p_recursion(self, h, z):
        return super().p_recursion(h, z) * (1 + 1e-4 * math.sin(next(CALLS)))


class AsksForTheType(Sound):
    def p_recursion(self, h, z):
        return super().p_recursion(h, z) * (1.0 if type(z).__name__ == "Traced" else 1.001)


def holding_a_lock():
    lock = threading.Lock()

    class Locked(Sound):
        def p_recursion(self, h, z):
            with lock:
                return super().p_recursion(h, z)

    return Locked


class Unused(Sound):
    spare: float = pm.param(start=0.1)


class Redundant(Sound):
    extra: float = pm.param(ge=0, start=0.01)

    def p_recursion(self, h, z):
        return super().p_recursion(h, z) + self.extra * h


class Staircase(Sound):
    def p_recursion(self, h, z):
        stepped = (self.beta * 1e12 // 1) / 1e12
        return super().p_recursion(h, z) + (stepped - self.beta) * h


class WrongFormula(Sound):
    def log_mgf(self, u, days, variance):
        return (u * u - u) / 2 * days * variance


class WrongSignMean(pm.Mean):
    name = "wrong-sign"
    lam: float = pm.param(start=0.05)

    def expected_return(self, h, carry, previous):
        return carry - h / 2 + self.lam * pm.sqrt(h)

    def risk_price(self, h, carry, previous):
        return -self.lam


class Laplace(pm.ShockLaw):
    name = "laplace"

    def log_density(self, z):
        return -math.sqrt(2) * abs(z) - math.log(2) / 2


class TooWide(Laplace):
    def log_density(self, z):
        return -abs(z) - math.log(2)


class WrongMeanAbs(Laplace):
    def mean_abs(self):
        return 0.8


class WithoutStarts(pm.VolatilityModel):
    name = "without-starts"
    omega: float = pm.param(gt=0)
    alpha: float = pm.param(ge=0)
    beta: float = pm.param(ge=0, lt=1)

    def p_recursion(self, h, z):
        return self.omega + self.alpha * h * z**2 + self.beta * h


class Logical(Sound):
    """What NumPy's booleans and in-place operators would get wrong."""

    def p_recursion(self, h, z):
        following = h
        following *= self.beta + 0.01 * ((z < 0) + (z < -1) - (z > 2)) + 0.01 * (~(z < 0) & (z < 1))
        return following + self.omega + self.alpha * h * (z - self.theta) ** 2


def failures(model, *checks, **settings):
    return {one.check: one.detail for one in run_checks(model, *checks, **settings) if one.status == "failed"}


@pytest.mark.parametrize("name", pm.list_models())
def test_every_bundled_model_conforms(name):
    # A shorter memory takes the same route in a fraction of the time.
    is_cut = "truncation" in pm.get_model(name).options
    assert_conforms(name, options={"truncation": 100} if is_cut else None)


@pytest.mark.parametrize(
    ("mean", "shocks"), [("ar1", "t"), ("constant", "skew-t"), ("zero", "ged"), ("duan", "empirical")]
)
def test_every_bundled_mean_and_law_conforms(mean, shocks):
    assert_conforms("gjr", mean=mean, shocks=shocks)


def test_outside_models_conform():
    assert_conforms(Sound, shocks=Laplace)
    assert_conforms(WithoutStarts)
    assert_conforms(Logical, "engine")


@pytest.mark.parametrize(
    ("model", "check", "advice"),
    [
        (WrongSign, "lrnvr", "has to be subtracted"),
        (NegativeForSomeParameters, "positive-variance", "Bound the parameters"),
        (NegativeForSomeShocks, "positive-variance", "a variance of -"),
        (Forgetful, "states", "`self.level = ...`"),
        (ForgetfulUnderQ, "states", "q_recursion never updates"),
        (Branches, "declaration", "pm.where"),
    ],
)
def test_a_planted_fault_fails_its_check_alone(model, check, advice):
    found = failures(model)
    assert list(found) == [check]
    assert advice in found[check]


@pytest.mark.parametrize(
    ("model", "settings", "check", "advice"),
    [
        (WrongSignHiddenByItsMean, {}, "lrnvr", "has to be subtracted"),
        (NoShift, {}, "lrnvr", "ignores the risk price"),
        (Stuck, {}, "states", "level never changes"),
        (CountsItsCalls, {}, "declaration", "equations of sound have changed"),
        (AsksForTheType, {}, "engine", "traced once"),
        (Unused, {}, "recovery", "does not depend on spare"),
        (Redundant, {}, "recovery", "cannot tell beta from extra"),
        (Staircase, {}, "scores", "the score of beta"),
        (WrongFormula, {}, "closed-form", "log_mgf"),
        (Sound, {"mean": WrongSignMean}, "risk-price", "wrong sign"),
        (Sound, {"shocks": TooWide}, "shock-law", "variance 2"),
        (Sound, {"shocks": WrongMeanAbs}, "shock-law", "mean_abs"),
        (Sound, {"params": {"omega": 1e-5, "alpha": 1, "beta": 1, "theta": 1, "lam": 1}}, "martingale", "Q"),
        (holding_a_lock(), {}, "pickling", "top level"),
    ],
)
def test_each_check_can_fail(model, settings, check, advice):
    assert advice in failures(model, check, **settings)[check]


def test_the_lattice_check_notices_a_wrong_lattice(monkeypatch):
    value = LatticePricer.value

    def too_dear(*arguments):
        found = value(*arguments)
        return dataclasses.replace(found, value=1.03 * found.value)

    monkeypatch.setattr(LatticePricer, "value", too_dear)
    assert "pm.LeastSquares()" in failures(Sound, "lattice")["lattice"]


def test_the_transform_check_notices_a_wrong_transform(monkeypatch):
    value = FourierPricer.value

    def too_dear(*arguments):
        found = value(*arguments)
        return dataclasses.replace(found, value=1.01 * found.value)

    monkeypatch.setattr(FourierPricer, "value", too_dear)
    assert "pm.MonteCarlo()" in failures(Sound, "transform")["transform"]


def test_a_declared_departure_is_accepted():
    (result,) = run_checks(Departs, "lrnvr")
    assert (result.status, Departs.departs_from_lrnvr in result.detail) == ("skipped", True)


@pytest.mark.parametrize("check", CHECKS)
def test_no_check_passes_a_model_that_does_not_trace(check):
    with pytest.raises(AssertionError, match=r"declaration: .*`if z < 0:`"):
        assert_conforms(Branches, check)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (["nope"], {}, "no model is named"),
        (["gjr", "nope"], {}, "must be one of"),
        (["gjr"], {"params": {"nope": 1}}, "params names 'nope'"),
        (["gjr"], {"params": {"beta": -1}}, "beta is -1"),
    ],
)
def test_bad_arguments_are_errors_not_failures(arguments, settings, message):
    with pytest.raises(pm.InputError, match=message):
        run_checks(*arguments, **settings)
