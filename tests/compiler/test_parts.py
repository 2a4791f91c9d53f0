import math

import numpy as np
import pytest

import pymodels as pm
from pymodels.runtime.tables import quadrature
from tests.declare.helpers import declare


def test_options_shape_the_parameters():
    declared = declare(
        p=pm.option(1, ge=0), extra=pm.option(False), b=pm.param(count="p"), c=pm.param(when="extra")
    )
    assert pm.get_model(declared, p=0).parameters == ("a",)
    assert pm.get_model(declared, p="3", extra="true").parameters == ("a", "b", "b2", "b3", "c")
    with pytest.raises(pm.InputError, match="p is -1"):
        pm.get_model(declared, p=-1)


def test_a_name_shared_with_the_mean_or_the_law_gets_a_prefix():
    model = pm.get_model(declare(lam=pm.param(), nu=pm.param()), mean="duan", shocks="t")
    assert model.parameters == ("a", "lam", "nu", "mean_lam", "shocks_nu")


@pytest.mark.parametrize(
    ("declared", "start"),
    [
        (pm.param(), 0.0),
        (pm.param(gt=0, lt=1), 0.5),
        (pm.param(start=0.5, unit="variance"), 2e-4),
        (pm.param(start=0.5, unit="volatility"), 0.01),
        (pm.param(start=1, unit="log-variance"), math.log(4e-4) + 1),
        (pm.param(start=math.sqrt), 0.02),
        (pm.param(start=lambda variance, x: x.mean()), 2.0),
    ],
)
def test_starts_follow_the_data(declared, start):
    assert declared.starts(4e-4, [np.array([1.0, np.nan, 3.0])]) == pytest.approx((start,))


def test_a_density_counts_comparisons_as_the_likelihood_does():
    class Laplace(pm.ShockLaw):
        name = "laplace"

        def log_density(self, z):
            return -math.sqrt(2) * z * ((z > 0) - (z < 0)) - math.log(2) / 2

    z, weights = quadrature(pm.get_model("constant", shocks=Laplace)._parts, [1e-4])
    assert weights @ z**2 == pytest.approx(1, abs=1e-6)
    assert Laplace().mean_abs() == pytest.approx(math.sqrt(0.5), abs=1e-6)
