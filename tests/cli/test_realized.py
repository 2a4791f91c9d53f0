import numpy as np
import pandas as pd
import pytest

import pymodels as pm


@pytest.fixture
def minutes(cli):
    days = [pd.date_range(f"2024-03-0{day} 09:30", periods=391, freq="min") for day in (4, 5, 6)]
    times = days[0].append(days[1:]).rename("time")
    prices = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 4e-4, len(times)).cumsum()), times)
    prices.to_csv("minutes.csv", header=["close"])
    return prices.to_numpy().reshape(3, -1)


@pytest.mark.parametrize("hours", ["--hours 09:30-16:00", "--calendar XNYS"])
def test_it_sums_squared_returns(cli, minutes, hours):
    found = cli.json(f"realized minutes.csv {hours} --interval 10min --output days.csv")["days"]
    wanted = (np.diff(np.log(minutes[:, ::10])) ** 2).sum(axis=1)
    assert [day["rv"] for day in found] == pytest.approx(wanted)
    assert list(pm.read_history("days.csv")["rv"]) == pytest.approx(wanted)


def test_it_prints_a_row_a_day(cli, minutes):
    lines = cli.text("realized minutes.csv --hours 09:30-16:00 --measure bipower").splitlines()
    assert [line.split()[0] for line in lines] == ["date", "2024-03-04", "2024-03-05", "2024-03-06"]


def test_errors_name_flags(cli, minutes):
    assert "--calendar" in cli.error("realized minutes.csv")
    assert "--lags" in cli.error("realized minutes.csv --calendar XNYS --lags=-1")
