"""Each corrected number against something independent."""

import numpy as np
import pytest
from scipy.optimize import brentq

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
        assert numbers[one.version][one.case][one.entry] == one.released != one.corrected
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
