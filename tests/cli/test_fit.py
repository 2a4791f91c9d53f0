from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")


def test_fit_is_the_librarys(cli, history):
    found = cli.json(
        "fit prices.csv --model garch --option p=2 --mean constant --shocks t --fixed alpha2=0.01 "
        "--rate 0.02 --window 600 --until 2023-06-30 --forecast 3"
    )["model"]
    model = pm.get_model("garch", p=2, mean="constant", shocks="t")
    fit = pm.fit(model, history[:"2023-06-30"][-601:], fixed={"alpha2": 0.01}, rate=0.02)
    assert found["params"] == pytest.approx(fit.params, rel=1e-5)
    assert found["loglik"] == pytest.approx(fit.loglik)
    assert (found["nobs"], found["date"], found["fixed"]) == (600, "2023-06-30", ["alpha2"])
    assert [day["variance"] for day in found["forecast"]] == pytest.approx(fit.forecast(3), rel=1e-4)


def test_a_file_of_returns_gives_the_same_fit(cli, history):
    (100 * np.log(history["close"]).diff().dropna()).to_csv("returns.csv", index=False, header=["r"])
    assert "--percent" in cli.error("fit returns.csv --returns")
    found = cli.json("fit returns.csv --returns --percent")["model"]["loglik"]
    assert found == pytest.approx(cli.json("fit prices.csv")["model"]["loglik"])


def test_it_saves_writes_and_draws(cli):
    text = cli.text("fit prices.csv --model har --save fit.json --output estimates.csv --plot fit.png")
    fit = pm.load("fit.json")
    assert text.strip() == fit.summary()
    assert dict(pd.read_csv("estimates.csv", index_col=0)["estimate"]) == pytest.approx(fit.params)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("prices.csv --model gjrr", "Did you mean 'gjr'"),
        ("prices.csv --fixed beta", "NAME=VALUE"),
        ("prices.csv --fixed beta=high", "takes numbers"),
        ("prices.csv --fixed nope=1", "gjr has omega"),
        ("prices.csv --option mean=zero", "--mean zero"),
        ("prices.csv --window 1001", "only 1,000 returns"),
        ("prices.csv --since 2030-01-01", "to 2023-12-29"),
        ("prices.csv --percent", "without --returns"),
        ("prices.csv --output prices.csv", "would overwrite"),
        ("prices.csv --output out.txt", ".csv or .json"),
        ("prices.csv --save fit.json --output fit.json", "would overwrite"),
        ("prices.csv --plot fit.doc", ".png"),
        ("fit.json", "--load"),
    ],
)
def test_bad_input_gets_a_message(cli, arguments, message):
    assert message in cli.error(f"fit {arguments}")


def test_a_missing_column_names_its_flag(cli, history):
    history.rename(columns={"rv": "measure"}).to_csv("other.csv")
    assert "--rv-column" in cli.error("fit other.csv --model har")
    assert cli.json("fit other.csv --model har --rv-column measure")["model"]["converged"]


def test_the_vix_joins_the_fit(cli, history):
    vix = 1.1 * pm.fit("gjr", history).vix() + np.random.default_rng(0).normal(0, 0.5, len(history) - 1)
    vix.rename("close").rename_axis("date").to_csv("vix.csv")
    fit = pm.fit("gjr", history, vix=vix, vix_errors="ar1", premium=True)
    found = cli.json("fit prices.csv --vix vix.csv --vix-errors ar1 --premium")
    assert found["model"]["loglik"] == pytest.approx(fit.loglik)
    assert found["model"]["variance_premium"] == pytest.approx(fit.process.variance_premium, rel=1e-4)
    (vix / 100).rename("close").rename_axis("date").to_csv("vix.csv")
    assert "decimals" in cli.error("fit prices.csv --vix vix.csv")
