"""The engine against plain NumPy loops on the same shocks."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests import loops, mixture_loops

MARKET = pm.Market(100, rate=0.04, dividend=0.01)
CARRY = 0.03 / 252


def normals(model, paths, days, seed=5):
    return np.random.default_rng(seed).standard_normal((paths, days, 1 + len(model.observes)))


def assert_same_paths(process, loop, measure, shocks):
    paths = pm.simulate(process, MARKET, shocks.shape[1], measure=measure, normals=shocks)
    returns, variances, realized = loop.run(measure, shocks)
    assert_allclose(paths.variances, variances, rtol=1e-10)
    assert_allclose(paths.prices[:, 1:], 100 * np.exp(returns.cumsum(axis=1)), rtol=1e-10)
    if process.model.observes:
        assert_allclose(paths.observed["rv"], realized, rtol=1e-10)


def test_every_bundled_model_has_a_loop():
    bundled = {
        name
        for name in pm.list_models()
        if pm.get_model(name)._parts.recursion.__module__.startswith("pymodels.")
    }
    assert bundled == {name for name, _, _ in [*loops.CASES.values(), *mixture_loops.CASES.values()]}


@pytest.mark.parametrize("measure", ["P", "Q"])
@pytest.mark.parametrize("key", loops.CASES)
def test_paths_match_the_loop(key, measure, simd_level):
    model, params = loops.case(key)
    # 41 is one past the truncation, and 259 paths end in a short block.
    for days in (1, 2, 41, 45):
        loop = loops.Loop(model, params, 1.5e-4, CARRY)
        assert_same_paths(model.specify(params, variance=1.5e-4), loop, measure, normals(model, 259, days))


@pytest.mark.parametrize("name", ["fiegarch", "figarch"])
def test_one_day_past_the_default_truncation(name):
    model, params = pm.get_model(name), loops.case(name)[1]
    loop = loops.Loop(model, params, 1.5e-4, CARRY)
    assert_same_paths(model.specify(params, variance=1.5e-4), loop, "Q", normals(model, 2, 1002))


@pytest.mark.parametrize("measure", ["P", "Q"])
@pytest.mark.parametrize("mean", loops.MEANS)
@pytest.mark.parametrize("key", ["gjr", "egarch", "heston-nandi", "har"])
def test_every_mean_matches_the_loop(key, mean, measure):
    model, params = loops.case(key, mean)
    loop = loops.Loop(model, params, 1e-4, CARRY)
    loop.y = -0.02
    process = model.specify(params, variance=1e-4, previous_return=-0.02)
    assert_same_paths(process, loop, measure, normals(model, 50, 30))


@pytest.mark.parametrize("key", loops.CASES)
def test_the_filter_recovers_the_loop_and_hands_over_its_state(key, simd_level):
    model, params = loops.case(key)
    loop = loops.Loop(model, params, 1.5e-4, CARRY)
    (returns,), _, (realized,) = loop.run("P", normals(model, 1, 300))
    process = model.specify(params, variance=1.5e-4)
    for part in (slice(0, 1), slice(1, 270), slice(270, None)):
        process = process.update(returns=returns[part], observed={"rv": realized[part]}, rate=0.03)
    assert process.variance == pytest.approx(np.ravel(loop.h)[0], rel=1e-10, abs=0)
    assert_same_paths(process, loop, "Q", normals(model, 20, 45, seed=6))


def test_fiegarch_without_long_memory_is_egarch():
    short, long = loops.process("egarch"), loops.process("fiegarch", **loops.EGARCH, d=0.0)
    assert_allclose(*(pm.simulate(one, MARKET, 60, 300).prices for one in (short, long)), rtol=1e-12)
    history = loops.history(short, 1500)
    assert pm.fit("fiegarch", history, fixed={"d": 0}).loglik == pytest.approx(
        pm.fit("egarch", history).loglik, abs=1e-6
    )


@pytest.mark.parametrize("key", [key for key in loops.CASES if key != "ewma"])
def test_specify_without_a_variance_starts_at_rest(key):
    model, params = loops.case(key)
    process = model.specify(params)
    assert 0.08 < np.sqrt(252 * process.variance) < 0.3
    first, second = np.log(process.forecast(2))
    assert abs(second - first) < 0.06


def test_riskmetrics_is_ewma_and_garch_without_a_constant():
    history = loops.history(loops.process("garch"), 500)
    ewma = pm.fit("ewma", history, fixed={"decay": 0.94})
    held = {"omega": 0, "alpha": 0.06, "beta": 0.94}
    garch = pm.fit(pm.get_model("garch", mean="risk-neutral"), history, fixed=held)
    assert_allclose(ewma.variances, garch.variances, rtol=1e-12)
    for fit in (ewma, garch):
        assert_allclose(fit.forecast(30), fit.next_variance, rtol=1e-9)
        with pytest.raises(pm.InputError, match="no long-run variance"):
            fit.model.specify(fit.params)


def test_the_arfimax_cap_keeps_a_crisis_finite():
    model, params = loops.case("arfimax", d=0.5, mu0=-6.5, mu1=-7.0, mu2=17.0)
    put = pm.Option("put", 100, days=126)
    assert 15 < pm.price(model.specify(params, variance=3e-3), put, MARKET).value < 40
    uncapped = pm.get_model(model, largest_move=1e300).specify(params, variance=3e-3)
    with pytest.raises(pm.NumericalError, match="overflowed"):
        pm.simulate(uncapped, MARKET, 126, 20_000)


@pytest.mark.parametrize("name", sorted({name for name, _, _ in loops.CASES.values()}))
def test_a_bundled_model_is_short_and_uses_the_public_api_alone(name):
    declared = pm.get_model(name)._parts.recursion
    own = [base for base in declared.__mro__ if base.__module__ == declared.__module__]
    assert sum(len(inspect.getsourcelines(base)[0]) for base in own) <= 60
    assert "pymodels." not in inspect.getsource(inspect.getmodule(declared))
