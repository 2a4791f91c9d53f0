from pathlib import Path

import pandas as pd
import pytest

import pymodels as pm

PLUGIN = """
import pymodels as pm

class Mondays(pm.VolatilityModel):
    name = "mondays"
    level: float = pm.param(gt=0, start=1, unit="variance")
    monday: float = pm.known()

    def draw_variance(self, expected):
        return expected * (1 + 3 * self.monday)

    def p_recursion(self, h, z):
        return self.level
"""


def test_inputs_come_from_a_file(cli, history):
    Path("mondays.py").write_text(PLUGIN)
    days = pd.bdate_range(history.index[0], "2024-01-05", name="date")
    inputs = pd.DataFrame({"Monday": 1 * (days.day_of_week == 0), "other": 7}, days)
    inputs.to_csv("inputs.csv")
    line = "price prices.csv --plugin mondays.py --model mondays --known inputs.csv --type put --moneyness 1"
    (row,) = cli.json(f"{line} --days 1")["prices"]
    fit = pm.fit("mondays", history, known={"monday": inputs["Monday"]})
    assert row["implied_vol"] == pytest.approx((252 * 4 * fit.params["level"]) ** 0.5, rel=2e-3)
    assert "2024-01-08" in cli.error(f"{line} --days 6")
    assert "no such input" in cli.error("fit prices.csv --model gjr --known inputs.csv")
