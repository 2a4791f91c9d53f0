"""Random valid recursions: the engine's paths, filter and scores against the same Python run in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymodels as pm

UNARY = [
    np.abs,
    np.tanh,
    np.negative,
    lambda x: x**2,
    lambda x: np.exp(-(x**2)),
    lambda x: np.log(1 + x**2),
    lambda x: np.sqrt(1 + x**2),
    lambda x: (1 + x**2) ** 0.3,
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    np.maximum,
    np.minimum,
    lambda a, b: a / (1 + b**2),
    lambda a, b: pm.where(a < 0.1234, b, a),
    lambda a, b: 0.5 * a - 2 * b + 1,
]
#: Each step applies an operation to earlier values, so that expressions are shared.
STEPS = st.lists(
    st.tuples(st.sampled_from(UNARY + BINARY), st.integers(0, 99), st.integers(0, 99)),
    min_size=1,
    max_size=12,
)
PARAMS = {"a": 0.7, "b": -0.4, "lam": 0.1}


def following(steps, in_logs, a, b, h, z, state, lagged):
    values = [a, b, z, 1e4 * h, state, lagged]
    for operation, *picks in steps:
        values.append(operation(*[values[pick % len(values)] for pick in picks][: 1 + (operation in BINARY)]))
    news = values[-1] / (1 + abs(values[-1]))
    variance = np.exp(0.8 * np.log(h) - 1.8 + 0.2 * news) if in_logs else 0.7 * h + 3e-5 + 1e-5 * news
    return variance, 0.3 * state + 0.1 * np.tanh(values[-2])


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
@settings(max_examples=80, deadline=None, derandomize=True)
@given(steps=STEPS, in_logs=st.booleans())
def test_the_engine_runs_what_python_would(steps, in_logs):
    class Random(pm.VolatilityModel):
        name = "random"
        a: float = pm.param()
        b: float = pm.param()
        state: float = pm.state(start=0.2)

        def p_recursion(self, h, z):
            variance, self.state = following(
                steps, in_logs, self.a, self.b, h, z, self.state, pm.lag(z, start=0)
            )
            return variance + 0 * self.a * self.b

    normals = np.random.default_rng(0).standard_normal((5, 30))
    process = pm.get_model(Random).specify(PARAMS, variance=1e-4)
    for measure, shift in (("P", 0), ("Q", PARAMS["lam"])):
        variances, state, lagged = [np.full(5, 1e-4)], np.full(5, 0.2), np.zeros(5)
        for z in normals.T - shift:
            variance, state = following(steps, in_logs, 0.7, -0.4, variances[-1], z, state, lagged)
            variances.append(variance)
            lagged = z
        paths = pm.simulate(process, pm.Market(1), 30, measure=measure, normals=normals)
        assert_allclose(paths.variances.T, variances[:-1], rtol=1e-9)
        assert_allclose(process.update(returns=paths.returns[0]).variance, variances[-1][0], rtol=1e-9)

    problem = pm.fit(Random, returns=paths.returns[0], fixed=PARAMS)._problem
    values = np.array(list(PARAMS.values()))

    def likelihood(at):
        return problem.engine.likelihood(problem.parameters(at), problem.columns())

    slopes = [
        (likelihood(values + step).value - likelihood(values - step).value) / 2e-7
        for step in 1e-7 * np.eye(3)
    ]
    assert_allclose(likelihood(values).gradient, slopes, rtol=1e-4, atol=1e-5)
