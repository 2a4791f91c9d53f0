"""The commands keep a history's clock, and count times of day."""

import numpy as np
import pandas as pd
import pytest

from tests.study.market import black


def test_a_coin_keeps_its_clock_through_a_saved_fit(cli, history):
    history.set_axis(pd.date_range(end="2024-03-01", periods=len(history), name="date")).to_csv("coin.csv")
    fitted = cli.json("fit coin.csv --model constant --forecast 1 --save fit.json")
    variance = fitted["model"]["next_variance"]
    assert fitted["model"]["forecast"][0]["volatility"] == pytest.approx(np.sqrt(365 * variance))
    line = "price --load fit.json --spot 100 --type put --expiry 2024-03-03"
    assert cli.json(line)["prices"][0]["value"] == pytest.approx(black(100, 100, np.sqrt(2 * variance), -1))
    assert f"{np.sqrt(365 * variance):.2%}" in cli.text(line.replace("price", "price coin.csv"))


def test_a_time_of_day_counts_and_todays_close_is_not_yet_known(cli):
    found = cli.json("price prices.csv --model ewma --date '2023-12-29 12:45' --expiry 2023-12-29 --spot 99")
    assert found["prices"][0]["days"] == pytest.approx(0.4)
    assert found["model"]["date"].startswith("2023-12-28")


def test_weekly_closes_warn(cli, history):
    history.resample("W").last().to_csv("weekly.csv")
    assert "weekly" in cli.run("fit weekly.csv --model constant").stderr
    assert "weekly" not in cli.run("fit weekly.csv --model constant --days-per-year 52").stderr
