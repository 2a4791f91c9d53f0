"""Each corrected number against something independent."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import pymodels as pm
from pymodels.study.hedging import _learned
from tests.releases.corrections import CORRECTIONS
from tests.releases.fixtures import RELEASES
from tests.releases.inputs import MODELS
from tests.releases.tolerances import INTEGRATED


def corrected_value(case, entry):
    (found,) = (one.corrected for one in CORRECTIONS if (one.case, one.entry) == (case, entry))
    return found


def test_a_correction_quotes_the_released_number_and_gives_a_reason():
    numbers = {version: release.numbers() for version, release in RELEASES.items()}
    for one in CORRECTIONS:
        np.testing.assert_array_equal(numbers[one.version][one.case][one.entry], one.released)
        assert one.released != one.corrected
        assert one.reason


def test_arfimax_averages_its_step_over_the_drawn_variance():
    params = MODELS["arfimax"][2]
    d, theta, sigma = params["d"], params["theta"], params["sigma"]
    # The release takes the persistence of a polynomial without end over its lags 0 to 1,024.
    lags = np.arange(1026)
    fractional = np.cumprod([1, *((lags[:-1] - d) / lags[1:])])
    weights = -np.convolve(fractional, (-theta) ** lags)[lags[1:]]
    scores = np.linspace(-8, 8, 513)
    chances = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()

    def level(log_variance):
        drawn = np.exp(log_variance - sigma**2 / 2 + sigma * scores)[:, None]
        y = np.sqrt(drawn) * scores - drawn / 2
        return params["mu0"] + chances @ ((params["mu1"] + params["mu2"] * (y < 0)) * np.abs(y)) @ chances

    # ln h' = level + sum(weights) (ln drawn - level) + sigma^2 / 2, which rests where the bracket is 0.
    rest = brentq(lambda x: level(x) + sigma**2 / 2 - x, -12, -7)
    slope = (level(rest + 1e-4) - level(rest - 1e-4)) / 2e-4
    persistence = weights.sum() + (1 - weights.sum()) * slope
    assert corrected_value("forecast/arfimax", "resting") == pytest.approx([np.exp(rest)], rel=INTEGRATED)
    assert corrected_value("forecast/arfimax", "persistence") == pytest.approx(
        [persistence] * 2, rel=INTEGRATED
    )


def plain_american(sign, strike, variances, years, rate, cash=()):
    """On a grid of prices from 100. Each step's cash is paid as it starts, after the chance to exercise."""
    logs = np.linspace(-0.6, 0.6, 4801)
    prices, moves = 100 * np.exp(logs), logs[1600:3201]
    value = payoff = np.maximum(sign * (prices - strike), 0)
    for step in reversed(range(len(years))):
        weights = np.exp(-((moves - rate * years[step] + variances[step] / 2) ** 2) / 2 / variances[step])
        held = np.exp(-rate * years[step]) * np.correlate(value, weights / weights.sum(), "same")
        paid = dict(cash).get(step, 0) * np.exp(-rate * years[step])
        value = np.maximum(np.interp(prices - paid, prices, held), payoff)
    return value[2400]


@pytest.mark.parametrize(("side", "cash"), [("put", 0), ("put", 1.5), ("call", 1.5)])
def test_each_step_earns_its_own_interest_and_a_dividend_follows_the_close_before(side, cash):
    # From a Friday, over a weekend and Christmas, with an ex-date on a Monday.
    closes = np.array(["2021-12-17", *(f"2021-12-{day}" for day in (20, 21, 22, 23, 27, 28, 29))], "M8[D]")
    years = np.diff(closes).astype(float) / 365
    market = pm.Market(
        100, 0.15, date="2021-12-17", calendar="XNYS", dividends=[pm.Dividend(cash=cash, date="2021-12-27")]
    )
    process = pm.get_model("constant").specify({"variance": 1e-4})
    found = pm.price(
        process, pm.Option(side, 101, expiry="2021-12-29", exercise="american"), market, pm.Lattice(1e-4)
    )
    exact = plain_american(1 if side == "call" else -1, 101, [1e-4] * 7, years, 0.15, {4: cash})
    assert found.value == pytest.approx(exact, abs=2e-4)


def test_the_learned_hedge_starts_at_black_and_scholess_and_finds_the_true_one():
    rng, count = np.random.default_rng(0), 400
    moves, own = rng.normal(0, 1, count), np.full(count, 0.45)
    pairs = pd.DataFrame(
        {"date": range(count), "type": "call", "underlying": 100.0, "vega": 20.0, "years": 0.25}
    )
    pairs = pairs.assign(spot_change=moves, change=0.42 * moves + rng.normal(0, 0.02, count), decay=0.0)
    ratios = _learned(pairs.assign(**{"black-scholes-delta": 0.5}), own)
    assert ratios[0] == 0.5
    assert ratios[-100:].mean() == pytest.approx(0.42, abs=0.005)
