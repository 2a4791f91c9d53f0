from pathlib import Path

import pandas as pd
import pytest

import pymodels as pm
from tests.calibration import stock

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
FREE = "--free variance,gamma"


@pytest.fixture
def truth(cli, history):
    """The process behind quotes.csv: the fit up to their date, with another variance and skew."""
    past = history[:"2023-12-01"]
    fit, spot = pm.fit("heston-nandi", past), past["close"].iloc[-1]
    process = fit.process.replace({"gamma": 0.8 * fit.params["gamma"]}, variance=2e-4)
    option = pm.Option("put", [0.96 * spot, spot, 1.03 * spot], expiry=[["2023-12-15"], ["2024-01-19"]])
    chain = pm.price(process, option, pm.Market(spot, date="2023-12-01")).to_frame()
    quotes = chain[["type", "strike", "expiry"]].assign(date="2023-12-01", price=chain["value"])
    quotes.to_csv("quotes.csv", index=False)
    return process


def test_it_finds_the_process_behind_the_quotes(cli, truth):
    found = cli.json(
        f"calibrate prices.csv quotes.csv --model heston-nandi {FREE} --loss vega --save calibrated.json "
        "--output errors.csv --plot smile.png"
    )
    assert found["model"]["params"] == pytest.approx(truth.params, rel=1e-2)
    assert found["rmse"] < 1e-3
    assert pm.load("calibrated.json").variance == pytest.approx(2e-4, rel=1e-3)
    assert len(pd.read_csv("errors.csv")) == len(found["errors"]) == 6
    assert Path("smile.png").stat().st_size > 1000
    assert "after 2023-12-01" in cli.text(
        "price prices.csv --load calibrated.json --days 5 --date 2023-12-01"
    )


def test_it_starts_from_a_saved_fit(cli, truth):
    cli.text("fit prices.csv --model heston-nandi --until 2023-11-01 --save fit.json")
    text = cli.text(f"calibrate prices.csv quotes.csv --load fit.json {FREE} --shrinkage 0.1 --errors")
    assert "6 quotes of 2023-12-01; converged" in text
    assert "market_vol" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("quotes.csv", "give a file of closes"),
        ("quotes.csv prices.csv", "no strikes"),
        ("prices.csv quotes.csv --loss best", "'vega'"),
        ("prices.csv quotes.csv --free nope", "nope"),
        ("prices.csv quotes.csv --output quotes.csv", "would overwrite"),
        ("quotes.csv --volatility 0.2", "--quotes-spot"),
    ],
)
def test_bad_input_gets_a_message(cli, truth, arguments, message):
    assert message in cli.error(f"calibrate {arguments}")


def test_one_command_goes_from_american_quotes_to_the_table_and_the_report(cli):
    stock.quotes().drop(columns="exercise").to_csv("chain.csv", index=False)
    stock.truth().save("model.json")
    Path("calendar.csv").write_text(
        "ticker,event,date,amount\nACME,earnings,2026-07-14,\nACME,dividend,2026-07-08,0.8\n"
        "OTHER,dividend,2026-06-30,5\n"
    )
    line = "calibrate chain.csv --load model.json --free variance --exercise american --calendar XNYS"
    found = cli.json(f"{line} --events calendar.csv --symbol ACME --table table.csv --report report.html")
    assert found["events"] == [{"date": "2026-07-14", "move": pytest.approx(0.05, abs=5e-4)}]
    assert found["rmse"] < 0.01
    assert {"market", "model", "market_vol", "model_vol", "gap", "delta"} < set(pd.read_csv("table.csv"))
    assert "a move of " in Path("report.html").read_text()
    assert cli.json(f"{line} --events 2026-07-14 --dividends 2026-07-08=0.8") == found
    assert "give the date with --events" in cli.text(f"{line} --dividends calendar.csv --symbol ACME")
    assert "--symbol" in cli.error(f"{line} --events calendar.csv")
    assert "would overwrite" in cli.error(f"{line} --events calendar.csv --table calendar.csv")
