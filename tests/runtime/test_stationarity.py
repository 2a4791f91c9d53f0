"""Persistence and the resting variance, against values worked out by hand."""

import math

import numpy as np
import pytest

import pymodels as pm
from pymodels.models.garch import Aparch
from tests import loops, strangers
from tests.strangers import A, B, process

ABSOLUTE_MOMENT = 2**0.65 * math.gamma(1.15) / math.sqrt(math.pi)
BY_HAND = {
    strangers.Components: 0.995,
    strangers.TwoGarches: max(np.linalg.eigvals([[0.7 + 0.3 * 0.4, 0.3 * 0.6], [0.012, 0.95 + 0.018]])),
    strangers.SecondLagAsState: 0.03 + 0.05 + B,
    strangers.Hentschel: B + A * ABSOLUTE_MOMENT,
    strangers.LinearRealized: 0.95,
    strangers.Heavy: 0.96,
    strangers.Regressor: A + B,
    strangers.TwoLogComponents: 0.993,
}


@pytest.mark.parametrize("variance", [2e-5, 9e-4])
@pytest.mark.parametrize("declared", BY_HAND)
def test_persistence_is_the_papers_at_any_variance(declared, variance):
    assert process(declared, variance).persistence() == pytest.approx(BY_HAND[declared], abs=1e-5)


@pytest.mark.parametrize("declared", [one for one in strangers.SPELLINGS if one is not strangers.SlowFactor])
def test_how_a_model_is_written_changes_neither_persistence_nor_rest(declared):
    spelt = process(declared, 3e-4)
    assert spelt.persistence("P") == pytest.approx(A + B, abs=1e-6)
    assert spelt.persistence("Q") == pytest.approx(A * (1 + 0.05**2) + B, abs=1e-6)
    if declared is not strangers.Logarithm:
        assert process(declared).variance == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.parametrize("variance", [1e-5, 1e-3])
def test_threshold_garch_persists_as_its_volatility_does(variance):
    tgarch = loops.process("tgarch", variance=variance, lam=0.0)
    assert tgarch.persistence("Q") == pytest.approx(0.9 + (0.02 + 0.13 / 2) * loops.MEAN_ABS, abs=1e-6)


def test_a_curved_recursion_has_its_slope_at_rest():
    found = {process(strangers.SmoothTransition, variance).persistence() for variance in (1e-6, 1e-2)}
    z, rest = np.linspace(-9, 9, 20001), process(strangers.SmoothTransition).variance

    def expected(h):
        following = 2e-6 + B * h + 2 * A * h * z * z / (1 + np.exp(200 * np.sqrt(h) * z + 1))
        return np.average(following, weights=np.exp(-z * z / 2))

    assert expected(rest) == pytest.approx(rest)
    assert [*found] == [pytest.approx((expected(1.001 * rest) - expected(0.999 * rest)) / (0.002 * rest))]


def test_a_lognormal_column_counts_by_its_mean():
    assert process(strangers.LinearRealized).variance == pytest.approx(1e-4, rel=1e-4)


def test_a_parents_persistence_does_not_speak_for_another_recursion():
    class Damped(Aparch):
        def p_recursion(self, h, z):
            return 0.8 * super().p_recursion(h, z)

    params = loops.case("aparch")[1]
    damped, whole = (pm.get_model(one).specify(params, variance=1e-4) for one in (Damped, Aparch))
    assert damped.persistence() == pytest.approx(0.8**0.7 * whole.persistence(), rel=1e-6)
