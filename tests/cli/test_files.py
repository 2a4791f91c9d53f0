"""The flags that settle how files are read."""

from pathlib import Path

import pandas as pd
import pytest

CHAIN = "Ticker,Date,Time,Expiry,Type,Level,Last,Spot\n" + "".join(
    f"{ticker},2023-12-29,{time},2024-02-16,call,{strike},{price + late},100\n"
    for ticker in ("A", "B")
    for time, late in (("13:55", 0), ("15:00", 1))
    for strike, price in ((95, 6.5), (100, 3), (105, 1.25))
)
CALIBRATE = "calibrate chain.csv --volatility 0.2 --rate 0"


@pytest.fixture
def stocks(cli, history):
    closes = history["close"].rename("Last Fixing").rename_axis("When")
    both = pd.concat({"A": closes, "B": closes**2}, names=["Ticker"]).to_frame().assign(Turnover=7)
    both.to_csv("stocks.csv")
    Path("chain.csv").write_text(CHAIN)
    return cli


def test_a_history_by_columns_and_symbol(stocks):
    columns = "--columns 'date=When,close=Last Fixing'"
    assert "--symbol one of 'A', 'B'" in stocks.error(f"fit stocks.csv {columns}")
    assert stocks.json(f"fit stocks.csv {columns} --symbol A") == stocks.json("fit prices.csv")


def test_errors_spell_the_remedies_as_flags(stocks):
    assert "`--quotes-columns strike=HEADER`" in stocks.error(CALIBRATE)
    line = f"{CALIBRATE} --quotes-columns strike=Level"
    assert "--symbol one of" in stocks.error(line)
    assert "`--quotes-columns date=none`" in stocks.error(f"{line} --symbol A --quotes-date 2024-01-02")
    assert "--exercise must be" in stocks.error(f"{line} --exercise soon")
    assert "--quotes-time must be" in stocks.error(f"{line} --quotes-time soon")


@pytest.mark.parametrize(
    "source",
    [
        "--volatility 0.2 --symbol A",
        "stocks.csv --columns 'close=Last Fixing' --symbol A --free variance",
        "prices.csv --symbol ^X --quotes-symbol B --free variance",
    ],
)
def test_quotes_by_symbol_and_time(stocks, source):
    flags = "--rate 0 --quotes-columns strike=Level --quotes-time 14:00 --exercise european"
    errors = stocks.json(f"calibrate {source} chain.csv {flags}")["errors"]
    assert [row["market"] for row in errors] == [6.5, 3, 1.25]


def test_intraday_prices_by_columns_and_symbol(cli):
    times = pd.date_range("2024-03-04 10:00", "2024-03-04 11:00", freq="5min")
    rows = [f"{time},{ticker},{price},1\n" for time in times for ticker, price in (("A", 10), ("B", 20))]
    Path("ticks.csv").write_text("at,ticker,x,y\n" + "".join(rows))
    days = cli.json("realized ticks.csv --hours 10:00-11:00 --columns close=x --symbol B")["days"]
    assert [day["close"] for day in days] == [20]
