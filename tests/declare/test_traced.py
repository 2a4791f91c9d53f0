"""Traced arithmetic, run by the engine, equals the same arithmetic on numbers."""

import numpy as np
import pytest
from scipy import special

import pymodels as pm
from pymodels import _engine
from pymodels.compiler.tape import flatten, leaf
from pymodels.declare.traced import _UFUNCS
from tests.declare.helpers import declare

X = np.array([-2.5, -1.0, -0.3, 0.0, 0.2, 0.7, 1.0, 1.9, 6.0])
Y = np.array([0.4, -1.0, 2.0, 1.5, -3.0, 0.7, 2.0, -0.5, 3.0])
LOGICAL = {"invert", *(name for name in _UFUNCS if name.startswith(("logical", "bitwise")))}


def on_engine(function, *columns):
    traced = function(*(leaf("input", k) for k in range(len(columns))))
    tape = flatten(parameters=0, inputs=len(columns), outputs=[traced])
    return _engine.Formula(tape).evaluate([], [], list(columns))[0]


@pytest.mark.parametrize("name", _UFUNCS)
def test_ufuncs(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    columns = [np.abs(X) if name.endswith(("gamma", "gammaln", "power")) else X, Y][: ufunc.nin]

    def function(*args):
        return ufunc(*(arg > 0 for arg in args)) if name in LOGICAL else ufunc(*args)

    with np.errstate(all="ignore"):
        wanted = function(*columns).astype(float)
    defined = np.isfinite(wanted)
    np.testing.assert_allclose(
        on_engine(function, *columns)[defined], wanted[defined], rtol=1e-11, atol=1e-14
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (2 - x) / y + 3 / y - (-x) * +y + 2**x + abs(y) ** x,
        lambda x, y: x // y + x % y + x**3 + y**-2 + x**4.0 + x**11,
        lambda x, y: pm.where((x <= y) & ~(x == 0) | (y >= 3), x, 1.5),
        lambda x, y: pm.minimum(x, 0.5) + pm.maximum(-1, y) + pm.lgamma(abs(y)),
        lambda x, y: pm.where(x > 0, pm.log(x), pm.sqrt(abs(y))),
        lambda x, y: np.where(x != y, x, 7) + np.float64(2) * y,
        lambda x, y: np.clip(x, -1, 1) + np.clip(x, None, y) + np.clip(x, a_min=0, a_max=None),
        lambda x, y: np.dot([0.2, 0.8], [x, y]) + np.sum([x, y], axis=0) + np.mean([x, y], axis=0),
        lambda x, y: np.polyval([1, 2, 3], [x])[0] + np.exp(np.array([x, y]))[1],
    ],
)
def test_expressions(function):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_engine(function, X, Y), function(X, Y), rtol=1e-12)


def test_an_array_of_constants_spreads_over_a_traced_value():
    found = on_engine(lambda x: np.sum(np.array([1.0, 2.0]) * x) + (x ** np.arange(3)).sum(), X)
    np.testing.assert_allclose(found, 1 + 4 * X + X**2)


def test_an_undefined_branch_that_is_not_taken_spoils_no_fit():
    def recursion(self, h, z):
        return 1e-4 * pm.exp(pm.where(z > 0, self.a * pm.sqrt(z) * z, 0.0) / 10)

    fit = pm.fit(declare(recursion), returns=np.random.default_rng(0).normal(0, 0.01, 2000))
    assert fit.converged
    assert abs(fit.params["a"]) < 4 * fit.stderr["a"]
