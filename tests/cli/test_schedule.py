from pathlib import Path

import numpy as np
import pytest

import pymodels as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
PAST = ["2022-04-26", "2022-10-25", "2023-04-25", "2023-10-24"]
FLAT = "price --volatility 0.2 --spot 100 --date 2024-01-05 --expiry 2024-02-16 --type call"


def test_a_file_and_flags_give_the_same_market(cli):
    Path("calendar.csv").write_text(
        "date,event,amount,move\n2023-10-24,earnings,,\n2024-01-23,earnings,,4%\n2024-02-01,dividend,1.5,\n"
    )
    dividends, events = [pm.Dividend(cash=1.5, date="2024-02-01")], [pm.Event("2024-01-23", 0.04)]
    market = pm.Market(100, date="2024-01-05", dividends=dividends, events=events)
    value = pm.price(pm.constant_volatility(0.2), pm.Option("call", 100, expiry="2024-02-16"), market).value
    for flags in (
        "--events calendar.csv",
        "--events calendar.csv --dividends calendar.csv --cash-dividends 2024-02-01=1.5",
        "--events 2024-01-23=0.04 --dividends 2024-02-01=1.5",
    ):
        assert cli.json(f"{FLAT} {flags}")["prices"][0]["value"] == pytest.approx(value)


def test_past_events_give_the_size_of_the_next(cli, history):
    jumps = np.isin(history.index, np.array(PAST, "datetime64[ns]")) * 0.08
    history.assign(close=history["close"] * np.exp(jumps.cumsum())).to_csv("jumpy.csv")
    dates = ",".join([*PAST, "2024-01-23"])
    fitted = cli.json(f"fit jumpy.csv --events {dates} --save fit.json")["model"]["events"]
    assert fitted[-1] == {"date": "2024-01-23", "move": pytest.approx(0.08, abs=0.015)}
    cli.json(f"fit jumpy.csv --events {','.join(PAST)} --save plain.json")
    fresh, loaded, remembered, without = (
        cli.json(f"price jumpy.csv --expiry 2024-02-16 --type call {flags}")["prices"][0]["value"]
        for flags in (
            f"--events {dates}",
            "--load fit.json --events 2024-01-23",
            "--load fit.json",
            "--load plain.json",
        )
    )
    assert [loaded, remembered] == pytest.approx([fresh, fresh])
    assert fresh > 1.2 * without


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--events 2024-01-23", "has no size"),
        ("--events 2024-01-23=4", "give 0.04"),
        ("--events missing.csv", "missing.csv"),
        ("--dividends 2024-02-01", "NAME=VALUE"),
    ],
)
def test_bad_flags_get_a_message(cli, flags, message):
    assert message in cli.error(f"{FLAT} {flags}")


def test_a_long_list_is_no_file_name(cli):
    dates = ",".join(f"{year}-03-0{day}=0.01" for year in range(2030, 2040) for day in (1, 2, 3))
    assert cli.json(f"{FLAT} --events {dates} --dividends {dates}")["prices"]


@pytest.mark.parametrize(
    ("command", "text", "remedy"),
    [
        (f"{FLAT} --dividends", "Ex-Date,Amount\n02/01/2024,0.4", "--date-order mdy"),
        (f"{FLAT} --dividends", "Ex-Date;Amount\n2024-02-01;1,125", "--decimal ,"),
        (f"{FLAT} --events", "a,b,move\n2024-02-01,2024-02-02,4%", "--events-columns date=a"),
        (
            "risk --volatility 0.2 --spot 100 --scenarios 2000 --book",
            "type;strike;days;quantity\nput;95;30;2,000",
            "--decimal .",
        ),
    ],
)
def test_the_advice_reaches_further_files(cli, command, text, remedy):
    Path("further.csv").write_text(text)
    assert remedy.split()[0] in cli.error(f"{command} further.csv")
    cli.text(f"{command} further.csv {remedy}")


def test_a_flag_for_the_prices_does_not_spoil_the_dividends(cli):
    Path("paid.csv").write_text("Ex-Date,Amount\n01/25/2024,0.4")
    assert cli.json(f"{FLAT} --dividends paid.csv --date-order dmy") == cli.json(
        f"{FLAT} --dividends paid.csv"
    )
