from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm


def test_a_saved_surface_prices_the_next_day_as_the_library_does(cli, history):
    spot = history.loc["2023-12-01", "close"]
    puts = pm.Option("put", spot * np.linspace(0.9, 1.02, 7), expiry="2024-01-19")
    mids = pm.black_scholes(np.linspace(0.24, 0.17, 7), puts, pm.Market(spot, date="2023-12-01"))
    quotes = pd.DataFrame({"strike": puts.strike, "bid": 0.99 * mids, "ask": 1.01 * mids})
    quotes.assign(date="2023-12-01", expiry="2024-01-19", type="put").to_csv("quotes.csv", index=False)
    text = cli.text("anchor prices.csv quotes.csv --free variance --save s.json --plot s.png --output s.csv")
    assert "7 of 7 quotes are met" in text
    assert Path("s.png").stat().st_size > 1000
    assert "implied_vol" in pd.read_csv("s.csv")

    line = f"price prices.csv --load s.json --date 2023-12-04 --type put --strike {spot} --expiry 2024-01-19"
    found = cli.json(f"{line} --greeks")
    market = pm.Market(history.loc["2023-12-04", "close"], date="2023-12-04")
    surface = pm.load("s.json").update(history[:"2023-12-04"])
    expected = pm.greeks(surface, pm.Option("put", spot, expiry="2024-01-19"), market)
    assert found["prices"][0]["value"] == pytest.approx(expected.value)
    assert found["prices"][0]["delta"] == pytest.approx(expected.delta)
    assert "no effect on a surface" in cli.error(f"{line} --paths 1000")
