import io

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from pymodels.data.exercise import american_sign
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")


def chain(exercise):
    """A file of half-year options on a stock at 100, from a plain binomial tree."""
    strikes, steps = np.arange(70.0, 135, 5), 200
    up, growth = np.exp(0.25 * np.sqrt(0.5 / steps)), np.exp(0.05 * 0.5 / steps)
    chance, lines = (growth - 1 / up) / (up - 1 / up), ["date,expiry,type,strike,bid,ask"]
    for side, sign in (("call", 1), ("put", -1)):
        values = np.zeros((steps + 2, len(strikes)))
        for step in range(steps, -1, -1):
            values = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
            if exercise == "american" or step == steps:
                spots = 100 * up ** np.arange(-step, step + 1, 2)
                values = np.maximum(values, sign * (spots[:, None] - strikes))
        for strike, value in zip(strikes, values[0], strict=True):
            lines.append(
                f"2024-03-01,2024-08-30,{side},{strike},{0.99 * value:.2f},{1.01 * value + 0.01:.2f}"
            )
    return io.StringIO("\n".join(lines))


def test_early_exercise_shows_in_the_prices():
    with pytest.warns(pm.PymodelsWarning, match='look American: puts.*exercise="american"'):
        assert "exercise" not in pm.read_quotes(chain("american"))
    pm.read_quotes(chain("american"), exercise="european")
    pm.read_quotes(chain("european"))


@pytest.mark.parametrize(
    ("root", "is_american"), [("AAPL", True), ("SPY", True), ("SPXW", False), ("RUT", False)]
)
def test_symbols_show_it(root, is_american):
    quotes = pd.DataFrame({"root": [root], "symbol": [f"{root}240419C00095000"]})
    assert bool(american_sign(quotes)) == is_american


def test_real_chains():
    for name, is_american in (("aapl_options_2026.csv.gz", True), ("spx_options_2019.csv", False)):
        quotes = pd.read_csv(shared_file(f"data/{name}"))
        signs = [bool(american_sign(day)) for _, day in list(quotes.groupby("date"))[::5]]
        assert np.mean(signs) > 0.8 if is_american else not any(signs)
