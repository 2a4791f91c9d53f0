"""Expected variances against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import pymodels as pm
from tests import loops


def test_egarch_has_nelsons_moments():
    process, p = loops.process("egarch"), loops.EGARCH
    decay = p["phi"] ** np.arange(251)
    up, down = decay * (p["gamma"] + p["theta"]), decay * (p["gamma"] - p["theta"])
    terms = np.log(np.exp(up**2 / 2) * ndtr(up) + np.exp(down**2 / 2) * ndtr(down))
    logs = p["omega"] + p["phi"] * decay * (math.log(1.2e-4) - p["omega"])
    wanted = np.exp(logs + np.cumsum(terms - decay * p["gamma"] * loops.MEAN_ABS))
    assert_allclose(process.forecast(252)[1:], wanted, rtol=1e-5)


def test_realized_garch_has_the_moments_of_a_quadratic_form():
    p, days = loops.CASES["realized-garch"][2], np.arange(62)
    pull = p["beta"] + p["gamma"] * p["phi"]
    k = p["gamma"] * pull**days
    terms = (k * p["tau1"]) ** 2 / (2 - 4 * k * p["tau2"]) - np.log(1 - 2 * k * p["tau2"]) / 2
    terms += (k * p["sigma"]) ** 2 / 2 - k * p["tau2"] + pull**days * (p["omega"] + p["gamma"] * p["xi"])
    wanted = np.exp(pull ** (days + 1) * math.log(1.2e-4) + np.cumsum(terms))
    assert_allclose(loops.process("realized-garch").forecast(63)[1:], wanted, rtol=1e-7)


@pytest.mark.parametrize("variance", [2e-5, 5e-3])
def test_threshold_garch_has_the_moments_of_its_volatility(variance):
    p = loops.CASES["tgarch"][2]
    slope = (p["alpha"] + p["gamma"] / 2) * loops.MEAN_ABS
    first = p["beta"] + slope
    second = p["beta"] ** 2 + 2 * p["beta"] * slope + (p["alpha"] ** 2 + (p["alpha"] + p["gamma"]) ** 2) / 2
    vol, wanted = math.sqrt(variance), [variance]
    for _ in range(251):
        wanted.append(p["omega"] ** 2 + 2 * p["omega"] * first * vol + second * wanted[-1])
        vol = p["omega"] + first * vol
    assert_allclose(loops.process("tgarch", variance=variance).forecast(252), wanted, rtol=5e-4)


@pytest.mark.parametrize(("mean", "message"), [("duan", "does not exist"), ("ar1", "may not exist")])
def test_a_moment_that_does_not_exist_is_named_and_the_figure_stays_sane(mean, message):
    process = loops.process("realized-garch", mean, "t", nu=5.0, tau2=0.15)
    with pytest.warns(pm.PymodelsWarning, match=message):
        assert 12 < process.vix() < 25


def test_fat_tails_alone_get_no_warning():
    for key in ("egarch", "tgarch", "har-leverage"):
        assert 10 < loops.process(key, shocks="t", nu=7.0).vix() < 30
