"""Estimates against published values and independent implementations."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose

import pymodels as pm
from tests import loops, published
from tests.shared import shared_file


@pytest.fixture(scope="module")
def returns():
    return np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-2500:]


@pytest.mark.parametrize("check", published.ESTIMATES, ids=lambda check: check.__name__)
def test_published_estimates(check):
    rows = list(check(shared_file))
    assert rows
    assert not [row for row in rows if not row.agrees]


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize(
    ("name", "law", "settings"),
    [
        ("garch", "normal", {}),
        ("gjr", "t", {"o": 1, "dist": "t"}),
        ("gjr", "skew-t", {"o": 1, "dist": "skewt"}),
        ("gjr", "ged", {"o": 1, "dist": "ged"}),
        ("figarch", "normal", {"vol": "FIGARCH"}),
    ],
)
def test_likelihoods_agree_with_arch_given_the_same_start(returns, name, law, settings):
    theirs = arch_model(100 * returns, mean="Zero", **settings).fit(disp="off", backcast=1.5)
    model = pm.get_model(name, mean="zero", shocks=law)
    params = dict(zip(model.parameters, theirs.params, strict=True))
    params["omega"] /= 1e4
    in_decimals = theirs.loglikelihood + len(returns) * np.log(100)
    assert pm.fit(model, returns=returns, fixed=params, presample=1.5e-4).loglik == pytest.approx(
        in_decimals, abs=1e-6
    )
    assert -1e-6 < pm.fit(model, returns=returns, presample=1.5e-4).loglik - in_decimals < 0.01


def test_har_is_least_squares():
    history = loops.history(loops.process("har"), 2500)
    fit = pm.fit("har", history, scale_rv=False)
    x = np.log(history["rv"].iloc[1:])
    design = np.column_stack([np.ones(len(x)), *(x.rolling(span).mean().shift() for span in (1, 5, 22))])
    exact, (squares,), *_ = np.linalg.lstsq(design[22:], x[22:])
    estimates, errors = (np.array(list(values.values())) for values in (fit.params, fit.stderr))
    assert_allclose((estimates - [*exact, np.sqrt(squares / (len(x) - 22))]) / errors, 0, atol=0.25)

    start = np.log(fit._filtered.presample) - fit.params["sigma"] ** 2 / 2
    padded = np.concatenate([np.full(22, start), x])
    means = [np.convolve(padded, np.ones(span) / span)[21 : 21 + len(x)] for span in (1, 5, 22)]
    assert_allclose(
        estimates[:4], np.linalg.lstsq(np.column_stack([np.ones(len(x)), *means]), x)[0], rtol=1e-5
    )
